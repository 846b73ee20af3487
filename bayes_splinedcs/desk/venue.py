"""`Venue`: the trading hours and the clock that some symbols share, and where a bar falls in them.

It converts between four ways of writing a time:

- an *instant* is the desk's own: nanoseconds in UTC, or on the data's clock if that has no zone;
- a *wall* time is nanoseconds on the exchange's clock, which the timetable uses;
- a time *on the bins* is a NumPy datetime that can be compared with `Bins.start`;
- a *shown* time is a pandas timestamp, written as in the user's own data.
"""

import re
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data import VolumeData
from ..data.audit import Audit
from ..data.clock import SECOND, convert, duration_text
from ..data.files.rows import ROW
from ..data.grid.cleaning import to_bars
from ..data.grid.state import Feed
from ..errors import InputError
from ..execution.staleness import ends_of

_CACHED_TIMES = 4096  # caching pays, since every symbol's bar has the same timestamp
_YEARS = range(1971, 2200)  # a year outside these is a mistake, and may not fit in an instant
_ISO_DATE_AND_TIME = re.compile(r"\d{4}-?\d\d-?\d\d[T ]\d")


class Place(NamedTuple):
    """Where one bar falls in the trading hours. Times are instants."""

    start: int
    end: int
    day: int  # in days since 1970
    position: int | None  # among the day's bins, if the bar is exactly one of them
    opens: int  # when its day opens
    closes: int  # when its day closes


class DaySpan(NamedTuple):
    """The instants at which a trading day opens and closes, with the auctions outside its bins."""

    opens: int
    closes: int


