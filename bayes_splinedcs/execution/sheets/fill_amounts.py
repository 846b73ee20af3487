"""Choosing the columns of a fill's size and price, and reading their numbers.

An export may have the size of the fill, of its order, and of all that the order has done so far.
Likewise it may have the fill's price, the order's limit and its average so far.
"""

import re
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.files.numerals import ERROR_CELL, numeral
from ...data.guessing.layout.column_sample import ColumnSample
from ...data.tickers import is_currency
from ...errors import InputError
from ..lots import DECIMALS
from . import fill_names as names
from .cells import Notation, require_shares
from .fill_columns import FillColumns
from .tally import how_to_name

# Digits that every notation reads alike. Three decimals may be thousands, as in 25.000.
_SIMPLE_NUMBER = r"-?[0-9]{1,15}(?:\.(?:[0-9]{1,2}|[0-9]{4,15}))?"
_FILLED_OF_WHOLE = r"[\d.,]+ ?/ ?[\d.,]+"  # 300/1000
_AROUND_A_PRICE = r"^@ ?|^[A-Z]{3} | ?[A-Z]{3,4}$"  # @48.50 or 48.50 USD
_LENGTHS_OF_CURRENCIES = (3, 4)
_MULTIPLES = ("K", "M", "MM", "MN", "BN")  # after a size, even if they are its symbol too


class Size(Enum):
    """What a column of sizes counts."""

    LAST = auto()  # this fill alone
    FILLED = auto()  # what has traded, of a fill or of a whole order
    PLAIN = auto()  # the row's size, which for an order need not have traded
    RUNNING = auto()  # all that the row's order has traded so far


class Numbers(NamedTuple):
    values: pd.Series  # NaN where a cell cannot be read
    faults: pd.Series  # why not, or else ""


class Amounts(NamedTuple):
    """The size and the price of each row, with what they mean."""

    size: Size
    size_column: int
    price_column: int
    is_average: bool  # whether the price is an average over the row's order
    rival_price: int | None  # a column that could as well have been the price
    shares: Numbers  # with their signs
    prices: Numbers
    order_shares: pd.Series | None  # the size of each row's order, beside a FILLED size
    shares_left: pd.Series  # of each row's order. It is NaN where the table does not say


def read_amounts(columns: FillColumns, sep: str | None) -> Amounts:
    """`sep` is that of the table's text, which bears on how its numbers are written."""
    sizes = _size_columns(columns)
    symbols = columns.cells(columns.symbol)
    bare = columns.text.copy()
    for n in sizes.values():
        bare[n] = _bare_sizes(bare[n], symbols)
    notation = Notation.of(sep, bare, sizes=sizes.values())

    def sizes_in(column: int) -> Numbers:
        return _numbers("shares", bare[column], notation.size)

    size = _size_to_read(columns, sizes, lambda column: sizes_in(column).values.abs())
    require_shares(columns.header[sizes[size]])
    price, is_average, rival = _price_to_read(columns, size, has_totals=Size.RUNNING in sizes)
    prices = columns.text[price].str.replace(_AROUND_A_PRICE, "", regex=True)
    prices = prices.mask(columns.text[price].str.startswith("#"), columns.text[price])

    wholes = columns.all_named(names.ORDER_SIZE + names.PLAIN_SIZE) if size is Size.FILLED else []
    wholes = [n for n in wholes if n != sizes[size]]
    left = columns.cells(next(iter(columns.all_named(names.LEFT_SIZE)), None))
    return Amounts(
        size=size,
        size_column=sizes[size],
        price_column=price,
        is_average=is_average,
        rival_price=rival,
        shares=sizes_in(sizes[size]),
        prices=_numbers("price", prices, notation.price),
        order_shares=sizes_in(wholes[0]).values.abs() if wholes else None,
        shares_left=_numbers("left", left, notation.size).values.abs(),
    )


def _size_columns(columns: FillColumns) -> dict[Size, int]:
    """The column of each sort of size that the table has. The user's own choice stands alone."""
    if stated := columns.stated.get("cum_shares"):
        return {Size.RUNNING: stated[0]}
    if stated := columns.stated.get("shares"):
        name = columns.names[stated[0]]
        if name in names.FILLED_SIZE + names.RUNNING_SIZE:
            return {Size.FILLED: stated[0]}
        return {Size.PLAIN if name in names.PLAIN_SIZE else Size.LAST: stated[0]}

    found = {Size.RUNNING: columns.named(names.RUNNING_SIZE, "cum_shares")}
    if "shares" not in columns.stated:
        filled_amount, amount = names.AMOUNT
        amounts_are_sizes = bool(columns.all_named(names.MONEY))
        found[Size.LAST] = columns.named(names.LAST_SIZE)
        found[Size.FILLED] = columns.named(names.FILLED_SIZE)
        found[Size.PLAIN] = columns.named(names.PLAIN_SIZE)
        if amounts_are_sizes and found[Size.FILLED] is None and found[Size.PLAIN] is None:
            found[Size.FILLED] = columns.named([filled_amount])
            found[Size.PLAIN] = columns.named([amount])
    sizes = {size: column for size, column in found.items() if column is not None}
    if not sizes:
        raise columns.lacking("shares")
    plain = sizes.get(Size.PLAIN)
    if plain is not None and ColumnSample(columns.text[plain]).mostly(_FILLED_OF_WHOLE):
        sizes.setdefault(Size.FILLED, sizes.pop(Size.PLAIN))
    return sizes


