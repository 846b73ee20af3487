"""Reading a column of timestamps: deciding on their notation, and then parsing them in it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...arrays import Flags, Ints
from ..clock import SECOND
from ..files import stamps
from ..files.numerals import as_text
from ..files.stamps import INVALID, Stamps, stamp_text
from ..files.zones import ZoneLabels, apply_zones
from ..guessing.layout import numeric_times
from ..guessing.layout.date_order import day_comes_first
from ..guessing.layout.time_zones import name_offsets, zone_meaning, zone_of_index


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
            column = self._joined(column, clock)
        elif column.dtype.kind == "M":
            return _from_index(pd.DatetimeIndex(column))
        text = stamp_text(column)
        if self.time_format:
            return _from_index(stamps.parse_formatted(text, self.time_format))
        index = stamps.parse_iso(text)
        if index is not None:
            return _from_index(index)
        numeric = text.str.fullmatch(r"\d+(?:[.,]\d*)?").to_numpy()
        if numeric_times.are_counts(text, numeric):
            return self._from_counts(text.where(numeric, "0"), numeric)
        return self._from_spelling(stamps.regularised(text))

    def _joined(self, dates: pd.Series, clock: pd.Series) -> pd.Series:
        """Dates and times of day as one text, which is blank where there is no time."""
        dates = stamp_text(dates).str.replace(stamps.MIDNIGHT, "", regex=True)
        times = as_text(clock) if self.time_format else _clock_text(clock)
        return (dates + " " + times).where(times != "", "")

    def _from_counts(self, text: pd.Series, valid: Flags) -> Stamps:
        """Read counts of time since 1970, or a spreadsheet's serial days."""
        counts = text.str.replace(",", ".").astype(float).to_numpy()
        if not numeric_times.are_serial_days(counts[valid]):
            units = numeric_times.epoch_units(counts)
            return Stamps(times=stamps.epoch_times(text, counts, valid, units), zone="UTC")

        valid = valid & numeric_times.may_be_serial_day(counts)
        numeric_times.refuse_seconds_after_midnight(counts, valid)
        seconds = stamps.serial_seconds(counts * valid, self.serial_shift)
        if numeric_times.are_rounded_minutes(seconds[valid]):
            seconds = np.round(seconds / 60) * 60
        return Stamps(times=np.where(valid, seconds.astype(np.int64) * SECOND, INVALID), zone=None)

    def _from_spelling(self, text: pd.Series) -> Stamps:
        """Read any other notation. Dates and zones are few, so each is parsed only once."""
        parts = stamps.split_parts(text)
        codes, dates = pd.factorize(parts["date"])
        if self.dayfirst is None:
            self.dayfirst = day_comes_first(list(dates), text)
        days = np.array([stamps.parse_day(date, bool(self.dayfirst)) for date in dates], np.int64)
        wall, valid = stamps.wall_times(days[codes], parts)

        labels = ZoneLabels.of(parts["zone"])
        meaning = zone_meaning(wall, valid, labels)
        self.abbreviation = meaning.abbreviation
        times, valid, zone = apply_zones(wall, valid, labels, meaning)
        if meaning.kind == "literal" and not zone:
            zone = name_offsets(times[valid], wall[valid])
        if zone is not None and parts["zone"][valid].nunique() > 1:
            self.wall = wall
        return Stamps(times=np.where(valid, times, INVALID), zone=zone)


def _from_index(index: pd.DatetimeIndex) -> Stamps:
    times = stamps.index_times(index)
    return Stamps(times=times, zone=zone_of_index(index, times))


def _clock_text(column: pd.Series) -> pd.Series:
    """Times of day, with colons put into those written as 930 or 93000."""
    text = stamp_text(column).str.replace(r"^0 days ", "", regex=True)  # as pandas writes them
    bare = text.str.fullmatch(r"\d{1,6}")
    if not bare.any():
        return text
    return text.mask(bare, stamps.with_colons(text, numeric_times.clock_digits(text[bare])))
