"""What orders really paid against VWAP, and how much of that came from their schedules.

A cost is in basis points of VWAP, and is positive when a purchase paid more or a sale got less.
The schedule's part is the cost of trading its slices at each bin's own price. The rest is
execution's: worse prices than the bin's, and departures from the slices.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..data import VolumeData
from ..data.clock import SECOND, convert
from ..data.grid import splits
from ..errors import InputError
from ..execution.horizon import Window, date_of
from ..execution.sheets.cells import Side
from .ticket import Fill

_BASIS_POINTS = 1e4
_COLUMNS = (
    *("symbol", "side", "status", "shares", "filled", "price", "vwap"),
    *("cost", "schedule", "execution", "predicted", "lower", "upper", "note"),
)


class Worked(NamedTuple):
    """One order as it went. Times are instants, and its `window` has `since` and `expires`."""

    id: str
    symbol: str
    side: Side
    status: str
    shares: float
    window: Window
    fills: Sequence[Fill]
    until: int | None = None  # when it ended, if that is known
    asked: Mapping[int, float] = {}  # by its start, each slice as a part of what was then left
    expected: Mapping[str, Any] = {}  # its outlook on arrival
    note: str = ""


class Review(NamedTuple):
    orders: pd.DataFrame
    simulated: bool

    @classmethod
    def of(cls, orders: Iterable[Worked], markets: Mapping[str, VolumeData]) -> "Review":
        tapes, rows = dict[str, _Market](), []
        for order in orders:
            row = order._asdict() | {"filled": sum(fill.shares for fill in order.fills)}
            try:
                if order.symbol not in markets:
                    raise InputError("Its symbol has no bars.")
                if order.symbol not in tapes:
                    tapes = {order.symbol: _Market(markets[order.symbol])}  # they come by symbol
                row |= _judged(order, tapes[order.symbol])
            except InputError as error:
                row["note"] = f"{order.note} {error}".strip()
            rows.append(row)
        if not rows:
            raise InputError("There is no order to review.")
        table = pd.DataFrame(rows, columns=["id", *_COLUMNS]).set_index("id").rename_axis("order")
        table = table.sort_values("cost", ascending=False, kind="stable")
        return cls(table, any(data.simulated for data in markets.values()))

    @property
    def judged(self) -> pd.DataFrame:
        return self.orders.dropna(subset="cost")

    def by_side(self) -> pd.DataFrame:
        judged, rows = self.judged, {}
        for side, own in [*judged.groupby("side"), ("all", judged)] if len(judged) else []:
            value = own["filled"] * own["price"]
            rows[side] = {
                "orders": len(own),
                "mean cost": own["cost"].mean(),
                "standard error": _error_of_mean(own),
                "from the schedule": own["schedule"].mean(),
                "from execution": own["execution"].mean(),
                "cost weighted by value": np.average(own["cost"], weights=value),
                "root mean square": _rms(own["cost"]),
            }
        return pd.DataFrame.from_dict(rows, "index")

    def against_outlook(self) -> pd.DataFrame:
        """The outlook knows nothing of execution, so it predicts the schedule's part."""
        own = self.judged.dropna(subset="predicted")
        parts = {"the schedule's part": "schedule", "the whole cost": "cost"} if len(own) else {}
        rows = {
            name: {
                "orders": len(own),
                "predicted root mean square": _rms(own["predicted"]),
                "realised root mean square": _rms(own[part]),
                "within the 90% interval": own[part].between(own["lower"], own["upper"]).mean(),
            }
            for name, part in parts.items()
        }
        return pd.DataFrame.from_dict(rows, "index")


def _rms(values: pd.Series) -> float:
    return float(np.sqrt((values**2).mean()))


