"""The model whose symbols share a population, and its fit of a universe."""

import copy
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple, Self, cast

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from ..data import Universe, VolumeData
from ..data.universe_reading import warn_once, with_common_drivers
from ..errors import InputError
from ..forecasting.fitted import Fitted
from ..forecasting.predictor import Predictor
from ..inference.estimate import SAMPLER_OPTIONS, Settings
from ..inference.fit import Fit
from ..inference.model import SplineDCS
from ..inference.result import Estimation
from ..parallel.each import run_each
from ..parallel.task import Failure
from ..progress import stage
from ..spec.design import Design
from ..spec.priors import Prior
from ..universe.fits import UniverseFit
from ..universe.fitting import fit_each
from .learning import learn, teachers
from .member import Evidence, Member
from .population import Population
from .young import Growing, MemberFit, estimated, fit_member

ROUNDS = 2  # the second takes each symbol's evidence near where the population puts it


class Pooled(SplineDCS):
    """A `SplineDCS` whose symbols draw their parameters from a population. See docs/pooled.md.

    Fitted to a universe, it learns the population anew, and the fit's `model` holds it. Fitted to
    one symbol, it takes its priors from the `population` that it has, if any.
    """

    kind: Literal["pooled"] = "pooled"  # type: ignore[assignment]
    name: str = "pooled"
    population: Population | None = None

    def _inherited_priors(self, design: Design) -> Mapping[str, Prior]:
        return self.population.priors_for(design) if self.population else {}

    def _fit_one(self, data: VolumeData, settings: Settings) -> Fit:
        if not self.population or settings.method != "map":
            return super()._fit_one(data, settings)
        fit = fit_member(self, data, engine=settings.engine, starts=settings.starts)
        self._warn_of(fit.problems)
        return fit

    def _restore(self, sample: VolumeData, groups: Mapping[str, xr.Dataset]) -> Fit:
        return self._restored_as(MemberFit if self.population else Fit, sample, groups)

    def _restore_universe(
        self,
        fits: Mapping[str, Fitted],
        failed: Mapping[str, str],
        shared: Mapping[str, xr.Dataset],
    ) -> UniverseFit:
        return PooledFit(self, fits, failed, draws=shared.get("population"))

    def _fit_universe(self, universe: Universe, method: Any, **options: Any) -> UniverseFit:
        if method == "ml":
            raise InputError('A population is a prior, so pool by method="map" or "nuts".')
        sampler = {
            name: options.pop(name) for name in (*SAMPLER_OPTIONS, "seed") if name in options
        }
        if method == "map" and (unused := [name for name in sampler if name != "seed"]):
            message = f'method="map" does not sample, so it did not use {", ".join(unused)}.'
            warnings.warn(message, stacklevel=3)
        work = _Work(universe, **options)
        chosen, model = teachers(universe), self.replace(population=None)
        for number in range(1, ROUNDS + 1):
            title = f"Learning the population, round {number} of {ROUNDS}"
            evidence, failed = work.each(title, _evidence, model, chosen)
            if not evidence:
                raise InputError("{}: {}".format(*next(iter(failed.items()))))
            with threadpool_limits(1, "blas"):
                model = self.replace(population=learn(list(evidence.values())))
        assert model.population
        if self.prices:
            unpriced = [s for s, data in universe.items() if not (data.bins.price > 0).any()]
            warn_once(dict.fromkeys(unpriced, "It has no prices."), "have no price effects")
        suited = [s for s, data in universe.items() if model.population.suits(data.hours)]
        found, failed = work.each(f"Fitting {len(suited):,} symbols", _estimated, model, suited)
        fits: dict[str, Fitted] = {
            symbol: MemberFit(model, universe[symbol], *result) for symbol, result in found.items()
        }
        draws = None
        if method == "nuts":
            from .sampling import sample_hierarchy

            settings = sampler | {"cores": work.cores, "progress": work.progress}
            settings["engine"] = work.engine
            model, fits, draws = sample_hierarchy(model, universe.select(list(fits)), **settings)
        if others := [symbol for symbol in universe if symbol not in suited]:
            alone = self.replace(population=None)
            options |= sampler | {"method": method}
            own, own_failed = fit_each(dict.fromkeys(others, alone), universe, **options)
            warn_once(dict.fromkeys(own, "Its hours are not the others'."), "were fitted alone")
            fits, failed = fits | own, failed | own_failed
        fits = {symbol: fits[symbol] for symbol in universe if symbol in fits}
        return PooledFit(model, fits, failed, universe, method, draws=draws).announced()


