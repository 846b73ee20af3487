"""One fit from start to finish: compile, find the mode, and sample or take standard errors."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from ..arrays import Floats, Named
from ..cores import available_cores, one_blas_thread
from ..data import VolumeData
from ..distributions.own.base import OwnLaw
from ..distributions.own.counts import LARGEST_IN_A_SAMPLE, OwnCounts
from ..errors import PACKAGE, DataWarning, InputError
from ..forecasting.score_driven import Draws
from ..progress import stage
from ..recursion.draws import LOG_LIKELIHOOD
from ..spec.design import Design
from ..spec.specification import Specification
from . import diagnostics, invertibility, tables
from .coordinates import Coordinates
from .density import Density
from .optimise import Mode
from .residual_doubts import doubt_about_a_users_centre
from .result import Estimation
from .return_doubts import doubts_about_the_data, require_positive_prices
from .sampler_options import Options
from .starting_values import StartingValues
from .starts import USUAL_STARTS, climb_from, climb_widely
from .whole_volume import require_whole

MIN_DAYS, WISE_DAYS = 2, 10
MIN_BINS_PER_PARAMETER = 3
MIN_RETURNS = 30
SAMPLER_OPTIONS = ("draws", "tune", "chains", "target_accept")


class Settings(Options):
    """The options of `SplineDCS.fit`."""

    method: Literal["ml", "map", "nuts"]
    engine: Literal["fused", "scan"]
    starts: int = Field(ge=1)
    progress: bool


def estimate(
    spec: Specification, sample: VolumeData, settings: Settings, start: StartingValues | None
) -> tuple[Design, Estimation, list[str]]:
    """The design, the estimates, and any reasons to think that they did not converge."""
    design = Design(spec, sample)
    if settings.method == "ml":
        design = for_likelihood(design, sample)
    require_possible(design, sample)
    _require_enough(design, sample)
    coordinates, cores = Coordinates(design), settings.cores or available_cores()
    given = [start.located(coordinates)] if start else []
    seconds = dict.fromkeys(("compile", "optimize", "sample"), 0.0)

    @contextmanager
    def timed(step: str, title: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        began = perf_counter()
        with one_blas_thread(), stage(title, settings.progress, total) as report:
            yield report
        seconds[step] += perf_counter() - began

    mode = Mode(np.zeros(0), np.nan, np.zeros((0, 0)), converged=True)
    if design.free:
        with timed("compile", "Compiling"):
            density = Density(coordinates, sample.bins, settings.engine, settings.method, cores)
            density(np.zeros(coordinates.size))
        with timed("optimize", "Finding the mode", settings.starts) as report:
            mode = _best_mode(coordinates, density, sample, settings, given, report)
        if not np.isfinite(mode.value):
            raise InputError(
                "The likelihood is not finite at any starting point. Check the fixed values and "
                "the priors: large gains make the filter explode."
            )
    values, statistics = coordinates.values(mode.point[None]), None
    facts: dict[str, Any] = {
        "method": settings.method,
        "engine": settings.engine,
        "n_parameters": design.n_free,
        "log_likelihood": log_likelihood_at(design, values, sample),
        "starts": mode.starts,
        "agreeing_starts": mode.agreeing,
        "seconds": seconds,
    }

    if settings.method == "nuts" and design.free:
        from .drawing import draw_posterior  # a point estimate need not import the samplers

        table = pd.DataFrame()

        def judge(drawn: Named, divergences: int) -> list[str]:
            nonlocal table
            table = tables.posterior_table(design, drawn, settings.chains)
            return diagnostics.sampler_problems(table, divergences)

        sampling = partial(timed, "sample")
        values, run = draw_posterior(coordinates, density, mode, settings, judge, sampling)
        statistics, problems = run.statistics, run.problems
    else:
        penalised = is_penalised(design, settings.method)
        with timed("optimize", "Taking standard errors"):
            table = tables.mode_table(coordinates, mode, sample.bins, penalised)
            facts["at_the_edge"] = tables.at_the_edge(coordinates, mode)
        problems = diagnostics.optimiser_problems(mode, settings.method)
    draws = Draws(design, values)
    # Then the usual advice, of more days or more draws, is wrong.
    if problems and (reason := invertibility.complaint(draws, sample.bins, settings.method)):
        problems = [reason, *problems * (settings.method == "nuts")]
    if isinstance(design.law, OwnLaw) and (
        reason := design.law.complaint_at(draws.thinned(1).values)
    ):
        problems = [reason, *problems]
    if reason := doubt_about_a_users_centre(draws):
        warnings.warn(reason, skip_file_prefixes=(PACKAGE,))
    estimation = Estimation.of(design, values, statistics, table, facts)
    if start is None and _is_lone_maximum(mode, settings):
        estimation = replace(estimation, is_lone_maximum=True)
    return design, estimation, problems


def _is_lone_maximum(mode: Mode, settings: Settings) -> bool:
    """Whether this was the search that `Landscape` begins with, and it found no other maximum."""
    is_the_same_search = settings.method != "nuts" and settings.starts == USUAL_STARTS
    return is_the_same_search and mode.converged and not mode.others


def _best_mode(
    coordinates: Coordinates,
    density: Density,
    sample: VolumeData,
    settings: Settings,
    given: list[Floats],
    report: Callable[[int], None],
) -> Mode:
    if given and not np.isfinite(density(given[0])[0]):
        raise InputError(
            "The likelihood is not finite at `start`. Large gains make the filter explode."
        )
    # A posterior needs all of its modes, so only a point estimate can keep to the user's.
    if given and settings.starts == 1 and settings.method != "nuts":
        return climb_from(coordinates, density, given[0])
    return climb_widely(coordinates, density, sample, settings.starts, report, given)


def for_likelihood(design: Design, sample: VolumeData) -> Design:
    """With only those of its priors that ML keeps. A bounded one must not bound the likelihood."""
    kept = {key: prior for p in design.free if p.shrinkage for key, prior in p.priors.items()}
    return Design(design.spec.replace(priors=kept), sample)


def is_penalised(design: Design, method: str) -> bool:
    return method != "ml" or any(parameter.shrinkage for parameter in design.free)


def require_possible(design: Design, sample: VolumeData) -> None:
    bins, spec = sample.bins, design.spec
    require_whole(spec, bins)
    if spec.returns:
        require_positive_prices(bins)
    if isinstance(design.law, OwnCounts) and (bins.volume > LARGEST_IN_A_SAMPLE).any():
        raise InputError(
            f"A law of counts of your own is drawn by summing, so it takes counts of up to "
            f"{LARGEST_IN_A_SAMPLE:,}. The data reach {np.nanmax(bins.volume):,.0f}."
        )
    if spec.zeros == "none" and design.scales.n_zeros and not design.law.is_counts:
        raise InputError(
            f"The data have {design.scales.n_zeros:,} bins with no trades, the first at "
            f'{bins.index[bins.volume == 0][0]}. Use zeros="constant" in the model, or longer bins.'
        )


def _require_enough(design: Design, sample: VolumeData) -> None:
    bins, spec = sample.bins, design.spec
    if spec.asymmetry and not bins.return_sign.any():
        raise InputError("Return asymmetry needs prices, and the data have none that change.")
    if spec.prices and not (bins.price > 0).any():
        message = "The data have no prices, so the model's price effects play no part."
        warnings.warn(message, DataWarning, skip_file_prefixes=(PACKAGE,))
    if spec.returns and design.free and design.setting.return_scales.count < MIN_RETURNS:
        raise InputError(
            f"A model of returns needs at least {MIN_RETURNS} bins in which the price changes, and "
            f"the data have {design.setting.return_scales.count}."
        )
    for doubt in doubts_about_the_data(design, sample):
        warnings.warn(doubt, DataWarning, skip_file_prefixes=(PACKAGE,))
    if not design.free:
        return
    if reason := shortage(design, sample):
        raise InputError(reason)
    n_days = len(np.unique(bins.day[bins.volume > 0]))
    if n_days < WISE_DAYS:
        message = f"Only {n_days} days have trades, so the shape of the day is barely known."
        warnings.warn(message, DataWarning, skip_file_prefixes=(PACKAGE,))
    if design.law.is_counts:
        is_flat = np.nanmin(bins.volume) == np.nanmax(bins.volume)
    else:
        is_flat = spec.returns != "alone" and design.scales.variance <= design.scales.LEAST_VARIANCE
    if is_flat:
        raise InputError("Volume hardly varies from bin to bin. Is the right column being read?")


def shortage(design: Design, sample: VolumeData) -> str | None:
    """Why the sample is too small for the design, if it is."""
    days = sample.bins.day[sample.bins.volume > 0]
    n_days, weekly = len(np.unique(days)), len(design.basis.matrix) > design.hours.bins_per_day
    needed_days = 2 * len(design.hours.weekdays) if weekly else MIN_DAYS
    needed_bins = MIN_BINS_PER_PARAMETER * sum(p.n_free for p in design.free if not p.shrinkage)
    if n_days >= needed_days and len(days) >= needed_bins:
        return None
    return (
        f"Too little data: {len(days):,} bins with trades on {n_days} days. This model needs at "
        f"least {needed_bins} on {needed_days} days."
    )


def log_likelihood_at(design: Design, values: Named, sample: VolumeData) -> float:
    record = Draws(design, values).at_start().record(sample.bins, LOG_LIKELIHOOD + 1)[1]
    return float(record[LOG_LIKELIHOOD].sum())
