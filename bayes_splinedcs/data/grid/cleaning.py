"""From rows to bars in trading hours, under the stated policies. What is left out is counted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...arrays import Flags, Ints
from ...errors import InputError
from ..audit import Audit
from ..calendar.bar_starts import bar_starts
from ..clock import DAY, MINUTE_SECONDS, SECOND
from ..files.rows import Records
from . import splits
from .bins import PRICES, split_keys
from .history import BAR, Bars
from .state import Feed
from .timetable import Timetable

_ASTRIDE = 0.25  # of the bins; fewer bars across two of them come from odd days
# A day's last trade comes within its last fifth of a bin, or its last minute if that is longer.
_LAST_PART_OF_A_BIN = 5
_NEVER = np.iinfo(np.int64).max


def to_bars(
    records: Records, utc: bool, timetable: Timetable, feed: Feed, audit: Audit
) -> tuple[Bars, int, Feed, Records]:
    """Keyed bars, the time up to which they are complete, the feed moved on past them, and the
    rows that lie outside the trading hours."""
    width, days = feed.bar * SECOND, timetable.days
    if feed.kind != "trades":
        records = _without_duplicates(records, feed.duplicates, audit)
    records = records.copy()
    # A stamp at a bar's end may fall just after the clocks change, when the bar does not.
    ended = SECOND * (feed.label == "end")
    stamps = timetable.clock.to_wall(records["time"] - ended, utc) + ended
    if feed.night_dates == "trading":
        stamps = _on_calendar_dates(stamps, timetable)
    records["time"] = (
        stamps if feed.kind == "trades" else bar_starts(days, stamps, feed.bar, feed.label)
    )
    order = stamps.argsort(kind="stable")
    records, stamps = records[order], stamps[order]
    if feed.kind == "trades":
        feed = replace(feed, latest=int(stamps[-1]))
        stamps = records["time"] = stamps - stamps % width
    reached = int(stamps[-1]) + width * (feed.label == "start")
    if feed.kind == "trades":
        reached = _reached_by_trade(int(feed.latest or 0), timetable)
    elif feed.cumulative:
        records, feed = _differenced(records, timetable, feed, audit)
    if feed.zeros == "missing" and (zero := records["volume"] == 0).any():
        records["volume"][zero] = np.nan
        audit.count("zeros_made_missing", int(zero.sum()))
    if feed.splits:
        factor = splits.factors(timetable.day_of(records["time"]), splits.parse(feed.splits))
        if not feed.count_trades:  # a split changes no number of trades
            added = np.nansum(records["volume"] * (factor - 1))
            audit.count("volume_added_by_splits", float(added))
            records["volume"] *= factor
        for name in PRICES:
            records[name] /= factor

    keys, inside = timetable.locate(records["time"], feed.opening, feed.auction)
    outside, day = records[~inside], split_keys(keys)[0]
    _drop(audit, "outside trading hours", outside)
    closed = inside & ~_permitted(day, inside & (records["volume"] > 0), timetable, feed)
    _drop(audit, "on a day when the market is closed", records[closed])
    if (lost := records[closed & (records["volume"] > 0)]).size:
        when = timetable.clock.show(lost["time"][0])
        audit.warnings.append(
            f"Row {lost['row'][0]:,}: the market is closed at {when}. Left out "
            f"{lost['count'].sum():,} such row(s). Check calendar, holidays and weekdays."
        )
    bars = _keyed(records[inside & ~closed], keys[inside & ~closed], timetable, feed, audit)
    if len(bars) and timetable.hours.is_auction(timetable.describe(bars["key"][-1:])[3])[0]:
        opens, closes = timetable.edges(bars["key"][-1:])
        reached = max(reached, int(closes[0])) if bars["end"][-1] > opens[0] else reached
    return bars, reached, feed, outside


def _keyed(records: Records, keys: Ints, timetable: Timetable, feed: Feed, audit: Audit) -> Bars:
    bars = np.empty(len(records), BAR)
    bars["key"], bars["start"] = keys, records["time"]
    for name in ("volume", *PRICES):
        bars[name] = records[name]
    opens, closes = timetable.edges(keys)
    prints = (bars["start"] < opens) | (bars["start"] >= closes)
    # A bar ends where the next begins, and a print before the open ends there.
    limit = np.where(bars["start"] < opens, opens, np.where(prints, _NEVER, closes))
    following = np.append(bars["start"][1:], _NEVER)[: len(bars)]
    bars["end"] = np.minimum(bars["start"] + feed.bar * SECOND, np.minimum(following, limit))
    if prints.any():
        audit.count("auction_volume", float(np.nansum(bars["volume"][prints])))
    if feed.kind == "bars":
        _warn_if_astride(bars, following, closes, feed, timetable, audit)
    return bars[~(prints & np.isnan(bars["volume"]))]


def _warn_if_astride(
    bars: Bars, following: Ints, closes: Ints, feed: Feed, timetable: Timetable, audit: Audit
) -> None:
    width = feed.bar * SECOND
    astride = (bars["start"] < closes) & (following > closes) & (following == bars["start"] + width)
    astride[:-1] &= np.diff(bars["key"]) <= timetable.hours.step
    if astride.sum() > _ASTRIDE * len(np.unique(bars["key"])):
        first = timetable.clock.show(bars["start"][astride][0])
        audit.warnings.append(
            f"{astride.sum():,} bar(s), first at {first}, lie across two bins and count in the "
            "first. Check label, bar and hours."
        )


def _on_calendar_dates(stamps: Ints, timetable: Timetable) -> Ints:
    """From stamps whose date is the trading day's, though their night began before it."""
    turn = timetable.hours.turn * SECOND
    day, time = np.divmod(stamps, DAY)
    second, fraction = np.divmod((time - turn) % DAY + turn, SECOND)
    return timetable.days.wall(day, second) + fraction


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
        opening = timetable.days.wall(day[:1], timetable.days.bins_of(day[0]).starts[:1])[0]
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


def _permitted(day: Ints, traded: Flags, timetable: Timetable, feed: Feed) -> Flags:
    (dates, which), days = np.unique(day, return_inverse=True), timetable.days
    permitted = days.trades(dates) | days.scheduled(dates)
    if not feed.firm_calendar:
        guessed = ~np.isin(dates, list(days.stated))
        permitted |= days.in_week(dates) & np.isin(dates, day[traded]) & guessed
    return permitted[which]


def _reached_by_trade(latest: int, timetable: Timetable) -> int:
    """A trade in the last moments of a day completes it, since no later one may come."""
    day = timetable.day_of(np.array([latest]))
    close = int(day[0] * DAY + timetable.days.sessions(day)[0][-1][1] * SECOND)
    step = timetable.hours.step
    nearly = close - max(step // _LAST_PART_OF_A_BIN, min(step, MINUTE_SECONDS)) * SECOND
    return max(latest, close) if latest >= nearly else latest
