"""Bars that are forming, missing, wrong or from the future, and what the book then says."""

import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from desks import SYMBOLS, TODAY, at, bars, fits
from known_warnings import gaps_today, ignore, planned_for_a_new_day
from pandas.testing import assert_frame_equal
from typer.testing import CliRunner

import bayes_splinedcs as sd
from bayes_splinedcs.cli.app import app

pytestmark = pytest.mark.xdist_group("desk")
BOOK = pd.DataFrame({"symbol": SYMBOLS, "shares": 20_000, "traded": 6000, "rule": "tracking"})
MORNING = "11:00"


def cautions(fitted, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* deserve a look")  # it repeats the book's cautions
        book = fitted.schedule(BOOK, **options)
    return (
        book.groupby("symbol")["caution"].first() if "caution" in book else pd.Series("", SYMBOLS)
    )


def only_aaa(table, **factors):
    own = table["symbol"] == "AAA"
    return table.assign(
        **{name: table[name].mask(own, table[name] * k) for name, k in factors.items()}
    )


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fits().save("u.nc")
    BOOK.to_csv("book.csv", index=False)

    def run(flags, new=None, status=0):
        if new is not None:
            new.to_csv("new.csv", index=False)
        line = f"forecast u.nc --orders book.csv {flags}" + " --update new.csv" * (new is not None)
        with warnings.catch_warnings(action="default"):  # as in a process of its own
            result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return pd.read_csv("schedule.csv"), result.stderr

    return run


def test_clean_bars_raise_no_caution():
    for until in ("10:00", MORNING, "14:00", "15:30"):
        assert not cautions(fits().update(bars(until))).any()


@pytest.mark.parametrize(("opens", "now", "rows"), [("10:30", "10:31", 11), ("15:30", "15:31", 1)])
@planned_for_a_new_day
def test_a_bar_that_ends_after_now_is_under_way(opens, now, rows):
    whole = bars(now)
    forming = whole.assign(volume=whole["volume"].mask(whole["timestamp"] == at(opens), 700))
    told = fits().update(forming, now=at(now))
    book = told.schedule(BOOK, now=at(now))
    assert (
        book.groupby("symbol")["start"].agg(["min", "size"]).values.tolist()
        == [[at(now), rows]] * 3
    )
    assert book["shares"].sum() == 3 * 14_000
    assert told["AAA"].data.under_way() == (60, 700)
    assert_frame_equal(fits().update(forming).schedule(BOOK, now=at(now)), book)
    finished = told.update(whole.groupby("symbol").tail(1))
    assert_frame_equal(finished.schedule(BOOK), fits().update(whole).schedule(BOOK))


def test_a_forming_bar_that_is_never_sent_again_is_cautioned():
    told = fits().update(bars("10:31"), now=at("10:31"))
    with pytest.warns(sd.DataWarning, match="lack some of their bars"):
        later = told.update(bars("11:30").groupby("symbol").tail(1), now=at("11:30"))
    assert cautions(later).str.contains("10:30:00 was read while it was under way").all()


def test_empty_rows_of_the_future_are_nothing():
    padded, now = bars(), at(MORNING)
    padded.loc[padded["timestamp"] >= now, ["volume", "close"]] = np.nan
    expected = fits().update(bars(MORNING)).schedule(BOOK)
    assert_frame_equal(fits().update(padded, now=now).schedule(BOOK, now=now), expected)
    assert_frame_equal(fits().update(padded).schedule(BOOK, now=now), expected)
    assert cautions(fits().update(padded)).str.contains("still to come, set now").all()


@pytest.mark.slow
def test_a_bar_from_the_future_is_never_stored_and_can_be_taken_back(run):
    stray = bars(MORNING)[:1].assign(timestamp=at("10:30", "2024-03-28"))
    wrong, clean = pd.concat([bars(MORNING), stray]), run("", bars("12:00"))[0]
    assert "1 row(s) from the future" in run(f"--now '{at(MORNING)}' --save u.nc", wrong)[1]
    assert_frame_equal(run("", bars("12:00"))[0], clean)
    assert "Take that bar back" in run("--save u.nc", wrong, status=2)[1]
    assert_frame_equal(
        run("--take-back 'AAA,2024-03-28 10:30' --save u.nc", bars("12:00"))[0], clean
    )
    assert sd.load_fit("u.nc")["AAA"].data.future(3).day[-1] == np.datetime64("2024-03-04")
    assert "no bar at" in run("--take-back 'AAA,2024-03-28 10:30'", status=2)[1]
    assert "fitted sample" in run("--take-back 'AAA,2024-02-28 10:30'", status=2)[1]


@gaps_today
def test_a_bar_taken_back_from_the_middle_is_missing():
    noon = bars("12:00").query("symbol == 'AAA'")
    found = fits()["AAA"].update(noon).take_back(at("10:00"))
    expected = fits()["AAA"].update(noon[noon["timestamp"] != at("10:00")])
    assert_frame_equal(found.schedule(1000), expected.schedule(1000))


def wild(table, factor):
    return only_aaa(table, volume=np.where(table["timestamp"] == at("10:00"), factor, 1))


FAULTS = {
    "only the last bar": (lambda t: t.groupby("symbol").tail(1), 3, r"2 of the 3 bins.*--save"),
    "a print of 20 times": (lambda t: wild(t, 20), 1, "at 10:00.*bad print"),
    "a print of 1000 times": (lambda t: wild(t, 1000), 1, "at 10:00.*bad print"),
    "a halt": (lambda t: wild(t, 0), 1, "Nothing traded in 1 bin.*halt"),
    "lots": (lambda t: t.assign(volume=t["volume"] // 100), 3, "units of its history"),
    "a split": (lambda t: only_aaa(t, volume=10, close=0.1), 1, f"splits={TODAY}:10"),
    "totals": (lambda t: t.assign(volume=t.groupby("symbol")["volume"].cumsum()), 3, "cumulative"),
}


@pytest.mark.parametrize("fault", FAULTS)
@ignore("as in a split")
@ignore("times that of the days before")
def test_a_fault_cautions_the_slices_until_it_is_mended(fault, tmp_path):
    spoil, n_symbols, words = FAULTS[fault]
    spoilt = fits().update(spoil(bars(MORNING)))
    assert cautions(spoilt).str.contains(words).tolist() == [n < n_symbols for n in range(3)]
    with pytest.warns(sd.DataWarning, match=words):
        spoilt["AAA"].next_slice(1000, paths=16)
    assert not cautions(spoilt.update(bars(MORNING))).any()


def test_bars_in_utc_without_a_zone_are_cautioned():
    shifted = bars(MORNING).assign(timestamp=lambda t: t["timestamp"] + pd.Timedelta("5h"))
    assert cautions(fits().update(shifted)).str.contains("10 of the 13.*source_timezone").all()


def test_a_day_that_was_not_saved_is_cautioned():
    with pytest.warns(sd.DataWarning, match="skip 1 trading day"):
        assert (
            cautions(fits().update(bars(MORNING, day=1)))
            .str.contains(f"{TODAY} have no bars")
            .all()
        )


@pytest.mark.slow
def test_an_unstated_split_stands_until_it_is_stated(run):
    split = only_aaa(bars(n_days=12), volume=10, close=0.1)
    run("--save u.nc", split[split["timestamp"] < at(MORNING)])
    for new in (split[split["timestamp"] < at("11:30")], split):
        book, _ = run("--save u.nc --refit", new)
        assert f"splits={TODAY}:10" in book.query("symbol == 'AAA'")["caution"].iloc[0]
    later = sd.load_fit("u.nc")
    for factor in (10, 1):
        assert "as in a split" not in cautions(later.update(splits=f"AAA:{TODAY}:{factor}"))["AAA"]


@pytest.mark.slow
def test_a_symbol_is_renamed_dropped_and_halted(run):
    clean = run("", bars(MORNING))[0].set_index("symbol")["shares"]
    BOOK.replace("AAA", "NEW").to_csv("book.csv", index=False)
    book, said = run("--rename AAA,NEW --halt BBB --save u.nc", bars(MORNING).replace("AAA", "NEW"))
    assert book.query("symbol == 'NEW'")["shares"].tolist() == clean["AAA"].tolist()
    assert set(book["symbol"]) == {"NEW", "CCC"}
    assert "No slices: BBB. Order 2: Its symbol is halted" in said
    assert "Unknown symbol 'CCC'" in run("--drop CCC --save u.nc", status=2)[1]
    assert sorted(sd.load_fit("u.nc")) == ["BBB", "NEW"]
    for flag in ("--rename BBB,NEW", "--drop ZZZ", "--halt ZZZ", "--rename BBB", "--drop BBB,NEW"):
        run(flag, status=2)


def test_the_days_bars_are_saved_though_the_orders_are_refused(run):
    Path("book.csv").write_text("symbol,notional\nAAA,1")
    Path("schedule.csv").write_text("old")
    run("--save u.nc", bars(), status=2)
    assert str(sd.load_fit("u.nc")["AAA"].data.bins.day[-1]) == TODAY
