"""All that is known ahead about each bin: its day, its times, and what falls in it."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...arrays import Flags, Floats, Ints
from ...errors import InputError
from ..calendar.days import TradingDays
from ..calendar.doubts import Doubts
from ..calendar.hours import TradingHours
from ..clock import DAY, FRIDAY, SECOND, Clock, weekday
from .bins import PRICES, Bins, key_of, split_keys
from .drivers import Driver
from .idle import Idle

MAX_BINS = 5_000_000


@dataclass(frozen=True, eq=False)
class Timetable:
    days: TradingDays
    clock: Clock
    doubts: Doubts = field(default_factory=Doubts)
    idle: Idle = field(default_factory=Idle)
    events: tuple[Driver, ...] = ()
    regressors: tuple[Driver, ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        drivers = self.events, self.regressors
        return Timetable, (self.days, self.clock, self.doubts, self.idle, *drivers)

    @property
    def hours(self) -> TradingHours:
        return self.days.hours

    def on(self, days: TradingDays) -> Self:
        return self if days is self.days else replace(self, days=days)

    def day_of(self, wall: Ints) -> Ints:
        return self.days.place(wall)[0]

    def closing_time(self, day: int) -> int:
        """When the day's last bin ends, on the wall clock."""
        return int(self.days.wall(np.array([day]), self.days.bins_of(day).ends[-1:])[0])

    def moment(self, text: str, what: str) -> int:
        """The wall-clock time that `text` names. A date alone stands for its close."""
        try:
            stamp = pd.Timestamp(text).as_unit("ns")
        except (ValueError, AttributeError):
            stamp = None
        if stamp is None or not re.match(r"\s*\d{4}-\d\d-\d\d", text):
            raise InputError(f"{what} is like 2024-01-02 or 2024-01-02 11:30, not {text!r}.")
        if ":" not in text:
            return self.closing_time(stamp.value // DAY)
        return (
            int(self.clock.to_wall(np.array([stamp.value]), True)[0]) if stamp.tz else stamp.value
        )

    def locate(self, wall: Ints, before: int = 0, after: int = 0) -> tuple[Ints, Flags]:
        """The key of each time's bin, and whether it has one; if not, the key of a bin near it.

        A time at most `before` seconds before an open, or less than `after` seconds after a
        close, belongs to the nearest bin.
        """
        day, second = self.days.place(wall)
        starts, inside = np.empty_like(second), np.empty(len(second), bool)
        for day_bins, rows in self.days.by_bins(day):
            lows, highs = day_bins.catchment(before, after)
            found = lows.searchsorted(second[rows], "right") - 1
            inside[rows] = (found >= 0) & (second[rows] < highs[found])
            starts[rows] = day_bins.starts[found.clip(0)]
        return key_of(day, starts), inside

    def describe(self, keys: Ints) -> tuple[Ints, Ints, Ints, Ints]:
        """Each bin's day, the seconds at which it opens and closes, and its slot."""
        day, opens = split_keys(keys)
        closes, slots = np.empty_like(opens), np.empty_like(opens)
        for day_bins, rows in self.days.by_bins(day):
            found = (day_bins.starts.searchsorted(opens[rows], "right") - 1).clip(0)
            closes[rows], slots[rows] = day_bins.ends[found], day_bins.slots[found]
        return day, opens, closes, slots

    def edges(self, keys: Ints) -> tuple[Ints, Ints]:
        """The wall-clock start and end of each bin."""
        day, opens, closes, _ = self.describe(keys)
        start = self.days.wall(day, opens)
        return start, start + (closes - opens) * SECOND

    def active_seconds(self, day: Ints, slots: Ints, begin: Any, end: Any) -> Floats:
        """How long these bins trade between `begin` and `end` seconds after they open."""
        return self.idle.active_seconds(day, self.hours.starts[slots], begin, end)

    def grid(self, days: Ints) -> Bins:
        """Every bin of these days, with nothing observed."""
        kinds = list(self.days.by_bins(days))
        lengths, half_day = np.zeros(len(days), np.int64), np.zeros(len(days), bool)
        for day_bins, rows in kinds:
            lengths[rows], half_day[rows] = len(day_bins.starts), day_bins.half_day
        if (size := int(lengths.sum())) > MAX_BINS:
            raise InputError(
                f"{len(days):,} days make {size:,} bins, over the limit of {MAX_BINS:,}. "
                "Use a coarser freq or fewer days."
            )
        day, firsts = days.repeat(lengths), lengths.cumsum() - lengths
        opens, closes, slots = np.empty((3, size), np.int64)
        for day_bins, rows in kinds:
            at = firsts[rows, None] + np.arange(len(day_bins.starts))
            opens[at], closes[at], slots[at] = day_bins.starts, day_bins.ends, day_bins.slots
        count = np.arange(size) - firsts.repeat(lengths)
        month_end, expiry = self._landmarks(days)
        return Bins(
            start=self.clock.from_wall(self.days.wall(day, opens)).view("M8[ns]"),
            day=day.view("M8[D]"),
            opens=opens,
            closes=closes,
            position=slots,
            first=count == 0,
            last=count == (lengths - 1).repeat(lengths),
            idle=self.active_seconds(day, slots, 0, closes - opens) == 0,
            half_day=half_day.repeat(lengths),
            month_end=month_end.repeat(lengths),
            expiry=expiry.repeat(lengths),
            open_days=self.open_days(days).repeat(lengths),
            volume=np.full(size, np.nan),
            **{name: np.full(size, np.nan) for name in PRICES},
            return_sign=np.zeros(size),
            **self.drivers(key_of(day, opens)),
            timezone=self.clock.exchange if self.clock.aware else None,
        )

    def drivers(self, keys: Ints) -> dict[str, Any]:
        """The `events` and `regressors` of these bins."""
        day = split_keys(keys)[0]
        return {
            name: np.array([d.at(keys, day) for d in group]).reshape(len(group), len(keys)).T.copy()
            for name, group in (("events", self.events), ("regressors", self.regressors))
        }

    def day_grid(self, day: int, *, after: bool = False) -> Bins:
        """The grid of one day, or of the trading day after it, remembered for live updates."""
        if (grid := self._recent.get((day, after))) is None:
            if len(self._recent) > 16:
                self._recent.clear()
            grid = read_only(self.grid(self.days.following(day, 1) if after else np.array([day])))
            self._recent[day, after] = grid
        return grid

    @cached_property
    def _recent(self) -> dict[tuple[int, bool], Bins]:
        return {}

    def open_days(self, days: Ints) -> NDArray[np.int32]:
        """For each day, the days of its month that are scheduled. The 1st is the lowest bit."""
        months, which = np.unique(days.view("M8[D]").astype("M8[M]"), return_inverse=True)
        for month in months:
            if month not in self._months:
                span = np.arange(month, month + np.timedelta64(1, "M"), dtype="M8[D]").view(
                    np.int64
                )
                self._months[month] = int(self.days.scheduled(span) @ (1 << np.arange(len(span))))
        return np.array([self._months[month] for month in months], np.int32)[which]

    @cached_property
    def _months(self) -> dict[np.datetime64, int]:
        return {}

    def _landmarks(self, days: Ints) -> tuple[Flags, Flags]:
        """Month ends and third Fridays, by the calendar alone so that no later gap moves them."""
        if not len(days):
            return np.empty(0, bool), np.empty(0, bool)
        span = np.arange(days[0], days[-1] + 32)
        open_days = np.append(span[self.days.scheduled(span)], span[-1] + 1)
        next_day = open_days[open_days.searchsorted(days, "right")]
        month = days.view("M8[D]").astype("M8[M]")
        first = month.astype("M8[D]").view(np.int64)
        next_first = (month + np.timedelta64(1, "M")).astype("M8[D]").view(np.int64)
        third_friday = first + (FRIDAY - weekday(first)) % 7 + 14
        return next_day >= next_first, (days <= third_friday) & (third_friday < next_day)


def read_only(bins: Bins) -> Bins:
    for column in vars(bins).values():
        if isinstance(column, np.ndarray):
            column.setflags(write=False)
    return bins
