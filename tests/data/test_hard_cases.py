"""Made-up numbers in the layouts of real markets, each with its one right reading and schedule."""

import warnings

import numpy as np
import pandas as pd
import pytest
from exchanges import market_bars, sessions_between, u_shape

import bayes_splinedcs as sd

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("calendars")]
CHINA_NIGHT = [("-3h", "-1h"), ("9h", "10.25h"), ("10.5h", "11.5h"), ("13.5h", "15h")]


def listed(name, first, last, width, naive=False, **options):
    bars = market_bars(name, sessions_between(name, first, last), width, **options)
    return bars.tz_localize(None) if naive else bars


def unlisted(days, stretches, width, label="start", night_before=False):
    """Bars in the given hours from each day's midnight. A night may be on the weekday before."""
    rng, pieces, step = np.random.default_rng(0), [], pd.Timedelta(width)
    for day in pd.DatetimeIndex(days):
        stamps = []
        for opens, closes in (map(pd.Timedelta, stretch) for stretch in stretches):
            early = night_before and opens < pd.Timedelta(0)
            midnight = day - pd.offsets.BDay() + pd.Timedelta("1D") if early else day
            stamps += list(pd.date_range(midnight + opens, midnight + closes - step, freq=step))
        pieces.append(pd.Series(u_shape(len(stamps), rng), stamps))
    bars = pd.concat(pieces).rename("volume")
    return bars.shift(freq=step) if label == "end" else bars


def with_offset(bars):
    """As a file gives them, with an offset and no name of a zone."""
    return pd.DataFrame({"timestamp": bars.index.map(str), "volume": bars.to_numpy()})


def as_trades(bars):
    rng = np.random.default_rng(0)
    times = bars.index.repeat(2) + rng.integers(0, 59_000, 2 * len(bars)).astype("m8[ms]")
    return pd.DataFrame({"price": 10.0, "size": bars.to_numpy().repeat(2)}, times).sort_index()


class Planned:
    """A file read and scheduled by the rolling mean, with what each step warned of."""

    def __init__(self, source, **options):
        with warnings.catch_warnings(action="ignore"):
            self.data = sd.read_volume(source, **options)
        self.fit, self.report = sd.load_model("rolling-mean").fit(self.data), self.data.report
        with warnings.catch_warnings(record=True, action="always") as caught:
            self.schedule = self.fit.schedule(100_000)
        self.cautions = " ".join(str(warning.message) for warning in caught)
        self.warnings = " ".join(self.report["warnings"])
        self.weight = self.schedule["weight"]
        self.left_out = self.report["total_volume"] - self.report["binned_volume"]
        self.grid = self.report["calendar"], self.report["days"], self.report["bins_per_day"]
        self.span = [str(time)[:16] for time in self.schedule.index[[0, -1]]]


def test_futures_on_new_york_time():
    sessions = pd.bdate_range("2024-07-08", "2024-08-09")
    bars = unlisted(sessions, [("-6h", "17h")], "5min")
    bars.iloc[bars.index.indexer_between_time("09:30", "15:55")] *= 12
    found = Planned(bars)
    assert (found.grid, found.left_out, found.cautions) == (("CMES", 25, 276), 0, "")
    assert found.span == ["2024-08-11 18:00", "2024-08-12 16:55"]
    with pytest.warns(sd.DataWarning, match="exchange's clock, America/Chicago"):
        found.fit.schedule(start="08:30")
    assert Planned(bars, calendar="XNYS").span == ["2024-08-12 09:30", "2024-08-12 15:55"]


@pytest.mark.parametrize(
    ("width", "until", "bins"), [("30min", "15:00", 13), ("5min", "14:55", 72)]
)
def test_seoul_is_not_sydney(width, until, bins):
    bars = listed("XKRX", "2024-08-05", "2024-09-13", width).between_time("09:00", until)
    found = Planned(with_offset(bars))
    assert (found.grid, found.left_out) == (("XKRX", 29, bins), 0)
    assert found.report["first_bin"] == "2024-08-05 09:00:00+09:00"
    assert found.span == ["2024-09-19 09:00", f"2024-09-19 {until}"]
    assert ("Set hours" in found.cautions) == (bins == 72)


