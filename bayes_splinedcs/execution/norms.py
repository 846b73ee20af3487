"""A symbol's usual day, from the weeks before. It needs no model, so it can judge a feed."""

from dataclasses import dataclass
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Floats
from ..data import Bins, VolumeData
from ..data.calendar.days import RECENT_DAYS
from ..data.clock import date_text
from ..data.guessing.market.likely_splits import likely_split

_FEWEST_DAYS = 5
_MAD_TO_SD = 1.4826
_LEAST_SPREAD = 0.2  # of log volume, so that a very regular series is not doubted for a trifle
_SMALLEST_SPLIT = 1.3


@dataclass(frozen=True, eq=False)
class Norms:
    """Arrays have an entry for each slot of the day, which is NaN if too little is known of it."""

    mean: Floats
    typical: Floats  # the median of log volume, among bins with trades
    within: float  # the spread of log volume about its day's level
    between: float  # and that of the days' levels
    zero_share: float
    missing_share: float
    last_priced: Bins  # the last bin with a price, if there is one
    splits: tuple[str, ...]  # the signs of a split since the fit that nobody has stated
    skipped: str | None  # says so if trading days just before this one have no bars
    stated: frozenset[int]  # the days for which a split is stated

    @classmethod
    def before(cls, day: int, data: VolumeData, n_before: int, n_fitted: int) -> Self:
        """From the first `n_before` bins, which precede `day`. The fit has seen `n_fitted`."""
        size = data.bins_per_day
        begin = max(min(n_before - RECENT_DAYS * size, n_fitted - size), 0)
        past = data.since(begin)[: n_before - begin]
        recent, stated = past[-RECENT_DAYS * size :], frozenset(data.splits)
        days, row = np.unique(recent.day, return_inverse=True)
        volume = np.full((len(days), size), np.nan)
        volume[row, recent.position] = recent.volume
        logs = np.log(np.where(volume > 0, volume, np.nan))
        enough = (volume > 0).sum(axis=0) >= _FEWEST_DAYS
        typical = np.where(enough, _medians(logs.T), np.nan)
        levels = _medians(logs - typical)
        counts, active = (volume >= 0).sum(axis=0), recent.volume[~recent.idle]
        last = np.flatnonzero(past.price > 0)[-1:].sum()
        return cls(
            np.where(counts, np.nansum(volume, axis=0) / counts.clip(1), np.nan),
            typical,
            _spread(logs - typical - levels[:, None]),
            _spread(levels),
            float((active == 0).sum() / max(len(active), 1)),
            float(np.isnan(active).sum() / max(len(active), 1)),
            Bins.concatenate([past[last : last + 1]]),  # a copy, which lets the rest go
            _unstated_splits(past, n_fitted - begin, stated),
            _skipped(data, past, day) if n_before >= n_fitted else None,
            stated,
        )


_KEPT: WeakKeyDictionary[Bins, tuple[tuple[object, ...], Norms]] = WeakKeyDictionary()


def norms_of(data: VolumeData, n_fitted: int) -> Norms:
    """For the last day that has a bin. Every update during that day finds them worked out."""
    timetable, history, feed = data.state
    earlier = (history.past or (history.today,))[-1].bins
    key = history.last_day, history.settled, n_fitted, feed.splits, len(timetable.days.stated)
    if (kept := _KEPT.get(earlier)) is None or kept[0] != key:
        kept = _KEPT[earlier] = key, Norms.before(history.last_day, data, history.settled, n_fitted)
    return kept[1]


def _medians(rows: Floats) -> Floats:
    """`np.nanmedian(rows, axis=1)`, which is far slower and warns of an empty row."""
    if not rows.size:
        return np.full(len(rows), np.nan)
    ranked, counts, each = np.sort(rows), (~np.isnan(rows)).sum(axis=1), np.arange(len(rows))
    return (ranked[each, (counts - 1) // 2] + ranked[each, counts // 2]) / 2


def _spread(errors: Floats) -> float:
    return float(np.fmax(_MAD_TO_SD * _medians(np.abs(errors).reshape(1, -1))[0], _LEAST_SPREAD))


def _unstated_splits(past: Bins, first: int, stated: frozenset[int]) -> tuple[str, ...]:
    priced = np.flatnonzero(past.price > 0)
    leaps = np.abs(np.diff(np.log(past.price[priced]))) > np.log(_SMALLEST_SPLIT)
    found = (
        split_between(past[priced[i] : priced[i + 1] + 1], stated)
        for i in np.flatnonzero(leaps & (priced[1:] >= first))
    )
    return tuple(filter(None, found))


def split_between(bins: Bins, stated: frozenset[int]) -> str | None:
    day = int(bins.day[-1].astype(np.int64))
    if day in stated or not (message := likely_split(bins)):
        return None
    return f"{message} If there was no split, set splits={date_text(day)}:1."


def _skipped(data: VolumeData, past: Bins, day: int) -> str | None:
    if not len(past) or not data.hours.calendar:
        return None
    between = np.arange(past.day[-1].astype(np.int64) + 1, day)
    if not len(skipped := between[data.state.timetable.days.scheduled(between)]):
        return None
    return (
        f"{len(skipped):,} trading day(s) from {date_text(skipped[0])} have no bars, so the "
        "forecast knows nothing of them. Pass their bars, and keep each day's with --save."
    )
