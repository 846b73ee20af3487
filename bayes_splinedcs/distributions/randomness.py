"""The few kinds of random number from which every law is drawn."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..arrays import NUMPY, Floats, Tensor


class Random(Protocol):
    """Each call gives new draws, all of one size."""

    xp: Any

    def uniform(self) -> Tensor: ...

    def normal(self) -> Tensor: ...

    def log_gamma(self, shape: Tensor) -> Tensor:
        """Gamma(a) is Gamma(a + 1) U^(1/a), which in logs cannot underflow for small a."""


@dataclass
class NumpyRandom:
    rng: np.random.Generator
    size: int | tuple[int, ...]
    xp: Any = NUMPY

    def uniform(self) -> Floats:
        return self.rng.random(self.size)

    def normal(self) -> Floats:
        return self.rng.standard_normal(self.size)

    def log_gamma(self, shape: Any) -> Floats:
        boosted = self.rng.standard_gamma(shape + 1, self.size)
        return np.log(boosted) - self.rng.standard_exponential(self.size) / shape


def normal_cdf(deviate: Tensor, xp: Any) -> Tensor:
    return xp.erfc(-deviate / np.sqrt(2)) / 2