@pytest.mark.parametrize("kind", ["bars", "trades"])
def test_london_is_not_moscow(kind):
    bars = listed(
        "XLON", "2024-06-03", "2024-07-04", "5min" if kind == "bars" else "1min", closing=5
    )
    found = Planned(with_offset(bars) if kind == "bars" else as_trades(bars).tz_convert("UTC"))
    assert (found.grid, found.left_out, found.cautions) == (("XLON", 24, 102), 0, "")
    assert found.report["first_bin"] == "2024-06-03 08:00:00+01:00"
    assert found.span == ["2024-07-05 08:00", "2024-07-05 16:25"]
    assert found.weight.iloc[-1] == pytest.approx(0.21, abs=0.01)


@pytest.mark.parametrize("calendar", [None, "none"])
def test_a_close_that_moves_earlier(calendar):
    days = sessions_between("BVMF", "2025-01-13", "2025-03-20")
    old, new = days[days < "2025-03-10"], days[days >= "2025-03-10"]
    bars = pd.concat(
        [unlisted(old, [("10h", "18h")], "30min"), unlisted(new, [("10h", "17h")], "30min")]
    )
    found = Planned(bars, calendar=calendar)
    assert (found.report["days"], found.left_out, found.report["half_days"]) == (47, 0, [])
    assert found.data.bins.index.equals(bars.index.as_unit("ns"))
    assert "hours seem to change: from 2025-03-10" in found.warnings
    assert "hours seem to change" in found.cautions
    assert found.span == ["2025-03-21 10:00", "2025-03-21 16:30"]


@pytest.mark.parametrize(
    ("zone", "first", "last", "span"),
    [
        ("Asia/Kolkata", "2024-02-15", "2024-04-15", ["2024-04-16 19:00", "2024-04-17 01:00"]),
        ("America/Chicago", "2024-04-22", "2024-05-24", ["2024-05-28 08:30", "2024-05-28 14:30"]),
    ],
)
def test_new_york_on_another_clock(zone, first, last, span):
    bars = listed("XNYS", first, last, "30min").tz_convert(zone).tz_localize(None)
    found = Planned(bars)
    assert (found.grid[::2], found.left_out, found.span) == (("XNYS", 13), 0, span)
    # Only a holiday or a change of the clocks can confirm a foreign one.
    assert ("source_timezone" in found.cautions) == (zone == "America/Chicago")


@pytest.mark.parametrize(
    ("name", "first", "last", "width", "minutes", "days", "bins"),
    [
        ("XASX", "2024-07-01", "2024-08-01", "5min", 10, 24, 72),
        ("XHKG", "2024-07-02", "2024-08-01", "1min", 8, 23, 330),
        ("XLON", "2024-01-08", "2024-02-08", "5min", 5, 24, 102),
        ("XETR", "2024-06-03", "2024-07-04", "1min", 5, 24, 510),
    ],
)
def test_a_late_auction_joins_the_last_bin(name, first, last, width, minutes, days, bins):
    bars = listed(name, first, last, width, naive=name != "XASX", closing=minutes)
    found = Planned(bars.tz_convert("UTC") if name == "XASX" else bars)
    assert (found.grid, found.left_out, found.warnings) == ((name, days, bins), 0, "")
    assert found.data.bins.volume[bins - 1] == bars.iloc[bins - 1 : bins + 1].sum()
    assert found.data.bins.index[0] == bars.index[0]


def test_an_opening_auction_among_trades():
    trades = as_trades(listed("XSHG", "2024-07-01", "2024-08-01", "1min", naive=True, opening=5))
    found = Planned(trades)
    assert (found.grid, found.left_out) == (("XSHG", 24, 48), 0)
    assert found.data.bins.volume[0] == trades["size"][:"2024-07-01 09:34"].sum()


