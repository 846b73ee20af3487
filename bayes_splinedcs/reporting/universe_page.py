"""The report of a universe's fit: which symbols need a look, and how the others differ."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ..distributions.predictive import spread
from ..errors import InputError
from ..files import PathLike
from ..universe.fits import UniverseFit
from .canvas import BLUE, GREY, canvas, clock_labels, label_bins, legend
from .page_parts import Card, CardRow, write_page

_MOST_DRAWN = 200
_MOST_PARAMETERS = 40


def universe_page(fits: UniverseFit, path: PathLike) -> Path:
    status = fits.summary()
    next_day = status["next_day"].dropna().max()
    behind = status["next_day"].fillna(next_day) < next_day
    status.loc[behind & (status["status"] == "ok"), "status"] = "behind"
    troubled, counts = status[status["status"] != "ok"], status["status"].value_counts()
    days = status["days"].dropna()
    span = dict.fromkeys(f"{n:,.0f}" for n in (days.min(), days.max()))
    exceptions = []
    if behind.any():
        exceptions.append(f"The bars of {behind.sum():,} symbol(s) end earlier than the others'.")
    if n_unsound := len(fits.problems) + len(fits.failed):
        exceptions.append(f"That does not hold of the {n_unsound:,} with no sound fit.")
    cards = [
        Card(
            f"{len(fits):,} of {len(status):,} symbols fitted",
            [
                f"On {' to '.join(span)} days each.",
                f"{len(fits.problems):,} did not converge, and {counts.get('failed', 0):,} failed.",
            ],
            "bad" if fits.problems or fits.failed else "good",
        ),
        Card(
            f"Ready for {pd.Timestamp(next_day):%A %d %B %Y}",
            exceptions,
            "doubtful" if exceptions else "good",
        ),
    ]
    current = [s for s in fits if not behind[s]]
    drawn = [current[i] for i in spread(min(len(current), _MOST_DRAWN), len(current))]
    tables = {"Symbols that need a look": troubled} if len(troubled) else {}
    tables |= {
        f"Quantiles over symbols of up to {_MOST_PARAMETERS} estimates": _estimates(fits),
        "All symbols": status,
    }
    return write_page(
        "page.html",
        path,
        {"Schedules": [("The part of an order to trade in each bin.", _plot_weights(fits, drawn))]},
        tables,
        title=f"{fits.model.name} on a universe",
        simulated=any(fit.sample.simulated for fit in fits.values()),
        rows=[CardRow(cards)],
        unfolded=list(tables)[:-1],
    )


def _estimates(fits: UniverseFit) -> pd.DataFrame:
    """Of a model with many parameters, those that are no part of a vector come first."""
    groups = fits.parameters["estimate"].groupby(level="parameter", sort=False)
    table = pd.DataFrame({f"{q:.0%}": groups.quantile(q) for q in (0.05, 0.5, 0.95)})
    return table.iloc[np.argsort(table.index.str.endswith("]"), kind="stable")[:_MOST_PARAMETERS]]


def _plot_weights(fits: UniverseFit, symbols: list[str]) -> Figure:
    """Of the symbols that have the commonest bins still to come."""
    alike: dict[tuple[str, ...], list[pd.Series]] = {}
    for symbol in symbols:
        with suppress(InputError):
            weights = fits[symbol].vwap_weights("ratio", interval=None)["weight"]
            alike.setdefault(tuple(clock_labels(pd.DatetimeIndex(weights.index))), []).append(
                weights
            )
    labels = max(alike, key=lambda key: len(alike[key]))
    table = np.array(alike[labels]).T
    unconverged = [symbol for symbol in symbols if symbol in fits.problems]
    figure, (axes,) = canvas(f"The next schedule of {table.shape[1]:,} symbols", unconverged, None)
    axes.plot(table, color=GREY, alpha=0.3, linewidth=0.7)
    axes.plot(table.mean(axis=1), color=BLUE, linewidth=2, label="their mean")
    axes.set(ylim=(0, None))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    label_bins(axes, labels)
    legend(axes, None)
    return figure
