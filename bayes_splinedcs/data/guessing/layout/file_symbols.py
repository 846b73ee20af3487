"""Which symbol each file or sheet holds, where its rows do not say."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise, product

import numpy as np

from ...clock import DAY
from ...files.rows import Records, SymbolRows
from ...tickers import is_ticker, uncounted, undescribed, without_shared

type Path = tuple[str, ...]  # from the outermost folder to the file or sheet, without endings

_REDUCTIONS: tuple[Callable[[str], str], ...] = (undescribed, uncounted, str)
_LONGEST_GAP = 366 * DAY  # between files of one series that have different names
_BLAND = ("sheet", "tabelle", "feuil", "hoja", "planilha", "лист")  # as in Sheet1


def symbols_of(paths: Sequence[Path], rows: Sequence[SymbolRows | None]) -> list[str]:
    """The symbol of each table, which is "" if they are one series that nothing names.

    It is what is left of a table's name, or else of its folder's, without dates, counters and
    what all share. Tables that trade at the same time with other volumes cannot be one symbol,
    so less is taken away until none that clash share a name.
    """
    readings = [
        _labels([path[: len(path) - skipped] for path in paths], reduce)
        for skipped, reduce in product((0, 1), _REDUCTIONS)
    ]
    clashes = {key: _clashes(key, rows) for key in dict.fromkeys(map(tuple, readings))}
    order = [
        (clashes[tuple(labels)], n // len(_REDUCTIONS), len(set(labels)), n)
        for n, labels in enumerate(readings)
    ]
    labels = readings[min(order)[-1]]
    # history.csv and today.csv follow one another. So might two listings, but their names say so.
    if len(set(labels)) > 1 and not any(map(is_ticker, labels)):
        whole = [""] * len(paths)
        return labels if _clashes(whole, rows) or _far_apart(rows) else whole
    return labels


def names_of(paths: Sequence[Path]) -> list[str]:
    """The most likely symbols, from the names alone."""
    return _labels(paths, undescribed)


def clash(one: SymbolRows, other: SymbolRows) -> bool:
    """Whether two tables hold different trading at the same time."""
    (a, b), (c, d) = one.span(), other.span()
    begin, end = max(a, c), min(b, d)
    if end < begin or one.slot or other.slot:
        return end > begin
    ours, theirs = (
        records[(begin <= records["time"]) & (records["time"] <= end)]
        for records in (one.records(), other.records())
    )
    shared, differing = _compared(ours, theirs)
    if shared > 10 or 2 * shared > min(one.audit.rows, other.audit.rows):
        return 2 * differing > shared
    # Two markets share no times. A file that fills another's gaps is far the smaller.
    return end - begin > 2 * DAY and min(len(ours), len(theirs)) > 0.2 * max(len(ours), len(theirs))


def disagree(one: SymbolRows, other: SymbolRows) -> bool:
    """Whether two tables share many bars, and most of those are no mere revisions."""
    shared, differing = _compared(one.records(), other.records())
    return shared > 10 and 2 * differing > shared


def _compared(ours: Records, theirs: Records) -> tuple[int, int]:
    _, i, j = np.intersect1d(ours["time"], theirs["time"], return_indices=True)
    same = np.isclose(ours["volume"][i], theirs["volume"][j], rtol=1e-9, atol=0, equal_nan=True)
    return len(same), int((~same).sum())


def _clashes(labels: Sequence[str], rows: Sequence[SymbolRows | None]) -> int:
    groups = defaultdict(list)
    for label, each in zip(labels, rows, strict=True):
        if each is not None and each.error is None:
            groups[label].append(each)
    return sum(
        any(clash(*pair) for pair in pairwise(sorted(group, key=SymbolRows.span))) * len(group)
        for group in groups.values()
    )


def _far_apart(rows: Sequence[SymbolRows | None]) -> bool:
    spans = sorted(each.span() for each in rows if each is not None and each.error is None)
    reached = accumulate((end for _, end in spans[:-1]), max)
    return any(
        begin - end > _LONGEST_GAP for (begin, _), end in zip(spans[1:], reached, strict=True)
    )


def _labels(paths: Sequence[Path], reduce: Callable[[str], str]) -> list[str]:
    """The innermost name of each path that says something, and that not all of them have."""
    reduced = [[_unless_bland(reduce(name)) for name in _without_keys(path)] for path in paths]
    shared = set.intersection(*map(set, reduced))
    innermost = {next(filter(None, path[::-1]), "") for path in reduced}
    named = all(path and path[-1] for path in reduced)
    if len(innermost) == 1 and named and is_ticker(*innermost):
        return [*innermost] * len(paths)
    labels = [next((n for n in path[::-1] if n and n not in shared), "") for path in reduced]
    if not any(labels):
        return [*innermost][:named] * len(paths) or labels
    # Among AAPL and MSFT, MAR is no month and 2020 no year.
    labels = [label or "".join(path[-1:]) for label, path in zip(labels, paths, strict=True)]
    return without_shared(labels)


def _without_keys(path: Path) -> Path:
    """A folder called symbol=F is F's, but one called ES=F is named for a future."""
    return (*(re.sub(r"^\w*[a-z]\w*=", "", name) for name in path[:-1]), *path[-1:])


def _unless_bland(name: str) -> str:
    return "" if name.casefold().rstrip("0123456789 ") in _BLAND else name
