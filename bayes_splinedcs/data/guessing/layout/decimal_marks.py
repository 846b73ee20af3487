"""Guessing whether a point or a comma is the decimal mark."""

import re
from collections.abc import Iterable

import pandas as pd

from ....errors import InputError
from ...files.decisions import SeriesColumns
from ...files.numerals import OTHER_MARK, SPACERS, as_text

# A sample of this size keeps the guess quick in a long or a wide table.
_SAMPLE_ROWS = 5000
_SAMPLE_COLUMNS = 20

_FRACTION_OR_THOUSANDS = r"\d+[.,]\d{3}"


def mark_of_table(
    chunk: pd.DataFrame, series: list[SeriesColumns], numeric: list[int], sep: str | None
) -> str:
    """The decimal mark of bars or trades, from a sample of their first chunk."""
    sample = chunk.iloc[:: max(len(chunk) // _SAMPLE_ROWS, 1)]
    volumes = [sample[column] for each in series[:_SAMPLE_COLUMNS] for column in each.volume]
    others = [sample[column] for column in numeric[:_SAMPLE_COLUMNS]]
    return decimal_mark(volumes, others, sep)


def decimal_mark(volumes: Iterable[pd.Series], others: Iterable[pd.Series], sep: str | None) -> str:
    """The mark that the cells give away, or that the separator implies."""
    volume_cells = _text_cells(volumes)
    other_cells = _text_cells(others)
    proven = _most_proven(volume_cells) or _most_proven(other_cells)
    if proven:
        return proven
    if sep == ",":
        return "."
    unclear = volume_cells[volume_cells.str.fullmatch(_FRACTION_OR_THOUSANDS)]
    if unclear.empty:  # a mark that prices have, and volumes never need, is not for thousands
        commas = other_cells.str.contains(",").sum()
        points = other_cells.str.contains(r"\.").sum()
        return "," if commas > points else "."
    cell = unclear.iloc[0]
    if "." in cell and sep != ";":  # where points part the thousands, semicolons part the fields
        return "."
    raise InputError(
        f"Row {unclear.index[0]:,}: the volume {cell} could be a fraction or thousands. "
        "Set decimal to . or , to say which mark is the decimal one."
    )


def marks_proven(text: pd.Series) -> frozenset[str]:
    """The marks that some of these cells can only be using as their decimal one."""
    return frozenset(mark for mark in OTHER_MARK if text.str.fullmatch(_proof(mark)).any())


def _most_proven(text: pd.Series) -> str | None:
    """The mark that more of these cells prove than prove the other, if there is one."""
    points = int(text.str.fullmatch(_proof(".")).sum())
    commas = int(text.str.fullmatch(_proof(",")).sum())
    if points == commas:
        return None
    return "." if points > commas else ","


def _text_cells(columns: Iterable[pd.Series]) -> pd.Series:
    texts = [as_text(column) for column in columns if column.dtype.kind == "O"]
    return pd.concat(texts) if texts else pd.Series([], dtype="str")


def _proof(mark: str) -> str:
    """The pattern of the numbers that make sense only if `mark` is the decimal one."""
    point = re.escape(mark)
    group = re.escape(OTHER_MARK[mark])
    forms = (
        rf"\d*{point}(?:\d{{1,2}}|\d{{4,}})(?:[eE][+-]?\d+)?",  # 1.5 or 1.2345
        rf"(?:0|\d{{4,}}){point}\d+",  # 0.125 or 1234.567
        rf"\d+(?:(?:{group}|{SPACERS})\d+)+{point}\d+",  # 1,234.567
        rf"\d+(?:{group}\d{{2,3}})+{group}\d{{3}}",  # 1,234,567
    )
    return f"-?(?:{'|'.join(forms)})"
