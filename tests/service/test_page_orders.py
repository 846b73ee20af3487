"""An order's life on the page: its entry, its preview, its amendments and its cancellation."""

import re

import pandas as pd
import pytest
from desks import as_rows, bars, close_at, daily_volume, fill, order
from playwright.sync_api import expect
from trading_page import (
    amend,
    button,
    fill_in,
    in_a_browser,
    is_wholly_seen,
    row,
    statuses,
    view_of,
)

from bayes_splinedcs.desk.messages import AMENDABLE

pytestmark = in_a_browser


def entry_form(page, **terms):
    button(page, "New order").click()
    dialog = page.locator("#entry")
    expect(dialog).to_be_visible()
    fill_in(dialog, **terms)
    return dialog


def too_large():
    """For one day under a cap of 10%."""
    return int(0.3 * daily_volume())


def test_an_order_is_entered_amended_and_cancelled(tab, serving):
    client = serving()
    page = tab(client)
    terms = {"max_participation": "7%", "lot": "100", "end": "15:00", "must_finish": "yes"}
    dialog = entry_form(page, id="A", symbol="AAA", side="sell", shares="2000", **terms)
    button(dialog, "Preview").click()
    expect(dialog).to_contain_text("The level of impact is an assumption")
    previewed = dialog.locator(".findings").inner_text()
    assert statuses(client) == {}

    button(dialog, "Send: sell 2,000 AAA").dblclick()
    expect(dialog).to_contain_text("The desk has taken 1 order.")
    report = client.get("/orders/A").json()
    sent = {"shares": 2000, "max_participation": 0.07, "lot": 100, "end": "15:00"}
    assert (report["side"], report["terms"]) == ("sell", sent | {"must_finish": True})
    assert f"{report['outlook']['impact']:.1f} bp" in previewed
    button(dialog, "Close").click()

    view = view_of(page, "A")
    button(view, "Amend").click()
    expect(view.locator("#amendment [name]")).to_have_count(len(AMENDABLE))
    client.patch("/orders/A", json={"lot": 50})  # from another desk, which this must not undo
    fill_in(view, shares="3000", end="", rule="pov")
    expect(view.locator(".changes")).to_contain_text("Shares: 3,000 (was 2,000).")
    amend(view)
    expect(view).to_contain_text("A: sell 3,000 AAA")
    amended = {"shares": 3000, "max_participation": 0.07, "lot": 50, "rule": "pov"}
    assert client.get("/orders/A").json()["terms"] == amended | {"must_finish": True}

    page.once("dialog", lambda question: question.dismiss())
    button(view, "Cancel order").click()
    assert statuses(client) == {"A": "working"}
    page.once("dialog", lambda question: question.accept())
    button(view, "Cancel order").click()
    expect(view).to_contain_text("It is cancelled.")
    assert statuses(client) == {"A": "cancelled"}


def test_nothing_is_sent_that_could_be_read_two_ways_or_was_not_previewed(tab, serving):
    client = serving()
    dialog = entry_form(tab(client), symbol="AAA", side="buy")
    for terms, complaint in [
        ({}, "Fill in: Shares."),
        ({"shares": "25.000"}, "could be read two ways"),
        ({"shares": "1,5"}, "no commas"),
        ({"shares": "500", "max_participation": "1"}, "write 1% if you mean per cent"),
        ({"max_participation": "0.1", "symbol": "ZZZ"}, "ZZZ"),
    ]:
        fill_in(dialog, **terms)
        button(dialog, "Preview").click()
        expect(dialog.locator(".preview")).to_contain_text(complaint)
        expect(dialog.locator(".send")).to_be_hidden()
    fill_in(dialog, symbol="AAA")
    button(dialog, "Preview").click()
    expect(dialog.locator(".send")).to_have_text("Send: buy 500 AAA")
    fill_in(dialog, shares="5000")
    expect(dialog.locator(".send")).to_be_hidden()
    assert statuses(client) == {}


def test_sending_again_after_a_lost_reply_makes_no_second_order(tab, serving):
    client = serving()
    page = tab(client)
    page.route("**/orders", lambda route: (route.fetch(), route.abort()), times=1)
    dialog = entry_form(page, symbol="AAA", side="buy", shares="500")
    button(dialog, "Preview").click()
    dialog.locator(".send").click()
    expect(dialog.locator(".refusal")).to_contain_text("It may have the orders.")
    dialog.locator(".send").click()
    expect(dialog).to_contain_text("The desk has taken 1 order.")
    assert len(statuses(client)) == 1

    fill_in(dialog, symbol="AAA", side="buy", shares="500")  # which is meant as another
    button(dialog, "Preview").click()
    dialog.locator(".send").click()
    expect(page.locator("#list .order")).to_have_count(2)


@pytest.mark.parametrize("offer", ["Use this cap", "Use these days"])
def test_an_order_at_risk_says_what_would_be_enough_and_that_is_enough(tab, serving, offer):
    client = serving()
    client.post("/orders", json=[order("A", shares=too_large(), max_participation=0.1)])
    page = tab(client)
    remedy = client.get("/remedy", params={"order_id": "A"}).json()
    expect(row(page, "A").locator(".enough")).to_have_text(remedy["text"])
    assert not re.search(r"chance[^.]*\d%", row(page, "A").locator(".reasons").inner_text())

    button(row(page, "A"), "Pause").click()
    expect(row(page, "A").locator(".status")).to_have_text("paused")
    expect(page.locator("#risk")).to_have_text("1 at risk")
    button(row(page, "A"), "Resume").click()

    view = view_of(page, "A")
    button(view, offer).click()
    amend(view)
    expect(page.locator("#risk")).to_have_text("None at risk")
    expect(row(page, "A").locator(".enough")).to_have_text("")
    assert client.get("/orders/A").json()["outlook"]["p_finish"] >= 0.9


