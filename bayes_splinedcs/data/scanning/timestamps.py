"""Reading the timestamps of a table."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays import Ints
from ...errors import InputError
from ..clock import DAY, SECOND
from ..files.numerals import as_text
from ..files.stamps import (
    _COMPACT_DATE,
    _NUMERIC_DATE,
    _PARTS,
    _WEEKDAY,
    _YEARS,
    INVALID,
    Stamps,
    _clock_text,
    _counted,
    _day,
    _typed,
    _whole,
    stamp_text,
)
from ..files.zones import in_utc
from ..guessing.layout.date_order import UnclearOrder


@dataclass
class StampParser:
    """Parses the chunks of one file, holding to the order of day and month that it first finds."""

    dayfirst: bool | None = None
    time_format: str | None = None
    serial_shift: int = 0  # days by which a workbook's serial dates begin late
    abbreviation: str = ""  # of a zone, if it has several meanings and so leaves the times naive
    wall: Ints | None = None  # the last chunk's times as written, if it has several offsets

    def __call__(self, column: pd.Series, clock: pd.Series | None = None) -> Stamps:
        """Read a column of timestamps, or one of dates with `clock` holding the times of day."""
        self.wall = None
        if clock is not None:
            dates = stamp_text(column).str.replace(r"[ T]00:00(:00(\.0+)?)?$", "", regex=True)
            times = as_text(clock) if self.time_format else _clock_text(clock)
            column = (dates + " " + times).where(times != "", "")
        elif column.dtype.kind == "M":
            return _typed(pd.DatetimeIndex(column))
        text = stamp_text(column)
        if self.time_format:
            return self._formatted(text)
        # Older releases of Arrow wrap a year that is out of range, and do not refuse it.
        if str(_YEARS[0]) < str(text.min()) and str(text.max()) < str(_YEARS[1]):
            with suppress(pa.ArrowInvalid):
                return _typed(pd.DatetimeIndex(pa.array(text).cast(pa.timestamp("ns")).to_pandas()))
        numeric = text.str.fullmatch(r"\d+(?:[.,]\d*)?").to_numpy()
        compact = text.str.fullmatch(rf"{_COMPACT_DATE}(?:\d{{4}}|\d{{6}}|\d{{9}})?").to_numpy()
        if (numeric & ~compact).sum() > (text != "").sum() / 2:
            return _counted(text.where(numeric, "0"), numeric, self.serial_shift)
        return self._spelled(text)

    def _formatted(self, text: pd.Series) -> Stamps:
        zoned = "%z" in str(self.time_format).lower()
        try:
            parsed = pd.to_datetime(text, format=self.time_format, errors="coerce", utc=zoned)
        except (ValueError, re.error) as error:
            raise InputError(f"time_format cannot be used: {error}.") from None
        return _typed(pd.DatetimeIndex(parsed))

    def _spelled(self, text: pd.Series) -> Stamps:
        """Dates and zones are few, so each is parsed once, however it is spelt."""
        compact = r"^(\d{8})[\sT_-]*(\d\d)(\d\d)"
        if not text.str.isascii().all() or text.iloc[:50].str.contains(r"\(").any():
            text = text.str.replace(_WEEKDAY, " ", regex=True).str.strip()
        text = text.str.replace(compact + r"(\d\d)(\d{3})$", r"\1 \2:\3:\4.\5", regex=True)
        text = text.str.replace(compact + r"(\d\d)", r"\1 \2:\3:\4", regex=True)
        text = text.str.replace(compact + "$", r"\1 \2:\3", regex=True)
        found = pc.extract_regex(pa.array(text), _PARTS)
        part = pa.table(found.flatten(), names=[f.name for f in found.type]).to_pandas().fillna("")

        codes, dates = pd.factorize(part["date"])
        self._settle_order(list(dates), text)
        days = np.array([_day(cell, bool(self.dayfirst)) for cell in dates], np.int64)[codes]
        hour, minute, second = (_whole("0" + part[name]) for name in ("hour", "minute", "second"))
        half = part["half"].str.lower().to_numpy()
        valid = (days != INVALID) & (minute < 60) & (second < 60)
        valid &= hour * 60 + minute <= np.where(half == "", 24 * 60, 12 * 60 + 59)
        hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
        fraction = _whole((part["fraction"] + "0" * 9).str.slice(0, 9))
        wall = days * valid * DAY + (hour * 3600 + minute * 60 + second) * SECOND + fraction
        times, valid, zone, self.abbreviation = in_utc(wall, valid, part["zone"])
        if zone is not None and part["zone"][valid].nunique() > 1:
            self.wall = wall
        return Stamps(np.where(valid, times, INVALID), zone)

    def _settle_order(self, dates: list[str], text: pd.Series) -> None:
        matches = [match for cell in dates if (match := _NUMERIC_DATE.fullmatch(cell))]
        if self.dayfirst is not None or not matches:
            return
        firsts, seconds = (sum(int(match[n]) > 12 for match in matches) for n in (1, 3))
        if firsts != seconds or matches[0][2] == ".":
            self.dayfirst = firsts >= seconds
            return
        # Trading days follow one another; read the wrong way round, they lie months apart.
        for dayfirst in (True, False):
            days = np.unique([_day(match[0], dayfirst) for match in matches])
            if len(days) >= 3 and np.median(np.diff(days)) <= 3:
                self.dayfirst = dayfirst
                return
        for match in matches:
            if int(match[1]) != int(match[3]):
                raise UnclearOrder(
                    f"Row {text.str.startswith(match[0]).idxmax():,}: the date {match[0]} could "
                    "have its day or its month first. Set dayfirst to true or false."
                )
