"""One series from several files, and from the contracts of a future that follow one another."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..audit import Audit
from ..options import ReadOptions
from .folders import pieces_of, source_name
from .rows import Rows, Seam, Seams
from .scanning import scan_table, symbols_of_table
from .stamps import UnclearOrder

# A root with a month's letter and a year, as ESM4, or with a year and a month, as rb2410.
_CONTRACT = re.compile(
    r"(?i)([a-z0-9]*[a-z])[FGHJKMNQUVXZ]\d\d?|([a-z]{1,2})\d?\d(?:0[1-9]|1[0-2])"
)


class SeveralSymbols(InputError):
    """One series was asked for."""


def read_rows(
    source: Any, options: ReadOptions, after: Seams | None = None
) -> dict[str | None, Rows]:
    """Rows by symbol, or under None if the tables name none.

    With `after`, trades up to there are left out as read already.
    """
    return _read(source, options, after, only_one=False)


def read_series(
    source: Any, options: ReadOptions, after: Seams | None = None
) -> tuple[str | None, Rows | None]:
    """The one symbol in `source`, and its rows."""
    found = _read(source, options, after, only_one=True)
    if len(found) < 2:
        return next(iter(found.items()), (None, None))
    in_order = sorted(found, key=lambda name: found[name].span())
    spans = [found[name].span() for name in in_order]
    if not _one_future(found) or any(a[1] >= b[0] for a, b in pairwise(spans)):
        raise _several(found)
    rows = _joined([found[name] for name in in_order])
    rolls = zip(in_order[1:], spans[1:], strict=True)
    listed = ", ".join(f"{name} from {pd.Timestamp(span[0])}" for name, span in rolls)
    rows.audit.notes.append(f"The contracts are read as one series: {in_order[0]}, {listed}.")
    rows.audit.inferred["symbol_column"] = "none"
    return None, rows


def read_panel(source: Any, options: ReadOptions, after: Seams | None = None) -> dict[str, Rows]:
    """Rows by symbol. A file that names none is a symbol itself, and so is one that is faulty."""
    found: dict[str, list[Rows]] = {}
    pieces = pieces_of(source)
    for piece in pieces:
        name = source_name(piece) or "volume"
        try:
            symbols = read_rows(piece, options, after and partial(_seam_of, after, name))
        except InputError as error:
            if len(pieces) == 1:
                raise
            symbols = {None: Rows(None, Audit(), error=error)}
        if not (symbols or after or options.symbol) and len(pieces) > 1:  # to an update, no news
            symbols = {None: Rows(None, Audit(), error=InputError("The file has no rows."))}
        for symbol, rows in symbols.items():
            if symbol == "":
                rows.fail(f"{rows.audit.rows:,} row(s) have no symbol.")
            found.setdefault(symbol or name, []).append(rows)
    return {symbol: _joined(parts) for symbol, parts in found.items()}


def _seam_of(after: Seams, file: str, symbol: str | None) -> Seam | None:
    return after(symbol or file)


def symbols_in(source: Any, options: ReadOptions) -> list[str]:
    found = (symbols_of_table(piece, options) for piece in pieces_of(source))
    return list(dict.fromkeys(symbol for symbols in found for symbol in symbols))


def _read(
    source: Any, options: ReadOptions, after: Seams | None, only_one: bool
) -> dict[str | None, Rows]:
    pieces = pieces_of(source)
    found: dict[str | None, list[tuple[int, Rows]]] = {}
    passed_over: set[str] = set()

    def watch(symbols: Iterable[str | None]) -> None:
        if (
            only_one
            and len(names := [*dict.fromkeys([*found, *symbols])]) > 1
            and not _one_future(names)
        ):
            raise _several(names)

    # A file of one day cannot show whether the day or the month comes first, but another may.
    waiting = list(enumerate(pieces))
    for last_chance in (len(pieces) == 1, True):
        unclear = []
        for n, piece in waiting:
            try:
                symbols, others = scan_table(piece, options, after, watch, stop_at_fault=only_one)
            except InputError as error:
                if last_chance or not isinstance(error, UnclearOrder):
                    raise _in_file(error, piece, len(pieces)) from None
                unclear.append((n, piece))
                continue
            passed_over |= others
            for symbol, rows in symbols.items():
                rows.error = rows.error and _in_file(rows.error, piece, len(pieces))
                found.setdefault(symbol, []).append((n, rows))
                if options.dayfirst is None:
                    options = replace(options, dayfirst=rows.audit.inferred.get("dayfirst"))
        waiting = unclear
    if options.symbol and passed_over and not found:
        listed = ", ".join(sorted(passed_over)[:8])
        hint = " For a future's next contract, set symbol to it."
        raise InputError(
            f"No row has the symbol {options.symbol!r}. There are: {listed}."
            + hint * _one_future([options.symbol, *passed_over])
        )
    return {
        symbol: _joined([rows for _, rows in sorted(parts, key=lambda part: part[0])])
        for symbol, parts in found.items()
    }


def _joined(parts: list[Rows]) -> Rows:
    if len(parts) == 1 or (failed := next((rows for rows in parts if rows.error), None)):
        return parts[0] if len(parts) == 1 else failed  # type: ignore[return-value]
    first = parts[0]
    zones = {rows.zone for rows in parts}
    joined = Rows(first.slot, Audit.of_all([rows.audit for rows in parts]))
    if len({rows.slot for rows in parts}) > 1:
        joined.fail("Some of the files seem to hold bars, and others trades. Set kind.")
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


def _overlap(parts: list[Rows]) -> InputError | None:
    """Files may repeat some of each other's bars, but they cannot disagree about most."""
    for one, other in pairwise(sorted(parts, key=Rows.span)):
        if one.span()[1] <= other.span()[0]:
            continue
        when = pd.Timestamp(other.span()[0])
        if one.slot:
            return InputError(
                f"Two files hold trades from {when} on, which could count twice. Cut the overlap, "
                "or join them into one file if the trades differ."
            )
        ours, theirs = one.records(), other.records()
        _, i, j = np.intersect1d(ours["time"], theirs["time"], return_indices=True)
        if len(i) > 10 and (ours["volume"][i] != theirs["volume"][j]).mean() > 0.5:
            return SeveralSymbols(
                f"Two files give different volume for most bars from {when} on, so they are not "
                "one series. For a file to each symbol, use read_universe or batch."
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


def _in_file(error: InputError, piece: Any, n_pieces: int) -> InputError:
    named = n_pieces > 1 and isinstance(piece, str | Path)
    return InputError(f"{Path(piece).name}: {error}") if named else error
