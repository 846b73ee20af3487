"""Totals of volume: their intervals, and their check."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayes_splinedcs as sd

TRUTH = sd.SplineDCS(zeros="none", level=False, ar=[sd.AR()])


@pytest.fixture(scope="module")
def data():
    return TRUTH.simulate(400, seed=1, freq="30min")


@pytest.fixture(scope="module")
def fits(data):
    models = TRUTH, TRUTH.replace(unusual_days=True)
    return [model.fit(data.select_days(0, 100), "map", progress=False) for model in models]


def test_unusual_days_widen_totals_and_leave_the_next_bin_alone(data, fits):
    plain, unusual = (fit.forecast(10, paths=4000).paths.to_numpy() for fit in fits)
    assert_array_equal(np.sort(plain[:, 0]), np.sort(unusual[:, 0]))
    for bins in (slice(13), slice(104, 130)):
        narrow, wide = (np.quantile(x[:, bins].sum(axis=1), 0.99) for x in (plain, unusual))
        assert wide > 1.1 * narrow
    steps = [fit.predictor.one_step(data.select_days(100, 105).bins) for fit in fits]
    assert_array_equal(steps[0].log_score, steps[1].log_score)


def test_the_mean_allows_for_them_and_paths_do_not_depend_on_the_horizon(fits):
    forecast = fits[1].forecast(paths=40_000)
    assert_allclose(forecast.mean.sum(), forecast.paths.mean("path").sum(), rtol=0.01)
    assert_array_equal(fits[1].forecast(10).paths[:, :104], fits[1].forecast(8).paths)


@pytest.mark.slow
def test_the_check_of_totals_finds_days_that_the_bins_hide(data, fits):
    check = sd.pit(fits[0].update(data), "multi-step", of="totals")
    assert check.calibrated
    assert len(check.values) == 300
    assert len(sd.pit(fits[0].update(data), "multi-step", of="totals", days=5).values) == 60
    surges = np.random.default_rng(0).lognormal(0, 0.35, 400).repeat(13)
    surges[:1300] = 1
    wrong = fits[0].update(data.with_volume(data.bins.volume * surges, data.bins.price))
    check = sd.pit(wrong, "multi-step", of="totals")
    assert check.calibrated is False
    assert check.coverage_90 < 0.8
    with pytest.raises(sd.InputError, match="multi-step"):
        sd.pit(wrong, "one-step", of="totals")


@pytest.mark.slow
@pytest.mark.parametrize("freq", ["1h", "15min", "5min"])
def test_no_unusual_path_rules_the_mean(freq):
    model = sd.load_model("adaptive")
    data = model.simulate(40, seed=1, freq=freq)
    fits = [model.replace(unusual_days=on).fit(data, "map", progress=False) for on in (False, True)]
    plain, unusual = (fit.forecast(2).paths.sum("timestamp").mean() for fit in fits)
    assert 1 < unusual / plain < 1.2
