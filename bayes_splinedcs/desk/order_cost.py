"""What one order really paid: against VWAP, against its arrival price, and for what it left.

A cost is in basis points, and is positive when a purchase paid more or a sale got less. Against
VWAP, the schedule's part is the cost of trading its slices at their bars' own prices. The rest is
execution's: worse prices than the bar's, and departures from the slices.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..execution.fill_checks import FillArrays
from ..execution.impact_law import BASIS_POINTS
from ..execution.sessions import AUCTION_TIME
from ..execution.sheets.cells import Side
from ..execution.window import Window
from .window_bars import WindowBars

_NO_FILLS = FillArrays.of(())
_MUCH_OF_A_VWAP = 0.1  # a part of its volume


class GivenPart(NamedTuple):
    """A slice, as a part of what its order then had left."""

    end: int
    part: float


class WorkedOrder(NamedTuple):
    """One order as it was traded. Times are instants."""

    id: str
    symbol: str
    side: Side
    status: str
    shares: float
    window: Window  # with both `since` and `expires`, if its days are known
    fills: FillArrays = _NO_FILLS
    traded_elsewhere: float = 0  # shares of it that are in none of its fills
    arrived: int | None = None  # at a desk
    cancelled_at: int | None = None
    breaks_off_at: int | None = None  # the latest close, if it is to go on at the next open
    slices: Mapping[int, GivenPart] = {}  # by their starts
    expected: Mapping[str, Any] = {}  # the figures of its outlook on arrival
    note: str = ""

    @property
    def sign(self) -> int:
        """1 if a higher price is worse for the order, and -1 if it is better."""
        return 1 if self.side == "buy" else -1

    @property
    def until(self) -> int | None:
        """When its window was cut short, or breaks off. A fill may follow a cancellation."""
        if self.cancelled_at is None:
            return self.breaks_off_at and self.breaks_off_at + AUCTION_TIME  # for a late print
        return int(self.fills.times.max(initial=self.cancelled_at))


class OrderInMarket(NamedTuple):
    """All that an order's figures come from. Its symbol's data are `bars.market.data`."""

    order: WorkedOrder
    fills: FillArrays  # those that are costed, in the shares of after any split
    bars: WindowBars

    @classmethod
    def of(cls, order: WorkedOrder, bars: WindowBars) -> "OrderInMarket":
        """Fills of a time that the bars do not cover would be set against another time's VWAP."""
        market = bars.market
        times = order.fills.times
        _, distance = market.nearest_priced(times)
        is_among_bars = (market.start[0] <= times) & (times < market.end[-1])
        is_covered = (distance <= AUCTION_TIME) | (is_among_bars & (not bars.gap))
        is_covered |= ~market.sessions.hold(times)  # which is no gap, but a doubt about the fill
        return cls(order=order, fills=order.fills.where(is_covered).after_splits(market), bars=bars)

    @property
    def rows_of_fills(self) -> Ints:
        """The bar of each. A fill that is stamped in an auction's call traded at its print."""
        market = self.bars.market
        rows, _ = market.nearest_priced(market.sessions.at_prints(self.fills.times))
        return rows

    def remark_on_uncovered_fills(self) -> str:
        n_left_out = len(self.order.fills.times) - len(self.fills.times)
        if not n_left_out:
            return ""
        return f"{n_left_out:,} fill(s) that no bar with a price covers are left out."

    def remark_on_stray_fills(self) -> str:
        """Say so if some are further from any of the window's bars than an auction may be."""
        bars = self.bars
        rows = bars.rows.start + np.flatnonzero(bars.parts > 0)
        fills_at = bars.market.start[self.rows_of_fills]
        begun = bars.market.start[rows].searchsorted(fills_at + AUCTION_TIME, "right")
        is_near = (begun > 0) & (fills_at <= bars.market.end[rows][begun - 1] + AUCTION_TIME)
        if is_near.all():
            return ""
        return f"{(~is_near).sum():,} fill(s) lie well outside the hours of its window."

    def remark_on_late_arrival(self) -> str:
        """Say so if much of its VWAP was made before the order could trade."""
        order, _, bars = self
        if order.arrived is None or order.traded_elsewhere:
            return ""
        began = order.fills.times.min(initial=order.arrived)
        missed = bars.weights @ (bars.market.end[bars.rows] <= began) / bars.weights.sum()
        if not missed > _MUCH_OF_A_VWAP:
            return ""
        return (
            f"It arrived after {missed:.0%} of the volume in its VWAP had traded. To measure an "
            "order from its arrival, give it a start."
        )

    def cost_of(self, price: float, against: float) -> float:
        return self.order.sign * BASIS_POINTS * (price / against - 1)


