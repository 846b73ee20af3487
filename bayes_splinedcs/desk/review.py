"""`Review`: a table of what orders paid against VWAP, and its summaries.

order_cost.py defines the costs. The orders come from review_folder.py or review_files.py.
"""

from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data import VolumeData
from ..errors import InputError
from .order_cost import PricedBins, WorkedOrder, cost_figures

_COLUMNS = [
    "id",
    "symbol",
    "side",
    "status",
    "shares",
    "filled",
    "price",  # the average of its fills
    "vwap",
    "cost",  # the sum of the next two
    "schedule",
    "execution",
    "predicted",  # the root mean square of the cost, by the outlook on arrival
    "lower",  # the outlook's interval for the cost
    "upper",
    "note",
]


class Review(NamedTuple):
    """`orders` has a row for each order, the costliest first."""

    orders: pd.DataFrame
    simulated: bool  # whether any of the bars were

    @classmethod
    def of(cls, orders: Iterable[WorkedOrder], markets: Mapping[str, VolumeData]) -> "Review":
        """Review some orders. Give them sorted by symbol, so that each one's bins are made once."""
        rows = []
        for symbol, own_orders in groupby(orders, lambda order: order.symbol):
            market = PricedBins(markets[symbol]) if symbol in markets else None
            rows += [_row_of(order, market) for order in own_orders]
        if not rows:
            raise InputError("There is no order to review.")
        table = pd.DataFrame(rows, columns=_COLUMNS).set_index("id").rename_axis("order")
        table = table.sort_values("cost", ascending=False, kind="stable")
        return cls(orders=table, simulated=any(data.simulated for data in markets.values()))

    @property
    def judged(self) -> pd.DataFrame:
        """The orders that have a cost. The note of each other one says why it has none."""
        return self.orders.dropna(subset="cost")

    def by_side(self) -> pd.DataFrame:
        """Summarise the costs of the purchases, of the sales, and of all orders."""
        judged = self.judged
        rows = {side: _summary_of(orders) for side, orders in judged.groupby("side")}
        if len(judged):
            rows["all"] = _summary_of(judged)
        return pd.DataFrame.from_dict(rows, "index")

    def against_outlook(self) -> pd.DataFrame:
        """Compare the costs with those that were predicted.

        The outlook knows nothing of execution, so what it predicts is the schedule's part.
        """
        orders = self.judged.dropna(subset="predicted")
        rows = {}
        if len(orders):
            rows["the schedule's part"] = _against_prediction(orders, orders["schedule"])
            rows["the whole cost"] = _against_prediction(orders, orders["cost"])
        return pd.DataFrame.from_dict(rows, "index")


def _row_of(order: WorkedOrder, market: PricedBins | None) -> dict[str, Any]:
    row = {
        "id": order.id,
        "symbol": order.symbol,
        "side": order.side,
        "status": order.status,
        "shares": order.shares,
        "filled": sum(fill.shares for fill in order.fills),
        "note": order.note,
    }
    try:
        if market is None:
            raise InputError("Its symbol has no bars.")
        row |= cost_figures(order, market)
    except InputError as error:
        row["note"] = f"{order.note} {error}".strip()
    return row


def _summary_of(orders: pd.DataFrame) -> dict[str, float]:
    value = orders["filled"] * orders["price"]
    return {
        "orders": len(orders),
        "mean cost": orders["cost"].mean(),
        "standard error": _standard_error_of_cost(orders),
        "from the schedule": orders["schedule"].mean(),
        "from execution": orders["execution"].mean(),
        "cost weighted by value": np.average(orders["cost"], weights=value),
        "root mean square": _root_mean_square(orders["cost"]),
    }


def _against_prediction(orders: pd.DataFrame, realised: pd.Series) -> dict[str, float]:
    return {
        "orders": len(orders),
        "predicted root mean square": _root_mean_square(orders["predicted"]),
        "realised root mean square": _root_mean_square(realised),
        "within the 90% interval": realised.between(orders["lower"], orders["upper"]).mean(),
    }


def _standard_error_of_cost(orders: pd.DataFrame) -> float:
    """Return the mean's standard error, clustered by symbol: its orders meet the same prices."""
    deviations = orders["cost"] - orders["cost"].mean()
    by_symbol = deviations.groupby(orders["symbol"]).sum()
    return float(np.sqrt(len(by_symbol) * by_symbol.var())) / len(orders)


def _root_mean_square(values: pd.Series) -> float:
    return float(np.sqrt((values**2).mean()))
