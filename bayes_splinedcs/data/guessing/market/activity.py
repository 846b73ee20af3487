"""When in the day rows occur and volume trades, and the sessions that this implies."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from ....arrays import Flags, Floats, Ints, runs_of
from ...calendar.days import RECENT_DAYS
from ...calendar.hours import dated
from ...clock import DAY, DAY_SECONDS, SECOND, Sessions, convert, weekday

_SHORTEST_BREAK = 900
_HALF_HOUR = 1800


@dataclass(frozen=True)
class Activity:
    """Rows on one wall clock, of bars `bar` seconds wide, or of trades summed over that long."""

    wall: Ints
    volume: Floats  # 0 where missing
    bar: int
    trades: bool

    @cached_property
    def second(self) -> Ints:
        return self.wall % DAY // SECOND

    @cached_property
    def recent(self) -> Flags:
        days = np.unique(self.wall // DAY)
        return self.wall >= days[-RECENT_DAYS:][0] * DAY

    @cached_property
    def n_days(self) -> int:
        return len(np.unique(self.wall // DAY))

    def shifted(self, label: str) -> Self:
        """With every row at the start of its bar."""
        return self if label == "start" else replace(self, wall=self.wall - self.bar * SECOND)

    def converted(self, source: str | None, target: str | None) -> Self:
        wall = convert(self.wall, source, target)
        return self if wall is self.wall else replace(self, wall=wall)

    def only(self, rows: Flags) -> Self:
        return replace(self, wall=self.wall[rows], volume=self.volume[rows])

    def usual(self) -> Self:
        """Without the times of day that have rows on a few odd days only."""
        block = self.second // max(self.bar, _SHORTEST_BREAK)
        seen = np.unique(self.wall // DAY * DAY_SECONDS + block) % DAY_SECONDS
        days = np.bincount(seen)
        return self.only(days[block] > max(1, 0.1 * days.max())) if days.max() >= 5 else self

    def rows(self, begin: int, end: int) -> float:
        return _between(self._totals[0], begin, end)

    def recent_rows(self, begin: int, end: int) -> float:
        return _between(self._totals[1], begin, end)

    def traded(self, begin: int, end: int) -> float:
        return _between(self._totals[2], begin, end)

    def label_for(self, sessions: Sessions) -> str:
        """Whether bars in these sessions are stamped at their start or their end."""
        opens, closes, bar = sessions[0][0], sessions[-1][1], self.bar
        if self.trades:
            return "start"
        if closes - opens == DAY_SECONDS:
            first, last = (self.second[[0, -1]] - opens) % DAY_SECONDS
            return "end" if (first, last) == (bar, 0) else "start"

        def around(time: int, measure: Callable[[int, int], float]) -> list[float]:
            """In the bar that holds `time`, if stamped at its start, and in its neighbours."""
            return [measure(t - bar + 1, t + 1) for t in (time - bar, time, time + bar)]

        # A print can stand at the day's open under either label, but none stands after a break.
        _, first, second = around(sessions[-1][0], self.rows)
        at_close = self.rows(closes, closes + bar) > 0.1 * self.rows(closes - bar, closes)
        if first <= 0.1 * second:
            return "end" if at_close and second else "start"
        before, first, second = around(opens, self.traded)
        if around(opens, self.rows)[0] <= 0.1 * around(opens, self.rows)[1]:
            # Either the first row is a small opening print, or that at the close is an ordinary
            # bar which the closing print follows.
            edges = closes - bar, closes, closes + 1, closes + _HALF_HOUR + bar
            last, at, later = (self.traded(*span) for span in pairwise(edges))
            ends = 0 < first < 0.5 * second or (last / 2 < at < 2 * last and later > 2 * at)
            return "end" if len(sessions) == 1 and at_close and ends else "start"
        # With a pre-market, the open shows only as a leap in volume.
        return "end" if second > 2 * first and second * before > first * first else "start"

    def quiet_after(self, close: int) -> bool:
        """Whether trading dies away after `close`, once an auction has had time to print."""
        span = max(_HALF_HOUR, self.bar)
        after = close + max(900, self.bar)
        return 4 * self.traded(after, after + span) <= self.traded(close - span, close)

    def centres_on(self, sessions: Sessions) -> bool:
        """Whether these are the regular hours of data that include extended ones."""
        opens, closes = sessions[0][0], sessions[-1][1]
        span, total = max(900, self.bar), self.traded(0, DAY_SECONDS)
        inside = sum(self.traded(begin, end + span) for begin, end in sessions)
        pre_market, opening = self.traded(opens - 4 * span, opens), self.traded(opens, opens + span)
        closing = self.traded(closes - span, closes)
        return (
            closes - opens < DAY_SECONDS / 2
            and inside > (0.7 if pre_market else 0.95) * total
            and 4 * self.traded(opens - span, opens) < opening
            and min(opening, closing) / span > 0.25 * inside / (closes - opens)
            and all(self.quiet_after(end) for _, end in sessions)
            and self.covers(sessions)
        )

    def covers(self, sessions: Sessions) -> bool:
        """Whether rows occur all through these sessions."""
        slot, block = self._slot, max(_HALF_HOUR, self.bar)
        length = sum(closes - opens for opens, closes in sessions)
        windows = [(t, t + block) for o, c in sessions for t in range(o, c - block + 1, block)]
        windows += [w for o, c in sessions for w in ((o, o + slot), (c - slot, c))]
        rates = [
            (count, sum(count(*session) for session in sessions) / length)
            for count in (self.rows, self.recent_rows)
        ]
        return all(
            any(count(begin, end) > 0.15 * rate * (end - begin) for count, rate in rates)
            for begin, end in windows
        )

    def sessions(self) -> Sessions:
        """The stretches of the day in which rows are common, now or over the whole sample."""
        slot = self._slot
        phase = 0 if self.trades else int(np.bincount(self.second % self.bar).argmax())
        n = -(-DAY_SECONDS // slot)
        at = (self.second - phase) % DAY_SECONDS // slot
        counts = np.bincount(at, minlength=n)
        usual = np.percentile(counts[counts > 0], 75)
        busy = counts >= usual / 4
        lately = np.bincount(at[self.recent], minlength=n)
        busy |= (lately >= lately.max() / 2) & (lately >= 5)
        # Some files fill the night with zeros. A few hours with no volume ever are closed.
        for begin, end in _runs(np.bincount(at, self.volume, n) == 0):
            if (end - begin) * slot >= 2 * _HALF_HOUR and self.volume.any():
                busy[np.arange(begin, end) % n] = False
        for begin, end in _runs(~busy):
            # Among sparse rows, a quiet stretch may be chance, or just a slow time of day.
            expected, found = (end - begin) * usual, counts[np.arange(begin, end) % n].sum()
            slow = not self._dense and (expected < 12 or found > expected / 10)
            if (end - begin) * slot < _SHORTEST_BREAK or slow:
                busy[np.arange(begin, end) % n] = True
        if busy.all():
            return ((phase, phase + DAY_SECONDS),)
        runs = [r for r in _runs(busy) if counts[np.arange(*r) % n].sum() >= 0.02 * counts.sum()]
        runs = runs or _runs(busy)
        # The day begins after the longest closure.
        gaps = [(begin - runs[i - 1][1]) % n for i, (begin, _) in enumerate(runs)]
        first = int(np.argmax(gaps))
        runs = runs[first:] + [(begin + n, end + n) for begin, end in runs[:first]]
        return dated((phase + begin * slot, phase + end * slot) for begin, end in runs)

    def weekdays(self, days: Ints) -> tuple[int, ...]:
        """Days of the week that trade, given each row's trading day."""
        traded = self.volume > 0 if self.volume.any() else np.ones(len(days), bool)
        rows = np.bincount(weekday(days[traded]), minlength=7)
        span = np.bincount(weekday(np.arange(days.min(), days.max() + 1)), minlength=7)
        rate = rows / span.clip(1)
        common = rate >= 0.15 * rate.max()
        # A short sample cannot show that a working day is closed.
        common[:5] |= span[:5] < (2 if common[5:].any() else 4)
        common[5:] |= (span[5:] == 0) & common[5:].any()
        return tuple(np.flatnonzero(common).tolist())

    @cached_property
    def _dense(self) -> bool:
        return not self.trades and bool((np.diff(self.wall) == self.bar * SECOND).mean() > 0.8)

    @property
    def _slot(self) -> int:
        if self._dense:
            return self.bar
        return self.bar * -(-(300 if len(self.wall) > 2000 else _HALF_HOUR) // self.bar)

    @cached_property
    def _totals(self) -> list[tuple[Ints, Floats]]:
        seconds, which = np.unique(self.second, return_inverse=True)
        return [
            (seconds, np.append(0.0, np.bincount(which, weights).cumsum()))
            for weights in (None, self.recent, self.volume)
        ]


def roundness(second: int) -> int:
    return sum(second % unit == 0 for unit in (60, 300, 900, 1800, 3600))


def _between(totals: tuple[Ints, Floats], begin: int, end: int) -> float:
    """The total over a stretch of the clock, which may wrap past midnight."""
    seconds, running = totals
    laps, rest = np.divmod([begin, end], DAY_SECONDS)
    low, high = laps * running[-1] + running[seconds.searchsorted(rest)]
    return float(high - low)


def _runs(flags: Flags) -> list[tuple[int, int]]:
    """Runs of True around a circle; one that wraps ends beyond the length."""
    edges = runs_of(flags).tolist()
    if len(edges) > 1 and flags[0] and flags[-1]:
        edges[-1][1] += edges.pop(0)[1]
    return [(begin, end) for begin, end in edges]
