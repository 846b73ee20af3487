"""Array arithmetic recorded as a list of instructions, which two fixed kernels run and reverse.

The list is data. So the way from a point to a model's coefficients and priors can change freely,
and nothing is compiled for it.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..arrays import NUMPY, Floats, Ints, Tensor
from . import elementary
from .code import Code, Index
from .native import Call, in_lanes, kernel
from .values import Value, pull_back, where

_FUNCTIONS = [name for name in elementary.__all__ if name != "where"]
# Each instruction, and how many operands it takes. A comparison gives 1 or 0.
_INSTRUCTIONS: dict[str, tuple[Callable[..., Value], int]] = {
    "add": (operator.add, 2),
    "subtract": (operator.sub, 2),
    "multiply": (operator.mul, 2),
    "divide": (operator.truediv, 2),
    "multiply_add": (lambda a, b, c: a * b + c, 3),
    "less": (lambda a, b: where(a < b, 1.0, 0.0), 2),
    "at_most": (lambda a, b: where(a <= b, 1.0, 0.0), 2),
    "where": (lambda a, b, c: where(a > 0, b, c), 3),
    **{name: (getattr(elementary, name), 1) for name in _FUNCTIONS},
}


class Program:
    """Each number that the arithmetic meets or makes has a register. The inputs come first.

    In a program with `branches`, a number that plays no part in the result may be infinite or NaN
    without harm to the gradient.
    """

    def __init__(self, n_inputs: int, branches: bool = False) -> None:
        self.size = n_inputs
        self._branches = branches
        self.inputs = Traced(self, np.arange(n_inputs))
        self._constants: list[tuple[Ints, Floats]] = []
        self._runs: list[tuple[int, int, int]] = []  # an instruction, and the registers it fills
        self._operands: list[Ints] = []

    def places(self, array: Tensor) -> Ints:
        """The register of each element."""
        if isinstance(array, Traced):
            return array.places
        places = self._reserve(np.shape(array))
        self._constants.append((places.ravel(), np.ravel(array)))
        return places

    def apply(self, name: str, *arrays: Tensor) -> "Traced":
        operands = np.broadcast_arrays(*map(self.places, arrays))
        begin, result = self.size, self._reserve(operands[0].shape)
        self._runs.append((list(_INSTRUCTIONS).index(name), begin, self.size))
        self._operands.append(np.stack((operands * 3)[:3], axis=-1).reshape(-1, 3))
        return Traced(self, result)

    def bind(self, width: int, result: Ints) -> tuple[Floats, Floats, Call, Call]:
        """New registers and their gradients, and the calls that fill the one and the other.

        The gradient is that of the register `result`, plus whatever is added between the calls.
        """
        registers, bars = in_lanes(self.size, width), in_lanes(self.size, width)
        for places, values in self._constants:
            registers[places] = values[:, None]
        operands = np.zeros((self.size, 3), np.int64)
        for (_, begin, end), of_run in zip(self._runs, self._operands, strict=True):
            operands[begin:end] = of_run
        given = {"registers": registers, "bars": bars, "operands": operands, "size": self.size}
        given |= {"runs": np.array(self._runs, np.int64), "n_runs": len(self._runs)}
        given["result"] = int(result)
        forward = kernel(_run, width).bind(**given)
        backward = kernel(_reverse, width, self._branches).bind(**given)
        return registers, bars, forward, backward

    def _reserve(self, shape: tuple[int, ...]) -> Ints:
        begin, self.size = self.size, self.size + int(np.prod(shape))
        return np.arange(begin, self.size).reshape(shape)


def _binary(name: str, reflected: bool = False) -> Callable[["Traced", Tensor], "Traced"]:
    return lambda self, other: self.program.apply(name, *(self, other)[:: -1 if reflected else 1])


class Traced:
    """An array of a program's registers. Indexing and reshaping it cost no instruction."""

    __array_ufunc__ = None  # NumPy's arrays then leave arithmetic to us

    def __init__(self, program: Program, places: Ints) -> None:
        self.program, self.places = program, np.asarray(places)
        self.shape, self.ndim = self.places.shape, self.places.ndim

    __add__ = __radd__ = _binary("add")
    __mul__ = __rmul__ = _binary("multiply")
    __sub__, __rsub__ = _binary("subtract"), _binary("subtract", reflected=True)
    __truediv__, __rtruediv__ = _binary("divide"), _binary("divide", reflected=True)
    __lt__, __gt__ = _binary("less"), _binary("less", reflected=True)
    __le__, __ge__ = _binary("at_most"), _binary("at_most", reflected=True)

    def __getitem__(self, key: Any) -> "Traced":
        return Traced(self.program, self.places[key])

    def __neg__(self) -> "Traced":
        return self * -1.0

    def __abs__(self) -> "Traced":
        return self.program.apply("abs", self)

    def __pow__(self, power: Tensor) -> "Traced":
        if isinstance(power, int) and power >= 1:
            return self if power == 1 else self * self ** (power - 1)
        return TRACED.exp(TRACED.log(self) * power)

    def __matmul__(self, matrix: Floats) -> "Traced":
        """A vector times a constant matrix, whose zeros cost nothing."""
        total = np.full(matrix.shape[1], self.program.places(0.0))
        for i, row in enumerate(matrix):
            used = np.flatnonzero(row)
            so_far = Traced(self.program, total[used])
            total[used] = self.program.apply("multiply_add", self[i], row[used], so_far).places
        return Traced(self.program, total)

    def __bool__(self) -> bool:
        raise TypeError("A program's numbers are not known while it is recorded. Use xp.where.")

    def sum(self, axis: int | None = None) -> "Traced":
        places = self.places.ravel() if axis is None else np.moveaxis(self.places, axis, 0)
        return Traced(self.program, places).folded(operator.add)

    def folded(self, combine: Callable[["Traced", "Traced"], "Traced"]) -> "Traced":
        """Reduced along the first axis, a half at a time."""
        terms = self
        while (n := terms.shape[0]) > 1:
            pairs = combine(terms[: n // 2], terms[n // 2 : n // 2 * 2])
            terms = TRACED.concatenate([pairs, terms[n // 2 * 2 :]])
        return terms[0]

    def mean(self, axis: int) -> "Traced":
        return self.sum(axis) / self.shape[axis]


def _traced(name: str) -> Callable[..., Tensor]:
    """NumPy's function if no array is traced. Otherwise an instruction, or a move of registers."""

    def function(*arguments: Any, **options: Any) -> Tensor:
        joins = name in ("concatenate", "stack")
        arrays: Sequence[Tensor] = arguments[0] if joins else arguments
        program = next((array.program for array in arrays if isinstance(array, Traced)), None)
        if program is None:
            return getattr(NUMPY, name)(*arguments, **options)
        if joins:
            places = [program.places(array) for array in arrays]
            return Traced(program, getattr(np, name)(places, **options))
        return program.apply(name, *arrays)

    return function


TRACED = SimpleNamespace(
    **{name: _traced(name) for name in (*_FUNCTIONS, "where", "concatenate", "stack")},
    zeros=np.zeros,
    zeros_like=lambda array: np.zeros(array.shape),
)


def _instructions(code: Code, backwards: bool) -> Iterator[tuple[Index, list[Index], Any]]:
    """Within the loop of each kind of instruction: the register, its operands and its function."""
    runs, operands = code.integers("runs"), code.integers("operands")
    with code.loop(0, code.integer("n_runs"), backwards) as run:
        kind, begin, end = (runs[3 * run + k] for k in range(3))
        for number, (function, arity) in enumerate(_INSTRUCTIONS.values()):
            with code.when(kind.equals(number)), code.loop(begin, end) as register:
                yield register, [operands[3 * register + k] for k in range(arity)], function


def _run(code: Code) -> None:
    registers, bars = code.lanes("registers"), code.lanes("bars")
    for register, operands, function in _instructions(code, backwards=False):
        registers[register] = function(*(registers[place] for place in operands))
    with code.loop(0, code.integer("size")) as register:
        bars[register] = 0.0
    bars[code.integer("result")] = 1.0


def _reverse(code: Code, branches: bool) -> None:
    registers, bars = code.lanes("registers"), code.lanes("bars")
    for register, operands, function in _instructions(code, backwards=True):
        values = {place: registers[place] for place in operands}
        for place, bar in pull_back([(function(*values.values()), bars[register])], values).items():
            bars[place] += where(abs(bars[register]) <= 0, 0.0, bar) if branches else bar
