"""The negative binomial: a Poisson count whose mean m is multiplied by a gamma variable, exp(z).

Its variance is m + overdispersion m^2.
"""

from typing import Any

import numpy as np

from ..arrays import Floats, Tensor
from .base import Typical
from .counts import CountLaw
from .generalised_gamma import GeneralisedGamma
from .poisson import poisson_quantile
from .randomness import Random
from .shapes import Shapes

# With as little overdispersion as this, rounding error in the log probability can pose as a gain.
# A wall that is nothing at any real estimate keeps the optimiser away.
_TINY = 1e-7
_USUAL_NOISE = 0.25


class NegativeBinomial(CountLaw):
    name = "negative-binomial"
    shapes = ("overdispersion",)

    def typical_shapes(self, variance: float) -> dict[str, Typical]:
        return {"overdispersion": Typical(median=min(variance / 2, 1.0), sigma=1.5)}

    def score_unit(self, busy_mean: float, noise: float | None) -> float:
        return max(noise or _USUAL_NOISE, 1 / busy_mean)

    def log_mass(self, count: Tensor, mean: Tensor, shapes: Shapes, xp: Any) -> Tensor:
        size = 1 / shapes.overdispersion
        log_odds = xp.log(mean) + xp.log(shapes.overdispersion)
        ways = xp.gammaln(count + size) - xp.gammaln(size) - xp.gammaln(count + 1)
        wall = (size * _TINY) ** 2
        return ways + count * log_odds - (count + size) * xp.softplus(log_odds) - wall

    def draw_z(self, random: Random, shapes: Shapes) -> Tensor:
        overdispersion = shapes.shape_overdispersion
        return random.log_gamma(1 / overdispersion) + random.xp.log(overdispersion)

    def z_quantile(self, probability: Floats, shapes: Shapes) -> Floats:
        size = 1 / shapes.shape_overdispersion
        return GeneralisedGamma().z_quantile(probability, Shapes(xi=size)) - np.log(size)

    def drawn_count(self, now: Any, mean: Tensor) -> Tensor:
        return poisson_quantile(now.level, now.deviate, mean * now.xp.exp(now.z), now.xp)

    def count_cdf(self, count: Tensor, mean: Tensor, c: Shapes, xp: Any) -> Tensor:
        size, chance = _size_and_chance(mean, c)
        return xp.betainc(size, count + 1, chance)

    def count_quantile(self, probability: Any, mean: Floats, c: Shapes) -> Floats:
        from scipy import stats

        return np.maximum(stats.nbinom.ppf(probability, *_size_and_chance(mean, c)), 0)

    def draw_counts(self, rng: np.random.Generator, mean: Floats, c: Shapes) -> Floats:
        return np.asarray(rng.negative_binomial(*_size_and_chance(mean, c)), float)


def _size_and_chance(mean: Tensor, c: Shapes) -> tuple[Tensor, Tensor]:
    return 1 / c.shape_overdispersion, 1 / (1 + c.shape_overdispersion * mean)
