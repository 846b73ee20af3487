"""Numbers whose arithmetic writes LLVM instructions, and remembers how to differentiate itself.

A `Value` holds one number in each lane. No instruction mixes lanes, and LLVM is given no licence to
reorder arithmetic, so a lane's result is the same to the last bit at any width.
"""

import struct
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .code import Code

type Number = Value | float
# An operand, and what turns the gradient by the result into its part of that by the operand.
type Link = tuple[Number, Callable[[Value], Value]]


class Value:
    __array_ufunc__ = None  # NumPy's scalars then leave arithmetic to us

    def __init__(self, code: "Code", name: str, *links: Link) -> None:
        self.code, self.name, self.age = code, name, code.tick()
        self.links = [(operand, pull) for operand, pull in links if isinstance(operand, Value)]
        self.factors: tuple[Value, Number] | None = None

    def __add__(self, other: Number) -> "Value":
        if _is(other, 0):
            return self
        products = [x for x in (self, other) if isinstance(x, Value) and x.factors]
        if products:
            product = max(products, key=lambda value: value.age)
            rest = other if product is self else self
            name = self.code.intrinsic("fmuladd", *product.factors or (), rest)
        else:
            name = self._binary("fadd", self, other)
        return Value(self.code, name, (self, _same), (other, _same))

    def __mul__(self, other: Number) -> "Value":
        if _is(other, 1):
            return self
        links = (self, lambda bar: bar * other), (other, lambda bar: bar * self)
        product = Value(self.code, self._binary("fmul", self, other), *links)
        product.factors = self, other
        return product

    def __neg__(self) -> "Value":
        if self.factors:
            return -self.factors[0] * self.factors[1]
        name = self.code.emit(f"fneg {self.code.real} {self.name}")
        return Value(self.code, name, (self, Value.__neg__))

    def __sub__(self, other: Number) -> "Value":
        return self + -other

    def __rsub__(self, other: Number) -> "Value":
        return -self + other

    def __truediv__(self, other: Number) -> "Value":
        return self * (1 / other)

    def __rtruediv__(self, other: Number) -> "Value":
        inverse = self.code.costly("inverse", self, lambda: self.quotient(1.0, self))
        return Value(self.code, inverse.name, (self, lambda bar: bar * -(inverse**2))) * other

    def __pow__(self, power: int) -> "Value":
        if power < 1 or power != int(power):
            raise ValueError("A kernel takes whole positive powers. Use sqrt, or exp and log.")
        if power == 1:
            return self
        half = self ** (power // 2)
        return half * half * (self if power % 2 else 1)

    def __abs__(self) -> "Value":
        name = self.code.intrinsic("fabs", self)
        return Value(self.code, name, (self, lambda bar: where(self < 0, -bar, bar)))

    __radd__, __rmul__ = __add__, __mul__

    def __lt__(self, other: Number) -> "Mask":
        return Mask(self.code, self._binary("fcmp olt", self, other))

    def __le__(self, other: Number) -> "Mask":
        return Mask(self.code, self._binary("fcmp ole", self, other))

    def __gt__(self, other: Number) -> "Mask":
        return Mask(self.code, self._binary("fcmp ogt", self, other))

    def __ge__(self, other: Number) -> "Mask":
        return Mask(self.code, self._binary("fcmp oge", self, other))

    def __bool__(self) -> bool:
        raise TypeError("A kernel's numbers are not known while it is written. Use xp.where.")

    def quotient(self, numerator: Number, denominator: Number) -> "Value":
        """One division, with no gradient."""
        return Value(self.code, self._binary("fdiv", numerator, denominator))

    def on_bits(self, *steps: tuple[str, int]) -> "Value":
        """The number whose bits result from these integer instructions, with no gradient."""
        code, integer = self.code, f"<{self.code.width} x i64>"
        bits = code.emit(f"bitcast {code.real} {self.name} to {integer}")
        for instruction, operand in steps:
            bits = code.emit(f"{instruction} {integer} {bits}, splat (i64 {operand})")
        return Value(code, code.emit(f"bitcast {integer} {bits} to {code.real}"))

    def _binary(self, instruction: str, left: Number, right: Number) -> str:
        return self.code.emit(f"{instruction} {self.code.real} {text(left)}, {text(right)}")


@dataclass(frozen=True)
class Mask:
    """The result of a comparison in each lane. One with NaN is false."""

    code: "Code"
    name: str

    def __and__(self, other: "Mask") -> "Mask":
        return Mask(self.code, self.code.emit(f"and {self.code.mask} {self.name}, {other.name}"))

    def __or__(self, other: "Mask") -> "Mask":
        return Mask(self.code, self.code.emit(f"or {self.code.mask} {self.name}, {other.name}"))

    __bool__ = Value.__bool__


def where(mask: Mask, chosen: Number, otherwise: Number) -> Value:
    code = mask.code
    options = f"{code.real} {text(chosen)}, {code.real} {text(otherwise)}"
    return Value(
        code,
        code.emit(f"select {code.mask} {mask.name}, {options}"),
        (chosen, lambda bar: where(mask, bar, 0.0)),
        (otherwise, lambda bar: where(mask, 0.0, bar)),
    )


def pull_back[Key](
    seeds: Iterable[tuple[Number, Value]], inputs: Mapping[Key, Value]
) -> dict[Key, Value]:
    """Given results and the gradient by each, the gradient by those inputs that they depend on."""
    bars: dict[Value, Value] = {}
    pending: dict[int, Value] = {}

    def add(value: Value, bar: Value) -> None:
        bars[value] = bars[value] + bar if value in bars else bar
        pending[value.age] = value

    for result, bar in seeds:
        if isinstance(result, Value):
            add(result, bar)
    while pending:
        value = pending.pop(max(pending))
        for operand, pull in value.links:
            add(operand, pull(bars[value]))
    return {key: bars[value] for key, value in inputs.items() if value in bars}


def text(number: Number) -> str:
    if isinstance(number, Value):
        return number.name
    return f"splat (double 0x{struct.pack('>d', number).hex()})"


def _is(number: Number, constant: float) -> bool:
    return not isinstance(number, Value) and number == constant


def _same(bar: Value) -> Value:
    return bar
