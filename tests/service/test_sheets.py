"""`POST /sheets`, which turns a sheet into rows for `POST /orders`."""

import base64
import gzip
import io
import zipfile

import openpyxl
import pytest
from desks import TODAY, TOMORROW, as_rows, bars, fits
from starlette.testclient import TestClient

import bayes_splinedcs as sd
from bayes_splinedcs.service.app import make_app
from bayes_splinedcs.service.guard import Policy
from bayes_splinedcs.service.uploads import MAX_UNPACKED_BYTES

pytestmark = [
    pytest.mark.xdist_group("desk"),
    pytest.mark.filterwarnings("ignore::bayes_splinedcs.desk.messages.Refused"),
]
HEADER = "symbol,side,shares\n"


@pytest.fixture
def client(tmp_path):
    with sd.Desk(fits(), tmp_path / "state", clock="feed", paths=32) as desk:
        yield TestClient(make_app(desk, Policy()), "http://localhost")


def read(client, text):
    return client.post("/sheets", json={"text": text}).raise_for_status().json()


def upload(client, content, name="book.xlsx"):
    return client.post(
        "/sheets", json={"name": name, "content": base64.b64encode(content).decode()}
    )


def send(client, text):
    receipt = client.post("/orders", json=read(client, text)["orders"]).json()
    return receipt["accepted"], receipt["unchanged"]


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_pasted_cells_become_orders_and_change_nothing(client):
    found = read(
        client,
        "Order ID\tTicker\tB/S\tQty\tFilled\tAvg Px\tMax POV\tEnd\tLimit\tAt cap\n"
        "A\taaa\tBuy\t25,000\t6k\t101.5\t10%\t3:00 PM\t102\t\n"
        "\n"
        "B\tBBB\tSS\t1.2k\t\t\t\t\tMKT\tno\n",
    )
    first = {"id": "A", "symbol": "AAA", "side": "buy", "shares": 25_000, "traded": 6000}
    first |= {"paid": 101.5, "max_participation": 0.1, "end": "15:00", "limit": 102}
    second = {"id": "B", "symbol": "BBB", "side": "sell", "shares": 1200, "at_cap": False}
    assert (found["orders"], found["rows"]) == ([first, second], [2, 4])
    assert found["refused"] == found["warnings"] == found["known_rows"] == []
    assert client.get("/health").json()["message"] == 0
    assert client.post("/orders", json=found["orders"]).json()["accepted"] == 2


def test_all_that_is_left_out_or_guessed_is_said(client):
    content = workbook(
        ["Today's orders"],
        [],
        ["Name", "Volume", "Status", "Trader", "Algo"],
        ["AAA.N", 500, "open", "Ann", "VWAP"],
        ["BBB", -700, "open", "Ann", "VWAP"],
        ["CCC", 900, "cancelled", "Ann", "VWAP"],
        ["Total", 700],
    )
    found = upload(client, content).json()
    assert found["rows"] == [4, 5]
    assert [each["side"] for each in found["orders"]] == ["buy", "sell"]
    expected = [
        "Row 3 is taken for the header",
        "Row(s) 7 are taken for totals",
        "'Name' is taken for symbol",
        "'Volume' is taken for shares",
        "AAA.N for AAA",
        "a negative size is a sale",
        "ignored: Trader, Algo.",
        "Row 6: 1 order(s), of 900 shares",
        "2 row(s) have no id",
    ]
    for words, warning in zip(expected, found["warnings"], strict=True):
        assert words in warning


def test_a_bad_row_is_refused_by_its_own_number(client):
    bad = {
        "1,AAA,,100,,": "It needs a side",
        "2,AAA,hold,100,,": "It needs a side",
        "3,ZZZ,buy,100,,": "Unknown symbol 'ZZZ'",
        "4,AAA,buy,#N/A,,": "holds #N/A",
        "5,AAA,buy,100,65,": "days: Input should be less",
        f"6,AAA,buy,100,,{TOMORROW}": f"would trade from {TODAY}",
        "#REF!,AAA,buy,100,,": "Its id is #REF!",
        "twice,AAA,buy,100,,": "2 rows have this id",
        "twice,AAA,buy,100.0,,": "2 rows have this id",
    }
    found = read(client, "\n".join(["id,symbol,side,qty,days,date", *bad, f"7,AAA,b,1,,{TODAY}"]))
    assert (found["rows"], found["warnings"]) == ([len(bad) + 2], [])
    assert [each["row"] for each in found["refused"]] == list(range(2, len(bad) + 2))
    for words, refusal in zip(bad.values(), found["refused"], strict=True):
        assert words in refusal["reason"]


def test_a_sheet_that_is_sent_again_doubles_no_order_until_the_next_day(client):
    twins = "AAA,buy,100\n" * 2
    ids = [each["id"] for each in read(client, HEADER + twins)["orders"]]
    assert ids == ["AAA-buy-240229-guzrpm", "AAA-buy-240229-guzrpm-2"]
    assert send(client, f"{HEADER}AAX,buy,300\n{twins}") == (2, 0)
    client.post("/bars", json=as_rows(bars("11:00"))).raise_for_status()
    mended = f"{HEADER}AAA,buy,300\n{twins}"
    assert len(read(client, mended)["warnings"]) == 1
    assert read(client, mended)["known_rows"] == [3, 4]
    assert send(client, mended) == (1, 2)
    assert send(client, f"{HEADER}{twins}aaa,B,0.3k\n") == (0, 3)
    client.post("/bars", json=as_rows(bars())).raise_for_status()
    assert send(client, mended) == (3, 0)


