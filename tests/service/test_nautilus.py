"""examples/nautilus_algorithm.py in Nautilus's own backtest. They need nautilus_trader."""

import runpy
from pathlib import Path

import pandas as pd
import pytest
from desks import at, bars

pytest.importorskip("nautilus_trader")

from nautilus_trader.backtest.engine import BacktestEngine
from nautilus_trader.config import BacktestEngineConfig, LoggingConfig
from nautilus_trader.model import Bar, BarType, Money, Price, Quantity, Venue
from nautilus_trader.model.currencies import USD
from nautilus_trader.model.enums import AccountType, OmsType, OrderSide, TradingState
from nautilus_trader.test_kit.providers import TestInstrumentProvider
from nautilus_trader.trading.strategy import Strategy

pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("desk"),
    pytest.mark.filterwarnings("ignore:Timestamp.utcnow is deprecated"),  # within Nautilus
]
EXAMPLE = runpy.run_path(Path(__file__).parents[2] / "examples" / "nautilus_algorithm.py")
STOCK = TestInstrumentProvider.equity("AAA", "XNYS")
WIDTH = pd.Timedelta("30min")
PRICE = Price.from_str("101.70")
SHARES = Quantity.from_int(13_000)
SLICED = {"exec_algorithm_id": EXAMPLE["SplineVWAPConfig"]().exec_algorithm_id}


class Day(Strategy):
    """A day of AAA at one price, on which things are done at set times."""

    def __init__(self, client, ts_event_is="end"):
        super().__init__()
        self._steps = {}
        logging = LoggingConfig(bypass_logging=True)
        self.engine = BacktestEngine(BacktestEngineConfig(logging=logging))
        self.engine.add_venue(Venue("XNYS"), OmsType.NETTING, AccountType.MARGIN, [Money(1e8, USD)])
        self.engine.add_instrument(STOCK)
        config = EXAMPLE["SplineVWAPConfig"](address=str(client.base_url), ts_event_is=ts_event_is)
        self.engine.add_data(list(nautilus_bars(config)))
        self.engine.add_exec_algorithm(EXAMPLE["SplineVWAP"](config))
        self.engine.add_strategy(self)

    def place(self, time, kind, side, size, **options):
        def submit():
            make = getattr(self.order_factory, kind)
            self.submit_order(make(STOCK.id, side, size, **options))

        self.do(time, submit)

    def do(self, time, step):
        self._steps[time] = step

    def on_start(self):
        for time, step in self._steps.items():
            self.clock.set_time_alert(time, in_utc(at(time)), lambda _, step=step: step())

    def run(self):
        """The position at the end of the day."""
        self.engine.run()
        position = self.portfolio.net_position(STOCK.id)
        self.orders = self.cache.orders()
        self.engine.dispose()
        return position


def in_utc(time):
    return time.tz_localize("America/New_York").tz_convert("UTC")


def nautilus_bars(config):
    kind = BarType.from_str(f"{STOCK.id}-{config.bars}")
    volumes = bars().query("symbol == 'AAA'").set_index("timestamp")["volume"]
    for start, volume in [(at("08:00"), 10**6), *volumes.items()]:  # the first gives a price
        stamp = in_utc(start if config.ts_event_is == "start" else start + WIDTH)
        yield Bar(
            kind, *[PRICE] * 4, STOCK.make_qty(volume), stamp.value, in_utc(start + WIDTH).value
        )


def only_order(client):
    (line,) = client.get("/board").json()["orders"]
    return client.get(f"/orders/{line['id']}").json()


@pytest.mark.parametrize("ts_event_is", ["start", "end"])
def test_an_order_is_traded_by_its_targets(serving, ts_event_is):
    client = serving()
    day = Day(client, ts_event_is)
    day.place("09:00", "market", OrderSide.BUY, SHARES, **SLICED)
    assert day.run() == SHARES
    report = only_order(client)
    filled = pd.DataFrame(report["fills"]).groupby("timestamp")["shares"].sum().cumsum()
    targets = [each["target"] for each in client.get(f"/trace?order_id={report['id']}").json()]
    assert (len(targets), filled.tolist()) == (13, targets)
    assert client.get("/symbols/AAA").json()["volume"] == list(
        bars().query("symbol == 'AAA'").volume
    )


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("limit", {"price": Price.from_str("90.00")}),
        ("market", {"exec_algorithm_params": {"limit": 102}}),
        ("market", {"exec_algorithm_params": {"side": "sell"}}),
        ("market", {"quote_quantity": True}),
    ],
)
def test_what_market_orders_could_not_obey_is_refused(serving, kind, options):
    client = serving()
    day = Day(client)
    day.place("09:00", kind, OrderSide.BUY, SHARES, **SLICED, **options)
    assert day.run() == 0
    assert client.get("/health").json()["orders"] == {}


def test_a_limit_that_comes_by_amendment_stops_the_slices(serving):
    client = serving()
    day = Day(client)
    day.place("09:00", "market", OrderSide.BUY, SHARES, **SLICED)
    day.do(
        "09:10", lambda: client.patch(f"/orders/{only_order(client)['id']}", json={"limit": 102})
    )
    assert day.run() == 0


@pytest.mark.parametrize("held", [0, 3000])
def test_a_reduce_only_order_never_goes_short(serving, held):
    day = Day(serving())
    if held:
        day.place("08:45", "market", OrderSide.BUY, Quantity.from_int(held))
    day.place("09:00", "market", OrderSide.SELL, SHARES, reduce_only=True, **SLICED)
    assert day.run() == 0
    assert all(each.is_reduce_only for each in day.orders if each.side == OrderSide.SELL)


def test_a_slice_that_was_denied_is_made_up(serving):
    client = serving()
    day = Day(client)
    risk = day.engine.kernel.risk_engine
    day.place("09:00", "market", OrderSide.BUY, SHARES, **SLICED)
    day.do("10:10", lambda: risk.set_trading_state(TradingState.HALTED))
    day.do("10:20", lambda: risk.set_trading_state(TradingState.ACTIVE))
    day.do(
        "10:50",
        lambda: behind.append(
            client.get("/slices").json()[0]["target"] - day.portfolio.net_position(STOCK.id)
        ),
    )
    behind = []
    assert day.run() == SHARES
    assert behind == [0]
