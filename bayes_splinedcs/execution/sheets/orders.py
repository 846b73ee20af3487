"""A table of orders, one to a row. A faulty row is kept, with what is wrong with it."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from ...data.files.numerals import ERROR_CELL, as_labels
from ...data.scanning.small_tables import read_named
from ...data.tickers import Directory, in_file_name
from ...errors import PACKAGE, DataWarning, InputError
from ..lots import DECIMALS, fine_lot
from ..order import Order
from .cells import FRACTIONS, Notation, Side, clock_time, require_shares, side_of
from .order_columns import Roles, count_known, roles_of

MAX_ORDERS = 50_000
MAX_DAYS = 1_000

_SIZES = ("shares", "lot", "traded", "min_slice")
_NUMBERS = (*_SIZES, "max_participation", "max_close", "patience", "days", "paid")
COLUMNS = ("symbol", *_NUMBERS, "rule", "start", "end", "since", "expires")
_LABELS = {"symbol", "side", "id", "status"}
_BLANKS = ("", "-", "--", "\N{EN DASH}", "\N{EM DASH}")
_OVER = re.compile(r"(?i)cancell?ed|cancel|cxl|rejected|expired|filled|done|complete.?")


class Entry(NamedTuple):
    symbol: str
    order: Order | InputError
    paid: float | None = None
    side: Side | None = None
    id: str | None = None
    cautions: tuple[str, ...] = ()


def read_orders(
    source: Any,
    defaults: Mapping[str, Any],
    known: Directory | None = None,
    is_divisible: Callable[[str], bool] = lambda _: False,
) -> tuple[list[Entry], pd.DataFrame]:
    """The orders, and the table's other columns. `defaults` stand in for blank cells.

    Symbols are spelt as the `known` ones are. One that `is_divisible` needs no lot for a fraction.
    """
    known = known or Directory(())
    names, cells, sep = _table(source)
    text = pd.DataFrame({n: as_labels(column) for n, column in cells.items()}, cells.index)
    roles = roles_of(names, text, known)
    given = {*roles.terms, *defaults, *["shares"] * ("left" in roles.terms)}
    if missing := {"symbol", "shares"} - given:
        found = ", ".join(names)
        raise InputError(f"The orders need a column {min(missing)!r}. They have: {found}.")
    if roles.unheeded:
        listed = ", ".join(names[n] for n in roles.unheeded)
        message = f"These columns of the orders do not affect their plans: {listed}."
        warnings.warn(message, DataWarning, skip_file_prefixes=(PACKAGE,))
    sizes = [n for term in (*_SIZES, "left") for n in roles.terms.get(term, ())]
    for n in sizes:
        require_shares(names[n])
    # Numbers that are stored as such show nothing of how the others are written.
    written = text if sep else text.iloc[:0]
    reader = _Reader(names, roles, Notation.of(sep, written, sizes), defaults, known, is_divisible)
    entries = _with_repeats_marked([reader.entry(row) for row in text.to_numpy().tolist()])
    labels = cells[roles.copied].set_axis([_copied_name(names[n]) for n in roles.copied], axis=1)
    if "side" in roles.terms or any(entry.side == "sell" for entry in entries):
        entries, labels = _with_sides(entries, labels.reset_index(drop=True), "side" in roles.terms)
    return entries, labels.reset_index(drop=True)


def _table(source: Any) -> tuple[list[str], pd.DataFrame, str | None]:
    """The names of the columns, their cells and the separator."""
    if isinstance(source, pd.Series | Mapping):
        source = pd.DataFrame(
            {"symbol": list(source.keys()), "shares": [v for _, v in source.items()]}
        )
    elif isinstance(source, list) and not source:
        source = pd.DataFrame(columns=["symbol", "shares"])
    try:
        sheet = read_named(source, "orders", MAX_ORDERS, count_known)
    except InputError as error:
        where = f" in {source}" if isinstance(source, str | os.PathLike) else ""
        raise InputError(f"Cannot read the orders{where}. {error}") from None
    header = sheet.names
    kept = [n for n, name in enumerate(header) if name or (as_labels(sheet.cells[n]) != "").any()]
    names = [header[n] or f"column {n + 1}" for n in kept]
    for name, count in Counter(map(_copied_name, names)).items():
        if count > 1:
            raise InputError(f"The orders have two columns called {name!r}.")
    return names, sheet.cells[kept].set_axis(range(len(kept)), axis=1), sheet.sep


def _copied_name(name: str) -> str:
    return name.lower().replace(" ", "_")


class _Reader(NamedTuple):
    names: list[str]
    roles: Roles
    notation: Notation
    defaults: Mapping[str, Any]
    known: Directory
    is_divisible: Callable[[str], bool]

    def entry(self, row: Sequence[str]) -> Entry:
        labels = {t: row[self.roles.terms[t][0]] for t in self.roles.terms.keys() & _LABELS}
        symbol = labels.get("symbol", "")
        entry = Entry(self.known.find(symbol) or symbol, InputError(), id=labels.get("id") or None)
        if entry.symbol not in self.known and (same := in_file_name(symbol, self.known)):
            entry = entry._replace(symbol=same, cautions=(f"{symbol} is taken for {same}.",))
        try:
            self._check(row)
            return self._order(entry, self._values(row), labels)
        except InputError as error:
            return entry._replace(order=error)

    def _check(self, row: Sequence[str]) -> None:
        for term, columns in self.roles.terms.items():
            for n in columns if term not in ("id", "status") else ():
                if re.fullmatch(ERROR_CELL, row[n]):
                    raise InputError(
                        f"{self.names[n]} holds {row[n]}, and no value. Correct the cell, or open "
                        "the workbook and save it so that its formulas are calculated."
                    )
                if self.notation.sep == "," and term in _SIZES and row[n + 1 : n + 2] == ["000"]:
                    raise InputError(
                        f'{row[n]},000 is cut in two by its comma. Write "{row[n]},000".'
                    )
        for n in self.roles.unsupported:
            if row[n] not in (*_BLANKS, "0"):
                raise InputError(
                    f"No schedule obeys {self.names[n]}. Clear the cell, or use lot, min_slice or "
                    "max_participation."
                )

    def _values(self, row: Sequence[str]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for term, columns in self.roles.terms.items():
            for n in columns if term not in _LABELS else ():
                if row[n] not in _BLANKS:
                    value = self._value(term, row[n], self.names[n])
                    if found.setdefault(term, value) != value:
                        raise InputError(f"{self.names[columns[0]]} and {self.names[n]} disagree.")
        return found

    def _value(self, term: str, text: str, header: str) -> Any:
        if term in ("start", "end"):
            return clock_time(term, text)
        if term in ("rule", "since", "expires"):
            return text.lower() if term == "rule" else text
        in_percent = re.search("(?i)%|pct", header) is not None
        if in_percent and term not in FRACTIONS:
            raise InputError(f"{header} is in percent, and {term} must be a plain number.")
        return self.notation.number(term, text, term in (*_SIZES, "left"), in_percent)

    def _order(self, entry: Entry, cells: dict[str, Any], labels: Mapping[str, str]) -> Entry:
        left, side = cells.pop("left", None), side_of(labels.get("side", ""))
        cautions = list(entry.cautions)
        terms = {**self.defaults, **cells}
        if left is not None and "shares" not in cells:
            terms["shares"] = left + terms.get("traded", 0)
        if not entry.symbol or terms.get("shares") is None:
            raise InputError("An order needs a symbol and shares.")
        if isinstance(terms["shares"], int | float) and terms["shares"] < 0:
            if side == "buy":
                raise InputError(f"The side is {labels['side']}, but the size is negative.")
            side, terms["shares"] = "sell", -terms["shares"]
            terms["traded"] = abs(terms.get("traded", 0))
        if left is not None:
            traded = round(terms["shares"] - abs(left), DECIMALS)
            if terms.get("traded", traded) != traded and "traded" in cells:
                raise InputError("The shares traded and those left do not add up to the order.")
            terms["traded"] = traded
        if labels.get("side") and side is None:
            cautions.append(f"The side {labels['side'][:20]!r} is neither buy nor sell.")
        if _OVER.fullmatch(labels.get("status", "")):
            cautions.append(f"Its status is {labels['status']}, yet it has shares left to plan.")
        lot = None if "lot" in terms else fine_lot(terms["shares"], terms.get("traded", 0))
        if lot and self.is_divisible(entry.symbol):
            terms["lot"], step = lot, f"{lot:.{DECIMALS}f}".rstrip("0")
            cautions.append(f"Slices are in steps of {step}. Set lot for another step.")
        if terms.get("rule") != "tracking" and "patience" not in cells and "rule" in cells:
            terms.pop("patience", None)  # it was meant for the orders that keep the default rule
        if cells.get("days", 1) > MAX_DAYS:
            raise InputError(f"days is at most {MAX_DAYS:,}, not {cells['days']:.6g}.")
        paid = terms.pop("paid", None)
        order = Order.of(**terms)
        paid = paid if order.traded else None
        return entry._replace(order=order, paid=paid, side=side, cautions=tuple(cautions))


def _with_repeats_marked(entries: list[Entry]) -> list[Entry]:
    counts = Counter(entry.id for entry in entries if entry.id)
    return [
        entry._replace(
            cautions=(*entry.cautions, f"{n} orders have the id {entry.id}, and each is planned.")
        )
        if (n := counts[entry.id or ""]) > 1
        else entry
        for entry in entries
    ]


def _with_sides(
    entries: list[Entry], labels: pd.DataFrame, stated: bool
) -> tuple[list[Entry], pd.DataFrame]:
    """Slices have no sign, so the results say which orders are sales."""
    if not stated:  # among signed sizes, one without a sign is a purchase
        entries = [
            e._replace(side=e.side or "buy") if isinstance(e.order, Order) else e for e in entries
        ]
    sides = pd.Series([entry.side or "" for entry in entries], dtype="str")
    if "side" in labels:
        written = labels["side"]
        blank = (as_labels(written) == "") & (sides != "")
        sides = written.astype(object).mask(blank, sides) if blank.any() else written
    return entries, labels.assign(side=sides)
