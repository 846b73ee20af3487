"""Telling shares from money and from prices, by which column is a price times another."""

from collections.abc import Mapping
from itertools import permutations

import numpy as np

from ....arrays import Floats
from .column_sample import log_steps

_FEWEST_ROWS = 10  # in fewer, columns may agree by chance
_STILL = 1e-6  # a ratio that moves less in logs is a constant, such as a lot, and no price
_ROUNDING = 1e-3  # the relative error of a trade's value as it is written

_LEAST_SPREAD = 0.1  # sizes vary by more than this in logs, and a second column of prices by less
_NEAR_THE_PRICE = 0.03  # a bar's average price is within this share of its close...
_NEARLY_ALWAYS = 0.9  # ...in more than this share of bars
_CLEAR_OF_ONE = 0.06  # twice that distance. At a price nearer to 1, money and shares look alike

_STEADIER = 0.05  # a price takes steps of under this share of those that sizes take

_LAGS = (1, 4, 16)  # over longer steps, a price's moves stand out from the noise within bars
_TYPICAL_MOVE = 0.7  # a quantile above the many bars that do not move, and below splits and gaps
_LEFT_UNEXPLAINED = 0.5  # the price must explain over half of the moves in what was paid...
_LARGEST_RESIDUAL = 0.01  # ...and leave less than this in logs

# A price that is truly negative passed through zero, and so below this share of its largest size.
_FAR_FROM_ZERO = 0.3
_RARE_MINUS = 0.1  # of the prices


def shares_behind(money: Floats, price: Floats, others: Mapping[int, Floats]) -> int | None:
    """The column of `others` that `money` is the value of, if there is one."""
    return next((n for n, shares in others.items() if is_value(money, price, shares)), None)


def is_value(money: Floats, price: Floats, shares: Floats) -> bool:
    """Whether `money` is what these shares cost at about this price."""
    known = (money > 0) & (price > 0) & (shares > 0)
    if known.sum() < _FEWEST_ROWS or _spread(shares[known]) < _LEAST_SPREAD:
        return False
    paid = money[known] / shares[known]
    return _is_at(paid, price[known]) or _moves_with(paid, price[known])


def may_be_value(money: Floats, shares: Floats) -> bool:
    """Whether one column is the other times some price, of which the table need have no column."""
    known = (money > 0) & (shares > 0)
    if known.sum() < _FEWEST_ROWS:
        return False
    paid = money[known] / shares[known]
    price_step = np.median(log_steps(paid))
    size_step = np.median(log_steps(shares[known]))
    # One over a price is as steady as a price, so the larger column is taken for the money.
    return bool(_STILL < price_step < _STEADIER * size_step and np.median(paid) > 1)


def size_and_price(columns: Mapping[int, Floats]) -> tuple[int, int] | None:
    """In unnamed columns of trades, the two whose product is a third. Sizes vary the more."""
    for size, price, value in permutations(columns, 3):
        if not _spread(columns[price]) < _spread(columns[size]):
            continue
        if np.allclose(columns[size] * columns[price], columns[value], rtol=_ROUNDING):
            return size, price
    return None


def are_signed_by_move(prices: Floats) -> bool:
    """Whether a minus only marks a price that fell, as Korean brokers write it."""
    known = prices[~np.isnan(prices)]
    if not (known < 0).any():
        return False
    sizes = np.abs(known)
    return bool(sizes.min() > _FAR_FROM_ZERO * sizes.max())


def doubt_of_rare_minus(prices: Floats) -> str | None:
    """Prices fall about as often as they rise, so a minus that marks a fall is seldom rare."""
    negative = prices[prices < 0]
    if len(negative) > _RARE_MINUS * len(prices):
        return None
    return (
        f"{len(negative):,} price(s) have a minus sign, such as {negative[0]:g}. It is taken to "
        "mark a fall, as some brokers write it, and is dropped. Leave a wrong price blank."
    )


def _is_at(paid: Floats, price: Floats) -> bool:
    near = np.abs(paid / price - 1) < _NEAR_THE_PRICE
    return bool(near.mean() > _NEARLY_ALWAYS and abs(np.median(price) - 1) > _CLEAR_OF_ONE)


def _moves_with(paid: Floats, price: Floats) -> bool:
    """Whether the two move alike. Lots, multipliers and adjustments change only their level."""
    logs = np.log([paid, paid / price])
    for lag in _LAGS:
        if 2 * lag >= len(paid):
            break
        moves = np.abs(logs[:, lag:] - logs[:, :-lag])
        move, residual = np.quantile(moves, _TYPICAL_MOVE, axis=1)
        if move > _STILL and residual < min(_LEFT_UNEXPLAINED * move, _LARGEST_RESIDUAL):
            return True
    return False


def _spread(values: Floats) -> float:
    """The standard deviation of the positive values, in logs."""
    logs = np.log(values[values > 0])
    return float(logs.std()) if len(logs) else 0.0