def cost_figures(traded: OrderInMarket) -> dict[str, float]:
    """Return an order's figures by their columns in a review. With no fills it has only some."""
    order, fills, bars = traded
    vwap = bars.vwap()
    arrival = bars.arrival(order.arrived).price
    unfilled = max(order.shares - order.traded_elsewhere - order.fills.shares.sum(), 0)
    figures = {
        "vwap": vwap,
        "vwap_error": BASIS_POINTS * bars.vwap_error(),
        "arrival": arrival,
        "unfilled_cost": 0.0,
        "participation": fills.shares.sum() / bars.volume.sum(),
    }
    if unfilled:
        move = traded.cost_of(bars.last_price(), against=arrival)
        figures["unfilled_cost"] = move * unfilled / order.shares
    if not len(fills.times):
        return figures

    paid = _average(fills.prices, weights=fills.shares)
    # Where the slices are not known, the fills stand in for them.
    scheduled = _price_if_every_slice_filled(order, bars) or _price_at_their_bars(traded)
    cost = traded.cost_of(paid, against=vwap)
    schedule_cost = traded.cost_of(scheduled, against=vwap)
    figures |= {
        "price": paid,
        "cost": cost,
        "schedule": schedule_cost,
        "execution": cost - schedule_cost,
        "shortfall": traded.cost_of(paid, against=arrival),
    }
    if _can_test_outlook(traded):
        figures |= _predicted_cost(order)
    return figures


def _price_at_their_bars(traded: OrderInMarket) -> float:
    prices = traded.bars.market.prices.price[traded.rows_of_fills]
    return _average(prices, weights=traded.fills.shares)


def _price_if_every_slice_filled(order: WorkedOrder, bars: WindowBars) -> float | None:
    """Return what a one-share order pays that fills each slice, or None if it had none.

    Shares that are not filled are asked for again, so the slices themselves would count them twice.
    A slice in whose time nothing traded cannot be filled, and leaves its shares to the next.
    """
    if not order.slices:
        return None
    starts = np.array(sorted(order.slices))
    ends = np.array([order.slices[start].end for start in starts.tolist()])
    parts = np.array([order.slices[start].part for start in starts.tolist()])
    volume, value = _traded_during(starts, ends, bars)
    can_fill = volume > 0
    parts = parts[can_fill]
    left_before = np.append(1, np.cumprod(1 - parts)[:-1])
    shares = parts * left_before
    if not shares.any():
        return None
    return _average(value[can_fill] / volume[can_fill], weights=shares)


def _traded_during(starts: np.ndarray, ends: np.ndarray, bars: WindowBars) -> tuple[Floats, Floats]:
    """The window's volume and its value in the time of each slice.

    A slice that ends as an auction prints has that print, unless the next slice is for it.
    """
    market = bars.market
    bar_starts = market.start[bars.rows]
    has_print = np.isin(ends, market.sessions.prints) & (np.append(starts[1:], 0) != ends)
    first = market.end[bars.rows].searchsorted(starts, "right")
    stop = np.maximum(bar_starts.searchsorted(ends + has_print), first)
    volume = np.append(0, bars.weights.cumsum())
    value = np.append(0, np.nancumsum(bars.weights * bars.price))
    return volume[stop] - volume[first], value[stop] - value[first]


def _can_test_outlook(traded: OrderInMarket) -> bool:
    """Whether the order had an outlook, was filled, and has bars for its window and its fills."""
    order, fills, bars = traded
    if order.status != "filled" or order.expected.get("tracking_error") is None:
        return False
    return not bars.gap and len(fills.times) == len(order.fills.times)


def _predicted_cost(order: WorkedOrder) -> dict[str, float]:
    """Restate the outlook's distance from VWAP as a cost, which for a sale has the other sign."""
    one_end = order.sign * order.expected["tracking_lower"]
    other_end = order.sign * order.expected["tracking_upper"]
    lower, upper = sorted([one_end, other_end])
    return {"predicted": order.expected["tracking_error"], "lower": lower, "upper": upper}


def _average(prices: Floats, weights: Floats) -> float:
    return float(prices @ weights / weights.sum())
