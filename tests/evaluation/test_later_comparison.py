"""Log scores of the bins after a sample, and the comparison of fits by them."""

import json
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from known_warnings import gaps_today, ignore
from numpy.testing import assert_allclose
from samples import at_values, roughened
from scipy import stats
from typer.testing import CliRunner

import bayes_splinedcs as sd
from bayes_splinedcs.cli.app import app
from bayes_splinedcs.evaluation import later_comparison

pytestmark = pytest.mark.xdist_group("later days")

TRAIN = 30
QUICK = {"rule": "ratio", "paths": 8}  # the plans do not matter here
SHORT_CHAINS = {"draws": 210, "tune": 100, "chains": 2, "cores": 1}


@pytest.fixture(scope="module")
def smooth():
    """Its later days hold the half day after Thanksgiving."""
    market = {"freq": "30min", "calendar": "XNYS", "start": "2023-10-09"}
    return sd.load_model("static").simulate(42, seed=3, **market)


@pytest.fixture(scope="module")
def rough(smooth):
    """With zeros, gaps, events and a regressor. It ends in the middle of a day."""
    return roughened(smooth).head(-5)


def updated(name, data, method="map", days=(0, TRAIN), **options):
    sample = data.select_days(*days)
    return sd.load_model(name).fit(sample, method, seed=0, progress=False, **options).update(data)


@pytest.fixture(scope="module")
def fits(smooth):
    return {name: updated(name, smooth) for name in ("static-firm", "kalman")}


def assert_as_in_backtest(fit, forecasts):
    scores = fit.log_scores()
    assert list(scores.index) == list(forecasts["timestamp"])
    assert_allclose(scores, forecasts["log_score"], rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method", "options"),
    [
        ("adaptive", "map", {}),
        ("static", "ml", {}),
        ("joint", "map", {}),
        ("static-firm", "nuts", SHORT_CHAINS),
        ("kalman", "map", {}),
        ("arma", "map", {}),
    ],
)
@gaps_today
@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
def test_log_scores_are_the_backtests(rough, name, method, options):
    tested = rough.select_days(TRAIN).bins
    assert tested.half_day.any()
    assert (tested.volume == 0).any()
    assert not tested.observed.all()
    fit = updated(name, rough, method, **options)
    result = sd.backtest(rough, name, TRAIN, method=method, **QUICK, **options)
    assert_as_in_backtest(fit, result.forecasts)
    assert list(fit.log_scores().isna()) == list(~tested.observed)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pooled", "corrected"])
@ignore("keeps only recent days")
def test_a_members_log_scores_are_the_backtests(smooth, name):
    if name == "corrected":
        pytest.importorskip("lightgbm")
    market = {"freq": "30min", "calendar": "XNYS", "start": "2023-10-09"}
    model = sd.load_model("static")
    universe = sd.Universe({s: model.simulate(35, seed, **market) for seed, s in enumerate("ABC")})
    fit = updated(name, universe, workers=1)
    forecasts = sd.backtest(universe, name, TRAIN, workers=1, **QUICK).forecasts
    assert_as_in_backtest(fit["B"], forecasts[forecasts["symbol"] == "B"])
    cautions = " ".join(fit["B"].log_scores().attrs["cautions"])
    assert ("correction by trees" in cautions) == (name == "corrected")


@pytest.mark.slow
def test_a_young_member_is_scored_since_its_last_estimate():
    model = sd.load_model("static")
    symbols = {s: model.simulate(24, seed, freq="30min") for seed, s in enumerate("ABC")}
    universe = sd.Universe(symbols | {"C": symbols["C"].select_days(18)})
    member = updated("pooled", universe.select_days(0, 20), days=(0, 20), workers=1)["C"]
    for n_bins in range(len(member.data) + 1, len(universe["C"]) + 1):
        member = member.update(universe["C"].head(n_bins))
    assert len(member.sample) > 2 * 13
    forecasts = sd.backtest(universe, "pooled", 20, workers=1, **QUICK).forecasts
    since = forecasts[forecasts["symbol"] == "C"].tail(len(member.data) - len(member.sample))
    assert_as_in_backtest(member, since)


@pytest.mark.slow
def test_a_time_at_which_nothing_trades_is_neither_scored_nor_imputed():
    bars = sd.load_model("static").simulate(34, seed=0, freq="5min").to_frame()
    bars.loc[bars.index.strftime("%H:%M") == "15:50", "volume"] = 0.0
    data = sd.read_volume(bars)
    assert data.bins.idle.sum() == 34
    fit = at_values(sd.SplineDCS(), data.select_days(0, TRAIN)).update(data)
    assert list(fit.log_scores().isna()) == list(data.select_days(TRAIN).bins.idle)
    assert not fit.impute().sizes["time"]
    assert len(sd.compare({"a": fit, "b": fit}, on="later").pointwise["a"]) == 4 * 77


