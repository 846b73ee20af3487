"""What every page shares: its template, and its pictures and tables as HTML."""

import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any, Literal, NamedTuple

import matplotlib.pyplot as plt
import pandas as pd
from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from ..files import PathLike, atomic_path
from ..fits.summary import format_number

type Pictures = Mapping[str, Sequence[tuple[str, Figure]]]  # by section, with their captions

_FIGURE = re.compile(r"[-+]?(inf|[\d.,]*(e[-+]\d+)?%?)")
_LONGEST_UNBROKEN = 28  # letters in a cell

# Autoescaping keeps a name from a user's file as text.
_TEMPLATES = Environment(loader=PackageLoader(__package__, "."), autoescape=True)


class Card(NamedTuple):
    """A verdict at the top of a page. What follows a line's first line break is folded away."""

    headline: str
    lines: Sequence[str]
    tone: Literal["", "good", "doubtful", "bad"] = ""

    def in_doubt(self) -> "Card":
        """The same, but unable to look clean."""
        return self if self.tone == "bad" else self._replace(tone="doubtful")


class CardRow(NamedTuple):
    cards: Sequence[Card]
    heading: str = ""


class _Column(NamedTuple):
    heading: str
    cells: list[str]
    style: str  # its classes in page.html


def write_page(
    template: str,
    path: PathLike,
    pictures: Pictures,
    tables: Mapping[str, pd.DataFrame],
    **content: Any,
) -> Path:
    page = _TEMPLATES.get_template(template).render(
        pictures={
            section: [(caption, _embedded(figure)) for caption, figure in figures]
            for section, figures in pictures.items()
        },
        tables={name: _columns_of(table) for name, table in tables.items()},
        **content,
    )
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return Path(path)


def roughly(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def percent(part: float) -> str:
    """It never rounds up to all, or down to none."""
    return f"{min(max(part, 0.001), 0.999):.1%}" if 0 < part < 1 else f"{part:.0%}"


def counted(n: float, noun: str) -> str:
    return f"{n:,.0f} {noun}{'' if n == 1 else 's'}"


def _columns_of(table: pd.DataFrame) -> list[_Column]:
    """Each level of the index becomes a column, under its name."""
    index = table.index
    levels = [(name or "", index.get_level_values(n)) for n, name in enumerate(index.names)]
    return [_column(str(name), pd.Series(values)) for name, values in (*levels, *table.items())]


def _column(heading: str, values: pd.Series) -> _Column:
    if values.dtype.kind == "M":
        values = values.astype(str).where(values.notna())  # which drops a time of midnight
    cells = [_cell(value) for value in values.tolist()]
    if all(_FIGURE.fullmatch(cell) for cell in cells):
        return _Column(heading=heading, cells=cells, style="")
    is_long = max(map(len, cells)) > _LONGEST_UNBROKEN
    return _Column(heading=heading, cells=cells, style="text long" if is_long else "text")


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    return format_number(value) if isinstance(value, float) else str(value)


def _embedded(figure: Figure) -> str:
    picture = BytesIO()
    figure.savefig(picture, format="png", dpi=150)
    plt.close(figure)
    return "data:image/png;base64," + b64encode(picture.getvalue()).decode()
