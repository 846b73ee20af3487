"""A cap on the market's real volume: an order's fills stay within its part of what has traded.

The order's *allowance* is its cap times the volume in its window so far. Only bars that have come
count, so the order runs one bar behind the market. What it does not use stays its own.

The window's last bar, which often holds the closing auction, comes too late to be followed. The
last slice may therefore count on a little more volume than has been seen.
"""

from math import ceil
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Floats
from ..data import VolumeData
from ..data.clock import SECOND
from .horizon import Horizon
from .lots import DECIMALS, sendable
from .order import Order
from .simulation import Simulation
from .weights import require_density

# Of the volume so far. If nothing more trades, the order ends this far above its allowance.
LAST_SLICE_CREDIT = 0.03
_HEAVY = 10  # times its mean, for a bin that also has half of a usual day's volume


class Allowance(NamedTuple):
    """What a market cap lets an order have filled by the end of one slice."""

    rate: float
    volume: float  # that counts for it

    @classmethod
    def of(cls, order: Order, simulation: Simulation, seen: float, is_last_slice: bool) -> Self:
        """Once the market has really traded the volume `seen` in the order's window."""
        volume = float(_with_last_credit(seen, simulation)) if is_last_slice else seen
        return cls(rate=order.max_participation or 0, volume=volume)

    @property
    def shares(self) -> float:
        return self.rate * self.volume

    def slice_for(self, order: Order, wanted: float) -> float:
        """As much of the `wanted` shares as the order can send without passing this."""
        room = self.shares - order.traded
        return wanted if wanted <= room else sendable(room, order.lot, order.min_slice)


def real_volume(data: VolumeData, horizon: Horizon) -> float:
    """The market's volume in the window so far.

    A horizon takes volume to be even within a bin. Where the window opened within one of today's
    bins, or after its auction, finer bars say how much of it really came afterwards.
    """
    opens = _counts_from(data, horizon)
    if not np.isfinite(opens):
        return horizon.traded
    today = horizon.future.day[0]
    past = horizon.past
    under_way = horizon.future[:1]
    in_bins = (
        (past, np.nan_to_num(past.volume) * horizon.past_parts),
        (under_way, np.array([horizon.seen * horizon.inside])),
    )
    for bins, counted in in_bins:
        is_cut = (bins.day == today) & (bins.opens <= opens) & (opens < bins.closes)
        if is_cut.any():
            row = int(is_cut.argmax())
            real = _volume_after(data, int(bins.keys[row]), opens - bins.opens[row])
            return horizon.traded if real is None else horizon.traded - counted[row] + real
    return horizon.traded


def heavy_bin_caution(simulation: Simulation) -> str | None:
    """A caution if the cap counts a bin that is far above the usual.

    A lock or news may explain such a bin, but the order trades its part of it at once.
    """
    horizon = simulation.horizon
    usual = simulation.market.norms.mean
    _, seen = simulation.market.data.under_way()
    counted = (
        (horizon.future[:1], np.array([seen])),
        (horizon.past, horizon.past.volume * (horizon.past_parts > 0)),
    )
    for bins, volume in counted:
        is_heavy = (volume > _HEAVY * usual[bins.position]) & (volume > np.nansum(usual) / 2)
        if is_heavy.any():
            row = np.flatnonzero(is_heavy)[-1]
            return (
                f"Its cap counts {volume[row]:,.0f} shares in the bin at {bins.index[row]:%F %R}, "
                "which is far above the usual. If a bar is wrong, send it again or take it back."
            )
    return None


def _counts_from(data: VolumeData, horizon: Horizon) -> float:
    """The second from which today's volume is in the window, or else minus infinity."""
    today = horizon.past[int(horizon.past.day.searchsorted(horizon.future.day[0])) :]
    first_bin = today[:1] if len(today) else horizon.future[:1]
    opening, _ = data.auctions.among(data.state.timetable, first_bin)
    if not (opening and horizon.cover):
        return horizon.opens
    if horizon.cover.span.in_opening and horizon.opens <= opening.prints:
        return -np.inf
    return max(horizon.opens, opening.ends)


