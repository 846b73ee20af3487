"""The zone that is written after a time: an offset, a name or an abbreviation."""

import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ...arrays import Flags, Ints
from ...errors import InputError
from ..clock import ABBREVIATED, DAY, SECOND, check_zone, convert

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*(?:([+-])(\d\d?):?(\d\d)?)?|Z")
# Offsets that change within a file are matched against these.
_SEASONAL_ZONES = (
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "Australia/Sydney", "Pacific/Auckland"),
    *("America/Santiago", "America/Halifax", "Asia/Jerusalem"),
)


def in_utc(wall: Ints, valid: Flags, written: pd.Series) -> tuple[Ints, Flags, str | None, str]:
    """The instants, which of them are valid, and their zone.

    An abbreviation with several meanings, such as CST, settles nothing. The times then stay as
    they are, with no zone, and the abbreviation is returned last.
    """
    codes, names = pd.factorize(written.str.strip("()[] "))
    naive = np.asarray(names == "")[codes]
    if (naive & valid).sum() >= (~naive & valid).sum():
        return wall, valid & naive, None, ""
    valid = valid & ~naive
    used = {names[code].upper(): code for code in np.unique(codes[valid])}
    if used and used.keys() <= ABBREVIATED.keys():
        zones = _zones_called({name: wall[valid & (codes == code)] for name, code in used.items()})
        if len(zones) != 1 and len(used) == 1:
            return wall, valid, None, next(iter(used))
        if len(zones) == 1:
            summer = np.isin(codes, [c for name, c in used.items() if _is_summer(name, zones[0])])
            index = pd.DatetimeIndex(np.where(valid, wall, 0).view("M8[ns]"))
            return index.tz_localize(zones[0], summer, "shift_forward").asi8, valid, zones[0], ""
    utc, named = wall.copy(), None
    for code, name in enumerate(names):
        rows = codes == code
        if match := _OFFSET.fullmatch(name.upper()):
            minutes = 60 * int(match[2] or 0) + int(match[3] or 0)
            utc[rows] -= (-minutes if match[1] == "-" else minutes) * 60 * SECOND
        else:
            try:
                check_zone(name)
                utc[rows], named = convert(wall[rows], name, "UTC"), name
            except InputError:
                valid[rows] = False
    return utc, valid, named or name_offsets(utc[valid], wall[valid]), ""


def name_offsets(utc: Ints, wall: Ints) -> str:
    offsets = np.unique(wall - utc) // (60 * SECOND)
    if len(offsets) == 1 and 0 < abs(minutes := int(offsets[0])) < 24 * 60:
        return f"UTC{'+' if minutes > 0 else '-'}{abs(minutes) // 60:02d}:{abs(minutes) % 60:02d}"
    zones = _SEASONAL_ZONES if len(offsets) > 1 else ()
    return next((zone for zone in zones if (convert(utc, "UTC", zone) == wall).all()), "UTC")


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
    year = _names_on(zone, int(days[0]) + np.arange(0, 365, 90))
    return name not in year or all(name in _names_on(zone, np.array([d, d + 1])) for d in days)


def _is_summer(name: str, zone: str) -> bool:
    dates = (datetime(2020, month, 1, tzinfo=ZoneInfo(zone)) for month in (1, 7))
    return any(date.tzname() == name and bool(date.dst()) for date in dates)


def _names_on(zone: str, days: Ints) -> set[str | None]:
    epoch = datetime(1970, 1, 1, tzinfo=ZoneInfo(zone))
    return {(epoch + timedelta(day)).tzname() for day in days.tolist()}
