import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from samples import KNOTS
from scipy.interpolate import make_interp_spline

import bayes_splinedcs as sd
from bayes_splinedcs.data import TradingHours
from bayes_splinedcs.inference.coordinates import Coordinates
from bayes_splinedcs.spec.design import Design
from bayes_splinedcs.spec.splines import build_basis

NEW_YORK = TradingHours.parse()
SHANGHAI = TradingHours.parse("09:30-11:30,13:00-15:00")
FX = TradingHours.parse("00:00-24:00")
HEIGHTS = np.random.default_rng(0).normal(size=200)


def test_the_natural_spline_is_scipys_and_the_papers():
    basis = build_basis(sd.Spline(knots=KNOTS), NEW_YORK)
    bins = np.array([1, 9, 18, 30, 39])
    expected = make_interp_spline(bins, HEIGHTS[:5], bc_type="natural")(np.arange(1, 40))
    assert_allclose(basis.matrix @ HEIGHTS[:5], expected, atol=1e-12)
    assert_allclose(basis.matrix, reference.natural_spline(bins, 39), atol=1e-12)
    assert basis.labels == KNOTS


def test_the_periodic_spline_is_scipys():
    basis = build_basis(sd.Spline(knots=["03:30", "08:00", "14:00", "24:00"]), FX)
    heights = [HEIGHTS[3], *HEIGHTS[:4]]
    expected = make_interp_spline([0, 21, 48, 84, 144], heights, bc_type="periodic")
    assert_allclose(basis.matrix @ HEIGHTS[:4], expected(np.arange(1, 145)), atol=1e-12)


def test_the_rule_of_thumb_gives_the_papers_seven_knots():
    labels = ["09:30", "10:00", "11:00", "12:30", "14:00", "15:30", "16:00"]
    assert build_basis(sd.Spline(), NEW_YORK).labels == labels


@pytest.mark.parametrize("freq", ["30s", "1min", "7min", "15min", "30min", "1h", "2h"])
@pytest.mark.parametrize(
    "hours", ["09:30-16:00", "09:30-12:00,13:00-16:00", "18:00-17:00", "00:00-24:00"]
)
@pytest.mark.parametrize("jump", [True, False])
def test_placed_knots_are_identified_on_any_hours(hours, freq, jump):
    matrix = build_basis(sd.Spline(jump_at_breaks=jump), TradingHours.parse(hours, freq)).matrix
    assert np.linalg.matrix_rank(matrix) == matrix.shape[1]
    assert_allclose(matrix.sum(axis=1), 1)


def test_a_spline_may_jump_at_lunch():
    jumping = build_basis(sd.Spline(), SHANGHAI)
    morning = np.array(jumping.labels) < "12:00"
    assert_allclose(jumping.matrix @ morning, np.arange(24) < 12, atol=1e-12)
    assert "13:00" not in build_basis(sd.Spline(jump_at_breaks=False), SHANGHAI).labels


def test_a_restricted_week_shares_one_shape_in_midweek():
    basis = build_basis(sd.Spline(knots=KNOTS, period="restricted-week"), NEW_YORK)
    daily = build_basis(sd.Spline(knots=KNOTS), NEW_YORK).matrix
    monday, midweek, friday = HEIGHTS[:15].reshape(3, 5) @ daily.T
    assert_allclose(basis.matrix @ HEIGHTS[:15], np.hstack([monday, *[midweek] * 3, friday]))
    assert basis.labels[::5] == ["Mon 09:30", "Tue-Thu 09:30", "Fri 09:30"]


@pytest.mark.parametrize("hours", [NEW_YORK, SHANGHAI, FX])
@pytest.mark.parametrize("period", ["day", "week", "restricted-week"])
def test_the_spline_and_its_movement_sum_to_zero_over_the_period(hours, period):
    model = sd.SplineDCS(spline=sd.Spline(dynamic=True, period=period))
    design = Design(model, sd.VolumeData.blank(hours, 5))
    values = Coordinates(design).values(np.random.default_rng(0).normal(size=(3, design.n_free)))
    for name in ("gamma", "kappa_star"):
        assert_allclose((values[name] @ design.basis.matrix.T).sum(axis=1), 0, atol=1e-9)


@pytest.mark.parametrize(
    ("knots", "message"),
    [
        (["08:00"], "outside the trading hours"),
        (["09:35"], "less than a bin apart"),
        (["noon"], "clock time"),
    ],
)
def test_bad_knots_are_named(knots, message):
    with pytest.raises(sd.InputError, match=message):
        build_basis(sd.Spline(knots=knots), NEW_YORK)
