"""Guessing where the data begin in the first rows of a sheet or text, and which rows name them."""

import re
from collections import Counter
from collections.abc import Callable, Iterable

from ...files.decisions import Header
from ...files.stamps import is_only_a_date, looks_dated
from .column_names import SYMBOL, TIME, VOLUME, known_names, plain

type TextRows = list[list[str]]

_FEWEST_KNOWN_NAMES = 2  # a title may hold one by chance
# A preamble has a few dates. With so many dated rows above it, a header is only being repeated.
_TOO_MANY_DATES_ABOVE = 10


def above_dated_numbers(rows: TextRows) -> Header | None:
    """The header of rows that have a date and more, or None if there are no such rows."""
    dated = [n for n, row in enumerate(rows) if len(row) > 1 and any(map(looks_dated, row))]
    if not dated:
        return None
    # A title may hold a date too, so a row of known names is trusted first.
    named = _row_of_known_names(rows, dated)
    if named is None:
        names, skip = _by_width(rows, dated)
    else:
        names, skip = _around_known_names(rows, named, dated)
    body = [rows[n] for n in dated if n >= skip]
    width = max([_usual_width(body), *map(_filled_width, names)])
    return Header(rows=names, skip=skip, width=width, fields=max(width, len(body[0])))


def above_dates(rows: TextRows) -> Header | None:
    """The header of rows that have a date, even if they have nothing beside it."""
    header = above_dated_numbers(rows)
    if header is not None and header.width > 1:
        return header
    dated = [n for n, row in enumerate(rows) if _filled_width(row) == 1 and is_only_a_date(row[0])]
    if not dated:  # a spreadsheet's serial days look like any number, so their name must say it
        return by_names(rows, lambda row: sum(plain(name) in TIME for name in row))
    skip = dated[0]
    above = [row[:1] for row in rows[:skip] if any(row)]
    return Header(rows=above[-1:], skip=skip, width=1, fields=max(map(len, rows[skip:])))


def by_names(rows: TextRows, count_known: Callable[[list[str]], int]) -> Header | None:
    """The header of a table without dates: the first row with the most names that are known."""
    counts = [count_known(row) for row in rows]
    if not any(counts):
        return None
    named = counts.index(max(counts))
    return Header(
        rows=[rows[named]],
        skip=named + 1,
        width=_filled_width(rows[named]),
        fields=max(map(len, rows[named:])),
    )


def _row_of_known_names(rows: TextRows, dated: list[int]) -> int | None:
    """The first row with the most known names, if it can be the header of the `dated` rows."""
    counts = [known_names(row) for row in rows[: dated[-1]]]
    if max(counts, default=0) < _FEWEST_KNOWN_NAMES:
        return None
    named = counts.index(max(counts))
    dates_above = sum(n < named for n in dated)
    if named in dated or dates_above >= _TOO_MANY_DATES_ABOVE:
        return None
    return named


def _around_known_names(rows: TextRows, named: int, dated: list[int]) -> tuple[TextRows, int]:
    """The header rows at and around row `named`, and the number of the first row of data."""
    first_dated = next(n for n in dated if n > named)
    between = range(named + 1, first_dated)
    skip = next((n for n in between if _is_damaged_data(rows[n])), first_dated)
    names = [row for row in rows[named:skip] if _belongs_to_header(row, rows[named])]
    if named > 0 and _holds_symbols(rows[named - 1], rows[named]):
        names.insert(0, rows[named - 1])
    return names, skip


def _by_width(rows: TextRows, dated: list[int]) -> tuple[TextRows, int]:
    """The header row, if any, and the first row of data. Both are about as wide as most rows."""
    usual = _usual_width(rows[n] for n in dated)
    narrowest = max(usual - 1, 2)  # a last cell may be blank, or an index have no name
    skip = next((n for n in dated if _filled_width(rows[n]) >= narrowest), dated[0])
    above = [row for row in rows[:skip] if _filled_width(row) >= narrowest]
    return above[-1:], skip


def _belongs_to_header(row: list[str], names: list[str]) -> bool:
    """Whether a row is as wide as the names, or begins with a word such as Ticker and goes on."""
    if not any(row):
        return False
    if len(row) >= _filled_width(names):
        return True
    return any(row[1:]) and known_names(row[:1]) > 0


def _holds_symbols(above: list[str], names: list[str]) -> bool:
    """Whether a row names symbols: it says so, or has one for each volume in the row below."""
    if above and plain(above[0]) in SYMBOL:
        return any(above[1:])
    volumes = Counter(name for name in map(plain, names) if name in VOLUME)
    n_volumes = max(volumes.values(), default=0)
    n_symbols = len(set(above) - {""})
    return 1 < n_volumes <= n_symbols


def _is_damaged_data(row: list[str]) -> bool:
    """Whether a row with no date has numbers, other than the numeric tickers of a header row."""
    return any(re.fullmatch(r"[\d.,]+", cell) for cell in row) and not known_names(row[:1])


def _usual_width(rows: Iterable[list[str]]) -> int:
    widths = Counter(map(_filled_width, rows))
    return max(widths, key=lambda width: widths[width])


def _filled_width(row: list[str]) -> int:
    """The number of cells up to the last that holds anything."""
    return max((n + 1 for n, cell in enumerate(row) if cell), default=0)
