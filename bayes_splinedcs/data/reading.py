"""Reading bars or trades into VolumeData."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from .calendar.activity import Activity
from .calendar.recognition import infer
from .clock import DAY_SECONDS, SECOND, duration, duration_text
from .files.rows import Records, Rows, read_rows, symbols_in
from .files.sources import source_name
from .files.spacing import bar_seconds, distinct, ends_just_short
from .grid.binning import POLICIES, Feed, absorb, empty_history
from .grid.checks import check
from .grid.cleaning import drop_strays, to_bars
from .options import LAYOUT, ReadOptions
from .volume import VolumeData


def read_volume(source: Any, freq: Any = None, *, events: Any = None, **options: Any) -> VolumeData:
    """Read one symbol's bars or trades onto a grid of bins `freq` wide.

    `source` is a file (delimited text, Parquet or Excel; plain, gzipped or zipped), a pandas
    Series or DataFrame, or a Polars or Arrow table. `options` are the fields of `ReadOptions`;
    what they leave open is inferred, and listed in the result's `report`. `events` is passed to
    `VolumeData.with_events`.

    Bad input raises `InputError`, and doubtful input warns with `DataWarning`.
    """
    given = ReadOptions().updated(freq=freq, **options)
    if isinstance(source, VolumeData):
        return _regridded(source, given, events)
    found = read_rows(source, given, only_one=True)
    if not found:
        raise InputError("The data have no rows.")
    ((symbol, rows),) = found.items()
    data = _build(rows, symbol, given.symbol or source_name(source), given, events)
    rows.audit.emit()
    return data


def as_volume(data: Any) -> VolumeData:
    return data if isinstance(data, VolumeData) else read_volume(data)


def list_symbols(source: Any, **options: Any) -> list[str]:
    """The symbols of a table in order of appearance; none if it has no column for them."""
    return symbols_in(source, ReadOptions().updated(**options))


def read_symbols(
    source: Any, freq: Any = None, *, events: Any = None, **options: Any
) -> Iterator[tuple[str, VolumeData | InputError]]:
    """Each symbol with its data, or with what is wrong with them, from one pass over `source`.

    A table without symbols yields one series under the file's name. A fault of the whole table
    is raised.
    """
    given = ReadOptions().updated(freq=freq, **options)
    found = read_rows(source, given)
    if not found:
        raise InputError("The data have no rows.")
    for symbol in list(found):
        rows, name = found.pop(symbol), symbol or given.symbol or source_name(source) or "volume"
        try:
            if symbol == "" and found:
                raise InputError(f"{rows.audit.rows:,} row(s) have no symbol.")
            data = _build(rows, symbol, name, given, events)
        except InputError as error:
            yield name, error
        else:
            rows.audit.emit(name)
            yield name, data


def _regridded(data: VolumeData, given: ReadOptions, events: Any) -> VolumeData:
    options = {"symbol": data.name, "calendar": data.hours.calendar} | given.given()
    return replace(read_volume(data.to_frame(), events=events, **options), simulated=data.simulated)


def _build(
    rows: Rows, symbol: str | None, name: str | None, options: ReadOptions, events: Any
) -> VolumeData:
    audit, trades = rows.audit, rows.slot is not None
    records = drop_strays(rows.records(), audit)
    if np.isnan(records["volume"]).all():
        raise InputError("No row has a volume. Check volume_column.")
    if not trades and (short := ends_just_short(records["time"])):
        records["time"] += short
        options = replace(options, label=options.label or "end")
    bar = rows.slot or _bar_width(records, options)
    times, first = np.unique(records["time"], return_index=True)
    if trades:
        times, options = times - times % (bar * SECOND), replace(options, label="start")
    activity = Activity(times, np.nan_to_num(records["volume"][first]), bar, trades)
    timetable, label, auction, extended = infer(activity, rows.zone, audit.rows, options)

    policies = {name: value for name, value in options.given().items() if name in POLICIES}
    feed = Feed(
        bar,
        "trades" if trades else "bars",
        auction=auction,
        firm_calendar=options.calendar is not None,
        trades_at_latest=rows.at_last_time,
        **{"label": label, "absent": "zero" if trades else "missing", **policies},
    )
    bars, reached, feed = to_bars(records, rows.zone is not None, timetable, feed, audit)
    hours = timetable.hours
    timetable, history, _ = absorb(
        timetable, empty_history(timetable), bars, reached, feed, audit, 0, options.complete_until
    )
    if not len(history):
        raise InputError(
            f"The rows complete no bin within {hours.text} on a trading day. "
            "Check hours, calendar, timezone and source_timezone."
        )
    check(history.whole.bins, timetable, feed, audit)

    settled = {
        "freq": duration_text(hours.step),
        "bar": None if trades else duration_text(bar),
        "label": None if trades else label,
        "hours": hours.text,
        "timezone": hours.timezone,
        "source_timezone": rows.zone or timetable.clock.source,
        "calendar": hours.calendar,
        "auction": duration_text(auction),
        "absent": feed.absent,
    }
    remembered = {name: value for name, value in options.given().items() if name in LAYOUT}
    layout = ReadOptions(**remembered).updated(
        symbol=symbol or None, dayfirst=audit.inferred.get("dayfirst")
    )
    audit.inferred = {
        name: value
        for name, value in (audit.inferred | settled).items()
        if value is not None and getattr(options, name, None) is None
    }
    if extended and not options.hours:
        audit.notes.append("Extended hours are left out. Set hours to keep them.")
    data = VolumeData(timetable, history, feed, symbol or name, False, layout, audit.to_dict())
    return data if events is None else data.with_events(events)


def _bar_width(records: Records, options: ReadOptions) -> int:
    times = distinct(records["time"])
    bar = duration(options.bar, "bar") if options.bar else bar_seconds(times)
    if len(times) < 2:
        raise InputError(f"Row {records['row'][0]:,} has the only timestamp in the data.")
    if bar is None:
        raise InputError(
            "The timestamps are not evenly spaced. Set kind=trades, or bar to the bars' width."
        )
    if bar > DAY_SECONDS / 2:
        first, second = records["row"][records["time"].searchsorted(times[:2])]
        raise InputError(
            f"These look like daily bars: rows {first:,} and {second:,} are a day or more apart, "
            "and the model needs intraday ones. If the time of day has a column of its own, "
            "set time_column=date,time."
        )
    return bar
