"""What every page shares: its template, and its pictures and tables as HTML."""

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

# Autoescaping keeps a name from a user's file as text.
_TEMPLATES = Environment(loader=PackageLoader(__package__, "."), autoescape=True)


class Card(NamedTuple):
    """A verdict at the top of a page."""

    headline: str
    lines: Sequence[str]
    tone: Literal["", "good", "doubtful", "bad"] = ""


def write_page(
    template: str,
    path: PathLike,
    pictures: Pictures,
    tables: Mapping[str, pd.DataFrame],
    **content: Any,
) -> Path:
    options: dict[str, Any] = {"escape": True, "border": 0, "na_rep": "", "index_names": False}
    page = _TEMPLATES.get_template(template).render(
        pictures={
            section: [(caption, _embedded(figure)) for caption, figure in figures]
            for section, figures in pictures.items()
        },
        tables={
            name: table.to_html(float_format=format_number, **options)
            for name, table in tables.items()
        },
        **content,
    )
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return Path(path)


def roughly(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def _embedded(figure: Figure) -> str:
    picture = BytesIO()
    figure.savefig(picture, format="png", dpi=150)
    plt.close(figure)
    return "data:image/png;base64," + b64encode(picture.getvalue()).decode()
