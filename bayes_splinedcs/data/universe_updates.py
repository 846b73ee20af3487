"""The later bars of a universe: each symbol's part of them, and symbols that are new."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ..errors import InputError
from .files.rows import AlreadyRead, SymbolRows
from .files.sources import layout_for
from .grid.drivers import Driver
from .grid.state import POLICIES, GridState, caught_up, driven_by
from .guessing.market.new_listings import KnownSymbol, find_peers, market_of_peer, other_board
from .onto_grid import onto_grid
from .options import ReadOptions
from .reading import build, usable_records
from .scanning.by_symbol import read_panel
from .tickers import Directory
from .universe import Universe
from .updating.new_rows import scanning_options, seam_of
from .updating.units import in_same_unit, require_same_counting, require_same_unit
from .volume import Provenance, VolumeData


def new_rows(universe: Universe, source: Any, options: ReadOptions) -> Mapping[str, Any]:
    """Each symbol's part of `source`, from one pass, in a form that `VolumeData.extend` takes."""
    directory = Directory(universe, lambda symbol: universe[symbol].hours.calendar)
    for data in universe.values():
        require_same_counting(data.state.feed, options)
    found: dict[str, Any] = {}
    if isinstance(source, Universe):
        found = {directory.find(symbol) or symbol: data for symbol, data in source.items()}
        found = found if len(found) == len(source) else dict(source)
    elif source is not None:
        if len({data.state.feed.count_trades for data in universe.values()}) > 1:
            raise InputError("Only some of the symbols count trades. Update each kind apart.")
        first = next(iter(universe.values()))
        layout = replace(layout_for(source, first.provenance.layout), symbol=None).updated(
            **in_same_unit(first.state.feed, options).given()
        )
        states = {symbol: data.state for symbol, data in universe.items()}

        def seam(symbol: str | None) -> Any:
            return seam_of(states[symbol], options) if symbol in states else None

        reading = scanning_options(source, first.state, layout)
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
    first = next(iter(universe.values()))
    if isinstance(rows, VolumeData):
        require_same_unit(first.state.feed, rows.state.feed)
        return rows
    rows.are_counts = first.state.feed.count_trades  # even for bars with a column of counts
    options = options.for_symbol(symbol)
    symbols = {key: KnownSymbol(name=data.name, state=data.state) for key, data in universe.items()}
    peers = [universe[key] for key in find_peers(symbols, symbol, rows, options)]
    if peers and (board := other_board(peers[0].state, rows, options)):
        # If it is the first symbol of its board, it is read as any other on this market would be.
        market_name = peers[0].hours.calendar
        on_its_board = find_peers(symbols, symbol, rows, replace(options, calendar=board))
        peers = [universe[key] for key in on_its_board]
        options = replace(options, calendar=board if peers else market_name)
    if not peers:
        same_bins = ReadOptions(freq=first.report["freq"])
        return build(rows, symbol, same_bins.updated(**options.given()))

    peer = peers[0].state
    market = market_of_peer(peer, rows, options)
    if market.bar < market.days.hours.step:  # its first bin may still be under way
        blank = blank_among(peers, symbol)
        first_time = market.clock.to_wall(rows.records()["time"][:1].copy(), rows.zone is not None)
        if (peer.timetable.day_of(first_time) >= blank.state.history.last_day).any():
            data, _ = blank.extend(rows, **options.given())
            return data
    options = _options_of_peer(peer, are_trades=bool(rows.slot)).updated(**options.given())
    records, _ = usable_records(rows, options)
    data = onto_grid(rows, records, market, options, symbol=symbol, name=symbol)
    return with_common_drivers(data, peers)


def _options_of_peer(peer: GridState, are_trades: bool) -> ReadOptions:
    """The policies and the stated calendar of a known symbol, for the rows of a new one."""
    names = ("absent",) if are_trades else POLICIES  # the others concern bars
    policies = {name: getattr(peer.feed, name) for name in names}
    if not peer.feed.firm_calendar:
        return ReadOptions(**policies)
    return ReadOptions(**policies, calendar=peer.timetable.hours.calendar or "none")


def blank_among(known: list[VolumeData], symbol: str) -> VolumeData:
    """A symbol with no bars yet, which will be read as those of the `known` symbols are."""
    latest = max(known, key=lambda data: data.since(-1).keys[0]).select_days(-1)
    blank = with_common_drivers(latest, known).with_volume(np.full(len(latest), np.nan))
    timetable = blank.state.timetable
    state = blank.state._replace(
        timetable=timetable.on(timetable.days.for_symbol(symbol)),
        feed=replace(latest.state.feed, splits=None),
    )
    blank = replace(blank, state=state._replace(feed=caught_up(state)))
    layout = replace(latest.provenance.layout, symbol=symbol)
    return replace(blank, name=symbol, simulated=latest.simulated, provenance=Provenance(layout))


def with_common_drivers(data: VolumeData, known: list[VolumeData]) -> VolumeData:
    """With the events and regressors that concern all of the `known` symbols, and no others."""
    events = _common([each.state.timetable.events for each in known])
    regressors = _common([each.state.timetable.regressors for each in known])
    timetable = replace(data.state.timetable, events=events, regressors=regressors)
    return replace(data, state=driven_by(data.state, timetable))


def _common(drivers: list[tuple[Driver, ...]]) -> tuple[Driver, ...]:
    """What all of these symbols have, and so concerns the whole market."""
    shared = []
    for driver in drivers[0]:
        namesakes = [other for own in drivers for other in own if other.name == driver.name]
        kept = np.isin(driver.keys, reduce(np.intersect1d, [other.keys for other in namesakes]))
        shared.append(replace(driver, keys=driver.keys[kept], values=driver.values[kept]))
    return tuple(shared)
