"""Reading an update's rows as the first ones were read, and only as far as they are new."""

from dataclasses import replace
from typing import Any

from ...errors import InputError
from ..audit import Audit
from ..clock import duration_text
from ..files.rows import AlreadyRead, Seam, SymbolRows
from ..files.sources import layout_for
from ..grid.frames import is_binned
from ..grid.state import GridState, caught_up
from ..options import ReadOptions
from ..scanning.by_symbol import read_series
from ..tickers import Directory
from .units import in_same_unit


def read_new_rows(
    source: Any, state: GridState, layout: ReadOptions, options: ReadOptions
) -> SymbolRows:
    """The rows of `source`, read by `options` and otherwise by the first reading's `layout`."""
    if source is None:
        return SymbolRows(None, Audit())
    if isinstance(source, SymbolRows):  # one symbol's, from a universe's update
        return source
    options = scanning_options(source, state, in_same_unit(state.feed, options))
    remembered = layout_for(source, layout).given()
    attempts = [remembered]
    # The new rows may be laid out differently, as when a Series follows a vendor's file.
    is_stream = hasattr(source, "read")  # which cannot be read twice
    if remembered.keys() - {"symbol"} and not is_stream:
        attempts.append({"symbol": layout.symbol})

    symbol = options.symbol or layout.symbol
    symbols = Directory([symbol] if symbol else [], lambda _: state.timetable.hours.calendar)
    known = AlreadyRead(symbols, lambda _: seam_of(state, options))
    errors = []
    for attempt in attempts:
        try:
            return _read(source, state, ReadOptions(**attempt).updated(**options.given()), known)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def scanning_options(source: Any, state: GridState, options: ReadOptions) -> ReadOptions:
    """`options` with what the data already settle: the kind of rows, the bins and the hours."""
    hours = state.timetable.hours
    feed = state.feed
    usual_kind = None if options.count_trades else feed.kind  # bars must not pass for trades
    kind = options.kind or ("bars" if is_binned(source) or options.bar else usual_kind)
    if options.cumulative is None and kind == feed.kind == "trades":
        options = replace(options, cumulative=feed.cumulative)
    return replace(
        options,
        kind=kind,
        freq=duration_text(hours.step),
        hours=hours.text,
        auction=duration_text(feed.auction),
    )


def seam_of(state: GridState, options: ReadOptions) -> Seam:
    """Where the trades that were read end. After bars, that is the end of the last one."""
    clock = state.timetable.clock
    feed = state.feed
    if feed.kind != "trades":
        feed = caught_up(state._replace(feed=replace(feed, latest=0)))
    total = feed.running_total
    if options.cumulative and not feed.cumulative:  # running totals follow single trades
        total = caught_up(state._replace(feed=feed)).running_total
    return Seam(
        clock=replace(clock, source=options.source_timezone or clock.source),
        latest=feed.latest or 0,
        trades=feed.trades_at_latest,
        total=total,
    )


def _read(source: Any, state: GridState, options: ReadOptions, known: AlreadyRead) -> SymbolRows:
    _, found = read_series(source, options, known)
    rows = found or SymbolRows(None, Audit())
    clock = state.timetable.clock
    if rows.abbreviation and clock.aware and not options.source_timezone:
        rows.require_zone(clock.source or clock.exchange)
    if rows.error is not None:
        raise rows.error
    return rows
