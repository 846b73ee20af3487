"""The board never looks live when it is not, and says when a day has closed."""

from datetime import date
from functools import cache
from time import monotonic

import numpy as np
import pandas as pd
import pytest
from desks import SAMPLE, TODAY, TOMORROW, at, bars, fill, order, universe

import bayes_splinedcs as sd

pytestmark = pytest.mark.xdist_group("desk")

CLOSED = date.fromisoformat(TODAY)


def even(data):
    return sd.load_model("twap").fit(data, progress=False, workers=1)


@cache
def profiles():
    return even(universe().select_days(0, SAMPLE))


@pytest.fixture
def desk(tmp_path):
    with sd.Desk(profiles(), tmp_path, clock="feed") as desk:
        yield desk


class Clock:
    def __init__(self, now):
        self.now = now

    def __call__(self):
        return self.now


def test_the_feeds_clock_waits_for_each_days_first_bar(desk, tmp_path):
    assert desk.folder == tmp_path
    assert desk.board().feed.model_dump() == {
        "state": "waiting",
        "idle_seconds": None,
        "stopped": [],
    }
    before = monotonic()
    desk.add_bars(bars("10:00"))
    feed = desk.board().feed
    assert feed.state == "live"
    assert 0 < feed.idle_seconds <= monotonic() - before
    desk.add_bars(bars("10:00"))  # a repeat is no sign of life
    assert desk.board().feed.idle_seconds > feed.idle_seconds
    desk.add_bars(bars())
    assert desk.board().feed.state == "waiting"


def test_the_wall_clock_goes_through_a_day_with_no_message_but_one(tmp_path):
    clock = Clock(at("09:00"))
    with sd.Desk(profiles(), tmp_path, clock=clock) as desk:

        def seen(time, day=TODAY):
            clock.now = at(time, day)
            board = desk.board()
            return board.feed.state, board.feed.stopped, board.closed_day

        desk.add_orders([order("A")])
        assert seen("09:29") == ("shut", [], None)
        assert seen("09:30") == ("waiting", [], None)
        assert seen("10:00:59") == ("waiting", [], None)
        assert seen("10:01:01") == ("late", ["AAA"], None)
        desk.add_bars(bars("10:00"))
        assert seen("10:30:59") == ("live", [], None)
        assert seen("15:59:59") == ("late", ["AAA"], None)
        assert seen("16:00") == ("shut", [], CLOSED)
        assert seen("09:29:59", TOMORROW) == ("shut", [], CLOSED)
        assert seen("09:30", TOMORROW)[2] is None
        assert seen("16:00", TOMORROW)[2] is None  # which had no orders


def test_a_symbol_whose_bars_stop_puts_its_open_orders_at_risk(desk):
    long = {"days": 20}  # so that none falls behind
    desk.add_orders([order("A", **long), order("B", "BBB", **long), order("C", "CCC", **long)])
    desk.add_orders([order("ended", "BBB")])
    desk.cancel("ended")
    desk.amend("B", paused=True)
    desk.add_bars(bars("11:00"))
    assert desk.board().at_risk == 0
    desk.add_bars(bars("11:30").query("symbol == 'AAA'"))
    board = desk.board()
    assert (board.feed.state, board.feed.stopped) == ("live", ["BBB", "CCC"])
    reason = f"Its symbol's bars have stopped. The last one ended at {TODAY} 11:00."
    assert {line.id for line in board.orders if reason in line.reasons} == {"B", "C"}
    assert board.at_risk == 2

    desk.change_symbol("CCC", halted=True)
    desk.add_bars(bars().query("symbol == 'AAA'"))
    assert desk.board().feed.stopped == ["BBB"]  # though the clock has gone on to the next open
    desk.add_bars(bars())
    assert desk.board().feed.stopped == []


def test_a_thin_symbols_silence_is_no_alarm(tmp_path):
    table = universe().select_days(0, SAMPLE).to_frame()[["symbol", "timestamp", "volume", "close"]]
    is_empty = (table["symbol"] == "CCC") & (np.arange(len(table)) % 5 < 2)
    fits = even(sd.read_universe(table[~is_empty], calendar="XNYS", absent="zero"))
    with sd.Desk(fits, tmp_path, clock="feed") as desk:
        desk.add_orders([order("B", "BBB"), order("C", "CCC")])
        desk.add_bars(bars("10:00"))
        desk.add_bars(bars("12:00").query("symbol == 'AAA'"))
        assert desk.board().feed.stopped == ["BBB"]


def test_a_closed_day_and_its_orders_stay_until_the_next_days_first_bar(desk, tmp_path):
    desk.add_orders([order("expired"), order("filled", shares=10), order("cancelled")])
    desk.cancel("cancelled")
    desk.add_fills([fill("1", "filled", 10)])
    desk.add_bars(bars("15:30"))
    assert desk.board().closed_day is None
    desk.add_bars(bars())
    assert desk.board().closed_day == CLOSED
    assert desk.roll_over(refit=False)
    desk.close()
    with sd.Desk(None, tmp_path, clock="feed") as again:
        board = again.board()
        assert board.closed_day == CLOSED
        assert [line.id == line.status for line in board.orders] == [True] * 3
        again.add_bars(bars("10:00", day=1))
        assert again.board().closed_day is None


def test_a_day_without_orders_is_not_announced(desk):
    desk.add_bars(bars())
    desk.add_orders([order("for tomorrow")])
    assert desk.board().closed_day is None


@pytest.mark.filterwarnings("ignore:.*The data never trade in")
def test_two_markets_close_a_day_when_both_have_and_one_is_shut_at_lunch(tmp_path):
    def fit_in(calendar):
        data = sd.load_model("static").simulate(
            12, 0, freq="30min", calendar=calendar, start="2024-03-04"
        )
        table = data.to_frame().reset_index()[["timestamp", "volume"]].assign(symbol=calendar)
        return even(sd.read_universe(table, calendar=calendar))[calendar]

    def in_utc(time):
        return pd.Timestamp(f"2024-03-20 {time}", tz="UTC")

    clock = Clock(in_utc("01:00"))
    fits = sd.UniverseFit.of([fit_in("XHKG"), fit_in("XLON")])
    with sd.Desk(fits, tmp_path, clock=clock) as desk:
        desk.add_orders([order("east", "XHKG")])
        clock.now = in_utc("04:30")
        assert (desk.board().feed.state, desk.board().closed_day) == ("shut", None)
        clock.now = in_utc("08:20")
        assert desk.board().closed_day == date(2024, 3, 20)
        desk.add_orders([order("west", "XLON")])
        assert desk.board().closed_day is None
        clock.now = in_utc("17:00")
        assert desk.board().closed_day == date(2024, 3, 20)


def test_a_market_that_never_shuts_has_closed_a_day_until_the_next_bar(tmp_path):
    times = pd.date_range("2024-03-01", periods=21 * 24 + 1, freq="h", tz="UTC")
    volume = np.random.default_rng(0).integers(500, 1500, len(times))
    table = pd.DataFrame({"symbol": "AAA", "timestamp": times, "volume": volume})
    with sd.Desk(
        even(sd.read_universe(table[:480], calendar="24/7")), tmp_path, clock="feed"
    ) as desk:
        desk.add_orders([order("cancelled at the open", shares=100)])
        desk.cancel("cancelled at the open")
        desk.add_bars(table[480:-1])
        assert desk.roll_over(refit=False)
        board = desk.board()
        assert (board.closed_day, board.matching) == (date(2024, 3, 21), 1)
        desk.add_bars(table[-1:])
        assert desk.board().closed_day is None
