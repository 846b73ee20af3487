"""The sheets of an Excel workbook, with its cells as the user sees them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, timedelta
from itertools import batched, chain, islice
from typing import IO, Any

import pandas as pd

from ...errors import InputError, unknown
from .tables import NotATable, Shape, Table, numbered

# Stands for a formula whose result the file does not hold, which must not pass for a blank.
UNCALCULATED = "#UNCALCULATED!"

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMULA = re.compile(
    rb"<(?:\w+:)?c ([^>]*)>\s*<(?:\w+:)?f\b[^<]*(?:</(?:\w+:)?f>)?\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_BLOCK_BYTES, _LONGEST_CELL = 1 << 22, 1 << 15


def sheets_in(stream: IO[bytes], chosen: str | None, shape: Shape) -> Iterator[tuple[str, Table]]:
    """The sheet that is `chosen`, or else each visible one that holds rows of this shape."""
    from openpyxl.reader.excel import ExcelReader

    try:
        reader = ExcelReader(stream, read_only=True, data_only=True)
        reader.read()
    except (LookupError, ValueError, SyntaxError) as error:
        raise InputError(f"Cannot read the workbook: {error}.") from None
    with closing(reader.wb) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if chosen is not None and chosen not in sheets:
            raise unknown("sheet", chosen, sheets)
        files = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        # A program that cannot calculate stores 0 for each formula, and asks Excel to do so.
        stale = b"fullCalcOnLoad" in reader.archive.read(reader.parser.workbook_part_name)
        visible = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
        found = False
        for name in [chosen] if chosen else visible:
            with reader.archive.open(files[name]) as xml:
                rows = _rows(sheets[name], *_special_cells(xml, stale), shape.dated)
            top = list(islice(rows, 200))
            if (header := shape.find_header(top)) is not None:
                frames = _frames(chain(top[header.skip :], rows), header.width, shape.chunk_rows)
                chunks, shift = numbered(frames, header.skip + 1), 1462 * (book.epoch.year == 1904)
                yield name, Table(header.rows, chunks, {"sheet": name}, 0, shift)
                found = True
        if not found:
            raise NotATable(f"No sheet has {shape.rows_wanted}.")


def _frames(rows: Iterator[list[str]], width: int, size: int) -> Iterator[pd.DataFrame]:
    for batch in batched(rows, size):
        yield pd.DataFrame([(row + [""] * width)[:width] for row in batch], dtype="str")


def _special_cells(xml: IO[bytes], stale: bool) -> tuple[set[str], set[str]]:
    """The merged ranges and the uncalculated cells, which openpyxl omits as it streams."""
    merged, uncalculated, rest = set(), set(), b""
    while block := xml.read(_BLOCK_BYTES):
        text = rest + block
        end = text.rfind(b"row>") + 1 if len(block) == _BLOCK_BYTES else len(text)
        end = max(end, len(text) - _LONGEST_CELL)
        if b"mergeCell " in text:
            merged |= {found.decode() for found in _MERGED.findall(text)}
        for attributes, value in _FORMULA.findall(text, 0, end) if _has_formulas(text) else ():
            lacking = (not value and b't="str"' not in attributes) or (stale and value == b"0")
            if lacking and (cell := re.search(rb'\br="(\w+)"', attributes)):
                uncalculated.add(cell[1].decode())
        rest = text[end:] if end < len(text) else text[-100:]
    return merged, uncalculated


def _has_formulas(xml: bytes) -> bool:
    return b"<f" in xml or b":f>" in xml


def _rows(sheet: Any, merged: set[str], uncalculated: set[str], plain: bool) -> Iterator[list[str]]:
    """A merged range has its value in every cell, unless it is a title with a row to itself.

    If `plain`, the cells' formats are not looked at, which is quicker.
    """
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    ranges, marked = defaultdict(list), defaultdict(list)
    for left, top, right, bottom in map(range_boundaries, merged):
        ranges[top].append((left - 1, right, bottom))
    for number, column in map(coordinate_to_tuple, uncalculated):
        marked[number].append((column - 1, column, number, UNCALCULATED))
    sheet.reset_dimensions()  # some writers state them wrongly
    spans: list[tuple[int, int, int, str]] = []
    for number, cells in enumerate(sheet.iter_rows(values_only=plain), 1):
        row = list(map(_text if plain else _shown, cells))
        spans = [span for span in spans if span[2] >= number] + marked.pop(number, [])
        for left, right, bottom in ranges.pop(number, ()):
            is_title = left == 0 and not any(row[1:])
            if left < len(row) and not is_title:
                spans.append((left, right, bottom, row[left]))
        for left, right, _, text in spans:
            row += [""] * (right - len(row))
            row[left:right] = [text] * (right - left)
        yield row


def _shown(cell: Any) -> str:
    """With the percent sign that its format gives it."""
    if isinstance(cell.value, int | float) and cell.number_format.endswith("%"):
        return f"{100 * cell.value:.12g}%"
    return _text(cell.value)


def _text(value: Any) -> str:
    if isinstance(value, datetime):  # stored as a fraction of a day, so slightly off
        return (value + timedelta(microseconds=500)).isoformat(" ", "milliseconds")
    return "" if value is None else str(value).strip()
