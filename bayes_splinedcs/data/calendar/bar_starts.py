"""Where a time lies against its day's sessions, and so when a bar with that stamp begins."""

from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Ints
from ..clock import DAY_SECONDS, SECOND
from .days import TradingDays


class InSessions(NamedTuple):
    """A row for each time. Its stretch is the one that began last, or else the day's first."""

    day: Ints
    second: Ints
    opens: Ints  # of its stretch
    closes: Ints
    next_open: Ints
    day_closes: Ints

    @property
    def inside(self) -> Flags:
        return (self.opens <= self.second) & (self.second < self.closes)


def in_sessions(days: TradingDays, wall: Ints) -> InSessions:
    """Place each wall-clock time against the hours of its own day."""
    day, second = days.place(wall)
    opens, closes, next_open, day_closes = np.empty((4, len(day)), np.int64)
    for day_bins, rows in days.by_bins(day):
        all_opens, all_closes = np.array(day_bins.sessions).T
        n_begun = all_opens.searchsorted(second[rows], "right")
        stretch = (n_begun - 1).clip(0)
        opens[rows] = all_opens[stretch]
        closes[rows] = all_closes[stretch]
        next_open[rows] = np.append(all_opens, all_opens[0] + DAY_SECONDS)[n_begun]
        day_closes[rows] = all_closes[-1]
    return InSessions(
        day=day,
        second=second,
        opens=opens,
        closes=closes,
        next_open=next_open,
        day_closes=day_closes,
    )


def bar_starts(days: TradingDays, stamps: Ints, width: int, label: str) -> Ints:
    """When each bar begins. One that an open or a close cuts short begins within its session."""
    if label == "start":
        return _from_start_stamps(days, stamps, width)
    return _from_end_stamps(days, stamps, width)


def _from_start_stamps(days: TradingDays, stamps: Ints, width: int) -> Ints:
    phase = days.hours.phase
    if phase is None:  # bars are cut from each open, so none lies across one
        return stamps
    at = in_sessions(days, stamps)
    until_open = at.next_open - at.second
    on_the_clock = (at.second - phase) % width == 0
    holds_an_open = ~at.inside & (until_open < width) & on_the_clock
    return stamps + np.where(holds_an_open, until_open, 0) * SECOND


def _from_end_stamps(days: TradingDays, stamps: Ints, width: int) -> Ints:
    at = in_sessions(days, stamps - SECOND)
    end = at.second + 1
    cut_from = at.opens if days.hours.phase is None else days.hours.phase
    remainder = (end - cut_from) % width
    is_short_last_bar = (end == at.closes) & (remainder > 0)
    is_closing_print = (end > at.closes) & (remainder > 0)
    start = np.where(is_short_last_bar, end - remainder, end - width)
    start = np.where(is_closing_print, np.maximum(start, at.closes), start)
    start = np.where(end > at.opens, np.maximum(start, at.opens), start)
    return stamps - (end - start) * SECOND
