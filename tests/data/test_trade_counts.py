"""Numbers of trades in place of their sizes, against a count by pandas."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import bayes_splinedcs as sd
from bayes_splinedcs.cli.app import app
from bayes_splinedcs.data import read_symbols
from bayes_splinedcs.data.saving import data_from_group, data_to_group

DAYS = pd.bdate_range("2024-03-04", periods=8)
LAST_DAY = "2024-03-13"
MARKET = {"freq": "30min", "calendar": "XNYS"}
SPLIT = f"{LAST_DAY}:2"


def make_trades(seed=0):
    """Eight days of trades, each of which ends with one in its last second."""
    rng = np.random.default_rng(seed)
    times = []
    for day in DAYS:
        seconds = np.append(np.sort(rng.integers(34_200, 57_599, 300)), 57_599)
        times.extend(day + pd.to_timedelta(seconds, "s"))
    prices = (100 + rng.normal(0, 0.01, len(times)).cumsum()).round(2)
    sizes = 100 * rng.integers(1, 50, len(times))
    return pd.DataFrame({"timestamp": times, "price": prices, "size": sizes})


TRADES = make_trades()
EARLIER = TRADES[TRADES["timestamp"] < LAST_DAY]
LATER = TRADES[TRADES["timestamp"] >= LAST_DAY]


def by_pandas(trades, freq="30min"):
    return trades.groupby(trades["timestamp"].dt.floor(freq)).size()


def counted(source, **options):
    return sd.read_volume(source, count_trades=True, **MARKET | options)


def assert_counts(data, trades):
    assert_array_equal(data.to_series(), by_pandas(trades))
    assert "numbers of trades" in repr(data)


def bars_of(trades):
    """A vendor's bars, with their shares and their number of trades."""
    bins = trades.groupby(trades["timestamp"].dt.floor("30min"))
    columns = {"close": ("price", "last"), "volume": ("size", "sum"), "count": ("size", "size")}
    return bins.agg(**columns)


def of_symbols(**trades):
    return pd.concat([own.assign(symbol=symbol) for symbol, own in trades.items()])


def fitted(data):
    return sd.load_model("twap").fit(data, progress=False)


@pytest.fixture(scope="module")
def counts():
    return counted(EARLIER)


@pytest.fixture(scope="module")
def shares():
    return sd.read_volume(EARLIER, **MARKET)


def test_bins_hold_numbers_of_trades_and_say_so(counts, shares):
    assert_counts(counts, EARLIER)
    assert_array_equal(counts.bins.price, shares.bins.price)
    assert counts.report["total_volume"] == counts.report["binned_volume"] == len(EARLIER)
    assert "numbers of trades" in counts.report["notes"][0]
    assert "numbers of trades" not in f"{shares!r} {shares.report}"


def test_rows_that_are_no_trades_do_not_count():
    rows = TRADES.astype({"size": float}).assign(cond="@")
    rows.loc[[5, 6, 7], "size"] = [0, np.nan, -1]
    rows.loc[[20, 21], "cond"] = ["M", "Q"]
    data = counted(rows)
    assert_counts(data, TRADES.drop([5, 6, 7, 20, 21]))
    assert data.report["rows"] == len(rows)
    assert [(each["rows"], each["volume"]) for each in data.report["dropped"]] == [(3, 0), (2, 2)]


def test_sizes_that_are_all_zero_can_be_ignored():
    rows = TRADES.assign(size=0)
    with pytest.raises(sd.InputError, match="volume_column=none"):
        counted(rows)
    assert_counts(counted(rows, volume_column="none"), TRADES)


@pytest.mark.parametrize("others", [[], ["price"], ["is_buy"], ["id"]])
def test_a_file_needs_no_sizes(tmp_path, others):
    rows = TRADES.assign(is_buy=TRADES.index % 2, id=TRADES.index + 1)[["timestamp", *others]]
    blank_row = "," * len(others) + "\n"
    (tmp_path / "trades.csv").write_text(rows.to_csv(index=False) + blank_row)
    assert_counts(counted(tmp_path / "trades.csv"), TRADES)


