"""The page, in a real browser."""

import os
import shutil

import pytest
from desks import as_rows, bars, fill, fits, order
from playwright.sync_api import expect, sync_playwright

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("desk")]
BROWSERS = ("chromium", "chromium-browser", "google-chrome", "microsoft-edge")
SYMBOL, ORDER = "<img src=x onerror=alert(1)>", "</td><script>alert('2')</script>/../#?"
TOKEN = "sixteen letters."


@pytest.fixture
def page():
    if not (path := os.getenv("CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)):
        pytest.skip("No browser found. Install Chromium, or set CHROMIUM to its path.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        expect.set_options(timeout=60_000)
        yield browser.new_page()
        browser.close()


def test_the_page_follows_the_day_and_shows_markup_as_text(page, serving):
    client = serving(fits().rename({"BBB": SYMBOL}), token=TOKEN)
    client.headers["authorization"] = f"Bearer {TOKEN}"
    book = [order("0 is safe"), order(ORDER, SYMBOL, 10**6, max_participation=0.1)]
    assert client.post("/orders", json=book).json()["accepted"] == 2
    questions, faults, fetched = [], [], []
    page.on("dialog", lambda dialog: (questions.append(dialog.message), dialog.accept()))
    page.on("pageerror", faults.append)
    page.on("request", lambda request: fetched.append(request.url))
    page.goto(str(client.base_url))
    page.fill("#token", TOKEN)
    page.click("text=Connect >> visible=true >> nth=-1")

    first, second = page.locator("tbody").nth(0), page.locator("tbody").nth(1)
    expect(first.locator(".name")).to_have_text([ORDER, SYMBOL])  # it is at risk
    expect(first).to_contain_text("will be left over")
    expect(page.locator("#title")).to_contain_text(SYMBOL)

    morning = bars("11:00").replace("BBB", SYMBOL)
    client.post("/fills", json=[fill(1, "0 is safe", 5000)]).raise_for_status()
    client.post("/bars", json=as_rows(morning.assign(volume=morning["volume"] * 4)))
    expect(page.locator("#feed")).to_contain_text("11:00")
    expect(second.locator(".progress")).to_have_text("25%")
    expect(page.locator("#chart rect")).to_have_count(3)
    usual = fits()["BBB"].data.bins.volume.reshape(-1, 13)[-20:, :3].mean(axis=0).sum()
    ratio = 4 * morning.loc[morning["symbol"] == SYMBOL, "volume"].sum() / usual
    expect(page.locator("#why")).to_contain_text(f"so far is {ratio:.1f} times the usual")

    own = page.locator("tbody", has_text=ORDER)
    for button, status in (("Pause", "paused"), ("Resume", "working"), ("Cancel", "cancelled")):
        own.get_by_role("button", name=button).click()
        expect(own.locator(".status")).to_have_text(status)
    assert [each["order_id"] for each in client.get("/slices").json()] == ["0 is safe"]
    assert questions == [f"Cancel order {ORDER}, to buy {SYMBOL}?"]
    assert (faults, page.locator("body img, body script").count()) == ([], 0)
    assert all(url.startswith(str(client.base_url)) for url in fetched)
