"""The desks' benchmark: each bin's mean volume over the last few weeks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..data import Bins, VolumeData
from ..forecasting.predictor import OneStep, Predictor
from .peer import Estimates, ParametricPeer, count_or_all
from .periodic import bin_means, bin_names, bin_totals


class RollingMean(ParametricPeer):
    """The mean of each bin's last `window` observations, or of "all" of them."""

    estimator: ClassVar[str] = "averaging each bin"
    in_shares: ClassVar[tuple[str, ...]] = ("mean",)

    kind: Literal["rolling-mean"] = "rolling-mean"
    name: str = "rolling-mean"
    window: Annotated[int | Literal["all"], count_or_all(1, 10_000)] = 40

    def _estimate(self, data: VolumeData) -> Estimates:
        observed = pd.Series(data.bins.volume, data.bins.position).dropna()
        if self.window != "all":
            observed = observed.groupby(level=0).tail(self.window)
        sd = observed.groupby(level=0).sem().reindex(range(data.bins_per_day))
        means = self._start(data, pd.Series()).observe(data.bins).averages()
        names = bin_names("mean", data)
        return Estimates(pd.Series(means, names), sd.set_axis(names))

    def _start(self, sample: VolumeData, estimate: pd.Series) -> "RollingMeanPredictor":
        n_bins = sample.bins_per_day
        return RollingMeanPredictor(
            slots=np.zeros((1 if self.window == "all" else self.window, n_bins)),
            counts=np.zeros(n_bins, dtype=np.int64),
            forgets=self.window != "all",
            fallback=bin_means(sample.bins.volume, sample.bins.position, n_bins),
        )


@dataclass(frozen=True, eq=False)
class RollingMeanPredictor(Predictor):
    slots: Floats  # a ring of each bin's latest volumes, or one row of totals if none is forgotten
    counts: Ints  # how often each bin has been observed
    forgets: bool
    fallback: Floats  # for a bin that has never been observed

    def averages(self) -> Floats:
        """The forecast for each bin of the day."""
        held = np.minimum(self.counts, len(self.slots)) if self.forgets else self.counts
        return np.divide(self.slots.sum(axis=0), held, out=self.fallback.copy(), where=held > 0)

    def observe(self, bins: Bins) -> Self:
        if not self.forgets:
            totals, counts = bin_totals(bins.volume, bins.position, len(self.counts))
            return replace(self, slots=self.slots + totals, counts=self.counts + counts)
        slots, counts = self.slots.copy(), self.counts.copy()
        for day in bins.by_day():
            # A day longer than the usual one has several bins for a slot.
            totals, n = bin_totals(day.volume, day.position, len(counts))
            position = np.flatnonzero(n)
            slots[counts[position] % len(slots), position] = totals[position] / n[position]
            counts[position] += 1
        return replace(self, slots=slots, counts=counts)

    def along(self, bins: Bins) -> Iterator[Predictor]:
        predictor = self
        for day in bins.by_day():
            if len(np.unique(day.position)) < len(day):
                yield from Predictor.along(predictor, day)
            else:  # a bin moves only its own slot, which is then over for the day
                yield from [predictor] * len(day)
            predictor = predictor.observe(day)

    def one_step(self, bins: Bins) -> OneStep:
        predictor, days = self, [np.empty(0)]
        for day in bins.by_day():
            days.append(predictor.means(day))
            predictor = predictor.observe(day)
        mean = np.concatenate(days)
        return OneStep(mean, mean)

    def means(self, future: Bins) -> Floats:
        return self.averages()[future.position]

    def profile(self, future: Bins) -> Floats:
        return np.maximum(self.means(future), np.finfo(float).tiny)
