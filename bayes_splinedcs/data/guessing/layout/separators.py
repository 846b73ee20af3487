"""Guessing the separator of delimited text: it is the first one that makes a table of it."""

import csv
import re

from ....errors import InputError
from ...clock import DAY_SECONDS
from ...files.decisions import Header, TextLayout
from ...files.delimited import SAMPLE_BYTES
from ...files.tables import NotATable, TableFinder
from .numeric_times import NO_DATES

# A comma may also be a decimal mark, and a space part a date from its time, so those come last.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SPELT_OUT = {"tab": "\t", "\\t": "\t", "space": " "}
_DECLARED_BY_EXCEL = re.compile(r'"?sep=(?P<sep>[^\w"])"?\W*', re.ASCII)

_SAMPLE_LINES = 300  # room for a long preamble, and for rows after it
_ENOUGH_ROWS = 20  # that a separator splits, to outweigh any number of lines of notes
_FEW_COUNTS = 5  # so few numbers may rise by chance


def find_text_layout(
    sample: bytes, encoding: str, sep: str | None, finder: TableFinder
) -> TextLayout | None:
    """The separator and header of a text that begins with `sample`. `sep` is the user's.

    It is None if the text names its columns and has no rows, as a feed's does before its first bar.
    """
    text = sample.decode(encoding, errors="replace")
    if not text.strip():
        raise NotATable("The file is empty.")
    lines = re.split(r"\r\n|\r|\n", text)
    if len(sample) == SAMPLE_BYTES:
        lines.pop()  # it is cut short
    stated = _stated_separator(sep)
    if lines and (declared := _DECLARED_BY_EXCEL.fullmatch(lines[0])):
        stated = stated or declared["sep"]
        lines[0] = ""

    for candidate in [stated] if stated else _SEPARATORS:
        rows = [_cells(line, candidate) for line in lines[:_SAMPLE_LINES]]
        header = finder.find_header(rows)
        # A list of one column has none of the separators, but for the spaces within its cells.
        may_be_one_column = bool(stated) or candidate == ","
        if header is not None and _makes_a_table(rows, header, may_be_one_column):
            line_bytes = max(len(sample) // len(lines), 1)
            return TextLayout(sep=candidate, header=header, line_bytes=line_bytes)

    if not finder.dated:
        raise NotATable(f"Found no {finder.rows_wanted}.")
    is_one_line = len(text.strip().splitlines()) == 1
    if is_one_line and not re.search(r"\d\d", text):
        return None
    if not is_one_line and _begin_with_times_of_day(lines[1:_SAMPLE_LINES]):
        raise NotATable(NO_DATES)
    raise NotATable(
        f"Found no {finder.rows_wanted}. If this is a table of text, set sep or encoding."
    )


def _stated_separator(sep: str | None) -> str | None:
    if sep is None:
        return None
    mark = _SPELT_OUT.get(sep, sep)
    if len(mark) != 1 or mark in '\r\n"' or not mark.isascii():
        raise InputError(f"sep is one character, or tab or space, not {sep!r}.")
    return mark


def _cells(line: str, sep: str) -> list[str]:
    if sep == " ":
        line = line.strip()
    cells = next(csv.reader([line], delimiter=sep, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _makes_a_table(rows: list[list[str]], header: Header, may_be_one_column: bool) -> bool:
    """Whether the separator splits the rows below the header, and not just a line or two."""
    if header.width <= 1:
        return header.width == 1 and may_be_one_column
    body = [row for row in rows[header.skip :] if any(row)]
    split = sum(len(row) > 1 for row in body)
    unsplit = len(body) - split
    return split >= min(unsplit, _ENOUGH_ROWS)


def _begin_with_times_of_day(lines: list[str]) -> bool:
    """Whether rows begin with a clock time, or with a rising count of milliseconds in a day."""
    cells = [re.split(r"[\t;|, ]", line.strip('"'))[0].strip('"') for line in lines if line]
    if cells and all(re.fullmatch(r"\d\d?:\d\d.*", cell) for cell in cells):
        return True
    if len(cells) <= _FEW_COUNTS:
        return False
    if not all(re.fullmatch(r"\d{4,8}(\.\d+)?", cell) for cell in cells):
        return False
    counts = [float(cell) for cell in cells]
    return counts == sorted(counts) and counts[-1] <= 1000 * DAY_SECONDS
