"""A fitted spline-DCS model."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import log
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..completion import offers
from ..cores import one_blas_thread
from ..data import Bins, VolumeData
from ..data.prices import price_bars
from ..distributions.registry import CLASSICAL
from ..errors import InputError
from ..fits.fitted import Fitted, Model
from ..fits.summary import Summary
from ..forecasting.forecast import marked
from ..forecasting.score_driven import Draws, ScorePredictor
from ..spec.design import Design
from ..spec.fitted_priors import Unknown
from ..spec.specification import Specification
from ..storage.group import Groups
from . import invertibility
from .covariance import Kind, covariance_of
from .estimate import shortage
from .fit_arviz import ForArviz
from .fit_components import INTERVAL_DRAWS, OfComponents
from .fit_groups import Stored, filter_group
from .fit_returns import OfReturns
from .highlights import highlights
from .influence import Influence, influences
from .mode_warnings import mode_warnings, overview
from .modes import Landscape, is_plainly_one_hill, landscape_of
from .residual_doubts import doubts_about_the_filter
from .result import Estimation
from .runaway import runaway_cautions
from .whole_volume import fraction_cautions

_METHODS = {"ml": "maximum likelihood", "map": "MAP", "nuts": "NUTS"}


@offers(
    """idata to_arviz method diagnostics seconds aic sic n_parameters n_observations covariance
    modes invertibility components component_draws impute diurnal pointwise_log_likelihood replicate
    predict_one_step volatility_forecast filtered_volatility"""
)
@dataclass(frozen=True, eq=False, repr=False)
class Fit(Fitted, ForArviz, OfComponents, OfReturns):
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
            return int(np.isfinite(self.draws.at_start().returns_in(self.sample.bins)).sum())
        return int(self.sample.bins.observed.sum())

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
        with one_blas_thread():
            return influences(self.stored, cast(Specification, self.model), self.sample)

    @property
    def doubts(self) -> tuple[str, ...]:
        """Reasons, other than `problems`, not to take the estimates at their word."""
        found = [influence.message for influence in self.influences]
        found += self.doubts_about_modes
        found += doubts_about_the_filter(self.draws, self.sample.bins, self.method, self.converged)
        return (*found, *self.doubts_about_returns)

    @property
    def doubts_about_modes(self) -> list[str]:
        if not self._may_have_other_maxima:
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

    def summary(self) -> Summary:
        """Summarise the estimates, and warn of whatever may make them mislead.

        Returns
        -------
        Summary
            It prints as text, and shows as a table in a notebook.
        """
        table = self.parameters
        facts = highlights(self.stored, self.diagnostics, self.sample.bins, self._per_bin)
        if self._may_have_other_maxima and (maxima := overview(self._landscape)):
            facts["Maxima"] = maxima
        if (offsets := table.index.str.startswith(("offset[", "return_offset["))).any():
            facts["Not shown"] = f"{offsets.sum()} bin offsets, which are in `parameters`"
        shown = table[~offsets].dropna(axis=1, how="all")
        return Summary(self._title(), self.problems, facts, shown, self.doubts)

    def cautions(self, future: Bins) -> tuple[str, ...]:
        found = super().cautions(future)
        if self.design.law in CLASSICAL.values():
            return found
        later = self.data.since(len(self.sample))
        return (
            *found,
            *fraction_cautions(self.design.spec, later),
            *runaway_cautions(self.predictor, self.data),
        )

    def as_bars(self, source: Any) -> Any:
        """To a model of returns alone, a single series can only be of prices."""
        is_of_prices = self.design.spec.returns == "alone" and isinstance(source, pd.Series)
        return price_bars(source) if is_of_prices else source

    def groups(self) -> Groups:
        return {**self.stored.groups, "filter": filter_group(self.after_sample)}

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
    def _per_bin(self) -> str:
        return f"AIC {self.aic / self.n_observations:.4f}, SIC {self.sic / self.n_observations:.4f}"

    @property
    def _landscape(self) -> Landscape:
        return landscape_of(self.stored, cast(Specification, self.model), self.sample)

    @property
    def _may_have_other_maxima(self) -> bool:
        if not self.converged or self._why_no_modes() or is_plainly_one_hill(self.stored):
            return False
        return not self._landscape.table.empty

    def _why_no_modes(self) -> str | None:
        if not self.design.free:
            return "nothing is estimated"
        if self.stored.unknown_priors:
            return f"the prior of {next(iter(self.stored.unknown_priors))} is not known"
        if self.design.spec.inherited_priors(self.design):
            return "it was made under a population"
        return shortage(self.design, self.sample) and "its sample is too short"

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
