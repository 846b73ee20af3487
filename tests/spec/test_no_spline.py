"""A model with no daily pattern."""

import numpy as np
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose

import bayes_splinedcs as sd

QUIET = {"progress": False}
SPLINE = sd.SplineDCS(errors="log-normal", level=False, ar=[sd.AR()])
FLAT = SPLINE.replace(spline=None)
DATA = FLAT.simulate(30, seed=0, freq="30min")


def test_it_is_a_spline_held_at_zero_and_is_nested_in_a_free_one():
    flat, held, free = (
        model.fit(DATA, "ml", **QUIET)
        for model in (FLAT, SPLINE.replace(fixed={"gamma": 0}), SPLINE)
    )
    assert_allclose(flat.log_likelihood, held.log_likelihood)
    assert not flat.parameters.index.str.startswith("gamma").any()
    assert not flat.diurnal()["spline"].any()
    assert sd.likelihood_ratio(flat, free)["df"] == free.n_parameters - flat.n_parameters


def test_files_can_say_it(tmp_path):
    (tmp_path / "flat.toml").write_text("spline = false")
    assert sd.load_model(tmp_path / "flat.toml").spline is None
    fit = FLAT.fit(DATA, "map", **QUIET)
    fit.save(tmp_path / "fit.nc")
    assert sd.load_fit(tmp_path / "fit.nc").schedule(1000).equals(fit.schedule(1000))


@pytest.mark.slow
def test_returns_lose_their_pattern_too_and_plots_are_drawn():
    model = sd.load_model("joint").replace(spline=None)
    fit = model.fit(model.simulate(30, seed=0, freq="30min"), "map", **QUIET)
    assert np.ptp(fit.diurnal()["volatility"]) == 0
    figure = sd.plots.diurnal(fit)
    assert "knots" not in figure.axes[0].get_legend_handles_labels()[1]
    plt.close(figure)
