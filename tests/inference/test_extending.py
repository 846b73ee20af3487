"""The model inside PyMC, and the way back from its draws to a fit."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pymc.backends.arviz import find_constants
from pymc.initial_point import make_initial_point_fn
from pymc.model.transform.conditioning import remove_value_transforms
from samples import at_values
from scipy import stats
from tiers import sweep

import bayes_splinedcs as sd
from bayes_splinedcs.inference import export
from bayes_splinedcs.inference.flat_model import Flattened
from bayes_splinedcs.inference.transforms import Bounds, Scaled
from bayes_splinedcs.inference.variables import prior_variable
from bayes_splinedcs.recursion import op
from bayes_splinedcs.recursion.coefficients import layout_of, series_of
from bayes_splinedcs.spec.design import Design

pytestmark = pytest.mark.xdist_group("posterior")

DYNAMIC = sd.load_model("dynamic")
UNCOMPILED = {"mode": "FAST_COMPILE"}
# Exponential volume, whose one parameter has a known posterior.
EXPONENTIAL = sd.SplineDCS(
    errors="exponential", zeros="none", ar=[], level=False, fixed={"gamma": 0.0}
)


@pytest.fixture(scope="module")
def in_pymc(moving_data):
    return DYNAMIC.to_pymc(moving_data)


def as_sampled(fit, model, prefix=""):
    """A fit's draws in the tree that a sampler of `model` would return."""
    draws = fit.idata["posterior"].to_dataset()
    constants = {
        k: ([f"{k}_{i}" for i in range(v.ndim)], v) for k, v in find_constants(model).items()
    }
    groups = {
        "posterior": draws.rename_vars({name: prefix + name for name in draws.data_vars}),
        "observed_data": fit.idata["observed_data"].to_dataset().rename(volume=f"{prefix}volume"),
        "constant_data": xr.Dataset(constants),
    }
    return xr.DataTree.from_dict(groups)


@pytest.mark.slow
def test_jittered_starts_lie_within_the_posterior(in_pymc, posterior):
    start = make_initial_point_fn(
        model=in_pymc, jitter_rvs=set(in_pymc.free_RVs), return_transformed=False
    )
    points = [start(seed) for seed in range(30)]
    for name in points[0]:
        drawn, jittered = posterior.idata["posterior"][name], np.array([p[name] for p in points])
        mean, deviation = (f(("chain", "draw")).to_numpy() for f in (drawn.mean, drawn.std))
        assert (np.abs(jittered - mean) < 4 * deviation).all(), name
        assert (jittered.std(axis=0) > 0.2 * deviation).all(), name


@pytest.mark.slow
def test_the_transforms_have_the_jacobian_of_their_map(in_pymc):
    start, values = in_pymc.initial_point(), in_pymc.value_vars
    names = [variable.name for variable in in_pymc.free_RVs]
    constrained = [v for v in in_pymc.unobserved_value_vars if v.name in names]
    priors = [in_pymc.logp(in_pymc.free_RVs, jacobian=each) for each in (True, False)]
    function = in_pymc.compile_fn(
        [priors[0] - priors[1], *constrained], inputs=values, **UNCOMPILED
    )
    flat = pm.blocking.DictToArrayBijection.map(start)

    def at(x):
        jacobian, *free = function(pm.blocking.DictToArrayBijection.rmap(flat._replace(data=x)))
        return jacobian, np.hstack(free)

    x = np.random.default_rng(0).normal(size=len(flat.data))
    slopes = [(at(x + move)[1] - at(x - move)[1]) / 2e-5 for move in 1e-5 * np.eye(len(x))]
    assert at(x)[0] == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-5)


def test_a_vector_of_mixed_priors_stays_within_each_bound(moving_data):
    priors = {
        "calendar[Monday level]": sd.Prior("HalfFlat"),
        "calendar[Friday level]": sd.Prior("Normal", sigma=0.1, upper=0),
        "calendar[Friday tilt]": sd.Prior("Uniform", lower=2, upper=3),
    }
    model = DYNAMIC.replace(calendar_effects=True, priors=priors)
    calendar = Design(model, moving_data).parameters["calendar"]
    start, rng = calendar.free_start, np.random.default_rng(0)
    transform = Scaled(Bounds(calendar, start), 0.1 * np.eye(len(start)))
    z, guides = 30 * rng.normal(size=len(start)), (0.0, 1.0, 0.0)
    x = transform.backward(pt.as_tensor(z), *guides)
    assert_allclose(transform.forward(x, *guides).eval(**UNCOMPILED), z, rtol=1e-6)
    density = pm.logp(prior_variable(calendar.laws, start), x).eval(**UNCOMPILED)
    assert np.isfinite(density).all()
    assert_allclose(density, calendar.log_prior(x.eval(**UNCOMPILED)[None])[0])


