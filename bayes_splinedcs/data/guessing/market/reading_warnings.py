"""Warnings about data that read well but look wrong. Nothing here changes a bin."""

import numpy as np

from ....arrays import Flags, Floats, Ints, runs_of
from ...calendar.days import NEAR, RECENT_DAYS
from ...calendar.hours import clock_text
from ...grid.bins import Bins
from ...grid.history import Bars
from ...grid.state import GridState
from ...grid.timetable import Timetable
from .likely_splits import likely_split

_FEWEST_DAYS = 5  # a week, to show a daily pattern
_EVERY_DAY = 0.9  # of the days, for a bin that is said always to trade
_SELDOM_ZERO = 0.05  # of the bins; a series with more zeros is just thin
_ROOM_FOR_A_ZERO_BIN = 1.5  # bins a day, allowed beyond that for the very bin that is sought
_MOST_DAYS = 0.8  # have a zero at one time of day, if the feed is at fault there
_CHANCE = 0.01  # of warning of a run of zeros that is mere chance
_SHORTEST_RUN = 3  # of zeros, unless the series has never had one
_BINS_TO_BE_LATE = 2  # after the open, for running totals to have begun late
_SWOLLEN = 3  # times the median bin, for a first one that holds several
_GAPS = "If that is a halt or a gap in the feed, set zeros=missing."


def reading_warnings(state: GridState, bars: Bars, hours_changed: bool) -> list[str]:
    """The warnings of a first reading. With `hours_changed`, that has been warned of already."""
    timetable = state.timetable
    bins = state.history.whole.bins
    is_explained = hours_changed or bool(timetable.doubts.standing)
    other_hours = None if is_explained else _changed_hours(bins, timetable)
    found = [
        _too_few_days(bins),
        other_hours or _gaps(bins),
        _zero_bar(bars, state) or run_of_zeros(bins, usual=bins),
        _late_total(bins) if state.feed.cumulative else None,
        likely_split(bins, state.feed.count_trades),
    ]
    return [warning for warning in found if warning]


def run_of_zeros(bins: Bins, usual: Bins) -> str | None:
    """A warning of more zeros in a row than their share in the `usual` bins explains."""
    zero = (bins.volume == 0) & ~bins.idle
    share = ((usual.volume == 0) & ~usual.idle).mean()
    if not zero.any() or share >= _SELDOM_ZERO:
        return None
    start, length = _longest_run(zero)
    chance = len(bins) * max(share, 1 / len(usual)) ** length
    are_the_first_zeros = bins is not usual and not share
    if chance > _CHANCE or (length < _SHORTEST_RUN and not are_the_first_zeros):
        return None
    return (
        f"{length:,} bins in a row are zero from {_when(bins, start)}, in a series that is "
        f"seldom zero. {_GAPS}"
    )


def _too_few_days(bins: Bins) -> str | None:
    n_days = int(bins.first.sum())
    if n_days >= _FEWEST_DAYS:
        return None
    return f"Only {n_days} day(s) of data: too few for a daily pattern."


def _changed_hours(bins: Bins, timetable: Timetable) -> str | None:
    """A time of day that trades at one end of the sample and never at the other."""
    day = bins.first.cumsum()
    if day[-1] < 2 * RECENT_DAYS:
        return None
    at_start = day <= RECENT_DAYS
    at_end = day > day[-1] - RECENT_DAYS

    def by_slot(chosen: Flags) -> Ints:
        return np.bincount(bins.position[chosen], minlength=timetable.hours.bins_per_day)

    def rate(days: Flags) -> Floats:
        return by_slot(days & (bins.volume > 0)) / RECENT_DAYS

    days_due = np.minimum(by_slot(at_start & ~bins.idle), by_slot(at_end & ~bins.idle))
    due_at_both_ends = days_due > RECENT_DAYS / 2
    for which, here, there in (("first", at_start, at_end), ("last", at_end, at_start)):
        silent = np.flatnonzero((rate(here) == 0) & (rate(there) > _EVERY_DAY) & due_at_both_ends)
        if len(silent) and np.median(rate(here)) > _EVERY_DAY:
            return (
                f"The hours seem to change: {len(silent)} bin(s) from "
                f"{timetable.hours.labels[silent[0]]} have no volume in the {which} {RECENT_DAYS} "
                "days. The grid covers both; set hours to choose."
            )
    return None


def _gaps(bins: Bins) -> str | None:
    missing = np.isnan(bins.volume) & ~bins.idle
    missing[: missing.argmin()] = False  # a file may begin at any time
    if not missing.any():
        return None
    start, length = _longest_run(missing)
    return (
        f"{missing.sum():,} of {len(bins):,} bins have no data; the longest gap is {length:,} "
        f"from {_when(bins, start)}. If an absent bar means no trades, set absent=zero."
    )


def _zero_bar(bars: Bars, state: GridState) -> str | None:
    """One time of day that is nearly always zero, in a series that seldom is."""
    hours = state.timetable.hours
    zero = bars["volume"] == 0
    most_zeros = _SELDOM_ZERO + _ROOM_FOR_A_ZERO_BIN / hours.bins_per_day
    if state.feed.kind == "trades" or not 0 < zero.mean() < most_zeros:
        return None
    day, second = state.timetable.days.place(bars["start"])
    times, counts = np.unique(second[zero], return_counts=True)
    in_a_call = (times >= hours.close - NEAR) & (times + state.feed.bar < hours.close)
    counts[in_a_call] = 0  # zeros before an auction are no fault
    n_days = len(np.unique(day))
    if n_days < _FEWEST_DAYS or counts.max() < _MOST_DAYS * n_days:
        return None
    label = clock_text(times[counts.argmax()])
    return f"The {label} bin is zero on {counts.max():,} of {n_days:,} days. {_GAPS}"


def _late_total(bins: Bins) -> str | None:
    first = int(np.argmax(bins.volume > 0))
    if bins.position[first] < _BINS_TO_BE_LATE:
        return None
    if not bins.volume[first] > _SWOLLEN * np.nanmedian(bins.volume):
        return None
    return (
        f"The running totals begin at {_when(bins, first)}, so that bin holds all that traded "
        "earlier in the day. Begin the data at an open."
    )


def _longest_run(flags: Flags) -> tuple[int, int]:
    """Where the longest run of True begins, and its length."""
    begin, end = runs_of(flags).T
    longest = (end - begin).argmax()
    return int(begin[longest]), int(end[longest] - begin[longest])


def _when(bins: Bins, row: int) -> str:
    return str(bins[row : row + 1].index[0])
