"""What every peer promises, and the rolling mean's arithmetic."""

import subprocess
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
from known_warnings import gaps_today
from numpy.testing import assert_allclose
from tiers import sweep

import bayes_splinedcs as sd
from bayes_splinedcs.baselines import search
from bayes_splinedcs.data import TradingHours

PEERS = ["rolling-mean", "cmem", "cmem-asym-intra2", "kalman", "arma", "boosted"]


def awkward_market(days, freq="15min"):
    """Zeros, gaps, a lost day, a half day, a bin that never trades and one never reported."""
    rng = np.random.default_rng(0)
    blank = sd.VolumeData.blank(TradingHours.parse(freq=freq, calendar="XNYS"), days, "2024-06-24")
    bins, n = blank.bins, len(blank)
    level = (
        np.repeat(rng.normal(8, 0.3, n), 10)[:n] + (bins.position / blank.bins_per_day - 0.5) ** 2
    )
    volume = rng.lognormal(level, 0.4) * (rng.random(n) > 0.1) * (bins.position != 3)
    volume[
        (rng.random(n) < 0.05) | (bins.position == 7) | (bins.day == np.datetime64("2024-06-27"))
    ] = np.nan
    return blank.with_volume(volume, 50 + np.cumsum(rng.normal(0, 0.02, n)))


DATA = awkward_market(30)
SPLIT = len(DATA) - 3 * 26 - 11


@cache
def fitted(name):
    return sd.load_model(name).fit(DATA.head(SPLIT), method="map", seed=1, progress=False)


@pytest.mark.parametrize("name", sweep(PEERS, quick=["rolling-mean", "cmem", "kalman"]))
@gaps_today
def test_plans_the_rest_of_an_awkward_day(name):
    fit = fitted(name)
    weights = fit.vwap_weights()["weight"]
    assert fit.converged
    assert weights.index.equals(DATA.bins[SPLIT : SPLIT + 11].index)
    assert (weights > 0).all()
    assert weights.sum() == pytest.approx(1)
    assert np.isfinite(fit.forecast(days=3).mean).all()
    assert ("share[" if name == "boosted" else "[09:30]") in repr(fit.summary())
    assert (fit.log_likelihood is None) == (fit.forecast().paths is None)


@pytest.mark.parametrize("name", sweep(PEERS, quick=["rolling-mean"]))
@gaps_today
def test_bar_by_bar_equals_all_at_once_across_save_and_load(name, tmp_path):
    fit, means = fitted(name), []
    for n in range(SPLIT + 1, len(DATA) + 1):
        means.append(fit.forecast(bins=1, paths=1).mean.item())
        fit = fit.update(DATA.head(n))
        if n == SPLIT + 20:
            fit.save(tmp_path / "fit.nc")
            fit = sd.load_fit(tmp_path / "fit.nc")
    original = fitted(name)
    assert_allclose(means, original.predictor.one_step(DATA.since(SPLIT)).mean, rtol=1e-10)
    assert_allclose(fit.forecast(2).mean, original.update(DATA).forecast(2).mean, rtol=1e-10)
    pd.testing.assert_frame_equal(fit.parameters, original.parameters)
    assert (fit.model, fit.log_likelihood) == (original.model, original.log_likelihood)


@pytest.mark.slow
@pytest.mark.parametrize("name", PEERS)
@gaps_today
def test_the_unit_of_volume_does_not_matter(name):
    sample = fitted(name).sample
    scaled = sample.with_volume(1e6 * sample.bins.volume, sample.bins.price)
    forecast = sd.load_model(name).fit(scaled, seed=1).forecast()
    assert_allclose(forecast.mean, 1e6 * fitted(name).forecast().mean, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rolling-mean", "cmem", "kalman"])
def test_fits_780_bins_a_day(name):
    fit = sd.load_model(name).fit(awkward_market(10, "30s"))
    assert fit.converged
    assert 1000 < fit.forecast(paths=1).mean.median() < 9000


def test_a_peer_is_fitted_by_the_same_call_as_a_spline_model():
    model, data = sd.load_model("rolling-mean"), sd.SplineDCS().simulate(5, seed=0)
    assert_allclose(
        model.fit(data.to_frame(), "map").forecast().mean, model.fit(data).forecast().mean
    )


def test_a_peer_names_the_options_that_it_cannot_obey():
    with pytest.warns(UserWarning, match="did not use method='nuts', draws.$"):
        sd.load_model("rolling-mean").fit(DATA, "nuts", draws=10, seed=1)


@pytest.mark.parametrize("name", PEERS)
def test_refuses_unknown_options_and_too_little_data(name):
    model = sd.load_model(name)
    with pytest.raises(sd.InputError, match="Did you mean 'draws'"):
        model.fit(DATA, draw=10)
    with pytest.raises(sd.InputError, match="Too little data"):
        model.fit(DATA.with_volume(np.zeros(len(DATA))))
    if name != "rolling-mean":
        with pytest.raises(sd.InputError, match="Too little data"):
            model.fit(DATA.select_days(0, 2).head(20 if name == "boosted" else None))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cmem", "kalman", "arma"])
def test_a_search_cut_short_is_reported_and_saved(name, monkeypatch, tmp_path):
    monkeypatch.setattr(search, "MAX_ITERATIONS", 1)
    monkeypatch.setattr(search, "RESTARTS", 0)
    sd.load_model(name).fit(DATA).save(tmp_path / "fit.nc")
    fit = sd.load_fit(tmp_path / "fit.nc")
    assert "NOT CONVERGED" in repr(fit.summary())
    with pytest.warns(sd.ConvergenceWarning, match="optimiser stopped"):
        fit.forecast()


@pytest.mark.parametrize(("window", "kept"), [(1, 1), (5, 5), (40, 40), ("all", 1000)])
def test_the_rolling_mean_averages_each_bins_last_observations(window, kept):
    fit = sd.load_model("rolling-mean").replace(window=window).fit(DATA.head(SPLIT)).update(DATA)
    volume = DATA.to_series().dropna()
    # The last hour of a half day counts as the last hour of a usual one.
    closing = DATA.bins.half_day[DATA.bins.observed] & (volume.index.hour == 12)
    times = (volume.index + pd.to_timedelta(3 * closing, "h")).time
    expected = volume.groupby(times).agg(lambda each: each.tail(kept).mean())
    assert_allclose(np.delete(fit.forecast().mean, 7), expected)


@pytest.mark.parametrize("window", [0, 2.5, "al"])
def test_an_impossible_window_is_named(window):
    with pytest.raises(sd.InputError, match="window: give a whole number from 1"):
        sd.load_model("rolling-mean").replace(window=window)


@pytest.mark.slow
def test_the_peers_do_not_import_pymc():
    code = f"import sys, bayes_splinedcs as sd; [*map(sd.load_model, {PEERS})]; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "bayes_splinedcs.baselines.cmem" in modules
    assert not {"pymc", "pytensor"} & set(modules)
