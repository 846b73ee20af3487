"""Plots of what is to come."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from ..data import Bins
from ..errors import InputError, require_count
from ..fits.fitted import Fitted
from ..inference.fit import Fit, require_spline_fit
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
from .overlay import Name, next_pen


@doubts_in_title
def fan(
    fit: Fitted,
    days: int = 1,
    history: int = 2,
    seed: int = 0,
    *,
    ax: Target = None,
    label: str | None = None,
) -> Figure:
    """Plot recent volume and the forecast that follows it.

    Parameters
    ----------
    fit
        Any fit of one symbol.
    days
        How many days to forecast.
    history
        How many past days to show.
    seed
        The same seed gives the same random draws.
    ax
        Axes to draw in, one for each panel. By default a new figure is made.
    label
        What the legend calls this fit, if the axes show several.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    require_count("history", history, least=0)
    forecast, data = fit.forecast(days, seed=seed), fit.data
    past = data.select_days(-history, None).bins if history else data.bins[:0]
    figure, (axes,) = canvas("Volume forecast", fit.problems, ax)
    shown = Bins.concatenate([past, data.future(days)])
    pen = next_pen([axes], name_of(fit, label), fit.problems, shown.start)
    axes.plot(past.volume, color=GREY, linewidth=1, label="observed")
    x = len(past) + np.arange(len(forecast.mean))
    centre = "mean" if forecast.paths is None else "median"
    axes.plot(x, forecast.median, color=pen.colour, label=centre)
    for level, alpha in () if forecast.paths is None else ((0.5, 0.35), (0.9, 0.15)):
        table = forecast.to_frame(level)
        style = {"color": pen.colour, "alpha": alpha, "linewidth": 0, "label": f"{level:.0%}"}
        axes.fill_between(x, table["lower"], table["upper"], **style)  # type: ignore[arg-type]
    label_times(axes, shown.index, shown.first)
    axes.set(ylabel="volume per bin", ylim=(0, None))
    axes.yaxis.set_major_formatter(EngFormatter())
    legend(axes, ax)
    return figure


@doubts_in_title
def volatility(
    fit: Fit,
    days: int = 1,
    history: int = 2,
    seed: int = 0,
    *,
    ax: Target = None,
    label: str | None = None,
) -> Figure:
    """Plot the size of recent returns, their volatility, and its forecast.

    Parameters
    ----------
    fit
        A fit of a model with returns.
    days, history, seed, ax, label
        As in `fan`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    require_count("history", history, least=0)
    ahead = require_spline_fit(fit, "This plot").volatility_forecast(days, seed=seed)
    past = fit.data.select_days(-history, None).bins if history else fit.data.bins[:0]
    seen = fit.filtered_volatility().reindex(past.index)
    figure, (axes,) = canvas("Volatility forecast", fit.problems, ax)
    shown = Bins.concatenate([past, fit.data.future(days)])
    pen = next_pen([axes], name_of(fit, label), fit.problems, shown.start)
    axes.plot(seen["return"].abs().to_numpy(), ".", color=GREY, label="size of the return")
    axes.plot(seen["volatility"].to_numpy(), color=pen.second_colour, label="one bin ahead")
    axes.plot(
        len(past) + np.arange(len(ahead)), ahead["volatility"], color=pen.colour, label="forecast"
    )
    label_times(axes, shown.index, shown.first)
    axes.set(ylabel="volatility per bin", ylim=(0, None))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend(axes, ax)
    return figure


def schedule(table: pd.DataFrame, *, ax: Target = None, label: str | None = None) -> Figure:
    """Plot a schedule's weights and their running total, in two panels.

    Parameters
    ----------
    table
        The result of `Fit.vwap_weights` or `Fit.schedule`.
    ax
        Axes to draw in, one for each panel. By default a new figure is made.
    label
        What the legend calls this schedule, if the axes show several.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    if not isinstance(table, pd.DataFrame) or not {"weight", "cumulative"} <= {*table}:
        raise InputError("This plot takes the table from fit.vwap_weights() or fit.schedule().")
    title = f"VWAP schedule for {table.index[-1]:%a %d %b %Y}"
    if "weight_lower" in table:
        title += ", with the market's likely range"
    problems = table.attrs.get("problems", ())
    figure, (weights, total) = canvas(title, problems, ax, 2, sharex=True)
    name = Name(plain(label or "schedule"))
    pen = next_pen([weights, total], name, problems, clock_labels(table.index))
    steps_with_band(weights, table, "weight", pen.colour)
    # Nothing is done at the start, and a bin's slice only once that bin ends.
    done = table.filter(like="cumulative").set_axis(np.arange(len(table)) + 0.5)
    done = done.reindex([-0.5, *done.index], fill_value=0.0)
    line_with_band(total, done, "cumulative", pen.colour)
    weights.set(ylabel="in each bin", ylim=(0, None))
    total.set(ylabel="done so far", ylim=(0, 1.02))
    for axes in (weights, total):
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        label_bins(axes, clock_labels(table.index), _close(table))
    legend_if_shared(total, pen, ax)
    return figure


def _close(table: pd.DataFrame) -> str | None:
    return clock_labels(pd.DatetimeIndex(table["end"]))[-1] if "end" in table else None
