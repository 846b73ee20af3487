"""Reading events and regressors, which are known ahead of the bins they fall in."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, unknown
from .clock import DAY, nanoseconds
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
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    index = pd.DatetimeIndex(frame["timestamp"] if "timestamp" in frame else frame.index)
    times, utc = nanoseconds(index), index.tz is not None
    keys, wanted = timetable.locate(timetable.clock.to_wall(times, utc))
    columns = {str(name).lower(): name for name in frame.columns}

    def text(name: str) -> pd.Series:
        if name.lower() not in columns:
            raise unknown("column of the events", name, map(str, frame.columns))
        return frame[columns[name.lower()]].astype("str").str.strip()

    chosen = np.ones(len(frame), bool)
    for name, values in where.items():
        chosen &= text(name).isin([str(value) for value in np.atleast_1d(values)]).to_numpy()
    if not chosen.any():
        raise InputError(f"No event matches where={dict(where)}." if where else "No events given.")
    category = category or next((name for name in _CATEGORY_NAMES if name in columns), None)
    labels = text(category) if category else pd.Series("event", frame.index)
    found = sorted(labels[chosen].dropna().unique())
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
