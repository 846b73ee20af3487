"""Parsing JSON and JSON Lines, within limits of size."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import IO, Any

import pandas as pd

from ...errors import InputError
from .tables import TableFinder

# Limits of one document, or of one line of JSON Lines. Parsed, it takes ten times its size.
MAX_DOCUMENT = 200_000_000
MAX_ROWS = 2_000_000
MAX_VALUES = 16_000_000

_OPENING = re.compile(r"""\s*(\{\s*["}]|\[\s*[\[{\]\d"])""")


def is_json(start: str) -> bool:
    return _OPENING.match(start) is not None


def frames(text: IO[str], finder: TableFinder) -> Iterator[pd.DataFrame]:
    """The table that `finder` finds. JSON Lines come a chunk at a time, and a document whole."""
    lines = _lines(text)
    head = _first_lines(lines)
    if not _are_json_lines(head):
        document = "".join(head)
        head.clear()  # one line may be the whole document, which should not be held twice
        room = max(MAX_DOCUMENT + 1 - len(document), 0)
        yield finder.find_json_table(_parsed(document + text.read(room)))
        return
    columns = None
    for batch in _batches(enumerate(chain(head, lines), 1), finder.chunk_rows):
        frame = finder.find_json_table([_parsed(line, number) for number, line in batch])
        if columns is None:
            columns = frame.columns
        yield frame.reindex(columns=columns)


def _first_lines(lines: Iterator[str]) -> list[str]:
    """The lines up to the second one that is not blank."""
    head = []
    filled = 0
    for line in lines:
        head.append(line)
        if not line.isspace():
            filled += 1
        if filled == 2:
            break
    return head


def _are_json_lines(head: list[str]) -> bool:
    """Whether the first line is a whole document, and another follows it."""
    filled = [line for line in head if not line.isspace()]
    return len(filled) == 2 and _is_whole(filled[0])


def _lines(text: IO[str]) -> Iterator[str]:
    while line := text.readline(MAX_DOCUMENT + 1):
        _check_size(line)
        yield line


def _batches(lines: Iterator[tuple[int, str]], rows: int) -> Iterator[list[tuple[int, str]]]:
    """Batches of `rows` numbered lines that are not blank, or fewer if each is a page of rows."""
    batch = []
    size = 0
    for number, line in lines:
        if line.isspace():
            continue
        batch.append((number, line))
        size += len(line)
        if len(batch) >= rows or size > MAX_DOCUMENT // 4:
            yield batch
            batch = []
            size = 0
    if batch:
        yield batch


def _check_size(text: str) -> None:
    if len(text) > MAX_DOCUMENT:
        limit = f"{MAX_DOCUMENT // 10**6:,} MB"
    elif len(text) > MAX_VALUES and text.count(",") > MAX_VALUES:
        limit = f"{MAX_VALUES:,} values"
    elif len(text) > MAX_ROWS and text.count("{") + text.count("[") > MAX_ROWS:
        limit = f"{MAX_ROWS:,} rows"
    else:
        return
    raise InputError(
        f"The JSON document exceeds the limit of {limit}, since it must be held whole. Split it, "
        "or write it as JSON Lines, CSV or Parquet, which are read a part at a time."
    )


def _is_whole(line: str) -> bool:
    try:
        return json.loads(line) is not None
    except (ValueError, RecursionError):
        return False


def _parsed(text: str, line: int = 0) -> Any:
    _check_size(text)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"Line {line or error.lineno:,} is not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise InputError("The JSON is nested too deeply to be a table.") from None
