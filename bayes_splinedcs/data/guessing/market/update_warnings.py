"""Warnings about an update's bins, which may show a split, another symbol or a halt."""

import numpy as np

from ....arrays import Floats
from ...calendar.days import RECENT_DAYS
from ...grid.bins import Bins
from ...grid.history import History
from .likely_splits import likely_split
from .reading_warnings import run_of_zeros

_PRICE_LEAP = 1.3  # from one bin to the next, which is beyond most markets' daily limits
_VOLUME_LEAP = 3.0  # in a day's level; news often doubles it
_LEAP_IN_SDS = 2.5  # of the changes from day to day, for a symbol whose level swings widely
_ENOUGH_OF_A_DAY = 0.3  # of its usual volume must be due, for its level to be judged
_DAYS_BEFORE = 5  # whose median is the old level
_DAYS_AFTER = 3  # whose median is the new one


def update_warnings(
    history: History, n_known: int, bins_per_day: int, are_counts: bool = False
) -> list[str]:
    """The warnings about the bins after the first `n_known`."""
    new = history.since(max(n_known - 1, 0))  # with the last known bin, for its price
    if len(new) < 2:
        return []
    price = new.price[new.price > 0]
    price_leaps = len(price) > 1 and np.abs(np.diff(np.log(price))).max() > np.log(_PRICE_LEAP)
    # The rest compares with recent weeks, which is too slow to do for every bar of a live feed.
    is_one_plain_bar = len(new) == 2 and not new.last[-1] and new.volume[-1] != 0
    if is_one_plain_bar and not price_leaps:
        return []

    usual, later = _before_and_since(history, n_known, bins_per_day)
    leap = likely_split(new, are_counts)
    if leap is None:
        leap = _price_leap(new) if price_leaps else _volume_leap(usual, later, are_counts)
    zeros = run_of_zeros(later, usual) if (new.volume[1:] == 0).any() else None
    return [warning for warning in (leap, zeros) if warning]


def _before_and_since(history: History, n_known: int, bins_per_day: int) -> tuple[Bins, Bins]:
    """Recent bins, cut at the open of the first new bin's day, or else at that bin itself."""
    begin = max(n_known - RECENT_DAYS * bins_per_day, 0)
    recent = history.since(begin)
    n_old = n_known - begin
    since_the_open = int(recent.first[: n_old + 1][::-1].argmax())
    cut = n_old - since_the_open if since_the_open < n_old else n_old
    return recent[:cut], recent[cut:]


def _price_leap(bins: Bins) -> str:
    priced = np.flatnonzero(bins.price > 0)
    largest = np.abs(np.diff(np.log(bins.price[priced]))).argmax()
    before, after = priced[largest : largest + 2]
    return (
        f"The price goes from {bins.price[before]:g} to {bins.price[after]:g} on "
        f"{bins.day[after]}. Check that the new bars are this symbol's. For a split, set splits."
    )


def _volume_leap(usual: Bins, later: Bins, are_counts: bool) -> str | None:
    """A level of volume on the new days that is far from that of the days before."""
    n_slots = int(max(usual.position.max(), later.position.max())) + 1
    counts = np.bincount(usual.position[usual.observed], minlength=n_slots)
    profile = np.bincount(usual.position, np.nan_to_num(usual.volume), n_slots) / counts.clip(1)
    before = _log_levels(usual, profile)
    after = _log_levels(later, profile)[:_DAYS_AFTER]
    if len(before) < _DAYS_BEFORE or not len(after):
        return None
    leap = np.median(after) - np.median(before[-_DAYS_BEFORE:])
    if abs(leap) < max(np.log(_VOLUME_LEAP), _LEAP_IN_SDS * np.diff(before).std()):
        return None
    if are_counts:
        return (
            f"The number of trades from {later.day[0]} is {np.exp(leap):.3g} times that of the "
            "days before. Check that the new rows are this symbol's, from the same feed."
        )
    return (
        f"Volume from {later.day[0]} is {np.exp(leap):.3g} times that of the days before. Check "
        "that the new bars are this symbol's, in the same units. For a split, set splits."
    )


def _log_levels(bins: Bins, profile: Floats) -> Floats:
    """Each day's volume against the `profile`, for the days of which enough has been seen."""
    _, day = np.unique(bins.day, return_inverse=True)
    due = np.bincount(day, profile[bins.position] * bins.observed)
    traded = np.bincount(day, np.nan_to_num(bins.volume))
    enough = (due > _ENOUGH_OF_A_DAY * profile.sum()) & (traded > 0)
    return np.log(traded[enough] / due[enough])
