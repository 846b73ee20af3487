"""Fitting, forecasting or backtesting many symbols in parallel."""

from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, cast, get_args

import pandas as pd

from ..catalog import SHARED, ModelLike, as_model
from ..data import ReadOptions, Universe, VolumeData
from ..data.arguments import Moment
from ..data.grid.until_now import moment
from ..data.saving import data_digest
from ..errors import InputError, require_count, unknown
from ..evaluation.daily_order import DAILY_TERMS
from ..evaluation.replay import Strategy
from ..evaluation.trials import spans_of, trials_of
from ..execution import staleness
from ..execution.lots import exact
from ..execution.order import TERMS, Order
from ..execution.rules import check_rule
from ..files import PathLike
from ..parallel.mapping import Workers
from ..parallel.task import Failure
from ..progress import COUNTING, stage
from ..universe.fits import UniverseFit
from ..universe.model import UniverseModel
from ..universe.shared import Shared
from .folder import STATUS, BatchFolder, Row
from .job import Fingerprint, Job, JobOutcome, Recipe, Task, run_job
from .sources import Prepare, each_symbol, list_files

__all__ = ["batch"]

_READING = [option.name for option in fields(ReadOptions)]
_FITTING = ["method", "engine", "draws", "tune", "chains", "target_accept", "starts"]
_SCHEDULING = [*TERMS, "interval", "paths"]
_SPANS = ["train_days", "window", "refit_every"]
_STRATEGY = [*DAILY_TERMS, "size", "paths"]
_TASK_OPTIONS = {
    "fit": [],
    "forecast": _SCHEDULING,
    "backtest": [*_SPANS, *_STRATEGY],
}