def test_the_evenings_sheet_is_the_next_mornings(tmp_path):
    times = ["2024-02-28 18:00"]
    with sd.Desk(fits(), tmp_path, clock=lambda: times[-1], paths=32) as desk:
        client = TestClient(make_app(desk, Policy()), "http://localhost")
        assert send(client, f"{HEADER}AAA,buy,100") == (1, 0)
        times.append(f"{TODAY} 09:00")
        assert send(client, f"{HEADER}AAA,buy,100") == (0, 1)


def test_a_row_that_was_edited_after_it_was_accepted_does_not_trade_twice(client):
    (first,) = read(client, f"{HEADER}AAA,buy,100")["orders"]
    client.post("/orders", json=[first]).raise_for_status()
    edited = f"{HEADER}AAA,sell,100\nAAA,buy,200"
    found = read(client, edited)
    (refusal,) = found["refused"]
    assert (found["rows"], refusal["row"]) == ([2], 3)
    assert refusal["reason"].startswith(f"It would trade as well as {first['id']}")
    assert read(client, "id,symbol,side,qty\nanother,AAA,buy,200")["refused"] == []
    client.delete(f"/orders/{first['id']}").raise_for_status()
    assert read(client, edited)["refused"] == []


def test_yesterday_s_sheet_does_not_double_an_order_that_is_still_working(client):
    sheet = "symbol,side,qty,days\nAAA,buy,100,3\nBBB,buy,100,1"
    assert send(client, sheet) == (2, 0)
    client.post("/bars", json=as_rows(bars())).raise_for_status()
    found = read(client, sheet)
    assert (found["rows"], [each["row"] for each in found["refused"]]) == ([3], [2])


@pytest.mark.parametrize(
    ("column", "sound", "doubtful", "words"),
    [
        ("status", "open", "hold", "Its status is hold"),
        ("status", "", "pending cancel", "Its status is pending cancel"),
        ("status", "new", "partially filled", "nothing says how much"),
        ("Order type", "MKT", "LMT", "a limit order with no limit"),
        ("cap", "100%", "1", "Write 1% or 100%"),
    ],
)
def test_a_row_that_may_not_be_meant_as_it_is_read_is_refused(
    client, column, sound, doubtful, words
):
    found = read(client, f"symbol,side,qty,{column}\nAAA,buy,5,{sound}\nBBB,buy,5,{doubtful}")
    (refusal,) = found["refused"]
    assert (found["rows"], refusal["row"]) == ([2], 3)
    assert words in refusal["reason"]


def test_a_hidden_row_is_not_traded(client):
    book = openpyxl.Workbook()
    rows = [["My book"], [], ["symbol", "side", "qty"]]
    for cells in rows + [[symbol, "buy", 100] for symbol in ("AAA", "BBB", "CCC")]:
        book.active.append(cells)
    book.active.row_dimensions[5].hidden = True
    book.save(content := io.BytesIO())
    found = upload(client, content.getvalue()).json()
    assert [each["symbol"] for each in found["orders"]] == ["AAA", "CCC"]
    assert [(each["row"], "hidden" in each["reason"]) for each in found["refused"]] == [(5, True)]


def test_a_purchase_and_a_sale_of_one_symbol_are_warned_of(client):
    rows = read(client, f"{HEADER}AAA,buy,5\nBBB,sell,5\nAAA,sell,5")["orders"]
    warnings = client.post("/previews", json=rows).json()["warnings"]
    assert [each["row"] for each in warnings if "not netted" in each["reason"]] == [1, 3]


def test_neither_text_nor_name_is_taken_for_a_path(client, tmp_path):
    path = tmp_path / "orders.csv"
    path.write_text(f"{HEADER}AAA,buy,100")
    for body in ({"text": str(path)}, {"name": str(path)}, {"name": str(path), "content": ""}):
        assert client.post("/sheets", json=body).status_code == 422


def test_a_sheet_that_cannot_be_read_gets_a_sentence(client):
    sound = workbook(["symbol", "side", "shares"], ["AAA", "buy", 100])
    with zipfile.ZipFile(
        large := io.BytesIO(sound), "a", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.writestr("padding", bytes(MAX_UNPACKED_BYTES))
    with (
        zipfile.ZipFile(io.BytesIO(sound)) as source,
        zipfile.ZipFile(cut := io.BytesIO(), "w") as archive,
    ):
        for name in source.namelist():
            part = source.read(name)
            archive.writestr(name, part[:-150] if "sheet1" in name else part)
    for content, words in [
        (b"", "empty"),
        (HEADER.encode(), "no rows"),
        (b"symbol,side\nAAA,buy", "need a column 'shares'"),
        (b"symbol,shares,pov\nAAA,1,0.1", "Did you mean"),
        (gzip.compress(HEADER.encode()), "compressed"),
        (sound[:-50], "damaged"),
        (cut.getvalue(), "Cannot read"),
        (large.getvalue(), "unpacks to over"),
    ]:
        reply = upload(client, content)
        assert reply.status_code == 422
        assert reply.json()["detail"].startswith("book.xlsx: ")
        assert words in reply.json()["detail"]
    for body in ([], {}, {"content": "not base64!"}, {"text": HEADER, "content": ""}, {"text": 1}):
        assert client.post("/sheets", json=body).status_code == 422
