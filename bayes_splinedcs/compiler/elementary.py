"""Elementary functions of `Value`s, under the names that `pytensor.tensor` gives them.

The C library has no vector forms to rely on, and a call would push every state out of its register.
These are accurate to a few units in the last place, and treat subnormal numbers as zero.
"""

import math
import struct
import sys
from collections.abc import Callable, Sequence
from functools import wraps

from .values import Number, Value, where

__all__ = [
    *("abs", "exp", "expm1", "gammaln", "log", "log1p", "sigmoid", "softplus", "sqrt", "where")
]

type Function = Callable[[Value], Value]

_LN2_HIGH = 0.6931471803691238  # its low bits are zero, so that whole multiples are exact
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_LARGEST_EXPONENT = 708.0
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_STIRLING_SHIFT = 10


def _with_slope(slope: Callable[[Value, Value], Value]) -> Callable[[Function], Function]:
    """Make a function costly, and give it a derivative in terms of its argument and result."""

    def decorate(compute: Function) -> Function:
        @wraps(compute)
        def function(x: Value) -> Value:
            y = x.code.costly(compute.__name__, x, lambda: compute(x))
            return Value(x.code, y.name, (x, lambda bar: bar * slope(x, y)))

        return function

    return decorate


abs = Value.__abs__


@_with_slope(lambda x, y: 0.5 / y)
def sqrt(x: Value) -> Value:
    return Value(x.code, x.code.intrinsic("sqrt", x))


@_with_slope(lambda x, y: y)
def exp(x: Value) -> Value:
    power, r = _reduced(x)
    return _saturated(x, power + (power * r) * _expm1_over(r), 0.0, math.inf)


@_with_slope(lambda x, y: y + 1)
def expm1(x: Value) -> Value:
    power, r = _reduced(x)
    return _saturated(x, (power - 1) + (power * r) * _expm1_over(r), -1.0, math.inf)


@_with_slope(lambda x, y: y * (1 - y))
def sigmoid(x: Value) -> Value:
    """With one division, since exp(r) is (even + odd) / (even - odd), after Pade."""
    power, r = _reduced(-x)
    even = _polynomial(r * r, (1, 1 / 9, 1 / 1008))
    odd_over_r = _polynomial(r * r, (1 / 2, 1 / 72, 1 / 30240))
    denominator = even * (power + 1) + odd_over_r * (r * (power - 1))
    return _saturated(x, x.quotient(even - r * odd_over_r, denominator), 0.0, 1.0)


@_with_slope(lambda x, y: 1 / x)
def log(x: Value) -> Value:
    """k log 2, plus the series of 2 atanh for a remainder between the roots of 1/2 and 2."""
    shifted = x.on_bits(("add", _bits(1.0) - _bits(math.sqrt(0.5))))
    k = shifted.on_bits(("lshr", 52), ("or", _bits(2.0**52))) - (2.0**52 + 1023)
    remainder = shifted.on_bits(("and", 2**52 - 1), ("add", _bits(math.sqrt(0.5))))
    s = x.quotient(remainder - 1, remainder + 1)
    y = k * math.log(2) + s * _polynomial(s * s, [2 / (2 * n + 1) for n in range(10)])
    unusual = where(x < 0, math.nan, where(x < 1, -math.inf, x))
    return where((x >= sys.float_info.min) & (x < math.inf), y, unusual)


@_with_slope(lambda x, y: 1 / (1 + x))
def log1p(x: Value) -> Value:
    rounded = 1 + x
    return log(rounded) + where(abs(x) < 0.5, (x - (rounded - 1)) * (1 - x), 0.0)


@_with_slope(lambda x, y: sigmoid(x))
def softplus(x: Value) -> Value:
    """From the sigmoid, which a step needs anyway, on whichever side that keeps its digits."""
    s = sigmoid(x)
    rest = 1 - s
    return where(x < 0, (s - (1 - rest)) * (1 + s), x) - log(where(x < 0, rest, s))


def floor(x: Value) -> Value:
    """With no gradient."""
    return Value(x.code, x.code.intrinsic("floor", x))


def gammaln(x: Value) -> Value:
    """For positive x: Stirling's series further on, brought back by the recurrence."""
    far, product = x + _STIRLING_SHIFT, x
    for n in range(1, _STIRLING_SHIFT):
        product = product * (x + n)
    inverse = 1 / far
    series = inverse * _polynomial(inverse * inverse, _STIRLING) + math.log(2 * math.pi) / 2
    return (far - 0.5) * log(far) - far + series - log(product)


def _reduced(x: Value) -> tuple[Value, Value]:
    """A power of two and a small r, such that exp(x) is that power times exp(r)."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    return rounded.on_bits(("add", 1023), ("shl", 52)), x - k * _LN2_HIGH - k * _LN2_LOW


def _expm1_over(r: Value) -> Number:
    return _polynomial(r, [1 / math.factorial(n + 1) for n in range(13)])


def _saturated(x: Value, y: Value, lowest: float, highest: float) -> Value:
    return where(abs(x) > _LARGEST_EXPONENT, where(x < 0, lowest, highest), y)


def _polynomial(x: Value, coefficients: Sequence[Number]) -> Number:
    """By Estrin's scheme, whose products do not wait for each other as Horner's do."""
    if len(coefficients) == 1:
        return coefficients[0]
    pairs = [low + x * high for low, high in zip(coefficients[::2], coefficients[1::2])]  # noqa: B905
    return _polynomial(x * x, [*pairs, *coefficients[2 * len(pairs) :]])


def _bits(number: float) -> int:
    return struct.unpack("q", struct.pack("d", number))[0]
