"""Tables side by side, each with its own dates, as a terminal's spreadsheet add-in pastes them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import pandas as pd

from ....errors import InputError
from ...files.tables import Table
from .column_names import TIME, VOLUME, known_names, plain


def unblocked(table: Table) -> Table:
    """A long table of the blocks, if each has a symbol above it, and else `table`."""
    if len(table.headers) != 2:
        return table
    owners, fields = sorted(table.headers, key=known_names)
    names = [plain(name) for name in fields]
    first = next((name for name in names if name in TIME), None)
    starts = [n for n, name in enumerate(names) if name == first]
    if len(starts) < 2 or sum(name in VOLUME for name in names) < 2:
        return table
    blocks: dict[str, list[int]] = {}
    for start, end in pairwise([*starts, len(names)]):
        symbol = next(filter(None, owners[start:end]), "")
        blocks[symbol] = [n for n in range(start, end) if names[n]]
    layouts = {tuple(names[n] for n in block) for block in blocks.values()}
    if "" in blocks or len(blocks) < len(starts) or len(layouts) > 1:
        raise InputError(
            f"{len(starts)} tables lie side by side, each with its own dates. Give them the same "
            "columns, and write each one's symbol above it."
        )
    header = ["symbol", *(fields[n] for n in next(iter(blocks.values())))]
    return replace(table, headers=[header], chunks=_in_turn(table.chunks, blocks))


def _in_turn(
    chunks: Iterator[pd.DataFrame], blocks: dict[str, list[int]]
) -> Iterator[pd.DataFrame]:
    for chunk in chunks:
        for symbol, columns in blocks.items():
            cells = [symbol, *(chunk[n] for n in columns)]
            yield pd.DataFrame(dict(enumerate(cells)), chunk.index)
