"""What a sample of one column looks like: dates, times of day, numbers or symbols."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ....arrays import Floats
from ...files.numerals import parse_numbers
from ...files.stamps import MIDNIGHT, looks_dated, stamp_text
from ...tickers import Directory

_SAMPLE_ROWS = 200
_MOST = 0.5  # a column is what most of its cells are, whatever notes and gaps it has
_NEARLY_ALL = 0.9  # for a pattern that other kinds of column often match too

# Counts of seconds creep from row to row, and sums of money jump by more than this in logs.
_CREEP = 0.05
_FEWEST_TO_SEE_CREEP = 10

_NUMBER = r"[+-]?[\d.,'\s]+(?:[eE][+-]?\d+)?"
_LONG_NUMBER = r"\d{9,}(?:[.,]\d+)?"
_TIME_OF_DAY = (
    r"(?i)(?:0 days )?\d\d?:\d\d?(?::\d\d?(?:[.,:]\d+)?)?\s*(?:[ap]\.?m\.?)?(?:\s*[a-z+-].*)?"
)
# Digits after the date, a count of seconds, or a serial day with a fraction.
_CLOCK_IN_NUMERIC_DATE = r"[ T_]\d|^\d{9,}|^\d+[.,]\d+$"
_CLOCK_IN_WORDED_DATE = r"\d:\d"  # in 31 Jan 2024, digits after a space are no time


@dataclass
class ColumnSample:
    column: pd.Series

    @cached_property
    def cells(self) -> pd.Series:
        """Cells from all through the column, as text."""
        # An odd step does not keep to one of two symbols whose rows alternate.
        step = max(len(self.column) // _SAMPLE_ROWS, 1) | 1
        return stamp_text(self.column.iloc[::step])

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells.tolist() if cell]

    @cached_property
    def values(self) -> Floats:
        """The cells as numbers, with whichever decimal mark leaves the fewest unreadable."""
        by_point, garbled_by_point = parse_numbers(self.cells, ".")
        by_comma, garbled_by_comma = parse_numbers(self.cells, ",")
        return by_comma if garbled_by_comma.sum() < garbled_by_point.sum() else by_point

    def share(self, pattern: str) -> float:
        """The share of the filled cells that match a pattern."""
        matching = sum(re.fullmatch(pattern, cell) is not None for cell in self.filled)
        return matching / max(len(self.filled), 1)

    def mostly(self, pattern: str) -> bool:
        return self.share(pattern) > _MOST

    def nearly_all(self, pattern: str) -> bool:
        return self.share(pattern) > _NEARLY_ALL

    def share_known(self, symbols: Directory) -> float:
        """The share of the filled cells that are known symbols. One small letter is only a flag."""
        cells = (cell for cell in self.filled if not cell.islower() or len(cell) > 1)
        return sum(symbols.find(cell) is not None for cell in cells) / max(len(self.filled), 1)

    @cached_property
    def is_dated(self) -> bool:
        if self.column.dtype.kind == "M":
            return True
        if sum(map(looks_dated, self.filled)) < max(_MOST * len(self.filled), 1):
            return False
        if len(self.filled) < _FEWEST_TO_SEE_CREEP or self.share(_LONG_NUMBER) < _NEARLY_ALL:
            return True
        return bool(np.median(log_steps(self.values)) < _CREEP)

    @property
    def has_clock(self) -> bool:
        """Whether any of its dates has a time of day other than midnight."""
        dates = [re.sub(MIDNIGHT, "", cell) for cell in self.filled if looks_dated(cell)]
        worded = any(re.search("[A-Za-z]{3}", date) for date in dates)
        clock = _CLOCK_IN_WORDED_DATE if worded else _CLOCK_IN_NUMERIC_DATE
        return any(re.search(clock, date) for date in dates)

    @property
    def is_time_of_day(self) -> bool:
        return self.mostly(_TIME_OF_DAY)

    @property
    def is_numeric(self) -> bool:
        return self.share(_NUMBER) >= _MOST

    @property
    def roughness(self) -> float:
        """How far it moves from row to row in all. Prices creep, and sizes jump."""
        return float(log_steps(self.values).sum())


def log_steps(values: Floats) -> Floats:
    """The size of each step from one positive value to the next, in logs."""
    return np.abs(np.diff(np.log(values[values > 0])))
