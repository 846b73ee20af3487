"""The logistic function and log for the kernel's loop, accurate to a few units in the last place.

Each bin waits for the score of the bin before it. A call into the C library would lengthen that
wait, and would push every state out of its register.
"""

import math

import numpy as np

from .jit import inlined

_LN2 = math.log(2)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ATANH = tuple(2 / (2 * n + 1) for n in range(10))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inlined
def sigmoid_of_minus(x: float) -> float:
    """1 / (1 + exp(x)), with one division.

    exp(x) is 2^k exp(r) for a small r, and exp(r) is (even + odd) / (even - odd), after Pade.
    """
    if not abs(x) < 700:
        return x if math.isnan(x) else 0.0 if x > 0 else 1.0
    rounded = x * (1 / _LN2) + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LN2
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    r2 = r * r
    r4 = r2 * r2
    even = (1 + r2 * (1 / 9)) + r4 * (1 / 1008)
    odd_over_r = (1 / 2 + r2 * (1 / 72)) + r4 * (1 / 30240)
    return (even - r * odd_over_r) / (even * (power + 1) + odd_over_r * (r * (power - 1)))


@inlined
def log(x: float) -> float:
    """For positive, normal x: k log 2, plus the series of 2 atanh for the remainder."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _SQRT_HALF_BITS) >> 52
    remainder = np.int64(bits - (k << 52)).view(np.float64)
    s = (remainder - 1) / (remainder + 1)
    s2, c = s * s, _ATANH
    s4 = s2 * s2
    even = c[0] + s4 * (c[2] + s4 * (c[4] + s4 * (c[6] + s4 * c[8])))
    odd = c[1] + s4 * (c[3] + s4 * (c[5] + s4 * (c[7] + s4 * c[9])))
    return k * _LN2 + s * (even + s2 * odd)
