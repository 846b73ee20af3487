"""The stretch of time that a plan covers."""

import re
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..data import Bins, TradingHours, VolumeData
from ..data.audit import grouped
from ..data.calendar.hours import clock_text
from ..data.guessing.layout.date_order import days_in
from ..errors import InputError
from ..forecasting.partial_bin import under_way

_HALF_DAY = 12 * 3600
_LONGEST = 1000  # days of the calendar


class Expired(InputError):
    """An order's time is over."""


class Window(NamedTuple):
    """Clock times, which hold on each of the next `days` days, and on those from `since`."""

    start: str | None = None
    end: str | None = None
    days: int = 1
    since: str | None = None
    expires: str | None = None

    def counted(self, data: VolumeData) -> "Window":
        """With the `days` that are left until it `expires`, unless it has fewer."""
        if self.expires is None:
            return self
        last, first = date_of("expires", self.expires), data.future(1).day[0]
        if last < first:
            raise Expired(f"It expired on {last}.")
        if last - first > np.timedelta64(_LONGEST, "D"):
            raise InputError(f"expires is at most {_LONGEST:,} days ahead, and not on {last}.")
        span = np.arange(first.astype(np.int64), last.astype(np.int64) + 1)
        days = max(int(data.state.timetable.days.trades(span).sum()), 1)
        return self._replace(days=days if self.days == 1 else min(days, self.days))


class Horizon(NamedTuple):
    """What is left of a window. Volume is taken to be even within what is left of a bin."""

    future: Bins  # the rest of its days
    rows: slice | Ints  # those of their bins that the window touches
    parts: Floats  # how much of each of those is in the window and still to come
    begins: Floats  # the seconds, on the clock of `Bins.opens`, that each of those parts covers
    ends: Ints
    opens: float  # of the window, on that clock
    past: Bins  # the whole bins of its days so far
    past_parts: Floats  # how much of each was in the window
    gone: float  # how much of the bin under way is over
    seen: float  # the volume in that
    inside: float  # and how much of that was in the window
    cautions: tuple[str, ...]

    @classmethod
    def of(cls, data: VolumeData, window: Window, *, whole_bins: bool = False) -> Self:
        """With `whole_bins`, as it stood when the bin now under way began."""
        start, end, days, since, expires = window.counted(data)
        future, hours = data.future(days), data.hours
        done, seen = (0.0, 0.0) if whole_bins else data.under_way()
        opens = -np.inf if start is None else hours.second_at(start, closing=False)
        closes = np.inf if end is None else hours.second_at(end, closing=True)
        for name, text, second in (("start", start, opens), ("end", end, closes)):
            _refuse_if_afternoon(name, text, second, hours)
        begins, ends = np.maximum(future.opens, float(opens)), np.minimum(future.closes, closes)
        now, today = future.opens[0] + done, data.today()
        begins[0] = max(begins[0], now)
        parts = _within(data, future, begins, ends)
        if not parts.any():
            first = (today if len(today) else future).opens[0]
            day = f"{clock_text(first)}-{clock_text(future.closes[future.last.argmax()])}"
            over = expires is not None and opens < closes and first < closes <= now
            raise (Expired if over else InputError)(
                f"No bin between {start or 'now'} and {end or 'the close'} is left on "
                f"{future.day[0]}, which trades {day}."
            )
        touched = np.flatnonzero(begins < ends)
        rows = slice(touched[0], touched[-1] + 1) if days == 1 else touched
        past = today if since is None else _bins_since(data, since, future)
        gone = inside = 0.0
        if done:
            gone = under_way(data)[0]
            inside = _within(data, future[:1], opens, min(now, closes))[0] / (gone or 1)
        cautions: tuple[str, ...] = ()
        if start or end:
            for day_ahead in future.by_day():
                cautions += _beyond_the_day(day_ahead, hours.open, opens, closes)
            if data.on_foreign_clock:
                cautions += (
                    f"start and end are on the exchange's clock, {hours.timezone}, and not on that "
                    "of the file. Set source_timezone to have all times on the exchange's.",
                )
        cautions = tuple(grouped(cautions))
        covered = future, rows, parts[rows], begins[rows], ends[rows].astype(np.int64), opens
        return cls(*covered, past, _within(data, past, opens, closes), gone, seen, inside, cautions)

    @classmethod
    def to_the_close(cls, past: Bins, future: Bins) -> Self:
        """That of an order for the whole of one day, between two of its bins."""
        parts, rows = (~future.idle).astype(float), slice(0, len(future))
        covered = future, rows, parts, future.opens.astype(float), future.closes, -np.inf
        return cls(*covered, past, (~past.idle).astype(float), 0.0, 0.0, 0.0, ())

    @property
    def bins(self) -> Bins:
        if len(self.parts) == len(self.future):
            return self.future
        return self.future[self.rows]  # type: ignore[index]

    @property
    def traded(self) -> float:
        """The market's volume in the window so far."""
        return float(np.nansum(self.past.volume * self.past_parts)) + self.seen * self.inside

    @property
    def begun(self) -> bool:
        return bool(self.inside or self.past_parts.any())

    @property
    def length(self) -> float:
        """Of the whole window, in bins."""
        return float(self.past_parts.sum() + self.gone * self.inside + self.parts.sum())

    @property
    def index(self) -> pd.DatetimeIndex:
        bins = self.bins
        return times_in(bins, np.maximum(bins.opens, self.opens))

    def part_of(self, volume: Floats) -> Floats:
        """Of the volume in each of the future's bins, along the last axis."""
        chosen = volume[..., self.rows]
        return chosen if (self.parts == 1).all() else chosen * self.parts

    def leading_to(self, variance: Floats) -> Floats:
        """Like `part_of`, with the bins since the row before: the price moves in those too."""
        if isinstance(self.rows, slice):
            return self.part_of(variance)
        skipped = variance.copy()
        skipped[..., self.rows] = 0
        return self.part_of(variance) + np.diff(skipped.cumsum(-1)[..., self.rows], prepend=0)

    def times(self) -> dict[str, pd.DatetimeIndex]:
        """The time that each row really covers."""
        bins = self.bins
        return {"start": times_in(bins, self.begins), "end": times_in(bins, self.ends)}


