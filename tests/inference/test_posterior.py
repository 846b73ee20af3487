import arviz as az
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import at_values, roughened
from scipy import stats

import bayes_splinedcs as sd
from bayes_splinedcs.inference.coordinates import Coordinates
from bayes_splinedcs.inference.density import Density
from bayes_splinedcs.spec.design import Design

pytestmark = pytest.mark.xdist_group("posterior")

DYNAMIC = sd.load_model("dynamic")
SHORT = {"draws": 30, "tune": 60, "chains": 2, "progress": False}


def test_the_posterior_converges_is_labelled_and_covers_the_truth(posterior):
    assert posterior.converged
    draws = posterior.idata["posterior"]
    assert list(draws["knot"].values[[0, -1]]) == ["09:30", "16:00"]
    assert draws["gamma"].dims == draws["kappa_star"].dims == ("chain", "draw", "knot")
    assert_allclose(draws["tail_index"], draws["nu"] * draws["zeta"])
    table = posterior.parameters
    assert table.loc["kappa_star[09:30]", "q05"] > 0
    assert abs(table.loc["kappa_mu", "estimate"] - 0.003) < 3 * table.loc["kappa_mu", "sd"]
    theirs = az.summary(posterior.idata, ["nu"], round_to="none").iloc[0]
    assert_allclose(
        table.loc["nu", ["estimate", "r_hat", "ess_bulk"]], theirs[["mean", "r_hat", "ess_bulk"]]
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
def test_the_same_seed_gives_the_same_draws(moving_data):
    first, again, other = (
        DYNAMIC.fit(moving_data, seed=seed, cores=cores, **SHORT).idata["posterior"]["omega"]
        for seed, cores in ((1, 2), (1, 1), (2, 2))
    )
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.slow
def test_scaling_volume_shifts_the_posterior_of_omega_alone(moving_data, posterior):
    scaled = moving_data.with_volume(1e6 * moving_data.bins.volume)
    plain, large = posterior.parameters, DYNAMIC.fit(scaled, seed=1, progress=False).parameters
    large.loc["omega", "estimate"] -= np.log(1e6)
    error = np.hypot(*(table["sd"] / np.sqrt(table["ess_bulk"]) for table in (plain, large)))
    assert ((large["estimate"] - plain["estimate"]).abs() < 4 * error).all()


@pytest.mark.slow
def test_a_fit_that_did_not_converge_says_so_everywhere(moving_data, tmp_path):
    with pytest.warns(sd.ConvergenceWarning, match="bulk ESS .* Try more draws"):
        DYNAMIC.fit(moving_data, seed=1, **SHORT).save(tmp_path / "fit.nc")
    fit = sd.load_fit(tmp_path / "fit.nc")
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit.summary())
    for make in (fit.vwap_weights, fit.schedule, fit.components, fit.diurnal, fit.remaining_volume):
        with pytest.warns(sd.ConvergenceWarning):
            assert make().attrs["problems"] == fit.problems
    with pytest.warns(sd.ConvergenceWarning):
        assert "NOT CONVERGED" in repr(fit.forecast())
    assert "NOT CONVERGED" in sd.plots.diurnal(fit).get_suptitle()
    assert "Not converged" in sd.report(fit, tmp_path / "report.html").read_text()


def test_the_sampler_targets_the_pymc_models_density(moving_data):
    design = Design(DYNAMIC, moving_data)
    coordinates, model = (
        Coordinates(design),
        pm.model.transform.conditioning.remove_value_transforms(DYNAMIC.to_pymc(moving_data)),
    )
    point = 0.2 * np.random.default_rng(0).normal(size=design.n_free)
    free, log_jacobian = coordinates.constrain(point)
    named = {v.name: free[v.name] if v.ndim else free[v.name][0] for v in model.value_vars}
    expected = model.compile_logp(mode="FAST_COMPILE")(named) + log_jacobian
    assert_allclose(
        Density(coordinates, moving_data.bins, "fused", "nuts")(point)[0], expected, rtol=1e-10
    )


