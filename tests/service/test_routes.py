"""The routes, their refusals, and the guard before them."""

import json
import re
import time

import pandas as pd
import pytest
from desks import SAMPLE, TODAY, as_rows, bars, fill, fits, order, universe
from fuzzing import fuzz
from typer.testing import CliRunner

import bayes_splinedcs as sd
from bayes_splinedcs.cli.app import app
from bayes_splinedcs.service.guard import MAX_BYTES

pytestmark = pytest.mark.xdist_group("desk")
TOKEN, JSON = "sixteen letters.", "application/json"
BAR = {"symbol": "AAA", "timestamp": f"{TODAY} 09:30", "volume": 30_000}


def test_a_day_through_the_service_is_the_backtests(serving, tmp_path):
    data, terms = universe()["AAA"].select_days(0, SAMPLE + 1), {"max_participation": 0.1}
    terms |= {"shares": 25_000, "lot": 100, "rule": "tracking"}
    tested = sd.backtest(data, fits()["AAA"].model, SAMPLE, method="ml", paths=32, **terms)
    client, sent = serving(), []
    client.post("/orders", json=[order("a/b c", **terms)]).raise_for_status()
    for n, bar in enumerate(as_rows(bars().query("symbol == 'AAA'"))):
        (each,) = client.get("/slices").json()
        assert pd.Timestamp(each["start"]) == pd.Timestamp(bar["timestamp"])
        client.post("/fills", json=[fill(n, "a/b c", each["shares"])]).raise_for_status()
        client.post("/bars", json=[bar]).raise_for_status()
        sent.append(each["shares"])
    assert sent == tested.forecasts["slice"].tolist()
    assert client.get("/orders/a%2Fb c").json()["filled"] == sum(sent)
    assert [each["shares"] for each in client.get("/trace?order_id=a/b c").json()] == sent
    for _ in range(600):  # the night comes by itself
        if (tmp_path / "snapshot-000002.nc").exists():
            break
        time.sleep(0.1)
    assert sd.load_fit(tmp_path / "snapshot-000002.nc")["AAA"].data.n_days == SAMPLE + 1


BAD_ROWS = {
    "/orders": {
        "Unknown symbol 'ZZZ'": order("1", "ZZZ"),
        "side: Input should be": order("2", side="hold"),
        "Unknown field 'stop'": order("3", stop=10),
        "shares: Input should be a valid number": order("4", shares=True),
        "whole number": order("5", shares=0.5),
        "Write 13:00": order("6", start="1:00"),
        "It expired": order("7", expires="2024-01-02"),
        "at most 64 trading days": order("8", expires="2025-01-02"),
        "do not fit": order("9", shares=10**9, max_participation=0.1, at_cap=False),
        "Another order has this id": order("good", shares=7),
        "must be an object": "text",
    },
    "/bars": {
        "volume: Input should be greater": BAR | {"volume": -1},
        "volume: Input should be a finite": BAR | {"volume": float("nan")},
        "A timestamp is like": BAR | {"timestamp": "01/03/2024 10:00"},
        "outside trading hours": BAR | {"timestamp": f"{TODAY} 03:00"},
        "market is closed": BAR | {"timestamp": "2024-03-02 10:00"},
        "start the desk with bar": BAR | {"timestamp": f"{TODAY} 10:05"},
        "within the fitted sample": BAR | {"timestamp": "2024-02-28 10:00"},
    },
    "/fills": {
        "There is no order 'other'": fill("1", "other", 5),
        "Another fill has this id": fill("good", "good", 6),
        "price: Input should be greater": fill("2", "good", 5, price=0),
        "Its order is to buy AAA": fill("3", "good", 5) | {"side": "sell"},
    },
}