def test_zeros_in_a_column_that_may_be_the_size_get_a_warning():
    rows = TRADES.rename(columns={"size": "sz"})
    rows.loc[:99, "sz"] = 0
    with pytest.warns(sd.DataWarning, match="even where sz is zero"):
        assert_counts(counted(rows), TRADES)


def test_the_unit_of_the_sizes_gets_no_warning():
    assert counted(TRADES.rename(columns={"size": "Volume ($)"})).report["warnings"] == []


def test_bars_are_refused_but_their_column_of_counts_is_read():
    with pytest.raises(sd.InputError, match=r"are bars.*volume_column"):
        counted(bars_of(TRADES))
    data = sd.read_volume(bars_of(TRADES), volume_column="count", **MARKET)
    assert_array_equal(data.to_series(), by_pandas(TRADES))


@pytest.mark.parametrize("cumulative", [None, True])
def test_snapshots_are_refused(cumulative):
    totals = TRADES.groupby(TRADES["timestamp"].dt.date)["size"].cumsum()
    with pytest.raises(sd.InputError, match="snapshots of a running total"):
        counted(TRADES.assign(size=totals), cumulative=cumulative)


def test_wider_bins_of_counts_are_counts(counts, shares):
    wider = sd.read_volume(counts, "90min")
    assert wider.to_series().iloc[0] == by_pandas(EARLIER).iloc[:3].sum()
    assert "numbers of trades" in repr(wider)
    with pytest.raises(sd.InputError, match="numbers of trades"):
        sd.read_volume(counts, count_trades=False)
    with pytest.raises(sd.InputError, match="are bars"):
        counted(shares)


@pytest.mark.parametrize("options", [{}, {"count_trades": True}])
def test_an_update_that_overlaps_counts_each_trade_once(options):
    data, _ = counted(TRADES[:2000]).extend(TRADES[1900:], **options)
    assert_counts(data, TRADES)


def test_trades_may_come_a_few_at_a_time(counts):
    # So near a minute, the first of these could be taken for a bar's time that has drifted.
    times = pd.Timestamp(f"{LAST_DAY} 09:31") + pd.to_timedelta([0.5, 1.0, 1.5], "s")
    trades = pd.DataFrame({"timestamp": times, "volume": 700})
    data = counts
    for row in range(len(trades)):
        data, _ = data.extend(trades[row : row + 1])
    assert data.under_way() == (61.5, 3)


def test_counts_are_extended_by_other_counts(counts):
    whole = counted(TRADES)
    assert_counts(counts.extend(whole)[0], TRADES)
    assert_counts(counts.extend(whole.to_frame())[0], TRADES)
    assert_counts(counts.extend(bars_of(LATER), kind="bars", volume_column="count")[0], TRADES)


@pytest.mark.parametrize("n_bars", [1, 13, 40])
@pytest.mark.parametrize("options", [{}, {"bar": "30min"}, {"volume_column": "volume"}])
def test_counts_refuse_bars_of_shares(counts, n_bars, options):
    with pytest.raises(sd.InputError, match="count trades, and the new rows are bars"):
        counts.extend(bars_of(TRADES)[-n_bars:], **options)


def test_an_update_cannot_change_the_option(counts, shares):
    with pytest.raises(sd.InputError, match="cannot change count_trades"):
        counts.extend(LATER, count_trades=False)
    with pytest.raises(sd.InputError, match="cannot change count_trades"):
        shares.extend(LATER, count_trades=True)


def test_counts_and_shares_are_never_joined(counts, shares):
    for ours, theirs in (counts, shares), (shares, counts):
        for source in theirs, theirs.to_frame():
            with pytest.raises(sd.InputError, match="trades"):
                ours.extend(source)


