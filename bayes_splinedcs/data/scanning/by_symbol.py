"""The rows of each symbol in a source of any number of files, sheets and tables."""

import warnings
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ...errors import PACKAGE, DataWarning, InputError
from ..audit import Audit
from ..files.folders import source_name
from ..files.rows import AlreadyRead, Seam, SymbolRows
from ..files.scanned import ScannedTable
from ..guessing.layout import file_symbols
from ..guessing.layout.contracts import are_one_future, rolling_order
from ..guessing.layout.overlaps import any_clash, clash
from ..options import ReadOptions
from ..tickers import Directory, loosely
from .all_tables import SourceScan
from .gathering import SeveralSymbols, joined

_NAMELESS = "volume"  # the name of a series that nothing names
_MOST_LISTED = 8  # names in one message
_MOST_NOTED = 5  # files in the note of those that were left out


def read_series(
    source: Any, options: ReadOptions, known: AlreadyRead | None = None
) -> tuple[str | None, SymbolRows | None]:
    """The one symbol in `source`, if its rows name it, and its rows."""
    scan = SourceScan(source, options, known, watch=_require_one_series)
    for table in scan.tables:
        if table.error:
            raise table.error
    parts: dict[str | None, list[SymbolRows]] = {}
    for table in scan.tables:
        for symbol, rows in table.symbols.items():
            parts.setdefault(symbol, []).append(rows)
    unnamed = [table for table in scan.tables if None in table.symbols]
    if len(unnamed) > 1:
        parts[None] = _one_among_unnamed(unnamed, options.symbol)
    _require_one_series(parts)

    found = _joined_by_symbol(parts, scan, options)
    if len(found) < 2:
        return next(iter(found.items()), (None, None))
    future = as_one_future(found)
    if future is None:
        raise _several(found)
    return None, future


def read_panel(
    source: Any, options: ReadOptions, known: AlreadyRead | None = None
) -> dict[str, SymbolRows]:
    """The rows of each symbol. A table that names none is named for its file, sheet or folder.

    One that is faulty is kept under that name, with its error. With `known`, the symbols are
    spelt as the known ones are.
    """
    scan = SourceScan(source, options, known and _for_named_rows(known))
    if len(scan.tables) == 1 and scan.tables[0].error:
        raise scan.tables[0].error
    directory = known.symbols if known else Directory(())
    names = file_symbols.name_tables(scan.tables, directory, source_name(source) or _NAMELESS)
    unwanted = _unwanted_tables(names, options.symbol, scan.passed_over)
    # To an update, an empty file only means that there is no news.
    may_be_empty = bool(known or options.symbol or len(scan.tables) == 1)

    parts: dict[str, list[SymbolRows]] = defaultdict(list)
    for n, table in enumerate(scan.tables):
        if n in unwanted:
            continue
        name = names.get(n) or _NAMELESS
        symbols = table.symbols
        if known and None in symbols and symbols[None].slot and directory.find(name):
            # Only now is it known whose trades these are, and so which of them were read before.
            symbols = scan.again(table, _for_symbol(known, name))
        if table.error or not (symbols or may_be_empty):
            error = table.error or InputError("The file has no rows.")
            symbols = {None: SymbolRows(slot=None, audit=Audit(), error=error)}
        for symbol, rows in symbols.items():
            if symbol:
                parts[directory.find(symbol) or symbol].append(rows)
                continue
            if symbol == "":  # blank cells in a column of symbols
                rows.fail(f"{rows.audit.rows:,} row(s) have no symbol.")
                name = table.path[-1] if table.path else _NAMELESS
            parts[name].append(rows)
    return _joined_by_symbol(parts, scan, options)


def as_one_future(found: dict[Any, SymbolRows]) -> SymbolRows | None:
    """The rows of all the symbols, if they are contracts of one future that follow one another."""
    contracts = rolling_order(found)
    if contracts is None:
        return None
    first, *later = contracts
    rolls = []
    for name in later:
        begins, _ = found[name].span()
        rolls.append(f"{name} from {pd.Timestamp(begins)}")
    rows = joined([found[name] for name in contracts])
    rows.audit.notes.append(f"The contracts are read as one series: {first}, {', '.join(rolls)}.")
    rows.audit.inferred["symbol_column"] = "none"
    rows.symbol = None
    return rows


