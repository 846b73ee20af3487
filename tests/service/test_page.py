"""The page, in a real browser: following a day, the token, narrow windows and the keyboard."""

import pytest
from desks import TODAY, as_rows, bars, daily_volume, fill, fits, order
from playwright.sync_api import expect
from trading_page import button, ids_in_list, in_a_browser, is_wholly_seen, row, statuses, view_of

pytestmark = in_a_browser
SYMBOL, ORDER = "<img src=x onerror=alert(1)>", "</td><script>alert('2')</script>/../#?"
TOKEN = "sixteen letters."


def log_in(page, token):
    page.fill("#token", token)
    button(page, "Connect").click()


def test_the_page_follows_the_day_and_shows_markup_as_text(tab, serving):
    client = serving(fits().rename({"BBB": SYMBOL}))
    book = [order("0 is safe"), order(ORDER, SYMBOL, 10**6, max_participation=0.1)]
    assert client.post("/orders", json=book).json()["accepted"] == 2
    page = tab(client)
    page.set_viewport_size({"width": 1500, "height": 900})
    questions = []
    page.on("dialog", lambda dialog: (questions.append(dialog.message), dialog.accept()))
    expect(row(page, ORDER)).to_contain_text("will be left over")
    assert ids_in_list(page) == [ORDER, "0 is safe"]
    expect(page.locator("#symbol-title")).to_contain_text(SYMBOL)

    morning = bars("11:00").replace("BBB", SYMBOL)
    client.post("/fills", json=[fill(1, "0 is safe", 5000)]).raise_for_status()
    client.post("/bars", json=as_rows(morning.assign(volume=morning["volume"] * 4)))
    expect(page.locator("#feed")).to_contain_text("11:00")
    expect(row(page, "0 is safe").locator(".part")).to_have_text("25%")
    expect(page.locator("#chart rect")).to_have_count(3)
    usual = fits()["BBB"].data.bins.volume.reshape(-1, 13)[-20:, :3].mean(axis=0).sum()
    ratio = 4 * morning.loc[morning["symbol"] == SYMBOL, "volume"].sum() / usual
    expect(page.locator("#why")).to_contain_text(f"so far is {ratio:.1f} times the usual")

    for name, status in (("Pause", "paused"), ("Resume", "working"), ("Cancel", "cancelled")):
        button(row(page, ORDER), name).click()
        expect(row(page, ORDER).locator(".status")).to_have_text(status)
    assert [each["order_id"] for each in client.get("/slices").json()] == ["0 is safe"]
    assert questions == [f"Cancel order {ORDER}, to buy 1,000,000 {SYMBOL}? This cannot be undone."]
    expect(view_of(page, ORDER)).to_contain_text("It is cancelled.")
    assert page.locator("body img, body script").count() == 0


def test_a_slice_shows_its_times_and_what_is_left(tab, serving):
    client = serving()
    client.post("/orders", json=[order("A")])
    page = tab(client)
    shown = row(page, "A").locator(".slice")
    target = client.get("/slices").json()[0]["target"]
    for n, shares in enumerate([100, target - 100]):
        client.post("/fills", json=[fill(n, "A", shares)]).raise_for_status()
        left = target - client.get("/orders/A").json()["filled"]
        expect(shown).to_have_text(f"{left:,.0f} left 09:30\N{EN DASH}10:00")
    assert left == 0
    expect(view_of(page, "A").locator(".schedule tbody td").nth(1)).to_have_text("0")


def test_a_wrong_token_is_refused_in_words_and_locks_nobody_out(tab, serving):
    client = serving(token=TOKEN)
    client.post("/orders", json=[order("A")], headers={"authorization": f"Bearer {TOKEN}"})
    page = tab(client)
    refusal = page.locator("#login .refusal")
    log_in(page, "sixteen mistakes")
    expect(refusal).to_have_text("That is not this service's token.")
    log_in(page, "sixteen\N{RIGHT SINGLE QUOTATION MARK}letters\N{EURO SIGN}")
    expect(refusal).to_contain_text("a character that no token has")
    page.reload()
    log_in(page, f" {TOKEN} ")
    expect(row(page, "A")).to_be_visible()
    expect(page.locator("#login")).to_be_hidden()


