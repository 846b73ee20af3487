"""Telling shares from money, by which column is a price times another."""

from collections.abc import Mapping
from itertools import permutations

import numpy as np

from ...arrays import Floats

_FEWEST_ROWS = 10


def shares_behind(money: Floats, price: Floats, others: Mapping[int, Floats]) -> int | None:
    """The column of `others` that `money` is the value of, if there is one."""
    return next((n for n, shares in others.items() if _is_value(money, price, shares)), None)


def size_and_price(columns: Mapping[int, Floats]) -> tuple[int, int] | None:
    """In unnamed columns of trades, the two whose product is a third. Sizes vary the more."""
    for size, price, value in permutations(columns, 3):
        steadier = _spread(columns[price]) < _spread(columns[size])
        if steadier and np.allclose(columns[size] * columns[price], columns[value], rtol=1e-3):
            return size, price
    return None


def _is_value(money: Floats, price: Floats, shares: Floats) -> bool:
    known = (money > 0) & (price > 0) & (shares > 0)
    if known.sum() < _FEWEST_ROWS or _spread(shares[known]) < 0.1:
        return False
    paid, price = money[known] / shares[known], price[known]
    at_the_price = np.mean(np.abs(paid / price - 1) < 0.03) > 0.9
    # Lots and contracts multiply the value by a constant, so it must then follow the price.
    follows = _spread(paid / price) < min(0.3 * _spread(paid), 0.01)
    return bool((at_the_price and abs(np.median(price) - 1) > 0.06) or follows)


def _spread(values: Floats) -> float:
    logs = np.log(values[values > 0])
    return float(logs.std()) if len(logs) else 0.0
