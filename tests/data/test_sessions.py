import numpy as np
import pandas as pd
import pytest

from bayes_splinedcs.data import TradingHours, VolumeData
from bayes_splinedcs.data.files import sources
from bayes_splinedcs.errors import InputError

JULY = pd.bdate_range("2024-06-24", "2024-07-12").drop("2024-07-04")


def test_hours_with_a_break():
    hours = TradingHours.parse("09:30-11:30,13:00-15:00", "45min", calendar="xshg")
    assert hours.labels == ["09:30", "10:15", "11:00", "13:00", "13:45", "14:30"]
    assert (hours.calendar, hours.timezone) == ("XSHG", "Asia/Shanghai")
    assert hours.second_at("13:30", closing=True) == 13.5 * 3600
    assert TradingHours.from_json(hours.to_json()) == hours
    for time in ("ten", "25:00"):
        with pytest.raises(InputError):
            hours.second_at(time, closing=False)


def test_hours_across_midnight():
    hours = TradingHours.parse("17:00-17:00", "1h")
    assert (hours.sessions, hours.around_the_clock) == (((-7 * 3600, 17 * 3600),), True)
    assert (hours.second_at("23:00", False), hours.second_at("02:00", True)) == (-3600, 2 * 3600)
    assert (hours.second_at("17:00", False), hours.second_at("17:00", True)) == hours.sessions[0]
    assert TradingHours.parse("09:30-16:00", "30s").labels[:2] == ["09:30", "09:30:30"]
    with pytest.raises(InputError, match="overlap"):
        TradingHours.parse("09:30-12:00,11:00-15:00")


def test_calendar_flags():
    bins = VolumeData.blank(TradingHours.parse(calendar="XNYS"), 125, "2025-03-01").bins

    def flagged(flags):
        return [str(day) for day in bins.day[bins.first & flags]]

    assert flagged(bins.expiry)[:3] == ["2025-03-21", "2025-04-17", "2025-05-16"]  # Good Friday
    assert flagged(bins.month_end)[:3] == ["2025-03-31", "2025-04-30", "2025-05-30"]
    assert flagged(bins.half_day) == ["2025-07-03"]


def test_matched_calendar_shapes_the_future(make_bars, read):
    data = read(make_bars(start="2024-06-24", days=7), "30min")
    future = data.future(2)
    assert (data.hours.calendar, future.index.tz) == ("XNYS", None)
    assert [(str(day.day[0]), len(day)) for day in future.by_day()] == [
        ("2024-07-03", 7),
        ("2024-07-05", 13),
    ]


def test_data_overrule_a_guessed_calendar_but_not_a_stated_one(make_bars, read):
    bars = make_bars(start="2024-06-24", days=15)
    guessed, stated = read(bars), read(bars, calendar="XNYS")
    assert (guessed.hours.calendar, len(guessed)) == (None, len(bars))
    assert stated.days.equals(JULY.as_unit("ns"))
    assert "2024-07-04 09:30" in stated.report["warnings"][0]


def test_holidays_tell_markets_with_the_same_hours_apart(make_bars, read):
    days = pd.bdate_range("2024-06-24", "2024-07-12").drop("2024-07-01")
    assert read(make_bars(days)).hours.calendar == "XTSE"


def test_half_day_without_a_calendar(make_bars, read):
    bars = make_bars(JULY)
    bars = bars.drop(bars.loc["2024-07-03 13:00":"2024-07-03 16:00"].index)
    data = read(bars, calendar="none")
    assert (data.report["half_days"], len(data)) == (["2024-07-03"], len(bars))


@pytest.mark.parametrize("label", ["start", "end"])
@pytest.mark.parametrize(
    "hours",
    [[("08:00", "14:00")], [("09:00", "11:30"), ("13:30", "15:00")], [("20:00", "26:30")]],
)
def test_unlisted_market(hours, label, make_bars, read):
    bars = make_bars(hours=hours)
    data = read(bars.shift(freq="5min") if label == "end" else bars)
    assert data.bins.index.equals(bars.index)
    assert (data.n_days, data.report["inferred"]["label"]) == (8, label)


def test_week_from_sunday_to_thursday(make_bars, read):
    days = pd.bdate_range("2024-03-03", periods=20, freq="C", weekmask="Sun Mon Tue Wed Thu")
    data = read(make_bars(days, hours=[("10:00", "15:00")]))
    assert (data.hours.weekdays, str(data.future(1).day[0])) == ((0, 1, 2, 3, 6), "2024-03-31")


