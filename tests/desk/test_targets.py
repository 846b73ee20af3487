"""Targets, and the terms that follow the real market: its volume and its price."""

import numpy as np
import pandas as pd
import pytest
from desks import at, bars, daily_volume, fill, fits, order, universe

import bayes_splinedcs as sd

pytestmark = pytest.mark.xdist_group("desk")

TIMES = pd.date_range(at("09:30"), periods=13, freq="30min")
MARKET = {"max_participation": 0.1, "cap_basis": "market"}


@pytest.fixture
def opened(tmp_path):
    made = []

    def opened(clock="feed", **options):
        for earlier in made:
            earlier.close()
        made.append(sd.Desk(fits(), tmp_path, clock=clock, paths=64, **options))
        return made[-1]

    yield opened
    made[-1].close()


def real_bars():
    return bars().query("symbol == 'AAA'").to_dict("records")


def bar(time, volume, close=100.0):
    return {"symbol": "AAA", "timestamp": time, "volume": volume, "close": close}


def follow(desk, day, late=0, missed=()):
    """Trade to the targets, with fills that are `late` by some bars. It returns the shares sent."""
    sent, fills = {}, []
    for n, row in enumerate(day):
        fills.append([])
        for due in desk.slices():
            own = sent.setdefault(due.order_id, np.zeros(len(day)))
            shares = due.target - own.sum()
            if shares > 0 and n not in missed:
                own[n] = shares
                fills[n].append(fill(str(n), due.order_id, shares, f"{due.start:%H:%M}"))
        if n >= late:
            desk.add_fills(fills[n - late])
        desk.add_bars([row])
    return sent


@pytest.mark.parametrize("terms", [{}, {"rule": "tracking", "lot": 100}, {"min_slice": 2_500}])
def test_late_fills_change_nothing_for_a_client_of_targets(terms, tmp_path):
    sent = {}
    for late in 0, 1, 4:
        with sd.Desk(fits(), tmp_path / str(late), clock="feed", paths=64) as desk:
            desk.add_orders([order("A", **terms)])
            sent[late] = follow(desk, real_bars(), late)["A"].tolist()
    assert sent[0] == sent[1] == sent[4]
    assert sum(sent[0]) == 20_000


def test_the_target_is_the_slice_on_top_of_the_fills_and_its_own_fills_leave_it_alone(opened):
    desk = opened()
    desk.add_orders([order("A", traded=500)])
    filled = 500
    for row in real_bars()[:-1]:
        (due,) = desk.slices()
        assert (due.target, due.caution) == (filled + due.shares, "")
        filled += due.shares
        desk.add_fills([fill(str(due.start), "A", due.shares, f"{due.start:%H:%M}")])
        assert desk.slices()[0].target == due.target
        desk.add_bars([row])


def test_fills_stamped_at_the_end_of_their_slice_are_not_traded_again(opened):
    desk = opened()
    desk.add_orders([order("A", max_participation=0.2)])
    filled = 0
    for row in real_bars():
        (due,) = desk.slices()
        assert due.target == filled + due.shares
        filled += due.shares
        desk.add_fills([fill(str(due.end), "A", due.shares, f"{due.end:%H:%M}")])
        desk.add_bars([row])
    assert filled == 20_000


def test_missed_shares_are_made_up_at_once_but_within_the_cap(opened):
    desk = opened()
    size = round(0.07 * daily_volume())
    capped = order("capped", shares=size, max_participation=0.1)
    desk.add_orders([order("free"), capped])
    sent = follow(desk, real_bars(), missed=(1, 2))
    assert sent["free"][3] > 2 * sent["free"][4]
    cap = 0.1 * fits()["AAA"].update(pd.DataFrame(real_bars()[:3])).forecast().median.iloc[0]
    assert sent["capped"][3] == pytest.approx(cap, rel=0.15)  # which has its own few paths


def test_a_restart_keeps_the_target_of_unfilled_slices(opened):
    desk = opened()
    desk.add_orders([order("A")])
    follow(desk, real_bars()[:4], late=9)
    (before,) = desk.slices()
    assert before.target > 3 * before.shares / 2
    assert opened().slices() == [before]


