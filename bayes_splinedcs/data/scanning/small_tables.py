"""Small tables that are held whole: orders, fills, events, special days and regressors."""

import re
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from ...errors import PACKAGE, DataWarning, InputError
from ..files.numerals import as_text
from ..files.sources import Unopened, tables_in
from ..files.tables import NotATable, Shape, Table
from ..guessing.layout.column_names import plain
from ..guessing.layout.headers import find_dates, find_named
from ..options import ReadOptions


class Sheet(NamedTuple):
    """`cells` have their columns numbered from 0, and the file's row numbers as index."""

    headers: list[list[str]]
    cells: pd.DataFrame
    sep: str | None  # None unless it is delimited text
    serial_shift: int = 0

    @property
    def names(self) -> list[str]:
        """One for each column, which is "" where the header has none."""
        width = self.cells.shape[1]
        return ([name.strip() for row in self.headers[-1:] for name in row] + [""] * width)[:width]


def read_dated(source: Any, what: str, most_rows: int) -> Sheet:
    """The one table of `source` whose rows have dates. `what` names the rows in messages."""
    return _read(
        source, Shape(find_dates, min(most_rows + 1, 250_000), "rows with a date"), what, most_rows
    )


def read_named(source: Any, what: str, most_rows: int, count: Callable[[list[str]], int]) -> Sheet:
    """The one table of `source` with a header in which `count` finds names that it knows."""
    if isinstance(source, list) and all(isinstance(row, Mapping) for row in source):
        source = pd.DataFrame(source)
    if isinstance(source, pd.DataFrame) and not isinstance(source.index, pd.DatetimeIndex):
        name = source.index.name
        source = source.reset_index(drop=not count([str(name)]) or name in source)
    wanted = "header with names that are known"
    shape = Shape(partial(find_named, count=count), most_rows + 1, wanted, dated=False)
    return _read(source, shape, what, most_rows)


def _read(source: Any, shape: Shape, what: str, most_rows: int) -> Sheet:
    """Without blank rows, repeated headers and footers."""
    found, errors = {}, []
    for inside, table in tables_in(source, ReadOptions(), shape):
        if isinstance(table, Table):
            found["/".join(inside)] = _whole(table, what, most_rows)
        elif not isinstance(table, Unopened):
            errors.append(table)
        if len(found) > 8:
            break
    if len(found) > 1:  # a database has tables of all kinds
        found = {name: sheet for name, sheet in found.items() if _has_shape(sheet, shape)} or found
    if len(found) > 1:
        raise InputError(
            f"Several sheets hold {what}: {', '.join(found)}. Hide all but one, or give it a file "
            "of its own."
        )
    if damaged := [error for error in errors if not found or not isinstance(error, NotATable)]:
        raise damaged[0]
    return next(iter(found.values()))


def _has_shape(sheet: Sheet, shape: Shape) -> bool:
    top = sheet.cells.head(20).astype("str").fillna("").to_numpy().tolist()
    return shape.find_header([*sheet.headers, *top]) is not None


def _whole(table: Table, what: str, most_rows: int) -> Sheet:
    chunks, n_rows = [], 0
    names = [plain(name) for row in table.headers[-1:] for name in row]
    for chunk in (chunk for chunk in table.chunks if not chunk.empty):
        text = pd.DataFrame({n: as_text(column) for n, column in chunk.items()}, chunk.index)
        # A row of dashes or other marks is as good as blank.
        kept = text.apply(lambda column: column.str.strip(" -=_*`.|") != "").any(axis=1)
        if len(names) == text.shape[1] and any(names):
            suspects = text[text[0] == table.headers[-1][0]]
            kept[suspects.index[(suspects.map(plain) == names).all(axis=1)]] = False
        chunks.append(chunk[kept])
        if (n_rows := n_rows + int(kept.sum())) > most_rows:
            raise InputError(f"The {what} exceed the limit of {most_rows:,} rows. Split them.")
    cells = pd.concat(chunks) if chunks else pd.DataFrame(columns=range(len(names)))
    page = table.found.get("encoding", "utf")
    guessed = not page.startswith(("utf", "cp1252"))
    if guessed and not all(cells[n].astype("str").str.isascii().all() for n in cells):
        message = f"The {what} are spelt by a guess at the encoding, {page}. Save them as UTF-8."
        warnings.warn(message, DataWarning, skip_file_prefixes=(PACKAGE,))
    while len(cells) > 1 and _is_footer(cells.iloc[-1]):
        cells = cells.iloc[:-1]
    return Sheet(table.headers, cells, table.found.get("sep"), table.serial_shift)


def _is_footer(row: pd.Series) -> bool:
    """Totals, or a sentence by itself."""
    first, *others = filter(None, as_text(row))
    if not others and re.match(r"#\s|[^\W\d]{3,}(?::\s|(?:\s+\S+){3})", first):
        return True
    return plain(first) in ("total", "totals", "grandtotal", "summe", "gesamt")
