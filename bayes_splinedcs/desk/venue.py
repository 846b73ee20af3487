"""The hours and the clock that some symbols share, and where a bar's timestamp falls on them.

A desk's time is an instant: nanoseconds in UTC, or on the data's own clock if that has no zone.
"""

import re
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data import VolumeData
from ..data.audit import Audit
from ..data.clock import SECOND, Clock, convert, duration_text
from ..data.files.rows import ROW
from ..data.grid.cleaning import to_bars
from ..data.grid.state import Feed
from ..errors import InputError
from ..execution.staleness import ends_of

_REMEMBERED = 4096  # timestamps, since every symbol's bar has the same one
_YEARS = range(1971, 2200)


class Place(NamedTuple):
    """Of one bar. Times are instants."""

    start: int
    end: int
    day: int
    position: int | None  # among the day's bins, if the bar is exactly one of them
    opens: int  # these two are its day's
    closes: int


class Venue:
    def __init__(self, data: VolumeData, width: int | None) -> None:
        """`width` is that of the live bars in seconds, and by default that of the fitted ones."""
        self.timetable, self.feed = data.state.timetable, _live_feed(data, width)
        self.clock, self._format = self.timetable.clock, data.provenance.layout.time_format
        if self.timetable.hours.step % self.feed.bar:
            bar, step = duration_text(self.feed.bar), duration_text(self.timetable.hours.step)
            raise InputError(f"Bars of {bar} cannot fill bins of {step}.")
        self.instant = lru_cache(_REMEMBERED)(self._instant)
        self.place = lru_cache(_REMEMBERED)(self._place)
        self.span = lru_cache(_REMEMBERED)(self._span)

    @staticmethod
    def key(data: VolumeData, width: int | None) -> tuple[Any, ...]:
        """Symbols with the same key can share a venue."""
        timetable = data.state.timetable
        days, feed = timetable.days, _live_feed(data, width)
        stated = tuple(sorted(days.stated.items()))
        return (
            days.hours,
            stated,
            days.close_moves,
            timetable.clock,
            feed,
            data.provenance.layout.time_format,
        )

    def require_zone(self) -> None:
        if self.clock.exchange is None:
            raise InputError(
                "The fit's timestamps have no time zone, so the wall clock cannot place them. "
                "Read its data with timezone or calendar, or use the feed's clock."
            )

    def shown(self, instant: int) -> pd.Timestamp:
        """As the fit's own timestamps are written."""
        return _shown(self.clock, instant)

    def wall(self, instant: int) -> int:
        return int(convert(np.array([instant]), "UTC", self.clock.exchange)[0])

    def from_wall(self, wall: int) -> int:
        return _from_wall(self.clock.exchange, wall)

    def on_bins(self, instant: int) -> np.datetime64:
        """On the clock of `Bins.start`."""
        return self.shown(instant).to_datetime64()

    def from_bins(self, time: np.datetime64) -> int:
        clock = self.clock
        zone = "UTC" if clock.aware else clock.source or clock.exchange
        return _from_wall(zone, int(time.astype("M8[ns]").view(np.int64)))

    def next_open(self, instant: int) -> int:
        """`instant` itself, if a trading day is under way."""
        days = self.timetable.days
        today = int(self.timetable.day_of(np.array([self.wall(instant)]))[0])
        spans = map(self.span, days.following(today - 1, 2).tolist())
        return next(max(opens, instant) for opens, closes in spans if instant < closes)

    def next_trade(self, instant: int) -> int:
        """The same, but past any break for lunch as well."""
        instant = self.next_open(instant)
        grid = self.timetable.day_grid(
            int(self.timetable.day_of(np.array([self.wall(instant)]))[0])
        )
        later = grid.start[(ends_of(grid) > self.on_bins(instant)) & ~grid.idle]
        return max(self.from_bins(later[0]), instant) if len(later) else instant

    def _span(self, day: int) -> tuple[int, int]:
        days = self.timetable.days
        opens = int(days.wall(np.array([day]), days.bins_of(day).starts[:1])[0])
        return self.from_wall(opens), self.from_wall(self.timetable.closing_time(day))

    def _instant(self, time: str | datetime) -> int:
        stamp, clock = self._stamp(time), self.clock
        if stamp.tz is None:
            return _from_wall(clock.source or clock.exchange, stamp.value)
        if clock.exchange is None:
            raise InputError("The fit's timestamps have no time zone, so these may have none.")
        return stamp.value

    def _stamp(self, time: str | datetime) -> pd.Timestamp:
        """Only ISO 8601 and the fit's own format, since a guess could swap a day and a month."""
        formats = [self._format] if self._format else []
        if isinstance(time, datetime) or re.match(r"\d{4}-?\d\d-?\d\d[T ]\d", time):
            formats.append("ISO8601")
        for pattern in formats:
            stamp = pd.to_datetime(time, format=pattern, errors="coerce")
            if not pd.isna(stamp) and stamp.year in _YEARS:
                return stamp.as_unit("ns")
        raise InputError(f"A timestamp is like 2024-01-02 11:30, not {str(time)!r}.")

    def _place(self, stamp: int) -> Place | str:
        """Or why no bar can have this timestamp."""
        timetable, feed, audit = self.timetable, self.feed, Audit()
        row = np.ones(1, ROW)
        row["time"] = stamp
        bars = to_bars(row, self.clock.exchange is not None, timetable, feed, audit)[0]
        if not len(bars):
            return f"{self.shown(stamp)} is {next(iter(audit.dropped), 'outside trading hours')}."
        key, start, end = bars[0].tolist()[:3]
        begins, ends = (int(edge[0]) for edge in timetable.edges(bars["key"]))
        phase = timetable.hours.phase
        origins = {begins} if phase is None else {begins, phase * SECOND}
        if begins < start < ends and all((start - o) % (feed.bar * SECOND) for o in origins):
            return (
                f"No bar of {duration_text(feed.bar)} has the timestamp {self.shown(stamp)}. If "
                "the live bars are finer than the fitted ones, start the desk with bar."
            )
        day = int(timetable.describe(bars["key"])[0][0])
        whole = (start, end) == (begins, ends) and ends - begins == feed.bar * SECOND
        position = int(timetable.day_grid(day).keys.searchsorted(key)) if whole else None
        return Place(self.from_wall(start), self.from_wall(end), day, position, *self.span(day))


def _live_feed(data: VolumeData, width: int | None) -> Feed:
    """Only what decides where a bar falls."""
    feed = data.state.feed
    label = "start" if feed.kind == "trades" else feed.label
    placing = Feed(width or data.bar_seconds, "bars", label, feed.auction, opening=feed.opening)
    return replace(placing, firm_calendar=feed.firm_calendar, night_dates=feed.night_dates)


@lru_cache(_REMEMBERED)
def _shown(clock: Clock, instant: int) -> pd.Timestamp:
    if clock.exchange is None:
        return pd.Timestamp(instant)
    zone = clock.exchange if clock.aware else clock.source or clock.exchange
    stamp = pd.Timestamp(instant, tz="UTC").tz_convert(zone)
    return stamp if clock.aware else stamp.tz_localize(None)


@lru_cache(_REMEMBERED)
def _from_wall(zone: str | None, wall: int) -> int:
    return int(convert(np.array([wall]), zone, "UTC")[0])
