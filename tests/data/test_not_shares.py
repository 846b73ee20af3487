"""Volume that is money or a running total, and hours that have stopped trading."""

import io

import numpy as np
import pandas as pd
import pytest
from exchanges import market_bars, sessions_between
from exports import stock

import bayes_splinedcs as sd
from bayes_splinedcs.data.saving import data_from_group, data_to_group
from bayes_splinedcs.storage.group import Group

pytestmark = [
    pytest.mark.xdist_group("calendars"),
    pytest.mark.filterwarnings("error", "ignore:Only . day"),
]
BARS = stock("XNYS", "2025-01-21", "2025-02-28").tz_localize(None)


def volume_of(source, **options):
    return sd.read_volume(source, **options).bins.volume


@pytest.mark.parametrize("adjust", [lambda p, roll: p * 1.03**roll, lambda p, roll: p + 4 * roll])
def test_money_beside_back_adjusted_prices(adjust):
    rolls_ahead = 3 - np.arange(len(BARS)) // 100
    table = pd.DataFrame({"close": adjust(BARS["close"], rolls_ahead)})
    table["Volume"], table["Quantidade"] = 10 * BARS["close"] * BARS["volume"], BARS["volume"]
    text = table[::-1].to_csv(sep=";", decimal=",")
    np.testing.assert_array_equal(volume_of(io.StringIO(text)), BARS["volume"])
    with pytest.warns(sd.DataWarning, match="may be in Quantidade. Set volume_column"):
        sd.read_volume(table.drop(columns="close"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "unit"), [("Volume ($)", "money"), ("Volume (000s)", "multiples")]
)
def test_a_header_that_names_another_unit_is_heeded(name, unit):
    table = BARS.rename(columns={"volume": name})
    with pytest.warns(sd.DataWarning, match=f"its name says {unit}"):
        sd.read_volume(table)
    np.testing.assert_array_equal(volume_of(table, volume_column=name), BARS["volume"])


def test_money_is_not_taken_for_the_time():
    value = 1.1e9 + 1000.5 * BARS["volume"]
    table = BARS.assign(value=value, since=BARS.index, till=BARS.index + pd.Timedelta("1799s"))
    data = sd.read_volume(io.StringIO(table.to_csv(index=False)))
    assert data.bins.index.equals(BARS.index.as_unit("ns"))


def test_times_without_leading_zeros():
    stamps = [f"{t.year}-{t.month}-{t.day} {t.hour}:{t.minute}:0" for t in BARS.index]
    data = sd.read_volume(io.StringIO(BARS.set_axis(pd.Index(stamps, name="date")).to_csv()))
    assert data.bins.index.equals(BARS.index.as_unit("ns"))


def snapshots(unit):
    """Three Indian days of trades, and a snapshot of the day's total after each."""
    rng, size = np.random.default_rng(0), {"ms": 900, "s": 21_000}[unit]
    offsets = np.sort(rng.integers(1, 22_500_000, (3, size))).astype("m8[ms]").astype(f"m8[{unit}]")
    opens = pd.date_range("2025-06-10 09:15", periods=3).to_numpy()[:, None]
    sizes = rng.integers(0, 400, offsets.shape)
    index = pd.DatetimeIndex((opens + offsets).ravel(), name="exchange_timestamp")
    table = pd.DataFrame({"ltp": 1400.5, "volume_traded": sizes.cumsum(1).ravel()}, index)
    binned = pd.Series(sizes.ravel(), index).groupby(index.floor("15min")).sum()
    return table, binned


@pytest.mark.slow
@pytest.mark.parametrize("unit", ["ms", "s"])
def test_snapshots_of_a_running_total(unit):
    table, binned = snapshots(unit)
    with pytest.warns(sd.DataWarning, match="snapshots.*Set cumulative"):
        data = sd.read_volume(table, "15min")
    np.testing.assert_array_equal(data.bins.volume, binned)
    report = data.report
    assert (report["calendar"], report["rows"], report["total_volume"]) == (
        "XBOM",
        len(table),
        binned.sum(),
    )
    for options in ({}, {"kind": "bars"}):
        found = volume_of(table[::-1], freq="15min", cumulative=True, **options)
        np.testing.assert_array_equal(found, binned)