@pytest.mark.slow
def test_pymcs_tools_take_the_model(in_pymc):
    start = pm.do(in_pymc, {"kappa_mu": 0.0}).initial_point()
    assert all(np.isfinite(value).all() for value in start.values())
    drawn = pm.draw(in_pymc["p_zero"], 500, random_seed=0, **UNCOMPILED)
    (law,) = in_pymc["p_zero"].owner.op.stretches[0]
    assert stats.kstest(drawn, stats.beta(*law.numbers).cdf).pvalue > 1e-3


@pytest.mark.parametrize("engine", sweep(["fused", "scan"], quick=["fused"]))
def test_a_term_in_the_log_scale_acts_as_a_regressor_does(moving_data, engine):
    data = moving_data.select_days(0, 3)
    news = np.random.default_rng(0).normal(size=len(data))
    marked = data.with_regressors(pd.DataFrame({"news": news}, data.bins.index))

    def expected(effect):
        return at_values(DYNAMIC.replace(values={"coefficient": effect}), marked).log_likelihood

    with pm.Model() as mine:
        effect = pm.Flat("effect")
        at_values(DYNAMIC, data).model.to_pymc(data, engine, log_scale=effect * news)
    assert mine.compile_logp(**UNCOMPILED)({"effect": 0.3}) == pytest.approx(expected(0.3))
    slope = (expected(0.3 + 1e-5) - expected(0.3 - 1e-5)) / 2e-5
    assert mine.compile_dlogp(**UNCOMPILED)({"effect": 0.3}) == pytest.approx(slope, rel=1e-5)


def test_models_side_by_side_share_the_users_variable(moving_data):
    samples = {"A": moving_data.select_days(0, 3), "B": DYNAMIC.simulate(4, seed=0, freq="15min")}
    expected, shared = 0.0, 1.7
    with pm.Model() as mine:
        nu = pm.HalfFlat("shared")
        for name, data in samples.items():
            fit = at_values(DYNAMIC.replace(values={"nu": shared}), data)
            fixed = {key: value for key, value in fit.model.fixed.items() if key != "nu"}
            DYNAMIC.replace(fixed=fixed).to_pymc(data, name=name, parameters={"nu": nu})
            expected += fit.log_likelihood
    assert [variable.name for variable in mine.observed_RVs] == ["A::volume", "B::volume"]
    logp = remove_value_transforms(mine).compile_logp(**UNCOMPILED)
    assert logp({"shared": shared}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": {"kappa_start": 0.0}}, "Did you mean 'kappa_star'"),
        ({"parameters": {"kappa_star": np.zeros(3)}}, "a value for each of 09:30, "),
        ({"parameters": {"nu": np.ones(1950)}}, "nu takes one value"),
        ({"parameters": {"nu": "two"}}, "a PyMC variable or numbers"),
        ({"log_scale": np.zeros(7)}, "each of the 1,950 bins"),
        ({"log_scale": np.full(1950, np.nan)}, "not finite"),
        ({}, "already has a variable xi"),
    ],
)
def test_a_mistake_leaves_the_users_model_as_it_was(moving_data, options, message):
    with pm.Model() as mine:
        pm.Normal("xi")
        with pytest.raises(sd.InputError, match=message):
            DYNAMIC.to_pymc(moving_data, **options)
    assert list(mine.named_vars) == ["xi"]


