"""NUTS over the whole hierarchy: the population and all its symbols at once.

The density is exact. Empirical Bayes only supplies coordinates in which it is nearly round.
Products go row by row, so that no chain's rounding depends on which others share its call.
"""

from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from ..arrays import Floats, Ints
from ..data import VolumeData
from ..fits.fitted import Fitted
from ..inference import diagnostics, nuts, tables
from ..inference.estimate import log_likelihood_at
from ..inference.model import SplineDCS
from ..inference.optimise import whitening
from ..inference.result import Estimation
from ..progress import stage
from ..spec.design import Design
from .learning import SD_WEIGHT, Hierarchy
from .member import PooledSymbol
from .new_listings import MemberFit
from .population import Row

_LOG_SD_UNIT = 0.3
# The tail of an sd's prior is heavy, and in it a logit's decay rounds to 1 and its chain sticks. So
# the prior also has a Gaussian factor, whose scale is this many times the sd of empirical Bayes.
WIDEST = 3.0
_MOST_DOUBLINGS = 7  # of a trajectory. Tuning would otherwise spend 1,023 steps on some draws


class _Block:
    """One symbol's coordinates, given how far the population is from that of empirical Bayes.

    Its mode follows the population's mean as Laplace's approximation says. Each distance from
    that mean grows with the population's sd as far as the prior, and not the data, holds it.
    """

    def __init__(self, member: PooledSymbol, places: Ints, covariates: Floats, group: Ints) -> None:
        coordinates = member.coordinates
        self.member, self.pooled, self.size = member, coordinates.pooled, coordinates.size
        self.places, self.covariates = places, covariates
        self.root = whitening(member.mode.curvature, flattest=0.25)
        self.response = (self.root @ self.root)[self.pooled]
        self.held = np.minimum(np.diag(self.response[:, self.pooled]), 1.0)
        self.standardise = coordinates.directions / coordinates.scales
        self.group = group[places[np.abs(coordinates.directions).argmax(axis=0)]]

    def point(self, z: Floats, moves: Floats, growth: Floats) -> tuple[Floats, Floats]:
        """Rows of the member's coordinates, and of their distances from the population's mean."""
        mean = np.vecmat(self.covariates @ moves[:, :, self.places], self.standardise)
        point = self.member.mode.point + np.vecmat(mean, self.response) + np.vecmat(z, self.root)
        distance = (point[:, self.pooled] - mean) * np.exp(self.held * growth[:, self.group])
        point[:, self.pooled] = mean + distance
        return point, distance

    def density(
        self, z: Floats, moves: Floats, growth: Floats, by_moves: Floats, by_growth: Floats
    ) -> tuple[Floats, Floats]:
        """The log density and its gradient by `z`. The others are added to the last arguments."""
        pooled, own_growth = self.pooled, growth[:, self.group]
        point, distance = self.point(z, moves, growth)
        value, gradient = self.member.density.many(point)
        # The member's standard normal prior gives way to that of this population.
        pull = distance * np.exp(-2 * own_growth)
        value += ((point[:, pooled] ** 2 - distance * pull) / 2).sum(axis=1)
        value += (own_growth * (self.held - 1)).sum(axis=1)
        by_point = gradient[:, pooled] + point[:, pooled]
        gradient[:, pooled] = (by_point - pull) * np.exp(self.held * own_growth)
        by_mean = by_point - gradient[:, pooled] + np.vecmat(gradient, self.response.T)
        by_moves[:, :, self.places] += (
            self.covariates[:, None] * np.vecmat(by_mean, self.standardise.T)[:, None]
        )
        by_own = distance * (pull + self.held * (by_point - pull)) + self.held - 1
        np.add.at(by_growth.T, self.group, by_own.T)
        return value, np.vecmat(gradient, self.root)


