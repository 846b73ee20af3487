"""A fit's maxima, their shares of the posterior, and the warnings that they call for."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_splinedcs as sd
from bayes_splinedcs.inference.mode_shares import shares_of
from bayes_splinedcs.inference.mode_warnings import mode_warnings
from bayes_splinedcs.inference.modes import Landscape

pytestmark = pytest.mark.xdist_group("modes")

# The level has no gain, and the first component is slow enough for a level to imitate it.
TWO_WAYS = sd.load_model("dynamic").replace(
    ar=[sd.AR(), sd.AR()],
    values={
        "kappa_mu": 0.0,
        "phi_1": 0.985,
        "kappa_eta_1": 0.05,
        "phi_2": 0.5,
        "kappa_eta_2": 0.05,
        "kappa_star": (0.002, 0.001, 0.0, -0.001, 0.0),
    },
)


@pytest.fixture(scope="module")
def split():
    return TWO_WAYS.fit(TWO_WAYS.simulate(100, seed=1, freq="30min"), "map", progress=False)


@pytest.mark.parametrize("narrow_share", [0.1, 0.5, 0.8])
def test_a_narrow_mode_on_an_edge_and_a_wide_one_get_their_true_shares(narrow_share):
    rng = np.random.default_rng(0)
    is_narrow = rng.random(4000) < narrow_share
    gain = np.where(is_narrow, abs(rng.normal(0, 0.05, 4000)), rng.normal(1, 0.3, 4000))
    draws = pd.DataFrame({"gain": gain, "other": rng.normal(size=4000), "fixed": 2.0})
    maxima = pd.DataFrame({"gain": [0.0, 1.0], "other": 0.0, "fixed": 2.0})
    assert_allclose(shares_of(maxima, draws), [narrow_share, 1 - narrow_share], atol=0.03)


def test_a_maximum_far_from_every_draw_gets_no_share():
    draws = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 2)), columns=["a", "b"])
    maxima = pd.DataFrame({"a": [1e9, 0.0], "b": [0.0, 0.0]})
    assert_allclose(shares_of(maxima, draws), [0, 1], atol=0.01)


@pytest.mark.slow
def test_both_ways_to_follow_slow_changes_are_listed_with_a_long_runs_shares(split):
    modes = split.modes
    assert modes["height"].is_monotonic_decreasing
    assert modes["share"].sum() == pytest.approx(1)
    assert modes.loc[0, "log_likelihood"] == pytest.approx(split.log_likelihood, abs=0.01)
    has_no_gain = modes["kappa_mu"] < 0.015
    assert 0 < has_no_gain.sum() < len(modes)

    long_run = TWO_WAYS.fit(split.sample, seed=1, progress=False)
    border = modes.loc[~has_no_gain, "kappa_mu"].min() / 2
    true_share = (long_run.idata["posterior"]["kappa_mu"] < border).mean()
    assert modes.loc[has_no_gain, "share"].sum() == pytest.approx(float(true_share), abs=0.15)


@pytest.mark.slow
def test_the_summary_and_the_report_show_several_maxima(split, tmp_path):
    assert f"{len(split.modes)}, which `modes` lists" in str(split.summary())
    assert "Maxima, highest first" in sd.report(split, tmp_path / "fit.html").read_text()


@pytest.fixture(scope="module")
def lower(split):
    return TWO_WAYS.fit(split.sample, "map", start=split.modes.loc[1], starts=1, progress=False)


@pytest.mark.slow
def test_a_row_of_modes_leads_to_that_maximum_and_the_fit_says_that_it_is_lower(split, lower):
    assert lower.log_likelihood == pytest.approx(split.modes.loc[1, "log_likelihood"], abs=0.02)
    assert "not the highest maximum" in str(lower.summary())


@pytest.mark.slow
def test_a_start_among_the_usual_ones_cannot_lower_the_maximum(split):
    again = TWO_WAYS.fit(split.sample, "map", start=split.modes.loc[1], progress=False)
    assert again.log_likelihood == pytest.approx(split.log_likelihood, abs=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The p-value")
def test_a_wald_test_repeats_the_warning(lower):
    with pytest.warns(UserWarning, match="not the highest maximum"):
        result = sd.wald_test(lower, "kappa_star")
    assert any("not the highest maximum" in each for each in result.attrs["warnings"])
    assert "kappa_star kept a prior" in result.attrs["warnings"][0]


@pytest.mark.slow
def test_an_updated_fit_makes_no_new_search(split, monkeypatch):
    modes = split.modes
    monkeypatch.setattr(Landscape, "of", lambda *_: pytest.fail("It searched again."))
    later = pd.Series(split.data.bins.volume.mean(), split.data.future(1).index, name="volume")
    pd.testing.assert_frame_equal(split.update(later).modes, modes)


@pytest.mark.slow
def test_a_likelihood_ratio_repeats_the_warning(split):
    static = TWO_WAYS.replace(spline=TWO_WAYS.spline.replace(dynamic=False), values={})
    fits = [model.fit(split.sample, "ml", progress=False) for model in (static, TWO_WAYS)]
    with pytest.warns(UserWarning, match="may mislead"):
        result = sd.likelihood_ratio(*fits)
    assert any("highest maximum is not the heaviest" in each for each in result.attrs["warnings"])


def landscape(shares, heights_at_open, posterior=None, own=0):
    """Maxima that differ only in one knot's height, whose standard error is 0.1."""
    table = pd.DataFrame({"share": shares, "gamma[09:30]": heights_at_open})
    return Landscape(
        table=table.assign(height=-table.index),
        errors=pd.DataFrame({"gamma[09:30]": 0.1}, table.index),
        own=own,
        posterior=None if posterior is None else pd.DataFrame({"gamma[09:30]": posterior}),
    )