@pytest.mark.slow
def test_outside_draws_become_a_whole_fit(moving_data, posterior, tmp_path):
    with pm.Model() as mine:
        knots = posterior.idata["posterior"].sizes["knot"]
        given = {"kappa_star": pm.Normal("mine", 0, 0.01, shape=knots)}
        DYNAMIC.to_pymc(moving_data, name="A", parameters=given)
    fit = DYNAMIC.from_posterior(as_sampled(posterior, mine, "A::"), moving_data, name="A")
    fit.save(tmp_path / "fit.nc")
    fit, bars = sd.load_fit(tmp_path / "fit.nc"), fit.forecast(bins=3).mean
    assert fit.converged
    assert_allclose(fit.parameters.iloc[:, :4], posterior.parameters.iloc[:, :4], atol=1e-12)
    weights = [each.update(bars).vwap_weights(paths=200) for each in (fit, posterior)]
    assert_allclose(*weights, rtol=1e-8)
    assert_allclose(fit.log_prior("nu"), posterior.log_prior("nu"))
    with pytest.raises(sd.InputError, match="prior of kappa_star is not known"):
        sd.prior_sensitivity(fit)
    with pytest.warns(UserWarning, match="no log_prior"):
        assert "log_prior" not in fit.to_arviz(5)
    with pytest.raises(sd.InputError, match=r"no model with the name ''\. They hold 'A'"):
        DYNAMIC.from_posterior(as_sampled(posterior, mine, "A::"), moving_data)


@pytest.mark.slow
def test_draws_that_forecasts_cannot_honour_are_refused(moving_data, posterior, in_pymc):
    with pm.Model() as mine:
        DYNAMIC.to_pymc(moving_data, log_scale=pm.Normal("mood") * np.ones(len(moving_data)))
    tree, bare = as_sampled(posterior, in_pymc), posterior.idata["posterior"].to_dataset()
    term = (("chain", "draw", "term_in"), np.ones((4, 1000, 1)))
    marked = bare.assign(log_scale_term=term).assign_coords(term_in=list(mine.coords["term_in"]))
    moved = sd.Spline(dynamic=True, knots=["10:30", "11:30", "13:00", "15:00"])
    for model, draws, data, message in [
        (DYNAMIC, as_sampled(posterior, mine), moving_data, "log_scale term in mood"),
        (DYNAMIC, marked, moving_data, "log_scale term in mood"),
        (DYNAMIC, tree, moving_data.select_days(1), "other data"),
        (DYNAMIC.replace(errors="burr"), tree, moving_data, "errors = gb2"),
        (sd.load_model("static"), bare, moving_data, "hold kappa_star"),
        (DYNAMIC.replace(spline=moved), bare, moving_data, "gamma has the elements"),
        (DYNAMIC.replace(fixed={"xi": 2.0}), bare, moving_data, "draws of xi are not"),
        (DYNAMIC, bare.assign(gamma=bare["gamma"] + 0.1), moving_data, "draws of gamma are not"),
        (DYNAMIC, bare.assign(nu=-bare["nu"]), moving_data, "nu lie outside"),
        (DYNAMIC, bare.drop_vars("omega"), moving_data, "lack omega"),
    ]:
        with pytest.raises(sd.InputError, match=message):
            model.from_posterior(draws, data)


@pytest.mark.slow
def test_sample_draws_a_known_posterior_that_then_forecasts():
    data = EXPONENTIAL.simulate(30, seed=0, freq="30min")
    with pm.Model():
        # Sizes far from 1, and a start far from the mode, are no obstacle.
        rate, far = pm.Flat("rate", initval=1e-5), pm.Normal("far", 3e4, 1e3, initval=0.0)
        pm.Deterministic("both", pt.stack([rate, far]))
        EXPONENTIAL.to_pymc(data, parameters={"omega": -pt.log(rate)})
        idata = sd.sample(draws=600, chains=2, seed=0, progress=False)
    exact, drawn = stats.gamma(len(data) + 1, scale=1 / data.bins.volume.sum()), idata["posterior"]
    for name, law in {"rate": exact, "far": stats.norm(3e4, 1e3)}.items():
        assert abs(drawn[name].mean() - law.mean()) < 0.15 * law.std()
        assert drawn[name].std() == pytest.approx(law.std(), rel=0.12)
    assert_allclose(drawn["both"][..., 1], drawn["far"])
    fit = EXPONENTIAL.from_posterior(idata, data)
    assert_allclose(fit.forecast().mean, data.bins.volume.mean(), rtol=0.01)


def test_points_that_share_lanes_have_pymcs_own_density_and_gradient():
    data = EXPONENTIAL.simulate(3, seed=0, freq="30min")
    with pm.Model() as mine:
        pm.Potential("harmless", -((effect := pm.Flat("effect")) ** 2))
        EXPONENTIAL.to_pymc(data, log_scale=effect * np.linspace(0, 1, len(data)))
    points = np.random.default_rng(0).normal(size=(3, 2))
    values, gradients = Flattened(mine, mine.observed_RVs).many(points)
    logp, slope = mine.compile_logp(**UNCOMPILED), mine.compile_dlogp(**UNCOMPILED)
    start = pm.blocking.DictToArrayBijection.map(mine.initial_point())
    named = [pm.blocking.DictToArrayBijection.rmap(start._replace(data=x)) for x in points]
    assert_allclose(values, [logp(point) for point in named])
    assert_allclose(gradients, [slope(point) for point in named])


