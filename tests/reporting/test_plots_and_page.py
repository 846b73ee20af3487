import re
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pages import Page
from samples import at_values
from typer.testing import CliRunner

import bayes_splinedcs as sd
from bayes_splinedcs.cli.app import app
from bayes_splinedcs.evaluation.comparison import Comparison

pytestmark = pytest.mark.xdist_group("posterior")


def ticks(axes):
    return [label.get_text() for label in axes.get_xticklabels()]


def test_curves_show_the_fits_numbers_against_clock_time(posterior):
    axes = sd.plots.diurnal(posterior).axes[0]
    assert_allclose(axes.lines[0].get_ydata(), np.exp(posterior.diurnal()["spline"]))
    assert ticks(axes)[:2] == ["10:00", "11:00"]
    table = posterior.vwap_weights()
    weights, total = sd.plots.schedule(table).axes
    assert_allclose(weights.lines[0].get_ydata(), table["weight"])
    assert ticks(total)[0] == "10:00"


def clock_to_x(axes):
    """Where a clock time falls, going by the first two ticks."""
    (first, second, *_), hour = axes.get_xticks(), pd.Timedelta("1h")
    origin = pd.Timedelta(f"{ticks(axes)[0]}:00")
    return lambda time: first + (second - first) * (pd.Timedelta(f"{time}:00") - origin) / hour


def test_a_knot_is_drawn_at_the_time_that_names_it(posterior):
    named = ticks(sd.plots.posterior(posterior, "gamma").axes[0])
    axes = sd.plots.diurnal(posterior).axes[0]
    assert len(named) == 6
    assert_allclose(axes.lines[1].get_xdata(), list(map(clock_to_x(axes), named)))


def test_an_order_is_done_at_the_close_and_not_before(posterior):
    table = posterior.vwap_weights()
    total = sd.plots.schedule(table).axes[1]
    at = [clock_to_x(total)(time) for time in ("09:30", "10:00", "15:30", "16:00")]
    first, last = table["weight"].iloc[[0, -1]]
    assert_allclose(np.interp(at, *total.lines[0].get_data()), [0, first, 1 - last, 1])


@pytest.mark.slow
def test_every_plot_draws_on_the_users_axes(posterior, static_posterior):
    check, data = sd.pit(posterior), posterior.sample
    subjects = {
        "autocorrelation": (posterior, 3),
        "backtest_losses": (sd.backtest(data, ["rolling-mean"], 147), 1),
        "comparison": (sd.compare([posterior, static_posterior], by="day"), 2),
        "components": (posterior, 5),
        "diurnal": (posterior, 1),
        "fan": (posterior, 1),
        "outlook_by_days": (posterior.outlook_by_days(1000, 3, paths=64), 3),
        "pit": (check, 2),
        "pit_by_time": (check, 2),
        "posterior": (posterior, 3),
        "qq": (check, 1),
        "schedule": (posterior.vwap_weights(), 2),
        "spline_surface": (posterior, 2),
        "volatility": (sd.load_model("returns").fit(data, "map", progress=False), 1),
    }
    assert list(subjects) == sd.plots.__all__
    for name, (subject, panels) in subjects.items():
        figure, (*given, spare) = plt.subplots(panels + 1, figsize=(5, 7))
        assert getattr(sd.plots, name)(subject, ax=given if panels > 1 else given[0]) is figure
        assert [axes.has_data() for axes in (*given, spare)] == [True] * panels + [False]
        assert (plt.get_fignums(), figure.get_figheight()) == ([figure.number], 7)
        assert not figure.get_suptitle()
        plt.close(figure)
    with pytest.raises(sd.InputError, match="has 2 panel"):
        sd.plots.pit(check, ax=plt.gca())


def test_days_lie_side_by_side_with_no_overnight_gap(posterior):
    observed, forecast = sd.plots.fan(posterior, days=2).axes[0].lines
    assert_allclose(np.hstack([observed.get_xdata(), forecast.get_xdata()]), np.arange(4 * 13))
    panels = sd.plots.components(posterior, days=3).axes
    assert [axes.get_ylabel() for axes in panels] == [
        "log scale",
        "level",
        "ar 1",
        "ar 2",
        "spline",
    ]
    assert list(panels[-1].get_xticks()) == [-0.5, 12.5, 25.5]


@pytest.mark.slow
def test_backtest_losses_accumulate(moving_data):
    result = sd.backtest(moving_data, ["rolling-mean", "kalman"], 140)
    gap = sd.plots.backtest_losses(result).axes[0].lines[1].get_ydata()[-1]
    assert gap == pytest.approx(10 * result.scores["dynamic_kl"].diff().iloc[1])


