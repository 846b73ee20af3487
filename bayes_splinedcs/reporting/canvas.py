"""What every plot shares: its axes and colours, clock time, and the verdict.

Bin i is drawn from i - 0.5 to i + 0.5, so a clock time falls on the edge between two bins.
"""

import textwrap
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import ConvergenceWarning, InputError
from ..evaluation.labels import name_with_method
from ..fits.fitted import Fitted
from .overlay import BLUE, RED, Name, Pen, end_fit, legend_entries
from .overlay import GREY as GREY
from .overlay import ORANGE as ORANGE
from .ticks import set_spaced_ticks

type Target = Axes | Sequence[Axes] | np.ndarray | None

_MAX_TICKS = 8
_PAGE_INCHES = 5.2
_TICKS_PER_INCH, _LETTERS_PER_INCH = 1.5, 12
_OWN_FIGURE = "bayes_splinedcs"  # the gid of a figure that a plot made for itself


def doubts_in_title[**P](plot: Callable[P, Figure]) -> Callable[P, Figure]:
    """A plot of a doubtful fit says so in red, and need not repeat the fit's warning too."""

    @wraps(plot)
    def quiet(*args: P.args, **options: P.kwargs) -> Figure:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return plot(*args, **options)

    return quiet


def canvas(
    title: str,
    problems: Sequence[str],
    ax: Target,
    rows: int = 1,
    columns: int = 1,
    height: float | None = None,
    **options: Any,
) -> tuple[Figure, list[Axes]]:
    """A new figure, or the user's axes with the rest of their figure left as it is."""
    heading = plain(f"NOT CONVERGED. {title}" if problems else title)
    colour = RED if problems else "black"
    if ax is not None:
        panels = list(np.ravel(np.array(ax, object)))
        if len(panels) != rows * columns or not all(isinstance(each, Axes) for each in panels):
            raise InputError(
                f"This plot has {rows * columns} panel(s), so ax takes as many matplotlib Axes, "
                f"such as those of plt.subplots({rows}, {columns})."
            )
        figure = panels[0].get_figure(root=True)
        if figure.get_gid() == _OWN_FIGURE:
            figure.suptitle(heading, x=0.01, ha="left", color=colour, wrap=True)
            return figure, panels
        heading = textwrap.fill(heading, max(int(_LETTERS_PER_INCH * _inches(panels[0])), 20))
        panels[0].set_title(heading, loc="left", color=colour, fontsize="medium")
        return figure, panels
    size = (6.4, height or (3.6 if rows == 1 else 1.0 + 1.35 * rows))
    figure, grid = plt.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    figure.set_gid(_OWN_FIGURE)
    figure.suptitle(heading, x=0.01, ha="left", color=colour, wrap=True)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, list(grid.flat)


