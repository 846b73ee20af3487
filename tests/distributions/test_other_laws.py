"""Counts, lots and users' laws, each against SciPy and against its own simulations."""

from pathlib import Path

import example_laws  # noqa: F401
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import reference
from engines import agreed_log_likelihood
from numpy.testing import assert_allclose
from samples import at_values
from scipy import special, stats
from tiers import sweep

import bayes_splinedcs as sd
from bayes_splinedcs.arrays import NUMPY
from bayes_splinedcs.distributions.poisson import poisson_quantile
from bayes_splinedcs.forecasting.score_driven import Draws
from bayes_splinedcs.inference.coordinates import Coordinates
from bayes_splinedcs.recursion import scan
from bayes_splinedcs.recursion.coefficients import series_of
from bayes_splinedcs.recursion.draws import LAW, LOG_LIKELIHOOD
from bayes_splinedcs.spec.design import Design

pytestmark = pytest.mark.filterwarnings("ignore:Only .* days have trades")

FAMILIES = Path(__file__).parents[3] / "shared" / "data" / "cases" / "families.csv"
QUIET = {"progress": False}
PLAIN = sd.SplineDCS(spline=None, level=False, ar=[sd.AR()], events=False, regressors=False)
P_ZERO, PHI, LOT = 0.15, 0.8, 100


class BurrOnLots:
    def __init__(self, scale):
        self.burr = stats.burr12(1.7, 2.2, scale=scale)

    def cdf(self, y):
        lots = np.floor(y / LOT)
        return np.where(lots < 1, 0.0, self.burr.cdf((lots + 0.5) * LOT))

    def pmf(self, y):
        return self.cdf(y) - self.cdf(y - LOT)


# The values of each law's parameters, and SciPy's distribution at a scale.
LAWS = {
    "poisson": ({"omega": 1.2, "kappa_eta_1": 0.06}, stats.poisson),
    "negative-binomial": (
        {"omega": 2.5, "kappa_eta_1": 0.1, "overdispersion": 0.4},
        lambda m: stats.nbinom(2.5, 2.5 / (2.5 + m)),
    ),
    "linear-negative-binomial": (
        {"omega": 1.5, "kappa_eta_1": 0.08, "excess": 1.5},
        lambda m: stats.nbinom(m / 1.5, 0.4),
    ),
    "lots": ({"omega": 6.0, "kappa_eta_1": 0.12, "nu": 1.7, "zeta": 2.2}, BurrOnLots),
    "birnbaum-saunders": (
        {"omega": 8.0, "kappa_eta_1": 0.05, "alpha": 0.6},
        lambda scale: stats.fatiguelife(0.6, scale=scale),
    ),
}
each_law = pytest.mark.parametrize("name", sweep(LAWS, quick=["negative-binomial", "lots"]))


def model_of(name):
    values = LAWS[name][0] | {"phi_1": PHI, "p_zero": P_ZERO}
    return PLAIN.replace(errors=name, lot=LOT if name == "lots" else None, values=values)


def with_gaps(data):
    volume = data.bins.volume.copy()
    volume[[3, 4, 17]] = np.nan
    return data.with_volume(volume)


def true_fit(name, days=4):
    model = model_of(name)
    return at_values(model, with_gaps(model.simulate(days, seed=0, freq="30min")))


def scipy_log_density(name):
    def log_density(y, log_scale):
        law = LAWS[name][1](np.exp(log_scale))
        own = law.pmf(y) if hasattr(law, "pmf") else law.pdf(y)
        return np.log(P_ZERO * (y == 0) + (1 - P_ZERO) * own)

    return log_density


def expected_log_likelihood(name, volume):
    values = LAWS[name][0]
    dynamics = values["omega"], values["kappa_eta_1"], PHI
    return reference.gas_log_likelihood(volume, scipy_log_density(name), *dynamics)


