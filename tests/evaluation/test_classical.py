"""Covariances, Wald, Ljung-Box and Jarque-Bera, against closed forms and peers."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import bayes_splinedcs as sd

pytestmark = pytest.mark.xdist_group("classical")

# With no dynamics and log-normal errors, the model is a regression of log volume on the spline.
REGRESSION = sd.SplineDCS(errors="log-normal", zeros="none", ar=[], level=False)
DYNAMIC = sd.load_model("dynamic")


def ml(model, data):
    return model.fit(data, "ml", progress=False)


@pytest.fixture(scope="module")
def regression():
    flat = REGRESSION.replace(values={"gamma": (0.1, 0.0, -0.05, 0.0, 0.05)})
    fit = ml(REGRESSION, flat.simulate(40, seed=0, freq="30min"))
    # Any basis of the zero-sum splines gives the same regression.
    basis = fit.design.basis.matrix @ fit.design.parameters["gamma"].directions
    regressors = sm.add_constant(basis[fit.sample.bins.position])
    return fit, sm.OLS(np.log(fit.sample.bins.volume), regressors)


@pytest.fixture(scope="module")
def dynamic(moving_data):
    return ml(DYNAMIC, moving_data)


@pytest.mark.parametrize("kind", ["hessian", "sandwich"])
def test_the_covariance_and_the_wald_test_are_those_of_least_squares(regression, kind):
    fit, ols = regression
    found = ols.fit(cov_type="HC0" if kind == "sandwich" else "nonrobust")
    # Least squares divides by the degrees of freedom, and maximum likelihood by the count.
    ratio = 1 if kind == "sandwich" else found.df_resid / found.nobs
    directions = fit.design.parameters["gamma"].directions
    ours = fit.covariance(kind).filter(like="gamma").filter(like="gamma", axis=0)
    theirs = ratio * directions @ found.cov_params()[1:, 1:] @ directions.T
    assert_allclose(ours, theirs, atol=1e-3 * theirs.max())
    statistic = found.wald_test(np.eye(6)[1:], use_f=False, scalar=True).statistic / ratio
    expected = [statistic, 5, stats.chi2.sf(statistic, 5)]
    assert_allclose(sd.wald_test(fit, "gamma", covariance=kind), expected, rtol=1e-2)


@pytest.mark.slow
def test_a_saved_fit_has_the_covariance_behind_its_standard_errors(dynamic, tmp_path):
    dynamic.save(tmp_path / "fit.nc")
    loaded = sd.load_fit(tmp_path / "fit.nc")
    for kind in ("hessian", "outer_product", "sandwich"):
        errors = dynamic.parameters["sd" if kind == "hessian" else f"sd_{kind}"].drop("p_zero")
        variances = loaded.covariance(kind).loc[errors.index, errors.index]
        assert_allclose(np.sqrt(np.diag(variances)), errors, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The p-value may mislead")
def test_one_restriction_is_a_squared_t_statistic(dynamic):
    estimate, error = dynamic.parameters.loc["tail_index", ["estimate", "sd"]]
    found = sd.wald_test(dynamic, [{"tail_index": 2}], 2 * (estimate - 1.5 * error))
    assert_allclose(found, [1.5**2, 1, 2 * stats.norm.sf(1.5)], rtol=1e-3)
    assert sd.wald_test(dynamic, "kappa_star")["p_value"] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("kappa_sta",), "Did you mean"),
        (("kappa_star", 0.001), "must sum to zero"),
        (("kappa_star", [0, 0]), "one for each of the 6"),
        (({"nu": 1},), "a list of dicts"),
        (("nu", 1, "robust"), "Unknown kind"),
    ],
)
def test_a_wald_test_refuses_what_it_cannot_test(dynamic, arguments, message):
    with pytest.raises(sd.InputError, match=message):
        sd.wald_test(dynamic, *arguments)


@pytest.mark.slow
def test_ljung_box_loses_a_degree_of_freedom_for_each_dynamic_parameter(dynamic):
    found = sd.residual_tests(dynamic, lags=[20, 44], adjust=True)
    score = dynamic.components()["score"]
    for name, series in {"score": score, "squared score": score**2}.items():
        # Five kappa*, three gains and three AR coefficients.
        expected = acorr_ljungbox(series, [20, 44], model_df=11).assign(df=[9, 33])
        assert_allclose(found.xs(name, level="of"), expected)
    with pytest.raises(sd.InputError, match="between 12 and"):
        sd.residual_tests(dynamic, lags=11, adjust=True)
    with pytest.raises(sd.InputError, match="in-sample"):
        sd.residual_tests(dynamic, "one-step", adjust=True)


def test_jarque_bera_tests_the_log_residuals_of_a_log_normal_fit(regression):
    fit, ols = regression
    found = sd.residual_tests(fit).loc["Jarque-Bera", "normal score"]
    assert_allclose(found, stats.jarque_bera(ols.fit().resid), rtol=1e-3)
