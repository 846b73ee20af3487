"""Markets that a file describes: Vietnam, which the package ships, and a user's own."""

import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_splinedcs as sd
from bayes_splinedcs.data.options import ReadOptions
from bayes_splinedcs.spec.market_days import symbol_limits

HOSE = "09:15-11:30,13:00-14:30"
HANOI = "09:00-11:30,13:00-14:30"
UPCOM = "09:00-11:30,13:00-15:00"
DAYS = pd.bdate_range("2025-03-24", "2025-04-04")  # the next Monday is a holiday


def minute_bars(hours, prints=("14:45",), days=DAYS, filled=0.9, ahead_of_utc="7h", seed=0):
    """Bars with naive stamps in UTC, and with no row for a minute that has no trades."""
    rng = np.random.default_rng(seed)
    minutes = []
    for stretch in hours.split(","):
        opens, closes = (f"{time}:00" for time in stretch.split("-"))
        minutes += list(pd.timedelta_range(opens, closes, freq="1min", closed="left"))
    times = pd.DatetimeIndex(np.add.outer(days.values, pd.TimedeltaIndex(minutes).values).ravel())
    times = times[rng.random(len(times)) < filled]
    volume = pd.Series(100.0 * rng.integers(1, 50, len(times)), times)
    auctions = [pd.Series(30_000.0, days + pd.Timedelta(f"{time}:00")) for time in prints]
    volume = pd.concat([volume, *auctions]).sort_index()
    return pd.DataFrame(
        {"time": volume.index - pd.Timedelta(ahead_of_utc), "volume": volume.values}
    )


def three_boards(days=DAYS):
    bars = {
        "HPG": minute_bars(HOSE, days=days),
        "SGN": minute_bars(HOSE, filled=0.05, seed=1, days=days),
        "SHS": minute_bars(HANOI, seed=2, days=days),
        "ACV": minute_bars(UPCOM, prints=(), seed=3, days=days),
    }
    return pd.concat([rows.assign(ticker=symbol) for symbol, rows in bars.items()])


@pytest.mark.parametrize(
    ("name", "filled", "ahead_of_utc"),
    [("XSTC", 0.9, "7h"), ("hose", 0.05, "7h"), ("Vietnam", 0.9, "0h")],
)
def test_vietnam_needs_only_its_name(name, filled, ahead_of_utc):
    bars = minute_bars(HOSE, prints=("11:30", "14:30", "14:45"), filled=filled)
    bars["time"] += pd.Timedelta("7h") - pd.Timedelta(ahead_of_utc)
    data = sd.read_volume(bars, freq="15min", calendar=name)
    assert (data.hours.text, data.hours.calendar) == (HOSE, "XSTC")
    assert data.report["binned_volume"] == bars["volume"].sum()
    assert data.report["missing_bins"] == 0
    next_open = pd.Timestamp("2025-04-08 09:15") - pd.Timedelta(ahead_of_utc)
    assert data.future(1).index[0] == next_open
    assert symbol_limits(data) == ((0.07,), 0.005)


def test_vietnam_expires_on_the_third_thursday_or_the_day_before_a_holiday():
    days = pd.bdate_range("2024-03-18", "2024-04-26").drop("2024-04-18")
    data = sd.read_volume(minute_bars(HOSE, days=days, filled=0.3), "15min", calendar="XSTC")
    marks = sd.MarketDays().marks(data.bins, data.hours.calendar)
    assert np.unique(data.bins.day[marks.expiry]).astype(str).tolist() == [
        "2024-03-21",
        "2024-04-17",
    ]


def test_a_feed_that_writes_its_zeros_means_a_gap_by_an_absent_bar():
    bars = minute_bars(HOSE, filled=1)
    bars.loc[5, "volume"] = 0
    with pytest.warns(sd.DataWarning, match="1 of 150 bins have no data"):
        data = sd.read_volume(bars.drop(range(15, 30)), freq="15min", calendar="XSTC")
    assert data.report["missing_bins"] == 1


