"""`DeskTrader`: a client's side of `Desk`, which it uses by its public methods alone."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..data.clock import duration_text
from ..desk.desk import Desk
from ..desk.fill_cautions import without_late_fills
from ..desk.messages import MAX_ROWS, Receipt, Refused
from ..desk.order_sheet import order_fields
from ..desk.order_slice import OrderSlice
from ..execution.lots import exact
from ..universe.fits import UniverseFit
from .book import Placed
from .broker import BrokerFill
from .market import RealMarket
from .steps import Phase
from .timeline import StepRows

_ORDERS_AT_ONCE = 1000  # well within what a desk takes in one message


class DeskTrader:
    """It keeps what the desk says of each order, for the report. Close its `desk` afterwards."""

    def __init__(
        self,
        fits: UniverseFit,
        markets: Sequence[RealMarket],
        folder: Path,
        *,
        paths: int | None,
        refit: bool,
        workers: int | None,
    ) -> None:
        self.p_finish: dict[Placed, float | None] = {}  # on arrival
        self.cautions = defaultdict[Placed, Counter[str]](Counter)  # of its slices; "" is none
        self.refused_orders: dict[Placed, str] = {}
        self.refused_rows: list[str] = []  # why each bar or fill was refused
        self._markets = markets
        self._night_options: dict[str, Any] = {"refit": refit, "workers": workers}
        self._orders: dict[str, Placed] = {}
        self._at_the_call: dict[Placed, float] = {}  # targets, with the closing auction's shares
        self._now = min(int(market.steps.start[market.replayed.start]) for market in markets)
        self._venue = markets[0].venue
        bar = duration_text(self._venue.feed.bar)
        self.desk = Desk(fits, folder, clock=self._clock, bar=bar, paths=paths)

    def _clock(self) -> pd.Timestamp:
        has_zone = self._venue.clock.exchange is not None
        return pd.Timestamp(self._now, tz="UTC" if has_zone else None)

    def observe(self, now: int, ended: StepRows, fills: Sequence[BrokerFill]) -> None:
        bars = [bar for market in self._markets for bar in market.bars_ending(self._now, now)]
        self._now = now
        with warnings.catch_warnings(action="ignore", category=Refused):
            for begin in range(0, len(bars), MAX_ROWS):
                self._note_refusals(self.desk.add_bars(bars[begin : begin + MAX_ROWS]))
            if fills:
                self._note_refusals(self.desk.add_fills([fill_message(each) for each in fills]))
        if not ended:  # a day or a session begins, so the last print before it is in
            self.desk.roll_over(**self._night_options)

    def receive(self, orders: Sequence[Placed]) -> None:
        for begin in range(0, len(orders), _ORDERS_AT_ONCE):
            batch = orders[begin : begin + _ORDERS_AT_ONCE]
            with warnings.catch_warnings(action="ignore", category=Refused):
                receipt = self.desk.add_orders([_order_message(order) for order in batch])
            for remark in receipt.refused:
                self.refused_orders[batch[remark.row - 1]] = remark.reason
        for order in orders:
            if order not in self.refused_orders:
                self._orders[order.id] = order
                outlook = self.desk.order(order.id).outlook
                self.p_finish[order] = outlook.p_finish if outlook else None

    def targets(self, begun: StepRows) -> Mapping[Placed, float]:
        """A slice is due once its step has begun, or the call of its auction."""
        targets = self._targets_of_closing_calls(begun)
        for each in self.desk.slices():
            order = self._orders[each.order_id]
            market = order.market
            row = begun.get(market)
            if row is None or row not in order.rows:
                continue
            if market.venue.instant(each.start) < market.steps.end[market.steps.last_of_call(row)]:
                targets[order] = self._target_now(order, row, each)
                self.cautions[order][without_late_fills(each.caution)] += 1
        return targets

    def _target_now(self, order: Placed, row: int, due: OrderSlice) -> float:
        """A slice may end with a closing auction, whose shares must not trade before its call."""
        steps = order.market.steps
        if due.auction_shares and steps.rests[row] and steps.phase[row] == Phase.CONTINUOUS:
            self._at_the_call[order] = due.target
            return exact(due.target - due.auction_shares)
        return due.target

    def _targets_of_closing_calls(self, begun: StepRows) -> dict[Placed, float]:
        """Those that were held back for a call, for as long as it lasts."""
        targets = {}
        for order, target in list(self._at_the_call.items()):
            row = begun.get(order.market)
            if row is None:
                continue
            if order.market.steps.phase[row] == Phase.CLOSING:
                targets[order] = target
            else:
                del self._at_the_call[order]
        return targets

    def _note_refusals(self, receipt: Receipt) -> None:
        self.refused_rows += [remark.reason for remark in receipt.refused]


def fill_message(fill: BrokerFill) -> dict[str, Any]:
    """A fill as a desk takes it. An order has at most one in a step."""
    order = fill.order
    market = order.market
    return {
        "id": str(order.rows.index(fill.row) + 1),
        "order_id": order.id,
        "symbol": market.symbol,
        "side": order.side,
        "timestamp": market.venue.shown(int(market.steps.start[fill.row])),
        "shares": fill.shares,
        "price": fill.price,
    }


def _order_message(placed: Placed) -> dict[str, Any]:
    return {"id": placed.id, **order_fields(placed.order, placed.market.symbol, placed.side)}
