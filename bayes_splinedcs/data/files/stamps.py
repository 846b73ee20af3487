"""Parsing timestamps in each notation that people and vendors write them in."""

import re
import warnings
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from dateutil import parser

from ...arrays import Flags, Floats, Ints
from ...errors import InputError
from ..clock import DAY, DAY_SECONDS, SECOND, nanoseconds
from .numerals import as_text

INVALID = np.iinfo(np.int64).min

# Times lie strictly between these years, and so safely within the range of nanosecond timestamps.
_TOO_EARLY = 1700
_TOO_LATE = 2200
_LATEST_NANOSECOND = 7e18  # in 2191
_EXCEL_EPOCH = 25_569  # 1970-01-01 as a spreadsheet's serial day
_GLANCE = 50  # cells that show whether a whole column needs a slow repair

COMPACT_DATE = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01])"  # 20240131
MIDNIGHT = r"[ T]00:00(:00(\.0+)?)?$"  # which programs write after a date that has no time
# 31/01/2024 or 01/31/24
NUMERIC_DATE = re.compile(
    r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)[-/.] ?(?P<year>\d\d|\d{4})"
)
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)日?")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_OPTIONAL_WEEKDAY = "(?:[a-z]+,? )?"
_BEGINS_WITH_A_DATE = re.compile(
    r"\d{1,4}[-/.年] ?\d\d?[-/.月] ?\d{1,4}(?![\d.])"  # 2024-01-31 or 31.01.24
    rf"|{COMPACT_DATE}(?:\D|\d{{4}}|$)"
    rf"|{_OPTIONAL_WEEKDAY}\d\d?\w{{0,2}}[-/. ]*{_MONTH}\w*[-/., ]*\d\d"  # 31st Jan 2024
    rf"|{_OPTIONAL_WEEKDAY}{_MONTH}\w*[-/. ]+\d\d?\D+\d\d"  # January 31, 2024
    r"|(?:[6-9]\d{8}|[12]\d{9})(?:\d{3}){0,3}(?:\.\d+)?$"  # seconds since 1970, or finer units
    r"|[2-6]\d{4}[.,]\d{3,}$",  # a spreadsheet's serial day, with its time
    re.IGNORECASE,
)
_PARTS = (
    r"(?i)^(?P<date>.*?\d日?)(?:[\sTD_,@-]+(?:at )?(?P<hour>\d\d?)[:.h](?P<minute>\d\d?)"
    r"(?:[:.](?P<second>\d\d?)(?:[.,:](?P<fraction>\d+))?)?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>[a-z+(\[-].*)?)?$"
)
# The day of the week in Chinese, Japanese or Korean, or in brackets in any language.
_WEEKDAY = (
    r"\s*\(?(?:(?:星期|周|週)[一二三四五六日天]|[月火水木金土日]曜日?|[월화수목금토일]요일)\)?"
    r"|\s*\([^\d()]{1,3}\) "
)
_QUOTES = "=\"' "  # that keep a spreadsheet from converting a cell


class Stamps(NamedTuple):
    times: Ints  # INVALID where unreadable; UTC if `zone` is set
    zone: str | None

    def to_index(self) -> pd.DatetimeIndex:
        index = pd.DatetimeIndex(self.times.view("M8[ns]"))
        return index if self.zone is None else index.tz_localize("UTC").tz_convert(self.zone)


def distinct(values: Ints) -> Ints:
    """`np.unique` by sorting, which is far faster than its hashing on values nearly in order."""
    values = np.sort(values, kind="stable")
    return values[np.diff(values, prepend=values[:1] - 1) != 0]


