"""The page of a review: what orders paid against VWAP, why, and what had been predicted."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ..desk.review import ReviewTables
from ..files import PathLike
from .page_parts import Card, CardRow, percent, write_page
from .review_cards import cards_of, lead_of, title_of
from .review_plots import pictures_of
from .short_names import short_names

_MOST_UNFOLDED = 25  # orders in a table that is open at first
_UNITS = (
    "Costs are in basis points (bp), hundredths of a percent. A positive cost is a purchase that "
    "paid more, or a sale that got less. Prices are in the unit of the bars."
)
_COSTS = ["cost", "schedule", "execution", "shortfall", "unfilled_cost"]
_FIRST_COLUMNS = ["cost", "symbol", "side", "done", *_COSTS[1:], "participation", "note"]
_DETAILS = ["date", "status", "shares", "filled", "price", "vwap", "vwap_error", "arrival"]
_OUTLOOK = ["predicted", "lower", "upper"]
_FORMATS = {
    **dict.fromkeys(("shares", "filled"), "{:,.12g}"),
    **dict.fromkeys(("price", "vwap", "arrival"), "{:,.7g}"),
    **dict.fromkeys((*_COSTS, "lower", "upper"), "{:+z,.1f}"),
    **dict.fromkeys(("predicted", "vwap_error"), "{:.1f}"),
    "participation": "{:.2%}",
}


def review_page(review: ReviewTables, path: PathLike) -> Path:
    ids = review.orders.index.unique().tolist()
    labels = dict(zip(ids, short_names(ids), strict=True))
    doubts = [Card("Doubts", review.doubts, "bad")] if review.doubts else []
    notes = [Card("How the figures were made", review.notes)] if review.notes else []
    tables = _tables(review, labels)
    return write_page(
        "page.html",
        path,
        {"Costs": pictures_of(review.judged.rename(index=labels))},
        tables,
        title=title_of(review),
        lead=lead_of(review),
        units=_UNITS,
        simulated=review.simulated,
        rows=[CardRow(doubts), CardRow([*cards_of(review, labels), *notes])],
        unfolded=[name for name, table in tables.items() if len(table) <= _MOST_UNFOLDED],
    )


def _tables(review: ReviewTables, labels: Mapping[str, str]) -> dict[str, pd.DataFrame]:
    orders = _written(review.orders).rename(index=labels)
    doubtful = orders[orders["doubtful"]]
    reasons = [f"To {each.side} {each.symbol}. {each.note}" for each in doubtful.itertuples()]
    costs = orders.loc[~orders["doubtful"], _FIRST_COLUMNS]
    tables = {
        "Doubtful orders, which are in no mean or chart": pd.DataFrame(
            {"note": reasons}, doubtful.index
        )
    }
    if len(costs) > _MOST_UNFOLDED:
        tables[f"The {_MOST_UNFOLDED} costliest orders, in bp"] = costs.head(_MOST_UNFOLDED)
    whole_ids = {label: name for name, label in labels.items() if label != name}
    tables |= {
        "The orders, the costliest first, in bp": costs,
        "Each order's shares, prices and outlook": orders[_DETAILS + _OUTLOOK],
        "The whole ids": pd.Series(whole_ids).rename_axis("order").to_frame("id"),
        "By side, in bp": _rounded(review.by_side()).rename_axis("side"),
        "Against the outlook, in bp": _rounded(review.against_outlook()),
    }
    return {name: table.dropna(axis=1, how="all") for name, table in tables.items() if len(table)}


def _written(orders: pd.DataFrame) -> pd.DataFrame:
    cells = {name: orders[name].map(text.format, "ignore") for name, text in _FORMATS.items()}
    done = (orders["filled"] / orders["shares"]).map(percent, "ignore")
    return orders.assign(**cells, done=done, note=orders["note"].where(orders["note"] != ""))


def _rounded(summary: pd.DataFrame) -> pd.DataFrame:
    count = "{:,.0f}".format
    formats = {"orders": count, "symbols": count, "within the 90% interval": percent}
    return summary.apply(
        lambda cells: cells.map(formats.get(cells.name, "{:z,.1f}".format), "ignore")
    )
