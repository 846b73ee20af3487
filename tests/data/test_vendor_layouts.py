"""Files whose numbers or times are easily taken for others, and files of several parts."""

import io
import json
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import bayes_splinedcs as sd
from bayes_splinedcs.data import read_symbols


@pytest.fixture
def bars(make_bars):
    return make_bars(10, "2024-04-22", bar="30min")


def text(header, line, bars, encoding="utf-8"):
    rows = [line(t, int(v), c) for t, v, c in bars.itertuples()]
    return io.BytesIO("\n".join([*header, *rows]).encode(encoding))


def utc(time):
    return time.tz_localize("America/New_York").tz_convert("UTC")


def end(time):
    return time + pd.Timedelta("30min")


def brazilian(t, v, c):
    return f"ABCD4;{t:%d/%m/%Y;%T};{c};{c};{c};{c};{v * c:.2f};{v}".replace(".", ",")


LAYOUTS = {
    "money beside shares": (
        ["Ativo;Data;Hora;Abertura;Máximo;Mínimo;Fechamento;Volume;Quantidade"],
        brazilian,
        "cp1252",
    ),
    "money, no header": ([], brazilian),
    "money for lots": (["time,close,volume,lots"], lambda t, v, c: f"{t},{c},{100 * v * c},{v}"),
    "shares beside money": (["time,close,volume,amount"], lambda t, v, c: f"{t},{c},{v},{v * c}"),
    "a study named Close": (
        ["Date, Time, Open, High, Low, Last, Volume, # of Trades, Open, High, Low, Close"],
        lambda t, v, c: f"{t:%F, %T}, {c}, {c}, {c}, {c}, {v}, 70, 1, 1, 1, {40 / (1 + t.day % 2)}",
    ),
    "milliseconds in a compact time": (
        ["date,time,code,close,volume"],
        lambda t, v, c: f"{t:%F},{end(t):%Y%m%d%H%M%S}000,sh.6,{c},{v}",
    ),
    "a weekday in the date": (
        ["<Date>, <Time>, <Close>, <Volume>"],
        lambda t, v, c: f"{t:%Y/%-m/%-d} 星期{'一二三四五'[t.weekday()]},{t:%T},{c},{v}",
        "gbk",
    ),
    "kdb": (["timestamp,close,volume"], lambda t, v, c: f"{t:%FD%T}.000000000,{c},{v}"),
    "up and down": (
        ['"Date","Time","Open","High","Low","Close","Up","Down"'],
        lambda t, v, c: f"{end(t):%m/%d/%Y,%R},{c},{c},{c},{c},{v // 3},{v - v // 3}",
    ),
    "korean": (
        ["현재가,거래량,체결시간"],
        lambda t, v, c: f"{'+-'[v % 2]}{c},{v},{t:%Y%m%d%H%M%S}",
        "cp949",
    ),
    "a drifting spreadsheet": (
        ["time,close,volume"],
        lambda t, v, c: f"{t + pd.Timedelta(milliseconds=v % 7 - 4)},{c},{v}",
    ),
    "always three milliseconds short": (
        ["time,close,volume"],
        lambda t, v, c: f"{t - pd.Timedelta('3ms')},{c},{v}",
    ),
    "serial days to four decimals": (
        ["time,close,volume"],
        lambda t, v, c: f"{t.value / 86400e9 + 25569:.4f},{c},{v}",
    ),
    "ET": (["time,close,volume"], lambda t, v, c: f"{t} ET,{c},{v}"),
    "EST all year": (["time,close,volume"], lambda t, v, c: f"{t} EST,{c},{v}"),
    "CDT": (["time,close,volume"], lambda t, v, c: f"{t - pd.Timedelta('1h')} CDT,{c},{v}"),
    "JSON Lines": (
        [],
        lambda t, v, c: json.dumps({"t": f"{utc(t):%FT%TZ}", "c": c, "v": v, "n": 9}) + "\n ",
    ),
}


