import os

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from samples import KNOTS, roughened
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

import bayes_splinedcs as sd
from bayes_splinedcs.compiler import native
from bayes_splinedcs.inference import density, optimise
from bayes_splinedcs.inference.coordinates import Coordinates
from bayes_splinedcs.spec.design import Design

pytestmark = pytest.mark.xdist_group("papers")

QUIET = {"progress": False}
DYNAMIC = sd.load_model("dynamic")
PUBLISHED = sd.load_model("ibm-2000-dynamic")


@pytest.mark.slow
def test_a_wave_in_the_days_shape_is_not_taken_for_memory_unless_the_prior_allows_it():
    model = sd.load_model("static")
    data = model.simulate(40, seed=0, freq="15min")
    angle = 3 * 2 * np.pi / data.bins_per_day
    data = data.with_volume(data.bins.volume * np.exp(0.3 * np.cos(angle * data.bins.position)))
    assert model.fit(data, "map", **QUIET).parameters.loc["pacf_1[2]", "estimate"] >= -0.8

    priors = {"pacf_1": sd.Prior("Uniform", lower=-1, upper=-0.95)}
    priors["rho_1"] = sd.Prior("Uniform", lower=0.7, upper=0.8)
    found = model.replace(priors=priors).fit(data, "map", **QUIET).parameters["estimate"]
    assert_allclose(np.arccos(found["rho_1"]), angle, rtol=0.01)


@pytest.mark.slow
def test_map_with_flat_priors_equals_an_independent_maximum_likelihood_fit():
    # Strong and distinct dynamics put the optimum inside the range, as the plain fit has no bounds.
    values = {"phi_1": (0.1, 0.75), "phi_2": (0.6,), "p_zero": 0.01}
    values |= {"kappa_mu": 0.04, "kappa_eta_1": 0.12, "kappa_eta_2": 0.2}
    model = sd.SplineDCS(
        errors="burr", spline=sd.Spline(dynamic=True, knots=KNOTS), values=PUBLISHED.values | values
    )
    data = model.simulate(60, seed=0)
    flat = model.replace(priors=dict.fromkeys(model.priors_for(data), sd.Prior("Flat")))
    fit = flat.fit(data, "map", **QUIET)

    bins, weights = data.bins, reference.natural_spline([1, 9, 18, 30, 39], 39)
    edges = np.cumsum([np.size(value) for value in model.values.values()])[:-1]
    units = np.hstack(list(PUBLISHED.standard_errors.values()))

    def loss(x):
        parts = zip(model.values, np.split(x * units, edges), strict=True)
        named = {n: v if n.startswith(("phi", "gamma", "kappa_star")) else v[0] for n, v in parts}
        with np.errstate(all="ignore"):
            total = reference.log_likelihood(
                bins.volume, bins.position, bins.return_sign, None, weights, named | {"xi": 1}
            )
        return -total if np.isfinite(total) else 1e9

    truth = np.hstack(list(model.values.values())) / units
    independent = optimize.minimize(loss, truth, method="BFGS", options={"eps": 1e-5, "gtol": 2e-3})
    assert fit.converged
    assert (independent.x[[9, 12, 14]] > 0).all()
    assert abs(fit.log_likelihood + independent.fun) < 1e-3
    ml = model.fit(data, "ml", **QUIET)
    assert abs(ml.log_likelihood - fit.log_likelihood) < 1e-3

    errors = units * np.sqrt(np.diag(np.linalg.inv(approx_hess(independent.x, loss, 1e-2))))
    rows = ["omega", "gamma[09:30]", "kappa_star[09:30]", "kappa_mu", "phi_1[1]", "nu", "p_zero"]
    assert_allclose(ml.parameters.loc[rows, "sd"], errors[[0, 1, 5, 9, 10, 15, 17]], rtol=0.03)


@pytest.fixture(scope="module")
def papers_data():
    return PUBLISHED.simulate(seed=0)


