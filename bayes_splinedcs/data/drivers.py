"""Reading events and regressors, which are known ahead of the bins they fall in."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, unknown
from .clock import DAY, nanoseconds
from .columns import Columns
from .numerals import as_text
from .options import ReadOptions
from .sources import open_table
from .stamps import INVALID, StampParser
from .timetable import Driver, Timetable

MAX_CATEGORIES = 50
_CATEGORY_NAMES = ("category", "impact", "type")


def read_events(
    source: Any,
    timetable: Timetable,
    category: str | None,
    keep: Sequence[str] | None,
    where: Mapping[str, Any],
) -> tuple[Driver, ...]:
    with open_table(source, ReadOptions()) as table:
        chunks = list(table.chunks)
    if not chunks:
        raise InputError("The calendar of events has no rows.")
    frame = pd.concat(chunks)
    columns = Columns(table.headers, frame, ReadOptions())
    times, zone = StampParser()(*(frame[column] for column in columns.time))
    dated = times != INVALID
    if (unreadable := ~dated & (as_text(frame[columns.time[0]]) != "").to_numpy()).any():
        row = frame.index[unreadable][0]
        raise InputError(f"Row {row:,} of the events has no readable date and time.")
    keys, wanted = np.zeros(len(frame), np.int64), dated.copy()
    wall = timetable.clock.to_wall(times[dated], zone is not None)
    keys[dated], wanted[dated] = timetable.locate(wall)

    chosen = dated
    for name, values in where.items():
        allowed = [str(value) for value in np.atleast_1d(values)]
        chosen = chosen & columns.text(name, "column of the events").isin(allowed).to_numpy()
    if not chosen.any():
        raise InputError(f"No event matches where={dict(where)}.")
    category = category or next(map(columns.title, columns.named(_CATEGORY_NAMES)), None)
    labels = pd.Series("event", frame.index)
    if category:
        labels = columns.text(category, "column of the events")
    found = sorted(set(labels[chosen].unique()) - {""})
    names = found if keep is None else list(dict.fromkeys(map(str, np.atleast_1d(keep))))
    if len(names) > MAX_CATEGORIES:
        raise InputError(
            f"The events fall into {len(names):,} categories, over the limit of {MAX_CATEGORIES}. "
            "Choose some with keep, or another column with category."
        )
    events = []
    for name in names:
        if name not in found:
            raise unknown("event category", name, found[:MAX_CATEGORIES])
        hit = np.unique(keys[wanted & chosen & (labels == name).to_numpy()])
        events.append(Driver(name, "event", hit, np.ones(len(hit))))
    return tuple(events)


def read_regressors(frame: pd.DataFrame | pd.Series, timetable: Timetable) -> tuple[Driver, ...]:
    if isinstance(frame, pd.Series):
        frame = frame.to_frame(frame.name or "regressor")
    try:
        index = pd.DatetimeIndex(frame.index)
        values = frame.to_numpy(float, na_value=0.0)
    except (ValueError, TypeError, AttributeError):
        raise InputError("Regressors are numeric columns indexed by date or timestamp.") from None
    if pd.api.types.is_numeric_dtype(frame.index) or index.hasnans or np.isinf(values).any():
        raise InputError("Regressors need finite values, and a date or timestamp on every row.")
    if frame.columns.has_duplicates:
        raise InputError("Each regressor needs a name of its own.")
    daily = bool((index == index.normalize()).all())
    if daily:
        keys = nanoseconds(index.tz_localize(None)) // DAY
    else:
        wall = timetable.clock.to_wall(nanoseconds(index), index.tz is not None)
        keys, inside = timetable.locate(wall)
        keys, values, index = keys[inside], values[inside], index[inside]
    if (repeated := pd.Index(keys).duplicated()).any():
        raise InputError(
            f"The regressors have more than one row for the {'day' if daily else 'bin'} of "
            f"{index[repeated][0]}."
        )
    order = keys.argsort()
    return tuple(
        Driver(str(name), "daily" if daily else "intraday", keys[order], column)
        for name, column in zip(frame.columns, values[order].T, strict=True)
    )
