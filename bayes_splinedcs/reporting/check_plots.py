"""Plots of checks and comparisons."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import (
    FormatStrFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    PercentFormatter,
)
from scipy import stats

from ..errors import InputError, require_count
from ..evaluation import later_comparison, losses
from ..evaluation.bands import LEVEL
from ..evaluation.comparison import Comparison, standard_errors_needed
from ..evaluation.pit import Kind
from ..evaluation.residuals import residuals_of
from ..evaluation.results import Backtest
from ..evaluation.uniformity import Calibration
from ..fits.fitted import Fitted
from .canvas import (
    Target,
    canvas,
    doubts_in_title,
    legend,
    legend_if_shared,
    name_of,
    plain,
    retitle,
)
from .overlay import GREY, RED, Name, next_pen
from .ticks import set_spaced_ticks

_BESIDE = 0.2  # how far a fit's lines stand from the last fit's, in lags


def pit(check: Calibration, *, ax: Target = None, label: str | None = None) -> Figure:
    """Plot the PIT's histogram, and how far its cdf is from uniform, in two panels.

    Parameters
    ----------
    check
        The result of `pit`.
    ax
        Axes to draw in, one for each panel. By default a new figure is made.
    label
        What the legend calls this check, if the axes show several.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    _require(check, Calibration, "pit")
    title = f"PIT, {check.kind}: {check.outcome.lower()} (p = {check.p_value:.3f})"
    figure, (histogram, distance) = canvas(title, check.problems, ax, columns=2)
    name = Name(f"{_name(check, label).text}: {check.outcome.lower()}")
    pen = next_pen([histogram, distance], name, check.problems)
    if pen.n_earlier:
        retitle([histogram, distance], "PIT")
    histogram.hist(check.values, 20, range=(0, 1), density=True, color=pen.colour, alpha=0.5)
    histogram.axhline(1, color=GREY, linewidth=1)
    histogram.set(xlabel="PIT", ylabel="density")
    table = check.ecdf()
    gaps = table.sub(table.index, axis=0)
    distance.fill_between(table.index, gaps["lower"], gaps["upper"], color=GREY, alpha=0.2, lw=0)
    distance.plot(gaps["ecdf"], color=pen.colour)
    distance.set(xlabel="PIT", ylabel="cdf less uniform, 95% band")
    legend_if_shared(histogram, pen, ax)
    return figure


def pit_by_time(check: Calibration, *, ax: Target = None, label: str | None = None) -> Figure:
    """Plot bias and coverage through the day, in two panels. Red marks a period that fails.

    Parameters
    ----------
    check
        The result of `pit`.
    ax
        Axes to draw in, one for each panel. By default a new figure is made.
    label
        What the legend calls this check, if the axes show several.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    _require(check, Calibration, "pit")
    table = check.by_time_of_day()
    title = f"PIT by time of day, {check.kind} (red: not calibrated)"
    figure, (bias, coverage) = canvas(title, check.problems, ax, 2, sharex=True)
    pen = next_pen([bias, coverage], _name(check, label), check.problems, table.index)
    x = np.arange(len(table))
    fails = table["p_value"] < LEVEL
    colours = np.where(fails, RED, pen.colour)
    sizes = np.where(fails, 100, 30)  # as red is close to some fits' colours
    critical = stats.norm.isf(LEVEL / 2 / len(table))
    for axes, name, centre, variance in (
        (bias, "mean", 0.5, 1 / 12),
        (coverage, "coverage_90", 0.9, 0.09),
    ):
        half = critical * np.sqrt(variance / table["n_independent"])
        upper = np.minimum(centre + half, 1)
        axes.fill_between(x, centre - half, upper, step="mid", color=GREY, alpha=0.2, lw=0)
        axes.axhline(centre, color=GREY, linewidth=0.5)
        axes.scatter(x, table[name], sizes, colours, edgecolors=pen.colour, zorder=3)
        axes.margins(y=0.15)  # room for a large marker at either edge
        set_spaced_ticks(axes, x[::2], table.index[::2])
    bias.set_ylabel("mean PIT")
    coverage.set_ylabel("90% coverage")
    coverage.yaxis.set_major_formatter(PercentFormatter(1, decimals=1))
    coverage.set_xlabel("start of the period")
    legend_if_shared(bias, pen, ax)
    return figure


@doubts_in_title
def qq(
    fit: Fitted | Calibration,
    kind: Kind | None = None,
    *,
    ax: Target = None,
    label: str | None = None,
) -> Figure:
    """Plot the residuals' quantiles against those that they should have.

    Parameters
    ----------
    fit, kind
        As in `residual_tests`.
    ax
        Axes to draw in, one for each panel. By default a new figure is made.
    label
        What the legend calls this fit, if the axes show several.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    residuals = residuals_of(fit, kind)
    table, name = residuals.quantiles(), residuals.series.columns[0]
    title = f"QQ plot, {residuals.kind}, with pointwise 95% band"
    figure, (axes,) = canvas(title, residuals.problems, ax)
    pen = next_pen([axes], _name(fit, label), residuals.problems, [name])
    axes.fill_between(
        table["expected"], table["lower"], table["upper"], color=GREY, alpha=0.2, lw=0
    )
    axes.plot(table["expected"], table["expected"], color=GREY, linewidth=0.5)
    axes.plot(
        table["expected"], table["observed"], ".", color=pen.colour, markersize=4, rasterized=True
    )
    axes.set(xlabel="fitted quantile", ylabel=name)
    if name == "residual":  # on log axes both tails show
        axes.set(xscale="log", yscale="log")
        decades = np.ptp(np.log10(table[["observed", "expected"]].to_numpy()))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 3 else (1,)))
            axis.set_major_formatter(FormatStrFormatter("%g"))
            axis.set_minor_formatter(NullFormatter())
    legend_if_shared(axes, pen, ax)
    return figure


