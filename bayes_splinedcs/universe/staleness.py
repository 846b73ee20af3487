"""Which series have fallen behind their market. Its time is that of its latest bar."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..data import Bins, VolumeData
from ..errors import InputError


class Progress(NamedTuple):
    """How far one series has come. Times are on the clock of `Bins.start`."""

    zone: str | None  # of that clock, if it is known
    aware: bool  # whether its times are UTC
    reached: np.datetime64
    next_bin_ends: np.datetime64
    day_ends: np.datetime64  # the day that it would plan

    @classmethod
    def of(cls, data: VolumeData) -> Self:
        last, future = data.since(-1), data.future(1)
        zone = last.timezone or (None if data.on_foreign_clock else data.hours.timezone)
        ends = ends_of(future)
        return cls(zone, bool(last.timezone), ends_of(last)[0], ends[0], ends[-1])

    @property
    def clock(self) -> str | None:
        return "UTC" if self.aware else self.zone

    def shown(self, time: np.datetime64) -> str:
        stamp = pd.Timestamp(time)
        return f"{stamp.tz_localize('UTC').tz_convert(self.zone) if self.aware else stamp:%F %R}"

    def behind(self, now: np.datetime64) -> str:
        return f"Its data stop at {self.shown(self.reached)}, and it is now {self.shown(now)}."


def ends_of(bins: Bins) -> np.ndarray:
    return bins.start + (bins.closes - bins.opens).astype("m8[s]")


def present[Key](progress: Mapping[Key, Progress], now: Any = None) -> dict[Key, np.datetime64]:
    """For each series, the latest time that any on its clock has reached, or `now` if later."""
    latest: dict[str | None, np.datetime64] = {}
    for each in progress.values():
        latest[each.clock] = max(latest.get(each.clock, each.reached), each.reached)
    if now is None:
        return {key: latest[each.clock] for key, each in progress.items()}
    stated = moment(now)
    return {key: max(latest[p.clock], _on_clock(stated, p)) for key, p in progress.items()}


def moment(now: Any) -> pd.Timestamp:
    try:
        stamp = pd.Timestamp.now("UTC") if now == "now" else pd.Timestamp(now)
    except (ValueError, TypeError):
        stamp = None
    if stamp is None or pd.isna(stamp):
        raise InputError(f'now is "now" or a time such as 2024-01-02 11:30, not {now!r}.')
    return stamp


def misses_a_day(data: VolumeData, now: np.datetime64) -> bool:
    """Whether a whole day has passed with no bar. A thin symbol may lack the last few bins."""
    return bool(ends_of(data.future(2 if len(data.today()) else 1))[-1] <= now)


def last_close(data: VolumeData, now: np.datetime64) -> str:
    """The end of the last bin that is over by `now`, as `complete_until` takes it."""
    future = data.future(3)
    wall = data._timetable.edges(future.keys[ends_of(future) <= now][-1:])[1]
    return str(pd.Timestamp(int(wall[0])))


def _on_clock(stamp: pd.Timestamp, progress: Progress) -> np.datetime64:
    if stamp.tz is None and progress.aware:
        stamp = stamp.tz_localize(progress.zone, ambiguous=True, nonexistent="shift_forward")
    if stamp.tz is not None:
        if progress.clock is None:
            raise InputError("The data have no time zone, so give now as a time on their clock.")
        stamp = stamp.tz_convert(progress.clock).tz_localize(None)
    return stamp.to_datetime64()