def page_canvas(
    title: str, problems: Sequence[str] = (), rows: int = 1, height: float = 3.2, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A narrower figure, whose letters can still be read when a page shrinks it to a phone."""
    figure, panels = canvas(title, problems, None, rows, **options)
    figure.set_size_inches(_PAGE_INCHES, height)
    return figure, panels


def retitle(panels: Sequence[Axes], title: str) -> None:
    """For a plot whose title gave one fit's verdict, once it shows several."""
    canvas(title, (), panels, columns=len(panels))


def legend(axes: Axes, ax: Target) -> None:
    """Under a figure of our own, and inside axes that are the user's."""
    end_fit(axes)
    figure = axes.figure
    if figure.get_gid() != _OWN_FIGURE:
        axes.legend(*_handles_and_labels([axes]), frameon=False, fontsize="small")
        return
    figure.legends.clear()
    # Labels are longer once they name their fits.
    style: dict[str, Any] = {"ncols": 4} if ax is None else {"ncols": 2, "fontsize": "small"}
    entries = _handles_and_labels(figure.axes)
    figure.legend(*entries, loc="outside lower center", frameon=False, **style)


def page_legend(axes: Axes) -> None:
    """In two columns, which fit under a `page_canvas`."""
    legend(axes, axes)


def _handles_and_labels(panels: Sequence[Axes]) -> tuple[list[Any], list[str]]:
    by_label = {label: handle for axes in panels for handle, label in legend_entries(axes)}
    return list(by_label.values()), list(by_label)


def legend_if_shared(axes: Axes, pen: Pen, ax: Target) -> None:
    """For a plot that needs none while it shows one fit."""
    if pen.n_earlier:
        legend(axes, ax)
    else:
        end_fit(axes)


def name_of(fit: Fitted, label: str | None) -> Name:
    if label is not None:
        return Name(plain(label))
    return Name(text=plain(name_with_method(fit)), symbol=plain(fit.sample.name or ""))


def plain(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def line_with_band(
    axes: Axes, table: pd.DataFrame, name: str, colour: str = BLUE, **style: Any
) -> None:
    """Column `name` against the index, and its interval if the table has one."""
    x = table.index.to_numpy()
    axes.plot(x, table[name].to_numpy(), color=colour, **style)
    if f"{name}_lower" in table:
        lower, upper = table[f"{name}_lower"], table[f"{name}_upper"]
        axes.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)


def steps_with_band(
    axes: Axes, table: pd.DataFrame, name: str, colour: str = BLUE, **style: Any
) -> None:
    """As `line_with_band`, with each row held level from the start of its bin to the end."""
    values, edges = table[name].to_numpy(), np.arange(len(table) + 1) - 0.5
    axes.plot(values, color=colour, drawstyle="steps-mid", **style)
    axes.hlines(values[[0, -1]], [-0.5, len(table) - 1], [0, edges[-1]], color=colour)
    if f"{name}_lower" in table:
        lower, upper = table[f"{name}_lower"], table[f"{name}_upper"]
        axes.stairs(upper, edges, baseline=lower, fill=True, color=colour, alpha=0.2, linewidth=0)


def label_bins(axes: Axes, starts: Sequence[str], close: str | None = None) -> None:
    """Clock labels for bins that are plotted side by side, so closed time leaves no gap."""
    labels = [*starts, close] if close else list(starts)
    if labels[0][0].isalpha():
        days = [label[:3] for label in starts]
        places = [days.index(day) for day in dict.fromkeys(days)]
        labels = days if len(places) > _ticks_that_fit(axes) - 2 else labels
    else:
        places = _round_times(labels, _ticks_that_fit(axes))
    set_spaced_ticks(axes, np.array(places) - 0.5, [labels[place] for place in places])
    axes.set_xlim(-0.5, len(starts) - 0.5)


def label_times(axes: Axes, index: pd.DatetimeIndex, opens: np.ndarray) -> None:
    """As `label_bins` within a day. Over several, the ticks fall where one opens."""
    openings = np.flatnonzero(opens)
    if len(openings) < 2:
        label_bins(axes, clock_labels(index))
        return
    places = openings[:: -(-len(openings) // min(_ticks_that_fit(axes), 6))]
    pattern = "%d %b\n%H:%M" if len(openings) < 15 else "%d %b\n%Y"
    set_spaced_ticks(axes, places - 0.5, index[places].strftime(pattern))
    axes.set_xlim(-0.5, len(index) - 0.5)


def clock_labels(index: pd.DatetimeIndex) -> list[str]:
    return list(index.strftime("%H:%M:%S").str.removesuffix(":00"))


def _inches(axes: Axes) -> float:
    return axes.bbox.width / axes.figure.dpi


def _ticks_that_fit(axes: Axes) -> int:
    return int(np.clip(_TICKS_PER_INCH * _inches(axes), 2, _MAX_TICKS))


def _round_times(labels: Sequence[str], at_most: int) -> list[int]:
    for ending in (":00", "0", ""):
        places = [i for i, label in enumerate(labels) if len(label) == 5 and label.endswith(ending)]
        if len(places) >= 3:
            break
    places = places or list(range(len(labels)))
    return places[:: -(-len(places) // at_most)]
