"""A NautilusTrader execution algorithm that slices an order as `splinedcs serve` says.

It was written for nautilus_trader 1.231.0, and run with that version. It also needs httpx, and
nothing of this package. An order's `exec_algorithm_params` are the terms of its schedule.
Like Nautilus's own TWAP, it takes only market orders. `nautilus_backtest.py` runs it.
"""

from urllib.parse import quote

import httpx
import pandas as pd
from nautilus_trader.config import ExecAlgorithmConfig
from nautilus_trader.execution.algorithm import ExecAlgorithm
from nautilus_trader.model import BarType, ExecAlgorithmId
from nautilus_trader.model.enums import OrderStatus, OrderType

_FROM_THE_ORDER = {"id", "symbol", "side", "shares"}  # which no parameter may contradict
_BAR_FIELDS = "volume", "open", "high", "low", "close"
_WAIT_FOR_BARS = pd.Timedelta("1s")  # of the other instruments, after the first has come


class SplineVWAPConfig(ExecAlgorithmConfig, frozen=True):
    exec_algorithm_id: ExecAlgorithmId | None = ExecAlgorithmId("SPLINE-VWAP")
    address: str = "http://127.0.0.1:8000"
    token: str | None = None
    bars: str = "30-MINUTE-LAST-EXTERNAL"  # as wide as the fit's, which are stamped at their start
    # What a bar's `ts_event` is: its "end", or its "start". Nautilus stamps the bars that it builds
    # at their end unless `time_bars_timestamp_on_close` is off, but each adapter has its own way.
    ts_event_is: str = "end"
    timezone: str = "America/New_York"  # of the fit's timestamps, if they have none