class _Market:
    """A bin's price is the mean of its high, low and close, or its close if it has no others."""

    def __init__(self, data: VolumeData) -> None:
        self.data, self.bins = data, data.state.history.joined().bins
        bins, timetable = self.bins, data.state.timetable
        wall = timetable.days.wall(bins.day.view(np.int64), bins.opens)
        self.starts = convert(wall, timetable.clock.exchange, "UTC")
        self.ends = self.starts + (bins.closes - bins.opens) * SECOND
        typical = (bins.high + bins.low + bins.price) / 3
        self.price = np.where(np.isnan(typical), bins.price, typical)

    def rows(self, times: Iterable[int]) -> Ints:
        """The bin of each time, or -1 if that has no price. The close takes its auction's fills."""
        instants = np.fromiter(times, np.int64)
        rows = self.starts.searchsorted(instants, "right") - 1
        grace = self.bins.last[rows] * self.data.state.feed.auction * SECOND
        inside = (instants < self.ends[rows] + grace) | (
            (instants == self.ends[rows]) & self.bins.last[rows]
        )
        return np.where(inside & np.isfinite(self.price[rows]), rows, -1)

    def volume_in(self, window: Window, until: int | None) -> Floats:
        bins, hours = self.bins, self.data.hours
        opens = hours.second_at(window.start, closing=False) if window.start else -np.inf
        closes = hours.second_at(window.end, closing=True) if window.end else np.inf
        seconds = np.minimum(bins.closes, closes) - np.maximum(bins.opens, opens)
        inside = (date_of("since", window.since) <= bins.day) & np.isfinite(self.price)
        inside &= bins.day <= date_of("expires", window.expires)
        inside &= until is None or self.starts < until
        return np.nan_to_num(bins.volume) * inside * seconds.clip(0) / (bins.closes - bins.opens)


def _error_of_mean(orders: pd.DataFrame) -> float:
    """Orders in one symbol meet the same prices, so the symbols are what is independent."""
    sums = (orders["cost"] - orders["cost"].mean()).groupby(orders["symbol"]).sum()
    return float(np.sqrt(len(sums) * sums.var())) / len(orders)


def _judged(order: Worked, market: _Market) -> dict[str, Any]:
    if not order.fills:
        raise InputError("It has no fills.")
    times, sizes, quotes = zip(*order.fills, strict=True)
    rows = market.rows(times)
    if not (placed := rows >= 0).any():
        raise InputError("No bar with a price covers its fills.")
    volume = market.volume_in(order.window, order.until and max(order.until, max(times)))
    if not volume.any():
        raise InputError("Its window has no volume with a price.")
    rows, bin_price = rows[placed], np.nan_to_num(market.price)
    factor = splits.factors(market.bins.day.view(np.int64)[rows], market.data.splits)
    shares, prices = np.array(sizes)[placed] * factor, np.array(quotes)[placed] / factor
    paid, vwap = prices @ shares / shares.sum(), bin_price @ volume / volume.sum()
    sliced, weights = _followed(order.asked, market) or (rows, shares)
    planned, sign = bin_price[sliced] @ weights / weights.sum(), 1 if order.side == "buy" else -1
    cost, schedule = (sign * _BASIS_POINTS * (each / vwap - 1) for each in (paid, planned))
    found = {"price": paid, "vwap": vwap, "cost": cost, "schedule": schedule}
    found["execution"] = cost - schedule
    if not placed.all():
        missed = f"{(~placed).sum():,} fill(s) that no bar with a price covers are left out."
        return found | {"note": f"{order.note} {missed}".strip()}
    over = order.until is None or order.until <= market.ends[-1]
    if order.status == "filled" and over and order.expected.get("tracking_error") is not None:
        ends = sorted(sign * order.expected[f"tracking_{end}"] for end in ("lower", "upper"))
        found |= {"predicted": order.expected["tracking_error"], "lower": ends[0], "upper": ends[1]}
    return found


def _followed(asked: Mapping[int, float], market: _Market) -> tuple[Ints, Floats] | None:
    """The bins and weights of an order that fills every slice.

    Shares that are not filled are asked for again, so the slices themselves would count them twice.
    """
    starts = sorted(asked)
    parts, rows = np.array([asked[start] for start in starts]), market.rows(starts)
    weights = parts * np.append(1, np.cumprod(1 - parts)[:-1])
    return (rows[rows >= 0], weights[rows >= 0]) if weights[rows >= 0].any() else None
