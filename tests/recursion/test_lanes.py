"""Results do not depend on the lanes, the cores or the processor."""

import platform

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import roughened
from tiers import sweep

import bayes_splinedcs as sd
from bayes_splinedcs import cores
from bayes_splinedcs.compiler import native
from bayes_splinedcs.forecasting import score_driven
from bayes_splinedcs.forecasting.past_states import along
from bayes_splinedcs.forecasting.predictor import Predictor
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


@pytest.mark.parametrize("seen", sweep([1, 5, 12, 14], quick=[5]))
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
        assert isinstance(predictor, score_driven.Deferred) == deferring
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


def test_symbols_that_are_filtered_and_simulated_together_are_as_if_alone(monkeypatch):
    """Those with other hours, or with more bins to catch up on, get calls of their own."""
    model, waiting, futures = sd.load_model("pooled"), [], []
    for seed, (freq, seen) in enumerate([("30min", 3)] * 3 + [("30min", 4), ("1h", 3)]):
        data = model.simulate(4, seed, freq=freq)
        coordinates = Coordinates(Design(model, data))
        point = 0.3 * np.random.default_rng(seed).standard_normal((1, coordinates.size))
        start, today = (
            Draws(coordinates.design, coordinates.values(point)).at_start(),
            3 * len(data) // 4,
        )
        waiting.append((start.record(data.bins[:today], 0)[0], data.bins[today : today + seen]))
        futures.append(data.bins[today + seen :].unobserved())
    alone = [
        p.record(bins, 0)[0].paths(f, 50, 1) for (p, bins), f in zip(waiting, futures, strict=True)
    ]

    calls, prepared = [], kernel.KernelRows.prepared
    monkeypatch.setattr(
        kernel.KernelRows,
        "prepared",
        lambda rows, *a: calls.append(rows.n_rows) or prepared(rows, *a),
    )
    predictors = [predictor.observe(bins) for predictor, bins in waiting]
    together = predictors[0].paths_of_each(predictors, futures, 50, 1)
    assert calls == [3, 1, 1, 150, 50, 50]
    for one, other in zip(together, alone, strict=True):
        assert_array_equal(one, other)


def test_leaving_out_the_equations_of_prices_changes_no_path(monkeypatch):
    model = sd.load_model("pooled")
    coordinates = Coordinates(Design(model, DATA))
    predictor = Draws(coordinates.design, coordinates.values(np.zeros((1, coordinates.size))))
    predictor, ahead = predictor.at_start().observe(DATA.bins), DATA.future(2)
    quick = predictor.paths(ahead, 50, 0)
    monkeypatch.setattr(kernel, "blank_inputs", lambda layout, series: ())
    assert_array_equal(predictor.paths(ahead, 50, 0), quick)


@pytest.mark.parametrize("name", ["static", "pooled"])
def test_the_shares_and_paths_of_many_days_are_those_of_each_day(name):
    """There are half days, a month's end, zeros, gaps, and paths that do not fill their lanes."""
    model = sd.load_model(name)
    market = {"freq": "1h", "calendar": "XNYS", "start": "2024-11-18"}
    data = roughened(model.simulate(12, seed=0, **market), zeros=0.3)
    coordinates = Coordinates(Design(model, data))
    point = 0.3 * np.random.default_rng(0).standard_normal((1, coordinates.size))
    start = Draws(coordinates.design, coordinates.values(point)).at_start()
    pairs = zip(along(start, data.bins), Predictor.along(start, data.bins), strict=True)
    assert data.bins.half_day.any()
    for day in data.bins.by_day():
        for t, (quick, plain) in zip(range(len(day)), pairs, strict=False):
            ahead, traded = day[t:].unobserved(), np.nansum(day.volume[:t])
            paths = plain.paths(ahead, 37, 1)
            assert_array_equal(quick.paths(ahead, 37, 1), paths)
            totals = np.maximum(traded + paths.sum(axis=1, keepdims=True), 1e-300)
            assert_allclose(quick.days.shares(quick.t, 37, 1), (paths / totals).mean(0), rtol=1e-12)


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
