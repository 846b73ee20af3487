import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_splinedcs as sd


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def assert_same_schedule(ours, theirs):
    pd.testing.assert_frame_equal(
        ours, theirs, rtol=1e-7, check_dtype=False, check_index_type=False
    )


def read_schedule(path="schedule.csv"):
    return pd.read_csv(path, index_col="timestamp", parse_dates=["timestamp", "start", "end"])


def test_simulated_bars_lead_to_a_schedule(splinedcs):
    said = splinedcs("simulate --model static --days 30 --seed 3 --freq 30min --out sim.csv.gz")
    assert "simulated" in said.stdout
    fitted = splinedcs("fit sim.csv.gz --model static --method map --out fit.nc --json")
    facts, fit = strict_json(fitted.stdout), sd.load_fit("fit.nc")
    assert "Finding the mode" in fitted.stderr
    assert facts["converged"] is True
    assert facts["log_likelihood"] == fit.log_likelihood
    assert set(facts["seconds"]) == {"compile", "optimize", "sample"}
    assert facts["parameters"]["omega"]["estimate"] == fit.parameters.loc["omega", "estimate"]
    assert facts["parameters"]["omega"]["sd"] > 0

    said = splinedcs("forecast fit.nc")
    schedule = read_schedule()
    assert list(schedule) == list(fit.schedule())
    assert_same_schedule(schedule, fit.schedule())
    assert f"{schedule.index[0]:%Y-%m-%d}, the whole day" in said.stdout
    assert f"90% interval {fit.remaining_volume()['lower']:,.0f} to" in said.stdout


@pytest.mark.slow
def test_a_fit_that_did_not_converge_marks_all_that_follows(splinedcs):
    short = "--draws 20 --tune 20 --chains 2 --cores 1 --target-accept 0.8 --starts 1 --seed 1"
    fitted = splinedcs(f"fit bars.csv --model static {short} --out fit.nc --json -q", status=3)
    facts = strict_json(fitted.stdout)
    assert (facts["method"], facts["converged"]) == ("nuts", False)
    assert set(facts["diagnostics"]) == {"max_rhat", "min_ess_bulk", "divergences"}
    assert fitted.stderr.startswith("Warning: static did not converge.")
    assert ".py" not in fitted.stderr

    said = splinedcs("forecast fit.nc", status=3)
    assert said.stderr.count("did not converge") == 1
    assert "bulk ESS" in said.stderr
    assert read_schedule()["warning"].str.contains("bulk ESS").all()


def test_json_has_null_for_what_a_peer_lacks(splinedcs):
    Path("last.toml").write_text('kind = "rolling-mean"\nwindow = 1')
    result = splinedcs("fit bars.csv --model last.toml --out fit.nc --json --quiet")
    facts = strict_json(result.stdout)
    assert result.stderr == ""
    assert facts["log_likelihood"] is None
    assert {entry["sd"] for entry in facts["parameters"].values()} == {None}
    said = splinedcs("forecast fit.nc --shares 1000").stdout
    assert "Remaining volume: mean" in said
    assert "interval" not in said


def test_an_update_replans_the_rest_of_an_order(splinedcs, bars):
    bars[:-13].to_csv("past.csv")
    bars[-20:-8].to_csv("morning.csv")  # overlaps the sample
    splinedcs("fit past.csv --model kalman --out fit.nc")
    order = (
        "--shares 5000 --traded 2000 --lot 100 --max-participation 0.2 --start 12:30 "
        "--end 15:00 --rule ratio --interval 0.5 --paths 300 --seed 4"
    )
    said = splinedcs(f"forecast fit.nc --update morning.csv --save fit.nc {order}").stdout
    assert "from 12:00 to the close" in said
    assert "50% interval" in said
    assert "3,000 shares over 5 bins from 12:30" in said

    fit = sd.load_fit("fit.nc")
    assert (len(fit.sample), len(fit.data)) == (len(bars) - 13, len(bars) - 8)
    limits = {"max_participation": 0.2, "start": "12:30", "end": "15:00"}
    expected = fit.schedule(
        5000, traded=2000, lot=100, rule="ratio", interval=0.5, paths=300, seed=4, **limits
    )
    assert_same_schedule(read_schedule(), expected)
    splinedcs(f"forecast fit.nc --update morning.csv {order} --out again.csv")
    assert Path("again.csv").read_text() == Path("schedule.csv").read_text()


def test_events_and_regressors_reach_the_fit(splinedcs, bars):
    events = {
        "time": bars.index[[5, 40, 80, 120]],
        "weight": ["High", "High", "Low", "High"],
        "currency": ["USD", "JPY", "USD", "EUR"],
    }
    pd.DataFrame(events).to_csv("events.csv", index=False)
    Path("known.csv").write_text("Date;earnings;index\n16.01.2024;1,5;\n17.01.2024;0;2\n")
    splinedcs(
        "fit bars.csv --model rolling-mean --out fit.nc --regressors known.csv --events events.csv "
        "--event-category weight --event-keep High --event-where currency=USD,EUR"
    )
    sample = sd.load_fit("fit.nc").sample
    assert (sample.event_names, sample.regressor_names) == (("High",), ("earnings", "index"))
    assert np.flatnonzero(sample.bins.events).tolist() == [5, 120]
    on_the_day = sample.bins.day == np.datetime64("2024-01-16")
    np.testing.assert_array_equal(sample.bins.regressors[:, 0], 1.5 * on_the_day)


def test_a_forecast_takes_newer_regressors(splinedcs):
    Path("known.csv").write_text("date,earnings\n2024-01-16,1\n")
    splinedcs("fit bars.csv --model rolling-mean --out fit.nc --regressors known.csv")
    Path("known.csv").write_text("date,earnings\n2024-02-14,2\n")
    splinedcs("forecast fit.nc --regressors known.csv --save fit.nc --out schedule.xlsx")
    data = sd.load_fit("fit.nc").data
    assert (data.bins.regressors.sum(), data.future(1).regressors.sum()) == (13, 26)
    assert pd.read_excel("schedule.xlsx")["weight"].sum() == pytest.approx(1)


def test_regressors_may_have_a_time_zone(splinedcs):
    Path("known.csv").write_text("time,auction\n2024-01-03T10:00:00-05:00,1\n")
    splinedcs("fit bars.csv --model rolling-mean --out fit.nc --regressors known.csv")
    bins = sd.load_fit("fit.nc").sample.bins
    assert list(bins.index[bins.regressors[:, 0] == 1]) == [pd.Timestamp("2024-01-03 10:00")]
