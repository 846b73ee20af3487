"""Telling titles and headers from data, and the names by which columns are known."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from ...files.stamps import is_only_a_date, looks_dated
from .column_names import SYMBOL, TIME, VOLUME, known_names, plain


class Header(NamedTuple):
    rows: list[list[str]]
    skip: int  # lines before the data
    width: int  # columns of data
    fields: int  # the same, with any empty ones that trail


def find_header(rows: list[list[str]]) -> Header | None:
    """Where the data begin in the first rows of a sheet or file, or None if they never do."""
    dated = [n for n, row in enumerate(rows) if len(row) > 1 and any(map(looks_dated, row))]
    if not dated:
        return None
    # A title may hold a date too, so the best row of known names comes first.
    named = max(range(dated[-1]), key=lambda n: (known_names(rows[n]), -n), default=0)
    above = sum(n < named for n in dated)
    if known_names(rows[named]) >= 2 and named not in dated and above < 10:
        first = next(n for n in dated if n > named)
        skip = next((n for n in range(named + 1, first) if _is_damaged_data(rows[n])), first)
        headers = [rows[named - 1]] if named and _has_symbols(rows[named - 1], rows[named]) else []
        headers += [
            row
            for row in rows[named:skip]
            if any(row)
            and (len(row) >= _filled(rows[named]) or (any(row[1:]) and known_names(row[:1])))
        ]
    else:
        usual = Counter(_filled(rows[n]) for n in dated).most_common(1)[0][0]
        skip = next((n for n in dated if _filled(rows[n]) >= max(usual - 1, 2)), dated[0])
        headers = [row for row in rows[:skip] if _filled(row) >= max(usual - 1, 2)][-1:]
    body = [rows[n] for n in dated if n >= skip]
    usual = Counter(map(_filled, body)).most_common(1)[0][0]
    width = max([usual, *map(_filled, headers)])
    return Header(headers, skip, width, max(width, len(body[0])))


def find_dates(rows: list[list[str]]) -> Header | None:
    """As `find_header`, but a list of dates with nothing beside them will do."""
    if (header := find_header(rows)) is not None and header.width > 1:
        return header
    dated = [n for n, row in enumerate(rows) if _filled(row) == 1 and is_only_a_date(row[0])]
    if not dated:  # a spreadsheet's serial days look like any number, so their name must say it
        return find_named(rows, lambda row: sum(plain(name) in TIME for name in row))
    names = [row[:1] for row in rows[: dated[0]] if any(row)][-1:]
    return Header(names, dated[0], 1, max(map(len, rows[dated[0] :])))


def find_named(rows: list[list[str]], count: Callable[[list[str]], int]) -> Header | None:
    """The first row with the most names that `count` knows, for a table without dates."""
    named = max(range(len(rows)), key=lambda n: (count(rows[n]), -n), default=None)
    if named is None or not count(rows[named]):
        return None
    width = _filled(rows[named])
    return Header([rows[named]], named + 1, width, max(map(len, rows[named:])))


def _has_symbols(above: list[str], names: list[str]) -> bool:
    """Whether a row names symbols: it says so, or has one for each volume in the row below."""
    if plain("".join(above[:1])) in SYMBOL:
        return any(above[1:])
    volumes = Counter(name for name in map(plain, names) if name in VOLUME)
    return 1 < max(volumes.values(), default=0) <= len(set(above) - {""})


def _is_damaged_data(row: list[str]) -> bool:
    """Numbers below the header, other than the numeric tickers of a second header row."""
    return any(re.fullmatch(r"[\d.,]+", cell) for cell in row) and not known_names(row[:1])


def _filled(row: list[str]) -> int:
    """The number of cells up to the last that holds anything."""
    return max((n + 1 for n, cell in enumerate(row) if cell), default=0)