class PooledFit(UniverseFit):
    """The fits of a universe's symbols, and their population. `model` serves any other symbol."""

    def __init__(self, *fitted: Any, draws: xr.Dataset | None = None) -> None:
        super().__init__(*fitted)
        self._draws = draws

    @property
    def population(self) -> pd.DataFrame:
        """Each parameter's typical value, how it moves with liquidity, and how symbols differ."""
        return self._population.table

    @property
    def population_draws(self) -> xr.Dataset:
        """The posterior of each parameter's `mean`, `slope` and `sd`, from a fit by NUTS."""
        if self._draws is None:
            raise InputError('Only a fit by method="nuts" has draws of the population.')
        return self._draws.copy(deep=True)

    def expecting(self, *symbols: str) -> Self:
        """With fits for symbols that have no bars yet, such as tomorrow's listings.

        They have schedules at once. Their volume is a typical symbol's until a bar arrives.
        """
        if known := [s for s in symbols if s in self._fits or s in self._unfitted]:
            raise InputError(f"{known[0]} is in the universe already.")
        peers = [fit.data for fit in self.values() if self._population.suits(fit.data.hours)]
        latest = max(peers, key=lambda data: data.since(-1).keys[0]).select_days(-1)
        blank = with_common_drivers(latest, peers).with_volume(np.full(len(latest), np.nan))
        more = copy.copy(self)
        more._fits = self._fits | {
            symbol: self._admit(symbol, replace(blank, name=symbol, simulated=latest.simulated))
            for symbol in symbols
        }
        return more

    @property
    def _population(self) -> Population:
        return cast(Population, cast(Pooled, self._model).population)

    def _shared(self) -> dict[str, xr.Dataset]:
        return {} if self._draws is None else {"population": self._draws}

    def _admit(self, symbol: str, data: VolumeData) -> Fitted:
        return fit_member(cast(Pooled, self._model), data)

    def _replaying(self, data: Universe) -> Mapping[str, Predictor]:
        found, model = {}, cast(Pooled, self._model)
        for symbol, whole in data.items():
            if isinstance(fit := self._fits.get(symbol), MemberFit):
                found[symbol] = fit.replaying(whole)
            elif fit:
                found[symbol] = fit._predictor
            elif symbol not in self._unfitted and self._population.suits(whole.hours):
                unborn = fit_member(model, whole.head(1).with_volume([np.nan], simulated=False))
                found[symbol] = Growing(unborn, whole, 0)
        return found


class _Job(NamedTuple):
    model: Pooled
    data: VolumeData
    options: Mapping[str, Any]


class _Work(NamedTuple):
    """The options of a fit, and the way to run a function of each symbol under them."""

    universe: Universe
    workers: int | None = None
    scheduler: str | None = None
    progress: bool = True
    engine: str = "fused"
    starts: int = 1
    cores: int | None = None

    def each[T](
        self, title: str, function: Callable[[_Job], T], model: Pooled, symbols: list[str]
    ) -> tuple[dict[str, T], dict[str, str]]:
        """Results and faults, in the order of `symbols` however the workers finish."""
        options = {"engine": self.engine, "starts": self.starts, "cores": self.cores or 1}
        jobs = {symbol: _Job(model, self.universe[symbol], options) for symbol in symbols}
        done: dict[str, Any] = dict.fromkeys(symbols)
        with stage(title, self.progress, len(jobs)) as advance:
            for n, (symbol, result) in enumerate(run_each(function, jobs, *self[1:3]), start=1):
                done[symbol] = result
                advance(n)
        failed = {s: result.message for s, result in done.items() if isinstance(result, Failure)}
        return {s: result for s, result in done.items() if s not in failed}, failed


def _evidence(job: _Job) -> Evidence:
    stated = Design(job.model.replace(population=None), job.data)
    with threadpool_limits(1, "blas"):
        return Member(job.model, job.data, **job.options).evidence(stated)


def _estimated(job: _Job) -> tuple[Design, Estimation, tuple[str, ...]]:
    member = Member(job.model, job.data, **job.options)
    with threadpool_limits(1, "blas"):
        return member.design, *estimated(member)
