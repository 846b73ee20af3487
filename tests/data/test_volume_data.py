import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from known_warnings import ignore
from tiers import sweep

from bayes_splinedcs.data import TradingHours, VolumeData
from bayes_splinedcs.data.saving import data_from_group, data_to_group
from bayes_splinedcs.errors import DataWarning, InputError
from bayes_splinedcs.storage.group import Group

# The `bars` below have a day without rows.
pytestmark = pytest.mark.filterwarnings("ignore:The new rows skip 1 trading day")


@pytest.fixture
def reloaded(tmp_path):
    def reloaded(data):
        data_to_group(data).to_dataset().to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
        return data_from_group(Group.of(xr.load_dataset(tmp_path / "data.nc", engine="h5netcdf")))

    return reloaded


@pytest.fixture
def bars(make_bars):
    """Across a half day, a holiday and a weekend, with a gap and a day without rows."""
    days = pd.bdate_range("2024-06-24", "2024-07-10").drop(["2024-07-04", "2024-07-08"])
    bars = make_bars(days, bar="15min")
    closed = bars.loc["2024-07-03 13:15":"2024-07-03 16:00"].index
    return bars.drop(closed).drop(bars.loc["2024-07-05 11:00":"2024-07-05 11:45"].index)


def one_at_a_time(data, bars, **options):
    for row in range(len(bars)):
        data, _ = data.extend(bars.iloc[row : row + 1], **options)
    return data


def test_selection_knows_the_days_ahead_and_nothing_else(bars, read):
    data = read(bars, calendar="none")
    for part in (data.select_days(2, 6), data.head(170)):
        rest = data.since(int(data.bins.start.searchsorted(part.bins.start[-1], "right")))
        future = part.future(len(np.unique(rest.day)))
        for name in ("start", "position", "first", "last", "half_day", "month_end"):
            np.testing.assert_array_equal(getattr(future, name), getattr(rest, name))
        assert np.isnan([future.volume, future.price]).all()
        assert not future.return_sign.any()
        assert part.report["total_volume"] == np.nansum(part.bins.volume)
    assert data.select_days(-2, None).days.equals(data.days[-2:])
    with pytest.raises(InputError, match="none of the 11 days"):
        data.select_days(5, 5)


def test_immutable_and_picklable(bars, read, assert_same):
    data = one_at_a_time(read(bars[:200]), bars[200:240])
    copy = pickle.loads(pickle.dumps(data))
    assert_same(copy, data)
    for bins in (copy.bins, copy.since(len(copy) - 1), data.since(3), data.future(1)):
        with pytest.raises(ValueError, match="read-only"):
            bins.volume[0] = 1


VARIANTS = {
    "same width": (lambda bars: bars, {}),
    "finer": (lambda bars: bars, {"freq": "30min"}),
    "short last bin": (lambda bars: bars["volume"], {"freq": "1h", "absent": "zero"}),
    "labelled by end": (lambda bars: bars.shift(freq="15min"), {"freq": "30min"}),
    "aware": (lambda bars: bars.tz_localize("America/New_York").tz_convert("UTC"), {"freq": "1h"}),
    "foreign clock": (lambda bars: bars.shift(freq="4h"), {"freq": "30min"}),
    "running totals": (
        lambda bars: bars["volume"].groupby(bars.index.date).cumsum(),
        {"freq": "30min", "cumulative": True},
    ),
}


@pytest.mark.filterwarnings("ignore:.*lack some of their bars")
@pytest.mark.parametrize("variant", sweep(VARIANTS, quick=["finer"]))
def test_bar_by_bar_equals_reading_at_once(variant, bars, read, assert_same, reloaded):
    change, options = VARIANTS[variant]
    bars = change(bars)
    data = one_at_a_time(read(bars[:159], **options), bars[159:185])
    data = one_at_a_time(reloaded(data), bars[185:])
    whole = read(bars, **options)
    assert_same(data, whole)
    assert_same(data.future(2), whole.future(2))
    assert_same(data.since(len(data) - 30), whole.since(len(data) - 30))


@pytest.mark.slow
@pytest.mark.parametrize("freq", ["15min", "30min"])
@ignore("lack some of their bars")
@ignore("The new rows (skip|stop at)")
def test_repeated_and_shuffled_bars_count_once(freq, bars, read, assert_same):
    rows = np.random.default_rng(0).permutation(np.r_[150 : len(bars), 140:200])
    data = read(bars[:161], freq)
    data = one_at_a_time(data, bars.iloc[rows], frozen=len(data) - 20)
    assert_same(data, read(bars, freq))