@doubts_in_title
def autocorrelation(
    fit: Fitted | Calibration,
    days: int = 2,
    kind: Kind | None = None,
    *,
    ax: Target = None,
    label: str | None = None,
) -> Figure:
    """Plot serial correlation, in three panels for a spline fit's residuals and otherwise two.

    Parameters
    ----------
    fit, kind
        As in `residual_tests`.
    days
        The longest lag, in days.
    ax
        Axes to draw in, one for each panel. By default a new figure is made.
    label
        What the legend calls this fit, if the axes show several.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    require_count("days", days)
    residuals = residuals_of(fit, kind)
    series, per_day = residuals.series, residuals.bins_per_day
    n_lags = min(days * per_day + 2, len(series) - 1)
    title = f"Autocorrelation, {residuals.kind}, with 95% band"
    figure, panels = canvas(title, residuals.problems, ax, series.shape[1], sharex=True)
    pen = next_pen(panels, _name(fit, label), residuals.problems, [per_day, *series])
    ticks = np.arange(2 * days + 1) / 2 if days <= 4 else np.arange(0, days + 1, -(-days // 8))
    for axes, name in zip(panels, series, strict=True):
        table = residuals.autocorrelation(name, n_lags)
        axes.fill_between(table.index, table["lower"], table["upper"], color=GREY, alpha=0.2, lw=0)
        lags = table.index + _BESIDE * pen.n_earlier
        axes.vlines(lags, 0, table["observed"], color=pen.colour)
        axes.set_ylabel(name.replace(" ", "\n", 1))
        axes.set_xticks(ticks * per_day, [f"{tick:g}" for tick in ticks])
    panels[-1].set_xlabel("lag in trading days")
    figure.align_ylabels(panels)
    legend_if_shared(panels[0], pen, ax)
    return figure


def comparison(result: Comparison, *, ax: Target = None) -> Figure:
    """Plot each fit's gap to the leader, and how it built up over the days, in two panels.

    Parameters
    ----------
    result
        The result of `compare`.
    ax
        Axes to draw in, one for each panel. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    _require(result, Comparison, "compare")
    name, table = result.criterion, result.table
    title = (
        f"{result.best} predicts best" if result.best else "The data cannot tell the leaders apart"
    )
    problems = [note for note in result.warnings if "did not converge" in note]
    figure, (gaps, running) = canvas(title, problems, ax, columns=2, width_ratios=[2, 3])
    leader = result.pointwise[table.index[0]]
    needed = standard_errors_needed(leader["day"].nunique())
    is_later = name == later_comparison.CRITERION
    for row, label in enumerate(table.index):
        by_bin = result.pointwise[label][name].to_numpy() - leader[name].to_numpy()
        daily = pd.Series(by_bin).groupby(leader["day"].to_numpy()).sum()
        if is_later:
            error = len(daily) * losses.margin(daily.to_numpy())
        else:
            error = needed * table.loc[label, f"{name}_dse"]
        gaps.errorbar(table.loc[label, f"{name}_diff"], -row, xerr=error, fmt="o", color=f"C{row}")
        running.plot(np.r_[0, daily.cumsum()], color=f"C{row}")
    gaps.axvline(0, color=GREY, linewidth=0.5)
    gaps.set_yticks(-np.arange(len(table)), [plain(label) for label in table.index])
    bars = f", \N{PLUS-MINUS SIGN}{needed:.2g} s.e." if np.isfinite(needed) else ""
    xlabel = "log score gap, 95% interval" if is_later else f"{name.upper()} gap{bars}"
    gaps.set(xlabel=xlabel, ylim=(0.5 - len(table), 0.5))
    running.set(xlabel="later days" if is_later else "trading days", ylabel="gap so far")
    running.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def backtest_losses(
    result: Backtest, loss: str = "dynamic_kl", against: str | None = None, *, ax: Target = None
) -> Figure:
    """Plot each model's daily loss less that of one model, summed over the days.

    Parameters
    ----------
    result
        The result of `backtest`.
    loss
        The name of a column of its `scores`.
    against
        The model whose loss is subtracted. By default it is the first.
    ax
        Axes to draw in, one for each panel. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    _require(result, Backtest, "backtest")
    daily, against = result.loss_by_day(loss, against)
    daily = daily.dropna(axis=1, how="all")
    direction = "higher" if loss == "log_score" else "lower"
    title = f"{loss} less that of {against}, summed ({direction} is better)"
    figure, (axes,) = canvas(title, list(result.problems), ax)
    for model, gaps in daily.sub(daily[against], axis=0).cumsum().items():
        # The line of a model with an infinite loss ends there, which would look like no data.
        infinite = np.isinf(daily[model]).sum()
        label = plain(model) + (f" (infinite on {infinite} days)" if infinite else "")
        axes.plot(gaps.to_numpy(), label=label, color=GREY if model == against else None)
    places = np.unique(np.linspace(0, len(daily) - 1, 5).astype(int))
    axes.set_xticks(places, daily.index[places].strftime("%d %b\n%Y"))
    legend(axes, ax)
    return figure


def _name(subject: Fitted | Calibration, label: str | None) -> Name:
    if isinstance(subject, Fitted):
        return name_of(subject, label)
    return Name(plain(label or f"{subject.kind} PIT"))


def _require(result: object, kind: type, source: str) -> None:
    if not isinstance(result, kind):
        raise InputError(f"This plot takes the result of {source}, not a {type(result).__name__}.")
