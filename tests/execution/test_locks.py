"""Symbols at or near a daily price limit: what is recognised, what is said, and what is traded."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from known_warnings import ignore, over_the_cap
from samples import at_values

import bayes_splinedcs as sd
from bayes_splinedcs.execution.locks import Stage

pytestmark = ignore("price limit")

N_DAYS, N_BINS = 30, 8
CLOSE = 20.0  # of every past day, so that Shanghai's limits are at 18 and 22
USUAL = 100_000  # in a bin
LOCKED = [(21.0, 3), (22.0, 4), (22.0, 0.02), (22.0, 0.01)]  # prices, and times the usual volume


@cache
def times():
    days = pd.bdate_range("2024-06-11", periods=N_DAYS + 2)  # with no holiday among them
    starts = pd.to_timedelta([9.5, 10, 10.5, 11, 13, 13.5, 14, 14.5], unit="h")
    return pd.DatetimeIndex([day + start for day in days for start in starts])


def past():
    n = N_DAYS * N_BINS
    volume = (USUAL * np.random.default_rng(0).lognormal(0, 0.3, n)).round()
    close = np.tile(CLOSE + 0.01 * np.array([1, 3, 2, -1, -2, 0, 1, 0]), N_DAYS)
    return pd.DataFrame({"timestamp": times()[:n], "volume": volume, "close": close})


def today(bars):
    close, volume = np.array(bars, float).T
    stamps = times()[N_DAYS * N_BINS :][: len(bars)]
    return pd.DataFrame({"timestamp": stamps, "volume": USUAL * volume, "close": close})


def fit_of(table, model="rolling-mean", calendar="XSHG"):
    data = sd.read_volume(table, calendar=calendar)
    if model == "static":
        return at_values(sd.load_model(model).replace(values={"omega": np.log(USUAL)}), data)
    return sd.load_model(model).fit(data)


@cache
def evening(model="rolling-mean"):
    return fit_of(past(), model)


def after(bars, model="rolling-mean", **reading):
    with warnings.catch_warnings(action="ignore"):
        return evening(model).update(today(bars), **reading)


def said(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as found:
        call(*arguments, **options)
    return " ".join(str(each.message) for each in found)


@pytest.mark.parametrize(
    ("prices", "stage", "words"),
    [
        ([21.0, 21.3], None, ""),
        ([21.0, 21.6], Stage.NEAR, "+8.0%, which is near its upper price limit of 10%"),
        ([21.0, 22.0], Stage.REACHED, "locked at its upper price limit of 10%, at 22,"),
        ([18.0], Stage.REACHED, "locked at its lower price limit of 10%"),
        ([18.01, 18.01], Stage.SETTLED, "lower price limit"),  # rounded to a tick
        ([22.0, 21.0], None, ""),  # it gave way
        ([22.6, 22.0], None, ""),  # so its board's limit is the wider one
        ([22.6, 24.0], Stage.REACHED, "upper price limit of 20%"),
        ([10.0], None, ""),  # beyond every limit, as after a split that is not stated
        ([21.0] * 6 + [22.0] * 2, Stage.YESTERDAY, "last closed at its upper price limit"),
        ([21.0] * 6 + [21.8] * 2, None, ""),
        ([21.0] * 6 + [22.0] * 3, None, ""),  # the next day has opened well within its own limits
    ],
)
def test_a_lock_is_told_from_the_last_price(prices, stage, words):
    fit = after([(price, 1) for price in prices])
    assert (fit.lock and fit.lock.stage) == stage
    caution = said(fit.next_slice, 10_000)
    assert words in caution
    assert ("price limit" in caution) == bool(stage)


def test_a_stated_split_moves_the_limits():
    fit = after([(11.0, 2)], splits=f"{times()[N_DAYS * N_BINS]:%F}:2")
    assert fit.lock.is_held


def test_finer_bars_of_the_bin_under_way_count():
    minutes = pd.date_range(times()[N_DAYS * N_BINS], periods=3, freq="1min")
    bars = pd.DataFrame({"timestamp": minutes, "volume": 5000, "close": [20.5, 21.0, 22.0]})
    assert evening().update(bars[:2], bar="1min").lock is None
    assert "is locked" in said(evening().update(bars, bar="1min").next_slice, 10_000, bar="1min")


def with_closes(moves, today_move=0.07):
    """The past, with days that made these moves and then stood still, and today's first bar."""
    table = past()
    for day, move in enumerate(moves):
        first = (3 * day + 2) * N_BINS + 1
        table.loc[first:, "close"] *= 1 + move
        table.loc[first : first + N_BINS - 2, "close"] = table.loc[first + N_BINS - 2, "close"]
    return pd.concat([table, today([(table["close"].iloc[-1] * (1 + today_move), 1)])])


