"""Weights and schedules: the two simple rules, windows, caps and lots."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import at_values

import bayes_splinedcs as sd
from bayes_splinedcs.execution.lots import slice_order

BASE = sd.SplineDCS().simulate(12, seed=0, freq="30min", calendar="XNYS", start="2024-11-11")


@pytest.fixture(scope="module")
def fit():
    return at_values(sd.SplineDCS(), BASE.select_days(0, 10))


def test_the_two_rules_are_what_they_say(fit):
    forecast = fit.forecast()
    assert_allclose(fit.vwap_weights("ratio")["weight"], forecast.mean / forecast.mean.sum())
    shares, table = forecast.paths / forecast.paths.sum("timestamp"), fit.vwap_weights("share")
    assert_allclose(table["weight"], shares.mean("path"))
    assert_allclose(table["cumulative_lower"], shares.cumsum("timestamp").quantile(0.05, "path"))
    total = forecast.paths.sum("timestamp")
    assert_allclose(fit.remaining_volume()[["lower", "upper"]], total.quantile([0.05, 0.95]))


def test_mid_day_shares_count_what_the_market_has_traded(fit):
    morning = BASE.select_days(10, 11).to_series().iloc[:4]
    later = fit.update(morning)
    paths = later.forecast().paths
    shares = (paths / (paths.sum("timestamp") + morning.sum())).mean("path")
    assert_allclose(later.vwap_weights()["weight"], shares / shares.sum())
    assert later.schedule(1000, traded=300)["shares"].sum() == 700


def test_an_order_in_a_window_under_a_cap(fit):
    free = fit.schedule(10_050, lot=100, start="10:00", end="12:00")
    assert list(free.index.strftime("%H:%M")) == ["10:00", "10:30", "11:00", "11:30"]
    assert free["shares"].sum() == 10_050
    assert (free["shares"] % 100).tolist() == [0, 0, 0, 50]

    size = int(0.099 * fit.forecast().median.sum())
    capped = fit.schedule(size, max_participation=0.1)
    assert capped["shares"].sum() == size
    assert (capped["shares"] <= 0.1 * capped["volume_q50"]).all()
    exceeded = capped["shares"].to_numpy() > 0.1 * fit.forecast().paths
    assert_allclose(capped["p_exceed"], exceeded.mean("path"))
    with pytest.raises(sd.InputError, match="do not fit under the participation cap"):
        fit.schedule(2 * size, max_participation=0.1)


def test_a_window_takes_part_of_the_bins_at_its_ends(fit):
    whole = fit.schedule(rule="ratio", start="10:00", end="11:30")
    cut = fit.schedule(rule="ratio", start="10:15", end="11:06")
    assert list(cut.index.strftime("%H:%M")) == ["10:15", "10:30", "11:00"]
    parts = np.array([0.5, 1, 0.2])
    assert_allclose(cut["weight"], whole["weight"] * parts / (whole["weight"] @ parts))
    assert_allclose(cut["volume_q50"], whole["volume_q50"] * parts)
    assert fit.schedule(100, start="10:05", end="10:25")["shares"].tolist() == [100]


def test_a_bin_under_way_counts_for_what_is_left_of_it():
    bars = sd.SplineDCS().simulate(11, seed=0, freq="10min").to_frame()
    at_ten = at_values(sd.SplineDCS(), sd.read_volume(bars[:-39], "30min")).update(bars[-39:-36])
    # Volume at just the expected pace is no news.
    bars.iloc[-36:-34, 0] = at_ten.predictor.profile(at_ten.data.future(1))[0] / 3
    later, parts = at_ten.update(bars[-36:-34]), np.r_[1 / 3, np.ones(11)]
    paths = at_ten.forecast().paths.to_numpy() * parts
    assert later.remaining_volume()["median"] == pytest.approx(np.median(paths.sum(axis=1)))
    for start, first in ((None, -39), ("10:00", -36)):
        traded = bars["volume"][first:-34].sum()
        shares = (paths / (traded + paths.sum(axis=1, keepdims=True))).mean(axis=0)
        assert_allclose(later.vwap_weights(start=start)["weight"], shares / shares.sum())


@pytest.mark.parametrize("seed", range(40))
def test_slices_are_whole_lots_that_sum_exactly_and_track_the_curve(seed):
    rng = np.random.default_rng(seed)
    weights, lot = rng.dirichlet(np.ones(rng.integers(1, 80))), int(rng.choice([1, 7, 100]))
    shares = lot * int(10 ** rng.uniform(0, 9))
    slices = slice_order(weights, shares, lot)
    assert np.abs(np.cumsum(slices) - shares * np.cumsum(weights)).max() <= 0.501 * lot
    caps = lot + 1.2 * shares * rng.dirichlet(np.ones(len(weights)))
    for each, room in ((slices, np.inf), (slice_order(weights, shares, lot, caps), caps)):
        assert each.sum() == shares
        assert ((each >= 0) & (each % lot == 0) & (each <= room)).all()