@pytest.fixture(scope="module")
def papers_ml(papers_data):
    return PUBLISHED.fit(papers_data, "ml", **QUIET)


@pytest.mark.slow
def test_default_priors_keep_map_within_half_a_standard_error_of_ml(papers_data, papers_ml):
    ml = papers_ml.parameters.filter(regex="^(gamma|kappa_star|nu|zeta|tail_index)", axis=0)
    mode = PUBLISHED.fit(papers_data, "map", **QUIET).parameters["estimate"]
    assert len(ml) == 13
    assert ((mode[ml.index] - ml["estimate"]).abs() < 0.5 * ml["sd"]).all()


def test_the_three_standard_errors_agree_when_the_model_is_true(papers_ml):
    table = papers_ml.parameters.filter(regex="^(gamma|kappa_star|nu|zeta|p_zero)", axis=0)
    assert_allclose(table["sd_outer_product"], table["sd"], rtol=0.25)
    assert_allclose(table["sd_sandwich"], table["sd"], rtol=0.25)
    assert papers_ml.aic == pytest.approx(2 * 18 - 2 * papers_ml.log_likelihood)
    assert papers_ml.sic == pytest.approx(18 * np.log(19_500) - 2 * papers_ml.log_likelihood)


@pytest.mark.slow
def test_standard_errors_reproduce_table_7():
    model = sd.load_model("ibm-2000-static")
    fits = [model.fit(model.simulate(seed=seed), "ml", starts=1, **QUIET) for seed in range(9)]
    ours = np.median([fit.parameters["sd"] for fit in fits], axis=0)
    names = fits[0].parameters.index.str.split("[").str[0]
    for name in ("omega", "gamma", "phi_1", "kappa_eta_1", "phi_2", "kappa_eta_2", "nu", "zeta"):
        theirs = np.atleast_1d(model.standard_errors[name])
        ratios = ours[names == name][: len(theirs)] / theirs
        assert ((ratios > 0.7) & (ratios < 1.5)).all(), name


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ml", "map"])
def test_scaling_volume_changes_omega_and_nothing_else(papers_data, method):
    scaled = papers_data.with_volume(1e6 * papers_data.bins.volume)
    plain, large = (
        PUBLISHED.fit(data, method, **QUIET).parameters for data in (papers_data, scaled)
    )
    large.loc["omega", "estimate"] -= np.log(1e6)
    assert ((large["estimate"] - plain["estimate"]).abs() < 1e-3 * plain["sd"]).all()
    assert_allclose(large["sd"], plain["sd"], rtol=1e-3)


@pytest.mark.slow
def test_the_scan_engine_finds_the_same_mode_and_samples_the_same_posterior():
    model = sd.SplineDCS(errors="log-logistic", ar=[sd.AR()], default_priors="firm")
    data = roughened(model.simulate(20, seed=0, freq="30min"), zeros=0.01)
    fused, scan = (model.fit(data, "ml", engine=e, **QUIET) for e in ("fused", "scan"))
    assert_allclose(scan.log_likelihood, fused.log_likelihood, rtol=1e-8)
    fused, scan = (
        model.fit(data, engine=e, draws=500, seed=0, **QUIET).parameters for e in ("fused", "scan")
    )
    error = np.hypot(*(table["sd"] / np.sqrt(table["ess_bulk"]) for table in (fused, scan)))
    assert ((fused["estimate"] - scan["estimate"]).abs() < 4 * error).all()


