"""`ReviewTables`: a row for each order with what it paid, its summaries, and its doubts.

order_cost.py defines the costs. The orders come from review_folder.py or review_files.py.
reporting/review.py has the public `review`, and the `Review` that can also write a page.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import InputError
from .order_cost import WorkedOrder
from .review_remarks import doubts_of, notes_of
from .review_rows import SymbolMarket, review_symbol

LEAST_SYMBOLS = 5  # on fewer, a standard error is too often a small part of the true one
_COLUMNS = [
    "id",
    "date",  # its first day
    "symbol",
    "side",
    "status",
    "shares",
    "filled",
    "price",  # the average of its fills
    "vwap",
    "vwap_error",
    "cost",  # the sum of the next two
    "schedule",
    "execution",
    "arrival",
    "shortfall",
    "unfilled_cost",
    "participation",
    "unit_impact",  # the shortfall that the square-root law gives it, if the coefficient is 1
    "timing_risk",
    "volatility",
    "predicted",  # the root mean square of the cost, by the outlook on arrival
    "lower",  # the outlook's interval for the cost
    "upper",
    "doubtful",
    "note",
]


@dataclass(frozen=True, eq=False, repr=False)
class ReviewTables:
    """`orders` has a row for each order, the costliest first."""

    orders: pd.DataFrame
    simulated: bool  # whether any of the bars were
    doubts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    last_day: str = ""  # of the bars by which any order is judged

    @staticmethod
    def of(
        orders: Iterable[WorkedOrder],
        markets: Mapping[str, SymbolMarket],
        *,
        zone_remedy: str,
        doubts: Sequence[str] = (),
        notes: Sequence[str] = (),
    ) -> "ReviewTables":
        """Review some orders. The `doubts` and `notes` of reading them come before its own."""
        by_symbol = defaultdict(list)
        for order in orders:
            by_symbol[order.symbol].append(order)
        if not by_symbol:
            raise InputError("There is no order to review.")
        symbols = {
            symbol: review_symbol(by_symbol[symbol], markets.get(symbol), zone_remedy)
            for symbol in sorted(by_symbol)
        }
        reviewed = [order for symbol in symbols.values() for order in symbol.orders]
        rows = [order.row for order in reviewed]
        table = pd.DataFrame(rows, columns=_COLUMNS).set_index("id").rename_axis("order")
        return ReviewTables(
            orders=table.sort_values("cost", ascending=False, kind="stable"),
            simulated=any(market.data.simulated for market in markets.values()),
            doubts=(*doubts, *doubts_of(symbols)),
            notes=(*notes, *notes_of(symbols)),
            last_day=max((day for order in reviewed for day in order.days), default=""),
        )

    @property
    def doubtful(self) -> pd.DataFrame:
        """The orders whose fills do not fit the market."""
        return self.orders[self.orders["doubtful"]]

    @property
    def sound(self) -> pd.DataFrame:
        """The orders whose fills fit the market, with those that have none."""
        return self.orders[~self.orders["doubtful"]]

    @property
    def judged(self) -> pd.DataFrame:
        """The orders in the means: those that have a cost, and are not doubtful."""
        return self.sound.dropna(subset="cost")

    def by_side(self) -> pd.DataFrame:
        """Summarise the costs of the purchases, of the sales, and of all orders.

        Returns
        -------
        pandas.DataFrame
            A row for each, in basis points, of the orders that are `judged`.
        """
        judged = self.judged
        rows = {side: _summary_of(orders) for side, orders in judged.groupby("side")}
        if len(judged):
            rows["all"] = _summary_of(judged)
        return pd.DataFrame.from_dict(rows, "index")

    def against_outlook(self) -> pd.DataFrame:
        """Compare the costs with those that were predicted.

        The outlook knows nothing of execution, so what it predicts is the schedule's part.

        Returns
        -------
        pandas.DataFrame
            A row for that part and one for the whole cost, or none if no order had an outlook.
        """
        orders = self.judged.dropna(subset="predicted")
        rows = {}
        if len(orders):
            rows["the schedule's part"] = _against_prediction(orders, orders["schedule"])
            rows["the whole cost"] = _against_prediction(orders, orders["cost"])
        return pd.DataFrame.from_dict(rows, "index")


def _summary_of(orders: pd.DataFrame) -> dict[str, float]:
    value = orders["filled"] * orders["price"]
    return {
        "orders": len(orders),
        "mean cost": orders["cost"].mean(),
        "standard error": _standard_error_of_cost(orders),
        "from the schedule": orders["schedule"].mean(),
        "from execution": orders["execution"].mean(),
        "cost weighted by value": orders["cost"] @ value / (value.sum() or np.nan),
        "root mean square": _root_mean_square(orders["cost"]),
        "mean VWAP error": orders["vwap_error"].mean(),
        "mean shortfall": orders["shortfall"].mean(),
        "symbols": orders["symbol"].nunique(),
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
    if len(by_symbol) < LEAST_SYMBOLS:
        return np.nan
    return float(np.sqrt(len(by_symbol) * by_symbol.var())) / len(orders)


def _root_mean_square(values: pd.Series) -> float:
    return float(np.sqrt((values**2).mean()))
