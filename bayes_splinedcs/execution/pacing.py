"""What to trade until the next bar, when bars may be finer or wider than the plan's bins."""

from datetime import timedelta
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..data import VolumeData
from ..data.clock import duration
from ..errors import require_count
from .horizon import Horizon, times_in
from .lots import exact, scale_of
from .plan import Plan


class Slice(NamedTuple):
    """Trade `shares` evenly from `start` to `end`."""

    shares: float  # an int, unless the lot is a fraction
    start: pd.Timestamp
    end: pd.Timestamp


class Interval(NamedTuple):
    """From now until the next bar, in seconds on the clock of `Bins.opens`, and as timestamps."""

    now: float
    until: float
    start: pd.Timestamp
    end: pd.Timestamp

    def within(self, horizon: Horizon) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The part of this time that is in the order's window; all of it, if none is."""
        times, today = horizon.times(), horizon.bins.day == horizon.future.day[0]
        if not today.any():
            return self.start, self.end
        start, end = max(self.start, times["start"][0]), min(self.end, times["end"][today][-1])
        return (start, end) if start < end else (self.start, self.end)


def next_interval(data: VolumeData, width: str | timedelta | None) -> Interval:
    """The next bar's time in which the market trades, up to a break or the close."""
    bar = data.bar_seconds if width is None else duration(width, "bar")
    require_count("bar, in seconds,", bar)
    future = data.future(1)
    now = future.opens[0] + data.under_way()[0]
    # No bar comes for a time at which nothing trades, so the wait lasts until one can.
    breaks = np.append(future.opens[1:] > future.closes[:-1], True)
    row = int((data.active_seconds(future, now, np.inf) > 0).argmax())
    now = max(now, future.opens[row])
    limit = future.closes[row + breaks[row:].argmax()]
    until = now + bar if bar > data.hours.step else min(now + bar, future.closes[row])
    while until < limit and not data.active_seconds(future, now, until).any():
        until += bar
    until = min(until, limit)
    last = int(future.closes.searchsorted(until))
    start = times_in(future[row : row + 1], np.array([now]))[0]
    return Interval(now, until, start, times_in(future[last : last + 1], np.array([until]))[0])


class Pace(NamedTuple):
    """How much of each of a horizon's rows is over at the start of an interval, and at its end."""

    before: Floats
    after: Floats
    n_active: int  # rows in which the market trades

    @classmethod
    def of(cls, data: VolumeData, horizon: Horizon, interval: Interval) -> "Pace":
        bins = horizon.bins
        whole = data.active_seconds(bins, horizon.begins, horizon.ends)
        before, after = (
            np.divide(
                data.active_seconds(bins, horizon.begins, np.minimum(time, horizon.ends)),
                whole,
                out=np.zeros(len(whole)),
                where=(whole > 0) & (bins.day == horizon.future.day[0]),
            )
            for time in (interval.now, interval.until)
        )
        return cls(before, after, int(np.count_nonzero(whole)))

    @property
    def is_first_row(self) -> bool:
        return self.after[0] == 1 and not self.before[0] and not self.after[1:].any()


def shares_due(plan: Plan, pace: Pace) -> float:
    """`plan` is that of when the bin under way began.

    The bin is given the slice that it was due when it began, so that the finer the bars, the
    smaller the pieces, but never another sum. That order is found by adding back what the time
    already gone has taken.
    """
    if not plan.order.at_cap and pace.n_active > 1:
        plan.slices(plan.order.left)  # refuses an order that does not fit
    if pace.is_first_row:
        return exact(plan.planned[0])
    before, after, n_active = pace
    scale = scale_of(plan.order.left, plan.order.lot)  # fractions are counted in whole units
    left, lot = round(plan.order.left * scale), round(plan.order.lot * scale)
    least = max(ceil(exact(plan.order.min_slice * scale) / lot), 1)

    def cut(order: int) -> Ints:
        return np.round(plan.slices(exact(order / scale), at_cap=True) * scale).astype(np.int64)

    def taken(slices: Ints, gone: Floats) -> int:
        lots = slices // lot
        if least == 1:
            sent = np.minimum(np.floor(slices * gone / lot + 0.5), lots)
        else:
            pieces = np.maximum(lots // least, 1)
            sent = lots * np.floor(pieces * gone + 0.5) // pieces
        odd_too = (gone >= 1) | ((least > 1) & (sent == lots) & (lots > 0))
        return int(np.where(odd_too, slices, sent * lot).sum())

    if n_active == 1:  # the last bin takes all that is left and has room, whatever it was due
        gone = 1.0 if after.max() >= 1 else (after - before).max() / (1 - before.max())
        due = taken(np.array([left]), np.array([gone]))
        if plan.caps is not None:
            room = np.floor(plan.caps * scale + 1e-6).astype(np.int64)
            if left > room.sum() - taken(room, before):
                room = room // lot * lot * (room >= least * lot)
                due = taken(room, after) - taken(room, before)
            else:
                due = max(due, left - int(room.sum()) + taken(room, after))
        return exact(min(due, left) / scale)
    order = left
    while (earlier := left + taken(slices := cut(order), before)) > order:
        order = earlier
    return exact(min(taken(slices, after) - taken(slices, before), left) / scale)
