"""Where the optimiser starts, and the starting values that a user gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_splinedcs as sd
from bayes_splinedcs.inference import starts
from bayes_splinedcs.inference.coordinates import Coordinates
from bayes_splinedcs.inference.optimise import smoothed_curvature
from bayes_splinedcs.inference.starting_values import StartingValues
from bayes_splinedcs.spec.design import Design

STATIC, DYNAMIC = sd.load_model("static"), sd.load_model("dynamic")
DATA = DYNAMIC.simulate(40, seed=0, freq="30min")


def likeliest(model, **options):
    return model.fit(DATA, "ml", progress=False, **options).log_likelihood


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
@pytest.mark.parametrize("model", [STATIC, DYNAMIC], ids=["static", "dynamic"])
def test_more_starts_never_give_a_lower_maximum(model):
    found = [likeliest(model, starts=n) for n in (1, 3, 7)]
    assert (np.diff(found) > -0.01).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
def test_a_dynamic_model_climbs_from_the_best_static_fit(monkeypatch):
    static = STATIC.fit(DATA, "ml", progress=False)
    heights, search = [], starts.search

    def watched(objective, scatter, n_starts, report, also):
        heights.extend(objective(point)[0] for point in also)
        return search(objective, scatter, n_starts, report, also)

    monkeypatch.setattr(starts, "search", watched)
    assert likeliest(DYNAMIC) >= static.log_likelihood
    assert heights[-1] == pytest.approx(static.log_likelihood, abs=0.01)


@pytest.mark.slow
def test_a_lone_start_is_never_swapped_for_another():
    with pytest.warns(sd.ConvergenceWarning, match="climb from `start`|not invertible"):
        fit = DYNAMIC.fit(DATA, "map", start={"omega": 1e6}, starts=1, progress=False)
    assert fit.diagnostics["starts"] == 1


def test_starting_values_are_those_that_the_climb_begins_at():
    coordinates = Coordinates(Design(DYNAMIC, DATA))
    given = {"kappa_mu": 0.03, "nu": 1.5, "omega": 9.0, "gamma[09:30]": 0.7}
    point = StartingValues.from_mapping(given).located(coordinates)
    values = coordinates.values(point[None])
    found = [values[name][0, 0] for name in ("kappa_mu", "nu", "omega", "gamma")]
    assert_allclose(found, list(given.values()), rtol=1e-6)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"kapa_mu": 0.1}, "kappa_mu"),
        ({"nu": -1.0}, "nu must lie"),
        ({"nu": np.nan}, "finite numbers"),
        ({"gamma": [1.0, 2.0]}, "gamma takes"),
        ({"nu": 2.0, "zeta": 2.0, "tail_index": 9.0}, "tail_index cannot be 9"),
        ({}, "no values"),
        ([0.1, 0.2], "not list"),
    ],
)
def test_a_start_that_cannot_be_obeyed_is_refused(start, message):
    with pytest.raises(sd.InputError, match=message):
        DYNAMIC.fit(DATA, "map", start=start, progress=False)


def test_a_cliff_is_not_smoothed_as_a_kink():
    slopes = np.array([[1e60, 1e59], [0.0, 1e59]])

    def objective(point):
        return 0.0, np.append(-slopes @ point[:2], -point[2])

    assert smoothed_curvature(objective, np.zeros(3)) is None
