"""Reading bars into VolumeData."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .audit import Audit
from .binning import Feed, absorb, empty_history
from .clock import DAY, SECOND, Clock, nanoseconds
from .hours import TradingHours
from .options import ReadOptions
from .timetable import Timetable
from .updating import tidy, tidy_bars
from .volume import VolumeData


def read_volume(source: Any, freq: Any = None, *, events: Any = None, **options: Any) -> VolumeData:
    """Read a tidy CSV, Series or DataFrame of bars."""
    given = ReadOptions().updated(freq=freq, **options)
    frame = tidy(source)
    wall = nanoseconds(frame.index.tz_localize(None))
    bar = int(np.diff(np.unique(wall)).min() // SECOND)
    slots, counts = np.unique(wall % DAY // SECOND, return_counts=True)
    slots = slots[counts > counts.max() / 2]
    runs = np.split(slots, np.flatnonzero(np.diff(slots) > bar) + 1)
    zone = frame.index.tz and str(frame.index.tz)
    hours = TradingHours(
        pd.Timedelta(given.freq or f"{bar}s"),
        tuple((int(run[0]), int(run[-1]) + bar) for run in runs),
        tuple(sorted(set(frame.index.weekday))),
        zone,
    )
    timetable, feed = Timetable(hours, Clock(zone, aware=bool(zone))), Feed(bar)
    bars = tidy_bars(frame, timetable, bar)
    reached = int(bars["end"].max())
    timetable, history, _ = absorb(
        timetable, empty_history(timetable), bars, reached, feed, Audit()
    )
    data = VolumeData(timetable, history, feed)
    return data if events is None else data.with_events(events)


def list_symbols(source: Any, **options: Any) -> list[str]:
    return sorted(tidy(source).get("symbol", pd.Series()).unique())


def read_symbols(source: Any, **options: Any) -> Iterator[tuple[str, VolumeData | InputError]]:
    for symbol, rows in tidy(source).groupby("symbol"):
        yield symbol, read_volume(rows, **options)
