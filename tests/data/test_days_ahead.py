"""Each date's own hours, and what a forecast says when they are not known."""

from datetime import time
from zoneinfo import ZoneInfo

import exchange_calendars
import numpy as np
import pandas as pd
import pytest
from exchanges import market_bars, sessions_between
from pandas.tseries.holiday import AbstractHolidayCalendar, Holiday

import bayes_splinedcs as sd
from bayes_splinedcs.data.calendar import disk_cache

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.xdist_group("calendars")]


def fitted(name, first, last, width="30min", **options):
    bars = market_bars(name, sessions_between(name, first, last), width)
    return sd.load_model("rolling-mean").fit(sd.read_volume(bars.tz_localize(None), **options))


def span(schedule):
    return f"{schedule['start'].iloc[0]:%F %R}-{schedule['end'].iloc[-1]:%R}"


@pytest.mark.slow
def test_the_opens_shape_moves_with_a_late_open(tmp_path):
    fit = fitted("XKRX", "2026-11-23", "2026-12-30", calendar="XKRX")
    fit.save(tmp_path / "fit.nc")
    usual = fit.parameters["estimate"].to_numpy()
    for each in (fit, sd.load_fit(tmp_path / "fit.nc")):
        assert span(each.schedule()) == "2027-01-04 10:00-15:30"
        np.testing.assert_allclose(each.forecast().mean, usual[[0, 1, *range(4, 13)]])
    with pytest.warns(sd.DataWarning, match="opens at 10:00 on 2027-01-04, after start=09:00"):
        fit.schedule(start="09:00")


@pytest.mark.slow
def test_the_closes_shape_moves_with_an_early_close():
    fit = fitted("XNYS", "2024-06-03", "2024-07-02")
    usual = fit.parameters["estimate"].to_numpy()
    np.testing.assert_allclose(fit.forecast().mean, usual[[0, 1, 2, 3, 4, 11, 12]])
    with pytest.warns(sd.DataWarning, match="closes at 13:00 on 2024-07-03, before end=15:00"):
        assert span(fit.schedule(100, end="15:00")) == "2024-07-03 09:30-13:00"
    with pytest.raises(sd.InputError, match="which trades 09:30-13:00"):
        fit.schedule(100, start="14:00")


@pytest.mark.slow
def test_a_week_that_changes():
    fit = fitted("XTAE", "2025-11-30", "2026-01-01", calendar="XTAE")
    days = fit.forecast(days=12).mean.index.normalize().unique()
    assert days.equals(sessions_between("XTAE", "2026-01-02", "2026-02-01")[:12])
    assert 4 in days.day_of_week
    assert 4 not in fit.data.bins.weekday


@pytest.mark.slow
def test_a_week_that_changes_with_no_calendar(make_bars):
    old = pd.bdate_range("2024-01-07", periods=60, freq="C", weekmask="Sun Mon Tue Wed Thu")
    bars = make_bars(
        old.append(pd.bdate_range("2024-04-01", periods=20)), hours=[("07:00", "12:00")], bar="1h"
    )
    with pytest.warns(sd.DataWarning, match="week seems to change"):
        data = sd.read_volume(bars, calendar="none")
    assert (len(data), str(data.future(1).day[0])) == (len(bars), "2024-04-29")


def test_past_the_calendars_last_date():
    fit = fitted("XSHG", "2026-12-01", "2026-12-31")
    with pytest.warns(sd.DataWarning, match="XSHG ends on 2026-12-31.*holidays") as caught:
        schedule = fit.schedule()
    assert schedule.attrs["cautions"] == (str(caught[0].message),)
    assert caught[0].filename == __file__
    assert span(fit.update(holidays=["2027-01-01"]).schedule()) == "2027-01-04 09:30-15:00"
    with pytest.warns(sd.DataWarning, match="ends on"):
        fitted("XSHG", "2026-12-01", "2026-12-30").forecast(days=2)


def test_no_calendar(make_bars):
    bars, model = make_bars(hours=[("07:00", "12:00")], bar="1h"), sd.load_model("rolling-mean")
    fit = model.fit(sd.read_volume(bars))
    for call in (fit.forecast, fit.schedule, fit.vwap_weights, fit.remaining_volume):
        with pytest.warns(sd.DataWarning, match="holidays are unknown.*Set calendar"):
            call()
    model.fit(sd.read_volume(bars, calendar="none")).schedule()
    told = sd.read_volume(bars, holidays="2024-03-14..2024-03-15", closes="2024-03-18 08:00-10:00")
    assert span(model.fit(told).schedule()) == "2024-03-18 08:00-10:00"


def test_a_guess_warns_only_of_days_on_which_it_matters():
    # Nothing in these weeks tells New York from Toronto, which is shut on 2024-08-05.
    fitted("XNYS", "2024-07-22", "2024-08-01").schedule()
    fit = fitted("XNYS", "2024-07-22", "2024-08-02")
    with pytest.warns(sd.DataWarning, match="XNYS is a guess.*XTSE.*2024-08-05. Set calendar"):
        fit.schedule()
    fit.update(calendar="NYSE").schedule()
    fit.update(
        market_bars("XNYS", [pd.Timestamp("2024-08-05")], "30min").tz_localize(None)
    ).schedule()


