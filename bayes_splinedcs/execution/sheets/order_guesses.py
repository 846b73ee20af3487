"""Sentences on how a table of orders was read, for those who will not see it beside the results."""

from collections.abc import Iterator, Sequence

import pandas as pd

from ...data.guessing.layout.column_names import plain
from ...data.scanning.small_tables import Sheet
from .order_columns import NAMES, Roles
from .order_rows import Entry

_MOST_LISTED = 10
SIGNED_SIZES = "There is no column of sides, so a negative size is a sale and any other a purchase."


def listed(items: Sequence[object]) -> str:
    """The first few items, and the number of the rest."""
    text = ", ".join(map(str, items[:_MOST_LISTED]))
    n_more = len(items) - _MOST_LISTED
    return f"{text} and {n_more:,} more" if n_more > 0 else text


def guesses_of(sheet: Sheet, text: pd.DataFrame, roles: Roles, entries: list[Entry]) -> list[str]:
    return [
        *sheet.doubts,
        *_on_rows_passed_over(sheet),
        *_on_columns_found(sheet.names, roles),
        *_on_spellings(text, roles, entries),
    ]


def _on_rows_passed_over(sheet: Sheet) -> Iterator[str]:
    header_row = sheet.first_row - 1
    if header_row > 1:
        yield f"Row {header_row:,} is taken for the header, and all above it is left out."
    if sheet.footer_rows:
        yield f"Row(s) {listed(sheet.footer_rows)} are taken for totals or notes, and are left out."


def _on_columns_found(names: Sequence[str], roles: Roles) -> Iterator[str]:
    """Of those that were found by something other than one of their field's names."""
    for field, columns in roles.fields.items():
        for n in columns:
            if plain(names[n]) not in NAMES[field]:
                yield f"The column {names[n]!r} is taken for {field}."


def _on_spellings(text: pd.DataFrame, roles: Roles, entries: list[Entry]) -> Iterator[str]:
    for n in roles.fields.get("symbol", ()):
        taken = {
            written: entry.symbol
            for written, entry in zip(text[n], entries, strict=True)
            if written.casefold() != entry.symbol.casefold()
        }
        if taken:
            pairs = [f"{written} for {symbol}" for written, symbol in taken.items()]
            yield f"These symbols are taken for known ones: {listed(pairs)}."