@pytest.mark.parametrize(
    ("moves", "is_guessed"),
    [
        ([0.07, -0.069, 0.068], True),
        ([0.07, -0.069], False),
        ([0.07, -0.069, 0.068, 0.09], False),
        ([0.07, 0.06, 0.05], False),
    ],
)
def test_a_limit_is_guessed_only_from_a_past_that_plainly_shows_one(moves, is_guessed):
    with warnings.catch_warnings(action="ignore"):
        fit = fit_of(with_closes(moves), calendar="none")
    caution = said(fit.next_slice, 10_000)
    assert ("limit of 7%" in caution and "a guess" in caution) == is_guessed


def test_a_symbol_that_has_passed_the_narrow_limit_has_the_wide_one():
    with warnings.catch_warnings(action="ignore"):
        assert fit_of(with_closes([0.05], 0.1)).lock.is_held
        assert fit_of(with_closes([0.15], 0.1)).lock is None
        assert fit_of(with_closes([0.15, 0.1], 0.1)).lock.is_held  # as after a new listing


def test_the_feed_is_not_blamed_for_what_a_lock_explains():
    volume = [30, 0.01, 0, 0, 0]
    assert "feed" in said(after([(20.0, each) for each in volume]).next_slice, 10_000)
    locked = after([(22.0, each) for each in volume])
    assert locked.cautions(locked.data.future(1)) == ()
    assert "is locked" in said(locked.forecast)


@pytest.mark.parametrize("rule", ["ratio", "tracking"])
def test_nothing_is_left_for_the_close(rule):
    order = {"shares": 10_050, "traded": 4000, "lot": 100, "rule": rule}
    locked = after(LOCKED).schedule(**order)["shares"].to_numpy()
    free = after([(20.0, 1)] * 4).schedule(**order)["shares"].to_numpy()
    assert locked.sum() == 6050
    assert locked[-1] == 0 < free[-1]
    assert (locked.cumsum()[1:] >= free.cumsum()[1:]).all()


def test_a_tracking_order_keeps_the_pace_of_the_usual_day():
    usual = past()["volume"].to_numpy().reshape(-1, N_BINS)[-20:].mean(axis=0)
    fit = after([(22.0, 0.01)] * 2)
    done = 1000 + fit.schedule(10_000, traded=1000, rule="tracking")["shares"].cumsum()
    assert (done >= 10_000 * usual.cumsum()[2:] / usual.sum() - 1).all()


@ignore("It waits")
@ignore("times the usual")
def test_windows_limits_and_later_days_still_hold():
    fit = after(LOCKED)
    assert fit.next_slice(10_000, start="14:00").shares == 0
    assert fit.next_slice(10_000, side="buy", limit=21.5).shares == 0
    assert fit.schedule(10_000, start="14:30")["shares"].tolist() == [10_000]
    by_day = [
        each.schedule(90_000, days=3)["shares"].to_numpy()[4:]
        for each in (fit, after([(20.0, volume) for _, volume in LOCKED]))
    ]
    np.testing.assert_allclose(*by_day, atol=1)


@pytest.mark.slow
@over_the_cap
def test_caps_and_the_chance_of_finishing_follow_the_volume_at_the_limit():
    """The model has seen the same volume either way, and only the prices differ."""
    bars = [(21.0, 3), (22.0, 4), (22.0, 0.05)]
    locked = after(bars, "static")
    with warnings.catch_warnings(action="ignore"):
        free = after([(20.0, volume) for _, volume in bars], "static")
        assert free.outlook(USUAL).p_finish > 0.9
    assert locked.outlook(USUAL).p_finish < 0.4
    capped = locked.schedule(USUAL, max_participation=0.1, at_cap=True)["shares"]
    assert 0 < capped.max() < 0.1 * 0.1 * USUAL


