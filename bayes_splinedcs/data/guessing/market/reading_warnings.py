"""Warnings about data that read well but look wrong. Nothing here changes a bin."""

import numpy as np

from ....arrays import Flags, runs_of
from ...audit import Audit
from ...calendar.days import NEAR, RECENT_DAYS
from ...calendar.hours import clock_text, sessions_text
from ...clock import date_text, duration_text
from ...files.rows import Records
from ...grid.bins import Bins
from ...grid.history import Bars
from ...grid.state import Feed
from ...grid.timetable import Timetable
from .likely_splits import likely_split

FEW_DAYS = 5
_GAPS = "If that is a halt or a gap in the feed, set zeros=missing."


def check(
    bins: Bins, bars: Bars, timetable: Timetable, feed: Feed, audit: Audit, hours_changed: bool
) -> None:
    """With `hours_changed`, that has been warned of already."""
    explained = hours_changed or timetable.doubts.standing
    n_days = int(bins.first.sum())
    found = [
        f"Only {n_days} day(s) of data: too few for a daily pattern."
        if n_days < FEW_DAYS
        else None,
        (None if explained else _changed_hours(bins, timetable)) or _gaps(bins),
        _zero_bar(bars, timetable, feed) or run_of_zeros(bins, bins),
        _late_total(bins) if feed.cumulative else None,
        likely_split(bins),
    ]
    audit.warnings += filter(None, found)

    hours, days = timetable.hours, bins.day[bins.first].view(np.int64)
    span = np.arange(days[0], days[-1] + 1)
    absent = span[timetable.days.scheduled(span) & ~np.isin(span, days)]
    if len(absent):
        what = f"open on {hours.calendar}" if hours.calendar else "in the trading week"
        listed = ", ".join(map(date_text, absent[:5])) + (", ..." if len(absent) > 5 else "")
        audit.notes.append(f"{len(absent):,} day(s) {what} have no rows and are skipped: {listed}.")
    auction = hours.is_auction(np.arange(hours.bins_per_day))
    for position in np.flatnonzero((hours.ends - hours.starts < hours.step) & ~auction):
        length = duration_text(int(hours.ends[position] - hours.starts[position]))
        audit.notes.append(f"The bin at {hours.labels[position]} is short: it lasts {length}.")
    if timetable.idle.spans:
        spans = sessions_text(timetable.idle.spans)
        audit.notes.append(f"Nothing ever trades in {spans}, so that time gets no weight.")
    if not bins.last[-1]:
        audit.notes.append(f"The last day is unfinished: its last bin is {_when(bins, -1)}.")


def doubts_of(
    bins: Bins, outside: Records, timetable: Timetable, feed: Feed, chosen_hours: bool
) -> list[str]:
    """The faults that would make every forecast wrong, so that each one repeats the warning."""
    found = [
        _volume_outside(bins, outside, timetable, feed, chosen_hours),
        _same_all_day(bins)
        or (None if feed.cumulative else _running_totals(bins))
        or _rolling(bins),
        _idle_edge(timetable) or _newly_idle(bins, timetable),
    ]
    return list(filter(None, found))


