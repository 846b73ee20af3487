"""The Poisson law, whose variance is its mean."""

from typing import Any

import numpy as np

from ..arrays import Floats, Tensor
from ..compiler.values import Value
from .base import Typical
from .counts import CountLaw
from .shapes import Shapes

_LARGE_MEAN = 10.0
_MOST_FROM_A_SMALL_MEAN = 36  # more has a probability below 1e-10


class Poisson(CountLaw):
    name = "poisson"

    def typical_shapes(self, variance: float) -> dict[str, Typical]:
        return {}

    def score_unit(self, busy_mean: float, noise: float | None) -> float:
        return 1 / busy_mean

    def log_mass(self, count: Tensor, mean: Tensor, shapes: Shapes, xp: Any) -> Tensor:
        return count * xp.log(mean) - mean - xp.gammaln(count + 1)

    def drawn_count(self, now: Any, mean: Tensor) -> Tensor:
        return poisson_quantile(now.level, now.deviate, mean, now.xp)

    def count_cdf(self, count: Tensor, mean: Tensor, c: Shapes, xp: Any) -> Tensor:
        return xp.gammaincc(count + 1, mean)

    def count_quantile(self, probability: Any, mean: Floats, c: Shapes) -> Floats:
        from scipy import stats

        return np.maximum(stats.poisson.ppf(probability, mean), 0)

    def draw_counts(self, rng: np.random.Generator, mean: Floats, c: Shapes) -> Floats:
        return rng.poisson(mean).astype(float)


def poisson_quantile(level: Tensor, deviate: Tensor, mean: Tensor, xp: Any) -> Tensor:
    """In plain arithmetic, with no loop. `deviate` is the normal quantile at the `level`.

    A small mean's cdf is summed. A large one takes the expansion of Giles (2016, ACM Transactions
    on Mathematical Software 42), which is out by less than 0.0001 in probability.
    """
    root, square = xp.sqrt(mean), deviate**2
    expansion = (
        mean
        + root * deviate
        + (1 / 3 + square / 6)
        - deviate * (1 / 36 + square / 72) / root
        + (-8 / 405 + 7 * square / 810 + square**2 / 270) / mean
    )
    expanded = xp.where(expansion < 0, 0.0, xp.floor(expansion))
    return xp.where(mean < _LARGE_MEAN, _summed(level, mean, xp), expanded)


def _summed(level: Tensor, mean: Tensor, xp: Any) -> Tensor:
    """How many counts have a cdf below the level."""
    if not isinstance(mean, Value):  # PyTensor would be slow to compile the terms one by one
        counts = np.arange(_MOST_FROM_A_SMALL_MEAN)
        return (xp.gammaincc(counts + 1.0, mean[..., None]) < level[..., None]).sum(axis=-1)
    mass = cdf = xp.exp(-mean)
    found = 0.0
    for count in range(1, _MOST_FROM_A_SMALL_MEAN + 1):
        found = xp.where(cdf < level, float(count), found)
        mass = mass * (mean * (1 / count))
        cdf = cdf + mass
    return found