class SplineVWAP(ExecAlgorithm):
    """Halfway through each slice's time, it sends the rest of the target as one market order.

    Its calls wait for the service, which suits a backtest or a service on the same machine.
    """

    def __init__(self, config: SplineVWAPConfig) -> None:
        if config.ts_event_is not in ("start", "end"):
            raise ValueError(f'ts_event_is is "start" or "end", not {config.ts_event_is!r}.')
        super().__init__(config)
        headers = {"Authorization": f"Bearer {config.token}"} if config.token else {}
        self._service = httpx.Client(base_url=config.address, headers=headers, timeout=60)
        self._parents = {}  # by id, the orders that the service has accepted
        self._instruments = set()  # whose bars are subscribed to
        self._waited_for = set()  # the order's id and the start of each slice that has an alert

    def on_start(self) -> None:
        self._service.get("/health").raise_for_status()

    def on_stop(self) -> None:
        self.clock.cancel_timers()

    def on_dispose(self) -> None:
        self._service.close()

    def on_order(self, order) -> None:
        name = order.client_order_id.value
        if reason := _why_refused(order):
            self.log.error(f"Cannot execute {name}: {reason}")
            return
        instrument = order.instrument_id
        row = {
            "id": name,
            "symbol": instrument.symbol.value,
            "side": order.side_string(),
            "shares": float(order.quantity),
        }
        if not self._post("/orders", row | _terms_of(order)):
            return
        self._parents[name] = order
        if instrument not in self._instruments:
            self._instruments.add(instrument)
            self.subscribe_bars(BarType.from_str(f"{instrument}-{self.config.bars}"))
        self._wait_for_slices()

    def on_bar(self, bar) -> None:
        width = bar.bar_type.spec.timedelta
        stamp = pd.Timestamp(bar.ts_event, tz="UTC")
        start = stamp if self.config.ts_event_is == "start" else stamp - width
        delay = self.clock.utc_now() - (start + width)
        if abs(delay) > width / 2:  # a wrong setting shifts every bar by its whole width
            seconds = delay.total_seconds()
            self.log.warning(f"A bar came {seconds:+.0f} s from its end. Check ts_event_is.")
        row = {"symbol": bar.bar_type.instrument_id.symbol.value, "timestamp": start.isoformat()}
        self._post("/bars", row | {name: float(getattr(bar, name)) for name in _BAR_FIELDS})
        # A symbol whose bar is still on its way would be given a target that may then fall.
        if "bars are in" not in self.clock.timer_names:
            time = self.clock.utc_now() + _WAIT_FOR_BARS
            self.clock.set_time_alert("bars are in", time, lambda _: self._wait_for_slices())

    def on_order_filled(self, fill) -> None:
        row = {
            "id": fill.trade_id.value,
            "order_id": self.cache.order(fill.client_order_id).exec_spawn_id.value,
            "timestamp": pd.Timestamp(fill.ts_event, tz="UTC").isoformat(),
            "shares": float(fill.last_qty),
            "price": float(fill.last_px),
        }
        self._post("/fills", row)

    def on_order_canceled(self, event) -> None:
        name = event.client_order_id.value
        if self._parents.pop(name, None):
            self._service.delete(f"/orders/{quote(name)}").raise_for_status()

    def _wait_for_slices(self) -> None:
        """One alert for each order and start, however often its slice is revised."""
        now = self.clock.utc_now()
        for due in self._slices():
            start = self._zoned(due["start"])
            end = self._zoned(due["end"])
            key = due["order_id"], due["start"]
            if key not in self._waited_for and end > now:
                self._waited_for.add(key)
                time = max(start + (end - start) / 2, now)
                self.clock.set_time_alert(" ".join(key), time, lambda _, key=key: self._send(*key))

    def _send(self, name: str, start: str) -> None:
        """The slice as it stands now, since a late bar or a pause may have changed it."""
        for due in self._slices():
            if (due["order_id"], due["start"]) != (name, start):
                continue
            if due["caution"]:
                self.log.warning(f"{name}: {due['caution']}")
            if due["limit"] is None:
                self._trade_up_to(self._parents[name], due["target"])
            else:
                self.log.error(f"{name} was given a limit, which a market order could break.")

    def _trade_up_to(self, parent, target: float) -> None:
        if parent.status != OrderStatus.INITIALIZED:  # it has gone out as the last slice
            return
        instrument = self.cache.instrument(parent.instrument_id)
        shares = round(target - self._filled_or_working(parent), instrument.size_precision)
        if parent.is_reduce_only and shares > (held := self._reducible_by(parent)):
            self.log.warning(f"{parent.client_order_id} can reduce the position by only {held}.")
            shares = held  # a venue may reject the whole of a larger slice
        if shares <= 0:
            return
        size = instrument.make_qty(shares)
        if size >= parent.quantity:  # each child shrinks its parent, which is what is left
            self.submit_order(parent)
            return
        child = self.spawn_market(
            primary=parent,
            quantity=size,
            time_in_force=parent.time_in_force,
            reduce_only=parent.is_reduce_only,
            tags=parent.tags,
        )
        self.submit_order(child)

    def _filled_or_working(self, parent) -> float:
        """By Nautilus's own count, so that the next slice makes up a child that was rejected."""
        shares = _terms_of(parent).get("traded") or 0
        for child in self.cache.orders_for_exec_spawn(parent.client_order_id):
            if child.is_spawned:
                shares += float(child.filled_qty if child.is_closed else child.quantity)
        return shares

    def _reducible_by(self, parent) -> float:
        positions = self.cache.positions_open(instrument_id=parent.instrument_id)
        return sum(float(each.quantity) for each in positions if each.is_opposite_side(parent.side))

    def _slices(self) -> list[dict]:
        slices = self._service.get("/slices").raise_for_status().json()
        return [due for due in slices if due["order_id"] in self._parents]

    def _post(self, path: str, row: dict) -> bool:
        reply = self._service.post(path, json=[row])
        if reply.is_error:
            self.log.error(f"{path} was refused: {reply.text}")
        return reply.is_success

    def _zoned(self, text: str) -> pd.Timestamp:
        time = pd.Timestamp(text)
        return (time if time.tz else time.tz_localize(self.config.timezone)).tz_convert("UTC")


def _terms_of(order) -> dict:
    return order.exec_algorithm_params or {}


def _why_refused(order) -> str | None:
    terms = _terms_of(order)
    if order.order_type != OrderType.MARKET or terms.get("limit") is not None:
        return "its slices would be market orders, which obey no limit and no trigger."
    if order.is_quote_quantity:
        return "its quantity is an amount of money, and a schedule needs shares."
    if repeated := terms.keys() & _FROM_THE_ORDER:
        return f"{min(repeated)} comes from the order, and not from exec_algorithm_params."
    return None
