"""A user's law: what is derived from it, what is checked, and where it travels."""

import subprocess
import sys
from math import log, pi

import numpy as np
import pytest
from example_laws import EXAMPLE, LAWS
from numpy.testing import assert_allclose
from samples import at_values, roughened
from scipy import stats
from tiers import sweep

import bayes_splinedcs as sd
from bayes_splinedcs.components import CountLaw, Law, log_normal, normal, register
from bayes_splinedcs.distributions import registry
from bayes_splinedcs.inference.coordinates import Coordinates
from bayes_splinedcs.inference.density import Density
from bayes_splinedcs.recursion.draws import LAW
from bayes_splinedcs.spec.design import Design

QUIET = {"progress": False}
DATA = roughened(sd.SplineDCS().simulate(12, seed=0, freq="30min"), zeros=0.2)
PLAIN = sd.SplineDCS(spline=None, level=False, ar=[sd.AR()], events=False, regressors=False)
ON_WORKERS = """
import bayes_splinedcs as sd
model = sd.SplineDCS(errors="birnbaum-saunders", default_priors="firm")
symbols = sd.Universe({"A": model.simulate(20, seed=0), "B": model.simulate(20, seed=1)})
here, there = (model.fit(symbols, workers=n, progress=False) for n in (1, 2))
assert not there.failed, there.failed
assert there.parameters.equals(here.parameters)
there.save("universe.nc")
assert sd.load_fit("universe.nc")["B"].schedule(1000).equals(here["B"].schedule(1000))
"""


@pytest.fixture(autouse=True)
def laws_are_restored():
    before = dict(registry.LAWS)
    yield
    registry.LAWS.clear()
    registry.LAWS.update(before)


class LogNormal(Law):
    name = "mine"
    shapes = (log_normal("s", 1.0, 0.5),)

    def log_density(self, x, v, xp):
        return -((xp.log(x) / v.s) ** 2) / 2 - xp.log(x * v.s) - log(2 * pi) / 2

    def cdf(self, x, v):
        return stats.lognorm.cdf(x, v.s)


def altered(base=LogNormal, **members):
    return register(type("Altered", (base,), members))


@pytest.mark.parametrize("name", sweep(["dynamic-firm", "adaptive"], quick=["dynamic-firm"]))
def test_a_written_gb2_has_the_built_in_likelihood_and_gradient(name):
    model = sd.load_model(name).replace(fixed={}, ar=[sd.AR(asymmetry=True)])
    # A bounded prior frees the built-in nu and omega from the coordinates that straighten them.
    shapes = {"nu": (1.7, 9.0), "xi": (1.4, 9.0), "zeta": (2.5, 9.0), "omega": (0.0, 30.0)}
    priors = {
        key: sd.Prior("Uniform", lower=low, upper=high) for key, (low, high) in shapes.items()
    }
    found = []
    for errors in ("gb2", "written-gb2"):
        design = Design(model.replace(errors=errors, priors=priors), DATA)
        coordinates = Coordinates(design)
        values = {key: np.array([[low + 0.5]]) for key, (low, _) in shapes.items()}
        point = coordinates.locate(values | {"omega": np.array([[10.0]])})
        found.append(Density(coordinates, DATA.bins, "fused", "map")(point))
    (built_in, its_gradient), (written, gradient) = found
    assert_allclose(written, built_in, rtol=1e-12)
    assert_allclose(gradient, its_gradient, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    "shapes",
    [
        {"nu": 1.6, "xi": 1.4, "zeta": 1.5},
        {"nu": 0.3, "xi": 90.0, "zeta": 8.0},  # far from an error of 1
        {"nu": 40.0, "xi": 1.0, "zeta": 1.0},
        {"nu": 1.5, "xi": 2.0, "zeta": 0.6},  # with no mean
    ],
)
@pytest.mark.filterwarnings("ignore:The regressor")
def test_quadrature_gives_the_closed_forms(shapes):
    values = shapes | {"omega": 10.0, "kappa_eta_1": 0.0}
    model = PLAIN.replace(varying_dispersion=True, values=values | {"edge_dispersion": 0.1})
    laws = []
    for errors in ("gb2", "written-gb2"):
        draws = at_values(model.replace(errors=errors), DATA).draws
        laws.append(draws.law(DATA.bins, draws.at_start().record(DATA.bins, LAW.stop)[1][LAW]))
    exact, tabulated = laws
    for level in (0.002, 0.3, 0.5, 0.9, 0.9999):
        assert_allclose(tabulated.quantile(level), exact.quantile(level), rtol=1e-3)
        assert_allclose(tabulated.cdf(exact.quantile(level)), level, rtol=1e-4)
    assert_allclose(tabulated.mean(), exact.mean(), rtol=1e-3)


