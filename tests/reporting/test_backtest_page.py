from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pages import Page
from panels import ragged_universe

import bayes_splinedcs as sd
from bayes_splinedcs.reporting.backtest_plots import pictures_of
from bayes_splinedcs.reporting.contest import Contest
from bayes_splinedcs.reporting.page_parts import percent

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def result():
    universe = ragged_universe().select(["AAA", "LATE", "GONE"])
    return sd.backtest(universe, ["twap", "rolling-mean"], 30, workers=1)


def test_the_pictures_show_the_loss_of_the_first_card(result):
    ratios, days, symbols = (figure for _, figure in pictures_of(Contest(result)))
    plt.close("all")
    theirs, ours = result.scores["dynamic_tracking_rms"]
    each = result.by_symbol["dynamic_tracking_rms"]
    assert ratios.axes[0].lines[0].get_xdata()[0] == pytest.approx(ours / theirs - 1)
    assert days.axes[0].lines[0].get_ydata()[-1] == pytest.approx(ours / theirs - 1)
    changes = sorted(each["rolling-mean"] / each["twap"] - 1)
    assert symbols.axes[0].lines[0].get_ydata() == pytest.approx(changes)
    assert all("RMS tracking error" in figure.get_suptitle() for figure in (days, symbols))


def test_no_card_is_clean_if_a_fit_did_not_converge(result, tmp_path):
    assert "good" in Page(sd.report(result, tmp_path / "page.html")).tones
    failed = replace(result, problems={"twap": ("It stopped.", "It diverged.")})
    page = Page(sd.report(failed, tmp_path / "page.html"))
    assert page.tones == {"bad", "doubtful"}
    assert "It diverged." in page.cards[0].text


def test_a_benchmark_with_an_infinite_loss_gives_no_verdict(result, tmp_path):
    daily = result.daily.copy()
    daily.loc[0, "dynamic_kl"] = np.inf
    page = Page(sd.report(replace(result, daily=daily), tmp_path / "page.html"))
    assert page.cards[1].tone == "doubtful"
    assert "A bin with trades got no slice." in page.cards[1].text


@pytest.mark.parametrize(("factor", "twap_wins"), [(100, True), (0.01, False)])
def test_a_card_says_so_if_twap_beats_both_its_models(result, tmp_path, factor, twap_wins):
    daily = result.daily.replace({"model": {"twap": "even"}})
    daily["dynamic_tracking"] *= factor
    forecasts = result.forecasts.replace({"model": {"twap": "even"}})
    changed = replace(result, daily=daily, forecasts=forecasts)
    page = Page(sd.report(changed, tmp_path / "page.html"))
    assert ("beats both" in page.cards[0].text) == twap_wins


def test_a_part_is_never_rounded_to_all_or_none():
    assert [percent(part) for part in (0, 1e-5, 0.99999, 1)] == ["0%", "0.1%", "99.9%", "100%"]