def batch(
    sources: PathLike | Iterable[PathLike],
    model: ModelLike,
    out: PathLike,
    *,
    task: Task = "fit",
    scheduler: str | None = None,
    workers: int | None = None,
    seed: int = 0,
    prepare: Prepare | None = None,
    progress: bool = False,
    now: Moment | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit, forecast or backtest many symbols, in a job that can be stopped and resumed.

    A symbol that `out` already holds, from the same data, model and options, is not done again. A
    model whose symbols share something, such as `pooled`, first learns that from all of them. Local
    workers and a cluster give the same results.

    Parameters
    ----------
    sources
        Files of one or many symbols, or folders of them.
    model
        A model, its name, or the path of its file.
    out
        The folder for the results.
    task
        "fit", "forecast" or "backtest".
    scheduler
        The address of a Dask cluster to work on, in place of local processes.
    workers
        How many symbols to work on at once. By default there is one for each core.
    seed
        The same seed gives the same random draws.
    prepare
        A function that may change each symbol's data, for example by adding events.
    progress
        Whether to show what is being done.
    now
        The time by which to judge schedules. One for a day that is over, by this time or by the
        other symbols' bars, is marked "stale".
    **options
        Those of `read_volume` and `SplineDCS.fit`. A "forecast" also takes those of `Fit.schedule`,
        and a "backtest" those of `backtest`.

    Returns
    -------
    pandas.DataFrame
        Each symbol's status, which is also written to status.csv in `out`.
    """
    recipe, files = _recipe(model, task, seed, options), list_files(sources)
    out = Path(out).expanduser()
    if (out / STATUS).resolve() in map(Path.resolve, files):
        raise InputError(f"{out / STATUS} is among the sources. Write to another folder.")

    if now is not None:
        if task != "forecast":
            raise InputError(f"now needs the task forecast, not {task}.")
        now = moment(now)

    planned, together = list[tuple[Row, staleness.Progress]](), recipe.model.needs_universe

    def symbols() -> Iterator[tuple[Row, VolumeData]]:
        for symbol, file, data in each_symbol(files, recipe.reading, prepare, together):
            row = folder.add(symbol, file)
            if isinstance(data, Exception):
                folder.settle(row, JobOutcome.failure(data))
                continue
            row |= {"days": data.n_days, "warnings": " ".join(_doubts(data, task))}
            if task == "forecast":
                planned.append((row, staleness.Progress.of(data)))
            yield row, data

    with (
        Workers(workers, scheduler, progress) as crew,
        stage("Symbols", progress, COUNTING) as count,
    ):
        crew.pool.room()  # a scheduler that cannot be reached is an error before any work
        folder = BatchFolder(out, task, count)
        try:
            for done in crew.stream(run_job, _unfinished(symbols(), recipe, folder, crew)):
                if done:
                    (row, fingerprint), found = done
                    outcome = JobOutcome.failure(found) if isinstance(found, Failure) else found
                    folder.settle(row, outcome, fingerprint)
                folder.refresh_status()
            _mark_stale(planned, now)
        finally:
            folder.write_status()
    return folder.table()


def _unfinished(
    symbols: Iterable[tuple[Row, VolumeData]], recipe: Recipe, folder: BatchFolder, crew: Workers
) -> Iterator[tuple[tuple[Row, Fingerprint], Job]]:
    """The jobs that no earlier run did. Symbols that share nothing are read one at a time."""
    jobs, learnt = dict[str, Job | Failure](), list[str]()
    if recipe.model.needs_universe and (symbols := list(symbols)):
        universe = Universe({row["symbol"]: data for row, data in symbols})
        jobs, learnt = _sharing(universe, recipe, folder, crew)
    for row, data in symbols:
        job = jobs.get(row["symbol"]) or Job(recipe, row["symbol"], data, Shared(recipe.model))
        fingerprint = recipe.fingerprint(row["symbol"], data_digest(data), *learnt)
        if isinstance(job, Failure):
            folder.settle(row, JobOutcome.failure(job))
        elif not folder.resume(row, fingerprint):
            yield (
                (row, fingerprint),
                replace(job, fit=folder.saved_fit(row, fingerprint) or job.fit),
            )
        folder.refresh_status()


def _sharing(
    universe: Universe, recipe: Recipe, folder: BatchFolder, crew: Workers
) -> tuple[dict[str, Job | Failure], list[str]]:
    """Each symbol's job under what they share, and digests of all that was learnt."""
    digests = list[str]()
    fitting = dict(recipe.fitting)
    spans = _take(fitting, _SPANS)
    trading = _take(fitting, _STRATEGY)
    options = fitting | {"seed": recipe.seed}

    def inputs_of(symbols: Universe) -> str:
        return recipe.fingerprint(*(f"{s} {data_digest(data)}" for s, data in symbols.items())).fit

    def learn(sample: Universe) -> UniverseFit:
        name = f"backtest-shared-{len(digests) + 1}.nc" if recipe.task == "backtest" else SHARED
        learnt, digest = folder.kept(
            name, inputs_of(sample), partial(recipe.model.learn, sample, crew, options)
        )
        digests.append(digest)
        return learnt

    if recipe.task != "backtest":
        learnt = learn(universe)
        jobs = {s: Job(recipe, s, d, learnt.shared, learnt.get(s)) for s, d in universe.items()}
        return {**jobs, **{symbol: Failure(why) for symbol, why in learnt.failed.items()}}, digests
    strategy = Strategy.of(seed=recipe.seed, **trading)
    trials = trials_of(universe, spans_of(len(universe.days), **spans), learn, options, strategy)
    digests.append(inputs_of(universe))  # trees see the others' test days too
    return {
        s: Job(recipe, s, t.data, t.legs[0].shared, trial=t) for s, t in trials.items()
    }, digests


def _recipe(model: ModelLike, task: Task, seed: int, options: dict[str, Any]) -> Recipe:
    """Sort the options by their use, so that a mistake is found once and not for each symbol."""
    if task not in get_args(Task.__value__):
        raise unknown("task", task, get_args(Task.__value__))
    require_count("seed", seed, least=0)
    given = {name: value for name, value in options.items() if value is not None}
    allowed = [*_TASK_OPTIONS[task], *_FITTING, *_READING]
    for name in given.keys() - set(allowed):
        if tasks := [other for other, names in _TASK_OPTIONS.items() if name in names]:
            raise InputError(f"{name} needs the task {' or '.join(tasks)}, not {task}.")
        raise unknown("option", name, allowed)
    if task == "backtest" and "train_days" not in given:
        raise InputError("A backtest needs train_days.")

    reading = ReadOptions().updated(**_take(given, _READING)).given()
    scheduling = {}
    if task == "forecast":
        scheduling = _take(given, _SCHEDULING)
        check_rule(Order.of(**{name: scheduling[name] for name in TERMS if name in scheduling}))
    elif task == "backtest":
        Strategy.of(seed=seed, **{name: given[name] for name in _STRATEGY if name in given})
    # 1e3 shares are the same work as 1,000, for a run that resumes.
    for taken in scheduling, given:
        taken |= {name: exact(taken[name]) for name in ("shares", "lot", "traded") if name in taken}
    if (chosen := cast(UniverseModel, as_model(model))).needs_universe:
        given.setdefault("method", "map")
    return Recipe(chosen, task, int(seed), reading, given, scheduling)


def _take(options: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Remove from the options those with these names, and return them."""
    return {name: options.pop(name) for name in names if name in options}


def _mark_stale(planned: list[tuple[Row, staleness.Progress]], now: Any) -> None:
    """It depends on the other symbols, so it is worked out in each run and kept in no receipt."""
    present = staleness.present({i: progress for i, (_, progress) in enumerate(planned)}, now)
    for (row, progress), time in zip(planned, present.values(), strict=True):
        if row["folder"] and (fault := progress.ahead(time)):
            row["warnings"] = f"{fault} {row['warnings']}".strip()
        if row["folder"] and progress.day_ends <= time:
            message = f"The schedule is for {row['day']}, which is over. {progress.behind(time)}"
            row |= {"status": "stale", "message": f"{message} {row['message']}".strip()}


def _doubts(data: VolumeData, task: Task) -> Iterator[str]:
    report = data.report
    yield from dict.fromkeys([*report["warnings"], *report["cautions"] * (task == "forecast")])
    if task == "forecast" and not (ahead := data.future(1)).first[0]:
        yield (
            f"The data stop at {ahead.index[0]:%Y-%m-%d %H:%M}, so the schedule is for the rest of "
            "that day. If it is over, set complete_until to its date."
        )
