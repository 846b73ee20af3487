"""One fit from start to finish: compile, find the mode, and sample or take standard errors."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any, Literal

import numpy as np
from pydantic import Field
from threadpoolctl import threadpool_limits

from ..arrays import Floats, Named
from ..cores import available_cores
from ..data import VolumeData
from ..errors import PACKAGE, DataWarning, InputError
from ..forecasting.score_driven import Draws
from ..progress import stage
from ..recursion.draws import LOG_LIKELIHOOD
from ..spec.base import Description
from ..spec.design import Design
from ..spec.laws import REAL
from ..spec.specification import Specification
from . import diagnostics, tables
from .coordinates import Coordinates
from .density import Density
from .optimise import Fenced, Mode, find_mode
from .result import Estimation

MIN_DAYS, WISE_DAYS = 2, 10
MIN_BINS_PER_PARAMETER = 3
# Among more parameters than this, some R-hat of 1,000 draws often passes 1.01 by chance alone.
WIDE = 200
SAMPLER_OPTIONS = ("draws", "tune", "chains", "target_accept")


class Settings(Description):
    """The options of `SplineDCS.fit`."""

    method: Literal["ml", "map", "nuts"]
    engine: Literal["fused", "scan"]
    draws: int = Field(ge=4)
    tune: int | None = Field(ge=1)
    chains: int = Field(ge=1)
    cores: int | None = Field(ge=1)
    target_accept: float | None = Field(gt=0, lt=1)
    starts: int = Field(ge=1)
    seed: int | None = Field(ge=0, lt=2**63)
    progress: bool


def estimate(
    spec: Specification, sample: VolumeData, settings: Settings
) -> tuple[Design, Estimation, list[str]]:
    """The design, the estimates, and any reasons to think that they did not converge."""
    design = Design(spec, sample)
    if settings.method == "ml":  # a bounded prior must not bound the likelihood
        kept = {key: prior for p in design.free if p.shrinkage for key, prior in p.priors.items()}
        design = Design(spec.replace(priors=kept), sample)
    require_possible(design, sample)
    _require_enough(design, sample)
    coordinates, cores = Coordinates(design), settings.cores or available_cores()
    seconds = dict.fromkeys(("compile", "optimize", "sample"), 0.0)

    @contextmanager
    def timed(step: str, title: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        began = perf_counter()
        # The matrices are small, and BLAS threads would only fight the chains for the cores.
        with threadpool_limits(1, "blas"), stage(title, settings.progress, total) as report:
            yield report
        seconds[step] += perf_counter() - began

    mode = Mode(np.zeros(0), np.nan, np.zeros((0, 0)), converged=True)
    if design.free:
        with timed("compile", "Compiling"):
            density = Density(coordinates, sample.bins, settings.engine, settings.method, cores)
            density(np.zeros(coordinates.size))
        with timed("optimize", "Finding the mode", settings.starts) as report:
            objective = Fenced(density, coordinates.bounded)
            also = [*_negative(coordinates), *_led_by_the_level(coordinates)]
            mode = find_mode(objective, _scatter(design), settings.starts, report, also)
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
        from . import nuts

        coordinates, centre = coordinates.centred_on(mode.point)
        density = density.in_terms_of(coordinates)
        options = settings.model_dump(include={"chains", "cores", "seed"})
        wide = coordinates.size > WIDE
        draws = settings.draws * (2 if wide else 1)
        for title, tune, target_accept in _attempts(settings, wide):
            with timed("sample", title, settings.chains * (tune + draws)) as report:
                options |= {"draws": draws, "tune": tune, "target_accept": target_accept}
                points, statistics = nuts.sample(density, centre, report, **options)
            if wide:
                points, statistics = nuts.every_second(points, statistics)
            values = coordinates.values(points.reshape(-1, coordinates.size))
            table = tables.posterior_table(design, values, settings.chains)
            divergences = int(statistics["diverging"].sum())
            problems = diagnostics.sampler_problems(table, divergences)
            # Shorter steps are no cure for too few draws.
            ample = settings.chains > 1 and len(values["omega"]) >= 5 * diagnostics.MIN_ESS
            if not divergences and not (problems and ample):
                break
    else:
        penalised = settings.method != "ml" or any(p.shrinkage for p in design.free)
        with timed("optimize", "Taking standard errors"):
            table = tables.mode_table(coordinates, mode, sample.bins, penalised)
        facts["at_the_edge"] = tables.at_the_edge(coordinates, mode)
        problems = diagnostics.optimiser_problems(mode, settings.method)
    return design, Estimation.of(design, values, statistics, table, facts), problems


def _attempts(settings: Settings, wide: bool) -> list[tuple[str, int, float]]:
    """Title, tuning steps and target. Whitened at the mode, most posteriors allow long steps."""
    if settings.target_accept is not None:
        return [("Sampling", settings.tune or 500, settings.target_accept)]
    return [
        # In more dimensions, steps of the same length are accepted less often.
        ("Sampling", settings.tune or 200, 0.65 if wide else 0.75),
        ("Not converged. Sampling again with shorter steps", settings.tune or 500, 0.95),
    ]


def require_possible(design: Design, sample: VolumeData) -> None:
    bins, spec = sample.bins, design.spec
    if spec.zeros == "none" and design.scales.n_zeros:
        raise InputError(
            f"The data have {design.scales.n_zeros:,} bins with no trades, the first at "
            f'{bins.index[bins.volume == 0][0]}. Use zeros="constant" in the model, or longer bins.'
        )


def _require_enough(design: Design, sample: VolumeData) -> None:
    bins, spec = sample.bins, design.spec
    traded = bins.volume > 0
    if spec.asymmetry and not bins.return_sign.any():
        raise InputError("Return asymmetry needs prices, and the data have none that change.")
    if spec.prices and not (bins.price > 0).any():
        message = "The data have no prices, so the model's price effects play no part."
        warnings.warn(message, DataWarning, skip_file_prefixes=(PACKAGE,))
    if not design.free:
        return
    n_days, weekly = len(np.unique(bins.day[traded])), spec.spline.period != "day"
    needed_days = 2 * len(design.hours.weekdays) if weekly else MIN_DAYS
    needed_bins = MIN_BINS_PER_PARAMETER * sum(p.n_free for p in design.free if not p.shrinkage)
    if n_days < needed_days or traded.sum() < needed_bins:
        raise InputError(
            f"Too little data: {traded.sum():,} bins with trades on {n_days} days. This model "
            f"needs at least {needed_bins} on {needed_days} days."
        )
    if n_days < WISE_DAYS:
        message = f"Only {n_days} days have trades, so the shape of the day is barely known."
        warnings.warn(message, DataWarning, skip_file_prefixes=(PACKAGE,))
    if design.scales.variance <= design.scales.LEAST_VARIANCE:
        raise InputError("Volume hardly varies from bin to bin. Is the right column being read?")


def _scatter(design: Design) -> np.ndarray:
    """How far restarts stray. Optima differ in the dynamics, so little else is disturbed."""
    dynamics = ("kappa_mu", "kappa_eta", "kappa_beta", "rho", "pacf", "phi", "decay")
    spreads = [np.full(p.n_free, 0.6 if p.name.startswith(dynamics) else 0.05) for p in design.free]
    return np.concatenate(spreads)


def _led_by_the_level(coordinates: Coordinates) -> list[Floats]:
    """A start at which the level follows slow changes, and the first AR component does not.

    Either can do that job, and the posterior may have a mode for each.
    """
    slices, parameters = coordinates.slices, coordinates.design.parameters
    if not {"kappa_mu", "rho_1"} <= slices.keys() or parameters["kappa_mu"].bounds == REAL:
        return []
    start = np.zeros(coordinates.size)
    start[slices["kappa_mu"]], start[slices["rho_1"]] = 1.2, -1.2
    return [start]


def _negative(coordinates: Coordinates) -> list[Floats]:
    """A start at which the level's gain is below zero, if it may be. No climb gets there alone."""
    gain = coordinates.design.parameters.get("kappa_mu")
    if gain is None or not gain.n_free or gain.bounds != REAL:
        return []
    start = np.zeros(coordinates.size)
    start[coordinates.slices["kappa_mu"]] = -1.3 * gain.free_start / gain.free_unit
    return [start]


def log_likelihood_at(design: Design, values: Named, sample: VolumeData) -> float:
    record = Draws(design, values).at_start().record(sample.bins, LOG_LIKELIHOOD + 1)[1]
    return float(record[LOG_LIKELIHOOD].sum())
