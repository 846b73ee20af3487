"""The rows of each symbol in a source of any number of files, sheets and tables."""

import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import pandas as pd

from ...errors import PACKAGE, DataWarning, InputError
from ..audit import Audit
from ..files.folders import source_name
from ..files.rows import AlreadyRead, Seam, SymbolRows
from ..guessing.layout import file_symbols
from ..options import ReadOptions
from ..tickers import Directory, loosely
from .all_tables import Scanned, SeveralSymbols, Survey

# A root with a month's letter and a year, as ESM4, or with a year and a month, as rb2410.
_CONTRACT = re.compile(
    r"(?i)([a-z0-9]*[a-z])[FGHJKMNQUVXZ]\d\d?|([a-z]{1,2})\d?\d(?:0[1-9]|1[0-2])"
)


def read_series(
    source: Any, options: ReadOptions, known: AlreadyRead | None = None
) -> tuple[str | None, SymbolRows | None]:
    """The one symbol in `source`, if its rows name it, and its rows."""

    def watch(symbols: Iterable[str | None]) -> None:
        names = list(symbols)
        if len({name and loosely(name) for name in names}) > 1 and not _one_future(names):
            raise _several(names)

    survey = Survey(source, options, known, watch)
    for table in survey.tables:
        if table.error:
            raise table.error
    found = _by_symbol(survey.tables)
    if len(unnamed := [table for table in survey.tables if None in table.symbols]) > 1:
        found[None] = _only_one(unnamed, options.symbol)
    watch(found)
    _require_found(found, survey.passed_over, options)
    joined = _by_spelling({symbol: _joined(parts) for symbol, parts in found.items()})
    _tell_of(survey, joined.values())
    if len(joined) < 2:
        return next(iter(joined.items()), (None, None))
    if (future := as_one_future(joined)) is None:
        raise _several(joined)
    return None, future


def read_panel(
    source: Any, options: ReadOptions, known: AlreadyRead | None = None
) -> dict[str, SymbolRows]:
    """Rows by symbol. A table that names none takes its name from its file, sheet or folder.

    One that is faulty is kept under that name, with its error. With `known`, the symbols are
    spelt as the known ones are.
    """
    survey = Survey(source, options, known and known._replace(seam=_seam_if_named(known)))
    if len(survey.tables) == 1 and (error := survey.tables[0].error):
        raise error
    directory = known.symbols if known else Directory(())
    names = _names(survey.tables, directory, source_name(source) or "volume")
    wanted = (options.symbol or "").casefold()
    chosen = any(name.casefold() == wanted for name in names.values())
    found: dict[str, list[SymbolRows]] = defaultdict(list)
    for n, table in enumerate(survey.tables):
        name, symbols = names.get(n) or "volume", table.symbols
        if n in names and wanted != name.casefold() and (chosen or survey.passed_over):
            continue
        if known and None in symbols and symbols[None].slot and directory.find(name):
            # Only now is it known whose trades these are, and so which of them were read before.
            symbols = survey.again(table, _as_of(known, name))
        if table.error or not (symbols or known or wanted or len(survey.tables) == 1):
            error = table.error or InputError("The file has no rows.")  # to an update, no news
            symbols = {None: SymbolRows(None, Audit(), error=error)}
        for symbol, rows in symbols.items():
            if symbol == "":
                rows.fail(f"{rows.audit.rows:,} row(s) have no symbol.")
                name = "volume" if not table.path else table.path[-1]
            found[(directory.find(symbol) or symbol) if symbol else name].append(rows)
    _require_found(found, survey.passed_over, options)
    joined = _by_spelling({symbol: _joined(parts) for symbol, parts in found.items()})
    _tell_of(survey, joined.values())
    return joined