def warn_of_strays(strays: dict[str, str]) -> None:
    """Warn once of the files that were left out, with the reason for the first."""
    if not strays:
        return
    first, *others = strays
    message = f"{first} is left out, as it holds no bars or trades. {strays[first]}"
    if others:
        message += f" So are {_listed(others)}."
    warnings.warn(message, DataWarning, skip_file_prefixes=(PACKAGE,))


def _for_named_rows(known: AlreadyRead) -> AlreadyRead:
    """What is known, with a seam only for trades that name their symbol."""

    def seam(symbol: str | None) -> Seam | None:
        return known.seam(known.symbols.find(symbol)) if symbol else None

    return known._replace(seam=seam)


def _for_symbol(known: AlreadyRead, symbol: str) -> AlreadyRead:
    """What is known, with the seam of `symbol` for all trades."""
    return known._replace(seam=lambda _: known.seam(symbol))


def _unwanted_tables(names: dict[int, str], symbol: str | None, passed_over: set[str]) -> set[int]:
    """The numbers of the tables that are named for another symbol than the one asked for."""
    wanted = (symbol or "").casefold()
    others = {n for n, name in names.items() if name.casefold() != wanted}
    one_is_wanted = len(others) < len(names)
    return others if one_is_wanted or passed_over else set()


def _one_among_unnamed(tables: list[ScannedTable], wanted: str | None) -> list[SymbolRows]:
    """The rows of tables that name no symbol: those called `wanted`, or else all of them."""
    parts = [table.symbols[None] for table in tables]
    names = file_symbols.symbols_of([table.path for table in tables], parts)
    if len(set(names)) == 1:
        return parts
    symbol = Directory(names).find_file(wanted) if wanted else None
    if symbol:
        return [rows for rows, name in zip(parts, names, strict=True) if name == symbol]
    if any_clash(rows for rows in parts if not rows.error and not rows.slot):
        option = "sheet" if all(table.inside for table in tables) else "symbol"
        raise SeveralSymbols(
            f"The data hold several symbols, and are not one series. Choose one with {option}: "
            f"{_listed(dict.fromkeys(names))}. To read them all, use read_universe."
        )
    return parts


def _joined_by_symbol(
    parts: dict[Any, list[SymbolRows]], scan: SourceScan, options: ReadOptions
) -> dict[Any, SymbolRows]:
    """Join the parts of each symbol, and tell of what the scan left out."""
    if options.symbol and scan.passed_over and not parts:
        raise _not_found(options.symbol, scan.passed_over)
    found = {symbol: joined(own) for symbol, own in parts.items()}
    _join_spellings(found)
    _note_left_out([*scan.strays, *scan.unopened], found.values())
    warn_of_strays(scan.strays)  # unlike the unopened files, these might have been data
    return found


def _join_spellings(found: dict[Any, SymbolRows]) -> None:
    """Make one symbol of spellings such as aaa and AAA, unless they trade side by side."""
    spellings = defaultdict(list)
    for symbol in filter(None, found):
        spellings[loosely(symbol)].append(symbol)
    for names in spellings.values():
        usual, *others = sorted(names, key=lambda name: -found[name].audit.rows)
        for other in others:
            if found[usual].error or found[other].error or clash(found[usual], found[other]):
                continue
            found[usual] = joined([found[usual], found.pop(other)])
            found[usual].audit.notes.append(f"The rows of {other} are read as {usual}.")


def _note_left_out(titles: list[str], found: Iterable[SymbolRows]) -> None:
    if not titles:
        return
    listed = ", ".join(titles[:_MOST_NOTED])
    if len(titles) > _MOST_NOTED:
        listed += ", ..."
    for rows in found:
        rows.audit.notes.append(f"Left out as not bars or trades: {listed}.")


def _require_one_series(symbols: Iterable[str | None]) -> None:
    names = list(symbols)
    spellings = {loosely(name) if name else name for name in names}
    if len(spellings) > 1 and not are_one_future(names):
        raise _several(names)


def _several(names: Iterable[str | None]) -> InputError:
    return SeveralSymbols(
        f"The data hold several symbols. Choose with symbol: {_listed(names)}. If they are one "
        "series under changing names, set symbol_column=none."
    )


def _not_found(symbol: str, others: set[str]) -> InputError:
    message = f"No row has the symbol {symbol!r}. There are: {_listed(sorted(others))}."
    if are_one_future([symbol, *others]):
        message += " For a future's next contract, set symbol to it."
    return InputError(message)


def _listed(names: Iterable[str | None]) -> str:
    return ", ".join(map(str, list(names)[:_MOST_LISTED]))
