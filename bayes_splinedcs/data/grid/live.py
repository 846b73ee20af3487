"""A short cut through an update for one bar of a live feed, with the same result."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..clock import DAY, SECOND, UNITS
from ..files.rows import SymbolRows
from . import splits
from .bins import key_of
from .frames import declared_width, holds_counts, is_binned
from .history import BAR, History, Piece
from .state import GridState
from .timetable import read_only

_PLAIN_COLUMNS = ("volume", "close", "open", "high", "low")


def next_bar(state: GridState, source: Any, width: int | None = None) -> History | None:
    """The history after one bar, if that is simply the bar due next; else None.

    `width` is that of the bar in seconds, if it was stated.
    """
    timetable, history, feed = state
    if feed.count_trades or holds_counts(source):  # the long way checks that the units agree
        return None
    if (bar := _lone_bar(source, timetable.clock.aware)) is None:
        return None
    time, volume, prices = bar
    if width is None:
        width = declared_width(source) or feed.bar
    if not is_binned(source):
        if volume == 0 and feed.zeros == "missing":
            return None
        time -= width * SECOND if feed.label == "end" else 0
    if feed.latest is not None or not 0 <= volume < 1e30:
        return None

    today, parts, price_before = history.today
    new_day = bool(today.last[-1])
    grid = timetable.day_grid(history.last_day, after=new_day)
    position, day = 0 if new_day else len(today), int(grid.day.view(np.int64)[0])
    second, length = int(grid.opens[position]), int(grid.closes[position] - grid.opens[position])
    hours = timetable.hours
    # Short bins, nights and the end of an idle day need the long way.
    if length != hours.step or (hours.night and second < hours.sessions[1][0]):
        return None
    if not width or length % width:  # the long way refuses such a bar
        return None
    if grid.idle[position : position + 2].any() or feed.night_dates == "trading":
        return None
    if feed.splits and day < max(splits.parse(feed.splits)):
        return None
    key = key_of(day, second)
    pending = parts[parts["key"].searchsorted(key) :].tolist()
    opens = day * DAY + second * SECOND
    closes = opens + length * SECOND
    start = opens + sum(end - begin for _, begin, end, *_ in pending)
    end = start + width * SECOND
    due = int(grid.start.view(np.int64)[position]) + start - opens
    if time != due or end > closes or (pending and pending[-1][2] != start):
        return None

    if pending or end < closes:
        parts = np.concatenate([parts, np.array([(key, start, end, volume, *prices)], BAR)])
    if end < closes:
        return History(history.past, history.settled, Piece(today, parts, price_before))
    volumes, *seen = zip(*(part[3:] for part in pending), (volume, *prices), strict=True)
    closes_seen, opens_seen, highs, lows = (
        [p for p in each if p == p] or [np.nan] for each in seen
    )
    change = closes_seen[-1] - history.today.last_price
    observed = {
        "volume": sum(volumes),
        "price": closes_seen[-1],
        "open": opens_seen[0],
        "high": max(highs),
        "low": min(lows),
        "return_sign": (change > 0) - (change < 0),
    }
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(today, name)[:position], [float(value)]])
        for name, value in observed.items()
    }
    bins = replace(grid[: position + 1], **columns)
    if new_day:
        ended, begun = Piece(today, parts, price_before).split(day)
        return History.of(begun._replace(bins=bins), (*history.past, ended))
    return History(history.past, history.settled, Piece(read_only(bins), parts, price_before))


def _lone_bar(source: Any, aware: bool) -> tuple[int, float, list[float]] | None:
    """Its time, its volume, and its prices in the order of PRICES."""
    if isinstance(source, SymbolRows):
        if source.audit.rows != 1 or source.error or source.slot or source.audit.warnings:
            return None
        time, volume, *prices = source.records()[0].tolist()[:6]
        plain = (source.zone is not None) == aware and not source.abbreviation
        return (time, volume, prices) if plain else None
    if not isinstance(source, pd.Series | pd.DataFrame) or len(source) != 1:
        return None
    index, values = source.index, source.to_numpy()
    if not isinstance(index, pd.DatetimeIndex) or (index.tz is not None) != aware:
        return None
    if values.dtype.kind not in "iuf":
        return None
    time = int(index.asi8[0]) * UNITS[index.unit]
    if values.ndim == 1:
        return time, float(values[0]), [np.nan] * 4
    row = dict(zip(source.columns.tolist(), values[0].tolist(), strict=True))
    prices = [float(row.get(name) or np.nan) for name in _PLAIN_COLUMNS[1:]]
    whole = row.keys() in ({"volume"}, {"volume", "close"}, set(_PLAIN_COLUMNS))
    if not whole or any(price < 0 or price == np.inf for price in prices):
        return None
    return time, float(row["volume"]), prices
