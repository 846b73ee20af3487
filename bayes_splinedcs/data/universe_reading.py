"""Reading many symbols at once."""

import re
import warnings
from collections.abc import Mapping
from typing import Any, Unpack

from ..errors import PACKAGE, DataWarning, InputError
from .arguments import Duration, Reading, Source
from .audit import by_kind
from .files.folders import source_name
from .files.rows import SymbolRows
from .guessing.market.shared_markets import shared_markets
from .guessing.market.symbol_samples import SymbolSample
from .onto_grid import onto_grid
from .options import ReadOptions
from .reading import build, read_volume, usable_records
from .scanning.by_symbol import as_one_future, read_panel
from .tickers import Directory
from .universe import Universe
from .volume import VolumeData

_MOST_KINDS = 3  # of message in one warning
_MOST_LISTED = 8  # symbols for each kind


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
    data, failed = _each_on_its_market(symbols, given, splits)
    if not data:
        raise InputError(
            next((f"{s}: {why}" for s, why in failed.items()), "The data have no rows.")
        )
    universe = Universe({symbol: data[symbol] for symbol in symbols if symbol in data}, failed)
    warn_once(failed, "could not be read")
    doubts = {s: " ".join(symbols[s].audit.warnings) for s in universe}
    warn_once({s: text for s, text in doubts.items() if text}, "deserve a look (see `report`)")
    return universe


def _each_on_its_market(
    symbols: dict[str, SymbolRows], given: ReadOptions, splits: dict[str, Any]
) -> tuple[dict[str, VolumeData], dict[str, str]]:
    """The data of the symbols that can be read, and why each of the others cannot."""
    data: dict[str, VolumeData] = {}
    failed: dict[str, str] = {}
    samples = []
    for symbol, rows in symbols.items():
        try:
            records, options = usable_records(rows, given.for_symbol(symbol))
        except InputError as error:
            failed[symbol] = str(error)
        else:
            samples.append(SymbolSample(symbol=symbol, rows=rows, records=records, options=options))

    for shared in shared_markets(samples):
        for member in shared.members:
            symbol = member.symbol
            options = member.options.updated(splits=splits.get(symbol))
            if isinstance(shared.market, InputError):
                failed[symbol] = str(shared.market)
                continue
            try:
                data[symbol] = onto_grid(
                    member.rows,
                    member.records,
                    shared.market,
                    options,
                    symbol=symbol,
                    name=symbol,
                    market_reached=shared.reached,
                )
            except InputError as error:
                failed[symbol] = str(error)
    return data, failed


def warn_once(messages: Mapping[str, str], what: str) -> None:
    """One warning for any number of symbols, with an example of each kind of message."""
    if not messages:
        return
    kinds = by_kind(messages)
    text = f"{len(messages):,} symbol(s) {what}."
    for first, *others in kinds[:_MOST_KINDS]:
        text += f" {first}: {messages[first]}" + _listed(" Also", others)
    text += _listed(" For other reasons,", [s for kind in kinds[_MOST_KINDS:] for s in kind])
    warnings.warn(text, DataWarning, skip_file_prefixes=(PACKAGE,))


def _listed(words: str, symbols: list[str]) -> str:
    if not symbols:
        return ""
    more = ", ..." if len(symbols) > _MOST_LISTED else ""
    return f"{words} {', '.join(symbols[:_MOST_LISTED])}{more}."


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
