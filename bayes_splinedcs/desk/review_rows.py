"""The orders of one symbol as rows of a review: each is checked against the market, and costed."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data import VolumeData
from ..data.clock import date_text
from ..data.grid.finest import SentBars
from ..data.guessing.market.auction_times import may_hide_closing, may_hide_opening
from ..errors import InputError
from ..execution.fill_doubts import doubt_of_wild_bars, doubts_of
from ..execution.lots import exact
from ..execution.market_bars import MarketBars
from ..execution.sessions import days_of
from ..execution.window import date_of
from .order_cost import OrderInMarket, WorkedOrder, cost_figures
from .order_exposure import exposures
from .window_bars import WindowBars, WindowCutter


class SymbolMarket(NamedTuple):
    """What a review is given of one symbol."""

    data: VolumeData
    sent: SentBars | None = None  # finer bars than the data hold, or the same with their own VWAP
    feed_reached: int = 0  # the end of the latest bar of any symbol, as an instant


class ReviewedOrder(NamedTuple):
    order: WorkedOrder
    figures: dict[str, float]
    bars: WindowBars | None = None  # if its window has any
    traded: OrderInMarket | None = None  # if it has fills, and all in its window
    misfits: tuple[str, ...] = ()  # how its fills do not fit the market
    remarks: tuple[str, ...] = ()

    @property
    def days(self) -> list[str]:
        """The dates of the bars by which it is judged."""
        if self.bars is None:
            return []
        days = self.bars.market.day[self.bars.rows][self.bars.parts > 0]
        return [date_text(day) for day in np.unique(days).tolist()]

    @property
    def row(self) -> dict[str, Any]:
        order = self.order
        gap = self.bars.gap if self.bars else ""
        return {
            "id": order.id,
            "date": str(date_of("since", order.window.since)) if order.window.since else np.nan,
            "symbol": order.symbol,
            "side": order.side,
            "status": order.status,
            "shares": order.shares,
            "filled": exact(float(order.fills.shares.sum())),
            "doubtful": bool(self.misfits),
            "note": " ".join(filter(None, [*self.misfits, order.note, gap, *self.remarks])),
            **self.figures,
        }


class ReviewedSymbol(NamedTuple):
    orders: list[ReviewedOrder]
    wild_bars: str | None = None  # a doubt about those of the orders' days


def review_symbol(
    orders: Sequence[WorkedOrder], given: SymbolMarket | None, zone_remedy: str
) -> ReviewedSymbol:
    if given is None:
        return ReviewedSymbol(
            [_without_figures(each, "Its symbol has no bars.") for each in orders]
        )
    days = _days_of(orders, given.data)
    if not len(days):
        return ReviewedSymbol([_without_figures(each, "It has no fills.") for each in orders])

    market = MarketBars.spanning(given.data, days, given.sent)
    cutter = WindowCutter(market, given.feed_reached)
    own_rows = slice(*market.day.searchsorted([days.min(), days.max() + 1]))
    return ReviewedSymbol(
        orders=_with_exposures([_reviewed(order, cutter, zone_remedy) for order in orders]),
        wild_bars=doubt_of_wild_bars(market, own_rows),
    )


def _with_exposures(orders: list[ReviewedOrder]) -> list[ReviewedOrder]:
    """Fills that do not fit the market would distort those of the other orders too."""
    sound = {n: each.traded for n, each in enumerate(orders) if each.traded and not each.misfits}
    found = dict(zip(sound, exposures(list(sound.values())), strict=True))
    return [each._replace(figures=each.figures | found.get(n, {})) for n, each in enumerate(orders)]


def _days_of(orders: Sequence[WorkedOrder], data: VolumeData) -> np.ndarray:
    """Those of the orders' dates and of their fills, in days since 1970."""
    dates = {
        date for order in orders for date in (order.window.since, order.window.expires) if date
    }
    stated = np.array([date_of("date", date) for date in dates], "M8[D]").view(np.int64)
    times = np.concatenate([order.fills.times for order in orders])
    return np.append(stated, days_of(data.state.timetable, times))


def _without_figures(order: WorkedOrder, reason: str) -> ReviewedOrder:
    if not order.status:  # its row could not be read, and its note says so
        return ReviewedOrder(order=order, figures={})
    return ReviewedOrder(order=order, figures={}, remarks=(reason,))


def _reviewed(order: WorkedOrder, cutter: WindowCutter, zone_remedy: str) -> ReviewedOrder:
    if not order.window.since:
        return _without_figures(order, "It has no fills.")
    n_fills = len(order.fills.times)
    ordered = order.shares - order.traded_elsewhere
    dates = order.window.since, order.window.expires or order.window.since
    misfits = doubts_of(order.fills, cutter.market, ordered, zone_remedy, dates) if n_fills else ()
    try:
        bars = cutter.cut(order.window, order.until)
    except InputError as error:
        reason = str(error) if n_fills else "It has no fills."
        return _without_figures(order, reason)._replace(misfits=misfits)

    traded = OrderInMarket.of(order, bars)
    remarks = [] if n_fills else ["It has no fills."]
    if order.breaks_off_at:
        remarks.append("It is still open, and is judged on its days so far.")
    if uncovered := traded.remark_on_uncovered_fills():
        remarks.append(uncovered)
    if strays := "" if misfits else traded.remark_on_stray_fills():
        remarks.append(strays)
    if late := traded.remark_on_late_arrival():
        remarks.append(late)
    if _may_count_hidden_auction(order, cutter.market.data):
        remarks.append(
            "The bars show no auction apart, so its VWAP may hold one that it kept out of."
        )
    return ReviewedOrder(
        order=order,
        figures=cost_figures(traded),
        bars=bars,
        traded=traded if len(traded.fills.times) and not strays else None,
        misfits=misfits,
        remarks=tuple(remarks),
    )


def _may_count_hidden_auction(order: WorkedOrder, data: VolumeData) -> bool:
    allowed = order.window.in_auctions
    if allowed == "both":
        return False
    opening, closing = data.auctions
    hides_opening = allowed != "open" and not opening and may_hide_opening(data.hours)
    hides_closing = allowed != "close" and not closing and may_hide_closing(data.hours)
    return hides_opening or hides_closing
