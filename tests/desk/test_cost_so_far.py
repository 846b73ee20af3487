"""An order's cost so far, against plain pandas and against the review."""

import numpy as np
import pytest
from desks import TODAY, at, bars, close_at, even_profiles, fill, order

import bayes_splinedcs as sd

pytestmark = pytest.mark.xdist_group("desk")

COLUMNS = {
    "vwap": "vwap",
    "arrival_price": "arrival",
    "against_vwap": "cost",
    "against_arrival": "shortfall",
}


@pytest.fixture
def desk(tmp_path):
    with sd.Desk(even_profiles(), tmp_path, clock="feed") as desk:
        yield desk


def with_vwap(table):
    """A bar's own VWAP is kept in no fit, so it shows whether the bars as sent were read."""
    close = table["close"]
    return table.assign(open=close, high=close * 1.002, low=close * 0.998, vwap=close * 1.001)


def vwap_of(table, price="close"):
    own = table.query("symbol == 'AAA'")
    return np.average(own[price], weights=own["volume"])


@pytest.mark.parametrize(("side", "sign"), [("buy", 1), ("sell", -1)])
def test_the_cost_at_midday_is_that_of_plain_pandas(desk, side, sign):
    desk.add_bars(bars("10:30"))
    desk.add_orders([order("A", side=side, start="10:30")])
    assert desk.order("A").cost is None
    desk.add_fills([fill("1", "A", 100, "10:45"), fill("2", "A", 300, "11:40")])
    desk.add_bars(bars("12:00"))

    paid = (100 * close_at("10:45") + 300 * close_at("11:40")) / 400
    vwap = vwap_of(bars("12:00").query("timestamp >= @at('10:30')", local_dict={"at": at}))
    arrival = close_at("10:00")
    assert desk.order("A").cost.model_dump() == pytest.approx(
        {
            "vwap": vwap,
            "arrival_price": arrival,
            "against_vwap": sign * 1e4 * (paid / vwap - 1),
            "against_arrival": sign * 1e4 * (paid / arrival - 1),
            "note": "",
        }
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*lack bars for a part of their window")
def test_at_the_close_and_after_the_night_it_is_the_reviews(desk):
    orders = [
        order("expired"),
        order("filled", shares=400, side="sell"),
        order("cancelled"),
        order("window", start="09:40", end="12:10"),
        order("two days", days=2),
    ]
    names = [each["id"] for each in orders]
    desk.add_orders(orders)
    for name in names:
        desk.add_fills([fill("1", name, 100), fill("2", name, 300, "11:10")])
    desk.add_bars(with_vwap(bars("12:00")))
    assert desk.cancel("cancelled").cost is None

    def require_the_reviews(names):
        reviewed = sd.review(desk.folder).orders
        for name in names:
            cost = desk.order(name).cost
            for field, column in COLUMNS.items():
                assert getattr(cost, field) == pytest.approx(reviewed.loc[name, column], rel=1e-9)
            assert cost.note == ""

    desk.add_bars(with_vwap(bars()))
    require_the_reviews(names)
    desk.roll_over(refit=False)
    require_the_reviews(names)
    assert desk.order("expired").cost.vwap == pytest.approx(vwap_of(with_vwap(bars()), "vwap"))
    desk.add_bars(with_vwap(bars("11:00", day=1)))
    require_the_reviews(names)

    before = desk.order("two days").cost.vwap
    desk.take_back_bar("AAA", at("15:30"))
    assert desk.order("two days").cost.vwap != before
    desk.change_symbol("AAA", split=f"{TODAY}:2")
    assert desk.order("filled").cost.vwap == pytest.approx(
        sd.review(desk.folder).orders.loc["filled", "vwap"]
    )


def test_what_is_missing_or_in_doubt_is_noted(desk):
    desk.add_orders([order("A"), order("unpriced", "BBB"), order("earlier", traded=50)])
    desk.add_fills([fill("1", name, 100) for name in ("A", "unpriced", "earlier")])
    assert desk.order("A").cost.model_dump(exclude_none=True) == {
        "note": "No bar of its days has come yet."
    }
    first = bars("10:00")
    desk.add_bars(first.assign(close=first["close"].where(first["symbol"] != "BBB")))
    assert desk.order("unpriced").cost.model_dump(exclude_none=True) == {
        "note": "Its window has no volume with a price."
    }
    assert "50 shares traded before" in desk.order("earlier").cost.note

    desk.add_fills([fill("2", "A", 100, "10:05"), fill("3", "A", 100, "10:25")])
    note = desk.order("A").cost.note
    assert "1 fill(s) came after the last bar" in note
    assert "1 fill(s) that no bar with a price covers" in note

    desk.add_bars(bars("11:00").query("symbol == 'BBB' and timestamp.dt.hour == 10"))
    assert "bars stop at" in desk.order("A").cost.note
    assert "have no price" in desk.order("unpriced").cost.note
    desk.add_fills([fill("2", "earlier", 100, price=1e4)])
    assert "do not fit the market" in desk.order("earlier").cost.note
