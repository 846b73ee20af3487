"""Timestamps as people and vendors write them."""

import re
import warnings
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from dateutil import parser, tz

from ...arrays import Flags, Ints
from ...errors import InputError
from ..clock import SECOND, check_zone, nanoseconds
from .numerals import as_text
from .zones import name_offsets

INVALID = np.iinfo(np.int64).min
_YEARS = (1700, 2200)  # safely within the range of nanosecond timestamps
_EXCEL_EPOCH = 25_569  # 1970-01-01 as a spreadsheet's serial day

NO_DATES = (
    "The rows have times of day but no dates. Add a column with the date, even if the file's "
    "name has it."
)

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_COMPACT_DATE = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01])"
_DATED = re.compile(
    rf"(?:\d{{1,4}}[-/.年] ?\d\d?[-/.月] ?\d{{1,4}}(?![\d.])|{_COMPACT_DATE}(?:\D|\d{{4}}|$)"
    rf"|(?:[a-z]+,? )?(?:\d\d?\w{{0,2}}[-/. ]*{_MONTH}\w*[-/., ]*\d\d"
    rf"|{_MONTH}\w*[-/. ]+\d\d?\D+\d\d)"
    r"|(?:[6-9]\d{8}|[12]\d{9})(?:\d{3}){0,3}(?:\.\d+)?$|[2-6]\d{4}[.,]\d{3,}$)",
    re.IGNORECASE,
)
_PARTS = (
    r"(?i)^(?P<date>.*?\d日?)(?:[\sTD_,@-]+(?:at )?(?P<hour>\d\d?)[:.h](?P<minute>\d\d?)"
    r"(?:[:.](?P<second>\d\d?)(?:[.,:](?P<fraction>\d+))?)?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>[a-z+(\[-].*)?)?$"
)
_NUMERIC_DATE = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d\d|\d{4})")
_WEEKDAY = (
    r"\s*\(?(?:(?:星期|周|週)[一二三四五六日天]|[月火水木金土日]曜日?|[월화수목금토일]요일)\)?"
    r"|\s*\([^\d()]{1,3}\) "
)


class Stamps(NamedTuple):
    times: Ints  # INVALID where unreadable; UTC if `zone` is set
    zone: str | None

    def to_index(self) -> pd.DatetimeIndex:
        index = pd.DatetimeIndex(self.times.view("M8[ns]"))
        return index if self.zone is None else index.tz_localize("UTC").tz_convert(self.zone)


def stamp_text(column: pd.Series) -> pd.Series:
    """Cells as text, without the ".0" of dates and times that were once stored as floats."""
    text = as_text(column)
    if text.iloc[:50].str.fullmatch(r"\d+[.,]0+").any():
        return text.str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)
    return text


def looks_dated(cell: str) -> bool:
    return _DATED.match(cell.strip("=\"' ")) is not None


def is_only_a_date(cell: str) -> bool:
    """Whether it holds a date, and nothing more but a time."""
    return looks_dated(cell) and re.match(_PARTS, cell.strip("=\"' ")) is not None


def _day(cell: str, dayfirst: bool) -> int:
    try:
        if match := _NUMERIC_DATE.fullmatch(cell):
            day, month = (match[1], match[3]) if dayfirst else (match[3], match[1])
            year = "%Y" if len(match[4]) == 4 else "%y"
            parsed = datetime.strptime(f"{match[4]} {month} {day}", f"{year} %m %d")
        elif match := re.fullmatch(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)日?", cell):
            parsed = datetime(int(match[1]), int(match[2]), int(match[3]))
        elif re.fullmatch(r"\d{8}", cell):
            parsed = datetime.strptime(cell, "%Y%m%d")
        elif looks_dated(cell) and ":" not in cell and re.search(_MONTH, cell.lower()):
            with warnings.catch_warnings(action="ignore"):
                parsed = parser.parse(cell, default=datetime.min)
        else:
            return INVALID
    except (ValueError, OverflowError):
        return INVALID
    return (
        (parsed.date() - date(1970, 1, 1)).days if _YEARS[0] < parsed.year < _YEARS[1] else INVALID
    )


def _typed(index: pd.DatetimeIndex) -> Stamps:
    years = index.asi8.view(f"M8[{index.unit}]").astype("M8[Y]").view(np.int64) + 1970
    times = np.where((years > _YEARS[0]) & (years < _YEARS[1]), nanoseconds(index), INVALID)
    if index.tz is None:
        return Stamps(times, None)
    name = "UTC" if index.tz == tz.UTC else str(index.tz)
    try:
        check_zone(name)
    except InputError:  # a zone object with no name that could be saved
        valid = times != INVALID
        name = name_offsets(times[valid], nanoseconds(index.tz_localize(None))[valid])
    return Stamps(times, name)


def _counted(text: pd.Series, valid: Flags, serial_shift: int) -> Stamps:
    """Time since 1970 in the unit that its size implies, or a spreadsheet's serial days."""
    value = text.str.replace(",", ".").astype(float).to_numpy()
    if np.median(value[valid]) < 1e5:
        valid = valid & (value > 1) & (value < 1e5)
        days = np.unique(value[valid].astype(np.int64))
        if len(days) > max(valid.sum() / 2, 20) and (value % 1 != 0).any():
            raise InputError(NO_DATES)  # seconds after midnight, and not a row for each day
        seconds = np.round((value * valid + serial_shift - _EXCEL_EPOCH) * 86_400)
        # Few decimals of a day leave every time a second or more off its minute.
        off = np.abs((seconds[valid] + 30) % 60 - 30)
        coarse = 0 < off.max(initial=0) <= 5 and len(off) > 10
        seconds = (np.round(seconds / 60) * 60 if coarse else seconds).astype(np.int64)
        return Stamps(np.where(valid, seconds * SECOND, INVALID), None)
    unit = 1000 ** (3 - np.searchsorted([1e11, 1e14, 1e17], value))
    valid = valid & (value * unit < 7e18)
    whole = _whole(text.where(valid, "0").str.replace(r"[.,].*", "", regex=True))
    fraction = np.round(value % 1 * unit, -3).astype(np.int64)
    return Stamps(np.where(valid, whole * unit + fraction, INVALID), "UTC")


def _clock_text(column: pd.Series) -> pd.Series:
    """Times of day, with colons put into those written as 930 or 93000."""
    text = stamp_text(column).str.replace(r"^0 days ", "", regex=True)
    digits = text.str.fullmatch(r"\d{1,6}")
    if not digits.any():
        return text
    width = 4 if text[digits].str.len().max() <= 4 else 6
    padded = (text.str.pad(width, fillchar="0") + "00").str.slice(0, 6)
    return text.mask(digits, padded.str.replace(r"(..)(..)(..)", r"\1:\2:\3", regex=True))


def _whole(text: pd.Series) -> Ints:
    return pa.array(text).cast(pa.int64()).to_numpy()


def distinct(values: Ints) -> Ints:
    """`np.unique` by sorting, which is far faster than its hashing on values nearly in order."""
    values = np.sort(values, kind="stable")
    return values[np.diff(values, prepend=values[:1] - 1) != 0]
