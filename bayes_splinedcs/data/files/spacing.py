"""What the spacing of timestamps says: the width of the bars, or that these are not bars."""

import numpy as np

from ...arrays import Ints
from ..clock import SECOND


def distinct(values: Ints) -> Ints:
    """`np.unique` by sorting, which is far faster than its hashing on values nearly in order."""
    values = np.sort(values, kind="stable")
    return values[np.diff(values, prepend=values[:1] - 1) != 0]


def bar_seconds(times: Ints) -> int | None:
    """The width of bars at these sorted, distinct times; None if they keep to no grid."""
    gaps = np.diff(times)
    if not len(gaps) or (gaps % SECOND != 0).mean() > 0.05:
        return None
    sizes, counts = np.unique(gaps[gaps % SECOND == 0] // SECOND, return_counts=True)
    usual = int(sizes[counts.argmax()])
    if counts.max() >= len(gaps) / 2 and (usual >= 60 or counts[sizes % usual != 0].sum() == 0):
        return usual
    # Sparse bars skip many slots, but every gap is still a whole number of them.
    for width in (usual, int(np.gcd.reduce(sizes))):
        if width >= 5 and counts[sizes % width == 0].sum() >= 0.95 * len(gaps):
            return width
    return None


def ends_just_short(times: Ints) -> int:
    """Nanoseconds by which every time falls short of a minute, as in 09:34:59.999; else 0."""
    short = np.unique(-times % (60 * SECOND))
    return int(short[0]) if len(short) == 1 and short[0] <= SECOND else 0
