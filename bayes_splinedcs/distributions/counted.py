"""Counts that are an extra zero, or else drawn from a law of counts."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..arrays import NUMPY, Floats
from .predictive import Predictive, spread
from .shapes import Shapes
from .whole_crps import DRAWS, NEGLIGIBLE, whole_crps


@dataclass(frozen=True, eq=False)
class Counted(Predictive):
    """The scale is the mean without the extra zeros. A volume counts as the nearest whole one."""

    law: Any  # a `CountLaw`
    c: Shapes
    scale: Floats
    p_zero: Floats

    def times(self, factors: Floats) -> Self:
        return replace(self, scale=self.scale * factors)

    def logpdf(self, volume: Floats) -> Floats:
        count = _nearest(volume)
        with np.errstate(divide="ignore", invalid="ignore"):
            own = np.log1p(-self.p_zero) + self.law.count_logpmf(count, self.scale, self.c)
            return np.where(count == 0, np.logaddexp(np.log(self.p_zero), own), own)

    def cdf(self, volume: Floats) -> Floats:
        count = _nearest(volume)
        own = self.law.count_cdf(np.fmax(count, 0), self.scale, self.c, NUMPY)
        cdf = np.where(count < 0, 0.0, self.p_zero + (1 - self.p_zero) * own)
        return np.where(np.isnan(count), np.nan, cdf)

    def cdfs(self, volume: Floats) -> tuple[Floats, Floats]:
        return self.cdf(volume - 1), self.cdf(volume)

    def chance_of_none(self) -> Floats:
        return self.cdf(np.zeros(1))

    def mean(self) -> Floats:
        return (1 - self.p_zero) * self.scale

    def draw(self, rng: np.random.Generator) -> Floats:
        counts = self.law.draw_counts(rng, self.scale, self.c)
        return np.where(rng.random(counts.shape) < self.p_zero, 0.0, counts)

    def mixture_median(self) -> Floats:
        few = self._thinned()
        level = np.maximum(0.5 - few.p_zero, 0) / (1 - few.p_zero)
        medians = few.law.count_quantile(level, few.scale, few.c)
        return np.quantile(medians, 0.5, axis=0, method="lower")

    def mixture_crps(self, volume: Floats) -> Floats:
        few = self._thinned()
        return whole_crps(
            cdf=lambda counts: few.cdf(counts[:, None]).mean(axis=1),
            seen=volume,
            lowest=few.law.count_quantile(NEGLIGIBLE, few.scale, few.c).min(axis=0),
            highest=few.law.count_quantile(1 - NEGLIGIBLE, few.scale, few.c).max(axis=0),
        )

    def _thinned(self) -> Self:
        rows = spread(min(DRAWS, len(self.scale)), len(self.scale))
        return replace(self, c=self.c.take(rows), scale=self.scale[rows], p_zero=self.p_zero[rows])


def _nearest(volume: Floats) -> Floats:
    return np.floor(volume + 0.5)
