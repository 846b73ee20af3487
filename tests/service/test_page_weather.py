"""The page in bad weather: rows that change, a feed that stops, a full disk, and many tabs."""

import pytest
from desks import as_rows, at, bars, fill, fits, order
from killing import Served
from playwright.sync_api import expect
from trading_page import (
    button,
    centre_of,
    fill_in,
    ids_in_list,
    in_a_browser,
    is_wholly_seen,
    row,
    statuses,
    view_of,
)

pytestmark = in_a_browser
TOO_LARGE = {"shares": 10**7, "max_participation": 0.1}


def places(page):
    return {name: centre_of(row(page, name).locator(".pause")) for name in ids_in_list(page)}


@pytest.mark.parametrize("width", [390, 1024])
def test_no_row_moves_under_the_pointer(tab, serving, width):
    client = serving()
    client.post("/orders", json=[order("A", **TOO_LARGE), order("B", "BBB"), order("C", "CCC")])
    page = tab(client)
    page.set_viewport_size({"width": width, "height": 900})
    pause = row(page, "B").locator(".pause")
    expect(pause).to_be_enabled()
    spot = centre_of(pause)
    page.mouse.move(*spot)
    before = places(page)

    # All of these would change the order of the rows, or their heights, or what is above them.
    client.delete("/orders/A")
    client.patch("/orders/C", json=TOO_LARGE)
    client.post("/orders", json=[order("0 new", **TOO_LARGE)])
    client.post("/bars", json=as_rows(bars("11:00")))
    expect(page.locator("#feed")).to_contain_text("11:00")
    expect(row(page, "C")).to_contain_text("will be left over")
    assert places(page).items() >= before.items()
    expect(page.locator("#sort")).to_contain_text("at risk below")

    others = {"A": "cancelled", "C": "working", "0 new": "working"}
    for status in ("paused", "working"):
        page.mouse.dblclick(*spot, delay=80)
        expect(row(page, "B").locator(".status")).to_have_text(status)
        expect(pause).to_be_enabled()
        assert statuses(client) == others | {"B": status}

    page.click("#sort")
    assert ids_in_list(page) == list(statuses(client))
    assert ids_in_list(page)[-1] == "A"


def test_a_row_stays_when_it_sinks_below_those_that_are_shown(tab, serving):
    client = serving()
    client.post("/orders", json=[order(f"{n:03}", shares=100) for n in range(120)])
    page = tab(client)
    page.on("dialog", lambda question: question.accept())
    expect(page.locator("#more span")).to_have_text("20 more.")
    before = ids_in_list(page)
    button(row(page, before[0]), "Cancel").click()
    expect(row(page, before[0]).locator(".status")).to_have_text("cancelled")
    assert ids_in_list(page) == before

    page.fill("#search", "119")
    expect(page.locator("#list .order")).to_have_count(1)


def test_a_list_that_nobody_uses_sorts_itself(tab, serving):
    client = serving()
    client.post("/orders", json=[order("A"), order("B", "BBB")])
    page = tab(client)
    expect(page.locator("#list .order")).to_have_count(2)
    last = ids_in_list(page)[-1]
    client.patch(f"/orders/{last}", json=TOO_LARGE)
    expect(page.locator("#list .order").first).to_have_attribute("data-id", last)


def test_the_feed_looks_live_only_while_it_is_by_the_wall_clock(tab, serving):
    time = [at("08:00")]
    client = serving(clock=lambda: time[0])
    client.post("/orders", json=[order("A", shares=100), order("B", "BBB", shares=100)])
    page = tab(client)
    feed = page.locator("#feed")

    def go_to(clock, new_bars, words, tone):
        time[0] = at(clock)
        client.post("/bars", json=as_rows(new_bars)).raise_for_status()
        expect(page.locator("#now")).to_contain_text(clock)
        expect(feed).to_contain_text(words)
        expect(feed).to_have_class(f"chip {tone}")

    none = bars()[:0]
    go_to("08:00:00", none, "The market is shut", "idle")
    go_to("09:45:00", none, "No bars yet", "idle")
    go_to("10:05:00", none, "The feed is late", "bad")
    go_to("10:06:00", bars("10:00"), "Live. Bars to 10:00", "good")
    go_to("11:30:20", bars("11:30").query("symbol != 'BBB'"), "1 symbol stopped", "bad")
    expect(page.locator("#stopped")).to_have_text("Bars have stopped for BBB.")
    go_to("11:31:00", bars("11:30"), "Live. Bars to 11:30", "good")
    expect(page.locator("#closed")).to_be_hidden()
    go_to("16:01:00", bars(), "The market is shut", "idle")
    expect(page.locator("#closed")).to_contain_text("The market has closed")


