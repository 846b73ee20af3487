"""Guessing which symbol each file or sheet holds, where its rows do not say."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...clock import DAY
from ...files.rows import SymbolRows
from ...files.scanned import ScannedTable
from ...tickers import Directory, is_ticker, uncounted, undescribed, without_shared
from .overlaps import any_clash

type NamePath = tuple[str, ...]  # from the outermost folder to the file or sheet, without endings

# Ways to reduce a name to a symbol, in order of preference. The last leaves it whole.
_REDUCTIONS: tuple[Callable[[str], str], ...] = (undescribed, uncounted, str)
_LONGEST_GAP = 366 * DAY  # between files of one series that have different names
_BLAND = ("sheet", "tabelle", "feuil", "hoja", "planilha", "лист")  # as in Sheet1


class _Naming(NamedTuple):
    """One way to give each table a symbol."""

    labels: tuple[str, ...]
    by_folder: bool


def name_tables(tables: list[ScannedTable], known: Directory, source_name: str) -> dict[int, str]:
    """The symbols of the tables whose rows name none, by the tables' numbers."""
    unnamed = {
        n: table for n, table in enumerate(tables) if None in table.symbols or not table.symbols
    }
    names = {n: _known_symbol(table.path, known) for n, table in unnamed.items()}
    unknown = {n: table for n, table in unnamed.items() if not names[n]}
    # The names of faulty tables show what is shared, unless they are all that the source has.
    any_is_sound = any(None in table.symbols for table in unknown.values())
    if any_is_sound and len(unnamed) > 1:
        paths = [table.path for table in unknown.values()]
        rows = [table.symbols.get(None) for table in unknown.values()]
        for n, label in zip(unknown, symbols_of(paths, rows), strict=True):
            names[n] = known.find(label) or label or source_name
    return {n: names[n] or _last_name(table.path) or source_name for n, table in unnamed.items()}


def symbols_of(paths: Sequence[NamePath], rows: Sequence[SymbolRows | None]) -> list[str]:
    """The symbol of each table, which is "" if they are one series that nothing names.

    It is what is left of a table's name, or else of its folder's, without dates, counters and
    what all share. Tables that trade at the same time with other volumes cannot be one symbol,
    so less is taken away until none that clash share a name.
    """
    labels = _best_labels(paths, rows)
    if len(set(labels)) <= 1 or any(map(is_ticker, labels)):
        return labels
    # history.csv and today.csv follow one another. So might two listings, but their names say so.
    one_series = [""] * len(paths)
    if _count_clashing(one_series, rows) or _far_apart(rows):
        return labels
    return one_series


def names_of(paths: Sequence[NamePath]) -> list[str]:
    """The most likely symbols, from the names alone."""
    return _labels(paths, undescribed)


def _known_symbol(path: NamePath, known: Directory) -> str | None:
    """The known symbol that a table's own name stands for, or else the name just above it."""
    for name in reversed(path[-2:]):
        if symbol := known.find_file(name):
            return symbol
    return None


def _best_labels(paths: Sequence[NamePath], rows: Sequence[SymbolRows | None]) -> list[str]:
    """The naming with the fewest clashes; among those, one by files, with the fewest symbols."""
    folders = [path[:-1] for path in paths]
    namings = [_Naming(tuple(_labels(paths, each)), by_folder=False) for each in _REDUCTIONS]
    namings += [_Naming(tuple(_labels(folders, each)), by_folder=True) for each in _REDUCTIONS]
    distinct = dict.fromkeys(naming.labels for naming in namings)
    clashing = {labels: _count_clashing(labels, rows) for labels in distinct}

    def cost(naming: _Naming) -> tuple[int, bool, int]:
        return clashing[naming.labels], naming.by_folder, len(set(naming.labels))

    return list(min(namings, key=cost).labels)


def _count_clashing(labels: Sequence[str], rows: Sequence[SymbolRows | None]) -> int:
    """How many tables have a label under which some tables clash."""
    groups = defaultdict(list)
    for label, own in zip(labels, rows, strict=True):
        if own is not None and own.error is None:
            groups[label].append(own)
    return sum(len(group) for group in groups.values() if any_clash(group))


def _far_apart(rows: Sequence[SymbolRows | None]) -> bool:
    """Whether the tables leave a gap that is too long for one series."""
    spans = sorted(own.span() for own in rows if own is not None and own.error is None)
    reached = None
    for begin, end in spans:
        if reached is not None and begin - reached > _LONGEST_GAP:
            return True
        reached = end if reached is None else max(reached, end)
    return False


def _labels(paths: Sequence[NamePath], reduce: Callable[[str], str]) -> list[str]:
    """The innermost name of each path that says something, and that not all of them have."""
    reduced = [[_unless_bland(reduce(name)) for name in _without_keys(path)] for path in paths]
    own_names = [_last_name(names) for names in reduced]
    if len(set(own_names)) == 1 and is_ticker(own_names[0]):
        return own_names  # one symbol's files, in whatever folders

    shared = set.intersection(*map(set, reduced))
    labels = [_innermost(names, ignored=shared) for names in reduced]
    if not any(labels):
        return [own_names[0]] * len(paths) if all(own_names) else labels
    # Among AAPL and MSFT, MAR is no month and 2020 no year.
    labels = [label or _last_name(path) for label, path in zip(labels, paths, strict=True)]
    return without_shared(labels)


def _innermost(names: Sequence[str], ignored: set[str]) -> str:
    return next((name for name in reversed(names) if name and name not in ignored), "")


def _last_name(names: Sequence[str]) -> str:
    return names[-1] if names else ""


def _without_keys(path: NamePath) -> NamePath:
    """A path in which a folder called symbol=F is F. One called ES=F is named for a future."""
    folders = (re.sub(r"^\w*[a-z]\w*=", "", name) for name in path[:-1])
    return (*folders, *path[-1:])


def _unless_bland(name: str) -> str:
    return "" if name.casefold().rstrip("0123456789 ") in _BLAND else name
