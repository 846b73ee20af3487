"""A table of fills, one to a row, as brokers and order systems export them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from ...data.files.numerals import ERROR_CELL, as_labels
from ...data.files.stamps import INVALID
from ...data.guessing.layout.column_names import plain
from ...data.guessing.layout.columns import ColumnFinder
from ...data.guessing.layout.date_order import UnclearOrder
from ...data.options import ReadOptions
from ...data.scanning.small_tables import Sheet, read_named
from ...data.scanning.timestamps import StampParser
from ...data.tickers import Directory
from ...errors import InputError
from .cells import Notation, Side, require_shares, side_of
from .order_columns import NAMES

MAX_FILLS = 500_000

# In order of preference: a report may also have its order's size and limit, under the plainer name.
_NAMES = {
    "shares": "lastqty lastshares fillqty fillquantity fillsize execqty executedqty filledqty "
    "filledquantity filled executed shares qty quantity size",
    "price": "lastpx fillprice fillpx execprice executionprice tradeprice tprice price px",
    "id": "execid executionid fillid tradeid id",
    "order_id": "orderid parentorderid parentid clordid orderno ordernumber orderref order",
    **{field: NAMES[field] for field in ("symbol", "side", "status")},
}
_KNOWN = {name for names in _NAMES.values() for name in names.split()}
_OTHER_TIME = re.compile(r".*(?:order|submit|creat|placed|settle|expir).*")
_VOID = re.compile(r"(?i)cancel.*|cxl|bust.*|void.*|rejected")


class FillRow(NamedTuple):
    """`timestamp` has a zone only if the table gives one. `shares` have no sign."""

    timestamp: pd.Timestamp
    shares: float
    price: float
    id: str | None = None
    order_id: str | None = None
    symbol: str | None = None
    side: Side | None = None


def read_fills(source: Any, known: Directory | None = None) -> tuple[list[FillRow], dict[int, str]]:
    """The fills, and why other rows are refused, by their numbers. A repeated id counts once."""
    sheet = read_named(source, "fills", MAX_FILLS, _count_known)
    found = _columns(sheet.names)
    if sheet.cells.empty:
        return [], {}
    text = pd.DataFrame({n: as_labels(column) for n, column in sheet.cells.items()})
    notation = Notation.of(sheet.sep, text if sheet.sep else text.iloc[:0], [found["shares"]])
    rows = text[list(found.values())].set_axis(list(found), axis=1).to_dict("records")
    fills: dict[Any, FillRow] = {}
    refused = {}
    for number, timestamp, cells in zip(text.index, _timestamps(sheet), rows, strict=True):
        try:
            fill = _fill(timestamp, cells, notation, known or Directory(()))
            if fills.setdefault((fill.id or number, fill.order_id, fill.symbol), fill) != fill:
                raise InputError(f"An earlier fill has the id {fill.id}, with other values.")
        except InputError as error:
            refused[number] = str(error)
    if "side" not in found and any(fill.side for fill in fills.values()):
        return [fill._replace(side=fill.side or "buy") for fill in fills.values()], refused
    return list(fills.values()), refused


def _count_known(names: list[str]) -> int:
    return sum(plain(name) in _KNOWN for name in names)


def _columns(header: Sequence[str]) -> dict[str, int]:
    plains, found = [plain(name) for name in header], {}
    for field, names in _NAMES.items():
        if name := next((name for name in names.split() if name in plains), None):
            if plains.count(name) > 1:
                raise InputError(f"The fills have two columns called {name!r}.")
            found[field] = plains.index(name)
    for fields in (["shares"], ["price"], ["order_id", "symbol"]):
        if not found.keys() & fields:
            wanted = " or ".join(map(repr, fields))
            raise InputError(f"The fills need a column {wanted}. They have: {', '.join(header)}.")
    require_shares(header[found["shares"]])
    return found


def _timestamps(sheet: Sheet) -> pd.DatetimeIndex:
    """NaT where a row has no date and time of day."""
    kept = [n for n, name in enumerate(sheet.names) if not _OTHER_TIME.fullmatch(plain(name))]
    cells = sheet.cells[kept].set_axis(range(len(kept)), axis=1)
    try:
        time = ColumnFinder([[sheet.names[n] for n in kept]], cells, ReadOptions()).time
        stamps = StampParser(serial_shift=sheet.serial_shift)(*(cells[n] for n in time))
    except UnclearOrder as error:
        raise InputError(f"{error.problem} Write the dates of the fills as 2024-01-31.") from None
    except InputError:
        raise InputError("The fills need a column 'timestamp', with a date and a time.") from None
    index = stamps.to_index()
    if (index.normalize() == index)[stamps.times != INVALID].all() and len(time) == 1:
        raise InputError("The fills have dates, but no times of day.")
    return index


def _fill(
    timestamp: pd.Timestamp, cells: Mapping[str, str], notation: Notation, known: Directory
) -> FillRow:
    for field, text in cells.items():
        if re.fullmatch(ERROR_CELL, text):
            raise InputError(f"{field} holds {text}, and no value.")
    if _VOID.fullmatch(cells.get("status", "")):
        raise InputError(f"Its status is {cells['status']}.")
    if pd.isna(timestamp):
        raise InputError("It has no readable date and time.")
    shares = notation.number("shares", cells["shares"], is_size=True)
    price = notation.number("price", cells["price"], is_size=False)
    side, symbol = side_of(cells.get("side", "")), cells.get("symbol", "")
    if cells.get("side") and side is None:
        raise InputError(f"The side {cells['side'][:20]!r} is neither buy nor sell.")
    if shares < 0 and side == "buy":
        raise InputError(f"The side is {cells['side']}, but the size is negative.")
    if not shares or price <= 0 or not (symbol or cells.get("order_id")):
        raise InputError("A fill needs shares, a positive price, and an order_id or a symbol.")
    names = (cells.get("id"), cells.get("order_id"), known.find(symbol) or symbol)
    fill_id, order_id, owner = (name or None for name in names)
    return FillRow(
        timestamp, abs(shares), price, fill_id, order_id, owner, "sell" if shares < 0 else side
    )
