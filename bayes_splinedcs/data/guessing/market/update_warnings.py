"""What new bars show that the data before them did not lead one to expect."""

from dataclasses import replace

import numpy as np

from ...audit import Audit
from ...calendar.days import NEAR, RECENT_DAYS
from ...calendar.doubts import OF_NEW_ROWS
from ...calendar.hours import clock_text
from ...clock import SECOND, date_text
from ...files.rows import Records
from ...grid.binning import is_print
from ...grid.bins import Bins, split_keys
from ...grid.history import Bars, History
from ...grid.idle import Idle
from ...grid.state import Feed
from ...grid.timetable import Timetable
from .likely_splits import likely_split
from .reading_warnings import run_of_zeros

_PRICE_LEAP = 1.3
_VOLUME_LEAP = 3.0
# Rates of volume outside the hours, against the session's. Extended hours have their own news.
_BUSY, _BUSY_IF_EXTENDED = 0.4, 3.0


def in_hours(
    timetable: Timetable, history: History, bars: Bars, outside: Records, feed: Feed, audit: Audit
) -> Timetable:
    """`timetable` with a standing doubt if the new rows keep to other hours or days."""
    fresh = bars[(split_keys(bars["key"])[0] >= history.last_day) & (bars["volume"] > 0)]
    found = [
        _busy_outside(timetable, history, fresh, outside, feed),
        _ending_early(timetable, history, fresh, feed),
        _on_holiday(timetable, fresh),
    ]
    if timetable.idle.spans and len(fresh):
        timetable, woken = _woken(timetable, fresh, feed)
        audit.warnings += woken
    if messages := list(filter(None, found)):
        audit.warnings += messages
        if not any(doubt.startswith(OF_NEW_ROWS) for doubt in timetable.doubts.standing):
            timetable = replace(timetable, doubts=timetable.doubts.adding(messages[0]))
    return timetable


def in_bins(history: History, n_known: int, per_day: int) -> list[str]:
    """Warnings about the bins after the first `n_known`: a split, another symbol, or a halt."""
    new = history.since(max(n_known - 1, 0))
    if len(new) < 2:
        return []
    price = new.price[new.price > 0]
    leaps = len(price) > 1 and np.abs(np.diff(np.log(price))).max() > np.log(_PRICE_LEAP)
    # The rest compare with recent weeks, which is too slow to do for every bar of a live feed.
    if not (leaps or len(new) > 2 or new.last[-1] or new.volume[-1] == 0):
        return []
    begin = max(n_known - RECENT_DAYS * per_day, 0)
    recent, n_old = history.since(begin), n_known - begin
    today = n_old - int(recent.first[: n_old + 1][::-1].argmax())
    usual, later = recent[: today or n_old], recent[today or n_old :]
    found = [
        likely_split(new) or (_price_leap(new) if leaps else _volume_leap(usual, later)),
        run_of_zeros(later, usual) if (new.volume[1:] == 0).any() else None,
    ]
    return list(filter(None, found))


def _price_leap(bins: Bins) -> str:
    priced = np.flatnonzero(bins.price > 0)
    at = np.abs(np.diff(np.log(bins.price[priced]))).argmax()
    before, after = priced[at : at + 2]
    return (
        f"The price goes from {bins.price[before]:g} to {bins.price[after]:g} on "
        f"{bins.day[after]}. Check that the new bars are this symbol's. For a split, set splits."
    )


def _volume_leap(usual: Bins, later: Bins) -> str | None:
    """A level of volume far from every recent day's, on each of the new days."""
    size = int(max(usual.position.max(), later.position.max())) + 1
    counts = np.bincount(usual.position[usual.observed], minlength=size)
    profile = np.bincount(usual.position, np.nan_to_num(usual.volume), size) / counts.clip(1)

    def levels(bins: Bins) -> np.ndarray:
        day = np.unique(bins.day, return_inverse=True)[1]
        due = np.bincount(day, profile[bins.position] * bins.observed)
        traded = np.bincount(day, np.nan_to_num(bins.volume))
        enough = (due > 0.3 * profile.sum()) & (traded > 0)
        return np.log(traded[enough] / due[enough])

    before, after = levels(usual), levels(later)[:3]
    if len(before) < 5 or not len(after):
        return None
    leap = np.median(after) - np.median(before[-5:])
    if abs(leap) < max(np.log(_VOLUME_LEAP), 2.5 * np.diff(before).std()):
        return None
    return (
        f"Volume from {later.day[0]} is {np.exp(leap):.3g} times that of the days before. Check "
        "that the new bars are this symbol's, in the same units. For a split, set splits."
    )


