"""What the spacing of timestamps says: the width of the bars, or that these are not bars."""

from typing import NamedTuple

import numpy as np

from ....arrays import Ints
from ...clock import DAY, DAY_SECONDS, SECOND
from ...files.stamps import INVALID

_MINUTE = 60 * SECOND

_FEW_FRACTIONS = 0.05  # bars are whole seconds apart, but for at most this share of stray rows
# Trades are often one second or a few apart, but never mostly a minute. From this width on, the
# commonest gap is believed even if others do not fit it.
_SURELY_BARS = 60

_WIDE_BAR = 900  # seconds. From this width on, breaks and nights may be most of the gaps
_FEW_DAYS = 2  # so few cannot show that the same times come back each day
_FEW_BARS_A_DAY = 2  # so few may be daily rows, or an open and a close
_SLOTS_FILLED = 0.5  # wide bars fill at least this share of all their days' times of day
_LONGEST_BREAK = DAY_SECONDS / 3  # a gap so long is a night
_COMMON_GAP = 0.25  # the width of wide bars is at least this share of the gaps

_NARROWEST_SPARSE_BAR = 5  # seconds. The gaps between trades fit a narrower width by chance
_ON_THE_GRID = 0.95  # the share of gaps that are whole numbers of sparse bars, auctions aside

# One tick before a minute, in nanoseconds, on the clocks that vendors use to stamp a bar's end.
_LAST_INSTANTS = (1, 100, 10**3, 10**6, 10**7, SECOND)
# A spreadsheet's times drift as it adds up fractions of a day. This is how far, from each unit.
_DRIFT = {_MINUTE: 2 * SECOND, SECOND: SECOND // 50}


class _Gaps(NamedTuple):
    """The gaps between rows that are whole seconds."""

    seconds: Ints  # each length that occurs, in order
    counts: Ints
    total: int  # of all gaps, whole or not
    commonest: int


def bar_seconds(times: Ints) -> int | None:
    """The width of bars at these sorted, distinct times; None if they keep to no grid."""
    steps = np.diff(times)
    whole = steps % SECOND == 0
    if not len(steps) or (~whole).mean() > _FEW_FRACTIONS:
        return None
    seconds, counts = np.unique(steps[whole] // SECOND, return_counts=True)
    commonest = int(seconds[counts.argmax()])
    gaps = _Gaps(seconds=seconds, counts=counts, total=len(steps), commonest=commonest)
    if _are_dense(gaps):
        return commonest
    return _width_of_wide_bars(times, gaps) or _width_of_sparse_bars(gaps)


def ends_just_short(times: Ints) -> int:
    """Nanoseconds by which every time falls short of a minute, as in 09:34:59.999; else 0."""
    short = np.unique(-times % _MINUTE)
    return int(short[0]) if len(short) == 1 and short[0] in _LAST_INSTANTS else 0


def jittered_unit(times: Ints) -> int | None:
    """The minute or second, in nanoseconds, that all these times have drifted from; else None."""
    valid = times[times != INVALID]
    if not (valid % SECOND).any() or ends_just_short(valid):
        return None
    for unit, tolerance in _DRIFT.items():
        nearest = (valid + unit // 2) // unit * unit
        if np.abs(valid - nearest).max() <= tolerance:
            return unit
    return None


def _are_dense(gaps: _Gaps) -> bool:
    """Whether most rows are one bar after the last."""
    if gaps.counts.max() < gaps.total / 2:
        return False
    return gaps.commonest >= _SURELY_BARS or not (gaps.seconds % gaps.commonest).any()


def _width_of_wide_bars(times: Ints, gaps: _Gaps) -> int | None:
    """The width of bars so few in a day that its breaks, auctions and night are most gaps."""
    if gaps.commonest < _WIDE_BAR or not _recur_daily(times):
        return None
    within_days = gaps.seconds < _LONGEST_BREAK
    most = gaps.counts[within_days].max(initial=0)
    if most < _COMMON_GAP * gaps.total:
        return None
    return int(gaps.seconds[within_days & (gaps.counts == most)].max())


def _recur_daily(times: Ints) -> bool:
    """Whether several days have rows at much the same few times of day."""
    n_days = len(np.unique(times // DAY))
    n_clock_times = len(np.unique(times % DAY))
    if n_days <= _FEW_DAYS or len(times) <= _FEW_BARS_A_DAY * n_days:
        return False
    return len(times) >= _SLOTS_FILLED * n_clock_times * n_days


def _width_of_sparse_bars(gaps: _Gaps) -> int | None:
    """The width of bars that skip many slots, so that each gap is a whole number of them."""
    for width in (gaps.commonest, int(np.gcd.reduce(gaps.seconds))):
        if width < _NARROWEST_SPARSE_BAR:
            continue
        if gaps.counts[gaps.seconds % width == 0].sum() >= _ON_THE_GRID * gaps.total:
            return width
    return None
