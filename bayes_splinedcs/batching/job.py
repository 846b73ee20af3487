"""One symbol's share of a batch. Data go in and bytes come out, so no disk need be shared."""

import json
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any, Literal, NamedTuple

from threadpoolctl import threadpool_limits

from ..catalog import load_fit
from ..data import VolumeData
from ..data.files.writing import for_csv
from ..errors import ConvergenceWarning, DataWarning, InputError
from ..evaluation.backtest import Backtest, Findings, backtest
from ..evaluation.trials import ALONE, Trial
from ..fits.fitted import Fitted
from ..fits.trading import marked_schedule
from ..parallel.mapping import seed_for
from ..parallel.task import Failure, explained
from ..spec.implied_priors import without_implied_priors
from ..storage import records
from ..universe.gathered_warnings import heeding
from ..universe.model import UniverseModel
from ..universe.shared import Shared

type Task = Literal["fit", "forecast", "backtest"]


@dataclass(frozen=True)
class Recipe:
    """What is done to every symbol. `fitting` includes the options of a backtest."""

    model: UniverseModel
    task: Task
    seed: int
    reading: Mapping[str, Any]
    fitting: Mapping[str, Any]
    scheduling: Mapping[str, Any]

    def fingerprint(self, *inputs: str) -> "Fingerprint":
        # The receipts of a model whose meaning has not changed stay good.
        model = without_implied_priors(self.model.model_dump(mode="json"))
        whole = vars(self) | {"model": model}
        of_fit = {name: whole[name] for name in whole.keys() - {"task", "scheduling"}}
        common = version("bayes-splinedcs"), *inputs
        texts = (json.dumps([*common, own], sort_keys=True, default=str) for own in (whole, of_fit))
        return Fingerprint(*(sha256(text.encode()).hexdigest() for text in texts))


class JobOutcome(NamedTuple):
    """A symbol's entries in the status table, and the contents of its files by name."""

    entries: dict[str, Any]
    files: dict[str, bytes]

    @classmethod
    def failure(cls, error: BaseException | Failure) -> "JobOutcome":
        message = error.message if isinstance(error, Failure) else explained(error)
        return cls({"status": "failed", "message": message}, {})


class Fingerprint(NamedTuple):
    """Digests of all that a job's results depend on, and of all that its fit does."""

    job: str = ""
    fit: str = ""


@dataclass(frozen=True)
class Job:
    recipe: Recipe
    symbol: str
    data: VolumeData
    shared: Shared
    fit: Fitted | bytes | None = None  # from learning what is shared, or from an earlier run
    trial: Trial | None = None  # for a backtest in which symbols share something

    @property
    def seed(self) -> int:
        return seed_for(self.recipe.seed, self.symbol)


def run_job(job: Job) -> JobOutcome:
    began, work = perf_counter(), _backtest if job.recipe.task == "backtest" else _fit
    with (
        threadpool_limits(1),
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
        # The status table and the schedule's own column hold these.
        warnings.catch_warnings(action="ignore", category=DataWarning),
    ):
        entries, files = work(job)
    return JobOutcome(
        entries | {"seed": job.seed, "seconds": round(perf_counter() - began, 3)}, files
    )


def _fit(job: Job) -> JobOutcome:
    recipe = job.recipe
    if isinstance(job.fit, bytes):
        fit, files = _opened(job.fit), {"fit.nc": job.fit}
    else:
        options = {**recipe.fitting, "seed": recipe.seed, "cores": 1}
        fit = job.fit or job.shared.fit_one(job.symbol, job.data, options)
        files = {"fit.nc": records.encoded(fit.record())[0]}
    entries = _verdict(fit.problems) | {"log_likelihood": getattr(fit, "log_likelihood", None)}
    if recipe.task == "forecast":
        schedule = marked_schedule(fit, seed=job.seed, **recipe.scheduling)
        files["schedule.csv"] = for_csv(schedule).to_csv().encode()
        entries["day"] = str(fit.data.future(1).day[0])
    return JobOutcome(entries, files)


def _backtest(job: Job) -> JobOutcome:
    result, remarks = heeding(partial(_backtested, job))
    entries = _verdict(result.problems.get(job.recipe.model.name, ()))
    # Such as that another rule stood in, which changes what the scores mean.
    said = [text for kind, text in remarks if kind in (UserWarning, DataWarning)]
    entries["message"] = " ".join(dict.fromkeys([entries["message"], *said])).strip()
    entries |= result.scores.drop(columns="converged").iloc[0].dropna().to_dict()
    if "slice" in result.forecasts:
        entries |= result.orders.add_prefix("order_").iloc[0].dropna().to_dict()
    return JobOutcome(entries, _written_by(result.save))


def _backtested(job: Job) -> Backtest:
    model = job.recipe.model
    if job.trial is None:
        return backtest(job.data, model, seed=job.seed, cores=1, **job.recipe.fitting)
    findings = Findings(job.data, job.trial.legs[0].span.split, job.trial.strategy)
    findings.add(model.name, {ALONE: job.trial.outcomes()})
    for failed in findings.failed.values():
        raise InputError(failed[ALONE])
    findings.warn()
    return findings.result()


def _verdict(problems: tuple[str, ...]) -> dict[str, Any]:
    return {"status": "not converged" if problems else "ok", "message": " ".join(problems)}


def _opened(content: bytes) -> Fitted:
    with TemporaryDirectory(prefix="splinedcs-") as folder:
        (path := Path(folder) / "fit.nc").write_bytes(content)
        return load_fit(path)


def _written_by(save: Callable[[Path], None]) -> dict[str, bytes]:
    with TemporaryDirectory(prefix="splinedcs-") as folder:
        save(Path(folder))
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()}
