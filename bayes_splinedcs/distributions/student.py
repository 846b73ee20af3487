"""The laws of a return's error. Each has a mean of zero."""

from dataclasses import dataclass
from math import log, pi
from typing import Any, ClassVar

import numpy as np
from scipy import special

from ..arrays import Floats, Named, Tensor
from .shapes import Shapes


@dataclass(frozen=True)
class StudentT:
    """The NumPy methods take the coefficients that `shapes` names."""

    name: ClassVar[str] = "t"
    shapes: ClassVar[tuple[str, ...]] = ("return_freedom",)
    is_symmetric: ClassVar[bool] = True

    def coefficients(self, v: Named, xp: Any) -> Named:
        freedom = v["return_freedom"]
        ratio = xp.gammaln((freedom + 1) / 2) - xp.gammaln(freedom / 2)
        log_norm = ratio - (xp.log(freedom) + log(pi)) / 2
        return {"return_freedom": freedom, "return_log_norm": log_norm}

    def measure(self, now: Any, error: Tensor, blur: Tensor) -> tuple[Tensor, Tensor]:
        """The log density, and the score of the log scale. `blur` is added to the squared error."""
        square = error**2 + blur
        return self._from_squares(now, square, square)

    def variance(self, c: Shapes) -> Floats:
        return c.return_freedom / (c.return_freedom - 2)

    def cdf(self, error: Floats, c: Shapes) -> Floats:
        return special.stdtr(c.return_freedom, error)

    def draw(self, rng: np.random.Generator, size: Any, c: Shapes) -> Floats:
        return rng.standard_t(c.return_freedom, size)

    def _from_squares(self, now: Any, square: Tensor, fall: Tensor) -> tuple[Tensor, Tensor]:
        """`fall` is the rate at which half of the `square` falls as the log scale rises."""
        freedom = now.return_freedom
        log_density = now.return_log_norm - (freedom + 1) / 2 * now.xp.log1p(square / freedom)
        return log_density, (freedom + 1) * fall / (freedom + square) - 1


class SkewedT(StudentT):
    """That of Fernandez and Steel (1998), less its mean, as in Harvey and Sucarrat (2014).

    Student's t is multiplied by exp(skew) above its mode, and divided by that below.
    """

    name = "skewed-t"
    shapes = ("return_freedom", "return_stretch", "return_shift")
    is_symmetric = False

    def coefficients(self, v: Named, xp: Any) -> Named:
        plain = super().coefficients(v, xp)
        freedom, stretch = v["return_freedom"], xp.exp(v["return_skew"])
        mean_size = 2 * freedom / (freedom - 1) * xp.exp(plain["return_log_norm"])  # of a plain t
        return {
            **plain,
            "return_log_norm": plain["return_log_norm"] - xp.log((stretch + 1 / stretch) / 2),
            "return_stretch": stretch,
            "return_shift": mean_size * (stretch - 1 / stretch),
        }

    def measure(self, now: Any, error: Tensor, blur: Tensor) -> tuple[Tensor, Tensor]:
        from_mode = error + now.return_shift
        weight = now.xp.where(from_mode < 0, now.return_stretch**2, 1 / now.return_stretch**2)
        square = weight * from_mode**2 + blur
        return self._from_squares(now, square, weight * from_mode * error + blur)

    def variance(self, c: Shapes) -> Floats:
        widening = c.return_stretch**2 - 1 + c.return_stretch**-2
        return super().variance(c) * widening - c.return_shift**2

    def cdf(self, error: Floats, c: Shapes) -> Floats:
        from_mode, stretch = error + c.return_shift, c.return_stretch
        low_share = 1 / (1 + stretch**2)
        below = 2 * low_share * super().cdf(from_mode * stretch, c)
        above = 2 * (1 - low_share) * super().cdf(-from_mode / stretch, c)
        return np.where(from_mode < 0, below, 1 - above)

    def draw(self, rng: np.random.Generator, size: Any, c: Shapes) -> Floats:
        distance, stretch = np.abs(super().draw(rng, size, c)), c.return_stretch
        is_low = rng.random(size) < 1 / (1 + stretch**2)
        return np.where(is_low, -distance / stretch, distance * stretch) - c.return_shift


RETURN_LAWS = {law.name: law for law in (StudentT(), SkewedT())}
