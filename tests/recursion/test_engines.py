"""The scan, the fused kernel and the papers' equations are one model."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
import reference
from engines import assert_same_gradients, both_engines, interpreted
from numpy.testing import assert_allclose
from samples import KNOTS, at_values, roughened
from scipy import signal
from tiers import sweep

import bayes_splinedcs as sd
from bayes_splinedcs.distributions.registry import CLASSICAL
from bayes_splinedcs.forecasting.score_driven import Draws
from bayes_splinedcs.inference.coordinates import Coordinates
from bayes_splinedcs.inference.simulation import true_draws
from bayes_splinedcs.recursion import draws as kernel
from bayes_splinedcs.recursion import op, scan
from bayes_splinedcs.recursion.coefficients import series_of, with_own_term
from bayes_splinedcs.spec import equations
from bayes_splinedcs.spec.design import Design
from bayes_splinedcs.spec.equations import Component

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


@pytest.fixture(scope="module")
def engines():
    return both_engines(true_draws(PAPER.replace(values=ORDINARY), DATA), DATA)


@pytest.mark.parametrize(
    "changes",
    sweep(CASES.values(), quick=[CASES["ordinary"], CASES["scale far too low"]]),
    ids=CASES,
)
def test_both_engines_follow_the_papers_equations(engines, changes):
    values, bins = ORDINARY | changes, DATA.bins
    draws = true_draws(PAPER.replace(values=values), DATA)
    weights = reference.natural_spline([1, 3, 6, 10, 13], 13)
    expected = reference.log_likelihood(
        bins.volume, bins.position, bins.return_sign, bins.events, weights, values
    )
    fused, scanned = (engine(draws.c[0], np.ones(len(DATA))) for engine in engines)
    record = draws.at_start().record(bins, kernel.LOG_LIKELIHOOD + 1)[1]
    totals = [fused[0], scanned[0], record[kernel.LOG_LIKELIHOOD].sum()]
    assert_allclose(totals, expected, rtol=1e-8)
    assert_same_gradients(fused[1], scanned[1])


def random_model(rng):
    def coin():
        return bool(rng.integers(2))

    errors = str(rng.choice(list(CLASSICAL)))
    ar = [sd.AR(order=int(rng.integers(1, 4)), asymmetry=coin()) for _ in range(rng.integers(4))]
    period = str(rng.choice(["day", "week", "restricted-week"]))
    switches = ("level", "drift", "events", "regressors", "offsets", "learning_shape")
    free_nu = bool({"nu", "sigma"} & set(CLASSICAL[errors].shapes))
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


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_fused_equals_scan_and_finite_differences_on_random_specifications(seed):
    rng = np.random.default_rng(seed)
    data = roughened(
        sd.SplineDCS().simulate(6, seed, freq="30min"), seed, zeros=[0.05, 0.4][seed % 3 > 0]
    )
    design = Design(random_model(rng), data)
    point = 0.3 * rng.standard_normal((1, design.n_free))
    draws, weights = Draws(design, Coordinates(design).values(point)), rng.random(len(data))

    fused, scanned = (engine(draws.c[0], weights) for engine in both_engines(draws, data))
    assert np.isfinite(fused[0])
    assert_allclose(fused[0], scanned[0], rtol=1e-8)
    assert_same_gradients(fused[1], scanned[1])

    move = rng.standard_normal(draws.c.shape) * np.abs(draws.c)
    nearby, blank = draws.c + [[1e-7], [-1e-7]] * move, draws.take([0, 0]).at_start().states
    record = kernel.filter_draws(draws.layout, series_of(design, data.bins), nearby, blank, 1)[1]
    above, below = record[kernel.LOG_LIKELIHOOD] @ weights
    assert_allclose((above - below) / 2e-7, fused[1] @ move[0], rtol=1e-4)


@pytest.mark.slow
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

    expected = reference.tracked_log_likelihood(
        data.bins.volume, errors, shapes, values, draws.design.scales.centre
    )
    fused, scanned = (run(draws.c[0], np.ones(len(data))) for run in both_engines(draws, data))
    assert_allclose([fused[0], scanned[0]], expected, rtol=1e-7)
    assert_same_gradients(fused[1], scanned[1])


@pytest.mark.slow
def test_scan_and_kernel_simulate_the_same_path():
    model = sd.load_model("adaptive").replace(drift=True, ar=PAPER.ar, values={"zero_logit": -1.0})
    draws, rng = (
        true_draws(model.replace(fixed={"zero_logit": -1.0}), DATA),
        np.random.default_rng(0),
    )
    z, uniform = rng.standard_normal(len(DATA)), rng.random(len(DATA))
    series, start = series_of(draws.design, DATA.bins).given(z=z, uniform=uniform), draws.at_start()
    innovations = [series.inputs[name][None] for name in draws.form.innovations]
    fused = kernel.simulator(draws.layout, series, draws.c, np.zeros(1, int))(
        start.states, innovations
    )
    graph = scan.simulated(draws.layout, series, pt.as_tensor(draws.c[0])).log_volume
    assert 0 < np.isneginf(fused).sum() < len(DATA)
    assert_allclose(graph.eval(mode="FAST_COMPILE"), fused[kernel.LOG_VOLUME, 0], rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("engine", [op, scan])
def test_a_term_of_the_users_own_acts_as_a_regressor_does(engine):
    model, news = sd.SplineDCS(ar=[sd.AR()], events=False), DATA.bins.regressors[:, 0]
    with_it, without = (
        true_draws(model.replace(values={"coefficient": x}), DATA) for x in (0.3, 0)
    )
    known, ones = (with_it.layout, series_of(with_it.design, DATA.bins)), np.ones(len(DATA))
    expected, by_coefficients = interpreted(op, *known)(with_it.c[0], ones)
    total, slopes = interpreted(engine, *with_own_term(*known))(
        np.r_[without.c[0], 0.3 * news], ones
    )
    assert_allclose(total, expected, rtol=1e-12)
    assert_allclose(slopes[-len(DATA) :] @ news, by_coefficients[known[0].spans["regression"]])


class Unrest(Component):
    """Neither linear in the score, nor the same on all days."""

    switch, states, inputs = "unrest", ("unrest",), ("weekday",)

    def log_scale(self, now):
        return now.unrest

    def series(self, on, bins):
        return {"weekday": bins.weekday}

    def update(self, now, score):
        return {"unrest": 0.6 * now.unrest + 0.02 * (1 + now.weekday) * abs(score.u)}


class Restless(sd.SplineDCS):
    unrest: bool = True


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The regressor")
def test_a_new_component_gets_both_engines_and_true_means(monkeypatch):
    monkeypatch.setattr(equations, "COMPONENTS", [*equations.COMPONENTS, Unrest])
    fit = at_values(Restless(events=False, regressors=False), DATA)
    table, ones = fit.components().fillna(0), np.ones(len(DATA))
    kicks = 0.02 * (1 + DATA.bins.weekday) * table["score"].abs().to_numpy()
    assert_allclose(table["unrest"], signal.lfilter([0, 1], [1, -0.6], kicks), atol=1e-14)

    fused, scanned = (run(fit.draws.c[0], ones) for run in both_engines(fit.draws, DATA))
    assert_allclose([fused[0], scanned[0]], fit.log_likelihood)
    assert_same_gradients(fused[1], scanned[1])
    forecast = fit.forecast(paths=40_000)
    assert_allclose(forecast.mean, forecast.paths.mean("path"), rtol=0.02)


@pytest.mark.slow
def test_fused_equals_scan_for_the_pooled_model():
    """Some bins have no price, and some days are in the calendar."""
    data = roughened(sd.SplineDCS().simulate(3, seed=2, freq="30min", start="2024-03-13"))
    data = data.with_days(pd.DataFrame({"date": ["2024-03-13"], "category": ["earnings"]}))
    design, rng = Design(sd.load_model("pooled"), data), np.random.default_rng(0)
    draws = Draws(design, Coordinates(design).values(0.3 * rng.standard_normal((1, design.n_free))))
    fused, scanned = (run(draws.c[0], np.ones(len(data))) for run in both_engines(draws, data))
    assert_allclose(fused[0], scanned[0], rtol=1e-8)
    assert_same_gradients(fused[1], scanned[1])
    for name in ("special", "special_spread", "kappa_burst", "price_gap_effect"):
        assert fused[1][draws.layout.spans[name]].any()
