"""Laws of counts. The scale is the mean, and the score follows from the log probability."""

from abc import abstractmethod
from functools import cached_property
from math import inf, nan
from typing import Any

import numpy as np

from ..arrays import NUMPY, Floats, Named, Tensor
from ..compiler.formula import FUNCTIONS, Formula, evaluate, slope
from .base import Measured, Situation
from .counted import Counted
from .derived import DerivedLaw, Formulas
from .predictive import Predictive
from .randomness import Random, normal_cdf
from .shapes import Shapes


class CountLaw(DerivedLaw):
    is_counts = True
    further_innovations = ("level", "deviate")  # a uniform variable, and its normal quantile

    @abstractmethod
    def log_mass(self, count: Tensor, mean: Tensor, shapes: Shapes, xp: Any) -> Tensor:
        """The log probability of a count, in plain arithmetic."""

    @abstractmethod
    def drawn_count(self, now: Any, mean: Tensor) -> Tensor:
        """From the bin's innovations, in plain arithmetic."""

    @abstractmethod
    def count_cdf(self, count: Tensor, mean: Tensor, c: Shapes, xp: Any) -> Tensor:
        """For counts of zero or more."""

    @abstractmethod
    def count_quantile(self, probability: Any, mean: Floats, c: Shapes) -> Floats: ...

    def draw_counts(self, rng: np.random.Generator, mean: Floats, c: Shapes) -> Floats:
        return self.count_quantile(rng.random(mean.shape), mean, c)

    def grain(self, lot: float | None) -> float | None:
        return 1.0

    @abstractmethod
    def score_unit(self, busy_mean: float, noise: float | None) -> float:
        """About the inverse of the score's variance. The priors of gains are stated in this.

        Busy bins decide how large a gain can be. `noise` is the variance of the sample's log
        counts, or None for a grid that has none yet.
        """

    def coefficients(self, v: Named, one: Tensor, xp: Any) -> Named:
        shapes = self.as_coefficients(v)
        return {"nu": one, "mode": 0 * one} | shapes | self.constants_at(shapes, xp)

    def z_of(self, now: Any, situation: Situation, log_volume: Tensor) -> Tensor:
        return 0.0

    def drawn(self, now: Any, situation: Situation) -> Tensor:
        count = self.drawn_count(now, now.xp.exp(situation.log_scale))
        return now.xp.where(now.z > -inf, now.xp.log(count), nan)

    def measure(self, now: Any, situation: Situation, log_volume: Tensor, z: Tensor) -> Measured:
        xp = now.xp
        count = xp.where(log_volume > -inf, xp.floor(xp.exp(log_volume) + 0.5), 0.0)
        known = {**now, "count": count, "log_scale": situation.log_scale}
        log_mass, score = evaluate(self.formulas.in_step, known, xp)
        return Measured(log_density=log_mass, u=score)

    def draw_z(self, random: Random, shapes: Shapes) -> Tensor:
        """Unless a law says otherwise, z plays no part."""
        return 0 * random.uniform()

    def z_quantile(self, probability: Floats, shapes: Shapes) -> Floats:
        return 0 * probability

    def further_from(self, deviate: Tensor, xp: Any) -> list[Tensor]:
        return [normal_cdf(deviate, xp), deviate]

    def predictive(self, c: Shapes, situation: Situation, p_zero: Floats) -> Predictive:
        shapes = Shapes({name: c[name] for name in self.z_shapes})
        return Counted(law=self, c=shapes, scale=np.exp(situation.log_scale), p_zero=p_zero)

    def volume_cdf(self, volume: Tensor, c: Shapes, situation: Situation, xp: Any) -> Tensor:
        return self.count_cdf(xp.floor(volume), xp.exp(situation.log_scale), c, xp)

    def count_logpmf(self, count: Tensor, mean: Tensor, c: Named, xp: Any = NUMPY) -> Tensor:
        known = {**c, "count": count, "log_scale": xp.log(mean)}
        return evaluate(self.formulas.whole[:1], known, xp)[0]

    @cached_property
    def formulas(self) -> Formulas:
        count, mean = Formula.variable("count"), FUNCTIONS.exp(Formula.variable("log_scale"))
        log_mass = self.log_mass(count, mean, self.shape_variables(), FUNCTIONS)
        return Formulas.of(log_mass, slope(log_mass, "log_scale"), changing={"count", "log_scale"})
