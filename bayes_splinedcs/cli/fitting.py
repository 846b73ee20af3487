"""The commands that lead from a model to a schedule."""

import sys
from math import isnan
from pathlib import Path
from time import perf_counter
from typing import Annotated, Any

import pandas as pd
from typer import Argument, Exit, Option

from ..catalog import (
    DEFAULT_MODEL,
    FIRST_MODELS,
    description_of,
    grouped_models,
    list_models,
    load_fit,
    load_model,
)
from ..data import Universe
from ..data.grid.until_now import moment
from ..data.universe_reading import read_any
from ..errors import InputError
from ..execution.book import Book
from ..execution.days_needed import check_confidence
from ..execution.lots import exact
from ..execution.outlook import Outlook
from ..fits.fitted import Fitted
from ..fits.trading import marked_schedule
from ..universe.fits import UniverseFit
from . import flags
from .book import changed, checked, write_book
from .console import BAD_INPUT, require_converged, show, show_json, tell
from .costs import CoefficientFlag, coefficient_of
from .drivers import attacher
from .outputs import check_output, model_files, write_table

_WITHOUT_BARS = ("holidays", "closes", "splits", "calendar", "complete_until")


def demo(
    out: Annotated[Path, Option(help="The folder to write to.")] = Path("demo"),
) -> None:
    """Fit simulated data, and write a schedule and a report. Needs no file."""
    check_output(out / "schedule.csv")
    from .demo import run

    require_converged(run(out))


def models(
    grouped: Annotated[
        bool, Option("--grouped", help="Show the groups even when writing to a pipe or a file.")
    ] = False,
) -> None:
    """List the named models, in groups that begin with the few to start with."""
    names = list_models()
    width = max(map(len, names))
    lines = {name: f"{name:{width}}  {description_of(name)}" for name in names}
    if grouped or sys.stdout.isatty():
        sections = [
            "\n  ".join([heading, *(lines[name] for name in members)])
            for heading, members in grouped_models().items()
        ]
        show("\n\n".join(sections))
    else:  # a script may be reading, and expects nothing but a line for each model
        show("\n".join(lines.values()))
        tell(f"Start with one of {', '.join(FIRST_MODELS)}. Add --grouped to see every group.")


def fit(
    data: flags.DataFiles,
    *,
    model: flags.ModelName = DEFAULT_MODEL,
    out: Annotated[Path, Option(help="The fit to write, such as fit.nc.")],
    as_json: flags.AsJson = False,
    quiet: flags.Quiet = False,
    estimation: flags.Estimation,
    cores: flags.Cores = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    drivers: flags.Drivers,
    reading: flags.Reading,
) -> None:
    """Estimate a model on one symbol or many, print its summary and save the fit."""
    chosen, attach = load_model(model), attacher(**drivers)
    check_output(out, *data, *model_files(model), *drivers.values())
    sample = attach(read_any(flags.source_of(data), **reading))
    if not quiet:
        summary = str(sample).strip("<>").removeprefix("VolumeData ").removeprefix("Universe: ")
        tell(f"Read {summary}.")
    began = perf_counter()
    fitted = chosen.fit(
        sample, cores=cores, progress=not quiet, workers=workers, scheduler=scheduler, **estimation
    )
    elapsed = perf_counter() - began
    fitted.save(out)
    if isinstance(sample, Universe):
        status = fitted.summary()
        show_json(status.to_dict("index")) if as_json else show(status.to_string(max_rows=60))
    elif as_json:
        show_json(_facts(fitted, elapsed))
    else:
        show(fitted.summary())
    if not fitted.converged:
        tell(f"Saved {out}, marked as not converged.")
    elif not quiet:
        tell(f"Saved {out}.")
    if isinstance(sample, Universe) and fitted.failed:
        raise Exit(BAD_INPUT)
    require_converged(fitted.converged)