def without_the_constant(self, x, v, xp):
    return -((xp.log(x) / v.s) ** 2) / 2 - xp.log(x * v.s)


def without_a_term_that_is_zero_at_the_start(self, x, v, xp):
    return LogNormal.log_density(self, x, v, xp) + xp.log(v.s)


def one_sided(self, x, v, xp):
    return LogNormal.log_density(self, x, v, xp) + xp.where(x > 1, log(2), -1000.0)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"log_density": without_the_constant}, "wrong at s = 1: its density sums to 2.507"),
        ({"log_density": without_a_term_that_is_zero_at_the_start}, "sums to"),
        ({"log_density": one_sided}, "score has a mean|sums to"),
        ({"log_density": lambda self, x, v, xp: xp.log(1 - x)}, "not a number"),
        ({"log_density": lambda self, x, v, xp: np.log(x)}, "cannot be read.*functions of xp"),
        ({"log_density": lambda self, x, v, xp: -x if x > 1 else x}, "Use xp.where"),
        ({"log_density": lambda self, x, v, xp: v.t}, "has no shape t"),
        ({"cdf": lambda self, x, v: stats.lognorm.cdf(x, 1.1 * v.s)}, "by its cdf"),
        ({"draw": lambda self, rng, size, v: rng.lognormal(0.1, v.s, size)}, "by its draw"),
        ({"draw": lambda self, rng, size, v: 1.0}, "gave 1 values"),
        ({"cdf": lambda self, x, v: log(x)}, "must work on NumPy arrays"),
    ],
)
def test_a_wrong_law_is_refused_on_first_use_with_its_fault(members, message):
    altered(**members)
    with pytest.raises(sd.InputError, match=message):
        PLAIN.replace(errors="mine").fit(DATA, "map", **QUIET)


def test_a_law_that_is_wrong_only_at_its_estimates_does_not_converge():
    def log_density(self, x, v, xp):
        return LogNormal.log_density(self, x, v, xp) + xp.where(v.s < 0.3, 0.5, 0.0)

    altered(log_density=log_density)
    data = PLAIN.replace(errors="log-normal", values={"sigma": 0.1, "kappa_eta_1": 0.002})
    with pytest.warns(sd.ConvergenceWarning, match="sums to 1.649"):
        PLAIN.replace(errors="mine").fit(data.simulate(12, seed=0), "map", **QUIET)


def test_a_law_of_counts_must_be_written_in_its_mean():
    def log_probability(self, count, mean, v, xp):
        return count * xp.log(2 * mean) - 2 * mean - xp.gammaln(count + 1)

    altered(CountLaw, name="mine", log_probability=log_probability, cdf=stats.poisson.cdf)
    with pytest.raises(sd.InputError, match=r"mean of 0.4, its counts average 0.8"):
        PLAIN.replace(errors="mine").simulate(1)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"name": "burr"}, "package has a law called"),
        ({"name": None}, "needs a `name`"),
        ({"cdf": None}, "needs a `cdf` or a `draw`"),
        ({"shapes": ["s"]}, "list of single parameters"),
        ({"shapes": LogNormal.shapes * 2}, "have the same name"),
        ({"log_center": lambda self, v, xp: 1.0}, "Did you mean `log_centre`"),
    ],
)
def test_an_incomplete_law_is_not_registered(members, message):
    with pytest.raises(sd.InputError, match=message):
        altered(**members)


