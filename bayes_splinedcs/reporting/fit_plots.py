"""Plots of what a fit has estimated."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..distributions.own.base import OwnLaw
from ..errors import InputError, require_count, unknown
from ..inference.components import spline_at
from ..inference.fit import Fit, require_spline_fit
from ..inference.tables import flatten
from ..recursion.draws import SCORE_SUM, STATE
from ..spec.design import Design
from .canvas import (
    GREY,
    Target,
    canvas,
    clock_labels,
    doubts_in_title,
    label_bins,
    label_times,
    legend,
    legend_if_shared,
    line_with_band,
    name_of,
    plain,
    steps_with_band,
)
from .overlay import Pen, next_pen
from .ticks import set_spaced_ticks

_NOT_PARTS = ("log_scale", "score", "residual", "widening", "p_zero")
_DAY = 86_400
_BESIDE = 0.12  # how far a fit's intervals stand from the last fit's, in knots


@doubts_in_title
def diurnal(
    fit: Fit, interval: float = 0.9, *, ax: Target = None, label: str | None = None
) -> Figure:
    """Plot the shape of the day, or of the week, as it stands after the last bar.

    Parameters
    ----------
    fit
        A spline fit.
    interval
        The probability that each central interval holds.
    ax
        Axes to draw in, one for each panel. By default a new figure is made.
    label
        What the legend calls this fit, if the axes show several.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    table = np.exp(require_spline_fit(fit, "This plot").diurnal(interval))
    banded = f", with its {interval:.0%} interval" if "spline_lower" in table else ""
    figure, (axes,) = canvas(f"Diurnal curve{banded}", fit.problems, ax)
    pen = next_pen([axes], name_of(fit, label), fit.problems, table.index)
    if "spline" not in table:
        steps_with_band(axes, table, "volatility", pen.colour, label="volatility")
        label_bins(axes, list(table.index))
        legend_if_shared(axes, pen, ax)
        return figure
    if "volatility" in table:
        colour = pen.colour if pen.n_earlier else GREY
        steps_with_band(axes, table, "volatility", colour, label="volatility", linestyle=":")
    steps_with_band(axes, table, "spline", pen.colour, label="spline")
    design = fit.design
    if design.spec.spline:
        heights = np.interp(design.basis.knot_slots, np.arange(len(table)), table["spline"])
        knots = _knot_times(design)
        axes.plot(knots, heights, "o", color=pen.colour, ms=4, label="knots", clip_on=False)
    if "shape" in table:
        steps_with_band(axes, table, "shape", pen.second_colour, label="with offsets and learning")
    axes.axhline(1, color=GREY, linewidth=0.5)
    axes.set(ylabel="multiple of a typical bin", ylim=(0, None))
    _label_slots(axes, design)
    legend(axes, ax)
    return figure


def spline_surface(fit: Fit, *, ax: Target = None) -> Figure:
    """Plot how a dynamic spline moved from day to day, and its range, in two panels.

    Parameters
    ----------
    fit
        A fit with a dynamic spline.
    ax
        Axes to draw in, one for each panel. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    draws, bins = require_spline_fit(fit, "This plot").draws.thinned(50), fit.data.bins
    if "kappa_star" not in draws.values:
        kind = "a static" if draws.design.spec.spline else "no"
        raise InputError(f"{fit.model.name} has {kind} spline. Use `plots.diurnal`.")
    score_sums = np.hstack(
        [
            record[STATE + SCORE_SUM][:, piece.first]
            for piece, record in draws.at_start().chunks(bins, STATE + SCORE_SUM + 1)
        ]
    )
    surface = np.array([spline_at(draws, sums[:, None]).mean(axis=0) for sums in score_sums.T])
    figure, (image, extent) = canvas(
        "The dynamic spline", fit.problems, ax, 2, height=4.8, sharex=True
    )
    change = 100 * np.expm1(surface - surface.mean(axis=0))
    limit = np.abs(change).max()
    drawn = image.imshow(
        change, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest"
    )
    image.figure.colorbar(drawn, ax=image, label="% from its average")
    places = np.linspace(0, len(surface) - 1, 4).astype(int)
    image.set_yticks(places, [str(day) for day in bins.day[bins.first][places]])
    multiple = np.exp(surface)
    table = pd.DataFrame(
        {"day": multiple[-1], "day_lower": multiple.min(0), "day_upper": multiple.max(0)}
    )
    steps_with_band(extent, table, "day", label="last day, in the range of all")
    extent.set_ylabel("multiple of\na typical bin")
    extent.legend(frameon=False)
    for axes in (image, extent):
        _label_slots(axes, draws.design)
    return figure


@doubts_in_title
def components(
    fit: Fit,
    days: int | None = 10,
    interval: float = 0.9,
    *,
    ax: Target = None,
    label: str | None = None,
) -> Figure:
    """Plot the parts of the log scale, with a panel for each and one for their sum.

    Parameters
    ----------
    fit
        A spline fit.
    days
        How many of the last days to show, or None for all.
    interval
        The probability that each central interval holds.
    ax
        Axes to draw in, one for each panel. By default a new figure is made.
    label
        What the legend calls this fit, if the axes show several.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    if days is not None:
        require_count("days", days)
    table = require_spline_fit(fit, "This plot").components(interval)
    bins = (fit.data if days is None else fit.data.select_days(-days, None)).bins
    table = table.iloc[-len(bins) :].reset_index(drop=True)
    names = [n for n in table if n not in _NOT_PARTS and not n.endswith(("_lower", "_upper"))]
    title, rows = "Components of log volume", len(names) + 1
    figure, panels = canvas(title, fit.problems, ax, rows, height=1 + 0.85 * rows, sharex=True)
    pen = next_pen(panels, name_of(fit, label), fit.problems, [*names, *bins.start])
    panels[0].plot(np.log(np.where(bins.volume > 0, bins.volume, np.nan)), ".", color=GREY, ms=2)
    for axes, name in zip(panels, ["log_scale", *names], strict=True):
        line_with_band(axes, table, name, pen.colour, linewidth=1)
        # A part that hardly moves is drawn flat, and not magnified until it seems to.
        axes.update_datalim([(0, table[name].mean() + step) for step in (-0.01, 0.01)])
        axes.set_ylabel(name.replace("_", "\n" if len(name) > 9 else " "))
        label_times(axes, bins.index, bins.first)
    figure.align_ylabels(panels)
    legend_if_shared(panels[0], pen, ax)
    return figure