def assert_read_right(data, bars):
    assert data.bins.index.tz_localize(None).equals(bars.index)
    np.testing.assert_array_equal(data.bins.volume, bars["volume"])
    np.testing.assert_array_equal(data.bins.price, bars["close"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(name, bars):
    header, line, *encoding = LAYOUTS[name]
    assert_read_right(sd.read_volume(text(header, line, bars, *encoding)), bars)


def test_stated_columns_are_obeyed(bars):
    frame = bars.assign(value=bars["volume"] * bars["close"], other=1.0)
    assert sd.read_volume(frame, volume_column="value").bins.volume[0] == frame["value"].iloc[0]
    added = sd.read_volume(frame, volume_column=["volume", "other"])
    np.testing.assert_array_equal(added.bins.volume, bars["volume"] + 1)
    with pytest.warns(sd.DataWarning, match="amount is taken for volume, but may be money"):
        sd.read_volume(bars.rename(columns={"volume": "amount"}))


def records(bars):
    return [{"t": utc(t).value // 10**6, "c": c, "v": v} for t, v, c in bars.itertuples()]


SHAPES = {
    "wrapped": lambda bars: {"bars": records(bars), "symbol": "ABC", "next": None},
    "by symbol": lambda bars: {"bars": {"ABC": records(bars)}},
    "pages": lambda bars: [{"results": records(bars[:50])}, {"results": records(bars[50:])}],
    "arrays": lambda bars: [[r["t"], *[r["c"]] * 4, r["v"]] for r in records(bars)],
    "columns": lambda bars: pd.DataFrame(records(bars)).to_dict("list") | {"s": "ok"},
    "yahoo": lambda bars: {
        "chart": {
            "result": [
                {
                    "timestamp": [r["t"] // 1000 for r in records(bars)],
                    "indicators": {"quote": [bars.to_dict("list")]},
                }
            ]
        }
    },
    "alpha vantage": lambda bars: {
        "Meta Data": {"2. Symbol": "ABC"},
        "Time Series": {
            str(t): {"4. close": str(c), "5. volume": str(v)} for t, v, c in bars.itertuples()
        },
    },
    **{
        f"pandas {orient}": lambda bars, orient=orient: json.loads(
            bars.to_json(orient=orient, date_format="iso")
        )
        for orient in ("columns", "index", "split", "table")
    },
}


@pytest.mark.parametrize("shape", SHAPES)
def test_json(shape, bars):
    assert_read_right(sd.read_volume(io.StringIO(json.dumps(SHAPES[shape](bars), indent=1))), bars)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"error": "limit reached"}', "no list of bars"),
        ('[{"t": "2024-01-02 09:30", "v": 1},\n{"t"', "Line 2 is not valid JSON"),
        ("".join(f"{34200.5 + 11.7 * n},4,{n},300,5025000,1\n" for n in range(2000)), "no dates"),
        ("".join(f"{34_200_000 + 60_000 * n},5,5,5,5,300\n" for n in range(390)), "no dates"),
        ("time,volume\n09:30,5\n09:35,6\n", "no dates"),
    ],
    ids=range(5),
)
def test_refusal(content, message):
    with pytest.raises(sd.InputError, match=message):
        sd.read_volume(io.StringIO(content))


def test_trades_without_a_header_and_with_their_value():
    rng = np.random.default_rng(0)
    sizes, times = (
        rng.integers(1, 9, 900) / 100,
        1717200000000 + rng.integers(0, 2 * 86_400_000, 900),
    )
    rows = [
        f"{36 * 10**8 + n},100.5,{q},{100.5 * q},{t},True"
        for n, (q, t) in enumerate(zip(sizes, np.sort(times), strict=True))
    ]
    with pytest.warns(sd.DataWarning, match="too few"):
        report = sd.read_volume(io.StringIO("\n".join(rows))).report
    assert (report["inferred"]["volume_column"], report["total_volume"]) == (
        "3",
        pytest.approx(sizes.sum()),
    )


def test_the_official_close_repeats_a_trade(make_bars, read):
    minutes = make_bars(bar="1min")
    trades = pd.DataFrame({"SIZE": minutes["volume"], "TR_SCOND": "@"}).shift(freq="1500ms")
    closes = trades.index.normalize().unique() + pd.Timedelta("16:00:00.2")
    auction, again = (pd.DataFrame({"SIZE": 9000, "TR_SCOND": code}, closes) for code in "6M")
    trades = pd.concat([trades, auction, again.shift(freq="1ms")]).sort_index()
    assert read(trades, kind="trades").report["binned_volume"] == trades["SIZE"].sum() - 8 * 9000
    assert read(trades, kind="trades", skip_conditions="none").report["dropped"] == []
    other = read(trades.rename(columns={"TR_SCOND": "condition"}), kind="trades").report
    assert "skip_conditions" in other["warnings"][0]
    with pytest.raises(sd.InputError, match="cumulative concerns bars"):
        read(trades, kind="trades", cumulative=True)


def test_an_abbreviation_with_several_meanings_is_not_guessed(make_bars, read):
    def stamped(bars, names):
        return pd.DataFrame(
            {"time": bars.index.strftime("%F %T ") + names, "volume": bars["volume"].array}
        )

    china = make_bars(10, "2024-01-08", [("09:30", "11:30"), ("13:00", "15:00")], "30min")
    data = read(stamped(china, "CST"))
    assert (data.hours.calendar, data.bins.index.equals(china.index)) == ("XSHG", True)
    assert (
        read(stamped(china, "CST"), source_timezone="Asia/Shanghai")
        .bins.index[0]
        .utcoffset()
        .seconds
        == 8 * 3600
    )

    chicago = make_bars(10, hours=[("08:30", "15:00")], bar="30min").tz_localize("America/Chicago")
    data = read(stamped(chicago, chicago.index.strftime("%Z")))
    assert (data.bins.index == chicago.index).all()
    with pytest.raises(sd.InputError, match=r"CST can stand for several.*source_timezone"):
        data.extend(stamped(chicago[:3], "CST"))
    with pytest.raises(sd.InputError, match="America/Chicago or Asia/Shanghai"):
        read(china, timezone="CST")


@pytest.mark.parametrize("as_numbers", [True, False])
def test_a_workbook_that_counts_from_1904(as_numbers, bars, tmp_path):
    book = openpyxl.Workbook()
    book.epoch = datetime(1904, 1, 1)
    book.active.append(["time", "volume", "close"])
    for time, volume, close in bars.itertuples():
        serial = (time - book.epoch) / pd.Timedelta("1D")
        book.active.append([serial if as_numbers else time.to_pydatetime(), volume, close])
    book.save(tmp_path / "mac.xlsx")
    assert_read_right(sd.read_volume(tmp_path / "mac.xlsx"), bars)


def test_contracts_that_follow_one_another_are_one_series(bars, read):
    rolled = bars.assign(symbol=np.where(bars.index < "2024-04-29", "ESM4", "ESU4"))
    data = read(rolled[:-26])
    assert "ESU4 from 2024-04-29" in data.report["notes"][0]
    assert_read_right(data.extend(rolled[-26:].assign(symbol="ESZ4"))[0], bars)
    with pytest.raises(sd.InputError, match=r"several symbols.*symbol_column=none"):
        read(pd.concat([rolled, bars.assign(symbol="ESZ4")]))


@pytest.mark.slow
def test_files_of_one_day_each_settle_each_others_dates(make_bars, read, tmp_path):
    bars = make_bars(10, "2024-05-06", bar="30min")
    for n, (_, day) in enumerate(bars.groupby(bars.index.date)):
        columns = ["close", "volume"][:: (-1) ** n]
        day[columns].to_csv(tmp_path / f"{n}.csv", date_format="%d/%m/%Y %R")
    (tmp_path / "notes.md").write_text("no data")
    for source in (tmp_path, sorted(tmp_path.glob("*.csv"))[::-1]):
        assert_read_right(read(source), bars)
    (tmp_path / "3.csv").write_text("time,volume\n29/05/2024 09:30,5\n29/05/2024 10:00,lots\n")
    with pytest.raises(sd.InputError, match=r"3\.csv: Row 3"):
        read(tmp_path)


def test_files_that_overlap(bars, read):
    assert_read_right(read([bars[:70], bars[60:]]), bars)
    with pytest.raises(sd.InputError, match="not one series"):
        read([bars, 2 * bars])
    trades = bars.shift(freq="1234ms").rename(columns={"volume": "size"})
    with pytest.raises(sd.InputError, match="could count twice"):
        read([trades[:70], trades[60:]], kind="trades")
    with pytest.raises(sd.InputError, match="time zone"):
        read([bars[:65], bars[65:].tz_localize("UTC")])


@pytest.mark.slow
@pytest.mark.parametrize("partitioned", [True, False])
def test_a_parquet_dataset(partitioned, bars, tmp_path):
    table = pd.concat([bars.assign(symbol="0005"), (2 * bars).assign(symbol="0700")]).reset_index()
    folder = tmp_path / "bars"
    if partitioned:
        parquet.write_to_dataset(pa.table(table), folder, ["symbol"])
    else:
        folder.mkdir()
        (folder / "_SUCCESS").touch()
        for n in range(3):
            table[n::3].to_parquet(folder / f"part-{n}.parquet", index=False)
    found = dict(read_symbols(folder))
    assert_read_right(found["0005"], bars)
    assert_read_right(sd.read_volume(folder, symbol="0700"), 2 * bars)
    status = sd.batch(folder, "rolling-mean", tmp_path / "out", workers=1)
    assert status[["symbol", "status"]].to_numpy().tolist() == [["0005", "ok"], ["0700", "ok"]]
