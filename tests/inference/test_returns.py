"""The model of returns, alone and joined to volume."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import reference
from engines import agreed_log_likelihood
from numpy.testing import assert_allclose

import bayes_splinedcs as sd
from bayes_splinedcs.execution.rules.tracking_problem import Problem
from bayes_splinedcs.forecasting import returns
from bayes_splinedcs.inference.simulation import true_draws

pytestmark = pytest.mark.xdist_group("returns")

QUIET = {"progress": False}
OWN = {"return_omega": -6.0, "return_excess_freedom": 3.0}
OWN |= {"return_phi_slow": 0.99, "return_kappa_slow": 0.02}
OWN |= {"return_phi_fast": 0.6, "return_kappa_fast": 0.07}
LINKS = {"return_elasticity": 0.6, "return_volume_slow": 0.004, "return_volume_fast": 0.05}
LINKS |= {"return_kappa_news": 0.06, "return_phi_news": 0.7, "omega": 10.0, "sigma": 0.5}
PLAIN = sd.SplineDCS(
    errors="log-normal",
    zeros="none",
    level=False,
    ar=[],
    returns="joint",
    values=OWN | LINKS,
    default_priors="firm",
)
ALONE = sd.load_model("returns").replace(values=OWN)


@pytest.fixture(scope="module")
def data():
    return PLAIN.simulate(400, seed=1, freq="30min")


@pytest.fixture(scope="module")
def fit(data):
    return PLAIN.fit(data.select_days(0, 300), "ml", **QUIET)


def test_a_model_of_returns_alone_counts_the_bins_that_have_one(data):
    short = data.select_days(0, 30)
    price = short.bins.price.copy()
    price[[3, 30, 31]] = np.nan
    fit = ALONE.fit(short.with_volume(short.bins.volume, price), "map", **QUIET)
    n_terms = np.count_nonzero(fit.pointwise_log_likelihood()["volume"])
    assert fit.n_observations == n_terms == 30 * 13 - 4


@pytest.mark.slow
@pytest.mark.parametrize("model", [PLAIN, ALONE], ids=["joint", "alone"])
def test_both_engines_follow_the_equations(data, model):
    bins = data.select_days(0, 4).bins
    volume, price = bins.volume.copy(), bins.price.copy()
    volume[[3, 20]], price[[0, 3, 30]] = np.nan, np.nan
    short = data.select_days(0, 4).with_volume(volume, price)
    offsets = np.linspace(0.5, -0.2, 13)
    flat = {"gamma": 0.0} if model is PLAIN else {}
    values = model.values | flat | {"return_gamma": 0.0, "return_offset": tuple(offsets)}
    draws = true_draws(model.replace(values=values, price_gaps="ignored"), short)

    usual = OWN["return_omega"] + offsets[bins.position]
    expected = reference.returns_log_likelihood(
        volume, price, values | {"return_freedom": 5}, usual
    )
    assert_allclose(agreed_log_likelihood(draws, short), expected, rtol=1e-8)


def test_the_pymc_model_has_the_same_likelihood(data):
    short = data.select_days(0, 20)
    truth = PLAIN.replace(
        fixed=OWN | LINKS | {"gamma": 0.0, "return_gamma": 0.0, "return_offset": 0.0}
    )
    model = truth.to_pymc(short)
    total = pm.logp(model["volume"], short.bins.volume).sum().eval(mode="FAST_COMPILE")
    values = OWN | LINKS | {"return_freedom": 5}
    usual = np.full(len(short), OWN["return_omega"])
    bins = short.bins
    assert_allclose(total, reference.returns_log_likelihood(bins.volume, bins.price, values, usual))


@pytest.mark.slow
def test_simulation_recovers_the_joint_models_parameters(fit):
    truth = pd.Series(OWN | LINKS | {"return_freedom": 5.0}).drop("return_excess_freedom")
    table = fit.parameters.loc[truth.index]
    assert fit.converged
    assert ((table["estimate"] - truth).abs() < 3 * table["sd"]).all()
    links = table.loc[["return_elasticity", "return_volume_fast", "return_kappa_news"]]
    assert (links["estimate"] > 5 * links["sd"]).all()


@pytest.mark.slow
def test_nuts_covers_the_truth_of_returns_alone():
    data = ALONE.simulate(150, seed=2, freq="30min")
    fit = ALONE.fit(data, draws=1000, chains=2, seed=0, **QUIET)
    table, truth = fit.parameters, pd.Series(OWN).drop("return_excess_freedom")
    assert table.index.str.startswith("return_").all()
    assert ((table["estimate"] - truth) / table["sd"]).dropna().abs().max() < 3
    assert sd.pit(fit).of == "returns"
    assert np.isfinite(fit.volatility_forecast(2, "day")).all(axis=None)


@pytest.mark.slow
def test_the_pit_passes_the_true_model_and_fails_a_thin_tail(data, fit):
    assert sd.pit(fit.update(data), "one-step", of="returns").calibrated
    wrong = PLAIN.replace(fixed={"return_omega": -6.6, "return_kappa_slow": 0.0001})
    assert sd.pit(wrong.fit(fit.sample, "map", **QUIET), of="returns").calibrated is False


@pytest.mark.slow
def test_one_step_volatility_is_that_of_the_paths_and_of_the_data(data, fit):
    filtered = fit.update(data).filtered_volatility()
    assert_allclose(filtered["return"], np.diff(np.log(data.bins.price)))
    assert abs(((filtered["return"] / filtered["volatility"]) ** 2).mean() - 1) < 0.15
    ahead = fit.volatility_forecast(paths=20_000)
    assert_allclose(ahead["volatility"].iloc[0], filtered["volatility"][ahead.index[0]], rtol=0.01)


@pytest.mark.slow
def test_a_days_variance_is_the_sum_of_its_bins_and_that_of_its_return(fit):
    by_bin, by_day = (fit.volatility_forecast(2, by, paths=20_000) for by in ("bin", "day"))
    assert_allclose((by_bin["volatility"][:13] ** 2).sum(), by_day["volatility"].iloc[0] ** 2)
    drawn = returns.simulated(fit.predictor, fit.data.future(1), 20_000, 1).returns.sum(axis=1)
    assert_allclose(drawn.std(), by_day["volatility"].iloc[0], rtol=0.04)
    assert abs((np.abs(drawn) < by_day["upper"].iloc[0]).mean() - 0.9) < 0.01


@pytest.mark.slow
def test_the_log_score_of_a_joint_fit_is_of_volume_alone(data, fit):
    step = fit.predictor.one_step(day := data.select_days(300, 301).bins)
    sigma = fit.parameters.loc["sigma", "estimate"]
    z = np.log(day.volume / step.median) / sigma
    assert_allclose(step.log_score, -(z**2) / 2 - np.log(day.volume * sigma * np.sqrt(2 * np.pi)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No exchange calendar")
def test_prices_alone_are_read_fitted_updated_and_saved(data, tmp_path):
    closes = pd.Series(data.bins.price, data.bins.index)[: 13 * 100]
    fit = ALONE.fit(sd.read_prices(closes[: 13 * 90]), "map", **QUIET)
    same = ALONE.fit(data.select_days(0, 90), "map", **QUIET)
    assert_allclose(fit.parameters["estimate"], same.parameters["estimate"])
    fit.update(sd.read_prices(closes[13 * 90 :])).save(tmp_path / "fit.nc")
    expected = same.update(data.select_days(90, 100)).volatility_forecast()
    assert_allclose(sd.load_fit(tmp_path / "fit.nc").volatility_forecast(), expected)
    assert sd.plots.volatility(fit).axes
    assert sd.plots.diurnal(fit).axes
    for of_volume in (fit.forecast, fit.schedule, fit.components, fit.replicate):
        with pytest.raises(sd.InputError, match="returns alone"):
            of_volume()
    with pytest.raises(sd.InputError, match="log returns"):
        sd.read_prices(np.log(closes).diff())


@pytest.mark.slow
def test_a_split_is_no_return(data, fit):
    day, volume, price = data.days[300], data.bins.volume.copy(), data.bins.price.copy()
    volume[13 * 300 :] *= 2
    price[13 * 300 :] /= 2
    bars = pd.DataFrame({"volume": volume, "close": price}, data.bins.index)[13 * 300 : 13 * 301]
    split = fit.update(bars, splits={f"{day:%F}": 2}).volatility_forecast()
    assert_allclose(split, fit.update(data.select_days(300, 301)).volatility_forecast(), rtol=1e-6)


@pytest.mark.slow
def test_what_cannot_be_done_is_refused(data, fit):
    without = PLAIN.replace(returns=None, values={}).fit(fit.sample, "ml", **QUIET)
    with pytest.raises(sd.InputError, match="leaves returns out"):
        without.volatility_forecast()
    with pytest.raises(sd.InputError, match="do not model the same"):
        sd.likelihood_ratio(without, fit)
    with pytest.raises(sd.InputError, match="in which the price changes"):
        PLAIN.fit(data.with_volume(data.bins.volume), "map", **QUIET)
    with pytest.raises(sd.InputError, match="no use for offsets"):
        sd.SplineDCS(returns="alone", offsets=True)


def test_joint_paths_add_the_lag_that_weighting_by_variance_gives():
    rng = np.random.default_rng(0)
    volume = rng.lognormal(0, 0.5, (4000, 2))
    variance, first = volume**0.6, volume[:, 0] / volume.sum(axis=1)
    expected = np.average(first, weights=variance[:, 1])
    assert expected < first.mean() - 0.02
    assert_allclose(Problem.of(volume, variance, 0.0, 0.0).target, expected)


@pytest.mark.slow
def test_a_joint_fit_learns_a_longer_lag_where_prices_follow_volume(data):
    def halfway(elasticity):
        fixed = OWN | LINKS | {"return_elasticity": elasticity}
        fit = PLAIN.replace(fixed=fixed).fit(data.select_days(0, 30), "map", **QUIET)
        assert np.isfinite(fit.outlook(1000, rule="tracking").tracking_error)
        return fit.vwap_weights("tracking")["cumulative"].iloc[6]

    assert halfway(0.9) < halfway(0.01) - 0.003
