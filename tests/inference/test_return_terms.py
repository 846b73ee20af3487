"""Leverage, skew, a mean, regressors and users' terms in a model of returns."""

import numpy as np
import pandas as pd
import pytest
import reference
from engines import agreed_log_likelihood
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayes_splinedcs as sd
from bayes_splinedcs.components import Component, normal, register
from bayes_splinedcs.spec.equations import COMPONENTS

pytestmark = pytest.mark.xdist_group("return terms")

QUIET = {"progress": False}
VALUES = {
    "return_omega": -6.0,
    "return_excess_freedom": 5.0,
    "return_skew": -0.3,
    "return_phi_slow": 0.99,
    "return_kappa_slow": 0.02,
    "return_phi_fast": 0.7,
    "return_kappa_fast": 0.08,
    "return_leverage_slow": 0.4,
    "return_leverage_fast": 0.6,
    "return_mean": 4e-4,
}
PLAIN = sd.load_model("returns").replace(spline=None)
FULL = PLAIN.replace(name="full", return_leverage=True, return_errors="skewed-t", return_mean=True)
TRUE = FULL.replace(fixed=VALUES)


@pytest.fixture(scope="module")
def data():
    return TRUE.simulate(800, seed=0, freq="30min")


@pytest.fixture
def components_are_restored():
    before = list(COMPONENTS)
    yield
    COMPONENTS[:] = before


def with_regressor(data, values):
    return data.with_regressors(pd.DataFrame({"x": values}, data.bins.index))


def rough_fit(data):
    short = data.select_days(0, 3)
    price = short.bins.price.copy()
    price[[0, 5, 6, 7, 20]] = np.nan
    x = np.random.default_rng(0).normal(size=len(short))
    values = VALUES | {"return_coefficient": 0.2, "return_mean_coefficient": 1e-3}
    model = FULL.replace(return_regressors=["volatility", "mean"], fixed=values)
    fit = model.fit(with_regressor(short.with_volume(short.bins.volume, price), x), "ml", **QUIET)
    return fit, reference.full_returns_log_likelihood(price, x, values)


def test_the_likelihood_follows_the_equations_across_gaps(data):
    fit, expected = rough_fit(data)
    assert_allclose(fit.log_likelihood, expected, rtol=1e-8)


@pytest.mark.slow
def test_the_scan_equals_the_kernel(data):
    fit, expected = rough_fit(data)
    assert_allclose(agreed_log_likelihood(fit.draws, fit.sample), expected, rtol=1e-8)


def test_the_skewed_t_has_the_moments_cdf_and_draws_of_its_density(data):
    draws = TRUE.fit(data.select_days(0, 3), "ml", **QUIET).draws
    law, shapes = draws.return_law, draws.return_shapes().take((0, 0))
    x = np.linspace(-60, 60, 120_001)
    density = np.exp(reference.skewed_t_logpdf(x, 7.0, -0.3))
    assert_allclose(law.variance(shapes), integrate.trapezoid(x**2 * density, x), rtol=1e-4)
    assert_allclose(law.cdf(x[1:], shapes), integrate.cumulative_trapezoid(density, x), atol=1e-6)
    drawn = law.draw(np.random.default_rng(0), 100_000, shapes)
    assert stats.kstest(drawn, lambda e: law.cdf(e, shapes)).pvalue > 0.001
    assert abs(drawn.mean()) < 4 * stats.sem(drawn)


@pytest.mark.slow
def test_the_parameters_are_recovered_and_win_on_later_days(data):
    sample = data.select_days(0, 600)
    full, plain = (model.fit(sample, "ml", **QUIET).update(data) for model in (FULL, PLAIN))
    table = full.parameters.rename({"return_freedom": "return_excess_freedom"}).loc[list(VALUES)]
    truth = pd.Series(VALUES | {"return_excess_freedom": 7.0})
    assert ((table["estimate"] - truth).abs() < 3.5 * table["sd"]).all()
    assert sd.pit(full, "one-step").p_value > 0.001 > sd.pit(plain).p_value
    assert sd.compare([plain, full], on="later").best == "full"
    with pytest.warns(UserWarning, match="leaves out the later days"):
        assert sd.likelihood_ratio(plain, full)["df"] == 4


def test_later_scores_add_up_to_the_likelihood(data):
    whole, part = (TRUE.fit(data.select_days(0, n), "ml", **QUIET) for n in (9, 5))
    scores = part.update(whole.sample).log_scores()
    assert_allclose(scores.sum(), whole.log_likelihood - part.log_likelihood)


