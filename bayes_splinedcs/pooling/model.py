"""The model whose symbols share a population, and its fit of a universe."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import ClassVar, Literal, Self, cast

import xarray as xr
from pydantic import Field, model_validator
from threadpoolctl import threadpool_limits

from ..baselines.boosting.learner import lightgbm
from ..data import Universe, VolumeData
from ..data.universe_reading import warn_once
from ..errors import PACKAGE, InputError
from ..fits.fitted import Fitted
from ..inference.estimate import SAMPLER_OPTIONS, Settings
from ..inference.fit import Fit
from ..inference.fit_groups import Stored
from ..inference.model import SplineDCS
from ..inference.starting_values import StartingValues
from ..parallel.mapping import Workers
from ..spec.design import Design
from ..spec.market_days import LEGACY
from ..spec.priors import Prior
from ..storage.group import Group, Groups
from ..universe.shared import Options
from .corrected import TREES, CorrectedFit, CorrectedPool
from .fits import Pool, PooledFit, member_options
from .learning import learn, teachers, trusted
from .member import PooledSymbol, SymbolEvidence
from .new_listings import MemberFit, fit_member
from .population import Population

ROUNDS = 2  # the second takes each symbol's evidence near where the population puts it


class Pooled(SplineDCS):
    """A `SplineDCS` whose symbols draw their parameters from a population.

    Fitted to a universe, it learns the population anew, and the fit's `model` holds it. It takes
    all the settings of `SplineDCS`, and these two. Its `default_priors` are "firm" if left out.

    Parameters
    ----------
    population
        What it has learnt from a universe. Fitted to one symbol, it takes its priors from this.
    correction
        The weight in its forecasts, from 0 to 1, of trees that are grown on the universe.
    """

    kind: Literal["pooled"] = "pooled"  # type: ignore[assignment]
    name: str = "pooled"
    population: Population | None = None
    correction: float = Field(0.0, ge=0, le=1)
    # A population starts from the firm ones, which are Gaussian under their links.
    usual_priors: ClassVar[str] = "firm"

    @model_validator(mode="after")
    def _can_be_corrected(self) -> Self:
        if self.correction and self.grain:
            raise InputError(f"A correction scales volume, which {self.errors} errors keep whole.")
        return self

    def inherited_priors(self, design: Design) -> Mapping[str, Prior]:
        return self.population.priors_for(design) if self.population else {}

    def priors_in_words(self, fit: Fitted) -> str:
        """Without the exceptions that a symbol's own summary lists, which are slow to find."""
        by_population = self.population and cast(Fit, fit).stored.method != "ml"
        return "the population's" if by_population else super().priors_in_words(fit)

    def from_posterior(self, idata: xr.DataTree, data: VolumeData, *, name: str = "") -> Fit:
        self._refuse_correction()
        return super().from_posterior(idata, data, name=name)

    def _refuse_correction(self) -> None:
        if self.correction:
            raise InputError(
                "The trees of a correction are grown on a universe. Add this symbol to a "
                "universe's fit by `update`, or use the model with correction=0."
            )

    def _fit_one(self, data: VolumeData, settings: Settings, start: StartingValues | None) -> Fit:
        self._refuse_correction()
        if not self.population or settings.method != "map":
            return super()._fit_one(data, settings, start)
        if start:
            raise InputError("Under a population, a MAP starts from its values. Leave out start.")
        fit = fit_member(self, data, engine=settings.engine, starts=settings.starts)
        self._warn_of(fit.problems)
        return fit

    @property
    def needs_universe(self) -> bool:
        return self.population is None or self.correction > 0

    def restore(self, sample: VolumeData, groups: Groups) -> Fit:
        own = {name: group for name, group in groups.items() if name != "population"}
        kind = MemberFit if self.population else Fit
        fit = kind.from_stored(self, sample, Stored.restored(self, sample, own))
        if not self.correction:
            return fit
        return CorrectedFit.wrapping(fit, TREES.restore(sample, groups), self.correction)

    def restore_universe(self, groups: Groups) -> PooledFit:
        assert self.population
        pool = self, self.population, groups.get("population")
        if not self.correction:
            return PooledFit(Pool(*pool), {}, {})
        return PooledFit(CorrectedPool(*pool, TREES.trees_in(groups), self.correction), {}, {})

    def learn(self, universe: Universe, workers: Workers, options: Options) -> PooledFit:
        method = self.settings(options).method
        if method == "ml":
            raise InputError('A population is a prior, so pool by method="map" or "nuts".')
        sampler = {name: options[name] for name in SAMPLER_OPTIONS if name in options}
        if method == "map" and sampler:
            message = f'method="map" does not sample, so it did not use {", ".join(sampler)}.'
            warnings.warn(message, skip_file_prefixes=(PACKAGE,))
        if self.correction:
            lightgbm()  # if it is missing, say so before the long part
        population = self._population_of(universe, workers, options)
        if self.prices:
            unpriced = [s for s, data in universe.items() if not (data.bins.price > 0).any()]
            warn_once(dict.fromkeys(unpriced, "It has no prices."), "have no price effects")
        suited = {s: data for s, data in universe.items() if population.suits(data.hours)}
        others = [symbol for symbol in universe if symbol not in suited]
        warn_once(dict.fromkeys(others, "Its hours are not the others'."), "were fitted alone")

        model: SplineDCS = self.replace(population=population)
        fits, failed, groups = dict[str, Fitted](), dict[str, str](), dict[str, Group]()
        if method == "nuts":
            from .sampling import sample_hierarchy

            at_mode = Pool(model.replace(correction=0), population, None)
            failed = at_mode.fit_each(suited, workers, {**options, "method": "map"})[1]
            suited = {symbol: data for symbol, data in suited.items() if symbol not in failed}
            sampler |= {
                name: options[name] for name in ("engine", "cores", "seed") if name in options
            }
            model, fits, draws = sample_hierarchy(
                model, suited, progress=workers.progress, **sampler
            )
            groups["population"] = Group.of(draws)
        if self.correction:
            days = self.market_days
            trees = TREES if days == LEGACY else TREES.replace(market_days=days)
            groups |= trees.grown(suited, workers, options).groups()
        shared = model.restore_universe(groups).shared
        fits = {s: shared.member(fit.sample, fit.groups(), fit.problems) for s, fit in fits.items()}
        return PooledFit(shared, fits, failed)

    def _population_of(self, universe: Universe, workers: Workers, options: Options) -> Population:
        chosen, model = universe.select(teachers(universe)), self.replace(population=None)
        for number in range(1, ROUNDS + 1):
            title = f"Learning the population, round {number} of {ROUNDS}"
            evidence, failed = workers.each(title, partial(_evidence, model, options), chosen)
            if not evidence:
                raise InputError("{}: {}".format(*next(iter(failed.items()))))
            with threadpool_limits(1, "blas"):
                population = learn(trusted(list(evidence.values())))
            model = self.replace(population=population)
        return population


def _evidence(model: Pooled, options: Options, data: VolumeData) -> SymbolEvidence:
    stated = Design(model.replace(population=None), data)
    with threadpool_limits(1, "blas"):
        return PooledSymbol(model, data, **member_options(options)).evidence(stated)
