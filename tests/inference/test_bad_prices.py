"""Missing, stale and impossible prices give the right volatility, or say that they do not."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_splinedcs as sd
from bayes_splinedcs.spec.return_scales import ReturnScales

RELEASED = Path(__file__).parents[1] / "formats" / "returns-v3"
MODEL = sd.load_model("returns")
GRID = sd.SplineDCS(zeros="none").simulate(100, seed=0, freq="30min")
DAILY = 0.01
STEPS = DAILY / np.sqrt(13) * np.random.default_rng(0).standard_normal(len(GRID))
PRICE = (100 * np.exp(STEPS.cumsum())).round(2)
IS_LOST = (np.random.default_rng(1).random(len(GRID)) < 0.4) & (np.arange(len(GRID)) > 0)
CARRIED = pd.Series(PRICE).mask(IS_LOST).ffill().to_numpy()


def fitted(price, volume=GRID.bins.volume, model=MODEL):
    return model.fit(GRID.with_volume(volume, price), "map", progress=False)


def daily_volatility(fit):
    return fit.volatility_forecast(by="day")["volatility"].item()


def changed(at, factor):
    price = PRICE.copy()
    price[at] *= factor
    return price


def test_sound_prices_have_no_doubts():
    fit = fitted(PRICE)
    assert_allclose(daily_volatility(fit), DAILY, rtol=0.1)
    assert fit.summary().warnings == ()


@pytest.mark.parametrize("volume", [0.0, np.nan])
def test_bins_with_no_trades_or_no_data_do_not_raise_it(volume):
    fit = fitted(CARRIED, np.where(IS_LOST, volume, GRID.bins.volume))
    assert_allclose(daily_volatility(fit), DAILY, rtol=0.1)
    assert sd.pit(fit).p_value > 0.001


@pytest.mark.parametrize(
    ("price", "message"),
    [
        (CARRIED, "4.% of prices repeat the one before"),
        (changed(700, 0.01), "2 such change.*are not counted"),
        (changed(0, 100), "1 such change.*are not counted"),
        (changed(slice(700, None), 100), "1 such change.*are not counted"),
    ],
    ids=["stale", "one in pounds", "the first in pence", "a new unit"],
)
def test_wrong_prices_are_left_out_and_named(price, message):
    with pytest.warns(sd.DataWarning, match=message):
        fit = fitted(price)
    with pytest.warns(sd.DataWarning, match=message):
        assert_allclose(daily_volatility(fit), DAILY, rtol=0.1)
    assert len(fit.summary().warnings) == 1


@pytest.mark.parametrize("n_days", [100, 90], ids=["in the sample", "after it"])
@pytest.mark.filterwarnings("ignore:The price stands still")
def test_a_frozen_feed_leaves_the_volatility_where_it_was(n_days):
    price = PRICE.copy()
    price[-65:] = price[-66]
    data = GRID.with_volume(GRID.bins.volume, price)
    fit = MODEL.fit(data.select_days(0, n_days), "map", progress=False).update(data.head(-30))
    fit = fit.update(data)
    with pytest.warns(sd.DataWarning, match="stands still for longer than chance"):
        assert_allclose(daily_volatility(fit), DAILY, rtol=0.2)
    terms = fit.draws.at_start().record(data.bins, 1)[1][0, 0]
    counted = data.bins.index.isin(fit.filtered_volatility().index)
    assert (counted == (terms != 0)).all()
    assert not counted[-55:].any()


def test_a_bad_print_is_named_and_not_blamed_on_a_bounce():
    with pytest.warns(sd.DataWarning, match=f"at {GRID.bins.index[700]:%F %R}, and straight back"):
        fit = fitted(changed(700, 3))
    assert not any("bid" in warning for warning in fit.summary().warnings)


@pytest.mark.filterwarnings("ignore:No exchange calendar")
def test_a_series_updates_a_fit_of_prices_as_prices():
    closes = pd.Series(PRICE / 100, GRID.bins.index)
    fit = MODEL.fit(sd.read_prices(closes[:1170]), "map", progress=False)
    expected = fit.update(sd.read_prices(closes[1170:])).log_scores()
    assert expected.notna().all()
    assert_allclose(fit.update(closes[1170:]).log_scores(), expected)


def test_later_bars_with_no_prices_are_warned_of():
    fit = MODEL.fit(GRID.with_volume(GRID.bins.volume, PRICE).head(1170), "map", progress=False)
    later = fit.update(GRID.to_frame()[["volume"]][1170:])
    with pytest.warns(sd.DataWarning, match="130 bins with trades since .* have no price"):
        later.volatility_forecast()


def test_a_rare_minus_that_the_reader_drops_is_warned_of():
    bars = GRID.with_volume(GRID.bins.volume, changed(500, -1)).to_frame()
    with pytest.warns(sd.DataWarning, match=r"1 price\(s\) have a minus sign"):
        assert_allclose(sd.read_volume(bars).bins.price, PRICE)


def test_a_cent_is_the_tick_however_far_the_price_falls():
    falling = (8 * np.exp(0.8 * STEPS.cumsum() + np.linspace(0, np.log(0.25), len(GRID)))).round(2)
    assert not ReturnScales.of(GRID.with_volume(GRID.bins.volume, falling).bins).is_stale


def test_a_coarse_tick_is_not_taken_for_stale_prices():
    coarse = (PRICE * 4).round() / 4
    assert (np.diff(coarse) == 0).mean() > 0.25
    assert fitted(coarse).n_observations == len(GRID) - 1


def test_a_price_below_zero_is_refused_in_a_sample_and_cautioned_after_it():
    price = changed(1250, -1)
    with pytest.raises(sd.InputError, match=r"1 price\(s\) are at or under zero"):
        fitted(price)
    data = GRID.with_volume(GRID.bins.volume, price)
    fit = MODEL.fit(data.select_days(0, 90), "map", progress=False).update(data)
    with pytest.warns(sd.DataWarning, match="at or under zero"):
        assert_allclose(daily_volatility(fit), DAILY, rtol=0.1)


def test_a_variance_that_is_far_from_the_squared_returns_is_warned_of():
    fit = fitted(PRICE, model=MODEL.replace(fixed={"return_excess_freedom": 0.3}))
    with pytest.warns(sd.DataWarning, match="volatility is too high"):
        table = fit.filtered_volatility()
    ratio = ((table["return"] / table["volatility"]) ** 2).mean()
    assert any(f"average {ratio:.2f} of it" in warning for warning in fit.summary().warnings)


def test_a_bouncing_price_is_warned_of_for_days_alone():
    bounce = 0.003 * np.random.default_rng(2).standard_normal(len(GRID))
    fit = fitted(PRICE * np.exp(bounce))
    assert fit.volatility_forecast().attrs["cautions"] == fit.cautions(fit.data.future(1))
    with pytest.warns(sd.DataWarning, match="does not fit whole days.*reverse"):
        assert daily_volatility(fit) > 1.5 * DAILY


@pytest.mark.filterwarnings("ignore::bayes_splinedcs.DataWarning")
@pytest.mark.parametrize("name", ["returns", "joint"])
def test_a_released_fit_of_returns_keeps_its_forecasts(name, tmp_path):
    expected = pd.read_csv(RELEASED / f"{name}.csv", index_col=0)
    fit = sd.load_fit(RELEASED / f"{name}.nc")
    fit.save(tmp_path / "again.nc")
    for each in (fit, sd.load_fit(tmp_path / "again.nc")):
        assert_allclose(each.volatility_forecast(), expected, rtol=1e-8)
        assert_allclose(each.draws.at_start().observe(each.data.bins).states, each.predictor.states)
