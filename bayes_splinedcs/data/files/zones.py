"""Turning times into UTC by the zone that is written after them, once its meaning is decided."""

import re
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ...arrays import Flags, Ints
from ...errors import InputError
from ..clock import SECOND, check_zone, convert
from .decisions import ZoneMeaning

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?|Z")


class ZoneLabels(NamedTuple):
    """The text after each time. Few labels differ, so each row has a code into `names`."""

    codes: Ints
    names: pd.Index

    @classmethod
    def of(cls, written: pd.Series) -> Self:
        codes, names = pd.factorize(written.str.strip("()[] "))
        return cls(codes=codes, names=names)

    @property
    def blank(self) -> Flags:
        return np.asarray(self.names == "")[self.codes]


class ZonedTimes(NamedTuple):
    times: Ints
    valid: Flags
    zone: str | None  # None if the times stay as written, or if only offsets are written


def apply_zones(wall: Ints, valid: Flags, labels: ZoneLabels, meaning: ZoneMeaning) -> ZonedTimes:
    """The instants of times on the wall. A time with a label among times with none is invalid."""
    if meaning.kind == "none":
        return ZonedTimes(times=wall, valid=valid & labels.blank, zone=None)
    valid = valid & ~labels.blank
    if meaning.kind == "ambiguous":
        return ZonedTimes(times=wall, valid=valid, zone=None)
    if meaning.kind == "literal":
        return _each_by_its_label(wall, valid, labels)
    index = pd.DatetimeIndex(np.where(valid, wall, 0).view("M8[ns]"))
    in_summer = np.isin(labels.codes, meaning.summer_codes)
    index = index.tz_localize(meaning.zone, ambiguous=in_summer, nonexistent="shift_forward")
    return ZonedTimes(times=index.asi8, valid=valid, zone=meaning.zone)


def _each_by_its_label(wall: Ints, valid: Flags, labels: ZoneLabels) -> ZonedTimes:
    utc = wall.copy()
    valid = valid.copy()
    zone = None
    for code, name in enumerate(labels.names):
        rows = labels.codes == code
        if offset := _OFFSET.fullmatch(name.upper()):
            utc[rows] -= _minutes_ahead(offset) * 60 * SECOND
            continue
        try:
            check_zone(name)
            utc[rows] = convert(wall[rows], name, "UTC")
        except InputError:
            valid[rows] = False
        else:
            zone = name
    return ZonedTimes(times=utc, valid=valid, zone=zone)


def _minutes_ahead(offset: re.Match[str]) -> int:
    minutes = 60 * int(offset["hours"] or 0) + int(offset["minutes"] or 0)
    return -minutes if offset["sign"] == "-" else minutes
