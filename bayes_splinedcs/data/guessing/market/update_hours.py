"""Whether an update's bars keep to the hours and the days that were recognised before."""

from typing import NamedTuple

import numpy as np

from ...calendar.days import NEAR, RECENT_DAYS
from ...calendar.doubts import OF_NEW_ROWS
from ...calendar.hours import clock_text
from ...clock import SECOND, close_of, date_text
from ...files.rows import Records
from ...grid.binning import is_print
from ...grid.bins import Bins, split_keys
from ...grid.history import Bars
from ...grid.idle import Idle
from ...grid.state import GridState
from ...grid.timetable import Timetable

# Rates of volume outside the hours, against the session's. Extended hours have their own news.
_BUSY = 0.4
_BUSY_IF_EXTENDED = 3.0
_MOST_DAYS = 0.5  # must have traded in their last bin, for its silence to mean anything
_DAYS_COMPARED = 3  # the last may be unfinished, which leaves two that can agree


class HoursVerdict(NamedTuple):
    """What the new bars show of the hours."""

    idle: Idle  # the times that are still idle
    warnings: list[str]
    doubt: str | None  # a warning that every later forecast should repeat


def judge_hours(state: GridState, bars: Bars, outside: Records) -> HoursVerdict:
    """`state` is from before the new `bars`, and `outside` are the new rows outside its hours."""
    timetable = state.timetable
    day, _ = split_keys(bars["key"])
    fresh = bars[(day >= state.history.last_day) & (bars["volume"] > 0)]
    found = [
        _busy_outside(state, fresh, outside),
        _ending_early(state, fresh),
        _on_holiday(timetable, fresh),
    ]
    warnings = [warning for warning in found if warning]
    has_such_a_doubt = any(each.startswith(OF_NEW_ROWS) for each in timetable.doubts.standing)
    doubt = warnings[0] if warnings and not has_such_a_doubt else None

    idle = _still_idle(timetable, fresh)
    if idle != timetable.idle:
        woken = "The new rows trade at a time that never did before. Refit to learn its volume."
        warnings.insert(0, woken)
    return HoursVerdict(idle=idle, warnings=warnings, doubt=doubt)


def _recent_bins(state: GridState) -> Bins:
    n_recent = RECENT_DAYS * state.timetable.hours.bins_per_day
    return state.history.since(max(len(state.history) - n_recent, 0))


def _busy_outside(state: GridState, bars: Bars, outside: Records) -> str | None:
    timetable = state.timetable
    outside = outside[outside["volume"] > 0]
    prints = _unexpected_prints(state, bars)
    if not len(outside) and not len(prints):
        return None
    width = max(state.feed.bar, NEAR)
    times = np.append(outside["time"], prints["start"])
    slots, which = np.unique(times // (width * SECOND), return_inverse=True)
    volume = np.bincount(which, np.append(outside["volume"], prints["volume"]))

    recent = _recent_bins(state)
    usual = np.nansum(recent.volume) * width / (recent.closes - recent.opens).sum()
    busy = volume > usual * (_BUSY_IF_EXTENDED if state.feed.extended else _BUSY)
    if not busy.any():
        return None
    return (
        f"The new rows trade heavily outside {timetable.hours.text}, first at "
        f"{timetable.clock.show(slots[busy][0] * width * SECOND)}. If the hours have changed, read "
        "all the data again and refit; for single days, set closes."
    )


def _unexpected_prints(state: GridState, bars: Bars) -> Bars:
    """With no calendar, a wide bar where no auction printed before is a longer day."""
    timetable = state.timetable
    if state.feed.bar < NEAR or timetable.hours.calendar:
        return bars[:0]
    prints = bars[is_print(bars, timetable)]
    if not len(prints):
        return prints
    first_recent_day = int(_recent_bins(state).day[0].astype(int))
    _, recent = state.history.split(first_recent_day)
    return bars[:0] if is_print(recent.parts, timetable).any() else prints


def _ending_early(state: GridState, bars: Bars) -> str | None:
    """Two days running that stop at one time, well before a close that used to trade."""
    timetable = state.timetable
    new_days, _ = split_keys(bars["key"])
    if not len(bars) or new_days[-1] == state.history.last_day:
        return None
    recent = _recent_bins(state)
    closing = recent.volume[recent.last & ~recent.idle]
    if not len(closing) or (closing > 0).mean() < _MOST_DAYS:
        return None

    # The day and the end of every bin with volume, old and new.
    traded = recent.volume > 0
    _, _, new_ends, _ = timetable.describe(bars["key"])
    day = np.append(recent.day.view(np.int64)[traded], new_days)
    end = np.append(recent.closes[traded], new_ends)
    last_of_day = np.flatnonzero(np.diff(day, append=-1))[-_DAYS_COMPARED:]
    days, stops = day[last_of_day], end[last_of_day]

    short = np.array([close_of(each) for each in timetable.days.sessions(days)]) - stops
    as_the_next_day = (short[:-1] == short[1:]) & (short[:-1] >= max(NEAR, state.feed.bar))
    if not as_the_next_day.any():
        return None
    first = as_the_next_day.argmax()
    return (
        f"The new rows stop at {clock_text(stops[first])} on {date_text(days[first])} and "
        f"the next day, though the hours are {timetable.hours.text}. If those have changed, "
        "read all the data again and refit; for single days, set closes."
    )


def _on_holiday(timetable: Timetable, bars: Bars) -> str | None:
    if not timetable.hours.calendar:
        return None
    day, _ = split_keys(bars["key"])
    days = np.unique(day)
    holidays = days[~timetable.days.trades(days)]
    if not len(holidays):
        return None
    return (
        f"The new rows trade on {date_text(holidays[0])}, a holiday of the guessed calendar "
        f"{timetable.hours.calendar}. Read the data again, and set calendar."
    )


def _still_idle(timetable: Timetable, bars: Bars) -> Idle:
    """The idle spans, without those in which the new bars trade."""
    idle = timetable.idle
    if not idle.spans or not len(bars):
        return idle
    bars = bars[~is_print(bars, timetable)]
    day, _, _, slots = timetable.describe(bars["key"])
    bin_start, _ = timetable.edges(bars["key"])
    begin = (bars["start"] - bin_start) // SECOND
    end = (bars["end"] - bin_start) // SECOND

    def holds_a_whole_bar(span: tuple[int, int]) -> bool:
        alone = Idle(spans=(span,), since=idle.since)
        active = alone.active_seconds(day, timetable.hours.starts[slots], begin, end)
        return not active[end > begin].all()

    spans = tuple(span for span in idle.spans if not holds_a_whole_bar(span))
    return Idle(spans=spans, since=idle.since)
