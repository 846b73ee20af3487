"""The checks pass when they should, and can fail."""

import tracemalloc
from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import at_values
from scipy import special, stats

import bayes_splinedcs as sd
from bayes_splinedcs.evaluation import bands, criteria
from bayes_splinedcs.evaluation.residuals import residual_series, tail_quantiles
from bayes_splinedcs.forecasting import score_driven

pytestmark = pytest.mark.xdist_group("posterior")

TRUTH = sd.SplineDCS(values={"p_zero": 0.05, "kappa_mu": 0.0005})


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["in-sample", "one-step", "multi-step"])
def test_pit_passes_on_data_from_the_model_with_its_zeros(kind):
    data = TRUTH.simulate(200, seed=0, freq="30min")
    check = sd.pit(at_values(TRUTH, data.select_days(0, 100)).update(data), kind)
    assert len(check.values) == 1300
    assert check.calibrated
    assert check.by_time_of_day()["p_value"].min() > 0.05
    assert check.values[data.to_series() == 0].nunique() > 40


def test_pit_rejects_a_gamma_fit_of_heavy_tailed_data():
    data = sd.load_model("ibm-2000-static").simulate(10, seed=0)
    fit = sd.SplineDCS(errors="gamma", ar=[sd.AR()]).fit(data, "map", progress=False)
    check = sd.pit(fit)
    assert check.verdict.startswith("Not calibrated")
    assert (check.predictive_p_values[["uniformity", "upper_tail"]] < 1e-3).all()
    assert sd.residual_tests(fit).loc[("Kolmogorov-Smirnov", "residual"), "p_value"] < 1e-3


def test_checks_find_a_missed_spike_and_missed_dynamics():
    data = TRUTH.simulate(200, seed=0, freq="30min")
    spiked = data.with_volume(data.bins.volume * np.where(data.bins.position == 9, 1.6, 1))
    right = at_values(TRUTH, data)
    assert (
        sd.pit(right.model.fit(spiked, progress=False)).by_time_of_day()["mean"].idxmax() == "14:00"
    )
    assert (sd.residual_tests(right)["p_value"] > 1e-3).all()
    memoryless = sd.residual_tests(at_values(TRUTH.replace(ar=[]), data))
    assert memoryless.loc[("Ljung-Box to lag 1", "score"), "p_value"] < 1e-6


@pytest.mark.slow
def test_the_band_holds_simultaneously_95_times_in_100():
    samples = np.sort(np.random.default_rng(1).random((2000, 300)))
    ecdf = np.array([sample.searchsorted(bands.GRID) for sample in samples]) / 300
    lower, upper = bands.independent_band(300).limits
    assert ((lower <= ecdf) & (ecdf <= upper)).all(axis=1).mean() == pytest.approx(0.95, abs=0.02)


@pytest.mark.slow
def test_loo_and_waic_match_arviz_and_a_direct_computation(posterior, monkeypatch):
    monkeypatch.setattr(score_driven, "CHUNK", 800_000)  # several chunks
    idata, ours = posterior.idata.copy(), criteria.pointwise(posterior)
    idata["log_likelihood"] = posterior.pointwise_log_likelihood()
    assert_allclose(ours["loo"], az.loo(idata, pointwise=True, reff=1.0).elpd_i, rtol=1e-8)

    terms = idata["log_likelihood"]["volume"].to_numpy().reshape(4000, -1)
    by_day = terms.reshape(4000, 150, 13).sum(axis=2)
    for table, each in ((ours, terms), (criteria.pointwise(posterior, "day"), by_day)):
        waic = special.logsumexp(each, axis=0, b=1 / 4000) - each.var(axis=0, ddof=1)
        assert_allclose(table["waic"], waic)


@pytest.mark.slow
def test_loo_pit_moves_values_outwards_and_stays_calibrated(posterior):
    inside, left_out = sd.pit(posterior), sd.pit(posterior, "loo")
    assert left_out.calibrated
    assert stats.pearsonr(inside.values, left_out.values).statistic > 0.99
    assert left_out.values.var() > inside.values.var()


