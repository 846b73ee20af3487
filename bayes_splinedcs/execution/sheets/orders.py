"""Reading a table of orders, one to a row. A faulty row is kept, with what is wrong with it.

`order_columns.py` finds what the columns are, and `order_rows.py` reads each row.
"""

import os
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from ...data.files.numerals import as_labels
from ...data.scanning.small_tables import Sheet, read_named
from ...data.tickers import Directory
from ...errors import PACKAGE, DataWarning, InputError
from ..lots import exact
from ..order import Order
from ..rules import settings_of_rules
from .cells import Notation, cells_as_text, require_shares
from .order_columns import TERM_OF_ONE_RULE, Roles, count_known, roles_of
from .order_guesses import SIGNED_SIZES, guesses_of
from .order_rows import BLANKS, Entry, RowReader

__all__ = ["Entry", "OrderTable", "note_on_ended", "read_order_table", "read_orders"]

MAX_ORDERS = 50_000


class OrderTable(NamedTuple):
    """A table of orders as it was read, with all that can be said of the reading."""

    entries: list[Entry]
    rows: list[int]  # each entry's number in the file, as a spreadsheet shows it
    others: pd.DataFrame  # the columns that are copied to the results
    ignored: dict[str, str]  # the headers of those that steer nothing, by their names in `others`
    unheeded: list[str]  # of these, the ones that might have been meant to
    guesses: list[str]

    def warn_of_unheeded(self) -> None:
        if self.unheeded:
            listed = ", ".join(self.unheeded)
            message = f"These columns of the orders do not affect their plans: {listed}."
            warnings.warn(message, DataWarning, skip_file_prefixes=(PACKAGE,))


def read_orders(
    source: Any,
    defaults: Mapping[str, Any],
    known: Directory | None = None,
    is_divisible: Callable[[str], bool] = lambda _: False,
) -> tuple[list[Entry], pd.DataFrame]:
    """Read the orders, and the table's other columns. `defaults` stand in for blank cells.

    Symbols are spelt as the `known` ones are. One that `is_divisible` needs no lot for a fraction.
    """
    table = read_order_table(source, defaults, known or Directory(()), is_divisible)
    table.warn_of_unheeded()
    return table.entries, table.others


def read_order_table(
    source: Any, defaults: Mapping[str, Any], known: Directory, is_divisible: Callable[[str], bool]
) -> OrderTable:
    """As `read_orders`, but it returns its doubts about the columns, and does not warn of them."""
    sheet = _read_sheet(source)
    text = cells_as_text(sheet.cells)
    roles = roles_of(sheet.names, text, known)
    roles = _set_aside_for_other_rules(text, roles, defaults)
    _check_columns(sheet.names, roles, defaults)
    reader = RowReader(
        names=sheet.names,
        roles=roles,
        notation=Notation.of(sheet.sep, text, roles.sizes),
        defaults=defaults,
        known=known,
        is_divisible=is_divisible,
    )
    rows = text.to_numpy().tolist()
    entries = [reader.entry(row) for row in rows]
    has_sides = "side" in roles.fields or "side" in defaults
    has_signed_sizes = not has_sides and any(entry.side == "sell" for entry in entries)
    if has_signed_sizes:  # among which one without a sign is a purchase
        reader = reader._replace(defaults={**defaults, "side": "buy"})
        entries = [reader.entry(row) for row in rows]
    entries = _with_hidden_rows_doubted(_with_repeated_ids_cautioned(entries), sheet)

    copied_names = [_copied_name(sheet.names[n]) for n in roles.copied]
    copied = sheet.cells[roles.copied].set_axis(copied_names, axis=1).reset_index(drop=True)
    if has_sides or has_signed_sizes:  # slices have no sign, so the results say which are sales
        copied = copied.assign(side=_column_of_sides(entries, copied.get("side")))
    guesses = guesses_of(sheet, text, roles, entries)
    if has_signed_sizes:
        guesses.append(SIGNED_SIZES)
    read = {n for columns in roles.fields.values() for n in columns}
    ignored = [n for n in roles.copied if n not in read or n in roles.unheeded]
    return OrderTable(
        entries=entries,
        rows=sheet.cells.index.tolist(),
        others=copied,
        ignored={_copied_name(sheet.names[n]): _header_of(n, sheet.names, roles) for n in ignored},
        unheeded=[_header_of(n, sheet.names, roles) for n in roles.unheeded],
        guesses=guesses,
    )


