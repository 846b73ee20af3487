"""Rows that are no part of a symbol's trading: strays in time, and a table's padding."""

import numpy as np
import pandas as pd

from ...audit import Audit
from ...clock import DAY, weekday
from ...files.rows import Records
from ...grid.cleaning import _drop

_STRAY_GAP_DAYS = 45


def drop_strays(records: Records, audit: Audit) -> Records:
    """Without the few rows at either end that lie far from all the others."""
    breaks = np.flatnonzero(np.diff(records["time"] // DAY) > _STRAY_GAP_DAYS) + 1
    few = min(max(3, len(records) // 1000), len(records) // 10)
    begin = breaks[breaks <= few].max(initial=0)
    end = breaks[breaks >= len(records) - few].min(initial=len(records))
    strays = np.concatenate([records[:begin], records[end:]])
    if len(strays):
        _drop(audit, "stray timestamp", strays)
        audit.warnings.append(
            f"Row {strays['row'][0]:,}: {pd.Timestamp(strays['time'][0])} lies far from the other "
            f"timestamps. Left out {len(strays):,} such row(s)."
        )
    return records[begin:end]


def without_padding(records: Records, audit: Audit, among_others: bool) -> Records:
    """Without the empty rows that a table has where only other markets are open."""
    empty = np.isnan(records["volume"]) & np.isnan(records["price"])
    if not empty.any():
        return records
    day, time = np.divmod(records["time"], DAY)
    never = ~np.isin(time, time[~empty]) | ~np.isin(weekday(day), weekday(day[~empty]))
    if never.mean() < 0.1:  # these are missing bars, or the call before an auction
        within = (day[~empty][0] < day) & (day < day[~empty][-1])
        empty &= among_others & within & ~np.isin(day, day[~empty])
    audit.rows -= int(empty.sum())
    return records[~empty]
