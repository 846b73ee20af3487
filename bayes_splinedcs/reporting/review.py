"""`review`: what orders paid, from a desk's folder or from files, as tables and as a page."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Unpack

from ..catalog import load_fit
from ..completion import offers
from ..data.arguments import Reading, Source
from ..desk.review import ReviewTables
from ..desk.review_files import review_of_files
from ..desk.review_folder import review_of_folder
from ..errors import PACKAGE, DataWarning, InputError
from ..execution.sheets.fills import FillSource
from ..execution.window import date_of
from ..files import PathLike
from ..fits.fitted import Fitted
from ..universe.fits import UniverseFit
from .review_cards import cards_of, title_of
from .review_page import review_page


class ReviewDoubt(DataWarning):
    """One of a review's `doubts`."""


@offers("orders doubts notes simulated judged by_side against_outlook save")
@dataclass(frozen=True, eq=False, repr=False)
class Review(ReviewTables):
    """What some orders paid against VWAP and their arrival prices. Print it for a short report.

    `orders` has a row for each, the costliest first, and docs/review.md describes its columns.
    `doubts` are sentences on what may make the figures wrong, and `notes` say how they were made.
    `simulated` says whether any of the bars were.
    """

    def save(self, path: PathLike) -> Path:
        """Write the review as one page, which needs no other file.

        Parameters
        ----------
        path
            The HTML file.

        Returns
        -------
        pathlib.Path
            The same path.
        """
        return review_page(self, Path(path).expanduser())

    def __repr__(self) -> str:
        lines = [f"Doubt: {doubt}".replace("\n", "\n  ") for doubt in self.doubts]
        lines += [f"Note: {note}" for note in self.notes]
        lines.append(f"{title_of(self)}.")
        lines += [" ".join([f"{card.headline}.", *card.lines]) for card in cards_of(self, {})]
        return "\n".join(lines)


def review(
    folder: PathLike | None = None,
    *,
    bars: Source | None = None,
    orders: Any = None,
    fills: Any = None,
    fit: UniverseFit | Fitted | PathLike | None = None,
    fill_columns: Mapping[str, str] | None = None,
    fill_timezone: str | None = None,
    day: str | date | None = None,
    **reading: Unpack[Reading],
) -> Review:
    """Check fills against the market, and judge them against VWAP and the arrival price.

    Give a desk's folder, or else `bars`, `orders` and `fills`. Each of the review's `doubts` is
    also a warning.

    Parameters
    ----------
    folder
        The state of a desk, which may be running.
    bars
        The finest bars or trades that you have, with prices. Data that are already read have lost
        their bars' own VWAP, so give the file or the table.
    orders, fills
        A sheet of orders and a table of their fills, as files or data frames.
    fit
        The fit of the evening before, or its file. The bars are then read as its own were, and
        each cost is compared with its outlook.
    fill_columns
        The header of any column of the fills that is not recognised, as in {"shares": "Menge"}.
    fill_timezone
        The zone of fills whose times state none. By default they are read as the bars' are.
    day
        Review only the orders that ran on this date.
    **reading
        Options of `read_volume`, for the bars.

    Returns
    -------
    Review
        The `orders` with their costs, and the `doubts` and `notes`.

    Examples
    --------
    >>> import pandas as pd
    >>> bars = sd.example("universe").select_days(-5).to_frame()
    >>> day = bars.query("symbol == 'ALDER'").tail(13)
    >>> fills = day[["symbol", "timestamp"]].assign(shares=day["volume"] // 100, price=day["close"])
    >>> orders = pd.DataFrame([{"symbol": "ALDER", "side": "buy", "shares": 100_000}])
    >>> found = sd.review(bars=bars, orders=orders, fills=fills)
    >>> found.orders["participation"].round(3).tolist()
    [0.01]
    """
    only_day = None if day is None else str(date_of("day", day))
    files = bars, orders, fills
    if folder is not None:
        others = *files, fit, fill_columns, fill_timezone
        if reading or any(each is not None for each in others):
            raise InputError("Give a desk's folder, or files and the options for them. Not both.")
        tables = review_of_folder(Path(folder).expanduser(), only_day)
    elif any(each is None for each in files):
        raise InputError("Give a desk's folder, or else bars, orders and fills.")
    else:
        source = FillSource(table=fills, columns=fill_columns or {}, timezone=fill_timezone)
        fitted = fit if fit is None or isinstance(fit, UniverseFit | Fitted) else load_fit(fit)
        tables = review_of_files(bars, orders, source, fitted, only_day, **reading)
    for doubt in tables.doubts:
        warnings.warn(doubt, ReviewDoubt, skip_file_prefixes=(PACKAGE,))
    return Review(**vars(tables))
