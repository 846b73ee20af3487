import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_splinedcs as sd
from bayes_splinedcs.data import TradingHours

HOURS = TradingHours.parse(freq="30min")
LOG_PHI = 0.4 * np.cos(2 * np.pi * np.arange(13) / 13) - 0.1 * np.sin(
    4 * np.pi * np.arange(13) / 13
)

# SPY in Table 2 of Brownlees, Cipollini and Gallo (2009): each estimate and its t-statistic.
TABLE_2 = {
    "cmem-base": {
        "alpha0_eta": (0.021, 4.368),
        "alpha1_eta": (0.410, 13.997),
        "beta_eta": (0.569, 18.489),
        "alpha1_mu": (0.360, 39.476),
        "beta_mu": (0.352, 21.203),
    },
    "cmem-asym": {
        "alpha0_eta": (0.022, 4.677),
        "alpha1_eta": (0.384, 12.931),
        "gamma_eta": (0.030, 3.158),
        "beta_eta": (0.579, 18.956),
        "alpha1_mu": (0.321, 33.311),
        "gamma_mu": (0.055, 7.520),
        "beta_mu": (0.370, 22.641),
    },
    "cmem-intra2": {
        "alpha0_eta": (0.009, 2.718),
        "alpha1_eta": (0.213, 7.518),
        "beta_eta": (0.778, 25.828),
        "alpha1_mu": (0.384, 41.261),
        "alpha2_mu": (-0.273, -21.137),
        "beta_mu": (0.845, 64.616),
    },
    "cmem-asym-intra2": {
        "alpha0_eta": (0.008, 2.846),
        "alpha1_eta": (0.164, 6.251),
        "gamma_eta": (0.023, 2.686),
        "beta_eta": (0.816, 29.999),
        "alpha1_mu": (0.359, 37.233),
        "alpha2_mu": (-0.279, -23.907),
        "gamma_mu": (0.032, 8.576),
        "beta_mu": (0.870, 88.53),
    },
}
SIGMA = 0.532


def published(name):
    return pd.DataFrame(TABLE_2[name], ["estimate", "t"]).T


def paper_recursion(values, deflator, price, eta, draw):
    """Equations 2 to 5, day by day. `draw(day, bin, mean)` gives the volume of each bin."""
    p = dict.fromkeys(["gamma_eta", "gamma_mu", "alpha2_mu"], 0.0) | dict(values)
    alpha0_mu = 1 - p["beta_mu"] - p["alpha1_mu"] - p["alpha2_mu"] - p["gamma_mu"] / 2
    fell = np.r_[0.5, np.diff(price.ravel()) < 0].reshape(price.shape)
    day_fell = np.r_[0.5, np.diff(price[:, -1]) < 0]
    mean, volume = np.empty((2, *price.shape))
    mu = x_mu = 1.0
    for t in range(len(price)):
        x_eta = 0.0
        for i in range(price.shape[1]):
            mean[t, i] = eta * deflator[t, i] * mu
            volume[t, i] = draw(t, i, mean[t, i])
            x_eta += volume[t, i] / (deflator[t, i] * mu) / price.shape[1]
            x_mu, before = volume[t, i] / (eta * deflator[t, i]), x_mu
            mu = alpha0_mu + p["beta_mu"] * mu + p["alpha2_mu"] * before
            mu += (p["alpha1_mu"] + p["gamma_mu"] * fell[t, i]) * x_mu
        eta = p["alpha0_eta"] + p["beta_eta"] * eta
        eta += (p["alpha1_eta"] + p["gamma_eta"] * day_fell[t]) * x_eta
    return mean.ravel(), volume.ravel()


def simulate(name, days, log_event=0.0, seed=0):
    rng = np.random.default_rng(seed)
    errors = rng.gamma(SIGMA**-2, SIGMA**2, (days, 13))
    price = 100 * np.exp(np.cumsum(rng.normal(0, 1e-3, days * 13))).reshape(days, 13)
    deflator = np.exp(np.tile(LOG_PHI, (days, 1)) + log_event)
    values = published(name)["estimate"]
    _, volume = paper_recursion(values, deflator, price, 1.0, lambda t, i, m: m * errors[t, i])
    return sd.VolumeData.blank(HOURS, days).with_volume(volume, price.ravel())


