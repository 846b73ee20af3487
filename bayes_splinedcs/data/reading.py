"""Reading bars or trades into VolumeData."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from inspect import cleandoc
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ..errors import InputError
from .arguments import Duration, Reading, Source
from .audit import Audit
from .clock import duration_text
from .files.folders import source_name
from .files.rows import Records, SymbolRows
from .guessing.layout.bar_spacing import ends_just_short
from .guessing.market.recognition import recognise_market
from .guessing.market.stray_rows import find_padding, find_strays
from .onto_grid import onto_grid
from .options import ReadOptions
from .scanning.by_symbol import read_panel, read_series
from .tickers import venue_of
from .volume import VolumeData


def read_volume(
    source: Source | VolumeData,
    freq: Duration | None = None,
    *,
    events: Source | None = None,
    **options: Unpack[Reading],
) -> VolumeData:
    """Read one symbol's bars or trades onto a grid of bins.

    What the options leave open is inferred, and listed in the result's `report`. Bad input raises
    `InputError`, and doubtful input warns with `DataWarning`.

    Parameters
    ----------
    source
        A file, a list or a folder of files, or a table of pandas, Polars or Arrow. A file may be
        delimited text, JSON, Parquet, Excel or SQLite, and may be compressed.
    freq
        The width of a bin, such as "10min". By default it is that of the bars.
    events
        A calendar of events, as `VolumeData.with_events` takes it.
    **options
        Any of the other parameters below.

    Returns
    -------
    VolumeData
        The volume in every open bin.

    Examples
    --------
    >>> sd.example().to_frame().to_csv("simulated.csv")
    >>> sd.read_volume("simulated.csv", freq="1h", calendar="XNYS").n_days
    150
    """
    given = ReadOptions().updated(freq=freq, **options)
    if isinstance(source, VolumeData):
        return _regridded(source, given, events)
    symbol, rows = read_series(source, given)
    if rows is None:
        raise InputError("The data have no rows.")
    name = symbol or given.symbol or source_name(source)
    given.require_listed([name])
    data = build(rows, name, given, events)
    rows.audit.emit()
    return data


read_volume.__doc__ = f"{cleandoc(read_volume.__doc__ or '')}\n\n{ReadOptions.listing()}"


def as_volume(data: Any) -> VolumeData:
    if isinstance(data, Mapping) and any(isinstance(each, VolumeData) for each in data.values()):
        raise InputError("This needs one symbol's data, such as universe['AAPL'].")
    return data if isinstance(data, VolumeData) else read_volume(data)


def require_shares(markets: Iterable[VolumeData]) -> None:
    if any(data.state.feed.count_trades for data in markets):
        raise InputError("A VWAP needs the market's shares, and these data count its trades.")


def list_symbols(source: Source, **options: Unpack[Reading]) -> list[str]:
    """List the symbols of a source.

    Parameters
    ----------
    source, **options
        As in `read_universe`.

    Returns
    -------
    list of str
        The symbols in order of appearance. It is empty for one series without a name.
    """
    found = read_panel(source, ReadOptions().updated(**options))
    unnamed = len(found) == 1 and not next(iter(found.values())).symbol
    return [] if unnamed else [symbol for symbol, rows in found.items() if rows.symbol != ""]


def read_symbols(
    source: Source,
    freq: Duration | None = None,
    *,
    events: Source | None = None,
    **options: Unpack[Reading],
) -> Iterator[tuple[str, VolumeData | InputError]]:
    """Read each symbol of a source apart from the others, in one pass.

    A fault of the whole source is raised.

    Parameters
    ----------
    source, freq, events, **options
        As in `read_universe`.

    Yields
    ------
    tuple
        A symbol, and its `VolumeData` or the `InputError` that says what is wrong with them.
    """
    return each_apart(source, None, {"freq": freq, "events": events, **options})


def each_apart(
    source: Any, unnamed: str | None, options: Mapping[str, Any]
) -> Iterator[tuple[str, VolumeData | InputError]]:
    """As `read_symbols`. If `source` is one series whose rows name none, it is called `unnamed`."""
    events = options.get("events")
    given = ReadOptions().updated(**{n: v for n, v in options.items() if n != "events"})
    found = read_panel(source, given)
    if not found:
        raise InputError("The data have no rows.")
    unnamed = given.symbol or unnamed if len(found) == 1 else None
    for symbol in list(found):
        rows = found.pop(symbol)
        name = rows.symbol or unnamed or symbol
        try:
            data = build(rows, name, given, events)
        except InputError as error:
            yield name, error
        else:
            rows.audit.emit(name)
            yield name, data


def _regridded(data: VolumeData, given: ReadOptions, events: Any) -> VolumeData:
    hours = data.hours
    options = {"symbol": data.name, "label": "start", "bar": duration_text(hours.step)}
    if not (given.timezone or given.source_timezone):
        options["calendar"] = hours.calendar if data.state.feed.firm_calendar else None
    regridded = read_volume(data.to_frame(), events=events, **options | given.given())
    timetable = regridded.state.timetable
    if not (hours.calendar or data.state.timetable.doubts.calendar_unknown):
        timetable = replace(timetable, doubts=replace(timetable.doubts, calendar_unknown=False))
    regridded = replace(regridded, state=regridded.state._replace(timetable=timetable))
    return replace(regridded, simulated=data.simulated)


def build(
    rows: SymbolRows, name: str | None, options: ReadOptions, events: Any = None
) -> VolumeData:
    """One symbol's data, on the market that its own rows show."""
    records, options = usable_records(rows, options.for_symbol(name))
    market = recognise_market(rows, records, options, venue_of(name))
    data = onto_grid(rows, records, market, options, symbol=rows.symbol, name=name)
    return data if events is None else data.with_events(events)


def usable_records(rows: SymbolRows, options: ReadOptions) -> tuple[Records, ReadOptions]:
    """The rows without padding and strays, and the options with any label that they prove."""
    records = rows.records()
    if rows.are_counts and not len(records):
        raise InputError("No row is a trade with a size. To count all, set volume_column=none.")
    if np.isnan(records["volume"]).all():
        raise InputError("No row has a volume. Check volume_column.")
    padding = find_padding(records, among_others=bool(rows.symbol))
    if padding.any():
        rows.audit.rows -= int(padding.sum())
        records = records[~padding]
    records = _without_strays(records, rows.audit)
    if rows.slot:
        options.refuse_those_for_bars()
    elif short := ends_just_short(records["time"]):
        records["time"] += short
        options = replace(options, label=options.label or "end")
    return records, options


def _without_strays(records: Records, audit: Audit) -> Records:
    is_stray = find_strays(records)
    if not is_stray.any():
        return records
    strays = records[is_stray]
    audit.drop("stray timestamp", strays["volume"], int(strays["count"].sum()))
    audit.warnings.append(
        f"Row {strays['row'][0]:,}: {pd.Timestamp(strays['time'][0])} lies far from the other "
        f"timestamps. Left out {len(strays):,} such row(s)."
    )
    return records[~is_stray]
