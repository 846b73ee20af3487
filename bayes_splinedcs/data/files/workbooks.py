"""The sheets of an Excel workbook, with its cells as the user sees them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, timedelta
from itertools import batched, chain, islice
from typing import IO, Any, NamedTuple

import pandas as pd

from ...errors import InputError, unknown
from .tables import NotATable, Table, TableFinder, numbered

# Stands for a formula whose result the file does not hold, which must not pass for a blank.
UNCALCULATED = "#UNCALCULATED!"

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMULA = re.compile(
    rb"<(?:\w+:)?c ([^>]*)>\s*<(?:\w+:)?f\b[^<]*(?:</(?:\w+:)?f>)?\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row (?=[^>]*\bhidden="(?:1|true)")[^>]*?\br="(\d+)"')
_BLOCK_BYTES = 1 << 22  # of a sheet's XML, searched at a time
_LONGEST_CELL = 1 << 15  # Excel's limit, in characters
_HEADER_ROWS = 200  # rows in which the header is sought
_DAYS_FROM_1900_TO_1904 = 1462  # the two epochs from which workbooks count their days


class _Span(NamedTuple):
    """Cells that all show one text: the columns `left` to before `right`, down to row `bottom`."""

    left: int
    right: int
    bottom: int
    text: str = ""


class _SpecialCells(NamedTuple):
    """What openpyxl omits as it streams."""

    merged: set[str]  # ranges
    uncalculated: set[str]
    hidden_rows: set[int]  # by hand, or by a filter


def sheets_in(
    stream: IO[bytes], chosen: str | None, finder: TableFinder
) -> Iterator[tuple[str, Table]]:
    """The sheet that is `chosen`, or else each visible one that holds the rows wanted."""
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
                special = _special_cells(xml, stale)
            rows = _rows(sheets[name], special.merged, special.uncalculated, plain=finder.dated)
            top = list(islice(rows, _HEADER_ROWS))
            header = finder.find_header(top)
            if header is None:
                continue
            frames = _frames(chain(top[header.skip :], rows), header.width, finder.chunk_rows)
            table = Table(
                headers=header.rows,
                chunks=numbered(frames, first_row=header.skip + 1),
                found={"sheet": name},
                serial_shift=_DAYS_FROM_1900_TO_1904 if book.epoch.year == 1904 else 0,
                hidden_rows=frozenset(special.hidden_rows),
            )
            yield name, table
            found = True
        if not found:
            raise NotATable(f"No sheet has {finder.rows_wanted}.")


def _frames(rows: Iterator[list[str]], width: int, size: int) -> Iterator[pd.DataFrame]:
    for batch in batched(rows, size):
        yield pd.DataFrame([(row + [""] * width)[:width] for row in batch], dtype="str")


def _special_cells(xml: IO[bytes], stale: bool) -> _SpecialCells:
    merged: set[str] = set()
    uncalculated: set[str] = set()
    hidden_rows: set[int] = set()
    rest = b""
    while block := xml.read(_BLOCK_BYTES):
        text = rest + block
        end = text.rfind(b"row>") + 1 if len(block) == _BLOCK_BYTES else len(text)
        end = max(end, len(text) - _LONGEST_CELL)
        if b"mergeCell " in text:
            merged |= {found.decode() for found in _MERGED.findall(text)}
        if b"hidden=" in text:
            hidden_rows.update(map(int, _HIDDEN_ROW.findall(text)))
        if _has_formulas(text):
            uncalculated.update(_uncalculated(text, end, stale))
        rest = text[end:] if end < len(text) else text[-100:]
    return _SpecialCells(merged=merged, uncalculated=uncalculated, hidden_rows=hidden_rows)


def _uncalculated(xml: bytes, end: int, stale: bool) -> Iterator[str]:
    """The cells before `end` whose formulas have no stored result."""
    for attributes, value in _FORMULA.findall(xml, 0, end):
        lacking = (not value and b't="str"' not in attributes) or (stale and value == b"0")
        if lacking and (cell := re.search(rb'\br="(\w+)"', attributes)):
            yield cell[1].decode()


def _has_formulas(xml: bytes) -> bool:
    return b"<f" in xml or b":f>" in xml


def _rows(sheet: Any, merged: set[str], uncalculated: set[str], plain: bool) -> Iterator[list[str]]:
    """A merged range has its value in every cell, unless it is a title with a row to itself.

    If `plain`, the cells' formats are not looked at, which is quicker.
    """
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    ranges = defaultdict(list)  # by the row in which they begin
    for left, top, right, bottom in map(range_boundaries, merged):
        ranges[top].append(_Span(left=left - 1, right=right, bottom=bottom))
    marked = defaultdict(list)
    for number, column in map(coordinate_to_tuple, uncalculated):
        marked[number].append(
            _Span(left=column - 1, right=column, bottom=number, text=UNCALCULATED)
        )
    sheet.reset_dimensions()  # some writers state them wrongly
    spans: list[_Span] = []
    for number, cells in enumerate(sheet.iter_rows(values_only=plain), 1):
        row = list(map(_text if plain else _shown, cells))
        spans = [span for span in spans if span.bottom >= number] + marked.pop(number, [])
        for span in ranges.pop(number, ()):
            is_title = span.left == 0 and not any(row[1:])
            if span.left < len(row) and not is_title:
                spans.append(span._replace(text=row[span.left]))
        for span in spans:
            row += [""] * (span.right - len(row))
            row[span.left : span.right] = [span.text] * (span.right - span.left)
        yield row


def _shown(cell: Any) -> str:
    """The text of a cell, with the percent sign that its format gives it."""
    if isinstance(cell.value, int | float) and cell.number_format.endswith("%"):
        return f"{100 * cell.value:.12g}%"
    return _text(cell.value)


def _text(value: Any) -> str:
    if isinstance(value, datetime):  # stored as a fraction of a day, so slightly off
        return (value + timedelta(microseconds=500)).isoformat(" ", "milliseconds")
    return "" if value is None else str(value).strip()
