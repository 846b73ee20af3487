"""Paths for a model with no density, so that it can have the tracking rule too.

A path is the model's means times the errors of one past day, from the same time of day onward. The
errors are those of the usual day, less what the hours before had already told of them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.signal import lfilter

from ..arrays import Floats
from ..data import Bins, VolumeData
from ..forecasting.predictor import OneStep, Predictor

DAYS, FEWEST_DAYS = 40, 5


@dataclass(frozen=True, eq=False)
class PastErrors:
    past: Bins  # the days before today
    n_slots: int

    @classmethod
    def before(cls, day: Bins, data: VolumeData) -> Self:
        return cls(data.bins[: int(data.bins.day.searchsorted(day.day[0]))], data.bins_per_day)

    @cached_property
    def ratios(self) -> Floats:
        """Of volume to its mean, by day and slot. A missing bin has 1."""
        past = self.past[-DAYS * self.n_slots :]
        days, day = np.unique(past.day, return_inverse=True)
        volume = np.full((len(days), self.n_slots), np.nan)
        volume[day, past.position] = past.volume
        volume = volume[np.nansum(volume, axis=1) > 0]
        usual = np.nansum(volume, axis=0) / np.maximum((~np.isnan(volume)).sum(axis=0), 1)
        return np.nan_to_num(volume / np.where(usual > 0, usual, np.nan), nan=1.0)

    @cached_property
    def _recent(self) -> Floats:
        """As each bin began, the log of a mean ratio that forgets within hours."""
        kept, series = np.exp(-4 / self.n_slots), np.append(1.0, self.ratios.ravel()[:-1])
        recent = lfilter([1 - kept], [1, -kept], series, zi=[kept])[0]
        return np.log(recent + 0.01).reshape(self.ratios.shape)

    def ahead(self, future: Bins) -> Floats:
        """Of shape (days, bins), with a mean of 1 in each bin. Too few days give no spread."""
        if (n_days := len(self.ratios)) < FEWEST_DAYS:
            return np.ones((1, len(future)))
        now, later = future.position[0], np.cumsum(future.first) - future.first[0]
        told = self._recent[:, now] - self._recent[:, now].mean()
        slope = told @ np.log(self.ratios[:, now:].mean(axis=1) + 0.01) / (told @ told + 1e-9)
        errors = self.ratios[(np.arange(n_days)[:, None] + later) % n_days, future.position]
        errors = errors * np.exp(-np.clip(slope, 0, 1) * told)[:, None] + 1e-9
        return errors / errors.mean(axis=0)


@dataclass(frozen=True, eq=False)
class Resampled(Predictor):
    model: Predictor
    errors: PastErrors

    def observe(self, bins: Bins) -> Self:
        return replace(self, model=self.model.observe(bins))

    def one_step(self, bins: Bins) -> OneStep:
        return self.model.one_step(bins)

    def means(self, future: Bins) -> Floats:
        return self.model.means(future)

    def paths(self, future: Bins, n_paths: int, seed: int) -> Floats:
        """One for each past day, however many are asked for."""
        return self.model.profile(future) * self.errors.ahead(future)


def has_density(predictor: Predictor, future: Bins) -> bool:
    return predictor.paths(future[:1].unobserved(), 1, 0) is not None
