"""The commands that judge fits, and the one that runs many."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import pandas as pd
from typer import Argument, Exit, Option

from ..catalog import DEFAULT_MODEL, load_fit
from ..data import Universe
from ..data.universe_reading import read_any
from ..errors import InputError
from . import flags
from .console import BAD_INPUT, require_converged, show, show_json, tell
from .drivers import attacher
from .outputs import check_output, model_files
from .suggestions import command_line

if TYPE_CHECKING:
    from ..evaluation.results import Backtest

_TESTED_LOSSES = ("dynamic_kl", "static_kl", "mae", "dynamic_tracking_rms")
_MOST_PROBLEMS = 10


def backtest(
    data: flags.DataFiles,
    *,
    train_days: Annotated[int, Option(min=1, help="Days to fit on. The rest are the test.")],
    models: Annotated[
        str, Option(help="Names or TOML files, with commas. The first is the benchmark.")
    ],
    out: Annotated[Path, Option(help="The folder for forecasts.csv and the other tables.")],
    paths: Annotated[int | None, Option(min=1, help="Paths to simulate for each plan.")] = None,
    quiet: flags.Quiet = False,
    refits: flags.Refits,
    order: flags.TestOrder,
    rule: flags.Rule,
    estimation: flags.Estimation,
    cores: flags.Cores = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    drivers: flags.Drivers,
    reading: flags.Reading,
) -> None:
    """Trade models through the days after their sample, on one symbol or many, and score them."""
    from ..evaluation.backtest import backtest
    from ..evaluation.losses import ROOT_MEAN_SQUARES
    from ..evaluation.universe_results import UniverseBacktest

    names, attach = flags.listed(models), attacher(**drivers)
    inputs = *data, *model_files(*names), *drivers.values()
    for name in ("forecasts.csv", "daily.csv", "scores.csv", "twap.csv", "notes.json"):
        check_output(out / name, *inputs)
    volume = attach(read_any(flags.source_of(data), **reading))
    if many := isinstance(volume, Universe):
        check_output(out / "symbols.csv", *inputs)
    options = refits | order | rule | estimation | {"cores": cores, "workers": workers}
    result = backtest(
        volume, names, train_days, paths=paths, scheduler=scheduler, progress=not quiet, **options
    )
    result.save(out)
    show(result)
    if order.keys() & {"shares", "size"}:
        show(f"\nThe order of each day\n{result.orders.round(3).to_string(index_names=False)}")
    if len(names) > 1:
        benchmark = result.scores.iloc[0].dropna()
        tests = {loss: result.diebold_mariano(loss) for loss in _TESTED_LOSSES if loss in benchmark}
        favour = "a ratio below 1" if many else "negative"
        show(f"\nDiebold-Mariano tests against {benchmark.name} ({favour} favours the row's model)")
        table = pd.concat(tests).drop(columns=["difference"] * many)
        show(table.to_string(float_format="{:.4g}".format, index_names=False))
        if not many and tests.keys() & ROOT_MEAN_SQUARES:
            show("For a root mean square, the difference is that of the squares.")
    if not quiet:
        tell(f"For a page of these results: {command_line('report', out)}")
    if isinstance(result, UniverseBacktest) and result.faulty:
        raise Exit(BAD_INPUT)
    require_converged(not result.problems)


def compare(
    fits: Annotated[
        list[Path], Argument(metavar="FIT FIT...", help="Saved fits of the same data.")
    ],
    by: Annotated[Literal["bin", "day"], Option(help="What is left out at a time.")] = "bin",
    on: Annotated[
        Literal["sample", "later"],
        Option(help="Judge by the sample, or by the bars that updates added after it."),
    ] = "sample",
    as_json: flags.AsJson = False,
) -> None:
    """Rank fits by LOO and WAIC, or by their log scores on later days."""
    if len({path.resolve() for path in fits}) < max(len(fits), 2):
        raise InputError("Give two or more fits to compare, each of them once.")
    distinct = len({path.stem for path in fits}) == len(fits)
    labelled = {path.stem if distinct else str(path): load_fit(path) for path in fits}
    from ..evaluation.comparison import compare

    result = compare(labelled, by=by, on=on)
    if as_json:
        show_json(result.to_dict())
    else:
        show(result)
    require_converged(all(fit.converged for fit in labelled.values()))


def report(
    fit: Annotated[
        Path, Argument(metavar="FIT", help="A saved fit, or a backtest's folder, even a batch's.")
    ],
    out: Annotated[Path, Option(help="The page to write.")] = Path("report.html"),
) -> None:
    """Write one self-contained HTML page about a fit or a backtest."""
    if fit.is_dir():
        check_output(out, *fit.glob("*.csv"), fit / "notes.json")
        found: Any = _saved_in(fit)
    else:
        check_output(out, fit)
        found = load_fit(fit)
    from ..reporting.page import report

    report(found, out)
    show(f"Wrote {out}.")
    require_converged(not found.problems)


def _saved_in(folder: Path) -> "Backtest":
    from ..batching.folder import STATUS
    from ..batching.saved_backtests import joined_backtests
    from ..evaluation.saved_backtests import saved_backtest

    is_batch = (folder / STATUS).exists()
    if is_batch and (folder / "daily.csv").exists():
        raise InputError(f"{folder} holds both a batch and a backtest. Give each its own folder.")
    return joined_backtests(folder) if is_batch else saved_backtest(folder)


def batch(
    data: Annotated[
        list[Path], Argument(metavar="DATA...", help="Files of one or many symbols, or folders.")
    ],
    *,
    model: flags.ModelName = DEFAULT_MODEL,
    out: Annotated[Path, Option(help="The folder to write to, or to resume.")],
    task: Annotated[
        Literal["fit", "forecast", "backtest"], Option(help="What to do with each symbol.")
    ] = "fit",
    train_days: Annotated[int | None, Option(min=1, help="Days to fit on in a backtest.")] = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    now: flags.Now = None,
    quiet: flags.Quiet = False,
    estimation: flags.Estimation,
    order: flags.BatchOrder,
    rule: flags.Rule,
    refits: flags.Refits,
    drivers: flags.Drivers,
    reading: flags.Reading,
) -> None:
    """Fit, forecast or backtest many symbols in parallel. Run it again to resume."""
    from ..batching.run import batch

    check_output(out / "status.csv", *drivers.values())
    options = reading | estimation | order | rule | refits
    status = batch(
        data,
        model,
        out,
        task=task,
        scheduler=scheduler,
        workers=workers,
        prepare=attacher(**drivers),
        progress=not quiet,
        now=now,
        train_days=train_days,
        **options,
    )
    troubled = status[status["status"] != "ok"]
    for row in troubled.head(_MOST_PROBLEMS).itertuples():
        tell(f"{row.symbol}: {row.status}. {row.message}")
    if len(troubled) > _MOST_PROBLEMS:
        tell(f"And {len(troubled) - _MOST_PROBLEMS:,} more.")
    if doubtful := (status["warnings"] != "").sum():
        tell(f"Warning: the data of {doubtful:,} symbol(s) deserve a look. See status.csv.")
    counts = ", ".join(f"{n:,} {name}" for name, n in status["status"].value_counts().items())
    show(f"{len(status):,} symbol(s): {counts}; {status['resumed'].sum():,} from an earlier run.")
    show(f"Status: {out / 'status.csv'}")
    if task == "backtest" and (status["folder"] != "").any() and not quiet:
        tell(f"For a page of these results: {command_line('report', out)}")
    if status["status"].isin(["failed", "stale"]).any():
        raise Exit(BAD_INPUT)
    require_converged(troubled.empty)
