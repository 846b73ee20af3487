"""Sources of several symbols: whose rows are whose, and on which market each trades."""

import io
import json
import pickle
import tarfile
import warnings

import exports
import h5py
import numpy as np
import pandas as pd
import pytest
from exports import LAYOUTS, long, stock
from typer.testing import CliRunner

import bayes_splinedcs as sd
from bayes_splinedcs.batching.sources import each_symbol, list_files
from bayes_splinedcs.cli.app import app
from bayes_splinedcs.data import list_symbols
from bayes_splinedcs.data.files import json_text, sources
from bayes_splinedcs.data.universe_reading import read_any

pytestmark = [pytest.mark.xdist_group("calendars"), pytest.mark.filterwarnings("error")]
THREE = {
    s: stock("XNYS", "2025-02-10", "2025-02-28", n) for n, s in enumerate(["AAA", "BBB", "CCC"])
}
TOTALS = {symbol: frame["volume"].sum() for symbol, frame in THREE.items()}
HISTORY = {symbol: frame[:"2025-02-27"] for symbol, frame in THREE.items()}
MORNING = {symbol: frame["2025-02-28":][:4] for symbol, frame in THREE.items()}
MODEL = sd.load_model("rolling-mean")


def totals(universe):
    return {symbol: np.nansum(data.bins.volume) for symbol, data in universe.items()}


def next_days(universe):
    return {s: (d.hours.calendar, str(d.future(1).day[0])) for s, d in universe.items()}


def written(folder, names, frames):
    for name, frame in zip(names, frames, strict=True):
        (folder / name).parent.mkdir(exist_ok=True)
        frame.to_csv(folder / name)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["file a day", "ticker column in each file", "folder a symbol"])
def test_fit_and_batch_take_a_folder(layout, tmp_path):
    (folder := tmp_path / "bars").mkdir()
    LAYOUTS[layout](THREE, folder)
    line = ["fit", str(folder), "--model", "rolling-mean", "--workers", "1"]
    assert CliRunner().invoke(app, [*line, "--out", str(tmp_path / "f.nc")]).exit_code == 0
    fits = sd.load_fit(tmp_path / "f.nc")
    assert totals(fits.data) == TOTALS
    assert set(fits.schedule()["start"].dt.strftime("%F").tolist()) == {"2025-03-03"}

    assert totals({s: data for s, _, data in each_symbol(list_files(folder), {}, None)}) == TOTALS


def test_stray_files_are_named_and_a_symbols_faulty_file_is_not_a_stray(tmp_path):
    LAYOUTS["stray files"](THREE, tmp_path)
    (tmp_path / "DDD.csv").write_text('{"error": "limit reached"}')
    with pytest.warns(sd.DataWarning) as caught:
        found = sd.read_universe(tmp_path)
    assert (totals(found), list(found.failed)) == (TOTALS, ["DDD"])
    assert "condition.json is left out" in str(caught[0].message)
    with warnings.catch_warnings(action="ignore"):
        shown = CliRunner().invoke(app, ["inspect", str(tmp_path)]).stdout
    assert "Note: Left out as not bars or trades: condition.json, dividends.csv, README.md" in shown


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "symbols"),
    [
        ("7203.T 6758.T", None),
        ("BTC-USD ETH-USD", None),
        ("btc_usdt eth_usdt", None),
        ("BRK-B BF-B", None),
        ("2020 1120", None),
        ("5 700", None),
        ("NIFTY_50 NIFTY_100", None),
        ("AAA_1min AAA_5min", None),
        ("NSE_TCS_5minute NSE_INFY_5minute", "TCS INFY"),
        ("BATS_GE,_5 BATS_F,_5", "GE F"),
        ("AAPL.Last MSFT.Last", "AAPL MSFT"),
        ("GE_2025-02-10_2025-02-28 F_2025-02-11_2025-02-28", "GE F"),
        ("GE/bars F/bars", "GE F"),
        ("symbol=GE/bars symbol=F/bars", "GE F"),
        ("ES=F/bars NQ=F/bars", "ES=F NQ=F"),
        ("7203/2025-02 6758/2025-02", "7203 6758"),
    ],
)
def test_a_name_loses_only_what_is_not_its_symbol(names, symbols, tmp_path):
    written(tmp_path, [f"{name}.csv" for name in names.split()], list(THREE.values())[:2])
    assert set(list_symbols(tmp_path)) == set((symbols or names).split())


