"""Arithmetic recorded as a formula, which can be differentiated and then run on any kind of number.

A law's score is the slope of its log density. It is derived here once, so the scan and the kernel
run the very same arithmetic, and each then differentiates that as it does the rest of a step.
"""

import math
import operator
from collections.abc import Callable, Collection, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

from ..arrays import NUMPY, Named, Tensor

type Operand = Formula | float

_ARITHMETIC: dict[str, Callable[..., Tensor]] = {
    "add": operator.add,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
}
_DIGAMMA_SHIFT = 10
_DIGAMMA_SERIES = (1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132, -691 / 32760)


class Formula:
    """An operation on formulas and floats, or a named variable. A comparison is 1 or 0."""

    __array_ufunc__ = None  # NumPy's scalars then leave arithmetic to us

    def __init__(self, operation: str, *operands: Operand, name: str | None = None) -> None:
        self.operation = operation
        self.operands = operands
        self.name = name
        inner = (each.variables for each in operands if isinstance(each, Formula))
        self.variables: frozenset[str] = frozenset([name] if name else []).union(*inner)

    @classmethod
    def variable(cls, name: str) -> "Formula":
        return cls("variable", name=name)

    def __add__(self, other: Operand) -> Any:
        return self if _is(other, 0) else _apply("add", self, other)

    def __mul__(self, other: Operand) -> Any:
        if _is(other, 0):
            return 0.0
        return self if _is(other, 1) else _apply("multiply", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Any:
        return self * -1.0

    def __sub__(self, other: Operand) -> Any:
        return self + -other

    def __rsub__(self, other: Operand) -> Any:
        return -self + other

    def __truediv__(self, other: Operand) -> Any:
        return self * (1 / other)  # so the inverse of a constant is taken only once

    def __rtruediv__(self, other: Operand) -> Any:
        return Formula("divide", 1.0, self) * other

    def __pow__(self, power: Operand) -> Any:
        if self.operation == "exp":
            return exp(self.operands[0] * power)
        if isinstance(power, Formula) or power != int(power):
            is_zero = self == 0  # whose log would make the slope NaN
            return where(is_zero, 0.0, exp(power * log(self + is_zero)))
        if power <= 0:
            return 1 / self**-power if power else 1.0
        return self if power == 1 else Formula("power", self, int(power))

    def __rpow__(self, base: float) -> Any:
        return exp(self * math.log(base))

    def __abs__(self) -> Any:
        return _apply("abs", self)

    def __lt__(self, other: Operand) -> Any:
        return _apply("less", self, other)

    def __gt__(self, other: Operand) -> Any:
        return _apply("less", other, self)

    def __le__(self, other: Operand) -> Any:
        return 1 - (self > other)

    def __ge__(self, other: Operand) -> Any:
        return 1 - (self < other)

    def __eq__(self, other: Any) -> Any:
        return (self <= other) * (self >= other)

    def __ne__(self, other: Any) -> Any:
        return (self < other) + (self > other)

    __hash__ = None  # type: ignore[assignment]
    __and__, __or__ = __mul__, __add__

    def __bool__(self) -> bool:
        raise TypeError("A formula's numbers are not known while it is recorded. Use xp.where.")


def exp(x: Operand) -> Any:
    return _apply("exp", x)


def sqrt(x: Operand) -> Any:
    return x**0.5 if _inside("exp", x) else _apply("sqrt", x)


def log(x: Operand) -> Any:
    """The rewritten forms are quicker, and do not overflow in the tails."""
    if inside := _inside("exp", x):
        return inside[0]
    if (terms := _inside("add", x)) and _is(terms[1], 1):
        return log1p(terms[0])
    return _apply("log", x)


def log1p(x: Operand) -> Any:
    if inside := _inside("exp", x):
        return _apply("softplus", inside[0])
    return _apply("log1p", x)


def where(condition: Operand, chosen: Operand, otherwise: Operand) -> Any:
    if not isinstance(condition, Formula):
        return chosen if condition else otherwise
    return _apply("where", condition, chosen, otherwise)


def betaln(a: Operand, b: Operand) -> Any:
    return _apply("gammaln", a) + _apply("gammaln", b) - _apply("gammaln", a + b)


def slope(formula: Operand, name: str) -> Any:
    """The derivative by the variable of this name."""
    known: dict[int, Operand] = {}

    def of(part: Operand) -> Any:
        if not isinstance(part, Formula) or name not in part.variables:
            return 0.0
        if id(part) not in known:
            known[id(part)] = _chain_rule(part, [of(operand) for operand in part.operands])
        return known[id(part)]

    return of(formula)


def evaluate(formulas: Sequence[Operand], variables: Named, xp: Any) -> list[Tensor]:
    """Each formula's value. A part that they share is worked out once."""
    known: dict[int, Tensor] = {}

    def of(part: Operand) -> Tensor:
        if not isinstance(part, Formula):
            return part
        if part.name:
            return variables[part.name]
        if id(part) not in known:
            known[id(part)] = _computed(part.operation, [of(each) for each in part.operands], xp)
        return known[id(part)]

    return [of(formula) for formula in formulas]


def hoisted(
    formulas: Sequence[Operand], changing: Collection[str], prefix: str
) -> tuple[list[Operand], dict[str, Formula]]:
    """The formulas with a new variable for each part that holds nothing `changing`; those parts."""
    parts: dict[str, Formula] = {}
    known: dict[int, Formula] = {}

    def of(part: Operand) -> Operand:
        if not isinstance(part, Formula) or part.name in changing:
            return part
        if id(part) in known:
            return known[id(part)]
        if part.variables.isdisjoint(changing):
            name = f"{prefix}{len(parts)}"
            parts[name] = part
            known[id(part)] = Formula.variable(name)
        else:
            known[id(part)] = Formula(part.operation, *map(of, part.operands))
        return known[id(part)]

    return [of(formula) for formula in formulas], parts


def _apply(operation: str, *operands: Operand) -> Any:
    plain = [each if isinstance(each, Formula) else float(each) for each in operands]
    if any(isinstance(each, Formula) for each in plain):
        return Formula(operation, *plain)
    return float(_computed(operation, plain, NUMPY))


def _computed(operation: str, operands: Sequence[Tensor], xp: Any) -> Tensor:
    if operation in _ARITHMETIC:
        return _ARITHMETIC[operation](*operands)
    if operation == "less":
        return xp.where(operands[0] < operands[1], 1.0, 0.0)
    if operation == "where":
        return xp.where(operands[0] > 0, *operands[1:])
    return getattr(xp, operation)(*operands)


def _chain_rule(y: Formula, slopes: Sequence[Any]) -> Operand:
    """The slope of `y`, from those of its operands."""
    operands: Sequence[Any] = y.operands
    match y.operation:
        case "variable":
            return 1.0
        case "add":
            return slopes[0] + slopes[1]
        case "multiply":
            return slopes[0] * operands[1] + slopes[1] * operands[0]
        case "divide":  # of 1
            return -y * (y * slopes[1])
        case "power":
            return operands[1] * operands[0] ** (operands[1] - 1) * slopes[0]
        case "less":
            return 0.0
        case "where":
            return where(operands[0], slopes[1], slopes[2])
    return _SLOPES[y.operation](operands[0], y) * slopes[0]


def _digamma(x: Any) -> Any:
    """For positive x: the asymptotic series further on, brought back by the recurrence."""
    far = x + _DIGAMMA_SHIFT
    inverse = 1 / far
    series = sum(c * inverse ** (2 * n) for n, c in enumerate(_DIGAMMA_SERIES, start=1))
    return log(far) - inverse / 2 - series - sum(1 / (x + n) for n in range(_DIGAMMA_SHIFT))


def _inside(operation: str, x: Operand) -> Sequence[Any]:
    """The operands of `x`, if it is the result of this operation."""
    return x.operands if isinstance(x, Formula) and x.operation == operation else ()


def _is(operand: Operand, constant: float) -> bool:
    return not isinstance(operand, Formula) and operand == constant


# The derivative of each function, in terms of its argument and its result.
_SLOPES: dict[str, Callable[[Any, Any], Operand]] = {
    "abs": lambda x, y: where(x < 0, -1.0, 1.0),
    "exp": lambda x, y: y,
    "expm1": lambda x, y: y + 1,
    "gammaln": lambda x, y: _digamma(x),
    "log": lambda x, y: 1 / x,
    "log1p": lambda x, y: 1 / (1 + x),
    "sigmoid": lambda x, y: y * (1 - y),
    "softplus": lambda x, y: _apply("sigmoid", x),
    "sqrt": lambda x, y: 0.5 / y,
}
# The `xp` of a formula.
FUNCTIONS = SimpleNamespace(
    **{name: partial(_apply, name) for name in _SLOPES}
    | {each.__name__: each for each in (betaln, log, log1p, sqrt, where)}
)
