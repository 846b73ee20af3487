import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma_generate_sample
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import bayes_splinedcs as sd
from bayes_splinedcs.baselines import log_normal
from bayes_splinedcs.data import TradingHours

pytestmark = pytest.mark.xdist_group("kalman")

HOURS = TradingHours.parse(freq="30min", calendar="XNYS")
PHI = 9 + 0.02 * (np.arange(13) - 6.0) ** 2
TRUTH = {"a_eta": 0.8, "a_mu": 0.6, "sigma_eta": 0.2, "sigma_mu": 0.25, "sigma_noise": 0.2}


def with_flaws(blank, log_volume, rng):
    """These data, with a tenth of the bins zero and a twentieth missing."""
    volume = np.exp(log_volume) * (rng.random(len(blank)) > 0.1)
    return blank.with_volume(np.where(rng.random(len(blank)) < 0.05, np.nan, volume))


def log_trades(data):
    return np.log(np.where(data.bins.volume > 0, data.bins.volume, np.nan))


def in_volume_units(gaussian_log_likelihood, data, p_zero):
    volume = data.bins.volume
    zeros = (volume == 0).sum() * np.log(p_zero) + (volume > 0).sum() * np.log1p(-p_zero)
    return gaussian_log_likelihood - np.nansum(log_trades(data)) + zeros


@pytest.fixture(scope="module")
def kalman():
    rng, blank = np.random.default_rng(0), sd.VolumeData.blank(HOURS, 300)
    eta, mu, log_volume = 0.0, 0.0, []
    for first, position in zip(blank.bins.first, blank.bins.position, strict=True):
        eta = rng.normal(TRUTH["a_eta"] * eta, TRUTH["sigma_eta"]) if first else eta
        mu = rng.normal(TRUTH["a_mu"] * mu, TRUTH["sigma_mu"])
        log_volume.append(rng.normal(eta + mu + PHI[position], TRUTH["sigma_noise"]))
    return sd.load_model("kalman").fit(with_flaws(blank, log_volume, rng))


def statsmodels_filter(values, data):
    a = values[["a_eta", "a_mu"]].to_numpy()
    variance = values[["sigma_eta", "sigma_mu"]].to_numpy() ** 2
    y = log_trades(data) - values.filter(like="phi").to_numpy()[data.bins.position]
    night = data.bins.last
    reference = KalmanFilter(1, 2, tolerance=0)
    reference.bind(y)
    reference["design"], reference["selection"] = np.ones((1, 2)), np.eye(2)
    reference["obs_cov"] = [[values["sigma_noise"] ** 2]]
    reference["transition"] = np.where(night, np.diag(a)[..., None], np.diag([1, a[1]])[..., None])
    shocks = np.diag(variance)[..., None], np.diag([0, variance[1]])[..., None]
    reference["state_cov"] = np.where(night, *shocks)
    reference.initialize_known(np.zeros(2), np.diag(variance / (1 - a**2)))
    return reference.filter()


def test_kalman_recovers_its_parameters(kalman):
    table = kalman.parameters
    assert kalman.converged
    assert kalman.sample.bins.half_day.any()
    assert (abs(table["estimate"] - [*TRUTH.values(), 0.1, *PHI]) < 3.5 * table["sd"]).all()
    assert (table["sd"] < 0.08).all()


def test_kalman_has_the_likelihood_of_statsmodels_and_maximises_it(kalman):
    values, data = kalman.parameters["estimate"], kalman.sample
    best = statsmodels_filter(values, data).llf
    assert_allclose(
        kalman.log_likelihood, in_volume_units(best, data, values["p_zero"]), rtol=1e-10
    )
    for name in values.index.drop("p_zero"):
        for step in (-1e-3, 1e-3):
            assert statsmodels_filter(values + step * (values.index == name), data).llf < best


@pytest.mark.slow
def test_kalman_paths_agree_with_its_means_and_with_the_models_covariance(kalman):
    forecast = kalman.forecast(days=2, paths=40_000)
    paths = forecast.paths.to_numpy()
    assert (abs(paths.mean(axis=0) - forecast.mean) < 4 * stats.sem(paths)).all()

    values = kalman.parameters["estimate"]
    state = statsmodels_filter(values, kalman.sample).predicted_state_cov[..., -1]
    pair = paths[:, [0, 3]]
    covariance = np.cov(np.log(pair[pair.all(axis=1)]).T)
    assert_allclose(covariance[0, 0], state.sum() + values["sigma_noise"] ** 2, rtol=0.03)
    assert_allclose(covariance[0, 1], state.sum(axis=0) @ [1, values["a_mu"] ** 3], rtol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(("ar", "ma"), [([1.3, -0.35], [-0.7]), ([0.6], []), ([], [0.5, 0.3])])
def test_arma_finds_the_optimum_of_statsmodels(ar, ma):
    rng, blank = np.random.default_rng(0), sd.VolumeData.blank(HOURS, 120)
    lags = np.r_[1, np.negative(ar)], np.r_[1, ma]
    noise = arma_generate_sample(*lags, len(blank), 0.4, rng.standard_normal, burnin=200)
    data = with_flaws(blank, PHI[blank.bins.position] + noise, rng)
    fit = sd.load_model("arma").replace(ar=len(ar), ma=len(ma)).fit(data)
    table = fit.parameters
    phi, lagged = (
        table["estimate"].filter(like="phi").to_numpy(),
        table.filter(like="[", axis=0)[:-13],
    )

    y = log_trades(data) - phi[data.bins.position]
    reference = ARIMA(y, order=(len(ar), 0, len(ma)), trend="n")
    reference = reference.fit(np.r_[ar, ma, 0.16], cov_type="approx")
    expected = in_volume_units(reference.llf, data, table["estimate"]["p_zero"])
    assert_allclose(fit.log_likelihood, expected, atol=1e-2)
    assert_allclose(lagged["estimate"], reference.params[:-1], atol=2e-3)
    assert_allclose(lagged["sd"], reference.bse[:-1], rtol=0.03)


@pytest.mark.parametrize("p_zero", [0.001, 0.3, 0.7])
@pytest.mark.parametrize("volume", [0.0, 2.0, 30.0])
def test_predictions_are_those_of_a_log_normal_with_a_mass_at_zero(volume, p_zero):
    trades = stats.lognorm(0.8, scale=np.exp(1.5))
    step = log_normal.one_step(np.array([volume]), np.array([1.5]), np.array([0.8]), p_zero)

    def cdf(y):
        return p_zero + (1 - p_zero) * trades.cdf(y)

    below = integrate.quad(lambda y: cdf(y) ** 2, 0, volume)[0]
    above = integrate.quad(lambda y: (1 - cdf(y)) ** 2, volume, np.inf)[0]
    assert_allclose(step.crps, below + above, rtol=1e-6)
    assert_allclose(np.exp(step.log_score), (1 - p_zero) * trades.pdf(volume) if volume else p_zero)
    assert_allclose(step.mean, (1 - p_zero) * trades.mean())
    assert_allclose(cdf(step.median), max(0.5, p_zero))
    assert_allclose(step.cdf, cdf(volume))
    assert_allclose(step.cdf_below, cdf(volume) if volume else 0)
