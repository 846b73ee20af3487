"""The law of z in NumPy, with its shapes bound to it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..arrays import NUMPY, Floats
from .randomness import NumpyRandom
from .shapes import Shapes


@dataclass(frozen=True, eq=False)
class Standardised:
    """The shapes may be arrays, which broadcast against every argument."""

    law: Any  # an `ErrorLaw`. The last three methods need a continuous one
    shapes: Shapes

    @property
    def is_single(self) -> bool:
        return all(np.size(values) == 1 for values in self.shapes.values())

    def take(self, rows: Any) -> Self:
        return replace(self, shapes=self.shapes.take(rows))

    def quantile(self, probability: Any) -> Floats:
        return self.law.z_quantile(probability, self.shapes)

    def polished_quantiles(self, rough: Floats, levels: Floats) -> Floats | None:
        return self.law.polished_quantiles(rough, levels, self.shapes)

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> Floats:
        return self.law.draw_z(NumpyRandom(rng, size), self.shapes)

    def logpdf(self, z: Floats) -> Floats:
        return self.law.z_logpdf(z, self.shapes, NUMPY)

    def cdf(self, z: Floats) -> Floats:
        return self.law.z_cdf(z, self.shapes, NUMPY)

    def log_mgf(self, argument: Floats) -> Floats:
        return self.law.z_log_mgf(argument, self.shapes)
