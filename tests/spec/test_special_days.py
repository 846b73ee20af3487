"""Special days act on their own dates, and bursts follow the score of the widening."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_splinedcs as sd
from bayes_splinedcs.data import TradingHours
from bayes_splinedcs.inference.components import filtered_components
from bayes_splinedcs.inference.simulation import true_draws
from bayes_splinedcs.recursion.coefficients import series_of
from bayes_splinedcs.spec.design import Design


@pytest.mark.parametrize(
    ("calendar", "effect", "dates"),
    [
        ("XNYS", "quarterly expiry open", ["09-19"]),
        ("XNYS", "index review close", ["08-26"]),  # MSCI moved this one
        ("XNYS", "month end late", ["08-29", "09-30"]),
        ("XNYS", "monthly expiry level", ["08-15", "09-19"]),
        ("XBOM", "monthly expiry level", ["08-28", "09-30"]),
    ],
)
def test_the_built_in_days_fall_on_their_dates(calendar, effect, dates):
    hours = TradingHours.parse("09:30-15:30", "30min", calendar=calendar)
    data = sd.VolumeData.blank(hours, 45, "2025-08-01")
    design = Design(sd.SplineDCS(special_days=True), data)
    column = design.parameters["special"].labels.index(effect)
    acts = series_of(design, data.bins).features["special"][:, column] > 0
    assert np.unique(data.bins.day[acts]).astype(str).tolist() == [f"2025-{day}" for day in dates]


def test_a_burst_is_a_multiple_of_a_widening_with_the_same_decay():
    values = {"kappa_burst": 0.06, "decay_burst": 0.6, "kappa_dispersion_slow": 0.0}
    values |= {"kappa_dispersion_fast": 0.02, "decay_dispersion_fast": 0.6}
    model = sd.SplineDCS(moving_dispersion=True, bursts=True, values=values)
    data = sd.SplineDCS().simulate(5, seed=0)
    parts = filtered_components(true_draws(model, data), data.bins, 0.9)
    assert parts["bursts"].std() > 0.02
    assert_allclose(parts["bursts"], 3 * np.log(parts["widening"]), atol=1e-12)
    with pytest.raises(sd.InputError, match="moving_dispersion"):
        sd.SplineDCS(bursts=True)
