import json

import numpy as np
import pandas as pd
import pytest
from markets import market_file

pytestmark = pytest.mark.slow

# file: rows, volume, the first day's open on the file's own clock, hours
VENDORS = {
    "alphavantage_ibm_5min_descending.csv": (2021, 74589783, "2024-05-20 09:30", "09:30-16:00"),
    "yfinance_multiheader_aapl_5min.csv": (390, 136154342, "2026-02-13 14:30Z", "09:30-16:00"),
    "yahoo_marketprices_9988hk_5min.csv": (
        *(660, 403486426, "2022-04-19 01:30Z"),
        "09:30-12:00,13:00-16:00",
    ),
    "ninjatrader_spy_1min.txt": (7910, 2251561801, "2011-03-07 14:30", "09:30-16:00"),
    "metatrader5_us30_h1.csv": (566, 1035571, "2024-01-01 23:00", "17:00-16:00"),
    "metatrader4_usdjpy_5min.csv": (2880, 700248, "2024-11-04 00:00", "00:00-24:00"),
    "dukascopy_eurusd_h1.csv": (600, 7358428.1062, "2020-06-30 21:00", "17:00-17:00"),
    "forexsb_eurusd_5min.tsv": (2880, 1600936, "2019-10-13 21:00", "17:00-17:00"),
    "binance_futures_btcusdt_5min.csv": (2016, 1011171.39, "2025-01-01 00:00Z", "00:00-24:00"),
    "tradingview_btcusdt_15min.csv": (1344, 528674.451502, "2024-12-01 21:00Z", "00:00-24:00"),
    "finam_yndx_1min.csv": (4186, 595316, "2016-01-04 10:00", "10:00-18:50"),
    "stooq_ibm_5min.txt": (1547, 77486194, "2026-02-26 15:30", "09:30-16:00"),
    "polygon_like_spy_1min.csv": (3957, 340998282, "2024-03-06 14:30Z", "09:30-16:00"),
    "backtrader_future_1min_bad_header.txt": (5123, 2991889, "2006-01-02 09:00", "09:00-22:00"),
    "bitcoincharts_bitstamp_ticks.csv": (1158, 9677.58527855, "2011-09-13 00:00Z", "00:00-24:00"),
    "bloomberg_xbbg_aapl_1min.parquet": (29, 9895626, "2018-11-02 19:31Z", "15:31-16:00"),
}
# file: days, bins a day, calendar, half days, missing bins
BARS = {
    "us_fdx_2019_15min": (128, 26, "XNYS", 3, 0),
    "us_ibm_2014_5min": (138, 78, "XNYS", 2, 0),
    "us_spy_2018_2020_5min": (756, 78, "XNYS", 8, 55 * 12),
    "us_tqqq_iex_2023_2025_5min": (751, 78, "XNYS", 8, 0),
    "us_nail_iex_2024_2025_5min": (500, 78, "XNYS", 6, 0),
    "us_ibm_1990_30s": (63, 780, "XNYS", 1, 0),
    "cn_ssecomp_2015_2019_5min": (1000, 48, "XSHG", 0, 63),
    "cn_ssecomp_2017q1_1min": (59, 240, "XSHG", 0, 0),
    "hk_9988_2022_5min": (39, 66, "XHKG", 0, 0),
    "ru_yndx_2015_2016_5min": (502, 104, "XMOS", 0, 0),
    "crypto_btcusdt_spot_2024_5min": (249, 288, None, 0, 0),
}


@pytest.mark.parametrize("name", VENDORS)
def test_vendor_file(name, read):
    rows, volume, first_bin, hours = VENDORS[name]
    data = read(market_file(f"vendor/{name}"))
    report = json.loads(json.dumps(data.report, allow_nan=False))
    assert (report["rows"], report["hours"]) == (rows, hours)
    assert report["total_volume"] == pytest.approx(volume, rel=1e-11)
    assert data.bins.index[0] == pd.Timestamp(first_bin)


@pytest.mark.parametrize(
    ("name", "volume"),
    [
        ("finam_yndx_1min.csv", [0, 50, 33]),
        ("backtrader_future_1min_bad_header.txt", [5699, 894, 883]),
    ],
)
def test_bars_labelled_by_their_end_open_the_day(name, volume, read):
    assert read(market_file(f"vendor/{name}")).bins.volume[:3].tolist() == volume


