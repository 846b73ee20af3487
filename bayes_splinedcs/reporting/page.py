"""A fit's report: one self-contained HTML page."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..errors import ConvergenceWarning, DataWarning, InputError
from ..evaluation.comparison import Comparison
from ..evaluation.pit import Kind, pit
from ..evaluation.residuals import residual_tests
from ..evaluation.results import Backtest
from ..evaluation.uniformity import Calibration
from ..execution.resampled_paths import has_density
from ..files import PathLike
from ..fits.fitted import Fitted
from ..fits.summary import format_number
from ..inference.fit import Fit
from ..universe.fits import UniverseFit
from . import plots
from .backtest_page import backtest_page
from .page_parts import roughly, write_page
from .universe_page import universe_page


def report(
    fit: Fitted | UniverseFit | Backtest, path: PathLike, comparison: Comparison | None = None
) -> Path:
    """Write one HTML page, which has no scripts and needs no other file.

    Parameters
    ----------
    fit
        A fit, the fit of a universe, or a backtest.
    path
        Where to write it.
    comparison
        A result of `compare` to show as well.

    Returns
    -------
    pathlib.Path
        The page.
    """
    if not isinstance(fit, Fitted | UniverseFit | Backtest):
        raise InputError(f"A report is of a fit or a backtest, not a {type(fit).__name__}.")
    if comparison is not None and not isinstance(fit, Fitted):
        raise InputError("A comparison belongs in the report of one symbol's fit.")
    # The page itself gives these warnings, at the top.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        warnings.simplefilter("ignore", DataWarning)
        warnings.filterwarnings("ignore", ".* has an infinite")
        if isinstance(fit, Backtest):
            return backtest_page(fit, path)
        if isinstance(fit, UniverseFit):
            return universe_page(fit, path)
        return _fit_page(fit, path, comparison)


def _fit_page(fit: Fitted, path: PathLike, comparison: Comparison | None) -> Path:
    schedule, kind, summary = fit.schedule(), _kind(fit), fit.summary()
    check = _calibration(fit, kind)
    return write_page(
        "report.html",
        path,
        _pictures(fit, schedule, check, kind, comparison),
        _tables(fit, schedule, summary.table, kind, comparison),
        title=summary.title,
        summary=summary,
        simulated=fit.sample.simulated,
        check=check,
        comparison=comparison,
        cautions=_cautions(fit, comparison),
        outlook=_outlook(fit, schedule),
        unfolded=["Parameters"],
    )


def _kind(fit: Fitted) -> Kind:
    """Out of sample once there are five days of later bars, and in sample until then."""
    later = fit.data.since(len(fit.sample))
    return "one-step" if later.observed.sum() >= 5 * fit.data.bins_per_day else "in-sample"


def _calibration(fit: Fitted, kind: Kind) -> Calibration | None:
    peer_can = kind == "one-step" and has_density(fit.predictor, fit.data.future(1))
    return pit(fit, kind) if isinstance(fit, Fit) or peer_can else None


def _cautions(fit: Fitted, comparison: Comparison | None) -> list[str]:
    """The comparison's warnings, less the one that would repeat this fit's own problems."""
    notes = comparison.warnings if comparison else ()
    return [note for note in notes if fit.converged or not note.endswith(" ".join(fit.problems))]


def _outlook(fit: Fitted, schedule: pd.DataFrame) -> dict[str, Any]:
    return {
        "day": f"{pd.Timestamp(fit.data.future(1).day[0]):%A %d %B %Y}",
        "volume": {name: roughly(value) for name, value in fit.remaining_volume().items()},
        "cautions": schedule.attrs["cautions"],
        "halfway": f"{(schedule['cumulative'] >= 0.5).idxmax():%H:%M}",
        "busiest": f"{schedule['weight'].idxmax():%H:%M}",
        "largest": f"{schedule['weight'].max():.1%}",
    }


def _pictures(
    fit: Fitted,
    schedule: pd.DataFrame,
    check: Calibration | None,
    kind: Kind,
    comparison: Comparison | None,
) -> dict[str, list[tuple[str, Figure]]]:
    forecast = [
        ("The part of an order to trade in each bin.", plots.schedule(schedule)),
        ("Recent volume, and the forecast.", plots.fan(fit)),
    ]
    model, checks = [], []
    if check is not None:
        checks += [
            ("A calibrated model stays inside the grey band.", plots.pit(check)),
            ("Where in the day the forecasts are biased, or too narrow.", plots.pit_by_time(check)),
        ]
    if isinstance(fit, Fit):
        checks += [
            ("Points above the band on the right mean too thin a tail.", plots.qq(fit, kind)),
            (
                "One line in 20 leaves the band by chance. More are missed patterns.",
                plots.autocorrelation(fit, kind=kind),
            ),
        ]
        if fit.draws.form.returns and fit.design.setting.return_scales.count:
            forecast.append(("Recent returns, and their volatility.", plots.volatility(fit)))
        model.append(("The shape of the day as it stands now.", plots.diurnal(fit)))
        if "kappa_star" in fit.draws.values:
            model.append(("How the shape moved over the sample.", plots.spline_surface(fit)))
        if fit.method == "nuts":
            model.append(("Moments of volume exist below the tail index.", plots.posterior(fit)))
        model.append(("The lower panels sum to the line in the top one.", plots.components(fit)))
    if comparison is not None:
        model.append((comparison.verdict, plots.comparison(comparison)))
    return {"Forecast": forecast, "Checks": checks, "Model": model}


def _as_text(cell: float | str) -> str:
    return cell if isinstance(cell, str) else format_number(cell)


def _tables(
    fit: Fitted,
    schedule: pd.DataFrame,
    parameters: pd.DataFrame,
    kind: Kind,
    comparison: Comparison | None,
) -> dict[str, pd.DataFrame]:
    spans = schedule["start"].dt.strftime("%H:%M:%S to ") + schedule["end"].dt.strftime("%H:%M:%S")
    tables = {"Schedule": schedule.drop(columns=["start", "end"]).set_axis(spans)}
    tables["Parameters"] = parameters
    with suppress(InputError):  # not every fit has modes to list
        if isinstance(fit, Fit) and fit.converged and len(fit.modes) > 1:
            tables["Maxima, highest first"] = fit.modes.map(_as_text).T
    with suppress(InputError):  # a peer can be fitted to too few bins for these
        tables[f"Residual tests, {kind}"] = residual_tests(fit, kind)
    if comparison is not None:
        tables["Comparison"] = comparison.table
    return tables
