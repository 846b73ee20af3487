"""What a backtest's page says of the order that was traded on each day."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..evaluation.results import Backtest
from .page_parts import Card, percent, roughly

_BADLY_FILLED = 0.95  # on average, by any model
_MOST_WORST = 10
_HEADINGS = {
    "filled": "filled, on average",
    "finished": "days finished",
    "p_finish": "expected to finish",
    "rms_bp": "RMS distance from its window's VWAP, bp",
    "impact": "impact",
}


def order_card(result: Backtest) -> Card:
    orders = result.orders
    lines = [_terms_of(result), *(_outcome(str(model), row) for model, row in orders.iterrows())]
    lines.append("Every slice is counted as filled, even where its bin really traded less.")
    if (orders["finished"] == 1).all():
        return Card("The order was filled on every day", lines, "good")
    if orders["filled"].isna().all():
        return Card("The order was never traded", lines[:1], "bad")
    worst = result.daily.loc[result.daily["order_filled"].idxmin()]
    where = f" in {worst['symbol']}" if "symbol" in worst else ""
    lines.append(
        f"The least was {percent(worst['order_filled'])}{where}, by {worst['model']} on "
        f"{worst['day']:%F}. No figure on this page counts the cost of the shares left over."
    )
    least = orders["filled"].min()
    if least >= _BADLY_FILLED:
        return Card("The order was not always finished", lines, "doubtful")
    model = orders["filled"].idxmin()
    return Card(
        f"The order was left unfinished: {model} filled only {percent(least)}", lines, "bad"
    )


def order_tables(result: Backtest) -> dict[str, pd.DataFrame]:
    orders = result.orders
    parts = {
        name: orders[name].map(percent, "ignore") for name in ("filled", "finished", "p_finish")
    }
    tables = {"The order of each day": orders.assign(**parts).rename(columns=_HEADINGS)}
    key = "symbol" if "symbol" in result.daily else "day"
    filled = result.daily.groupby([key, "model"])["order_filled"].mean().unstack()[orders.index]
    least = filled.min(axis=1)
    if len(worst := least[least < 1].nsmallest(_MOST_WORST)):
        table = filled.loc[worst.index].map(percent, "ignore")
        tables[f"The {key}s with the least of the order filled"] = table
    return tables


def terms_in_words(terms: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name}={value:.12g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in terms.items()
    )


def _terms_of(result: Backtest) -> str:
    terms = dict(result.circumstances.terms)
    shares = result.daily["order_shares"]
    sizes = dict.fromkeys(f"{n:,.12g}" for n in (shares.min(), shares.max()))
    amount = f"{' to '.join(sizes)} shares"
    if size := terms.pop("size", None):
        amount = f"{100 * float(size):.6g}% of the usual daily volume ({amount})"
    terms.pop("shares", None)
    return f"Each day's order is {amount}{', with ' if terms else ''}{terms_in_words(terms)}."


def _outcome(model: str, figures: pd.Series) -> str:
    if pd.isna(figures["filled"]):
        return f"{model} never traded it."
    line = (
        f"{model} filled {percent(figures['filled'])} on average, and finished on "
        f"{percent(figures['finished'])} of days."
    )
    if pd.notna(figures["rms_bp"]):
        line += f" What it traded was {roughly(figures['rms_bp'])} bp from VWAP (RMS)."
    if pd.notna(figures["impact"]):
        line += f" Its impact was {roughly(figures['impact'])}."
    return line