@pytest.mark.parametrize("name", ["beta", "gamma", "omega", "kappa_eta_1", "p_zero", "draw"])
def test_a_shape_cannot_take_a_name_of_the_models(name):
    altered(shapes=(*LogNormal.shapes, normal(name, 1.0)))
    with pytest.raises(sd.InputError, match=f"own use for the name '{name}'"):
        PLAIN.replace(errors="mine").simulate(1)


def test_a_power_of_something_that_can_be_zero_is_fitted():
    def log_density(self, x, v, xp):
        distance = abs(xp.log(x) / v.s) ** v.p
        return xp.log(v.p / (2 * v.s * x)) - xp.gammaln(1 / v.p) - distance

    altered(
        shapes=(*LogNormal.shapes, log_normal("p", 2.2, 0.2)),
        log_density=log_density,
        cdf=lambda self, x, v: stats.gennorm.cdf(np.log(x), v.p, scale=v.s),
    )
    mine, normal_one = (
        PLAIN.replace(errors=errors, fixed=fixed).fit(DATA, "ml", **QUIET)
        for errors, fixed in (("mine", {"p": 2.0}), ("log-normal", {}))
    )
    assert_allclose(mine.log_likelihood, normal_one.log_likelihood, atol=1e-4)


def test_a_law_that_is_stretched_about_the_wrong_place_is_warned_of():
    altered(LAWS["WrittenGB2"], name="mine", log_centre=Law.log_centre)
    model = PLAIN.replace(varying_dispersion=True, values={"nu": 2.0, "xi": 20.0, "zeta": 2.0})
    with pytest.warns(UserWarning, match=r"mode of 'mine' at 1.15"):
        at_values(model.replace(errors="mine"), DATA)


def test_another_law_in_the_default_model_names_the_cure():
    with pytest.raises(sd.InputError, match=r"fixes zeta.*fixed=\{\}"):
        sd.load_model().replace(errors="birnbaum-saunders")


def test_weak_priors_leave_a_users_shapes_alone():
    priors = PLAIN.replace(errors="written-gb2").priors_for(DATA)
    assert [priors[each.name] for each in LAWS["WrittenGB2"].shapes] == [
        each.prior for each in LAWS["WrittenGB2"].shapes
    ]


def test_a_law_whose_usual_gains_explode_is_still_fitted():
    data = PLAIN.replace(errors="weibull", zeros="none", values={"nu": 1.2}).simulate(40, seed=0)
    model = PLAIN.replace(errors="birnbaum-saunders", zeros="none")
    coordinates = Coordinates(Design(model, data))
    at_the_start = Density(coordinates, data.bins, "fused", "ml")(np.zeros(coordinates.size))[0]
    assert not np.isfinite(at_the_start)
    still = stats.fatiguelife(*stats.fatiguelife.fit(data.bins.volume, floc=0))
    assert model.fit(data, "ml", **QUIET).log_likelihood > still.logpdf(data.bins.volume).sum()


def test_a_fit_loads_where_its_law_is_registered_and_else_names_it(tmp_path):
    altered()
    model = PLAIN.replace(errors="mine")
    fit = model.fit(model.simulate(12, seed=0), "map", **QUIET)
    fit.save(tmp_path / "fit.nc")
    assert sd.load_fit(tmp_path / "fit.nc").schedule(1000).equals(fit.schedule(1000))
    del registry.LAWS["mine"]
    with pytest.raises(sd.InputError, match="law 'mine' is not registered"):
        sd.load_fit(tmp_path / "fit.nc")


@pytest.mark.slow
def test_a_law_from_a_script_runs_on_workers(tmp_path):
    (tmp_path / "script.py").write_text(EXAMPLE.read_text() + ON_WORKERS)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