def posterior(
    fit: Fit, names: Sequence[str] | None = None, *, ax: Target = None, label: str | None = None
) -> Figure:
    """Plot marginal posteriors, with a panel for each name.

    Parameters
    ----------
    fit
        A fit by NUTS.
    names
        The parameters. By default they are the knot heights, kappa* and the tail index.
    ax
        Axes to draw in, one for each panel. By default a new figure is made.
    label
        What the legend calls this fit, if the axes show several.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    draws = require_spline_fit(fit, "This plot", "nuts").draws
    table = flatten(draws.design, draws.values)
    families = table.columns.str.split("[").str[0]
    if names is None:
        names = [name for name in ("gamma", "kappa_star", "tail_index") if name in families]
        if isinstance(law := draws.design.law, OwnLaw) or law.is_counts:
            names += law.shapes
        names = names or [families[0]]
    names = [names] if isinstance(names, str) else names
    for name in names:
        if name not in families:
            raise unknown("parameter", name, families.unique())
    if not names:
        raise InputError(f"Name at least one of {', '.join(families.unique())}.")
    title = "Posteriors, with 50% and 90% intervals"
    figure, panels = canvas(title, fit.problems, ax, len(names))
    shown = [column for name in names for column in table.columns[families == name]]
    pen = next_pen(panels, name_of(fit, label), fit.problems, shown)
    for axes, name in zip(panels, names, strict=True):
        values = table.loc[:, families == name].to_numpy()
        if name in draws.design.axes:
            _intervals(axes, values, draws.design.axes[name][1], pen)
            axes.set_ylabel(name)
        else:
            _density(axes, values[:, 0], pen)
            axes.set_xlabel(name)
    legend_if_shared(panels[0], pen, ax)
    return figure


def _knot_times(design: Design) -> np.ndarray:
    """Each knot at the time that names it: the end of its bin, or the start of an opening one."""
    hours, slots = design.hours, np.ceil(design.basis.knot_slots).astype(int)
    starts, ends = (edges[slots % hours.bins_per_day] for edges in (hours.starts, hours.ends))
    times = [_seconds(label.split()[-1]) for label in design.basis.labels]
    return slots - 0.5 + np.minimum((times - starts) % _DAY / (ends - starts), 1)


def _seconds(clock: str) -> int:
    return sum(
        int(part) * unit for part, unit in zip(clock.split(":"), (3600, 60, 1), strict=False)
    )


def _label_slots(axes: Axes, design: Design) -> None:
    close = pd.to_datetime(design.hours.ends[-1:], unit="s")
    label_bins(axes, design.basis.slot_labels, *clock_labels(close))


def _intervals(axes: Axes, values: np.ndarray, labels: list[str], pen: Pen) -> None:
    places = np.arange(len(labels))
    x = places + _BESIDE * pen.n_earlier
    quantiles = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], 0)
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.vlines(x, quantiles[0], quantiles[4], color=pen.colour, linewidth=1)
    axes.vlines(x, quantiles[1], quantiles[3], color=pen.colour, linewidth=3.5)
    axes.plot(x, quantiles[2], "o", color=pen.colour, markerfacecolor="white", markersize=4)
    every = -(-len(labels) * max(map(len, labels)) // 45)
    set_spaced_ticks(axes, places[::every], [plain(label) for label in labels[::every]])


def _density(axes: Axes, values: np.ndarray, pen: Pen) -> None:
    axes.hist(values, bins=50, color=pen.colour, alpha=0.3, density=True)
    for (lower, upper), width in (((0.05, 0.95), 2), ((0.25, 0.75), 6)):
        ends = np.quantile(values, [lower, upper])
        axes.hlines(0, *ends, color=pen.colour, lw=width, clip_on=False)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
