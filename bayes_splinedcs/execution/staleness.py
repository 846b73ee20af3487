"""Which series have fallen behind their market, or run ahead. Its time is its latest bar's."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from ..data import Bins, VolumeData
from ..data.grid.until_now import GRACE, moment
from ..errors import DataWarning, InputError
from .plan import Tradable

_LEAP = np.timedelta64(30, "m")  # past a bin that is due, in which no other symbol has traded


class Movable(Tradable, Protocol):
    """A fit that can be brought to the time on a clock."""

    def update(self, *, complete_until: str) -> Self: ...
    def as_of(self, now: pd.Timestamp) -> Self: ...


class Progress(NamedTuple):
    """How far one series has come. Times are on the clock of `Bins.start`."""

    zone: str | None  # of that clock, if it is known
    aware: bool  # whether its times are UTC
    reached: np.datetime64
    next_bin_ends: np.datetime64
    day_ends: np.datetime64  # the day that it would plan
    traded: np.ndarray  # the starts of the bins with trades on its last day
    traded_before: np.ndarray  # and that of the last such bin of the day before, if it had one

    @classmethod
    def of(cls, data: VolumeData) -> Self:
        last, future = data.since(-1), data.future(1)
        zone = last.timezone or (None if data.on_foreign_clock else data.hours.timezone)
        ends, n, history = ends_of(future), data.bins_per_day, data.state.history
        days = [piece.bins for piece in (history.today, *history.past[-1:])]
        today, *before = (bins.start[-n:][bins.volume[-n:] > 0] for bins in days)
        times = ends_of(last)[0], ends[0], ends[-1], today, before[0][-1:] if before else today[:0]
        return cls(zone, bool(last.timezone), *times)

    @property
    def clock(self) -> str | None:
        return "UTC" if self.aware else self.zone

    def shown(self, time: np.datetime64) -> str:
        stamp = pd.Timestamp(time)
        return f"{stamp.tz_localize('UTC').tz_convert(self.zone) if self.aware else stamp:%F %R}"

    def behind(self, now: np.datetime64) -> str:
        return f"Its data stop at {self.shown(self.reached)}, and it is now {self.shown(now)}."

    def gap(self, now: np.datetime64) -> str:
        return f"{self.behind(now)} It is planned without the bars between."

    def ahead(self, now: np.datetime64) -> str | None:
        """What is wrong, if it has a bar that cannot have begun by `now`."""
        if self.reached <= now or not (self.traded >= now).any():
            return None
        return (
            f"It has a bar at {self.shown(self.traded[-1])}, and the market is at "
            f"{self.shown(now)}. Take that bar back, or set now to the time that it is."
        )

    def leaps_past(self, other: "Progress") -> bool:
        """Whether its bars resume well after those that `other` is waiting for."""
        later = self.traded[self.traded >= other.reached]
        unbroken = (self.traded_before >= other.reached).any()
        return not unbroken and len(later) > 0 and later[0] >= other.next_bin_ends + _LEAP


def ends_of(bins: Bins) -> np.ndarray:
    return bins.start + (bins.closes - bins.opens).astype("m8[s]")


def present[Key](progress: Mapping[Key, Progress], now: Any = None) -> dict[Key, np.datetime64]:
    """For each series, the latest time that any on its clock has reached, or `now` if later.

    A wrong timestamp must not move every order, so a series that is `ahead` does not count.
    """
    if now is None:
        by_clock = defaultdict(list)
        for each in progress.values():
            by_clock[each.clock].append(each)
        latest = {clock: _latest(series) for clock, series in by_clock.items()}
        return {key: latest[each.clock] for key, each in progress.items()}
    stated = moment(now)
    times = {key: _on_clock(stated, each) for key, each in progress.items()}
    latest = {}
    for key, each in progress.items():
        if not each.ahead(times[key]):
            latest[each.clock] = max(latest.get(each.clock, each.reached), each.reached)
    return {key: max(latest.get(progress[key].clock, time), time) for key, time in times.items()}


def _latest(series: list[Progress]) -> np.datetime64:
    """From where half of them are, on through all that do not leap past the rest."""
    front, *beyond = sorted(series, key=lambda each: each.reached)[len(series) // 2 :]
    for each in beyond:
        if each.reached > front.reached and not each.leaps_past(front):
            front = each
    return front.reached


def rewound[F: Movable](fit: F, now: pd.Timestamp) -> F:
    """`fit` as it stood at `now`, if all that it has beyond is a forming bar or empty rows."""
    time = _on_clock(now, progress := Progress.of(fit.data))
    if progress.reached <= time + np.timedelta64(GRACE, "ns") or progress.ahead(time):
        return fit
    return fit.as_of(now)


def caught_up[F: Movable](
    fit: F, progress: Progress, now: np.datetime64
) -> tuple[F, tuple[str, ...]]:
    """`fit` at the market's time, so that no shares are planned for a bin that is over."""
    if fault := progress.ahead(now):
        raise InputError(fault)
    if now < progress.next_bin_ends:
        return fit, ()
    if misses_a_day(fit.data, now):
        raise InputError(f"The series is stale. {progress.behind(now)}")
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        fit = fit.update(complete_until=last_close(fit.data, now))
    return fit, (progress.gap(now),)


def has_begun(data: VolumeData, bins: Bins, now: pd.Timestamp) -> bool:
    return bool(bins.start[0] < _on_clock(now, Progress.of(data)))


def misses_a_day(data: VolumeData, now: np.datetime64) -> bool:
    """Whether a whole day has passed with no bar. A thin symbol may lack the last few bins."""
    return bool(ends_of(data.future(2 if len(data.today()) else 1))[-1] <= now)


def last_close(data: VolumeData, now: np.datetime64) -> str:
    """The end of the last bin that is over by `now`, as `complete_until` takes it."""
    future = data.future(3)
    wall = data.state.timetable.edges(future.keys[ends_of(future) <= now][-1:])[1]
    return str(pd.Timestamp(int(wall[0])))


def _on_clock(stamp: pd.Timestamp, progress: Progress) -> np.datetime64:
    if stamp.tz is None and progress.aware:
        stamp = stamp.tz_localize(progress.zone, ambiguous=True, nonexistent="shift_forward")
    if stamp.tz is not None:
        if progress.clock is None:
            raise InputError("The data have no time zone, so give now as a time on their clock.")
        stamp = stamp.tz_convert(progress.clock).tz_localize(None)
    return stamp.to_datetime64()
