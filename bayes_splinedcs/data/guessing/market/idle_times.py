"""Finding the times within trading hours at which nothing ever trades.

The usual day is cut into cells of one bar each, and each cell's days of trading are counted.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Ints, runs_of
from ...calendar.days import RECENT_DAYS
from ...calendar.hours import TradingHours
from ...clock import SECOND
from ...grid.history import Bars
from ...grid.idle import Idle
from ...grid.timetable import Timetable

_FEWEST_DAYS = 5  # a week; a time that is empty for less may be a gap in the feed
_NEIGHBOURS = 5  # cells on each side, which show how often this time of day should trade
_LIQUID = 0.25  # of the days have trades in those; among thinner ones any gap may be chance
_CHANCE = 1e-3  # of taking a thinly traded time for an idle one
_HIGHEST_RATE = 0.99  # a few weeks cannot show that a time is certain to trade
_EVERY_DAY = 0.9  # the rate of a time whose silence for a week can be no chance
_STILL_TRADING = 0.6  # the last week's rate at all times, unless the whole symbol has gone quiet

type _Run = tuple[int, int]  # its first cell, and the one after its last


class _Trading(NamedTuple):
    """The day and the cell of each bar with volume."""

    day: Ints
    cell: Ints
    n_cells: int

    def rate_on(self, days: Ints) -> Floats:
        """For each cell, the share of these days on which it traded."""
        counts = np.bincount(self.cell[np.isin(self.day, days)], minlength=self.n_cells)
        return (counts / max(len(days), 1)).clip(0, _HIGHEST_RATE)

    def last_days(self) -> Ints:
        """The last day on which each cell traded, or 0."""
        last = np.zeros(self.n_cells, np.int64)
        np.maximum.at(last, self.cell, self.day)
        return last


def find_idle(bars: Bars, timetable: Timetable, bar: int) -> Idle:
    """The spans of the usual day in which these bars, `bar` seconds wide, have stopped trading."""
    day, second = _on_the_usual_day(bars[bars["volume"] > 0], timetable)
    days = np.unique(day)
    if len(days) < _FEWEST_DAYS:
        return Idle()
    starts, ends = _cells(timetable.hours, bar)
    cell = (starts.searchsorted(second, "right") - 1).clip(0)
    trading = _Trading(day=day, cell=cell, n_cells=len(starts))
    runs = sorted(_never_trading(trading, days) + _no_longer_trading(trading, days))
    if not runs:
        return Idle()
    last_days = trading.last_days()
    last_traded = max(int(last_days[begin:end].max()) for begin, end in runs)
    return Idle(
        spans=tuple((int(starts[begin]), int(ends[end - 1])) for begin, end in runs),
        since=max(last_traded + 1, int(days[0])),
    )


def _on_the_usual_day(bars: Bars, timetable: Timetable) -> tuple[Ints, Ints]:
    """Each bar's day, and when it would begin on a day with the usual hours."""
    hours = timetable.hours
    day, opens, closes, slots = timetable.describe(bars["key"])
    into_bin = (bars["start"] - timetable.days.wall(day, opens)) // SECOND
    into_bin = into_bin.clip(0, closes - opens - 1)  # a print counts as in the bar beside it
    return day, np.minimum(hours.starts[slots] + into_bin, hours.ends[slots] - 1)


def _cells(hours: TradingHours, bar: int) -> tuple[Ints, Ints]:
    """When each cell starts and ends. An auction's bin is one cell, however long it is."""
    by_bin = [
        np.arange(opens, closes, bar)
        for opens, closes in zip(hours.starts, hours.ends, strict=True)
    ]
    for slot in np.flatnonzero(hours.is_auction(np.arange(hours.bins_per_day))):
        by_bin[slot] = by_bin[slot][:1]
    starts = np.concatenate(by_bin)
    next_starts = np.append(starts[1:], hours.ends[-1])
    bin_ends = hours.ends.repeat([len(cells) for cells in by_bin])
    return starts, np.minimum(next_starts, bin_ends)


def _never_trading(trading: _Trading, days: Ints) -> list[_Run]:
    """The runs without a trade in recent weeks, where that is too many for chance."""
    recent = days[-RECENT_DAYS:]
    rate = trading.rate_on(recent)
    runs = []
    for begin, end in runs_of(rate == 0):
        sides = (rate[max(begin - _NEIGHBOURS, 0) : begin], rate[end : end + _NEIGHBOURS])
        usual = min((side.mean() for side in sides if len(side)), default=0)
        chance_here = (1 - usual) ** (len(recent) * (end - begin))
        if usual >= _LIQUID and trading.n_cells * chance_here < _CHANCE:
            runs.append((begin, end))
    return runs


def _no_longer_trading(trading: _Trading, days: Ints) -> list[_Run]:
    """A time that used to trade every day needs fewer days to show that it has stopped."""
    traded_lately = trading.rate_on(days[-RECENT_DAYS:]) > 0
    quiet_days = len(days) - days.searchsorted(trading.last_days(), "right")
    runs = []
    for begin, end in runs_of(traded_lately & (quiet_days >= _FEWEST_DAYS)):
        before = days[: -quiet_days[begin:end].min()][-RECENT_DAYS:]
        if len(before) < _FEWEST_DAYS:
            continue
        last_week = trading.rate_on(days[-_FEWEST_DAYS:])
        others_go_on = last_week[traded_lately].mean() > _STILL_TRADING
        if others_go_on and trading.rate_on(before)[begin:end].mean() > _EVERY_DAY:
            runs.append((begin, end))
    return runs
