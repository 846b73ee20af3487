"""What a desk says of its orders, against sums done by hand. An even profile does the planning."""

import numpy as np
import pytest
from desks import TODAY, TOMORROW, at, bars, close_at, even_profiles, fill, order

import bayes_splinedcs as sd
from bayes_splinedcs.desk.review_folder import review_of_folder

pytestmark = pytest.mark.xdist_group("desk")


@pytest.fixture
def desk(tmp_path):
    with sd.Desk(even_profiles(), tmp_path, clock="feed") as desk:
        yield desk


def test_the_average_price_counts_the_shares_traded_before_arrival(desk):
    desk.add_orders([order("priced", traded=300, paid=10.0), order("unpriced", traded=300)])
    desk.add_fills([fill("1", name, 100, price=14.0) for name in ("priced", "unpriced")])
    assert desk.order("priced").average_price == (300 * 10 + 100 * 14) / 400
    assert desk.order("unpriced").average_price is None


def test_a_halt_follows_a_new_name_until_it_is_lifted(desk):
    desk.add_orders([order("A")])
    desk.change_symbol("AAA", halted=True)
    desk.change_symbol("AAA", name="NEW")
    assert desk.slices() == []
    desk.change_symbol("NEW", halted=False)
    assert [each.symbol for each in desk.slices()] == ["NEW"]


def test_the_board_puts_the_gravest_risk_first(desk):
    desk.add_orders([order("ahead"), order("behind"), order("halted", "BBB"), order("over", "CCC")])
    desk.add_fills([fill("1", "ahead", 15_000), fill("1", "over", 20_001)])
    desk.change_symbol("BBB", halted=True)
    desk.add_bars(bars("12:00"))
    board = desk.board()
    assert [line.id for line in board.orders] == ["halted", "over", "behind", "ahead"]
    assert board.at_risk == 3
    assert board.orders[1].reasons == ["Its fills exceed it by 1 shares."]


def vwap_of(table):
    own = table.query("symbol == 'AAA'")
    return np.average(own["close"], weights=own["volume"])


def test_a_cancelled_order_is_judged_against_the_vwap_of_its_own_time(desk, tmp_path):
    desk.add_orders([order("A")])
    desk.add_fills([fill("1", "A", 100)])
    desk.add_bars(bars("11:00"))
    desk.cancel("A")
    desk.add_bars(bars())
    reviewed = review_of_folder(tmp_path).orders
    assert reviewed.loc["A", "vwap"] == pytest.approx(vwap_of(bars("11:00")), rel=1e-12)


def test_a_review_says_which_days_of_a_long_order_it_counts(desk, tmp_path):
    desk.add_orders([order("long", days=3), order("stops", "BBB", days=3)])
    desk.add_fills([fill("1", "long", 100, price=close_at("09:30"))])
    desk.add_bars(bars())
    at_the_close = sd.review(tmp_path, day=TODAY)
    assert not at_the_close.doubts
    assert f"Review of 2 orders of {TODAY}." in str(at_the_close)
    assert "2 order(s) go on after the close" in str(at_the_close)

    desk.add_bars(bars(day=1).query("symbol != 'BBB'"))
    with pytest.warns(sd.DataWarning, match="1 order.s. lack bars"):
        later = sd.review(tmp_path, day=TODAY)
    assert f"Review of 2 orders from {TODAY} to {TOMORROW}." in str(later)
    assert "1 order(s) ran on several days" in str(later)
    assert later.orders.loc["long", "vwap"] == pytest.approx(vwap_of(bars(n_days=2)))


def test_a_later_split_does_not_change_an_orders_cost(desk, tmp_path):
    desk.add_orders([order("A")])
    desk.add_fills([fill("1", "A", 100, price=vwap_of(bars()) * 1.001)])
    desk.add_bars(bars())
    desk.roll_over(refit=False)
    desk.change_symbol("AAA", split=f"{TOMORROW}:10")
    reviewed = review_of_folder(tmp_path).orders
    assert reviewed.loc["A", "vwap"] == pytest.approx(vwap_of(bars()) / 10)
    assert reviewed.loc["A", "cost"] == pytest.approx(10)


def test_an_archived_order_is_reviewed_under_its_symbols_latest_name(desk, tmp_path):
    desk.add_orders([order("A")])
    desk.add_fills([fill("1", "A", 100)])
    for day in range(2):
        desk.add_bars(bars(day=day))
        desk.roll_over(refit=False)
    assert desk.health().orders == {}
    desk.change_symbol("AAA", name="INTERIM")
    desk.change_symbol("INTERIM", name="FINAL")
    reviewed = review_of_folder(tmp_path).orders
    assert reviewed.loc["A", "symbol"] == "FINAL"
    assert reviewed.loc["A", "vwap"] == pytest.approx(vwap_of(bars()))


def test_a_feed_does_not_age_while_the_market_is_shut(tmp_path):
    now = at("09:00", TOMORROW)
    with sd.Desk(even_profiles(), tmp_path, clock=lambda: now) as desk:
        desk.add_bars(bars())
        assert desk.health().feed_age == 0
        now = at("09:40", TOMORROW)
        assert desk.health().feed_age == 600
