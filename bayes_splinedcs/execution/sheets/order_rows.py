"""Reading one row of a table of orders into an `Entry`."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

from ...data.files.numerals import ERROR_CELL
from ...data.guessing.layout.column_names import plain
from ...data.tickers import Directory, in_file_name
from ...errors import InputError
from ..lots import DECIMALS, fine_lot
from ..order import Order
from ..rules import RULES, check_rule, settings_of_rules
from ..term import Unit
from .cells import Notation, Side, clock_time, flag_of, side_of
from .order_columns import UNITS, Roles
from .row_kinds import Kind, kind_of

MAX_DAYS = 1_000
PART_FILLED = "It is part filled, but nothing says how much. Add a column traded, or give fills."

BLANKS = ("", "-", "--", "\N{EN DASH}", "\N{EM DASH}")
_ENDED = (Kind.FILLED, Kind.CANCELLED, Kind.VOID)
_WORKING = (Kind.UNSTATED, Kind.OPEN, Kind.PART_FILLED)
_NO_LIMIT = re.compile(r"(?i)mkt|market|none|0+([.,]0*)?")  # as exports write a market order
_LIMIT_ORDER = re.compile(r"(?i)lmt|lim|limit( order)?")  # in a column of order types
_PERCENT_HEADER = re.compile(r"(?i)%|pct")


class Entry(NamedTuple):
    """One row of a table of orders."""

    symbol: str
    order: Order | InputError  # or why the row is refused
    paid: float | None = None  # the mean price of what is traded
    side: Side | None = None
    id: str | None = None
    cautions: tuple[str, ...] = ()
    ended: str | None = None  # its status, if that says that it is filled or cancelled
    doubt: str | None = None  # one of its cautions, if it may not be meant to trade as it is read

    def cautioned(self, caution: str) -> Self:
        return self._replace(cautions=(*self.cautions, caution))

    def doubted(self, caution: str) -> Self:
        """A book plans such a row, with the caution. A live desk does not take it."""
        return self.cautioned(caution)._replace(doubt=caution)


class RowReader(NamedTuple):
    """Makes an entry of each row of one table. A row is a list of the text of its cells."""

    names: list[str]
    roles: Roles
    notation: Notation
    defaults: Mapping[str, Any]
    known: Directory
    is_divisible: Callable[[str], bool]

    def entry(self, row: Sequence[str]) -> Entry:
        symbol, cautions = self._symbol(self._label(row, "symbol"))
        order_id = self._label(row, "id") or None
        try:
            self._refuse_broken_cells(row)
            self._refuse_unsupported_limits(row)
            entry = self._read_order(symbol, row)
        except InputError as error:
            entry = Entry(symbol, error)
        entry = entry._replace(id=order_id, cautions=cautions + entry.cautions)
        return self._with_status(self._with_doubts_of_terms(entry, row), row)

    def _with_doubts_of_terms(self, entry: Entry, row: Sequence[str]) -> Entry:
        """Doubt a row that seems to ask for a restriction which it would not get."""
        order = entry.order
        if not isinstance(order, Order):
            return entry
        if self._label(row, "max_participation") == "1":
            entry = entry.doubted("Its cap of 1 is taken for 100%. Write 1% or 100%.")
        kinds = [row[n] for n in self.roles.copied if "type" in self.names[n].lower()]
        if order.limit is None and any(map(_LIMIT_ORDER.fullmatch, kinds)):
            entry = entry.doubted("It is a limit order with no limit. Add a column limit.")
        return entry

    def _with_status(self, entry: Entry, row: Sequence[str]) -> Entry:
        """Mark an order that is over, and caution one that may not be working."""
        for n in self.roles.fields.get("status", ()):
            status = row[n][:40]
            kind = kind_of(status, plain(self.names[n]))
            if kind in _ENDED:
                return entry._replace(ended=status)
            if kind not in _WORKING:
                entry = entry.doubted(f"Its status is {status}, and it is taken to be working.")
            elif kind is Kind.PART_FILLED and isinstance(entry.order, Order):
                says_how_much = entry.order.traded or "left" in self.roles.fields
                entry = entry if says_how_much else entry.doubted(PART_FILLED)
        return entry

    def _label(self, row: Sequence[str], field: str) -> str:
        """The text of a field, which is empty if the table has no such column."""
        columns = self.roles.fields.get(field)
        return row[columns[0]] if columns else ""

    def _symbol(self, written: str) -> tuple[str, tuple[str, ...]]:
        """The symbol as it is known, and a caution if only the name of its file is like it."""
        symbol = self.known.find(written) or written
        if symbol not in self.known and (alike := in_file_name(written, self.known)):
            return alike, (f"{written} is taken for {alike}.",)
        return symbol, ()

    def _refuse_broken_cells(self, row: Sequence[str]) -> None:
        """Refuse a formula's error, such as #N/A, and a size that was split at its comma."""
        for field, columns in self.roles.fields.items():
            if field in ("id", "status"):  # the plan does not depend on them
                continue
            is_size = UNITS.get(field) is Unit.SHARES
            for n in columns:
                if re.fullmatch(ERROR_CELL, row[n]):
                    raise InputError(
                        f"{self.names[n]} holds {row[n]}, and no value. Correct the cell, or open "
                        "the workbook and save it so that its formulas are calculated."
                    )
                next_cell = row[n + 1] if n + 1 < len(row) else ""
                if is_size and self.notation.sep == "," and next_cell == "000":
                    raise InputError(
                        f'{row[n]},000 is cut in two by its comma. Write "{row[n]},000".'
                    )

    def _refuse_unsupported_limits(self, row: Sequence[str]) -> None:
        for n in self.roles.unsupported:
            if row[n] not in (*BLANKS, "0"):
                raise InputError(
                    f"No schedule obeys {self.names[n]}. Clear the cell, or use lot, min_slice or "
                    "max_participation."
                )

    def _read_order(self, symbol: str, row: Sequence[str]) -> Entry:
        """Join a row's values to the defaults, settle its sizes and side, and make the order."""
        stated = self._values(row)
        terms = _with_defaults(stated, self.defaults)
        if not symbol or terms.get("shares") is None:
            raise InputError("An order needs a symbol and shares.")
        written_side = self._label(row, "side")
        side = _side_of_order(written_side, terms["shares"])
        if side is None and not written_side:
            side = terms.get("side")
        terms |= _unsigned_sizes(terms, stated) | {"side": side}

        cautions = []
        if written_side and side is None:
            cautions.append(f"The side {written_side[:20]!r} is neither buy nor sell.")
        if side is None and stated.get("limit"):
            terms["limit"] = None
            cautions.append("It has no side, so its limit is not obeyed. Add a column side.")
        lot = None if "lot" in terms else fine_lot(terms["shares"], terms["traded"])
        if lot and self.is_divisible(symbol):
            terms["lot"] = lot
            step = f"{lot:.{DECIMALS}f}".rstrip("0")
            cautions.append(f"Slices are in steps of {step}. Set lot for another step.")

        if stated.get("days", 1) > MAX_DAYS:
            raise InputError(f"days is at most {MAX_DAYS:,}, not {stated['days']:.6g}.")
        paid = terms.pop("paid", None)
        order = Order.of(**terms)
        check_rule(order)
        return Entry(
            symbol=symbol,
            order=order,
            paid=paid if order.traded else None,
            side=side,
            cautions=tuple(cautions),
        )

    def _values(self, row: Sequence[str]) -> dict[str, Any]:
        """The value of each field that the row fills in. Two columns of one field must agree."""
        values: dict[str, Any] = {}
        for field, columns in self.roles.fields.items():
            if field not in UNITS:
                continue
            for n in columns:
                if row[n] in BLANKS:
                    continue
                value = self._value(field, row[n], self.names[n])
                if field in values and values[field] != value:
                    raise InputError(f"{self.names[columns[0]]} and {self.names[n]} disagree.")
                values[field] = value
        return values

    def _value(self, field: str, text: str, header: str) -> Any:
        """Read one cell by the unit of its field."""
        unit = UNITS[field]
        if unit is Unit.TIME:
            return clock_time(field, text)
        if unit is Unit.DATE:
            return text  # which the order's window reads
        if unit in (Unit.RULE, Unit.CHOICE):
            return text.lower()
        if unit is Unit.FLAG:
            return flag_of(field, text)
        in_percent = _PERCENT_HEADER.search(header) is not None
        if unit is Unit.FRACTION:
            return self.notation.fraction(field, text, in_percent)
        if in_percent:
            raise InputError(f"{header} is in percent, and {field} must be a plain number.")
        if unit is Unit.SHARES:
            return self.notation.size(field, text)
        if field == "limit" and _NO_LIMIT.fullmatch(text):
            return None
        if unit is Unit.PRICE:
            return self.notation.price(field, text)
        return self.notation.number(field, text)