def test_nothing_is_made_up_outside_the_window_or_at_the_next_open(opened):
    desk = opened()
    desk.add_orders([order("A"), order("B", days=2)])
    follow(desk, real_bars()[:2], missed=(0, 1))
    desk.amend("A", start="14:00")
    assert desk.slices()[0].target == 0
    desk.add_bars(real_bars())
    (due,) = desk.slices()
    assert (due.order_id, due.target) == ("B", due.shares)


def test_a_released_program_can_still_unpack_a_slice(opened):
    desk = opened()
    desk.add_orders([order("A")])
    (due,) = desk.slices()
    name, _, _, shares, start, end, _, _ = due
    assert (name, shares, start, end) == ("A", *fits()["AAA"].next_slice(20_000, paths=64))
    assert pd.DataFrame([due])["target"].tolist() == [due._asdict()["target"]] == [shares]
    later = fits()["AAA"].next_slice(20_000, traded=300)
    assert later.target == 300 + later.shares


def minutes(seed):
    """A day of five-minute bars that is nothing like the forecast, with lulls and bursts."""
    rng = np.random.default_rng(seed)
    times = pd.date_range(at("09:30"), periods=78, freq="5min")
    level = daily_volume() / 78 * rng.choice([0.2, 4])
    volumes = np.round(level * rng.lognormal(0, 0.8, len(times)))
    return [bar(time, volume) for time, volume in zip(times, volumes.tolist(), strict=True)]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "rule"), [(0, "share"), (1, "tracking"), (2, "pov")])