def _size_to_read(
    columns: FillColumns, sizes: dict[Size, int], values: Callable[[int], pd.Series]
) -> Size:
    """The most exact of the table's sizes for which it has a price."""
    nearest = next(size for size in Size if size in sizes)
    if Size.RUNNING not in sizes or nearest is Size.RUNNING:
        return nearest
    has_own_price = columns.named(names.LAST_PRICE, "price") is not None
    has_average = columns.named(names.AVERAGE_PRICE, "avg_price") is not None
    if nearest is Size.LAST and has_own_price:
        return nearest
    if columns.stated.get("avg_price"):
        return Size.RUNNING

    own = values(sizes[nearest])
    total = values(sizes[Size.RUNNING])
    has_plain_price = bool(columns.all_named(names.PLAIN_PRICE))
    are_fills = nearest is Size.LAST or (columns.has_fill_ids and not (own > total).any())
    if are_fills and (has_own_price or has_plain_price) and not _are_totals(total, own, columns):
        return nearest
    if nearest is Size.LAST:
        return Size.RUNNING if has_average else nearest
    if (own > total).any():  # no fill exceeds its order's total, so this is the order's size
        return Size.RUNNING
    is_one_of_several = (own < total).any() and (has_own_price or has_plain_price)
    return Size.RUNNING if has_average and not is_one_of_several else nearest


def _are_totals(totals: pd.Series, sizes: pd.Series, columns: FillColumns) -> bool:
    """Whether they hold all the `sizes` of each order. They may be those of unnamed children."""
    if not columns.order_ids:
        return False
    orders = [columns.cells(n) for n in (*columns.order_ids, columns.symbol)]
    return bool((sizes.groupby(orders).sum().round(DECIMALS) <= totals.groupby(orders).max()).all())


class _Price(NamedTuple):
    column: int
    is_average: bool = False
    rival: int | None = None


def _price_to_read(columns: FillColumns, size: Size, has_totals: bool) -> _Price:
    """A fill's own price, or for a row that is a whole order its average, and never its limit."""
    if stated := columns.stated.get("price"):
        return _Price(stated[0])
    if stated := columns.stated.get("avg_price"):
        return _Price(stated[0], is_average=True)
    own = columns.named(names.LAST_PRICE, "price")
    has_last_size = any(
        columns.names[n].startswith("last") for n in columns.all_named(names.LAST_SIZE)
    )
    if own is None and has_last_size:  # elsewhere it is the market's last price
        own = columns.named(["lastprice"], "price")
    average = columns.named(names.AVERAGE_PRICE, "avg_price")
    if average is not None and size in (Size.RUNNING, Size.FILLED):
        is_of_one_fill = size is Size.FILLED and own is not None and columns.has_fill_ids
        if not is_of_one_fill:
            return _Price(average, is_average=True)
    if own is not None:
        return _Price(own)

    if size is Size.RUNNING:
        raise InputError(
            "The fills have only running totals, and no average price. They need a column "
            f"'shares' with each fill alone, or else name the average with "
            f"{how_to_name('avg_price')}."
        )
    plain = columns.named(names.PLAIN_PRICE, "price")
    rows_are_orders = size is Size.PLAIN and columns.statuses and not columns.has_fill_ids
    if average is not None and (plain is None or (rows_are_orders and not has_totals)):
        return _Price(average, is_average=True)
    if plain is None:
        raise columns.lacking("price")
    return _Price(plain, rival=None if has_totals and size is not Size.LAST else average)


def _bare_sizes(cells: pd.Series, symbols: pd.Series) -> pd.Series:
    """Sizes without their asset's name, as in 0.5BTC, or their order's size, as in 300/1000."""
    is_part = cells.str.fullmatch(_FILLED_OF_WHOLE)
    if is_part.any():
        cells = cells.mask(is_part, cells[is_part].map(_lesser_side))
    has_unit = cells.str.contains("[A-Za-z]$")
    if not has_unit.any():
        return cells
    assets = {symbol: _asset_of(symbol) for symbol in symbols[has_unit].unique()}
    bare = [
        cell.removesuffix(asset).rstrip() if (asset := assets.get(symbol)) else cell
        for cell, symbol in zip(cells.tolist(), symbols.tolist(), strict=True)
    ]
    return pd.Series(bare, index=cells.index, dtype=cells.dtype, name=cells.name)


def _lesser_side(cell: str) -> str:
    """What is filled, of 300/1000 or 1000/300. Both sides have the same notation."""
    sides = [side.strip() for side in cell.split("/")]
    return min(sides, key=lambda side: numeral(side, ".") or numeral(side, ",") or 0)


def _asset_of(symbol: str) -> str:
    """What a symbol's sizes count: the BTC of BTC-USDT, and otherwise the symbol itself."""
    asset = symbol.upper()
    for length in _LENGTHS_OF_CURRENCIES:
        if len(asset) > length + 1 and is_currency(asset[-length:]):
            asset = asset[:-length].rstrip("-/_")
            break
    return "" if asset in _MULTIPLES else asset


def _numbers(name: str, cells: pd.Series, read: Callable[[str, str], float]) -> Numbers:
    """Simple numbers are read all at once, and each other spelling once, by `read`."""
    is_simple = cells.str.fullmatch(_SIMPLE_NUMBER)
    values = cells.where(is_simple, "nan").astype(float)
    codes, spellings = pd.factorize(cells[~is_simple])
    own_values = np.full(len(spellings), np.nan)
    own_faults = np.full(len(spellings), "", object)
    for n, text in enumerate(spellings):
        try:
            own_values[n] = read(name, text)
        except InputError as error:
            is_error_cell = re.fullmatch(ERROR_CELL, text)
            own_faults[n] = f"{name} holds {text}, and no value." if is_error_cell else str(error)
    faults = pd.Series("", cells.index, dtype=object)
    values[~is_simple] = own_values[codes]
    faults[~is_simple] = own_faults[codes]
    return Numbers(values=values, faults=faults)
