"""Finding the table in a parsed JSON document, in the shapes that vendors and pandas give it."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import pandas as pd

from ...files.stamps import looks_dated
from ...files.tables import NotATable
from ...tickers import is_ticker
from .column_names import SYMBOL, known_names, plain
from .wide_tables import split_names

_SAMPLE_RECORDS = 100  # that show whether records have parts, which are slow to flatten
_SHORTEST_NUMERIC_SYMBOL = 4  # digits, as in 0700. A shorter number counts pages


class _Nested(NamedTuple):
    """A table within a document."""

    keys: tuple[str, ...]  # the keys or symbols that it stands under, from the outermost
    frame: pd.DataFrame


def dated_table(document: Any) -> pd.DataFrame:
    """The largest table with dates in a document, joined to all others with the same columns."""
    found = _tables_in(document, keys=())
    is_one_record = isinstance(document, dict) and known_names(list(document)) > 1
    if not found and is_one_record:
        found = _tables_in([document], keys=())
    if not found:
        raise NotATable("The JSON holds no list of bars or trades.")
    largest = max((table.frame for table in found), key=lambda frame: frame.size)
    alike = [table for table in found if table.frame.columns.equals(largest.columns)]
    if len(alike) == 1:
        return largest

    # Tables side by side are pages of one series, or are named for their symbols.
    frames = [table.frame for table in alike]
    symbols = _symbols_in_keys(alike)
    if symbols and not any(plain(str(column)) in SYMBOL for column in largest):
        frames = [frame.assign(symbol=name) for name, frame in zip(symbols, frames, strict=True)]
    return pd.concat(frames, ignore_index=True)


def undated_table(document: Any) -> pd.DataFrame:
    """A table such as one of orders: the one list of records in the document, or its columns."""
    document = _unwrapped(document)
    try:
        if isinstance(document, dict) and _is_flat(document.values()):
            return pd.DataFrame([document])
        if isinstance(document, dict) and {"columns", "data"} <= document.keys():
            return pd.DataFrame(document["data"], columns=document["columns"])
        return pd.DataFrame(document)
    except (ValueError, TypeError, AttributeError):
        raise NotATable("The JSON holds no list of records.") from None


def _unwrapped(document: Any) -> Any:
    """What lies within envelopes such as {"status": "ok", "orders": [...]}."""
    while isinstance(document, dict):
        nested = [value for value in document.values() if isinstance(value, dict | list)]
        if len(nested) != 1:
            break
        (inner,) = nested
        if _is_flat(inner.values() if isinstance(inner, dict) else inner):
            break
        document = inner
    return document


def _symbols_in_keys(tables: list[_Nested]) -> tuple[str, ...] | None:
    """The innermost level of keys that tells the tables apart. An outer one must be of tickers."""
    innermost, *outer = zip(*(reversed(table.keys) for table in tables), strict=False)
    if len(set(innermost)) > 1:
        return innermost
    for keys in outer:
        if len(set(keys)) > 1 and all(is_ticker(key) and not _counts_pages(key) for key in keys):
            return keys
    return None


def _counts_pages(key: str) -> bool:
    return looks_dated(key) or (key.isdecimal() and len(key) < _SHORTEST_NUMERIC_SYMBOL)


def _tables_in(node: Any, keys: tuple[str, ...]) -> list[_Nested]:
    """Every table within `node`, which itself stands under `keys`."""
    frame = _as_frame(node)
    if frame is not None:
        last_key = keys[-1] if keys else ""
        return [_Nested(keys=(*keys, _symbol_in(node) or last_key), frame=frame)]
    found = []
    if isinstance(node, list):
        for child in node:
            found += _tables_in(child, keys)
    elif isinstance(node, dict):
        symbol = _symbol_in(node)
        for key, child in node.items():
            found += _tables_in(child, (*keys, symbol or key))
    return found


def _symbol_in(node: Any) -> str | None:
    if isinstance(node, dict):
        for key, value in _fields(node):
            if plain(key) in SYMBOL and isinstance(value, str):
                return value
    return None


def _fields(record: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """The fields of a record, and then those of any part of it such as "meta" or "header"."""
    yield from record.items()
    for part in record.values():
        if isinstance(part, dict) and _is_flat(part.values()) and not any(map(looks_dated, part)):
            yield from part.items()


def _as_frame(node: Any) -> pd.DataFrame | None:
    """The table that `node` is, if it has one of the known shapes."""
    if not isinstance(node, list | dict) or not node:
        return None
    if isinstance(node, list):
        if all(isinstance(row, dict) for row in node):
            return _from_records(node)
        return _from_rows(node) if all(isinstance(row, list) for row in node) else None
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        return _from_columns_and_data(node)
    if all(map(looks_dated, node)):
        return _from_rows_by_time(node)
    if all(isinstance(column, dict) and _is_flat(column.values()) for column in node.values()):
        return _from_columns_by_time(node)
    return _from_lists(node)


def _from_records(records: list[dict[str, Any]]) -> pd.DataFrame | None:
    """Read the shape [{"t": time, "v": volume}, ...]."""
    first = records[0]
    if not _has_a_date(value for _, value in _fields(first)):
        return None
    if any(_as_frame(value) is not None for value in first.values()):
        return None  # each record is a dated page, with a table of its own
    sample = records[:_SAMPLE_RECORDS]
    has_parts = any(isinstance(value, dict) for record in sample for value in record.values())
    frame = pd.json_normalize(records, max_level=1) if has_parts else pd.DataFrame(records)
    return frame.rename(columns=_without_part)


def _without_part(name: str) -> str:
    """ts_event for hd.ts_event. A name such as "5. volume" is known as it is."""
    if known_names([name]):
        return name
    _, _, field = name.rpartition(".")
    return field


def _from_rows(rows: list[list[Any]]) -> pd.DataFrame | None:
    """Read the shape [[time, volume], ...], whose first row may be a header."""
    if not _has_a_date(rows[-1]):
        return None
    if _has_a_date(rows[0]):
        return pd.DataFrame(rows)
    return pd.DataFrame(rows[1:], columns=rows[0])


def _from_columns_and_data(node: dict[str, Any]) -> pd.DataFrame | None:
    """Read the shape {"columns": [...], "data": [[...], ...]}, which may have an "index" too."""
    try:
        frame = pd.DataFrame(node["data"], index=node.get("index"), columns=node["columns"])
        return _with_index_if_dated(frame)
    except (ValueError, TypeError):
        return None


def _from_rows_by_time(node: dict[str, Any]) -> pd.DataFrame:
    """Read the shape {time: {"volume": volume}, ...}, or {time: volume, ...}."""
    rows = [row if isinstance(row, dict) else {"volume": row} for row in node.values()]
    return _with_index_if_dated(pd.DataFrame(rows, index=list(node)))


def _from_columns_by_time(node: dict[str, Any]) -> pd.DataFrame | None:
    """Read the shape {"volume": {time: volume, ...}, ...}."""
    if not known_names(split_names([list(node)]).fields):
        return None  # the keys are symbols, each with a table of its own
    return _with_index_if_dated(pd.DataFrame(node))


def _from_lists(node: dict[str, Any]) -> pd.DataFrame | None:
    """Read the shape {"t": [time, ...], "v": [volume, ...]}. All but the times may lie deeper."""
    lists = dict(_flat_lists(node))
    length = max(map(len, lists.values()), default=0)
    columns = {key: values for key, values in lists.items() if len(values) == length}
    has_times = any(
        isinstance(values, list) and len(values) == length and _has_a_date(values[:1])
        for values in node.values()
    )
    return pd.DataFrame(columns) if has_times and len(columns) > 1 else None


def _flat_lists(node: dict[str, Any] | list[Any]) -> Iterator[tuple[str, list[Any]]]:
    """The named lists of plain values at any depth, as in Yahoo's charts."""
    children = node.items() if isinstance(node, dict) else (("", child) for child in node)
    for key, value in children:
        if isinstance(value, list) and key and _is_flat(value):
            yield key, value
        elif isinstance(value, dict | list):
            yield from _flat_lists(value)


def _with_index_if_dated(frame: pd.DataFrame) -> pd.DataFrame:
    is_dated = _has_a_date(frame.index[:1])
    return frame.reset_index(names="timestamp", drop=not is_dated, allow_duplicates=True)


def _has_a_date(values: Iterable[Any]) -> bool:
    return any(isinstance(value, str | int | float) and looks_dated(str(value)) for value in values)


def _is_flat(values: Iterable[Any]) -> bool:
    return not any(isinstance(value, dict | list) for value in values)
