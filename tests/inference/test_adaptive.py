import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import at_values
from scipy import stats

import bayes_splinedcs as sd
from bayes_splinedcs.inference.coordinates import Coordinates
from bayes_splinedcs.inference.density import Density
from bayes_splinedcs.inference.simulation import true_draws
from bayes_splinedcs.spec.design import Design

pytestmark = pytest.mark.xdist_group("adaptive")

ADAPTIVE = sd.load_model()
PLAIN = sd.SplineDCS(ar=[sd.AR(), sd.AR()])
ILLIQUID = PLAIN.replace(zeros="moving", fixed={"zero_logit": 0.5, "zero_slope": -2.0})


def log_scale(model, data):
    return true_draws(model, data).at_start().record(data.bins, 1)[1][0, 0]


def test_adaptive_is_the_default():
    assert ADAPTIVE.name == "adaptive"


def test_a_score_moves_its_bin_and_neighbours_on_later_days_with_decay():
    values = {"omega": 0.0, "gamma": 0.0, "kappa_own": 0.1, "decay_own": 0.9, "edge_gain_own": 0.0}
    values |= {"kappa_near": 0.3, "decay_near": 0.5, "reach": 0.6, "sigma": 1.0}
    model = sd.SplineDCS(
        errors="log-normal", level=False, ar=[], learning_shape=True, values=values
    )
    grid = model.simulate(3, seed=0, freq="30min")
    volume = np.full(len(grid), np.nan)
    volume[5] = np.e  # a score of 1
    own, near = 0.1 * (np.arange(13) == 5), 0.3 * 0.4 / 1.6 * 0.6 ** np.abs(np.arange(13) - 5)
    expected = np.hstack([np.zeros(13), own + near, 0.9 * own + 0.5 * near])
    assert_allclose(log_scale(model, grid.with_volume(volume)), expected, atol=1e-12)


def test_the_fast_component_decays_overnight_and_gains_differ_at_the_edges():
    values = {"omega": 0.0, "gamma": 0.0, "phi_1": 0.9, "kappa_eta_1": 0.2, "sigma": 1.0}
    values |= {
        "overnight": 0.25,
        "edge_gain_1": (np.log(2), 0, 0, 0),
        "edge_load_1": (0, 0, 0, np.log(0.5)),
    }
    switches = {"edge_gains": True, "overnight_decay": True}
    model = sd.SplineDCS(errors="log-normal", level=False, ar=[sd.AR()], values=values, **switches)
    grid = model.simulate(2, seed=0, freq="30min")
    volume = np.where(np.arange(26) == 0, np.e, np.nan)
    expected = np.hstack([0, 0.4 * 0.9 ** np.arange(25)]) * np.repeat([1, 0.25], 13)
    expected[[12, 25]] /= 2
    assert_allclose(log_scale(model, grid.with_volume(volume)), expected)


def test_with_moving_zeros_the_score_has_mean_zero_and_paths_do_not_collapse():
    data = ILLIQUID.simulate(300, seed=0)
    fit = at_values(ILLIQUID, data)
    score = fit.components()["score"]
    assert 0.3 < (data.bins.volume == 0).mean() < 0.9
    assert abs(score.mean()) < 4 * stats.sem(score)
    assert sd.pit(fit).calibrated
    as_published = PLAIN.replace(fixed={"p_zero": 0.6}).simulate(300, seed=0).bins.volume
    assert as_published[-1000:].mean() < 1e-3 * as_published[:1000].mean()


@pytest.fixture(scope="module")
def spiky():
    """A smooth day but for a spike at 14:00 and, on month ends, at the close. No bin is zero."""
    data = PLAIN.replace(fixed={"p_zero": 0.0}).simulate(140, seed=0, freq="15min", calendar="XNYS")
    bins = data.bins
    lift = 0.8 * (bins.position == 18) + 1.0 * (bins.month_end & bins.last)
    return data.with_volume(bins.volume * np.exp(lift), bins.price)


@pytest.mark.parametrize("method", ["ml", "map"])
def test_offsets_catch_a_spike_and_calendar_effects_the_month_end(spiky, method):
    table = ADAPTIVE.fit(spiky, method, starts=1, progress=False).parameters["estimate"]
    offsets = table.filter(like="offset[")
    assert offsets["offset[14:00]"] == pytest.approx(0.8, abs=0.15)
    assert offsets.drop("offset[14:00]").iloc[1:-1].abs().max() < 0.1
    assert table["calendar[month end close]"] > 0.5


def test_offsets_are_safe_with_20_days_of_many_bins():
    data = PLAIN.replace(fixed={"p_zero": 0.0}).simulate(20, seed=0, freq="2min")
    offsets = ADAPTIVE.fit(data, "map", starts=1, progress=False).parameters.filter(
        like="offset[", axis=0
    )
    # A free offset would be noise with a standard deviation of 0.5 / sqrt(20).
    assert offsets["estimate"].iloc[1:-1].std() < 0.03


def test_the_specialised_kernel_gives_the_same_likelihood_and_a_true_gradient(spiky):
    fit = ADAPTIVE.fit(spiky, "map", starts=1, progress=False)
    design = Design(ADAPTIVE, spiky)
    objective, coordinates = (
        Density(Coordinates(design), spiky.bins, "fused", "ml"),
        Coordinates(design),
    )
    point, move = 0.1 * np.random.default_rng(0).normal(size=(2, design.n_free))
    slope = (objective(point + 1e-5 * move)[0] - objective(point - 1e-5 * move)[0]) / 2e-5
    assert objective(point)[1] @ move == pytest.approx(slope, rel=1e-6)

    values = coordinates.values(point[None])
    priors = [
        stats.norm(p.prior.arguments["mu"], p.prior.arguments["sigma"])
        .logpdf(values[p.free_name])
        .sum()
        for p in design.free
        if p.shrinkage
    ]
    general = type(fit._draws)(design, values).at_start().record(spiky.bins, 2)[1][1].sum()
    assert objective(point)[0] == pytest.approx(general + sum(priors), rel=1e-10)


def test_a_regressor_is_known_ahead():
    data = PLAIN.simulate(10, seed=0)
    tomorrow = pd.Timestamp(data.future(1).day[0])
    marked = data.with_regressors(pd.DataFrame({"earnings": [1.0]}, [tomorrow]))
    with_it = at_values(PLAIN.replace(values={"coefficient": 0.7}), marked).forecast(2).mean
    ratio = with_it / at_values(PLAIN, data).forecast(2).mean
    assert_allclose(ratio, np.repeat([np.exp(0.7), 1], 39))
