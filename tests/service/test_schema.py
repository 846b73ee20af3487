"""The service's real replies, good and bad, against its own `/openapi.json`."""

import json
from collections import defaultdict
from datetime import datetime
from functools import cache

import pytest
from desks import SAMPLE, TODAY, as_rows, bars, fill, fits, order, universe
from jsonschema import Draft202012Validator, FormatChecker
from samples import at_values
from starlette.testclient import TestClient

import bayes_splinedcs as sd
from bayes_splinedcs.desk.journal import Journal, JournalLocked, NotSaved
from bayes_splinedcs.service import bodies, guard, lanes
from bayes_splinedcs.service.app import make_app
from bayes_splinedcs.service.guard import Policy

pytestmark = [
    pytest.mark.xdist_group("desk"),
    pytest.mark.filterwarnings("ignore::bayes_splinedcs.desk.messages.Refused"),
]
TOKEN = "sixteen letters."
BEARER = {"authorization": f"Bearer {TOKEN}"}
BAR = {"symbol": "AAA", "timestamp": f"{TODAY} 09:30", "volume": 30_000, "close": 100.0}
TOO_LARGE = order("large", shares=10**8, max_participation=0.1, limit=1000)

# A day's requests as (route, address, body, status). A new route needs at least one that succeeds.
# Each of those is first sent with every fault that is common to routes.
REQUESTS = [
    ("POST /sheets", "/sheets", {"text": "symbol,side,qty\nAAA,buy,5\nZZZ,buy,5"}, 200),
    ("POST /sheets", "/sheets", {"text": ""}, 422),
    ("POST /previews", "/previews", [order("A"), TOO_LARGE, order("Z", "ZZZ")], 200),
    ("POST /previews", "/previews", [order("Z", "ZZZ")], 200),
    ("POST /previews", "/previews", {}, 422),
    ("POST /orders", "/orders", [order("A"), order("B", "BBB"), TOO_LARGE, order("Z", "Z")], 200),
    ("POST /orders", "/orders", [order("Z", "ZZZ")], 422),
    ("POST /orders", "/orders", {}, 422),
    ("GET /slices", "/slices", None, 200),
    ("POST /bars", "/bars", [BAR], 200),
    ("POST /bars", "/bars", [BAR | {"volume": -1}], 422),
    ("POST /fills", "/fills", [fill("1", "A", 100)], 200),
    ("POST /fills", "/fills", [fill("1", "Z", 100)], 422),
    ("GET /orders/{id}", "/orders/A?confidence=0.9", None, 200),
    ("GET /orders/{id}", "/orders/large", None, 200),
    ("GET /remedy", "/remedy?order_id=A", None, 200),
    ("GET /remedy", "/remedy?order_id=large", None, 200),
    ("GET /remedy", "/remedy?order_id=Z", None, 404),
    ("GET /remedy", "/remedy?order_id=A&days=2", None, 422),
    ("GET /orders/{id}", "/orders/Z", None, 404),
    ("GET /orders/{id}", "/orders/A?confidence=high", None, 422),
    ("POST /previews/{id}", "/previews/A", {"shares": 5000}, 200),
    ("POST /previews/{id}", "/previews/A", {"shares": 1}, 422),
    ("POST /previews/{id}", "/previews/Z", {"shares": 1}, 404),
    ("PATCH /orders/{id}", "/orders/A", {"shares": 5000}, 200),
    ("PATCH /orders/{id}", "/orders/A", {"shares": 1}, 422),
    ("PATCH /orders/{id}", "/orders/Z", {"shares": 1}, 404),
    ("DELETE /symbols/{symbol}", "/symbols/BBB", None, 409),
    ("DELETE /orders/{id}", "/orders/B", None, 200),
    ("DELETE /orders/{id}", "/orders/Z", None, 404),
    ("PATCH /orders/{id}", "/orders/B", {"paused": True}, 409),
    ("POST /previews/{id}", "/previews/B", {"shares": 5000}, 409),
    ("GET /board", "/board", None, 200),
    ("GET /board", "/board?limit=0", None, 422),
    ("GET /symbols/{symbol}", "/symbols/AAA", None, 200),
    ("GET /symbols/{symbol}", "/symbols/ZZZ", None, 404),
    ("GET /trace", "/trace?order_id=A", None, 200),
    ("GET /trace", "/trace?order_id=Z", None, 404),
    ("GET /trace", "/trace", None, 422),
    ("GET /health", "/health", None, 200),
    ("GET /metrics", "/metrics", None, 200),
    ("GET /events", "/events?limit=1", None, 200),
    ("GET /events", "/events?limit=0", None, 422),
    ("DELETE /fills", "/fills?order_id=A&id=1", None, 204),
    ("DELETE /fills", "/fills?order_id=A&id=2", None, 404),
    ("DELETE /bars", f"/bars?symbol=AAA&timestamp={TODAY} 09:30", None, 204),
    ("DELETE /bars", f"/bars?symbol=ZZZ&timestamp={TODAY} 09:30", None, 404),
    ("DELETE /bars", "/bars?symbol=AAA&timestamp=noon", None, 422),
    ("PATCH /symbols/{symbol}", "/symbols/CCC", {"halted": True}, 204),
    ("PATCH /symbols/{symbol}", "/symbols/ZZZ", {"halted": True}, 404),
    ("PATCH /symbols/{symbol}", "/symbols/CCC", {"halted": "perhaps"}, 422),
    ("DELETE /symbols/{symbol}", "/symbols/CCC", None, 204),
    ("DELETE /symbols/{symbol}", "/symbols/ZZZ", None, 404),
    ("POST /bars", "/bars", as_rows(bars().query("symbol != 'CCC'")), 200),
    ("GET /board", "/board", None, 200),
    ("GET /orders/{id}", "/orders/A", None, 200),
    ("GET /review", f"/review?day={TODAY}", None, 200),
    ("GET /review", "/review?day=today", None, 422),
]