@pytest.mark.slow
def test_every_door_gives_the_same_slices(tmp_path):
    """The desk takes its short cut until the price comes near the limit."""
    day = [(20.2, 1), (21.6, 2), (22.0, 4), (22.0, 0.02), (22.0, 0), (22.0, 0.01), (22.0, 0.01)]
    bars = today([*day, (22.0, 0.01)])
    terms = {"shares": 20_000, "lot": 100, "rule": "tracking"}
    fit = evening("static").renamed("AAA")
    slices = []
    with sd.Desk(sd.UniverseFit.of([fit]), tmp_path, clock="feed") as desk:
        desk.add_orders([{"id": "a", "symbol": "AAA", "side": "buy", **terms}])
        for n in range(N_BINS - 1):
            (due,) = desk.slices()
            assert due.shares == fit.next_slice(**terms, traded=sum(slices)).shares
            assert ("price limit" in due.caution) == (n > 1)
            assert "feed" not in due.caution
            slices.append(due.shares)
            fill = {"id": str(n), "order_id": "a", "timestamp": due.start, "price": 21.0}
            desk.add_fills([fill | {"shares": due.shares}] * bool(due.shares))
            desk.add_bars(bars[n : n + 1].assign(symbol="AAA"))
            with warnings.catch_warnings(action="ignore"):
                fit = fit.update(bars[n : n + 1])
        assert any("upper price limit" in each for each in desk.symbol("AAA").why)
    assert sum(slices) == 20_000

    with warnings.catch_warnings(action="ignore"):
        data = sd.read_volume(pd.concat([past(), bars]), calendar="XSHG")
        tested = sd.backtest(data, [fit.model], train_days=N_DAYS, progress=False, **terms)
    assert tested.forecasts["slice"].tolist() == [*slices, 0]


def test_a_book_does_not_say_that_a_locked_symbols_data_stop():
    now = times()[N_DAYS * N_BINS + 6]
    fits = {"LOCKED": after(LOCKED), "FREE": after([(20.0, 1)] * 4)}
    universe = sd.UniverseFit.of(fit.renamed(name) for name, fit in fits.items())
    with warnings.catch_warnings(action="ignore"):
        book = universe.schedule(dict.fromkeys(fits, 1000), now=now)
    cautions = book.groupby("symbol")["caution"].first()
    assert "Its data stop" in cautions["FREE"]
    assert "Its data stop" not in cautions["LOCKED"]
    assert "is locked" in cautions["LOCKED"]


@pytest.mark.parametrize(("times_usual", "is_cautioned"), [(4, False), (40, True)])
def test_a_market_cap_is_cautioned_for_a_heavy_bar_even_at_the_limit(times_usual, is_cautioned):
    locked = after([*LOCKED, (22.0, times_usual), (22.0, 0.01)], "static")
    words = said(locked.next_slice, 10**7, max_participation=0.1, cap_basis="market")
    assert ("If a bar is wrong" in words) == is_cautioned


def test_a_desk_says_that_a_locked_symbols_bars_have_stopped(tmp_path):
    fits = sd.UniverseFit.of([evening().renamed("AAA")])
    now = times()[N_DAYS * N_BINS + 4]  # just after lunch
    with sd.Desk(fits, tmp_path, clock=lambda: now) as desk:
        desk.add_bars(today(LOCKED).assign(symbol="AAA"))
        desk.add_orders([{"id": "a", "symbol": "AAA", "side": "buy", "shares": 1_000}])
        assert "No bar" not in desk.slices()[0].caution
        now += pd.Timedelta("31min")
        assert "11:30. That may be the lock" in desk.slices()[0].caution


@pytest.mark.parametrize(("bars", "is_locked"), [(LOCKED, True), ([(CLOSE, 1)] * 4, False)])
def test_a_remedy_says_that_a_lock_may_defeat_it(bars, is_locked, tmp_path):
    universe = sd.read_universe(past().assign(symbol="600000"), calendar="XSHG")
    fits = sd.UniverseFit.of([at_values(evening("static").model, universe["600000"])])
    with sd.Desk(fits, tmp_path, clock="feed", paths=64) as desk:
        desk.add_bars(today(bars).assign(symbol="600000"))
        terms = {"shares": USUAL, "max_participation": 0.05}
        desk.add_orders([{"id": "A", "symbol": "600000", "side": "buy", **terms}])
        remedy = desk.remedy("A")
    assert remedy.days
    assert ("A lock at its price limit" in remedy.text) == is_locked
