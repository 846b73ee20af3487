"""The morning's table of each symbol's expected volume."""

import pytest
from numpy.testing import assert_allclose

import bayes_splinedcs as sd

TRUTH = sd.SplineDCS(zeros="none", level=False, ar=[sd.AR()])


@pytest.fixture(scope="module")
def data():
    return TRUTH.simulate(400, seed=1, freq="30min")


@pytest.fixture(scope="module")
def fits(data):
    models = TRUTH, TRUTH.replace(unusual_days=True)
    return [model.fit(data.select_days(0, 100), "map", progress=False) for model in models]


def test_the_morning_table_has_the_whole_day_against_the_usual_one():
    universe = sd.example("universe").select(["ALDER", "BIRCH"])
    sample = universe.select_days(0, 30)
    fits = TRUTH.fit(sample, workers=1, progress=False)
    fits = fits.update(universe.select_days(30, 31).to_frame().query("timestamp.dt.hour < 12"))
    row, fit = fits.expected_volume().loc["ALDER"], fits["ALDER"]
    traded = universe["ALDER"].select_days(30, 31).bins.volume[:5].sum()
    assert row["traded"] == traded
    expected = fit.remaining_volume() + traded
    assert_allclose(row[expected.index].astype(float), expected)
    assert_allclose(row["usual"], sample["ALDER"].bins.volume.sum() / 30, rtol=0.25)
    assert row["ratio"] == row["mean"] / row["usual"]
