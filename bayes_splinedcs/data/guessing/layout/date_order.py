"""Guessing whether a date such as 01/02/2024 has its day or its month first."""

import re

import numpy as np
import pandas as pd

from ....errors import InputError
from ...files.stamps import INVALID, NUMERIC_DATE, parse_day

_MONTHS = 12
_DAY_FIRST_MARK = "."  # those who write dates with points put the day first
_FEWEST_DAYS = 3  # that can show whether days follow one another
_WEEKEND_GAP = 3  # days from a Friday to a Monday


class UnclearOrder(InputError):
    """The dates could have their day or their month first."""

    @property
    def problem(self) -> str:
        """The message, for a table that takes no option to settle it."""
        return str(self).partition(" Set dayfirst")[0]


def day_comes_first(dates: list[str], cells: pd.Series) -> bool | None:
    """Whether these distinct dates have the day first, or None if it makes no difference.

    If it does and nothing shows it, `UnclearOrder` names the first such row of `cells`.
    """
    matches = [match for match in map(NUMERIC_DATE.fullmatch, dates) if match]
    if not matches:
        return None
    prove_day_first = sum(int(match["first"]) > _MONTHS for match in matches)
    prove_month_first = sum(int(match["second"]) > _MONTHS for match in matches)
    if prove_day_first != prove_month_first:
        return prove_day_first > prove_month_first
    if matches[0]["mark"] == _DAY_FIRST_MARK:
        return True
    for dayfirst in (True, False):
        if _follow_one_another(matches, dayfirst):
            return dayfirst
    for match in matches:
        if int(match["first"]) != int(match["second"]):
            row = cells.str.startswith(match.string).idxmax()
            raise UnclearOrder(
                f"Row {row:,}: the date {match.string} could have its day or its month first. "
                "Set dayfirst to true or false."
            )
    return None


def days_in(text: str) -> set[int]:
    """The days that a date written in numbers alone, such as 01/02/2024, could be."""
    date, _, _ = text.strip().partition(" ")
    match = NUMERIC_DATE.match(date)
    if not match:
        return set()
    orders = [True] if match["mark"] == _DAY_FIRST_MARK else [True, False]
    return {parse_day(date, dayfirst) for dayfirst in orders} - {INVALID}


def _follow_one_another(dates: list[re.Match[str]], dayfirst: bool) -> bool:
    """Whether the dates are as close as trading days. Misread, they lie months apart."""
    days = np.unique([parse_day(date.string, dayfirst) for date in dates])
    return bool(len(days) >= _FEWEST_DAYS and np.median(np.diff(days)) <= _WEEKEND_GAP)