def test_snapshots_that_come_in_overlapping_updates_count_once():
    table, binned = snapshots("ms")
    data = sd.read_volume(table[:1500], "15min", cumulative=True)
    data = data_from_group(Group.of(data_to_group(data).to_dataset()))
    for rows in (table[1400:1700], table[1700:1701], table[1701:2000], table[1900:]):
        data = data.extend(rows)[0]
    np.testing.assert_array_equal(data.bins.volume, binned)


def test_totals_in_bars_and_rolling_totals_caution_every_forecast():
    by_day = BARS["volume"].groupby(BARS.index.date)
    rolling = BARS["volume"].rolling(130).sum()[130:]
    for volume, option in ((by_day.cumsum(), "set cumulative"), (rolling, "Check volume_column")):
        with pytest.warns(sd.DataWarning, match=option):
            assert option in sd.read_volume(volume).report["cautions"][0]


def brazil(last):
    """From 10 March to 31 October it closes at 17:00. Most days have a small bar at 17:30."""
    bars = market_bars("BVMF", sessions_between("BVMF", "2025-01-02", last), "15min").tz_localize(
        None
    )
    time, summer = (
        bars.index.strftime("%R"),
        (bars.index > "2025-03-10") & (bars.index < "2025-11-01"),
    )
    late = summer & (time == "17:30") & (bars.index.day_of_week < 4)
    return bars.mask(late, 500)[~summer | (time < "17:00") | late]


def test_hours_that_no_longer_trade_get_no_weight():
    bars = brazil("2025-04-03")
    with pytest.warns(sd.DataWarning, match="from 2025-03-10 on the rows fill 10:00-17:00"):
        schedule = sd.load_model("rolling-mean").fit(data := sd.read_volume(bars)).schedule()
    assert data.bins.volume.sum() == bars.sum()
    assert str(schedule.index[-1]) == "2025-04-04 16:45:00"


def test_a_new_pause_within_the_day_gets_no_weight():
    paused = (BARS.index > "2025-02-20") & (BARS.index.hour == 12)
    with pytest.warns(sd.DataWarning, match="Nothing has traded in 12:00-13:00"):
        weight = (
            sd.load_model("rolling-mean").fit(sd.read_volume(BARS[~paused])).schedule()["weight"]
        )
    assert weight.index[weight == 0].strftime("%R").tolist() == ["12:00", "12:30"]


@pytest.mark.slow
def test_changes_that_are_over_are_one_warning_and_on_no_schedule():
    bars = brazil("2025-12-19")
    for day in ("2025-05-06", "2025-07-15", "2025-09-09"):  # which cut the season in four
        bars = pd.concat(
            [bars, pd.Series(4e4, pd.date_range(f"{day} 17:00", periods=4, freq="15min"))]
        )
    with pytest.warns(sd.DataWarning, match="3 more like this") as caught:
        data = sd.read_volume(bars.groupby(level=0).last().rename("volume"))
    schedule = sd.load_model("rolling-mean").fit(data).schedule()
    assert (len(caught), len(schedule), schedule.attrs["cautions"]) == (1, 32, ())


def test_a_closing_auction_after_a_pause_gets_its_own_bin(make_bars):
    hours = [("09:15", "11:30"), ("13:00", "14:30"), ("14:45", "14:50")]
    bars = make_bars(12, "2024-09-09", hours)["volume"]
    auction = bars.index.strftime("%R") == "14:45"
    bars[auction] *= 5
    late_print = pd.Series(7.0, pd.DatetimeIndex(["2024-09-12 14:30"]), name="volume")
    data = sd.read_volume(pd.concat([bars, late_print]), auctions="separate", calendar="none")
    np.testing.assert_array_equal(data.bins.volume[data.bins.last], bars[auction])
    assert (data.bins.volume.sum(), data.bins_per_day) == (bars.sum() + 7, 46)


@pytest.mark.slow
def test_hourly_bars_that_may_be_a_smaller_markets_say_so():
    sessions = sessions_between("XBUD", "2025-06-10", "2025-07-10")
    bars = market_bars("XBUD", sessions, "1h", closing=0).tz_localize(None)
    (caution,) = sd.read_volume(bars).report["cautions"]
    assert "XETR is a guess. The data fit XBUD" in caution
    assert (
        sd.read_volume(bars, calendar="XBUD", source_timezone="Europe/Budapest").bins_per_day == 8
    )
