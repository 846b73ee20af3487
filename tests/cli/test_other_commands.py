import json
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pytest
from typer.main import get_command

import bayes_splinedcs as sd
from bayes_splinedcs.cli.app import app
from bayes_splinedcs.data import ReadOptions


@pytest.mark.parametrize("name", ["inspect", "fit", "forecast", "backtest", "batch"])
def test_every_reading_option_is_a_flag(name):
    flags = {flag for option in get_command(app).commands[name].params for flag in option.opts}
    assert {"--" + option.name.replace("_", "-") for option in fields(ReadOptions)} <= flags


def test_every_command_has_help(splinedcs):
    for name in get_command(app).commands:
        assert f"Usage: splinedcs {name}" in splinedcs(f"{name} --help").stdout


def test_version_and_models(splinedcs):
    assert splinedcs("--version").stdout.startswith("splinedcs 0.")
    listed = dict(line.split(maxsplit=1) for line in splinedcs("models").stdout.splitlines())
    assert list(listed) == sd.list_models()
    assert listed["kalman"].startswith("The state-space model")


def test_models_in_groups_begin_with_the_default_and_leave_none_out(splinedcs):
    lines = splinedcs("models --grouped").stdout.splitlines()
    names = [line.split()[0] for line in lines if line.startswith("  ")]
    assert lines[0] == "Start here"
    assert names[0] == "adaptive"
    assert sorted(names) == sd.list_models()


def test_inspect_accounts_for_every_share(splinedcs, bars):
    line = "inspect bars.csv --freq 1h --hours 10:00-16:00"
    report = json.loads(splinedcs(f"{line} --json").stdout)
    assert (report["rows"], report["days"], report["bins_per_day"]) == (len(bars), 30, 6)
    assert report["total_volume"] == pytest.approx(bars["volume"].sum())
    (dropped,) = report["dropped"]
    assert dropped["volume"] == pytest.approx(bars["volume"].at_time("09:30").sum())
    text = splinedcs(line).stdout
    assert "Inferred" in text
    assert f"{dropped['reason']}  30 row(s)" in text


def test_warnings_are_short_and_stay_off_standard_output(splinedcs, bars):
    pd.concat([bars, bars[-3:] * 2]).to_csv("repeats.csv")
    result = splinedcs("inspect repeats.csv --json")
    warnings = json.loads(result.stdout)["warnings"]
    assert warnings
    assert result.stderr.splitlines() == [f"Warning: {warning}" for warning in warnings]


def test_text_from_a_file_is_printed_as_it_is(splinedcs, bars):
    bars.assign(symbol="[/red]:smile:\x1b[2J.").to_csv("marked.csv")
    assert "[/red]:smile:?[2J." in splinedcs("inspect marked.csv").stdout
    assert "[/red]:smile:" in splinedcs("fit marked.csv --model kalman --out fit.nc").stderr
    assert "[/red]:smile:" in splinedcs("inspect marked.csv --symbol X", status=2).stderr


@pytest.mark.parametrize("name", ["sim.csv", "sim.parquet"])
@pytest.mark.parametrize("hours", ["09:30-11:30,13:00-15:00", "00:00-24:00"])
def test_simulated_files_read_back(splinedcs, name, hours):
    splinedcs(
        f"simulate --model static --days 10 --seed 2 --freq 30min --hours {hours} --out {name}"
    )
    expected = sd.load_model("static").simulate(10, 2, freq="30min", hours=hours).to_series()
    assert sd.read_volume(name).to_series().dropna().to_dict() == expected.to_dict()


@pytest.mark.slow
def test_backtest_refits_on_an_expanding_window(splinedcs):
    said = splinedcs(
        "backtest bars.csv --train-days 20 --models rolling-mean,cmem --refit-every 5 --out test"
    ).stdout
    assert "Diebold-Mariano tests against rolling-mean" in said
    data = sd.read_volume("bars.csv")
    expected = sd.backtest(data, ["rolling-mean", "cmem"], 20, window="expanding", refit_every=5)
    scores = pd.read_csv("test/scores.csv", index_col="model")
    pd.testing.assert_frame_equal(scores, expected.scores)
    assert len(pd.read_csv("test/forecasts.csv")) == 2 * 10 * 13


@pytest.mark.slow
def test_batch_names_its_failures_and_resumes(splinedcs):
    Path("empty.csv").touch()
    options = "--model rolling-mean --task forecast --shares 900 --freq 1h --workers 1 --out out"
    # On a busy machine, a line of progress would come first.
    first = splinedcs(f"batch empty.csv bars.csv {options} --quiet", status=2)
    assert first.stderr.startswith("empty: failed.")
    folder = pd.read_csv("out/status.csv", index_col="symbol").loc["bars", "folder"]
    schedule = pd.read_csv(f"out/{folder}/schedule.csv")
    assert (len(schedule), schedule["shares"].sum()) == (7, 900)
    assert "1 ok; 1 from an earlier run" in splinedcs(f"batch bars.csv {options}").stdout


FIT = "fit bars.csv --out new.nc"
MISTAKES = {
    "inspect absent.csv": "no file at absent.csv",
    "inspect bars.csv --freq soon": "freq",
    "inspect bars.csv --label [/middle]": "[/middle]",
    f"{FIT} --model dinamic": "Did you mean 'dynamic'?",
    f"{FIT} --method best": "best",
    f"{FIT} --event-keep High": "need --events",
    f"{FIT} --events absent.csv": "no file at absent.csv",
    f"{FIT} --events bars.csv --event-where USD": "currency=EUR,USD",
    f"{FIT} --regressors words.csv": "Row 2 of words.csv: size is not a number",
    "fit bars.csv --out ./bars.csv": "would replace",
    "fit bars.csv --out .": "is a folder",
    "fit bars.csv --out bars.csv/fit.nc": "Cannot write",
    f"fit bars.csv --out {'x' * 300}": "Cannot write",
    "forecast bars.csv": "damaged",
    "forecast fit.nc --out fit.nc": "would replace",
    "forecast fit.nc --update bars.csv --save bars.csv": "would replace",
    "forecast fit.nc --update bars.csv --save new.nc --out new.nc": "would replace",
    "forecast fit.nc --update bars.csv --save new.nc --shares 5 --traded 6": "traded",
    "forecast fit.nc --save new.nc": "needs --update",
    "forecast fit.nc --freq 1h": "needs --update",
    "forecast fit.nc --lot 100": "give shares",
    "backtest bars.csv --train-days 30 --models kalman --out new": "none of the 30 days",
    "backtest bars.csv --train-days 20 --models kalman --out bars.csv": "Cannot write",
    "simulate --model kalman --out new.csv": "is a peer",
    "simulate --freq soon --out new.csv": "freq",
    "compare fit.nc": "two or more",
    "compare fit.nc ./fit.nc": "each of them once",
    "report fit.nc --out fit.nc": "would replace",
    "demo --out bars.csv": "Cannot write",
    "batch bars.csv --shares 5 --out new": "needs the task forecast",
    "batch absent --out new": "Cannot read absent",
}


@pytest.mark.parametrize(("line", "message"), MISTAKES.items(), ids=lambda text: text[:50])
def test_bad_input_is_named_and_nothing_is_written(splinedcs, line, message):
    Path("words.csv").write_text("date,size\n2024-01-03,large\n")
    if "fit.nc" in line:
        sd.load_model("rolling-mean").fit(sd.read_volume("bars.csv")).save("fit.nc")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = splinedcs(line, status=2)
    assert message in result.stderr
    assert result.stdout == ""
    assert "Compiling" not in result.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
