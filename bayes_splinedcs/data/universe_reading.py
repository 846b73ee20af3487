"""Reading many symbols at once, and their later bars."""

import re
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any, Unpack

import numpy as np

from ..errors import PACKAGE, DataWarning, InputError
from .arguments import Duration, Reading, Source
from .audit import by_kind
from .calendar import calendars
from .calendar.prints import Windows
from .calendar.recognition import Recognised
from .clock import duration
from .files.folders import source_name
from .files.rows import AlreadyRead, SymbolRows
from .files.sources import layout_for
from .files.stamps import distinct
from .grid import updating
from .grid.binning import POLICIES
from .grid.timetable import Driver
from .grouping import MOST_POOLED, Member, by_market
from .guessing.layout.bar_spacing import bar_seconds
from .options import ReadOptions
from .reading import Market, build, on_grid, read_volume, usable_records
from .scanning.by_symbol import as_one_future, read_panel
from .tickers import Directory, venue_of
from .universe import Universe
from .volume import VolumeData

_MOST_KINDS = 3  # of message in one warning


def read_universe(
    source: Source,
    freq: Duration | None = None,
    *,
    events: Source | None = None,
    **options: Unpack[Reading],
) -> Universe:
    """Read the bars or trades of many symbols.

    The market is recognised once for all the symbols that trade alike, so a new listing needs no
    history of its own. A symbol that cannot be read is listed in `failed`, with a warning.

    Parameters
    ----------
    source
        A long or a wide table, or files, folders or sheets that are named after the symbols.
    freq
        The width of a bin, such as "10min". By default it is that of the bars.
    events
        A calendar of events, as `VolumeData.with_events` takes it.
    **options
        Those of `read_volume`. A split names its symbol, as in "NVDA:2024-06-10:10". A calendar may
        do so too, as in "RY.TO:XTSE" or in a mapping.

    Returns
    -------
    Universe
        The data by symbol.

    Examples
    --------
    >>> list(sd.read_universe(sd.example("universe").to_frame()))[:2]
    ['ALDER', 'BIRCH']
    """
    splits = splits_by_symbol(options.pop("splits", None))
    given = ReadOptions().updated(freq=freq, **options)
    if isinstance(source, Universe):
        source = source.to_frame()
    universe = _universe_of(read_panel(source, given), given, splits)
    return universe if events is None else universe.with_events(events)


def read_any(source: Any, **options: Any) -> VolumeData | Universe:
    """One series if the source holds one, and otherwise the universe of `read_universe`."""
    if isinstance(source, VolumeData | Universe) and not options:
        return source
    if isinstance(source, Universe):
        return read_universe(source, **options)
    joined = str(options.get("symbol_column")).lower() == "none" and isinstance(source, list)
    if isinstance(source, VolumeData) or options.get("symbol") or joined:
        return read_volume(source, **options)
    splits, events = options.pop("splits", None), options.pop("events", None)
    given = ReadOptions().updated(**options)
    found, name = read_panel(source, given), source_name(source)
    if len(found) == 1:
        ((only, rows),) = found.items()
        name = name if only == "volume" else only
    elif future := as_one_future(found):
        rows = future
    else:
        universe = _universe_of(found, given, splits_by_symbol(splits))
        return universe if events is None else universe.with_events(events)
    given.require_listed([name])
    data = build(rows, name, given.updated(splits=splits), events)
    rows.audit.emit()
    return data


