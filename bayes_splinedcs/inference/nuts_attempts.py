"""NUTS, run again with more care until it converges. `fit` and `sample` share it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..arrays import Floats
from . import diagnostics, lockstep
from .mixture import WeightedDraws
from .mixture_product import Product
from .sampler_options import MOST_FOR_A_MIXTURE, Options
from .thread_lanes import Objective, for_many
from .warping import Warped

type Stage = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]
type Judge = Callable[[Floats, int], list[str]]  # from points and divergences to problems

# Among more parameters than this, some R-hat of 1,000 draws often passes 1.01 by chance alone.
WIDE = 200
MOST_MODES = 8  # that get a part and a pilot chain of their own
_PARTS = 16  # of a mixture that is learnt from draws
_PILOT_CHAINS = 8  # as many as a call has lanes
_PILOT: dict[str, Any] = {"tune": 15, "target_accept": 0.8, "maxdepth": 3, "partners": False}
_PILOT_DRAWS = 50, 80, 120
_PILOT_FOR_BLOCKS = _PILOT | {"tune": 25, "maxdepth": 5}
_PLAN_FOR_BLOCKS = (100, 0.9, 4), (100, 0.96, 5), (200, 0.99, 6)
_FIRST_STEP = 0.3
_RUNS_REMEMBERED = 2  # earlier ones had not yet found the posterior's bulk
_DIVERGENT_WEIGHT = 10  # so that the next mixture has a part for where NUTS stumbled


class Run(NamedTuple):
    points: Floats  # (chains, draws, size)
    statistics: xr.Dataset
    problems: list[str]


def run_nuts(
    objective: Objective,
    modes: Sequence[Floats],
    bent: bool,
    judge: Judge,
    options: Options,
    stage: Stage,
    blocks: Sequence[slice] = (),
) -> Run:
    """Draws from a posterior with these modes, which is known to be `bent` or may not be.

    One round mode is sampled as it is. Any other posterior is warped by a mixture, which is learnt
    from pilot runs and from each attempt that fails. Each of `blocks`, if there are any, has a
    mixture of its own.
    """
    size, n_draws = len(modes[0]), options.chains * options.draws
    blocks = blocks or [slice(0, size)]
    can_learn = can_learn_a_mixture(blocks, options)
    sampler = _Sampler(objective, modes, blocks, options, stage)
    if explores := can_learn and (bent or len(modes) > 1):
        sampler.explore()
    wide = size > WIDE
    title, plan = "Sampling", _plan(options, wide, explores, can_learn, len(blocks))
    while True:
        draws = options.draws * (1 + wide)
        settings = plan.pop(0) | {"chains": options.chains, "draws": draws}
        points, statistics = sampler.run(title, gives_up=bool(plan) and not wide, **settings)
        if wide:
            points, statistics = every_second(points, statistics)
        divergences = int(statistics["diverging"].sum())
        problems = judge(points, divergences)
        # Shorter steps are no cure for too few draws.
        ample = options.chains > 1 and n_draws >= 5 * diagnostics.MIN_ESS
        if not (plan and (divergences or (problems and ample))):
            return Run(points, statistics, problems)
        title = "Not converged. Sampling again with shorter steps"
        if can_learn:
            sampler.learn()


def can_learn_a_mixture(blocks: Sequence[slice], options: Options) -> bool:
    """A run too short to converge is not worth a pilot."""
    largest = max(block.stop - block.start for block in blocks)
    return largest <= MOST_FOR_A_MIXTURE and options.chains * options.draws >= diagnostics.MIN_ESS


def _plan(
    options: Options, wide: bool, explored: bool, can_learn: bool, n_blocks: int
) -> list[dict[str, Any]]:
    """The tuning steps, target and most doublings of each attempt."""
    if options.target_accept is not None:
        plan = [(500, options.target_accept, 10)]
    elif explored and n_blocks > 1:
        plan = list(_PLAN_FOR_BLOCKS)
    elif explored:  # seven steps cross most of a warped posterior
        plan = [(50, 0.9, 3), (100, 0.96, 4), (200, 0.99, 5)]
    else:  # in more dimensions, steps of the same length are accepted less often
        plan = [(200, 0.65 if wide else 0.75, 10), (500, 0.95, 10), *[(300, 0.98, 10)] * can_learn]
    return [
        {"tune": options.tune or tune, "target_accept": target, "maxdepth": depth}
        for tune, target, depth in plan
    ]


class _Sampler:
    """Runs of NUTS, and what they have shown of the posterior."""

    def __init__(
        self,
        objective: Objective,
        modes: Sequence[Floats],
        blocks: Sequence[slice],
        options: Options,
        stage: Stage,
    ) -> None:
        self._objective = objective
        self._modes = modes[:MOST_MODES]
        self._blocks = blocks
        self._options = options
        self._stage = stage
        self._rng = np.random.default_rng(options.seed)
        self._mixture = self._at_modes if modes[1:] else None
        self._starts = np.array(self._modes)
        self._step = _FIRST_STEP
        self._evidence: list[WeightedDraws] = []
        self._unexamined: tuple[Floats, Floats] | None = None  # a plain run's draws and weights

    def explore(self) -> None:
        """Learn a mixture from short runs, each warped by what those before it have shown."""
        self._mixture = self._at_modes
        settings = _PILOT_FOR_BLOCKS if self._blocks[1:] else _PILOT
        for draws in _PILOT_DRAWS:
            if self._evidence and draws > self._options.draws:
                break  # no pilot is worth more than the run that it serves
            self.run("Exploring", chains=_PILOT_CHAINS, draws=draws, **settings)
            self.learn()

    def run(
        self, title: str, chains: int, gives_up: bool = False, **settings: Any
    ) -> tuple[Floats, xr.Dataset]:
        with self._stage(title, chains * (settings["tune"] + settings["draws"])) as report:
            if self._mixture:
                settings |= {"gives_up": gives_up}
                return self._run_warped(self._mixture, chains, report, settings)
            return self._run_plainly(chains, report, settings)

    def learn(self) -> None:
        if self._unexamined:
            (points, weights), self._unexamined = self._unexamined, None
            self._evidence.append(
                WeightedDraws(points, for_many(self._objective)(points)[1], weights)
            )
        learnt = Product.fitted(self._evidence[-_RUNS_REMEMBERED:], self._blocks, _PARTS)
        self._mixture = learnt.covering(self._at_modes)

    @cached_property
    def _at_modes(self) -> Product:
        return Product.at_modes(self._objective, self._modes, self._blocks)

    def _run_plainly(
        self, chains: int, report: Callable[[int], None], settings: dict[str, Any]
    ) -> tuple[Floats, xr.Dataset]:
        from . import nuts

        settings |= {"chains": chains, "cores": self._options.cores, "seed": self._options.seed}
        points, statistics = nuts.sample(self._objective, self._modes[0], report, **settings)
        self._unexamined = np.concatenate(points), _weights(statistics)
        self._starts = points[:, -1]
        return points, statistics

    def _run_warped(
        self, mixture: Product, chains: int, report: Callable[[int], None], settings: dict[str, Any]
    ) -> tuple[Floats, xr.Dataset]:
        warped = Warped(self._objective, mixture)
        starts = self._starts[np.arange(chains) % len(self._starts)]
        walk = lockstep.sample(warped, starts, self._step, self._rng, report, **settings)
        self._starts = walk.points[:, -1]
        self._step = walk.step
        seen = WeightedDraws(
            points=np.concatenate(walk.points),
            gradients=np.concatenate(walk.gradients),
            weights=_weights(walk.statistics) * _where_it_lacked(walk.excess.ravel()),
        )
        self._evidence.append(seen)
        return walk.points, walk.statistics


def _weights(statistics: xr.Dataset) -> Floats:
    return np.where(statistics["diverging"].to_numpy().ravel(), _DIVERGENT_WEIGHT, 1.0)


def _where_it_lacked(excess: Floats) -> Floats:
    """Chains linger where the mixture is too thin, so the next one attends more to such draws."""
    return np.exp(0.3 * np.clip(excess - np.median(excess), 0, 6))


def every_second(points: Floats, statistics: xr.Dataset) -> tuple[Floats, xr.Dataset]:
    """Half of a run. A draw answers for the steps and the divergence of the one before."""
    dropped, kept = (
        statistics.isel(draw=slice(first, None, 2)).assign_coords(draw=range(points.shape[1] // 2))
        for first in (0, 1)
    )
    return points[:, 1::2], kept.assign(
        diverging=kept["diverging"] | dropped["diverging"],
        n_steps=kept["n_steps"] + dropped["n_steps"],
    )
