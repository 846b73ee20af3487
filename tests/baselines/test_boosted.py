import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known_warnings import gaps_today, ignore
from numpy.testing import assert_allclose
from panels import ragged_universe

import bayes_splinedcs as sd
from bayes_splinedcs.baselines.boosting.features import MEMORY, CrossSection, features
from bayes_splinedcs.baselines.boosting.usual import Usual, quietly

pytest.importorskip("lightgbm")

pytestmark = pytest.mark.xdist_group("boosted")

UNIVERSE = ragged_universe()
MODEL = sd.load_model("boosted")
STAMPS = UNIVERSE["AAA"].bins.index


@pytest.fixture(scope="module")
def fits():
    return MODEL.fit(UNIVERSE.select_days(0, 40))


@pytest.fixture(scope="module")
def result():
    with pytest.warns(sd.DataWarning, match="NEW: It had not traded"):
        return sd.backtest(UNIVERSE, ["rolling-mean", "boosted"], 40)


def before(stamp):
    known = {symbol: data.bins.index.searchsorted(stamp) for symbol, data in UNIVERSE.items()}
    return sd.Universe({symbol: UNIVERSE[symbol].head(n) for symbol, n in known.items() if n})


def all_features(symbols, days=slice(None)):
    """Of the first of some symbols' bins, as a table."""
    usuals = [Usual(bins[days], np.full(13, 1 / 13), 1.0) for bins in symbols]
    return pd.DataFrame(
        quietly(features)(
            usuals[0], CrossSection.of(usuals), UNIVERSE["AAA"], sd.MarketDays(exchange="XSHG")
        )
    )


def with_bars(bins, seed, since=0):
    """Other volume and prices from bin `since` on, with highs and lows."""
    rng, later = np.random.default_rng(seed), np.arange(len(bins)) >= since
    prices = np.sort(50 * rng.lognormal(0, 0.01, (4, len(bins))), axis=0)
    new = dict(zip(["low", "open", "price", "high"], prices, strict=True))
    new["volume"] = rng.lognormal(8, 1, len(bins))
    return replace(bins, **{k: np.where(later, x, getattr(bins, k)) for k, x in new.items()})


@pytest.mark.parametrize("moment", [5, 13, 30 * 13, 30 * 13 + 1, 30 * 13 + 12])
def test_no_feature_of_a_bin_depends_on_that_bin_or_a_later_one_of_any_symbol(moment):
    symbols = [with_bars(UNIVERSE["AAA"].bins, seed) for seed in range(3)]
    changed = [with_bars(bins, 10 + i, moment) for i, bins in enumerate(symbols)]
    old, new = all_features(symbols), all_features(changed)
    pd.testing.assert_frame_equal(old[: moment + 1], new[: moment + 1], check_exact=True)
    assert old.iloc[-2].notna().all()


def test_the_latest_days_give_the_features_that_all_days_would():
    bins = ragged_universe(MEMORY + 30)["AAA"].bins
    symbols = [with_bars(bins, seed) for seed in range(3)]
    latest = slice(np.flatnonzero(bins.first)[-MEMORY], None)
    whole, recent = (all_features(symbols, days)[-13:] for days in (slice(None), latest))
    assert_allclose(recent, whole, rtol=1e-9, atol=1e-12)


def test_changing_or_ending_symbols_changes_no_forecast_of_any_up_to_then(result):
    stamp = STAMPS[42 * 13 + 5]
    changed = dict(UNIVERSE) | {"BBB": before(stamp)["BBB"]}
    for symbol in ("CCC", "LATE", "NEW"):
        bins = UNIVERSE[symbol].bins
        factor = np.where(bins.index >= stamp, 30.0, 1.0)
        changed[symbol] = UNIVERSE[symbol].with_volume(factor * bins.volume, bins.price / factor)
    columns = ["mean", "median", "dynamic_weight"]
    old, new = (
        each.forecasts.query("model == 'boosted'").set_index(["timestamp", "symbol"])[columns]
        for each in (result, sd.backtest(sd.Universe(changed), "boosted", 40))
    )
    earlier = new[new.index.get_level_values(0) <= stamp]
    pd.testing.assert_frame_equal(earlier, old.loc[earlier.index], check_exact=True)
    following = STAMPS[42 * 13 + 6], "AAA"
    assert new.loc[following, "mean"] != old.loc[following, "mean"]


