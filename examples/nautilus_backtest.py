"""Trade two orders of the simulated desk in NautilusTrader's backtest, through the service.

It was written for nautilus_trader 1.231.0, and run with that version.

splinedcs desk
splinedcs serve desk/universe.nc --state state --clock feed &
python examples/nautilus_backtest.py desk
"""

import argparse
from pathlib import Path

import httpx
import pandas as pd
from nautilus_algorithm import SplineVWAP, SplineVWAPConfig
from nautilus_trader.backtest.engine import BacktestEngine
from nautilus_trader.config import BacktestEngineConfig, LoggingConfig
from nautilus_trader.model import Bar, BarType, Money, Quantity, Venue
from nautilus_trader.model.currencies import USD
from nautilus_trader.model.enums import AccountType, OmsType, OrderSide
from nautilus_trader.test_kit.providers import TestInstrumentProvider
from nautilus_trader.trading.strategy import Strategy

ORDERS = {"ALDER": (OrderSide.BUY, 20_000), "BIRCH": (OrderSide.SELL, 12_000)}
TERMS = {"rule": "tracking", "lot": 100, "max_participation": 0.2}


class SendOrders(Strategy):
    def __init__(self, algorithm):
        super().__init__()
        self._algorithm = algorithm

    def on_start(self):
        """Strategies start before algorithms, which drop any order that comes too early."""
        self.clock.set_time_alert("send", self.clock.utc_now() + pd.Timedelta("1min"), self._send)

    def on_stop(self):
        self.clock.cancel_timers()

    def _send(self, _):
        for instrument in self.cache.instruments():
            side, shares = ORDERS[instrument.symbol.value]
            how = {"exec_algorithm_id": self._algorithm, "exec_algorithm_params": TERMS}
            size = Quantity.from_int(shares)
            self.submit_order(self.order_factory.market(instrument.id, side, size, **how))


def bars_of(instrument, folder, config):
    """The day's, after the last of the day before, which gives the market a first price."""
    history, today = (
        pd.read_parquet(folder / f"{name}.parquet").query(f"symbol == '{instrument.symbol}'")
        for name in ("history", "today")
    )
    kind = BarType.from_str(f"{instrument.id}-{config.bars}")
    rows = pd.concat([history.tail(2), today])
    # The simulated bars have only closes. Orders fill at the last one, so it opens the next bar.
    rows["open"] = rows["close"].shift()
    for start, row in rows.iloc[1:].iterrows():
        begins = start.tz_localize(config.timezone)
        ends = begins + kind.spec.timedelta
        stamp = begins if config.ts_event_is == "start" else ends
        low, high = sorted([row["open"], row["close"]])
        prices = map(instrument.make_price, [row["open"], high, low, row["close"]])
        volume = instrument.make_qty(row["volume"])
        # The backtest delivers a bar at its ts_init, which must not come before its end.
        yield Bar(kind, *prices, volume, ts_event=stamp.value, ts_init=ends.value)


def run(folder, address, ts_event_is):
    config = SplineVWAPConfig(address=address, ts_event_is=ts_event_is)
    engine = BacktestEngine(BacktestEngineConfig(logging=LoggingConfig(log_level="WARNING")))
    engine.add_venue(Venue("XNYS"), OmsType.NETTING, AccountType.MARGIN, [Money(10**8, USD)])
    for symbol in ORDERS:
        engine.add_instrument(instrument := TestInstrumentProvider.equity(symbol, "XNYS"))
        engine.add_data(list(bars_of(instrument, folder, config)))
    engine.add_exec_algorithm(SplineVWAP(config))
    engine.add_strategy(SendOrders(config.exec_algorithm_id))
    engine.run()

    for parent in (order for order in engine.cache.orders() if order.is_primary):
        children = engine.cache.orders_for_exec_spawn(parent.client_order_id)
        sent = [int(each.filled_qty) for each in sorted(children, key=lambda each: each.ts_last)]
        known = httpx.get(f"{address}/orders/{parent.client_order_id}").json()
        print(f"{known['symbol']}: Nautilus filled {sum(sent):,} shares in the slices {sent}.")
        print(f"The service has the order as {known['status']}, with {known['filled']:,} shares.")
    engine.dispose()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="that of `splinedcs desk`")
    parser.add_argument("--address", default="http://127.0.0.1:8000")
    parser.add_argument("--ts-event-is", choices=["start", "end"], default="end", help="of a bar")
    run(**vars(parser.parse_args()))