@pytest.mark.slow
@pytest.mark.parametrize("names", ["history today", "1 2", "Jan Feb", "AAA_1 AAA_2"])
def test_files_that_follow_one_another_are_one_series(names, tmp_path):
    bars = THREE["AAA"]
    written(tmp_path, [f"{name}.csv" for name in names.split()], [bars[:100], bars[100:]])
    np.testing.assert_array_equal(read_any(tmp_path).bins.volume, bars["volume"])
    assert list(totals(sd.read_universe(tmp_path)).values()) == [TOTALS["AAA"]]


def test_two_markets_are_never_joined_as_one_series(tmp_path):
    tokyo = stock("XTKS", "2025-02-10", "2025-02-28")
    written(tmp_path, ["toyota.csv", "ford.csv"], [tokyo, THREE["AAA"]])
    days = {"toyota": ("XTKS", "2025-03-03"), "ford": ("XNYS", "2025-03-03")}
    assert next_days(read_any(tmp_path)) == days
    with pytest.raises(sd.InputError, match="Choose one with symbol: ford, toyota"):
        sd.read_volume(tmp_path)
    assert sd.read_volume(tmp_path, symbol="toyota").bins_per_day == 11


@pytest.mark.parametrize("chunk", [100, 10_000])
def test_the_symbol_column_is_the_one_that_makes_times_unique(chunk, monkeypatch):
    monkeypatch.setattr(sources, "CHUNK_ROWS", chunk)  # the first may hold one symbol alone
    table = long(dict(zip([11, 22, 33], THREE.values(), strict=True)), "instrument_id")
    table = table.assign(rtype=33, trades=np.arange(len(table)))
    found = read_any(io.StringIO(table.to_csv(index=False)))
    assert totals(found) == dict(zip(["11", "22", "33"], TOTALS.values(), strict=True))


def test_a_symbol_that_is_written_once_above_its_rows():
    table = long(THREE)
    table.loc[table["symbol"].duplicated(), "symbol"] = ""
    assert totals(sd.read_universe(io.StringIO(table.to_csv(index=False)))) == TOTALS


def test_trades_of_several_symbols_are_told_apart_by_their_prices():
    table = pd.concat(THREE, names=["scrip"]).reset_index()[
        ["scrip", "timestamp", "close", "volume"]
    ]
    table["timestamp"] += np.random.default_rng(0).integers(1, 10**6, len(table)).astype("m8[ms]")
    table = table.assign(venue=np.arange(len(table)) % 2).sort_values("timestamp")
    assert list_symbols(table) == table["scrip"].unique().tolist()


def test_two_series_under_one_symbol_name_the_column_that_parts_them():
    both = pd.concat([long(THREE).assign(series="EQ"), long(THREE).assign(series="BE")])
    with pytest.warns(sd.DataWarning, match="the column series tells apart"):
        sd.read_universe(both)


def test_a_wide_file_needs_no_name_for_its_times(tmp_path):
    table = exports.wide(THREE)[["Close", "Volume"]].rename_axis(index=None)
    table.columns = [f"{field}_{symbol}" for field, symbol in table.columns]
    table.to_csv(tmp_path / "wide.csv")
    assert totals(read_any(tmp_path / "wide.csv")) == TOTALS


def test_columns_that_may_not_be_volumes_need_the_option():
    table = exports.wide(THREE)
    for columns in (table["Close"], table["Volume"].rename(columns=str.lower)):
        with pytest.raises(sd.InputError, match="set symbol_column=header"):
            read_any(columns)
    assert list(totals(read_any(columns, symbol_column="header")).values()) == list(TOTALS.values())
    units = THREE["AAA"].rename(columns={"volume": "Volume BTC"})
    units["Volume USD"] = units["Volume BTC"] * units["close"]
    assert read_any(units).bins.volume.sum() == TOTALS["AAA"]


@pytest.mark.slow
@pytest.mark.parametrize("toronto", ["RY.TO", "RY"])
@pytest.mark.parametrize("first", ["2025-05-01", "2025-05-12"])
def test_toronto_keeps_its_holidays_beside_new_york(toronto, first):
    frames = {s: stock("XNYS", first, "2025-06-30", n) for n, s in enumerate(["AAA", "BBB"])}
    frames["BBB"] = frames["BBB"][frames["BBB"].index.day != 11]  # halted
    found = sd.read_universe(long(frames | {toronto: stock("XTSE", first, "2025-06-30")}))
    expected = dict.fromkeys(frames, ("XNYS", "2025-07-01")) | {toronto: ("XTSE", "2025-07-02")}
    assert next_days(found) == expected


