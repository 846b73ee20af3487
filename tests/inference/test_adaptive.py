import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import at_values
from scipy import stats

import bayes_splinedcs as sd
from bayes_splinedcs.data import TradingHours
from bayes_splinedcs.inference.coordinates import Coordinates
from bayes_splinedcs.inference.density import Density
from bayes_splinedcs.inference.simulation import true_draws
from bayes_splinedcs.recursion.draws import LAW, LOG_LIKELIHOOD, LOG_SCALE
from bayes_splinedcs.spec.design import Design

pytestmark = pytest.mark.xdist_group("adaptive")

ADAPTIVE = sd.load_model()
PLAIN = sd.SplineDCS(ar=[sd.AR(), sd.AR()], default_priors="firm")
ILLIQUID = PLAIN.replace(zeros="moving", fixed={"zero_logit": 0.5, "zero_slope": -2.0})
WIDENING = PLAIN.replace(moving_dispersion=True)


def log_scale(model, data):
    return true_draws(model, data).at_start().record(data.bins, LOG_SCALE + 1)[1][LOG_SCALE, 0]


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


def test_the_law_that_forecasts_use_is_the_one_in_the_likelihood():
    model = ILLIQUID.replace(moving_dispersion=True, values={"xi": 9.0})
    bins = (data := model.simulate(30, seed=0)).bins
    draws = at_values(model, data).draws
    record = draws.at_start().record(bins, LAW.stop)[1]
    law = draws.law(bins, record[LAW])
    assert np.ptp(law.nu) > 0.1 * law.nu.mean()
    assert_allclose(record[LOG_LIKELIHOOD], law.logpdf(bins.volume))


def test_dispersion_by_time_of_day_leaves_the_typical_volume_to_the_spline():
    def mode_of_log_volume(model):
        grid = PLAIN.simulate(1, seed=0)
        draws = true_draws(model, grid := grid.with_volume(grid.bins.volume * np.nan))
        law = draws.law(grid.bins, draws.at_start().record(grid.bins, LAW.stop)[1][LAW])
        logs = np.linspace(5, 17, 12_001)[:, None]
        return logs[(law.logpdf(np.exp(logs)) + logs).argmax(axis=0), 0]

    even = PLAIN.replace(varying_dispersion=True, values={"xi": 20.0, "omega": 9.0})
    uneven = even.replace(values=even.values | {"edge_dispersion": (0.5, 0.2, 0.0, -0.4)})
    assert_allclose(mode_of_log_volume(uneven), mode_of_log_volume(even), atol=2e-3)


def test_simulated_bursts_of_dispersion_pass_the_checks_only_with_their_trackers():
    truth = WIDENING.replace(values={"kappa_dispersion_fast": 0.1, "decay_dispersion_fast": 0.95})
    data = truth.simulate(300, seed=0)
    fit = at_values(truth, data)
    assert sd.pit(fit).calibrated
    assert sd.residual_tests(fit).loc[("Kolmogorov-Smirnov", "residual"), "p_value"] > 0.01
    assert not sd.pit(at_values(PLAIN, data)).calibrated


@pytest.mark.parametrize("factor", [0.7, 1.5])
def test_intervals_recover_from_a_lasting_change_in_dispersion(factor):
    nu = at_values(PLAIN, PLAIN.simulate(2, seed=0)).parameters.loc["nu", "estimate"]
    data = PLAIN.replace(values={"nu": nu / factor}).simulate(200, seed=0)
    fixed, moving = (
        sd.pit(at_values(model, data)).values.between(0.05, 0.95).mean()
        for model in (PLAIN, WIDENING)
    )
    assert abs(fixed - 0.9) > 0.06
    assert abs(moving - 0.9) < 0.03


def test_a_bad_print_widens_the_next_bins_only_a_little():
    data = WIDENING.simulate(10, seed=0)
    volume = data.bins.volume.copy()
    volume[200] = 1e-9
    clean, spoiled = (
        at_values(WIDENING, each).components()["widening"]
        for each in (data, data.with_volume(volume))
    )
    assert 1.2 < (spoiled / clean).max() < 1.5


def test_the_zero_probability_follows_a_change_that_leaves_the_size_of_trades_alone():
    data = PLAIN.replace(fixed={"p_zero": 0.0}).simulate(200, seed=0)
    chance = np.repeat([0.5, 0.2], len(data) // 2)
    traded = np.random.default_rng(0).random(len(data)) > chance
    model = ILLIQUID.replace(fixed={"zero_logit": 0.0, "zero_slope": 0.0})
    p_zero = at_values(model, data.with_volume(data.bins.volume * traded)).components()["p_zero"]
    assert_allclose(p_zero.to_numpy().reshape(4, -1).mean(axis=1)[[1, 3]], [0.5, 0.2], atol=0.03)


@pytest.fixture(scope="module")
def spiky():
    """A smooth day but for a spike at 14:00 and, on month ends, at the close. No bin is zero."""
    data = PLAIN.replace(fixed={"p_zero": 0.0}).simulate(140, seed=0, freq="15min", calendar="XNYS")
    bins = data.bins
    lift = 0.8 * (bins.position == 18) + 1.0 * (bins.month_end & bins.last)
    return data.with_volume(bins.volume * np.exp(lift), bins.price)


@pytest.mark.slow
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
    general = type(fit.draws)(design, values).at_start().record(spiky.bins, 1)[1].sum()
    assert objective(point)[0] == pytest.approx(general + sum(priors), rel=1e-10)


def test_a_market_that_trades_at_weekends_gives_them_their_own_shape():
    week = TradingHours.parse("00:00-24:00", "2h", weekdays="Mon-Sun")
    grid = sd.VolumeData.blank(week, 7, "2024-01-08")
    values = {"omega": 0.0, "gamma": 0.0, "calendar[weekend cos1]": 0.3}
    shape = log_scale(PLAIN.replace(calendar_effects=True, values=values), grid).reshape(7, 12)
    wave = 0.3 * np.cos(np.linspace(0, 2 * np.pi, 12))
    assert_allclose(shape, np.outer(np.arange(7) > 4, wave), atol=1e-12)


def test_a_regressor_is_known_ahead():
    data = PLAIN.simulate(10, seed=0)
    tomorrow = pd.Timestamp(data.future(1).day[0])
    marked = data.with_regressors(pd.DataFrame({"earnings": [1.0]}, [tomorrow]))
    with_it = at_values(PLAIN.replace(values={"coefficient": 0.7}), marked).forecast(2).mean
    ratio = with_it / at_values(PLAIN, data).forecast(2).mean
    assert_allclose(ratio, np.repeat([np.exp(0.7), 1], 39))
