"""Faults that would make every forecast wrong, so that each forecast repeats their warning.

They are hours that do not suit the rows, and a column that is not the volume of each bar.
"""

import numpy as np

from ...calendar.days import NEAR, RECENT_DAYS
from ...calendar.hours import clock_text, sessions_text
from ...clock import HOUR_SECONDS, date_text
from ...files.rows import Records
from ...grid.bins import Bins
from ...grid.state import GridState
from ...grid.timetable import Timetable
from .auctions import PRINT_SECONDS

# Extended hours are thin and widely spread. An auction or a session that is left out is not.
_MOST_OUTSIDE = 0.25  # of all volume, which extended hours do not reach
_AS_A_SESSION = 0.7  # of the session's rate of volume
_HEAVY_OUTSIDE = 0.03  # of all volume trades outside at that rate, if a session is left out
_TIMES_OF_PRINTS = 3  # volume outside at no more times of day than these is no extended session
_LEAST_PRINT = 0.005  # of all volume, for such a print to matter
_LONGEST_EXTENDED_HOURS = 11 * HOUR_SECONDS  # New York's last nine and a half

_FEWEST_STEPS = 20  # from bin to bin, so that chance cannot make them all alike
_NEARLY_ALL = 0.95  # of the steps are 0 in a daily total, which may be revised
_MOST_FALLS = 0.02  # of the steps in a running total, which come from late corrections
_FEWEST_RISES = 0.3  # of its steps, even if the symbol is thin
_STEPS_TO_SHOW_A_CREEP = 100
_EITHER_WAY = 0.25  # of the steps go up, and as many down, in a series that is no running total
_CREEP = 0.02  # the median change in the log; true volume changes ten times as much


def standing_doubts(state: GridState, outside: Records, hours_are_stated: bool) -> list[str]:
    """The warnings for a first reading, which left out the rows `outside` the hours."""
    bins = state.history.whole.bins
    found = [
        _volume_outside(state, outside, hours_are_stated),
        None if state.feed.count_trades else _wrong_column(bins, state.feed.cumulative),
        _idle_edge(state.timetable) or _newly_idle(bins, state.timetable),
    ]
    return [warning for warning in found if warning]


def _volume_outside(state: GridState, outside: Records, hours_are_stated: bool) -> str | None:
    hours = state.timetable.hours
    volume = np.nan_to_num(outside["volume"])
    if not volume.any():
        return None
    inside = np.nansum(state.history.whole.bins.volume)
    total = inside + volume.sum()
    width = max(state.feed.bar, PRINT_SECONDS)
    _, second = state.timetable.days.place(outside["time"])
    times, which = np.unique(second // width, return_inverse=True)
    by_time = np.bincount(which, volume)
    n_times = np.count_nonzero(by_time)

    usual = inside * width / hours.binned_seconds
    is_session = by_time[by_time > _AS_A_SESSION * usual].sum() > _HEAVY_OUTSIDE * total
    is_auction = n_times <= _TIMES_OF_PRINTS and by_time.max() > _LEAST_PRINT * total
    is_all_night = n_times * width > _LONGEST_EXTENDED_HOURS and not state.feed.firm_calendar
    is_suspect = not hours_are_stated and (is_session or is_auction or is_all_night)
    if volume.sum() <= _MOST_OUTSIDE * total and not is_suspect:
        return None
    return (
        f"{volume.sum() / total:.1%} of the volume lies outside {hours.text} and is left out, "
        f"most of all at {clock_text(times[by_time.argmax()] * width)}. If that is an auction, "
        "set auction. Otherwise check hours, timezone and source_timezone."
    )


def _wrong_column(bins: Bins, cumulative: bool) -> str | None:
    if _is_same_all_day(bins):
        return (
            "Volume is the same in every bar of each day, so it is likely the day's total and "
            "shows no pattern. Check volume_column."
        )
    if not cumulative and _only_rises(bins):
        return "Volume only rises through each day. If it is a cumulative total, set cumulative."
    if _creeps(bins):
        return (
            "Volume hardly changes from one bin to the next, so it is likely a price, open "
            "interest or a rolling total of 24 hours. Check volume_column."
        )
    return None


def _is_same_all_day(bins: Bins) -> bool:
    steps = np.diff(bins.volume)
    overnight = bins.first[1:]
    within_days = steps[~overnight & (bins.volume[1:] > 0) & ~np.isnan(steps)]
    if len(within_days) < _FEWEST_STEPS:
        return False
    differs_by_day = (np.abs(steps[overnight]) > 0).any()
    return bool((within_days == 0).mean() >= _NEARLY_ALL and differs_by_day)


def _only_rises(bins: Bins) -> bool:
    steps = np.diff(bins.volume)
    overnight = bins.first[1:]
    within_days = steps[~overnight & ~bins.last[1:] & ~np.isnan(steps)]
    if len(within_days) < _FEWEST_STEPS:
        return False
    rises = (within_days < 0).mean() <= _MOST_FALLS and (within_days > 0).mean() >= _FEWEST_RISES
    starts_again = (steps[overnight] < 0).any() or bins.first.sum() <= 1
    return bool(rises and starts_again)


def _creeps(bins: Bins) -> bool:
    """Volume that creeps as a price does, both up and down, has been summed over a long time."""
    steps = np.diff(np.log(bins.volume[bins.volume > 0]))
    if len(steps) < _STEPS_TO_SHOW_A_CREEP:
        return False
    goes_both_ways = min((steps > 0).mean(), (steps < 0).mean()) >= _EITHER_WAY
    return bool(goes_both_ways and np.median(np.abs(steps)) <= _CREEP)


def _idle_edge(timetable: Timetable) -> str | None:
    """An idle time at the open or the close that is too long to be an auction's call."""
    hours = timetable.hours
    for opens, closes in timetable.idle.spans:
        if (opens == hours.open or closes == hours.close) and closes - opens > NEAR:
            return (
                f"The data never trade in {sessions_text(((opens, closes),))}, though the hours "
                f"are {hours.text}, so that time gets no weight. Check hours and label."
            )
    return None


def _newly_idle(bins: Bins, timetable: Timetable) -> str | None:
    idle = timetable.idle
    recent_days = bins.day[bins.first].view(np.int64)[-RECENT_DAYS:]
    if not idle.spans or idle.since <= recent_days[0]:
        return None
    return (
        f"Nothing has traded in {sessions_text(idle.spans)} since {date_text(idle.since)}, so that "
        "time gets no weight. Set hours to say which are in force."
    )