def with_call(name, first, last, width, label, call):
    """Nothing trades for `call` minutes before the auction, which is stamped at the close."""
    bars = listed(name, first, last, width, naive=True)
    close = bars.groupby(bars.index.date).transform(lambda day: day.index[-1]) + pd.Timedelta(width)
    bars = bars[bars.index < close - pd.Timedelta(minutes=call)]
    prints = bars.groupby(close).sum() // 10
    return pd.concat([bars.shift(freq=width) if label == "end" else bars, prints]).sort_index()


@pytest.mark.parametrize(
    ("name", "width", "label", "call", "idle"),
    [
        ("XKRX", "1min", "end", 10, ("15:20", "15:28")),
        ("XKRX", "5min", "start", 10, ("15:20", "15:20")),
        ("XTAI", "1min", "end", 5, ("13:25", "13:28")),
    ],
)
def test_the_call_before_an_auction_gets_no_weight(name, width, label, call, idle):
    found = Planned(with_call(name, "2024-06-11", "2024-07-11", width, label, call))
    assert (found.grid[:2], found.left_out, found.warnings) == ((name, 23), 0, "")
    assert found.weight.index[found.weight == 0].equals(found.weight.between_time(*idle).index)
    assert not found.schedule["shares"].between_time(*idle).any()
    assert found.weight.iloc[-1] == pytest.approx(1 / 11, abs=0.002)


@pytest.mark.parametrize("calendar", [None, "XSHG"])
@pytest.mark.parametrize(
    ("width", "freq", "bins"), [("1min", None, 240), ("1min", "30min", 8), ("30min", None, 8)]
)
def test_end_stamps_with_an_opening_row(width, freq, bins, calendar):
    bars = listed("XSHG", "2024-07-01", "2024-08-01", width, naive=True, label="end")
    opens = pd.Series(900.0, bars.index.normalize().unique() + pd.Timedelta("9.5h"))
    bars = pd.concat([bars, opens]).sort_index()
    found = Planned(bars, freq=freq, calendar=calendar)
    assert (found.grid, found.left_out, found.warnings) == (("XSHG", 24, bins), 0, "")
    assert found.report["hours"] == "09:30-11:30,13:00-15:00"
    first_bin = bars[: pd.Timestamp("2024-07-01 09:30") + found.data.hours.freq]
    assert found.data.bins.volume[0] == first_bin.sum()


def with_lunch_print(bars):
    noon = bars.index.normalize().unique() + pd.Timedelta("11.5h")
    return pd.concat([bars, pd.Series(5000.0, noon)]).sort_index()


def test_tokyo_with_prints_at_lunch_and_the_close():
    bars = with_lunch_print(with_call("XTKS", "2025-05-12", "2025-06-12", "5min", "start", 5))
    found = Planned(with_offset(bars.tz_localize("Asia/Tokyo")))
    assert (found.grid, found.left_out, found.warnings) == (("XTKS", 24, 66), 0, "")


@pytest.mark.parametrize("calendar", [None, "XTKS"])
def test_tokyo_without_most_opens_or_any_close(calendar):
    bars = with_lunch_print(listed("XTKS", "2025-06-16", "2025-07-18", "5min"))
    opening = (bars.index.hour == 9) & (bars.index.minute == 0) & (bars.index.day_of_week > 0)
    found = Planned(with_offset(bars[~opening].between_time("09:00", "15:20")), calendar=calendar)
    assert (found.grid[:2], found.left_out) == (("XTKS", 25), 0)
    assert found.span == ["2025-07-22 09:00", "2025-07-22 15:25"]
    assert found.weight.iloc[-1] == 0


def test_tokyo_moves_its_close_after_the_sample():
    found = Planned(listed("XTKS", "2024-09-24", "2024-11-01", "30min", naive=True))
    assert (found.grid, found.span) == (("XTKS", 28, 10), ["2024-11-05 09:00", "2024-11-05 15:00"])
    assert found.weight.iloc[-1] > 1.3 * found.weight.iloc[-3]  # the close's shape has moved
    later = listed("XTKS", "2024-11-05", "2024-11-08", "30min", naive=True)
    fit = found.fit.update(later)
    np.testing.assert_array_equal(fit.data.bins.volume[-44:], later)
    assert (len(fit.schedule()), str(fit.schedule().index[0])) == (11, "2024-11-11 09:00:00")