def _volume_outside(
    bins: Bins, outside: Records, timetable: Timetable, feed: Feed, chosen_hours: bool
) -> str | None:
    hours, volume = timetable.hours, np.nan_to_num(outside["volume"])
    total = np.nansum(bins.volume) + volume.sum()
    if not volume.any():
        return None
    width = max(feed.bar, 300)
    times, which = np.unique(timetable.days.place(outside["time"])[1] // width, return_inverse=True)
    by_time = np.bincount(which, volume)
    usual = np.nansum(bins.volume) * width / (hours.ends - hours.starts).sum()
    # Extended hours are thin and widely spread. An auction or a session is not.
    heavy = by_time[by_time > 0.7 * usual].sum() > 0.03 * total
    isolated = np.count_nonzero(by_time) <= 3 and by_time.max() > 0.005 * total
    all_night = np.count_nonzero(by_time) * width > 11 * 3600 and not feed.firm_calendar
    if volume.sum() <= 0.25 * total and (chosen_hours or not (heavy or isolated or all_night)):
        return None
    return (
        f"{volume.sum() / total:.1%} of the volume lies outside {hours.text} and is left out, "
        f"most of all at {clock_text(times[by_time.argmax()] * width)}. If that is an auction, "
        "set auction. Otherwise check hours, timezone and source_timezone."
    )


def _same_all_day(bins: Bins) -> str | None:
    steps = np.diff(bins.volume)
    within = ~bins.first[1:] & (bins.volume[1:] > 0) & ~np.isnan(steps)
    if within.sum() < 20 or (steps[within] == 0).mean() < 0.95 or not steps[bins.first[1:]].any():
        return None
    return (
        "Volume is the same in every bar of each day, so it is likely the day's total and shows "
        "no pattern. Check volume_column."
    )


def _idle_edge(timetable: Timetable) -> str | None:
    hours = timetable.hours
    for opens, closes in timetable.idle.spans:
        if (opens == hours.open or closes == hours.close) and closes - opens > NEAR:
            return (
                f"The data never trade in {sessions_text(((opens, closes),))}, though the hours "
                f"are {hours.text}, so that time gets no weight. Check hours and label."
            )
    return None


def _newly_idle(bins: Bins, timetable: Timetable) -> str | None:
    recent, idle = bins.day[bins.first].view(np.int64)[-RECENT_DAYS:], timetable.idle
    if not idle.spans or idle.since <= recent[0]:
        return None
    return (
        f"Nothing has traded in {sessions_text(idle.spans)} since {date_text(idle.since)}, so that "
        "time gets no weight. Set hours to say which are in force."
    )


def _changed_hours(bins: Bins, timetable: Timetable) -> str | None:
    """A time of day that trades at one end of the sample and never at the other."""
    day, size = bins.first.cumsum(), timetable.hours.bins_per_day
    if day[-1] < 2 * RECENT_DAYS:
        return None
    ends = day <= RECENT_DAYS, day > day[-1] - RECENT_DAYS
    due = [np.bincount(bins.position[rows & ~bins.idle], minlength=size) for rows in ends]
    early, late = (
        np.bincount(bins.position[rows & (bins.volume > 0)], minlength=size) / RECENT_DAYS
        for rows in ends
    )
    for before, after, end in ((early, late, "first"), (late, early, "last")):
        changed = np.flatnonzero(
            (before == 0) & (after > 0.9) & (np.minimum(*due) > RECENT_DAYS / 2)
        )
        if len(changed) and np.median(before) > 0.9:
            return (
                f"The hours seem to change: {len(changed)} bin(s) from "
                f"{timetable.hours.labels[changed[0]]} have no volume in the {end} {RECENT_DAYS} "
                "days. The grid covers both; set hours to choose."
            )
    return None


def _gaps(bins: Bins) -> str | None:
    missing = np.isnan(bins.volume) & ~bins.idle
    missing[: missing.argmin()] = False  # a file may begin at any time
    if not missing.any():
        return None
    start, length = _longest_run(missing)
    return (
        f"{missing.sum():,} of {len(bins):,} bins have no data; the longest gap is {length:,} "
        f"from {_when(bins, start)}. If an absent bar means no trades, set absent=zero."
    )


def _zero_bar(bars: Bars, timetable: Timetable, feed: Feed) -> str | None:
    """One time of day that is nearly always zero, in a series that seldom is."""
    zero = bars["volume"] == 0
    if feed.kind == "trades" or not 0 < zero.mean() < 0.05 + 1.5 / timetable.hours.bins_per_day:
        return None
    day, second = timetable.days.place(bars["start"])
    times, counts = np.unique(second[zero], return_counts=True)
    n_days, call = len(np.unique(day)), times >= timetable.hours.close - NEAR
    counts[call & (times + feed.bar < timetable.hours.close)] = 0  # no fault before an auction
    if n_days < FEW_DAYS or counts.max() < 0.8 * n_days:
        return None
    label = clock_text(times[counts.argmax()])
    return f"The {label} bin is zero on {counts.max():,} of {n_days:,} days. {_GAPS}"


def run_of_zeros(bins: Bins, usual: Bins) -> str | None:
    """More zeros in a row than the `usual` share of them explains."""
    zero, share = (bins.volume == 0) & ~bins.idle, ((usual.volume == 0) & ~usual.idle).mean()
    if not zero.any() or share >= 0.05:
        return None
    start, length = _longest_run(zero)
    chance = len(bins) * max(share, 1 / len(usual)) ** length
    if chance > 0.01 or (length < 3 and (bins is usual or share)):
        return None
    return (
        f"{length:,} bins in a row are zero from {_when(bins, start)}, in a series that is "
        f"seldom zero. {_GAPS}"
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


def _rolling(bins: Bins) -> str | None:
    """Volume that creeps as a price does, both up and down, has been summed over a long time."""
    steps = np.diff(np.log(bins.volume[bins.volume > 0]))
    if len(steps) < 100 or min((steps > 0).mean(), (steps < 0).mean()) < 0.25:
        return None
    if np.median(np.abs(steps)) > 0.02:
        return None
    return (
        "Volume hardly changes from one bin to the next, so it is likely a price, open interest or "
        "a rolling total of 24 hours. Check volume_column."
    )


def _late_total(bins: Bins) -> str | None:
    first = int(np.argmax(bins.volume > 0))
    if bins.position[first] < 2 or not bins.volume[first] > 3 * np.nanmedian(bins.volume):
        return None
    return (
        f"The running totals begin at {_when(bins, first)}, so that bin holds all that traded "
        "earlier in the day. Begin the data at an open."
    )


def _longest_run(flags: Flags) -> tuple[int, int]:
    begin, end = runs_of(flags).T
    longest = (end - begin).argmax()
    return int(begin[longest]), int(end[longest] - begin[longest])


def _when(bins: Bins, row: int) -> str:
    return str(bins[row:][:1].index[0])
