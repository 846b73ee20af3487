"""The pictures of a review: each order's cost while they are few, and otherwise their spread."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Floats
from .canvas import BLUE, GREY, ORANGE, page_canvas, page_legend, plain

_MOST_NAMED = 25  # orders in a plot
_UNCLIPPED = 0.99  # of the costs, so that a few far ones do not squeeze the rest into one bar
_HEADROOM = 1.3  # times the highest bar, which keeps the marks of clipped costs clear of it
_COST = "Cost against VWAP, bp"
_PARTS = {"schedule": BLUE, "execution": ORANGE}
_BAND = "#d5e3f4"


def pictures_of(judged: pd.DataFrame) -> list[tuple[str, Figure]]:
    """The orders are indexed by their labels."""
    pictures = []
    if len(judged) > _MOST_NAMED:
        caption = "A positive cost is worse. Costs beyond the edges are counted in the last bars."
        pictures.append((caption, _plot_spread(judged)))
    elif len(judged):
        pictures.append(("A positive cost is a worse price than VWAP.", _plot_orders(judged)))
    if len(predicted := judged.dropna(subset="predicted")):
        plot = _plot_many_outlooks if len(predicted) > _MOST_NAMED else _plot_outlooks
        caption = "Each order's 90% interval on arrival. About 9 dots in 10 should lie within."
        pictures.append((caption, plot(predicted)))
    return pictures


def _row_for_each(orders: pd.DataFrame, title: str) -> tuple[Figure, Axes]:
    figure, (axes,) = page_canvas(title, height=max(2.8, 1.5 + 0.25 * len(orders)))
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set_yticks(range(len(orders)), map(plain, orders.index), fontsize="small")
    axes.set(xlabel=_COST, ylim=(len(orders) - 0.5, -0.5))
    axes.use_sticky_edges = False
    return figure, axes


def _plot_orders(orders: pd.DataFrame) -> Figure:
    figure, axes = _row_for_each(orders, "Each order's cost and its two parts")
    rows = np.arange(len(orders))
    for shift, (part, colour) in zip((-0.18, 0.18), _PARTS.items(), strict=True):
        axes.barh(rows + shift, orders[part], 0.36, color=colour, label=part)
    whole = "the whole cost, ± the error of VWAP"
    style: dict[str, Any] = {"fmt": "o", "color": "black", "elinewidth": 0.8, "label": whole}
    axes.errorbar(orders["cost"], rows, xerr=orders["vwap_error"], **style)
    page_legend(axes)
    return figure


def _plot_spread(orders: pd.DataFrame) -> Figure:
    sides = orders.groupby("side")
    title = "The two parts of the costs"
    figure, panels = page_canvas(title, rows=sides.ngroups, height=3.6, sharex=True)
    reach = max(np.quantile(orders[list(_PARTS)].abs(), _UNCLIPPED), 1e-6)
    edges = np.linspace(-reach, reach, 62).tolist()
    for axes, (side, own) in zip(panels, sides, strict=True):
        for part, colour in _PARTS.items():
            axes.hist(own[part].clip(-reach, reach), edges, color=colour, alpha=0.6, label=part)
        _mark_clipped(axes, own[list(_PARTS)].to_numpy().ravel(), reach)
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.set(ylabel=f"Orders to {side}", ylim=(0, _HEADROOM * axes.get_ylim()[1]))
    panels[-1].set(xlabel=_COST)
    page_legend(panels[0])
    return figure


def _mark_clipped(axes: Axes, costs: Floats, reach: float) -> None:
    """Say at each edge how many costs its last bar holds from beyond it, and how far they go."""
    style: dict[str, Any] = {"transform": axes.transAxes, "va": "top", "fontsize": "small"}
    if len(below := costs[costs < -reach]):
        axes.text(0.01, 0.98, f"← {len(below):,} beyond, to {below.min():+,.1f}", **style)
    if len(above := costs[costs > reach]):
        text = f"{len(above):,} beyond, to {above.max():+,.1f} →"
        axes.text(0.99, 0.98, text, ha="right", **style)


def _plot_outlooks(orders: pd.DataFrame) -> Figure:
    figure, axes = _row_for_each(orders, "The schedule's part against the outlook")
    rows = np.arange(len(orders))
    widths = orders["upper"] - orders["lower"]
    axes.barh(rows, widths, 0.6, orders["lower"], color=_BAND, label="predicted")
    axes.plot(orders["schedule"].to_numpy(), rows, "o", color=BLUE, label="realised")
    page_legend(axes)
    return figure


def _plot_many_outlooks(orders: pd.DataFrame) -> Figure:
    figure, (axes,) = page_canvas("The schedule's part against the outlook", height=3.6)
    orders = orders.sort_values("predicted")
    places = np.arange(len(orders))
    band = orders["lower"], orders["upper"]
    axes.fill_between(places, *band, step="mid", color=_BAND, label="predicted")
    axes.plot(places, orders["schedule"], "o", color=BLUE, markersize=2, label="realised")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(ylabel=_COST, xlabel="Orders, from the narrowest outlook")
    page_legend(axes)
    return figure
