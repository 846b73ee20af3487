"""`splinedcs send`, against the real server and against stand-ins that misbehave."""

import json
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from desks import daily_volume, order
from typer.testing import CliRunner

from bayes_splinedcs.cli import sending, service_client
from bayes_splinedcs.cli.app import app
from bayes_splinedcs.desk.desk import Desk
from bayes_splinedcs.desk.journal import Journal, NotSaved
from bayes_splinedcs.desk.messages import MAX_NEW_ORDERS
from bayes_splinedcs.service.guard import MAX_BYTES

pytestmark = [
    pytest.mark.xdist_group("desk"),
    pytest.mark.filterwarnings("ignore::bayes_splinedcs.desk.messages.Refused"),
]
TOKEN = "sixteen letters."
BOOK = "id,symbol,side,shares,start\nA,AAA,buy,100,\n\nB,BBB,sell,200,\nC,AAA,buy,300,\n"


@pytest.fixture
def send(tmp_path_factory, monkeypatch):
    monkeypatch.delenv("SPLINEDCS_TOKEN", raising=False)
    sheet = tmp_path_factory.mktemp("sheets") / "book.csv"

    def run(url, text=BOOK, *flags):
        sheet.write_text(text)
        return CliRunner().invoke(app, ["send", str(sheet), "--to", str(url), *map(str, flags)])

    return run


@pytest.fixture
def stand_in():
    """Starts a server that gives one reply to all requests. Returns its URL and their paths."""
    with ExitStack() as stack:

        def start(status, **headers):
            paths = []

            class Handler(BaseHTTPRequestHandler):
                def do_POST(self):
                    paths.append(self.path)
                    self.rfile.read(int(self.headers.get("content-length", 0)))
                    self.send_response(status)
                    for name, value in headers.items():
                        self.send_header(name, value)
                    self.end_headers()

                do_GET = do_POST

                def log_message(self, *_):
                    pass

            server = stack.enter_context(HTTPServer(("127.0.0.1", 0), Handler))
            threading.Thread(target=server.serve_forever, args=[0.01]).start()
            stack.callback(server.shutdown)
            return f"http://127.0.0.1:{server.server_port}", paths

        yield start


def results(output):
    """The last word of each line of the table, by its row."""
    lines = [line.split() for line in output.splitlines()]
    return {int(words[0]): words[-1] for words in lines if {"buy", "sell"} & set(words)}


def test_rows_go_by_the_sheets_own_numbers(serving, send):
    client = serving()
    client.post("/orders", json=[order("B", "BBB", 200, "sell")]).raise_for_status()
    text = f"{BOOK}D,ZZZ,buy,1,\nE,AAA,buy,1,1:00\nF,BBB,buy,900m,\n"
    done = send(client.base_url, text)
    assert done.exit_code == 2
    assert results(done.stdout) == {2: "accepted", 4: "unchanged", 5: "accepted", 8: "accepted"}
    assert "3 accepted, 1 unchanged, 2 refused.\nThe other 4 order(s)" in done.stdout
    remarks = [line.split(": ")[:2] for line in done.stderr.splitlines()]
    assert "Order B is to sell the same symbol" in done.stderr.splitlines()[0]
    assert remarks == [["Warning", "Row 8"], ["Refused", "Row 6"], ["Refused", "Row 7"]]
    assert client.get("/orders/C").json()["shares"] == 300

    again = send(client.base_url)
    assert (again.exit_code, set(results(again.stdout).values())) == (0, {"unchanged"})
    none = send(client.base_url, "symbol,side,shares,start\nAAA,buy,1,1:00")
    assert (none.exit_code, "No order was placed" in none.stdout) == (2, True)


def test_a_preview_shows_what_the_orders_would_get_and_places_none(serving, send):
    client = serving()
    client.post("/orders", json=[order("old", "CCC", 100)]).raise_for_status()
    text = "id,symbol,side,shares,cap,start\nold,CCC,buy,100,,\nA,BBB,sell,9000,,\n"
    text += f"B,AAA,buy,{0.15 * daily_volume():.0f},10%,\nC,BBB,buy,1,,1:00"
    done = send(client.base_url, text, "--preview")
    assert (done.exit_code, client.get("/health").json()["message"]) == (2, 1)
    assert "2 would be accepted, 1 unchanged, 1 refused." in done.stdout
    assert "impact is an assumption" in done.stdout
    assert "Refused: Row 5:" in done.stderr

    send(client.base_url, text)
    outlook = client.get("/orders/A").json()["outlook"]
    assert outlook["p_finish"] == 1
    figures = ">99% {participation:.1%} {tracking_error:.1f} {impact:.1f}"
    _, sound, too_large, *_ = done.stdout.splitlines()
    assert sound.split() == f"3 A BBB sell 9,000 {figures.format(**outlook)}".split()
    assert too_large.endswith("AT RISK")
    assert f"Row 4: {client.get('/remedy?order_id=B').json()['text']}" in done.stderr
    assert f"Row 4: {client.get('/orders/B').json()['caution']}" in done.stderr


