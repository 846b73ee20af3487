"""A review against sums done by hand."""

import numpy as np
import pandas as pd
import pytest
from desks import bars, fill, fits, order
from typer.testing import CliRunner

import bayes_splinedcs as sd
from bayes_splinedcs.cli.app import app
from bayes_splinedcs.desk.review import ReviewTables
from bayes_splinedcs.reporting.short_names import short_names

pytestmark = pytest.mark.xdist_group("desk")
MARKUP = "<b>$x$"


def reviewed(*flags, status=0):
    words = ["review", *flags, "--table", "table.csv"]
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return pd.read_csv("table.csv", index_col="order") if status == 0 else None, result.output


def against_vwap(symbol, weights, rows=slice(None)):
    day = bars().query("symbol == @symbol")
    vwap = np.average(day["close"][rows], weights=day["volume"][rows])
    return 1e4 * (np.average(day["close"], weights=weights) / vwap - 1)


@pytest.mark.slow
def test_a_miss_is_split_between_the_schedule_and_execution(tmp_path, monkeypatch):
    """One order pays 2 bp over each bar, and the other ignores its slices until the last bar."""
    monkeypatch.chdir(tmp_path)
    book = [order(MARKUP, lot=100), order("idle", "BBB", side="sell"), order("none", "CCC")]
    asked, fills, fit, followed = [], [], fits()["BBB"], []
    with sd.Desk(fits(), "state", clock="feed", paths=256) as desk:
        desk.add_orders(book)
        for n, (time, new) in enumerate(bars().groupby("timestamp")):
            price, clock = new["close"].tolist(), f"{time:%H:%M}"
            asked.append(desk.slices()[0].shares)
            fills.append(fill(n, MARKUP, asked[-1], clock, price[0] * 1.0002))
            fills += [fill(n, "idle", 20_000, "16:00", price[1])] * (n == 12)
            desk.add_fills(fills)
            desk.add_bars(new)
            followed.append(fit.next_slice(20_000, traded=sum(followed), paths=256).shares)
            fit = fit.update(new[1:2])
        table, said = reviewed("state")  # while the desk still has the folder
    paid, idle = table.loc[MARKUP], table.loc["idle"]
    assert paid["schedule"] == pytest.approx(against_vwap("AAA", asked))
    assert paid["execution"] == pytest.approx(2, abs=0.01)
    assert idle["cost"] == pytest.approx(-against_vwap("BBB", np.arange(13) == 12))
    assert idle["schedule"] == pytest.approx(-against_vwap("BBB", followed), abs=0.05)
    assert table.loc["none", "note"] == "It has no fills."
    outlook = fits()["AAA"].outlook(20_000, lot=100, paths=256)
    assert paid[["predicted", "lower", "upper"]].tolist() == pytest.approx(outlook[:3])
    assert f"Sales: {abs(idle['cost']):.1f} bp {'worse' if idle['cost'] > 0 else 'better'}" in said
    page = (tmp_path / "review.html").read_text()
    assert (MARKUP in page, "&lt;b&gt;$x$" in page) == (False, True)

    book[1] |= {"start": "12:00"}
    for name, rows in (("bars", bars()), ("orders", book), ("fills", fills)):
        pd.DataFrame(rows).to_csv(f"{name}.csv", index=False)
    fits().save("fit.nc")
    files = ["--bars", "bars.csv", "--orders", "orders.csv", "--fills", "fills.csv"]
    again = reviewed(*files, "--fit", "fit.nc")[0]
    figures = ["cost", "schedule", "execution", "predicted"]
    assert again.loc[MARKUP, figures].tolist() == pytest.approx(paid[figures].tolist())
    from_noon = -against_vwap("BBB", np.arange(13) == 12, slice(5, None))
    assert again.loc["idle", ["cost", "execution"]].tolist() == pytest.approx([from_noon, 0])
    for flags in (["state", *files], files[:4], ["elsewhere"], ["state", "--day", "2024-01-02"]):
        reviewed(*flags, status=2)


@pytest.mark.parametrize("copies", [1, 50])
def test_copies_of_an_order_do_not_shrink_the_standard_error(copies):
    orders = pd.DataFrame({"symbol": list("ABCDE"), "cost": [1.0, -2, 7, 0, 3], "side": "buy"})
    orders[["filled", "price", "schedule", "execution"]] = 1.0
    orders = orders.assign(vwap_error=0.0, shortfall=0.0, doubtful=False)
    figures = ReviewTables(pd.concat([orders] * copies, ignore_index=True), False).by_side()
    assert figures.loc["buy", "standard error"] == pytest.approx(orders["cost"].sem())
    of_four = ReviewTables(pd.concat([orders[:4]] * copies, ignore_index=True), False).by_side()
    assert of_four["standard error"].isna().all()


def test_the_flags_for_reading_fills_are_refused_with_a_folder(tmp_path):
    _, said = reviewed(str(tmp_path), "--fill-timezone", "UTC", status=2)
    assert "Not both" in said


@pytest.mark.parametrize(
    "ids",
    [
        [f"2024-05-09/client/program-trade/{n}" for n in ("001", "002")],
        [f"{n}-and-then-a-long-tail-that-they-share" for n in "ab"],
        ["x", *(f"one-long-shared-head-{n}-one-long-shared-tail" for n in "ab")],
        [f"{a}-then-a-long-shared-middle-{b}-and-a-long-shared-tail" for a in "ab" for b in "12"],
        ["a-long-id-that-is-also-a-head", "a-long-id-that-is-also-a-head-too"],
        ["0" * 40 + "1", "0" * 40 + "2"],
    ],
)
def test_long_ids_stay_apart_in_a_chart(ids):
    labels = short_names(ids)
    assert len(set(labels)) == len(ids)
    assert max(map(len, labels)) < 30
    assert not any("(" in label for label in labels)  # they differ by the ids' own letters
