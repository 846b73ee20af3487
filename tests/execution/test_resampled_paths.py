"""The tracking rule for models with no density."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_splinedcs as sd
from bayes_splinedcs.execution.resampled_paths import PastErrors

DATA = sd.example()


def test_errors_are_past_days_less_what_their_mornings_told():
    levels = np.random.default_rng(0).lognormal(0, 0.5, 60)
    past = DATA.select_days(0, 60).with_volume(levels.repeat(13) * np.tile(np.arange(1, 14), 60))
    errors, day = PastErrors(past.bins, 13), past.future(1)
    at_open, at_noon = errors.ahead(day), errors.ahead(day[8:])
    assert_allclose([at_open.mean(axis=0)[:5], at_noon.mean(axis=0)], 1)
    assert np.corrcoef(at_open[:, 0], levels[-40:])[0, 1] > 0.95
    assert at_noon.std() < 0.25 * at_open.std()


@pytest.mark.parametrize("name", ["rolling-mean", "boosted"])
def test_a_backtest_trades_the_slices_that_the_fit_gives(name):
    data = DATA.select_days(0, 41)
    result = sd.backtest(data, name, 40, rule="tracking", progress=False)
    fit = sd.load_model(name).fit(data.select_days(0, 40))
    weights = fit.vwap_weights("tracking")
    assert_allclose(result.forecasts["static_weight"], weights["weight"], rtol=1e-6)
    assert weights["cumulative"].iloc[6] < fit.vwap_weights()["cumulative"].iloc[6] - 0.01
    with pytest.raises(sd.InputError, match="density"):
        fit.outlook(1000, rule="tracking")


def test_a_schedule_says_when_there_are_too_few_days_to_resample():
    fit = sd.load_model("rolling-mean").fit(DATA.select_days(0, 3))
    with pytest.warns(sd.DataWarning, match="too few past days"):
        fit.schedule(1000, rule="tracking")