FORMATS = FormatChecker()


@FORMATS.checks("date-time", raises=ValueError)
def has_an_offset(text):
    """jsonschema passes any text for this format, unless another package is installed."""
    return not isinstance(text, str) or datetime.fromisoformat(text).tzinfo is not None


@cache
def fits_with_offsets():
    table = universe().select_days(0, SAMPLE).to_frame()
    table["timestamp"] = table["timestamp"].dt.tz_localize("America/New_York")
    sample = sd.read_universe(table, calendar="XNYS")
    return sd.UniverseFit.of(at_values(sd.load_model("static"), data) for data in sample.values())


def client_of(desk, **policy):
    return TestClient(make_app(desk, Policy(**policy)), "http://localhost", headers=BEARER)


class Checker:
    """Sends requests, holds each reply to the schema, and notes each route's statuses."""

    def __init__(self, desk):
        self.client = client_of(desk, token=TOKEN)
        self.schema = self.client.get("/openapi.json").json()
        self.operations = {
            f"{method.upper()} {path}": operation
            for path, operations in self.schema["paths"].items()
            for method, operation in operations.items()
        }
        self.seen = defaultdict(set)

    def send(self, route, address, client=None, **request):
        reply = (client or self.client).request(route.split()[0], address, **request)
        self.seen[route].add(str(reply.status_code))
        declared = self.operations[route]["responses"][str(reply.status_code)]
        if not reply.content:
            assert "content" not in declared
            return reply
        media_type = reply.headers["content-type"].partition(";")[0]
        body = reply.json() if media_type == "application/json" else reply.text
        self.validate(body, declared["content"][media_type]["schema"])
        return reply

    def validate(self, value, model):
        whole = model | {"components": self.schema["components"]}
        Draft202012Validator(whole, format_checker=FORMATS).validate(value)


def send_with_common_faults(checker, crowded, route, address, body):
    """None of these changes the desk."""

    def send(**request):
        return checker.send(route, address, **{"json": body} | request)

    assert send(headers={"origin": "null"}).status_code == 403
    needs_token = send(headers={"authorization": ""}).status_code == 401
    security = checker.operations[route].get("security")
    assert security == ([{"bearer": []}] if needs_token else None)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(guard._Allowance, "spend", lambda _: False)
        send()
    for fault in (NotSaved, JournalLocked):

        def refuse(*_, fault=fault):
            raise fault("It was not saved.")

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Journal, "append", refuse)
            send()
            send(client=crowded)
    if body is not None:
        send(headers={"content-type": "text/plain"})
        send(json=None, content=b"[", headers={"content-type": "application/json"})
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(bodies, "MAX_BYTES", 1)
            send()


@pytest.mark.slow
@pytest.mark.parametrize(("fit", "offset"), [(fits, ""), (fits_with_offsets, "-05:00")])
def test_every_route_gives_the_statuses_and_bodies_of_the_schema(fit, offset, tmp_path):
    with sd.Desk(fit(), tmp_path, clock="feed", paths=32) as desk:
        checker = Checker(desk)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(lanes, "MOST_UNDER_WAY", 0)
            patch.setattr(lanes, "MOST_PREPARING", 0)
            patch.setattr(lanes, "MOST_REVIEWS", 0)
            crowded = client_of(desk)
        assert checker.client.get("/health").json()["now"] == f"{TODAY}T09:30:00{offset}"
        for route, address, body, status in REQUESTS:
            if status < 300:
                send_with_common_faults(checker, crowded, route, address, body)
            reply = checker.send(route, address, json=body)
            assert reply.status_code == status, (address, reply.text)
            if body is not None and status < 300:
                content = checker.operations[route]["requestBody"]["content"]
                checker.validate(body, content["application/json"]["schema"])

    # Any request with a parameter may get a 422, though not every route has a ready way to one.
    unseen = {
        route: missing
        for route, operation in checker.operations.items()
        if (missing := operation["responses"].keys() - checker.seen[route] - {"422"})
    }
    assert unseen == {}


def test_the_schema_is_whole():
    schema = make_app(None, Policy()).openapi()
    text = json.dumps(schema)
    assert "date-time" not in text
    for reference in text.split('"$ref": "')[1:]:
        name = reference.partition('"')[0].removeprefix("#/components/schemas/")
        Draft202012Validator.check_schema(schema["components"]["schemas"][name])
    assert schema["components"]["securitySchemes"]["bearer"]["scheme"] == "bearer"
    assert schema["paths"]["/slices"]["get"]["security"] == [{"bearer": []}, {}]


def test_an_unknown_parameter_is_refused_unless_an_older_client_may_send_it(tmp_path):
    with sd.Desk(fits(), tmp_path, clock="feed", paths=32) as desk:
        client = client_of(desk)
        desk.add_orders([order("A")])
        for address in ("/orders/A?_=1", "/board?limt=1", "/health?probe=1", "/?from=mail"):
            assert client.get(address).status_code == 200
        slip = client.get("/orders/A?confidense=0.9")
        assert (slip.status_code, "Did you mean 'confidence'?" in slip.text) == (422, True)
        assert "takes no query" in client.post("/sheets?tab=2", json={}).text
