"""Splits: earlier volume and prices, restated in the shares of today."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError
from ..clock import date_text
from .bins import PRICES, split_keys
from .history import History, Piece

type Splits = Mapping[int, float]  # by the first day in the new shares


@lru_cache(maxsize=64)
def parse(text: str | None) -> Splits:
    splits: dict[int, float] = {}
    for split in filter(str.strip, (text or "").split(",")):
        date, _, ratio = split.strip().partition(":")
        try:
            first, factor = np.datetime64(date, "D"), float(ratio)
            if np.isnat(first) or not 0 < factor < np.inf:
                raise ValueError(split)
        except ValueError:
            raise InputError(f"A split looks like 2020-08-31:4, not {split!r}.") from None
        day = int(first.astype(np.int64))
        splits[day] = splits.get(day, 1.0) * factor
    return splits


def as_text(splits: Splits) -> str | None:
    return ",".join(f"{date_text(day)}:{splits[day]!r}" for day in sorted(splits)) or None


def unapplied(stated: str | None, applied: str | None) -> Splits:
    """Those of the `stated` splits that are new, so that stating one again changes nothing."""
    new, old = parse(stated), parse(applied)
    for day in new.keys() & old.keys():
        if new[day] != old[day]:
            raise InputError(
                f"The split of {date_text(day)} was applied as {old[day]:g}, and cannot become "
                f"{new[day]:g}. Read all the data again to change it."
            )
    return {day: factor for day, factor in new.items() if day not in old}


def factors(days: Ints, splits: Splits) -> Floats:
    """What one share of each day has become."""
    found = np.ones(len(days))
    for first, factor in splits.items():
        found[days < first] *= factor
    return found


def restated(history: History, splits: Splits, are_counts: bool) -> History:
    """The history after these splits, which change no number of trades."""
    bins, parts, _ = history.whole
    factor = factors(bins.day.view(np.int64), splits)
    price, parts = bins.price / factor, parts.copy()
    signs = bins.return_sign.copy()
    # Only a change of price across a split is affected. The others must not move by rounding.
    priced = np.flatnonzero(~np.isnan(price))
    across = np.flatnonzero(np.diff(factor[priced]))
    signs[priced[across + 1]] = np.sign(np.diff(price[priced])[across])
    prices = {name: getattr(bins, name) / factor for name in PRICES}
    volume = bins.volume if are_counts else bins.volume * factor
    bins = replace(bins, volume=volume, **prices, return_sign=signs)
    factor = factors(split_keys(parts["key"])[0], splits)
    if not are_counts:
        parts["volume"] *= factor
    for name in PRICES:
        parts[name] /= factor
    return History.of(Piece(bins, parts, np.nan))
