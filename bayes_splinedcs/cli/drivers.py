"""From the flags for events and regressors to data that carry them."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from ..data import ReadOptions, VolumeData
from ..data.columns import Columns
from ..data.numerals import decimal_mark, parse_numbers
from ..data.sources import open_table
from ..data.stamps import INVALID, StampParser
from ..errors import InputError
from .flags import listed


def attacher(
    events: Path | None = None,
    event_category: str | None = None,
    event_keep: str | None = None,
    event_where: list[str] | None = None,
    regressors: Path | None = None,
) -> Callable[[VolumeData], VolumeData]:
    """A function that adds these events and regressors to a symbol's data."""
    if events is None and (event_category or event_keep or event_where):
        raise InputError("--event-category, --event-keep and --event-where need --events.")
    if events is not None and not events.exists():
        raise InputError(f"There is no file at {events}.")
    keep = None if event_keep is None else listed(event_keep)
    where: dict[str, list[str]] = {}
    for condition in event_where or ():
        column, _, values = condition.partition("=")
        if not column or not listed(values):
            raise InputError(f"--event-where is like currency=EUR,USD, not {condition!r}.")
        where.setdefault(column, []).extend(listed(values))
    known = None if regressors is None else _read_regressors(regressors)

    def attach(data: VolumeData) -> VolumeData:
        if events is not None:
            data = data.with_events(events, category=event_category, keep=keep, where=where)
        return data if known is None else data.with_regressors(known)

    return attach


def _read_regressors(path: Path) -> pd.DataFrame:
    with open_table(path, ReadOptions()) as table:
        chunks = list(table.chunks)
    if not chunks:
        raise InputError(f"{path.name} has no rows.")
    cells = pd.concat(chunks).dropna(how="all")
    columns = Columns(table.headers, cells, ReadOptions())
    times, zone = StampParser()(*(cells[column] for column in columns.time))
    if (undated := cells.index[times == INVALID]).size:
        raise InputError(f"Row {undated[0]:,} of {path.name} has no readable date or time.")
    numeric = [column for column in range(cells.shape[1]) if column not in columns.time]
    if not numeric:
        raise InputError(f"{path.name} has no column but its dates.")
    decimal = decimal_mark((), (cells[column] for column in numeric), table.found.get("sep"))
    index = pd.DatetimeIndex(times.view("M8[ns]"))
    if zone is not None:
        index = index.tz_localize("UTC").tz_convert(zone)
    regressors = []
    for column in numeric:
        name, (values, garbled) = columns.title(column), parse_numbers(cells[column], decimal)
        if garbled.any():
            row = cells.index[garbled][0]
            raise InputError(f"Row {row:,} of {path.name}: {name} is not a number.")
        regressors.append(pd.Series(values, index, name=name))
    return pd.concat(regressors, axis=1)
