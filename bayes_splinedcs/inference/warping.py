"""A posterior with several modes, or with bends, seen through the parts of a mixture.

This follows the Warp-U transformation of Wang, Jones and Meng (2022). Part k of a mixture q maps a
standard value z to a point x. If the pair (k, z) has the density

    share_k normal(z) p(x) / q(x)

then x is a draw of the posterior p. That holds for any mixture, so modes get their true weights. A
good mixture makes p / q nearly constant. Then z is easy for NUTS, and k can change while z stays.

A jump weighs three parts at the same z, and leaves two of them unchosen. A chain may keep one of
those as a partner, and move z under the sum of both parts' densities. Where one part leads off a
cliff, the other then carries the chain.

Where q is a product of mixtures, k holds a part for each block, and the blocks jump in turn.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from .mixture_product import Product
from .thread_lanes import Objective, for_many

_CANDIDATES = 2  # for each chain's jump, so that those of four chains fill the lanes of one call
_LEAST_JUMPS = 2  # before each trajectory. A third costs as much time as it saves


class Places(NamedTuple):
    """Points, a row for each, with what is known there."""

    points: Floats
    values: Floats  # of the posterior's log density
    gradients: Floats
    excess: Floats  # log p - log q
    slopes: Floats  # its gradient

    @classmethod
    def joined(cls, several: Sequence["Places"]) -> "Places":
        return cls._make(map(np.concatenate, zip(*several, strict=True)))

    def rows(self, which: Ints) -> "Places":
        return Places._make(column[which] for column in self)


class Chains(NamedTuple):
    """Each chain's standard value, the parts through which it is seen, and where they lead."""

    z: Floats
    parts: Ints  # (chains, members, blocks). The first member is where the chain is
    places: Places  # a row for each member, chain after chain

    def alone(self) -> "Chains":
        """Without their partners."""
        n_chains, n_members, _ = self.parts.shape
        firsts = self.places.rows(n_members * np.arange(n_chains))
        return Chains(z=self.z, parts=self.parts[:, :1], places=firsts)


class Warped:
    """The moves between parts. Each leaves the density of (k, z) as it is."""

    def __init__(self, objective: Objective, product: Product) -> None:
        self.product = product
        self._evaluate = for_many(objective)

    def at(self, points: Floats) -> Places:
        values, gradients = self._evaluate(points)
        imitation, its_gradients = self.product.log_density(points)
        excess = values - imitation
        slopes = gradients - its_gradients
        # Where the filter explodes there is no density, and nothing to push a chain further.
        if not (finite := np.isfinite(excess + slopes.sum(axis=1))).all():
            excess[~finite] = -np.inf
            slopes[~finite] = 0.0
        return Places(
            points=points, values=values, gradients=gradients, excess=excess, slopes=slopes
        )

    def _labelled(self, places: Places, rng: np.random.Generator) -> Chains:
        """Draw a part for each point, by how much of the mixture's density there is its own."""
        parts, z = [], []
        for block, mixture in zip(self.product.blocks, self.product.factors, strict=True):
            standard, logs = mixture.by_part(places.points[:, block])
            parts.append(drawn_by_weight(logs, rng))
            z.append(standard[np.arange(len(logs)), parts[-1]])
        return Chains(z=np.hstack(z), parts=np.transpose(parts)[:, None], places=places)

    def jumped(self, places: Places, rng: np.random.Generator) -> Chains:
        """The chains after a jump or more in each block, with partners from the last jump."""
        order = rng.permutation(len(self.product.blocks))
        for column in np.resize(order, max(len(order), _LEAST_JUMPS)).tolist():
            chains = self._jumped_in(column, self._labelled(places, rng), rng)
            places = chains.alone().places
        return chains

    def _jumped_in(self, column: int, chains: Chains, rng: np.random.Generator) -> Chains:
        """Try the same z in other parts of one block, by the multiple-try Metropolis rule."""
        block, mixture = self.product.blocks[column], self.product.factors[column]
        n_chains = len(chains.z)
        rows = np.arange(n_chains)
        noise = rng.gumbel(size=(_CANDIDATES, n_chains, len(mixture.shares)))
        others = (mixture.log_shares + noise).argmax(axis=-1)
        points = np.tile(chains.places.points, (_CANDIDATES, 1, 1))
        moves = np.matvec(mixture.roots[others], chains.z[:, block])
        points[..., block] = mixture.means[others] + moves

        # The pool runs over the candidates and then the present part, and within each over chains.
        pool = Places.joined([self.at(np.concatenate(points)), chains.places])
        parts = np.tile(chains.parts[:, 0], (_CANDIDATES + 1, 1))
        parts[: others.size, column] = others.ravel()
        weights = pool.excess.reshape(-1, n_chains)

        chosen = drawn_by_weight(weights[:_CANDIDATES].T, rng)
        way_there = np.logaddexp.reduce(weights[:_CANDIDATES])
        unchosen = np.arange(_CANDIDATES + 1)[:, None] != chosen
        way_back = np.logaddexp.reduce(np.where(unchosen, weights, -np.inf))
        reached = np.where(accepted_by_ratio(way_there - way_back, rng), chosen, _CANDIDATES)
        partner = (reached + 1 + rng.integers(_CANDIDATES, size=n_chains)) % (_CANDIDATES + 1)
        members = np.column_stack([reached, partner]) * n_chains + rows[:, None]
        return Chains(z=chains.z, parts=parts[members], places=pool.rows(members.ravel()))


def drawn_by_weight(log_weights: Floats, rng: np.random.Generator) -> Ints:
    """An index along the last axis, for each of the others."""
    return (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=-1)


def accepted_by_ratio(log_ratio: Floats, rng: np.random.Generator) -> Flags:
    return -rng.standard_exponential(len(log_ratio)) < log_ratio
