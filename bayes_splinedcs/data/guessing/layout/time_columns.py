"""Guessing which column holds the timestamps, or which two hold the dates and the times of day."""

import re

from ...files.tables import NotATable
from .column_names import TIME, TIME_OF_DAY, VOLUME
from .named_columns import NamedColumns

_OTHER_DATE = "fiscal|periodend|quarterend|expir|settle|matur"  # what a row is about, and not when
_LONG_NUMBER = r"[\d.,]{9,}"
_WHOLE_SERIAL_DAY = r"[3-6]\d{4}(?:\.0)?"  # in a spreadsheet, from 1982 to 2091
_CLOCK_WITHOUT_COLONS = r"(?:[0-2]?\d)?[0-5]?\d(?:[0-5]\d)?"  # 930 or 93000


def find_time_columns(columns: NamedColumns) -> tuple[int, ...]:
    """One column of timestamps, or one of dates and one of times of day."""
    if stated := columns.options.time_column:
        names = [stated] if stated in columns.names else stated.split(",")[:2]
        return tuple(columns.stated(name, "time_column") for name in names)

    by_preference = list(dict.fromkeys([*columns.named(TIME), *range(len(columns.names))]))
    dated = _date_columns(columns, by_preference)
    date = dated[0]
    if columns.samples[date].has_clock:
        return (date,)
    for column in by_preference:
        if column != date and columns.samples[column].is_time_of_day:
            return date, column
    for column in dated:
        if columns.samples[column].has_clock and columns.plain_names[column] in TIME:
            return (column,)
    clock = _clock_without_colons(columns, date)
    return (date,) if clock is None else (date, clock)


def _date_columns(columns: NamedColumns, by_preference: list[int]) -> list[int]:
    """The columns that could date the rows, the likeliest first. There is at least one."""
    samples = columns.samples
    named = columns.named(TIME)
    volumes = columns.named(VOLUME)

    def unlikeliness(column: int) -> tuple[bool, bool]:
        is_other_date = re.search(_OTHER_DATE, columns.plain_names[column]) is not None
        # A sum of money can pass for a count of seconds, but nothing else is spelt like a date.
        may_be_money = column not in named and samples[column].mostly(_LONG_NUMBER)
        return is_other_date, may_be_money

    dated = [n for n in by_preference if n not in volumes and samples[n].is_dated]
    if dated:
        return sorted(dated, key=unlikeliness)
    serial_days = [n for n in named if samples[n].share(_WHOLE_SERIAL_DAY) == 1]
    if serial_days:
        return serial_days
    if columns.options.time_format and by_preference:
        return by_preference[:1]
    raise NotATable(f"No column holds dates. Name one with time_column: {columns.listed}.")


def _clock_without_colons(columns: NamedColumns, date: int) -> int | None:
    """A column of times such as 930. They look like any number, so a name or a place must tell."""
    candidates = columns.named(TIME_OF_DAY)
    leaves_room_for_volume = len(columns.names) > date + 2
    if not columns.has_header and leaves_room_for_volume:
        candidates.append(date + 1)
    for column in candidates:
        if column != date and columns.samples[column].nearly_all(_CLOCK_WITHOUT_COLONS):
            return column
    return None