def test_sample_refuses_what_nuts_cannot_draw():
    with pm.Model() as mine:
        pm.Poisson("count", 3)
    with pytest.raises(sd.InputError, match="discrete count"):
        sd.sample(mine)
    with pytest.raises(sd.InputError, match="takes a PyMC model"):
        sd.sample(DYNAMIC)


def test_arvizs_groups_are_aligned_draw_for_draw(posterior, monkeypatch):
    monkeypatch.setattr(export, "MAX_VALUES", 4 * 50 * posterior.n_observations)
    monkeypatch.setattr("bayes_splinedcs.forecasting.score_driven.CHUNK", 500_000)
    tree = posterior.to_arviz()
    kept = {"draw": tree["posterior"]["draw"].to_numpy()}
    assert len(kept["draw"]) == 50
    xr.testing.assert_allclose(
        tree["log_likelihood"].to_dataset(), posterior.pointwise_log_likelihood().sel(kept)
    )
    nu = posterior.model.priors_for(posterior.sample)["nu"].arguments
    law = stats.lognorm(nu["sigma"], scale=np.exp(nu["mu"]))
    assert_allclose(
        tree["log_prior"]["nu"], law.logpdf(posterior.idata["posterior"]["nu"].sel(kept))
    )
    ranks = (tree["posterior_predictive"]["volume"] <= tree["observed_data"]["volume"]).mean(
        ("chain", "draw")
    )
    assert np.abs(ranks - sd.pit(posterior).values).mean() < 0.04


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_arvizs_own_functions_run(posterior):
    tree = posterior.to_arviz(25).isel(time=slice(200), missing_dims="ignore")
    terms = tree["log_likelihood"]["volume"]
    assert az.loo(tree).elpd == pytest.approx(float(terms.mean(("chain", "draw")).sum()), rel=1e-3)
    assert 0 < az.psense(tree, var_names=["kappa_mu"])["kappa_mu"] < 1
    for plot in (az.plot_ppc_dist, az.plot_loo_pit):
        assert plot(tree).viz["figure"].item().axes


def test_idata_keeps_what_is_added_and_the_fit_does_not_mind(posterior):
    fit = posterior.update(posterior.forecast(bins=1).mean)
    before = fit.forecast(paths=50).mean
    fit.idata["extra"] = xr.Dataset({"x": 1.0})
    fit.idata["posterior"]["omega"].to_numpy()[:] = 0.0
    assert fit.idata["extra"]["x"] == 1.0
    assert "extra" not in posterior.idata
    assert_allclose(fit.forecast(paths=50).mean, before)
    assert fit.to_arviz(2)["posterior"]["omega"].min() > 0


def test_a_fit_in_other_shares_is_the_same_fit(posterior):
    data = posterior.sample
    split = data.with_volume(4 * data.bins.volume, data.bins.price / 4)
    fit = posterior.model.in_other_shares(posterior.groups(), split, 4.0)
    assert_allclose(fit.forecast(paths=50).paths, 4 * posterior.forecast(paths=50).paths)
    assert_allclose(fit.log_prior("omega"), posterior.log_prior("omega"))
    moved = (fit.parameters - posterior.parameters).fillna(0)
    assert_allclose(moved.loc["omega", ["estimate", "q05", "q95"]], np.log(4))
    assert np.count_nonzero(moved) == 3
    terms = [each.to_arviz(1)["log_likelihood"]["volume"][0].sum() for each in (fit, posterior)]
    assert_allclose(fit.log_likelihood - posterior.log_likelihood, terms[0] - terms[1])


@pytest.mark.slow
def test_models_and_fits_show_as_html(posterior):
    page = sd.load_model("adaptive").replace(name="<mine>")._repr_html_()
    assert all(words in page for words in ("&lt;mine&gt;", "zeta = 5.0", "LogitNormal"))
    assert "gamma[09:30]" in posterior._repr_html_().partition("<details>")[2]


