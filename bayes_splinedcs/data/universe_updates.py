"""The later bars of a universe: each symbol's part of them, and symbols that are new."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ..errors import InputError
from .calendar import calendars
from .clock import duration
from .files.rows import AlreadyRead, SymbolRows
from .files.sources import layout_for
from .files.stamps import distinct
from .grid.drivers import Driver
from .grid.state import POLICIES, caught_up, driven_by
from .guessing.layout.bar_spacing import bar_seconds
from .guessing.market.auctions import Windows
from .guessing.market.recognition import Market, Recognised
from .guessing.market.shared_markets import MOST_POOLED
from .options import ReadOptions
from .reading import build, on_grid, usable_records
from .scanning.by_symbol import read_panel
from .tickers import Directory, venue_of
from .universe import Universe
from .updating.new_rows import reading_of, seam_of
from .volume import Provenance, VolumeData


def new_rows(universe: Universe, source: Any, options: ReadOptions) -> Mapping[str, Any]:
    """Each symbol's part of `source`, from one pass, in a form that `VolumeData.extend` takes."""
    directory = Directory(universe, lambda symbol: universe[symbol].hours.calendar)
    found: dict[str, Any] = {}
    if isinstance(source, Universe):
        found = {directory.find(symbol) or symbol: data for symbol, data in source.items()}
        found = found if len(found) == len(source) else dict(source)
    elif source is not None:
        first = next(iter(universe.values()))
        layout = replace(layout_for(source, first.provenance.layout), symbol=None).updated(
            **options.given()
        )
        states = {symbol: data.state for symbol, data in universe.items()}

        def seam(symbol: str | None) -> Any:
            return seam_of(states[symbol], options) if symbol in states else None

        reading = reading_of(source, first.state, layout)
        found = read_panel(source, reading, AlreadyRead(directory, seam))
        found = {s: rows for s, rows in found.items() if rows.audit.rows or rows.error}
    options.require_listed([*universe, *found])
    _refuse_near_misses(found, set(universe), directory)
    return found


def _refuse_near_misses(found: dict[str, Any], known: set[str], directory: Directory) -> None:
    """A name much like that of a known symbol is a new listing only if both have bars."""
    for symbol in [symbol for symbol in found if symbol not in known]:
        near = directory.near(symbol)
        if near and not any(other in found for other in near):
            message = (
                f"{symbol} is not among the symbols, but {', '.join(near[:3])} is. Spell it so. If "
                f"it is a new listing, send its first bars together with some of {near[0]}."
            )
            if known.isdisjoint(found) or not isinstance(found[symbol], SymbolRows):
                raise InputError(message)
            found[symbol].fail(message)


def listed_since(universe: Universe, symbol: str, rows: Any, options: ReadOptions) -> VolumeData:
    """The data of a symbol that an update is the first to hold, on the market that suits it."""
    if isinstance(rows, VolumeData):
        return rows
    options = options.for_symbol(symbol)
    if not (known := _peers(universe, symbol, rows, options)):
        first = next(iter(universe.values()))
        return build(
            rows, symbol, ReadOptions(freq=first.report["freq"]).updated(**options.given())
        )
    timetable, _, feed = known[0].state
    times = distinct(rows.records()["time"])
    width = duration(options.bar, "bar") if options.bar else feed.bar
    width = rows.slot or min(width, bar_seconds(times) or width)
    if width < timetable.hours.step:  # its first bin may still be under way
        blank = blank_among(known, symbol)
        first_day = timetable.day_of(timetable.clock.to_wall(times[:1], rows.zone is not None))
        if (first_day >= blank.state.history.last_day).any():
            return blank.extend(rows, **options.given())[0]
    policies = {name: getattr(feed, name) for name in (("absent",) if rows.slot else POLICIES)}
    calendar = (timetable.hours.calendar or "none") if feed.firm_calendar else None
    options = ReadOptions(**policies, calendar=calendar).updated(**options.given())
    doubts, windows = replace(timetable.doubts, standing=()), Windows(feed.opening, feed.auction)
    found = Recognised(timetable.days, timetable.clock, doubts, feed.label, windows, False)
    market = Market(found, width, feed.night_dates)
    data = on_grid(rows, usable_records(rows, options)[0], market, symbol, symbol, options)
    return with_common_drivers(data, known)


def _peers(
    universe: Universe, symbol: str, rows: SymbolRows, options: ReadOptions
) -> list[VolumeData]:
    """Known symbols of the market that it belongs to, or none if that is new as well."""
    markets = defaultdict(list)
    for data in universe.values():
        markets[data.hours].append(data)
    stated = options.calendar not in (None, "none") and calendars.resolve(str(options.calendar))
    venue, times = stated or venue_of(symbol), rows.records()["time"]

    def misfit(peers: list[VolumeData]) -> tuple[bool, float, bool, int]:
        timetable, _, feed = peers[0].state
        wall = timetable.clock.to_wall(times.copy(), rows.zone is not None)
        inside = timetable.locate(wall, feed.opening, feed.auction + feed.bar)[1]
        elsewhere = venue not in (None, timetable.hours.calendar, venue_of(peers[0].name))
        other_name = venue_of(peers[0].name) != venue_of(symbol)
        length = sum(closes - opens for opens, closes in timetable.hours.sessions)
        return bool(elsewhere), round(1 - inside.mean(), 1), other_name, length

    candidates = sorted(markets.values(), key=lambda peers: -len(peers))
    best = min(candidates, key=misfit) if len(candidates) > 1 else candidates[0]
    return [] if venue and misfit(best)[0] else best[:MOST_POOLED]


def blank_among(known: list[VolumeData], symbol: str) -> VolumeData:
    """A symbol with no bars yet, which will be read as those of the `known` symbols are."""
    latest = max(known, key=lambda data: data.since(-1).keys[0]).select_days(-1)
    blank = with_common_drivers(latest, known).with_volume(np.full(len(latest), np.nan))
    state = blank.state._replace(feed=replace(latest.state.feed, splits=None))
    blank = replace(blank, state=state._replace(feed=caught_up(state)))
    layout = replace(latest.provenance.layout, symbol=symbol)
    return replace(blank, name=symbol, simulated=latest.simulated, provenance=Provenance(layout))


def with_common_drivers(data: VolumeData, known: list[VolumeData]) -> VolumeData:
    """With the events and regressors that concern all of the `known` symbols, and no others."""
    events, regressors = (
        _common([getattr(each.state.timetable, kind) for each in known])
        for kind in ("events", "regressors")
    )
    timetable = replace(data.state.timetable, events=events, regressors=regressors)
    return replace(data, state=driven_by(data.state, timetable))


def _common(drivers: list[tuple[Driver, ...]]) -> tuple[Driver, ...]:
    """What all of these symbols have, and so concerns the whole market."""
    shared = []
    for driver in drivers[0]:
        keys = reduce(
            np.intersect1d, (d.keys for own in drivers for d in own if d.name == driver.name)
        )
        kept = np.isin(driver.keys, keys)
        shared.append(replace(driver, keys=driver.keys[kept], values=driver.values[kept]))
    return tuple(shared)