def test_the_feed_s_own_clock_is_not_live_before_a_bar_or_for_a_stopped_symbol(tab, serving):
    client = serving()
    client.post("/orders", json=[order("B", "BBB")])
    page = tab(client)
    expect(page.locator("#feed")).to_have_text("No bars yet for this day")
    expect(page.locator("#feed")).to_have_class("chip idle")
    client.post("/bars", json=as_rows(bars("10:00")))
    expect(page.locator("#feed")).to_have_class("chip good")
    client.post("/bars", json=as_rows(bars("12:00").query("symbol != 'BBB'")))
    expect(page.locator("#feed")).to_have_text("1 symbol stopped")
    expect(page.locator("#risk")).to_have_text("1 at risk")


def test_the_page_is_out_of_date_when_the_service_is_gone_or_slow(tab, serving):
    client = serving()
    client.post("/orders", json=[order("A")])
    client.post("/bars", json=as_rows(bars("10:00")))
    page = tab(client)
    page.clock.install()
    page.reload()
    feed = page.locator("#feed")
    expect(feed).to_have_class("chip good")

    page.context.set_offline(True)
    expect(feed).to_have_text("Out of date")
    button(row(page, "A"), "Pause").click()
    expect(row(page, "A").locator(".refusal")).to_contain_text("may or may not have changed")
    page.context.set_offline(False)
    expect(feed).to_have_class("chip good")

    held = []
    page.route("**/board?*", held.append)  # the health still answers
    page.clock.fast_forward("00:20")
    expect(feed).to_have_text("Out of date")
    expect(page.locator("#risk")).to_be_hidden()


def test_many_tabs_all_follow_the_desk_and_any_can_act(tab, serving):
    client = serving()
    client.post("/orders", json=[order("A")])
    pages = [tab(client) for _ in range(8)]  # a browser gives them six connections in all
    button(row(pages[-1], "A"), "Pause").click()
    client.post("/bars", json=as_rows(bars("11:00")))
    for page in pages:
        expect(row(page, "A").locator(".status")).to_have_text("paused")
        expect(page.locator("#feed")).to_contain_text("11:00")


def test_a_full_disk_is_reported_where_the_trader_is_looking(tab, tmp_path):
    resource = pytest.importorskip("resource")
    if not hasattr(resource, "prlimit"):
        pytest.skip("Only Linux can limit the files of another process.")
    fits().save(tmp_path / "fit.nc")
    with Served(tmp_path / "fit.nc", tmp_path / "state") as served:
        client, process = served.client, served.process.pid
        client.post("/orders", json=[order(f"{n:02}", shares=100) for n in range(40)])
        page = tab(client)
        expect(page.locator("#list .order")).to_have_count(40)
        last = ids_in_list(page)[-1]
        usual = resource.prlimit(process, resource.RLIMIT_FSIZE)
        full = (tmp_path / "state" / "journal.sqlite-wal").stat().st_size
        resource.prlimit(process, resource.RLIMIT_FSIZE, (full, usual[1]))
        assert client.post("/fills", json=[fill(1, last, 1)]).status_code == 507

        button(row(page, last), "Pause").click()
        refusal = row(page, last).locator(".refusal")
        expect(refusal).to_contain_text(f"Order {last} was not changed.")
        assert is_wholly_seen(refusal)
        expect(page.locator("#alarm")).to_have_text(client.get("/health").json()["problem"])

        button(page, "New order").click()
        dialog = page.locator("#entry")
        expect(dialog).to_be_visible()
        fill_in(dialog, id="new", symbol="BBB", side="buy", shares="500")
        button(dialog, "Preview").click()
        dialog.locator(".send").click()
        expect(dialog.locator(".refusal")).to_contain_text("Nothing was sent.")
        assert is_wholly_seen(dialog.locator(".refusal"))
        assert set(statuses(client).values()) == {"working"}

        resource.prlimit(process, resource.RLIMIT_FSIZE, usual)
        dialog.locator(".send").click()
        expect(dialog).to_contain_text("The desk has taken 1 order.")
        button(dialog, "Close").click()
        expect(page.locator("#alarm")).to_be_hidden()
        view = view_of(page, last)
        expect(view).to_contain_text("It is working.")
    expect(view.locator(".stale")).to_contain_text("This view is out of date.")