@pytest.mark.slow
def test_leave_future_out_refuses_a_prior_that_it_cannot_repeat(moving_data, posterior):
    with pm.Model() as mine:
        DYNAMIC.to_pymc(moving_data, parameters={"nu": pm.LogNormal("own_nu", 0.8, 0.01)})
    own = DYNAMIC.from_posterior(as_sampled(posterior, mine), moving_data)
    with pytest.raises(sd.InputError, match="the prior of nu is not known"):
        sd.compare({"own": own, "plain": posterior}, future_days=2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Only 8 days have trades")
def test_leave_future_out_refits_under_the_priors_that_the_draws_had():
    data = EXPONENTIAL.simulate(10, seed=0, freq="30min")
    absurd = EXPONENTIAL.replace(priors={"omega": sd.Prior("Normal", mu=15, sigma=0.01)})
    options = {"draws": 150, "tune": 100, "chains": 2, "seed": 0, "progress": False}
    with pytest.warns(sd.ConvergenceWarning):
        good, drawn = (model.fit(data, **options) for model in (EXPONENTIAL, absurd))
    with pytest.warns(sd.ConvergenceWarning):
        bad = EXPONENTIAL.from_posterior(as_sampled(drawn, absurd.to_pymc(data)), data)
    found = sd.compare({"good": good, "bad": bad}, future_days=2)
    assert found.table.loc["bad", "lfo_diff"] < -50
    assert any("leave out any potential" in warning for warning in found.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["fused", "scan"])
@pytest.mark.parametrize("changed", ["news", "observed_volume"])
def test_data_of_another_length_never_reach_a_kernel(engine, changed):
    data = EXPONENTIAL.simulate(3, seed=0, freq="30min")
    with pm.Model() as mine:
        EXPONENTIAL.to_pymc(data, engine, log_scale=pm.Data("news", np.zeros(len(data))))
        logp, start = mine.compile_logp(**UNCOMPILED), mine.initial_point()
        mine[changed].set_value(np.ones(5))
    with pytest.raises(ValueError, match="takes 39 values"):
        logp(start)


def test_the_kernel_itself_refuses_arrays_of_the_wrong_length():
    data = EXPONENTIAL.simulate(3, seed=0, freq="30min")
    design, c = Design(EXPONENTIAL, data), pt.dvector()
    terms = op.log_likelihood(layout_of(design), series_of(design, data.bins), c)
    with pytest.raises(ValueError, match="does not have the length"):
        terms.eval({c: np.ones(2)}, **UNCOMPILED)
    # Backends that cannot convert an Op, such as JAX under numpyro, report it by its name.
    assert 'engine="scan"' in str(terms.owner.op)


@pytest.mark.slow
def test_a_shared_tail_index_needs_no_prior_in_the_model(moving_data, posterior, tmp_path):
    with pm.Model() as mine:
        DYNAMIC.to_pymc(moving_data, parameters={"tail_index": pm.Gamma("tail", 4, 0.5)})
    assert {"zeta", "tail_index"}.isdisjoint(variable.name for variable in mine.free_RVs)
    nu, zeta, tail = pm.draw([mine["nu"], mine["zeta"], mine["tail"]], **UNCOMPILED)
    assert nu * zeta == pytest.approx(tail)

    DYNAMIC.from_posterior(as_sampled(posterior, mine), moving_data).save(tmp_path / "fit.nc")
    fit = sd.load_fit(tmp_path / "fit.nc")
    rows = posterior.parameters.index
    assert_allclose(fit.parameters.loc[rows, "estimate"], posterior.parameters["estimate"])
    assert_allclose(fit.vwap_weights(paths=200), posterior.vwap_weights(paths=200))
    assert "tail_index" in str(fit.summary())
    with pytest.raises(sd.InputError, match="prior of tail_index is not known"):
        sd.prior_sensitivity(fit)


@pytest.mark.parametrize(
    ("changes", "others", "message"),
    [
        ({}, {"zeta": 2.0}, "zeta out of `parameters`"),
        ({"fixed": {"zeta": 2.0}}, {}, "zeta out of `fixed`"),
        ({"priors": {"zeta": sd.Prior("HalfFlat")}}, {}, "zeta out of `priors`"),
        ({"fixed": {"tail_index": 4.0}}, {}, "is fixed in the model"),
        ({"errors": "log-normal"}, {}, "no free zeta"),
    ],
)
def test_a_tail_index_without_a_meaning_is_refused(moving_data, changes, others, message):
    with pytest.raises(sd.InputError, match=message):
        DYNAMIC.replace(**changes).to_pymc(moving_data, parameters={"tail_index": 5.0, **others})
