"""One model on one symbol, through every fit of a backtest. It is one job for a worker."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple, get_args

import pandas as pd

from ..data import Bins, Universe, VolumeData
from ..errors import InputError, require_count, unknown
from ..execution.resampled_paths import has_density
from ..execution.rules.ratio import RatioOfMeans
from ..fits.fitted import Fitted
from ..parallel.task import Failure, attempt
from ..universe.fits import UniverseFit
from ..universe.shared import Options, Shared
from .losses import daily_losses
from .replay import Strategy, replay
from .universe_results import NOT_LISTED

type Window = Literal["fixed", "rolling", "expanding"]

DEFAULT_REFIT_EVERY = 20
ALONE = ""  # the symbol of a series that is no part of a universe


class Span(NamedTuple):
    """The days at which a fit's sample begins, its test begins, and its test ends."""

    begin: int
    split: int
    end: int


class Leg(NamedTuple):
    """One fit of a symbol, and its trading until the next."""

    span: Span  # in the symbol's own days
    fitted: str  # says when
    shared: Shared
    fit: Fitted | Failure | None  # if learning what is shared has settled it


class Traded(NamedTuple):
    forecasts: pd.DataFrame
    daily: pd.DataFrame
    problems: tuple[str, ...]
    overruled: bool  # whether the ratio rule stood in for one that needs a density
    cautions: tuple[str, ...]  # of its order


class Trial(NamedTuple):
    symbol: str
    data: VolumeData
    legs: list[Leg]
    options: Options
    strategy: Strategy

    def outcomes(
        self, advance: Callable[[int], None] = lambda done: None
    ) -> list[Traded | Failure | None]:
        """For each leg; None if the symbol has no day in its test. A lone series' faults raise."""
        trade, found = self._trade if self.symbol == ALONE else partial(attempt, self._trade), []
        for leg in self.legs:
            found.append(trade(leg) if leg.span.split < leg.span.end else None)
            advance(len(found))
        return found

    def _trade(self, leg: Leg) -> Traded | Failure:
        (begin, split, end), fit, strategy = leg.span, leg.fit, self.strategy
        known, tested = self.data.select_days(begin, end), self.data.select_days(split, end)
        if self.symbol == ALONE:
            fit = leg.shared.model.fit(self.data.select_days(begin, split), **self.options)
        elif fit is None and begin < split:
            sample = self.data.select_days(begin, split)
            fit = attempt(lambda data: leg.shared.fit_one(self.symbol, data, self.options), sample)
        made = fit if isinstance(fit, Fitted) else None
        if (predictor := leg.shared.replaying(made, known, len(known) - len(tested))) is None:
            return fit if isinstance(fit, Failure) else Failure(f"{NOT_LISTED} {leg.fitted}.")
        needs_density = strategy.rule is not None and strategy.rule.needs_density()
        overruled = needs_density and not has_density(predictor, tested.bins)
        if overruled:
            strategy = replace(strategy, steering={"rule": RatioOfMeans.name})
        bins = to_the_close(tested)
        columns = replay(predictor, bins, strategy, known)
        forecasts = pd.DataFrame({"timestamp": bins.index, **columns}).iloc[: len(tested)]
        problems = tuple(f"{leg.fitted}: {why}" for why in (made.problems if made else ()))
        daily = daily_losses(bins, columns).assign(converged=not problems)
        cautions: tuple[str, ...] = ()
        if strategy.order:
            slices, results, cautions = strategy.order.traded(
                predictor,
                known,
                bins,
                steering=strategy.steering,
                n_paths=strategy.paths,
                seed=strategy.seed,
                market_days=getattr(leg.shared.model, "market_days", None),
            )
            forecasts, daily = forecasts.assign(slice=slices[: len(tested)]), daily.join(results)
        return Traded(
            forecasts=forecasts,
            daily=daily,
            problems=problems,
            overruled=overruled,
            cautions=cautions,
        )


def trials_of(
    universe: Universe,
    spans: Sequence[Span],
    learn: Callable[[Universe], UniverseFit],
    options: Options,
    strategy: Strategy,
) -> dict[str, Trial]:
    """`learn` finds what the symbols share, from the sample of each span."""
    trials = {s: Trial(s, data, [], options, strategy) for s, data in universe.items()}
    for span in spans:
        learnt = learn(universe.select_days(span.begin, span.split))
        shared = learnt.shared.informed(universe.select_days(span.begin, span.end), replay=True)
        settled = dict(learnt) | {symbol: Failure(why) for symbol, why in learnt.failed.items()}
        fitted = f"fitted up to {universe.days[span.split - 1]:%F}"
        for symbol, trial in trials.items():
            own = universe.days.searchsorted(trial.data.days).searchsorted(span)
            trial.legs.append(Leg(Span(*own.tolist()), fitted, shared, settled.get(symbol)))
    return trials


def spans_of(
    n_days: int, train_days: int, window: Window | None = None, refit_every: int | None = None
) -> list[Span]:
    window = window or ("fixed" if refit_every is None else "expanding")
    if window not in get_args(Window.__value__):
        raise unknown("window", window, get_args(Window.__value__))
    require_count("train_days", train_days)
    if train_days >= n_days:
        raise InputError(f"train_days = {train_days} leaves none of the {n_days} days to test on.")
    if refit_every is None:
        refit_every = n_days if window == "fixed" else DEFAULT_REFIT_EVERY
    elif window == "fixed":
        raise InputError('A fixed window is never refitted. Choose "rolling" or "expanding".')
    require_count("refit_every", refit_every)
    return [
        Span(split - train_days if window == "rolling" else 0, split, split + refit_every)
        for split in range(train_days, n_days, refit_every)
    ]


def to_the_close(data: VolumeData) -> Bins:
    """Where the data end mid-day, plans must still cover the bins to come."""
    return data.bins if data.bins.last[-1] else Bins.concatenate([data.bins, data.future(1)])
