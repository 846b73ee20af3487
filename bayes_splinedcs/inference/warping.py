"""A posterior with several modes, or with bends, seen through the parts of a mixture.

This follows the Warp-U transformation of Wang, Jones and Meng (2022). Part k of a mixture q maps a
standard value z to a point x. If the pair (k, z) has the density

    share_k normal(z) p(x) / q(x)

then x is a draw of the posterior p. That holds for any mixture, so modes get their true weights. A
good mixture makes p / q nearly constant. Then z is easy for NUTS, and k can change while z stays.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from .mixture import Mixture
from .together import Objective, for_many

_CANDIDATES = 2  # for each chain's jump, so that those of four chains fill the lanes of one call


class Places(NamedTuple):
    """Points, a row for each, with what is known there."""

    points: Floats
    values: Floats  # of the posterior's log density
    gradients: Floats
    excess: Floats  # log p - log q
    slopes: Floats  # its gradient

    def rows(self, which: Ints) -> "Places":
        return Places._make(column[which] for column in self)

    def replaced(self, where: Flags, others: "Places") -> "Places":
        return Places._make(
            np.where(where, theirs.T, ours.T).T for ours, theirs in zip(self, others, strict=True)
        )


class Chains(NamedTuple):
    """Where each chain is, and the part and the standard value that lead there."""

    places: Places
    parts: Ints
    z: Floats


class Warped:
    """The moves between parts. Each leaves the density of (k, z) as it is."""

    def __init__(self, objective: Objective, mixture: Mixture) -> None:
        self.mixture = mixture
        self._evaluate = for_many(objective)

    def at(self, points: Floats) -> Places:
        values, gradients = self._evaluate(points)
        imitation, its_gradients = self.mixture.log_density(points)
        excess = values - imitation
        slopes = gradients - its_gradients
        # Where the filter explodes there is no density, and nothing to push a chain further.
        if not (finite := np.isfinite(excess + slopes.sum(axis=1))).all():
            excess[~finite] = -np.inf
            slopes[~finite] = 0.0
        return Places(
            points=points, values=values, gradients=gradients, excess=excess, slopes=slopes
        )

    def labelled(self, places: Places, rng: np.random.Generator) -> Chains:
        """Draw a part for each point, by how much of the mixture's density there is its own."""
        standard, logs = self.mixture.by_part(places.points)
        parts = drawn_by_weight(logs, rng)
        return Chains(places=places, parts=parts, z=standard[np.arange(len(parts)), parts])

    def jumped(self, chains: Chains, rng: np.random.Generator) -> Chains:
        """Try the same z in other parts, by the multiple-try Metropolis rule."""
        mixture = self.mixture
        rows = np.arange(len(chains.parts))
        parts = drawn_by_weight(np.tile(mixture.log_shares, (len(rows), _CANDIDATES, 1)), rng)
        points = mixture.means[parts] + np.matvec(mixture.roots[parts], chains.z[:, None])
        tried = self.at(np.concatenate(points))
        weights = tried.excess.reshape(parts.shape)
        chosen = drawn_by_weight(weights, rng)
        way_back = weights.copy()
        way_back[rows, chosen] = chains.places.excess
        log_ratio = np.logaddexp.reduce(weights, axis=1) - np.logaddexp.reduce(way_back, axis=1)
        accepted = accepted_by_ratio(log_ratio, rng)
        return Chains(
            places=chains.places.replaced(accepted, tried.rows(rows * _CANDIDATES + chosen)),
            parts=np.where(accepted, parts[rows, chosen], chains.parts),
            z=chains.z,
        )


def drawn_by_weight(log_weights: Floats, rng: np.random.Generator) -> Ints:
    """An index along the last axis, for each of the others."""
    return (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=-1)


def accepted_by_ratio(log_ratio: Floats, rng: np.random.Generator) -> Flags:
    return -rng.standard_exponential(len(log_ratio)) < log_ratio
