"""What one order really paid against VWAP, and how much of that came from its schedule.

A cost is in basis points of VWAP, and is positive when a purchase paid more or a sale got less.
The schedule's part is the cost of trading its slices at each bin's own price. The rest is
execution's: worse prices than the bin's, and departures from the slices.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..data import Bins, VolumeData
from ..data.clock import SECOND, convert
from ..data.grid import splits
from ..data.grid.auctions import AuctionsInBins
from ..errors import InputError
from ..execution.horizon import parts_in
from ..execution.sheets.cells import Side
from ..execution.window import Window, date_of
from .ticket import Fill

_BASIS_POINTS = 1e4
_NO_ROW = -1


class WorkedOrder(NamedTuple):
    """One order as it was traded. Times are instants."""

    id: str
    symbol: str
    side: Side
    status: str
    shares: float
    window: Window  # with both `since` and `expires`
    fills: Sequence[Fill]
    until: int | None = None  # when it ended, if that is known
    slice_parts: Mapping[int, float] = {}  # by its start, each slice over what was then left
    expected: Mapping[str, Any] = {}  # the figures of its outlook on arrival
    note: str = ""

    @property
    def sign(self) -> int:
        """1 if a higher price is worse for the order, and -1 if it is better."""
        return 1 if self.side == "buy" else -1


class PricedBins:
    """All of one symbol's bins, each with its price and the instants of its start and end.

    A bin's price is the mean of its high, low and close, or its close if it has no others.
    """

    def __init__(self, data: VolumeData) -> None:
        timetable = data.state.timetable
        bins = data.state.history.joined().bins
        self.data = data
        self.bins = bins
        wall_starts = timetable.days.wall(bins.day.view(np.int64), bins.opens)
        midnights = convert(wall_starts, timetable.clock.exchange, "UTC") - bins.opens * SECOND
        begins, ends = _with_auctions(data, bins)
        self.starts = midnights + begins * SECOND
        self.ends = midnights + ends * SECOND
        typical = (bins.high + bins.low + bins.price) / 3
        self.price = np.where(np.isnan(typical), bins.price, typical)

    def rows_at(self, times: Iterable[int]) -> Ints:
        """Return the row of the bin that holds each time, or `_NO_ROW` if none with a price does.

        A day's last bin also takes the close itself, and the auction that follows it.
        """
        instants = np.fromiter(times, np.int64)
        rows = self.starts.searchsorted(instants, "right") - 1
        ends = self.ends[rows]
        auction_ends = ends + self.data.state.feed.auction * SECOND
        in_bin = instants < ends
        at_close = self.bins.last[rows] & ((instants == ends) | (instants < auction_ends))
        has_price = np.isfinite(self.price[rows])
        after_first_start = rows >= 0
        return np.where(after_first_start & (in_bin | at_close) & has_price, rows, _NO_ROW)

    def volume_in(self, window: Window, until: int | None) -> Floats:
        """Return each bin's volume within a window. Bins that start from `until` on have none."""
        bins = self.bins
        counts = np.isfinite(self.price)
        counts &= bins.day >= date_of("since", window.since)
        counts &= bins.day <= date_of("expires", window.expires)
        if until is not None:
            counts &= self.starts < until
        return np.nan_to_num(bins.volume) * counts * parts_in(self.data, window, bins)


def _with_auctions(data: VolumeData, bins: Bins) -> tuple[Ints, Ints]:
    """The seconds at which each bin begins and ends, from an auction's call and until its print."""
    auctions = AuctionsInBins.of(data.auctions, data.state.timetable, bins)
    begins = np.where(auctions.closing > 0, auctions.continuous_until, np.inf)
    if opening := data.auctions.opening:
        called = auctions.opening_prints - (opening.prints - opening.begins)
        begins = np.where(auctions.opening > 0, called, begins)
    prints = np.where(auctions.closing > 0, auctions.closing_prints, -np.inf)
    return np.minimum(bins.opens, begins).astype(int), np.maximum(bins.closes, prints).astype(int)


class _Trades(NamedTuple):
    """Some trades, by the row of each one's bin."""

    rows: Ints
    shares: Floats


