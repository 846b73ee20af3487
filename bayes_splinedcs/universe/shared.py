"""What the symbols of a universe share, and how each is fitted under it."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from threadpoolctl import threadpool_limits

from ..data import VolumeData
from ..errors import ConvergenceWarning, InputError
from ..fits.fitted import Fitted, Model
from ..forecasting.predictor import Predictor
from ..parallel.mapping import Workers, seed_for
from ..storage.group import Groups
from ..storage.netcdf import digest_of
from .gathered_warnings import announce, for_each, heeding

type Options = Mapping[str, Any]  # of a model's `fit`, with its `method`
type Estimator = Callable[[], Fitted]


@dataclass(frozen=True, eq=False)
class Shared:
    """In this base class, nothing but the model: each symbol is fitted by itself."""

    model: Model

    def groups(self) -> Groups:
        """What a file holds once for all symbols. `Model.restore` gets these with each one's."""
        return {}

    def model_for(self, data: VolumeData) -> Model:
        return self.model

    def estimator(self, data: VolumeData, options: Options) -> Estimator | None:
        """What a worker runs to estimate a symbol's own parameters, if it has any."""
        return partial(self.model_for(data).fit, data, **options)

    def informed(self, symbols: Mapping[str, VolumeData], replay: bool = False) -> Self:
        """With what the symbols' latest bars tell one another, or all their bars for a `replay`."""
        return self

    def joined(self, fit: Fitted) -> Fitted:
        """A symbol's fit, once it knows what `informed` has found."""
        return fit

    def replaying(self, fit: Fitted | None, whole: VolumeData, n_known: int) -> Predictor | None:
        """For a backtest of `whole` after its first `n_known` bins, on which `fit` was made.

        It learns what other symbols did as it observes each bin, and never sooner. Some models
        can forecast a symbol that has no fit.
        """
        return fit.predictor if fit else None

    def member(self, data: VolumeData, groups: Groups, problems: tuple[str, ...]) -> Fitted:
        """A symbol's fit, from what `estimate` returned."""
        fit = self.model_for(data).restore(data, {**self.groups(), **groups})
        return replace(fit, problems=problems)

    def adopted(self, fit: Fitted) -> Fitted:
        """A fit from a file of its own, holding our copy of whatever it shares."""
        record = fit.record()
        ours = {name: group for name, group in self.groups().items() if name in record.groups}
        if digest_of(ours) != digest_of({name: record.groups[name] for name in ours}):
            raise InputError(
                "Its fit is from an earlier run than the others'. Run the batch again."
            )
        return (
            fit.model.from_record(record._replace(groups={**record.groups, **ours}))
            if ours
            else fit
        )

    def fit_one(self, symbol: str, data: VolumeData, options: Options) -> Fitted:
        """In this process, with the result that `fit_each` gives."""
        return self.member(data, *estimate(self.estimator(data, _for_symbol(options, symbol))))

    def fit_each(
        self, symbols: Mapping[str, VolumeData], workers: Workers, options: Options
    ) -> tuple[dict[str, Fitted], dict[str, str]]:
        """The fits, and why each other symbol has none. Neither depends on the workers."""
        jobs, refused = for_each(
            symbols, lambda symbol: self.estimator(symbols[symbol], _for_symbol(options, symbol))
        )
        work = {symbol: partial(estimate, job) for symbol, job in jobs.items() if job}
        found, failed = workers.each(f"Fitting {len(work):,} symbols", heeding, work)
        announce({symbol: remarks for symbol, (_, remarks) in found.items()})
        own = {
            s: found[s][0] if job else estimate(job) for s, job in jobs.items() if s not in failed
        }
        return {s: self.member(symbols[s], *each) for s, each in own.items()}, refused | failed


def _for_symbol(options: Options, symbol: str) -> Options:
    return {**options, "seed": seed_for(options.get("seed") or 0, symbol), "progress": False}


def estimate(estimator: Estimator | None) -> tuple[Groups, tuple[str, ...]]:
    """A fit's groups and its problems, which are far less to send back than the fit."""
    if estimator is None:
        return {}, ()
    with (
        threadpool_limits(1),
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
    ):
        fit = estimator()
    return fit.groups(), fit.problems