def test_log_scores_are_scipys_densities(smooth):
    fit = at_values(sd.SplineDCS(errors="log-normal"), smooth.select_days(0, TRAIN)).update(smooth)
    scores, estimate = fit.log_scores(), fit.parameters["estimate"]
    scale = np.exp(fit.components()["log_scale"][scores.index])
    volume = smooth.to_series()[scores.index]
    density = stats.lognorm.pdf(volume, estimate["sigma"], scale=scale) * (1 - estimate["p_zero"])
    assert (volume == 0).any()
    assert_allclose(scores, np.log(np.where(volume > 0, density, estimate["p_zero"])))


@pytest.mark.slow
def test_log_scores_do_not_depend_on_how_the_bars_came(smooth, fits, tmp_path):
    fit = sd.load_model("static-firm").fit(smooth.select_days(0, TRAIN), "map", progress=False)
    fit.update(smooth.head(-20)).save(tmp_path / "fit.nc")
    stepwise = sd.load_fit(tmp_path / "fit.nc").update(smooth.head(-7)).update(smooth)
    assert_allclose(stepwise.log_scores(), fits["static-firm"].log_scores(), rtol=1e-6)


def test_a_bin_under_way_has_no_score():
    bars = sd.load_model("static").simulate(12, seed=0, freq="5min").to_frame()
    fit = sd.load_model("kalman").fit(sd.read_volume(bars.iloc[:-78], freq="30min"))
    with pytest.raises(sd.InputError, match="no finished bin"):
        fit.update(bars.iloc[:-75]).log_scores()
    two_and_a_half_bins = fit.update(bars.iloc[:-63]).log_scores()
    assert_allclose(two_and_a_half_bins, fit.update(bars).log_scores().iloc[:2])


@pytest.mark.parametrize(
    ("name", "message"),
    [("rolling-mean", "no predictive density"), ("twap", "no predictive")],
)
def test_without_a_density_of_volume_there_is_no_score(smooth, name, message):
    with pytest.raises(sd.InputError, match=message):
        updated(name, smooth).log_scores()


def test_the_comparison_agrees_with_the_backtests_test(smooth):
    whole_days = smooth.select_days(0, 33)  # on which a day's mean and its sum give one test
    names = ["static-firm", "kalman"]
    result = sd.compare([updated(n, whole_days, days=(0, 20)) for n in names], on="later")
    backtest = sd.backtest(whole_days, names, 20, **QUICK)
    totals = backtest.forecasts.groupby("model")["log_score"].sum().sort_values(ascending=False)
    assert list(result.table.index) == list(totals.index)
    assert_allclose(result.table["log_score"], totals)
    expected = backtest.diebold_mariano("log_score")["p_value"].item()
    assert result.table["p_value"].iloc[1] == pytest.approx(expected)
    assert "On 13 later day(s)" in result.verdict
    assert not result.warnings


def winner(gaps):
    """Of two fits, where the first leads by `gaps`, which has a row for each day."""
    days = pd.date_range("2024-01-01", periods=len(gaps)).repeat(gaps.shape[1])
    pointwise = {
        name: pd.DataFrame({"log_score": scores.ravel(), "day": days})
        for name, scores in {"first": gaps - 10, "second": 0 * gaps - 10}.items()
    }
    return later_comparison.verdict_of(later_comparison.tested_totals(pointwise), pointwise)[0]


@pytest.mark.slow
def test_bins_that_move_together_count_as_one():
    rng = np.random.default_rng(0)
    equals = rng.normal(size=(200, 30, 1)).repeat(13, axis=2)
    assert np.mean([winner(gaps) is not None for gaps in equals]) < 0.1
    assert winner(equals[0] + 1.5) == "first"
    assert winner(equals[0] - 1.5) == "second"
    assert winner(equals[0, :2] + 100) is None


def test_an_impossible_bin_loses_unless_both_fits_have_one():
    days = pd.date_range("2024-01-01", periods=4)

    def best(**scores):
        tables = {k: pd.DataFrame({"log_score": v, "day": days}) for k, v in scores.items()}
        return later_comparison.verdict_of(later_comparison.tested_totals(tables), tables)[0]

    assert best(a=[-1, -1, -np.inf, -1], b=[-9, -8, -9, -7]) == "b"
    assert best(a=[-1, -1, -np.inf, -1], b=[-np.inf, -8, -9, -7]) is None


