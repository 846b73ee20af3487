"""The distribution of each bin's volume given its past, for each draw of the parameters."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from ..arrays import Floats, Ints


def spread(n_wanted: int, n_draws: int) -> Ints:
    """Indices of `n_wanted` evenly spaced draws, with repeats if there are too few."""
    return (2 * np.arange(n_wanted) + 1) * n_draws // (2 * n_wanted)


class Predictive(ABC):
    """Its arrays have the shape (draws, bins), and a volume has one number for each bin."""

    scale: Floats
    p_zero: Floats  # of the model's own zeros, beside any that a law of counts has

    @abstractmethod
    def times(self, factors: Floats) -> Self:
        """With its scale multiplied by these."""

    @abstractmethod
    def logpdf(self, volume: Floats) -> Floats:
        """The log probability wherever there is one, and otherwise the log density."""

    @abstractmethod
    def cdfs(self, volume: Floats) -> tuple[Floats, Floats]:
        """The probabilities of less, and of no more. They differ by that of the volume itself."""

    @abstractmethod
    def mean(self) -> Floats: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Floats: ...

    @abstractmethod
    def mixture_median(self) -> Floats:
        """For each bin, over all draws."""

    @abstractmethod
    def mixture_crps(self, volume: Floats) -> Floats:
        """Likewise."""

    def chance_of_none(self) -> Floats:
        return self.p_zero

    def pit(self, volume: Floats, uniform: Floats) -> Floats:
        """A volume that has a probability is placed at random within it."""
        below, cdf = self.cdfs(volume)
        return below + uniform * (cdf - below)
