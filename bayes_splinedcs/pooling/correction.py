"""Forecasts moved toward those of boosted trees, in the next bin's scale and its part of the day.

The two err in different ways, so a blend beats each. Trees trained on the model's own errors do
not: in its sample the model has seen the days to come, and they learn to undo the wrong things.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ..arrays import Floats
from ..baselines.boosting.predictor import BoostedPredictor
from ..baselines.boosting.usual import FLOOR
from ..data import Bins
from ..execution.weights import FEW_PATHS, normalise, require_density
from ..forecasting.past_states import along
from ..forecasting.predictor import OneStep, Predictor, mean_shares, simulate

_MOST = 4.0  # the largest ratio of the two forecasts that is believed


@dataclass(frozen=True, eq=False)
class Corrected(Predictor):
    """The model's distributions, rescaled. Its filter never sees the correction."""

    model: Any  # a predictor whose `one_step` takes factors
    trees: BoostedPredictor
    weight: float
    default_rule: ClassVar[str] = "share"

    def observe(self, bins: Bins) -> Self:
        return replace(self, model=self.model.observe(bins), trees=self.trees.observe(bins))

    def along(self, bins: Bins) -> Iterator[Predictor]:
        for model, trees in zip(along(self.model, bins), self.trees.along(bins), strict=True):
            yield Corrected(model, trees, self.weight)

    def one_step(self, bins: Bins) -> OneStep:
        ours, theirs = self.model.one_step(bins), self.trees.one_step(bins)
        return self.model.one_step(bins, self._toward(ours.median, theirs.median, theirs.mean))

    def means(self, future: Bins) -> Floats:
        return self.model.means(future) * self._factors(future)

    def profile(self, future: Bins) -> Floats:
        return self.model.profile(future) * self._factors(future)

    def paths(self, future: Bins, n_paths: int, seed: int) -> Floats:
        return self.model.paths(future, n_paths, seed) * self._factors(future)

    def variances(self, future: Bins, n_paths: int, seed: int) -> Floats | None:
        return self.model.variances(future, n_paths, seed)

    def _factors(self, future: Bins) -> Floats:
        """One for the next bin, and one for the rest of its day. Later days are left alone."""
        factors, today = np.ones(len(future)), self.trees.rest_of_day(future)
        if today.idle[0]:
            return factors
        # Paths of its own keep the correction the same for any seed and any number of paths.
        paths = require_density(simulate(self.model, today, FEW_PATHS, 0))
        theirs, past = self.trees.outlook(future), self.trees.past
        factors[0] = self._toward(np.median(paths[:, 0]), theirs.median[0], theirs.mean[0])
        if not today.idle[1:].all():
            traded = np.nansum(past.volume[past.day.searchsorted(today.day[0]) :])
            shares = normalise(mean_shares(paths, traded), today.idle)
            part = theirs.part[0]
            odds = self._toward(shares[0] * (1 - part), part * shares[1:].sum())
            factors[1 : len(today)] = factors[0] / odds
        return factors

    def _toward(self, ours: Any, theirs: Any, usual: Any = 0.0) -> Floats:
        """The factor for `ours`. A median may be zero, so a little of the `usual` is added."""
        floor = FLOOR * usual + np.finfo(float).tiny
        with np.errstate(over="ignore", invalid="ignore"):
            ratio = np.nan_to_num((theirs + floor) / (ours + floor), nan=1.0)
        return np.clip(ratio, 1 / _MOST, _MOST) ** self.weight
