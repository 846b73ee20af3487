"""A remedy is followed to its end: the amendment is sent, and the order is then safe."""

import pytest
from desks import bars, close_at, daily_volume, fill, fits, order

import bayes_splinedcs as sd

pytestmark = pytest.mark.xdist_group("desk")


@pytest.fixture
def desk(tmp_path):
    with sd.Desk(fits(), tmp_path, clock="feed", paths=128) as desk:
        yield desk


def capped(name="A", part=0.07, **terms):
    return order(name, shares=round(part * daily_volume()), max_participation=0.05, **terms)


def is_safe(desk):
    report = desk.order("A")
    return not report.left_over and report.outlook.p_finish >= 0.9


def require_cure(desk, changes):
    desk.amend("A", **changes)
    assert is_safe(desk)
    assert {line.id: line.risk for line in desk.board().orders}["A"] < 3
    assert desk.remedy("A") is None


CASES = {
    "alone": [capped()],
    "sharing": [capped("X", 0.03), capped(part=0.04), capped("Y", 0.02, end="14:00")],
    "market": [capped(cap_basis="market")],
    "sharing the market": [capped("X", 0.03, cap_basis="market"), capped(cap_basis="market")],
    "in lots": [capped(lot=100, must_finish=True, expires="2024-02-29")],
    "pov": [capped(rule="pov")],
}


@pytest.mark.parametrize("paused", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("time", [pytest.param("09:30", marks=pytest.mark.slow), "12:00"])
@pytest.mark.parametrize("case", CASES)
def test_each_change_is_enough_and_the_next_smaller_is_not(desk, case, time, paused):
    desk.add_orders(CASES[case])
    if time != "09:30":
        desk.add_fills([fill("1", "A", 500)])
        desk.add_bars(bars(time))
    desk.amend("A", paused=paused)
    remedy = desk.remedy("A")
    cap = remedy.max_participation
    assert f"{100 * cap:g}%" in remedy.text
    assert f"{remedy.days} days" in remedy.text

    require_cure(desk, remedy.changes_for_cap)
    desk.amend("A", max_participation=round(cap - (0.01 if cap > 0.1 else 0.005), 3))
    assert not is_safe(desk)
    desk.amend("A", max_participation=0.05)

    assert remedy.changes_for_days == {"days": remedy.days, "expires": None}
    require_cure(desk, remedy.changes_for_days)
    desk.amend("A", days=remedy.days - 1)
    assert not is_safe(desk)


def test_a_lone_orders_days_are_those_that_the_library_needs(desk):
    desk.add_orders([capped()])
    assert desk.remedy("A").days == desk.order("A", confidence=0.9).outlook.days_needed


def test_days_that_an_earlier_order_came_with_are_sent_as_a_date(desk):
    tomorrow = fits().update(bars())["AAA"].forecast().median.sum()
    shares = round(0.055 * tomorrow)
    desk.add_orders([order("A", shares=shares, max_participation=0.05, days=2, rule="pov")])
    desk.add_bars(bars())
    remedy = desk.remedy("A")
    assert remedy.days == 2
    assert remedy.changes_for_days == {"days": None, "expires": "2024-03-04"}
    require_cure(desk, remedy.changes_for_days)


def test_an_order_that_no_longer_fits_and_must_is_mended(desk):
    desk.add_orders([capped(part=0.035, at_cap=False)])
    desk.add_bars(bars("14:00"))
    assert desk.board().orders[0].risk == 4
    require_cure(desk, desk.remedy("A").changes_for_cap)


def test_an_order_that_is_safe_or_has_ended_has_none(desk):
    desk.add_orders([order("safe"), capped()])
    desk.cancel("A")
    assert desk.remedy("safe") is desk.remedy("A") is None


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"limit": round(0.9 * close_at("09:30"), 2), "part": 0.001}, "limit price"),
        ({"start": "12:00", "end": "12:05", "part": 0.2}, "window has too little volume"),
        ({"start": "15:30", "max_close": 0.001, "part": 0.001}, "max_close"),
        ({"symbol": "CCC"}, "halted"),
    ],
)
def test_what_binds_is_named_if_neither_would_help(desk, terms, words):
    desk.change_symbol("CCC", halted=True)
    desk.add_orders([capped(**terms)])
    remedy = desk.remedy("A")
    assert words in remedy.text
    assert remedy.model_dump(exclude_none=True).keys() == {"confidence", "text"}


def test_more_days_help_where_no_cap_would(desk):
    desk.add_orders([order("A", shares=round(1.5 * daily_volume()))])
    remedy = desk.remedy("A")
    assert remedy.max_participation is remedy.changes_for_cap is None
    require_cure(desk, remedy.changes_for_days)


def test_the_risk_of_not_finishing_is_the_first_reason(desk):
    desk.add_orders([capped(end="17:00")])  # whose end has a caution too
    (line,) = desk.board().orders
    gravest, lesser = line.reasons
    assert gravest == "It may not finish."
    assert "17:00" in lesser


def test_an_allowance_beyond_the_volume_to_come_is_doubted(desk):
    desk.add_orders([capped(part=0.5, cap_basis="market")])
    desk.add_bars(bars("15:30"))
    remedy = desk.remedy("A")
    assert "not expected to trade so many shares" in remedy.text
    assert "may not be filled" not in desk.order("A").caution
    assert "may not be filled" in desk.amend("A", **remedy.changes_for_cap).caution
