"""What a trader does on the service's page, for the tests that drive it in a browser."""

import json

import pytest

in_a_browser = [pytest.mark.slow, pytest.mark.xdist_group("page")]


def row(page, order_id):
    return page.locator(f"#list .order[data-id={json.dumps(order_id)}]")


def ids_in_list(page):
    return page.locator("#list .order").evaluate_all("rows => rows.map(row => row.dataset.id)")


def button(within, name):
    return within.get_by_role("button", name=name)


def view_of(page, order_id):
    row(page, order_id).locator(".id").click()
    return page.locator("#order")


def fill_in(dialog, **terms):
    for name, text in terms.items():
        field = dialog.locator(f"[name={name}]")
        if not field.is_visible():
            dialog.get_by_text("More terms").click()
        if field.evaluate("field => field.tagName") == "SELECT":
            field.select_option(text)
        else:
            field.fill(text)


def amend(view):
    button(view, "Preview").click()
    button(view, "Amend the order").click()


def centre_of(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def is_wholly_seen(locator):
    """Whether it lies within the window, with nothing on top of it."""
    return locator.evaluate(
        """node => {
            const {left, top, right, bottom} = node.getBoundingClientRect();
            const fits = left >= 0 && top >= 0 && right <= innerWidth && bottom <= innerHeight;
            const uppermost = document.elementFromPoint((left + right) / 2, (top + bottom) / 2);
            return fits && node.contains(uppermost) && node.scrollWidth <= node.clientWidth + 1;
        }"""
    )


def statuses(client):
    return {each["id"]: each["status"] for each in client.get("/board").json()["orders"]}
