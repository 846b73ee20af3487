"""The board's lines: what is left of a slice, and risks that a pause or new terms must not hide."""

import re

import numpy as np
import pytest
from desks import at, bars, daily_volume, fill, fits, order

import bayes_splinedcs as sd
from bayes_splinedcs.desk.planned_curve import planned_by

pytestmark = pytest.mark.xdist_group("desk")


@pytest.fixture
def desk(tmp_path):
    with sd.Desk(fits(), tmp_path, clock="feed", paths=128) as desk:
        yield desk


def line(desk, name="A"):
    return next(each for each in desk.board().orders if each.id == name)


def is_behind(desk, name="A"):
    return any("behind" in reason for reason in line(desk, name).reasons)


def tight(name="A", part=0.05, **terms):
    """An order that needs about all of its cap."""
    return order(name, shares=round(part * daily_volume()), max_participation=0.05, **terms)


def trade_until(desk, time, name="A", since="09:30"):
    """Fill each slice of one order, and send each bar."""
    for start, of_bin in bars(time).groupby("timestamp"):
        if start >= at(since):
            if left := line(desk, name).slice.left:
                desk.add_fills([fill(str(start), name, left, f"{start:%H:%M}")])
            desk.add_bars(of_bin)


def test_nothing_is_left_of_a_slice_that_is_filled(desk):
    desk.add_orders([order("A", limit=1e6), order("plain", "BBB")])
    assert line(desk).slice.limit == 1e6
    first = fits()["BBB"].next_slice(20_000, paths=128)
    price = bars().query("symbol == 'BBB'")["close"].iloc[0]
    fills = [(100, first.shares - 100), (first.shares - 100, 0), (50, 0)]
    for n, (shares, left) in enumerate(fills):
        desk.add_fills([fill(str(n), "plain", shares, price=price)])
        shown = line(desk, "plain").slice
        assert (shown.start, shown.end) == (at("09:30"), at("10:00"))
        assert (shown.target, shown.left) == (first.shares, left)


@pytest.mark.parametrize("terms", [{}, {"cap_basis": "market"}, {"part": 0.03, "at_cap": False}])
def test_a_paused_order_keeps_the_risks_that_it_has_when_working(desk, terms):
    desk.add_orders([tight("other", part=0.01), tight(**terms)])
    desk.add_bars(bars("13:00"))
    desk.add_fills([fill("1", "A", 10, price=1e4)])
    working = line(desk)
    assert working.risk >= 3
    assert desk.amend("A", paused=True).paused
    paused = line(desk)
    assert (paused.status, paused.slice) == ("paused", None)
    assert (paused.risk, paused.p_finish) == (working.risk, working.p_finish)
    reasons = [each.replace("paused while its window runs, and is ", "") for each in paused.reasons]
    assert reasons == working.reasons


def test_a_pause_does_not_hide_a_halt(desk):
    desk.add_orders([order("A")])
    desk.change_symbol("AAA", halted=True)
    report = desk.amend("A", paused=True)
    assert line(desk).reasons == ["Its symbol is halted."]
    assert line(desk).p_finish is report.outlook.p_finish is None


def test_a_paused_order_says_so_once_it_falls_behind(desk):
    desk.add_orders([order("A"), order("later", start="14:00")])
    desk.amend("A", paused=True)
    desk.amend("later", paused=True)
    assert desk.board().at_risk == 0
    desk.add_bars(bars("12:00"))
    assert line(desk).reasons[0].startswith("It is paused while its window runs")
    assert line(desk, "later").reasons == []


@pytest.mark.parametrize(
    ("changes", "stays"),
    [
        ({"min_slice": 1}, True),
        ({"shares": 20_001}, True),
        ({"end": "15:00"}, True),
        ({"shares": 2_500}, False),
        ({"start": "12:00"}, False),
        ({"start": "14:00"}, False),
        ({"days": 5}, False),
    ],
)
def test_new_terms_clear_a_lag_only_if_they_remove_it(desk, changes, stays):
    desk.add_orders([order("A")])
    desk.add_fills([fill("1", "A", 2_000)])
    desk.add_bars(bars("12:00"))
    assert is_behind(desk)
    desk.amend("A", **changes)
    assert is_behind(desk) == stays
    assert line(desk).planned == pytest.approx(line(desk).done, abs=1e-4)


def test_amendments_of_no_substance_leave_the_lag_as_it_would_have_been(desk, tmp_path):
    def lag(desk, name):
        return int(re.search(r"by (\d+)%", line(desk, name).reasons[-1])[1])

    desk.add_orders([order("A"), order("untouched")])
    for n, time in enumerate(["11:00", "12:00", "13:00"]):
        desk.add_bars(bars(time))
        desk.amend("A", min_slice=n + 1)
    desk.add_bars(bars("14:30"))
    desk.close()
    with sd.Desk(None, tmp_path, clock="feed", paths=128) as again:
        assert lag(again, "A") == pytest.approx(lag(again, "untouched"), abs=5)


def test_an_order_that_lags_the_market_by_its_plan_is_not_behind(desk):
    desk.add_orders([tight(part=0.2)])
    trade_until(desk, "12:00")
    desk.add_orders([order("came late")])
    for name in ("A", "came late"):
        desk.amend(name, min_slice=1)
        assert line(desk, name).market - line(desk, name).done > 0.2
        assert not is_behind(desk, name)


def test_a_line_and_a_report_have_one_chance_of_finishing(tmp_path):
    now = at("09:30")
    with sd.Desk(fits(), tmp_path, clock=lambda: now, paths=128) as desk:
        desk.add_orders([tight(name, part=0.02) for name in ("A", "B", "paused")])
        desk.amend("paused", paused=True)
        seen = set()
        for time in ["09:30", "09:50", "10:00:05", "10:00:20", "10:40"]:
            now = at(time)
            if time == "10:00:20":
                desk.add_bars(bars("10:00"))
            for each in desk.board().orders:
                assert each.p_finish == desk.order(each.id).outlook.p_finish
                assert not re.search("chance|probab", " ".join(each.reasons))
                seen.add(each.p_finish)
        assert len(seen) > 3


def test_a_line_follows_the_clock_between_messages(tmp_path):
    now = at("09:30")
    with sd.Desk(fits(), tmp_path, clock=lambda: now, paths=128) as desk:
        desk.add_orders([order("A"), order("brief", end="09:50")])
        desk.amend("brief", paused=True)
        first = line(desk).slice.target
        now = at("09:45")
        assert line(desk).planned == pytest.approx(first / 2 / 20_000, abs=1e-4)
        assert line(desk, "brief").status == "paused"
        now = at("09:50")
        assert line(desk, "brief").status == "expired"


def test_a_paused_order_waits_for_a_bar_as_long_as_slices_do(tmp_path):
    now = at("09:30")
    with sd.Desk(fits(), tmp_path, clock=lambda: now, paths=128) as desk:
        desk.add_orders([order("A", days=3)])
        desk.amend("A", paused=True)
        now = at("10:00:05")
        assert line(desk).reasons == []
        now = at("10:00:11")
        assert "planned without the bars" in line(desk).reasons[0]


def test_the_planned_part_is_read_off_the_curve_as_numpy_reads_it():
    curve = [(10, 0.1), (20, 0.1), (50, 0.7), (60, 1.0)]
    for now in range(0, 70, 5):
        assert planned_by(curve, now) == pytest.approx(np.interp(now, *zip(*curve, strict=True)))