def _with_defaults(stated: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """A row's terms: those that it has `stated`, and the defaults for the rest."""
    terms = dict(defaults)
    if "rule" in stated:
        # A default such as patience was meant for the orders that keep the default rule.
        rule = RULES.get(stated["rule"])
        own_settings = rule.settings if rule else ()
        for setting in settings_of_rules():
            if setting not in own_settings:
                terms.pop(setting, None)
    terms |= stated
    if "cap_basis" not in stated and terms.get("max_participation") is None:
        terms.pop("cap_basis", None)  # that default was meant for the orders with a cap
    left = terms.pop("left", None)
    if left is not None and "shares" not in stated:
        terms["shares"] = left + terms.get("traded", 0)
    return terms


def _is_negative(size: Any) -> bool:
    """A default may be no number at all, which is for the order to refuse."""
    return isinstance(size, int | float) and size < 0


def _side_of_order(written_side: str, shares: Any) -> Side | None:
    """The side as it is written. A negative size is a sale."""
    side = side_of(written_side)
    if not _is_negative(shares):
        return side
    if side == "buy":
        raise InputError(f"The side is {written_side}, but the size is negative.")
    return "sell"


def _unsigned_sizes(terms: Mapping[str, Any], stated: Mapping[str, Any]) -> dict[str, Any]:
    """`shares` and `traded` without a sale's sign. What is stated to be left gives `traded`."""
    shares = terms["shares"]
    traded = terms.get("traded", 0)
    if _is_negative(shares):
        shares = -shares
        traded = abs(traded)
    if "left" in stated:
        implied = round(shares - abs(stated["left"]), DECIMALS)
        if "traded" in stated and traded != implied:
            raise InputError("The shares traded and those left do not add up to the order.")
        traded = implied
    return {"shares": shares, "traded": traded}
