"""What a sample of one column looks like."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ....arrays import Floats
from ...files.numerals import parse_numbers
from ...files.stamps import looks_dated, stamp_text
from ...tickers import Directory

_HAS_CLOCK = r"[ T_]\d|^\d{9,}|^\d+[.,]\d+$"
_SAMPLE_ROWS = 200


@dataclass
class Cells:
    column: pd.Series

    @cached_property
    def sample(self) -> pd.Series:
        return stamp_text(self.column.iloc[:: max(len(self.column) // _SAMPLE_ROWS, 1) | 1])

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.sample.tolist() if cell]

    def share(self, pattern: str) -> float:
        return sum(bool(re.fullmatch(pattern, c)) for c in self.filled) / max(len(self.filled), 1)

    def share_known(self, symbols: Directory) -> float:
        cells = (cell for cell in self.filled if not cell.islower() or len(cell) > 1)
        return sum(symbols.find(cell) is not None for cell in cells) / max(len(self.filled), 1)

    @cached_property
    def dated(self) -> bool:
        if self.column.dtype.kind == "M":
            return True
        if sum(map(looks_dated, self.filled)) < max(len(self.filled) / 2, 1):
            return False
        if len(self.filled) < 10 or self.share(r"\d{9,}(?:[.,]\d+)?") < 0.9:
            return True
        # Counts of seconds creep from row to row, and sums of money jump.
        return bool(np.median(np.abs(np.diff(np.log(self.values[self.values > 0])))) < 0.05)

    @property
    def has_clock(self) -> bool:
        dated = (cell for cell in self.filled if looks_dated(cell))
        cells = [re.sub(r"[ T]00:00(:00(\.0+)?)?$", "", cell) for cell in dated]
        spelt = r"\d:\d" if any(re.search("[A-Za-z]{3}", cell) for cell in cells) else _HAS_CLOCK
        return any(re.search(spelt, cell) for cell in cells)

    @property
    def numeric(self) -> bool:
        return self.share(r"[+-]?[\d.,'\s]+(?:[eE][+-]?\d+)?") >= 0.5

    @cached_property
    def values(self) -> Floats:
        readings = [parse_numbers(self.sample, mark) for mark in ".,"]
        return min(readings, key=lambda reading: reading[1].sum())[0]

    @property
    def roughness(self) -> float:
        """Prices creep from row to row, and sizes jump."""
        logs = np.log(self.values[self.values > 0])
        return float(np.abs(np.diff(logs)).sum())
