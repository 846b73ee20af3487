"""Reading events and regressors, which are known ahead of the bins they fall in."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Flags, Ints
from ...errors import PACKAGE, DataWarning, InputError, unknown
from ...files import PathLike
from ..audit import Audit
from ..clock import DAY, nanoseconds
from ..files.numerals import ERROR_CELL, as_text, parse_numbers
from ..files.stamps import INVALID, Stamps
from ..guessing.layout.columns import ColumnFinder
from ..guessing.layout.date_order import UnclearOrder
from ..guessing.layout.decimal_marks import decimal_mark
from ..options import ReadOptions
from ..scanning.small_tables import read_dated
from ..scanning.timestamps import StampParser
from ..tickers import Directory, loosely
from .bins import split_keys
from .timetable import Driver, Timetable

MAX_CATEGORIES = 50
MAX_ROWS = 5_000_000
_CATEGORY_NAMES = ("category", "impact", "type")


class Events(NamedTuple):
    """The chosen rows of a calendar. `symbols` is empty where a row concerns them all."""

    times: Ints
    utc: bool
    labels: np.ndarray
    symbols: np.ndarray
    names: list[str]

    def of(self, symbol: str | None) -> Flags:
        if symbol is None:
            return np.ones(len(self.times), bool)
        return (self.symbols == "") | (self.symbols == symbol.casefold())

    def placed(self, timetable: Timetable, symbol: str | None) -> Timetable:
        """`timetable` with the events of `symbol` in place of its own."""
        own = self.of(symbol)
        keys, inside = timetable.locate(timetable.clock.to_wall(self.times[own], self.utc))
        hits = (np.unique(keys[inside & (self.labels[own] == name)]) for name in self.names)
        events = tuple(
            Driver(name, "event", hit, np.ones(len(hit)))
            for name, hit in zip(self.names, hits, strict=True)
        )
        return replace(timetable, events=events)


def read_events(
    source: Any,
    category: str | None,
    keep: Sequence[str] | None,
    where: Mapping[str, Any],
    unnamed: str = "event",
    known: Directory | None = None,
) -> Events:
    """A row's symbol is spelt as among the `known` ones, which also show the column of symbols."""
    frame, columns, (times, zone), _ = _dated(source, "events", known)
    chosen = times != INVALID
    if (undated := frame.index[~chosen]).size:
        message = f"Left out {len(undated):,} event(s) with no date, first in row {undated[0]:,}."
        warnings.warn(message, DataWarning, skip_file_prefixes=(PACKAGE,))
    for name, values in where.items():
        allowed = [str(value) for value in np.atleast_1d(values)]
        chosen = chosen & columns.text(name, "column of the events").isin(allowed).to_numpy()
    if not chosen.any():
        raise InputError(f"No event matches where={dict(where)}.")
    category = category or next(map(columns.title, columns.named(_CATEGORY_NAMES)), None)
    labels, symbols = pd.Series(unnamed, frame.index), pd.Series("", frame.index)
    if category:
        labels = _one_spelling(columns.text(category, "column of the events"), keep)
    if (owner := columns.symbol) is not None:
        symbols = as_text(frame[owner])
        if errors := symbols.index[chosen & symbols.str.fullmatch(ERROR_CELL)].tolist():
            raise InputError(f"Row {errors[0]:,} of the events has an error for its symbol.")
        spelt = {name: (known and known.find(name)) or name for name in symbols.unique()}
        _warn_of_near_misses(set(spelt.values()), known or Directory(()))
        symbols = symbols.map(spelt).str.casefold()
    found = sorted(set(labels[chosen].unique()) - {""})
    names = found if keep is None else list(dict.fromkeys(map(str, np.atleast_1d(keep))))
    if len(names) > MAX_CATEGORIES:
        raise InputError(
            f"The events fall into {len(names):,} categories, over the limit of {MAX_CATEGORIES}. "
            "Choose some with keep, or another column with category."
        )
    for name in set(names) - set(found):
        raise unknown("event category", name, found[:MAX_CATEGORIES])
    texts = (column[chosen].to_numpy(str) for column in (labels, symbols))
    return Events(times[chosen], zone is not None, next(texts), next(texts), names)