@pytest.mark.slow
def test_each_symbol_keeps_its_board_and_a_guess_is_warned_of():
    with pytest.warns(sd.DataWarning, match="Taken to trade on (HNX|UPCOM)"):
        universe = sd.read_universe(three_boards(), freq="15min", calendar="XSTC")
    found = {s: (data.hours.text, *symbol_limits(data).limits) for s, data in universe.items()}
    assert found == {
        "HPG": (HOSE, 0.07),
        "SGN": (HOSE, 0.07),
        "SHS": (HANOI, 0.10),
        "ACV": (UPCOM, 0.15),
    }
    fit = sd.load_model("twap").fit(universe["ACV"])
    for still_a_guess in (fit, fit.update(calendar="XSTC")):
        with pytest.warns(sd.DataWarning, match="UPCOM is a guess"):
            still_a_guess.forecast()
    assert not fit.update(calendar="UPCoM").data.report["cautions"]


def test_boards_that_are_named_are_no_guess():
    universe = sd.read_universe(three_boards(), "15min", calendar="HOSE,SHS:HNX,ACV:UPCOM")
    assert universe.report["calendar"].to_dict() == {
        "HPG": "XSTC",
        "SGN": "XSTC",
        "SHS": "HNX",
        "ACV": "UPCOM",
    }
    assert not universe.report["warnings"].any()


@pytest.mark.slow
def test_a_new_listing_gets_its_own_board():
    known = three_boards().query("ticker in ('HPG', 'SHS')")
    universe = sd.read_universe(known, "15min", calendar="HOSE,SHS:HNX")
    fits = sd.load_model("twap").fit(universe, progress=False, workers=1)
    later = three_boards(pd.bdate_range("2025-04-08", "2025-04-10"))
    later = pd.concat([later, later.query("ticker == 'SHS'").assign(ticker="PVS")])
    with pytest.warns(sd.DataWarning):
        updated = fits.update(later, calendar="HOSE")
    found = {symbol: updated[symbol].data.hours.calendar for symbol in ("SGN", "PVS", "ACV")}
    assert found == {"SGN": "XSTC", "PVS": "HNX", "ACV": "UPCOM"}
    assert "UPCOM is a guess" in updated["ACV"].data.report["cautions"][0]


@pytest.mark.slow
def test_a_fit_and_a_desk_read_live_bars_on_the_vendors_clock(tmp_path):
    history = minute_bars(HOSE).assign(symbol="HPG")
    fits = sd.load_model("twap").fit(
        sd.read_universe(history, "15min", calendar="XSTC"), progress=False, workers=1
    )
    live = minute_bars(HOSE, days=pd.DatetimeIndex(["2025-04-08"]), filled=0.5).assign(symbol="HPG")
    today = fits["HPG"].update(live).data.select_days(-1).to_frame()
    assert today["volume"].sum() == live["volume"].sum()

    with sd.Desk(fits, tmp_path, clock="feed", bar="1min") as desk:
        receipt = desk.add_bars(live.rename(columns={"time": "timestamp"}))
    assert (receipt.accepted, receipt.refused) == (len(live), [])


def test_a_forecast_past_the_known_holidays_is_cautioned():
    days = pd.bdate_range("2027-01-25", "2027-01-29")
    data = sd.read_volume(minute_bars(HOSE, days=days), "15min", calendar="XSTC")
    with pytest.warns(sd.DataWarning, match="XSTC ends on 2027-01-31.* 2027-02-01 may not trade"):
        sd.load_model("twap").fit(data).forecast()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Taken to trade on")
def test_vietnam_and_its_boards_are_recognised_without_a_name():
    days = pd.bdate_range("2025-03-24", "2025-04-18").drop("2025-04-07")
    bars = three_boards(days)
    universe = sd.read_universe(bars, "15min")
    assert universe.report["calendar"].tolist() == ["XSTC", "XSTC", "HNX", "UPCOM"]
    alone = sd.read_volume(bars[bars["ticker"] == "SHS"], "15min")
    assert (alone.hours.text, alone.hours.calendar) == (HANOI, "HNX")


