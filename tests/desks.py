"""A small simulated market for the tests of orders, live bars and the service."""

from functools import cache

import pandas as pd
from samples import at_values

import bayes_splinedcs as sd

SYMBOLS, SAMPLE = ["AAA", "BBB", "CCC"], 40
TODAY, TOMORROW = "2024-02-29", "2024-03-01"


@cache
def universe():
    market = {"freq": "30min", "calendar": "XNYS", "start": "2024-01-02"}
    model = sd.load_model("static")
    each = {symbol: model.simulate(SAMPLE + 14, n, **market) for n, symbol in enumerate(SYMBOLS)}
    table = sd.Universe(each).to_frame().round({"volume": 0, "close": 2})
    table["timestamp"] = table["timestamp"].dt.tz_localize(None)
    return sd.read_universe(table, calendar="XNYS")


@cache
def fits():
    """As of the evening before TODAY. Their parameters are the true ones, which costs no fit."""
    sample, model = universe().select_days(0, SAMPLE), sd.load_model("static")
    return sd.UniverseFit.of(at_values(model, data) for data in sample.values())


@cache
def even_profiles():
    """Fits by which an order trades at an even pace."""
    return sd.load_model("twap").fit(universe().select_days(0, SAMPLE), progress=False)


def bars(until=None, day=0, n_days=1):
    """Those of TODAY or of a later day, which begin before the clock time `until`."""
    table = universe().select_days(SAMPLE + day, SAMPLE + day + n_days).to_frame()
    table = table[["symbol", "timestamp", "volume", "close"]]
    early = table["timestamp"].dt.strftime("%H:%M") < (until or "24:00")
    return table[early].reset_index(drop=True)


def at(time, day=TODAY):
    return pd.Timestamp(f"{day} {time}")


def daily_volume(symbol="AAA"):
    return fits()[symbol].forecast().median.sum()


def order(name, symbol="AAA", shares=20_000, side="buy", **terms):
    return {"id": name, "symbol": symbol, "side": side, "shares": shares, **terms}


@cache
def close_at(time):
    """That of AAA's bar of TODAY which holds this clock time, or else of the first."""
    own = bars().query("symbol == 'AAA'")
    return float(own["close"].iloc[max((own["timestamp"] <= at(time)).sum() - 1, 0)])


def fill(name, order_id, shares, time="09:45", price=None):
    fields = {"id": name, "order_id": order_id, "timestamp": str(at(time))}
    return fields | {"shares": shares, "price": close_at(time) if price is None else price}


def as_rows(table):
    """For JSON."""
    return table.assign(timestamp=table["timestamp"].astype(str)).to_dict("records")
