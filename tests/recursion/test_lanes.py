"""Results do not depend on the lanes, the cores or the processor."""

import platform

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import roughened

import bayes_splinedcs as sd
from bayes_splinedcs import cores
from bayes_splinedcs.compiler import native
from bayes_splinedcs.forecasting import score_driven
from bayes_splinedcs.forecasting.score_driven import Draws
from bayes_splinedcs.inference.coordinates import Coordinates
from bayes_splinedcs.inference.density import Density
from bayes_splinedcs.recursion import draws as kernel
from bayes_splinedcs.recursion.coefficients import series_of
from bayes_splinedcs.spec.design import Design

pytestmark = pytest.mark.xdist_group("adaptive")

MODEL = sd.load_model("adaptive").replace(events=False)
DATA = roughened(sd.SplineDCS().simulate(6, seed=0, freq="30min"), zeros=0.3)
COORDINATES = Coordinates(Design(MODEL, DATA))
POINTS = 0.3 * np.random.default_rng(0).standard_normal((37, COORDINATES.size))
DRAWS = Draws(COORDINATES.design, COORDINATES.values(POINTS))


def everything():
    """A filter that stops within a day, and paths and means from there."""
    predictor, record = DRAWS.at_start().record(DATA.bins[:-5], kernel.STATE)
    ahead = DATA.bins[-5:]
    return predictor.states, record, predictor.paths(ahead, 50, 0), predictor.profile(ahead)


def test_draws_and_paths_are_the_same_in_one_lane_and_on_many_cores(monkeypatch):
    expected = everything()
    monkeypatch.setattr(kernel, "lanes_for", lambda n_rows, vectors: 1)
    monkeypatch.setattr(cores, "available_cores", lambda: 3)
    monkeypatch.setattr(kernel, "_STEPS_WORTH_A_THREAD", 1)
    for one, other in zip(everything(), expected, strict=True):
        assert_array_equal(one, other)


@pytest.mark.parametrize("seen", [1, 5, 12, 14])
def test_paths_that_filter_todays_bins_on_their_way_are_the_same(seen, monkeypatch):
    model = sd.load_model("pooled").replace(ar=[sd.AR(asymmetry=True)], priors={})
    data = roughened(model.simulate(7, seed=0, freq="30min"), zeros=0.3)
    coordinates = Coordinates(Design(model, data))
    points = 0.3 * np.random.default_rng(0).standard_normal((37, coordinates.size))
    evening = Draws(coordinates.design, coordinates.values(points)).at_start()
    evening, later = evening.observe(data.bins[:-26]), data.bins[-26:]

    def after_each_bin():
        predictor = evening
        for t in range(seen):
            predictor = predictor.observe(later[t : t + 1])
        assert isinstance(predictor, score_driven._Deferred) == deferring
        ahead = later[seen:].unobserved()
        return predictor.paths(ahead, 50, 0), predictor.means(ahead), predictor.states

    deferring = False
    expected, deferring = after_each_bin(), True
    monkeypatch.setattr(score_driven, "_WORTH_DEFERRING", 2)
    for one, other in zip(after_each_bin(), expected, strict=True):
        assert_array_equal(one, other)


def test_a_density_is_the_same_alone_and_among_others():
    density = Density(COORDINATES, DATA.bins, "fused", "nuts", cores=2)
    values, gradients = density.many(POINTS)
    assert_array_equal(values, [density(point)[0] for point in POINTS])
    assert_array_equal(gradients, [density(point)[1] for point in POINTS])


def test_symbols_share_lanes_each_with_its_own_volume():
    series, three = series_of(DRAWS.design, DATA.bins), DRAWS.take([0, 1, 2])
    volumes = np.array([np.roll(series.inputs["log_volume"], shift) for shift in range(3)])

    def filtered(rows, log_volume):
        draws, own = three.take(rows), series.given(log_volume=log_volume)
        return kernel.filter_draws(draws.layout, own, draws.c, draws.at_start().states)[0]

    alone = [filtered([i], volumes[i])[0] for i in range(3)]
    assert_array_equal(filtered([0, 1, 2], volumes), alone)


@pytest.mark.skipif(platform.machine().lower() not in ("x86_64", "amd64"), reason="needs x86")
def test_a_processor_with_no_avx_and_no_fused_multiply_gives_the_same_density(monkeypatch):
    here = Density(COORDINATES, DATA.bins, "fused", "nuts")(POINTS[0])
    monkeypatch.setattr(native, "processor", lambda: ("x86-64", ""))
    native.kernel.cache_clear()
    try:
        there = Density(COORDINATES, DATA.bins, "fused", "nuts")(POINTS[0])
    finally:
        native.kernel.cache_clear()
    assert_allclose(np.hstack(there), np.hstack(here), rtol=1e-10, atol=1e-12)
