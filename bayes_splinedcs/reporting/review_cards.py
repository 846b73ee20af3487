"""A review's verdicts in words, which head both its page and the command's output."""

from collections.abc import Mapping

import pandas as pd

from ..desk.review import LEAST_SYMBOLS, ReviewTables
from .page_parts import Card, counted, percent

_MOST_WORST = 3  # orders that are named


def title_of(review: ReviewTables) -> str:
    """The number of orders, from the day on which the first began to the last that is counted."""
    dates = review.orders["date"].dropna()
    title = f"Review of {counted(len(review.orders), 'order')}"
    if dates.empty:
        return title
    last_day = max(dates.max(), review.last_day)
    if dates.min() == last_day:
        return f"{title} of {last_day}"
    return f"{title} from {dates.min()} to {last_day}"


def lead_of(review: ReviewTables) -> str:
    """The whole review in two sentences, for a screen too small for its cards."""
    filled = f"In all, {_filled_of(review.orders)}."
    if review.judged.empty:
        return f"No order has a cost that can be trusted. {filled}"
    cost, error = review.judged[["cost", "vwap_error"]].mean()
    doubt = (
        f", which is itself in doubt by up to {error:.1f} bp" if round(error, 1) > abs(cost) else ""
    )
    return f"The mean price is {_against_vwap(cost)}{doubt}. {filled}"


def cards_of(review: ReviewTables, labels: Mapping[str, str]) -> list[Card]:
    """`labels` stand in for any of the orders' ids."""
    sides = review.by_side()
    cards = [_worst_card(review.judged.rename(index=labels))] if len(review.judged) > 1 else []
    cards += [
        _side_card(name, sides.loc[side])
        for side, name in (("buy", "Purchases"), ("sell", "Sales"))
        if side in sides.index
    ]
    cards.append(_filled_card(review, labels))
    if len(outlook := review.against_outlook()):
        cards.append(_outlook_card(outlook.iloc[0]))
    return [card.in_doubt() for card in cards] if review.doubts else cards


def _against_vwap(cost: float) -> str:
    if not round(cost, 1):
        return "level with VWAP"
    return f"{abs(cost):.1f} bp {'worse' if cost > 0 else 'better'} than VWAP"


def _filled_of(orders: pd.DataFrame) -> str:
    return f"{(orders['filled'] >= orders['shares']).sum():,} of {len(orders):,} filled"


def _side_card(name: str, figures: pd.Series) -> Card:
    error = figures["standard error"]
    basis = f"That is the mean of {counted(figures['orders'], 'order')}"
    basis += f" in {counted(figures['symbols'], 'symbol')}"
    if figures["symbols"] < LEAST_SYMBOLS:
        basis += ", too few for a standard error"
    elif round(error, 1) > 0:
        basis += f", with a standard error of {error:.1f}"
    lines = [
        f"{basis}.",
        f"The schedule cost {figures['from the schedule']:+z.1f} bp, and execution "
        f"{figures['from execution']:+z.1f} bp.",
        f"Against the arrival price, the fills cost {figures['mean shortfall']:+z.1f} bp.",
    ]
    if vwap_error := round(figures["mean VWAP error"], 1):
        lines.insert(1, f"The bars leave VWAP itself in doubt by up to {vwap_error:.1f} bp.")
    return Card(f"{name}: {_against_vwap(figures['mean cost'])}", lines)


def _worst_card(judged: pd.DataFrame) -> Card:
    lines = [
        f"{order.Index}: {order.cost:+z.1f} bp to {order.side} {order.symbol}."
        for order in judged.head(_MOST_WORST).itertuples()
    ]
    return Card("The costliest against VWAP", lines)


def _outlook_card(figures: pd.Series) -> Card:
    n, predicted, realised, within = figures
    line = (
        f"The schedules of {counted(n, 'filled order')} missed VWAP by {realised:.1f} bp, as a "
        f"root mean square. The outlook predicted {predicted:.1f} bp."
    )
    return Card(f"{within * n:,.0f} of {n:,.0f} within the outlook's interval", [line])


def _filled_card(review: ReviewTables, labels: Mapping[str, str]) -> Card:
    orders = review.orders
    sound = review.sound
    short = sound[sound["filled"] < sound["shares"]]
    lines = []
    if len(short):
        parts = (short["filled"] / short["shares"]).rename(index=labels)
        lines.append(
            f"Shares are left in {counted(len(short), 'order')}. "
            f"The least filled is {parts.idxmin()}, at {percent(parts.min())}."
        )
    if short["unfilled_cost"].notna().any():
        lines.append(
            "At their windows' last prices, those shares cost "
            f"{short['unfilled_cost'].mean():+z.1f} bp of their orders' value, on average."
        )
    if n_doubtful := orders["doubtful"].sum():
        lines.append(f"The means leave out {counted(n_doubtful, 'doubtful order')}.")
    if n_uncosted := sound["cost"].isna().sum():
        lines.append(
            f"There is no cost against VWAP for {counted(n_uncosted, 'order')}. The notes say why."
        )
    return Card(_filled_of(orders), lines, "doubtful" if lines else "good")
