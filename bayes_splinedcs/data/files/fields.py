"""Parsing the volumes, prices, symbols and sale conditions of a chunk, in known columns."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats
from .decisions import SaleConditions
from .numerals import parse_numbers

UNREPORTED = -1  # what some vendors write for a volume that they do not know
_LARGEST_VOLUME = 1e30  # far beyond any market's, and so a program's mark for a missing value


def parse_volume(chunk: pd.DataFrame, columns: Sequence[int], decimal: str) -> tuple[Floats, Flags]:
    """The sum of these columns, and the rows in which one of them is not a number."""
    if not columns:  # trades that are only counted
        return np.ones(len(chunk)), np.zeros(len(chunk), bool)
    parsed = [parse_numbers(chunk[column], decimal) for column in columns]
    if len(parsed) == 1:
        return parsed[0]
    parts = np.array([volume for volume, _ in parsed])
    # A negative part must not hide in the sum.
    total = np.where((parts < 0).any(axis=0), np.fmin.reduce(parts), parts.sum(axis=0))
    return total, np.any([garbled for _, garbled in parsed], axis=0)


def is_impossible(volume: Floats) -> Flags:
    return ((volume < 0) & (volume != UNREPORTED)) | (volume > _LARGEST_VOLUME)


def parse_prices(column: pd.Series, decimal: str) -> tuple[Floats, Flags]:
    """The prices, with NaN for a zero or a blank, and the cells that are not numbers at all."""
    values, garbled = parse_numbers(column, decimal)
    return np.where(np.isfinite(values) & (values != 0), values, np.nan), garbled


def filled_down(labels: pd.Series, above: str) -> pd.Series:
    """Labels in which each blank repeats the one before it, beginning from `above`."""
    return labels.where(labels != "").ffill().fillna(above)


def is_restated(codes: pd.Series, conditions: SaleConditions) -> Flags:
    """Which trades have a sale condition that only repeats a trade already reported."""
    return codes.str.contains(f"[{re.escape(conditions.restating)}]").to_numpy()
