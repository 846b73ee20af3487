"""Plots of checks and comparisons."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter, PercentFormatter
from scipy import stats

from ..errors import unknown
from ..evaluation.comparison import Comparison
from ..evaluation.losses import LOSSES
from ..evaluation.residuals import residual_series, tail_quantiles
from ..evaluation.results import Backtest
from ..evaluation.uniformity import LEVEL, Calibration
from ..inference.fit import Fit
from .canvas import BLUE, GREY, RED, canvas, plain


def pit(check: Calibration) -> Figure:
    """The PIT's histogram, and its cdf's distance from uniform inside a simultaneous band."""
    outcome = "calibrated" if check.calibrated else "not calibrated"
    title = f"PIT, {check.kind}: {outcome} (p = {check.p_value:.3f})"
    figure, (histogram, distance) = canvas(title, check.problems, columns=2)
    histogram.hist(check.values, 20, range=(0, 1), density=True, color=BLUE, alpha=0.5)
    histogram.axhline(1, color=GREY, linewidth=1)
    histogram.set(xlabel="PIT", ylabel="density")
    table = check.ecdf()
    gaps = table.sub(table.index, axis=0)
    distance.fill_between(table.index, gaps["lower"], gaps["upper"], color=GREY, alpha=0.2, lw=0)
    distance.plot(gaps["ecdf"], color=BLUE)
    distance.set(xlabel="PIT", ylabel="cdf less uniform, with 95% band")
    return figure


def pit_by_time(check: Calibration) -> Figure:
    """Bias and coverage through the day. Red marks a period that fails the check."""
    table = check.by_time_of_day()
    title = f"PIT by time of day, {check.kind} (red: not calibrated)"
    figure, (bias, coverage) = canvas(title, check.problems, rows=2, sharex=True)
    x, colours = np.arange(len(table)), np.where(table["p_value"] < LEVEL, RED, BLUE)
    critical = stats.norm.isf(LEVEL / 2 / len(table))
    for axes, name, centre, variance in (
        (bias, "mean", 0.5, 1 / 12),
        (coverage, "coverage_90", 0.9, 0.09),
    ):
        half = critical * np.sqrt(variance / table["n_independent"])
        upper = np.minimum(centre + half, 1)
        axes.fill_between(x, centre - half, upper, step="mid", color=GREY, alpha=0.2, lw=0)
        axes.axhline(centre, color=GREY, linewidth=0.5)
        axes.scatter(x, table[name], color=colours, zorder=3)
    bias.set_ylabel("mean PIT")
    coverage.set_ylabel("90% coverage")
    coverage.yaxis.set_major_formatter(PercentFormatter(1, decimals=1))
    coverage.set_xticks(x[::2], table.index[::2])
    return figure


def qq(fit: Fit) -> Figure:
    """Residual against fitted quantiles, on log axes so that both tails show."""
    table = tail_quantiles(fit)
    figure, (axes,) = canvas("Tail QQ plot of the residuals, with pointwise 95% band", fit.problems)
    axes.fill_between(
        table["expected"], table["lower"], table["upper"], color=GREY, alpha=0.2, lw=0
    )
    axes.plot(table["expected"], table["expected"], color=GREY, linewidth=0.5)
    axes.plot(table["expected"], table["observed"], ".", color=BLUE, markersize=4, rasterized=True)
    axes.set(xscale="log", yscale="log", xlabel="fitted quantile", ylabel="residual")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_major_formatter(FormatStrFormatter("%g"))
        axis.set_minor_formatter(NullFormatter())
    return figure


def autocorrelation(fit: Fit, days: int = 2) -> Figure:
    """Serial correlation left in the residuals, their squares and the scores."""
    from statsmodels.tsa.stattools import acf

    series, per_day = residual_series(fit), fit.sample.bins_per_day
    n_lags = min(days * per_day + 2, len(series) - 1)
    title = "Autocorrelation, with the 95% band of white noise"
    figure, panels = canvas(title, fit.problems, rows=3, sharex=True)
    for axes, name in zip(panels, ("residual", "squared residual", "score"), strict=True):
        axes.axhspan(*np.array([-1.96, 1.96]) / np.sqrt(len(series)), color=GREY, alpha=0.2, lw=0)
        axes.vlines(np.arange(1, n_lags + 1), 0, acf(series[name], nlags=n_lags)[1:], color=BLUE)
        axes.set_ylabel(name.replace(" ", "\n"))
    ticks = np.arange(2 * days + 1) / 2
    panels[-1].set_xticks(ticks * per_day, [f"{tick:g}" for tick in ticks])
    panels[-1].set_xlabel("lag in trading days")
    figure.align_ylabels()
    return figure


def comparison(result: Comparison) -> Figure:
    """Each fit's gap to the leader, and how that gap built up over the sample."""
    name, table = result.criterion, result.table
    title = (
        f"{result.best} predicts best" if result.best else "The data cannot tell the leaders apart"
    )
    problems = [note for note in result.warnings if "did not converge" in note]
    figure, (gaps, running) = canvas(title, problems, columns=2, width_ratios=[2, 3])
    leader = result.pointwise[table.index[0]]
    for row, label in enumerate(table.index):
        error = 2 * table.loc[label, f"{name}_dse"]
        gaps.errorbar(table.loc[label, f"{name}_diff"], -row, xerr=error, fmt="o", color=f"C{row}")
        daily = (
            (result.pointwise[label][name] - leader[name]).groupby(leader["day"].to_numpy()).sum()
        )
        running.plot(daily.cumsum().to_numpy(), color=f"C{row}")
    gaps.axvline(0, color=GREY, linewidth=0.5)
    gaps.set_yticks(-np.arange(len(table)), [plain(label) for label in table.index])
    gaps.set(xlabel=f"{name.upper()} gap, \N{PLUS-MINUS SIGN}2 s.e.", ylim=(0.5 - len(table), 0.5))
    running.set(xlabel="trading day", ylabel="gap so far")
    return figure


def backtest_losses(
    result: Backtest, loss: str = "dynamic_kl", against: str | None = None
) -> Figure:
    """Each model's daily loss less one model's, by default the first's, summed over the days."""
    if loss not in LOSSES:
        raise unknown("loss", loss, LOSSES)
    models = list(result.daily["model"].unique())
    against = models[0] if against is None else against
    if against not in models:
        raise unknown("model", against, models)
    daily = result.daily.pivot(index="day", columns="model", values=loss)[models]
    direction = "higher" if loss == "log_score" else "lower"
    title = f"{loss} less that of {against}, summed ({direction} is better)"
    figure, (axes,) = canvas(title, list(result.problems))
    for model, gaps in daily.sub(daily[against], axis=0).cumsum().items():
        axes.plot(gaps.to_numpy(), label=plain(model), color=GREY if model == against else None)
    places = np.unique(np.linspace(0, len(daily) - 1, 5).astype(int))
    axes.set_xticks(places, daily.index[places].strftime("%d %b\n%Y"))
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure
