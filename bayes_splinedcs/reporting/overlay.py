"""Several fits on one set of axes, each with colours and a name of its own."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..errors import InputError

BLUE, ORANGE, GREY, RED = "#1f5fa8", "#d9731a", "#555555", "#b3261e"
# For each fit in turn: the colour of its main curve, and that of a second one.
_COLOURS = (
    (BLUE, ORANGE),
    ("#c2408f", "#1b8a5a"),
    ("#8a8f00", "#6b3fa0"),
    ("#8c510a", "#17a5b8"),
    ("#111111", "#e8837a"),
)


class Name(NamedTuple):
    """What a legend calls a fit. It gives the symbol only if the fits' symbols differ."""

    text: str
    symbol: str = ""


@dataclass(frozen=True)
class Pen:
    """How one fit is drawn."""

    name: Name
    colour: str
    second_colour: str
    n_earlier: int  # the fits that the axes held already


class _Mark(Artist):
    """It draws nothing. Among the artists of some axes, it shows where those of a fit begin."""

    def __init__(self, pen: Pen, grid: Iterable[object]) -> None:
        super().__init__()
        self.pen = pen
        self.grid = list(grid)
        self.set_visible(False)


class _End(Artist):
    """It draws nothing. What follows it is the user's own, until the next fit begins."""


def next_pen(
    panels: Sequence[Axes], name: Name, problems: Sequence[str], grid: Iterable[object] = ()
) -> Pen:
    """The pen for one more fit in these panels.

    `grid` says what the panels and the places along them stand for. The fits must agree on it,
    since they share one set of labels.
    """
    earlier = _marks(panels[0])
    grid = list(grid)
    if any(mark.grid != grid for mark in earlier):
        raise InputError(
            f"These axes show {earlier[0].pen.name.text}, whose bins, knots or panels are not "
            f"those of {name.text}. Give each its own axes."
        )
    if len(earlier) == len(_COLOURS):
        raise InputError(f"One set of axes holds at most {len(_COLOURS)} fits.")
    if problems:  # the title can speak only for the last fit
        name = name._replace(text=f"{name.text}, NOT CONVERGED")
    if any(mark.pen.name == name for mark in earlier):
        name = name._replace(text=f"{name.text} #{len(earlier) + 1}")
    colour, second_colour = _COLOURS[len(earlier)]
    pen = Pen(name=name, colour=colour, second_colour=second_colour, n_earlier=len(earlier))
    for axes in panels:
        axes.add_artist(_Mark(pen, grid))
        if earlier:  # the limits that suited the earlier fits may cut this one off
            axes.autoscale(axis="y")
    return pen


def end_fit(axes: Axes) -> None:
    axes.add_artist(_End()).set_visible(False)


def legend_entries(axes: Axes) -> list[tuple[Any, str]]:
    """What is labelled in `axes`. If they hold several fits, each label names its own."""
    labelled = dict(zip(*axes.get_legend_handles_labels(), strict=True))
    if len(_marks(axes)) < 2:
        return list(labelled.items())
    users_own: list[Any] = [bars for bars in axes.containers if bars in labelled]
    by_pen: dict[Pen, list[Artist]] = {}
    current = users_own
    for artist in axes.get_children():  # in the order in which they were drawn
        if isinstance(artist, _Mark):
            current = by_pen.setdefault(artist.pen, [])
        elif isinstance(artist, _End):
            current = users_own
        elif artist in labelled:
            current.append(artist)
    entries = [(artist, labelled[artist]) for artist in users_own]
    symbols_differ = len({pen.name.symbol for pen in by_pen}) > 1
    for pen, artists in by_pen.items():
        name = f"{pen.name.symbol} {pen.name.text}".strip() if symbols_differ else pen.name.text
        entries += [(artist, f"{name}: {labelled[artist]}") for artist in artists]
        if not artists:
            entries.append((Line2D([], [], color=pen.colour), name))
    return entries


def _marks(axes: Axes) -> list[_Mark]:
    return [artist for artist in axes.get_children() if isinstance(artist, _Mark)]
