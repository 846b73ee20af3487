from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known_warnings import ignore
from numpy.testing import assert_allclose
from scipy import signal, stats
from tiers import sweep

import bayes_splinedcs as sd
from bayes_splinedcs.baselines import search
from bayes_splinedcs.data import TradingHours

# Every one of these is held to seeing nothing of the future.
MODELS = ["rolling-mean", "cmem", "cmem-asym-intra2", "kalman", "arma", "static", "adaptive"]

HOURS = TradingHours.parse(freq="30min", calendar="XNYS")


def market(days, seed=0):
    """Persistent volume with zeros and gaps. The 44th day is a half day."""
    rng = np.random.default_rng(seed)
    blank = sd.VolumeData.blank(HOURS, days, "2024-05-01")
    n = len(blank)
    level = signal.lfilter([0.2], [1, -0.9], rng.normal(size=n))
    volume = rng.lognormal(9 + 0.02 * (blank.bins.position - 6) ** 2 + level, 0.3)
    volume *= rng.choice([1, 0, np.nan], n, p=[0.92, 0.05, 0.03])
    return blank.with_volume(volume, 50 * np.exp(np.cumsum(rng.normal(0, 2e-3, n))))


DATA = market(46)


@pytest.fixture(scope="module")
def result():
    return sd.backtest(market(140), ["rolling-mean", "kalman"], 80)


@pytest.mark.xdist_group("adaptive")
@pytest.mark.parametrize("name", sweep(MODELS, quick=["rolling-mean", "static"]))
@pytest.mark.parametrize("rule", sweep(["ratio", "share"], quick=["share"]))
@pytest.mark.filterwarnings("ignore:.*needs a density")
def test_changing_the_future_changes_no_earlier_forecast_or_weight(name, rule):
    moment = np.flatnonzero(DATA.bins.first)[44] + 5
    other, later = market(46, seed=1).bins, np.arange(len(DATA)) >= moment
    changed = DATA.with_volume(
        np.where(later, 50 * other.volume, DATA.bins.volume),
        np.where(later, other.price, DATA.bins.price),
    )
    before, after = (
        sd.backtest(data, [name], 42, window="expanding", refit_every=2, rule=rule).forecasts
        for data in (DATA, changed)
    )
    stamp = DATA.bins.index[moment]
    for rows, columns in [
        (before["timestamp"] < stamp, before.columns),
        (before["timestamp"] == stamp, ["mean", "median", "dynamic_weight"]),
        (before["timestamp"].dt.date == stamp.date(), ["static_weight"]),
    ]:
        assert rows.any()
        pd.testing.assert_frame_equal(
            before.loc[rows, columns], after.loc[rows, columns], check_exact=True
        )
    assert before["mean"].iloc[-1] != after["mean"].iloc[-1]


@pytest.mark.slow
@pytest.mark.xdist_group("adaptive")
@pytest.mark.parametrize(
    ("name", "rule"),
    [
        *((name, "ratio") for name in ("rolling-mean", "twap", "cmem", "kalman", "adaptive")),
        ("adaptive", "share"),
    ],
)
def test_the_weights_are_those_that_a_trader_would_have_had(name, rule):
    forecasts = sd.backtest(DATA, name, 43, rule=rule).forecasts
    fit = sd.load_model(name).fit(DATA.select_days(0, 43), "map", seed=0, progress=False)
    static, dynamic = [], []
    for n in range(len(fit.data), len(DATA)):
        weights = fit.update(DATA.head(n)).vwap_weights(rule, interval=None)["weight"]
        if DATA.bins.first[n]:
            static, left = [*static, *weights], 1.0
        dynamic.append(left * weights.iloc[0])
        left -= dynamic[-1]
    assert_allclose(forecasts["static_weight"], static)
    assert_allclose(forecasts["dynamic_weight"], dynamic)


@pytest.mark.parametrize(
    ("window", "samples"),
    [("rolling", [(0, 30), (7, 37), (14, 44)]), ("expanding", [(0, 30), (0, 37), (0, 44)])],
)
def test_each_refit_uses_its_window(window, samples):
    model = sd.load_model("rolling-mean").replace(window="all")
    forecasts = sd.backtest(DATA, {"average": model}, 30, window=window, refit_every=7).forecasts
    assert pd.Index(forecasts["timestamp"]).equals(DATA.select_days(30).bins.index)
    for begin, end in samples:
        expected = model.fit(DATA.select_days(begin, end)).forecast().mean
        assert_allclose(forecasts.set_index("timestamp")["mean"][expected.index], expected)


@pytest.mark.slow
def test_data_that_end_mid_day_are_planned_to_the_close():
    whole = sd.backtest(DATA, ["kalman"], 44, rule="share")
    cut = sd.backtest(DATA.head(len(DATA) - 6), ["kalman"], 44, rule="share")
    pd.testing.assert_frame_equal(cut.forecasts, whole.forecasts.iloc[:-6])
    assert cut.daily["missing"].iloc[-1] == 6 + np.isnan(DATA.bins.volume[-13:-6]).sum()


