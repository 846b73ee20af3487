"""Reading a sheet that a client sends into rows for `POST /orders`. It changes nothing."""

import csv
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from ..data.clock import date_text
from ..data.files.numerals import ERROR_CELL
from ..desk.listing import Listing
from ..desk.messages import NewOrder, Remark, parsed
from ..desk.order_sheet import date_column, order_fields, read_for_desk, stated_dates
from ..errors import InputError
from ..execution.sheets.order_guesses import listed
from ..execution.sheets.order_rows import BLANKS, Entry
from ..execution.sheets.orders import OrderTable, note_on_ended
from ..execution.window import date_of
from . import sheet_ids
from .uploads import SentSheet, opened

# What the parsers of text and of workbooks raise on meeting a fault in the middle of a file.
_DAMAGE = (csv.Error, LookupError, SyntaxError, TypeError, ValueError)


class SheetOrders(BaseModel):
    """The `orders` are ready for `POST /orders`, and `rows` has the sheet's number for each.

    `known_rows` are those of them whose ids the desk already has among the day's orders.
    """

    orders: list[dict[str, Any]] = []
    rows: list[int] = []
    known_rows: list[int] = []
    refused: list[Remark] = []
    warnings: list[str] = []


def read_sheet(sent: SentSheet, listing: Listing) -> SheetOrders:
    table = _table_in(sent, listing)
    found = SheetOrders(warnings=[*table.guesses, *_on_what_is_left_out(table)])
    id_counts = Counter(entry.id for entry in table.entries if not entry.ended)
    id_maker = sheet_ids.IdMaker()
    rows_by_caution = defaultdict[str, list[int]](list)
    for row, entry, date in zip(table.rows, table.entries, stated_dates(table), strict=True):
        if entry.ended:
            continue
        try:
            fields = _fields_of(entry, listing)
            day = listing.days[fields["symbol"]]
            _require_day(date, day)
            order_id = _own_id(entry, id_counts) or id_maker.id_for(fields, day)
        except InputError as error:
            name = entry.id or entry.symbol or None
            found.refused.append(Remark(row=row, name=name and name[:128], reason=str(error)))
            continue
        found.orders.append({"id": order_id, **fields})
        found.rows.append(row)
        if order_id in listing.statuses:
            found.known_rows.append(row)
        for caution in entry.cautions:
            rows_by_caution[caution].append(row)

    for caution, rows in rows_by_caution.items():
        found.warnings.append(f"{_rows_text(rows)}: {caution}")
    if id_maker.made:
        found.warnings.append(sheet_ids.EXPLANATION.format(count=len(id_maker.made)))
    _refuse_doubles(found, id_maker.earlier_versions(listing.statuses))
    return found


def _table_in(sent: SentSheet, listing: Listing) -> OrderTable:
    prefix = f"{sent.name}: " if sent.name else ""
    try:
        table = read_for_desk(opened(sent), {}, listing.data)
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None
    except _DAMAGE as error:
        raise InputError(f"{prefix}Cannot read the sheet, which may be damaged: {error}.") from None
    if not table.entries:
        raise InputError(f"{prefix}The sheet has no rows under its header.")
    return table


def _fields_of(entry: Entry, listing: Listing) -> dict[str, Any]:
    """All of a row but its id, checked as far as can be done without planning it."""
    if isinstance(entry.order, InputError):
        raise entry.order
    if entry.side is None:
        raise InputError("It needs a side. Write buy or sell in a column called side.")
    if entry.doubt:
        raise InputError(f"It may not be meant to trade as it is read. {entry.doubt}")
    fields = order_fields(entry.order, listing.spelt(entry.symbol), entry.side)
    if entry.paid:
        fields["paid"] = entry.paid
    parsed(NewOrder, {"id": entry.id or "to come", **fields})
    return fields


def _require_day(date: Any, day: int) -> None:
    """A desk cannot hold an order for a later day, and an old row must not trade again."""
    if date is None:
        return
    stated = str(date_of("date", date))
    if stated != date_text(day):
        raise InputError(
            f"It is dated {stated}, but would trade from {date_text(day)}. If it should, change "
            "the date, or call that column 'note date'."
        )


def _own_id(entry: Entry, id_counts: Counter[str | None]) -> str | None:
    if entry.id is None or entry.id in BLANKS:
        return None
    if re.fullmatch(ERROR_CELL, entry.id):
        raise InputError(f"Its id is {entry.id}, and no value. Correct the cell, or clear it.")
    if id_counts[entry.id] > 1:  # a desk would take a second that is alike for a repeat
        raise InputError(f"{id_counts[entry.id]} rows have this id. Give each its own.")
    return entry.id


def _on_what_is_left_out(table: OrderTable) -> Iterator[str]:
    ignored = [name for copied, name in table.ignored.items() if copied != date_column(table)]
    if ignored:
        yield f"These columns are ignored: {', '.join(ignored)}."
    ended = [row for row, entry in zip(table.rows, table.entries, strict=True) if entry.ended]
    if ended:
        yield f"{_rows_text(ended)}: {note_on_ended(table.entries)}"


def _refuse_doubles(found: SheetOrders, earlier_versions: dict[str, str]) -> None:
    """With no id, an edited row cannot be told from a new one, and must not trade twice."""
    kept = []
    for row, order in zip(found.rows, found.orders, strict=True):
        if order["id"] not in earlier_versions:
            kept.append((row, order))
            continue
        reason = (
            f"It would trade as well as {earlier_versions[order['id']]}, which came from an "
            "earlier sheet. To change that order, amend it. To add another, give this row an id."
        )
        found.refused.append(Remark(row=row, name=order["symbol"], reason=reason))
    found.rows = [row for row, _ in kept]
    found.orders = [order for _, order in kept]
    found.refused.sort(key=lambda remark: remark.row)


def _rows_text(rows: list[int]) -> str:
    return f"Row {rows[0]}" if len(rows) == 1 else f"Rows {listed(rows)}"