def test_an_order_that_is_too_large_keeps_just_under_its_part_of_real_volume(seed, rule, opened):
    desk, day = opened(bar="5min"), minutes(seed)
    desk.add_orders([order("A", shares=10**7, lot=100, rule=rule, **MARKET)])
    done = follow(desk, day, late=1)["A"].cumsum()
    seen = np.cumsum([0] + [row["volume"] for row in day[:-1]])
    assert (done[:-1] == 0.1 * seen[:-1] // 100 * 100).all()
    assert 0.1 * seen[-1] - 100 < done[-1] <= 0.103 * seen[-1]


def test_orders_share_one_market_cap_even_after_one_has_ended(opened):
    desk, day = opened(), real_bars()
    early = order("early", shares=10**7, end="12:00", rule="pov", **MARKET)
    desk.add_orders([early, order("large", shares=10**7, side="sell", **MARKET)])
    sent = follow(desk, day, late=1)
    seen = np.cumsum([0] + [row["volume"] for row in day[:-1]])
    together = (sent["early"] + sent["large"]).cumsum()
    assert sent["early"].sum() > 0.03 * seen[4]
    credit = np.where(np.arange(13) == 4, 1.03, 1)  # for the early order's last slice
    assert together[:-1] == pytest.approx((0.1 * credit * seen)[:-1], abs=2)


def test_a_window_that_opens_within_a_bin_counts_only_the_bars_after_that(opened):
    desk = opened(bar="10min")
    desk.add_orders([order("A", shares=10**7, start="09:40", **MARKET)])
    desk.add_bars([bar(at("09:30"), 90_000), bar(at("09:40"), 2_000)])
    assert desk.slices()[0].target == 200
    desk.add_bars([bar(at("09:50"), 1_000), bar(at("10:00"), 4_000)])
    assert desk.slices()[0].target == 700


def test_a_market_cap_is_the_same_in_the_library_and_in_a_schedule():
    morning = pd.DataFrame(real_bars()[:3])
    fit = fits()["AAA"].update(morning)
    terms = {"traded": 1_000, "at_cap": True, **MARKET}
    with pytest.warns(sd.DataWarning, match="left over"):
        due = fit.next_slice(10**7, **terms)
    with pytest.warns(sd.DataWarning, match="left over"):
        schedule = fit.schedule(10**7, **terms)
    assert due.target == int(0.1 * morning["volume"].sum())
    assert schedule["shares"].iloc[0] == due.shares


@pytest.mark.parametrize(("side", "beyond"), [("buy", 101.0), ("sell", 99.0)])
def test_an_order_waits_beyond_its_limit_and_then_catches_up(side, beyond, opened):
    desk = opened()
    day = [row | {"close": beyond if 2 <= n < 5 else 100.0} for n, row in enumerate(real_bars())]
    desk.add_bars(day[:1])
    desk.add_orders([order("A", side=side, limit=100.0), order("plain", side=side)])
    sent = follow(desk, day[1:4])
    due = desk.slices()[0]
    assert (due.shares, due.target, due.limit) == (0, sent["A"].sum(), 100)
    assert f"the last price, {beyond:g}" in due.caution
    desk.add_bars(day[4:5])
    desk.slices()
    desk.add_bars(day[5:6])
    limited, plain = desk.slices()
    assert limited.target == plain.target


def test_finer_bars_catch_up_over_some_minutes(opened):
    desk = opened(bar="1min")
    times = pd.date_range(at("09:30"), periods=24, freq="1min")
    day = [bar(time, 2_000, 101.0 if 1 <= n < 20 else 100.0) for n, time in enumerate(times)]
    desk.add_bars(day[:1])
    desk.add_orders([order("A", limit=100.0), order("plain")])
    sent = follow(desk, day[1:])
    assert not sent["A"][1:20].any()
    arrears = sent["plain"][1:20].sum()
    assert sent["A"][20] - sent["plain"][20] == pytest.approx(arrears / 10, abs=2)


def test_a_limit_that_cannot_be_checked_is_never_traded_through(opened):
    desk = opened()
    desk.add_orders([order("A", limit=10_000.0)])
    desk.add_bars([bar(TIMES[0], 30_000, close=None)])
    (due,) = desk.slices()
    assert due.target == 0
    assert "no price" in due.caution
    with pytest.raises(sd.InputError, match="limit needs a side"):
        fits()["AAA"].next_slice(1_000, limit=100)
    with pytest.raises(sd.InputError, match="needs a cap"):
        fits()["AAA"].next_slice(1_000, cap_basis="market")


def test_a_sheets_limit_takes_its_side_from_a_column_or_a_sign():
    morning = fits().update(bars("10:00").assign(close=fits()["AAA"].data.bins.price[-1]))
    price = morning["AAA"].data.bins.price[-1]
    sheet = {
        "symbol": "AAA",
        "shares": [9_000, -9_000, 9_000],
        "Limit Price": [price - 1] * 2 + ["MKT"],
    }
    with pytest.warns(sd.DataWarning, match="It waits"):
        table = morning.schedule(pd.DataFrame(sheet))
    assert (table.groupby("order")["shares"].first() > 0).tolist() == [False, True, True]
    assert table.groupby("order")["shares"].sum().tolist() == [9_000] * 3
    with pytest.warns(sd.DataWarning, match="no side, so its limit is not obeyed"):
        morning.schedule([{"symbol": "AAA", "shares": 9_000, "limit": price}])


@pytest.mark.parametrize("terms", [{}, {"rule": "tracking"}, {"max_participation": 0.1}, MARKET])
def test_an_order_that_must_finish_runs_ahead_and_leaves_the_last_bin_spare(terms):
    size = round(0.04 * daily_volume())
    usual, hurried = (
        fits()["AAA"].schedule(size, must_finish=must, **terms)["shares"] for must in (False, True)
    )
    assert (hurried.cumsum() >= usual.cumsum()).all()
    assert (hurried.iloc[-1], hurried.sum()) == (0, size)


def test_a_backtests_limit_goes_by_the_price_before_each_bin():
    data = universe()["AAA"]
    last_prices = data.bins.price[-40:-1]  # before each bin of the last three days
    limit = float(np.median(last_prices[::13]))
    result = sd.backtest(data, "twap", data.n_days - 3, shares=10**4, side="buy", limit=limit)
    slices = result.forecasts["slice"].to_numpy()
    assert not slices[last_prices > limit].any()
    assert (slices[::13] > 0).tolist() == (last_prices[::13] <= limit).tolist()


def test_a_wrong_fill_never_lifts_a_target_over_the_allowance(opened):
    desk = opened()
    desk.add_orders([order("A", shares=10**7, **MARKET)])
    desk.add_bars([bar(TIMES[0], 30_000)])
    assert desk.slices()[0].target == 3_000
    desk.add_fills([fill(name, "A", 3_000, "10:00") for name in ("once", "again")])
    assert desk.slices()[0].target == 3_000
    desk.add_bars([bar(TIMES[1], 10_000)])
    (due,) = desk.slices()
    assert due.target <= 4_000
    assert "3,000 shares more than its slices asked for" in due.caution


def test_a_fill_that_is_taken_back_leaves_no_trace_in_later_targets(opened):
    desk = opened()
    desk.add_orders([order("A"), order("B")])
    follow(desk, real_bars()[:2])
    desk.add_fills([fill("wrong", "A", 9_000)])
    desk.slices()
    desk.take_back_fill("A", "wrong")
    desk.add_bars(real_bars()[2:3])
    mended, untouched = desk.slices()
    assert mended.target == pytest.approx(untouched.target, rel=0.2)


def test_a_cap_on_the_forecast_uses_up_the_same_allowance(opened):
    desk, day = opened(), [row | {"volume": 2 * row["volume"]} for row in real_bars()[:6]]
    by_forecast = order("forecast", shares=10**7, max_participation=0.1)
    desk.add_orders([by_forecast, order("market", shares=10**7, **MARKET)])
    sent = follow(desk, day)
    seen = sum(row["volume"] for row in day[:-1])
    assert sent["market"].sum() > 0
    assert sent["market"].sum() + sent["forecast"].sum() == pytest.approx(0.1 * seen, abs=2)


@pytest.mark.parametrize("lot", [1, 100])
def test_bars_after_which_the_client_did_not_ask_are_made_up(lot, tmp_path):
    times = pd.date_range(at("09:30"), periods=19, freq="5min")
    volumes = np.repeat([row["volume"] / 6 for row in real_bars()], 6)
    targets = []
    for asked in range(19), range(2, 19, 4):
        with sd.Desk(fits(), tmp_path / str(asked), clock="feed", bar="5min", paths=64) as desk:
            desk.add_orders([order("A", lot=lot)])
            desk.slices()
            for n in asked:
                desk.add_bars([bar(times[i], volumes[i]) for i in range(n)])
                (due,) = desk.slices()
            targets.append(due.target)
    assert targets[1] == pytest.approx(targets[0], rel=0.05)


def test_a_wild_bar_is_cautioned_before_its_bin_is_over(opened):
    desk = opened(bar="10min")
    desk.add_orders([order("A", **MARKET)])
    desk.add_bars([bar(at("09:30"), 10_000)])
    assert desk.slices()[0].caution == ""
    desk.add_bars([bar(at("09:40"), 10**7)])
    assert "times" in desk.slices()[0].caution


def test_a_wild_price_is_cautioned_before_its_bin_is_over(opened):
    desk = opened(bar="10min")
    price = real_bars()[0]["close"]
    desk.add_orders([order("A", limit=price / 2)])
    desk.add_bars([bar(at("09:30"), 10_000, price), bar(at("09:40"), 10_000, price / 10)])
    assert "Check that the bars are this symbol's" in desk.slices()[0].caution


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("change", [None, {"paused": True}, {"max_participation": 0.01}])
def test_an_order_keeps_its_part_of_a_shared_cap_until_its_fills_come(change, restarts, opened):
    desk = opened(bar="5min")
    desk.add_orders([order("A", shares=10**7, **MARKET)])
    times = pd.date_range(at("09:30"), periods=14, freq="5min")
    sent = {"A": 0, "B": 0}
    for n, time in enumerate(times, start=1):
        desk.add_bars([bar(time, 5_000)])
        if n == 4:
            desk.amend("A", **change) if change else desk.cancel("A")
            desk.add_orders([order("B", shares=10**7, **MARKET)])
        if restarts and n == len(times):
            desk = opened(bar="5min")
        slices = desk.slices()
        sent |= {due.order_id: max(due.target, sent[due.order_id]) for due in slices}
        assert sum(sent.values()) == pytest.approx(500 * n, abs=1)
    assert sent["A"] == 1_500
    assert "1,500 shares of the cap are kept" in slices[-1].caution


def test_a_missed_slice_is_not_sent_again_once_a_corrected_bar_has_shrunk_the_shared_cap(opened):
    desk = opened()
    desk.add_orders([order(name, shares=10**7, **MARKET) for name in "AB"])
    desk.add_bars([bar(TIMES[0], 60_000)])
    assert [due.target for due in desk.slices()] == [3_000, 3_000]
    desk.add_fills([fill("1", "A", 3_000, "10:00")])
    desk.add_bars([bar(TIMES[0], 35_000)])
    assert [due.target for due in desk.slices()] == [3_000, 500]


@pytest.mark.parametrize("early", ["1s", "7h"])
@pytest.mark.parametrize("terms", [{}, {"shares": 10**7, "max_participation": 0.1}])
def test_fills_that_are_stamped_too_early_raise_no_target(terms, early, tmp_path):
    sent = []
    for error in "0s", early:
        with sd.Desk(fits(), tmp_path / error, clock="feed", bar="10min", paths=32) as desk:
            desk.add_orders([order("A", **terms)])
            totals = [0]
            for time in pd.date_range(at("09:30"), periods=5, freq="10min"):
                for _ in range(3):  # the client asks again after each fill
                    (due,) = desk.slices()
                    if shares := due.target - totals[-1]:
                        stamp = {"timestamp": due.start - pd.Timedelta(error)}
                        desk.add_fills([fill(str(len(totals)), "A", shares) | stamp])
                    totals.append(due.target)
                desk.add_bars([bar(time, 10_000)])
        sent.append(totals)
    assert sent[1] == sent[0]


def test_a_restart_applies_fills_and_busts_in_their_order(opened):
    desk = opened()
    desk.add_orders([order("A")])
    for n, row in enumerate(real_bars()[:4]):
        desk.add_fills([fill(str(n), "A", 10**n, f"{TIMES[3 - n]:%H:%M}")])
        desk.add_bars([row])
        if n == 1:
            desk.take_back_fill("A", "0")
    (before,) = desk.slices()
    n_messages = desk.health().message
    desk = opened()
    assert (desk.order("A").filled, desk.health().message) == (1_110, n_messages)
    assert desk.slices()[0].target == before.target


def test_a_shared_cap_gets_back_what_a_wrong_bar_asked_for_after_an_hour(opened):
    desk = opened()
    desk.add_orders([order(name, shares=10**7, **MARKET) for name in "AB"])
    desk.add_bars([bar(TIMES[0], 10**7)])
    desk.slices()
    together = []
    for time in TIMES[:6]:
        desk.add_bars([bar(time, 30_000)])
        together.append(sum(due.target for due in desk.slices()))
    assert together == [0, 0, 0, 0, 15_000, 18_000]


def test_shares_that_were_missed_before_an_orders_window_do_not_hold_it_back(opened):
    desk = opened()
    windows = {"A": {"end": "12:00"}, "B": {"start": "12:00"}}
    desk.add_orders([order(name, shares=10**7, **MARKET, **windows[name]) for name in "AB"])
    for time in TIMES[:6]:
        desk.slices()
        desk.add_bars([bar(time, 30_000)])
    assert desk.slices()[0].target == 3_000


@pytest.mark.slow
@pytest.mark.parametrize("late", [0, 1])
def test_an_order_of_several_days_never_gets_what_an_ended_one_has_used(late, opened):
    desk = opened()
    days = {"A": 1, "B": 4}
    desk.add_orders([order(name, shares=10**6, days=days[name], **MARKET) for name in "AB"])
    times = [time + pd.Timedelta(days=n) for n in (0, 1, 4) for time in TIMES]
    sent, fills = {"A": 0, "B": 0}, []
    for n, time in enumerate(times):
        fills.append([])
        for due in desk.slices():
            if (shares := due.target - sent[due.order_id]) > 0:
                sent[due.order_id] = due.target
                fills[n].append(fill(str(n), due.order_id, shares) | {"timestamp": time})
        credit = 1.03 if n == 12 else 1  # for A's last slice
        assert sum(sent.values()) == pytest.approx(3_000 * n * credit, abs=2)
        desk.add_fills(fills[n - late] if n >= late else [])
        desk.add_bars([bar(time, 30_000) | {"symbol": symbol} for symbol in fits()])
        desk.roll_over(refit=False)


def test_a_fill_that_no_slice_asked_for_is_cautioned_at_once(opened):
    desk = opened()
    desk.add_orders([order("A")])
    follow(desk, real_bars()[:1])
    (before,) = desk.slices()
    desk.add_fills([fill("unasked", "A", before.shares + 8_000, "09:40")])
    (due,) = desk.slices()
    assert due.target == before.target
    assert "8,000 shares more than its slices asked for" in due.caution
