"""Guessing what a time that is written as a bare number counts: days, seconds or finer units."""

import numpy as np
import pandas as pd

from ....arrays import Flags, Floats, Ints
from ....errors import InputError
from ...files.stamps import COMPACT_DATE

NO_DATES = (
    "The rows have times of day but no dates. Add a column with the date, even if the file's "
    "name has it."
)

_COMPACT_STAMP = rf"{COMPACT_DATE}(?:\d{{4}}|\d{{6}}|\d{{9}})?"  # 20240131, or 202401310930
_SERIAL_DAY_LIMIT = 1e5  # as a spreadsheet's day it is in 2173, and as seconds still in 1970
# Counts from these on are of milli-, micro- and nanoseconds. Each is in 1973 in the finer unit, and
# thousands of years ahead in the coarser.
_FINER_UNIT_FROM = [1e11, 1e14, 1e17]

_FEW_DAYS = 20  # so few may have a row each, and still be days
_ROUNDING_SECONDS = 5  # four decimals of a day are within this of the time that they stand for
_FEW_TIMES = 10  # so few may all lie near whole minutes by chance


def are_counts(text: pd.Series, numeric: Flags) -> bool:
    """Whether most cells are numbers that do not spell a date, as 202401310930 does."""
    compact = text.str.fullmatch(_COMPACT_STAMP).to_numpy()
    return bool((numeric & ~compact).sum() > (text != "").sum() / 2)


def are_serial_days(counts: Floats) -> bool:
    """Whether these are the days of a spreadsheet, and not a count of time since 1970."""
    return bool(np.median(counts) < _SERIAL_DAY_LIMIT)


def may_be_serial_day(counts: Floats) -> Flags:
    """Which counts are in range. One of 1 or less is a time of day with no date."""
    return (counts > 1) & (counts < _SERIAL_DAY_LIMIT)


def epoch_units(counts: Floats) -> Ints:
    """The nanoseconds in the unit of each count of time since 1970, as its size implies."""
    steps_finer = np.searchsorted(_FINER_UNIT_FROM, counts)
    return 1000 ** (3 - steps_finer)


def refuse_seconds_after_midnight(counts: Floats, valid: Flags) -> None:
    """Refuse counts that would put most rows on days of their own, yet have times of day."""
    n_days = len(np.unique(counts[valid].astype(np.int64)))
    if n_days > max(valid.sum() / 2, _FEW_DAYS) and (counts % 1 != 0).any():
        raise InputError(NO_DATES)


def are_rounded_minutes(seconds: Floats) -> bool:
    """Whether times miss whole minutes only because their serial days have few decimals."""
    off_the_minute = np.abs((seconds + 30) % 60 - 30)
    worst = off_the_minute.max(initial=0)
    return bool(0 < worst <= _ROUNDING_SECONDS and len(seconds) > _FEW_TIMES)


def clock_digits(clock: pd.Series) -> int:
    """The digits that times of day such as 930 have in full: 4, or 6 if they have seconds."""
    return 4 if clock.str.len().max() <= 4 else 6
