"""A mixture of Gaussians that imitates a posterior, from its modes or from draws of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from ..arrays import Floats
from .optimise import FLATTEST_FOR_NUTS, whitening

_BENT_DIRECTIONS = 6  # in which draws are told apart. In all directions, noise would do it
_ROUNDS = 25  # of expectation and maximisation
_LEAST_SHARE = 0.02
_UNCOVERED = 3.0  # in logs: how much denser than the mixture a mode's own part would be
_PRIOR_DRAWS = 2  # the weight of a round part, which steadies one that has few draws


class WeightedDraws(NamedTuple):
    """Weighted draws, each with the gradient of the log density."""

    points: Floats
    gradients: Floats
    weights: Floats

    def of(self, block: slice) -> "WeightedDraws":
        return self._replace(points=self.points[:, block], gradients=self.gradients[:, block])


@dataclass(frozen=True, eq=False)
class Mixture:
    """Part k is `means[k] + roots[k] @ z` for a standard normal z. The roots are symmetric."""

    shares: Floats
    means: Floats
    roots: Floats

    @classmethod
    def at_modes(cls, modes: Floats, curvatures: Floats) -> Self:
        """Laplace's approximation at each."""
        roots = [whitening(curvature, FLATTEST_FOR_NUTS) for curvature in curvatures]
        return cls(np.full(len(modes), 1 / len(modes)), np.array(modes), np.array(roots))

    @classmethod
    def fitted(cls, evidence: Sequence[WeightedDraws], n_parts: int) -> Self:
        points, gradients, weights = map(np.concatenate, zip(*evidence, strict=True))
        weights = weights / weights.sum()
        centre, root = weights @ points, _power(_scatter(points, weights), 0.5)
        x, slopes = np.linalg.solve(root, (points - centre).T).T, gradients @ root
        belonging = _clusters(x @ _bent_directions(x, slopes, weights), weights, n_parts)
        shares = belonging.sum(axis=1)
        parts = belonging / shares[:, None]
        roots = [_power(root @ _covariance(x, slopes, own) @ root, 0.5) for own in parts]
        return cls(np.maximum(shares, _LEAST_SHARE), centre + parts @ x @ root, np.array(roots))

    def covering(self, modes: "Mixture") -> Self:
        """With a small share for each part at a mode that it has forgotten, or has never seen."""
        theirs = np.log(_LEAST_SHARE) - np.linalg.slogdet(modes.roots)[1]
        ours = np.logaddexp.reduce(self.by_part(modes.means)[1], axis=1)
        lacking = theirs - ours > _UNCOVERED
        return type(self)(
            shares=np.append(self.shares, np.full(lacking.sum(), _LEAST_SHARE)),
            means=np.concatenate([self.means, modes.means[lacking]]),
            roots=np.concatenate([self.roots, modes.roots[lacking]]),
        )

    @cached_property
    def log_shares(self) -> Floats:
        return np.log(self.shares / self.shares.sum())

    def by_part(self, points: Floats) -> tuple[Floats, Floats]:
        """Each point's standard value in each part, and the log of that part's term there."""
        inverses, offsets, log_heights = self._standardising
        standard = (points @ inverses - offsets).reshape(-1, *self.means.shape)
        return standard, log_heights - np.vecdot(standard, standard) / 2

    def log_density(self, points: Floats) -> tuple[Floats, Floats]:
        """Up to a constant, with its gradient."""
        standard, logs = self.by_part(points)
        total = np.logaddexp.reduce(logs, axis=1)
        pulls = standard * -np.exp(logs - total[:, None])[..., None]
        return total, pulls.reshape(len(points), -1) @ self._standardising[0].T

    @cached_property
    def _standardising(self) -> tuple[Floats, Floats, Floats]:
        """The inverse roots lie side by side, so that one product serves every part."""
        inverses = np.linalg.inv(self.roots)
        offsets = np.vecmat(self.means, inverses).ravel()
        log_heights = self.log_shares - np.linalg.slogdet(self.roots)[1]
        return np.hstack(list(inverses)), offsets, log_heights


def _bent_directions(x: Floats, slopes: Floats, weights: Floats) -> Floats:
    """A Gaussian's gradient is linear, so what a line leaves of it shows where parts are needed."""
    sizes = np.linalg.norm(slopes, axis=1, keepdims=True)
    slopes = slopes / np.maximum(sizes / np.quantile(sizes, 0.95), 1)
    left = slopes - x @ ((x.T * weights) @ slopes)
    return np.linalg.eigh(_scatter(left, weights))[1][:, -_BENT_DIRECTIONS:]


def _clusters(x: Floats, weights: Floats, n_parts: int) -> Floats:
    """Each part's weight on each draw: k-means++ chooses centres, and EM makes them Gaussians."""
    rng, distances = np.random.default_rng(0), [np.full(len(x), 1e3)]
    for _ in range(n_parts):
        chances = weights * (np.min(distances, axis=0) + 1e-12)
        centre = x[rng.choice(len(x), p=chances / chances.sum())]
        distances.append(((x - centre) ** 2).sum(axis=1))
    logs = -np.array(distances[1:])
    for _ in range(_ROUNDS):
        for k, own in enumerate((softmax(logs, axis=0) + 1e-12) * weights):
            share = own.sum()
            root = _power(_scatter(x, own / share) + 0.01 * np.eye(x.shape[1]), -0.5)
            z = (x - own @ x / share) @ root
            logs[k] = np.log(share) + np.linalg.slogdet(root)[1] - np.vecdot(z, z) / 2
    return (softmax(logs, axis=0) + 1e-12) * weights


def _covariance(x: Floats, slopes: Floats, weights: Floats) -> Floats:
    """The geometric mean of the draws' covariance and the inverse of their gradients'.

    For a Gaussian it is exact with few more draws than dimensions. nutpie's metric is the same.
    """
    pull = _PRIOR_DRAWS / (_PRIOR_DRAWS + 1 / (weights @ weights))
    spread = (1 - pull) * _scatter(x, weights) + pull * np.eye(x.shape[1]) / 2
    steepness = (1 - pull) * _scatter(slopes, weights) + pull * np.eye(x.shape[1]) * 2
    half, inverse_half = _power(steepness, 0.5), _power(steepness, -0.5)
    return inverse_half @ _power(half @ spread @ half, 0.5) @ inverse_half


def _scatter(x: Floats, weights: Floats) -> Floats:
    centred = x - weights @ x
    return (centred.T * weights) @ centred


def _power(matrix: Floats, power: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-14 * values[-1] + 1e-100) ** power @ vectors.T