@pytest.mark.filterwarnings("error")
def test_overlapping_sources(bars, read, assert_same, tmp_path):
    whole = read(bars, "30min")
    bars.to_csv(tmp_path / "all.csv")
    for start in (read(bars[:161], "30min"), whole.head(80)):
        for source in (tmp_path / "all.csv", bars[151:], whole, whole.select_days(5, None)):
            data, unchanged = start.extend(source, frozen=len(start))
            assert_same(data, whole)
            assert unchanged == len(start)
            assert data.extend(source)[1] == len(whole)


@pytest.mark.slow
def test_bars_at_the_width_of_the_bins(bars, read):
    whole = read(bars, "30min")
    series, start = whole.to_series()[80:], whole.head(80)
    bare = pd.Series(series.array, series.index)
    for data in (
        one_at_a_time(start, series),
        start.extend(bare)[0],
        one_at_a_time(start, bare, bar="30min"),
        start.extend(read(bars))[0],
    ):
        np.testing.assert_array_equal(data.bins.volume, whole.bins.volume)


def test_revision(bars, read):
    data = read(bars, "30min")
    revised = bars["volume"][41:42] + 100
    changed, unchanged = data.extend(revised, frozen=20)
    difference = np.nan_to_num(changed.bins.volume - data.bins.volume)
    assert (unchanged, difference[20], difference.sum()) == (20, 100, 100)
    with pytest.warns(DataWarning, match="fitted sample"):
        refused, unchanged = data.extend(revised, frozen=21)
    assert (unchanged, refused.bins.volume[20]) == (len(data), data.bins.volume[20])


@pytest.mark.slow
def test_a_missing_bin_in_an_update_erases_nothing(bars, read, assert_same):
    data = read(bars[:170])
    afternoon = read(bars[165:], hours="09:30-16:00")
    assert_same(data.extend(afternoon)[0], read(bars))


@pytest.mark.slow
def test_trades_in_overlapping_batches(make_bars, read, assert_same, reloaded):
    rng = np.random.default_rng(2)
    times = make_bars(bar="1min").index.repeat(2)
    times += rng.integers(0, 60_000, len(times)).astype("m8[ms]")
    trades = pd.DataFrame(
        {"price": rng.normal(50, 1, len(times)), "size": 100}, times.sort_values()
    )
    data = reloaded(read(trades[:4001], "10min"))
    with pytest.warns(DataWarning, match="Took 1 trade.* for repeats"):
        data = one_at_a_time(data.extend(trades[3000:5003])[0], trades[5000:5030])
    assert_same(data.extend(trades)[0], read(trades, "10min"))


@pytest.mark.slow
def test_a_growing_file_may_be_cut_between_trades_of_the_same_second(
    make_bars, read, assert_same, reloaded
):
    times = make_bars(bar="1min").index.repeat(3)
    trades = pd.DataFrame({"price": 50.0, "size": np.arange(1, len(times) + 1)}, times)
    data = read(trades[:4000], "10min", kind="trades")
    for end in (4001, 4001, 4003, 5000, len(trades)):
        data = reloaded(data.extend(trades[3900:end])[0])
    assert_same(data, read(trades, "10min", kind="trades"))


def test_bars_sent_again_a_bin_apart_do_not_replace_their_bins(bars, read, assert_same):
    whole = read(bars, "30min")
    assert_same(whole.extend(bars.iloc[[-6, -4]])[0], whole)
    as_bins = pd.Series(whole.bins.volume[-4:], whole.bins.index[-4:])
    joined = whole.head(len(whole) - 2).extend(as_bins)[0]
    np.testing.assert_array_equal(joined.bins.volume, whole.bins.volume)


@pytest.mark.filterwarnings("ignore:.* bins in a row are zero")
def test_complete_until_closes_bins_that_have_no_rows(make_bars, read):
    bars = make_bars(6)[:-14]  # the last is at 14:45 on Monday 11 March
    assert not read(bars, "30min").future(1).first[0]
    closed = read(bars, "30min", complete_until="2024-03-11")
    assert closed.future(1).index[0] == pd.Timestamp("2024-03-12 09:30")
    assert np.isnan(closed.bins.volume[-2:]).all()

    quiet = read(bars, "30min", absent="zero")
    for until, added in [("2024-03-11 15:45", 2), ("2024-03-12 08:00", 3), ("2024-03-12 10:30", 5)]:
        later = quiet.extend(bars[:0], complete_until=until)[0].since(len(quiet))
        assert later.volume.tolist() == [bars["volume"][-4:].sum()] + [0] * (added - 1)
    for wrong in ("noon", "15:00", "2024-13-01", "2030-01-01"):
        with pytest.raises(InputError, match="complete_until"):
            quiet.extend(bars[:0], complete_until=wrong)


