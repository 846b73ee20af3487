"""The sampler's own coordinates are a change of variables, and no more."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

import bayes_splinedcs as sd
from bayes_splinedcs.arrays import NUMPY
from bayes_splinedcs.inference.coordinates import Coordinates
from bayes_splinedcs.inference.density import Density
from bayes_splinedcs.inference.round_coordinates import Rounded
from bayes_splinedcs.spec.design import Design

DYNAMIC = sd.load_model("dynamic")
DATA = DYNAMIC.simulate(10, seed=0, freq="30min")


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"errors": "burr", "ar": [sd.AR()]},
        {"ar": [sd.AR(order=3), sd.AR(), sd.AR()]},
        {"fixed": {"kappa_eta_2": 0.02, "xi": 2.0}},
        {"priors": {"rho_1": sd.Prior("Uniform", lower=0.5, upper=0.99)}, "negative_gains": True},
    ],
)
def test_the_density_changes_by_the_jacobian_alone(changes):
    coordinates = Coordinates(Design(DYNAMIC.replace(**changes), DATA))
    rounded = Rounded(coordinates)
    density = Density(coordinates, DATA.bins, "fused", "nuts")
    in_round = density.in_terms_of(rounded)
    gaps = []
    for plain in np.random.default_rng(0).normal(0, 0.4, (5, coordinates.size)):
        point = rounded.from_plain(plain)
        assert not np.allclose(point, plain)
        assert_allclose(rounded.to_plain(point), plain, atol=1e-10)
        jacobian = approx_fprime(point, rounded.to_plain, 1e-7)
        (value, gradient), (round_value, round_gradient) = density(plain), in_round(point)
        gaps.append(round_value - value - np.linalg.slogdet(jacobian)[1])
        of_jacobian = approx_fprime(point, lambda x: rounded._to_plain(x, NUMPY)[1], 1e-7)
        assert_allclose(round_gradient, gradient @ jacobian + of_jacobian, rtol=1e-4, atol=1e-3)
    assert np.ptp(gaps) < 1e-4
