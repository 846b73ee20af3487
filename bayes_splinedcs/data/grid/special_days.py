"""Days that trade unlike others, such as a symbol's earnings, as daily regressors of 0 and 1."""

from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ..clock import DAY
from .drivers import Events, read_events
from .timetable import Driver, Timetable

PREFIX = "day:"
_LONGEST_CLOSURE = 31


class Calendar(NamedTuple):
    events: Events

    def regressors(self, timetable: Timetable, symbol: str | None) -> tuple[Driver, ...]:
        events, days = self.events, timetable.days
        if symbol is None and len(set(events.symbols) - {""}) > 1:
            raise InputError("The special days are of several symbols, and the data name none.")
        # Without a time, a release may have come before the open or after the close.
        untimed = (events.times % DAY == 0) & (not events.utc)
        day, second = days.place(timetable.clock.to_wall(events.times, events.utc))
        day = np.where(untimed, events.times // DAY, day)
        closes = np.array([sessions[-1][1] for sessions in days.sessions(day)], np.int64)
        span = np.arange(day.min(), day.max() + _LONGEST_CLOSURE)
        trading = np.append(span[days.scheduled(span)], span[-1] + np.arange(1, 3))
        at = trading.searchsorted(day + (~untimed & (second >= closes)))
        own, found = events.of(symbol), {}
        for name in events.names:
            rows = events.labels == name
            found[name] = trading[at[own & rows]]
            if (rows & untimed).any():
                found[f"after {name}"] = trading[
                    at[own & rows & untimed & (trading[at] == day)] + 1
                ]
        keys = {name: np.unique(marked) for name, marked in found.items()}
        return tuple(Driver(PREFIX + n, "daily", k, np.ones(len(k))) for n, k in keys.items())


def read(source: Any, category: str | None) -> Calendar:
    """Rows with no category are earnings if they have symbols."""
    events = read_events(source, category, None, {}, unnamed="special")
    if events.names == ["special"] and (events.symbols != "").all() and category is None:
        events = events._replace(labels=np.full(len(events.times), "earnings"), names=["earnings"])
    return Calendar(events)