@pytest.mark.parametrize(
    ("name", "zone", "opens"),
    [
        ("ninjatrader_spy_1min.txt", "UTC", {"14:30", "13:30"}),
        ("stooq_ibm_5min.txt", "Europe/Warsaw", {"15:30", "14:30"}),
    ],
)
def test_foreign_clock_follows_daylight_saving(name, zone, opens, read):
    path = market_file(f"vendor/{name}")
    guessed, told = read(path), read(path, calendar="XNYS", source_timezone=zone)
    assert set(guessed.bins.index[guessed.bins.first].strftime("%H:%M")) == opens
    assert set(told.bins.index[told.bins.first].strftime("%H:%M")) == {"09:30"}
    np.testing.assert_array_equal(guessed.bins.volume, told.bins.volume)


@pytest.mark.parametrize("row", range(10))
def test_panel_is_read_unaltered(row, read):
    expected = pd.read_csv(market_file("panel/panel.csv")).iloc[row]
    path = market_file(f"panel/{expected.series}.csv.gz")
    raw = pd.read_csv(path, index_col=0, parse_dates=True)
    data = read(path)
    assert data.bins_per_day == expected.bins_per_day
    assert data.n_days == expected.train_days + expected.test_days
    assert data.bins.index.equals(raw.index.as_unit("ns"))
    np.testing.assert_array_equal(data.bins.volume, raw["volume"])


@pytest.mark.parametrize("name", BARS)
def test_long_series(name, read):
    report = read(market_file(f"bars/{name}.csv.gz")).report
    found = [report[key] for key in ("days", "bins_per_day", "calendar")]
    assert (*found, len(report["half_days"]), report["missing_bins"]) == BARS[name]


@pytest.mark.parametrize("calendar", [None, "none"])
def test_half_day_takes_its_auction_and_not_the_stray_bar(calendar, read):
    data = read(market_file("bars/us_fdx_2019_15min.csv.gz"), calendar=calendar)
    day = data.to_series()["2019-11-29"]
    assert (len(day), day.iloc[-1]) == (14, 121081 + 103938)


def test_currency_week_with_events(read):
    data = read(market_file("bars/fx_eurusd_2019_2020_5min.csv.gz"), "10min")
    assert (data.hours.around_the_clock, data.bins_per_day, data.n_days) == (True, 144, 175)
    assert set(data.bins.weekday) == {0, 1, 2, 3, 4}
    assert set(data.bins.index[data.bins.first].hour) == {21, 22}
    assert not np.isnan(data.select_days(0, 45).bins.volume).any()

    calendar = market_file("events/forexfactory_2019_2020_utc.csv.gz")
    data = data.with_events(calendar, keep=["High", "Medium"], where={"currency": ["EUR", "USD"]})
    raw = pd.read_csv(calendar, parse_dates=["timestamp"])
    high = raw[(raw.impact == "High") & raw.currency.isin(["EUR", "USD"])].timestamp
    for bins in (data.bins, data.future(10)):
        assert bins.events[:, 0].any()
        np.testing.assert_array_equal(bins.events[:, 0], bins.index.isin(high.dt.floor("10min")))


@pytest.mark.parametrize(
    ("name", "rows", "volume"),
    [("ibm_1990_torq_trades", 60328, 106594800), ("taq_xxx_2018_raw_trades", 77263, 10254551)],
)
def test_trades(name, rows, volume, read):
    path = market_file(f"ticks/{name}.csv.gz")
    data = read(path)
    found = [data.report[key] for key in ("rows", "total_volume", "freq", "hours", "calendar")]
    assert found == [rows, volume, "5min", "09:30-16:00", "XNYS"]
    raw = pd.read_csv(path, index_col=0, parse_dates=True)["size"].resample("5min").sum()
    ours = data.to_series()[~data.bins.last]
    np.testing.assert_array_equal(ours, raw[ours.index])


@pytest.mark.parametrize(
    ("name", "warning"),
    [("us_ibm_2014_5min", "in a row are zero"), ("hk_9988_2022_5min", "09:30 bin is zero")],
)
def test_false_zeros_are_pointed_out(name, warning, read):
    (message,) = read(market_file(f"bars/{name}.csv.gz")).report["warnings"]
    assert warning in message