def cost_figures(order: WorkedOrder, market: PricedBins) -> dict[str, Any]:
    """Return an order's figures by their columns in a review, or raise why it can have none."""
    if not order.fills:
        raise InputError("It has no fills.")
    fills, fill_prices = _placed_fills(order, market)
    bin_prices = np.nan_to_num(market.price)
    vwap = _average(bin_prices, weights=_market_volume(order, market))
    paid = _average(fill_prices, weights=fills.shares)

    # Where the slices are not known, the fills stand in for them.
    scheduled = _trades_if_every_slice_filled(order, market) or fills
    scheduled_price = _average(bin_prices[scheduled.rows], weights=scheduled.shares)

    cost = order.sign * _BASIS_POINTS * (paid / vwap - 1)
    schedule_cost = order.sign * _BASIS_POINTS * (scheduled_price / vwap - 1)
    figures: dict[str, Any] = {
        "price": paid,
        "vwap": vwap,
        "cost": cost,
        "schedule": schedule_cost,
        "execution": cost - schedule_cost,
    }
    n_left_out = len(order.fills) - len(fills.rows)
    if n_left_out:
        left_out = f"{n_left_out:,} fill(s) that no bar with a price covers are left out."
        figures["note"] = f"{order.note} {left_out}".strip()
    elif _can_test_outlook(order, market):
        figures |= _predicted_cost(order)
    return figures


def _placed_fills(order: WorkedOrder, market: PricedBins) -> tuple[_Trades, Floats]:
    """Return the fills that lie in a bin with a price, and their prices, adjusted for splits."""
    rows = market.rows_at(fill.time for fill in order.fills)
    placed = rows != _NO_ROW
    if not placed.any():
        raise InputError("No bar with a price covers its fills.")
    rows = rows[placed]
    shares = np.array([fill.shares for fill in order.fills])[placed]
    prices = np.array([fill.price for fill in order.fills])[placed]
    days = market.bins.day.view(np.int64)[rows]
    split_factors = splits.factors(days, market.data.splits)
    return _Trades(rows=rows, shares=shares * split_factors), prices / split_factors


def _market_volume(order: WorkedOrder, market: PricedBins) -> Floats:
    """Return each bin's weight in the VWAP that the order is judged against."""
    until = order.until
    if until is not None:  # a fill may follow a cancellation
        last_fill = max(fill.time for fill in order.fills)
        until = max(until, last_fill)
    volume = market.volume_in(order.window, until)
    if not volume.any():
        raise InputError("Its window has no volume with a price.")
    return volume


def _trades_if_every_slice_filled(order: WorkedOrder, market: PricedBins) -> _Trades | None:
    """Return the trades of a one-share order that fills each slice, or None if it has none.

    Shares that are not filled are asked for again, so the slices themselves would count them twice.
    """
    starts = sorted(order.slice_parts)
    parts = np.array([order.slice_parts[start] for start in starts])
    left_after = np.cumprod(1 - parts)
    left_before = np.append(1, left_after[:-1])
    shares = parts * left_before
    rows = market.rows_at(starts)
    placed = rows != _NO_ROW
    if not shares[placed].any():
        return None
    return _Trades(rows=rows[placed], shares=shares[placed])


def _can_test_outlook(order: WorkedOrder, market: PricedBins) -> bool:
    """Whether the order had an outlook, was filled, and has bars to the end of its window."""
    if order.status != "filled" or order.expected.get("tracking_error") is None:
        return False
    return order.until is None or order.until <= market.ends[-1]


def _predicted_cost(order: WorkedOrder) -> dict[str, float]:
    """Restate the outlook's distance from VWAP as a cost, which for a sale has the other sign."""
    one_end = order.sign * order.expected["tracking_lower"]
    other_end = order.sign * order.expected["tracking_upper"]
    lower, upper = sorted([one_end, other_end])
    return {"predicted": order.expected["tracking_error"], "lower": lower, "upper": upper}


def _average(prices: Floats, weights: Floats) -> np.float64:
    return np.float64(prices @ weights / weights.sum())
