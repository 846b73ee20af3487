"""A book of orders, and the job that plans it night and day."""

import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from typer.testing import CliRunner

import bayes_splinedcs as sd
from bayes_splinedcs.cli.app import app

pytestmark = pytest.mark.xdist_group("book")
MODEL, SYMBOLS, SAMPLE = sd.load_model("static"), ["AAA", "NA", "0700"], 40
ORDERS = """Symbol,shares,lot,days,max_participation,rule,side
AAA,25000,100,,,tracking,buy
NA,1e4,,2,,,sell
0700,3000,,,0.5,ratio,buy
"""


@pytest.fixture(scope="module")
def universe():
    market = {"freq": "30min", "calendar": "XNYS"}
    each = {symbol: MODEL.simulate(52, seed, **market) for seed, symbol in enumerate(SYMBOLS)}
    return sd.read_universe(sd.Universe(each).to_frame())


@pytest.fixture(scope="module")
def fits(universe):
    return MODEL.fit(universe.select_days(0, SAMPLE), progress=False)


@pytest.fixture
def run(fits, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fits.save("universe.nc")
    Path("orders.csv").write_text(ORDERS)

    def run(line, status=0):
        result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


def bars(universe, days=1):
    return universe.select_days(SAMPLE, SAMPLE + days).to_frame()


def test_a_book_holds_each_orders_own_schedule(fits, tmp_path):
    (tmp_path / "orders.csv").write_text(ORDERS)
    book = fits.schedule(tmp_path / "orders.csv", end="15:00")
    terms = [
        {"shares": 25_000, "lot": 100, "rule": "tracking"},
        {"shares": 10_000, "days": 2},
        {"shares": 3000, "max_participation": 0.5, "rule": "ratio"},
    ]
    for number, (symbol, own) in enumerate(zip(SYMBOLS, terms, strict=True), start=1):
        alone = fits[symbol].schedule(**own, end="15:00", paths=256)
        rows = book[book["symbol"] == symbol]
        assert_frame_equal(rows[alone.columns], alone, check_freq=False)
        assert set(rows["order"]) == {number}
    assert book.groupby("order")["side"].first().tolist() == ["buy", "sell", "buy"]
    outlook = fits.outlook({"AAA": 25_000}, rule="tracking").loc[1]
    assert outlook["tracking_error"] == fits["AAA"].outlook(25_000, rule="tracking").tracking_error


def test_faulty_orders_are_named_and_the_rest_planned(fits):
    orders = pd.DataFrame(
        [("AAA", 100, None), ("AAB", 100, None), ("NA", 1e7, 0.1), ("AAA", "many", None),
         ("0700", 0.5, None), (None, 100, None), ("AAA", 200, None)],
        columns=["symbol", "shares", "max_participation"],
    )  # fmt: skip
    with pytest.warns(sd.DataWarning, match="5 symbol.* could not be planned"):
        book = fits.schedule(orders, at_cap=False)
    assert book.groupby("order")["shares"].sum().to_dict() == {1: 100, 7: 200}
    reasons = {"AAB": "Unknown symbol", "NA": "do not fit", "AAA": "Order 4: shares is a plain"}
    for symbol, reason in (reasons | {"0700": "whole number", "": "needs a symbol"}).items():
        assert reason in book.attrs["failed"][symbol]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("symbol,notional\nAAA,1", "need a column 'shares'"),
        ("symbol,shares,max_particpation\nAAA,1,0.1", "Did you mean 'max_participation'"),
        ("symbol,shares\nAAA,1,000", "Cannot read"),
        ("", "Cannot read"),
    ],
)
def test_a_faulty_file_of_orders_is_refused(text, message, fits, tmp_path):
    (tmp_path / "orders.csv").write_text(text)
    with pytest.raises(sd.InputError, match=message):
        fits.schedule(tmp_path / "orders.csv")


def test_no_shares_are_planned_for_a_time_that_is_over(fits, universe):
    new = bars(universe, 2)
    noon = new["timestamp"].iloc[18]
    ends = new["symbol"].map({"AAA": noon, "NA": noon - pd.Timedelta("1h")})
    later = fits.update(new[new["timestamp"] < ends])
    with pytest.warns(sd.DataWarning):
        book = later.schedule(shares=1000)
    assert book.groupby("symbol")["start"].min().to_dict() == {"AAA": noon, "NA": noon}
    assert "data stop at" in book.loc[book["symbol"] == "NA", "caution"].iloc[0]
    assert list(book.attrs["failed"]) == ["0700"]
    assert "stale" in book.attrs["failed"]["0700"]
    with pytest.warns(sd.DataWarning, match="3 symbol.*stale"):
        assert fits.schedule(now=noon).empty


