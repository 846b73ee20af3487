"""Checking that an order's sizes can be counted exactly: its shares, its lot and what is traded."""

from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError, require_count
from .lots import DECIMALS, is_fraction, scale_of

MOST_SHARES = 9 * 10**15  # up to which floating point counts exactly
_ROUNDING = 1e-6  # of a size, by which it may miss its last decimal


def check_sizes(shares: float, lot: float, traded: float) -> None:
    """All are whole numbers, unless the lot is a fraction."""
    in_fractions = _is_positive(lot) and is_fraction(float(lot))
    for name, size in (("shares", shares), ("lot", lot)):
        if not (in_fractions and _is_positive(size)):
            _require_whole(name, size)
        if size > MOST_SHARES:
            raise InputError(f"{name} is at most {MOST_SHARES:.0e}, not {size:.3g}.")
    if not 0 <= traded <= shares or (is_fraction(traded) and not in_fractions):
        kind = "number" if in_fractions else "whole number"
        raise InputError(f"traded is a {kind} from 0 to {shares:,}, not {traded}.")
    if in_fractions:
        _require_few_digits(shares, lot, traded)


def _is_positive(size: Any) -> bool:
    return isinstance(size, int | float | Real) and float(size) > 0


def _require_whole(name: str, size: Any) -> None:
    if type(size) is int and size > 0:  # nearly always, and a desk asks at every bar
        return
    if isinstance(size, float | np.floating) and size.is_integer():
        size = int(size)  # such as 1e5
    try:
        require_count(name, size)
    except InputError as error:
        if isinstance(size, float) and size > 0 and is_fraction(size):
            raise InputError(f"{error} For a fraction, set a lot such as 0.001.") from None
        raise


def _require_few_digits(shares: float, lot: float, traded: float) -> None:
    too_fine = any(abs(round(size, DECIMALS) - size) > _ROUNDING * size for size in (shares, lot))
    if too_fine or shares * scale_of(shares, lot, traded) > MOST_SHARES / 10:
        raise InputError(f"shares and lot have at most {DECIMALS} decimals, and 15 digits in all.")
