"""Components and imputed bins, for each draw."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import at_values
from scipy import stats

import bayes_splinedcs as sd
from bayes_splinedcs.forecasting import score_driven

pytestmark = [
    pytest.mark.xdist_group("each draw"),
    pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning"),
]

MISSING = [20, 21, 150, 300]  # the last is after the sample


@pytest.fixture(scope="module")
def data():
    whole = sd.load_model("static").simulate(25, seed=2, freq="30min", calendar="XNYS")
    volume = whole.bins.volume.copy()
    volume[MISSING] = np.nan
    return whole.with_volume(volume)


@pytest.fixture(scope="module")
def fit(data):
    model = sd.load_model("static-firm").replace(errors="log-normal", fixed={})
    options = {"draws": 150, "tune": 100, "chains": 2, "cores": 1, "seed": 0, "progress": False}
    return model.fit(data.select_days(0, 20), **options).update(data)


@pytest.mark.slow
def test_a_draws_components_follow_from_its_own_parameters(fit, data, monkeypatch):
    monkeypatch.setattr(score_driven, "CHUNK", 5000)
    parts = fit.component_draws(draws=5).isel(chain=1, draw=3)
    drawn = fit.idata["posterior"].to_dataset().sel(chain=parts["chain"], draw=parts["draw"])
    scores = np.nan_to_num(parts["score"].to_numpy())
    level = drawn["omega"].item() + drawn["kappa_mu"].item() * np.r_[0, scores.cumsum()[:-1]]
    assert_allclose(parts["level"], level)
    assert_allclose(
        parts["level"] + parts["ar_1"] + parts["ar_2"] + parts["spline"], parts.log_scale
    )
    assert_allclose(parts["residual"] * np.exp(parts["log_scale"]), data.bins.volume)
    assert list(parts.indexes["time"]) == list(data.bins.index.tz_localize(None))


@pytest.mark.slow
def test_the_draws_average_to_the_components(fit):
    means = fit.component_draws().mean(["chain", "draw"]).to_dataframe()
    assert_allclose(means, fit.components()[means.columns])


@pytest.mark.slow
def test_each_imputed_bin_follows_its_own_draws_law(fit, data, monkeypatch):
    monkeypatch.setattr(score_driven, "CHUNK", 100_000)
    volume = fit.impute()["volume"]
    assert list(volume.indexes["time"]) == list(data.bins.index[MISSING].tz_localize(None))
    log_scale = fit.component_draws()["log_scale"].sel(time=volume["time"])
    traded = volume.where(volume > 0)
    errors = (np.log(traded) - log_scale) / fit.idata["posterior"]["sigma"]
    assert errors.shape == (2, 150, 4)
    assert stats.kstest(errors.to_numpy().ravel(), "norm", nan_policy="omit").pvalue > 0.001


def test_a_point_estimates_imputations_centre_on_the_bins_own_scale(data):
    fit = at_values(sd.SplineDCS(errors="log-normal"), data)
    volume = fit.impute(draws=10_000)["volume"]
    centre = np.log(volume.where(volume > 0)).mean(["chain", "draw"])
    error = fit.parameters.loc["sigma", "estimate"] / np.sqrt(10_000)
    assert_allclose(centre, fit.components()["log_scale"].iloc[MISSING], atol=4 * error)


def test_an_imputed_bin_reads_earlier_bins_and_no_later_ones(data):
    def imputed(changed):
        volume = data.bins.volume.copy()
        volume[changed] *= 5
        fit = at_values(sd.SplineDCS(), data.select_days(0, 20)).update(data.with_volume(volume))
        return fit.impute(draws=7)["volume"].isel(time=-1)

    assert imputed([]).shape == (1, 7)
    assert (imputed([301]) == imputed([])).all()
    assert (imputed([299]) > imputed([])).all()


def test_data_with_no_gaps_have_nothing_to_impute(data):
    fit = at_values(sd.SplineDCS(), data.select_days(2, 10))
    assert fit.impute()["volume"].shape == (1, 100, 0)


@pytest.mark.slow
def test_bad_counts_are_refused(fit):
    for method in (fit.impute, fit.component_draws):
        with pytest.raises(sd.InputError, match="at most the 150"):
            method(draws=151)
        with pytest.raises(sd.InputError, match="whole number"):
            method(draws=0)
