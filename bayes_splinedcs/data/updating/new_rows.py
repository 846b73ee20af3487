"""Adding new bars to data already read."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Ints
from ...errors import InputError
from ..audit import Audit
from ..clock import DAY, SECOND, duration, duration_text
from ..files.rows import NO_ROWS, AlreadyRead, Records, Seam, SymbolRows
from ..files.sources import layout_for
from ..grid import until_now
from ..grid.binning import MAX_GAP_DAYS, Absorbed, absorb, whole_bars
from ..grid.cleaning import to_bars
from ..grid.history import NO_BARS, History
from ..grid.state import POLICIES, Feed, GridState, caught_up
from ..guessing.layout.bar_spacing import bar_seconds, ends_just_short
from ..guessing.market import update_warnings
from ..options import ReadOptions
from ..scanning.by_symbol import read_series
from ..tickers import Directory
from .frames import declared_width, is_binned

_ENOUGH_TO_TELL = 10  # gaps between bars that show their width beyond doubt


def update(
    state: GridState,
    source: Any,
    layout: ReadOptions,
    options: ReadOptions,
    frozen: int,
    now: int | None,
) -> tuple[Absorbed, Feed, Audit]:
    """Add the rows of `source`, read by `options` and otherwise as the first ones were.

    Nothing is kept of the time after `now`, which is on the wall clock.
    """
    timetable, history, feed = state
    rows = SymbolRows(None, Audit()) if source is None else _read(source, state, layout, options)
    records = rows.records()
    audit, utc, until = rows.audit, rows.zone is not None, options.complete_until
    if not rows.slot:
        records["time"] += ends_just_short(records["time"])
    if options.source_timezone and not utc:
        clock = replace(timetable.clock, source=options.source_timezone)
        if clock.exchange is None:
            raise InputError("source_timezone needs data that were read with a timezone.")
        timetable = replace(timetable, clock=clock)
    if now is not None and len(records):
        ends = (options.label or feed.label) == "end" and not (rows.slot or is_binned(source))
        width = duration(options.bar, "bar") if options.bar else declared_width(source) or feed.bar
        lead = rows.slot or width * ends
        records = until_now.begun(records, utc, timetable, lead, now, audit)
    records = _within_reach(records, history, audit)
    if not len(records):
        absorbed = Absorbed(state.timetable, history, len(history))
        if until:
            absorbed = absorb(state.timetable, history, NO_BARS, 0, feed, audit, frozen, until)
        return absorbed, feed, audit
    used = _feed_for(source, rows, records, state._replace(timetable=timetable), options)
    bars, reached, used, outside = to_bars(records, utc, timetable, used, audit)
    if not len(bars) and len(records) > timetable.hours.bins_per_day:
        audit.warnings.append(f"None of the new rows lies within {timetable.hours.text}.")
    if now is not None and used.kind != "trades":
        bars, reached = until_now.so_far(bars, reached, timetable, now)
    timetable = update_warnings.in_hours(state.timetable, history, bars, outside, used, audit)
    absorbed = absorb(timetable, history, bars, reached, used, audit, frozen, until)
    if used.kind == feed.kind and used.cumulative == feed.cumulative:
        feed = replace(feed, latest=used.latest, running_total=used.running_total)
        feed = replace(feed, trades_at_latest=rows.at_last_time)
        feed = replace(feed, running_total=rows.last_total()) if rows.running else feed
    elif len(absorbed.history) > len(history):
        feed = caught_up(GridState(absorbed.timetable, absorbed.history, feed))
    return absorbed, feed, audit


def join(
    state: GridState, other: GridState, frozen: int, complete_until: str | None
) -> tuple[Absorbed, Feed, Audit]:
    """Add the bins of data on the same grid, with the bars they were made from."""
    timetable, history, feed = state
    bins, parts, _ = other.history.whole
    keys, audit = bins.keys, Audit(len(bins), float(np.nansum(bins.volume)))
    days = np.append(history.last_day, bins.day.view(np.int64))
    days = np.unique(days[days >= history.last_day])
    if np.diff(days).max(initial=0) > MAX_GAP_DAYS:
        raise InputError(f"The new data leave a gap of more than {MAX_GAP_DAYS} days.")
    # The other's days have the hours that its own calendar says.
    later = days[1:]
    pairs = zip(timetable.days.sessions(later), other.timetable.days.sessions(later), strict=True)
    theirs = {day: new for day, (old, new) in zip(later.tolist(), pairs, strict=True) if old != new}
    timetable = timetable.on(timetable.days.having_seen(theirs))
    parts = parts[~np.isin(parts["key"], keys[np.isnan(bins.volume)])]
    unsplit = ~np.isin(keys, parts["key"])
    bars = whole_bars(timetable, bins, unsplit)
    bars = np.concatenate([bars, parts])
    bars = bars[bars["start"].argsort(kind="stable")]
    known = timetable.locate(timetable.edges(bars["key"])[0])[0] == bars["key"]
    reached = int(timetable.edges(keys[-1:])[1][0])
    as_bins = replace(feed, kind="bins", bar=timetable.hours.step)
    timetable = update_warnings.in_hours(timetable, history, bars[known], NO_ROWS, as_bins, audit)
    absorbed = absorb(
        timetable, history, bars[known], reached, as_bins, audit, frozen, complete_until
    )
    if len(absorbed.history) > len(history):
        feed = caught_up(GridState(absorbed.timetable, absorbed.history, feed))
    return absorbed, feed, audit


def reading_of(source: Any, state: GridState, options: ReadOptions) -> ReadOptions:
    """The options with which to scan new rows."""
    timetable, _, feed = state
    kind = options.kind or ("bars" if is_binned(source) or options.bar else feed.kind)
    freq, auction = duration_text(timetable.hours.step), duration_text(feed.auction)
    if options.cumulative is None and kind == feed.kind == "trades":
        options = replace(options, cumulative=feed.cumulative)
    return replace(options, kind=kind, freq=freq, hours=timetable.hours.text, auction=auction)


def seam_of(state: GridState, options: ReadOptions) -> Seam:
    """Where the trades that were read end."""
    timetable, _, feed = state
    clock = replace(timetable.clock, source=options.source_timezone or timetable.clock.source)
    if feed.kind != "trades":
        feed = caught_up(state._replace(feed=replace(feed, latest=0)))
    counted = (
        feed if feed.cumulative or not options.cumulative else caught_up(state._replace(feed=feed))
    )
    return Seam(clock, feed.latest or 0, feed.trades_at_latest, counted.running_total)


def _read(source: Any, state: GridState, layout: ReadOptions, options: ReadOptions) -> SymbolRows:
    if isinstance(source, SymbolRows):  # one symbol's, from a universe's update
        return source
    timetable, options = state.timetable, reading_of(source, state, options)
    remembered = layout_for(source, layout).given()
    # The new rows may be laid out differently, as when a Series follows a vendor's file.
    attempts = [remembered, {"symbol": layout.symbol}]
    if remembered.keys() <= {"symbol"} or hasattr(source, "read"):
        attempts.pop()
    symbols = Directory(
        filter(None, [options.symbol or layout.symbol]), lambda _: timetable.hours.calendar
    )
    known, errors = AlreadyRead(symbols, lambda _: seam_of(state, options)), []
    for attempt in attempts:
        try:
            merged = ReadOptions(**attempt).updated(**options.given())
            rows = read_series(source, merged, known)[1] or SymbolRows(None, Audit())
            if rows.abbreviation and timetable.clock.aware and not options.source_timezone:
                rows.require_zone(timetable.clock.source or timetable.clock.exchange)
            if rows.error is None:
                return rows
            errors.append(rows.error)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _feed_for(
    source: Any, rows: SymbolRows, records: Records, state: GridState, options: ReadOptions
) -> Feed:
    """The policies for this batch of rows, whose bars may be wider or finer than the first."""
    feed, step = state.feed, state.timetable.hours.step
    if is_binned(source):
        feed = replace(feed, label="start", cumulative=False, night_dates="calendar")
        feed = replace(feed, splits=options.splits)
    feed = replace(feed, **{name: v for name, v in options.given().items() if name in POLICIES})
    if options.auction:
        feed = replace(feed, auction=duration(options.auction, "auction"))
    if rows.night_dates and not options.night_dates:
        feed = replace(feed, night_dates=rows.night_dates)
    if rows.slot:
        options.refuse_those_for_bars()
        return replace(feed, kind="trades", bar=rows.slot, label="start")
    if options.bar:
        width = duration(options.bar, "bar")
    elif declared := declared_width(source):
        width = declared
    else:
        usual = feed.bar if feed.kind == "bars" else step
        width = _likely_width(np.unique(records["time"]), usual, step)
        if width == step != usual and _may_be_parts(records, rows.zone is not None, feed, state):
            width = usual
    if step % width:
        raise InputError(
            f"Bars of {duration_text(width)} cannot fill bins of {duration_text(step)}. "
            "If they are narrower than they seem, set bar."
        )
    whole = width == step and (feed.bar != step or is_binned(source))
    return replace(feed, kind="bins" if whole else "bars", bar=width)


def _likely_width(times: Ints, usual: int, step: int) -> int:
    """The usual width of a bar, unless the spacing of these shows another."""
    spacing = bar_seconds(times)
    if spacing is None:
        return usual
    gaps = np.diff(times) // SECOND
    finer = spacing < usual and usual % spacing == 0 and len(gaps) > 1
    whole_bins = spacing == step and not (gaps % step).any()
    wider = spacing > step and len(gaps) >= _ENOUGH_TO_TELL and (gaps == spacing).mean() > 0.8
    return spacing if finer or whole_bins or wider else usual


def _may_be_parts(records: Records, utc: bool, feed: Feed, state: GridState) -> bool:
    """Whether a few rows, a bin apart, could be finer bars that are sent again.

    To take those for whole bins would erase the other bars in their bins.
    """
    if len(records) > _ENOUGH_TO_TELL:
        return False
    timetable, history, _ = state
    wall = timetable.clock.to_wall(records["time"] - SECOND * (feed.label == "end"), utc)
    bins = history.split(int(timetable.day_of(wall).min()))[1].bins
    held = pd.Series(bins.volume, bins.keys).reindex(timetable.locate(wall)[0])
    return bool((held > 0).any() and not ((held > 0) & (held == records["volume"])).any())


def _within_reach(records: Records, history: History, audit: Audit) -> Records:
    """Without rows from long before the data. A row from far beyond them is an error."""
    first = (history.past or (history.today,))[0].bins.day.view(np.int64)[0]
    day = records["time"] // DAY
    audit.drop("before the first bin", records["volume"][day < first - 2])
    reach = np.maximum(day, history.last_day)
    far = np.diff(reach, prepend=history.last_day) > MAX_GAP_DAYS
    if far.any():
        stray = records[far][0]
        raise InputError(
            f"Row {stray['row']:,}: {pd.Timestamp(stray['time'])} lies more than {MAX_GAP_DAYS} "
            "days beyond the data before it. Correct it, or read all the data again."
        )
    return records[day >= first - 2]