def test_no_fit_is_scored_on_anothers_sample_or_beyond_its_data(smooth, fits):
    longer = updated("kalman", smooth.select_days(0, 40), days=(0, 35))
    result = sd.compare({"short": fits["static-firm"], "long": longer}, on="later")
    shared = smooth.select_days(35, 40).bins.index
    assert all(list(table.index) == list(shared) for table in result.pointwise.values())
    expected = fits["static-firm"].log_scores()[shared].sum()
    assert result.table.loc["short", "log_score"] == pytest.approx(expected)
    left_out = len(smooth.select_days(TRAIN)) - len(shared)
    assert result.warnings[0].startswith(f"short: {left_out} of its later bins are left out")
    assert "different samples" in result.warnings[1]


@pytest.mark.slow
def test_fits_of_different_later_bins_are_refused(smooth, fits):
    def refusal(other):
        with pytest.raises(sd.InputError) as caught:
            sd.compare({"one": fits["kalman"], "other": other}, on="later")
        return str(caught.value)

    for last in (1.0, np.nan):
        revised = smooth.with_volume(np.r_[smooth.bins.volume[:-2], last, smooth.bins.volume[-1]])
        assert "different volume in 1 later bin" in refusal(updated("kalman", revised))
    hourly = sd.read_volume(smooth.to_frame(), freq="1h", calendar="XNYS")
    assert "different later bins" in refusal(updated("kalman", hourly))
    assert "share no bin" in refusal(updated("kalman", smooth.select_days(0, 25), days=(0, 20)))
    assert "other has no finished bin" in refusal(sd.load_model("kalman").fit(smooth))
    assert "no predictive density" in refusal(updated("twap", smooth))
    assert "not a str" in refusal("kalman")


@pytest.mark.parametrize("option", [{"by": "day"}, {"future_days": 3}, {"draws": 100}])
def test_options_for_the_sample_are_refused(fits, option):
    with pytest.raises(sd.InputError, match=f"{next(iter(option))}.* does not apply"):
        sd.compare(fits, on="later", **option)


def test_a_wrong_call_is_told_of_the_right_one(fits):
    with pytest.raises(sd.InputError, match='on="later"'):
        sd.compare(fits)
    with pytest.raises(sd.InputError, match="Did you mean 'later'"):
        sd.compare(fits, on="latter")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
def test_a_comparison_in_the_sample_says_that_it_left_later_days_out(smooth):
    model = sd.load_model("static-firm")
    fit = model.fit(smooth.select_days(0, TRAIN), seed=0, progress=False, **SHORT_CHAINS)
    assert "later days" not in str(sd.compare({"a": fit, "b": fit}))
    result = sd.compare({"a": fit, "b": fit.update(smooth)})
    assert "leaves out the later days that `update` added to b." in str(result)


def test_a_fit_that_did_not_converge_makes_the_verdict_unreliable(fits):
    stopped = replace(fits["kalman"], problems=("It stopped early.",))
    with pytest.warns(sd.ConvergenceWarning):
        stopped.log_scores()
    result = sd.compare([fits["static-firm"], stopped], on="later")
    assert result.verdict.startswith("Not reliable")
    assert result.warnings == ("kalman did not converge. It stopped early.",)


def test_the_plots_interval_ends_where_the_test_turns(fits):
    result = sd.compare(fits, on="later")
    gaps, running = sd.plots.comparison(result).axes
    gap, p_value = result.table.iloc[1][["log_score_diff", "p_value"]]
    (lower, _), (upper, _) = gaps.containers[1].lines[2][0].get_segments()[0]
    assert (lower + upper) / 2 == pytest.approx(gap)
    assert (upper < 0) == (p_value < 0.05)
    assert running.lines[1].get_ydata()[-1] == pytest.approx(gap)
    plt.close("all")


@pytest.mark.slow
def test_the_command_compares_on_later_days(fits, tmp_path):
    paths = [str(tmp_path / f"{name}.nc") for name in fits]
    for path, fit in zip(paths, fits.values(), strict=True):
        fit.save(path)
    done = CliRunner().invoke(app, ["compare", *paths, "--on", "later", "--json"])
    assert json.loads(done.stdout)["verdict"] == sd.compare(fits, on="later").verdict
    assert CliRunner().invoke(app, ["compare", *paths, "--on", "later", "--by", "day"]).exit_code