@pytest.mark.slow
def test_boards_that_no_file_describes_keep_their_own_hours():
    days = pd.bdate_range("2025-03-03", "2025-03-21")
    main, other = "10:30-12:00,13:30-16:45", "10:15-12:00,13:30-17:00"
    bars = {
        "WIDE": minute_bars(other, (), days, ahead_of_utc="0h"),
        "MAIN": minute_bars(main, (), days, ahead_of_utc="0h", seed=1),
        "THIN": minute_bars(other, (), days, filled=0.1, ahead_of_utc="0h", seed=2),
        "NEW": minute_bars(main, (), days[-2:], ahead_of_utc="0h", seed=3),
    }
    table = pd.concat([rows.assign(ticker=symbol) for symbol, rows in bars.items()])
    with pytest.warns(sd.DataWarning, match=r"1 symbol.*NEW: .* given 10:30-12:00,13:30-16:45"):
        universe = sd.read_universe(table, "15min", calendar="none", absent="zero")
    assert universe.report["hours"].tolist() == [other, main, other, main]
    assert [s for s, data in universe.items() if data.report["cautions"]] == ["NEW"]


OWN = """
format = 1
timezone = "Asia/Dhaka"
weekdays = "Sun-Thu"
hours = "10:00-14:20"
closing_auction = "14:20-14:30"
holidays = [2025-03-26, "2025-03-30..2025-04-03"]
special_hours = { 2025-03-27 = "10:00-13:30" }
absent = "zero"
expiry = "last Thursday"
reviews = [2025-03-20]
price_limits = [0.1]
"""


def own_bars(hours="10:00-14:20", prints=("14:30",)):
    days = pd.bdate_range("2025-03-09", "2025-03-25", freq="C", weekmask="Sun Mon Tue Wed Thu")
    return minute_bars(hours, prints, days, ahead_of_utc="6h")


@pytest.fixture
def own_file(tmp_path):
    path = tmp_path / "Dhaka.toml"
    path.write_text(OWN)
    return path


def test_a_users_file_describes_another_market(own_file):
    data = sd.read_volume(bars := own_bars(), "10min", calendar=own_file)
    assert data.report["binned_volume"] == bars["volume"].sum()
    assert symbol_limits(data).limits == (0.1,)
    ahead = data.future(2)
    last_bins = ahead.index[ahead.last] + pd.Timedelta("6h")
    assert last_bins.astype(str).tolist() == ["2025-03-27 13:20:00", "2025-04-06 14:10:00"]
    marks = sd.MarketDays().marks
    assert set(ahead.day[marks(ahead, data.hours.calendar).expiry].astype(str)) == {"2025-03-27"}
    reviews = marks(data.bins, data.hours.calendar).index_review
    assert set(data.bins.day[reviews].astype(str)) == {"2025-03-20"}
    assert sd.read_volume(data, "20min").hours.calendar == data.hours.calendar


def test_a_board_of_a_users_file_is_named_after_a_hash(own_file):
    boards = '[boards.Main]\n[boards.SME]\nhours = "10:30-14:20"\nprice_limits = [0.2]\n'
    own_file.write_text(OWN + boards)
    table = pd.concat([own_bars().assign(ticker="A"), own_bars("10:30-14:20").assign(ticker="B")])
    universe = sd.read_universe(table, "10min", calendar=f"{own_file},B:{own_file}#sme")
    assert [symbol_limits(data).limits for data in universe.values()] == [(0.1,), (0.2,)]
    with pytest.raises(sd.InputError, match=r"Unknown board 'SMEs'\. Did you mean 'SME'"):
        sd.read_volume(own_bars(), calendar=f"{own_file}#SMEs")


def test_editing_a_file_leaves_earlier_data_as_they_were(own_file):
    before = sd.read_volume(own_bars(), "10min", calendar=own_file)
    own_file.write_text(OWN.replace("2025-03-26, ", ""))
    after = sd.read_volume(own_bars(), "10min", calendar=own_file)
    assert [str(data.future(1).day[0]) for data in (after, before)] == ["2025-03-26", "2025-03-27"]
    with pytest.raises(sd.InputError, match="differs from the market file that the data were"):
        sd.load_model("twap").fit(before).update(calendar=own_file)


def test_a_file_without_holidays_cautions_every_forecast(own_file):
    own_file.write_text('format = 1\ntimezone = "Asia/Dhaka"\nhours = "10:00-14:20"\n')
    data = sd.read_volume(
        minute_bars("10:00-14:20", (), filled=1, ahead_of_utc="6h"), "10min", calendar=own_file
    )
    with pytest.warns(sd.DataWarning, match="lists no holidays"):
        sd.load_model("twap").fit(data).forecast()