@pytest.mark.slow
def test_a_static_spline_has_no_surface(static_posterior):
    with pytest.raises(sd.InputError, match="static spline"):
        sd.plots.spline_surface(static_posterior)


@pytest.mark.filterwarnings("error::bayes_splinedcs.ConvergenceWarning")
def test_a_doubtful_fit_is_named_in_each_title_and_not_warned_of_again(moving_data):
    fit = at_values(sd.SplineDCS(), moving_data.select_days(0, 10))
    fit = replace(fit, problems=("It stopped early.",))
    for name in ("diurnal", "components", "fan", "qq", "autocorrelation"):
        assert getattr(sd.plots, name)(fit).get_suptitle().startswith("NOT CONVERGED")


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.found = []
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.found.append((tag, dict(attrs)))


@pytest.mark.slow
def test_the_report_leads_with_verdicts_and_needs_nothing_else(
    posterior, static_posterior, tmp_path
):
    comparison = sd.compare([posterior, static_posterior])
    page = sd.report(posterior, tmp_path / "report.html", comparison).read_text()
    headings = re.findall("<h2>(.*?)</h2>", page)
    assert headings[:2] == ["Converged", "Calibrated"]
    assert headings[2].startswith("Schedule for")
    assert "These data are simulated" in page
    sources = [attrs.get("src", attrs.get("href")) for _, attrs in Tags(page).found]
    assert sum(source is not None for source in sources) == 11
    assert all(source.startswith("data:image/png") for source in filter(None, sources))
    assert not plt.get_fignums()


def test_the_report_gives_each_doubt_once(moving_data, tmp_path):
    fit = sd.load_model("rolling-mean").fit(moving_data)
    fit = replace(fit, problems=("It stopped early.",))
    table = pd.DataFrame({"loo_diff": [0.0], "loo_dse": [0.0]}, ["own"])
    pointwise = {"own": pd.DataFrame({"loo": [-1.0, -2.0], "day": [1, 2]})}
    notes = ("own did not converge. It stopped early.", "rival did not converge. It diverged.")
    comparison = Comparison(table, "loo", None, "Not reliable.", notes, pointwise)
    page = sd.report(fit, tmp_path / "report.html", comparison).read_text()
    assert (page.count("It stopped early."), page.count("It diverged.")) == (1, 1)


@pytest.mark.slow
def test_no_card_of_a_fit_that_did_not_converge_is_clean(posterior, tmp_path):
    fit = replace(posterior, problems=("It stopped early.",))
    assert Page(sd.report(fit, tmp_path / "report.html")).tones == {"bad", "doubtful"}


@pytest.mark.filterwarnings("error::bayes_splinedcs.DataWarning")
def test_the_report_gives_a_caution_about_the_data_once(moving_data, tmp_path, monkeypatch):
    monkeypatch.setattr(sd.VolumeData, "cautions", lambda *_: ["Tomorrow may be a holiday."])
    fit = sd.load_model("rolling-mean").fit(moving_data)
    page = sd.report(fit, tmp_path / "report.html").read_text()
    assert page.count("Tomorrow may be a holiday.") == 1
    assert "15:30:00 to 16:00:00" in page


@pytest.mark.slow
def test_names_from_a_users_file_stay_text(moving_data, tmp_path):
    name = "<script>alert(1)</script> $x^$"
    calendar = pd.DataFrame({"timestamp": moving_data.bins.index[[5]], "category": [name]})
    fit = at_values(sd.SplineDCS(name=name), moving_data.with_events(calendar))
    page = sd.report(fit, tmp_path / "report.html").read_text()
    assert "script" not in [tag for tag, _ in Tags(page).found]
    assert page.count("&lt;script&gt;") >= 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rolling-mean", "kalman"])
def test_a_peer_has_a_report(moving_data, tmp_path, name):
    fit = sd.load_model(name).fit(moving_data.select_days(0, 50)).update(moving_data)
    page = sd.report(fit, tmp_path / "report.html").read_text()
    assert ("one-step PIT" in page) == (name == "kalman")


@pytest.mark.slow
def test_the_compare_command_gives_the_verdict(posterior, static_posterior, tmp_path):
    paths = [str(tmp_path / f"{name}.nc") for name in ("moving", "still")]
    posterior.save(paths[0])
    static_posterior.save(paths[1])
    result = CliRunner().invoke(app, ["compare", *paths, "--json"])
    assert result.exit_code == 0
    assert "predicts best" in result.stdout