@pytest.mark.slow
@pytest.mark.parametrize("names", [("SAP.DE", "SHEL.L"), ("SAP", "SHEL")])
@pytest.mark.parametrize("clock", [dict, exports.in_utc])
def test_frankfurt_keeps_its_holidays_beside_london(names, clock):
    frames = [stock(name, "2025-04-22", "2025-05-23") for name in ("XETR", "XLON")]
    found = sd.read_universe(long(clock(dict(zip(names, frames, strict=True)))))
    assert list(next_days(found).values()) == [("XETR", "2025-05-26"), ("XLON", "2025-05-27")]


def test_a_thin_stock_and_a_new_one_are_not_put_on_a_coins_market():
    frames = {"BTC-USD": exports.coin("2025-02-10", "2025-02-28"), "AAA": THREE["AAA"]}
    frames |= {"THIN": THREE["BBB"].sample(50, random_state=0), "NEW": THREE["CCC"][-13:]}
    with pytest.warns(sd.DataWarning, match="NEW: Only 1 day"):
        found = sd.read_universe(exports.wide(frames))
    assert [data.bins_per_day for data in found.values()] == [13, 48, 13, 13]


@pytest.mark.parametrize("calendar", [{"BBB": "XTSE", "*": "XNYS"}, "XNYS,BBB:XTSE", "B*:XTSE"])
def test_a_calendar_for_each_symbol(calendar):
    table = long({s: stock("XNYS", "2025-06-20", "2025-06-30") for s in ("AAA", "BBB")})
    found = sd.read_universe(table, calendar=calendar)
    assert next_days(found) == {"AAA": ("XNYS", "2025-07-01"), "BBB": ("XTSE", "2025-07-02")}
    with pytest.raises(sd.InputError, match="calendar names DDD"):
        sd.read_universe(table, calendar="DDD:XTSE")


@pytest.fixture(scope="module")
def fits():
    return MODEL.fit(sd.read_universe(long(HISTORY)), workers=1, progress=False)


def assert_has_the_morning(fits, names=tuple(THREE)):
    assert list(fits) == list(names)
    for fit, frame in zip(fits.values(), THREE.values(), strict=True):
        np.testing.assert_array_equal(fit.data.bins.volume, frame["volume"][:-9])


@pytest.mark.parametrize("layout", ["json lines", "names with a suffix", "column of volume each"])
def test_an_update_in_another_layout(layout, fits, tmp_path):
    assert_has_the_morning(fits.update(LAYOUTS[layout](MORNING, tmp_path)))


def test_one_bar_of_one_symbol_in_a_column_of_unknown_name(fits, tmp_path):
    later = fits.update(LAYOUTS["json lines"]({"BBB": MORNING["BBB"][:1]}, tmp_path))
    assert [len(fit.data.today()) for fit in later.values()] == [0, 1, 0]


def test_fits_saved_under_whole_file_names_keep_working(tmp_path):
    old = {f"{symbol}_30minute": frame for symbol, frame in HISTORY.items()}
    fits = MODEL.fit(sd.read_universe(long(old)), workers=1, progress=False)
    files = written(tmp_path, [f"{name}.csv" for name in old], MORNING.values())
    for update in (long(MORNING), files):
        assert_has_the_morning(later := fits.update(update), old)
    for symbol in ("AAA", "AAA_30minute"):
        book = later.schedule({symbol: 10_000})
        assert (book["shares"].sum(), len(book), book["start"].iloc[0].hour) == (10_000, 9, 11)
    assert sd.read_universe(long(THREE))["AAA_30minute"].name == "AAA"


def test_a_near_miss_is_no_new_listing(fits):
    spelt = dict(zip(["aaa", "BBB.US", "CCC US Equity"], MORNING.values(), strict=True))
    assert_has_the_morning(fits.update(long(spelt)))
    for name in ("AAA.L", "NYSE:AAA", "AA-A"):
        with pytest.raises(sd.InputError, match="is not among the symbols, but AAA is"):
            fits.update(long({name: MORNING["AAA"]}))
    with pytest.warns(sd.DataWarning, match="AAA-X is not among"):
        later = fits.update(long({"AAA-X": MORNING["AAA"], "BBB": MORNING["BBB"]}))
    assert list(later.failed) == ["AAA-X"]


