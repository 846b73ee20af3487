"""Real data, with their flaws."""

import json

import numpy as np
import pandas as pd
import pytest
from markets import market_file
from typer.testing import CliRunner

import bayes_splinedcs as sd
from bayes_splinedcs.cli.app import app

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayes_splinedcs.DataWarning"),
    pytest.mark.slow,
    pytest.mark.xdist_group("posterior"),
]


def bars(name, **options):
    return sd.read_volume(market_file(f"bars/{name}.csv.gz"), **options)


def agreed_ml(model, data):
    fit = model.fit(data, "ml", progress=False)
    assert fit.converged
    assert fit.diagnostics["agreeing_starts"] >= 2
    return fit.parameters


def test_from_ibm_bars_to_a_schedule(tmp_path):
    source, fit, schedule = (
        market_file("bars/us_ibm_2014_5min.csv.gz"),
        tmp_path / "fit.nc",
        tmp_path / "s.csv",
    )
    options = ["--freq", "10min", "--model", "dynamic", "--method", "nuts", "--seed", "1", "--json"]
    result = CliRunner().invoke(app, ["fit", str(source), *options, "--out", str(fit)])
    assert result.exit_code == 0
    found = json.loads(result.stdout)["diagnostics"]
    assert found["max_rhat"] <= 1.01
    assert found["min_ess_bulk"] >= 400
    assert found["divergences"] == 0
    assert CliRunner().invoke(app, ["forecast", str(fit), "--out", str(schedule)]).exit_code == 0
    weights = pd.read_csv(schedule)["weight"]
    assert (weights > 0).all()
    assert weights.sum() == pytest.approx(1)


def test_periodic_spline_with_events_on_three_weeks_of_eurusd():
    data = bars("fx_eurusd_2019_2020_5min", freq="10min").select_days(0, 15)
    calendar = market_file("events/forexfactory_2019_2020_utc.csv.gz")
    data = data.with_events(calendar, keep=["High", "Medium"], where={"currency": ["EUR", "USD"]})
    high = agreed_ml(sd.load_model("fx-eurusd"), data).loc["kappa_event[High]"]
    assert high["estimate"] > 2 * high["sd"]


def test_weekly_spline_with_asymmetry_on_spy():
    model = sd.load_model("weekly").replace(ar=[sd.AR(order=2), sd.AR(asymmetry=True)])
    falls = agreed_ml(model, bars("us_spy_2018_2020_5min", freq="15min")).loc["kappa_asym_2"]
    assert falls["estimate"] > 2 * falls["sd"]


def test_shanghai_jumps_at_lunch():
    table = agreed_ml(sd.load_model("static"), bars("cn_ssecomp_2017q1_1min"))
    before, after = table.loc["gamma[11:30]"], table.loc["gamma[13:00]"]
    assert abs(after["estimate"] - before["estimate"]) > 2 * np.hypot(before["sd"], after["sd"])


def test_burr_on_ibm_at_30_seconds():
    data = bars("us_ibm_1990_30s")
    table = agreed_ml(sd.load_model("ibm-2000-static"), data)
    assert table.loc["p_zero", "estimate"] == pytest.approx(
        (data.bins.volume == 0).mean(), abs=1e-3
    )


def test_trades_fit():
    data = sd.read_volume(market_file("ticks/ibm_1990_torq_trades.csv.gz"), freq="10min")
    assert sd.load_model("static").fit(data, "map", progress=False).converged


def test_two_days_of_raw_trades_fit():
    data = sd.read_volume(market_file("ticks/taq_xxx_2018_raw_trades.csv.gz"), freq="1min")
    with pytest.warns(sd.DataWarning, match="Only 2 days"):
        assert sd.load_model("static").fit(data, "map", progress=False).converged


def test_the_better_mode_is_found_where_an_ar_component_can_pose_as_the_level():
    data = sd.read_volume(market_file("panel/cn_ssecomp_2015.csv.gz"))
    days = pd.read_csv(market_file("panel/panel.csv"), index_col=0).loc["cn_ssecomp_2015"]
    sample, model = data.select_days(0, int(days["train_days"])), sd.load_model("dynamic")
    usual, thorough = (model.fit(sample, "map", starts=n, progress=False) for n in (None, 12))
    assert usual.log_likelihood == pytest.approx(thorough.log_likelihood, abs=0.01)
