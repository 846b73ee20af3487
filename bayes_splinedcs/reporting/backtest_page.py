"""A backtest's report: its order, how the models differ from the first, and where it went worst."""

from pathlib import Path

import pandas as pd

from ..evaluation.results import Backtest
from ..files import PathLike
from .backtest_cards import comparisons, doubts_card, lead_of, notes_of
from .backtest_order import order_card, order_tables
from .backtest_plots import pictures_of
from .contest import Contest
from .page_parts import CardRow, counted, percent, write_page

_MOST_WORST = 10


def backtest_page(result: Backtest, path: PathLike) -> Path:
    contest = Contest(result)
    doubts = doubts_card(contest)
    is_in_doubt = doubts is not None
    rows = [CardRow([doubts])] if doubts else []
    tables: dict[str, pd.DataFrame] = {}
    if "order_filled" in result.daily:
        order = order_card(result)
        row = CardRow([order.in_doubt() if doubts else order])
        rows.insert(0 if order.tone == "bad" else len(rows), row)
        is_in_doubt |= order.tone != "good"
        tables |= order_tables(result)
    tables |= _tables(contest)
    return write_page(
        "page.html",
        path,
        {"How the models differ": pictures_of(contest)},
        tables,
        title=_title(contest),
        lead=lead_of(contest) if len(contest.rivals) > 1 and not is_in_doubt else "",
        units=" ".join(notes_of(contest)),
        simulated=result.simulated,
        rows=[*rows, *comparisons(contest, is_in_doubt)],
        unfolded=list(tables),
    )


def _title(contest: Contest) -> str:
    daily = contest.whole.in_common
    days = daily["day"]
    subject = contest.result.circumstances.symbol or daily["symbol"].iloc[0] or "one series"
    if contest.n_symbols > 1:
        subject = counted(contest.n_symbols, "symbol")
    return (
        f"Backtest of {subject} on {counted(days.nunique(), 'day')}, "
        f"{days.min():%F} to {days.max():%F}"
    )


def _tables(contest: Contest) -> dict[str, pd.DataFrame]:
    tables = {"Scores": _scores(contest)}
    if contest.rivals:
        name = f"Ratios to {contest.against}, with 95% intervals and Diebold-Mariano tests"
        tables[name] = contest.tests
    loss = contest.leading.heading
    if contest.n_symbols == 1:
        return tables | {f"Worst days: {loss}": _worst(contest, "day")}
    if contest.rivals:
        tables[f"Worst symbols against {contest.against}: {loss}"] = _worst_symbols(contest)
    return tables | {
        f"Worst days, over all symbols: {loss}": _worst(contest, "day"),
        f"Worst days of one symbol: {loss}": _worst(contest, "symbol", "day"),
    }


def _scores(contest: Contest) -> pd.DataFrame:
    scores = contest.scores
    table = pd.DataFrame({loss.heading: scores[loss.score] for loss in contest.losses})
    if "mae" in scores:
        table["Error of the next bin (MAE)"] = scores["mae"]
    if "coverage_90" in scores:
        table["In the 90% interval"] = scores["coverage_90"].map(percent, "ignore")
    if contest.result.problems:
        table["Converged"] = scores["converged"].map({True: "yes", False: "NO"})
    return table


def _worst(contest: Contest, *keys: str) -> pd.DataFrame:
    """By the highest loss of any model that was named."""
    table = contest.by(*keys)
    return table.loc[table[contest.models].max(axis=1).nlargest(_MOST_WORST).index]


def _worst_symbols(contest: Contest) -> pd.DataFrame:
    table = contest.by("symbol")
    name = "ratio" if len(contest.rivals) == 1 else "highest ratio"
    table[name] = table[contest.rivals].max(axis=1) / table[contest.against]
    return table.nlargest(_MOST_WORST, name)
