"""All that is known ahead: which days trade, when they close, and what falls in each bin.

A bin's key is `day * bins_per_day + position`, which orders bins and names them for good.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats, Ints
from ...errors import InputError
from ..calendar import calendars
from ..calendar.hours import TradingHours
from ..clock import DAY, DAY_SECONDS, SECOND, Clock, weekday
from .bins import Bins

MAX_BINS = 5_000_000
MAX_DAYS_AHEAD = 25_000
CLOSED = -(10**6)  # the close of a day without trading: before any open
_FRIDAY = 4


@dataclass(frozen=True, eq=False)
class Driver:
    """An event category or a regressor: values at sorted keys (days, if daily), else zero."""

    name: str
    kind: Literal["event", "daily", "intraday"]
    keys: Ints
    values: Floats

    def at(self, keys: Ints, days: Ints) -> Floats:
        wanted = days if self.kind == "daily" else keys
        if not len(self.keys):
            return np.zeros(len(wanted))
        found = self.keys.searchsorted(wanted).clip(max=len(self.keys) - 1)
        return np.where(self.keys[found] == wanted, self.values[found], 0.0)

    def renewed(self, newer: Self, after: int) -> Self:
        """With the values of `newer` wherever it reaches, beyond the key `after`."""
        taken = newer.keys > after
        if not taken.any():
            return self
        kept = (self.keys <= after) | (self.keys < newer.keys[0]) | (self.keys > newer.keys[-1])
        keys = np.append(self.keys[kept], newer.keys[taken])
        values, order = np.append(self.values[kept], newer.values[taken]), keys.argsort()
        return replace(self, keys=keys[order], values=values[order])

    def has_lapsed(self, key: int, day: int) -> bool:
        """Whether it had a value for most bins, unlike an indicator, and ends before this one."""
        if len(self.keys) < 5 or self.keys[-1] >= (day if self.kind == "daily" else key):
            return False
        return bool(np.count_nonzero(self.values) > np.ptp(self.keys) / 2)


@dataclass(frozen=True, eq=False)
class Timetable:
    """`exceptions` holds the close of each day on which the data departed from the calendar."""

    hours: TradingHours
    clock: Clock
    exceptions: Mapping[int, int] = field(default_factory=dict)
    events: tuple[Driver, ...] = ()
    regressors: tuple[Driver, ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return Timetable, (self.hours, self.clock, self.exceptions, self.events, self.regressors)

    def scheduled(self, days: Ints) -> Flags:
        """Whether the weekdays and the calendar have the market open."""
        trades = self.in_week(days)
        if self.hours.calendar and len(days):
            trades &= ~np.isin(days, calendars.holidays(self.hours.calendar, *_bounds(days)))
        return trades

    def in_week(self, days: Ints) -> Flags:
        return np.isin(np.arange(7), self.hours.weekdays)[weekday(days)]

    def closes(self, days: Ints) -> Ints:
        """When each day closes, or would close if it traded."""
        hours, early = self.hours, {}
        if hours.calendar and len(days):
            early = calendars.early_closes(hours.calendar, *_bounds(days), hours.timezone)
        early |= {day: close for day, close in self.exceptions.items() if close != CLOSED}
        closes = np.array([early.get(day, hours.close) for day in days.tolist()], np.int64)
        return closes.clip(hours.open + 1, hours.close)

    def trades(self, days: Ints) -> Flags:
        seen = zip(days.tolist(), self.scheduled(days).tolist(), strict=True)
        known = self.exceptions
        return np.array([known[d] != CLOSED if d in known else due for d, due in seen], bool)

    def following(self, day: int, count: int) -> Ints:
        """The next `count` trading days after `day`."""
        if count > MAX_DAYS_AHEAD:
            raise InputError(f"{count:,} days exceed the limit of {MAX_DAYS_AHEAD:,}.")
        found = np.empty(0, np.int64)
        while len(found) < count:
            days = day + 1 + np.arange(count + 14)
            found, day = np.append(found, days[self.trades(days)]), days[-1]
        return found[:count]

    def trading_only(self, days: Ints) -> Self:
        """This timetable with exactly `days` trading, from the first of them to the last."""
        span = np.arange(days[0], days[-1] + 1)
        seen = np.isin(span, days)
        changed = seen != self.trades(span)
        if not changed.any():
            return self
        closes = np.where(seen[changed], self.closes(span[changed]), CLOSED)
        changes = dict(zip(span[changed].tolist(), closes.tolist(), strict=True))
        return replace(self, exceptions={**self.exceptions, **changes})

    def day_of(self, wall: Ints) -> Ints:
        """The trading day to which each time belongs, its pre-market and after hours included."""
        hours, turn = self.hours, 0
        if hours.open < 0 or hours.close >= DAY_SECONDS:
            turn = (hours.open + hours.close - DAY_SECONDS) // 2
        return (wall - turn * SECOND) // DAY

    def moment(self, text: str, what: str) -> int:
        """The wall-clock time that `text` names. A date alone stands for its close."""
        try:
            stamp = pd.Timestamp(text).as_unit("ns")
        except (ValueError, AttributeError):
            stamp = None
        if stamp is None or not re.match(r"\s*\d{4}-\d\d-\d\d", text):
            raise InputError(f"{what} is like 2024-01-02 or 2024-01-02 11:30, not {text!r}.")
        if ":" in text:
            return (
                int(self.clock.to_wall(np.array([stamp.value]), True)[0])
                if stamp.tz
                else stamp.value
            )
        return stamp.value + int(self.closes(np.array([stamp.value // DAY]))[0]) * SECOND

    def locate(self, wall: Ints, grace: int = 0) -> tuple[Ints, Flags]:
        """The key of the last bin begun by each time, and whether the time is in that bin.

        A time less than `grace` seconds after a close counts as in the bin before the close.
        """
        hours, day = self.hours, self.day_of(wall)
        days, which = np.unique(day, return_inverse=True)
        close = self.closes(days)[which]
        second = (wall - day * DAY) // SECOND
        position = hours.starts.searchsorted(np.minimum(second, close - 1), "right") - 1
        inside = (position >= 0) & (second < np.minimum(hours.ends[position], close) + grace)
        return day * hours.bins_per_day + position, inside

    def edges(self, keys: Ints) -> tuple[Ints, Ints]:
        """The wall-clock start and end of each bin."""
        day, position = np.divmod(keys, self.hours.bins_per_day)
        days, which = np.unique(day, return_inverse=True)
        end = np.minimum(self.hours.ends[position], self.closes(days)[which])
        return day * DAY + self.hours.starts[position] * SECOND, day * DAY + end * SECOND

    def keys(self, bins: Bins) -> Ints:
        return bins.day.view(np.int64) * self.hours.bins_per_day + bins.position

    def grid(self, days: Ints) -> Bins:
        """Every bin of these days, with nothing observed."""
        hours = self.hours
        lengths = hours.starts.searchsorted(self.closes(days))
        if (size := int(lengths.sum())) > MAX_BINS:
            raise InputError(
                f"{len(days):,} days make {size:,} bins, over the limit of {MAX_BINS:,}. "
                "Use a coarser freq or fewer days."
            )
        day = days.repeat(lengths)
        position = np.arange(size) - (lengths.cumsum() - lengths).repeat(lengths)
        month_end, expiry = self._landmarks(days)
        start = self.clock.from_wall(day * DAY + hours.starts[position] * SECOND)
        return Bins(
            start=start.view("M8[ns]"),
            day=day.view("M8[D]"),
            position=position,
            first=position == 0,
            last=position == (lengths - 1).repeat(lengths),
            half_day=(lengths < hours.bins_per_day).repeat(lengths),
            month_end=month_end.repeat(lengths),
            expiry=expiry.repeat(lengths),
            volume=np.full(size, np.nan),
            price=np.full(size, np.nan),
            return_sign=np.zeros(size),
            **self.drivers(day, position),
            timezone=self.clock.exchange if self.clock.aware else None,
        )

    def drivers(self, day: Ints, position: Ints) -> dict[str, Any]:
        """The `events` and `regressors` of these bins."""
        keys = day * self.hours.bins_per_day + position
        return {
            name: np.array([d.at(keys, day) for d in group]).reshape(len(group), len(keys)).T.copy()
            for name, group in (("events", self.events), ("regressors", self.regressors))
        }

    def day_grid(self, day: int, *, after: bool = False) -> Bins:
        """The grid of one day, or of the trading day after it, remembered for live updates."""
        if (grid := self._recent.get((day, after))) is None:
            if len(self._recent) > 16:
                self._recent.clear()
            grid = read_only(self.grid(self.following(day, 1) if after else np.array([day])))
            self._recent[day, after] = grid
        return grid

    @cached_property
    def _recent(self) -> dict[tuple[int, bool], Bins]:
        return {}

    def _landmarks(self, days: Ints) -> tuple[Flags, Flags]:
        """Month ends and option expiries, by the calendar alone so that no later gap moves them."""
        if not len(days):
            return np.empty(0, bool), np.empty(0, bool)
        span = np.arange(days[0], days[-1] + 32)
        open_days = np.append(span[self.scheduled(span)], span[-1] + 1)
        next_day = open_days[open_days.searchsorted(days, "right")]
        month = days.view("M8[D]").astype("M8[M]")
        first = month.astype("M8[D]").view(np.int64)
        next_first = (month + np.timedelta64(1, "M")).astype("M8[D]").view(np.int64)
        third_friday = first + (_FRIDAY - weekday(first)) % 7 + 14
        return next_day >= next_first, (days <= third_friday) & (third_friday < next_day)


def read_only(bins: Bins) -> Bins:
    for column in vars(bins).values():
        if isinstance(column, np.ndarray):
            column.setflags(write=False)
    return bins


def _bounds(days: Ints) -> tuple[int, int]:
    return int(days.min()), int(days.max())
