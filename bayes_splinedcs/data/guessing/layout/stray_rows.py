"""Telling the rows of data from blank rows, repeated headers, footnotes and totals."""

import re

import numpy as np
import pandas as pd

from ....arrays import Flags
from ...files.numerals import as_text
from ...files.rows import Records
from ...files.stamps import INVALID
from .column_names import plain

_TOTAL_OF_BARS = "(?i)(grand )?total:?|sum"
_TOTAL_OF_SHEET = ("total", "totals", "grandtotal", "summe", "gesamt")
_RULING = " -=_*`.|"  # a row of these marks is as good as blank
# A comment, a word with a colon, or four words or more.
_SENTENCE = re.compile(r"#\s|[^\W\d]{3,}(?::\s|(?:\s+\S+){3})")


def is_data_row(chunk: pd.DataFrame, records: Records, date_column: int) -> Flags:
    """Which rows are bars or trades. A volume with a damaged time is one, and so gets refused."""
    is_data = records["time"] != INVALID
    if is_data.all():
        return is_data
    untimed = ~is_data
    dates = as_text(chunk[date_column][untimed])
    is_words = (dates != "").to_numpy() & ~dates.str.contains(r"\d").to_numpy()
    is_total = as_text(chunk[0][untimed]).str.fullmatch(_TOTAL_OF_BARS).to_numpy()
    has_volume = ~np.isnan(records["volume"][untimed])
    # Where trades have no column of sizes, even a blank row is given a volume.
    is_blank = np.all([as_text(cells) == "" for _, cells in chunk[untimed].items()], axis=0)
    is_data[untimed] = has_volume & ~is_words & ~is_total & ~is_blank
    return is_data


def is_filled_row(chunk: pd.DataFrame, header: list[str]) -> pd.Series:
    """Which rows of a small table are neither blank nor the header over again."""
    text = pd.DataFrame({n: as_text(column) for n, column in chunk.items()}, chunk.index)
    filled = text.apply(lambda column: column.str.strip(_RULING) != "").any(axis=1)
    names = [plain(name) for name in header]
    if len(names) == text.shape[1] and any(names):
        suspects = text[text[0] == header[0]]
        is_header = (suspects.map(plain) == names).all(axis=1)
        filled[suspects.index[is_header]] = False
    return filled


def count_footers(cells: pd.DataFrame) -> int:
    """How many of the last rows of a small table are totals or notes. Its first row never is."""
    count = 0
    while count < len(cells) - 1 and _is_footer(cells.iloc[-1 - count]):
        count += 1
    return count


def _is_footer(row: pd.Series) -> bool:
    first, *others = filter(None, as_text(row))
    if not others and _SENTENCE.match(first):
        return True
    return plain(first) in _TOTAL_OF_SHEET