def _universe_of(
    symbols: dict[str, SymbolRows], given: ReadOptions, splits: dict[str, Any]
) -> Universe:
    directory = Directory(symbols)
    splits = {directory.find_file(symbol) or symbol: each for symbol, each in splits.items()}
    require_listed(splits, symbols)
    given.require_listed(symbols)
    members, failed, data = [], {}, {}
    for symbol, rows in symbols.items():
        try:
            members.append(Member(symbol, rows, *usable_records(rows, given.for_symbol(symbol))))
        except InputError as error:
            failed[symbol] = str(error)
    for group, market, reached in by_market(members):
        for member in group:
            symbol, own = member.symbol, member.options.updated(splits=splits.get(member.symbol))
            try:
                if isinstance(market, InputError):
                    raise market
                data[symbol] = on_grid(
                    member.rows, member.records, market, symbol, symbol, own, reached
                )
            except InputError as error:
                failed[symbol] = str(error)
    if not data:
        raise InputError(
            next((f"{s}: {why}" for s, why in failed.items()), "The data have no rows.")
        )
    universe = Universe({symbol: data[symbol] for symbol in symbols if symbol in data}, failed)
    warn_once(failed, "could not be read")
    doubts = {s: " ".join(symbols[s].audit.warnings) for s in universe}
    warn_once({s: text for s, text in doubts.items() if text}, "deserve a look (see `report`)")
    return universe


def warn_once(messages: Mapping[str, str], what: str) -> None:
    """One warning for any number of symbols, with an example of each kind of message."""
    if not messages:
        return
    kinds, text = by_kind(messages), f"{len(messages):,} symbol(s) {what}."
    for first, *others in kinds[:_MOST_KINDS]:
        text += f" {first}: {messages[first]}" + _listed(" Also", others)
    text += _listed(" For other reasons,", [s for kind in kinds[_MOST_KINDS:] for s in kind])
    warnings.warn(text, DataWarning, skip_file_prefixes=(PACKAGE,))


def _listed(words: str, symbols: list[str]) -> str:
    return f"{words} {', '.join(symbols[:8])}{', ...' * (len(symbols) > 8)}." if symbols else ""


def splits_by_symbol(splits: Any) -> dict[str, Any]:
    if splits is None or isinstance(splits, Mapping):
        return dict(splits or {})
    found: dict[str, list[str]] = {}
    for entry in splits.split(",") if isinstance(splits, str) else splits:
        if not (match := re.fullmatch(r"(.+):(\d{4}-\d\d-\d\d:.*)", str(entry).strip())):
            raise InputError(
                f"In a universe, a split looks like NVDA:2024-06-10:10, not {entry!r}."
            )
        found.setdefault(match[1], []).append(match[2])
    return dict(found)


def require_listed(splits: Mapping[str, Any], symbols: Mapping[str, Any]) -> None:
    if strangers := [symbol for symbol in splits if symbol not in symbols]:
        raise InputError(f"splits names {strangers[0]}, which is not among the symbols.")


def new_rows(universe: Universe, source: Any, options: ReadOptions) -> Mapping[str, Any]:
    """Each symbol's part of `source`, from one pass, in a form that `VolumeData.extend` takes."""
    directory = Directory(universe, lambda symbol: universe[symbol].hours.calendar)
    found: dict[str, Any] = {}
    if isinstance(source, Universe):
        found = {directory.find(symbol) or symbol: data for symbol, data in source.items()}
        found = found if len(found) == len(source) else dict(source)
    elif source is not None:
        first = next(iter(universe.values()))
        layout = replace(layout_for(source, first.layout), symbol=None).updated(**options.given())
        states = {symbol: data.state for symbol, data in universe.items()}

        def seam(symbol: str | None) -> Any:
            return updating.seam(states[symbol], options) if symbol in states else None

        reading = updating.reading_of(source, first.state, layout)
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
    blank = blank.in_state(state._replace(feed=updating.caught_up(state)))
    layout = replace(latest.layout, symbol=symbol)
    return replace(blank, name=symbol, simulated=latest.simulated, layout=layout)


def with_common_drivers(data: VolumeData, known: list[VolumeData]) -> VolumeData:
    """With the events and regressors that concern all of the `known` symbols, and no others."""
    events, regressors = (
        _common([getattr(each.state.timetable, kind) for each in known])
        for kind in ("events", "regressors")
    )
    return data.driven_by(replace(data.state.timetable, events=events, regressors=regressors))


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