@each_law
def test_the_likelihood_is_scipys_with_numerical_scores(name):
    fit = true_fit(name)
    assert (fit.sample.bins.volume == 0).any()
    expected = expected_log_likelihood(name, fit.sample.bins.volume)
    assert_allclose(fit.log_likelihood, expected, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("zeros", ["none", "constant", "moving"])
@pytest.mark.parametrize("name", LAWS)
def test_the_scan_equals_the_kernel_in_a_rich_model(name, zeros):
    is_counts = name not in ("lots", "birnbaum-saunders")
    truth = model_of(name)
    if zeros == "none":
        truth = truth.replace(values=truth.values | {"p_zero": 0.0})
    data = truth.simulate(12, seed=1, freq="30min")
    rich = sd.load_model("counts" if is_counts else "lots")
    design = Design(rich.replace(errors=name, lot=model_of(name).lot, zeros=zeros), data)
    assert design.zeros_move == (zeros == "moving")
    point = 0.2 * np.random.default_rng(0).standard_normal((1, design.n_free))
    draws = Draws(design, Coordinates(design).values(point))
    short = with_gaps(data.select_days(0, 3))

    record = draws.at_start().record(short.bins, LAW.stop)[1]
    by_distribution = np.nansum(draws.law(short.bins, record[LAW]).logpdf(short.bins.volume))
    totals = [record[LOG_LIKELIHOOD].sum(), by_distribution]
    assert_allclose(totals, agreed_log_likelihood(draws, short), rtol=1e-8)


@each_law
def test_a_bins_forecast_is_scipys(name):
    fit = true_fit(name)
    bins, scales = fit.sample.bins, np.exp(fit.components()["log_scale"].to_numpy())
    step = fit.draws.at_start().one_step(bins)
    grain = fit.model.grain
    width = grain or 5.0
    points = np.arange(0, 40_000 * width if grain != 1 else 2000, width)
    for t in np.flatnonzero(bins.observed)[:15]:
        y, law = bins.volume[t], LAWS[name][1](scales[t])
        cdf = P_ZERO + (1 - P_ZERO) * law.cdf(points + (0 if grain else width / 2))
        below = P_ZERO + (1 - P_ZERO) * law.cdf(y - (grain or 0)) if y else 0.0
        assert_allclose(step.cdf[t], P_ZERO + (1 - P_ZERO) * law.cdf(y), atol=1e-5)
        assert_allclose(step.cdf_below[t], below, atol=1e-5)
        assert_allclose(step.p_zero[t], P_ZERO + (1 - P_ZERO) * law.cdf(0.0))
        assert_allclose(step.mean[t], width * (1 - cdf).sum(), rtol=1e-3)
        assert_allclose(step.median[t], points[cdf.searchsorted(0.5)], atol=0 if grain else width)
        assert_allclose(step.crps[t], width * ((cdf - (points >= y)) ** 2).sum(), rtol=0.01)


@each_law
def test_the_first_bin_of_the_paths_has_that_law_and_all_are_whole(name):
    fit = true_fit(name)
    forecast = fit.forecast(paths=40_000)
    paths, future = forecast.paths.to_numpy(), fit.data.future(1)
    scale = fit.draws.law(future, fit.predictor.record(future, LAW.stop)[1][LAW]).scale[0, 0]
    points = np.unique(np.quantile(paths[:, 0], np.linspace(0, 0.999, 30), method="lower"))
    expected = P_ZERO + (1 - P_ZERO) * LAWS[name][1](scale).cdf(points)
    assert_allclose((paths[:, :1] <= points).mean(axis=0), expected, atol=0.008)
    assert_allclose(forecast.mean, paths.mean(axis=0), rtol=0.03)
    assert not fit.model.grain or not (paths % fit.model.grain).any()


@pytest.mark.slow
@pytest.mark.parametrize("name", LAWS)
def test_the_parameters_are_recovered_and_the_pit_passes(name):
    model = model_of(name)
    data = model.simulate(600, seed=2, freq="30min")
    fit = model.fit(data.select_days(0, 500), "ml", **QUIET).update(data)
    table = fit.parameters.rename({"phi_1[1]": "phi_1"}).loc[list(model.values)]
    assert fit.converged
    assert ((table["estimate"] - list(model.values.values())).abs() < 3.5 * table["sd"]).all()
    for kind in ("in-sample", "one-step", "multi-step"):
        assert sd.pit(fit, kind).p_value > 0.001
    assert sd.residual_tests(fit)["p_value"].min() > 0.001


def test_overdispersion_fails_a_poissons_pit_and_its_likelihood_ratio():
    data = model_of("negative-binomial").simulate(60, seed=0, freq="30min")
    poisson, wider = (
        model_of(x).fit(data, "ml", **QUIET) for x in ("poisson", "negative-binomial")
    )
    assert sd.pit(poisson).p_value < 0.001
    test = sd.likelihood_ratio(poisson, wider)
    assert (test["df"], test["p_value"] < 1e-6) == (1, True)


@pytest.mark.filterwarnings("ignore:Volume from")
def test_one_huge_count_throws_the_filter_unless_its_score_has_a_limit():
    model = model_of("negative-binomial")
    data = model.simulate(12, seed=0, freq="30min")
    volume = data.bins.volume.copy()
    volume[-1] = 1000.0
    free, limited = (
        at_values(each, data.head(-13)).update(data.with_volume(volume))
        for each in (model, model.replace(score_limit=6))
    )
    assert any("has run away" in caution for caution in free.cautions(free.data.future(1)))
    assert not any("run away" in caution for caution in limited.cautions(free.data.future(1)))
    scores = limited.components()["score"]
    assert_allclose(scores.iloc[-1], 6 / np.sqrt(limited.design.scales.variance), rtol=1e-3)
    assert_allclose(scores.iloc[0], free.components()["score"].iloc[0], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", LAWS)
def test_the_pymc_model_has_the_same_likelihood_cdf_and_draws(name):
    fit = true_fit(name, days=2)
    bins, mode = fit.sample.bins, "FAST_COMPILE"
    variable, volume = fit.model.to_pymc(fit.sample)["volume"], bins.volume[bins.observed]
    cdf = fit.draws.at_start().one_step(bins).cdf[bins.observed]
    assert_allclose(pm.logp(variable, volume).eval(mode=mode).sum(), fit.log_likelihood)
    assert_allclose(np.exp(pm.logcdf(variable, volume).eval(mode=mode)), cdf, atol=1e-4)
    drawn = pm.draw(variable, 25, random_seed=0, mode=mode)
    ours = fit.replicate(400, seed=0)["volume"].to_numpy()
    assert stats.mannwhitneyu(drawn.mean(axis=1), ours[0].mean(axis=1)).pvalue > 0.001
    assert not fit.model.grain or not (drawn % fit.model.grain).any()


@pytest.mark.slow
@pytest.mark.parametrize("name", LAWS)
def test_the_scan_and_the_kernel_draw_the_same_path(name):
    fit = true_fit(name)
    draws, bins = fit.draws, fit.sample.bins
    record, innovations = draws.at_start().run_free(bins, 1, np.random.default_rng(0))
    given = {key: each[0] for key, each in zip(draws.form.innovations, innovations, strict=True)}
    series = series_of(draws.design, bins).given(**given)
    graph = scan.simulated(draws.layout, series, pt.as_tensor(draws.c[0])).log_volume
    assert_allclose(graph.eval(mode="FAST_COMPILE"), record[0, 0], atol=1e-10)
    assert (np.isnan(record[0, 0]) == ~bins.observed).all()


@pytest.mark.parametrize("mean", [0.01, 1.0, 9.99, 10.0, 14.0, 300.0, 1e6])
def test_poisson_draws_are_quantiles_to_four_digits(mean):
    levels = (np.arange(200_000) + 0.5) / 200_000
    counts = poisson_quantile(levels, special.ndtri(levels), np.array(mean), NUMPY)
    assert (levels < stats.poisson.cdf(counts, mean) + 1e-4).all()
    assert (levels > stats.poisson.cdf(counts - 1, mean) - 1e-4).all()


@pytest.mark.parametrize("mean", [0.1, 20_000.0])
def test_sparse_and_huge_counts_are_fitted_from_the_usual_start(mean):
    grid = PLAIN.simulate(150, seed=0, freq="30min")
    data = grid.with_volume(np.random.default_rng(0).poisson(mean, len(grid)).astype(float))
    fit = PLAIN.replace(errors="poisson", zeros="none").fit(data, "map", **QUIET)
    assert_allclose(np.exp(fit.parameters.loc["omega", "estimate"]), mean, rtol=0.15)


@pytest.mark.slow
@pytest.mark.skipif(not FAMILIES.exists(), reason="../shared/data is not shipped")
@pytest.mark.parametrize(
    ("column", "errors", "zeros", "by_gasmodel"),
    [
        ("count", "poisson", "none", -4690.6611),
        ("count", "negative-binomial", "none", -4156.9541),
        ("count", "negative-binomial", "constant", -4141.9902),
        ("size", "weibull", "none", -2002.5288),
        ("size", "birnbaum-saunders", "none", -2391.2315),
    ],
)
def test_the_maximum_is_gasmodels(column, errors, zeros, by_gasmodel):
    data = sd.read_volume(FAMILIES, volume_column=column)
    fit = PLAIN.replace(errors=errors, zeros=zeros).fit(data, "ml", **QUIET)
    assert_allclose(fit.log_likelihood, by_gasmodel, atol=0.001, rtol=0)
