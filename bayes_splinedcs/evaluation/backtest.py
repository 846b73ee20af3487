"""Fitting models on past days and trading the days that follow."""

import warnings
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from os import PathLike as OsPath
from typing import Any

import numpy as np
import pandas as pd

from ..baselines.peer import SPLINE_OPTIONS, Peer
from ..baselines.twap import seconds_open
from ..catalog import ModelLike, as_model
from ..data import Universe, VolumeData
from ..data.arguments import Source
from ..data.universe_reading import read_any, warn_once
from ..errors import ConvergenceWarning, InputError
from ..execution.order import TERMS, unknown_term
from ..execution.signatures import showing_terms
from ..fits.fitted import Model
from ..parallel.mapping import Workers
from ..parallel.task import Failure
from ..progress import stage
from ..universe.fits import UniverseFit
from ..universe.gathered_warnings import announce, heeding
from ..universe.shared import Options
from .circumstances import Circumstances
from .daily_order import DAILY_TERMS
from .losses import daily_losses
from .measures import grain_of
from .replay import Strategy
from .results import TWAP, Backtest
from .trials import ALONE, Span, Traded, Trial, Window, spans_of, to_the_close, trials_of
from .universe_results import UniverseBacktest

__all__ = ["Backtest", "backtest"]

_MISSPELT = 0.8  # the likeness to a term, from 0 to 1, at which a name is taken to mean it

type Outcomes = Mapping[str, Sequence[Traded | Failure | None]]  # by symbol, then by leg


@showing_terms(DAILY_TERMS, defaults={"at_cap": True})
def backtest(
    data: VolumeData | Universe | Source,
    models: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike],
    train_days: int,
    *,
    window: Window | None = None,
    refit_every: int | None = None,
    method: str = "map",
    shares: float | None = None,
    size: float | None = None,
    paths: int | None = None,
    seed: int = 0,
    progress: bool = False,
    **fit_options: Any,
) -> Backtest:
    """Forecast and trade each day after the training days, from earlier bins alone.

    Where the rule needs a density, a model that has none uses the ratio rule, with a warning.

    Parameters
    ----------
    data
        One series or a universe, or anything that can be read as one.
    models
        Names, TOML paths or models, or a dict of them by label.
    train_days
        How many first days to fit on. A universe's days are those on which any symbol trades.
    window
        "fixed" fits once. "rolling" fits again on the last `train_days`, and "expanding" on all
        days so far. The default is "fixed", or "expanding" if you give `refit_every`.
    refit_every
        The days between fits, which are 20 by default. Between fits, a model is updated.
    method
        How to fit each model that has a choice.
    paths, seed
        As in `Fit.schedule`. Under the share rule, a day of more than 78 bins gets fewer paths by
        default.
    shares, size
        An order to trade on each day by `Fit.next_slice`, in shares or as a fraction of the usual
        daily volume. The result's `orders` then says how much was filled, and how far from VWAP.
    **terms
        The rule, and the terms of that order.
    progress
        Whether to show what is being done.
    **fit_options
        Options of `SplineDCS.fit`, for each model that takes them.

    Returns
    -------
    Backtest or UniverseBacktest
        The `scores` of each model, with its daily losses and its forecasts.

    Examples
    --------
    >>> result = sd.backtest(sd.example(), ["rolling-mean", "adaptive"], train_days=140)
    >>> list(result.scores.index)
    ['rolling-mean', 'adaptive']
    """
    terms = _take_terms(fit_options)
    strategy = Strategy.of(seed=seed, paths=paths, shares=shares, size=size, **terms)
    data = read_any(data)
    spans, labelled = spans_of(len(data.days), train_days, window, refit_every), _label(models)
    options = {"method": method, "seed": seed, "progress": False, **fit_options}
    crew = Workers(progress=progress)
    if isinstance(data, Universe):
        crew = Workers(options.pop("workers", None), options.pop("scheduler", None), progress)
    # Beside a spline model, its options are plainly meant for it. Alone, a peer warns of them.
    for_peers = options
    if not all(isinstance(model, Peer) for model in labelled.values()):
        for_peers = {k: v for k, v in options.items() if k not in SPLINE_OPTIONS} | {
            "method": "map"
        }

    findings = Findings(data, train_days, strategy)
    with crew:
        for label, model in labelled.items():
            own = for_peers if isinstance(model, Peer) else options
            findings.add(label, _traded(label, model, data, spans, own, strategy, crew))
    findings.warn()
    findings.keep_comparable_scores(labelled)
    return findings.result()


def _take_terms(options: dict[str, Any]) -> dict[str, Any]:
    """Take an order's terms out of the options. A misspelt one would be taken for a fit's."""
    for name in options.keys() - TERMS.keys() - set(SPLINE_OPTIONS):
        if get_close_matches(name, TERMS, cutoff=_MISSPELT):
            raise unknown_term(name)
    return {name: options.pop(name) for name in TERMS if name in options}


def _traded(
    label: str,
    model: Any,
    data: VolumeData | Universe,
    spans: list[Span],
    options: Options,
    strategy: Strategy,
    workers: Workers,
) -> Outcomes:
    if isinstance(data, Universe):
        learn = partial(model.learn, workers=workers, options=options)
        trials = trials_of(data, spans, learn, options, strategy)
        jobs = {symbol: partial(Trial.outcomes, trial) for symbol, trial in trials.items()}
        found, failed = workers.each(f"Trading by {label}", heeding, jobs)
        announce({symbol: remarks for symbol, (_, remarks) in found.items()})
        lost = {symbol: [Failure(why)] * len(spans) for symbol, why in failed.items()}
        return {symbol: legs for symbol, (legs, _) in found.items()} | lost
    nothing = UniverseFit(model, {}, {})
    trial = trials_of(Universe({ALONE: data}), spans, lambda _: nothing, options, strategy)[ALONE]
    with stage(f"Trading by {label}", workers.progress, len(spans)) as advance:
        return {ALONE: trial.outcomes(advance)}