def test_a_new_listing_joins_the_market_that_it_trades_on():
    frames = {"BTC-USD": exports.coin("2025-02-10", "2025-02-27"), "AAA": HISTORY["AAA"]}
    fits = MODEL.fit(sd.read_universe(long(frames)), workers=1, progress=False)
    new = {"NEW": THREE["BBB"], "SAP.DE": stock("XETR", "2025-02-10", "2025-02-28")}
    found = next_days(fits.update(long(new | {"AAA": MORNING["AAA"]})).data)
    assert [found[symbol] for symbol in new] == [("XNYS", "2025-03-03"), ("XETR", "2025-03-03")]


def test_trades_in_files_named_for_their_symbols_count_once(tmp_path):
    trades = [bars[["volume"]].shift(freq="61234ms") for bars in list(THREE.values())[:2]]
    names = ["NSE_AAA.csv", "NSE_BBB.csv"]
    known = sd.read_universe(
        written(tmp_path, names, [t[:-5] for t in trades]), "30min", kind="trades"
    )
    fits = MODEL.fit(known, workers=1, progress=False)
    later = fits.update(
        written(tmp_path, names, [t[-9:] for t in trades]), complete_until="2025-02-28"
    )
    assert totals(later.data) == {symbol: TOTALS[symbol] for symbol in ("AAA", "BBB")}


def test_other_formats_are_named(tmp_path):
    with h5py.File(tmp_path / "HDF5", "w") as file:
        file["volume"] = THREE["AAA"]["volume"]
    with tarfile.open(tmp_path / "tar archive", "w:gz") as archive:
        archive.add(tmp_path / "HDF5")
    (tmp_path / "pickle").write_bytes(pickle.dumps(THREE))
    (tmp_path / "HTML").write_text(THREE["AAA"].to_html())
    for path in tmp_path.iterdir():
        with pytest.raises(sd.InputError, match=f"This is an? .*{path.name}"):
            sd.read_volume(path)


@pytest.mark.parametrize("limit", ["MAX_DOCUMENT", "MAX_ROWS", "MAX_VALUES"])
@pytest.mark.parametrize("indent", [None, 1])
def test_a_json_document_has_limits_and_json_lines_have_none(limit, indent, monkeypatch, tmp_path):
    monkeypatch.setattr(json_text, limit, 500)
    with pytest.raises(sd.InputError, match=r"exceeds the limit.*JSON Lines"):
        read_any(io.StringIO(json.dumps(long(THREE).to_dict("records"), indent=indent)))
    if indent:
        assert list_symbols(LAYOUTS["json lines"](MORNING, tmp_path)) == list(THREE)


def test_slips_in_spelling_a_row_of_units_and_a_stray_byte():
    lines = (
        long({"Éa": THREE["AAA"], "BBB": THREE["BBB"]}).to_csv(index=False).encode().splitlines()
    )
    lines[1], lines[-1] = (
        lines[1].replace("É".encode(), b"\xc9"),
        lines[-1].replace(b"BBB", b"bbb."),
    )
    lines.insert(1, b",,USD,USD,USD,USD,shares")
    found = sd.read_universe(io.BytesIO(b"\n".join(lines)))
    assert totals(found) == {"Éa": TOTALS["AAA"], "BBB": TOTALS["BBB"]}


@pytest.mark.parametrize(
    "text",
    [
        "Earnings;\n;\nTicker;Date\naaa;13.02.2025\n;\nSource: our own notes;",
        "name,date,time\nAAA,2025-02-13,\nZZZ,2025-02-14,16:30\nBBB,2025-03-14,",
        "symbol,date\nAAA,45701",
        "date\n2025-02-13",
        "13 Feb 2025",
    ],
    ids=range(5),
)
def test_special_days_are_read_as_other_tables_are(text):
    found = sd.read_universe(long(THREE)).with_days(io.StringIO(text))
    marked = {s: set(map(str, d.bins.day[d.bins.regressors[:, 0] > 0])) for s, d in found.items()}
    assert marked["AAA"] == {"2025-02-13"}
    assert marked["BBB"] == (set() if "aaa" in text.lower() else marked["AAA"])
