"""A user's PyMC model, recorded in place of being compiled, against PyMC's own density."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from tiers import sweep

import bayes_splinedcs as sd
from bayes_splinedcs.inference.extension import volumes_in
from bayes_splinedcs.inference.flat_model import Flattened
from bayes_splinedcs.inference.straightened_model import EmbeddedModel, Straightened

UNCOMPILED = {"mode": "FAST_COMPILE"}
X = np.random.default_rng(0).normal(size=(5, 3))


def hierarchy():
    mean, spread = pm.StudentT("mean", nu=4, sigma=2), pm.HalfCauchy("spread", 1)
    effects = pm.Normal("effects", mean, spread, shape=3)
    pm.Normal("y", effects[[0, 1, 1, 2, 0]], 1, observed=X[:, 0])


def bounded():
    share, size = pm.Beta("share", 2, 3), pm.Gamma("size", 3, 2)
    within = pm.Uniform("within", -size, size)
    pm.LogNormal("positive", within, pm.Exponential("noise", 1))
    pm.Binomial("y", 10, share, observed=[0, 4, 10])


def regression():
    slopes = pm.Laplace("slopes", 0, 1, shape=3)
    pm.Bernoulli("y", logit_p=X @ slopes, observed=X[:, 0] > 0)
    pm.Poisson("n", pt.exp(X @ slopes / 4), observed=[0, 1, 2, 0, 5])


def arithmetic():
    x = pm.Normal("x", shape=4)
    moved = pt.inc_subtensor(x[1:3], pt.tanh(x[0]))
    joined = pt.concatenate([moved[::-1], x**3, abs(x) ** 1.5, pt.clip(x, -0.5, 0.5)])
    pm.Potential("smooth", -(joined**2 * np.arange(16)).mean() + x.max() - pt.minimum(x, 0).sum())
    pm.Potential("branch", pt.switch(x > 0, pt.log1p(abs(x)), pt.softplus(x)))


def constrained():
    pm.ZeroSumNormal("balanced", shape=4)
    pm.Dirichlet("parts", np.array([2.0, 3, 4]))


def assert_pymcs_own(model, flat):
    points = np.random.default_rng(1).normal(size=(9, flat.size))
    values, gradients = flat.many(points)
    logp, slope = model.compile_logp(**UNCOMPILED), model.compile_dlogp(**UNCOMPILED)
    for point, value, gradient in zip(points, values, gradients, strict=True):
        named = {model.rvs_to_values[rv].name: point[at] for rv, at in flat.places.items()}
        assert_allclose(value, logp(named), rtol=1e-7)
        assert_allclose(gradient, slope(named), rtol=1e-6, atol=1e-9)


@pytest.fixture
def no_compiler(monkeypatch):
    monkeypatch.setattr(Flattened, "_compiled", lambda *_: pytest.fail("numba was called."))


@pytest.mark.usefixtures("no_compiler")
@pytest.mark.parametrize(
    "build", sweep([hierarchy, bounded, regression, arithmetic], quick=[hierarchy])
)
def test_common_models_are_recorded_whole(build):
    with pm.Model() as model:
        build()
    assert_pymcs_own(model, Flattened(model, []))


@pytest.mark.slow
def test_what_cannot_be_recorded_is_compiled_beside_the_rest():
    plain = sd.SplineDCS(errors="exponential", zeros="none", level=False, ar=[])
    data = plain.simulate(3, seed=0, freq="30min")
    with pm.Model() as model:
        constrained()
        phase = pm.Normal("phase")
        plain.to_pymc(data, log_scale=0.1 * pt.sin(phase + np.arange(len(data))))
    assert_pymcs_own(model, Flattened(model, list(volumes_in(model))))


@pytest.mark.slow
@pytest.mark.usefixtures("no_compiler")
def test_the_coordinates_of_a_hierarchy_have_the_jacobian_of_their_map():
    dynamic = sd.load_model("dynamic")
    with pm.Model() as model:
        tail = pm.Gamma("tail", 4, 0.5)
        for name in "ab":
            data = dynamic.simulate(20, seed=ord(name), freq="30min")
            dynamic.to_pymc(data, name=name, parameters={"tail_index": tail})
    members = EmbeddedModel.all_in(model)
    own = [variable for member in members for variable in member.variables.values()]
    flat = Flattened(model, list(volumes_in(model)), own)
    density = Straightened(flat, members, rounded=True)

    centre = np.concatenate([density.users_start, *(member.modes[0] for member in members)])
    points = density.from_plain(centre) + np.random.default_rng(0).normal(0, 0.1, (3, flat.size))
    moves, constants = 1e-6 * np.eye(flat.size), []
    for point in points:
        value, gradient = density(point)
        jacobian = (density.flattened(point + moves) - density.flattened(point - moves)) / 2e-6
        untransformed = flat.many(density.flattened(point[None]))[0][0]
        constants.append(value - untransformed - np.linalg.slogdet(jacobian)[1])
        slopes = (density.many(point + moves)[0] - density.many(point - moves)[0]) / 2e-6
        assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-4)
    assert_allclose(constants, constants[0], atol=1e-4)


@pytest.mark.slow
@pytest.mark.usefixtures("no_compiler")
def test_two_symbols_that_share_a_variable_get_its_known_posterior():
    plain = sd.SplineDCS(errors="log-normal", zeros="none", level=False, ar=[])
    plain = plain.replace(fixed={"gamma": 0.0}, priors={"omega": sd.Prior("Flat")})
    samples = [plain.simulate(2, seed=seed, freq="30min") for seed in range(2)]
    with pm.Model():
        variance = pm.InverseGamma("variance", 3, 1)
        for name, data in zip("ab", samples, strict=True):
            plain.to_pymc(data, name=name, parameters={"sigma": variance**0.5})
        drawn = sd.sample(draws=400, seed=0, progress=False)["posterior"]["variance"]

    logs = np.log([data.bins.volume for data in samples])
    squares = ((logs - logs.mean(axis=1, keepdims=True)) ** 2).sum()
    law = stats.invgamma(3 + (logs.size - 2) / 2, scale=1 + squares / 2)
    assert drawn.mean() == pytest.approx(law.mean(), abs=0.12 * law.std())
    assert drawn.std() == pytest.approx(law.std(), rel=0.12)
