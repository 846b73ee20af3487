"""A population as what a universe's symbols share, and the pooled fit of a universe."""

import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from ..completion import offers
from ..data import VolumeData
from ..data.universe_updates import blank_among
from ..errors import PACKAGE, DataWarning, InputError
from ..fits.fitted import Fitted
from ..forecasting.predictor import Predictor
from ..inference.model import SplineDCS
from ..storage.group import Group, Groups
from ..universe.fits import UniverseFit
from ..universe.shared import Estimator, Options, Shared
from .new_listings import Growing, MemberFit, fit_member
from .population import Population


@dataclass(frozen=True, eq=False)
class Pool(Shared):
    """Symbols of the population's hours take their priors from it. Any others are fitted alone."""

    model: SplineDCS
    population: Population
    draws: Group | None  # of the population, if NUTS sampled it

    def groups(self) -> Groups:
        return {"population": self.draws} if self.draws else {}

    def model_for(self, data: VolumeData) -> SplineDCS:
        return self.model if self.population.suits(data.hours) else self._alone

    def estimator(self, data: VolumeData, options: Options) -> Estimator | None:
        if not self.population.suits(data.hours):
            return super().estimator(data, options)
        if options["method"] == "nuts":
            message = "Its fit is at the mode under the population, where the others have draws."
            warnings.warn(message, DataWarning, skip_file_prefixes=(PACKAGE,))
        return partial(fit_member, self.model, data, **member_options(options))

    def replaying(self, fit: Fitted | None, whole: VolumeData, n_known: int) -> Predictor | None:
        if isinstance(fit, MemberFit):
            return fit.replaying(whole)
        if n_known or not self.population.suits(whole.hours):
            return super().replaying(fit, whole, n_known)
        unborn = fit_member(self.model, whole.head(1).with_volume([np.nan], simulated=False))
        return Growing(unborn, whole, 0)

    @cached_property
    def _alone(self) -> SplineDCS:
        return self.model.replace(population=None, correction=0)


def member_options(options: Options) -> Options:
    """Those of a fit that concern a `Member`."""
    return {name: options[name] for name in ("engine", "starts", "cores") if options.get(name)}


@offers("population population_draws expecting")
class PooledFit(UniverseFit):
    """The fits of a universe's symbols, and their population. `model` serves any other symbol."""

    _shared: Pool

    @property
    def population(self) -> pd.DataFrame:
        """Each parameter's typical value, how it moves with liquidity, and how symbols differ."""
        return self._shared.population.table

    @property
    def population_draws(self) -> xr.Dataset:
        """The posterior of each parameter's `mean`, `slope` and `sd`, from a fit by NUTS."""
        if self._shared.draws is None:
            raise InputError('Only a fit by method="nuts" has draws of the population.')
        return self._shared.draws.to_dataset().copy(deep=True)

    def expecting(self, *symbols: str) -> Self:
        """Add symbols that have no bars yet, such as tomorrow's listings.

        They have schedules at once. Their volume is a typical symbol's until a bar arrives.

        Parameters
        ----------
        *symbols
            Their names.

        Returns
        -------
        PooledFit
            The fits, with one for each new symbol.
        """
        if known := [s for s in symbols if s in self._fits or s in self._unfitted]:
            raise InputError(f"{known[0]} is in the universe already.")
        peers = [fit.data for fit in self.values() if self._shared.population.suits(fit.data.hours)]
        return self.with_fits({s: self._admitted(s, blank_among(peers, s)) for s in symbols})