@pytest.mark.slow
def test_one_full_session_on_a_holiday_does_not_lose_the_calendar(make_bars):
    days = sessions_between("XNYS", "2024-01-02", "2024-04-30").union([pd.Timestamp("2024-03-29")])
    data = sd.read_volume(make_bars(days, bar="30min"))
    assert (data.hours.calendar, data.n_days) == ("XNYS", len(days))


@pytest.mark.parametrize("as_instance", [False, True])
def test_a_registered_calendar(as_instance, make_bars):
    class Island(exchange_calendars.ExchangeCalendar):
        name, tz = "ISLE", ZoneInfo("Indian/Mauritius")
        open_times, close_times = ((None, time(7, 45)),), ((None, time(12, 15)),)
        regular_holidays = AbstractHolidayCalendar(rules=[Holiday("Ides", month=3, day=14)])

    if as_instance:
        exchange_calendars.register_calendar("ISLE", Island("2024-01-02", "2024-12-31"))
    else:
        exchange_calendars.register_calendar_type("ISLE", Island)
    try:
        bars = make_bars(hours=[("07:45", "12:15")], bar="15min")
        for data in (sd.read_volume(bars), sd.read_volume(bars, calendar="isle")):
            assert (data.hours.calendar, str(data.future(1).day[0])) == ("ISLE", "2024-03-15")
    finally:
        exchange_calendars.deregister_calendar("ISLE")


@pytest.mark.slow
def test_an_auction_apart_moves_with_the_close(tmp_path):
    sessions = sessions_between("XLON", "2024-11-25", "2024-12-27")
    bars = market_bars("XLON", sessions, "5min", closing=5)
    data = sd.read_volume(bars[:"2024-12-23"], "30min", auctions="separate")
    fit = sd.load_model("rolling-mean").fit(data)
    assert fit.schedule()["start"].iloc[-2:].dt.strftime("%R").tolist() == ["12:00", "12:35"]
    fit.update(bars["2024-12-24":"2024-12-27 16:25"]).save(tmp_path / "fit.nc")
    fit = sd.load_fit(tmp_path / "fit.nc")
    assert (span(fit.schedule(500)), fit.schedule(500)["shares"].tolist()) == (
        "2024-12-27 16:35-16:40",
        [500],
    )
    series = fit.update(bars[-1:]).data.to_series()
    np.testing.assert_array_equal(
        series[series.index.minute == 35], bars.groupby(bars.index.date).last()
    )


def test_an_auction_that_cannot_be_told_apart_is_refused(make_bars):
    with pytest.raises(sd.InputError, match="auctions=separate finds no auction"):
        sd.read_volume(make_bars(), auctions="separate")


def test_an_auction_in_the_last_bar_after_a_call(make_bars):
    bars = make_bars(bar="1min")["volume"]
    bars = bars.drop(bars.between_time("15:50", "15:58").index)
    data = sd.read_volume(bars, "30min", auctions="separate")
    assert (data.hours.labels[-1], data.bins.volume[13]) == ("15:59", bars["2024-03-04 15:59"])


def test_a_print_too_late_for_an_auction_is_not_dropped_silently(make_bars):
    bars = make_bars()["volume"]
    late = pd.Series(40_000.0, bars.index.normalize().unique() + pd.Timedelta("17h"))
    with pytest.warns(sd.DataWarning, match="left out, most of all at 17:00.*set auction"):
        data = sd.read_volume(pd.concat([bars, late]), calendar="XNYS")
    assert "17:00" in data.report["cautions"][0]
    assert (
        sd.read_volume(pd.concat([bars, late]), calendar="XNYS", auction="65min").report["dropped"]
        == []
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"holidays": "New Year"}, "holidays look like"),
        ({"holidays": "2024-02-30"}, "holidays look like"),
        ({"closes": "2024-07-03"}, "closes look like"),
        ({"closes": "2024-07-05 08:00"}, "leaves no trading time"),
        ({"closes": "2024-07-05 13:00", "holidays": "2024-07-05"}, "both"),
        ({"holidays": "2024-07-02"}, "already has bars"),
        ({"auctions": "separate"}, "cannot change auctions"),
        ({"calendar": "XTSE"}, "cannot change calendar"),
        ({"zeros": "missing"}, "zeros needs new bars"),
        ({}, "needs new bars"),
    ],
)
def test_a_bad_amendment(options, message):
    with pytest.raises(sd.InputError, match=message):
        fitted("XNYS", "2024-06-03", "2024-07-02").update(**options)


def test_a_day_that_ran_an_hour_late_unknown_to_the_calendar():
    bars = market_bars("XNYS", sessions_between("XNYS", "2024-04-22", "2024-05-24"), "30min")
    bars.index += pd.to_timedelta(1 * (bars.index.day == 14), "h")
    assert sd.read_volume(bars, calendar="XNYS").bins.index.equals(bars.index.as_unit("ns"))


def test_a_calendar_on_disk_is_reused_unless_it_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("SPLINEDCS_CACHE", str(tmp_path))
    monkeypatch.setattr(disk_cache, "in_use", True)
    first, second = np.arange(10).reshape(2, 5), np.ones((3, 5), int)
    disk_cache.schedule("XNYS", lambda: first)
    np.testing.assert_array_equal(disk_cache.schedule("XNYS", lambda: second), first)
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-1] + b"x")
    np.testing.assert_array_equal(disk_cache.schedule("XNYS", lambda: second), second)