@pytest.mark.parametrize(
    ("shares", "heights", "message"),
    [
        ([0.05, 0.95], [0.0, 0.1], r"not the heaviest.*5%.*95%.*start=fit.modes.loc\[1\]"),
        ([0.6, 0.4], [0.0, 0.5], r"disagree.*gamma\[09:30\] is 0 at the first and 0.5 .*nuts"),
    ],
)
def test_a_warning_says_what_differs_and_what_to_do(shares, heights, message):
    (found,) = mode_warnings(landscape(shares, heights), "map", weak_priors=True)
    assert pd.Series([found]).str.contains(message).item()


@pytest.mark.parametrize(("shares", "heights"), [([0.6, 0.4], [0, 0.1]), ([0.97, 0.03], [0, 5])])
def test_maxima_that_agree_or_weigh_little_bring_no_warning(shares, heights):
    assert mode_warnings(landscape(shares, heights), "map", weak_priors=True) == []


def test_the_heaviest_maximum_is_not_sent_back_to_the_highest():
    (found,) = mode_warnings(landscape([0.005, 0.995], [0, 1], own=1), "ml", weak_priors=True)
    assert "is the heaviest maximum, with over 99%" in found
    assert "start=" not in found


def test_a_posterior_is_not_told_to_use_nuts():
    (found,) = mode_warnings(landscape([0.3, 0.7], [0.0, 0.5]), "nuts", weak_priors=True)
    assert "Report intervals" in found
    assert "nuts" not in found


def test_a_lone_peak_far_from_the_posterior_is_warned_of():
    hill = np.random.default_rng(0).normal(1, 0.3, 1000)
    (found,) = mode_warnings(landscape([1.0], [0.0], hill), "map", weak_priors=True)
    assert "away from most of the posterior" in found
    assert mode_warnings(landscape([1.0], [0.7], hill), "map", weak_priors=True) == []


@pytest.mark.slow
@pytest.mark.slow
def test_a_summary_does_not_repeat_a_search_that_found_one_maximum(tmp_path, monkeypatch):
    fit = sd.load_model().fit(sd.example().select_days(0, 40), "map", progress=False)
    fit.save(tmp_path / "fit.nc")
    surveyed = str(sd.load_fit(tmp_path / "fit.nc").summary())
    monkeypatch.setattr(Landscape, "of", lambda *_: pytest.fail("It searched again."))
    assert str(fit.summary()) == surveyed