@pytest.mark.slow
def test_pymc_computes_our_log_likelihood_and_cdf(moving_data, posterior):
    idata = posterior.idata.isel(draw=slice(4))  # ArviZ doubts fewer draws than chains
    with DYNAMIC.to_pymc(moving_data) as model:
        pm.compute_log_likelihood(idata, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"})
    theirs = idata["log_likelihood"]["volume"]
    assert theirs.dims == ("chain", "draw", "time")
    assert_allclose(theirs, posterior.pointwise_log_likelihood()["volume"][:, :4], rtol=1e-9)

    fixed = at_values(DYNAMIC, moving_data)
    model = fixed.model.to_pymc(moving_data)
    logcdf = pm.logcdf(model["volume"], moving_data.bins.volume).eval(mode="FAST_COMPILE")
    traded = moving_data.bins.volume > 0
    assert_allclose(np.exp(logcdf)[traded], sd.pit(fixed).values[traded], rtol=1e-8)


@pytest.mark.slow
def test_pymcs_posterior_predictive_runs_free_like_ours(moving_data, posterior):
    with DYNAMIC.to_pymc(moving_data):
        drawn = pm.sample_posterior_predictive(
            posterior.idata.isel(draw=slice(100)), random_seed=0, progressbar=False
        )
    theirs = drawn["posterior_predictive"]["volume"].to_numpy().reshape(400, -1)
    ours = posterior.replicate(400, seed=0)["volume"][0].to_numpy()
    for t in (0, 300, -1):
        assert stats.ks_2samp(theirs[:, t], ours[:, t]).pvalue > 1e-3

    # Only one-step predictions follow the observed past.
    one_step = posterior.predict_one_step(400, seed=0)["volume"][0].to_numpy()
    misses = [
        np.abs(np.log1p(np.median(x, axis=0)) - np.log1p(moving_data.bins.volume)).mean()
        for x in (one_step, ours, theirs)
    ]
    assert misses[0] < 0.9 * min(misses[1:])


def test_the_prior_predictive_draws_from_the_priors(moving_data):
    vague = DYNAMIC.replace(priors={"p_zero": sd.Prior("Beta", alpha=1.5, beta=1.5)})
    drawn = vague.prior_predictive(moving_data, 300, seed=0)
    prior = DYNAMIC.priors_for(moving_data)["nu"].arguments
    assert (
        stats.kstest(
            np.log(drawn["prior"]["nu"][0]), stats.norm(prior["mu"], prior["sigma"]).cdf
        ).pvalue
        > 1e-3
    )
    zeros = (drawn["prior_predictive"]["volume"][0, :, :100] == 0).mean("time")
    assert np.corrcoef(zeros, drawn["prior"]["p_zero"][0])[0, 1] > 0.9


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Numba will use object mode")
def test_the_fused_op_runs_natively_under_nutpie_in_an_extended_model():
    model = sd.SplineDCS(
        errors="exponential", zeros="none", ar=[], level=False, fixed={"gamma": 0.0}
    )
    data = model.simulate(30, seed=0, freq="30min")
    with model.to_pymc(data) as extended:
        pm.Deterministic("rate", pm.math.exp(-extended["omega"]))
        idata = pm.sample(
            500, tune=300, chains=2, nuts_sampler="nutpie", random_seed=0, progressbar=False
        )
    # Exponential data give the rate a gamma posterior, since the prior is nearly flat.
    exact, rate = (
        stats.gamma(len(data), scale=1 / data.bins.volume.sum()),
        idata["posterior"]["rate"],
    )
    assert abs(rate.mean() - exact.mean()) < 0.25 * exact.std()
    assert rate.std() == pytest.approx(exact.std(), rel=0.15)


def test_components_sum_to_the_log_scale_and_have_intervals(posterior):
    table = posterior.components()
    assert_allclose(table[["level", "ar_1", "ar_2", "spline"]].sum(axis=1), table["log_scale"])
    assert (table["spline_lower"] < table["spline_upper"]).all()

    model = DYNAMIC.replace(
        drift=True,
        offsets=True,
        calendar_effects=True,
        edge_gains=True,
        values={"calendar": 0.1, "edge_load_1": 0.3},
    )
    data = roughened(DYNAMIC.simulate(10, seed=0))
    table = at_values(model, data).components()
    parts = [
        "level",
        "drift",
        "ar_1",
        "ar_2",
        "spline",
        "offset",
        "events",
        "calendar",
        "regressors",
    ]
    assert_allclose(table[parts].sum(axis=1), table["log_scale"])
    assert_allclose(table["residual"] * np.exp(table["log_scale"]), data.bins.volume)
