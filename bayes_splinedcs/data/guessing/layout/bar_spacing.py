"""What the spacing of timestamps says: the width of the bars, or that these are not bars."""

import numpy as np

from ....arrays import Ints
from ...clock import DAY, DAY_SECONDS, SECOND

_LAST_INSTANTS = (1, 100, 10**3, 10**6, 10**7, SECOND)


def bar_seconds(times: Ints) -> int | None:
    """The width of bars at these sorted, distinct times; None if they keep to no grid."""
    gaps = np.diff(times)
    if not len(gaps) or (gaps % SECOND != 0).mean() > 0.05:
        return None
    sizes, counts = np.unique(gaps[gaps % SECOND == 0] // SECOND, return_counts=True)
    usual = int(sizes[counts.argmax()])
    if counts.max() >= len(gaps) / 2 and (usual >= 60 or counts[sizes % usual != 0].sum() == 0):
        return usual
    # Wide bars are few in a day, so its breaks, auctions and night are most of the gaps.
    clock_times, days = (len(np.unique(part)) for part in np.divmod(times, DAY)[::-1])
    if usual >= 900 and days > 2 and 0.5 * clock_times * days <= len(times) > 2 * days:
        within_days = sizes < DAY_SECONDS / 3
        if counts[within_days].max(initial=0) >= 0.25 * len(gaps):
            return int(sizes[within_days & (counts == counts[within_days].max())].max())
    # Sparse bars skip many slots, but every gap is still a whole number of them.
    for width in (usual, int(np.gcd.reduce(sizes))):
        if width >= 5 and counts[sizes % width == 0].sum() >= 0.95 * len(gaps):
            return width
    return None


def ends_just_short(times: Ints) -> int:
    """Nanoseconds by which every time falls short of a minute, as in 09:34:59.999; else 0."""
    short = np.unique(-times % (60 * SECOND))
    return int(short[0]) if len(short) == 1 and short[0] in _LAST_INSTANTS else 0


def without_jitter(times: Ints, invalid: int) -> Ints:
    """Times that all lie next to a round one, put on it, since a spreadsheet's drift."""
    known = times[times != invalid]
    if not (known % SECOND).any() or ends_just_short(known):
        return times
    for unit, tolerance in ((60 * SECOND, 2 * SECOND), (SECOND, SECOND // 50)):
        rounded = (known + unit // 2) // unit * unit
        if np.abs(known - rounded).max() <= tolerance:
            return np.where(times == invalid, invalid, (times + unit // 2) // unit * unit)
    return times
