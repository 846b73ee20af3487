"""The law of z by quadrature, for a density that comes with no closed forms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from ...arrays import Floats, Ints
from ..shapes import Shapes
from ..standardised import Standardised

# A node lies sinh(t) spreads from the centre, so nodes are dense in the bulk and reach far.
_REACH = 7.0
_NODES = 2**11 + 1
_ROUGH_NODES = 2**8 + 1
_FIRST_SPREAD = 0.3
_ROUGH_PASSES = 2
LARGEST_Z = 700.0  # beyond which exp(z) is not a number of double precision
_TINY = 1e-300
_FAR_SHARE = 1e-4  # of an integral. With more than this at the last node, it does not converge
_MGF_NODES = 33

type LogDensity = Callable[[Floats], Floats]  # of z, with a row for each set of shapes


class Grid(NamedTuple):
    """A row for each set of shapes."""

    centre: Floats
    spread: Floats
    z: Floats
    mass: Floats  # of each node, by the trapezoidal rule
    has_nan: bool

    @classmethod
    def fitted_to(cls, log_density: LogDensity, n_rows: int) -> Self:
        centre = np.zeros((n_rows, 1))
        spread = np.full((n_rows, 1), _FIRST_SPREAD)
        for _ in range(_ROUGH_PASSES):
            rough = cls._about(centre, spread, log_density, _ROUGH_NODES)
            share = rough.mass.cumsum(axis=1) / (rough.mass.sum(axis=1, keepdims=True) + _TINY)
            places = [(share < level).sum(axis=1, keepdims=True) for level in (0.25, 0.75)]
            low, high = (
                np.take_along_axis(rough.z, np.clip(place + step, 0, _ROUGH_NODES - 1), axis=1)
                for place, step in zip(places, (-1, 1), strict=True)
            )
            centre, spread = (low + high) / 2, (high - low) / 2
        return cls._about(centre, spread, log_density, _NODES)

    @classmethod
    def _about(cls, centre: Floats, spread: Floats, log_density: LogDensity, n_nodes: int) -> Self:
        t, step = np.linspace(-_REACH, _REACH, n_nodes, retstep=True)
        z = centre + spread * np.sinh(t)
        with np.errstate(all="ignore"):
            mass = np.exp(log_density(z)) * spread * np.cosh(t) * step
        # Far out, a user's arithmetic may overflow where the density has long been nothing.
        usable = np.isfinite(mass) & (np.abs(z) < LARGEST_Z)
        has_nan = bool(np.isnan(mass[:, np.abs(t) < _REACH / 2]).any())
        return cls(centre, spread, z, np.where(usable, mass, 0.0), has_nan)


class Table:
    """The logit of the cdf at each node. It is nearly straight, in the tails above all."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    @cached_property
    def logits(self) -> Floats:
        mass = self.grid.mass
        # Euler and Maclaurin's correction of the trapezoids, bounded where the density plunges.
        correction = np.clip(np.gradient(mass, axis=1) / 12, -mass / 4, mass / 4)
        below = mass.cumsum(axis=1) - mass / 2 - correction
        above = mass[:, ::-1].cumsum(axis=1)[:, ::-1] - mass / 2 + correction
        return np.log(below + _TINY) - np.log(above + _TINY)

    def cdf(self, z: Floats, rows: Ints) -> Floats:
        t = np.arcsinh((z - self.grid.centre[rows, 0]) / self.grid.spread[rows, 0])
        place = np.clip((t / _REACH + 1) / 2, 0, 1) * (_NODES - 1)
        node = np.minimum(np.nan_to_num(place).astype(np.int64), _NODES - 2)
        low, high = self.logits[rows, node], self.logits[rows, node + 1]
        return special.expit(low + (place - node) * (high - low))

    def quantile(self, probability: Floats, rows: Ints) -> Floats:
        target, rows = np.broadcast_arrays(special.logit(probability), rows)
        node = np.zeros(target.shape, np.int64)
        step = _NODES // 2
        while step:  # a bisection of all rows at once
            node += step * (self.logits[rows, node + step] <= target)
            step //= 2
        low, high = self.logits[rows, node], self.logits[rows, node + 1]
        part = np.clip((target - low) / np.maximum(high - low, 1e-12), 0, 1)
        t = (2 * (node + part) / (_NODES - 1) - 1) * _REACH
        z = self.grid.centre[rows, 0] + self.grid.spread[rows, 0] * np.sinh(t)
        return np.where(np.isinf(target), target, z)

    def log_mgf(self, argument: Floats, rows: Ints) -> Floats:
        """Arguments that differ are interpolated between a few."""
        least, most = np.min(argument), np.max(argument)
        if least == most:
            return self._log_mgf_at(least)[rows] + 0 * argument
        known = np.array([self._log_mgf_at(x) for x in np.geomspace(least, most, _MGF_NODES)])
        place = np.log(argument / least) / np.log(most / least) * (_MGF_NODES - 1)
        node = np.minimum(place.astype(np.int64), _MGF_NODES - 2)
        low, high = known[node, rows], known[node + 1, rows]
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(high), np.inf, low + (place - node) * (high - low))

    def _log_mgf_at(self, argument: float) -> Floats:
        z, mass = self.grid.z, self.grid.mass
        with np.errstate(divide="ignore"):
            terms = np.log(mass / mass.sum(axis=1, keepdims=True)) + argument * z
        total = special.logsumexp(terms, axis=1)
        last = _NODES - 1 - (mass[:, ::-1] > 0).argmax(axis=1)
        at_the_end = terms[np.arange(len(terms)), last]
        return np.where(at_the_end - total > np.log(_FAR_SHARE), np.inf, total)


@dataclass(frozen=True, eq=False)
class Tabulated(Standardised):
    table: Table
    rows: Ints  # of the table, laid out as the shapes are

    @classmethod
    def of(cls, law: Any, shapes: Shapes) -> Self:
        """`law.table_of` takes the distinct sets of shapes, one to a row."""
        columns = np.broadcast_arrays(np.zeros(()), *shapes.values())
        stacked = np.column_stack([column.ravel() for column in columns])
        distinct, rows = np.unique(stacked, axis=0, return_inverse=True)
        table = law.table_of(tuple(map(tuple, distinct[:, 1:].tolist())))
        return cls(law=law, shapes=shapes, table=table, rows=rows.reshape(columns[0].shape))

    def take(self, rows: Any) -> Self:
        taken = self.rows[rows] if self.rows.ndim else self.rows
        return replace(self, shapes=self.shapes.take(rows), rows=taken)

    def quantile(self, probability: Any) -> Floats:
        return self.table.quantile(probability, self.rows)

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> Floats:
        return self.quantile(rng.random(size))

    def cdf(self, z: Floats) -> Floats:
        return self.table.cdf(z, self.rows)

    def log_mgf(self, argument: Floats) -> Floats:
        return self.table.log_mgf(argument, self.rows)