def test_the_job_changes_nothing_when_it_runs_again(run, universe, monkeypatch):
    bars(universe).to_parquet("today.parquet")
    job = "forecast universe.nc --update today.parquet --orders orders.csv --save universe.nc"
    job += " --out schedules.csv --outlook outlook.csv"
    files = [Path(name) for name in ("universe.nc", "schedules.csv", "outlook.csv")]
    before = files[0].read_bytes()
    with monkeypatch.context() as patch:  # it dies with the new fit written but not in place
        patch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(KeyboardInterrupt))
        run(job, 130)
    assert files[0].read_bytes() == before
    run(job)
    first = [path.read_bytes() for path in files]
    run(job)
    assert [path.read_bytes() for path in files] == first
    assert first[0] != before
    assert pd.read_csv(files[1])["timestamp"][0].startswith(f"{universe.days[SAMPLE + 1]:%F}")


@pytest.mark.slow
def test_only_symbols_that_have_drifted_are_refitted(run, fits, universe):
    new = bars(universe, 10)
    noise = np.random.default_rng(0).lognormal(0, 1, len(new))
    new["volume"] *= np.where(new["symbol"] == "NA", noise, 1)
    new.to_parquet("new.parquet")
    job = "forecast universe.nc --update new.parquet --orders orders.csv --save universe.nc"
    assert "1 symbol(s) need a refit: NA (spread" in run(job).stderr
    assert "Refitting 1 symbol(s): NA" in run(f"{job} --refit").stderr
    days = {symbol: fit.sample.n_days for symbol, fit in sd.load_fit("universe.nc").items()}
    assert days == {"AAA": SAMPLE, "NA": SAMPLE + 10, "0700": SAMPLE}
    saved = Path("universe.nc").read_bytes()
    assert "Refitting 0" in run(f"{job} --refit").stderr
    assert Path("universe.nc").read_bytes() == saved
    assert "needs --save" in run("forecast universe.nc --refit", 2).stderr


@pytest.mark.slow
def test_a_batch_keeps_its_fits_names_the_stale_and_plans_a_book(run, universe):
    table = universe.select_days(0, SAMPLE).to_frame()
    stopped = (table["symbol"] == "NA") & (table["timestamp"].dt.date >= universe.days[37].date())
    table[~stopped].to_parquet("bars.parquet")
    options = {"task": "forecast", "method": "map", "workers": 1}
    first = sd.batch("bars.parquet", MODEL, "night", shares=100, **options).set_index("symbol")
    assert first["status"].to_dict() == {"AAA": "ok", "NA": "stale", "0700": "ok"}
    saved = Path("night/symbols/AAA/fit.nc").read_bytes()  # it holds the time that fitting took
    second = sd.batch("bars.parquet", MODEL, "night", shares=700, now="2100-01-01", **options)
    assert Path("night/symbols/AAA/fit.nc").read_bytes() == saved
    assert set(second["status"]) == {"stale"}
    assert pd.read_csv("night/symbols/AAA/schedule.csv")["shares"].sum() == 700

    said = run("forecast night --orders orders.csv --out night/book.csv", 2).stderr
    assert "Not planned: NA. Order 2: The series is stale" in said
    book = pd.read_csv("night/book.csv", dtype={"symbol": str})
    assert book.groupby("symbol")["shares"].sum().to_dict() == {"0700": 3000, "AAA": 25_000}


@pytest.mark.parametrize(("error", "with_clock"), [("5h", False), ("5h", True), ("28D", False)])
def test_one_symbols_wrong_timestamp_moves_no_other_order(error, with_clock, fits, universe):
    new = bars(universe).groupby("symbol").head(1)
    now = new["timestamp"].iloc[0] + pd.Timedelta("30min")
    expected = fits.update(new).schedule({"AAA": 1000, "0700": 1000})
    new.loc[new["symbol"] == "NA", "timestamp"] += pd.Timedelta(error)
    with warnings.catch_warnings(action="ignore", category=sd.DataWarning):
        later = fits.update(new)
    with pytest.warns(sd.DataWarning, match="NA: Order 3: It has a bar at"):
        book = later.schedule(
            dict.fromkeys(["AAA", "0700", "NA"], 1000), now=now if with_clock else None
        )
    assert_frame_equal(book, expected)


def test_one_live_symbol_among_stopped_ones_sets_the_time(fits, universe):
    new = bars(universe, 3).query("symbol == 'NA'").iloc[:-4]
    with pytest.warns(sd.DataWarning, match="2 symbol.*stale"):
        assert set(fits.update(new).schedule(shares=100)["symbol"]) == {"NA"}


def test_a_file_of_bars_with_only_its_header_is_no_news(run, universe):
    bars(universe).to_csv("today.csv", index=False)
    bars(universe).head(0).to_csv("none.csv", index=False)
    run("forecast universe.nc --update none.csv --out before.csv")
    run("forecast universe.nc --update today.csv --update none.csv --save universe.nc")
    assert not sd.load_fit("universe.nc").failed
    assert "no rows" in run("inspect none.csv", 2).stderr


def test_a_finer_bar_that_is_dropped_at_the_live_edge_is_warned_of(fits, universe):
    first = bars(universe).query("symbol == 'AAA'").head(1)
    second = first.assign(timestamp=first["timestamp"] + pd.Timedelta("10min"))
    with pytest.warns(sd.DataWarning, match="09:40.* was dropped.*set bar"):
        fits.update(first).update(second)
