"""The random numbers behind simulated paths: stratified in each bin and alike at any horizon."""

import copy
from functools import cache, lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ..arrays import Floats, Ints
from ..distributions.shapes import Shapes
from ..distributions.standardised import Standardised
from ..distributions.student import StudentT

type Innovations = tuple[np.ndarray, ...]

_STRATIFIED_BINS = 100  # quantiles of a posterior are slow, so later bins get plain draws of z
_REACH, _NODES_IN_A_UNIT = 12, 32  # of the logits between which quantiles are interpolated
_LEVELS = special.expit(np.linspace(-_REACH, _REACH, 2 * _REACH * _NODES_IN_A_UNIT + 1))
_COARSE = 16  # nodes from one that is found by inversion to the next
_NEAREST = 8  # of those, from which another is interpolated

# The share of days that are unusual, and the most by which the sum of such a day's errors rises, in
# its own deviations. Without that bound, the rarest paths would grow until they ruled the mean.
_UNUSUAL, _LEANING = 0.06, 4.0


def draw_innovations(
    law: Standardised,
    flat_share: float,
    n_paths: int,
    n_bins: int,
    seed: int,
    day: int = 0,
    nodes: Floats | None = None,
) -> Innovations:
    """z, uniforms for the zeros, and falls, each of shape (bins, paths), as the kernel reads them.

    `law` has the shapes of each path, or single ones for all. Every symbol of a book keeps its
    own, so the falls are bytes, and a day's uniforms are shared. Given the length of a `day`,
    the errors of some days lean together. Give `quantiles_at_nodes` as `nodes` if they are known.
    """
    which = n_paths, min(n_bins, _STRATIFIED_BINS), seed, day
    (levels, uniform, side), rng = _early_uniforms(*which)
    z = _early_places(*which).quantiles(law, nodes) if law.is_single else law.quantile(levels)
    if n_late := n_bins - len(z):
        late, rng = np.empty((3, n_late, n_paths)), copy.deepcopy(rng)
        for t in range(n_late):
            late[:, t] = _stratified(rng, n_paths)
            late[0, t] = law.draw(rng, n_paths)
        if day:  # this far ahead, it does not matter that a bin's own law gets a little wider
            lean = leaning(n_paths, n_bins, seed, day)[len(z) :]
            late[0] += z[0].std() * (lean - lean.mean(axis=1, keepdims=True))
        z, uniform, side = np.concatenate([[z, uniform, side], late], axis=1)
    centred = side - 0.5
    falls = (centred >= flat_share / 2).view(np.int8) - (centred <= -flat_share / 2).view(np.int8)
    return z, uniform, falls


def draw_shocks(law: StudentT, shapes: Shapes, n_paths: int, n_bins: int, seed: int) -> Floats:
    """The errors of returns, of shape (bins, paths)."""
    rng = np.random.default_rng([seed, 2])
    return np.array([law.draw(rng, n_paths, shapes) for _ in range(n_bins)])


def draw_deviates(n_paths: int, n_bins: int, seed: int) -> Floats:
    """Stratified standard normals of shape (bins, paths), for a law that needs more than z."""
    rng = np.random.default_rng([seed, 3])
    return special.ndtri([_stratified(rng, n_paths)[0] for _ in range(n_bins)])


@lru_cache(maxsize=3)
def _early_uniforms(
    n_paths: int, n_bins: int, seed: int, day: int
) -> tuple[Floats, np.random.Generator]:
    """Every symbol of a book asks for the same."""
    rng = np.random.default_rng(seed)
    levels = np.stack([_stratified(rng, n_paths) for _ in range(n_bins)], axis=1)
    if day:
        # A copula: each bin keeps its levels, and so its law, and only their paths change.
        order = (special.ndtri(levels[0]) + leaning(n_paths, n_bins, seed, day)).argsort(axis=1)
        np.put_along_axis(levels[0], order, np.sort(levels[0], axis=1), axis=1)
    return levels, rng


def leaning(n_paths: int, n_bins: int, seed: int, day: int) -> Floats:
    """What all the errors of a path's day have in common: on most days, nothing.

    On such a day the filter's level is too low, and it takes hours to find that out.
    """
    rng = np.random.default_rng([seed, 1])
    levels = (
        np.array([rng.permutation(n_paths) for _ in range(-(n_bins // -day))]) + 0.5
    ) / n_paths
    sizes = _LEANING / np.sqrt(day) * np.log(_UNUSUAL / levels).clip(0, 1)
    return sizes[np.arange(n_bins) // day]


def _stratified(rng: np.random.Generator, n_paths: int) -> Floats:
    strata = rng.permuted(np.tile(np.arange(n_paths), (3, 1)), axis=1)
    return (strata + rng.random(strata.shape)) / n_paths


class _Places(NamedTuple):
    """Where some levels lie among the nodes."""

    levels: Floats
    span: Ints  # the number of the node below each, less 1
    x: Floats  # how far it lies towards the next
    far: tuple[Ints, ...]  # the indices of those that lie beyond the nodes

    @classmethod
    def of(cls, levels: Floats) -> Self:
        place = (np.log(levels / (1 - levels)) + _REACH) * _NODES_IN_A_UNIT
        node = np.clip(place, 1, len(_LEVELS) - 3).astype(np.int64)
        x = place - node
        return cls(levels=levels, span=node - 1, x=x, far=np.nonzero((x < 0) | (x > 1)))

    def quantiles(self, law: Standardised, nodes: Floats | None = None) -> Floats:
        """One law's are smooth in the logit, so a cubic through four nodes gives nine digits."""
        exact = quantiles_at_nodes(law) if nodes is None else nodes
        first = exact[1:] - exact[:-1]
        second = first[1:] - first[:-1]
        third = second[1:] - second[:-1]
        # By Horner's rule, from the coefficients of the cubic after each node but the first.
        cubic = third / 6
        found = cubic.take(self.span)
        for coefficient in (second[:-1] / 2, first[1:-1] - second[:-1] / 2 - cubic, exact[1:-2]):
            found *= self.x
            found += coefficient.take(self.span)
        if len(self.far[0]):
            found[self.far] = law.quantile(self.levels[self.far])
        return found


@lru_cache(maxsize=3)
def _early_places(n_paths: int, n_bins: int, seed: int, day: int) -> _Places:
    return _Places.of(_early_uniforms(n_paths, n_bins, seed, day)[0][0])


def quantiles_at_nodes(law: Standardised) -> Floats:
    """Where the law can polish rough ones, only a few are inverted, and the rest interpolated."""
    rough = _from_coarse_nodes() @ law.quantile(_LEVELS[::_COARSE])
    polished = law.polished_quantiles(rough, _LEVELS)
    return law.quantile(_LEVELS) if polished is None else polished


@cache
def _from_coarse_nodes() -> Floats:
    """The weights of the polynomial through the nearest few coarse nodes, for each node."""
    places = np.arange(len(_LEVELS)) / _COARSE
    n_coarse = len(_LEVELS[::_COARSE])
    firsts = np.clip(places.astype(int) + 1 - _NEAREST // 2, 0, n_coarse - _NEAREST)
    weights = np.zeros((len(places), n_coarse))
    for i in range(_NEAREST):
        factors = [(places - firsts - j) / (i - j) for j in range(_NEAREST) if j != i]
        weights[np.arange(len(places)), firsts + i] = np.prod(factors, axis=0)
    return weights