def test_the_close_is_announced_and_leads_to_the_review(tab, serving):
    client = serving(token=TOKEN)
    client.headers["authorization"] = f"Bearer {TOKEN}"
    client.post("/orders", json=[order("first order", shares=1000)])
    client.post("/fills", json=[fill(1, "first order", 1000)])
    client.post("/bars", json=as_rows(bars("15:30")))
    page = tab(client)
    log_in(page, TOKEN)
    expect(page.locator("#feed")).to_contain_text("15:30")
    expect(page.locator("#closed")).to_be_hidden()

    client.post("/bars", json=as_rows(bars()))
    expect(page.locator("#closed")).to_contain_text(f"The market has closed for {TODAY}.")
    with page.expect_popup() as opened:
        page.get_by_role("link", name="Open the review").click()
    review = opened.value.frame_locator("iframe")
    expect(review.locator("h1")).to_contain_text(TODAY)
    expect(review.locator("body")).to_contain_text("first order")
    expect(review.locator("body")).to_have_css("font-size", "16px")
    expect(review.locator("body")).to_have_css("margin-top", "0px")  # so its style is allowed
    with opened.value.expect_download() as saving:
        opened.value.get_by_role("link", name="Save this review").click()
    assert "first order" in saving.value.path().read_text(encoding="utf-8")

    opened.value.goto(opened.value.url.replace(TODAY, "2024-02-27"))
    expect(opened.value.locator("#state")).to_contain_text("There is no review.")


@pytest.mark.parametrize("width", [390, 768, 1024, 1300])
def test_the_slice_and_the_buttons_are_seen_at_any_width(tab, serving, width):
    client = serving()
    name = "a long name of a portfolio, with its number at the end: 000017"
    client.post("/orders", json=[order(name, shares=20 * daily_volume() // 1, max_participation=1)])
    page = tab(client)
    page.set_viewport_size({"width": width, "height": 700})
    own = row(page, name)
    expect(own.locator(".slice")).to_contain_text("left")
    for part in (".tail", ".size", ".slice", ".chance", ".pause", ".cancel"):
        assert is_wholly_seen(own.locator(part)), part
    for part in ("#now", "#feed", "#risk", "#open-entry", "#open-sheet", "#search"):
        assert is_wholly_seen(page.locator(part)), part
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    view = view_of(page, name)
    expect(view).to_contain_text("Outlook")
    assert view.evaluate("view => view.scrollWidth <= view.clientWidth")


def test_the_keyboard_keeps_its_place_while_the_rows_change(tab, serving):
    client = serving()
    client.post("/orders", json=[order("A"), order("B", "BBB")])
    page = tab(client)
    pause = row(page, "B").locator(".pause")
    expect(pause).to_be_enabled()
    page.focus("#sort")
    for _ in range(7):  # past A's four buttons, and B's id and symbol
        page.keyboard.press("Tab")
    expect(pause).to_be_focused()

    client.post("/bars", json=as_rows(bars("11:00")))
    client.patch("/orders/B", json={"shares": 10**7, "max_participation": 0.1})
    expect(row(page, "B")).to_contain_text("will be left over")
    for status in ("paused", "working"):
        expect(pause).to_be_enabled()
        page.keyboard.press("Enter")
        expect(row(page, "B").locator(".status")).to_have_text(status)
        assert statuses(client) == {"A": "working", "B": status}

    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#order")).to_contain_text("B: buy 10,000,000 BBB")
    page.keyboard.press("Escape")
    expect(row(page, "B").locator(".id")).to_be_focused()
