"""From a sheet of orders to the rows that a desk takes. A replay and the service both use this."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import pandas as pd

from ..data import VolumeData
from ..data.tickers import Directory
from ..execution.book import is_divisible
from ..execution.order import TERMS, Order
from ..execution.sheets.cells import Side
from ..execution.sheets.orders import OrderTable, read_order_table

_DATE_COLUMNS = ("date", "trade_date", "tradedate")


def read_for_desk(
    source: Any, defaults: Mapping[str, Any], data: Mapping[str, VolumeData]
) -> OrderTable:
    """Read orders in the symbols of `data`. `defaults` stand in for blank cells."""
    directory = Directory(data, lambda symbol: data[symbol].hours.calendar)

    @cache
    def trades_in_fractions(symbol: str) -> bool:
        return symbol in data and is_divisible(data[symbol])

    defaults = {"at_cap": True, **defaults}  # as on a desk
    return read_order_table(source, defaults, directory, trades_in_fractions)


def date_column(table: OrderTable) -> str | None:
    """The one of the table's other columns that says on which day each order is placed."""
    return next((name for name in _DATE_COLUMNS if name in table.others), None)


def stated_dates(table: OrderTable) -> list[Any]:
    """Each row's cell in that column, or None where it has none."""
    column = date_column(table)
    if column is None:
        return [None] * len(table.entries)
    return [
        None if pd.isna(cell) or not str(cell).strip() else cell for cell in table.others[column]
    ]


def order_fields(order: Order, symbol: str, side: Side) -> dict[str, Any]:
    """All of a desk's row but its id. A term that has the desk's default is left out."""
    terms = {name: getattr(order, name) for name in TERMS if order.states(name)}
    terms.pop("at_cap", None)
    if not order.at_cap:
        terms["at_cap"] = False
    return {"symbol": symbol, **terms, "side": side}
