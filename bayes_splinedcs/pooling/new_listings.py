"""One symbol's fit under a population, from its first bar or from none.

A filter follows a level slowly, and a new symbol's is not known at all. So until its sample holds
a week of trades, a fit is estimated again whenever its bins with trades have doubled, or one of
them is revised.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any, ClassVar, Self, cast

import numpy as np

from ..arrays import Floats
from ..data import Bins, VolumeData
from ..fits.summary import Summary
from ..forecasting.past_states import along
from ..forecasting.predictor import OneStep, Predictor
from ..forecasting.score_driven import ScorePredictor
from ..inference import diagnostics, tables
from ..inference.estimate import log_likelihood_at
from ..inference.fit import Fit
from ..inference.model import SplineDCS
from ..inference.result import Estimation
from .member import PooledSymbol

GROWN_DAYS = 4.5
_YOUNG_DAYS = 60  # after so many, a symbol's own days settle its shape whatever the population


def fit_member(model: SplineDCS, data: VolumeData, **options: Any) -> "MemberFit":
    """At the symbol's mode under the model's population."""
    began, member = perf_counter(), PooledSymbol(model, data, **options)
    design, bins = member.design, data.bins
    coordinates, mode = member.coordinates, member.mode
    values = coordinates.values(mode.point[None])
    table = tables.mode_table(coordinates, mode, bins, penalised=True)
    facts = {
        "method": "map",
        "engine": member.engine,
        "n_parameters": design.n_free,
        "log_likelihood": log_likelihood_at(design, values, data),
        "starts": mode.starts,
        "agreeing_starts": mode.agreeing,
        "unlike": data.n_days <= _YOUNG_DAYS and member.is_unlike_the_others(),
        "seconds": {"compile": 0.0, "optimize": perf_counter() - began, "sample": 0.0},
    }
    problems = tuple(diagnostics.optimiser_problems(mode, "map"))
    estimation = Estimation.of(design, values, None, table, facts)
    return MemberFit.of(model, data, design, estimation, problems)


class MemberFit(Fit):
    """A `Fit` whose priors are a population's."""

    def summary(self) -> Summary:
        if self.estimation.facts.get("unlike"):
            own = super().summary()
            said = "unlike the population's. If it is another kind, such as a fund, pool it apart"
            return replace(own, facts={**own.facts, "Shape of the day": said})
        if self.n_observations:
            return super().summary()
        facts = {"Sample": "no bars, so these are the population's values"}
        return Summary(self._title(), (), facts, self.parameters.dropna(axis=1, how="all"))

    @property
    def outgrown_at(self) -> float:
        """The number of bins with trades at which it is estimated again."""
        traded = self.design.scales.n_traded
        if traded >= GROWN_DAYS * self.sample.bins_per_day or self.method != "map":
            return np.inf
        return max(2 * traded, 1)

    @property
    def n_frozen(self) -> int:
        return 0 if np.isfinite(self.outgrown_at) else super().n_frozen

    def moved_to(self, data: VolumeData, unchanged: int) -> Self:
        revised = unchanged < len(self.sample)
        if not self.n_frozen and (revised or (data.bins.volume > 0).sum() >= self.outgrown_at):
            return cast(Self, fit_member(cast(SplineDCS, self.model), data))
        return super().moved_to(data, unchanged)

    def replaying(self, data: VolumeData) -> "Growing | ScorePredictor":
        """Its predictor, for a backtest through `data`, which continue its own."""
        return self.predictor if self.n_frozen else Growing(self, data, len(self.data))


@dataclass(frozen=True, eq=False)
class Growing(Predictor):
    """A young fit that is updated bin by bin. It reads of `whole` only what it has observed."""

    fit: MemberFit
    whole: VolumeData
    n_seen: int
    default_rule: ClassVar[str] = "share"

    def observe(self, bins: Bins) -> Self:
        *_, (last, _) = self._stages(len(bins))
        return last

    def one_step(self, bins: Bins, factors: Floats | None = None) -> OneStep:
        steps, begin = [], 0
        for stage, length in self._stages(len(bins)):
            if length:
                rows = slice(begin, begin + length)
                own = None if factors is None else factors[rows]
                steps.append(vars(stage.fit.predictor.one_step(bins[rows], own)))
            begin += length
        return OneStep(**{name: np.concatenate([s[name] for s in steps]) for name in steps[0]})

    def along(self, bins: Bins) -> Iterator[Predictor]:
        begin = 0
        for stage, length in self._stages(len(bins)):
            if length:
                yield from along(stage.fit.predictor, bins[begin : begin + length])
            begin += length

    def means(self, future: Bins) -> Floats:
        return self.fit.predictor.means(future)

    def profile(self, future: Bins) -> Floats:
        return self.fit.predictor.profile(future)

    def paths(self, future: Bins, n_paths: int, seed: int) -> Floats | None:
        return self.fit.predictor.paths(future, n_paths, seed)

    def variances(self, future: Bins, n_paths: int, seed: int) -> Floats | None:
        return self.fit.predictor.variances(future, n_paths, seed)

    def _stages(self, n_bins: int) -> Iterator[tuple[Self, int]]:
        """Each predictor in the next `n_bins` and how many it serves, and then the one after."""
        fit, seen, end = self.fit, self.n_seen, self.n_seen + n_bins
        traded = np.cumsum(self.whole.bins.volume[:end] > 0)
        while seen < end:
            stop = min(int(traded.searchsorted(fit.outgrown_at)) + 1, end)
            yield type(self)(fit, self.whole, seen), stop - seen
            fit, seen = fit.moved_to(self.whole.head(stop), seen), stop
        yield type(self)(fit, self.whole, end), 0
