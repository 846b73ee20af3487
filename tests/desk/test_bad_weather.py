"""Short sequences of late, repeated and odd messages, each with its right result."""

import pandas as pd
import pytest
from desks import SAMPLE, SYMBOLS, TOMORROW, at, bars, fill, fits, order, universe

import bayes_splinedcs as sd

pytestmark = pytest.mark.xdist_group("desk")

TIMES = pd.date_range(at("09:30"), periods=13, freq="30min")


@pytest.fixture
def desk(tmp_path):
    with sd.Desk(fits(), tmp_path, clock="feed", paths=64) as desk:
        yield desk


def bars_at(time, volume=30_000, symbols=SYMBOLS):
    return [{"symbol": symbol, "timestamp": time, "volume": volume} for symbol in symbols]


def test_a_forming_bar_keeps_one_slice_however_often_it_is_sent(tmp_path):
    now = TIMES[0]
    with sd.Desk(fits(), tmp_path, clock=lambda: now, paths=64) as desk:
        desk.add_orders([order("A", shares=10**6, max_participation=0.1)])
        (first,) = desk.slices()
        desk.add_fills([fill("1", "A", first.shares, "09:30")])
        for minute in range(5, 30, 5):
            now = TIMES[0] + pd.Timedelta(minutes=minute, seconds=1)
            desk.add_bars(bars_at(TIMES[0], 1_000 * minute, ["AAA"]))
            (due,) = desk.slices()
            assert (due.start, due.end, due.target) == (TIMES[0], TIMES[1], first.shares)


def test_an_amended_start_gives_no_second_slice_for_one_bin(desk):
    desk.add_orders([order("A")])
    desk.slices()
    desk.amend("A", start="09:31")
    assert desk.slices()[0][4:6] == (TIMES[0], TIMES[1])


def test_a_slice_is_cautioned_until_the_earlier_ones_are_filled(desk):
    desk.add_orders([order("A")])
    (first,) = desk.slices()
    desk.add_bars(bars("10:00"))
    assert f"{first.shares:,} shares of earlier slices" in desk.slices()[0].caution
    desk.add_fills([fill("1", "A", first.shares)])
    assert desk.slices()[0].caution == ""


def test_a_renamed_symbols_order_has_one_slice_and_none_once_cancelled(desk):
    desk.add_orders([order("A")])
    desk.slices()
    desk.change_symbol("AAA", name="NEW")
    assert [each.symbol for each in desk.slices()] == ["NEW"]
    desk.cancel("A")
    assert desk.slices() == []


def test_nothing_brings_back_an_order_that_was_cancelled_after_it_ended(desk):
    desk.add_orders([order("filled"), order("expired", end="10:00")])
    desk.add_fills([fill("1", "filled", 20_000)])
    desk.add_bars(bars("10:00"))
    assert [desk.cancel(name).status for name in ("filled", "expired")] == ["filled", "expired"]
    desk.take_back_fill("filled", "1")
    with pytest.raises(sd.InputError, match="cancelled"):
        desk.amend("expired", end="15:00")
    assert (desk.slices(), desk.order("filled").status) == ([], "cancelled")


@pytest.mark.parametrize("shares", [1e-9, 0.5])
def test_an_amendment_to_less_than_a_share_is_refused(desk, shares):
    desk.add_orders([order("A")])
    with pytest.raises(sd.InputError, match="shares"):
        desk.amend("A", shares=shares)
    assert desk.board().orders[0].shares == 20_000


@pytest.mark.parametrize("date", [-1, 0, 10**12, "0000-01-01", "99999-01-01", "NaT", "soon"])
@pytest.mark.parametrize("term", ["expires", "since"])
def test_an_impossible_date_refuses_only_its_own_order(desk, term, date):
    with pytest.warns(sd.DataWarning, match="Row 2"):
        desk.add_orders([order("A"), order("B", **{term: date})])
    assert [each.order_id for each in desk.slices()] == ["A"]


def test_tracking_needs_no_density_on_arrival_or_by_amendment(tmp_path):
    model = sd.load_model("rolling-mean")
    means = model.fit(universe().select_days(0, SAMPLE), workers=1, progress=False)
    with sd.Desk(means, tmp_path, clock="feed", paths=64) as desk:
        desk.add_orders([order("A"), order("B", rule="tracking"), order("C")])
        desk.amend("C", rule="tracking")
        plain, tracking, amended = (each.shares for each in desk.slices())
    assert 0 < tracking == amended != plain


def test_a_last_slice_under_the_least_is_cautioned(desk):
    desk.add_orders([order("A", shares=1_000, traded=960, min_slice=100)])
    desk.add_bars(bars("15:30"))
    (due,) = desk.slices()
    assert due.shares == 40
    assert "fewer than min_slice" in due.caution


@pytest.mark.parametrize("terms", [{}, {"max_participation": 0.2}])
def test_a_part_of_a_share_is_warned_of_and_never_overfills_its_order(desk, terms):
    desk.add_orders([order("A", **terms)])
    assert "part of a share" in desk.add_fills([fill("1", "A", 0.5)]).warnings[0].reason
    desk.add_bars(bars("15:30"))
    desk.add_fills([fill("2", "A", 19_000)])
    assert desk.slices()[0].shares == 999