def test_a_forecast_has_the_mean_and_the_skew(data):
    fit = TRUE.fit(data.select_days(0, 5), "ml", **QUIET)
    first = fit.volatility_forecast(paths=40_000, interval=0.98).iloc[0]
    assert_allclose(first["mean"], 4e-4)
    assert first["mean"] - first["lower"] > 1.2 * (first["upper"] - first["mean"])
    assert_allclose(fit.volatility_forecast(by="day")["mean"], 13 * 4e-4)


@pytest.mark.slow
def test_the_named_model_learns_a_regressors_effect(data):
    x = np.random.default_rng(0).uniform(-1, 1, len(data))
    returns = 0.002 * np.exp(0.5 * x) * np.random.default_rng(1).standard_t(6, len(data))
    moved = with_regressor(data.with_volume(data.bins.volume, np.exp(returns.cumsum())), x)
    fit = PLAIN.fit(moved, "map", **QUIET)
    estimate = fit.parameters.loc["return_coefficient[x]"]
    with pytest.warns(sd.DataWarning, match="counts as 0"):
        fit.volatility_forecast()
    assert abs(estimate["estimate"] - 0.5) < 3.5 * estimate["sd"] < 0.1
    with pytest.warns(sd.DataWarning, match="does not use the regressors x"):
        PLAIN.replace(return_regressors=[]).fit(moved, "map", **QUIET)


def test_the_named_model_can_still_lose_its_returns():
    assert sd.load_model("returns").replace(returns=None).returns is None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The p-value")
def test_returns_with_no_pattern_are_nested_in_those_with_one(data):
    short = data.select_days(0, 60)
    fits = [model.fit(short, "ml", **QUIET) for model in (PLAIN, sd.load_model("returns"))]
    assert sd.likelihood_ratio(*fits)["df"] == fits[1].n_parameters - fits[0].n_parameters


class Echo(Component):
    switch = "echo"
    states = ("echo",)

    def parameters(self, on):
        yield normal("kappa_echo", 0.1)

    def coefficients(self, on, v, c, xp):
        return {"kappa_echo": v["kappa_echo"]}

    def log_volatility(self, now):
        return now.echo

    def update(self, now, score):
        return {"echo": 0.7 * now.echo + now.kappa_echo * score.volatility}


@pytest.mark.usefixtures("components_are_restored")
def test_a_users_term_can_do_the_fast_components_work(data):
    register(Echo)
    short = data.select_days(0, 30)
    shared = {key: VALUES[key] for key in PLAIN.priors_for(short)}
    own = PLAIN.replace(components=["echo"], fixed=shared | {"return_kappa_fast": 0.0})
    built_in = PLAIN.replace(fixed={k: v for k, v in shared.items() if k != "return_kappa_fast"})
    echo, fast = (model.fit(short, "ml", **QUIET) for model in (own, built_in))
    gains = (
        echo.parameters["estimate"]["kappa_echo"],
        fast.parameters["estimate"]["return_kappa_fast"],
    )
    assert_allclose(*gains, rtol=1e-3)
    assert_allclose(echo.filtered_volatility(), fast.filtered_volatility(), rtol=1e-3)


@pytest.mark.usefixtures("components_are_restored")
def test_a_term_that_the_model_has_no_place_for_is_refused(data):
    register(Echo)
    with pytest.raises(sd.InputError, match="the model has no returns"):
        sd.SplineDCS(components=["echo"]).simulate(1)
    register(type("Loud", (Echo,), {"log_scale": Echo.log_volatility}))
    with pytest.raises(sd.InputError, match="give it a log_volatility"):
        PLAIN.replace(components=["echo"]).simulate(1)
    with pytest.raises(sd.InputError, match="leverage is for a model with returns"):
        sd.SplineDCS(return_leverage=True)


def test_a_long_rise_does_not_drive_volatility_to_nothing(data):
    short = data.select_days(0, 200)
    noise = np.random.default_rng(0).standard_normal(len(short))
    returns = 0.003 * (noise + 0.3)
    rising = short.with_volume(short.bins.volume, np.exp(returns.cumsum()))
    values = VALUES | {"return_phi_slow": 0.9999, "return_leverage_slow": 0.9, "return_mean": 0.0}
    fit = FULL.replace(fixed=values).fit(rising, "ml", **QUIET)
    assert fit.predictor.variances(fit.data.future(1), 100, 0).mean() ** 0.5 > 0.001