def as_one_future(found: dict[Any, SymbolRows]) -> SymbolRows | None:
    """The rows of all the symbols, if they are contracts of one future that follow one another."""
    if not _one_future(found) or any(rows.error for rows in found.values()):
        return None
    in_order = sorted(found, key=lambda name: found[name].span())
    spans = [found[name].span() for name in in_order]
    if any(a[1] >= b[0] for a, b in pairwise(spans)):
        return None
    rows = _joined([found[name] for name in in_order])
    rolls = zip(in_order[1:], spans[1:], strict=True)
    listed = ", ".join(f"{name} from {pd.Timestamp(span[0])}" for name, span in rolls)
    rows.audit.notes.append(f"The contracts are read as one series: {in_order[0]}, {listed}.")
    rows.audit.inferred["symbol_column"] = "none"
    rows.symbol = None
    return rows


def _as_of(known: AlreadyRead, symbol: str) -> AlreadyRead:
    return known._replace(seam=lambda _: known.seam(symbol))


def _seam_if_named(known: AlreadyRead) -> Callable[[str | None], Seam | None]:
    return lambda symbol: known.seam(known.symbols.find(symbol)) if symbol else None


def _names(tables: list[Scanned], known: Directory, whole: str) -> dict[int, str]:
    """By their numbers, the symbols of the tables whose rows name none."""
    unnamed = {n: t for n, t in enumerate(tables) if None in t.symbols or not t.symbols}
    names = {}
    for n, table in unnamed.items():
        if symbol := next(filter(None, map(known.find_file, table.path[:-3:-1])), None):
            names[n] = symbol
    sound = {n: t for n, t in unnamed.items() if n not in names and None in t.symbols}
    if len(sound) == 1 and len(unnamed) == 1:
        ((n, table),) = sound.items()
        return {n: table.path[-1] if table.path else whole}
    # The names of faulty tables show what is shared, unless they are all that the source has.
    alike = {n: t for n, t in unnamed.items() if n not in names} if sound else {}
    if alike:
        rows = [table.symbols.get(None) for table in alike.values()]
        labels = file_symbols.symbols_of([table.path for table in alike.values()], rows)
        names |= {
            n: known.find(label) or label or whole for n, label in zip(alike, labels, strict=True)
        }
    return {n: names.get(n) or "".join(table.path[-1:]) or whole for n, table in unnamed.items()}


def _by_symbol(tables: list[Scanned]) -> dict[str | None, list[SymbolRows]]:
    found = defaultdict(list)
    for table in tables:
        for symbol, rows in table.symbols.items():
            found[symbol].append(rows)
    return dict(found)


def _by_spelling(found: dict[Any, SymbolRows]) -> dict[Any, SymbolRows]:
    """Spellings such as aaa and AAA are one symbol, unless they trade side by side."""
    spellings = defaultdict(list)
    for symbol in filter(None, found):
        spellings[loosely(symbol)].append(symbol)
    for names in (names for names in spellings.values() if len(names) > 1):
        usual, *others = sorted(names, key=lambda name: -found[name].audit.rows)
        for other in others:
            ours, theirs = found[usual], found[other]
            if not (ours.error or theirs.error or file_symbols.clash(ours, theirs)):
                found[usual] = _joined([ours, found.pop(other)])
                found[usual].audit.notes.append(f"The rows of {other} are read as {usual}.")
    return found


def _only_one(tables: list[Scanned], wanted: str | None) -> list[SymbolRows]:
    """The rows of tables that name no symbol: those called `wanted`, or else all of them."""
    rows = [table.symbols[None] for table in tables]
    names = file_symbols.symbols_of([table.path for table in tables], rows)
    if len(set(names)) == 1:
        return rows
    if symbol := wanted and Directory(names).find_file(wanted):
        return [each for each, name in zip(rows, names, strict=True) if name == symbol]
    in_order = sorted(
        (each for each in rows if not each.error and not each.slot), key=SymbolRows.span
    )
    if any(file_symbols.clash(*pair) for pair in pairwise(in_order)):
        listed = ", ".join(list(dict.fromkeys(names))[:8])
        option = "sheet" if all(table.inside for table in tables) else "symbol"
        raise SeveralSymbols(
            f"The data hold several symbols, and are not one series. Choose one with {option}: "
            f"{listed}. To read them all, use read_universe."
        )
    return rows


