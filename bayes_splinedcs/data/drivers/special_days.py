"""Days that trade unlike others, such as a symbol's earnings, as daily regressors of 0 and 1."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ..calendar.days import LONGEST_CLOSURE
from ..clock import DAY
from ..grid.drivers import Driver
from ..grid.timetable import Timetable
from ..tickers import Directory
from .events import EventCalendar, read_events

PREFIX = "day:"


def read(source: Any, category: str | None, symbols: Collection[str | None]) -> EventCalendar:
    """The special days of `symbols` and others. With symbols and no category, they are earnings."""
    events = read_events(source, category, None, {}, "special", Directory(filter(None, symbols)))
    named, ours = set(events.symbols) - {""}, [(symbol or "").casefold() for symbol in symbols]
    if named and not named & set(ours) and (any(ours) or len(named) > 1):
        raise InputError(
            f"The special days are of {', '.join(sorted(named)[:5]).upper()}, and of no symbol in "
            "the data. Name the data with symbol, or drop the calendar's column of symbols."
        )
    if events.names == ["special"] and (events.symbols != "").all() and category is None:
        return events._replace(labels=np.full(len(events.times), "earnings"), names=["earnings"])
    return events


def marked(events: EventCalendar, timetable: Timetable, symbol: str | None) -> Timetable:
    """`timetable` with the special days of `symbol` among its regressors."""
    days = timetable.days
    # Without a time, a release may have come before the open or after the close.
    untimed = (events.times % DAY == 0) & (not events.utc)
    day, second = days.place(timetable.clock.to_wall(events.times, events.utc))
    day = np.where(untimed, events.times // DAY, day)
    closes = np.array([sessions[-1][1] for sessions in days.sessions(day)], np.int64)
    span = np.arange(day.min(), day.max() + LONGEST_CLOSURE)
    trading = np.append(span[days.scheduled(span)], span[-1] + np.arange(1, 3))
    at = trading.searchsorted(day + (~untimed & (second >= closes)))
    own, found = events.of(symbol), {}
    for name in events.names:
        rows = events.labels == name
        found[name] = trading[at[own & rows]]
        if (rows & untimed).any():
            found[f"after {name}"] = trading[at[own & rows & untimed & (trading[at] == day)] + 1]
    by_name = {driver.name: driver for driver in timetable.regressors}
    for name, dates in found.items():
        keys = np.unique(dates)
        by_name[PREFIX + name] = Driver(PREFIX + name, "daily", keys, np.ones(len(keys)))
    return replace(timetable, regressors=tuple(by_name.values()))
