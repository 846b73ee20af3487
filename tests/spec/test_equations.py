"""Prices, bursts and special days against the plain loops of tests/reference.py."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import reference

import bayes_splinedcs as sd

pytestmark = pytest.mark.filterwarnings("ignore:.*bins have no data")
RNG = np.random.default_rng(0)
NEWS = ("near_high", "near_low", "at_edge", "range", "range_gain", "body", "move", "gap")
BUILT_IN = ("quarterly expiry", "index review", "monthly expiry")
EARNINGS = [date(2025, 8, 6), date(2025, 9, 19)]  # the second is an expiry too

SHAPES = {"nu": 2.5, "xi": 2.0, "zeta": 1.5}
VALUES = {"omega": 10.0, "kappa_mu": 0.01, "zero_logit": -3.0, "zero_slope": -0.8}
VALUES |= {"kappa_dispersion_slow": 0.005, "decay_dispersion_slow": 0.99}
VALUES |= {"kappa_dispersion_fast": 0.04, "decay_dispersion_fast": 0.6}
VALUES |= {"kappa_zero_slow": 0.1, "kappa_zero_fast": 0.7, "decay_zero_fast": 0.5}
BURSTS = {"kappa_burst": 0.05, "decay_burst": 0.7}
PRICES = {f"price_{name}_effect": RNG.uniform(0.05, 0.3) for name in NEWS} | {"decay_prices": 0.8}


@pytest.fixture(scope="module")
def bars():
    """August and September, with nights that move the price, zeros, and missing opening bars."""
    rng = np.random.default_rng(1)
    days = pd.bdate_range("2025-08-01", "2025-09-30").drop(pd.Timestamp("2025-09-01"))
    clock = pd.timedelta_range("09:30:00", periods=13, freq="30min")
    stamps = pd.DatetimeIndex(np.add.outer(days.values, clock.values).ravel(), name="timestamp")
    steps = rng.normal(0, 1e-3, (len(stamps), 6))
    steps[::13, 0] *= 8
    trades = 50 * np.exp(steps.cumsum()).reshape(steps.shape)
    table = pd.DataFrame(
        {"open": trades[:, 0], "high": trades.max(1), "low": trades.min(1), "close": trades[:, -1]},
        stamps,
    )
    table["volume"] = rng.lognormal(10, 0.5, len(table)) * (rng.random(len(table)) > 0.03)
    table.iloc[[20, 52, 53, 200, 298, 299]] = np.nan
    return table


def log_likelihoods(bars, switches, fixed, special=None, prices=None):
    """The package's and the reference's, with `fixed` beside the values of the plain model."""
    data = sd.read_volume(bars.dropna(), calendar="XNYS")
    if special:
        data = data.with_days(
            pd.DataFrame(
                {"timestamp": [f"{day} 08:00" for day in EARNINGS], "category": "earnings"}
            )
        )
    flat = dict.fromkeys(("gamma", "zero_shape", "edge_zeros"), 0.0)
    model = sd.SplineDCS(
        ar=[],
        moving_dispersion=True,
        zeros="moving",
        fixed=VALUES | SHAPES | flat | fixed,
        **switches,
    )
    volume = bars["volume"].to_numpy()
    centre = np.log(volume[volume > 0]).mean()
    expected = reference.tracked_log_likelihood(
        volume, "gb2", SHAPES, VALUES | fixed, centre, special, prices
    )
    return model.fit(data, "ml", progress=False).log_likelihood, expected


def test_bursts(bars):
    found, expected = log_likelihoods(bars, {"bursts": True}, BURSTS)
    assert found == pytest.approx(expected, abs=1e-4)


def test_prices(bars):
    switches = {"prices": ["extremes", "range", "return", "gap"]}
    found, expected = log_likelihoods(
        bars, switches, PRICES, prices=reference.Prices(bars, 13, PRICES)
    )
    assert found == pytest.approx(expected, abs=1e-4)


def test_special_days(bars):
    rng, half_hours = np.random.default_rng(2), bars.index[:13].strftime("%H:%M")
    labels = [f"{day} {part}" for day in BUILT_IN for part in ("level", "open", "late", "close")]
    labels += [f"day:earnings {x}" for x in ("open", "morning", "late", "close", *half_hours)]
    effects = {label: rng.normal(0, 0.3) for label in (*labels, "month end late")}
    spreads = {day: rng.normal(0, 0.3) for day in (*BUILT_IN, "month end", "day:earnings")}
    fixed = {f"special[{label}]": x for label, x in effects.items()} | {"coefficient": 0.4}
    fixed |= {f"special_spread[{day}]": x for day, x in spreads.items()}
    special = reference.special_days(
        bars.index, {"day:earnings": EARNINGS}, effects | {"day:earnings level": 0.4}, spreads
    )
    found, expected = log_likelihoods(bars, {"special_days": True}, fixed, special)
    assert found == pytest.approx(expected, abs=1e-4)