@pytest.mark.slow
@pytest.mark.parametrize("name", TABLE_2)
def test_recovers_table_2_from_data_simulated_at_it(name):
    fit = sd.load_model(name).fit(simulate(name, 1248))
    table, paper = fit.parameters, published(name)
    truth = np.r_[paper["estimate"], SIGMA, LOG_PHI]
    assert fit.converged
    assert list(table.index[: len(paper)]) == list(paper.index)
    assert (abs(table["estimate"] - truth) < 3.5 * table["sd"]).all()
    # Only the intraday errors: with two lags, the daily estimates of simulated data spread a third
    # wider than the paper's errors on real data. The next test holds all of them to its formula.
    ratio = (table["sd"] / (paper["estimate"] / paper["t"])).dropna().filter(like="_mu")
    assert ratio.between(0.7, 1.4).all()


@pytest.mark.parametrize(
    ("name", "persistence"),
    [
        ("cmem-base", 0.712),
        ("cmem-asym", 0.719),
        ("cmem-intra2", 0.936),
        ("cmem-asym-intra2", 0.952),
    ],
)
def test_intraday_persistence_is_that_of_table_2(name, persistence):
    fact = sd.load_model(name).facts(published(name)["estimate"])["Persistence"]
    assert float(fact.split()[2]) == pytest.approx(persistence, abs=0.005)


@pytest.mark.slow
def test_solves_the_papers_moment_equations_and_has_their_variance():
    name = "cmem-asym-intra2"
    data = simulate(name, 300)
    table = sd.load_model(name).fit(data).parameters
    volume, price = data.bins.volume.reshape(-1, 13), data.bins.price.reshape(-1, 13)
    first_eta = np.exp(np.log(volume.mean(axis=0)).mean())
    free = table["estimate"].drop("sigma").iloc[:-1]

    def log_mean(values):
        log_phi = values.filter(like="log_phi").to_numpy()
        deflator = np.tile(np.exp(np.r_[log_phi, -log_phi.sum()]), (300, 1))
        mean, _ = paper_recursion(values, deflator, price, first_eta, lambda t, i, _: volume[t, i])
        return np.log(mean)

    centre = log_mean(free)
    a = np.array([log_mean(free + 1e-7 * nudge) - centre for nudge in np.eye(len(free))]) / 1e-7
    u = volume.ravel() / np.exp(centre) - 1
    variance = np.mean(u**2) * np.linalg.inv(a @ a.T)
    assert_allclose(table["sd"][free.index], np.sqrt(np.diag(variance)), rtol=1e-3)
    assert_allclose(a @ u / np.sqrt((a**2).sum(axis=1)), 0, atol=0.01)


def test_forecasts_are_the_expectations_of_the_recursion():
    data = simulate("cmem-intra2", 100)
    fit = sd.load_model("cmem").fit(data)
    values, volume = fit.parameters["estimate"], data.bins.volume.reshape(-1, 13)
    deflator = np.tile(np.exp(values.filter(like="log_phi")), (102, 1))
    mean, _ = paper_recursion(
        values,
        deflator,
        np.ones((102, 13)),
        np.exp(np.log(volume.mean(axis=0)).mean()),
        lambda t, i, mean: volume[t, i] if t < 100 else mean,
    )
    assert_allclose(fit.forecast(days=2).mean, mean[-26:], rtol=1e-10)


@pytest.mark.slow
def test_recovers_an_event_effect_and_forecasts_it():
    days = 300
    stamps = sd.VolumeData.blank(HOURS, days + 1).bins.index
    rows = [*range(5, 13 * days, 31), 13 * days + 4]
    effect = np.zeros(len(stamps))
    for t in range(1, len(stamps)):
        effect[t] = 0.6 * effect[t - 1] + 0.9 * (t in rows)
    data = simulate("cmem-base", days, effect[:-13].reshape(days, 13))
    calendar = pd.DataFrame({"timestamp": stamps[rows], "kind": "release"})
    fit = sd.load_model("cmem-base").fit(data.with_events(calendar, category="kind"))
    table = fit.parameters.loc[["phi_event", "kappa_event[release]"]]
    assert (abs(table["estimate"] - [0.6, 0.9]) < 3 * table["sd"]).all()
    assert (table["sd"] < 0.1).all()
    ignoring = sd.load_model("cmem-base").replace(events=False).fit(fit.data)
    assert (fit.forecast().mean / ignoring.forecast().mean).argmax() == 4


def test_harmonics_limit_the_frequencies_of_the_pattern():
    fit = sd.load_model("cmem").replace(harmonics=1).fit(simulate("cmem-base", 60))
    spectrum = abs(np.fft.rfft(fit.parameters["estimate"].filter(like="log_phi")))
    assert list(np.flatnonzero(spectrum > 1e-9)) == [1]


def test_asymmetry_needs_prices():
    data = simulate("cmem-base", 30)
    with pytest.raises(sd.InputError, match="needs prices"):
        sd.load_model("cmem-asym").fit(data.with_volume(data.bins.volume))