def _volume_after(data: VolumeData, key: int, seconds: float) -> float | None:
    """That of a bin's bars which begin `seconds` or more into it. None if it has no finer bars."""
    parts = data.state.history.today.parts
    bars = parts[parts["key"] == key]
    if not len(bars):
        return None
    bin_starts, _ = data.state.timetable.edges(bars["key"][:1])
    return float(np.nansum(bars["volume"][bars["start"] >= bin_starts[0] + seconds * SECOND]))


def counted_volume(simulation: Simulation) -> Floats:
    """On each path, the volume that counts for the allowance by the end of each row.

    The shape is (paths, rows). It is all of the window's volume but that of the row's last bar.
    """
    horizon = simulation.horizon
    volume = require_density(simulation.volume)
    so_far = real_volume(simulation.market.data, horizon)
    counted = so_far + volume.cumsum(axis=1) - volume * _unseen_parts(simulation)
    if _last_row_is_sliced_early(horizon):
        counted[:, -1] = counted[:, -2]
    counted[:, -1] = _with_last_credit(counted[:, -1], simulation)
    return counted


def _unseen_parts(simulation: Simulation) -> Floats:
    """The part of each row's volume that has yet to come when its last slice is given."""
    horizon = simulation.horizon
    bar = simulation.bar_seconds
    cover = horizon.cover
    if cover is None:
        return np.minimum(bar / np.maximum(horizon.ends - horizon.begins, 1), 1)

    auctions = cover.auctions
    trading_ends = np.minimum(cover.ends, auctions.continuous_until).clip(max=auctions.bins.closes)
    last_bar_begins = auctions.bins.opens + (trading_ends - 1 - auctions.bins.opens) // bar * bar
    last_bar = auctions.continuous_part(np.maximum(last_bar_begins, cover.begins), trading_ends)
    opening = cover.opening * (auctions.opening_prints >= last_bar_begins)
    # A closing auction has a slice of its own if the last bar before it comes in time.
    has_own_slice = (cover.closing > 0) & (last_bar_begins + bar < auctions.closing_prints)
    unseen = cover.closing + np.where(has_own_slice, 0, last_bar + opening)
    return cover.of_parts(unseen)[horizon.rows]


def _last_row_is_sliced_early(horizon: Horizon) -> bool:
    """Whether it is an auction that prints as the row before it ends, and so shares that slice."""
    cover = horizon.cover
    if cover is None or len(horizon.parts) < 2 or cover.closing[horizon.rows][-1] < 1:
        return False
    auctions = cover.auctions
    prints = auctions.closing_prints[horizon.rows][-1]
    return bool(horizon.parts[-2] and horizon.bins.closes[-2] == prints)


def room_in_rows(order: Order, simulation: Simulation, traded: float) -> Floats:
    """How the allowance beyond `traded` shares is expected to grow, row by row.

    What is too little for a slice is carried on to the next row, until the last takes all of it.
    """
    allowance = (order.max_participation or 0) * np.median(counted_volume(simulation), axis=0)
    unused = np.maximum.accumulate(allowance - traded).clip(0)
    least_slice = max(ceil(order.min_slice / order.lot), 1) * order.lot
    at_once = sendable(unused[0], order.lot, order.min_slice)
    unused[:-1] = at_once + (unused[:-1] - at_once).clip(0) // least_slice * least_slice
    return np.diff(unused, prepend=0).round(DECIMALS)


def _with_last_credit(seen: Floats | float, simulation: Simulation) -> Floats:
    """The credit is never more than the last row is expected to trade, or its closing auction."""
    horizon = simulation.horizon
    expected = simulation.median_volume[-1]
    if horizon.cover and horizon.cover.closing[horizon.rows][-1]:
        expected *= _unseen_parts(simulation)[-1]
    return seen + np.minimum(LAST_SLICE_CREDIT * seen, expected)
