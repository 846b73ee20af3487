"""Holidays, early closes and regular hours, from exchange_calendars."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Ints
from ...errors import unknown
from ..clock import DAY, SECOND, nanoseconds

# Building a calendar takes a good part of a second, so one is built for many years at a time.
_MARGIN_DAYS = 5 * 365


@dataclass(frozen=True)
class _Span:
    first: int
    last: int
    calendar: Any
    holidays: Ints


_spans: dict[str, _Span] = {}


@cache
def resolve(name: str) -> str:
    """The code of the calendar with this code or alias, in any letter case."""
    import exchange_calendars

    names = {known.upper(): known for known in exchange_calendars.get_calendar_names()}
    if name.upper() not in names:
        raise unknown("calendar", name, exchange_calendars.get_calendar_names(False))
    return exchange_calendars.resolve_alias(names[name.upper()])


def zone(name: str) -> str:
    return str(_definition(name).tz)


def holidays(name: str, first: int, last: int) -> Ints:
    """Days without a session, weekends included. None are known beyond the calendar's bounds."""
    return _span(name, first, last).holidays


def early_closes(name: str, first: int, last: int, timezone: str | None) -> dict[int, int]:
    """The close of each half day, in seconds from its midnight."""
    calendar = _span(name, first, last).calendar
    if calendar is None:
        return {}
    days = calendar.early_closes
    closes = _seconds(calendar.closes[days], timezone or zone(name))
    return dict(zip((nanoseconds(days) // DAY).tolist(), closes.tolist(), strict=True))


def regular_day(name: str, day: int, timezone: str) -> tuple[list[int], tuple[int, ...]]:
    """The times of the open, any break and the close, and the weekdays, in force on `day`."""
    calendar = _span(name, day, day).calendar or _definition(name)()
    stop = max(calendar.sessions.searchsorted(pd.Timestamp(day * DAY), "right"), 15)
    recent = calendar.schedule.iloc[:stop].tail(15)
    columns = [recent[edge].dropna() for edge in ("open", "break_start", "break_end", "close")]
    edges = [np.sort(_seconds(column, timezone)) for column in columns if len(column) > 7]
    weekdays = tuple(sorted(set(recent.index.day_of_week.tolist())))
    return [int(times[len(times) // 2]) for times in edges], weekdays


def _seconds(times: pd.Series, timezone: str) -> Ints:
    wall = pd.DatetimeIndex(times).tz_convert(timezone).tz_localize(None)
    return (nanoseconds(wall) - nanoseconds(times.index)) // SECOND


def _definition(name: str) -> Any:
    # The class knows its zone and bounds without the cost of building it.
    from exchange_calendars.calendar_utils import _default_calendar_factories

    return _default_calendar_factories[resolve(name)]


def _span(name: str, first: int, last: int) -> _Span:
    if span := _spans.get(name):
        if span.first <= first and last <= span.last:
            return span
        first, last = min(first, span.first), max(last, span.last)
    first, last = first - _MARGIN_DAYS, last + _MARGIN_DAYS
    definition = _definition(name)
    start = max(pd.Timestamp(first * DAY), definition.bound_min() or pd.Timestamp.min)
    end = min(pd.Timestamp(last * DAY), definition.bound_max() or pd.Timestamp.max)
    calendar, closed = None, np.empty(0, np.int64)
    if end - start > pd.Timedelta(days=30):
        calendar = definition(start=start, end=end)
        closed = nanoseconds(pd.date_range(start, end).difference(calendar.sessions)) // DAY
    _spans[name] = _Span(first, last, calendar, closed)
    return _spans[name]
