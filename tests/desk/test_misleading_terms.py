"""Terms that a desk obeys, though they may not be what was meant."""

import pytest
from desks import bars, close_at, fill, fits, order

import bayes_splinedcs as sd

pytestmark = pytest.mark.xdist_group("desk")


@pytest.fixture
def desk(tmp_path):
    with sd.Desk(fits(), tmp_path, clock="feed", paths=32) as desk:
        desk.add_bars(bars("12:00"))
        yield desk


@pytest.mark.parametrize(
    ("side", "times_the_price", "is_doubted"),
    [("buy", 1000, True), ("sell", 0.1, True), ("buy", 1.2, False), ("sell", 0.8, False)],
)
def test_a_limit_in_another_unit_is_cautioned(desk, side, times_the_price, is_doubted):
    desk.add_orders([order("A", side=side, limit=times_the_price * close_at("11:45"))])
    assert ("Check its unit" in desk.slices()[0].caution) == is_doubted


def test_a_vwap_from_before_an_order_arrived_is_pointed_out(desk):
    desk.add_orders([order("late"), order("with a start", start="12:00")])
    desk.add_fills([fill(1, name, 100, "12:15") for name in ("late", "with a start")])
    desk.add_bars(bars("12:30"))
    volume = bars("12:30").query("symbol == 'AAA'")["volume"]
    assert f"after {volume[:-1].sum() / volume.sum():.0%} of" in desk.order("late").cost.note
    assert desk.order("with a start").cost.note == ""

    desk.add_bars(bars())
    with pytest.warns(sd.DataWarning, match=r"^1 order\(s\) arrived late"):
        notes = sd.review(desk.folder).orders["note"]
    assert notes.str.contains("give it a start").to_dict() == {"late": True, "with a start": False}
