import gzip
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from bayes_splinedcs.data import read_volume
from bayes_splinedcs.data.files import rows, sources
from bayes_splinedcs.data.grid import timetable
from bayes_splinedcs.errors import DataWarning, InputError


def with_line(bars, number, text):
    lines = bars.to_csv().splitlines()
    lines[number - 1] = text.format(time=lines[number - 1].split(",")[0])
    return io.StringIO("\n".join(lines))


@pytest.mark.parametrize("number", [2, 40])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("{time},-500,100", "not a possible volume"),
        ("{time},inf,100", "not a possible volume"),
        ("{time},lots,100", "'lots' is not a volume"),
        ("{time},1,234,100.5", "more than 3 fields"),
        ("2024-13-45 09:30,5,100", "not a date and time"),
        ("9999-01-01 09:30:00,5,100", "not a date and time"),
        (",5,100", "not a date and time"),
        ('{time},"5,100', "quotation"),
    ],
)
def test_bad_row_is_named(number, line, message, make_bars):
    with pytest.raises(InputError, match=f"Row {number}\\b.*{message}"):
        read_volume(with_line(make_bars(), number, line))


@pytest.mark.parametrize("year", [1970, 2094])
def test_stray_timestamp_is_left_out(year, make_bars):
    with pytest.warns(DataWarning) as caught:
        data = read_volume(with_line(make_bars(), 30, f"{year}-01-05 10:00:00,7,100"))
    assert str(caught[0].message).startswith(f"Row 30: {year}")
    assert data.n_days == 8
    assert data.report["dropped"] == [{"reason": "stray timestamp", "rows": 1, "volume": 7}]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"timestamp,volume\n", "no rows"),
        (bytes(range(256)) * 9, "no rows"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as .xlsx"),
        (gzip.compress(b"timestamp,volume\n" * 99)[:-20], "Cannot read"),
        (b"PK\x03\x04 cut short", "Cannot read"),
        (b"PAR1 cut short", "Cannot read"),
        (b"time,volume\n2024-01-02 09:30,5\n", "Row 2 has the only timestamp"),
        (b"time,close\n2024-01-02 09:30,5\n2024-01-02 09:35,5\n", "volume_column"),
        (b"time,volume\n2024-01-02 09:30,\n2024-01-02 09:35,\n", "No row has a volume"),
        (b"date,volume\n2024-01-02,5\n2024-01-03,6\n2024-01-04,7\n", "daily bars: rows 2 and 3"),
        (b"time,volume\n01/02/2024 09:30,5\n01/02/2024 09:35,5\n", "Row 2.*dayfirst"),
        (b"time;volume\n2024-01-02 09:30;1.234\n2024-01-02 09:35;5.678\n", "Row 2.*decimal"),
    ],
    ids=range(13),
)
def test_unusable_file(content, message, tmp_path):
    (tmp_path / "bars.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_volume(tmp_path / "bars.csv")


def test_options_settle_what_is_ambiguous(read):
    text = "time;volume\n01/02/2024 09:30;1.234\n01/02/2024 09:35;5.678\n"
    series = read(io.StringIO(text), dayfirst=True, decimal=",").to_series()
    assert (series.index[0].month, series.tolist()) == (2, [1234, 5678])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"freq": "7min"}, "multiple of 5min"),
        ({"freq": "10"}, "length of time"),
        ({"freq": 10}, "length of time"),
        ({"freq": "0min"}, "at least one second"),
        ({"freq": "1d"}, "at least two bins"),
        ({"calendar": "XNYSE"}, "Did you mean 'XNYS'"),
        ({"timezone": "Mars/Olympus"}, "Unknown time zone"),
        ({"hours": "9-4"}, "clock time"),
        ({"hours": "01:00-03:00"}, "no bin within 01:00-03:00"),
        ({"weekdays": "1-5"}, "Mon-Fri"),
        ({"label": "middle"}, "start, end"),
        ({"calender": "XNYS"}, "Did you mean 'calendar'"),
        ({"volume_column": "volum"}, "Did you mean 'volume'"),
        ({"cumulative": "no"}, "True or False"),
        ({"cumulative": True}, "running total falls"),
        ({"splits": "March:2"}, "2020-08-31:4"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"sep": "::"}, "one character"),
    ],
)
def test_bad_option(options, message, make_bars):
    with pytest.raises(InputError, match=message):
        read_volume(io.StringIO(make_bars().to_csv()), **options)


def test_source_that_is_not_a_table(tmp_path):
    for source in (tmp_path / "absent.csv", tmp_path, [1, 2], pd.Series([1.0, 2]), pd.DataFrame()):
        with pytest.raises(InputError):
            read_volume(source)


@pytest.mark.parametrize(
    ("module", "limit"), [(sources, "MAX_ROWS"), (rows, "MAX_BARS"), (timetable, "MAX_BINS")]
)
def test_size_limit(module, limit, make_bars, monkeypatch):
    monkeypatch.setattr(module, limit, 500)
    with pytest.raises(InputError, match="limit"):
        read_volume(make_bars())


def test_too_few_days(make_bars):
    with pytest.warns(DataWarning, match="Only 2 day"):
        read_volume(make_bars(2))


@pytest.mark.filterwarnings("error")
def test_clean_data_do_not_warn(make_bars):
    assert read_volume(make_bars(), "10min").report["warnings"] == []


def test_running_totals(make_bars, read, assert_same):
    bars = make_bars()
    totals = bars.assign(volume=bars["volume"].groupby(bars.index.date).cumsum())
    with pytest.warns(DataWarning, match="set cumulative"):
        unchanged = read_volume(totals)
    np.testing.assert_array_equal(unchanged.bins.volume, totals["volume"])
    assert_same(read(totals, cumulative=True), read(bars))


@pytest.mark.parametrize(("policy", "expected"), [(None, 7), ("first", 5), ("sum", 12)])
def test_duplicates(policy, expected, make_bars, read):
    bars = make_bars()["volume"]
    bars.iloc[3] = 5
    doubled = pd.concat([bars, bars[3:4] + 2])
    data = read(doubled, duplicates=policy)
    assert data.bins.volume[3] == expected
    assert any("Rows 4 and 625" in text for text in data.report["warnings"]) == (policy != "sum")
    with pytest.raises(InputError, match="Rows 4 and 625"):
        read(doubled, duplicates="error")


def test_split_is_adjusted_only_on_request(make_bars, read, assert_same):
    bars = make_bars()
    raw = bars.copy()
    raw.loc[:"2024-03-07"] *= [0.25, 4]
    with pytest.warns(DataWarning, match="splits=2024-03-08:4"):
        assert read_volume(raw).bins.volume[0] == raw["volume"].iloc[0]
    assert_same(read(raw, splits="2024-03-08:4"), read(bars))


@pytest.mark.slow
def test_reading_imports_nothing_heavy():
    heavy = "pymc pytensor numba xarray openpyxl exchange_calendars"
    code = f"import sys, bayes_splinedcs.data; print(set({heavy!r}.split()) & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
