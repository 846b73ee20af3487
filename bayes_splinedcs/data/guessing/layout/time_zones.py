"""Guessing which time zone is meant by the offsets or abbreviations that follow a file's times."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from dateutil import tz

from ....arrays import Flags, Ints
from ....errors import InputError
from ...clock import ABBREVIATED, DAY, SECOND, check_zone, convert, nanoseconds
from ...files.decisions import ZoneMeaning
from ...files.stamps import INVALID
from ...files.zones import ZoneLabels

# Offsets that change within a file are matched against these.
_SEASONAL_ZONES = (
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "Australia/Sydney", "Pacific/Auckland"),
    *("America/Santiago", "America/Halifax", "Asia/Jerusalem"),
)
_EACH_SEASON = np.arange(0, 365, 90)  # days ahead, which between them meet summer and winter time


def zone_meaning(wall: Ints, valid: Flags, labels: ZoneLabels) -> ZoneMeaning:
    """What the labels after these times mean. They mean nothing unless most times have one."""
    blank = labels.blank
    labelled = valid & ~blank
    if (valid & blank).sum() >= labelled.sum():
        return ZoneMeaning(kind="none")
    code_of = {labels.names[code].upper(): code for code in np.unique(labels.codes[labelled])}
    if not code_of.keys() <= ABBREVIATED.keys():
        return ZoneMeaning(kind="literal")

    times = {name: wall[labelled & (labels.codes == code)] for name, code in code_of.items()}
    zones = _zones_called(times)
    if len(zones) == 1:
        (zone,) = zones
        summer = tuple(code for name, code in code_of.items() if _is_summer(name, zone))
        return ZoneMeaning(kind="abbreviated", zone=zone, summer_codes=summer)
    if len(code_of) == 1:
        (abbreviation,) = code_of
        return ZoneMeaning(kind="ambiguous", abbreviation=abbreviation)
    return ZoneMeaning(kind="literal")


def name_offsets(utc: Ints, wall: Ints) -> str:
    """A zone in which these instants read as `wall`: a fixed one, a seasonal one, or else UTC."""
    offsets = np.unique(wall - utc) // (60 * SECOND)
    if len(offsets) == 1:
        return _fixed_zone(int(offsets[0]))
    if len(offsets) > 1:
        for zone in _SEASONAL_ZONES:
            if (convert(utc, "UTC", zone) == wall).all():
                return zone
    return "UTC"


def zone_of_index(index: pd.DatetimeIndex, times: Ints) -> str | None:
    """A name that can be saved for the zone of an index, whose nanoseconds are `times`."""
    if index.tz is None:
        return None
    name = "UTC" if index.tz == tz.UTC else str(index.tz)
    try:
        check_zone(name)
    except InputError:
        valid = times != INVALID
        return name_offsets(times[valid], nanoseconds(index.tz_localize(None))[valid])
    return name


def own_zone(utc: Ints, wall: Ints, table_zone: str | None) -> str | None:
    """The zone of one symbol's times, in a table where each may be on a clock of its own."""
    valid = utc != INVALID
    if not valid.any() or (convert(utc[valid], "UTC", table_zone) == wall[valid]).all():
        return table_zone
    return name_offsets(utc[valid], wall[valid])


def is_spelt_out(zone: str | None, column: pd.Series) -> bool:
    """Whether a column of times names this zone, and does not merely have the same offsets."""
    return zone is not None and zone in f"{column.dtype} {column.iloc[0]}"


def common_zone(zones: set[str | None]) -> str | None:
    """The zone of several files. Those of different seasons have offsets that name no zone."""
    if len(zones) == 1:
        return next(iter(zones))
    named = [zone for zone in zones if zone and not zone.startswith("UTC")]
    return named[0] if len(named) == 1 else "UTC"


def _fixed_zone(minutes_ahead: int) -> str:
    if not 0 < abs(minutes_ahead) < 24 * 60:
        return "UTC"
    sign = "+" if minutes_ahead > 0 else "-"
    hours, minutes = divmod(abs(minutes_ahead), 60)
    return f"UTC{sign}{hours:02d}:{minutes:02d}"


def _zones_called(times: dict[str, Ints]) -> list[str]:
    """The zones that go by each of these abbreviations at its times.

    Vendors also write EST all year round, for New York's clock or for five hours behind UTC.
    """
    zones = set.intersection(*(set(ABBREVIATED[name]) for name in times))
    if len(times) == 1 and len(zones) > 1:
        return sorted(zones)
    return [
        zone
        for zone in zones
        if all(_in_season(name, zone, np.unique(wall // DAY)) for name, wall in times.items())
    ]


def _in_season(name: str, zone: str, days: Ints) -> bool:
    """Whether a zone goes by this abbreviation on all these days, if it ever does."""
    if name not in _names_on(zone, int(days[0]) + _EACH_SEASON):
        return True
    # The clocks may change during a day, so the name at either end of it will do.
    return all(name in _names_on(zone, np.array([day, day + 1])) for day in days)


def _is_summer(name: str, zone: str) -> bool:
    january_and_july = (datetime(2020, month, 1, tzinfo=ZoneInfo(zone)) for month in (1, 7))
    return any(date.tzname() == name and bool(date.dst()) for date in january_and_july)


def _names_on(zone: str, days: Ints) -> set[str | None]:
    """The abbreviations that a zone goes by as these days begin."""
    epoch = datetime(1970, 1, 1, tzinfo=ZoneInfo(zone))
    return {(epoch + timedelta(day)).tzname() for day in days.tolist()}
