import gzip
import io
import warnings
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from bayes_splinedcs.data import list_symbols, read_symbols, read_volume
from bayes_splinedcs.data.files import sources
from bayes_splinedcs.errors import DataWarning, InputError


@pytest.fixture
def bars(make_bars):
    return make_bars(bar="30min")


def written(path, header, line, bars, encoding="utf-8"):
    rows = [line(t, int(v), c) for t, v, c in bars.itertuples()]
    path.write_bytes("\n".join([*header, *rows, ""]).encode(encoding))
    return path


def utc(time):
    return time.tz_localize("America/New_York").tz_convert("UTC")


def german(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


DATABENTO = "ts_event,rtype,publisher_id,instrument_id,open,high,low,close,volume,symbol"
LAYOUTS = {
    "kibot": ([], lambda t, v, c: f"{t:%m/%d/%Y,%H:%M},{c},{c},{c},{c},{v}"),
    "binance ms": (
        [],
        lambda t, v, c: f"{utc(t).value // 10**6},{c},{c},{c},{c},{v},{utc(t).value},9,8,7,6,0",
    ),
    "binance us": (
        [],
        lambda t, v, c: f"{utc(t).value // 10**3},{c},{c},{c},{c},{v},{utc(t).value},9,8,7,6,0",
    ),
    "databento ns": ([DATABENTO], lambda t, v, c: f"{utc(t).value},33,2,9,{c},{c},{c},{c},{v},X"),
    "databento iso": (
        [DATABENTO],
        lambda t, v, c: f"{utc(t):%Y-%m-%dT%H:%M:%S}.000000000Z,33,2,9,{c},{c},{c},{c},{v},X",
    ),
    "interactive brokers": (
        ["date,open,high,low,close,volume,average,barCount"],
        lambda t, v, c: f"{t:%Y%m%d  %H:%M:%S},{c},{c},{c},{c},{v},{c},12",
    ),
    "named zone": (["date,close,volume"], lambda t, v, c: f"{t:%Y%m%d %T} US/Eastern,{c},{v}"),
    "german": (
        ["Export vom 20.03.2024", "", "Datum;Close;Volumen"],
        lambda t, v, c: f"{t:%d.%m.%Y %H:%M};{german(c)};{german(v)}",
    ),
    "thousands": (["TIME,VOLUME,CLOSE"], lambda t, v, c: f'{t:%m/%d/%y %I:%M %p},"{v:,}",{c}'),
    "month names": (["Time|Vol|Last"], lambda t, v, c: f"{t:%d-%b-%Y %H:%M}|{v}|{c}"),
    "two columns": (["Date,Time,Close,Volume"], lambda t, v, c: f"{t:%b %d %Y,%H%M},{c},{v}"),
    "dates as floats": (
        ["date,time,close,vol"],
        lambda t, v, c: f"{t:%Y%m%d}.0,{float(f'{t:%H%M%S}')},{c},{v}",
    ),
    "spaces": ([], lambda t, v, c: f"{t:%F %T}  {c} {c} {c} {c}   {v}"),
    "serial days": (
        ["time,volume,close"],
        lambda t, v, c: f"{t.value / 86400e9 + 25569:.8f},{v},{c}",
    ),
    "bar's last instant": (
        ["time,volume,close"],
        lambda t, v, c: f"{t + pd.Timedelta('1799.999s')},{v},{c}",
    ),
    "empty rows and trailing commas": (["time,volume,close,"], lambda t, v, c: f"{t},{v},{c},\n,,"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(name, bars, tmp_path, read):
    data = read(written(tmp_path / "bars.csv", *LAYOUTS[name], bars))
    assert data.bins.index.tz_localize(None).equals(bars.index)
    np.testing.assert_array_equal(data.bins.volume, bars["volume"])
    np.testing.assert_array_equal(data.bins.price, bars["close"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encoding(encoding, bars, tmp_path, read):
    def line(t, v, c):
        return f"{t};" + f"{v:,}".replace(",", "\N{NO-BREAK SPACE}")

    path = written(tmp_path / "bars.csv", ["Société Générale", "time;volume"], line, bars, encoding)
    np.testing.assert_array_equal(read(path).bins.volume, bars["volume"])


@pytest.mark.slow
def test_containers(bars, tmp_path, read, assert_same):
    text, flat = bars.to_csv(), bars.reset_index()
    (tmp_path / "misnamed.csv").write_bytes(gzip.compress(text.encode()))
    with zipfile.ZipFile(tmp_path / "bars.zip", "w") as archive:
        archive.writestr("bars.csv", text)
        archive.writestr("__MACOSX/._bars.csv", "x")
    bars.to_parquet(tmp_path / "bars.parquet")
    flat.to_feather(tmp_path / "bars.feather")
    flat.to_excel(tmp_path / "bars.xlsx", startrow=2, index=False)
    tables = [flat, bars[::-1], pa.table(flat), pl.from_pandas(flat).lazy(), io.StringIO(text)]
    for source in [*tmp_path.iterdir(), *tables]:
        assert_same(read(source), read(bars))


@pytest.mark.parametrize("kind", ["csv", "csv.gz", "parquet", "frame"])
def test_a_sheet_that_cannot_be_used_is_warned_of_unless_it_is_remembered(kind, bars, tmp_path):
    bars = bars.assign(other=3 * bars["volume"])
    old, new = bars.iloc[:-5], bars.iloc[-5:]
    old.to_excel(tmp_path / "old.xlsx", sheet_name="A")
    source = new if kind == "frame" else tmp_path / f"new.{kind}"
    if kind != "frame":
        (new.to_parquet if kind == "parquet" else new.to_csv)(source)
    data = read_volume(tmp_path / "old.xlsx", sheet="A", volume_column="other")
    with warnings.catch_warnings(action="error"):
        assert data.extend(source)[0].bins.volume[-1] == bars["other"].iloc[-1]
    with pytest.warns(DataWarning, match="sheet was not used"):
        data.extend(source, sheet="A")


def test_workbook_with_several_sheets(bars, tmp_path, read):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        bars.to_excel(book, sheet_name="A")
        (2 * bars).to_excel(book, sheet_name="B")
    with pytest.raises(InputError, match="Choose one with sheet: A, B"):
        read(tmp_path / "book.xlsx")
    assert read(tmp_path / "book.xlsx", sheet="B").bins.volume[0] == 2 * bars["volume"].iloc[0]


def test_footer_and_repeated_header_are_not_data(bars, read, assert_same):
    text = bars[:39].to_csv() + bars[39:].to_csv() + "Total,123456,\nPrinted on 2024-03-20\n"
    assert_same(read(io.StringIO(text)), read(bars))
    text = bars.reset_index().set_index(pd.Index(["X"] * len(bars), name="ticker")).to_csv()
    assert_same(read(io.StringIO(text + "Total,,123456,\n")), read(bars))


def test_minus_one_means_none_reported(bars):
    bars.iloc[5, 0] = -1
    with pytest.warns(DataWarning) as caught:
        data = read_volume(io.StringIO(bars.to_csv()))
    assert "Row 7" in str(caught[0].message)
    assert np.flatnonzero(np.isnan(data.bins.volume)).tolist() == [5]


def test_prices_that_are_odd_or_unreadable(read):
    text = "time;close;volume\n2024-01-02 09:30;152,292;\uff15\n2024-01-02 09:35;#REF!;6\n"
    data = read(io.StringIO(text))
    np.testing.assert_array_equal([data.bins.price, data.bins.volume], [[152.292, np.nan], [5, 6]])
    assert data.report["warnings"][0].startswith("Row 3: the price")


def test_columns_by_option(bars, read):
    frame = pd.DataFrame({"when": bars.index, "a": bars["close"].array, "b": bars["volume"].array})
    with pytest.raises(InputError, match="volume_column: when, a, b"):
        read(frame)
    data = read(frame, volume_column=3, price_column="A")
    assert (data.bins.volume[0], data.bins.price[0]) == tuple(bars.iloc[0])


@pytest.fixture
def universe(bars):
    frames = [
        bars.assign(volume=bars["volume"] * n, Ticker=s) for n, s in enumerate(["NA", "B", "C"], 1)
    ]
    return pd.concat(frames).sort_index(kind="stable")


def test_one_bad_symbol_does_not_stop_the_rest(universe, bars, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "CHUNK_ROWS", 100)
    universe.iloc[151, 0] = -5
    universe.to_csv(path := tmp_path / "all.csv")
    found = dict(read_symbols(path))
    assert list(found) == list_symbols(path) == ["NA", "B", "C"]
    assert str(found["B"]).startswith("Row 153:")
    np.testing.assert_array_equal(found["C"].bins.volume, 3 * bars["volume"])


def test_choosing_a_symbol(universe, bars, read):
    assert read(universe, symbol="b").name == "B"
    assert list_symbols(bars) == []
    with pytest.raises(InputError, match="Choose with symbol: NA, B, C"):
        read(universe)
    with pytest.raises(InputError, match="There are: B, C, NA"):
        read(universe, symbol="D")


def test_symbols_side_by_side(universe, bars, tmp_path, read):
    wide = universe.pivot(columns="Ticker")
    wide.to_csv(tmp_path / "wide.csv")
    for source in (wide, tmp_path / "wide.csv"):
        assert sorted(list_symbols(source)) == ["B", "C", "NA"]
        np.testing.assert_array_equal(read(source, symbol="B").bins.volume, 2 * bars["volume"])
