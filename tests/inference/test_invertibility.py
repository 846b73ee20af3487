"""Whether an error in the filter's first state fades, and what the user is told if it does not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import at_values

import bayes_splinedcs as sd
from bayes_splinedcs.inference import invertibility

# With no dynamics and log-normal errors, the model is a regression of log volume on the spline.
REGRESSION = sd.SplineDCS(errors="log-normal", zeros="none", ar=[], level=False)


def ml(model, data):
    return model.fit(data, "ml", progress=False)


@pytest.mark.parametrize("gain", [0.001, 0.0, -0.001])
def test_an_error_in_the_level_of_a_linear_filter_changes_geometrically(gain):
    model = REGRESSION.replace(level=True, values={"kappa_mu": gain, "sigma": 0.5})
    fit = at_values(model, REGRESSION.simulate(40, seed=0, freq="30min"))
    errors = (1 - gain / 0.5**2) ** np.arange(520)[-26:]
    assert_allclose(fit.invertibility(), [np.sqrt((errors**2).mean()), gain >= 0], rtol=1e-4)
    assert any("not invertible" in each for each in fit.summary().warnings) == (gain < 0)


@pytest.mark.parametrize("seed", range(3))
def test_a_filter_that_swings_between_the_bounds_of_its_score_is_not_invertible(seed):
    values = {"kappa_mu": 0.1, "kappa_eta_1": 0.3, "phi_1": 0.05, "nu": 3.0, "xi": 2.5, "zeta": 2.5}
    model = sd.SplineDCS(ar=[sd.AR()], values=values)
    found = at_values(model, model.simulate(40, seed, freq="30min")).invertibility()
    assert not found["invertible"]


@pytest.mark.parametrize("method", ["ml", "map", "nuts"])
def test_only_a_fit_with_priors_is_told_to_tighten_them(method):
    values = {"kappa_mu": 0.1, "kappa_eta_1": 0.3, "phi_1": 0.05, "nu": 3.0, "xi": 2.5, "zeta": 2.5}
    model = sd.SplineDCS(ar=[sd.AR()], values=values)
    fit = at_values(model, model.simulate(40, 0, freq="30min"))
    advice = invertibility.complaint(fit.draws, fit.sample.bins, method)
    assert ("priors" in advice) == (method != "ml")


@pytest.mark.slow
def test_a_fit_that_fails_for_want_of_invertibility_does_not_ask_for_more_days():
    model = sd.load_model("ibm-2012-full")
    with pytest.warns(sd.ConvergenceWarning, match="not invertible"):
        (problem,) = ml(model, model.simulate(60, seed=0)).problems
    assert "negative_gains=False" in problem
    assert "More days make that worse" in problem
