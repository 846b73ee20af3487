"""The scan, the fused kernel and the papers' equations are one model."""

import math

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
import reference
from numba import njit
from numpy.testing import assert_allclose
from samples import KNOTS, roughened
from scipy import special

import bayes_splinedcs as sd
from bayes_splinedcs.distributions.families import FAMILIES
from bayes_splinedcs.inference.coordinates import Coordinates
from bayes_splinedcs.inference.simulation import true_draws
from bayes_splinedcs.recursion import draws as kernel
from bayes_splinedcs.recursion import elementary, op, scan
from bayes_splinedcs.recursion.coefficients import (
    coefficients_of_draws,
    form_of,
    log_volume_of,
    series_of,
)
from bayes_splinedcs.recursion.layout import Coefficients, Series, state_names
from bayes_splinedcs.spec.design import Design

DATA = roughened(sd.SplineDCS().simulate(5, seed=0, freq="30min"))
PAPER = sd.SplineDCS(
    drift=True,
    ar=[sd.AR(order=3, asymmetry=True), sd.AR(asymmetry=True)],
    spline=sd.Spline(dynamic=True, knots=KNOTS),
    regressors=False,
)
ORDINARY = {
    "omega": 10.0,
    "gamma": (1.2, 0.1, -0.4, -0.2),
    "kappa_star": (0.003, 0.001, -0.002, 0.0),
    "kappa_mu": 0.006,
    "beta": 1e-3,
    "kappa_beta": 1e-4,
    "phi_1": (0.55, 0.25, 0.15),
    "kappa_eta_1": 0.05,
    "kappa_asym_1": 0.004,
    "phi_2": (0.69,),
    "kappa_eta_2": 0.09,
    "kappa_asym_2": -0.008,
    "phi_event": 0.6,
    "kappa_event": (1.0, 0.4),
    "nu": 1.6,
    "xi": 1.4,
    "zeta": 1.5,
    "p_zero": 0.05,
}
CASES = {
    "ordinary": {},
    "scale far too low": {"omega": -40.0},
    "scale far too high": {"omega": 60.0},
    "nearly log-normal": {"nu": 0.05, "xi": 900.0, "zeta": 700.0},
    "no mean": {"nu": 9.0, "xi": 0.03, "zeta": 0.05},
    "nearly a unit root": {"phi_1": (0.5, 0.3, 0.199999), "phi_2": (-0.999,)},
    "not invertible": {"kappa_eta_1": 0.9, "kappa_eta_2": 0.8, "kappa_mu": 0.3},
}


def arguments(draws, data):
    series = series_of(draws.design, data.bins)
    return [*(array[0] for array in draws.c), *series, log_volume_of(data.bins)]


def interpreted(engine, form, example):
    """Weighted log-likelihood, its gradient and its terms, without the wait for a compiler."""
    inputs = [pt.tensor(dtype=array.dtype, shape=array.shape) for array in example]
    weights = pt.dvector()
    terms = engine.log_likelihood(
        form, Coefficients(*inputs[:5]), Series(*inputs[5:10]), inputs[10]
    )
    total = terms @ weights
    gradients = pt.grad(total, inputs[:5], disconnected_inputs="ignore")
    outputs = [total, *gradients]
    return pytensor.function(
        [*inputs, weights], outputs, mode="FAST_COMPILE", on_unused_input="ignore"
    )


@pytest.fixture(scope="module")
def engines():
    draws = true_draws(PAPER.replace(values=ORDINARY), DATA)
    return [interpreted(engine, draws.form, arguments(draws, DATA)) for engine in (op, scan)]


@pytest.mark.parametrize("changes", CASES.values(), ids=CASES)
def test_both_engines_follow_the_papers_equations(engines, changes):
    values, bins = ORDINARY | changes, DATA.bins
    draws = true_draws(PAPER.replace(values=values), DATA)
    weights = reference.natural_spline([1, 3, 6, 10, 13], 13)
    expected = reference.log_likelihood(
        bins.volume, bins.position, bins.return_sign, bins.events, weights, values
    )
    fused, scanned = (engine(*arguments(draws, DATA), np.ones(len(DATA))) for engine in engines)
    record = draws.at_start().record(bins, kernel.LOG_LIKELIHOOD + 1)[1]
    totals = [fused[0], scanned[0], record[kernel.LOG_LIKELIHOOD].sum()]
    assert_allclose(totals, expected, rtol=1e-8)
    assert_same_gradients(fused[1:], scanned[1:])


def assert_same_gradients(fused, scanned):
    for one, other in zip(fused, scanned, strict=True):
        assert_allclose(one, other, rtol=1e-8, atol=1e-10 * np.abs(other).max(initial=1))


def random_model(rng):
    def coin():
        return bool(rng.integers(2))

    errors = str(rng.choice(list(FAMILIES)))
    ar = [sd.AR(order=int(rng.integers(1, 4)), asymmetry=coin()) for _ in range(rng.integers(4))]
    period = str(rng.choice(["day", "week", "restricted-week"]))
    switches = ("level", "drift", "events", "regressors", "offsets", "learning_shape")
    free_nu = bool({"nu", "sigma"} & set(FAMILIES[errors].shapes))
    return sd.SplineDCS(
        errors=errors,
        zeros=str(rng.choice(["constant", "moving"])),
        ar=ar,
        spline=sd.Spline(dynamic=coin(), period=period, periodic=coin()),
        varying_dispersion=coin() and free_nu,
        edge_gains=coin() and bool(ar),
        overnight_decay=coin() and bool(ar),
        calendar_effects=coin(),
        **{name: coin() for name in switches},
        moving_dispersion=coin() and free_nu,
    )