def times_in(bins: Bins, seconds: Floats | Ints) -> pd.DatetimeIndex:
    """A time within each bin as the user knows it, from its second on the clock of `Bins.opens`."""
    return bins.index_of(instants_in(bins, seconds))


def instants_in(bins: Bins, seconds: Floats | Ints) -> np.ndarray:
    """The same on the clock of `Bins.start`."""
    return bins.start + np.round((seconds - bins.opens) * 1e6).astype("m8[us]")


def _within(data: VolumeData, bins: Bins, opens: Floats | float, closes: Floats | float) -> Floats:
    if (opens <= bins.opens).all() and (bins.closes <= closes).all():
        return (~bins.idle).astype(float)
    whole = data.active_seconds(bins, bins.opens, bins.closes)
    return data.active_seconds(bins, opens, closes) / np.where(whole > 0, whole, 1)


def _refuse_if_afternoon(name: str, text: str | None, second: float, hours: TradingHours) -> None:
    """1:00 is long before the open, and so most likely means 13:00."""
    if (
        text
        and re.match(r"\s*[1-9]:", str(text))
        and _may_be_afternoon(second, hours.open, hours.close)
    ):
        raise InputError(
            f"{name}={text} is before the market opens. Write "
            f"{clock_text(int(second) + _HALF_DAY)} if it means the afternoon."
        )


def _may_be_afternoon(second: float, opens: int, closes: int) -> bool:
    return second < opens < second + _HALF_DAY <= closes and second >= 3600


def date_of(name: str, text: object) -> np.datetime64:
    if len(days := days_in(str(text))) > 1:
        raise InputError(f"{name}={text} could have its day or its month first. Write 2024-01-31.")
    try:
        return np.datetime64(days.pop(), "D") if days else np.datetime64(pd.Timestamp(text).date())
    except (ValueError, TypeError):
        raise InputError(f"{name} is a date such as 2024-01-02, not {text!r}.") from None


def _bins_since(data: VolumeData, since: str, future: Bins) -> Bins:
    day = date_of("since", since)
    bins = data.bins
    if not bins.day[0] <= day <= future.day[0]:
        raise InputError(f"since lies between {bins.day[0]} and {future.day[0]}, not on {day}.")
    return bins[int(bins.day.searchsorted(day)) :]


def _beyond_the_day(ahead: Bins, usual_open: int, opens: float, closes: float) -> tuple[str, ...]:
    day, first, last = ahead.day[0], ahead.opens[0], ahead.closes[-1]
    found = []
    if last < closes < np.inf:
        found.append(
            f"The market closes at {clock_text(last)} on {day}, before "
            f"end={clock_text(int(closes))}, so the whole order is planned for the time until then."
        )
    if _may_be_afternoon(opens, usual_open, last - 1):
        found.append(
            f"start={clock_text(int(opens))} is long before the open, so the order is planned from "
            f"the open. Write {clock_text(int(opens) + _HALF_DAY)} if it means the afternoon."
        )
    elif ahead.first[0] and -np.inf < opens < first and usual_open < first:
        found.append(
            f"The market opens at {clock_text(first)} on {day}, after "
            f"start={clock_text(int(opens))}, so the order is planned from then."
        )
    return tuple(found)
