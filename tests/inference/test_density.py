"""The fast path's whole log density and gradient are those of the PyMC model with its scan."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc.model.transform.conditioning import remove_value_transforms
from samples import KNOTS, roughened

import bayes_splinedcs as sd
from bayes_splinedcs.inference.coordinates import Coordinates
from bayes_splinedcs.inference.density import Density
from bayes_splinedcs.spec.design import Design
from bayes_splinedcs.spec.laws import FAMILIES

DATA = roughened(sd.SplineDCS().simulate(6, seed=0, freq="30min"), zeros=0.3)
EVERY_FAMILY = {
    "omega": sd.Prior("StudentT", nu=4, mu=10, sigma=2),
    "gamma": sd.Prior("Normal", mu=(1, 0, 0, 0, 0.5), sigma=(1, 0.1, 0.5, 0.3, 2)),
    "kappa_star": sd.Prior("Laplace", mu=0.001, b=0.002),
    "kappa_mu": sd.Prior("Weibull", alpha=1.5, beta=0.003),
    "beta": sd.Prior("Logistic", mu=0, s=1e-3),
    "kappa_beta": sd.Prior("Flat"),
    "rho_1": sd.Prior("Uniform", lower=0.5, upper=0.99),
    "kappa_eta_1": sd.Prior("InverseGamma", alpha=3, beta=0.1),
    "xi": sd.Prior("Gamma", alpha=4, beta=2, upper=9),
    "tail_index": sd.Prior("LogNormal", mu=1, sigma=0.5, lower=1),
    "kappa_event[High]": sd.Prior("HalfNormal", sigma=1),
    "kappa_event[Low]": sd.Prior("TruncatedNormal", mu=0, sigma=1, upper=0.5),
}
PAPERS = sd.SplineDCS(drift=True, spline=sd.Spline(dynamic=True, knots=KNOTS), priors=EVERY_FAMILY)
MODELS = {
    "adaptive": sd.load_model("adaptive"),
    "every family of prior": PAPERS,
    "negative gains, and fixed elements": sd.SplineDCS(
        errors="weibull",
        ar=[sd.AR(order=2, asymmetry=True)],
        negative_gains=True,
        fixed={"gamma[11:00]": 0.2, "kappa_event[Low]": 0.1, "rho_1": 0.8},
    ),
}


def test_the_cases_cover_every_family_of_prior():
    assert {law.family for p in Design(PAPERS, DATA).free for law in p.laws} == set(FAMILIES)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_the_density_and_its_gradient_are_the_pymc_models(model):
    coordinates = Coordinates(Design(model, DATA))
    point = 0.2 * np.random.default_rng(0).normal(size=coordinates.size)
    free, log_jacobian = coordinates.constrain(point)
    theirs = remove_value_transforms(model.to_pymc(DATA, engine="scan"))
    variables = [theirs.rvs_to_values[theirs[name]] for name in free]
    terms = pt.stack([term.sum() for term in theirs.logp(sum=False)])  # too many for one Add
    slopes = pt.concatenate([pt.atleast_1d(slope) for slope in pt.grad(terms.sum(), variables)])
    run = pytensor.function(variables, [terms, slopes], mode="FAST_COMPILE")
    values, by_parameter = run(*(free[v.name] if v.ndim else free[v.name][0] for v in variables))

    # Differences through the coordinates alone carry PyMC's gradient to the point.
    moves = 1e-5 * np.eye(len(point))
    (above, up), (below, down) = (coordinates.constrain(point + sign * moves) for sign in (1, -1))
    gradient = np.hstack([above[name] - below[name] for name in free]) @ by_parameter / 2e-5
    expected = {
        "map": (values.sum(), gradient),
        "nuts": (values.sum() + log_jacobian, gradient + (up - down) / 2e-5),
    }
    for method, (value, gradient) in expected.items():
        found = Density(coordinates, DATA.bins, "fused", method)(point)
        assert_allclose(found[0], value, rtol=1e-10)
        assert_allclose(found[1], gradient, rtol=1e-6, atol=1e-7)
