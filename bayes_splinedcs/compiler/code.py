"""One function being written in LLVM's text form: its arguments, loops, variables and arrays."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from .values import Mask, Number, Value, Writer, text

type Whole = Index | int


class Code(Writer):
    """The function takes one pointer, to an integer or an array's address for each argument."""

    def __init__(self, width: int) -> None:
        super().__init__(width)
        self.arguments: dict[str, type] = {}  # int, or the type of an array's elements
        self._opening: list[str] = []

    def __str__(self) -> str:
        head = ["define void @kernel(ptr %arguments) nounwind {", *self._opening]
        return "\n".join([*self._declarations, *head, *self._lines, "ret void", "}"])

    def integer(self, name: str) -> "Index":
        return Index(self, self._argument(name, "i64", Index))

    def integers(self, name: str) -> "Integers":
        return Integers(self, self._argument(name, "ptr", int))

    def numbers(self, name: str) -> "Numbers":
        return Numbers(self, self._argument(name, "ptr", float))

    def lanes(self, name: str) -> "LaneArray":
        return LaneArray(self, self._argument(name, "ptr", float))

    def variable(self, start: Number = 0.0) -> "Variable":
        variable = Variable(self, self._reserve(self.real))
        variable.set(start)
        return variable

    def counter(self, start: Whole = 0) -> "Counter":
        counter = Counter(self, self._reserve("i64"))
        counter.set(start)
        return counter

    @contextmanager
    def loop(self, begin: Whole, end: Whole, backwards: bool = False) -> Iterator["Index"]:
        counter, (head, tail) = self.counter(begin), self._labels(2)
        self._enter(head)
        i = counter.get()
        self._branch(i < end, tail)
        yield (end - 1 + begin) - i if backwards else i
        counter.add(1)
        self.do(f"br label %{head}\n{tail}:")

    @contextmanager
    def when(self, condition: str) -> Iterator[None]:
        """Run the block if a comparison of integers holds."""
        (after,) = self._labels(1)
        self._branch(condition, after)
        yield
        self._enter(after)

    @contextmanager
    def repeat(self) -> Iterator[Callable[[Mask], None]]:
        """Yield a function that goes back to the start of the block if any lane is true."""
        (head,) = self._labels(1)

        def again(mask: Mask) -> None:
            bits = self.emit(f"bitcast {self.mask} {mask.name} to i{self.width}")
            self._branch(self.emit(f"icmp eq i{self.width} {bits}, 0"), head)

        self._enter(head)
        yield again

    def _argument(self, name: str, kind: str, element: type) -> str:
        if name not in self.arguments:
            place = f"getelementptr i64, ptr %arguments, i64 {len(self.arguments)}"
            self._opening += [f"%at.{name} = {place}", f"%.{name} = load {kind}, ptr %at.{name}"]
            self.arguments[name] = element
        return f"%.{name}"

    def _reserve(self, kind: str) -> str:
        name = f"%v{self.tick()}"
        self._opening.append(f"{name} = alloca {kind}")
        return name

    def _labels(self, n: int) -> list[str]:
        return [f"block{self.tick()}" for _ in range(n)]

    def _enter(self, label: str) -> None:
        self.do(f"br label %{label}\n{label}:")

    def _branch(self, condition: str, otherwise: str) -> None:
        (onward,) = self._labels(1)
        self.do(f"br i1 {condition}, label %{onward}, label %{otherwise}\n{onward}:")