def test_futures_in_utc_across_the_clock_change(make_bars, read):
    bars = make_bars(15, hours=[("00:00", "23:00")], bar="30min").shift(freq="-7h")
    bars = bars.tz_localize("America/Chicago")
    data = read(bars.tz_convert("UTC"))
    assert data.bins.index.equals(bars.index)
    assert data.bins_per_day == 46


def test_market_that_never_closes_keeps_a_steady_clock(make_bars, read):
    days = pd.date_range("2024-03-04", periods=14)
    bars = make_bars(days, hours=[("00:00", "24:00")], bar="1h").tz_localize("UTC")
    assert read(bars.tz_convert("America/New_York")).bins.index.equals(bars.index)
    with pytest.raises(InputError, match="timezone=UTC"):
        read(bars, timezone="America/New_York")


def test_extended_hours_and_the_auction(make_bars, read):
    regular = make_bars()["volume"]
    extended = make_bars(hours=[("07:00", "09:30"), ("16:00", "18:00")])["volume"] // 100
    bars = pd.concat([regular, extended])
    assert read(bars).bins.volume[77] == regular.iloc[77] + extended["2024-03-04 16:00"]
    np.testing.assert_array_equal(read(bars, auction="0min").bins.volume, regular)
    assert len(read(bars, hours="07:00-18:00")) == len(bars)
    narrow = read(bars, hours="10:00-15:00")
    np.testing.assert_array_equal(narrow.bins.volume, regular.between_time("10:00", "14:55"))


@pytest.mark.parametrize("hours", ["10:00-15:00", "15:00-20:00"])
def test_stated_hours_on_either_clock(hours, make_bars, read):
    bars = make_bars(start="2024-02-05")["volume"].tz_localize("America/New_York")
    data = read(bars.tz_convert("UTC"), hours=hours)
    np.testing.assert_array_equal(data.bins.volume, bars.between_time("10:00", "14:55"))


@pytest.mark.slow
@pytest.mark.parametrize("fill", [0, np.nan])
def test_nights_filled_by_resampling_are_closed(fill, make_bars, read, assert_same):
    for hours in ([("09:30", "16:00")], [("08:00", "14:00")]):
        bars = make_bars(15, hours=hours)["volume"]
        assert_same(read(bars.asfreq("5min", fill_value=fill)), read(bars))


def test_hours_that_lengthen(make_bars, read):
    old = make_bars(100, "2023-01-02", [("09:00", "14:00")], "30min")
    new = make_bars(20, "2023-05-22", [("09:00", "15:00")], "30min")
    data = read(pd.concat([old, new]))
    assert (data.hours.text, data.report["dropped"]) == ("09:00-15:00", [])
    assert "hours seem to change" in data.report["warnings"][0]


def test_short_last_bin_is_reported(make_bars, read):
    data = read(make_bars(), "1h")
    assert data.report["notes"] == ["The bin at 15:30 is short: it lasts 30min."]


def test_policies_for_absent_and_zero_bars(make_bars, read):
    bars = make_bars()["volume"]
    bars.iloc[[20, 21]] = 0
    gappy = bars.drop(bars.index[[10, 11, 13]])

    def bins(**options):
        return read(gappy, "10min", **options).bins.volume[[5, 6, 10]]

    half = bars.iloc[12]
    np.testing.assert_array_equal(bins(), [np.nan, half, 0])
    np.testing.assert_array_equal(bins(absent="zero"), [0, half, 0])
    np.testing.assert_array_equal(bins(partial="missing", zeros="missing"), [np.nan] * 3)


@pytest.mark.slow
def test_later_volume_never_changes_earlier_bins(make_bars, read, assert_same):
    bars = make_bars(12)
    bars.iloc[300:330, 0] = 0
    for factor in (0, 1000):
        changed = bars.copy()
        changed.iloc[320:] *= [factor, 3]
        assert_same(read(changed, "10min").head(160), read(bars, "10min").head(160))


def test_trades_in_any_order_and_any_chunks(make_bars, read, monkeypatch):
    rng = np.random.default_rng(1)
    starts = make_bars().index
    times = rng.choice(starts, 5000) + rng.integers(0, 300_000, 5000).astype("m8[ms]")
    trades = pd.DataFrame({"time": times, "price": 10.0, "size": rng.integers(1, 500, 5000)})
    monkeypatch.setattr(sources, "CHUNK_ROWS", 120)
    data = read(trades, "30s")
    expected = trades.groupby(trades["time"].dt.floor("30s"))["size"].sum()
    np.testing.assert_array_equal(data.bins.volume, expected.reindex(data.bins.index, fill_value=0))
    assert (data.hours.text, data.report["inferred"]["kind"]) == ("09:30-16:00", "trades")
