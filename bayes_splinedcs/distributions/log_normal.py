"""The log-normal. z is standard normal, and nu is 1 / sigma."""

from math import log, pi, sqrt
from typing import Any, ClassVar

import numpy as np
from scipy import special

from ..arrays import Floats, Named, Tensor
from .base import Typical
from .classical import KNOWN_SIGMA, ClassicalLaw
from .randomness import Random, normal_cdf
from .shapes import Shapes


class LogNormal(ClassicalLaw):
    name = "log-normal"
    shapes = ("sigma",)
    pinned: ClassVar[Named] = {"xi": 0.0, "zeta": 0.0}

    def typical_shapes(self, variance: float) -> dict[str, Typical]:
        return {"sigma": Typical(sqrt(variance), KNOWN_SIGMA)}

    def nu_of(self, shapes: Named) -> Tensor:
        return 1 / shapes["sigma"]

    def log_constant(self, shapes: Any, xp: Any) -> Tensor:
        return -0.5 * log(2 * pi)

    def kernel_and_score(self, z: Tensor, c: Any, xp: Any) -> tuple[Tensor, Tensor]:
        return -(z**2) / 2, z

    def z_mode(self, shapes: Any, xp: Any) -> Tensor:
        return 0 * shapes.xi

    def z_cdf(self, z: Tensor, shapes: Shapes, xp: Any) -> Tensor:
        return normal_cdf(z, xp)

    def z_quantile(self, probability: Floats, shapes: Shapes) -> Floats:
        return special.ndtri(probability)

    def draw_z(self, random: Random, shapes: Shapes) -> Tensor:
        return random.normal()

    def z_log_mgf(self, argument: Floats, shapes: Shapes) -> Floats:
        return argument**2 / 2

    def unit_information(self, shapes: Shapes) -> Any:
        return 1.0

    def raised_mgf(self, now: Any, argument: Tensor) -> Tensor:
        return now.xp.exp(argument**2 / 2)

    def raised_mgf_in_numpy(self, argument: Floats, shapes: Shapes) -> Floats:
        return np.exp(argument**2 / 2)