@pytest.mark.parametrize("seed", range(24))
def test_fused_equals_scan_and_finite_differences_on_random_specifications(seed):
    rng = np.random.default_rng(seed)
    data = roughened(
        sd.SplineDCS().simulate(6, seed, freq="30min"), seed, zeros=[0.05, 0.4][seed % 3 > 0]
    )
    design = Design(random_model(rng), data)
    point = 0.3 * rng.standard_normal((1, design.n_free))
    c = coefficients_of_draws(design, Coordinates(design).values(point))
    form, series, log_volume = (
        form_of(design),
        series_of(design, data.bins),
        log_volume_of(data.bins),
    )
    inputs, weights = [*(array[0] for array in c), *series, log_volume], rng.random(len(data))

    fused, scanned = (interpreted(engine, form, inputs)(*inputs, weights) for engine in (op, scan))
    assert np.isfinite(fused[0])
    assert_allclose(fused[0], scanned[0], rtol=1e-8)
    assert_same_gradients(fused[1:], scanned[1:])

    def total(moves, step):
        moved = Coefficients(*(a + step * move for a, move in zip(c, moves, strict=True)))
        blank = np.zeros((1, len(state_names(form))))
        record = kernel.filter_draws(form, moved, series, log_volume, blank, 2)[1]
        return record[kernel.LOG_LIKELIHOOD, 0] @ weights

    moves = [rng.standard_normal(array.shape) * np.abs(array) for array in c]
    slope = sum((gradient * move).sum() for gradient, move in zip(fused[1:], moves, strict=True))
    assert_allclose((total(moves, 1e-7) - total(moves, -1e-7)) / 2e-7, slope, rtol=1e-4)


@pytest.mark.parametrize("errors", ["gb2", "generalised-gamma", "log-normal"])
def test_both_engines_follow_the_trackers_equations(errors):
    shapes = {"gb2": {"xi": 6.0, "zeta": 2.0}, "generalised-gamma": {"xi": 3.0}}.get(errors, {})
    shapes |= {"sigma": 0.7} if errors == "log-normal" else {"nu": 1.3}
    values = {"omega": 10.0, "kappa_mu": 0.05, "zero_logit": -1.0, "zero_slope": -0.8}
    values |= {"kappa_dispersion_slow": 0.02, "decay_dispersion_slow": 0.99}
    values |= {"kappa_dispersion_fast": 0.08, "decay_dispersion_fast": 0.6}
    values |= {"kappa_zero_slow": 0.1, "kappa_zero_fast": 0.7, "decay_zero_fast": 0.5}
    flat = dict.fromkeys(("gamma", "zero_shape", "edge_zeros"), 0.0)
    switches = {"moving_dispersion": True, "zeros": "moving", "events": False, "regressors": False}
    model = sd.SplineDCS(errors=errors, ar=[], fixed=values | shapes | flat, **switches)
    data = roughened(DATA, seed=1, zeros=0.3)
    draws = true_draws(model, data)
    inputs = arguments(draws, data)

    expected = reference.tracked_log_likelihood(
        data.bins.volume, errors, shapes, values, draws.design.scales.centre
    )
    fused, scanned = (
        interpreted(engine, draws.form, inputs)(*inputs, np.ones(len(data)))
        for engine in (op, scan)
    )
    assert_allclose([fused[0], scanned[0]], expected, rtol=1e-7)
    assert_same_gradients(fused[1:], scanned[1:])


def test_scan_and_kernel_simulate_the_same_path():
    model = sd.load_model("adaptive").replace(drift=True, ar=PAPER.ar, values={"zero_logit": -1.0})
    draws, rng = (
        true_draws(model.replace(fixed={"zero_logit": -1.0}), DATA),
        np.random.default_rng(0),
    )
    series = series_of(draws.design, DATA.bins)
    z, uniform = rng.standard_normal((1, len(DATA))), rng.random((1, len(DATA)))
    start = draws.at_start().states
    fused = kernel.simulate_paths(
        draws.form, draws.c, series, start, np.zeros(1, int), z, uniform, series.fall[None]
    )[kernel.LOG_VOLUME, 0]
    c = Coefficients(*(pt.as_tensor(array[0]) for array in draws.c))
    graph = scan.simulate(
        draws.form, c, Series(*map(pt.as_tensor, series)), *map(pt.as_tensor, (z[0], uniform[0]))
    )
    assert 0 < np.isneginf(fused).sum() < len(fused)
    assert_allclose(graph.eval(mode="FAST_COMPILE"), fused, rtol=1e-10)


def test_the_kernels_elementary_functions_match_the_c_library():
    both = njit(lambda x, y: (elementary.sigmoid_of_minus(x), elementary.log(y)))
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.normal(0, 5, 2000), rng.uniform(-699, 699, 2000), [0, math.log(2) / 2]])
    positive = np.exp(x)
    sigmoid, log = np.array([both(*pair) for pair in zip(x, positive, strict=True)]).T
    assert_allclose(sigmoid, special.expit(-x), rtol=1e-13)
    assert_allclose(log, np.log(positive), rtol=1e-15, atol=1e-16)
    assert [both(value, 1.0)[0] for value in (-math.inf, -800.0, 800.0, math.inf)] == [1, 1, 0, 0]
    assert math.isnan(both(math.nan, 1.0)[0])
