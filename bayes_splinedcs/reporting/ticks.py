"""Labelled ticks that never touch, however narrow the axes become."""

from collections.abc import Iterable

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import FuncFormatter, Locator

_LETTER_WIDTH = 0.65  # of the font's size
_POINTS_PER_INCH = 72


def set_spaced_ticks(axes: Axes, places: Iterable[float], labels: Iterable[str]) -> None:
    """As `set_xticks`, but a tick gives way if its label would touch the next one."""
    ticks = _SpacedTicks(axes, dict(zip(map(float, places), labels, strict=True)))
    axes.xaxis.set_major_locator(ticks)
    axes.xaxis.set_major_formatter(FuncFormatter(ticks.label))


class _SpacedTicks(Locator):
    """It chooses when the figure is drawn, since only then is the width of the axes settled."""

    def __init__(self, axes: Axes, labels: dict[float, str]) -> None:
        self._axes = axes
        self._labels = labels

    def __call__(self) -> list[float]:
        least_gap = self._label_width()
        kept: list[float] = []
        for place in sorted(self._labels, reverse=True):  # so 13:00 outlasts 11:00 at lunch
            if not kept or kept[-1] - place >= least_gap:
                kept.append(place)
        return kept[::-1]

    def label(self, place: float, _: int | None = None) -> str:
        return self._labels.get(place, "")

    def _label_width(self) -> float:
        """That of the longest label, in the units of the data."""
        lines = [line for label in self._labels.values() for line in label.splitlines()]
        letters = max(map(len, lines), default=0) + 0.5
        font = FontProperties(size=rcParams["xtick.labelsize"]).get_size_in_points()
        points = self._axes.bbox.width / self._axes.figure.dpi * _POINTS_PER_INCH
        left, right = self._axes.get_xlim()
        return letters * _LETTER_WIDTH * font / points * abs(right - left)
