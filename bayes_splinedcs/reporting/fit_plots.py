"""Plots of what a fit has estimated."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError, unknown
from ..inference.components import spline_at
from ..inference.fit import Fit, require_spline_fit
from ..inference.tables import flatten
from ..recursion.draws import STATE
from ..recursion.layout import SCORE_SUM
from .canvas import BLUE, GREY, ORANGE, canvas, label_bins, label_times, line_with_band, plain

_NOT_PARTS = ("log_scale", "score", "residual", "widening", "p_zero")


def diurnal(fit: Fit, interval: float = 0.9) -> Figure:
    """The shape of the day, or of the week, as it stands after the last bar."""
    table = np.exp(require_spline_fit(fit, "This plot").diurnal(interval))
    banded = f", with its {interval:.0%} interval" if "spline_lower" in table else ""
    figure, (axes,) = canvas(f"Diurnal curve{banded}", fit.problems)
    line_with_band(axes, table, "spline", label="spline")
    places = fit._draws.design.basis.knot_slots
    heights = np.interp(places, np.arange(len(table)), table["spline"])
    axes.plot(places, heights, "o", color=BLUE, markersize=4, label="knots")
    if "shape" in table:
        line_with_band(axes, table, "shape", ORANGE, label="with bin offsets and what it learned")
    axes.axhline(1, color=GREY, linewidth=0.5)
    axes.set(ylabel="multiple of a typical bin", ylim=(0, None))
    label_bins(axes, list(table.index))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def spline_surface(fit: Fit) -> Figure:
    """How a dynamic spline moved from day to day, and the range that it covered."""
    draws, bins = require_spline_fit(fit, "This plot")._draws.thinned(50), fit.data.bins
    if "kappa_star" not in draws.values:
        raise InputError(f"{fit.model.name} has a static spline. Use `plots.diurnal`.")
    score_sums = np.hstack(
        [
            record[STATE + SCORE_SUM][:, piece.first]
            for piece, record in draws.at_start().chunks(bins, STATE + SCORE_SUM + 1)
        ]
    )
    surface = np.array([spline_at(draws, sums[:, None]).mean(axis=0) for sums in score_sums.T])
    figure, (image, extent) = canvas("The dynamic spline", fit.problems, rows=2, sharex=True)
    figure.set_figheight(4.8)
    change = 100 * np.expm1(surface - surface.mean(axis=0))
    limit = np.abs(change).max()
    drawn = image.imshow(change, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
    figure.colorbar(drawn, ax=image, label="% from its average")
    places = np.linspace(0, len(surface) - 1, 4).astype(int)
    image.set_yticks(places, [str(day) for day in bins.day[bins.first][places]])
    x, multiple = np.arange(surface.shape[1]), np.exp(surface)
    extent.fill_between(x, multiple.min(0), multiple.max(0), color=BLUE, alpha=0.3, label="range")
    extent.plot(x, multiple[-1], color=BLUE, label="last day")
    extent.set_ylabel("multiple of\na typical bin")
    extent.legend(frameon=False, ncols=2)
    label_bins(extent, draws.design.basis.slot_labels)
    return figure


def components(fit: Fit, days: int | None = 10, interval: float = 0.9) -> Figure:
    """The parts of the log scale over the last `days`, or over all with None."""
    table = require_spline_fit(fit, "This plot").components(interval)
    bins = (fit.data if days is None else fit.data.select_days(-days, None)).bins
    table = table.iloc[-len(bins) :]
    names = [n for n in table if n not in _NOT_PARTS and not n.endswith(("_lower", "_upper"))]
    figure, panels = canvas("Components of log volume", fit.problems, len(names) + 1, sharex=True)
    figure.set_figheight(1.0 + 0.85 * len(panels))
    panels[0].plot(np.log(np.where(bins.volume > 0, bins.volume, np.nan)), ".", color=GREY, ms=2)
    for axes, name in zip(panels, ["log_scale", *names], strict=True):
        line_with_band(axes, table, name, linewidth=1)
        axes.set_ylabel(name.replace("_", "\n" if len(name) > 9 else " "))
    label_times(panels[-1], bins.index, bins.first)
    figure.align_ylabels()
    return figure


def posterior(fit: Fit, names: Sequence[str] | None = None) -> Figure:
    """Marginal posteriors: by default of the knot heights, kappa* and the tail index."""
    draws = require_spline_fit(fit, "This plot", "nuts")._draws
    table = flatten(draws.design, draws.values)
    families = table.columns.str.split("[").str[0]
    if names is None:
        names = [name for name in ("gamma", "kappa_star", "tail_index") if name in families]
    title = "Posteriors, with 50% and 90% intervals"
    figure, panels = canvas(title, fit.problems, len(names))
    for axes, name in zip(panels, names, strict=True):
        if name not in families:
            raise unknown("parameter", name, families.unique())
        values = table.loc[:, families == name].to_numpy()
        if name in draws.design.axes:
            _intervals(axes, values, draws.design.axes[name][1])
            axes.set_ylabel(name)
        else:
            _density(axes, values[:, 0])
            axes.set_xlabel(name)
    return figure


def _intervals(axes: Axes, values: np.ndarray, labels: list[str]) -> None:
    x, quantiles = np.arange(len(labels)), np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], 0)
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.vlines(x, quantiles[0], quantiles[4], color=BLUE, linewidth=1)
    axes.vlines(x, quantiles[1], quantiles[3], color=BLUE, linewidth=3.5)
    axes.plot(x, quantiles[2], "o", color=BLUE, markerfacecolor="white", markersize=4)
    every = -(-len(labels) * max(map(len, labels)) // 45)
    axes.set_xticks(x[::every], [plain(label) for label in labels[::every]])


def _density(axes: Axes, values: np.ndarray) -> None:
    axes.hist(values, bins=50, color=BLUE, alpha=0.3, density=True)
    for (lower, upper), width in (((0.05, 0.95), 2), ((0.25, 0.75), 6)):
        axes.hlines(0, *np.quantile(values, [lower, upper]), color=BLUE, lw=width, clip_on=False)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
