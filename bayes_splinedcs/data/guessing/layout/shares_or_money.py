"""Telling shares from money, by which column is a price times another."""

from collections.abc import Mapping
from itertools import permutations

import numpy as np

from ....arrays import Floats

_FEWEST_ROWS = 10


def shares_behind(money: Floats, price: Floats, others: Mapping[int, Floats]) -> int | None:
    """The column of `others` that `money` is the value of, if there is one."""
    return next((n for n, shares in others.items() if is_value(money, price, shares)), None)


def may_be_value(money: Floats, shares: Floats) -> bool:
    """Whether one column is the other times some price, of which the table need have no column."""
    known = (money > 0) & (shares > 0)
    if known.sum() < _FEWEST_ROWS:
        return False
    paid = money[known] / shares[known]
    steady, jumpy = (np.median(np.abs(np.diff(np.log(each)))) for each in (paid, shares[known]))
    return bool(1e-6 < steady < 0.05 * jumpy and np.median(paid) > 1)


def size_and_price(columns: Mapping[int, Floats]) -> tuple[int, int] | None:
    """In unnamed columns of trades, the two whose product is a third. Sizes vary the more."""
    for size, price, value in permutations(columns, 3):
        steadier = _spread(columns[price]) < _spread(columns[size])
        if steadier and np.allclose(columns[size] * columns[price], columns[value], rtol=1e-3):
            return size, price
    return None


def is_value(money: Floats, price: Floats, shares: Floats) -> bool:
    known = (money > 0) & (price > 0) & (shares > 0)
    if known.sum() < _FEWEST_ROWS or _spread(shares[known]) < 0.1:
        return False
    paid, price = money[known] / shares[known], price[known]
    at_the_price = np.mean(np.abs(paid / price - 1) < 0.03) > 0.9
    return bool(at_the_price and abs(np.median(price) - 1) > 0.06) or _moves_with(paid, price)


def _moves_with(paid: Floats, price: Floats) -> bool:
    """Lots, multipliers and adjustments change the level of a price, but hardly its moves."""
    logs = np.log([paid, paid / price])
    for lag in (lag for lag in (1, 4, 16) if 2 * lag < len(paid)):
        own, against_price = np.quantile(np.abs(logs[:, lag:] - logs[:, :-lag]), 0.7, axis=1)
        if own > 1e-6 and against_price < min(0.5 * own, 0.01):
            return True
    return False


def _spread(values: Floats) -> float:
    logs = np.log(values[values > 0])
    return float(logs.std()) if len(logs) else 0.0
