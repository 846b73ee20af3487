"""The page when replies are slow, and the trader has moved on before they come."""

from desks import TOMORROW, as_rows, bars, daily_volume, fill, order
from playwright.sync_api import expect
from trading_page import amend, button, fill_in, in_a_browser, row, statuses, view_of

pytestmark = in_a_browser


class Held:
    """Keeps a page's requests of one kind from the service, until they are let go."""

    def __init__(self, page, pattern, method="GET"):
        self.page, self.method, self.routes = page, method, []
        page.route(pattern, self.hold)

    def hold(self, route):
        if route.request.method == self.method:
            self.routes.append(route)
        else:
            route.fallback()

    def let_go(self):
        while not self.routes:
            self.page.wait_for_timeout(50)
        self.method = None
        for route in self.routes:
            route.continue_()


def test_a_late_reply_never_shows_one_order_s_buttons_under_another_s_name(tab, serving):
    client = serving()
    client.post("/orders", json=[order("B", "BBB"), order("C", "CCC")])
    page = tab(client)
    view = view_of(page, "B")
    button(view, "Amend").click()
    fill_in(view, shares="900")
    amendment, report = Held(page, "**/orders/B", "PATCH"), Held(page, "**/orders/C")
    amend(view)
    button(view, "Close").click()
    view_of(page, "C")
    amendment.let_go()
    expect(row(page, "B").locator(".size")).to_have_text("buy 900")
    expect(view.locator(".pause")).to_be_hidden()
    report.let_go()
    view.locator(".pause").click()
    expect(view).to_contain_text("It is paused.")
    assert statuses(client) == {"B": "working", "C": "paused"}


def test_a_refusal_is_told_even_if_its_dialog_was_closed(tab, serving):
    client = serving()
    client.post("/orders", json=[order("A")])
    page = tab(client)
    view = view_of(page, "A")
    button(view, "Amend").click()
    fill_in(view, shares="600")
    amendment = Held(page, "**/orders/A", "PATCH")
    amend(view)
    client.post("/fills", json=[fill(1, "A", 700)])
    button(view, "Close").click()
    with page.expect_event("dialog") as alerted:
        amendment.let_go()
    assert alerted.value.message.startswith("Order A was not changed.")
    alerted.value.accept()


def test_days_count_from_today_and_a_repeat_of_them_is_refused(tab, serving):
    client = serving()
    shares = int(0.6 * daily_volume())
    client.post("/orders", json=[order("A", shares=shares, max_participation=0.1, days=2)])
    view = view_of(tab(client), "A")
    button(view, "Use these days").click()
    expect(view.locator(".changes")).to_contain_text(f"(it was to end {TOMORROW} 16:00)")
    fill_in(view, days="2")
    button(view, "Preview").click()
    expect(view.locator("#amendment .refusal")).to_contain_text("that would change nothing")
    assert client.get("/orders/A").json()["expires"].startswith(TOMORROW)


def test_another_trader_s_change_to_the_same_term_is_not_overwritten_unseen(tab, serving):
    client = serving()
    client.post("/orders", json=[order("A", shares=2000)])
    view = view_of(tab(client), "A")
    button(view, "Amend").click()
    fill_in(view, shares="2100")
    client.patch("/orders/A", json={"shares": 700, "lot": 100})
    amend(view)
    expect(view.locator("#amendment .refusal")).to_contain_text("Someone else has just changed")
    expect(view.locator(".changes")).to_have_text("Shares: 2,100 (was 700, so 3 times as many).")
    assert client.get("/orders/A").json()["shares"] == 700
    amend(view)
    expect(view).to_contain_text("A: buy 2,100 AAA")
    assert client.get("/orders/A").json()["terms"] == {"shares": 2100, "lot": 100}


def test_a_row_tells_of_fills_that_have_not_come(tab, serving):
    client = serving()
    client.post("/orders", json=[order("A")])
    client.get("/slices")
    client.post("/bars", json=as_rows(bars("10:00")))
    expect(row(tab(client), "A").locator(".reasons")).to_contain_text("have no fills yet")


def test_the_remedy_follows_the_day_while_the_chance_stays_at_nothing(tab, serving):
    client = serving()
    client.post(
        "/orders", json=[order("A", shares=int(0.4 * daily_volume()), max_participation=0.05)]
    )
    view = view_of(tab(client), "A")
    remedies = []
    for until in ("09:30", "12:00"):
        client.post("/bars", json=as_rows(bars(until)))
        remedies.append(client.get("/remedy", params={"order_id": "A"}).json()["text"])
        expect(view.locator(".remedy p")).to_have_text(remedies[-1])
    assert remedies[0] != remedies[1]


def test_a_sheet_cannot_be_changed_while_it_is_sent_nor_be_sent_after_the_close(tab, serving):
    client = serving()
    page = tab(client)
    button(page, "Sheet").click()
    dialog = page.locator("#sheet")
    dialog.locator("textarea").fill("symbol,side,qty\nAAA,buy,100")
    button(dialog, "Preview").click()
    sending = Held(page, "**/orders", "POST")
    dialog.locator(".send").click()
    expect(dialog.locator("form")).to_have_js_property("inert", True)
    sending.let_go()
    expect(dialog).to_contain_text("The desk has taken 1 order.")

    dialog.locator("textarea").fill("symbol,side,qty\nBBB,buy,100")
    button(dialog, "Preview").click()
    expect(dialog.locator(".send")).to_be_visible()
    client.post("/bars", json=as_rows(bars()))
    expect(dialog.locator(".refusal")).to_contain_text("Preview again.")
    expect(dialog.locator(".send")).to_be_hidden()


def test_sorting_during_a_search_takes_no_order_for_archived(tab, serving):
    client = serving()
    client.post("/orders", json=[order("first"), order("second", "BBB")])
    page = tab(client)
    expect(page.locator("#list .order")).to_have_count(2)
    board = Held(page, "**/board?search=first*")
    page.fill("#search", "first")
    page.click("#sort")
    board.let_go()
    expect(page.locator("#list .status")).to_have_text(["working"])
