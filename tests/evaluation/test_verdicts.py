"""Each verdict is right on a case whose answer is known."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import at_values
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import bayes_splinedcs as sd
from bayes_splinedcs.evaluation.comparison import Comparison, judge
from bayes_splinedcs.evaluation.nesting import nests
from bayes_splinedcs.evaluation.residuals import residuals_of
from bayes_splinedcs.evaluation.results import Backtest
from bayes_splinedcs.evaluation.sensitivity import power_scaling, verdict
from bayes_splinedcs.spec.design import Design

pytestmark = pytest.mark.xdist_group("posterior")

TRUTH = sd.SplineDCS(values={"p_zero": 0.05, "kappa_mu": 0.0005})


@pytest.fixture(scope="module")
def data():
    return TRUTH.simulate(30, seed=0, freq="30min")


@pytest.fixture(scope="module")
def fit(data):
    return at_values(TRUTH, data.select_days(0, 10))


@pytest.fixture(scope="module")
def multi_step(fit, data):
    return sd.pit(fit.update(data), "multi-step", days=2)


def test_the_multi_step_pit_places_volume_in_the_forecast_from_its_origin(fit, data, multi_step):
    for begin, end in pairwise(range(10, 16, 2)):
        paths = fit.update(data.select_days(0, begin)).forecast(2, seed=5).paths.to_numpy()
        volume = data.select_days(begin, end).to_series()
        traded = volume > 0
        expected = (paths < volume.to_numpy()).mean(axis=0)
        assert_allclose(multi_step.values[volume.index][traded], expected[traded], atol=0.04)


def test_the_multi_step_band_holds_for_fresh_outcomes_of_the_forecast(fit, data):
    later = data.since(len(fit.sample))
    paths = fit.predictor.replicates(later, 40, np.random.default_rng(0))
    checks = [
        sd.pit(
            fit.update(data.with_volume(np.r_[fit.sample.bins.volume, path]).select_days(0, 16)),
            "multi-step",
        )
        for path in paths
    ]
    assert sum(check.calibrated is False for check in checks) <= 5
    assert np.std([check.values.mean() for check in checks]) == pytest.approx(
        (12 * checks[0].n_independent) ** -0.5, rel=0.3
    )


def test_the_multi_step_pit_rejects_narrow_forecasts_from_ten_days(fit, data):
    volume, later = data.bins.volume, np.arange(len(data)) >= len(fit.sample)
    noise = np.random.default_rng(0).lognormal(0, 0.8, len(data))
    wild = data.with_volume(np.where(later, volume * noise, volume)).select_days(0, 20)
    check = sd.pit(fit.update(wild), "multi-step")
    assert check.coverage_90 < 0.75
    assert check.verdict.startswith("Not calibrated")


def test_a_check_without_power_says_that_it_cannot_tell(fit, data):
    few, many = (sd.pit(fit.update(data.select_days(0, n)), "multi-step") for n in (12, 30))
    assert (few.calibrated, many.calibrated) == (None, True)
    assert few.verdict.startswith("Cannot tell")
    assert sd.pit(fit.update(data.head(len(fit.sample) + 3)), "one-step").calibrated is None


def test_a_pit_refuses_a_horizon_that_it_would_not_use(fit, data):
    with pytest.raises(sd.InputError, match="days is the horizon"):
        sd.pit(fit, days=5)
    with pytest.warns(UserWarning, match="Only 2 days"):
        sd.pit(fit.update(data.select_days(0, 12)), "multi-step", days=5)


def test_periods_go_by_the_slot_where_days_skip_or_repeat_one(multi_step):
    positions = multi_step._positions.copy()
    positions[positions == 0] = 1
    table = replace(multi_step, _positions=positions).by_time_of_day()
    assert (table.index[0], table["bins"].iloc[0]) == ("10:00", 40)


def test_residual_tests_out_of_sample_are_those_of_the_later_residuals(fit, data):
    updated = fit.update(data)
    found = sd.residual_tests(updated, "one-step")
    later = updated.components().iloc[len(fit.sample) :]
    for name in ("residual", "score"):
        expected = acorr_ljungbox(later[name], [13]).iloc[0]
        assert_allclose(found.loc["Ljung-Box to lag 13", name], expected)
    nu, xi, zeta = fit.parameters.loc[["nu", "xi", "zeta"], "estimate"]
    test = stats.kstest(later["residual"][later["residual"] > 0] ** nu, "betaprime", (xi, zeta))
    assert_allclose(found.loc["Kolmogorov-Smirnov", "residual"], [test.statistic, test.pvalue])
    pd.testing.assert_frame_equal(sd.residual_tests(updated), sd.residual_tests(fit))


def test_a_multi_step_pit_is_allowed_the_correlation_that_its_forecast_implies(multi_step):
    residuals = residuals_of(multi_step)
    lag_one = residuals.autocorrelation("normal score", 1).iloc[0]
    assert 0 < lag_one["lower"] < lag_one["observed"] < lag_one["upper"]
    assert acorr_ljungbox(residuals.series["normal score"], [1])["lb_pvalue"].item() < 1e-3
    assert sd.residual_tests(multi_step)["p_value"].min() > 0.01


@pytest.mark.slow
def test_cmems_residuals_are_volume_over_its_mean(data):
    peer = sd.load_model("cmem").fit(data.select_days(0, 20)).update(data)
    residual = residuals_of(peer).series["residual"]
    assert np.sqrt(((residual - 1) ** 2).mean()) == pytest.approx(
        peer.parameters.loc["sigma", "estimate"]
    )
    traded = sd.backtest(data, "cmem", 20).forecasts
    expected = acorr_ljungbox(traded["volume"] / traded["mean"], [1, 13])
    assert_allclose(sd.residual_tests(peer, "one-step").xs("residual", level="of"), expected)


def backtest_of(loss, **by_model):
    days = pd.bdate_range("2024-01-01", periods=40)
    rows = [pd.DataFrame({"day": days, "model": name, loss: x}) for name, x in by_model.items()]
    return Backtest(pd.DataFrame(), pd.concat(rows), {})


def test_an_infinite_loss_decides_the_test_unless_both_have_one():
    sound = np.random.default_rng(0).normal(-10, 0.1, 40)
    reckless = np.where(np.arange(40) % 4, sound + np.linspace(1, 2, 40), -np.inf)
    result = backtest_of("log_score", sound=sound, reckless=reckless, twin=reckless - 1)
    with pytest.warns(UserWarning, match="infinite log_score on 10 of 40 days"):
        tests = [result.diebold_mariano("log_score", name) for name in ("sound", "reckless")]
    assert tests[0].loc["reckless", ["statistic", "p_value", "days"]].tolist() == [np.inf, 0, 40]
    assert tests[1].loc["sound", "statistic"] == -np.inf
    assert np.isnan(tests[1].loc["twin", "p_value"])


def test_a_gap_as_small_as_the_error_of_the_crps_gets_no_verdict():
    exact = np.random.default_rng(0).gamma(20, size=40)
    result = backtest_of("crps", exact=exact, same=exact * 1.0001, worse=exact * 1.01)
    assert (result.diebold_mariano("crps")["p_value"] < 0.05).tolist() == [False, True]
    with pytest.raises(sd.InputError, match="lags is a whole number of at least 0"):
        result.diebold_mariano("crps", lags=-1)


def winner(gaps):
    days = np.arange(len(gaps))
    scores = {"one": gaps, "other": 0 * gaps}
    return judge("lfo", {k: pd.DataFrame({"lfo": v, "day": days}) for k, v in scores.items()})[1]


@pytest.mark.parametrize("days", [2, 3, 5])
def test_a_winner_on_few_days_must_pass_students_test(days):
    for gaps in np.random.default_rng(0).normal(50, 40, (30, days)):
        assert (winner(gaps) is not None) == (stats.ttest_1samp(gaps, 0).pvalue < 0.05)
    assert winner(np.array([500.0])) is None


def test_results_show_as_html_with_names_as_text(multi_step):
    table = pd.DataFrame({"loo": [-1.0]}, ["<i>"])
    page = Comparison(table, "loo", None, "Cannot tell <i>", ("<i> is odd",), {})._repr_html_()
    assert (page.count("&lt;i&gt;"), page.count("<table")) == (3, 1)
    assert multi_step._repr_html_().startswith(f"<p><b>{multi_step.outcome}</b>")


@pytest.mark.parametrize(
    ("restricted", "full", "nested"),
    [
        ({"fixed": {"zeta": 1.5, "xi": 2}}, {"fixed": {"zeta": 5}}, False),
        ({"fixed": {"zeta": 5, "xi": 2}}, {"fixed": {"zeta": 5}}, True),
        ({"fixed": {"tail_index": 5}}, {}, True),
        ({"fixed": {"tail_index": 5, "xi": 2}}, {"fixed": {"zeta": 5}}, False),
        ({"errors": "burr"}, {}, True),
        ({"errors": "log-logistic"}, {"fixed": {"xi": 1}}, True),
        ({"errors": "log-logistic"}, {"fixed": {"xi": 2}}, False),
        ({"errors": "gamma"}, {}, False),
        ({"level": False}, {}, True),
        ({"level": False, "errors": "burr"}, {"fixed": {"kappa_mu": 0.01}}, False),
        ({"fixed": {"kappa_mu": 0.01, "xi": 2}}, {"level": False}, False),
        ({"fixed": {"kappa_mu": 0, "xi": 2}}, {"level": False}, True),
        ({"fixed": {"phi_2": 0.5}}, {}, True),
        ({"fixed": {"phi_2": 0.5, "xi": 2}}, {"fixed": {"phi_2": 0.6}}, False),
        ({"errors": "log-logistic"}, {"fixed": {"phi_2": 0.6}}, False),
        ({"ar": [sd.AR(order=2)]}, {"fixed": {"phi_2": 0.6}}, True),
        ({"ar": [sd.AR(), sd.AR()]}, {}, True),
        ({"fixed": {"gamma[11:00]": 0.1, "xi": 2}}, {"fixed": {"gamma[11:00]": 0.2}}, False),
        ({"fixed": {"gamma[11:00]": 0.2, "xi": 2}}, {"fixed": {"gamma[11:00]": 0.2}}, True),
        ({}, {"spline": sd.Spline(dynamic=True), "fixed": {"kappa_star[11:00]": 0.001}}, False),
        ({}, {"spline": sd.Spline(dynamic=True, period="week")}, True),
    ],
)
def test_nesting_heeds_the_values_at_which_parameters_are_held(data, restricted, full, nested):
    assert nests(*(Design(sd.SplineDCS(**each), data) for each in (full, restricted))) == nested


@pytest.mark.parametrize(
    ("share", "expected"),
    [(0.01, "the data decide"), (0.5, "prior and data both matter"), (0.99, "the prior decides")],
)
def test_sensitivity_follows_the_priors_share_of_a_normal_posterior(share, expected):
    draws = pd.DataFrame({"mean": np.random.default_rng(0).normal(size=4000)})
    squares = draws["mean"].to_numpy() ** 2 / 2
    row = power_scaling(draws, -share * squares, -(1 - share) * squares).iloc[0]
    assert row["prior"] / (row["prior"] + row["likelihood"]) == pytest.approx(share, abs=0.01)
    assert row["verdict"] == expected


def test_the_data_never_decide_where_the_prior_moves_more():
    assert verdict(0.04, 0.03) == "prior and data both matter"
    assert verdict(0.04, 0.01) == "the prior decides"
