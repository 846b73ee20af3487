"""A table of any origin as header rows and a stream of numbered chunks."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from ...errors import InputError
from ..guessing.layout.headers import Header


class Shape(NamedTuple):
    """How to tell where a kind of table begins, and how much of it to read at a time."""

    find_header: Callable[[list[list[str]]], Header | None]
    chunk_rows: int
    rows_wanted: str  # for the message that there are none
    dated: bool = True


class NotATable(InputError):
    """The file opens, but holds something other than the rows that were wanted."""


@dataclass
class Table:
    """Chunks have their columns numbered from 0, and the row numbers of messages as index."""

    headers: list[list[str]]
    chunks: Iterator[pd.DataFrame]
    found: dict[str, Any] = field(default_factory=dict)  # what was inferred on opening
    size: int = 0  # rows, where they can be counted or estimated without reading them
    serial_shift: int = 0  # days by which a workbook's serial dates begin late


def from_batches(batches: Iterable[pa.RecordBatch], rows: int, size: int = 0) -> Table:
    frames = (
        batch.slice(row, rows).to_pandas()
        for batch in batches
        for row in range(0, len(batch), rows)
    )
    return from_frames(_gathered(frames, rows), size)


def from_frames(frames: Iterator[pd.DataFrame], size: int = 0) -> Table:
    first = next(frames, None)
    if first is None:
        return Table([], iter(()))
    index = first.index
    # An unnamed index of small whole numbers only counts the rows.
    counter = index.dtype.kind in "iu" and not index.name and (index[:1] < 10**8).all()
    index_names = [] if counter else [str(name or "") for name in index.names]
    headers = [
        [*index_names, *map(str, first.columns.get_level_values(level))]
        for level in range(first.columns.nlevels)
        if not isinstance(first.columns, pd.RangeIndex)  # numbered columns have no names
    ]

    def flat(frame: pd.DataFrame) -> pd.DataFrame:
        levels = [frame.index.get_level_values(n) for n in range(len(index_names))]
        columns = [*levels, *(column for _, column in frame.items())]
        return pd.DataFrame({n: column.array for n, column in enumerate(columns)}, copy=False)

    return Table(headers, numbered(map(flat, chain([first], frames)), 1), size=size)


def numbered(frames: Iterable[pd.DataFrame], row: int) -> Iterator[pd.DataFrame]:
    for frame in frames:
        frame.index = pd.RangeIndex(row, row := row + len(frame))
        yield frame


def _gathered(frames: Iterator[pd.DataFrame], enough: int) -> Iterator[pd.DataFrame]:
    """Small batches joined, since the layout is inferred from the first chunk."""
    held, rows = [], 0
    for frame in frames:
        held.append(frame)
        if (rows := rows + len(frame)) >= enough:
            yield pd.concat(held)
            held, rows = [], 0
    if held:
        yield pd.concat(held)