class Venue:
    """The hours and the clock of `data`, for live bars that are `width` seconds wide.

    With no `width`, they are as wide as the fitted ones.
    """

    def __init__(self, data: VolumeData, width: int | None) -> None:
        self.timetable = data.state.timetable
        self.clock = self.timetable.clock
        self.feed = _live_feed(data, width)
        self.auctions = data.auctions
        self._time_format = data.provenance.layout.time_format
        bin_seconds = self.timetable.hours.step
        if bin_seconds % self.feed.bar:
            raise InputError(
                f"Bars of {duration_text(self.feed.bar)} cannot fill bins of "
                f"{duration_text(bin_seconds)}."
            )
        self.instant = lru_cache(_CACHED_TIMES)(self._instant)
        self.shown = lru_cache(_CACHED_TIMES)(self._shown)
        self.place = lru_cache(_CACHED_TIMES)(self._place)
        self.day_of = lru_cache(_CACHED_TIMES)(self._day_of)
        self.day_ending_after = lru_cache(_CACHED_TIMES)(self._day_ending_after)
        self.span = lru_cache(_CACHED_TIMES)(self._span)
        self.trading_seconds = lru_cache(_CACHED_TIMES)(self._trading_seconds)
        self._closing_call = lru_cache(_CACHED_TIMES)(self._find_closing_call)

    @staticmethod
    def key(data: VolumeData, width: int | None) -> tuple[Any, ...]:
        """Return all that a venue depends on. Symbols with the same key can share one."""
        timetable = data.state.timetable
        return (
            timetable.days.hours,
            tuple(sorted(timetable.days.stated.items())),
            timetable.days.close_moves,
            timetable.clock,
            _live_feed(data, width),
            data.auctions.times,
            data.provenance.layout.time_format,
        )

    def require_zone(self) -> None:
        if self.clock.exchange is None:
            raise InputError(
                "The fit's timestamps have no time zone, so the wall clock cannot place them. "
                "Read its data with timezone or calendar, or use the feed's clock."
            )

    # Converting times

    def _shown(self, instant: int) -> pd.Timestamp:
        """Return an instant as the fit's own timestamps are written."""
        clock = self.clock
        if clock.exchange is None:
            return pd.Timestamp(instant)
        in_utc = pd.Timestamp(instant, tz="UTC")
        if clock.aware:
            return in_utc.tz_convert(clock.exchange)
        return in_utc.tz_convert(clock.source or clock.exchange).tz_localize(None)

    def from_wall(self, wall: int) -> int:
        """Return the instant of a time on the exchange's clock."""
        return _instant_in(self.clock.exchange, wall)

    def on_bins(self, instant: int) -> np.datetime64:
        """Return an instant on the clock of `Bins.start`."""
        return self.shown(instant).to_datetime64()

    def from_bins(self, time: np.datetime64) -> int:
        """Return the instant of a time on the clock of `Bins.start`."""
        nanoseconds = int(time.astype("M8[ns]").view(np.int64))
        return _instant_in(self._zone_of_bins, nanoseconds)

    def each_from_bins(self, times: np.ndarray) -> list[int]:
        """Return `from_bins` of each of these times."""
        zone = self._zone_of_bins
        return [_instant_in(zone, each) for each in times.astype("M8[ns]").view(np.int64).tolist()]

    @property
    def _zone_of_bins(self) -> str | None:
        return "UTC" if self.clock.aware else (self.clock.source or self.clock.exchange)

    def _instant(self, time: str | datetime) -> int:
        """Return the instant of a user's timestamp. One with no zone is read as the fit's were."""
        stamp = self._parse(time)
        if stamp.tz is None:
            return _instant_in(self.clock.source or self.clock.exchange, stamp.value)
        if self.clock.exchange is None:
            raise InputError("The fit's timestamps have no time zone, so these may have none.")
        return stamp.value

    def _parse(self, time: str | datetime) -> pd.Timestamp:
        """Read only the fit's own format and ISO 8601, since a guess could swap day and month."""
        formats = []
        if self._time_format:
            formats.append(self._time_format)
        if isinstance(time, datetime) or _ISO_DATE_AND_TIME.match(time):
            formats.append("ISO8601")
        for time_format in formats:
            stamp = pd.to_datetime(time, format=time_format, errors="coerce")
            if not pd.isna(stamp) and stamp.year in _YEARS:
                return stamp.as_unit("ns")
        raise InputError(f"A timestamp is like 2024-01-02 11:30, not {str(time)!r}.")

    # Trading hours

    def _day_of(self, instant: int) -> int:
        """Return the trading day to which an instant belongs, in days since 1970."""
        wall = convert(np.array([instant]), "UTC", self.clock.exchange)
        return int(self.timetable.day_of(wall)[0])

    def _day_ending_after(self, instant: int) -> int:
        """Return the trading day that is under way at an instant, or else the next."""
        yesterday = self.day_of(instant) - 1
        next_two_days = self.timetable.days.following(yesterday, 2).tolist()
        return next(day for day in next_two_days if instant < self.span(day).closes)

    def next_open(self, instant: int) -> int:
        """Return `instant` itself if a trading day is under way, and otherwise the next open."""
        return max(self.span(self.day_ending_after(instant)).opens, instant)

    def next_trade(self, instant: int) -> int:
        """Return the first instant from this one at which the market trades, past any lunch."""
        instant = self.next_open(instant)
        grid = self.timetable.day_grid(self.day_of(instant))
        unfinished = ends_of(grid) > self.on_bins(instant)
        starts = grid.start[unfinished & ~grid.idle]
        if not len(starts):
            return instant
        return max(self.from_bins(starts[0]), instant)

    def awaits_only_auction(self, instant: int) -> bool:
        """Whether the closing auction of that day has been called by then."""
        called = self._closing_call(self.day_of(instant))
        return called is not None and instant >= called

    def seconds_of_call(self, since: int, until: int) -> float:
        """Return the seconds of the closing call between two instants, on the later one's day."""
        day = self.day_of(until)
        called = self._closing_call(day)
        if called is None:
            return 0.0
        return max(min(until, self.span(day).closes) - max(since, called), 0) / SECOND

    def _trading_seconds(self, since: int, until: int) -> float:
        """Return those of continuous trading between two instants, on the day that is under way."""
        day = self.day_of(self.next_open(until))
        grid = self.timetable.day_grid(day)
        until = min(until, self._closing_call(day) or until)
        begins = np.maximum(grid.start, self.on_bins(since))
        ends = np.minimum(ends_of(grid), self.on_bins(until))
        seconds = (ends - begins) / np.timedelta64(1, "s")
        return float(seconds.clip(0)[~grid.idle].sum())

    def _find_closing_call(self, day: int) -> int | None:
        if not (self.auctions.closing and self.timetable.days.trades(np.array([day]))[0]):
            return None
        _, closing = self.auctions.among(self.timetable, self.timetable.day_grid(day))
        if closing is None:
            return None
        begins = self.timetable.days.wall(np.array([day]), np.array([closing.begins]))
        return self.from_wall(int(begins[0]))

    def _span(self, day: int) -> DaySpan:
        days = self.timetable.days
        day_bins = days.bins_of(day)
        opens = int(days.wall(np.array([day]), day_bins.starts[:1])[0])
        closes = self.timetable.closing_time(day)
        if self.auctions:
            grid = self.timetable.day_grid(day)
            opening, _ = self.auctions.among(self.timetable, grid)
            if opening and opening.is_before_the_open:
                opens -= (int(grid.opens[0]) - opening.begins) * SECOND
            closes += int(self.auctions.wait_after(self.timetable, grid)[-1]) * SECOND
        return DaySpan(opens=self.from_wall(opens), closes=self.from_wall(closes))

    # Placing bars

    def _place(self, stamp: int) -> Place | str:
        """Return where the bar with this timestamp falls, or else why there can be no such bar."""
        timetable = self.timetable
        row = np.ones(1, ROW)
        row["time"] = stamp
        is_utc = self.clock.exchange is not None
        audit = Audit()
        bars, *_ = to_bars(row, is_utc, timetable, self.feed, audit)
        if not len(bars):
            reason = next(iter(audit.dropped), "outside trading hours")
            return f"{self.shown(stamp)} is {reason}."

        # The bar, and the bin that holds it, in wall times.
        keys = bars["key"]
        start = int(bars["start"][0])
        end = int(bars["end"][0])
        bin_starts, bin_ends = timetable.edges(keys)
        bin_start = int(bin_starts[0])
        bin_end = int(bin_ends[0])
        if bin_start < start < bin_end and not self._can_start_at(start, bin_start):
            return (
                f"No bar of {duration_text(self.feed.bar)} has the timestamp {self.shown(stamp)}. "
                "If the live bars are finer than the fitted ones, start the desk with bar."
            )

        days, *_ = timetable.describe(keys)
        day = int(days[0])
        position = None
        covers_bin = start == bin_start and end == bin_end
        if covers_bin and end - start == self.feed.bar * SECOND:
            grid = timetable.day_grid(day)
            position = int(grid.keys.searchsorted(keys[0]))
            if self.auctions.wait_after(timetable, grid)[position]:  # whose print joins the bin
                position = None
        span = self.span(day)
        return Place(
            start=self.from_wall(start),
            end=self.from_wall(end),
            day=day,
            position=position,
            opens=span.opens,
            closes=span.closes,
        )

    def _can_start_at(self, start: int, bin_start: int) -> bool:
        """Whether `start` is a whole number of bars from its bin's start, or the hours' phase."""
        width = self.feed.bar * SECOND
        if (start - bin_start) % width == 0:
            return True
        phase = self.timetable.hours.phase
        return phase is not None and (start - phase * SECOND) % width == 0


def _live_feed(data: VolumeData, width: int | None) -> Feed:
    """Describe the live bars, with only those settings of the data that say where a bar falls."""
    fitted = data.state.feed
    return Feed(
        bar=width or data.bar_seconds,
        kind="bars",
        label="start" if fitted.kind == "trades" else fitted.label,
        auction=fitted.auction,
        opening=fitted.opening,
        firm_calendar=fitted.firm_calendar,
        night_dates=fitted.night_dates,
    )


@lru_cache(_CACHED_TIMES)
def _instant_in(zone: str | None, nanoseconds: int) -> int:
    """Return the instant at which the clocks of a zone show this time."""
    return int(convert(np.array([nanoseconds]), zone, "UTC")[0])