@dataclass(frozen=True)
class Index:
    """An integer, the same for all lanes."""

    code: Code
    name: str

    def __str__(self) -> str:
        return self.name

    def __add__(self, other: Whole) -> "Index":
        return Index(self.code, self.code.emit(f"add i64 {self}, {other}"))

    def __sub__(self, other: Whole) -> "Index":
        return Index(self.code, self.code.emit(f"sub i64 {self}, {other}"))

    def __rsub__(self, other: Whole) -> "Index":
        return Index(self.code, self.code.emit(f"sub i64 {other}, {self}"))

    def __mul__(self, other: Whole) -> "Index":
        return Index(self.code, self.code.emit(f"mul i64 {self}, {other}"))

    __radd__, __rmul__ = __add__, __mul__

    def __lt__(self, other: Whole) -> str:
        return self.code.emit(f"icmp slt i64 {self}, {other}")

    def __gt__(self, other: Whole) -> str:
        return self.code.emit(f"icmp sgt i64 {self}, {other}")

    def equals(self, other: Whole) -> str:
        return self.code.emit(f"icmp eq i64 {self}, {other}")


@dataclass(frozen=True)
class _Memory:
    code: Code
    name: str

    def _at(self, kind: str, index: Whole) -> str:
        return self.code.emit(f"getelementptr {kind}, ptr {self.name}, i64 {index}")


class Integers(_Memory):
    def __getitem__(self, index: Whole) -> Index:
        return Index(self.code, self.code.emit(f"load i64, ptr {self._at('i64', index)}"))

    def after(self, n: Whole) -> "Integers":
        return Integers(self.code, self._at("i64", n))


class LaneArray(_Memory):
    """An array whose last axis is the lane."""

    def __getitem__(self, index: Whole) -> Value:
        code = self.code
        return Value(
            code, code.emit(f"load {code.real}, ptr {self._at(code.real, index)}, align 8")
        )

    def __setitem__(self, index: Whole, number: Number) -> None:
        real = self.code.real
        self.code.do(f"store {real} {text(number)}, ptr {self._at(real, index)}, align 8")

    def after(self, n: Whole) -> "LaneArray":
        return LaneArray(self.code, self._at(self.code.real, n))


class Numbers(_Memory):
    """An array of plain numbers. One that is read goes to every lane."""

    def __getitem__(self, index: Whole) -> Value:
        code = self.code
        number = code.emit(f"load double, ptr {self._at('double', index)}")
        first = code.emit(f"insertelement {code.real} poison, double {number}, i64 0")
        spread = f"{code.real} poison, <{code.width} x i32> zeroinitializer"
        return Value(code, code.emit(f"shufflevector {code.real} {first}, {spread}"))

    def after(self, n: Whole) -> "Numbers":
        return Numbers(self.code, self._at("double", n))

    def as_lanes(self) -> LaneArray:
        return LaneArray(self.code, self.name)

    def gather(self, places: Iterable[Index]) -> Value:
        """The number at each of `places`, one to a lane."""
        code, vector = self.code, "poison"
        for lane, place in enumerate(places):
            number = code.emit(f"load double, ptr {self._at('double', place)}")
            vector = code.emit(f"insertelement {code.real} {vector}, double {number}, i64 {lane}")
        return Value(code, vector)

    def scatter(self, places: Iterable[Index], value: Value) -> None:
        for lane, place in enumerate(places):
            number = self.code.emit(f"extractelement {self.code.real} {value.name}, i64 {lane}")
            self.code.do(f"store double {number}, ptr {self._at('double', place)}")


class Variable(_Memory):
    """A value that a loop carries from one turn to the next. LLVM keeps it in a register."""

    def get(self) -> Value:
        return Value(self.code, self.code.emit(f"load {self.code.real}, ptr {self.name}"))

    def set(self, number: Number) -> None:
        self.code.do(f"store {self.code.real} {text(number)}, ptr {self.name}")

    def add(self, number: Number) -> None:
        self.set(self.get() + number)


class Counter(_Memory):
    """The same for an integer."""

    def get(self) -> Index:
        return Index(self.code, self.code.emit(f"load i64, ptr {self.name}"))

    def set(self, number: Whole) -> None:
        self.code.do(f"store i64 {number}, ptr {self.name}")

    def add(self, number: Whole) -> None:
        self.set(self.get() + number)
