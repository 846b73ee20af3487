"""The generalised gamma, and its special cases. z is the log of a gamma variable."""

from math import inf, sqrt
from typing import Any, ClassVar, Self, cast

import numpy as np
from scipy import special

from ..arrays import Floats, Named, Tensor
from .base import Typical
from .classical import FAR, KNOWN_SIGMA, RIDGE_SIGMA, ClassicalLaw
from .randomness import Random
from .shapes import Shapes


class GeneralisedGamma(ClassicalLaw):
    name = "generalised-gamma"
    shapes: ClassVar[tuple[str, ...]] = ("nu", "xi")
    pinned: ClassVar[Named] = {"zeta": 0.0}
    has_ridge = True

    @property
    def parent(self) -> Self:
        return cast(Self, GeneralisedGamma())

    def typical_shapes(self, variance: float) -> dict[str, Typical]:
        return {"nu": Typical(0.8 / sqrt(variance), KNOWN_SIGMA), "xi": Typical(2.0, RIDGE_SIGMA)}

    def log_constant(self, shapes: Any, xp: Any) -> Tensor:
        return -xp.gammaln(shapes.xi)

    def kernel_and_score(self, z: Tensor, c: Any, xp: Any) -> tuple[Tensor, Tensor]:
        return c.xi * z - xp.exp(z), xp.exp(z) - c.xi

    def z_mode(self, shapes: Any, xp: Any) -> Tensor:
        return xp.log(shapes.xi)

    def z_cdf(self, z: Tensor, shapes: Shapes, xp: Any) -> Tensor:
        xi = shapes.xi
        below = xp.exp(self.log_constant(shapes, xp) + xi * xp.minimum(z, -FAR)) / xi
        return xp.where(z < -FAR, below, xp.gammainc(xi, xp.exp(z)))

    def z_quantile(self, probability: Floats, shapes: Shapes) -> Floats:
        xi = shapes.xi
        with np.errstate(divide="ignore"):
            low = (np.log(probability * xi) + special.gammaln(xi)) / xi
            return np.where(low < -FAR, low, np.log(special.gammaincinv(xi, probability)))

    def draw_z(self, random: Random, shapes: Shapes) -> Tensor:
        return random.log_gamma(shapes.xi)

    def z_log_mgf(self, argument: Floats, shapes: Shapes) -> Floats:
        return special.gammaln(shapes.xi + argument) - special.gammaln(shapes.xi)

    def rough_mean_of_z(self, shapes: Named, xp: Any) -> Tensor:
        return xp.log(shapes["xi"]) - 0.55 / shapes["xi"]

    def rough_variance_of_z(self, shapes: Named) -> Tensor:
        return 1 / shapes["xi"] + 0.6 / shapes["xi"] ** 2

    def unit_information(self, shapes: Shapes) -> Floats:
        return shapes.xi

    def raised_mgf(self, now: Any, argument: Tensor) -> Tensor:
        xp = now.xp
        return xp.where(argument < 1, xp.exp(-now.xi * xp.log(1 - argument)), inf)

    def raised_mgf_in_numpy(self, argument: Floats, shapes: Shapes) -> Floats:
        with np.errstate(divide="ignore"):
            return np.maximum(1 - argument, 0.0) ** -shapes.xi


class Gamma(GeneralisedGamma):
    name = "gamma"
    shapes = ("xi",)
    pinned: ClassVar[Named] = {"nu": 1.0, "zeta": 0.0}

    def typical_shapes(self, variance: float) -> dict[str, Typical]:
        return {"xi": Typical(0.5 + 1 / variance, RIDGE_SIGMA)}


class Weibull(GeneralisedGamma):
    name = "weibull"
    shapes = ("nu",)
    pinned: ClassVar[Named] = {"xi": 1.0, "zeta": 0.0}


class Exponential(GeneralisedGamma):
    name = "exponential"
    shapes = ()
    pinned: ClassVar[Named] = {"nu": 1.0, "xi": 1.0, "zeta": 0.0}