def test_a_bad_row_is_named_and_the_rest_are_accepted(serving):
    client, good = serving(), [order("good"), BAR, fill("good", "good", 5)]

    def post(route, rows):
        return client.post(route, content=json.dumps(rows), headers={"content-type": JSON})

    for (route, bad), sound in zip(BAD_ROWS.items(), good, strict=True):
        receipt = post(route, [sound, *bad.values()]).raise_for_status().json()
        assert receipt["accepted"] == 1
        assert [each["row"] for each in receipt["refused"]] == list(range(2, len(bad) + 2))
        for words, refusal in zip(bad, receipt["refused"], strict=True):
            assert words in refusal["reason"]
        assert post(route, list(bad.values())).status_code == 422
        assert post(route, [sound]).json()["unchanged"] == 1
        assert (post(route, []).status_code, post(route, {}).status_code) == (200, 422)
    assert client.get("/health").json()["message"] == 3
    assert 'rows_total{kind="bars",outcome="refused"} 14.0' in client.get("/metrics").text
    assert client.patch("/orders/good", json={"paused": True}).json()["status"] == "paused"
    assert client.delete("/orders/good").json()["status"] == "cancelled"
    assert client.patch("/orders/good", json={"paused": False}).status_code == 409
    assert client.get("/orders/other").status_code == 404


def test_an_event_follows_each_change(serving):
    client = serving()
    with client.stream("GET", "/events?limit=2") as stream:
        assert stream.headers["x-accel-buffering"] == "no"
        assert stream.headers["cache-control"] == "no-store"
        assert stream.headers["content-type"].startswith("text/event-stream")
        events = (line for line in stream.iter_lines() if line.startswith("data:"))
        assert json.loads(next(events)[5:])["now"] == f"{TODAY}T09:30:00"
        client.post("/bars", json=[BAR])
        assert [json.loads(line[5:])["now"] for line in events] == [f"{TODAY}T10:00:00"]


def test_another_sites_page_cannot_send_orders(serving):
    client = serving()
    own = str(client.base_url).rstrip("/")
    for headers, status in [
        ({"origin": "https://example.test"}, 403),
        ({"origin": "null"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"host": "example.test", "origin": "http://example.test"}, 403),
        ({"host": "example.test@localhost"}, 403),
        ({"sec-fetch-site": "cross-site"}, 403),
        ({"content-type": "text/plain"}, 415),
    ]:
        assert client.post("/orders", json=[order("A")], headers=headers).status_code == status
    assert client.get("/slices", headers={"host": "example.test"}).status_code == 403
    assert client.get("/slices").json() == []
    assert client.post("/orders", json=[order("A")], headers={"origin": own}).json()["accepted"]
    page = client.get("/")
    assert "frame-ancestors 'none'" in page.headers["content-security-policy"]
    texts = [page.text, *(client.get(f"/page/desk.{kind}").text for kind in ("js", "css"))]
    assert not re.search("https?:", "".join(texts))


def test_any_other_address_needs_a_token(serving, monkeypatch):
    monkeypatch.delenv("SPLINEDCS_TOKEN", raising=False)
    for flags in (["--host", "0.0.0.0"], ["--allow-host", "desk.test"]):
        result = CliRunner().invoke(app, ["serve", "fit.nc", "--state", "unused", *flags])
        assert (result.exit_code, "needs a token" in result.stderr) == (2, True)
    client = serving(token=TOKEN, names=["desk.test"])
    for path in ("/slices", "/board", "/metrics", "/events", "/openapi.json"):
        assert client.get(path, headers={"authorization": "Bearer wrong"}).status_code == 401
    assert client.post("/orders", json=[order("A")]).status_code == 401
    headers = {"authorization": f"Bearer {TOKEN}", "host": "desk.test"}
    assert client.get("/slices", headers=headers).json() == []


def test_size_and_rate_are_limited(serving):
    client, headers = serving(rate=1), {"content-type": JSON}
    chunks = (b" " * 2**20 for _ in range(MAX_BYTES // 2**20 + 1))
    assert client.post("/bars", content=chunks, headers=headers).status_code == 413
    assert "at most 50,000 rows" in client.post("/bars", json=[0] * 50_001).text
    for body in (b"[" * 10_000, b'["\\ud800"]', b"\xff"):
        assert client.post("/bars", content=body, headers=headers).status_code == 400
    assert any(client.get("/health").status_code == 429 for _ in range(1000))


@pytest.mark.slow
# Hypothesis asks the garbage collector who holds its generator, and the service sets that aside.
@pytest.mark.filterwarnings("ignore:It looks like `register_random` was passed")
def test_schemathesis_finds_no_server_error(serving):
    """benchmarks/service.py does the same for far longer."""
    statuses = fuzz(serving(), 6)
    assert max(statuses) < 500
    assert {200, 404, 422} <= statuses.keys()
