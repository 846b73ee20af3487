"""From rows to bars in trading hours, under the stated policies. What is left out is counted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...arrays import Flags, Ints
from ...errors import InputError
from ..audit import Audit
from ..clock import DAY, SECOND
from ..files.rows import Records
from .binning import Feed
from .history import BAR, Bars
from .timetable import Timetable

_STRAY_GAP_DAYS = 45


def drop_strays(records: Records, audit: Audit) -> Records:
    """Without the few rows at either end that lie far from all the others."""
    breaks = np.flatnonzero(np.diff(records["time"] // DAY) > _STRAY_GAP_DAYS) + 1
    few = min(max(3, len(records) // 1000), len(records) // 10)
    begin = breaks[breaks <= few].max(initial=0)
    end = breaks[breaks >= len(records) - few].min(initial=len(records))
    strays = np.concatenate([records[:begin], records[end:]])
    if len(strays):
        _drop(audit, "stray timestamp", strays)
        audit.warnings.append(
            f"Row {strays['row'][0]:,}: {pd.Timestamp(strays['time'][0])} lies far from the other "
            f"timestamps. Left out {len(strays):,} such row(s)."
        )
    return records[begin:end]


def to_bars(
    records: Records, utc: bool, timetable: Timetable, feed: Feed, audit: Audit
) -> tuple[Bars, int, Feed]:
    """Keyed bars, the time up to which they are complete, and the feed moved on past them."""
    width = feed.bar * SECOND
    if feed.kind != "trades":
        records = _without_duplicates(records, feed.duplicates, audit)
    records = records.copy()
    if feed.label == "end":
        records["time"] -= width
    records["time"] = timetable.clock.to_wall(records["time"].copy(), utc)
    records = records[records["time"].argsort(kind="stable")]
    reached = int(records["time"][-1]) + width
    if feed.kind == "trades":
        feed = replace(feed, latest=int(records["time"][-1]))
        reached = _reached_by_trade(int(records["time"][-1]), timetable)
        records["time"] -= records["time"] % width
    elif feed.cumulative:
        records, feed = _differenced(records, timetable, feed, audit)
    if feed.zeros == "missing" and (zero := records["volume"] == 0).any():
        records["volume"][zero] = np.nan
        audit.count("zeros_made_missing", int(zero.sum()))
    if feed.splits:
        _adjust_for_splits(records, feed.splits, timetable, audit)

    keys, inside = timetable.locate(records["time"], feed.auction)
    day = keys // timetable.hours.bins_per_day
    _drop(audit, "outside trading hours", records[~inside])
    closed = inside & ~_permitted(day, inside & (records["volume"] > 0), timetable, feed)
    _drop(audit, "on a day when the market is closed", records[closed])
    if (lost := records[closed & (records["volume"] > 0)]).size:
        when = timetable.clock.show(lost["time"][0])
        audit.warnings.append(
            f"Row {lost['row'][0]:,}: the market is closed at {when}. Left out "
            f"{lost['count'].sum():,} such row(s). Check calendar and weekdays."
        )
    records, keys = records[inside & ~closed], keys[inside & ~closed]

    bars = np.empty(len(records), BAR)
    bars["key"], bars["start"] = keys, records["time"]
    bars["volume"], bars["price"] = records["volume"], records["price"]
    bars["end"] = np.minimum(bars["start"] + width, np.append(bars["start"][1:], reached + width))
    late = bars["start"] >= timetable.edges(keys)[1]
    if late.any():
        audit.count("auction_volume", float(np.nansum(bars["volume"][late])))
    return bars[~(late & np.isnan(bars["volume"]))], reached, feed


def _drop(audit: Audit, reason: str, records: Records) -> None:
    audit.drop(reason, records["volume"], int(records["count"].sum()))


def _without_duplicates(records: Records, policy: str, audit: Audit) -> Records:
    repeat = np.append(False, np.diff(records["time"]) == 0)
    if not repeat.any():
        return records
    volume = np.nan_to_num(records["volume"], nan=-1)
    differs = repeat & (volume != np.roll(volume, 1))
    at = int(differs.argmax() if differs.any() else repeat.argmax())
    first, second = sorted(records["row"][at - 1 : at + 1])
    where = f"Rows {first:,} and {second:,} share the time {pd.Timestamp(records['time'][at])}"
    if policy == "error":
        raise InputError(f"{where}. Set duplicates to last, first or sum.")
    keep = ~repeat if policy == "first" else ~np.append(repeat[1:], False)
    kept = records[keep]
    if policy == "sum":
        starts = np.flatnonzero(~repeat)
        total = np.add.reduceat(np.nan_to_num(records["volume"]), starts)
        kept["volume"] = np.where(np.maximum.reduceat(volume, starts) < 0, np.nan, total)
        return kept
    _drop(audit, "duplicate", records[~keep])
    audit.warnings.append(
        f"{where}. Kept the {policy} of each: {repeat.sum():,} duplicate(s), {differs.sum():,} "
        "with another volume. Set duplicates=sum to add them, or kind=trades if these are trades."
    )
    return kept


def _differenced(
    records: Records, timetable: Timetable, feed: Feed, audit: Audit
) -> tuple[Records, Feed]:
    """Running totals as the volume of each bar. They start again each trading day."""
    known = np.flatnonzero(~np.isnan(records["volume"]))
    if not len(known):
        return records, feed
    time, total = records["time"][known], records["volume"][known]
    day = timetable.day_of(time)
    before = np.where(np.diff(day, prepend=day[0] - 1) == 0, np.roll(total, 1), 0.0)
    baseline = None
    if feed.latest is not None:
        opening = day[0] * DAY + timetable.hours.open * SECOND
        if time[0] > feed.latest and timetable.day_of(np.array([feed.latest]))[0] == day[0]:
            before[0] = feed.running_total
        elif opening < time[0] <= feed.latest:
            baseline, before[0] = known[0], total[0]  # the total before it is not to hand
    if (falls := total < before).any():
        raise InputError(
            f"Row {records['row'][known][falls.argmax()]:,}: the running total falls within a "
            "day. Correct it, or drop cumulative."
        )
    records["volume"][known] = total - before
    audit.drop("repeated in running totals", before, rows=0)
    if feed.latest is None or time[-1] >= feed.latest:
        feed = replace(feed, latest=int(time[-1]), running_total=float(total[-1]))
    return records if baseline is None else np.delete(records, baseline), feed


def _adjust_for_splits(records: Records, splits: str, timetable: Timetable, audit: Audit) -> None:
    """Restate earlier volume and prices in the shares of after each split."""
    day = timetable.day_of(records["time"])
    for split in splits.split(","):
        date, _, ratio = split.strip().partition(":")
        try:
            first, factor = np.datetime64(date, "D"), float(ratio)
            if np.isnat(first) or not 0 < factor < np.inf:
                raise ValueError(split)
        except ValueError:
            raise InputError(f"A split looks like 2020-08-31:4, not {split!r}.") from None
        earlier = day < first.astype(np.int64)
        added = (factor - 1) * float(np.nansum(records["volume"][earlier]))
        audit.count("volume_added_by_splits", added)
        records["volume"][earlier] *= factor
        records["price"][earlier] /= factor


def _permitted(day: Ints, traded: Flags, timetable: Timetable, feed: Feed) -> Flags:
    days, which = np.unique(day, return_inverse=True)
    permitted = timetable.trades(days) | timetable.scheduled(days)
    if not feed.firm_calendar:
        permitted |= timetable.in_week(days) & np.isin(days, day[traded])
    return permitted[which]


def _reached_by_trade(latest: int, timetable: Timetable) -> int:
    """A trade in the last moments of a day completes it, since no later one may come."""
    day = timetable.day_of(np.array([latest]))
    close = int(day[0] * DAY + timetable.closes(day)[0] * SECOND)
    nearly = close - max(timetable.hours.step // 5, min(timetable.hours.step, 60)) * SECOND
    return max(latest, close) if latest >= nearly else latest