@pytest.mark.slow
@pytest.mark.parametrize("load", ["sd.load_fit('fit.nc')", "pickle.load(open('fit.pkl', 'rb'))"])
def test_a_fit_takes_its_market_to_a_process_that_lacks_the_file(own_file, load, request):
    fit = sd.load_model("twap").fit(sd.read_volume(own_bars(), "10min", calendar=own_file))
    folder = own_file.parent
    fit.save(folder / "fit.nc")
    (folder / "fit.pkl").write_bytes(pickle.dumps(fit))
    own_file.unlink()
    program = (
        f"import os, pickle, bayes_splinedcs as sd; os.chdir({str(folder)!r}); "
        f"print({load}.forecast(2).mean.index[-1])"
    )
    command = [sys.executable, "-c", program]
    printed = subprocess.check_output(command, cwd=request.config.rootpath, text=True)
    assert printed.strip() == "2025-04-06 08:10:00"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "", "must begin with the line: format = 1"),
        ("format = 1", "format = 2", "has format 2.*Upgrade"),
        ("format = 1", "format = ", "not valid TOML"),
        ("format = 1", "format = 1\nboards = 3", "a table for each board"),
        ("format = 1", 'format = 1\nname = "a:b"', "name: A name has letters"),
        ("price_limits", "price_limit", "Did you mean 'price_limits'"),
        ("[0.1]", "[10]", "price_limits: .*0.07 for 7%"),
        ("[0.1]", "0.1", "price_limits: It is a list"),
        ("[0.1]", "[0.1]\n[boards.SME]\ntick = 5", "In the board SME: tick"),
        ("[0.1]", "[0.1]\n[boards.A]\n[boards.a]", "The name A is given twice"),
        ('timezone = "Asia/Dhaka"', "", "timezone is required"),
        ("Asia/Dhaka", "Dhaka", "timezone: Unknown time zone"),
        ('"10:00-14:20"', "10", "hours: It is text in quotes"),
        ("10:00-14:20", "10:00-12:00,11:00-14:20", "hours: They must run forwards"),
        ("10:00-14:20", "10:00-14:30", "closing_auction must lie in the hour after 14:30"),
        ("closing_auction", "opening_auction", "opening_auction must end at the open, 10:00"),
        ("2025-03-26,", '"26/03/2025",', "holidays look like"),
        ("2025-03-27 =", "2025-03-26 =", "among both holidays and special_hours"),
        ("last Thursday", "fifth Thursday", "expiry: .*third Friday"),
        ("[2025-03-20]", '["S&P"]', "reviews: It is a list of dates"),
    ],
)
def test_a_bad_file_is_refused_by_name(own_file, old, new, message):
    own_file.write_text(OWN.replace(old, new))
    with pytest.raises(sd.InputError, match=rf"Dhaka\.toml cannot be used.*{message}"):
        sd.SplineDCS().simulate(1, 0, calendar=str(own_file))


@pytest.mark.parametrize(
    ("stated", "doubt"),
    [
        ('hours = "10:00-14:20"\nclosing_auction = "14:20-14:30"', None),
        ('hours = "10:00-14:05"\nclosing_auction = "14:05-14:30"', "trade during the closing call"),
        ('hours = "09:45-14:20"\nopening_auction = "09:30-09:45"', "no row trades before 10:00"),
    ],
)
def test_every_forecast_warns_of_a_call_that_the_rows_contradict(own_file, stated, doubt):
    own_file.write_text(
        OWN.replace('hours = "10:00-14:20"\nclosing_auction = "14:20-14:30"', stated)
    )
    with warnings.catch_warnings(action="ignore"):
        data = sd.read_volume(own_bars(), freq="5min", calendar=str(own_file))
    cautions = data.cautions(data.future(1))
    assert [doubt in each for each in cautions] == ([True] if doubt else [])


def test_a_windows_path_names_no_symbol():
    options = ReadOptions(calendar=r"C:\own.toml,C:XNYS,NSE:TCS:XBOM,B:D:\b.toml")
    expected = {"": r"C:\own.toml", "C": "XNYS", "NSE:TCS": "XBOM", "B": r"D:\b.toml"}
    assert options.calendars() == expected
