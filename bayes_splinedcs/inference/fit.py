"""A fitted spline-DCS model."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from math import log
from typing import Any, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats
from ..data import VolumeData
from ..errors import InputError, require_count
from ..fits.fitted import Fitted, Model
from ..fits.summary import Summary
from ..forecasting.forecast import marked
from ..forecasting.score_driven import Draws, ScorePredictor
from ..recursion.draws import LAW, LOG_LIKELIHOOD
from ..spec.design import Design
from ..spec.equations.returns import is_priced
from ..spec.fitted_priors import Unknown
from ..spec.specification import Specification
from ..storage.group import Groups
from . import export, invertibility
from .covariance import Kind, covariance_of
from .estimate import shortage
from .fit_components import INTERVAL_DRAWS, OfComponents
from .fit_groups import Stored, filter_group
from .fit_returns import OfReturns
from .highlights import highlights
from .influence import Influence, influences
from .mode_warnings import mode_warnings, overview
from .modes import Landscape, landscape_of
from .residual_doubts import doubts_about_the_filter
from .result import Estimation

_METHODS = {"ml": "maximum likelihood", "map": "MAP", "nuts": "NUTS"}


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Fitted, OfComponents, OfReturns):
    """The result of `SplineDCS.fit`, by any method. A point estimate is a posterior of one draw."""

    after_sample: ScorePredictor
    predictor: ScorePredictor
    stored: Stored

    @classmethod
    def of(
        cls,
        model: Model,
        sample: VolumeData,
        design: Design,
        estimation: Estimation,
        problems: tuple[str, ...] = (),
        unknown_priors: Unknown | None = None,
    ) -> Self:
        stored = Stored.of(design, estimation, unknown_priors or {})
        return replace(cls.from_stored(model, sample, stored), problems=problems)

    @classmethod
    def from_stored(cls, model: Model, sample: VolumeData, stored: Stored) -> Self:
        predictor = stored.after(sample)
        return cls(model, sample, sample, predictor, predictor, (), stored)

    def __repr__(self) -> str:
        return f"<Fit: {self._title()}{'' if self.converged else ', NOT CONVERGED'}>"

    def __getstate__(self) -> dict[str, Any]:
        """A copy starts with an `idata` of its own."""
        return {name: value for name, value in vars(self).items() if name != "idata"}

    @property
    def estimation(self) -> Estimation:
        return self.stored.estimation

    @property
    def draws(self) -> Draws:
        return self.stored.draws

    @property
    def design(self) -> Design:
        return self.stored.design

    @property
    def method(self) -> str:
        """How it was estimated: "ml", "map" or "nuts"."""
        return self.estimation.facts["method"]

    @property
    def parameters(self) -> pd.DataFrame:
        """Posterior means with sd, 90% interval and diagnostics, or a mode with standard errors.

        At a mode, `sd` comes from the Hessian. With no prior at work, `sd_outer_product` and
        `sd_sandwich` stand beside it.
        """
        return self._marked(self.estimation.table.copy())

    @property
    def log_likelihood(self) -> float:
        """At the estimate. For NUTS it is at the sampler's start, which is near a maximum.

        After `from_posterior` it is at the mean of the draws.
        """
        return self.estimation.facts["log_likelihood"]

    @property
    def n_parameters(self) -> int:
        """Free ones, after the zero-sum constraints."""
        return self.estimation.facts["n_parameters"]

    @property
    def n_observations(self) -> int:
        """The bins of the sample that are not missing, or for returns alone, those with one."""
        if self.design.spec.returns == "alone":
            return max(int(is_priced(self.sample.bins).sum()) - 1, 0)
        return int(self._seen.sum())

    @property
    def aic(self) -> float:
        """For the whole sample. The papers divide it by `n_observations`."""
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def sic(self) -> float:
        """Schwarz's information criterion, for the whole sample."""
        return self.n_parameters * log(self.n_observations) - 2 * self.log_likelihood

    @property
    def seconds(self) -> dict[str, float]:
        """Time spent to `compile`, `optimize` and `sample`."""
        return dict(self.estimation.facts["seconds"])

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The sampler's worst figures, or how many of the optimiser's starts agreed."""
        table, statistics = self.estimation.table, self.estimation.statistics
        if statistics is None:
            return {name: self.estimation.facts[name] for name in ("starts", "agreeing_starts")}
        return {
            "max_rhat": float(table["r_hat"].max()),
            "min_ess_bulk": float(table["ess_bulk"].min()),
            "divergences": int(statistics["diverging"].sum()),
        }

    @cached_property
    def influences(self) -> tuple[Influence, ...]:
        """Where a prior or a fixed value has overruled the data. It takes a further fit or two."""
        if self.stored.unknown_priors:
            return ()
        return influences(cast(Specification, self.model), self.draws, self.sample, self.method)

    @property
    def doubts(self) -> tuple[str, ...]:
        """Reasons, other than `problems`, not to take the estimates at their word."""
        found = [influence.message for influence in self.influences]
        found += self.doubts_about_modes
        found += doubts_about_the_filter(self.draws, self.sample.bins, self.method, self.converged)
        return tuple(found)

    @property
    def doubts_about_modes(self) -> list[str]:
        if not self._has_a_landscape:
            return []
        return mode_warnings(self._landscape, self.method, self.design.spec.has_weak_priors)

    @property
    def modes(self) -> pd.DataFrame:
        """Each maximum that can be found, highest first, with its share of the posterior.

        The columns are its `height`, `log_likelihood` and `share`, the parameters that are
        `at_the_edge` of their range, and then every parameter. The height is that of the
        likelihood for a fit by ML, and otherwise that of the posterior. A row can be the `start` of
        another fit. The first use takes a few seconds.
        """
        if reason := self._why_no_modes():
            raise InputError(f"This fit has no modes to list, since {reason}.")
        self.warn_unless_converged()
        if self._landscape.table.empty:
            raise InputError("No climb ended at a maximum, so this fit has no modes to list.")
        return self._marked(self._landscape.table.copy())

    def covariance(self, kind: Kind = "hessian") -> pd.DataFrame:
        """Give the covariance matrix of the rows of `parameters`.

        For NUTS it is that of the draws.

        Parameters
        ----------
        kind
            "hessian", or for an ML fit that keeps no prior also "outer_product" or "sandwich".

        Returns
        -------
        pandas.DataFrame
            A row and a column for each parameter.
        """
        self.warn_unless_converged()
        return self._marked(covariance_of(self.draws, self.sample.bins, self.method, kind))

    def invertibility(self) -> pd.Series:
        """Check that the filter forgets where it started.

        Returns
        -------
        pandas.Series
            `amplification` is the factor by which an error in the first level has grown by the end
            of the sample, and `invertible` is 1 if it has not grown. For a posterior they are the
            median over draws and the share of draws.
        """
        growth = invertibility.amplification(self.draws.thinned(INTERVAL_DRAWS), self.sample.bins)
        share = invertibility.is_invertible(growth).mean()
        return pd.Series({"amplification": np.median(growth), "invertible": share})

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws and the data, for ArviZ and for PyMC. `to_arviz` adds the costly groups.

        It is a copy that keeps what you add to it. Forecasts and saved files never read it.
        """
        return self._tree(self.estimation.groups())

    def to_arviz(self, draws: int | None = None, seed: int | None = 0) -> xr.DataTree:
        """Give `idata` with the groups that ArviZ's checks need.

        Parameters
        ----------
        draws
            How many evenly spaced draws of each chain every group holds. By default it is all of
            them, or as many as keep a group within 200 MB.
        seed
            The same seed gives the same random draws.

        Returns
        -------
        xarray.DataTree
            It adds `log_likelihood`, `log_prior` and `posterior_predictive`. Each bin is predicted
            from the observed bins before it, as `az.loo_pit` needs.
        """
        self.warn_unless_converged()
        groups, bins = self.estimation.groups(), self.sample.bins
        groups, chosen = export.thinned(groups, self.draws, draws, int(self._seen.sum()))
        chains, kept = groups["posterior"].sizes["chain"], groups["posterior"]["draw"].to_numpy()
        if self.stored.unknown_priors:
            name, reason = next(iter(self.stored.unknown_priors.items()))
            message = f"There is no log_prior, because that of {name} is not known: {reason}."
            warnings.warn(message, stacklevel=2)
        elif self.method != "ml":
            groups["log_prior"] = export.log_prior(chosen, groups["posterior"])
        tree = self._tree(groups)
        coords = {"chain": range(chains), "draw": kept, "time": self._times}
        arrays = export.pointwise(chosen, bins, np.random.default_rng(seed))
        for name, array in zip(("log_likelihood", "posterior_predictive"), arrays, strict=True):
            volume = ("chain", "draw", "time"), array.reshape(chains, len(kept), -1)
            tree[name] = xr.Dataset({"volume": volume}, coords)
        return tree

    def summary(self) -> Summary:
        """Summarise the estimates, and warn of whatever may make them mislead.

        Returns
        -------
        Summary
            It prints as text, and shows as a table in a notebook.
        """
        table = self.parameters
        facts = highlights(self.stored, self.diagnostics, self.sample.bins, self.aic, self.sic)
        if self.design.spec.returns == "alone":
            facts.pop("Caution", None)  # which is about volume
        if self._has_a_landscape and (maxima := overview(self._landscape)):
            facts["Maxima"] = maxima
        if (offsets := table.index.str.startswith(("offset[", "return_offset["))).any():
            facts["Not shown"] = f"{offsets.sum()} bin offsets, which are in `parameters`"
        shown = table[~offsets].dropna(axis=1, how="all")
        return Summary(self._title(), self.problems, facts, shown, self.doubts)

    def pointwise_log_likelihood(self) -> xr.Dataset:
        """Give each observed bin's log-likelihood, given the bins before it.

        The result holds a number for each draw and bin. `compare` works in chunks, and needs less
        memory.

        Returns
        -------
        xarray.Dataset
            ArviZ's `log_likelihood` group.
        """
        record = self.draws.at_start().record(self.sample.bins, LOG_LIKELIHOOD + 1)[1]
        sizes = self.estimation.posterior.sizes
        return self._over_time(record[LOG_LIKELIHOOD], sizes["chain"])

    def replicate(self, draws: int = 100, seed: int | None = None) -> xr.Dataset:
        """Simulate the whole sample again, with each replicate following its own past.

        Parameters
        ----------
        draws
            How many replicates.
        seed
            The same seed gives the same random draws.

        Returns
        -------
        xarray.Dataset
            `volume` by chain, draw and time.
        """
        require_count("draws", draws)
        self.warn_unless_converged()
        predictor, rng = self.draws.thinned(draws).at_start(), np.random.default_rng(seed)
        return self._over_time(predictor.replicates(self.sample.bins, draws, rng))

    def predict_one_step(self, draws: int = 100, seed: int | None = None) -> xr.Dataset:
        """Draw each bin of the sample, given the observed bins before it.

        Parameters
        ----------
        draws
            How many draws of each bin.
        seed
            The same seed gives the same random draws.

        Returns
        -------
        xarray.Dataset
            `volume` by chain, draw and time.
        """
        require_count("draws", draws)
        self.warn_unless_converged()
        chosen, bins = self.draws.thinned(draws), self.sample.bins
        record, rows = chosen.at_start().record(bins, LAW.stop)[1], np.arange(draws) % len(chosen)
        scale, errors = chosen.law(bins, record[LAW, rows], rows)
        return self._over_time(scale * errors.draw(np.random.default_rng(seed), scale.shape))

    def groups(self) -> Groups:
        return {**self.stored.groups, "filter": filter_group(self.after_sample)}

    def _tree(self, groups: dict[str, xr.Dataset]) -> xr.DataTree:
        observed = {"volume": ("time", self.sample.bins.volume[self._seen])}
        groups = groups | {"observed_data": xr.Dataset(observed, {"time": self._times})}
        del groups["estimates"]
        tree = xr.DataTree.from_dict(groups).copy(deep=True)
        tree.attrs |= {"method": self.method, "problems": " ".join(self.problems)}
        return tree

    def log_prior(self, name: str) -> Floats:
        """Each draw's log density under the prior that `name` was fitted with; 0 if it has none."""
        parameter = self.design.parameters.get(name)
        if parameter is None or not parameter.n_free:
            return np.zeros(len(self.draws))
        if name in self.stored.unknown_priors:
            raise InputError(
                f"The prior of {name} is not known: {self.stored.unknown_priors[name]}."
            )
        return parameter.log_prior(self.draws.values[parameter.free_name]).sum(axis=1)

    @property
    def _landscape(self) -> Landscape:
        return landscape_of(self.stored, cast(Specification, self.model), self.sample)

    @property
    def _has_a_landscape(self) -> bool:
        return self.converged and not self._why_no_modes() and not self._landscape.table.empty

    def _why_no_modes(self) -> str | None:
        if not self.design.free:
            return "nothing is estimated"
        if self.stored.unknown_priors:
            return f"the prior of {next(iter(self.stored.unknown_priors))} is not known"
        if self.design.spec.inherited_priors(self.design):
            return "it was made under a population"
        return shortage(self.design, self.sample) and "its sample is too short"

    @property
    def _seen(self) -> np.ndarray:
        return self.sample.bins.observed

    @property
    def _times(self) -> pd.DatetimeIndex:
        return self.sample.bins.observed_times

    def _over_time(self, values: Floats, chains: int = 1) -> xr.Dataset:
        volume = values[:, self._seen].reshape(chains, len(values) // chains, -1)
        coords = {"chain": range(chains), "draw": range(volume.shape[1]), "time": self._times}
        return xr.Dataset({"volume": (("chain", "draw", "time"), volume)}, coords)

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        return marked(table, self.problems)

    def _title(self) -> str:
        sample = self.sample
        source = "simulated data" if sample.simulated else sample.name or "data"
        method = self.estimation.facts.get("sampler", _METHODS[self.method])
        return (
            f"{self.model.name} by {method} on {source}, "
            f"{sample.n_days} days of {sample.bins_per_day} bins"
        )


def require_spline_fit(fit: Any, purpose: str, method: str | None = None) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(f"{purpose} needs a fit of a spline-DCS model. Compare peers by backtest.")
    if method is not None and fit.method != method:
        raise InputError(f'{purpose} needs a fit by method="{method}", and got {fit!r}.')
    return fit
