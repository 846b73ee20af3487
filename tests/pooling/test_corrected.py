"""The correction against its two parts, each fitted alone, and through a desk's life."""

import sys

import numpy as np
import pytest
from known_warnings import gaps_today
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from panels import ragged_universe
from scipy import stats
from scipy.special import logit

import bayes_splinedcs as sd

pytest.importorskip("lightgbm")
pytestmark = [
    pytest.mark.xdist_group("corrected"),
]

UNIVERSE = ragged_universe()
STAMPS = UNIVERSE["AAA"].bins.index
PLAIN = sd.Pooled(ar=[sd.AR()], errors="log-normal", zeros="moving", prices=["extremes"])
MODEL = PLAIN.replace(correction=0.3, name="corrected")
QUIET = {"progress": False, "workers": 1}


@pytest.fixture(scope="module")
def fits():
    return MODEL.fit(UNIVERSE.select_days(0, 40), **QUIET)


@pytest.fixture(scope="module")
def forecasts():
    table = sd.backtest(UNIVERSE, [MODEL, PLAIN, "boosted"], 40, paths=256, workers=1).forecasts
    days = [table["model"], table["symbol"], table["timestamp"].dt.date]
    table["part"] = table["dynamic_weight"] / table["dynamic_weight"][::-1].groupby(days).cumsum()
    return table.set_index(["model", "symbol", "timestamp"]).sort_index()


def before(stamp):
    known = {symbol: data.bins.index.searchsorted(stamp) for symbol, data in UNIVERSE.items()}
    return sd.Universe({symbol: UNIVERSE[symbol].head(n) for symbol, n in known.items() if n})


def test_the_named_model_is_pooled_with_a_correction():
    assert sd.load_model("corrected") == sd.load_model("pooled").replace(
        name="corrected", correction=0.5
    )


def test_medians_and_slices_lie_between_the_models_and_the_trees(forecasts):
    both, plain, trees = (forecasts.loc[name, "AAA"] for name in ("corrected", "pooled", "boosted"))
    assert np.log(trees["median"] / plain["median"]).std() > 0.1
    assert_allclose(both["median"], plain["median"] ** 0.7 * trees["median"] ** 0.3, rtol=0.02)
    odds = [logit(each["part"][plain["part"] < 0.999]) for each in (both, plain, trees)]
    assert (odds[1] - odds[2]).std() > 0.1
    assert_allclose(odds[0], 0.7 * odds[1] + 0.3 * odds[2], atol=0.01)


@pytest.mark.slow
def test_scores_are_those_of_the_shifted_distribution(fits, forecasts):
    rows = forecasts.loc["corrected", "AAA"].query("volume > 0")
    sigma, p_zero = fits["AAA"].parameters.loc["sigma", "estimate"], rows["p_zero"]
    scale = rows["median"] / stats.lognorm.ppf((0.5 - p_zero) / (1 - p_zero), sigma)
    law = stats.lognorm(sigma, scale=scale)
    assert_allclose(rows["log_score"], np.log1p(-p_zero) + law.logpdf(rows["volume"]))
    assert_allclose(rows["pit"], p_zero + (1 - p_zero) * law.cdf(rows["volume"]))
    assert_allclose(rows["mean"], (1 - p_zero) * law.mean())


@pytest.mark.slow
@gaps_today
def test_live_slices_are_the_backtests_across_a_listing_and_a_file(fits, forecasts, tmp_path):
    for n in [40 * 13, *range(42 * 13, 43 * 13 + 5), 44 * 13 + 2]:
        fits = fits.update(before(stamp := STAMPS[n]))
        if n == 43 * 13:
            fits.save(tmp_path / "fits.nc")
            fits = sd.load_fit(tmp_path / "fits.nc")
        for symbol in {"AAA", "NEW"} & set(fits) if n % 13 in (0, 2, 4) else ():
            row = forecasts.loc["corrected", symbol, stamp]
            weights = fits[symbol].vwap_weights(paths=256)["weight"]
            assert weights.iloc[0] == pytest.approx(row["part"])
            assert fits[symbol].forecast(bins=1).mean.item() == pytest.approx(row["mean"], rel=0.02)
    assert "NEW" in fits
    assert (tmp_path / "fits.nc").read_bytes().count(b"end of trees") == 2


@pytest.mark.slow
def test_no_forecast_depends_on_any_symbols_later_bars():
    stamp = STAMPS[42 * 13 + 5]

    def traded(surge):
        symbols = dict(UNIVERSE.select_days(0, 43))
        for symbol in ("BBB", "CCC", "LATE", "NEW"):
            bins = symbols[symbol].bins
            factor = np.where(bins.index >= stamp, surge, 1.0)
            symbols[symbol] = symbols[symbol].with_volume(factor * bins.volume, bins.price / factor)
        table = sd.backtest(sd.Universe(symbols), MODEL, 40, paths=256, workers=1).forecasts
        return table.set_index(["symbol", "timestamp"])[["mean", "median", "dynamic_weight"]]

    old, new = traded(1.0), traded(30.0)
    earlier = new.index.get_level_values(1) <= stamp
    assert_frame_equal(new[earlier], old[earlier], check_exact=True)
    following = "AAA", STAMPS[42 * 13 + 6]
    assert new.loc[following, "mean"] != old.loc[following, "mean"]


@pytest.mark.slow
def test_the_correction_survives_a_split_a_refit_and_a_file_of_one_symbol(fits, tmp_path):
    split = fits.update(splits=f"AAA:{UNIVERSE.days[40]:%F}:4")
    assert_allclose(split["AAA"].forecast(2).mean, 4 * fits["AAA"].forecast(2).mean)
    assert_frame_equal(fits.refit("AAA")["AAA"].schedule(1000), fits["AAA"].schedule(1000))
    fits["AAA"].save(tmp_path / "one.nc")
    alone = sd.load_fit(tmp_path / "one.nc")
    assert_frame_equal(alone.schedule(1000), fits["AAA"].schedule(1000))
    assert "weight of 0.3 to trees" in str(alone.summary())
    with pytest.warns(sd.DataWarning, match="whose latest bars they lack"):
        assert "whose latest bars they lack" in alone.update(UNIVERSE["AAA"]).forecast().cautions[0]
    assert fits.expecting("NEW").schedule({"NEW": 500}, rule="tracking")["shares"].sum() == 500


@pytest.mark.slow
def test_a_symbol_with_other_hours_is_fitted_alone_and_uncorrected(tmp_path):
    odd = PLAIN.simulate(30, seed=0, freq="1h")
    with pytest.warns(sd.DataWarning, match="fitted alone. ODD"):
        fits = MODEL.fit(sd.Universe({**UNIVERSE.select_days(0, 12), "ODD": odd}), **QUIET)
    fits.save(tmp_path / "fits.nc")
    loaded = sd.load_fit(tmp_path / "fits.nc")
    assert [loaded[symbol].model.correction for symbol in ("AAA", "ODD")] == [0.3, 0]
    assert_frame_equal(loaded["ODD"].schedule(), fits["ODD"].schedule())


def test_a_correction_that_cannot_be_made_is_refused(monkeypatch):
    with pytest.raises(sd.InputError, match="grown on a universe"):
        MODEL.fit(UNIVERSE["AAA"], "map")
    with pytest.raises(sd.InputError, match="correction"):
        PLAIN.replace(correction=1.5)
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    with pytest.raises(sd.InputError, match="pip install"):
        MODEL.fit(UNIVERSE)