class Joint:
    """The log posterior. A point holds the means and slopes, the sds, and then each symbol."""

    def __init__(self, model: SplineDCS, symbols: Sequence[VolumeData], **options: Any) -> None:
        alone = model.replace(population=None)
        evidence = [PooledSymbol(model, d, **options).evidence(Design(alone, d)) for d in symbols]
        self.hierarchy = hierarchy = Hierarchy(evidence)
        self.lines, self.sd = hierarchy.solved()
        self.root = whitening(hierarchy.given(self.sd)[1], flattest=1e-6)
        model = model.replace(population=hierarchy.population(self.lines, self.sd))
        self.blocks = [
            _Block(PooledSymbol(model, data, **options), places, covariates, hierarchy.group)
            for data, places, covariates in zip(
                symbols, hierarchy.places, hierarchy.covariates, strict=True
            )
        ]
        self.width = self.blocks[0].member.density.width  # so that chains share its lanes
        *self.edges, self.size = np.cumsum(
            [self.lines.size, self.sd.size, *(b.size for b in self.blocks)]
        )

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        values, gradients = self.many(point[None])
        return float(values[0]), gradients[0]

    def split(self, points: Floats) -> tuple[Floats, Floats, list[Floats]]:
        """How far the lines have moved, the log of how much each sd has grown, and the rest."""
        lines, sds, *own = np.split(points, self.edges, axis=1)
        return np.vecmat(lines, self.root).reshape(-1, *self.lines.shape), _LOG_SD_UNIT * sds, own

    def many(self, points: Floats) -> tuple[Floats, Floats]:
        hierarchy, (moves, growth, own) = self.hierarchy, self.split(points)
        with np.errstate(over="ignore", invalid="ignore"):
            off = self.lines + moves - hierarchy.centre
            ratio = (hierarchy.typical_sd / self.sd) ** 2 * np.exp(-2 * growth)
            by_moves, by_growth = -hierarchy.precision * off, SD_WEIGHT * (ratio - 1)
            value = (off * by_moves).sum(axis=(1, 2)) / 2
            value -= SD_WEIGHT * (growth + ratio / 2).sum(axis=1)
            tail = np.exp(2 * growth) / WIDEST**2
            value, by_growth, by_own = value - tail.sum(axis=1) / 2, by_growth - tail, []
            for block, z in zip(self.blocks, own, strict=True):
                term, gradient = block.density(z, moves, growth, by_moves, by_growth)
                value += term
                by_own.append(gradient)
        by_lines = np.vecmat(by_moves.reshape(len(points), -1), self.root)
        return value, np.hstack([by_lines, _LOG_SD_UNIT * by_growth, *by_own])


def sample_hierarchy(
    model: SplineDCS,
    symbols: Mapping[str, VolumeData],
    *,
    engine: str = "fused",
    draws: int = 1000,
    tune: int = 300,
    chains: int = 4,
    target_accept: float = 0.8,
    progress: bool = True,
    **settings: Any,
) -> tuple[SplineDCS, dict[str, Fitted], xr.Dataset]:
    """The model with its population's posterior mean, each symbol's fit, and the draws of that."""
    began = perf_counter()
    settings = {"seed": None, "cores": None} | settings | {"target_accept": target_accept}
    settings |= {"draws": draws, "tune": tune, "chains": chains, "maxdepth": _MOST_DOUBLINGS}
    title = f"Sampling {len(symbols):,} symbols together"
    with threadpool_limits(1, "blas"), stage(title, progress, chains * (tune + draws)) as report:
        joint = Joint(model, list(symbols.values()), engine=engine)
        points, statistics = nuts.sample(joint, np.zeros(joint.size), report, True, **settings)
    seconds = {"compile": 0.0, "optimize": 0.0, "sample": perf_counter() - began}
    moves, growth, own = joint.split(points.reshape(-1, joint.size))
    lines, sd, hierarchy = joint.lines + moves, joint.sd * np.exp(growth), joint.hierarchy
    population = hierarchy.population(lines.mean(axis=0), np.sqrt((sd**2).mean(axis=0)))
    model = model.replace(population=population)
    drawn = np.stack([lines[:, 0], lines[:, 1], sd[:, hierarchy.group]])
    drawn = drawn.reshape(len(Row._fields), chains, draws, -1)
    shared = _diagnosed(drawn, hierarchy.keys)

    fits: dict[str, Fitted] = {}
    for (symbol, data), block, z in zip(symbols.items(), joint.blocks, own, strict=True):
        member, design = block.member, Design(model, data)
        values = member.coordinates.values(block.point(z, moves, growth)[0])
        table = tables.posterior_table(design, values, chains)
        at_mode = member.coordinates.values(member.mode.point[None])
        facts = {"method": "nuts", "engine": engine, "n_parameters": design.n_free}
        facts |= {"log_likelihood": log_likelihood_at(design, at_mode, data), "seconds": seconds}
        divergences = int(statistics["diverging"].sum())
        problems = diagnostics.sampler_problems(pd.concat([table, shared]), divergences)
        estimation = Estimation.of(design, values, statistics, table, facts)
        unknown = {p.name: "the population was sampled too" for p in member.coordinates.parameters}
        fits[symbol] = MemberFit.of(model, data, design, estimation, tuple(problems), unknown)
    dims = "chain", "draw", "parameter"
    coords = {"chain": range(chains), "draw": range(draws), "parameter": hierarchy.keys}
    variables = {name: (dims, x) for name, x in zip(Row._fields, drawn, strict=True)}
    return model, fits, xr.Dataset(variables, coords)


def _diagnosed(drawn: Floats, keys: list[str]) -> pd.DataFrame:
    by_chain = np.moveaxis(drawn, -1, 1).reshape(-1, *drawn.shape[1:3])
    names = [f"the population's {part} of {key}" for part in Row._fields for key in keys]
    columns = diagnostics.chain_diagnostics(by_chain) | {"sd": by_chain.std(axis=(1, 2))}
    return pd.DataFrame(columns, names)