def test_one_mistimed_bar_moves_no_order(desk):
    desk.add_orders([order("A"), order("B", "BBB")])
    desk.add_bars(bars("10:00"))
    before, _ = desk.slices()
    desk.add_bars(bars_at(TIMES[11], symbols=["BBB"]))
    other, own = desk.slices()
    assert other == before
    assert own.shares == own.target == 0
    assert "far ahead" in own.caution
    desk.add_bars(bars_at(TIMES[1], symbols=["AAA"]))
    desk.add_bars(bars_at(TIMES[12], symbols=["BBB"]))  # as from a feed in the wrong zone
    assert desk.health().now == TIMES[2]
    for time in TIMES[11:]:
        desk.take_back_bar("BBB", time)
    assert [(each.start, each.shares > 0) for each in desk.slices()] == [(TIMES[2], True)] * 2


@pytest.mark.parametrize("second", [(TIMES[6], "CCC"), (TIMES[7], "BBB")])
def test_a_second_bar_bears_a_leap_out(desk, second):
    time, symbol = second
    desk.add_bars(bars("10:00"))
    desk.add_bars(bars_at(TIMES[6], symbols=["BBB"]))
    assert desk.health().now == TIMES[1]
    desk.add_bars(bars_at(time, symbols=[symbol]))
    assert desk.health().now == time + pd.Timedelta("30min")


def test_a_halt_goes_with_its_symbol(desk):
    desk.add_orders([order("A")])
    desk.change_symbol("BBB", halted=True)
    desk.drop_symbol("BBB")
    desk.change_symbol("AAA", name="BBB")
    assert (desk.order("A").status, desk.board().halted) == ("working", [])


def test_one_day_means_one_day_whenever_the_order_expires():
    fit = fits()["AAA"]
    n_bins = [len(fit.schedule(9_000, expires=TOMORROW, paths=64, **d)) for d in ({"days": 1}, {})]
    assert n_bins == [13, 26]


@pytest.mark.parametrize("by_feed", [True, False])
def test_a_feed_that_omits_empty_minutes_never_gets_a_stale_slice(by_feed, tmp_path):
    history = universe().select_days(0, SAMPLE).to_frame()
    sparse = sd.read_universe(history, calendar="XNYS", absent="zero")
    means = sd.load_model("rolling-mean").fit(sparse, workers=1, progress=False)
    now = TIMES[0]
    with sd.Desk(means, tmp_path, clock="feed" if by_feed else lambda: now, bar="5min") as desk:
        desk.add_orders([order("A")])
        filled = 0
        for n, start in enumerate(pd.date_range(TIMES[0], periods=15, freq="5min")):
            now = start + pd.Timedelta(seconds=1)
            (due,) = desk.slices()
            assert (due.start, due.end) == (start, start + pd.Timedelta("5min"))
            assert "data stop" not in due.caution
            desk.add_fills([fill(str(n), "A", due.target - filled, f"{start:%H:%M}")])
            filled = due.target
            now = due.end
            desk.add_bars(bars_at(start, 5_000, SYMBOLS if n in (0, 2, 13) else ["BBB"]))


@pytest.mark.parametrize("is_thin", [True, False])
def test_a_silent_feed_is_blamed_only_if_the_symbol_seldom_goes_without_trades(is_thin, tmp_path):
    history = universe()["AAA"].select_days(0, SAMPLE).to_frame().reset_index()
    kept = history[history.index % 4 != 2] if is_thin else history
    sparse = sd.read_volume(kept, calendar="XNYS", absent="zero")
    now = TIMES[1]
    with sd.Desk(sd.load_model("rolling-mean").fit(sparse), tmp_path, clock=lambda: now) as desk:
        (symbol,) = desk.board().symbols
        desk.add_orders([order("A", symbol)])
        desk.add_bars(bars_at(TIMES[0], symbols=[symbol]))
        now = TIMES[3]
        assert ("data stop" in desk.slices()[0].caution) != is_thin


def test_one_symbols_silence_is_cautioned_after_a_bins_time_while_the_others_trade(tmp_path):
    history = universe().select_days(0, SAMPLE).to_frame()
    sparse = sd.read_universe(history, calendar="XNYS", absent="zero")
    means = sd.load_model("rolling-mean").fit(sparse, workers=1, progress=False)
    with sd.Desk(means, tmp_path, clock="feed", bar="5min") as desk:
        desk.add_orders([order("A")])
        cautioned = []
        for n, start in enumerate(pd.date_range(TIMES[0], periods=9, freq="5min")):
            desk.add_bars(bars_at(start, 5_000, SYMBOLS if n < 2 else ["BBB"]))
            cautioned.append("No bar has come since 2024-02-29 09:40" in desk.slices()[0].caution)
    assert cautioned == [False] * 7 + [True] * 2


def test_a_refused_amendment_says_that_the_order_goes_on(desk):
    desk.add_orders([order("A")])
    desk.add_fills([fill("1", "A", 500)])
    with pytest.raises(sd.InputError, match=r"at least the 500 .* To stop it, cancel it"):
        desk.amend("A", shares=400)


def test_an_order_that_is_sent_again_after_its_end_is_warned_of(desk):
    rows = [order("A", end="10:00")]
    desk.add_orders(rows)
    assert desk.add_orders(rows).warnings == []
    desk.add_bars(bars("10:00"))
    assert "needs a new id" in desk.add_orders(rows).warnings[0].reason