@pytest.mark.slow
def test_loo_needs_no_room_for_all_draws_and_bins(posterior, monkeypatch):
    monkeypatch.setattr(score_driven, "CHUNK", 100_000)
    tracemalloc.start()
    criteria.pointwise(posterior)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000 * len(posterior.sample) / 3


@pytest.mark.slow
def test_compare_finds_a_moving_spline(posterior, static_posterior):
    result = sd.compare([static_posterior, posterior])
    assert result.best == "dynamic"
    assert result.verdict.startswith("dynamic predicts best")
    assert result.table.loc["static", "loo_diff"] < -2 * result.table.loc["static", "loo_dse"]


@pytest.fixture(scope="module")
def firm_posterior(moving_data):
    """It has one round mode, so it is quick to draw again."""
    return sd.load_model("static-firm").fit(moving_data, seed=1, progress=False)


@pytest.mark.slow
def test_compare_cannot_tell_a_model_from_itself(firm_posterior):
    again = firm_posterior.model.fit(firm_posterior.sample, seed=2, progress=False)
    result = sd.compare({"one": firm_posterior, "other": again}, by="day")
    assert result.best is None
    assert result.verdict.startswith("Cannot tell")


@pytest.mark.slow
def test_leave_future_out_matches_a_refit(firm_posterior):
    sample = firm_posterior.sample
    table = criteria.leave_future_out(firm_posterior, 4)
    assert table["refit"].iloc[0]
    assert not table["refit"].iloc[-1]
    exact = firm_posterior.model.fit(sample.select_days(0, -1), seed=3, progress=False)
    last_day = exact.predictor.record(sample.select_days(-1, None).bins, 1)[1][0].sum(axis=1)
    assert table["lfo"].iloc[-1] == pytest.approx(special.logsumexp(last_day, b=1 / 4000), abs=0.2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
def test_compare_rests_on_the_future_when_asked(posterior, static_posterior):
    result = sd.compare([static_posterior, posterior], future_days=3, draws=200, tune=150, chains=2)
    assert result.criterion == "lfo"
    assert "LFO" in result.verdict
    assert len(result.pointwise["static"]) == 3


def test_compare_refuses_other_data_and_point_estimates(posterior):
    static, sample = sd.load_model("static"), posterior.sample
    with pytest.raises(sd.InputError, match="different data"):
        sd.compare([posterior, static.fit(sample.select_days(1, None), "map", progress=False)])
    with pytest.raises(sd.InputError, match='method="nuts"'):
        sd.compare([posterior, static.fit(sample, "map", progress=False)])


@pytest.mark.slow
def test_prior_sensitivity_flags_a_tight_prior_and_predicts_a_refit(posterior):
    default = sd.prior_sensitivity(posterior)
    sigma = posterior.model.priors_for(posterior.sample)["kappa_star"].arguments["sigma"]

    def refit(factor):
        prior = sd.Prior("Normal", mu=0, sigma=factor * sigma)
        return posterior.model.replace(priors={"kappa_star": prior}).fit(
            posterior.sample, seed=1, progress=False
        )

    row = "kappa_star[09:30]"
    assert "tail_index" in default.index
    stronger = refit(2**-0.5).parameters.loc[row]
    assert abs(default.loc[row, "stronger"] - stronger["estimate"]) < 0.2 * stronger["sd"]
    assert sd.prior_sensitivity(refit(0.05)).loc[row, "verdict"] != "the data decide"


@pytest.mark.slow
@pytest.mark.parametrize("check", [sd.residual_tests, tail_quantiles, residual_series])
def test_a_check_of_residuals_warns_once_of_a_doubtful_fit(check):
    fit = at_values(TRUTH, TRUTH.simulate(10, seed=0))
    fit = replace(fit, problems=("It stopped early.",))
    with pytest.warns(sd.ConvergenceWarning) as caught:
        check(fit)
    assert len(caught) == 1
