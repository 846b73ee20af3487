"""Laws with a density. Volume is its scale times exp(z / nu)."""

from abc import abstractmethod
from math import inf
from typing import Any

import numpy as np

from ..arrays import Floats, Tensor
from .base import ErrorLaw, Measured, Situation
from .predictive import Predictive
from .scaled import Scaled
from .shapes import Shapes

# The score of the widening levels off here, a little past that of three standard deviations, so
# that one bad print cannot blow up the intervals.
WIDTH_SCORE_CAP = 10.0


class ContinuousLaw(ErrorLaw):
    """Its coefficients include `log_norm`: log(nu), plus any constant of z's log density."""

    @abstractmethod
    def kernel_and_score(self, z: Tensor, c: Any, xp: Any) -> tuple[Tensor, Tensor]:
        """The log density of z less that constant, and minus its slope."""

    @abstractmethod
    def z_logpdf(self, z: Tensor, shapes: Shapes, xp: Any) -> Tensor: ...

    @abstractmethod
    def z_cdf(self, z: Tensor, shapes: Shapes, xp: Any) -> Tensor: ...

    def z_of(self, now: Any, situation: Situation, log_volume: Tensor) -> Tensor:
        log_error = now.xp.where(log_volume > -inf, log_volume - situation.log_scale, 0.0)
        return standardise(log_error, now, situation.widening, now.xp)

    def drawn(self, now: Any, situation: Situation) -> Tensor:
        z = now.z
        if situation.widening is not None:
            z = now.mode + (z - now.mode) / now.xp.exp(-situation.widening)
        return situation.log_scale + z / now.nu

    def measure(self, now: Any, situation: Situation, log_volume: Tensor, z: Tensor) -> Measured:
        xp, widening = now.xp, situation.widening
        kernel, unit_score = self.kernel_and_score(z, now, xp)
        log_density = now.log_norm + kernel
        if widening is None:
            return Measured(log_density=log_density - log_volume, u=now.nu * unit_score)
        return Measured(
            width=width_score((z - now.mode) * unit_score, xp),
            log_density=log_density - widening - log_volume,
            # Scaled by its inverse information, a score passes on the same part of any surprise.
            u=now.nu / xp.exp(-widening) * unit_score,
        )

    def predictive(self, c: Shapes, situation: Situation, p_zero: Floats) -> Predictive:
        return self.scaled(c, situation, p_zero)

    def scaled(self, c: Shapes, situation: Situation, p_zero: Floats) -> Scaled:
        log_scale = situation.log_scale
        nu = np.broadcast_to(c.nu, log_scale.shape)
        if situation.widening is not None:
            nu = nu * np.exp(-situation.widening)
            log_scale = log_scale + c.mode * (1 / c.nu - 1 / nu)
        z = self.standardised(Shapes({name: c[name] for name in self.z_shapes}))
        return Scaled(z=z, nu=nu, scale=np.exp(log_scale), p_zero=p_zero)

    def volume_cdf(self, volume: Tensor, c: Shapes, situation: Situation, xp: Any) -> Tensor:
        log_error = xp.log(xp.where(volume > 0, volume, 1.0)) - situation.log_scale
        z = standardise(log_error, c, situation.widening, xp)
        return xp.where(volume > 0, self.z_cdf(z, c, xp), 0.0)


def standardise(log_error: Tensor, c: Any, widening: Tensor | None, xp: Any) -> Tensor:
    if widening is None:
        return c.nu * log_error
    return c.mode + (c.nu * log_error - c.mode) * xp.exp(-widening)


def width_score(surprise: Tensor, xp: Any) -> Tensor:
    """From a measure of surprise whose mean is 1."""
    return levelled_off(surprise, WIDTH_SCORE_CAP, xp) - 1


def levelled_off(score: Tensor, limit: Tensor, xp: Any) -> Tensor:
    """Close to the score where that is well within the limit, and never beyond it."""
    root = xp.sqrt(1 + (score / limit) ** 4)
    return (score / root) * xp.sqrt(root)  # the division need not wait for both roots
