"""Volume that is zero, or else a scale times an error that has a density."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from ..arrays import Floats, Ints
from .predictive import Predictive, spread
from .standardised import Standardised

_CRPS_MEMBERS = 400
_CRPS_REACH = 9.0  # the members' levels are even in logits, up to this size


@dataclass(frozen=True, eq=False)
class Scaled(Predictive):
    """A positive volume is scale exp(z / nu)."""

    z: Standardised
    nu: Any
    scale: Any = 1.0
    p_zero: Any = 0.0

    def times(self, factors: Floats) -> Self:
        return replace(self, scale=self.scale * factors)

    def take(self, rows: Ints) -> "Scaled":
        """Some of the draws."""
        return Scaled(self.z.take(rows), self.nu[rows], self.scale[rows], self.p_zero[rows])

    def logpdf(self, volume: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            of_z = self.z.logpdf(self._z_at(volume))
            positive = np.log1p(-self.p_zero) + np.log(self.nu) + of_z - np.log(volume)
            at_zero = np.log(self.p_zero)
        return np.where(volume < 0, -np.inf, np.where(volume == 0, at_zero, positive))

    def cdf(self, volume: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            positive = self.z.cdf(self._z_at(np.maximum(volume, 0)))
        return np.where(volume < 0, 0.0, self.p_zero + (1 - self.p_zero) * positive)

    def cdfs(self, volume: Floats) -> tuple[Floats, Floats]:
        cdf = self.cdf(volume)
        return np.where(volume == 0, 0.0, cdf), cdf

    def quantile(self, probability: Any) -> Floats:
        above_zero = np.maximum(probability - self.p_zero, 0) / (1 - self.p_zero)
        return self.scale * np.exp(self.z.quantile(above_zero) / self.nu)

    def error_moment(self, order: Any) -> Floats:
        """Of volume over its scale. It is infinite where there is none."""
        return (1 - self.p_zero) * np.exp(self.z.log_mgf(order / np.asarray(self.nu)))

    def mean(self) -> Floats:
        return self.scale * self.error_moment(1)

    def draw(self, rng: np.random.Generator) -> Floats:
        size = self.scale.shape
        error = np.exp(self.z.draw(rng, size) / self.nu)
        return self.scale * np.where(rng.random(size) < self.p_zero, 0.0, error)

    def mixture_median(self) -> Floats:
        """Draws differ so little that the mean of their medians is the median of their mixture."""
        return self.quantile(0.5).mean(axis=0)

    def mixture_crps(self, volume: Floats) -> Floats:
        return _crps_of_members(volume, *self._members())

    def _members(self) -> tuple[Floats, Floats]:
        """Positive volumes that stand for the mixture of draws, and their probabilities."""
        edges = special.expit(np.linspace(-_CRPS_REACH, _CRPS_REACH, _CRPS_MEMBERS + 1))
        edges[[0, -1]] = 0.0, 1.0
        levels = (edges[1:] + edges[:-1])[:, None] / 2
        widths = np.diff(edges)[:, None]
        rows = np.random.default_rng(0).permutation(spread(_CRPS_MEMBERS, len(self.scale)))
        z = self.z.take(rows).quantile(levels)
        # The draws that happen to get the wide central nodes must not shift the whole mixture.
        middle = np.log(self.scale) + self.z.quantile(0.5) / self.nu
        shift = middle.mean(axis=0) - (widths * middle[rows]).sum(axis=0)
        members = self.scale[rows] * np.exp(z / self.nu[rows] + shift)
        return members, widths * (1 - self.p_zero[rows])

    def _z_at(self, volume: Floats) -> Floats:
        return self.nu * np.log(volume / self.scale)


def _crps_of_members(volume: Floats, members: Floats, weights: Floats) -> Floats:
    """Twice the integral of the pinball loss over quantiles. The weight that is left is at zero.

    The members are the nodes of that integral, not a random sample. The "fair" estimator would
    correct them for a variance that they do not have, and come out too low.
    """
    order = members.argsort(axis=0)
    members, weights = (np.take_along_axis(each, order, 0) for each in (members, weights))
    p_zero = 1 - weights.sum(axis=0)
    below = p_zero + weights.cumsum(axis=0) - weights / 2
    pinball = (members - volume) * ((volume < members) - below)
    return p_zero**2 * volume + 2 * (weights * pinball).sum(axis=0)