@gaps_today
@ignore("Volume from .* times that of the days before")
def test_live_slices_are_the_backtests_across_a_listing_a_half_day_and_a_file(
    fits, result, tmp_path
):
    table = result.forecasts.query("model == 'boosted'").set_index(["symbol", "timestamp"])
    assert len(table.loc["NEW"]) == len(UNIVERSE["NEW"])
    for n in (40 * 13, 42 * 13 + 3, 43 * 13, 43 * 13 + 4, 44 * 13 + 2):
        fits = fits.update(before(stamp := STAMPS[n]))
        if n == 43 * 13:
            fits.save(tmp_path / "fits.nc")
            fits = sd.load_fit(tmp_path / "fits.nc")
        for symbol in {"AAA", "NEW"} & set(fits):
            rest = table.loc[symbol].loc[stamp : f"{stamp:%F}"]
            weight = fits[symbol].vwap_weights()["weight"].iloc[0]
            assert weight == pytest.approx(
                rest["dynamic_weight"].iloc[0] / rest["dynamic_weight"].sum()
            )
            assert fits[symbol].forecast(bins=1).mean.item() == pytest.approx(rest["mean"].iloc[0])
    assert "NEW" in fits


def test_beats_the_rolling_mean_where_volume_persists(result):
    for loss in ("dynamic_kl", "mae"):
        assert result.diebold_mariano(loss).loc["boosted", "ratio"] < 0.9
    rows = result.forecasts.query("model == 'boosted' and symbol != 'NEW'").dropna(subset="volume")
    assert (rows["volume"] / rows["mean"]).mean() == pytest.approx(1, abs=0.1)
    assert (rows["volume"] > rows["median"]).mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_learns_a_special_day_from_the_other_symbols():
    days = {"AAA": 44, "BBB": [8, 20, 31], "CCC": [12, 25, 36], "GONE": [15, 28, 39]}
    calendar = pd.Series(days).explode().map(dict(enumerate(UNIVERSE.days))).rename("date")
    calendar = (pd.to_datetime(calendar) + pd.Timedelta("8h")).rename_axis("symbol").reset_index()
    symbols = {}
    for symbol, dates in calendar.groupby("symbol")["date"]:
        bins = UNIVERSE[symbol].bins
        special = np.isin(bins.day, dates.to_numpy().astype("M8[D]"))
        symbols[symbol] = UNIVERSE[symbol].with_volume(bins.volume * (1 + 5 * special))
    plain, told = (
        sd.Universe(symbols),
        sd.Universe(symbols).with_days(calendar.assign(category="x")),
    )
    first = [MODEL.fit(u.select_days(0, 44))["AAA"].forecast().mean.iloc[0] for u in (plain, told)]
    assert first[1] > 1.5 * first[0]


def test_a_split_restates_a_symbol_and_leaves_the_others_alone(fits):
    split = fits.update(splits=f"AAA:{UNIVERSE.days[40]:%F}:4")
    assert_allclose(split["AAA"].forecast(2).mean, 4 * fits["AAA"].forecast(2).mean)
    assert_allclose(split["BBB"].forecast(2).mean, fits["BBB"].forecast(2).mean)


@pytest.mark.slow
def test_the_trees_are_saved_once_and_a_symbol_can_be_saved_alone(fits, tmp_path):
    fits.save(tmp_path / "all.nc")
    fits["AAA"].save(tmp_path / "one.nc")
    assert (tmp_path / "all.nc").read_bytes().count(b"end of trees") == 2
    alone = sd.load_fit(tmp_path / "one.nc")
    assert_allclose(alone.forecast(3).mean, fits["AAA"].forecast(3).mean)
    assert not alone.forecast().cautions
    with pytest.warns(sd.DataWarning, match="whose latest bars they lack"):
        assert "whose latest bars they lack" in alone.update(UNIVERSE["AAA"]).forecast().cautions[0]


def test_a_symbol_with_no_volume_is_named_and_the_settings_are_obeyed():
    dead = UNIVERSE["AAA"].with_volume(np.zeros(len(STAMPS)))
    with pytest.warns(sd.DataWarning, match="could not be fitted. DEAD"):
        fits = MODEL.replace(trees=3, leaves=2).fit(sd.Universe({"DEAD": dead, **UNIVERSE}))
    assert list(fits.failed) == ["DEAD"]
    assert fits["AAA"].predictor.forest.share.trees.count("num_leaves=2\n") == 3


def test_without_lightgbm_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    with pytest.raises(sd.InputError, match=r"pip install \"bayes-splinedcs\[boosted\]"):
        MODEL.fit(UNIVERSE)