def _one_spelling(labels: pd.Series, keep: Sequence[str] | None) -> pd.Series:
    """Earnings and earnings are one category, spelt as in `keep` or as most rows have it."""
    counts = labels.value_counts()
    usual = sorted(counts.index, key=lambda name: (counts[name], name == loosely(name), name))
    asked = [] if keep is None else [n for n in map(str, np.atleast_1d(keep)) if n in counts]
    spelt = {loosely(name): name for name in (*usual, *asked)}
    return labels.map({name: spelt[loosely(name)] for name in usual})


def _warn_of_near_misses(symbols: set[str], known: Directory) -> None:
    """A calendar lists many other symbols, but BRK.B is likely the BRK-B that it lacks."""
    others = sorted(name for name in symbols if name and name not in known)
    pairs = [f"{a} is not {b}" for a in others for b in known.near(a) if b not in symbols]
    if pairs:
        message = f"Left out events, since {', '.join(pairs[:5])}. Spell symbols as the data do."
        warnings.warn(message, DataWarning, skip_file_prefixes=(PACKAGE,))


def _dated(
    source: Any, what: str, known: Directory | None = None
) -> tuple[pd.DataFrame, ColumnFinder, Stamps, str | None]:
    """The cells of a table, its columns, its times and its separator. Only a blank is no time."""
    headers, cells, sep, serial_shift = read_dated(source, what, MAX_ROWS)
    if cells.empty:
        raise InputError(f"The {what} have no rows.")
    columns = ColumnFinder(headers, cells, ReadOptions(), known)
    dates, *clock = (cells[column] for column in columns.time)
    parser = StampParser(serial_shift=serial_shift)
    try:
        times, zone = parser(dates, *clock)
        if clock and (untimed := (as_text(clock[0]) == "").to_numpy()).any() and zone is None:
            times = np.where(untimed, parser(dates).times, times)
    except UnclearOrder as error:
        raise InputError(f"{error.problem} Write the dates of the {what} as 2024-01-31.") from None
    if (unreadable := cells.index[(times == INVALID) & (as_text(dates) != "")]).size:
        raise InputError(f"Row {unreadable[0]:,} of the {what} has no readable date and time.")
    return cells, columns, Stamps(times, zone), sep


def read_regressors(source: Any, timetable: Timetable) -> tuple[Driver, ...]:
    frame = regressors_in(source) if isinstance(source, str | os.PathLike) else source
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


def regressors_in(source: PathLike) -> pd.DataFrame:
    path = Path(source)
    cells, columns, stamps, sep = _dated(path, f"regressors in {path.name}")
    if (undated := cells.index[stamps.times == INVALID]).size:
        raise InputError(f"Row {undated[0]:,} of {path.name} has no readable date or time.")
    filled = (n for n, name in enumerate(columns.names) if name or (as_text(cells[n]) != "").any())
    numeric = [column for column in filled if column not in columns.time]
    if not numeric:
        raise InputError(f"{path.name} has no column but its dates.")
    decimal = decimal_mark((), (cells[column] for column in numeric), sep)
    index, regressors = stamps.to_index(), []
    for column in numeric:
        name, (values, garbled) = columns.title(column), parse_numbers(cells[column], decimal)
        if (garbled := garbled | as_text(cells[column]).str.fullmatch(ERROR_CELL).to_numpy()).any():
            row = cells.index[garbled][0]
            raise InputError(f"Row {row:,} of {path.name}: {name} is not a number.")
        regressors.append(pd.Series(values, index, name=name))
    return pd.concat(regressors, axis=1)


def renewed(
    ours: Timetable, theirs: Timetable, same_grid: bool, after: int, audit: Audit
) -> Timetable:
    """`ours`, whose events and regressors take their later values from those of `theirs`."""
    offered = {
        (driver.name, driver.kind): driver for driver in (*theirs.events, *theirs.regressors)
    }

    def renew(driver: Driver) -> Driver:
        daily = driver.kind == "daily"
        if not (daily or same_grid) or (driver.name, driver.kind) not in offered:
            return driver
        newer = offered.pop((driver.name, driver.kind))
        return driver.renewed(newer, int(split_keys(np.array(after))[0]) if daily else after)

    events, regressors = (tuple(map(renew, group)) for group in (ours.events, ours.regressors))
    if offered:
        audit.warnings.append(
            f"Ignored {', '.join(repr(name) for name, _ in offered)}. An update renews only the "
            "events and regressors that the data already have, in bins of the same width."
        )
    return replace(ours, events=events, regressors=regressors)
