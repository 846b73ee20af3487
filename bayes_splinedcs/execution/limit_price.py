"""An order's limit price. While the last price is beyond it, the order waits."""

import numpy as np

from ..data import VolumeData
from ..errors import InputError
from .horizon import Horizon
from .order import Order

_FAR = 3  # times the last price, or that part of it, beyond which a limit is taken for a slip


def reason_to_wait(order: Order, data: VolumeData, horizon: Horizon) -> str | None:
    """Say why the order's limit keeps it from trading now, if it does."""
    if order.limit is None:
        return None
    price = last_price(data, horizon)
    if price is None:
        return "It waits, since the latest bar has no price to set against its limit."
    is_beyond = price > order.limit if order.side == "buy" else price < order.limit
    if not is_beyond:
        return None
    where = "above" if order.side == "buy" else "below"
    return (
        f"It waits, since the last price, {price:.8g}, is {where} its limit of {order.limit:.8g}."
    )


def doubt_of_limit(order: Order, data: VolumeData, horizon: Horizon) -> str | None:
    """A limit in the wrong unit protects nothing. One that errs the other way makes it wait."""
    if order.limit is None or (price := last_price(data, horizon)) is None:
        return None
    if price / _FAR <= order.limit <= price * _FAR:
        return None
    return (
        f"Its limit of {order.limit:.8g} is far from the last price, {price:.8g}. Check its unit."
    )


def last_price(data: VolumeData, horizon: Horizon) -> float | None:
    """The close of the latest bar with trades, or None if that bar came without one."""
    seconds_gone, _ = data.under_way()
    if seconds_gone:
        parts = data.state.history.today.parts
        pending = parts[parts["key"] == horizon.future.keys[0]]
        if len(prices := pending["price"][pending["volume"] > 0]):
            return _known(prices[-1])
    past = horizon.past
    if len(prices := past.price[past.volume > 0]):
        return _known(prices[-1])
    return _price_before(data, horizon.future.day[0])


def _known(price: float) -> float | None:
    return float(price) if price > 0 else None


def _price_before(data: VolumeData, day: np.datetime64) -> float:
    """A backtest's data run on past the day that it plans."""
    day_number = int(day.astype(np.int64))
    _, from_that_day = data.state.history.split(day_number)
    earlier, _ = from_that_day.split(day_number)
    price = earlier.last_price
    if np.isnan(price):
        raise InputError("limit needs bars with prices, and these data have none.")
    return price
