"""What may pass a desk's planning, and that one long order costs the others little."""

import numpy as np
import pytest
from desks import at, bars, fill, fits, order
from holding import PATIENCE, held, profiles

import bayes_splinedcs as sd
from bayes_splinedcs.desk import long_orders, night
from bayes_splinedcs.desk.messages import Conflict
from bayes_splinedcs.desk.state import DeskState
from bayes_splinedcs.desk.tape import Tape
from bayes_splinedcs.desk.ticket import Fill, Ticket
from bayes_splinedcs.execution.horizon import Horizon
from bayes_splinedcs.execution.hurry import at_usual_pace_or_more
from bayes_splinedcs.execution.order import Order
from bayes_splinedcs.execution.plan import Plan
from bayes_splinedcs.execution.simulation import Simulation
from bayes_splinedcs.forecasting.score_driven import ScorePredictor

pytestmark = pytest.mark.xdist_group("desk")

PLANNING = Plan, "__init__"


@pytest.fixture
def desk(tmp_path):
    with sd.Desk(profiles(), tmp_path, clock="feed") as desk:
        desk.add_orders([order("A", days=2), order("B", "BBB", days=2)])
        yield desk


def end_the_day(desk):
    desk.add_bars(bars())
    return desk.roll_over(refit=False)


WORK = {
    "slices": (*PLANNING, lambda desk: desk.slices()),
    "new orders": (*PLANNING, lambda desk: desk.add_orders([order("C")])),
    "an amendment": (*PLANNING, lambda desk: desk.amend("B", shares=500)),
    "a report": (*PLANNING, lambda desk: desk.order("A")),
    "the board": (*PLANNING, lambda desk: desk.board()),
    "bars": (DeskState, "add_bars", lambda desk: desk.add_bars(bars("10:00"))),
    "the close": (Tape, "close_day", end_the_day),
    "a snapshot": (sd.UniverseFit, "save", end_the_day),
}


@pytest.mark.parametrize("name", WORK)
def test_health_and_a_cancellation_pass_any_work(name, desk, monkeypatch, tmp_path):
    owner, method, work = WORK[name]
    with held(monkeypatch, owner, method, lambda: work(desk)) as (future, start):
        assert start(desk.cancel, "A").result(PATIENCE).status == "cancelled"
        assert start(desk.health).result(PATIENCE).orders["cancelled"] == 1
    future.result()
    given = desk.slices()
    assert "A" not in [each.order_id for each in given]
    assert desk.trace("A") == []
    n_messages = desk.n_messages
    desk.close()
    with sd.Desk(None, tmp_path, clock="feed") as restarted:
        assert restarted.order("A").status == "cancelled"
        assert (restarted.slices(), restarted.n_messages) == (given, n_messages)


def test_a_reply_that_was_being_planned_has_no_slice_of_a_cancelled_order(desk, monkeypatch):
    with held(monkeypatch, *PLANNING, desk.slices) as (slices, start):
        start(desk.cancel, "A").result(PATIENCE)
    assert [each.order_id for each in slices.result()] == ["B"]

    with held(monkeypatch, *PLANNING, lambda: desk.order("B")) as (report, start):
        start(desk.cancel, "B").result(PATIENCE)
    assert (report.result().status, report.result().schedule) == ("cancelled", [])


def test_a_board_that_was_being_planned_has_no_slice_of_a_cancelled_order(desk, monkeypatch):
    desk.slices()
    with held(monkeypatch, *PLANNING, desk.board) as (board, start):
        start(desk.cancel, "A").result(PATIENCE)
    lines = {line.id: (line.status, bool(line.next_slice)) for line in board.result().orders}
    assert lines == {"A": ("cancelled", False), "B": ("working", True)}


def test_an_amendment_does_not_outlive_a_cancellation_that_passed_it(desk, monkeypatch):
    with held(monkeypatch, *PLANNING, lambda: desk.amend("A", days=5)) as (amendment, start):
        cancelled = start(desk.cancel, "A").result(PATIENCE)
    with pytest.raises(Conflict, match="cancelled"):
        amendment.result()
    assert desk.order("A") == cancelled


def test_a_cancellation_and_a_repeat_wait_for_their_own_order_to_arrive(desk, monkeypatch):
    with held(monkeypatch, *PLANNING, lambda: desk.add_orders([order("C")])) as (first, start):
        repeat = start(desk.add_orders, [order("C")])
        cancellation = start(desk.cancel, "C")
        start(desk.slices).result(PATIENCE)  # in which time both have begun
    assert (first.result().accepted, repeat.result().unchanged) == (1, 1)
    assert cancellation.result().status == desk.order("C").status == "cancelled"


def test_an_archived_order_is_cancelled_while_slices_are_planned(desk, monkeypatch):
    desk.add_orders([order("old")])
    for day in range(2):
        desk.add_bars(bars(day=day))
        desk.roll_over(refit=False)
    desk.add_orders([order("new")])
    n_held = sum(desk.health().orders.values())
    with held(monkeypatch, *PLANNING, desk.slices) as (slices, start):
        start(desk.cancel, "old").result(PATIENCE)
    assert sum(desk.health().orders.values()) == n_held + 1
    assert [each.order_id for each in slices.result()] == ["new"]
    with pytest.raises(Conflict):
        desk.amend("old", days=3)