def test_a_right_model_is_calibrated_and_wins(result):
    kalman = result.forecasts.query("model == 'kalman'")
    assert kalman["pit"].isna().equals(kalman["volume"].isna())
    assert stats.kstest(kalman["pit"].dropna(), "uniform").pvalue > 0.01
    zeros = kalman.query("volume == 0")
    assert zeros["pit"].is_unique
    assert_allclose(np.log(zeros["p_zero"]), zeros["log_score"])
    assert result.scores.loc["kalman", "coverage_90"] == pytest.approx(0.9, abs=0.035)
    assert result.scores.loc["rolling-mean", ["log_score", "crps", "coverage_90"]].isna().all()
    assert result.diebold_mariano("mae", "rolling-mean").loc["kalman", "statistic"] < -2


@pytest.mark.slow
def test_a_higher_log_score_gives_a_negative_statistic():
    flat = sd.load_model("arma").replace(ar=0, ma=0, harmonics=0)
    result = sd.backtest(DATA, {"flat": flat, "kalman": "kalman"}, 30)
    gain = result.scores["log_score"].diff()["kalman"]
    assert gain > 0
    assert result.diebold_mariano("log_score").loc["kalman", "difference"] == pytest.approx(-gain)


def test_saves_its_tables(result, tmp_path):
    result.save(tmp_path / "out")
    saved = {path.name: pd.read_csv(path) for path in (tmp_path / "out").glob("*.csv")}
    assert set(saved) == {"forecasts.csv", "daily.csv", "scores.csv", "twap.csv"}
    assert ",".join(saved["forecasts.csv"]) == (
        "timestamp,model,volume,mean,median,static_weight,dynamic_weight,log_score,pit,crps,p_zero"
    )
    pd.testing.assert_frame_equal(saved["scores.csv"].set_index("model"), result.scores)
    assert len(saved["daily.csv"]) == 2 * 60
    assert repr(result).startswith("Backtest on 60 days")


def test_tracking_and_impact_are_shown_beside_twaps(result):
    data = market(140).select_days(80).to_frame().dropna()
    days = data.groupby(data.index.date)
    errors = days.apply(
        lambda d: 1e4 * (d["close"].mean() / np.average(d["close"], 0, d["volume"]) - 1)
    )
    shown = {line.split()[0]: line.split() for line in repr(result).splitlines() if line}
    assert shown["mae"][-4:] == ["dynamic_kl", "abs_bp", "rms_bp", "impact"]
    expected = errors.abs().mean(), np.sqrt((errors**2).mean())
    assert_allclose(np.array(shown["twap"][-3:-1], float), expected, rtol=1e-4)
    named = sd.backtest(market(140), "twap", 80).scores.loc["twap"]
    assert_allclose(named[["dynamic_tracking", "dynamic_tracking_rms"]].astype(float), expected)
    gap = result.scores["dynamic_tracking_rms"] ** 2 - expected[1] ** 2
    assert_allclose(result.diebold_mariano("dynamic_tracking_rms", "twap")["difference"], gap)


def test_a_fit_that_did_not_converge_is_marked(monkeypatch):
    monkeypatch.setattr(search, "MAX_ITERATIONS", 1)
    with pytest.warns(sd.ConvergenceWarning, match="cmem did not converge"):
        result = sd.backtest(DATA, ["rolling-mean", "cmem"], 40)
    assert result.scores["converged"].to_dict() == {"rolling-mean": True, "cmem": False}
    assert not result.diebold_mariano().loc["cmem", "converged"]
    assert "NOT CONVERGED: cmem" in repr(result)
    many = replace(result, problems={"cmem": 30 * result.problems["cmem"][:1]})
    assert repr(many).count("NOT CONVERGED") == many._repr_html_().count("NOT CONVERGED") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"train_days": 46}, "none of the 46 days"),
        ({"train_days": 0}, "train_days is a whole number"),
        ({"models": []}, "at least one model"),
        ({"models": ["cmem", "cmem"]}, "Two models"),
        ({"models": ["kalmann"]}, "Did you mean 'kalman'"),
        ({"window": "roling"}, "Did you mean 'rolling'"),
        ({"window": "fixed", "refit_every": 5}, "never refitted"),
        ({"window": "rolling", "refit_every": 0}, "refit_every is a whole number"),
        ({"rule": "shares"}, "Did you mean 'share'"),
        ({"paths": 0}, "paths is a whole number"),
        ({"workers": 2}, "concerns a universe"),
        ({"seed": -1}, "seed is a whole number"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(sd.InputError, match=message):
        sd.backtest(DATA, **{"models": ["rolling-mean"], "train_days": 40} | arguments)


@ignore("bins have no data")
def test_takes_the_table_that_fit_takes():
    table = market(12).to_frame()
    direct, read = (
        sd.backtest(data, "rolling-mean", 10) for data in (table, sd.read_volume(table))
    )
    pd.testing.assert_frame_equal(direct.forecasts, read.forecasts)


@pytest.mark.parametrize(
    ("option", "message"),
    [({"rule": "share"}, 'used rule="ratio"'), ({"draws": 9}, "not use draws")],
)
def test_an_option_that_a_model_cannot_obey_is_named(option, message):
    with pytest.warns(UserWarning, match=message):
        sd.backtest(DATA, "rolling-mean", 45, **option)


def test_a_test_needs_a_loss_that_the_benchmark_has(result):
    with pytest.raises(sd.InputError, match="rolling-mean has no crps"):
        result.diebold_mariano("crps")
    with pytest.raises(sd.InputError, match="Unknown loss"):
        result.diebold_mariano("kl")