def test_the_short_path_for_the_next_bar_mixes_nothing(counts):
    next_count = counted(TRADES).select_days(-1).to_frame()[:1]
    with pytest.raises(sd.InputError, match="numbers of trades"):
        sd.read_volume(bars_of(EARLIER), **MARKET).extend(next_count)
    next_shares = bars_of(LATER)[["volume"]][:1].tz_localize(next_count.index.tz)
    with pytest.raises(sd.InputError, match="new rows are bars"):
        sd.read_volume(counts).extend(next_shares)


def test_a_split_restates_prices_but_not_counts(counts):
    for data in counted(EARLIER, splits=SPLIT), counts.extend(splits=SPLIT)[0]:
        assert_counts(data, EARLIER)
        assert_allclose(data.bins.price, counts.bins.price / 2)
    with pytest.warns(sd.DataWarning, match="To restate earlier prices"):
        counts.extend(LATER.assign(price=LATER["price"] / 2))


def test_only_counts_store_the_option(counts, shares):
    assert "count_trades" not in json.dumps(data_to_group(shares).attrs)
    assert_counts(data_from_group(data_to_group(counts)).extend(LATER)[0], TRADES)


def test_a_saved_fit_goes_on_counting(counts, tmp_path):
    fitted(counts).save(tmp_path / "fit.nc")
    assert_counts(sd.load_fit(tmp_path / "fit.nc").update(TRADES).data, TRADES)


def test_many_symbols_are_counted():
    trades = {"AAA": TRADES, "BBB": make_trades(1)}
    universe = sd.read_universe(of_symbols(**trades), count_trades=True, **MARKET)
    apart = dict(read_symbols(of_symbols(**trades), count_trades=True, **MARKET))
    for found in universe, apart, sd.read_universe(universe):
        for symbol, own in trades.items():
            assert_counts(found[symbol], own)
    assert "numbers of trades" in repr(universe)


def test_a_universe_goes_on_counting_and_so_does_a_new_listing(counts, shares):
    fits = fitted(sd.Universe({"AAA": counts}))
    listing = make_trades(1)
    updated = fits.update(of_symbols(AAA=TRADES, NEW=listing))
    assert_counts(updated.data["AAA"], TRADES)
    assert_counts(updated.data["NEW"], listing)
    with pytest.raises(sd.InputError, match="new rows are bars"):
        fits.update(of_symbols(AAA=bars_of(LATER)))
    with pytest.raises(sd.InputError, match="Only some of the symbols count"):
        fitted(sd.Universe({"AAA": shares, "BBB": counts})).update(of_symbols(BBB=LATER))


def test_the_command_counts(tmp_path):
    TRADES.to_csv(tmp_path / "trades.csv", index=False)
    line = ["inspect", str(tmp_path / "trades.csv"), "--count-trades", "--json"]
    assert json.loads(CliRunner().invoke(app, line).stdout)["binned_volume"] == len(TRADES)


def test_a_desk_keeps_its_counts_under_a_new_fit(counts, shares, tmp_path):
    fits = fitted(sd.Universe({"AAA": counts}))
    live = by_pandas(LATER).rename("volume").reset_index().assign(symbol="AAA")
    with sd.Desk(fits, tmp_path, clock="feed") as desk:
        desk.change_symbol("AAA", split=SPLIT)
        desk.add_bars(live)
        desk.roll_over(refit=False)
    with pytest.raises(sd.InputError, match="only one counts trades"):
        sd.Desk(fitted(sd.Universe({"AAA": shares})), tmp_path, clock="feed")
    with sd.Desk(fitted(sd.Universe({"AAA": counts.select_days(1)})), tmp_path) as desk:
        data = desk._state.tapes["AAA"].fit().data
    assert_counts(data, TRADES[TRADES["timestamp"] >= DAYS[1]])
    assert_allclose(data.bins.price[0], counts.select_days(1).bins.price[0] / 2)


def test_a_replay_refuses_numbers_of_trades(counts):
    with pytest.raises(sd.InputError, match="count its trades"):
        sd.replay(counts, pd.DataFrame({"symbol": ["volume"], "shares": [100], "side": ["buy"]}))
