"""`backtest` and then `report`, with the page's figures held against the backtest's own tables."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pages import Page
from panels import ragged_universe

FORMATS = Path(__file__).parents[1] / "formats"
COLUMNS = {
    "RMS tracking error, bp": "dynamic_tracking_rms",
    "Slicing loss (KL)": "dynamic_kl",
    "Impact": "dynamic_impact",
}
TOO_LARGE = "--size 0.3 --max-participation 0.1 --lot 100 --start 10:00"


@pytest.fixture
def reported(splinedcs):
    """Runs a command with --out, if there is one, and gives the page of that folder."""
    universe = ragged_universe().select(["AAA", "BBB", "CCC"])
    universe.to_frame().to_csv("all.csv", index=False)
    universe["AAA"].to_frame().to_csv("one.csv")

    def run(command=None, status=0):
        if command:
            said = splinedcs(f"{command} --out out", status)
            assert "splinedcs report out" in said.stderr
            run.printed = said.stdout
        splinedcs("report out")
        return Page("report.html")

    return run


def assert_scores(page, scores):
    shown = page.table("Scores").loc[scores.index]
    for heading, name in COLUMNS.items():
        assert shown[heading].astype(float).tolist() == pytest.approx(scores[name].tolist(), 1e-3)


def scores_in(folder):
    return pd.read_csv(Path(folder) / "scores.csv", index_col="model")


@pytest.mark.slow
@pytest.mark.parametrize("data", ["one.csv", "all.csv --workers 1"])
@pytest.mark.parametrize(
    "models", ["kalman,static", "static,kalman", "kalman,twap,rolling-mean", "rolling-mean,kalman"]
)
def test_each_model_is_held_against_the_first(reported, data, models):
    page = reported(f"backtest {data} --train-days 36 --models {models}")
    first, *others = models.split(",")
    scores = scores_in("out")
    assert_scores(page, scores)
    tests = page.table(f"Ratios to {first},")
    assert list(tests.index.unique()) == others
    cards = [card for card in page.cards if card.text.startswith("RMS tracking error")]
    rms = scores["dynamic_tracking_rms"]
    for model, card in zip(others, cards, strict=True):
        assert f"{model} against {first}" in page.text
        assert f": {abs(rms[model] / rms[first] - 1):.1%} " in card.text
        assert f"{model} has {rms[model]:.3g} bp, and {first} {rms[first]:.3g}." in card.text
    printed = reported.printed.partition("dynamic_tracking_rms ")[2].splitlines()[0].split()
    assert tests["p_value"].iloc[0] in printed
    is_of_one_series = "geometric means" not in reported.printed  # which shows no ratios
    assert ("the difference is that of the squares" in reported.printed) == is_of_one_series


@pytest.mark.slow
def test_an_order_that_is_mostly_left_heads_the_page_in_red(reported):
    page = reported(f"backtest one.csv --train-days 40 --models static,kalman {TOO_LARGE}")
    filled = pd.read_csv("out/daily.csv").groupby("model")["order_filled"].mean()
    assert filled.max() < 0.5
    tone, text = page.cards[0]
    assert tone == "bad"
    assert f"{filled.idxmin()} filled only {filled.min():.1%}" in text
    assert "30% of the usual daily volume" in text
    assert "Every slice is counted as filled" in text
    assert all(term in text for term in ("lot=100,", "max_participation=0.1", "start=10:00"))
    table = page.table("The order of each day")
    assert table["filled, on average"].to_dict() == filled.map("{:.1%}".format).to_dict()
    assert set(table["days finished"]) == {"0%"}
    assert page.tones == {"bad", "doubtful"}


@pytest.mark.slow
def test_an_order_is_green_only_if_it_was_filled_and_could_have_been(reported):
    command = "backtest bars.csv --train-days 27 --models rolling-mean"
    assert reported(f"{command} --shares 500").cards[0].tone == "good"
    page = reported(f"{command} --size 3")
    assert "more than the market's usual volume" in page.cards[0].text
    assert page.tones == {"doubtful"}


@pytest.mark.slow
def test_a_rule_that_stood_in_and_a_gap_in_the_data_are_doubts(reported):
    page = reported("backtest one.csv --train-days 43 --models rolling-mean --rule share")
    assert "bins have no data" in page.cards[0].text
    assert 'rolling-mean used rule="ratio"' in page.cards[0].text


@pytest.mark.slow
def test_a_batch_has_the_page_of_its_last_run(reported, splinedcs):
    command = f"batch all.csv --task backtest --model kalman --workers 1 {TOO_LARGE}"
    page = reported(f"{command} --train-days 40")
    status = pd.read_csv("out/status.csv", index_col="symbol")
    shown = page.table("Worst symbols against twap")["kalman"].astype(float)
    assert shown.to_dict() == pytest.approx(status["dynamic_tracking_rms"].to_dict(), 1e-3)
    assert f"filled only {status['order_filled'].mean():.1%}" in page.cards[0].text

    table = pd.read_csv("all.csv")
    table.assign(volume=table["volume"] * (table["symbol"] != "BBB")).to_csv("all.csv", index=False)
    page = reported(f"{command} --train-days 42", status=2)  # which leaves BBB's earlier files
    assert "NOT TRADED by kalman: BBB" in page.text
    assert set(page.table("Worst symbols").index) == {"AAA", "CCC"}

    splinedcs("batch one.csv --model rolling-mean --workers 1 --out out")
    assert "finished no backtest" in splinedcs("report out", status=2).stderr


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr("bayes_splinedcs.reporting.backtest_page.pictures_of", lambda _: [])


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("version", ["backtest-v1", "backtest-v2"])
@pytest.mark.parametrize("name", ["one", "universe"])
def test_a_stored_backtest_gets_its_page_and_says_what_it_lacks(splinedcs, version, name):
    shutil.copytree(FORMATS / version / name, "out")
    splinedcs("report out")
    page = Page("report.html")
    assert_scores(page, scores_in("out"))
    filled = pd.read_csv("out/daily.csv").groupby("model")["order_filled"].mean()
    assert (f"filled only {filled.min():.1%}" in page.cards[0].text) == (name == "one")
    is_old = version == "backtest-v1"
    assert ("lacks the order's terms" in page.text) == is_old
    assert ("TWAP's scores" in page.text) == (is_old and name == "one")
    assert ("max_participation=0.05" in page.text) == (not is_old and name == "one")


def test_a_released_batch_has_scores_but_nothing_to_compare_with(splinedcs):
    shutil.copytree(FORMATS / "backtest-v1" / "batch", "out")
    splinedcs("report out")
    page = Page("report.html")
    each = pd.read_csv("out/status.csv")[list(COLUMNS.values())]
    assert_scores(page, (each.prod() ** 0.5).to_frame("rolling-mean").T)
    assert "no other model to compare with" in page.text


@pytest.mark.usefixtures("no_pictures")
def test_a_released_folder_shows_by_its_days_that_a_fit_did_not_converge(splinedcs):
    shutil.copytree(FORMATS / "backtest-v1" / "one", "out")
    daily = pd.read_csv("out/daily.csv")
    daily.assign(converged=daily["model"] != "static").to_csv("out/daily.csv", index=False)
    splinedcs("report out", status=3)
    assert "NOT CONVERGED: static, on 3 of its days" in Page("report.html").text


def test_a_folder_that_cannot_be_read_whole_is_refused(splinedcs):
    shutil.copytree(FORMATS / "backtest-v2" / "one", "out")
    notes = Path("out/notes.json")
    notes.write_text(json.dumps(json.loads(notes.read_text()) | {"format": 3}))
    assert "Upgrade" in splinedcs("report out", status=2).stderr
    shutil.copy(FORMATS / "backtest-v2" / "universe" / "notes.json", notes)
    assert "of another backtest" in splinedcs("report out", status=2).stderr
