import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_splinedcs as sd

FAMILIES = {
    "gb2": ({"nu": 1.0, "xi": 2.5, "zeta": 4.0}, stats.betaprime(2.5, 4.0)),
    "burr": ({"nu": 1.6, "zeta": 2.5}, stats.burr12(1.6, 2.5)),
    "log-logistic": ({"nu": 3.5}, stats.fisk(3.5)),
    "lomax": ({"zeta": 3.5}, stats.lomax(3.5)),
    "generalised-gamma": ({"nu": 0.7, "xi": 2.5}, stats.gengamma(2.5, 0.7)),
    "gamma": ({"xi": 2.5}, stats.gamma(2.5)),
    "weibull": ({"nu": 1.4}, stats.weibull_min(1.4)),
    "exponential": ({}, stats.expon()),
    "log-normal": ({"sigma": 0.6}, stats.lognorm(0.6)),
}
X = np.array([1e-4, 0.3, 1.0, 2.5, 30.0])
each_family = pytest.mark.parametrize("family", FAMILIES)


@each_family
@pytest.mark.parametrize("p_zero", [0.0, 0.2])
def test_density_cdf_quantiles_and_moments_match_scipy(family, p_zero):
    shapes, scipys = FAMILIES[family]
    law = sd.ErrorDistribution.named(family, p_zero, **shapes)
    assert_allclose(law.logpdf(X), np.log1p(-p_zero) + scipys.logpdf(X), rtol=1e-10)
    assert_allclose(law.cdf(X), p_zero + (1 - p_zero) * scipys.cdf(X), rtol=1e-10)
    assert_allclose([np.exp(law.logpdf(0.0)), law.cdf(0.0), law.cdf(-1.0)], [p_zero, p_zero, 0])
    levels = np.array([1e-3, 0.3, 0.5, 0.999999])
    assert_allclose(law.quantile(p_zero + (1 - p_zero) * levels), scipys.ppf(levels), rtol=1e-6)
    assert law.quantile(p_zero / 2) == 0
    assert_allclose(
        [law.moment(1), law.moment(2)],
        (1 - p_zero) * np.array([scipys.moment(1), scipys.moment(2)]),
    )


def test_gb2_with_unit_zeta_is_scipys_burr_of_type_three():
    law = sd.ErrorDistribution.named("gb2", nu=2.2, xi=1.7, zeta=1.0)
    assert_allclose(law.logpdf(X), stats.burr(2.2, 1.7).logpdf(X))


@pytest.mark.parametrize(
    ("family", "shapes"),
    [
        ("gb2", {"nu": 1200.0, "xi": 0.1, "zeta": 0.001}),
        ("gb2", {"nu": 1200.0, "xi": 0.001, "zeta": 0.1}),
        ("generalised-gamma", {"nu": 1200.0, "xi": 0.001}),
    ],
)
def test_a_tiny_shape_keeps_its_cdf_and_quantiles(family, shapes):
    law = sd.ErrorDistribution.named(family, **shapes)
    levels = np.array([0.002, 0.05, 0.3, 0.7, 0.95, 0.998])
    quantiles = law.quantile(levels)
    assert_allclose(law.cdf(quantiles), levels)
    draws = law.draw(np.random.default_rng(0), 200_000)
    for level, quantile in zip(levels, quantiles, strict=True):
        assert_mean(draws < quantile, level)
    if family == "gb2":
        logcdf = pm.logcdf(sd.ZeroAugmentedGB2.dist(1.0, **shapes), quantiles)
        assert_allclose(logcdf.eval(mode="FAST_COMPILE"), np.log(levels))


def test_a_moment_at_or_above_the_tail_index_is_infinite():
    law = sd.ErrorDistribution.named("burr", nu=1.6, zeta=1.25)
    assert law.tail_index == 2
    assert np.isfinite(law.moment(1.99))
    assert law.moment(2) == law.moment(3) == np.inf


@each_family
def test_the_score_is_the_slope_with_mean_zero_and_its_fisher_variance(family):
    shapes, scipys = FAMILIES[family]
    law, step = sd.ErrorDistribution.named(family, **shapes), 1e-6
    up, down = (scipys.logpdf(X * np.exp(-move)) - move for move in (step, -step))
    assert_allclose(law.score(X), (up - down) / (2 * step), rtol=1e-6, atol=1e-8)

    draws = law.draw(np.random.default_rng(0), 200_000)
    assert stats.kstest(draws, scipys.cdf).pvalue > 1e-3
    assert_mean(law.score(draws), 0)
    assert_mean(law.score(draws) ** 2, law.fisher_information)


@each_family
@pytest.mark.parametrize("argument", [-0.4, 0.25])
def test_the_mgf_of_the_score_matches_simulation(family, argument):
    law = sd.ErrorDistribution.named(family, 0.1, **FAMILIES[family][0])
    scores = law.score(law.draw(np.random.default_rng(1), 200_000))
    assert_mean(np.exp(argument * scores), law.score_mgf(argument))


def test_the_gamma_scores_mgf_ends_at_one():
    assert sd.ErrorDistribution.named("gamma", xi=2.0).score_mgf(1.0) == np.inf


def assert_mean(draws, expected):
    assert abs(draws.mean() - expected) < 4 * stats.sem(draws)


@pytest.mark.parametrize(
    ("family", "shapes", "message"),
    [
        ("bur", {}, "Did you mean 'burr'"),
        ("burr", {"nu": 1.0}, "takes nu, zeta"),
        ("gamma", {"xi": -1}, "positive"),
    ],
)
def test_bad_families_and_shapes_are_named(family, shapes, message):
    with pytest.raises(sd.InputError, match=message):
        sd.ErrorDistribution.named(family, **shapes)


def test_the_pymc_distribution_works_alone():
    variable = sd.ZeroAugmentedGB2.dist(scale=3.0, nu=1.6, xi=1.0, zeta=2.5, p_zero=0.2)
    burr, x = stats.burr12(1.6, 2.5, scale=3.0), np.array([-1.0, 0.0, *X])
    logp, logcdf = (f(variable, x).eval(mode="FAST_COMPILE") for f in (pm.logp, pm.logcdf))
    assert_allclose(logp, [-np.inf, np.log(0.2), *(np.log(0.8) + burr.logpdf(X))])
    assert_allclose(np.exp(logcdf), [0, 0.2, *(0.2 + 0.8 * burr.cdf(X))])

    with pm.Model() as model:
        scale = pm.HalfNormal("scale")
        sd.ZeroAugmentedGB2("free", [1.0, 2.0], 1.6, 1.0, 2.5)
        seen = sd.ZeroAugmentedGB2("seen", scale, 1.6, 1.0, 2.5, 0.2, observed=np.ones(20_000))
    gradient = model.compile_dlogp(mode="FAST_COMPILE")(model.initial_point())
    assert np.isfinite(gradient).all()
    scale, draws = pm.draw([scale, seen], random_seed=0, mode="FAST_COMPILE")
    assert_mean(draws == 0, 0.2)
    assert stats.kstest(3 * draws[draws > 0] / scale, burr.cdf).pvalue > 1e-3

    with pytest.raises(pm.logprob.utils.ParameterValueError):
        pm.logp(sd.ZeroAugmentedGB2.dist(1.0, -1.0, 1.0, 1.0), 1.0).eval(mode="FAST_COMPILE")
