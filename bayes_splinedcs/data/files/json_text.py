"""JSON and JSON Lines, in the shapes that vendors and pandas give them, as one table."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import IO, Any

import pandas as pd

from ...errors import InputError
from ..guessing.layout.column_names import SYMBOL, known_names, plain
from ..guessing.layout.wide_tables import split_names
from ..tickers import is_ticker
from .stamps import looks_dated
from .tables import NotATable, Shape

# Limits of one document, or of one line of JSON Lines. Parsed, it takes ten times its size.
MAX_DOCUMENT = 200_000_000
MAX_ROWS = 2_000_000
MAX_VALUES = 16_000_000

_OPENING = re.compile(r"""\s*(\{\s*["}]|\[\s*[\[{\]\d"])""")


def is_json(start: str) -> bool:
    return _OPENING.match(start) is not None


def frames(text: IO[str], shape: Shape) -> Iterator[pd.DataFrame]:
    """JSON Lines come a chunk at a time, and a single document whole."""
    table, lines = _table if shape.dated else _records, _lines(text)
    head: list[str] = []
    filled: list[str] = []
    while len(filled) < 2 and (line := next(lines, "")):
        head.append(line)
        filled += [line] * (not line.isspace())
    if len(filled) < 2 or not _is_whole(filled[0]):
        document = "".join(head)
        head, filled = [], []
        yield table(_parsed(document + text.read(max(MAX_DOCUMENT + 1 - len(document), 0))))
        return
    columns = None
    for batch in _batches(enumerate(chain(head, lines), 1), shape.chunk_rows):
        frame = table([_parsed(line, number) for number, line in batch])
        columns = frame.columns if columns is None else columns
        yield frame.reindex(columns=columns)


def _lines(text: IO[str]) -> Iterator[str]:
    while line := text.readline(MAX_DOCUMENT + 1):
        _check_size(line)
        yield line


def _batches(lines: Iterator[tuple[int, str]], rows: int) -> Iterator[list[tuple[int, str]]]:
    """Of so many lines that are not blank, or fewer if each is a page of many rows."""
    batch, size = [], 0
    for number, line in lines:
        if not line.isspace():
            batch.append((number, line))
            if len(batch) >= rows or (size := size + len(line)) > MAX_DOCUMENT // 4:
                yield batch
                batch, size = [], 0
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


def _records(document: Any) -> pd.DataFrame:
    """A table without dates: the one list of records in the document, or its columns."""
    while isinstance(document, dict):
        nested = [value for value in document.values() if isinstance(value, dict | list)]
        if len(nested) != 1 or not nested[0] or _is_flat(_values(nested[0])):
            break
        document = nested[0]
    try:
        if isinstance(document, dict) and _is_flat(document.values()):
            document = [document]
        elif isinstance(document, dict) and {"columns", "data"} <= document.keys():
            return pd.DataFrame(document["data"], columns=document["columns"])
        return pd.DataFrame(document)
    except (ValueError, TypeError, AttributeError):
        raise NotATable("The JSON holds no list of records.") from None


def _values(node: dict[str, Any] | list[Any]) -> Any:
    return node.values() if isinstance(node, dict) else node


def _parsed(text: str, line: int = 0) -> Any:
    _check_size(text)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"Line {line or error.lineno:,} is not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise InputError("The JSON is nested too deeply to be a table.") from None


def _table(document: Any) -> pd.DataFrame:
    lone = isinstance(document, dict) and known_names(list(document)) > 1
    found = _tables(document, ()) or _tables([document] * lone, ())
    if not found:
        raise NotATable("The JSON holds no list of bars or trades.")
    largest = max(found, key=lambda pair: pair[1].size)[1]
    alike = [(keys, frame) for keys, frame in found if frame.columns.equals(largest.columns)]
    if len(alike) == 1:
        return largest
    # Tables side by side are pages of one series, or are named for their symbols.
    inner, *outer = zip(*(keys[::-1] for keys, _ in alike), strict=False)
    spelt = (keys for keys in outer if all(is_ticker(k) and not _is_counter(k) for k in keys))
    names = next((keys for keys in (inner, *spelt) if len(set(keys)) > 1), None)
    tables = [frame for _, frame in alike]
    if names and not any(plain(str(column)) in SYMBOL for column in largest):
        tables = [frame.assign(symbol=name) for name, frame in zip(names, tables, strict=True)]
    return pd.concat(tables, ignore_index=True)


def _tables(node: Any, keys: tuple[str, ...]) -> list[tuple[tuple[str, ...], pd.DataFrame]]:
    """Every table within `node`, with the keys or the symbols that it stands under."""
    if (frame := _as_frame(node)) is not None:
        return [((*keys, _symbol_in(node) or "".join(keys[-1:])), frame)]
    if isinstance(node, list):
        return [table for child in node for table in _tables(child, keys)]
    if not isinstance(node, dict):
        return []
    symbol = _symbol_in(node)
    return [each for key, child in node.items() for each in _tables(child, (*keys, symbol or key))]


def _is_counter(key: str) -> bool:
    return looks_dated(key) or (key.isdecimal() and len(key) < 4)


def _symbol_in(node: Any) -> str | None:
    fields = _fields(node) if isinstance(node, dict) else ()
    return next((v for key, v in fields if plain(key) in SYMBOL and isinstance(v, str)), None)


def _fields(record: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Its own, and those of a part such as "meta" or "header"."""
    yield from record.items()
    for part in record.values():
        if isinstance(part, dict) and _is_flat(part.values()) and not any(map(looks_dated, part)):
            yield from part.items()


def _as_frame(node: Any) -> pd.DataFrame | None:
    if isinstance(node, list) and node:
        records = all(isinstance(row, dict) for row in node)
        if records and _has_a_date(value for _, value in _fields(node[0])):
            nested = any(_as_frame(value) is not None for value in node[0].values())
            if nested:
                return None
            deep = any(isinstance(value, dict) for row in node[:100] for value in row.values())
            frame = pd.json_normalize(node, max_level=1) if deep else pd.DataFrame(node)
            return frame.rename(columns=_leaf)
        if all(isinstance(row, list) for row in node) and _has_a_date(node[-1]):
            headed = not _has_a_date(node[0])
            return pd.DataFrame(node[headed:], columns=node[0] if headed else None)
    if not isinstance(node, dict) or not node:
        return None
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        try:
            return pd.DataFrame(node["data"], node.get("index"), node["columns"]).pipe(_timed_index)
        except (ValueError, TypeError):
            return None
    values = list(node.values())
    if all(map(looks_dated, node)):  # rows keyed by their time
        rows = [row if isinstance(row, dict) else {"volume": row} for row in values]
        return pd.DataFrame(rows, list(node)).pipe(_timed_index)
    if all(isinstance(column, dict) and _is_flat(column.values()) for column in values):
        by_column = known_names(split_names([list(node)]).fields) > 0
        return pd.DataFrame(node).pipe(_timed_index) if by_column else None
    columns = dict(_columns(node))
    length = max(map(len, columns.values()), default=0)
    columns = {key: column for key, column in columns.items() if len(column) == length}
    direct = any(isinstance(v, list) and len(v) == length and _has_a_date(v[:1]) for v in values)
    return pd.DataFrame(columns) if direct and len(columns) > 1 else None


def _columns(node: Any) -> Iterator[tuple[str, list[Any]]]:
    """The lists of plain values at any depth, as in Yahoo's charts."""
    for key, value in node.items() if isinstance(node, dict) else (("", each) for each in node):
        if isinstance(value, list) and key and _is_flat(value):
            yield key, value
        elif isinstance(value, dict | list):
            yield from _columns(value)


def _timed_index(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.reset_index(
        names="timestamp", drop=not _has_a_date(frame.index[:1]), allow_duplicates=True
    )


def _has_a_date(values: Any) -> bool:
    return any(isinstance(v, str | int | float) and looks_dated(str(v)) for v in values)


def _is_flat(values: Any) -> bool:
    return not any(isinstance(value, dict | list) for value in values)


def _leaf(name: str) -> str:
    return name if known_names([name]) else name.rpartition(".")[2]