@pytest.mark.parametrize("name", ["new orders", "an amendment", "a report", "the board"])
def test_trading_goes_on_while_an_order_or_a_report_is_planned(name, desk, monkeypatch):
    def trade():
        desk.add_bars(bars("10:00"))
        desk.add_fills([fill("1", "A", 100)])
        desk.add_orders([order("D", "CCC")])
        return {each.order_id for each in desk.slices()}

    desk.slices()
    owner, method, work = WORK[name]
    with held(monkeypatch, owner, method, lambda: work(desk)) as (future, start):
        assert start(trade).result(PATIENCE) == {"A", "B", "D"}
    future.result()
    assert desk.order("A").filled == 100


def test_health_follows_the_clock_though_no_message_comes(tmp_path):
    now = at("09:30")
    with sd.Desk(profiles(), tmp_path, clock=lambda: now) as desk:
        desk.add_orders([order("A", end="10:00"), order("B")])
        for time, n_expired in ("09:59", 0), ("10:00", 1), ("09:59", 0), ("16:00", 2):
            now = at(time)
            assert desk.health().orders.get("expired", 0) == n_expired


def test_slices_that_fail_are_planned_again(desk, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(*PLANNING, lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            desk.slices()
    assert [each.order_id for each in desk.slices()] == ["A", "B"]


def test_closing_does_not_wait_for_a_refit_which_is_then_still_due(desk, monkeypatch, tmp_path):
    desk.add_bars(bars())
    with held(monkeypatch, night, "drift_of", desk.roll_over) as (future, start):
        start(desk.close).result(PATIENCE)
    future.result()
    with sd.Desk(None, tmp_path, clock="feed") as restarted:
        assert restarted.roll_over(refit=False)


def first_slices(folder, n_days, terms):
    """Before and after the first bar, of an order for about 2% of the volume."""
    with sd.Desk(fits(), folder, clock="feed", paths=256) as desk:
        shares = round(0.02 * n_days * fits()["AAA"].norms.mean.sum())
        desk.add_orders([order("long", shares=shares, days=n_days, **terms)])
        (first,) = desk.slices()
        desk.add_fills([fill("1", "long", first.shares)])
        desk.add_bars(bars("10:00"))
        (second,) = desk.slices()
        return first, second


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"rule": "ratio"},
        {"rule": "tracking", "max_participation": 0.1},
        {"rule": "pov", "max_participation": 0.01},
        {"max_participation": 0.01},
        {"start": "09:30", "end": "11:00", "lot": 100},
    ],
    ids=str,
)
def test_a_long_order_is_sliced_nearly_as_its_whole_plan_would_be(terms, tmp_path, monkeypatch):
    whole = first_slices(tmp_path / "whole", 20, terms)
    monkeypatch.setattr(long_orders, "MOST_BINS", 5 * 13)  # five of its days
    short = first_slices(tmp_path / "short", 20, terms)
    for ours, theirs in zip(short, whole, strict=True):
        assert ours.shares == pytest.approx(theirs.shares, rel=0.1)
        assert bool(ours.caution) == bool(theirs.caution)


def test_a_long_order_near_a_price_limit_keeps_the_pace_of_all_its_days(monkeypatch):
    monkeypatch.setattr(long_orders, "MOST_BINS", 30)
    fit = fits()["AAA"]
    whole = Order.of(shares=1000, expires="2024-04-30")
    first_weights = []
    for window in whole.window, long_orders.shortened(whole, fit).window:
        horizon = long_orders.stretched(Horizon.of(fit.data, window), window, fit)
        simulation = Simulation(market=fit, horizon=horizon, n_paths=16, seed=0)
        all_at_the_end = np.append(np.zeros(len(horizon.parts) - 1), 1)
        first_weights.append(at_usual_pace_or_more(all_at_the_end, simulation, part_left=1)[0])
    assert len(horizon.parts) == 2 * 13
    assert first_weights[1] == pytest.approx(first_weights[0])


@pytest.mark.slow
def test_no_slice_simulates_more_than_a_few_days(tmp_path, monkeypatch):
    """Not of a long order, nor of one that has ceased to fit and could be advised on more days."""
    monkeypatch.setattr(long_orders, "MOST_BINS", 30)
    usual_day = fits()["AAA"].norms.mean.sum()
    strict = {"max_participation": 0.1, "at_cap": False}
    with sd.Desk(fits(), tmp_path, clock="feed", paths=32) as desk:
        desk.add_orders([order("long", days=64, rule="tracking", max_participation=0.1)])
        assert desk.add_orders([order("strict", "BBB", round(usual_day / 50), **strict)]).accepted
        desk.add_bars(bars("15:00").assign(volume=100))
        n_bins = []
        paths = ScorePredictor.paths

        def counted(self, future, *others, **options):
            n_bins.append(len(future))
            return paths(self, future, *others, **options)

        monkeypatch.setattr(ScorePredictor, "paths", counted)
        _, refused = desk.slices()
    assert "do not fit" in refused.caution
    assert 0 < max(n_bins) <= 30


def test_fills_are_summed_by_time_in_whatever_order_they_come():
    ticket = Ticket(id="A", symbol="AAA", side="buy", sent={}, terms={"shares": 999}, arrived=0)
    times = [5, 1, 3, 3, 9, 0]
    for n, time in enumerate(times):
        ticket.add_fills({str(n): Fill(time=time, shares=2**n, price=1)})
    before = ticket.copy()
    ticket.bust("2")
    assert (ticket.filled_between(1, 5), ticket.filled_since(3)) == (2 + 8, 1 + 8 + 16)
    assert (before.filled_between(1, 5), before.filled_since(10)) == (2 + 4 + 8, 0)