def _busy_outside(
    timetable: Timetable, history: History, bars: Bars, outside: Records, feed: Feed
) -> str | None:
    outside = outside[outside["volume"] > 0]
    hours = timetable.hours
    # With no calendar, a wide bar where no auction printed before is a longer day.
    printed = (
        bars[is_print(bars, timetable)] if feed.bar >= NEAR and not hours.calendar else bars[:0]
    )
    if not len(outside) and not len(printed):
        return None
    recent = history.since(max(len(history) - RECENT_DAYS * hours.bins_per_day, 0))
    if (
        len(printed)
        and is_print(history.split(int(recent.day[0].astype(int)))[1].parts, timetable).any()
    ):
        printed = printed[:0]
    width = max(feed.bar, NEAR)
    usual = np.nansum(recent.volume) * width / (recent.closes - recent.opens).sum()
    times = np.append(outside["time"], printed["start"]) // (width * SECOND)
    slots, which = np.unique(times, return_inverse=True)
    volume = np.bincount(which, np.append(outside["volume"], printed["volume"]))
    busy = volume > usual * (_BUSY_IF_EXTENDED if feed.extended else _BUSY)
    if not busy.any():
        return None
    return (
        f"The new rows trade heavily outside {hours.text}, first at "
        f"{timetable.clock.show(slots[busy][0] * width * SECOND)}. If the hours have changed, read "
        "all the data again and refit; for single days, set closes."
    )


def _ending_early(timetable: Timetable, history: History, bars: Bars, feed: Feed) -> str | None:
    """Two days running that stop at one time, well before a close that used to trade."""
    if not len(bars) or (day := split_keys(bars["key"])[0])[-1] == history.last_day:
        return None
    recent = history.since(max(len(history) - RECENT_DAYS * timetable.hours.bins_per_day, 0))
    closing = recent.volume[recent.last & ~recent.idle]
    if not len(closing) or (closing > 0).mean() < 0.5:
        return None
    days = np.append(recent.day.view(np.int64)[recent.volume > 0], day)
    ends = np.append(recent.closes[recent.volume > 0], timetable.describe(bars["key"])[2])
    last = np.flatnonzero(np.diff(days, append=-1))[-3:]
    due = np.array([sessions[-1][1] for sessions in timetable.days.sessions(days[last])])
    short = due - ends[last]
    for n in np.flatnonzero((short[1:] == short[:-1]) & (short[1:] >= max(NEAR, feed.bar))):
        return (
            f"The new rows stop at {clock_text(ends[last][n])} on {date_text(days[last][n])} and "
            f"the next day, though the hours are {timetable.hours.text}. If those have changed, "
            "read all the data again and refit; for single days, set closes."
        )
    return None


def _on_holiday(timetable: Timetable, bars: Bars) -> str | None:
    days = np.unique(split_keys(bars["key"])[0])
    if not timetable.hours.calendar or not len(days := days[~timetable.days.trades(days)]):
        return None
    return (
        f"The new rows trade on {date_text(days[0])}, a holiday of the guessed calendar "
        f"{timetable.hours.calendar}. Read the data again, and set calendar."
    )


def _woken(timetable: Timetable, bars: Bars, feed: Feed) -> tuple[Timetable, list[str]]:
    """Without the idle spans in which the new bars trade."""
    bars = bars[~is_print(bars, timetable)]
    day, _, _, slots = timetable.describe(bars["key"])
    start = timetable.edges(bars["key"])[0]
    begin, end = ((bars[edge] - start) // SECOND for edge in ("start", "end"))
    origin, since = timetable.hours.starts[slots], timetable.idle.since
    kept = tuple(
        span
        for span in timetable.idle.spans
        if Idle((span,), since).active_seconds(day, origin, begin, end)[end > begin].all()
    )
    if kept == timetable.idle.spans:
        return timetable, []
    message = "The new rows trade at a time that never did before. Refit to learn its volume."
    return replace(timetable, idle=Idle(kept, since)), [message]