def _require_found(found: dict[Any, Any], passed_over: set[str], options: ReadOptions) -> None:
    if options.symbol and passed_over and not found:
        listed = ", ".join(sorted(passed_over)[:8])
        hint = " For a future's next contract, set symbol to it."
        raise InputError(
            f"No row has the symbol {options.symbol!r}. There are: {listed}."
            + hint * _one_future([options.symbol, *passed_over])
        )


def _tell_of(survey: Survey, symbols: Iterable[SymbolRows]) -> None:
    """What was left out. A file that might have been data is warned of as well."""
    if left_out := [*survey.strays, *survey.unopened]:
        more = ", ..." * (len(left_out) > 5)
        note = f"Left out as not bars or trades: {', '.join(left_out[:5])}{more}."
        for rows in symbols:
            rows.audit.notes.append(note)
    warn_of_strays(survey.strays)


def warn_of_strays(strays: dict[str, str]) -> None:
    if strays:
        (first, reason), *others = strays.items()
        more = f" So are {', '.join(name for name, _ in others[:8])}." if others else ""
        message = f"{first} is left out, as it holds no bars or trades. {reason}{more}"
        warnings.warn(message, DataWarning, skip_file_prefixes=(PACKAGE,))


def _joined(parts: list[SymbolRows]) -> SymbolRows:
    if len(parts) == 1 or (failed := next((rows for rows in parts if rows.error), None)):
        return parts[0] if len(parts) == 1 else failed  # type: ignore[return-value]
    first = parts[0]
    zones = {rows.zone for rows in parts}
    joined = replace(first.emptied(), audit=Audit.of_all([rows.audit for rows in parts]))
    if len({rows.slot for rows in parts}) > 1:
        joined.fail("Some of the files seem to hold bars, and others trades. Set kind.")
    elif len({rows.running for rows in parts}) > 1:
        joined.fail("Only some of the files seem to hold running totals. Set cumulative.")
    elif None in zones and len(zones) > 1:
        joined.fail("Some of the files have a time zone in their timestamps, and others have none.")
    elif problem := _overlap(parts):
        joined.error = problem
    else:
        for rows in parts:
            joined.take_over(rows)
        # Files from different seasons differ in their offsets, which then name no zone.
        named = {zone for zone in zones if zone and not zone.startswith("UTC")}
        joined.zone = first.zone if len(zones) == 1 else named.pop() if len(named) == 1 else "UTC"
    return joined


def _overlap(parts: list[SymbolRows]) -> InputError | None:
    """Files may repeat some of each other's bars, but they cannot disagree about most."""
    for one, other in pairwise(sorted(parts, key=SymbolRows.span)):
        if one.span()[1] <= other.span()[0] or one.running:
            continue
        when = pd.Timestamp(other.span()[0])
        if one.slot:
            return InputError(
                f"Two files hold trades from {when} on, which could count twice. Cut the overlap, "
                "or join them into one file if the trades differ."
            )
        if file_symbols.disagree(one, other):
            return SeveralSymbols(
                f"Two files give different volume for most bars from {when} on, so they are not "
                "one series. Name each file for its symbol, or leave one of them out."
            )
    return None


def _one_future(names: Iterable[str | None]) -> bool:
    matches = [_CONTRACT.fullmatch(name or "") for name in names]
    return all(matches) and len({(m[1] or m[2]).upper() for m in matches if m}) == 1


def _several(names: Iterable[str | None]) -> InputError:
    listed = ", ".join(map(str, list(names)[:8]))
    return SeveralSymbols(
        f"The data hold several symbols. Choose with symbol: {listed}. If they are one series "
        "under changing names, set symbol_column=none."
    )