def rounded_to(times: Ints, unit: int) -> Ints:
    """Each valid time on the nearest multiple of `unit` nanoseconds."""
    return np.where(times == INVALID, INVALID, (times + unit // 2) // unit * unit)


def stamp_text(column: pd.Series) -> pd.Series:
    """Cells as text, without the ".0" of dates and times that were once stored as floats."""
    text = as_text(column)
    if text.iloc[:_GLANCE].str.fullmatch(r"\d+[.,]0+").any():
        return text.str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)
    return text


def looks_dated(cell: str) -> bool:
    """Whether a cell begins with a date, in any notation that is parsed here."""
    return _BEGINS_WITH_A_DATE.match(cell.strip(_QUOTES)) is not None


def is_only_a_date(cell: str) -> bool:
    """Whether a cell holds a date, and nothing more but a time."""
    return looks_dated(cell) and re.match(_PARTS, cell.strip(_QUOTES)) is not None


def with_colons(clock: pd.Series, digits: int) -> pd.Series:
    """Times of day such as 930 or 93000 as 09:30:00. In full they have 4 or 6 `digits`."""
    padded = (clock.str.pad(digits, fillchar="0") + "00").str.slice(0, 6)
    return padded.str.replace(r"(..)(..)(..)", r"\1:\2:\3", regex=True)


def index_times(index: pd.DatetimeIndex) -> Ints:
    """The nanoseconds of an index, with INVALID where a time is missing or out of range."""
    years = index.asi8.view(f"M8[{index.unit}]").astype("M8[Y]").view(np.int64) + 1970
    return np.where((years > _TOO_EARLY) & (years < _TOO_LATE), nanoseconds(index), INVALID)


def parse_formatted(text: pd.Series, time_format: str) -> pd.DatetimeIndex:
    zoned = "%z" in time_format.lower()
    try:
        parsed = pd.to_datetime(text, format=time_format, errors="coerce", utc=zoned)
    except (ValueError, re.error) as error:
        raise InputError(f"time_format cannot be used: {error}.") from None
    return pd.DatetimeIndex(parsed)


def parse_iso(text: pd.Series) -> pd.DatetimeIndex | None:
    """The times, if every cell is in ISO 8601 without a zone. This is the quick, usual case."""
    # Older releases of Arrow wrap a year that is out of range, and do not refuse it.
    if not (str(_TOO_EARLY) < str(text.min()) and str(text.max()) < str(_TOO_LATE)):
        return None
    try:
        return pd.DatetimeIndex(pa.array(text).cast(pa.timestamp("ns")).to_pandas())
    except pa.ArrowInvalid:
        return None


def serial_seconds(days: Floats, serial_shift: int) -> Floats:
    """Whole seconds since 1970, from the serial days of a spreadsheet."""
    return np.round((days + serial_shift - _EXCEL_EPOCH) * DAY_SECONDS)


def epoch_times(text: pd.Series, counts: Floats, valid: Flags, units: Ints) -> Ints:
    """Nanoseconds, from `counts` of `units` since 1970. `text` has digits that floats lose."""
    valid = valid & (counts * units < _LATEST_NANOSECOND)
    whole = _whole(text.where(valid, "0").str.replace(r"[.,].*", "", regex=True))
    fraction = np.round(counts % 1 * units, -3).astype(np.int64)
    return np.where(valid, whole * units + fraction, INVALID)


def regularised(text: pd.Series) -> pd.Series:
    """Timestamps without days of the week, and with colons in those such as 20240131093000."""
    if not text.str.isascii().all() or text.iloc[:_GLANCE].str.contains(r"\(").any():
        text = text.str.replace(_WEEKDAY, " ", regex=True).str.strip()
    to_the_minute = r"^(\d{8})[\sT_-]*(\d\d)(\d\d)"
    text = text.str.replace(to_the_minute + r"(\d\d)(\d{3})$", r"\1 \2:\3:\4.\5", regex=True)
    text = text.str.replace(to_the_minute + r"(\d\d)", r"\1 \2:\3:\4", regex=True)
    return text.str.replace(to_the_minute + "$", r"\1 \2:\3", regex=True)


def split_parts(text: pd.Series) -> pd.DataFrame:
    """The date, hour, minute, second, fraction, half (a or p) and zone of each cell, as text."""
    found = pc.extract_regex(pa.array(text), _PARTS)
    names = [field.name for field in found.type]
    return pa.table(found.flatten(), names=names).to_pandas().fillna("")


def wall_times(days: Ints, parts: pd.DataFrame) -> tuple[Ints, Flags]:
    """The times that `parts` spell on these days, and which of them are valid."""
    hour = _whole("0" + parts["hour"])
    minute = _whole("0" + parts["minute"])
    second = _whole("0" + parts["second"])
    fraction = _whole((parts["fraction"] + "0" * 9).str.slice(0, 9))
    half = parts["half"].str.lower().to_numpy()

    latest_minute = np.where(half == "", 24 * 60, 12 * 60 + 59)  # 24:00, or 12:59 am or pm
    valid = (days != INVALID) & (minute < 60) & (second < 60)
    valid &= hour * 60 + minute <= latest_minute
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    seconds = hour * 3600 + minute * 60 + second
    return np.where(valid, days, 0) * DAY + seconds * SECOND + fraction, valid


def parse_day(cell: str, dayfirst: bool) -> int:
    """The days from 1970 to the date in `cell`, or INVALID."""
    try:
        parsed = _parse_date(cell, dayfirst)
    except (ValueError, OverflowError):
        return INVALID
    if parsed is None or not _TOO_EARLY < parsed.year < _TOO_LATE:
        return INVALID
    return (parsed.date() - date(1970, 1, 1)).days


def _parse_date(cell: str, dayfirst: bool) -> datetime | None:
    if match := NUMERIC_DATE.fullmatch(cell):
        year = "%Y" if len(match["year"]) == 4 else "%y"
        day = match["first"] if dayfirst else match["second"]
        month = match["second"] if dayfirst else match["first"]
        return datetime.strptime(f"{match['year']} {month} {day}", f"{year} %m %d")
    if match := _YEAR_FIRST.fullmatch(cell):
        return datetime(int(match["year"]), int(match["month"]), int(match["day"]))
    if re.fullmatch(r"\d{8}", cell):
        return datetime.strptime(cell, "%Y%m%d")
    if looks_dated(cell) and ":" not in cell and re.search(_MONTH, cell.lower()):
        with warnings.catch_warnings(action="ignore"):
            return parser.parse(cell, default=datetime.min)
    return None


def _whole(text: pd.Series) -> Ints:
    return pa.array(text).cast(pa.int64()).to_numpy()
