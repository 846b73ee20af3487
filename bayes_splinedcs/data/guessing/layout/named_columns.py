"""The columns of a table with their names and samples, which the guesses at their roles go by."""

import re
from functools import cached_property

import pandas as pd

from ....errors import unknown
from ...files.numerals import as_text
from ...options import ReadOptions
from .column_names import TIME, known_names, plain
from .column_sample import ColumnSample
from .wide_tables import SplitNames, split_names

_MOST_LISTED = 20  # columns in a message


class NamedColumns:
    """The first chunk of a table, under its header. Columns are numbered from 0."""

    def __init__(
        self, header_rows: list[list[str]], chunk: pd.DataFrame, options: ReadOptions
    ) -> None:
        self.chunk = chunk
        self.options = options
        split = _names_and_symbols(header_rows, chunk, options)
        self.names = split.fields  # "" where a column has none
        self.symbols = split.symbols  # whose each column is, where symbols lie side by side
        self.plain_names = [plain(name) for name in self.names]
        self.samples = [ColumnSample(chunk[column]) for column in range(chunk.shape[1])]

    @property
    def has_header(self) -> bool:
        return any(self.names)

    def title(self, column: int) -> str:
        """What the user calls a column: its name, or else its number from 1."""
        return self.names[column] or str(column + 1)

    @property
    def listed(self) -> str:
        """The titles of the columns, for a message."""
        return ", ".join(map(self.title, range(min(len(self.names), _MOST_LISTED))))

    def stated(self, name: str, what: str) -> int:
        """The column that the user means by a name or a number. `what` is for the refusal."""
        exact = name.strip()
        if exact and exact in self.names:
            return self.names.index(exact)
        loose = plain(name)
        if loose and loose in self.plain_names:
            return self.plain_names.index(loose)
        if exact.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        raise unknown(what, name, map(self.title, range(len(self.names))))

    def text(self, name: str, what: str) -> pd.Series:
        """The cells of the column that the user means by `name`."""
        return as_text(self.chunk[self.stated(name, what)])

    def named(self, names: tuple[str, ...]) -> list[int]:
        """The columns that have one of these plain names, in the order of the names."""
        return [column for name in names for column in self._by_name.get(name, ())]

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for column, name in enumerate(self.plain_names):
            found.setdefault(name, []).append(column)
        return found


def _names_and_symbols(
    header_rows: list[list[str]], chunk: pd.DataFrame, options: ReadOptions
) -> SplitNames:
    blank = [""] * chunk.shape[1]
    rows = [_aligned(row, chunk) for row in header_rows] or [blank]
    asked_for = re.split("[,+]", options.volume_column) if options.volume_column else []
    if len(rows) == 1 and set(asked_for) & set(rows[0]):  # such as Volume_AAA, by its whole name
        return SplitNames(fields=rows[0], symbols=blank)
    return split_names(rows)


def _aligned(names: list[str], chunk: pd.DataFrame) -> list[str]:
    """A header padded to the data, which may have an unnamed time of day or row label."""
    width = chunk.shape[1]
    names = names[:width]
    while names and not names[-1]:
        names = names[:-1]
    lacks_one_name = len(names) == width - 1 and known_names(names) > 1
    if lacks_one_name:
        if ColumnSample(chunk[1]).is_time_of_day and plain(names[1]) not in TIME:
            return [names[0], "", *names[1:]]
        if not ColumnSample(chunk[0]).is_dated or plain(names[0]) not in TIME:
            return ["", *names]
    return names + [""] * (width - len(names))
