"""The options of an update that change what is known, rather than say how its rows are written."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..calendar import calendars, known_boards
from ..calendar.hours import TradingHours, parse_sessions, parse_weekdays
from ..calendar.user_holidays import with_stated
from ..clock import date_text, duration
from ..options import ReadOptions
from . import splits
from .bins import split_keys
from .state import GridState
from .timetable import Timetable

# These need no new rows, and apply to rows of any kind.
AMENDMENTS = (
    *("freq", "hours", "weekdays", "timezone", "calendar", "auctions"),
    *("holidays", "closes", "splits", "complete_until"),
)


def amended(state: GridState, options: ReadOptions, frozen: int) -> tuple[GridState, int]:
    """`state` with the stated calendar, holidays, closes and splits; and how many leading bins
    are as they were, but for the units of the first `frozen`."""
    timetable, history, feed = state
    _require_same_grid(timetable, options)
    if options.calendar and _is_named(timetable.hours.calendar, options.calendar):
        # The user now vouches for it.
        doubts = replace(timetable.doubts, calendar_unknown=False, guess=None, rivals={})
        timetable, feed = replace(timetable, doubts=doubts), replace(feed, firm_calendar=True)
    if options.holidays or options.closes:
        timetable = _with_days(state._replace(timetable=timetable), options)
    unchanged = len(history)
    if new := splits.unapplied(options.splits, feed.splits):
        days = history.whole.bins.day.view(np.int64)
        for day in new:
            if frozen and days[0] < day <= days[frozen - 1]:
                raise InputError(
                    f"The split of {date_text(day)} lies within the fitted sample. Read all the "
                    "data again with splits, and refit."
                )
        if (factors := splits.factors(days, new)).min() != factors.max():
            unchanged = frozen
    return restated(GridState(timetable, history, feed), options.splits), unchanged


def restated(state: GridState, known: str | None) -> GridState:
    """`state` in the shares of after all the `known` splits."""
    timetable, history, feed = state
    if new := splits.unapplied(known, feed.splits):
        applied = splits.as_text({**splits.parse(feed.splits), **new})
        history = splits.restated(history, new, are_counts=feed.count_trades)
        feed = replace(feed, splits=applied)
    return GridState(timetable, history, feed)


def _with_days(state: GridState, options: ReadOptions) -> Timetable:
    timetable, history, _ = state
    before, after = timetable.days, with_stated(timetable.days, options.holidays, options.closes)
    bins, parts, _ = history.whole
    begun = np.union1d(bins.day.view(np.int64), split_keys(parts["key"])[0])
    for day in np.intersect1d(begun, list(after.stated)).tolist():
        held = bins[slice(*bins.day.view(np.int64).searchsorted([day, day + 1]))]
        if after.stated[day] == before.sessions(np.array([day]))[0]:
            continue
        day_bins = after.bins_of(day)
        n = len(held)
        # Today's hours may still change, if the bins so far stay as they are.
        same = n < len(day_bins.starts) and np.array_equal(day_bins.ends[:n], held.closes)
        if not (after.stated[day] and same and not held.last.any()):
            raise InputError(
                f"{date_text(day)} already has bars, so an update cannot change its hours. If it "
                "is over, set complete_until; or read all the data again."
            )
    return timetable.on(after)


def _is_named(calendar: str | None, text: str) -> bool:
    return calendar == (None if text.lower() == "none" else calendars.resolve(text))


def _is_its_market(hours: TradingHours, text: str) -> bool:
    """Whether `text` names another board of the same market, as it may have at the reading."""
    named = calendars.stated_board(text)
    return named is not None and hours.board in known_boards.of_same_market(named)


def _refuse_edited_file(hours: TradingHours, text: str) -> None:
    named = calendars.stated_board(text)
    if named and hours.board and named.aliases[0] == hours.board.aliases[0]:
        raise InputError(
            f"{text} differs from the market file that the data were read with. Read them all "
            "again, or leave out calendar and give new days in holidays and closes."
        )


def _require_same_grid(timetable: Timetable, options: ReadOptions) -> None:
    hours = timetable.hours
    separate = bool(hours.opening or hours.closing)
    same = {
        "freq": lambda text: duration(text, "freq") == hours.step,
        "hours": lambda text: parse_sessions(text) == hours.sessions,
        "weekdays": lambda text: parse_weekdays(text) == hours.weekdays,
        "timezone": lambda text: text.lower() == str(hours.timezone).lower(),
        "auctions": lambda text: (text == "separate") == separate,
        "calendar": lambda text: _is_named(hours.calendar, text) or _is_its_market(hours, text),
    }
    if options.calendar and not same["calendar"](options.calendar):
        _refuse_edited_file(hours, options.calendar)
    for name, agrees in same.items():
        if (given := getattr(options, name)) and not agrees(given):
            raise InputError(f"An update cannot change {name}. Read all the data again to do so.")
