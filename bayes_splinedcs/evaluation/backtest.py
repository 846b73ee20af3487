"""Fitting models on past days and trading the days that follow."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike as OsPath
from typing import Any, Literal, get_args

import pandas as pd
from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from ..baselines.peer import SPLINE_OPTIONS, Peer
from ..catalog import ModelLike, as_model
from ..data import Bins, VolumeData
from ..data.reading import as_volume
from ..errors import ConvergenceWarning, InputError, require_count, unknown
from ..forecasting.fitted import Model
from ..forecasting.predictor import Rule
from .losses import day_losses
from .replay import has_density, replay_day
from .results import Backtest

__all__ = ["Backtest", "backtest"]

type Window = Literal["fixed", "rolling", "expanding"]

DEFAULT_REFIT_EVERY = 20


def backtest(
    data: Any,
    models: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike],
    train_days: int,
    *,
    window: Window | None = None,
    refit_every: int | None = None,
    method: str = "map",
    rule: Rule | None = None,
    seed: int = 0,
    progress: bool = False,
    **fit_options: Any,
) -> Backtest:
    """Forecast and trade every day after the first `train_days`, from earlier bins alone.

    `data` is anything that `fit` takes. `models` are names, TOML paths or models, or a dict of
    them by label. A "fixed" `window` fits once. The others fit again every `refit_every` days (20
    unless given): "rolling" on the last `train_days`, and "expanding" on all days so far. The
    default is "fixed", or "expanding" if `refit_every` is given. Between fits a model filters on.

    `rule` is that of the VWAP weights: by default each model's own. A model with no density
    has only the ratio rule. `method`, `seed` and `fit_options` go to each model that takes them.
    """
    data = as_volume(data)
    if rule not in (None, *get_args(Rule.__value__)):
        raise unknown("rule", rule, get_args(Rule.__value__))
    require_count("seed", seed, least=0)
    window = window or ("fixed" if refit_every is None else "expanding")
    spans = list(_spans(data.n_days, train_days, window, refit_every))
    labelled = _label(models)
    days = list(data.bins.by_day())
    options = {"method": method, "seed": seed, "progress": False, **fit_options}
    # Beside a spline model, its options are plainly meant for it. Alone, a peer warns of them.
    for_peers = options
    if not all(isinstance(model, Peer) for model in labelled.values()):
        for_peers = {k: v for k, v in options.items() if k not in ("method", *SPLINE_OPTIONS)}

    forecasts, daily = [], []
    overruled: dict[str, Rule] = {}
    problems: dict[str, tuple[str, ...]] = {}
    with Progress(console=Console(stderr=True), disable=not progress) as bars:
        for label, model in labelled.items():
            bar = bars.add_task(escape(label), total=data.n_days - train_days)
            for begin, split, end in spans:
                sample = data.select_days(begin, split)
                fit = model.fit(sample, **(for_peers if isinstance(model, Peer) else options))
                for problem in fit.problems:
                    dated = f"fitted up to {days[split - 1].day[0]}: {problem}"
                    problems[label] = (*problems.get(label, ()), dated)
                predictor = fit._predictor
                if rule == "share" and not has_density(predictor, days[split]):
                    overruled[label] = "ratio"
                for day in days[split:end]:
                    whole = _to_the_close(day, data)
                    replayed = replay_day(predictor, whole, overruled.get(label, rule), seed)
                    table = pd.DataFrame(replayed, whole.index)
                    daily.append(
                        {"day": pd.Timestamp(day.day[0]), "model": label}
                        | day_losses(table[~whole.idle], whole.price[~whole.idle])
                        | {"missing": table["volume"].isna().sum(), "converged": fit.converged}
                    )
                    table.insert(0, "model", label)
                    forecasts.append(table.iloc[: len(day)])
                    predictor = predictor.observe(day)
                    bars.advance(bar)

    if overruled:
        message = f'{", ".join(overruled)} used rule="ratio", since "share" needs a density.'
        warnings.warn(message, stacklevel=2)
    for label, reasons in problems.items():
        message = f"{label} did not converge when {reasons[0]}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return Backtest(pd.concat(forecasts).reset_index(), pd.DataFrame(daily), problems)


def _spans(
    n_days: int, train_days: int, window: Window, refit_every: int | None
) -> Iterator[tuple[int, int, int]]:
    """For each fit, the days at which its sample begins, its test begins, and its test ends."""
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
    for split in range(train_days, n_days, refit_every):
        yield (split - train_days if window == "rolling" else 0), split, split + refit_every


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


def _to_the_close(day: Bins, data: VolumeData) -> Bins:
    """Where the data end mid-day, plans must still cover the bins to come."""
    return day if day.last[-1] else Bins.concatenate([day, data.future(1)])