@pytest.mark.parametrize(
    "options",
    [{}, {"hours": "21:00-23:00,09:00-10:15,10:30-11:30,13:30-15:00"}, {"weekdays": "Mon-Fri"}],
)
@pytest.mark.parametrize("dates", ["calendar", "trading"])
def test_a_night_belongs_to_the_day_that_it_opens(dates, options):
    days = pd.bdate_range("2024-07-02", "2024-08-02")
    real = bars = unlisted(days, CHINA_NIGHT, "5min", "end", night_before=True)
    if dates == "trading":
        bars = real.set_axis(days.repeat(69) + (real.index - real.index.normalize()))
    found = Planned(bars, **options)
    assert (found.grid, found.left_out) == ((None, 24, 69), 0)
    assert found.data.to_series().equals(real.shift(freq="-5min").set_axis(found.data.bins.index))
    assert found.data.bins.index.equals(real.index.as_unit("ns") - pd.Timedelta("5min"))
    assert found.span == ["2024-08-02 21:00", "2024-08-05 14:55"]
    assert "holidays are unknown" in found.cautions

    live = sd.read_volume(bars[: 18 * 69], **options)
    for row in range(18 * 69, 20 * 69):  # across a weekend
        live = live.extend(bars[row : row + 1])[0]
    assert live.to_series().equals(found.data.to_series()[: 20 * 69])


def test_a_night_that_passes_midnight():
    days = pd.bdate_range("2024-08-02", "2024-09-06")
    found = Planned(unlisted(days, [("-9h", "5h"), ("8.75h", "13.75h")], "15min", "end", True))
    assert (found.grid, found.report["first_bin"]) == ((None, 26, 76), "2024-08-01 15:00:00")
    assert found.span == ["2024-09-06 15:00", "2024-09-09 13:30"]
    assert "Set label" in found.cautions


def on_the_clock(bars, width):
    return bars.groupby(bars.index.floor(width)).sum()


def test_hourly_bars_keep_their_own_edges():
    bars = on_the_clock(listed("XNYS", "2024-04-22", "2024-05-24", "30min"), "1h")
    bars.index += pd.to_timedelta(30 * (bars.index.hour == 9), "min")
    found = Planned(with_offset(bars))
    assert (found.grid, found.warnings) == (("XNYS", 25, 7), "")
    assert found.data.bins.index.equals(bars.index.as_unit("ns"))
    lengths = (found.schedule["end"] - found.schedule["start"]).dt.seconds // 60
    assert lengths.tolist() == [30, *[60] * 6]


@pytest.mark.parametrize("calendar", [None, "XNYS"])
def test_hourly_bars_on_the_hour_with_extended_hours(calendar):
    regular = on_the_clock(listed("XNYS", "2024-09-30", "2024-11-08", "30min"), "1h")
    thin = [
        day + pd.Timedelta(hours=hour)
        for day in regular.index.normalize().unique()
        for hour in (*range(4, 9), 16, 17, 18)
    ]
    bars = pd.concat([regular, pd.Series(1500.0, thin)]).sort_index()
    found = Planned(bars.tz_convert("UTC"), calendar=calendar)
    assert (found.grid, found.left_out, found.cautions) == (("XNYS", 30, 7), 30 * 7 * 1500, "")
    assert found.span == ["2024-11-11 09:30", "2024-11-11 15:00"]
    np.testing.assert_array_equal(found.data.bins.volume[:6], regular[:6])


@pytest.mark.parametrize(
    ("first", "last", "special", "following"),
    [
        ("2024-10-01", "2024-11-14", "2024-11-01 18:00", "2024-11-18"),
        ("2025-09-29", "2025-11-04", "2025-10-21 13:45", "2025-11-06"),
    ],
)
def test_one_special_session_does_not_lose_the_calendar(first, last, special, following):
    bars = listed("XBOM", first, last, "15min")
    bars = bars[bars.index.date != pd.Timestamp(special).date()]
    hour = pd.Series(30_000.0, pd.date_range(special, periods=4, freq="15min", tz="Asia/Kolkata"))
    found = Planned(with_offset(pd.concat([bars, hour]).sort_index()))
    assert (found.grid[::2], found.left_out, found.cautions) == (("XBOM", 25), 0, "")
    assert found.data.to_series()[special[:10]].index.equals(hour.index.as_unit("ns"))
    assert found.span[0] == f"{following} 09:15"