def forecast(
    fit: Annotated[
        Path,
        Argument(metavar="FIT", help="A saved fit of one symbol or many, or a batch's folder."),
    ],
    *,
    out: Annotated[Path, Option(help="The schedule to write.")] = Path("schedule.csv"),
    orders: Annotated[
        Path | None, Option(metavar="FILE", help="A book, with the columns symbol and shares.")
    ] = None,
    fills: Annotated[
        Path | None, Option(metavar="FILE", help="The orders' fills, which say what is traded.")
    ] = None,
    outlook: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write each order's likely cost and finish here."),
    ] = None,
    confidence: Annotated[
        float | None,
        Option(help="For the outlook: the chance, such as 0.9, to finish in its days_needed."),
    ] = None,
    impact_coefficient: CoefficientFlag = None,
    expected: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write each symbol's expected volume for the day here."),
    ] = None,
    now: flags.Now = None,
    refit: Annotated[
        bool, Option("--refit", help="Refit the symbols whose recent PIT calls for it.")
    ] = False,
    update: Annotated[
        list[Path] | None,
        Option(metavar="DATA", help="New bars to filter through first. May be repeated."),
    ] = None,
    save: Annotated[
        Path | None, Option(metavar="FIT", help="Keep the updated fit here. May be FIT itself.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="Seed of the simulated paths.")] = 0,
    order: flags.Order,
    rule: flags.Rule,
    fill_reading: flags.Fills,
    symbols: flags.Symbols,
    drivers: flags.Drivers,
    reading: flags.Reading,
) -> None:
    """Write VWAP schedules for the rest of today, or for the next day after the close."""
    halted, changes = flags.listed(symbols.pop("halt", "")), symbols
    time = None if now is None else moment(now)
    about_bars = [name for name in reading if name not in _WITHOUT_BARS]
    if not update and (
        about_bars or (save and not (drivers or reading or changes or refit or fit.is_dir()))
    ):
        flag = next(iter(about_bars), "save").replace("_", "-")
        raise InputError(f"--{flag} concerns new bars, so it needs --update.")
    if fill_reading and not fills:
        flag = next(iter(fill_reading)).replace("_", "-")
        raise InputError(f"--{flag} says how to read fills, so it needs --fills.")
    source = flags.fill_source(fills, **fill_reading) if fills else None
    if not outlook and (confidence is not None or impact_coefficient is not None):
        raise InputError("--confidence and --impact-coefficient need --outlook.")
    check_confidence(confidence)
    coefficient = coefficient_of(impact_coefficient)
    if refit and not save:
        raise InputError("--refit needs --save, or the new fits would be lost.")
    learnt = impact_coefficient and Path(impact_coefficient)
    inputs = *(update or ()), orders, fills, learnt, *drivers.values()
    kept = None if fit.is_dir() else fit  # results may be written into a batch's folder
    tables = out, outlook, expected
    for path, others in (
        *((x, (kept, save, *tables[i + 1 :])) for i, x in enumerate(tables)),
        (save, ()),
    ):
        if path:
            check_output(path, *inputs, *others)
    attach, loaded = attacher(**drivers), load_fit(fit)
    fitted = changed(loaded, **changes)
    if update or reading:
        fitted = fitted.update(flags.source_of(update) if update else None, now=time, **reading)
    if drivers:
        fitted = fitted.update(attach(fitted.data))
    as_book = orders or fills or halted or outlook or expected or now or refit
    if isinstance(fitted, UniverseFit) or as_book:
        alone = not isinstance(fitted, UniverseFit)
        fits = checked(UniverseFit.of([fitted]) if alone else fitted, refit)
        if save and alone:
            next(iter(fits.values())).save(save)
        elif save and not (save.resolve() == fit.resolve() and fits.same_as(loaded)):
            fits.save(save)
        if expected:
            table = fits.expected_volume(order.get("interval", 0.9), seed=seed)
            write_table(table.reset_index(), expected)
        day: dict[str, Any] = {"halted": halted, "now": time, "seed": seed}
        if source:
            day |= {
                "fills": fills,
                "fill_columns": source.columns,
                "fill_timezone": source.timezone,
            }
        book = Book(fits, fits.failed, orders, **day, **order, **rule)
        return write_book(book, out, outlook, confidence, coefficient)
    schedule = marked_schedule(fitted, seed=seed, **order, **rule)
    simulation = {name: order[name] for name in ("interval", "paths") if name in order}
    remaining = _remaining(fitted, seed=seed, **simulation)
    if save:
        fitted.save(save)
    write_table(schedule, out)
    show(remaining)
    show(_plan(schedule, out))
    if rule.get("rule") == "tracking" and "shares" in order:
        show(_tracking(fitted.outlook(seed=seed, **order, **rule), order.get("interval", 0.9)))
    require_converged(fitted.converged)


def _facts(fit: Any, elapsed: float) -> dict[str, Any]:
    """A peer has one estimator, and neither compiles a graph nor samples."""
    return {
        "model": fit.model.name,
        "method": getattr(fit, "method", None),
        "converged": fit.converged,
        "problems": fit.problems,
        "log_likelihood": fit.log_likelihood,
        "parameters": fit.parameters.to_dict("index"),
        "seconds": getattr(fit, "seconds", {"compile": 0.0, "optimize": elapsed, "sample": 0.0}),
        "diagnostics": getattr(fit, "diagnostics", {}),
    }


def _remaining(fit: Fitted, interval: float = 0.9, **simulation: int) -> str:
    future, volume = fit.data.future(1), fit.remaining_volume(interval, **simulation)
    span = "the whole day" if future.first[0] else f"from {future.index[0]:%H:%M} to the close"
    figures = f"mean {_amount(volume['mean'])}"
    if "median" in volume:
        figures += (
            f", median {_amount(volume['median'])}, {100 * interval:g}% interval "
            f"{_amount(volume['lower'])} to {_amount(volume['upper'])}"
        )
    return f"Day: {future.day[0]}, {span}\nRemaining volume: {figures}"


def _plan(schedule: pd.DataFrame, out: Path) -> str:
    order = f"{exact(schedule['shares'].sum()):,} shares over " if "shares" in schedule else ""
    mark = " NOT CONVERGED: see its warning column." if "warning" in schedule else ""
    if left_over := schedule.attrs.get("left_over"):
        mark += f" {left_over:,} shares are left over."
    mark += " See its caution column." if "caution" in schedule else ""
    begins = schedule["start"].iloc[0]
    return f"Schedule: {order}{len(schedule)} bins from {begins:%H:%M}, in {out}.{mark}"


def _tracking(outlook: Outlook, interval: float) -> str:
    if isnan(outlook.tracking_error):
        return "Tracking error: not known without prices"
    return (
        f"Tracking error: {outlook.tracking_error:.2f} basis points, {100 * interval:g}% interval "
        f"{outlook.tracking_lower:.2f} to {outlook.tracking_upper:.2f}"
    )


def _amount(volume: float) -> str:
    return f"{volume:,.0f}" if volume >= 1000 else f"{volume:.4g}"
