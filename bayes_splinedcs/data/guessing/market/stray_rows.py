"""Rows that are no part of a symbol's trading: strays in time, and a table's padding."""

import numpy as np

from ....arrays import Flags
from ...clock import DAY, weekday
from ...files.rows import Records

_STRAY_GAP_DAYS = 45  # longer than any market's holidays
# Strays are few: one row in a thousand, or three, but never more than a tenth of the rows.
_ROWS_PER_STRAY = 1000
_A_FEW = 3
_FEWEST_ROWS_PER_STRAY = 10
_OTHER_MARKETS_ROWS = 0.1  # of a table; fewer empty times are missing bars or an auction's call


def find_strays(records: Records) -> Flags:
    """The few rows at either end that lie far from all the others."""
    n_rows = len(records)
    most = min(max(_A_FEW, n_rows // _ROWS_PER_STRAY), n_rows // _FEWEST_ROWS_PER_STRAY)
    after_a_gap = np.flatnonzero(np.diff(records["time"] // DAY) > _STRAY_GAP_DAYS) + 1
    begin = after_a_gap[after_a_gap <= most].max(initial=0)
    end = after_a_gap[after_a_gap >= n_rows - most].min(initial=n_rows)
    is_stray = np.ones(n_rows, bool)
    is_stray[begin:end] = False
    return is_stray


def find_padding(records: Records, among_others: bool) -> Flags:
    """The empty rows that a table has where only other markets are open.

    `among_others` says that the table holds other symbols too.
    """
    empty = np.isnan(records["volume"]) & np.isnan(records["price"])
    if not empty.any():
        return empty
    day, time = np.divmod(records["time"], DAY)
    own_days = day[~empty]
    never_filled = ~np.isin(time, time[~empty]) | ~np.isin(weekday(day), weekday(own_days))
    if never_filled.mean() >= _OTHER_MARKETS_ROWS:
        return empty
    # The others keep the same hours, so only a whole day, a holiday of ours, can be padding.
    within_the_sample = (own_days[0] < day) & (day < own_days[-1])
    return empty & among_others & within_the_sample & ~np.isin(day, own_days)
