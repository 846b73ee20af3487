"""A preview is what the desk would say had it taken the orders, and leaves no trace."""

import pytest
from desks import SAMPLE, bars, close_at, daily_volume, fits, order, universe

import bayes_splinedcs as sd
from bayes_splinedcs.desk import preview as previews
from bayes_splinedcs.desk.journal import Journal
from bayes_splinedcs.desk.messages import Refused

pytestmark = pytest.mark.xdist_group("desk")


@pytest.fixture
def desk(tmp_path):
    with sd.Desk(fits(), tmp_path, clock="feed", paths=64) as desk:
        yield desk


def capped(name, part, symbol="AAA", **terms):
    shares = round(part * daily_volume(symbol))
    return order(name, symbol, shares, max_participation=0.05, **terms)


def test_a_preview_is_the_report_after_really_adding_the_orders(desk):
    working = capped("working", 0.02)
    desk.add_orders([working, capped("paused", 0.02)])
    desk.amend("paused", paused=True)
    desk.change_symbol("CCC", halted=True)
    desk.add_bars(bars("10:30"))
    rows = [
        capped("A", 0.02),
        order("easy", "bbb", 500, start="10:30", limit=2 * close_at("10:00")),
        order("unknown", "ZZZ"),
        working,
        capped("B", 0.01, cap_basis="market"),
        capped("must fit", 0.5, at_cap=False),
        order("A", shares=1),
        order("halted", "CCC"),
        order("cautioned", "BBB", 500, end="17:00"),
    ]
    preview = desk.preview(rows)
    with pytest.warns(Refused):
        receipt = desk.add_orders(rows)

    assert [each.row for each in preview.orders] == [1, 2, 5, 8, 9]
    assert (len(preview.orders), preview.unchanged) == (receipt.accepted, receipt.unchanged)
    assert (preview.refused, preview.warnings) == (receipt.refused, receipt.warnings)
    risks = {line.id: line.risk for line in desk.board().orders}
    for each in preview.orders:
        report = each.model_dump(exclude={"row", "at_risk", "remedy"})
        assert report == desk.order(each.id).model_dump()
        assert each.remedy == desk.remedy(each.id)
        assert each.at_risk == bool(risks[each.id])
    assert [each.at_risk for each in preview.orders] == [True, False, True, True, True]


def test_a_preview_writes_nothing_and_reserves_no_id(desk, monkeypatch):
    desk.add_orders([capped("working", 0.02)])
    before = desk.slices(), desk.board().orders, desk.n_messages
    with monkeypatch.context() as full_disk:
        full_disk.setattr(Journal, "_writing", None)
        assert len(desk.preview([capped("A", 0.2)]).orders) == 1
        assert (desk.slices(), desk.board().orders, desk.n_messages) == before
    assert desk.add_orders([order("A", "BBB")]).accepted == 1


def test_only_the_first_orders_that_may_not_finish_have_a_remedy(desk, monkeypatch):
    monkeypatch.setattr(previews, "MOST_REMEDIES", 2)
    symbols = ["AAA", "BBB", "CCC", "AAA"]
    rows = [capped(str(n), 0.06, symbol) for n, symbol in enumerate(symbols)]
    preview = desk.preview([order("easy"), *rows])
    assert [bool(each.remedy) for each in preview.orders] == [False, True, True, False, False]


@pytest.mark.parametrize(
    "changes",
    [
        {"max_participation": None},
        {"shares": 10**7},
        {"days": 3, "cap_basis": "market"},
        {"lot": 100, "rule": "tracking"},
        {"paused": True},
        {},
    ],
)
def test_an_amendment_s_preview_is_the_report_and_the_slice_that_then_come(desk, changes):
    desk.add_orders([capped("A", 0.1), capped("other", 0.02)])
    desk.slices()  # which get no fills, so that the next depend on them
    desk.add_bars(bars("10:30"))
    before = desk.slices(), desk.order("A"), desk.trace("A"), desk.n_messages
    preview = desk.preview_amendment("A", **changes)
    assert (desk.slices(), desk.order("A"), desk.trace("A"), desk.n_messages) == before

    assert preview.model_dump(exclude={"slice"}) == desk.amend("A", **changes).model_dump()
    (line,) = (line for line in desk.board().orders if line.id == "A")
    assert preview.slice == line.slice
    assert (preview.slice is None) == ("paused" in changes)


def test_a_new_order_is_warned_of_an_open_one_on_the_other_side(desk):
    desk.add_orders([order("paused"), order("gone", "BBB")])
    desk.amend("paused", paused=True)
    desk.cancel("gone")
    rows = [
        order("A", side="sell"),
        order("B", "BBB", side="sell"),
        order("C1", "CCC"),
        order("C2", "CCC", side="sell"),
    ]
    assert {each.name: each.reason for each in desk.add_orders(rows).warnings} == {
        "A": "Order paused is to buy the same symbol. The two are not netted.",
        "C1": "Order C2 is to sell the same symbol. The two are not netted.",
        "C2": "Order C1 is to buy the same symbol. The two are not netted.",
    }


def test_an_order_with_no_lot_is_warned_where_volume_comes_in_lots(tmp_path):
    table = universe().select_days(0, SAMPLE).to_frame()
    table["volume"] = table["volume"].mask(table["symbol"] == "AAA", table["volume"].round(-2))
    profiles = sd.load_model("twap").fit(sd.read_universe(table, calendar="XNYS"), progress=False)
    with sd.Desk(profiles, tmp_path, clock="feed") as desk:
        rows = [order("odd"), order("round", lot=100), order("meant", lot=1), order("B", "BBB")]
        (warning,) = desk.add_orders(rows).warnings
    assert warning.name == "odd"
    assert "multiples of 100" in warning.reason
