"""Where a time lies against its day's sessions, and so when a bar with that stamp begins."""

from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Ints
from ..clock import DAY_SECONDS, SECOND
from .days import TradingDays


class InSessions(NamedTuple):
    """Each time against the stretch that began last, or else the day's first."""

    day: Ints
    second: Ints
    opens: Ints
    closes: Ints
    next_open: Ints
    day_closes: Ints

    @property
    def inside(self) -> Flags:
        return (self.opens <= self.second) & (self.second < self.closes)


def bar_starts(days: TradingDays, stamps: Ints, width: int, label: str) -> Ints:
    """When each bar begins. One that an open or a close cuts short begins within its session."""
    phase = days.hours.phase
    if label == "start":
        if phase is None:
            return stamps
        at = in_sessions(days, stamps)
        wait = at.next_open - at.second
        holds_open = ~at.inside & (wait < width) & ((at.second - phase) % width == 0)
        return stamps + wait * holds_open * SECOND
    at = in_sessions(days, stamps - SECOND)
    end = at.second + 1
    odd = (end - (at.opens if phase is None else phase)) % width
    start = np.where((end == at.closes) & (odd > 0), end - odd, end - width)
    start = np.where((end > at.closes) & (odd > 0), np.maximum(start, at.closes), start)
    start = np.where(end > at.opens, np.maximum(start, at.opens), start)
    return stamps - (end - start) * SECOND


def in_sessions(days: TradingDays, wall: Ints) -> InSessions:
    day, second = days.place(wall)
    found = InSessions(day, second, *np.empty((4, len(day)), np.int64))
    for day_bins, rows in days.by_bins(day):
        opens, closes = np.array(day_bins.sessions).T
        begun = opens.searchsorted(second[rows], "right")
        found.opens[rows], found.closes[rows] = (
            opens[(begun - 1).clip(0)],
            closes[(begun - 1).clip(0)],
        )
        found.next_open[rows] = np.append(opens, opens[0] + DAY_SECONDS)[begun]
        found.day_closes[rows] = closes[-1]
    return found
