"""When in the day rows occur and volume trades. Every guess at a market is made from this."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ....arrays import Flags, Floats, Ints
from ...calendar.days import RECENT_DAYS
from ...clock import (
    DAY,
    DAY_SECONDS,
    HALF_HOUR_SECONDS,
    MINUTE_SECONDS,
    SECOND,
    Sessions,
    convert,
)

SHORTEST_BREAK = 15 * MINUTE_SECONDS  # a shorter pause does not end a stretch of trading

_DAYS_TO_SHOW_A_HABIT = 5  # with fewer, no time of day can be called odd
_ODD_DAYS = 0.1  # of all days: a time of day with rows on no more than these is not usual
_DENSE = 0.8  # of the rows follow the one before at once, in a file that has every bar
_MANY_ROWS = 2000  # sparse rows that are enough to show the hours to a few minutes
_FINE_RESOLUTION = 5 * MINUTE_SECONDS
_TIME_TO_PRINT = 15 * MINUTE_SECONDS  # after a close, within which most auctions print
_FALL_AT_A_CLOSE = 4  # the factor by which volume falls, even if an after-market follows


class _ByTimeOfDay(NamedTuple):
    """A quantity summed along the clock, so that its total in any stretch is one subtraction."""

    seconds: Ints
    running: Floats

    def between(self, begin: int, end: int) -> float:
        """The total over a stretch of the clock, which may wrap past midnight."""
        laps, rest = np.divmod([begin, end], DAY_SECONDS)
        low, high = laps * self.running[-1] + self.running[self.seconds.searchsorted(rest)]
        return float(high - low)


class _Totals(NamedTuple):
    rows: _ByTimeOfDay
    recent_rows: _ByTimeOfDay
    volume: _ByTimeOfDay


@dataclass(frozen=True)
class Activity:
    """Rows on one wall clock, of bars `bar` seconds wide, or of trades summed over that long."""

    wall: Ints
    volume: Floats  # 0 where missing
    bar: int
    trades: bool

    @cached_property
    def second(self) -> Ints:
        """Each row's time of day."""
        return self.wall % DAY // SECOND

    @cached_property
    def recent(self) -> Flags:
        """Which rows lie in the last few weeks."""
        days = np.unique(self.wall // DAY)
        return self.wall >= days[-RECENT_DAYS:][0] * DAY

    @cached_property
    def n_days(self) -> int:
        return len(np.unique(self.wall // DAY))

    @property
    def last_day(self) -> int:
        return int(self.wall[-1] // DAY)

    @property
    def traded_times(self) -> Ints:
        """The wall-clock times of the rows that have volume."""
        return self.wall[self.volume > 0]

    @cached_property
    def is_dense(self) -> bool:
        """Whether these are bars of which few are left out."""
        if self.trades:
            return False
        return bool((np.diff(self.wall) == self.bar * SECOND).mean() > _DENSE)

    @property
    def resolution(self) -> int:
        """The shortest stretch, in whole bars, in which a lack of rows means something."""
        if self.is_dense:
            return self.bar
        seconds = _FINE_RESOLUTION if len(self.wall) > _MANY_ROWS else HALF_HOUR_SECONDS
        return rounded_up(seconds, self.bar)

    def at_bar_starts(self, label: str) -> Self:
        """These rows, each moved to the start of its bar."""
        if label == "start":
            return self
        return replace(self, wall=self.wall - self.bar * SECOND)

    def converted(self, source: str | None, target: str | None) -> Self:
        """These rows on the clock of another zone."""
        wall = convert(self.wall, source, target)
        return self if wall is self.wall else replace(self, wall=wall)

    def only(self, chosen: Flags) -> Self:
        return replace(self, wall=self.wall[chosen], volume=self.volume[chosen])

    def at_usual_times(self) -> Self:
        """These rows, without the times of day that have rows on a few odd days only."""
        block = self.second // max(self.bar, SHORTEST_BREAK)
        once_a_day = np.unique(self.wall // DAY * DAY_SECONDS + block) % DAY_SECONDS
        n_days = np.bincount(once_a_day)
        if n_days.max() < _DAYS_TO_SHOW_A_HABIT:
            return self
        return self.only(n_days[block] > max(1, _ODD_DAYS * n_days.max()))

    def count(self, begin: int, end: int) -> float:
        """The number of rows between two times of day, over all days."""
        return self._totals.rows.between(begin, end)

    def recent_count(self, begin: int, end: int) -> float:
        """The number of rows between two times of day, in the last few weeks."""
        return self._totals.recent_rows.between(begin, end)

    def count_within(self, sessions: Sessions) -> float:
        return sum(self.count(opens, closes) for opens, closes in sessions)

    def traded(self, begin: int, end: int) -> float:
        """The volume between two times of day, over all days."""
        return self._totals.volume.between(begin, end)

    def is_quiet_after(self, close: int) -> bool:
        """Whether trading dies away after `close`, once an auction has had time to print."""
        span = max(HALF_HOUR_SECONDS, self.bar)
        printed = close + max(_TIME_TO_PRINT, self.bar)
        before = self.traded(close - span, close)
        after = self.traded(printed, printed + span)
        return _FALL_AT_A_CLOSE * after <= before

    @cached_property
    def _totals(self) -> _Totals:
        seconds, which = np.unique(self.second, return_inverse=True)

        def summed(weights: Flags | Floats | None) -> _ByTimeOfDay:
            return _ByTimeOfDay(seconds, np.append(0.0, np.bincount(which, weights).cumsum()))

        return _Totals(
            rows=summed(None), recent_rows=summed(self.recent), volume=summed(self.volume)
        )


def rounded_up(seconds: int, unit: int) -> int:
    """The least multiple of `unit` that is not below `seconds`."""
    return -(-seconds // unit) * unit
