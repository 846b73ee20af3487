"""The review's page, in words and in a browser."""

import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pages import Page

import bayes_splinedcs as sd
from bayes_splinedcs.reporting.review_plots import pictures_of

pytestmark = pytest.mark.slow
NOON = "2024-05-09 12:00"
SCREEN = 800  # pixels high


@cache
def history():
    return sd.example("universe").select_days(-5).to_frame()


def name_of(n):
    return f"2024-05-09/GLOBAL-EQUITY-PROGRAM/{n:05}/REBALANCE-TRANCHE-A-LONDON-DESK"


def reviewed(n_orders, bars, **reading):
    """Order n pays n / 100 bp over each bar of the last day, but order 3 pays 50 bp."""
    days = [own for _, own in bars[bars["timestamp"] > "2024-05-09"].groupby("symbol")]
    fills = pd.concat(
        (own := days[n % len(days)])[["timestamp", "symbol"]].assign(
            order_id=name_of(n),
            shares=own["volume"] // 1000,
            price=own["close"] * (1 + (50e-4 if n == 3 else 1e-6 * n)),
        )
        for n in range(n_orders)
    ).query("shares > 0")
    orders = fills.groupby(["order_id", "symbol"], as_index=False)["shares"].sum()
    orders = orders.rename(columns={"order_id": "id"}).assign(side="buy")
    with warnings.catch_warnings(action="ignore", category=sd.DataWarning):
        return sd.review(bars=bars, orders=orders, fills=fills, **reading)


@pytest.mark.parametrize("since", ["2024-05-03", "2024-05-08", "2024-05-09"])
@pytest.mark.parametrize("reading", [{}, {"calendar": "XNYS"}, {"calendar": "none"}])
def test_bars_that_stop_at_noon_head_the_page_however_the_hours_were_found(
    since, reading, tmp_path
):
    bars = history()[history()["timestamp"].between(since, NOON, inclusive="left")]
    page = Page(reviewed(5, bars, **reading).save(tmp_path / "page.html"))
    assert page.cards[0].tone == "bad"
    assert "stop at" in page.cards[0].text
    assert "12:00" in page.cards[0].text
    assert "good" not in page.tones


@pytest.mark.parametrize(("until", "reading"), [("2025", {}), (NOON, {"hours": "09:30-12:00"})])
def test_a_whole_day_is_no_doubt(until, reading):
    bars = history()[history()["timestamp"].between("2024-05-09", until, inclusive="left")]
    assert reviewed(5, bars, **reading).doubts == ()


def test_a_label_leads_to_its_figures_and_its_whole_id(tmp_path):
    review = reviewed(5, history())
    page = Page(review.save(tmp_path / "page.html"))
    costs, ids = page.table("The orders, the costliest first"), page.table("The whole ids")["id"]
    assert costs.index.name == "order"
    assert "00003" in costs.index[0]
    assert costs.index[0] in page.cards[0].text
    shown = costs["cost"].astype(float).rename(index=ids).to_dict()
    assert shown == pytest.approx(review.orders["cost"].to_dict(), abs=0.051)


def test_a_cost_beyond_the_chart_is_marked():
    judged = reviewed(200, history()).judged
    ((_, figure),) = pictures_of(judged)
    plt.close(figure)
    (mark,) = (text.get_text() for text in figure.axes[0].texts if "→" in text.get_text())
    assert f"to {judged['execution'].max():+.1f}" in mark
    assert np.max(figure.axes[0].get_xlim()) < 10


@pytest.mark.parametrize("n_orders", [5, 1000])
def test_what_matters_is_on_the_first_screen_of_a_sandboxed_frame(n_orders, browser, tmp_path):
    review = reviewed(n_orders, history()[history()["timestamp"] < NOON], calendar="XNYS")
    html = review.save(tmp_path / "page.html").read_text("utf-8")
    tab = browser.new_page()
    tab.set_content('<body style="margin: 0"><iframe sandbox style="border: 0; width: 100%">')
    tab.locator("iframe").evaluate("(frame, html) => { frame.srcdoc = html }", html)
    frame = tab.frame_locator("iframe")
    for width in (390, 1024, 1600):
        tab.set_viewport_size({"width": width, "height": SCREEN})
        for words in ("of 2024-05-09", "basis points (bp)", "The bars stop at", "/00003/"):
            box = frame.get_by_text(words).first.bounding_box()
            assert box["y"] + box["height"] < SCREEN
        assert frame.locator("html").evaluate("page => page.scrollWidth") <= width
        assert frame.locator("img").first.evaluate("picture => picture.naturalWidth") > 0
