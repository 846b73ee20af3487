"""Reading bars or trades into VolumeData."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from inspect import cleandoc
from typing import Any, Unpack

import numpy as np

from ..errors import InputError
from .arguments import Duration, Reading, Source
from .clock import SECOND, duration_text
from .files.folders import source_name
from .files.rows import Records, SymbolRows
from .grid.binning import absorb, empty_history
from .grid.cleaning import to_bars
from .grid.history import Bars
from .grid.idle import Idle
from .grid.state import POLICIES, Feed, GridState
from .grid.timetable import Timetable
from .guessing.layout.bar_spacing import ends_just_short
from .guessing.market.idle_times import find_idle
from .guessing.market.reading_warnings import check, doubts_of
from .guessing.market.recognition import (
    Market,
    market_of,
)
from .guessing.market.stray_rows import drop_strays, without_padding
from .options import LAYOUT, ReadOptions
from .scanning.by_symbol import read_panel, read_series
from .tickers import venue_of
from .volume import Provenance, VolumeData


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
    >>> sd.example().to_frame().to_csv("bars.csv")
    >>> sd.read_volume("bars.csv", freq="1h", calendar="XNYS").n_days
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
    market = market_of(rows, records, options, venue_of(name))
    data = on_grid(rows, records, market, rows.symbol, name, options)
    return data if events is None else data.with_events(events)


def usable_records(rows: SymbolRows, options: ReadOptions) -> tuple[Records, ReadOptions]:
    records = rows.records()
    if np.isnan(records["volume"]).all():
        raise InputError("No row has a volume. Check volume_column.")
    records = drop_strays(without_padding(records, rows.audit, bool(rows.symbol)), rows.audit)
    if rows.slot:
        options.refuse_those_for_bars()
    elif short := ends_just_short(records["time"]):
        records["time"] += short
        options = replace(options, label=options.label or "end")
    return records, options


def on_grid(
    rows: SymbolRows,
    records: Records,
    market: Market,
    symbol: str | None,
    name: str | None,
    options: ReadOptions,
    market_reached: int | None = None,
) -> VolumeData:
    """With `market_reached`, a bin that ends by then is complete even if this symbol has no row."""
    audit, trades, (found, bar, night_dates) = rows.audit, rows.slot is not None, market
    timetable, hours = Timetable(found.days, found.clock, found.doubts), found.days.hours
    policies = {name: value for name, value in options.given().items() if name in POLICIES}
    inferred = {"label": found.label, "absent": "zero" if trades else "missing"}
    cumulative = rows.running or bool(options.cumulative)
    feed = Feed(
        bar,
        "trades" if trades else "bars",
        opening=found.windows.before,
        auction=found.windows.after,
        splits=options.splits,
        firm_calendar=options.calendar is not None,
        trades_at_latest=rows.at_last_time,
        running_total=rows.last_total(),
        **inferred | policies | {"night_dates": night_dates} | {"cumulative": cumulative},
    )
    bars, reached, feed, outside = to_bars(records, rows.zone is not None, timetable, feed, audit)
    reached = max(reached, market_reached or reached)
    timetable = replace(timetable, idle=_idle(bars, timetable, feed))
    timetable, history, _ = absorb(
        timetable, empty_history(timetable), bars, reached, feed, audit, 0, options.complete_until
    )
    if not len(history):
        raise InputError(
            f"The rows complete no bin within {hours.text} on a trading day. "
            "Check hours, calendar, timezone and source_timezone."
        )
    bins = history.whole.bins
    days_outside = np.unique(timetable.day_of(outside["time"][outside["volume"] > 0]))
    feed = replace(feed, extended=bool(len(days_outside) > bins.first.sum() / 2))
    doubts = doubts_of(bins, outside, timetable, feed, bool(options.hours))
    audit.warnings += [*timetable.doubts.standing, *found.bygone, *doubts]
    check(bins, bars, timetable, feed, audit, bool(found.bygone))
    timetable = replace(timetable, doubts=timetable.doubts.adding(*doubts, *rows.doubts))

    settled = {
        "freq": duration_text(hours.step),
        "bar": None if trades else duration_text(feed.bar),
        "label": None if trades else feed.label,
        "hours": hours.text,
        "timezone": hours.timezone,
        "source_timezone": rows.zone or timetable.clock.source,
        "calendar": hours.calendar,
        "auction": duration_text(feed.auction),
        "night_dates": night_dates if hours.open < 0 else None,
        "absent": feed.absent,
    }
    remembered = {name: value for name, value in options.given().items() if name in LAYOUT}
    layout = ReadOptions(**remembered).updated(
        symbol=symbol or None, dayfirst=audit.inferred.get("dayfirst")
    )
    if audit.inferred.get("symbol_column") == "none":  # contracts, whose next one is to come
        layout = layout.updated(symbol_column="none")
    audit.inferred = {
        name: value
        for name, value in (audit.inferred | settled).items()
        if value is not None and getattr(options, name, None) is None
    }
    if found.extended and not options.hours:
        audit.notes.append("Extended hours are left out. Set hours to keep them.")
    return VolumeData(
        GridState(timetable, history, feed),
        symbol or name,
        False,
        Provenance(layout, audit.to_dict()),
    )


def _idle(bars: Bars, timetable: Timetable, feed: Feed) -> Idle:
    traded = bars[bars["volume"] > 0]
    day, opens, closes, slots = timetable.describe(traded["key"])
    # A print counts as in the bar beside it.
    into = ((traded["start"] - timetable.days.wall(day, opens)) // SECOND).clip(
        0, closes - opens - 1
    )
    hours = timetable.hours
    second = np.minimum(hours.starts[slots] + into, hours.ends[slots] - 1)
    return find_idle(hours, day, second, feed.bar)
