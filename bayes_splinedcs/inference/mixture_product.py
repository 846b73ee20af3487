"""A mixture for each block of a point. Their product imitates the posterior of several symbols.

One mixture would need a part for every combination of the symbols' bends and modes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Floats, Ints
from .mixture import Mixture, WeightedDraws
from .optimise import curvature_at
from .thread_lanes import Objective


class Frames(NamedTuple):
    """For each chain, the part of the product that it is in."""

    means: Floats
    roots: Floats
    log_shares: Floats


@dataclass(frozen=True, eq=False)
class Product:
    blocks: Sequence[slice]
    factors: Sequence[Mixture]

    @classmethod
    def at_modes(
        cls, objective: Objective, modes: Sequence[Floats], blocks: Sequence[slice]
    ) -> Self:
        """Laplace's approximation to each block at each mode, with the other blocks held there."""
        curvatures = np.array([curvature_at(objective, mode, rough=True) for mode in modes])
        points = np.array(modes)
        factors = [Mixture.at_modes(points[:, own], curvatures[:, own, own]) for own in blocks]
        return cls(blocks=blocks, factors=factors)

    @classmethod
    def fitted(
        cls, evidence: Sequence[WeightedDraws], blocks: Sequence[slice], n_parts: int
    ) -> Self:
        factors = [
            Mixture.fitted([each.of(block) for each in evidence], n_parts) for block in blocks
        ]
        return cls(blocks=blocks, factors=factors)

    def covering(self, modes: "Product") -> Self:
        factors = list(map(Mixture.covering, self.factors, modes.factors))
        return type(self)(blocks=self.blocks, factors=factors)

    @cached_property
    def first_parts(self) -> Ints:
        """Where each factor's parts begin in a list of all parts, and where that list ends."""
        return np.cumsum([0, *(len(factor.shares) for factor in self.factors)])

    def log_density(self, points: Floats) -> tuple[Floats, Floats]:
        """Up to a constant, with its gradient."""
        if len(self.factors) == 1:
            return self.factors[0].log_density(points)
        total, gradients = np.zeros(len(points)), np.empty(points.shape)
        for block, factor in zip(self.blocks, self.factors, strict=True):
            value, gradients[:, block] = factor.log_density(points[:, block])
            total += value
        return total, gradients

    def frames(self, parts: Ints) -> Frames:
        """`parts` has a row for each chain, and a column for each block."""
        shape = len(parts), self.blocks[-1].stop
        means = np.empty(shape)
        roots = np.zeros((*shape, shape[1]))
        log_shares = np.zeros(len(parts))
        for block, factor, own in zip(self.blocks, self.factors, parts.T, strict=True):
            means[:, block] = factor.means[own]
            roots[:, block, block] = factor.roots[own]
            log_shares += factor.log_shares[own]
        return Frames(means=means, roots=roots, log_shares=log_shares)
