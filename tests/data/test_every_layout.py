"""One universe of mixed markets comes back the same from every layout, by command and library."""

import json
import warnings
from functools import cache

import exchanges
import exports
import numpy as np
import pandas as pd
import pytest
from tiers import sweep
from typer.testing import CliRunner

import bayes_splinedcs as sd
from bayes_splinedcs.cli.app import app

pytestmark = pytest.mark.xdist_group("calendars")
MARKETS = {"RY.TO": "XTSE", "SAP.DE": "XETR", "SHEL.L": "XLON", "7203.T": "XTKS", "0700.HK": "XHKG"}
# Some of these are also the names of columns and months, or a word for a blank.
AMERICAN = ["AAPL", "V", "T", "C", "MAR", "NA", "BRK-B", "OPEN"]
LAYOUTS = list(enumerate(exports.LAYOUTS))


@cache
def universe(seed):
    """Two American stocks, two from elsewhere and a coin, with each one's next open."""
    rng = np.random.default_rng(seed)
    first = pd.Timestamp("2025-01-06") + pd.Timedelta(days=int(rng.integers(300)))
    first, last = (f"{day:%F}" for day in (first, first + pd.Timedelta(days=15)))
    calendars = dict.fromkeys(rng.choice(AMERICAN, 2, replace=False).tolist(), "XNYS")
    calendars |= {s: MARKETS[s] for s in rng.choice(list(MARKETS), 2, replace=False).tolist()}
    frames = {"BTC-USD": exports.coin(first, last, seed)}
    opens = {"BTC-USD": pd.Timestamp(last, tz="UTC") + pd.Timedelta("1D")}
    for n, (symbol, name) in enumerate(calendars.items(), start=seed + 1):
        frames[symbol] = exports.stock(name, first, last, n)
        opens[symbol] = exchanges.calendar(name).next_open(frames[symbol].index[-1])
    return frames, calendars, opens


@pytest.mark.parametrize(("number", "layout"), sweep(LAYOUTS, quick=LAYOUTS[:1]), ids=str)
def test_symbols_volumes_and_next_sessions(number, layout, tmp_path):
    frames, calendars, opens = universe(seed=number % 4)
    source = exports.LAYOUTS[layout](frames, tmp_path)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = sd.read_universe(source)
    result = CliRunner().invoke(app, ["inspect", str(source), "--json"], catch_exceptions=False)
    shown = json.loads(result.stdout)

    assert (set(found), dict(found.failed)) == (set(frames), {})
    assert list(shown) == list(found)
    assert all("is left out" in str(warning.message) for warning in caught)
    for symbol, frame in frames.items():
        data, row = found[symbol], shown[symbol]
        assert (data.bins.index == frame.index).all()
        np.testing.assert_array_equal(data.bins.volume, frame["volume"])
        assert (row["rows"], row["total_volume"]) == (len(frame), frame["volume"].sum())
        assert data.hours.calendar == row["calendar"] == calendars.get(symbol)
        assert data.future(1).index[0] == pd.Timestamp(row["next_bin"]) == opens[symbol]
