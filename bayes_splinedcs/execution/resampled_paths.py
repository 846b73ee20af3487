"""Paths of volume made from past days, so that a model with no density can use the tracking rule.

A path is the model's means times the errors of one past day, from the same time of day onward. An
error is the ratio of a bin's volume to the usual, less what the hours before had already told of
it, since the model has seen today's earlier hours too.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from ..arrays import Floats
from ..data import Bins, VolumeData
from ..forecasting.predictor import OneStep, Predictor
from .norms import volume_by_day

DAYS = 40  # of history, each of which gives a path
FEWEST_DAYS = 5  # with fewer, nothing can be said of the errors
_MEMORIES_A_DAY = 4  # the recent level remembers about a quarter of a day
_QUIET = 0.01  # added to a ratio before its log is taken, since it may be 0
_TINY = 1e-9  # keeps a divisor above 0


@dataclass(frozen=True, eq=False)
class PastErrors:
    """How the volume of recent days differed from the usual day's."""

    past: Bins  # the days before today
    n_slots: int

    @classmethod
    def before(cls, day: Bins, data: VolumeData) -> Self:
        n_earlier = int(data.bins.day.searchsorted(day.day[0]))
        return cls(past=data.bins[:n_earlier], n_slots=data.bins_per_day)

    @cached_property
    def ratios(self) -> Floats:
        """Volume over its slot's mean, with a row for each day that traded. A missing bin has 1."""
        volume = volume_by_day(self.past[-DAYS * self.n_slots :], self.n_slots)
        volume = volume[np.nansum(volume, axis=1) > 0]
        n_observed = (~np.isnan(volume)).sum(axis=0)
        usual = np.nansum(volume, axis=0) / np.maximum(n_observed, 1)
        return np.nan_to_num(volume / np.where(usual > 0, usual, np.nan), nan=1.0)

    @cached_property
    def _recent_levels(self) -> Floats:
        """The log of an exponentially weighted mean of the ratios before each bin."""
        decay = np.exp(-_MEMORIES_A_DAY / self.n_slots)
        previous = np.append(1.0, self.ratios.ravel()[:-1])
        # means[t] = decay * means[t - 1] + (1 - decay) * previous[t], starting from 1
        means, _ = scipy.signal.lfilter([1 - decay], [1, -decay], previous, zi=[decay])
        return np.log(means + _QUIET).reshape(self.ratios.shape)

    def ahead(self, future: Bins) -> Floats:
        """The errors for `future`, with a row for each past day and a mean of 1 in each bin.

        If there are too few days, there is one row, of ones.
        """
        n_days = len(self.ratios)
        if n_days < FEWEST_DAYS:
            return np.ones((1, len(future)))
        # A path of several days goes on through the next past days, and from the last to the first.
        days_ahead = np.cumsum(future.first) - future.first[0]
        days = (np.arange(n_days)[:, None] + days_ahead) % n_days
        ratios = self.ratios[days, future.position]
        foreseen = self._foreseen(future.position[0])
        errors = ratios * np.exp(-foreseen)[:, None] + _TINY
        return errors / errors.mean(axis=0)

    def _foreseen(self, slot: int) -> Floats:
        """For each past day, what its level before `slot` told of the log level of the rest of it.

        This is a regression across the days, with its slope held between 0 and 1.
        """
        before = self._recent_levels[:, slot] - self._recent_levels[:, slot].mean()
        after = np.log(self.ratios[:, slot:].mean(axis=1) + _QUIET)
        slope = before @ after / (before @ before + _TINY)
        return np.clip(slope, 0, 1) * before


@dataclass(frozen=True, eq=False)
class Resampled(Predictor):
    """A model with no density, given paths by the errors of past days."""

    model: Predictor
    errors: PastErrors

    def observe(self, bins: Bins) -> Self:
        return replace(self, model=self.model.observe(bins))

    def one_step(self, bins: Bins) -> OneStep:
        return self.model.one_step(bins)

    def means(self, future: Bins) -> Floats:
        return self.model.means(future)

    def paths(self, future: Bins, n_paths: int, seed: int) -> Floats:
        """One path for each past day, however many are asked for."""
        return self.model.profile(future) * self.errors.ahead(future)


def has_density(predictor: Predictor, future: Bins) -> bool:
    """Whether the model can simulate paths of its own."""
    return predictor.paths(future[:1].unobserved(), n_paths=1, seed=0) is not None
