"""Recognising wide tables, whose header says which symbol each column belongs to."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....arrays import Floats
from ...tickers import Directory, is_currency, is_ticker
from .column_names import PRICE, SIDES, VOLUME, known_names, plain
from .column_sample import log_steps

_FIELDS = "volume|vol|adj[ ._]?close|close|last|price|open|high|low"
_FIELD_FIRST = re.compile(rf"(?i)\W*(?P<field>{_FIELDS})['\"]?[ _.,:|/(\[-]+(?P<symbol>.+)")
_FIELD_LAST = re.compile(rf"(?i)(?P<symbol>.+?)[ _.,:|/-]+['\"]?(?P<field>{_FIELDS})\W*")
_TRADED_COINS = {"BTC", "ETH"}  # currencies that are symbols as well

_MOST_TIME_COLUMNS = 2  # a date and a time of day, before the first merged cell
_JUMP = 0.1  # a step in logs that a price seldom takes from one bar to the next...
_OFTEN = 0.3  # ...and that a volume takes in more than this share of them
_FEW_STEPS = 10  # so few cannot show that


class SplitNames(NamedTuple):
    """What each column holds, and whose it is. Its symbol is "" unless the table is wide."""

    fields: list[str]
    symbols: list[str]


def split_names(rows: list[list[str]]) -> SplitNames:
    """Read header rows of one width, such as Close over AAA, or names such as Close_AAA."""
    if len(rows) > 1:
        rows = [_unmerged(row, rows) for row in rows]
    fields = max(rows, key=known_names)
    no_symbols = SplitNames(fields=fields, symbols=[""] * len(fields))
    volumes = [n for n, name in enumerate(fields) if plain(name) in VOLUME]
    if not volumes:
        return _split_each(fields, _FIELD_FIRST) or _split_each(fields, _FIELD_LAST) or no_symbols
    namesakes = [n for n in volumes if plain(fields[n]) == plain(fields[volumes[0]])]
    for row in rows:
        if row is not fields and _is_row_of_symbols(row, namesakes):
            return SplitNames(fields=fields, symbols=row)
    return no_symbols


def are_volumes(columns: Mapping[str, Floats], known: Directory) -> bool:
    """Whether columns are named for symbols, and jump from row to row as prices do not."""
    names = list(columns)
    # V alone is a symbol too.
    if not names or any(len(name) > 1 and plain(name) in VOLUME for name in names):
        return False
    mostly_known = 2 * sum(known.find(name) is not None for name in names) > len(names)
    if not (mostly_known or _look_like_symbols(names)):
        return False
    steps = [log_steps(values) for values in columns.values()]
    telling = [own for own in steps if len(own) > _FEW_STEPS]
    if telling:
        return all(np.mean(own > _JUMP) > _OFTEN for own in telling)
    # An update of a row or two shows no jumps, but shares are whole and prices seldom are.
    values = np.concatenate(list(columns.values()))
    return mostly_known and not (values[values > 0] % 1).any()


def _look_like_symbols(names: list[str]) -> bool:
    """Whether there are several tickers, which are not just fields in capitals, as O, H, L, C."""
    mostly_fields = known_names(names) > max(len(names) / 2, 1)
    return len(names) > 1 and all(map(is_ticker, names)) and not mostly_fields


def _unmerged(row: list[str], rows: list[list[str]]) -> list[str]:
    """Repeat each merged cell, which is saved as its name and then blanks over a row with none."""
    first = next((n for n, name in enumerate(row) if name and n > 0), None)
    if first is None or first > _MOST_TIME_COLUMNS:
        return row
    if not any(all(other[first:]) for other in rows if other is not row):
        return row
    names = pd.Series(row[first:]).replace("", None).ffill().tolist()
    return [*row[:first], *names]


def _is_row_of_symbols(row: list[str], volumes: list[int]) -> bool:
    """Whether a row of the header has a symbol for each of these columns of volume."""
    symbols = [row[column] for column in volumes]
    if not all(re.search(r"\w", symbol) for symbol in symbols):
        return False
    # A row of units has a word under the volume too, but another under the prices.
    if len(symbols) > 1 or row.count(symbols[0]) > 1 or is_ticker(symbols[0]):
        return True
    return known_names(row[:1]) > 0  # it begins with a word such as Ticker


def _split_each(names: list[str], pattern: re.Pattern[str]) -> SplitNames | None:
    """Split each name into a field and a symbol by `pattern`, if what comes out are symbols."""
    split = SplitNames(fields=[], symbols=[])
    for name in names:
        match = pattern.fullmatch(name)
        split.fields.append(match["field"] if match else name)
        split.symbols.append(match["symbol"].strip(" '\"()[]") if match else "")
    return split if _names_symbols(split) else None


def _names_symbols(split: SplitNames) -> bool:
    with_volume = _symbols_having(VOLUME, split)
    with_price = _symbols_having(PRICE, split)
    if not with_volume or any(symbol.casefold() in SIDES for symbol in with_volume):
        return False
    if "" in with_price:
        return False  # Volume BTC and Volume USD beside one Close are two units of one volume
    all_tickers = all(map(is_ticker, with_volume))
    if with_volume <= with_price:
        return all_tickers or len(with_volume) > 1
    any_currency = any(map(is_currency, with_volume - _TRADED_COINS))
    return len(with_volume) > 1 and all_tickers and not any_currency


def _symbols_having(names: tuple[str, ...], split: SplitNames) -> set[str]:
    pairs = zip(split.fields, split.symbols, strict=True)
    return {symbol for field, symbol in pairs if plain(field) in names}
