"""What every plot shares: its size and colours, clock time on the axis, and the verdict."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, ORANGE, GREY, RED = "#1f5fa8", "#d9731a", "#555555", "#b3261e"
_MAX_TICKS = 7


def canvas(
    title: str, problems: Sequence[str], rows: int = 1, columns: int = 1, **options: Any
) -> tuple[Figure, list[Axes]]:
    size = (6.4, 3.6 if rows == 1 else 1.0 + 1.35 * rows)
    figure, grid = plt.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    heading = f"NOT CONVERGED. {title}" if problems else title
    figure.suptitle(plain(heading), x=0.01, ha="left", color=RED if problems else "black")
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, list(grid.flat)


def plain(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def line_with_band(
    axes: Axes, table: pd.DataFrame, name: str, colour: str = BLUE, **style: Any
) -> None:
    """Column `name` against bin number, and its interval if the table has one."""
    x = np.arange(len(table))
    axes.plot(x, table[name].to_numpy(), color=colour, **style)
    if f"{name}_lower" in table:
        lower, upper = table[f"{name}_lower"], table[f"{name}_upper"]
        axes.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)


def label_bins(axes: Axes, labels: Sequence[str]) -> None:
    """Clock labels for bins that are plotted side by side, so closed time leaves no gap."""
    days = [label[:3] for label in labels]
    if labels[0][0].isalpha():
        places = [days.index(day) for day in dict.fromkeys(days)]
    else:
        places = _round_times(labels)
    axes.set_xticks(places, [labels[place] for place in places])
    axes.set_xlim(-0.5, len(labels) - 0.5)


def label_times(axes: Axes, index: pd.DatetimeIndex, opens: np.ndarray) -> None:
    """As `label_bins` within a day. Over several, the ticks fall on the bins that open one."""
    openings = np.flatnonzero(opens)
    if len(openings) < 2:
        label_bins(axes, list(index.strftime("%H:%M:%S").str.removesuffix(":00")))
        return
    places = openings[:: -(-len(openings) // (_MAX_TICKS - 1))]
    pattern = "%d %b\n%H:%M" if len(openings) < 15 else "%d %b\n%Y"
    axes.set_xticks(places, index[places].strftime(pattern))
    axes.set_xlim(-0.5, len(index) - 0.5)


def _round_times(labels: Sequence[str]) -> list[int]:
    for ending in (":00", "0", ""):
        places = [i for i, label in enumerate(labels) if len(label) == 5 and label.endswith(ending)]
        if len(places) >= 3:
            break
    places = places or list(range(len(labels)))
    return places[:: -(-len(places) // _MAX_TICKS)]