def test_a_first_bar_stamped_before_the_open():
    bars = on_the_clock(listed("XBOM", "2024-07-18", "2024-08-14", "15min"), "30min")
    found = Planned(with_offset(bars))
    assert (found.grid, found.left_out, found.span[0]) == (("XBOM", 20, 13), 0, "2024-08-16 09:15")
    np.testing.assert_array_equal(found.data.bins.volume, bars)


def test_taipei_before_its_new_year():
    found = Planned(with_offset(listed("XTAI", "2024-12-09", "2025-01-22", "30min")))
    assert (found.grid, found.span[0], found.cautions) == (("XTAI", 32, 9), "2025-02-03 09:00", "")


def test_a_days_total_on_every_bar():
    bars = listed("XNYS", "2024-04-22", "2024-05-24", "30min")
    found = Planned(bars.groupby(bars.index.date).transform("sum"))
    assert "same in every bar of each day" in found.warnings
    assert "same in every bar of each day" in found.cautions


@pytest.mark.parametrize("freq", [None, "30min"])
def test_a_false_zero_shows_at_any_width(freq):
    bars = listed("XNYS", "2024-04-22", "2024-05-24", "5min")
    bars.iloc[::78] = 0
    assert "09:30 bin is zero on 25 of 25 days" in Planned(bars, freq=freq).warnings


def default_schedule(source, **options):
    data = sd.read_volume(source, "30min", **options)
    return sd.load_model().fit(data, "map", progress=False).schedule(100_000)


@pytest.mark.filterwarnings("ignore:.*not converge. The filter is not invertible")
def test_the_default_model_with_an_auction_apart():
    bars = listed("XLON", "2024-06-03", "2024-07-04", "5min", closing=5, opening=10)
    schedule = default_schedule(with_offset(bars), auctions="separate")
    times = [
        f"{time:%d %R}"
        for time in (*schedule["start"].iloc[[0, 1, -1]], *schedule["end"].iloc[-2:])
    ]
    assert times == ["05 07:50", "05 08:00", "05 16:35", "05 16:30", "05 16:40"]
    assert schedule["shares"].iloc[[0, -1]].tolist() == pytest.approx([1961, 19_608], rel=0.06)


@pytest.mark.filterwarnings("ignore:No exchange calendar")
def test_the_default_model_with_a_night_and_on_new_york_time():
    days = pd.bdate_range("2024-07-02", "2024-08-02")
    night = default_schedule(unlisted(days, CHINA_NIGHT, "5min", "end", night_before=True))
    assert [str(night["start"].iloc[0]), str(night["end"].iloc[-1])] == [
        "2024-08-02 21:00:00",
        "2024-08-05 15:00:00",
    ]
    futures = default_schedule(unlisted(days[4:], [("-6h", "17h")], "5min"))
    assert [str(futures["start"].iloc[0]), str(futures["end"].iloc[-1])] == [
        "2024-08-04 18:00:00",
        "2024-08-05 17:00:00",
    ]


def test_a_night_takes_a_calendars_holidays_and_warns_of_their_eve():
    days = sessions_between("XSHG", "2024-09-02", "2024-09-30")
    bars = unlisted(days, CHINA_NIGHT, "5min", "end", night_before=True)
    bars = bars[bars.index.normalize().isin(days) | (bars.index < days[0])]
    found = Planned(bars, calendar="XSHG")
    assert (found.grid, found.left_out) == (("XSHG", 19, 69), 0)
    assert found.span == ["2024-09-30 21:00", "2024-10-08 14:55"]
    assert "precedes a holiday" in found.cautions
    schedule = found.fit.update(closes="2024-10-08 09:00-15:00").schedule()
    assert (str(schedule.index[0]), schedule.attrs["cautions"]) == ("2024-10-08 09:00:00", ())
