"""Forecasts from the trees. They see one bin ahead, and the usual shape carries that on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from ...arrays import Floats
from ...data import Bins, VolumeData
from ...forecasting.predictor import OneStep, Predictor
from .features import MEMORY, CrossSection
from .forest import BinForecasts, Forest
from .usual import Usual


@dataclass(frozen=True, eq=False)
class BoostedPredictor(Predictor):
    forest: Forest
    market: CrossSection  # may run ahead, as only the bins of `past` are read from it
    symbol: VolumeData  # for its calendar alone
    level: float  # a day's volume, while no recent day says
    past: Bins
    at_hand: BinForecasts | None = None  # of the rest of the day

    def observe(self, bins: Bins) -> Self:
        return replace(self, past=recent(Bins.concatenate([self.past, bins])), at_hand=None)

    def one_step(self, bins: Bins) -> OneStep:
        outlook = _through(self, bins)[1]
        return OneStep(outlook.mean[: len(bins)], outlook.median[: len(bins)])

    def along(self, bins: Bins) -> Iterator[Self]:
        usual, outlook = _through(self, bins)
        days, n_past = usual.days, len(self.past)
        ends = (days.opens + days.lengths)[days.day[n_past:]] - n_past
        for t in range(len(bins)):
            rest = BinForecasts(*(values[t : ends[t]] for values in outlook))
            yield replace(self, past=usual.bins[: n_past + t], at_hand=rest)

    def means(self, future: Bins) -> Floats:
        if self.at_hand is not None and len(future) <= len(self.at_hand.mean):
            return _rest_of_day(self.at_hand)[: len(future)]
        usual = self.usual(self.rest_of_day(future))
        today = _rest_of_day(self.outlook_from(usual))
        later = usual.by_slot_today()[future.position[len(today) :]]
        return np.r_[today, later][: len(future)]

    def outlook(self, future: Bins) -> BinForecasts:
        """For the rest of the day that `future` begins. Only its first row knows all it could."""
        return self.at_hand or self.outlook_from(self.usual(self.rest_of_day(future)))

    def rest_of_day(self, future: Bins) -> Bins:
        today = int((future.day == future.day[0]).sum())
        return self._to_the_close((future if today == len(future) else future[:today]).unobserved())

    def _to_the_close(self, bins: Bins) -> Bins:
        if bins.last[-1]:
            return bins
        day = self.symbol.state.timetable.day_grid(int(bins.day.view(np.int64)[-1]))
        return Bins.concatenate([bins, day[int(day.opens.searchsorted(bins.opens[-1], "right")) :]])

    def usual(self, bins: Bins) -> Usual:
        """Through to the close after `bins`, since a bin's part depends on those still to come."""
        whole = Bins.concatenate([self.past, self._to_the_close(bins)])
        return Usual(whole, self.forest.shape(self.symbol.hours), self.level)

    def outlook_from(self, usual: Usual) -> BinForecasts:
        new = slice(len(self.past), None)
        return self.forest.outlook(usual, self.market, self.symbol, new)


@lru_cache(maxsize=1)  # a backtest asks twice, for its forecasts and for its plans
def _through(predictor: BoostedPredictor, bins: Bins) -> tuple[Usual, BinForecasts]:
    usual = predictor.usual(bins)
    return usual, predictor.outlook_from(usual)


def recent(bins: Bins) -> Bins:
    """All that the features of the next bin depend on."""
    opens = np.flatnonzero(bins.first)
    return bins[int(opens[-MEMORY]) :] if len(opens) > MEMORY else bins


def _rest_of_day(outlook: BinForecasts) -> Floats:
    """Means from the first bin on, in which it has the part that the trees give it."""
    mean, part, later = outlook.mean[0], outlook.part[0], outlook.level[0] * outlook.share[1:]
    if not (mean > 0 and later.any()):  # this bin is idle, or all the others are
        return np.append(mean, later)
    return np.append(mean, mean * (1 - part) / part * later / later.sum())