class Findings:
    """What a backtest of the days after the first `train_days` has found so far."""

    def __init__(self, data: VolumeData | Universe, train_days: int, strategy: Strategy) -> None:
        self.tested = data.select_days(train_days)
        self.terms = strategy.terms
        self.cautions: list[str] = []
        for symbol, own in _by_symbol(data).items():
            self._note_cautions(symbol, own.report["warnings"])
        self.forecasts: list[pd.DataFrame] = []
        self.daily: list[pd.DataFrame] = []
        self.overruled: dict[str, None] = {}
        self.problems: dict[str, tuple[str, ...]] = {}
        self.failed: dict[str, dict[str, str]] = {}

    def add(self, label: str, outcomes: Outcomes) -> None:
        for leg in zip(*outcomes.values(), strict=True):
            for symbol, traded in zip(outcomes, leg, strict=True):
                if isinstance(traded, Failure):
                    self.failed.setdefault(label, {}).setdefault(symbol, traded.message)
                elif traded:
                    self.forecasts.append(self._named(traded.forecasts, label, symbol))
                    self.daily.append(self._named(traded.daily, label, symbol))
                    self.overruled |= {label: None} if traded.overruled else {}
                    self._note_cautions(symbol, traded.cautions)
                    for why in traded.problems:
                        named = f"{symbol} was {why}" if symbol else why
                        self.problems[label] = (*self.problems.get(label, ()), named)

    def warn(self) -> None:
        if self.overruled:
            names = ", ".join(self.overruled)
            message = f'{names} used rule="ratio", since "{self.terms["rule"]}" needs a density.'
            self.cautions.insert(0, message)
            warnings.warn(message, stacklevel=3)
        for label, reasons in self.problems.items():
            message = f"{label} did not converge when {reasons[0]}"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        for label, failed in self.failed.items():
            warn_once(failed, f"were not traded by {label} on all their days")

    def keep_comparable_scores(self, models: Mapping[str, Model]) -> None:
        """A log probability would outrank every log density, so beside one it is left out."""
        if len({grain_of(model) for model in models.values()}) == 1:
            return
        whole = [label for label, model in models.items() if grain_of(model)]
        for table in (*self.forecasts, *self.daily):
            table.loc[table["model"].isin(whole), "log_score"] = np.nan
        warnings.warn(
            f"The log score of {', '.join(whole)} is left out, since a probability of counts or "
            "lots cannot be set against the other models' scores. Use the CRPS, or compare with "
            'on="later", which puts them on the same lots.',
            stacklevel=3,
        )

    def result(self) -> Backtest:
        if not self.daily:
            symbol, why = next(iter(next(iter(self.failed.values())).items()))
            raise InputError(f"No symbol could be tested. {symbol}: {why}")
        tested = _by_symbol(self.tested)
        even = [self._named(_twap(data), TWAP, symbol) for symbol, data in tested.items()]
        tables = (pd.concat(each, ignore_index=True) for each in (self.forecasts, self.daily, even))
        forecasts, daily, twap = tables
        found: dict[str, Any] = {
            "forecasts": forecasts,
            "daily": daily,
            "problems": self.problems,
            "twap": twap,
            "simulated": any(data.simulated for data in tested.values()),
            "circumstances": Circumstances(
                symbol="" if isinstance(self.tested, Universe) else self.tested.name or "",
                terms=self.terms,
                cautions=tuple(dict.fromkeys(self.cautions)),
            ),
        }
        if isinstance(self.tested, Universe):
            return UniverseBacktest(**found, failed=self.failed, unread=dict(self.tested.failed))
        return Backtest(**found)

    def _note_cautions(self, symbol: str, cautions: Sequence[str]) -> None:
        self.cautions += [f"{symbol}: {caution}" if symbol else caution for caution in cautions]

    def _named(self, table: pd.DataFrame, label: str, symbol: str) -> pd.DataFrame:
        table.insert(1, "model", label)
        if isinstance(self.tested, Universe):
            table.insert(1, "symbol", symbol)
        return table


def _by_symbol(data: VolumeData | Universe) -> Mapping[str, VolumeData]:
    return data if isinstance(data, Universe) else {ALONE: data}


def _twap(data: VolumeData) -> pd.DataFrame:
    """The daily losses of an even pace, which forecasts nothing."""
    bins = to_the_close(data)
    columns = dict.fromkeys(["mean", "median", "log_score", "crps"], np.full(len(bins), np.nan))
    columns |= dict.fromkeys(["static_weight", "dynamic_weight"], seconds_open(bins))
    return daily_losses(bins, columns | {"volume": bins.volume}).assign(converged=True)


def _label(models: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike]) -> dict[str, Model]:
    if isinstance(models, Mapping):
        pairs = [(str(label), as_model(model)) for label, model in models.items()]
    else:
        listed = [models] if isinstance(models, str | OsPath | Model) else models
        pairs = [(model.name, model) for model in map(as_model, listed)]
    if not pairs:
        raise InputError("Name at least one model to backtest.")
    labels = [label for label, _ in pairs]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(
                f"Two models are called {label!r}. Rename one, or label them in a dict."
            )
    return dict(pairs)
