"""Fills as brokers export them are read as they were meant, or refused by their row."""

import io

import pandas as pd
import pytest

import bayes_splinedcs as sd
from bayes_splinedcs.data.tickers import Directory
from bayes_splinedcs.execution.sheets.fills import FillRow, read_fills

AT = pd.Timestamp("2024-02-29 10:15:30")


def read(content):
    source = io.StringIO(content) if isinstance(content, str) else content
    return read_fills(source, Directory(["AAPL"]))


@pytest.mark.parametrize(
    "content",
    [
        "symbol,side,timestamp,shares,price\nAAPL,sell,2024-02-29 10:15:30,1000,101.5",
        'Fills\n\nTicker,Date,Time,Qty,Price\naapl,02/29/2024,10:15:30 AM,"-1,000",$101.50\nTotal',
        "Symbol;B/S;Datum;Zeit;Qty;Price\nAAPL;S;29.02.2024;10:15:30;1.000;101,50",
        "Symbol,Side,OrderTime,TransactTime,OrderQty,Price,LastQty,LastPx\n"
        "AAPL,2,20240229-09:30:00,20240229-10:15:30,5000,99,1000,101.5",
        'Symbol,Date/Time,Quantity,T. Price\nAAPL,"2024-02-29, 10:15:30",-1k,101.5',
        pd.DataFrame({"symbol": "AAPL", "shares": -1000, "price": 101.5}, pd.DatetimeIndex([AT])),
        [{"symbol": "AAPL", "time": AT, "side": "SLD", "shares": 1000, "price": 101.5}],
    ],
    ids=range(7),
)
def test_a_sale_of_a_thousand_shares(content):
    assert read(content) == ([FillRow(AT, 1000, 101.5, symbol="AAPL", side="sell")], {})


def test_bad_rows_are_named_and_a_repeat_counts_once():
    fills, refused = read("""id,order_id,timestamp,shares,price,status
        a,7,2024-02-29T15:15:30Z,100,101.5,
        a,7,2024-02-29T15:15:30Z,100,101.5,
        a,7,2024-02-29T15:15:30Z,200,101.5,
        b,7,2024-02-29T15:15:30Z,#N/A,101.5,
        c,7,2024-02-29T15:15:30Z,25.000,101.5,
        d,7,soon,100,101.5,
        e,7,2024-02-29T15:15:30Z,100,101.5,Busted""")
    assert fills == [FillRow(AT.tz_localize("America/New_York"), 100, 101.5, "a", "7")]
    expected = {4: "other values", 5: "#N/A", 6: "thousands", 7: "date", 8: "Busted"}
    assert refused.keys() == expected.keys()
    assert all(words in refused[row] for row, words in expected.items())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("symbol,time,cum_qty,price\nAAPL,2024-02-29 10:15,1,2", "need a column 'shares'"),
        ("symbol,time,qty,price\nAAPL,10:15,1,2", "need a column 'timestamp'"),
        ("symbol,time,qty ($),price\nAAPL,2024-02-29 10:15,1,2", "holds money"),
        ("symbol,date,qty,price\nAAPL,2024-02-29,1,2", "no times of day"),
        ("symbol,time,qty,price\nAAPL,01/02/2024 10:15,1,2", "month first. Write"),
    ],
    ids=range(5),
)
def test_a_table_that_is_unclear_is_refused(content, message):
    with pytest.raises(sd.InputError, match=message):
        read(content)
