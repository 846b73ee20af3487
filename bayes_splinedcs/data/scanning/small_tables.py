"""Reading small tables that are held whole: orders, fills, events, special days and regressors."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from ...errors import PACKAGE, DataWarning, InputError
from ..files.sources import CHUNK_ROWS, Unopened, tables_in
from ..files.tables import NotATable, Table, TableFinder
from ..guessing.layout import wanted_tables
from ..guessing.layout.encodings import doubt_of_cells
from ..guessing.layout.headers import by_names
from ..guessing.layout.stray_rows import count_footers, is_filled_row
from ..options import ReadOptions

_MOST_SHEETS = 8  # beyond so many, no more are read: one is wanted, and a message lists the rest
_TOP_ROWS = 20  # that show whether a table of a database is of the kind wanted


class Sheet(NamedTuple):
    """A whole table. Its `cells` have columns numbered from 0, and row numbers as their index."""

    headers: list[list[str]]
    cells: pd.DataFrame
    sep: str | None  # None unless it is delimited text
    serial_shift: int = 0
    first_row: int = 1  # the number of the row below the header
    footer_rows: tuple[int, ...] = ()  # the numbers of the totals and notes that were left out
    doubts: tuple[str, ...] = ()  # each of which was also given as a warning
    hidden_rows: frozenset[int] = frozenset()

    @property
    def names(self) -> list[str]:
        """The name of each column, which is "" where the header has none."""
        width = self.cells.shape[1]
        names = [name.strip() for name in self.headers[-1]] if self.headers else []
        return (names + [""] * width)[:width]


def read_dated(source: Any, what: str, most_rows: int) -> Sheet:
    """The one table of `source` whose rows have dates. `what` names the rows in messages."""
    finder = wanted_tables.dated_rows(chunk_rows=min(most_rows + 1, CHUNK_ROWS))
    return _only_sheet(source, finder, what, most_rows)


def read_named(
    source: Any,
    what: str,
    most_rows: int,
    count: Callable[[list[str]], int],
    header_rule: wanted_tables.HeaderRule | None = None,
) -> Sheet:
    """The one table of `source` with a header in which `count` finds names that it knows.

    Without a `header_rule`, that is the first row with the most of them.
    """
    if isinstance(source, list) and all(isinstance(row, Mapping) for row in source):
        source = pd.DataFrame(source)
    if isinstance(source, pd.DataFrame) and not isinstance(source.index, pd.DatetimeIndex):
        name = source.index.name
        index_is_a_column = count([str(name)]) and name not in source
        source = source.reset_index(drop=not index_is_a_column)
    header_rule = header_rule or partial(by_names, count_known=count)
    finder = wanted_tables.named_columns(header_rule, chunk_rows=most_rows + 1)
    return _only_sheet(source, finder, what, most_rows)


def _only_sheet(source: Any, finder: TableFinder, what: str, most_rows: int) -> Sheet:
    sheets = {}
    errors = []
    for inside, table in tables_in(source, ReadOptions(), finder):
        if isinstance(table, Table):
            sheets["/".join(inside)] = _whole(table, what, most_rows)
        elif not isinstance(table, Unopened):
            errors.append(table)
        if len(sheets) > _MOST_SHEETS:
            break
    if len(sheets) > 1:  # a database has tables of all kinds
        wanted = {name: sheet for name, sheet in sheets.items() if _is_wanted(sheet, finder)}
        sheets = wanted or sheets
    if len(sheets) > 1:
        raise InputError(
            f"Several sheets hold {what}: {', '.join(sheets)}. Hide all but one, or give it a file "
            "of its own."
        )
    for error in errors:
        # Beside the table, an archive may hold files of other kinds, but no damaged ones.
        if not sheets or not isinstance(error, NotATable):
            raise error
    return next(iter(sheets.values()))


def _is_wanted(sheet: Sheet, finder: TableFinder) -> bool:
    top = sheet.cells.head(_TOP_ROWS).astype("str").fillna("").to_numpy().tolist()
    return finder.find_header([*sheet.headers, *top]) is not None


def _whole(table: Table, what: str, most_rows: int) -> Sheet:
    """All of a table, without blank rows, repeated headers and footers."""
    header = table.headers[-1] if table.headers else []
    chunks: list[pd.DataFrame] = []
    n_rows = 0
    first_row = 1
    for chunk in table.chunks:
        if chunk.empty:
            continue
        if not chunks:
            first_row = int(chunk.index[0])
        chunks.append(chunk[is_filled_row(chunk, header)])
        n_rows += len(chunks[-1])
        if n_rows > most_rows:
            raise InputError(f"The {what} exceed the limit of {most_rows:,} rows. Split them.")
    cells = pd.concat(chunks) if chunks else pd.DataFrame(columns=range(len(header)))
    if doubt := doubt_of_cells(cells, table.found.get("encoding"), what):
        warnings.warn(doubt, DataWarning, skip_file_prefixes=(PACKAGE,))
    n_kept = len(cells) - count_footers(cells)
    return Sheet(
        headers=table.headers,
        cells=cells.iloc[:n_kept],
        sep=table.found.get("sep"),
        serial_shift=table.serial_shift,
        first_row=first_row,
        footer_rows=tuple(cells.index[n_kept:]),
        doubts=(doubt,) if doubt else (),
        hidden_rows=table.hidden_rows,
    )
