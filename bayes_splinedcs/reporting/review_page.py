"""The page of a review: what orders paid against VWAP, why, and what had been predicted."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..desk.review import Review
from ..files import PathLike
from .canvas import BLUE, GREY, ORANGE, canvas, legend, plain
from .page_parts import Card, write_page

_MOST_NAMED = 25  # orders in a plot
_LONGEST_NAME = 18
_COST = "Cost against VWAP, in basis points"
_PARTS = {"schedule": BLUE, "execution": ORANGE}


def review_page(review: Review, path: PathLike) -> Path:
    judged, pictures = review.judged, []
    if len(judged):
        plot = _plot_orders if len(judged) <= _MOST_NAMED else _plot_spread
        pictures.append(("A positive cost is a worse price than VWAP.", plot(judged)))
    if len(predicted := judged.dropna(subset="predicted")):
        caption = "Each order's 90% interval on arrival. About 9 dots in 10 should lie within."
        pictures.append((caption, _plot_outlook(predicted)))
    tables = {
        "By side, in basis points": review.by_side(),
        "Against the outlook, in basis points": review.against_outlook(),
        "Each order, the costliest first": _written(review.orders),
    }
    tables = {name: table for name, table in tables.items() if len(table)}
    return write_page(
        "universe.html",
        path,
        {"Costs": pictures},
        tables,
        title=f"Review of {len(review.orders):,} order(s)",
        simulated=review.simulated,
        cards=cards_of(review),
        unfolded=list(tables)[: None if len(review.orders) <= 4 * _MOST_NAMED else -1],
    )


def cards_of(review: Review) -> list[Card]:
    orders, sides, cards = review.orders, review.by_side(), []
    for side, name in (("buy", "Purchases"), ("sell", "Sales")):
        if side in sides.index:
            cards.append(_side_card(name, sides.loc[side]))
    if len(outlook := review.against_outlook()):
        n, predicted, realised, within = outlook.iloc[0]
        lines = [
            f"The schedules of {n:,.0f} filled order(s) missed VWAP by {realised:.1f} bp, as a "
            f"root mean square. The outlook predicted {predicted:.1f} bp."
        ]
        cards.append(Card(f"{within * n:,.0f} of {n:,.0f} within the outlook's interval", lines))
    short, unjudged = orders["filled"] < orders["shares"], orders["cost"].isna().sum()
    lines = [f"{short.sum():,} order(s) have shares left. Only their fills are costed."]
    lines = lines * bool(short.any())
    lines += [f"{unjudged:,} could not be costed. Their notes say why."] * bool(unjudged)
    headline = f"{(orders['filled'] >= orders['shares']).sum():,} of {len(orders):,} filled"
    return [*cards, Card(headline, lines, "doubtful" if lines else "good")]


def _side_card(name: str, figures: pd.Series) -> Card:
    cost, error = figures["mean cost"], figures["standard error"]
    doubt = f", with a standard error of {error:.1f}" if error > 0 else ""
    return Card(
        f"{name}: {abs(cost):.1f} bp {'worse' if cost > 0 else 'better'} than VWAP",
        [
            f"That is the mean of {figures['orders']:,.0f} order(s){doubt}.",
            f"The schedule cost {figures['from the schedule']:+.1f} bp, and execution "
            f"{figures['from execution']:+.1f} bp.",
        ],
    )


def _written(orders: pd.DataFrame) -> pd.DataFrame:
    formats = dict.fromkeys(("shares", "filled"), "{:,.12g}")
    formats |= dict.fromkeys(("price", "vwap"), "{:,.7g}")
    formats |= dict.fromkeys(("cost", "schedule", "execution", "lower", "upper"), "{:+.1f}")
    formats["predicted"] = "{:.1f}"
    cells = {name: orders[name].map(text.format, "ignore") for name, text in formats.items()}
    return orders.assign(**cells)


def _names(orders: pd.DataFrame) -> list[str]:
    return [plain(name[:_LONGEST_NAME]) for name in orders.index]


def _plot_orders(orders: pd.DataFrame) -> Figure:
    height = max(3.6, 1.4 + 0.25 * len(orders))
    figure, (axes,) = canvas("Each order's cost and its two parts", (), None, height=height)
    rows = np.arange(len(orders))
    for shift, (part, colour) in zip((-0.18, 0.18), _PARTS.items(), strict=True):
        axes.barh(rows + shift, orders[part], 0.36, color=colour, label=part)
    axes.plot(orders["cost"], rows, "o", color="black", label="the whole cost")
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set_yticks(rows, _names(orders))
    axes.set(xlabel=_COST, ylim=(len(orders) - 0.5, -0.5))
    axes.use_sticky_edges = False
    legend(axes, None)
    return figure


def _plot_spread(orders: pd.DataFrame) -> Figure:
    figure, panels = canvas("The two parts of the costs", (), None, 2, height=3.6, sharex=True)
    reach = max(np.quantile(orders[list(_PARTS)].abs(), 0.995), 1e-6)
    edges = np.linspace(-reach, reach, 62).tolist()
    for axes, side in zip(panels, ("buy", "sell"), strict=True):
        own = orders[orders["side"] == side]
        for part, colour in _PARTS.items():
            label = part if side == "buy" else None
            axes.hist(own[part].clip(-reach, reach), edges, color=colour, alpha=0.6, label=label)
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.set(ylabel=f"Orders to {side}")
    panels[-1].set(xlabel=_COST)
    legend(panels[0], None)
    return figure


def _plot_outlook(orders: pd.DataFrame) -> Figure:
    figure, (axes,) = canvas("The schedule's part against the outlook", (), None)
    orders, few = orders.sort_values("predicted"), len(orders) <= _MOST_NAMED
    places, size = np.arange(len(orders)), 6 if few else 2
    band = orders["upper"] - orders["lower"], 0.6 if few else 1, orders["lower"]
    axes.bar(places, *band, color="#d5e3f4", label="predicted")
    axes.plot(places, orders["schedule"], "o", color=BLUE, markersize=size, label="realised")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(ylabel="Cost, in basis points", xlabel="Orders, from the narrowest outlook")
    axes.use_sticky_edges = False
    if few:
        axes.set_xticks(places, _names(orders), rotation=30, horizontalalignment="right")
    legend(axes, None)
    return figure
