"""The pictures of a backtest's page. Each shows a model's loss as a change from the benchmark's."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from .canvas import GREY, page_canvas, page_legend, plain
from .contest import Contest
from .short_names import short_names
from .ticks import set_spaced_ticks

_MOST_LABELS = 30


def pictures_of(contest: Contest) -> list[tuple[str, Figure]]:
    if not contest.rivals:
        return []
    pictures = [
        ("Left of zero is better. The bars are 95% intervals.", _plot_ratios(contest)),
        (
            "Each point counts all the days up to it, so a line ends at its card's figure.",
            _plot_days(contest),
        ),
    ]
    if contest.n_symbols > 1:
        pictures.append(("Each point is a symbol. Below zero is better.", _plot_symbols(contest)))
    return pictures


def _plot_ratios(contest: Contest) -> Figure:
    figure, axes = _begin(contest, f"Change from {contest.against}")
    names = [loss.name for loss in contest.losses]
    for n, model in enumerate(contest.rivals):
        change = _finite(contest.tests.loc[model].loc[names] - 1)
        rows = np.arange(len(names)) + 0.6 * (n + 0.5) / len(contest.rivals) - 0.3
        (points,) = axes.plot(change["ratio"].to_numpy(), rows, "o", label=plain(model))
        axes.hlines(rows, change["lower"], change["upper"], color=points.get_color())
    axes.axvline(0, color=GREY, linewidth=1)
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    _in_percent(axes.xaxis, n_steps=5)
    page_legend(axes)
    return figure


def _plot_days(contest: Contest) -> Figure:
    figure, axes = _begin(contest, f"{contest.leading.name} so far, against {contest.against}")
    changes = pd.DataFrame({model: contest.ratio_so_far(model) - 1 for model in contest.rivals})
    changes = changes.iloc[len(changes) // 10 :]  # the first days' noise would set the scale
    for model, change in _finite(changes).items():
        axes.plot(change.to_numpy(), marker="o", markevery=[-1], label=plain(model))
    places = np.unique(np.linspace(0, len(changes) - 1, 5).astype(int))
    set_spaced_ticks(axes, places, pd.DatetimeIndex(changes.index[places]).strftime("%d %b\n%Y"))
    axes.axhline(0, color=GREY, linewidth=1)
    _in_percent(axes.yaxis)
    page_legend(axes)
    return figure


def _plot_symbols(contest: Contest) -> Figure:
    figure, axes = _begin(contest, f"{contest.leading.name} by symbol, against {contest.against}")
    losses = contest.by("symbol")
    changes = _finite(losses[contest.rivals].div(losses[contest.against], axis=0) - 1)
    changes = changes.sort_values(contest.rivals[0])
    is_few = len(changes) <= _MOST_LABELS
    for model, change in changes.items():
        axes.plot(change.to_numpy(), "o", markersize=5 if is_few else 2, label=plain(model))
    axes.axhline(0, color=GREY, linewidth=1)
    if is_few:
        labels = map(plain, short_names(changes.index.tolist()))
        axes.set_xticks(range(len(changes)), labels, rotation=90, fontsize="small")
    else:
        axes.set(xlabel=plain(f"Symbols, from the best for {contest.rivals[0]}"))
    _in_percent(axes.yaxis)
    page_legend(axes)
    return figure


def _begin(contest: Contest, title: str) -> tuple[Figure, Axes]:
    figure, (axes,) = page_canvas(title, list(contest.result.problems))
    return figure, axes


def _finite(table: pd.DataFrame) -> pd.DataFrame:
    return table.where(np.isfinite(table))


def _in_percent(axis: Axis, n_steps: int = 6) -> None:
    axis.set_major_locator(MaxNLocator(n_steps, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(PercentFormatter(1))