def test_a_preview_offers_what_would_be_enough(tab, serving):
    client = serving()
    terms = {"shares": str(too_large()), "max_participation": "10%"}
    dialog = entry_form(tab(client), id="A", symbol="AAA", side="buy", **terms)
    button(dialog, "Preview").click()
    button(dialog, "Use these days").click()
    expect(dialog.locator(".findings")).to_contain_text("Days: ")
    dialog.locator(".send").click()
    expect(dialog).to_contain_text("The desk has taken 1 order.")
    assert client.get("/orders/A").json()["outlook"]["p_finish"] >= 0.9


def test_the_view_has_the_fills_and_their_cost_so_far(tab, serving):
    client = serving()
    client.post("/orders", json=[order("A", side="sell", traded=100)])  # at an unknown price
    paid = close_at("09:45") * 0.999
    client.post("/fills", json=[fill(1, "A", 700, price=paid)])
    client.post("/bars", json=as_rows(bars("10:00")))
    view = view_of(tab(client), "A")
    expect(view.locator(".fills tbody td").nth(1)).to_have_text("700")
    cost = client.get("/orders/A").json()["cost"]
    assert cost["against_vwap"] == pytest.approx(1e4 * (1 - paid / cost["vwap"]))
    direction = "worse" if paid < cost["vwap"] else "better"
    expect(view).to_contain_text(f"{abs(cost['against_vwap']):.1f} bp {direction} than")


def test_an_amendment_shows_its_slice_and_its_cautions_before_it_can_be_sent(tab, serving):
    client = serving()
    client.post("/orders", json=[order("A", shares=2000)])
    view = view_of(tab(client), "A")
    button(view, "Amend").click()
    send = button(view, "Amend the order")
    fill_in(view, shares="20000000")
    expect(send).to_be_hidden()
    button(view, "Preview").click()
    expect(view.locator(".findings")).to_contain_text("times the market's usual volume")
    fill_in(view, shares="20000")
    expect(send).to_be_hidden()

    (before,) = client.get("/slices").json()
    button(view, "Preview").click()
    expect(send).to_be_visible()
    effect = view.locator(".effect").inner_text()
    assert client.get("/orders/A").json()["shares"] == 2000
    send.click()
    expect(view).to_contain_text("A: buy 20,000 AAA")
    (after,) = client.get("/slices").json()
    assert f"would have {after['target']:,} left (now {before['target']:,})" in effect


def test_a_refused_amendment_is_reported_beside_its_button_and_loses_no_typing(tab, serving):
    client = serving()
    client.post("/orders", json=[order("A")])
    client.post("/fills", json=[fill(1, "A", 700)])
    view = view_of(tab(client), "A")
    button(view, "Amend").click()
    fill_in(view, shares="600", min_slice="10")
    client.post("/bars", json=as_rows(bars("10:00")))
    button(view, "Preview").click()
    refusal = view.locator("#amendment .refusal")
    expect(refusal).to_contain_text("at least the 700 that are filled")
    assert is_wholly_seen(refusal)
    expect(view.locator("[name=min_slice]")).to_have_value("10")


def test_a_pasted_sheet_is_previewed_and_its_sound_rows_are_sent_once(tab, serving):
    client = serving()
    page = tab(client)
    cells = [
        "Ticker\tSide\tQty\tMax POV",
        "AAA\tSell\t2,000\t10%",
        "ZZZ\tBuy\t300\t10%",
        f"CCC\tBuy\t{too_large()}\t10%",
    ]
    button(page, "Sheet").click()
    dialog = page.locator("#sheet")
    dialog.locator("textarea").fill("\n".join(cells))
    button(dialog, "Preview").click()
    expect(dialog.locator(".refused")).to_contain_text("ZZZ")
    expect(dialog.locator("tbody tr").first).to_contain_text(f"buy {too_large():,}")  # at risk
    button(dialog, "Send 2 orders").click()
    expect(dialog).to_contain_text("The desk has taken 2 orders.")
    expect(dialog.locator(".refused")).to_contain_text("ZZZ")
    expect(dialog.locator(".refusal")).to_have_text("It refused 1 order.")

    dialog.locator("textarea").fill("\n".join(cells).replace("ZZZ", "BBB"))
    button(dialog, "Preview").click()
    expect(dialog).to_contain_text("The desk already has 2 orders of these.")
    button(dialog, "Send 1 order").click()
    expect(page.locator("#list .order")).to_have_count(3)
    sent = {(each["side"], each["shares"]) for each in client.get("/board").json()["orders"]}
    assert sent == {("sell", 2000), ("buy", 300), ("buy", too_large())}


def test_a_workbook_is_uploaded(tab, serving, tmp_path_factory):
    client = serving()
    page = tab(client)
    workbook = tmp_path_factory.mktemp("sheets") / "book.xlsx"
    pd.DataFrame([order("A"), order("B", "BBB", side="sell")]).to_excel(workbook, index=False)
    button(page, "Sheet").click()
    dialog = page.locator("#sheet")
    dialog.locator("input[type=file]").set_input_files(workbook)
    button(dialog, "Preview").click()
    expect(dialog).to_contain_text("1 buy of 20,000 shares, and 1 sell of 20,000 shares")
    button(dialog, "Send 2 orders").click()
    expect(page.locator("#list .order")).to_have_count(2)
    assert statuses(client) == {"A": "working", "B": "working"}
