"""Reading a calendar of events, and placing them in bins."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Flags, Ints
from ...errors import PACKAGE, DataWarning, InputError, unknown
from ..files.numerals import ERROR_CELL, as_text
from ..files.stamps import INVALID
from ..grid.drivers import Driver
from ..grid.timetable import Timetable
from ..tickers import Directory, loosely
from .dated_tables import read_with_times

MAX_CATEGORIES = 50
_CATEGORY_NAMES = ("category", "impact", "type")


class EventCalendar(NamedTuple):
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
) -> EventCalendar:
    """A row's symbol is spelt as among the `known` ones, which also show the column of symbols."""
    frame, columns, (times, zone), _ = read_with_times(source, "events", known)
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
    labels = pd.Series(unnamed, frame.index)
    if category:
        labels = _one_spelling(columns.text(category, "column of the events"), keep)
    symbols = pd.Series("", frame.index)
    if columns.symbol is not None:
        symbols = _spelt_as_known(as_text(frame[columns.symbol]), chosen, known)
    names = _categories(labels[chosen], keep)
    return EventCalendar(
        times=times[chosen],
        utc=zone is not None,
        labels=labels[chosen].to_numpy(str),
        symbols=symbols[chosen].to_numpy(str),
        names=names,
    )


def _spelt_as_known(symbols: pd.Series, chosen: Flags, known: Directory | None) -> pd.Series:
    """Each row's symbol as the data spell it, in lower case."""
    errors = symbols.index[chosen & symbols.str.fullmatch(ERROR_CELL)]
    if len(errors):
        raise InputError(f"Row {errors[0]:,} of the events has an error for its symbol.")
    if not known:
        return symbols.str.casefold()
    spelt = {name: known.find(name) or name for name in symbols.unique()}
    _warn_of_near_misses(set(spelt.values()), known)
    return symbols.map(spelt).str.casefold()


def _categories(labels: pd.Series, keep: Sequence[str] | None) -> list[str]:
    """The categories in `keep`, or else all that the labels hold."""
    found = sorted(set(labels.unique()) - {""})
    names = found if keep is None else list(dict.fromkeys(map(str, np.atleast_1d(keep))))
    if len(names) > MAX_CATEGORIES:
        raise InputError(
            f"The events fall into {len(names):,} categories, over the limit of {MAX_CATEGORIES}. "
            "Choose some with keep, or another column with category."
        )
    if strangers := [name for name in names if name not in found]:
        raise unknown("event category", strangers[0], found[:MAX_CATEGORIES])
    return names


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