def test_the_token_comes_from_a_file_or_the_environment(serving, send, tmp_path, monkeypatch):
    url = serving(token=TOKEN).base_url
    assert "needs a token" in send(url).stderr
    for token, words in [("another of sixteen", "refused the token"), ("é" * 16, "ASCII")]:
        monkeypatch.setenv("SPLINEDCS_TOKEN", token)
        done = send(url, BOOK + "\n" * 2**23)
        assert (done.exit_code, words in done.stderr, token in done.output) == (2, True, False)
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    assert "3 accepted" in send(url, BOOK, "--token-file", tmp_path / "token").stdout
    monkeypatch.setenv("SPLINEDCS_TOKEN", TOKEN)
    assert "3 unchanged" in send(url).stdout


def test_no_proxy_is_used_for_loopback_and_no_redirect_followed(
    serving, send, stand_in, monkeypatch
):
    elsewhere, paths = stand_in(200)
    monkeypatch.setenv("http_proxy", elsewhere)
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    assert send(serving().base_url).exit_code == 0
    redirecting, _ = stand_in(302, location=elsewhere)
    assert "redirects elsewhere" in send(redirecting).stderr
    assert paths == []


def test_an_address_that_is_not_the_services_gets_a_plain_error(send, stand_in):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        port = unused.getsockname()[1]
        for url, words in [
            (f"http://127.0.0.1:{port}", "No service answers"),
            (f"127.0.0.1:{port}", "--to is an address"),
            ("http://127.0.0.1:port", "--to is an address"),
            (stand_in(200)[0], "not the service's"),
            (stand_in(413)[0], "A proxy refused"),
            (stand_in(404)[0], "another program"),
        ]:
            done = send(url)
            assert (done.exit_code, words in done.stderr) == (2, True)


def test_a_disk_that_fills_midway_leaves_a_true_account(serving, send, monkeypatch):
    url = serving().base_url
    append = Journal.append

    def append_but_not_bbb(self, time, kind, body):
        if "BBB" in json.dumps(body):
            raise NotSaved("No room.")
        return append(self, time, kind, body)

    monkeypatch.setattr(sending, "USUAL_BATCH", 2)
    with monkeypatch.context() as patch:
        patch.setattr(Journal, "append", append_but_not_bbb)
        done = send(url)
    assert (done.exit_code, results(done.stdout)) == (2, {2: "accepted", 5: "accepted"})
    assert "were not placed: 4." in done.stdout
    assert "may be full" in done.stderr
    assert "1 accepted, 2 unchanged" in send(url).stdout


@pytest.mark.slow
def test_after_a_timeout_the_sheet_can_be_sent_again(serving, send, monkeypatch):
    url = serving().base_url
    text = "symbol,side,shares\nAAA,buy,100\nAAA,buy,100\n"
    add_orders = Desk.add_orders
    added, given_up = threading.Event(), threading.Event()

    def add_and_stall(self, rows):
        receipt = add_orders(self, rows)
        if rows:
            added.set()
            given_up.wait(60)
        return receipt

    with monkeypatch.context() as patch:
        patch.setattr(Desk, "add_orders", add_and_stall)
        patch.setattr(service_client, "TIMEOUT_SECONDS", 3)
        done = send(url, text)
    given_up.set()
    assert (done.exit_code, "safe to send the sheet again" in done.stderr) == (2, True)
    assert "may or may not have been accepted: 2-3." in done.stdout
    assert "No order was placed" not in done.stdout
    assert added.wait(60)
    assert "0 accepted, 2 unchanged" in send(url, text).stdout


@pytest.mark.slow
def test_a_sheet_may_have_more_rows_than_a_message(serving, send):
    assert sending.LARGEST_BATCH == MAX_NEW_ORDERS
    assert sending.LARGEST_SHEET * 4 / 3 < MAX_BYTES
    client = serving()
    n_rows = MAX_NEW_ORDERS + 2
    done = send(client.base_url, BOOK.split("\n")[0] + "\n,AAA,buy,1," * n_rows + "\n,AAA,b,1,1:00")
    assert list(results(done.stdout)) == list(range(2, n_rows + 2))
    assert f"Refused: Row {n_rows + 2}:" in done.stderr
    assert client.get("/health").json()["orders"] == {"working": n_rows}


@pytest.mark.slow
def test_it_needs_no_extra(serving, tmp_path):
    (tmp_path / "book.csv").write_text(BOOK)
    absent = ["anyio", "fastapi", "httpx", "prometheus_client", "starlette", "uvicorn"]
    script = f"import sys; sys.modules.update(dict.fromkeys({absent}))\n"
    script += "from bayes_splinedcs.cli import main; main()"
    arguments = ["send", tmp_path / "book.csv", "--to", str(serving().base_url)]
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "3 accepted" in done.stdout
