"""Recognising tables side by side, each with its own dates, as a terminal's add-in pastes them."""

from itertools import pairwise

from ....errors import InputError
from ...files.decisions import Blocks
from .column_names import TIME, VOLUME, known_names, plain


def find_blocks(header_rows: list[list[str]]) -> Blocks | None:
    """The blocks, if a row of symbols goes with a row in which dates and volumes repeat."""
    if len(header_rows) != 2:
        return None
    symbols, fields = sorted(header_rows, key=known_names)
    names = [plain(name) for name in fields]
    date_name = next((name for name in names if name in TIME), None)
    starts = [n for n, name in enumerate(names) if name == date_name]
    n_volumes = sum(name in VOLUME for name in names)
    if len(starts) < 2 or n_volumes < 2:
        return None

    columns: dict[str, list[int]] = {}
    for start, end in pairwise([*starts, len(names)]):
        symbol = next(filter(None, symbols[start:end]), "")
        columns[symbol] = [n for n in range(start, end) if names[n]]
    each_is_named = "" not in columns and len(columns) == len(starts)
    layouts = {tuple(names[n] for n in block) for block in columns.values()}
    if not each_is_named or len(layouts) > 1:
        raise InputError(
            f"{len(starts)} tables lie side by side, each with its own dates. Give them the same "
            "columns, and write each one's symbol above it."
        )
    first_block = next(iter(columns.values()))
    return Blocks(fields=[fields[n] for n in first_block], columns=columns)
