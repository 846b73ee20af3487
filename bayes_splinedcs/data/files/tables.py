"""A table of any origin as header rows and a stream of numbered chunks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, Protocol

import pandas as pd
import pyarrow as pa

from ...errors import InputError
from .decisions import Blocks, Header, TextLayout

# An index of whole numbers that begins below this counts rows. Seconds since 1970 are larger.
_LARGEST_ROW_NUMBER = 10**8


class TableFinder(Protocol):
    """Decides where a kind of table lies in a file. Opening a file asks it, and never guesses."""

    chunk_rows: int  # how many rows to read at a time
    rows_wanted: str  # what is sought, for the message that there is none
    dated: bool  # whether the rows are known by their dates, or else by the names above them

    def find_header(self, rows: list[list[str]]) -> Header | None:
        """Where the data begin among the first rows, or None if they never do."""

    def find_encoding(self, sample: bytes, stated: str | None) -> str:
        """The encoding of a text that begins with `sample`."""

    def find_text_layout(self, sample: bytes, encoding: str, sep: str | None) -> TextLayout | None:
        """The separator and header of a text, or None if it has names and no rows yet."""

    def find_json_table(self, document: Any) -> pd.DataFrame:
        """The table within a parsed JSON document."""


class NotATable(InputError):
    """The file opens, but holds something other than the rows that were wanted."""


@dataclass
class Table:
    """An open table. Its chunks have columns numbered from 0, and row numbers as their index."""

    headers: list[list[str]]
    chunks: Iterator[pd.DataFrame]
    found: dict[str, Any] = field(default_factory=dict)  # what was inferred on opening
    size: int = 0  # rows, where they can be counted or estimated without reading them
    serial_shift: int = 0  # days by which a workbook's serial dates begin late
    hidden_rows: frozenset[int] = frozenset()  # of a workbook. They are read like any others

    def stacked(self, blocks: Blocks) -> "Table":
        """One long table of the blocks that lie side by side in this one, with a symbol column."""
        header = ["symbol", *blocks.fields]
        return replace(self, headers=[header], chunks=_block_by_block(self.chunks, blocks))


def from_batches(batches: Iterable[pa.RecordBatch], rows: int, size: int = 0) -> Table:
    """The table of Arrow's batches, in chunks of about `rows` rows."""
    frames = (
        batch.slice(row, rows).to_pandas()
        for batch in batches
        for row in range(0, len(batch), rows)
    )
    return from_frames(_gathered(frames, rows), size)


def from_frames(frames: Iterator[pd.DataFrame], size: int = 0) -> Table:
    """The table of these frames, whose index becomes its first columns unless it counts rows."""
    first = next(frames, None)
    if first is None:
        return Table(headers=[], chunks=iter(()))
    index = first.index
    index_names = [] if _counts_rows(index) else [str(name or "") for name in index.names]
    headers = [
        [*index_names, *map(str, first.columns.get_level_values(level))]
        for level in range(first.columns.nlevels)
        if not isinstance(first.columns, pd.RangeIndex)  # numbered columns have no names
    ]

    def flat(frame: pd.DataFrame) -> pd.DataFrame:
        levels = [frame.index.get_level_values(n) for n in range(len(index_names))]
        columns = [*levels, *(column for _, column in frame.items())]
        return pd.DataFrame({n: column.array for n, column in enumerate(columns)}, copy=False)

    chunks = numbered(map(flat, chain([first], frames)), first_row=1)
    return Table(headers=headers, chunks=chunks, size=size)


def numbered(frames: Iterable[pd.DataFrame], first_row: int) -> Iterator[pd.DataFrame]:
    """The frames, indexed by the row numbers that messages give."""
    row = first_row
    for frame in frames:
        frame.index = pd.RangeIndex(row, row + len(frame))
        row += len(frame)
        yield frame


def _block_by_block(chunks: Iterator[pd.DataFrame], blocks: Blocks) -> Iterator[pd.DataFrame]:
    for chunk in chunks:
        for symbol, columns in blocks.columns.items():
            cells = [symbol, *(chunk[column] for column in columns)]
            yield pd.DataFrame(dict(enumerate(cells)), chunk.index)


def _counts_rows(index: pd.Index) -> bool:
    if index.dtype.kind not in "iu" or index.name:
        return False
    return bool((index[:1] < _LARGEST_ROW_NUMBER).all())


def _gathered(frames: Iterator[pd.DataFrame], enough: int) -> Iterator[pd.DataFrame]:
    """Join small batches, since the layout is inferred from the first chunk."""
    held = []
    rows = 0
    for frame in frames:
        held.append(frame)
        rows += len(frame)
        if rows >= enough:
            yield pd.concat(held)
            held = []
            rows = 0
    if held:
        yield pd.concat(held)
