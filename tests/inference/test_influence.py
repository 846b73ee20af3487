"""Weak priors leave the estimates to the data, and the user is told when others do not."""

import numpy as np
import pytest
from markets import market_file

import bayes_splinedcs as sd

pytestmark = pytest.mark.slow

DYNAMIC, FIRM = sd.load_model("dynamic"), sd.load_model("dynamic-firm")
# Gains of the sizes found on SPY, far beyond what the firm priors allow.
LIVELY = {"kappa_mu": 0.03, "kappa_star": (-0.012, -0.004, 0.003, 0.006, 0.002)}


def fitted(model, data, method="map", **options):
    return model.fit(data, method, progress=False, **options)


def of_what_decides(fit):
    """A model that is held to wrong values may also be warned of its several maxima."""
    return [warning for warning in fit.summary().warnings if " deciding " in warning]


def gap(model, data):
    ml = fitted(model, data, "ml").parameters.filter(regex="^(gamma|kappa_star|tail)", axis=0)
    return ((fitted(model, data).parameters["estimate"] - ml["estimate"]) / ml["sd"]).abs().max()


@pytest.fixture(scope="module")
def lively():
    return DYNAMIC.replace(values=LIVELY).simulate(200, seed=0, freq="30min")


@pytest.fixture(scope="module")
def spy():
    return sd.read_volume(market_file("panel/us_spy_2018.csv.gz"), freq="30min").select_days(0, 200)


@pytest.mark.parametrize("sample", ["lively", "spy"])
def test_the_default_mode_is_near_ml_and_the_firm_one_says_that_it_is_not(sample, request):
    data = request.getfixturevalue(sample)
    assert gap(DYNAMIC, data) < 1 < gap(FIRM, data)
    assert fitted(DYNAMIC, data).summary().warnings == ()
    (warning,) = fitted(FIRM, data).summary().warnings
    assert all(words in warning for words in ("kappa_star[", "kappa_mu", 'default_priors="weak"'))


def test_ml_reaches_a_large_gain_of_the_level():
    truth = sd.SplineDCS(errors="log-normal", zeros="none", ar=[])
    data = truth.replace(values={"kappa_mu": 0.1, "sigma": 0.5}).simulate(60, seed=0, freq="30min")
    found = fitted(truth, data, "ml").parameters.loc["kappa_mu"]
    assert abs(found["estimate"] - 0.1) < 3 * found["sd"] < 0.05


@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
def test_a_posteriors_summary_comparison_and_report_all_warn(lively, tmp_path):
    options = {"draws": 150, "tune": 100, "chains": 2, "seed": 0}
    fit, static = (
        fitted(m, lively, "nuts", **options) for m in (FIRM, sd.load_model("static-firm"))
    )
    comparison = sd.compare([fit, static])
    assert "may have settled this" in comparison.verdict
    page = sd.report(fit, tmp_path / "report.html").read_text()
    for text in (repr(fit.summary()), repr(comparison), page):
        assert "The priors are deciding kappa_star[" in text
    assert "the prior decides" in set(sd.prior_sensitivity(fit)["verdict"])


def test_a_prior_of_the_users_is_named(lively):
    sceptic = DYNAMIC.replace(priors={"kappa_star": sd.Prior("Normal", sigma=1e-4)})
    (warning,) = of_what_decides(fitted(sceptic, lively))
    assert "say of kappa_star. Give it a wider prior" in warning


@pytest.mark.parametrize("method", ["map", "ml"])
def test_a_fixed_value_is_named_only_if_it_moves_the_estimates(lively, method):
    right, wrong = (fitted(DYNAMIC.replace(fixed={"zeta": x}), lively, method) for x in (2.0, 12.0))
    assert right.summary().warnings == ()
    (warning,) = of_what_decides(wrong)
    assert warning.startswith("The fixed value of zeta is deciding tail_index")


def test_the_fixed_zeta_of_adaptive_decides_the_tail_of_spy(spy):
    warnings = fitted(sd.load_model("adaptive"), spy).summary().warnings
    assert any("fixed value of zeta is deciding tail_index" in each for each in warnings)


@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
def test_data_from_the_prior_seldom_bring_a_warning():
    grid = FIRM.simulate(60, seed=0, freq="30min")
    model = FIRM.replace(priors=FIRM.priors_for(grid))
    volumes = model.prior_predictive(grid, 6, seed=0)["prior_predictive"]["volume"][0].to_numpy()
    assert sum(bool(fitted(model, grid.with_volume(v)).influences) for v in volumes) <= 1


def test_the_papers_models_have_weak_priors_and_the_default_has_firm_ones(lively):
    def spread(model):
        return model.priors_for(lively)["xi"].arguments["sigma"]

    weak = ["static", "dynamic", "weekly", "weekly-restricted"]
    assert [spread(sd.load_model(name)) for name in weak] == [2.0] * 4
    firm = ["adaptive", "pooled", "static-firm", "dynamic-firm"]
    assert [spread(sd.load_model(name)) for name in firm] == [1.0] * 4
    assert spread(sd.load_model("adaptive").replace(default_priors="weak")) == 2.0
    # The typical values do not depend on the priors, so neither do simulations.
    volumes = [model.simulate(5, seed=0).bins.volume for model in (DYNAMIC, FIRM)]
    assert np.array_equal(*volumes)
