"""The spline-DCS model."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self, cast, overload

import numpy as np
import pandas as pd
from pydantic import model_validator

from ..completion import offers
from ..data import Universe, VolumeData
from ..data.reading import as_volume
from ..distributions.own.base import OwnLaw
from ..distributions.registry import law_named
from ..errors import PACKAGE, ConvergenceWarning, InputError, require_count, unknown
from ..fits.fitted import Fitted
from ..spec.design import Design
from ..spec.equations import register, registered, require_registered
from ..spec.fitted_priors import stated_priors
from ..spec.inventory import check_names_and_ranges
from ..spec.priors import Prior
from ..spec.specification import Specification
from ..storage.group import Groups
from ..universe.fits import UniverseFit
from ..universe.model import UniverseModel, refuse_for_one_series
from . import export, simulation
from .estimate import SAMPLER_OPTIONS, Settings, estimate
from .fit import Fit
from .fit_groups import Stored
from .named_priors import named_priors
from .restating import in_other_shares
from .starting_values import StartingValues
from .starts import USUAL_STARTS

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

type Method = Literal["ml", "map", "nuts"]


@offers("simulate to_pymc from_posterior priors_for prior_predictive")
class SplineDCS(Specification, UniverseModel):
    """Ito's score-driven model of volume. The defaults give the static model of the papers.

    Volume is exp(lambda) times an error. Lambda is the sum of a level, AR components, a spline and
    events, and the score of each bin moves them all. The switches from `offsets` to `prices` go
    beyond the papers.

    Parameters
    ----------
    name
        What summaries and comparisons call the model.
    errors
        The law of volume. With a density there are "gb2", "burr", "log-logistic", "lomax",
        "generalised-gamma", "gamma", "weibull", "exponential" and "log-normal". For counts there
        are "poisson" and "negative-binomial", and for whole lots "lots". It may also be the name of
        a law of your own, from `bayes_splinedcs.components.register`.
    lot
        The number of shares in a lot, for `errors="lots"`.
    score_limit
        A soft bound on the score, in its usual standard deviations. It keeps one extreme bin from
        throwing the filter far, under a law whose score has no bound of its own.
    zeros
        The chance of a bin with no trades is "none", "constant" or "moving". A law of counts has
        zeros of its own, so there it is the chance of an extra one.
    level
        Whether there is a level that moves as a random walk.
    drift
        Whether the level has a slope.
    negative_gains
        Whether gains may be estimated below zero.
    ar
        Any number of `AR` components.
    spline
        The `Spline` that shapes the day or the week, or None for a series with no such pattern.
    events, regressors
        Whether to use those that the data carry.
    offsets
        Give each bin of the day a shrunk offset from the spline.
    learning_shape
        Let the day's shape learn from each day's surprises.
    varying_dispersion
        Let the spread of log volume depend on the time of day.
    moving_dispersion
        Let that spread follow past surprises.
    edge_gains
        Give the AR components other gains near the open and the close.
    overnight_decay
        Let the last AR component fade overnight.
    calendar_effects
        Add effects of month ends, expiries, half days and weekdays.
    special_days
        Add effects of the market's own special days, and of those that the data carry.
    bursts
        Add a component that follows large surprises. It needs `moving_dispersion`.
    price_limits
        Add effects of the daily price limits, in a market that has them.
    unusual_days
        Let all the surprises of a few simulated days lean upward, which widens intervals for
        totals. It changes neither the likelihood nor the forecast of the next bin.
    prices
        Which news from prices moves volume: any of "extremes", "range", "return", "gap" and
        "surge".
    returns
        "joint" adds a model of returns, whose surprises and those of volume move each other.
        "alone" models returns and no volume.
    return_leverage
        Let a fall in the price move volatility more than a rise does.
    return_errors
        The law of a return's error: "t" or "skewed-t".
    return_mean
        Give returns a constant mean.
    return_regressors
        Which parts of returns the data's regressors move: "volatility", "mean" or both. By default
        it is the volatility in a model of returns alone, and neither in a joint one.
    price_gaps
        With "spanned", the default, a return that follows bins with no new price has the variance
        of them all. With "ignored", it has that of one bin, and every change of price is a return.
    market_days
        A `MarketDays` that overrides the exchange's expiries, index reviews or price limits.
    components
        The names of your own components, from `bayes_splinedcs.components.register`.
    default_priors
        "weak", which is the default, or "firm". No other setting changes them.
    priors
        A `Prior` by a parameter's name, such as "nu" or "gamma[11:00]".
    fixed
        A value by a parameter's name. That parameter is not estimated.
    values, market
        The parameters and the trading hours that `simulate` uses.
    standard_errors
        A paper's standard errors, which are kept only for comparison.
    kind
        The name by which files know this class.

    Examples
    --------
    >>> model = sd.SplineDCS(errors="burr", ar=[sd.AR()], spline=sd.Spline(dynamic=True))
    >>> model.replace(zeros="none").errors
    'burr'
    """

    kind: Literal["spline-dcs"] = "spline-dcs"
    name: str = "spline-dcs"

    @model_validator(mode="after")
    def _parameters_exist(self) -> Self:
        require_registered(self.components)
        check_names_and_ranges(self)
        return self

    def __getstate__(self) -> dict[Any, Any]:
        """A worker has not run the script that registered the user's code, so that travels too."""
        used: list[type] = [kind for name, kind in registered().items() if self.uses(name)]
        if isinstance(law := law_named(self.errors), OwnLaw):
            used.append(law.written)
        return super().__getstate__() | {"components": used}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        for kind in state.get("components", ()):
            register(kind)
        super().__setstate__(state)

    @overload
    def fit(self, data: VolumeData, method: Method | None = None, **options: Any) -> Fit: ...
    @overload
    def fit(self, data: Universe, method: Method | None = None, **options: Any) -> UniverseFit: ...
    def fit(  # type: ignore[misc]
        self,
        data: VolumeData | Universe,
        method: Method | None = None,
        *,
        engine: Literal["fused", "scan"] = "fused",
        draws: int = 1000,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        target_accept: float | None = None,
        starts: int | None = None,
        start: "Mapping[str, Any] | pd.Series | Fit | None" = None,
        seed: int | None = None,
        progress: bool = True,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> Fit | UniverseFit:
        """Estimate the parameters by maximum likelihood, at the posterior's mode, or by NUTS.

        A fit that did not converge is returned with a `ConvergenceWarning`, and its `problems` say
        why.

        Parameters
        ----------
        data
            One symbol's volume, or a universe of symbols.
        method
            "nuts" is the default for one symbol, and "map" for a universe. "ml" is the third.
        engine
            "fused" runs the compiled kernel, and "scan" the slower PyTensor scan that defines the
            model.
        draws
            How many draws each chain of NUTS keeps.
        tune
            The steps with which each chain tunes the sampler before it draws.
        chains
            How many chains to run.
        cores
            How many cores to use. By default all are used.
        target_accept
            Nearer 1, NUTS takes shorter steps and diverges less. If it is left out, a run that does
            not converge is repeated with a higher one. A target of your own gets one run, with 500
            tuning steps unless `tune` says otherwise.
        starts
            The fewest points from which the optimiser climbs. It is 3, or 1 in a pool. More never
            give a lower maximum.
        start
            One more such point: values by their parameters' names, a row of `Fit.modes`, or another
            fit. With `starts=1`, ML and MAP climb from it alone.
        seed
            The same seed gives the same random draws.
        progress
            Whether to show what is being done.
        workers
            How many symbols to work on at once. By default there is one for each core.
        scheduler
            The address of a Dask cluster to work on, in place of local processes.

        Returns
        -------
        Fit or UniverseFit
            The second is for a universe.

        Examples
        --------
        >>> fit = sd.load_model("static").fit(sd.example(), "map", progress=False)
        >>> fit.converged
        True
        """
        options = {name: value for name, value in locals().items() if name in Settings.model_fields}
        options["method"] = method = method or ("map" if isinstance(data, Universe) else "nuts")
        settings, usual = self.settings(options), SplineDCS.fit.__kwdefaults__ or {}
        if isinstance(data, Universe):
            if start is not None:
                raise InputError("start is for one symbol. Fit that symbol's data alone.")
            given = {name: value for name, value in options.items() if value != usual.get(name)}
            return self.fit_universe(data, workers=workers, scheduler=scheduler, **given)
        refuse_for_one_series(workers=workers, scheduler=scheduler)
        data = as_volume(data)
        changed = [name for name in SAMPLER_OPTIONS if options[name] != usual[name]]
        if changed and method != "nuts":
            message = f'method="{method}" does not sample, so it did not use {", ".join(changed)}.'
            warnings.warn(message, stacklevel=2)
        return self._fit_one(data, settings, _starting_values(start))

    def settings(self, options: Mapping[str, Any]) -> Settings:
        """The options of `fit`, checked, with the defaults of those that are left out."""
        usual = SplineDCS.fit.__kwdefaults__ or {}
        given = {name: usual[name] for name in usual.keys() & Settings.model_fields} | dict(options)
        starts = USUAL_STARTS if given["starts"] is None else given["starts"]
        return Settings(**given | {"starts": starts})

    def _fit_one(self, data: VolumeData, settings: Settings, start: StartingValues | None) -> Fit:
        design, estimation, problems = estimate(self, data, settings, start)
        self._warn_of(problems)
        return Fit.of(self, data, design, estimation, tuple(problems))

    def to_pymc(
        self,
        data: VolumeData,
        engine: Literal["fused", "scan"] = "fused",
        *,
        name: str = "",
        parameters: Mapping[str, Any] | None = None,
        log_scale: Any = None,
    ) -> "pm.Model":
        """Build a PyMC model in which `volume` is observed.

        If it is called inside a model of your own, it joins that model.

        Parameters
        ----------
        data
            The volume to observe.
        engine
            "fused" runs the compiled kernel, and "scan" the slower PyTensor scan that defines the
            model.
        name
            A prefix for its variables, as in "AAPL::omega", so that several can join one model.
        parameters
            Your own variables, by name, in the place of free parameters and their priors. A vector
            under a constraint, such as `kappa_star`, is projected onto it. A
            `tail_index` takes the place of `zeta`.
        log_scale
            Your own term, which is added to lambda. It has a value for each bin of `data`.

        Returns
        -------
        pymc.Model
            The model, which `sample` or `pm.sample` can draw from.
        """
        from .extension import Extension, design_for
        from .graph import ENGINES, build_model

        if engine not in ENGINES:
            raise unknown("engine", engine, ENGINES)
        data = as_volume(data)
        design = design_for(self, data, parameters or {})
        extension = Extension.checked(design, len(data), name, parameters or {}, log_scale)
        return build_model(design, data.bins, engine, extension)

    def from_posterior(self, idata: "xr.DataTree", data: VolumeData, *, name: str = "") -> Fit:
        """Make a full fit from any sampler's draws of `to_pymc`.

        Draws of another model or of other data are refused. So are those with a `log_scale` term,
        because a forecast cannot know its future values.

        Parameters
        ----------
        idata
            The sampler's result, or its posterior group.
        data, name
            What `to_pymc` was given.

        Returns
        -------
        Fit
            A fit that forecasts, updates and saves like one by NUTS.
        """
        from .posterior import adopt

        data = as_volume(data)
        adopted = adopt(self, idata, data, name)
        self._warn_of(adopted.problems)
        return Fit.of(self, data, *adopted)

    def priors_for(self, data: VolumeData) -> dict[str, Prior]:
        """List the prior of each free parameter.

        Parameters
        ----------
        data
            The sample, to which the default priors are scaled.

        Returns
        -------
        dict
            A `Prior` by each parameter's name. It is yours if you gave one.
        """
        return stated_priors(Design(self, as_volume(data)))

    def simulate(
        self, days: int | None = None, seed: int | None = None, **market: Any
    ) -> VolumeData:
        """Simulate bars at the model's `values`.

        A parameter with no value takes that of a typical liquid stock.

        Parameters
        ----------
        days
            How many trading days. By default the model's `market` says.
        seed
            The same seed gives the same random draws.
        **market
            Changes to the model's `market`: `freq`, `hours`, `calendar`, `start` or
            `events_per_day`.

        Returns
        -------
        VolumeData
            The bars, which are marked as simulated.

        Examples
        --------
        >>> sd.load_model("dynamic").simulate(5, seed=1, freq="30min").bins_per_day
        13
        """
        rng = np.random.default_rng(seed)
        chosen = self.market.replace(days=self.market.days if days is None else days, **market)
        return simulation.simulate(self, simulation.blank_market(chosen, rng), rng)

    def prior_predictive(
        self, data: VolumeData, draws: int = 100, seed: int | None = None
    ) -> "xr.DataTree":
        """Draw parameters from the priors, and simulate volume from each draw.

        Parameters
        ----------
        data
            The sample, whose bins are simulated and to which the default priors are scaled.
        draws
            How many times to draw.
        seed
            The same seed gives the same random draws.

        Returns
        -------
        xarray.DataTree
            ArviZ's groups `prior`, `prior_predictive` and `observed_data`.
        """
        require_count("draws", draws)
        data = as_volume(data)
        rng = np.random.default_rng(seed)
        return export.prior_predictive(Design(self, data), data.bins, draws, rng)

    def _warn_of(self, problems: Sequence[str]) -> None:
        if problems:
            message = f"{self.name} did not converge. {' '.join(problems)}"
            warnings.warn(message, ConvergenceWarning, skip_file_prefixes=(PACKAGE,))

    def in_other_shares(self, groups: Groups, sample: VolumeData, factor: float) -> Fit:
        """Like `restore`, for a `sample` whose volume has been multiplied by `factor`."""
        model, restated = in_other_shares(self, groups, sample, factor)
        return model.restore(sample, restated)

    def priors_in_words(self, fit: Fitted) -> str:
        """For a row of a universe's summary."""
        return named_priors(cast(Fit, fit).stored)

    def restore(self, sample: VolumeData, groups: Groups) -> Fit:
        return Fit.from_stored(self, sample, Stored.restored(self, sample, groups))


def _starting_values(start: Any) -> StartingValues | None:
    if isinstance(start, Fit):
        return StartingValues.from_estimates(start.parameters["estimate"])
    return None if start is None else StartingValues.from_mapping(start)
