"""Warnings about data that read well but look wrong. Nothing here changes a bin."""

import numpy as np

from ...arrays import Flags
from ..audit import Audit
from ..calendar.activity import RECENT_DAYS
from ..clock import date_text, duration_text
from .binning import Feed
from .bins import Bins
from .timetable import Timetable

FEW_DAYS = 5


def check(bins: Bins, timetable: Timetable, feed: Feed, audit: Audit) -> None:
    n_days = int(bins.first.sum())
    found = [
        f"Only {n_days} day(s) of data: too few for a daily pattern."
        if n_days < FEW_DAYS
        else None,
        _mostly_outside(timetable, audit),
        _changed_hours(bins, timetable) or _gaps(bins),
        _false_zeros(bins, timetable),
        None if feed.cumulative else _running_totals(bins),
        _split(bins),
    ]
    audit.warnings += filter(None, found)

    hours, days = timetable.hours, bins.day[bins.first].view(np.int64)
    span = np.arange(days[0], days[-1] + 1)
    absent = span[timetable.scheduled(span) & ~np.isin(span, days)]
    if len(absent):
        what = f"open on {hours.calendar}" if hours.calendar else "in the trading week"
        listed = ", ".join(map(date_text, absent[:5])) + (", ..." if len(absent) > 5 else "")
        audit.notes.append(f"{len(absent):,} day(s) {what} have no rows and are skipped: {listed}.")
    for position in np.flatnonzero(hours.ends - hours.starts < hours.step):
        length = duration_text(int(hours.ends[position] - hours.starts[position]))
        audit.notes.append(f"The bin at {hours.labels[position]} is short: it lasts {length}.")
    if not bins.last[-1]:
        audit.notes.append(f"The last day is unfinished: its last bin is {_when(bins, -1)}.")


def _mostly_outside(timetable: Timetable, audit: Audit) -> str | None:
    outside = audit.dropped.get("outside trading hours", (0, 0.0))[1]
    if outside <= 0.25 * audit.total_volume:
        return None
    return (
        f"{outside / audit.total_volume:.0%} of the volume lies outside {timetable.hours.text} "
        "and is left out. Check hours, timezone and source_timezone."
    )


def _changed_hours(bins: Bins, timetable: Timetable) -> str | None:
    """A time of day that trades at one end of the sample and never at the other."""
    day, size = bins.first.cumsum(), timetable.hours.bins_per_day
    if day[-1] < 2 * RECENT_DAYS:
        return None
    early, late = (
        np.bincount(bins.position[rows & (bins.volume > 0)], minlength=size) / RECENT_DAYS
        for rows in (day <= RECENT_DAYS, day > day[-1] - RECENT_DAYS)
    )
    for before, after, end in ((early, late, "first"), (late, early, "last")):
        changed = np.flatnonzero((before == 0) & (after > 0.9))
        if len(changed) and np.median(before) > 0.9:
            return (
                f"The hours seem to change: {len(changed)} bin(s) from "
                f"{timetable.hours.labels[changed[0]]} have no volume in the {end} {RECENT_DAYS} "
                "days. The grid covers both; set hours to choose."
            )
    return None


def _gaps(bins: Bins) -> str | None:
    missing = np.isnan(bins.volume)
    missing[: missing.argmin()] = False  # a file may begin at any time
    if not missing.any():
        return None
    start, length = _longest_run(missing)
    return (
        f"{missing.sum():,} of {len(bins):,} bins have no data; the longest gap is {length:,} "
        f"from {_when(bins, start)}. If an absent bar means no trades, set absent=zero."
    )


def _false_zeros(bins: Bins, timetable: Timetable) -> str | None:
    zero = bins.volume == 0
    if not 0 < zero.mean() < 0.05:
        return None
    advice = "If they are gaps in the feed, set zeros=missing."
    by_position, n_days = np.bincount(bins.position[zero]), bins.first.sum()
    if n_days >= FEW_DAYS and by_position.max() >= 0.8 * n_days:
        label = timetable.hours.labels[by_position.argmax()]
        return f"The {label} bin is zero on {by_position.max():,} of {n_days:,} days. {advice}"
    start, length = _longest_run(zero)
    chance = len(bins) * zero.mean() ** length
    if length < 3 or chance > 0.01:
        return None
    return (
        f"{length:,} bins in a row are zero from {_when(bins, start)}, in a series that is "
        f"seldom zero. {advice}"
    )


def _running_totals(bins: Bins) -> str | None:
    steps = np.diff(bins.volume)[~bins.first[1:] & ~bins.last[1:]]
    steps = steps[~np.isnan(steps)]
    falls_overnight = (np.diff(bins.volume)[bins.first[1:]] < 0).any()
    if len(steps) < 20 or (steps < 0).mean() > 0.02 or (steps > 0).mean() < 0.3:
        return None
    if not falls_overnight and bins.first.sum() > 1:
        return None
    return "Volume only rises through each day. If it is a cumulative total, set cumulative."


def _split(bins: Bins) -> str | None:
    priced = np.flatnonzero(bins.price > 0)
    ratio = bins.price[priced[:-1]] / bins.price[priced[1:]]
    size = np.maximum(ratio, 1 / ratio)
    nearest = np.where(size < 1.75, 1.5, size.round())
    overnight = bins.day[priced[:-1]] != bins.day[priced[1:]]
    likely = overnight & (np.abs(size / nearest - 1) < np.where(nearest < 2, 0.02, 0.12))
    if not likely.any():
        return None
    at = likely.argmax()
    day, factor = bins.day[priced[at + 1]], nearest[at] ** np.sign(ratio[at] - 1)
    return (
        f"The price goes from {bins.price[priced[at]]:g} to {bins.price[priced[at + 1]]:g} on "
        f"{day}, as in a split. To restate earlier volume, set splits={day}:{factor:.4g}."
    )


def _longest_run(flags: Flags) -> tuple[int, int]:
    begin, end = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).T
    longest = (end - begin).argmax()
    return int(begin[longest]), int(end[longest] - begin[longest])


def _when(bins: Bins, row: int) -> str:
    return str(bins[row:][:1].index[0])