@pytest.mark.slow
def test_likelihood_ratio_tests(papers_data, papers_ml):
    static = PUBLISHED.replace(spline=sd.Spline(knots=KNOTS), values={}, standard_errors={})
    restricted = static.fit(papers_data, "ml", **QUIET)
    test = sd.likelihood_ratio(restricted, papers_ml)
    statistic = 2 * (papers_ml.log_likelihood - restricted.log_likelihood)
    assert_allclose(test, [statistic, 4, stats.chi2.sf(statistic, 4)])

    weekly = sd.load_model("ibm-2000-model4").fit(papers_data, "ml", **QUIET)
    assert sd.likelihood_ratio(papers_ml, weekly)["df"] == 20
    logistic = static.replace(errors="log-logistic").fit(papers_data, "ml", **QUIET)
    assert sd.likelihood_ratio(logistic, restricted)["p_value"] < 1e-10

    with pytest.raises(sd.InputError, match="not a special case"):
        sd.likelihood_ratio(papers_ml, restricted)
    with pytest.raises(sd.InputError, match="not a special case"):
        sd.likelihood_ratio(
            static.replace(spline=sd.Spline(knots=["12:00"])).fit(papers_data, "ml", **QUIET),
            papers_ml,
        )
    with pytest.warns(sd.DataWarning, match="Only 9 days have trades"):
        short = static.fit(papers_data.select_days(0, 9), "ml", **QUIET)
    with pytest.raises(sd.InputError, match="different data"):
        sd.likelihood_ratio(short, papers_ml)


@pytest.mark.slow
def test_other_data_hours_priors_splines_and_regressors_compile_nothing(papers_ml, monkeypatch):
    data = roughened(PUBLISHED.simulate(12, seed=1, freq="5min"), zeros=0.01)
    priors = {"nu": sd.Prior("Gamma", alpha=9, beta=5), "omega": sd.Prior("Laplace", mu=9, b=5)}
    model = DYNAMIC.replace(events=False, edge_gains=True, priors=priors, spline=sd.Spline())
    monkeypatch.setattr(native, "_compile", None)
    monkeypatch.setenv("SPLINEDCS_CACHE", os.devnull)
    assert "coefficient[news]" in model.fit(data, "map", **QUIET).parameters.index


@pytest.mark.slow
def test_a_point_estimate_says_that_it_did_not_use_the_samplers_options():
    with pytest.warns(UserWarning, match="did not use draws, chains"):
        DYNAMIC.fit(DYNAMIC.simulate(12, seed=1), "map", draws=50, chains=2, seed=1, **QUIET)


def test_the_compiled_gradient_matches_finite_differences(papers_data):
    design = Design(PUBLISHED, papers_data)
    objective = density.Density(Coordinates(design), papers_data.bins, "fused", "nuts")
    point = 0.1 * np.random.default_rng(0).normal(size=design.n_free)
    moves = 1e-5 * np.eye(len(point))
    numeric = [(objective(point + move)[0] - objective(point - move)[0]) / 2e-5 for move in moves]
    assert_allclose(objective(point)[1], numeric, rtol=1e-5, atol=1e-4)


def test_the_optimiser_restarts_past_a_lesser_mode_and_knows_when_there_is_none():
    def two_modes(x):
        return -(x[0] ** 4) / 4 + 1.4 * x[0] ** 3 / 3 - 0.4 * x[0] ** 2 / 2, -x * (x - 0.4) * (
            x - 1
        )

    mode = optimise.find_mode(two_modes, np.array([1.0]), 8, lambda done: None)
    assert mode.converged
    assert mode.point == pytest.approx(1, abs=1e-3)
    slope = optimise.find_mode(lambda x: (x[0], np.ones(1)), np.ones(1), 2, lambda done: None)
    assert not slope.converged


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"method": "mle"}, "'ml', 'map' or 'nuts'"),
        ({}, {"draws": 0}, "draws = 0"),
        ({"zeros": "none"}, {}, "bins with no trades"),
        ({"ar": [sd.AR(asymmetry=True)]}, {}, "needs prices"),
        ({"spline": sd.Spline(period="week")}, {}, "Too little data"),
    ],
)
def test_what_cannot_be_fitted_is_refused_before_any_work(change, options, message):
    data = roughened(DYNAMIC.simulate(6, seed=0))
    with pytest.raises(sd.InputError, match=message):
        DYNAMIC.replace(**change).fit(data.with_volume(data.bins.volume), **options)