def note_on_ended(entries: Sequence[Entry]) -> str:
    """A sentence that counts the orders whose status says that they are over, or ""."""
    ended = [entry.order for entry in entries if entry.ended]
    if not ended:
        return ""
    shares = exact(sum(order.shares or 0 for order in ended if isinstance(order, Order)))
    return (
        f"{len(ended):,} order(s), of {shares:,} shares, are filled or cancelled by their status, "
        "and are left out."
    )


def _read_sheet(source: Any) -> Sheet:
    """Read the table, without its empty columns. A mapping gives the shares of each symbol."""
    if isinstance(source, pd.Series | Mapping):
        sizes = [shares for _, shares in source.items()]
        source = pd.DataFrame({"symbol": list(source.keys()), "shares": sizes})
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
    cells = sheet.cells[kept].set_axis(range(len(kept)), axis=1)
    return sheet._replace(headers=[names], cells=cells)


def _copied_name(name: str) -> str:
    """The name under which a column is copied to the results."""
    return name.lower().replace(" ", "_")


def _set_aside_for_other_rules(
    text: pd.DataFrame, roles: Roles, defaults: Mapping[str, Any]
) -> Roles:
    """Blank `TERM_OF_ONE_RULE` in the other rules' rows of `text`, and count it as unheeded."""
    rules = pd.Series(defaults.get("rule") or "", text.index)
    for n in roles.fields.get("rule", ()):
        rules = text[n].str.lower().where(~text[n].isin(BLANKS), rules)
    is_of_another = rules != settings_of_rules()[TERM_OF_ONE_RULE]
    for n in roles.fields.get(TERM_OF_ONE_RULE, ()):
        if not text.loc[is_of_another, n].isin(BLANKS).all():
            roles = roles._replace(unheeded=sorted([*roles.unheeded, n]))
        text.loc[is_of_another, n] = ""
    return roles


def _check_columns(names: Sequence[str], roles: Roles, defaults: Mapping[str, Any]) -> None:
    """Refuse a table from which no order could be read."""
    given = {*roles.fields, *defaults}
    if "left" in given:
        given.add("shares")
    for field in ("shares", "symbol"):
        if field not in given:
            raise InputError(f"The orders need a column {field!r}. They have: {', '.join(names)}.")
    for n in roles.sizes:
        require_shares(names[n])


def _header_of(n: int, names: Sequence[str], roles: Roles) -> str:
    """The name of a column that is ignored, with the one rule that does read it, if any."""
    if n in roles.fields.get(TERM_OF_ONE_RULE, ()):
        return f"{names[n]} (but for rule {settings_of_rules()[TERM_OF_ONE_RULE]})"
    return names[n]


def _with_hidden_rows_doubted(entries: list[Entry], sheet: Sheet) -> list[Entry]:
    doubt = "Its row is hidden or filtered out. Show it, or delete it."
    return [
        entry.doubted(doubt) if row in sheet.hidden_rows else entry
        for row, entry in zip(sheet.cells.index, entries, strict=True)
    ]


def _with_repeated_ids_cautioned(entries: list[Entry]) -> list[Entry]:
    counts = Counter(entry.id for entry in entries if not entry.ended)
    cautioned = []
    for entry in entries:
        count = counts[entry.id]
        if entry.id and count > 1 and not entry.ended:
            entry = entry.cautioned(f"{count} orders have the id {entry.id}, and each is planned.")
        cautioned.append(entry)
    return cautioned


def _column_of_sides(entries: list[Entry], written: pd.Series | None) -> pd.Series:
    """Each order's side as it is `written`, or where it is not, as the sign of its size says."""
    sides = pd.Series([entry.side or "" for entry in entries], dtype="str")
    if written is None:
        return sides
    to_fill = (as_labels(written) == "") & (sides != "")
    return written.astype(object).mask(to_fill, sides) if to_fill.any() else written