def test_an_update_that_skips_trading_days_warns(make_bars, read):
    bars = make_bars(10)
    data = read(bars[:"2024-03-11"], calendar="XNYS")
    with pytest.warns(DataWarning, match="skip 2 trading day.*2024-03-12"):
        data.extend(bars["2024-03-14":])


def test_update_remembers_how_the_file_is_written(bars, read, tmp_path, assert_same):
    def save(rows):
        rows.rename(columns={"volume": "n"}).to_csv(tmp_path / "f.csv", date_format="%d/%m/%Y %R")
        return tmp_path / "f.csv"

    data = read(save(bars[:160]), volume_column="n")
    data = data.extend(save(bars[160:170]))[0].extend(bars[170:])[0]
    assert_same(data, read(bars))


@pytest.mark.parametrize(
    ("time", "volume", "options", "message"),
    [
        ("2094-07-12 09:30", 5, {}, "Row 1: 2094.*366 days"),
        ("2024-07-11 09:30", -5, {}, "Row 1.*not a possible volume"),
        ("2024-07-11 09:30", 5, {"freq": "1h"}, "cannot change freq"),
        ("2024-07-11 09:30", 5, {"bar": "1h"}, "cannot fill bins"),
    ],
)
def test_bad_update(time, volume, options, message, bars, read):
    with pytest.raises(InputError, match=message):
        read(bars).extend(pd.Series([volume], pd.DatetimeIndex([time])), **options)


def test_live_bar_does_not_copy_the_history():
    blank = VolumeData.blank(TradingHours.parse(), 400)
    data = blank.with_volume(np.ones(len(blank)))
    moved = one_at_a_time(data, pd.Series(2.0, data.future(3).index))
    assert len(moved.since(len(data))) == 3 * 39
    assert moved.state.history.past[0] is data.state.history.past[0]


@pytest.mark.slow
def test_events_and_regressors(bars, read, reloaded, assert_same):
    events = pd.DataFrame(
        [
            ("2024-06-24 14:00Z", "Low"),
            ("2024-06-24 14:01Z", "High"),
            ("2024-06-24 14:14Z", "High"),
            ("2024-06-24 23:00Z", "High"),
            ("2024-07-11 13:45Z", "High"),
        ],
        columns=["time", "Impact"],
    )
    daily = pd.DataFrame({"earnings": [2.0, 3.0]}, pd.to_datetime(["2024-06-25", "2024-07-11"]))
    data = read(bars, events=events).with_regressors(daily)
    assert (data.event_names, data.regressor_names) == (("High", "Low"), ("earnings",))
    assert (data.bins.events[2].tolist(), data.bins.events.sum()) == ([1, 1], 2)
    assert data.bins.regressors[:, 0].nonzero()[0].tolist() == list(range(26, 52))
    future = reloaded(data).future(1)
    assert (future.events[:, 0].nonzero()[0].tolist(), set(future.regressors[:, 0])) == ([1], {3})
    assert_same(reloaded(data), data)
    assert reloaded(data).report == data.report

    timed = data.with_regressors(pd.Series([4.0], bars.index[[7]], name="x"))
    assert (timed.bins.regressors[7, 0], timed.bins.regressors.sum()) == (4, 4)
    with pytest.raises(InputError, match="Did you mean 'High'"):
        data.with_events(events, keep=["high"])
    with pytest.raises(InputError, match="numeric"):
        data.with_regressors(daily.assign(earnings="yes"))


def test_saved_data_hold_no_path(bars, read, tmp_path):
    bars.to_csv(tmp_path / "ibm.csv.gz")
    dataset = data_to_group(read(tmp_path / "ibm.csv.gz")).to_dataset()
    assert data_from_group(Group.of(dataset)).name == "ibm"
    assert tmp_path.name not in str(dataset.attrs)
    assert {array.dtype.kind for array in dataset.variables.values()} == {"i", "f"}


def test_with_volume():
    blank = VolumeData.blank(TradingHours.parse("09:00-10:00", "20min"), 2, "2024-01-05")
    data = blank.with_volume(range(6), [1, 2, np.nan, 1, 1, 3])
    assert data.bins.return_sign.tolist() == [0, 1, 0, -1, 0, 1]
    assert "(simulated): 2 days from 2024-01-05 to 2024-01-08" in repr(data)
    for volume in ([1, 2], [1, 2, 3, 4, 5, -6]):
        with pytest.raises(InputError):
            blank.with_volume(volume)
