"""Days on which the rows depart from the calendar: special sessions, half days and new hours."""

from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ....arrays import Flags, Floats, Ints
from ...audit import grouped
from ...calendar.days import CLOSED, NEAR, TradingDays, between
from ...calendar.hours import WEEKDAYS, sessions_text
from ...clock import Sessions, date_text, weekday
from ...options import ReadOptions
from .activity import Activity
from .auctions import PRINT_SECONDS, Windows

_HALF_HOUR = 1800
_TRICKLE = 0.15  # of the session's rate of volume, which its quietest hour exceeds
_BUSY = 0.3  # of the session's rate of volume, which extended hours seldom reach


class _Days(NamedTuple):
    """One row for each day with volume."""

    day: Ints
    opens: Ints  # as expected
    closes: Ints
    first: Ints  # as traded, without a trickle that a pause sets apart from the session
    last: Ints
    trickle_ends: Ints
    filled: Floats  # the time that has rows, as a share of the expected hours
    volume: Floats
    early: Floats  # the volume before and after those hours, without auctions
    late: Floats
    overtime: Floats  # the seconds there that have rows


class Departures(NamedTuple):
    days: TradingDays
    windows: Windows
    standing: list[str]  # warnings of changes that are still in force
    bygone: list[str]  # and of those that ended within the sample, and so concern no forecast


def with_departures(
    days: TradingDays, rows: Activity, windows: Windows, options: ReadOptions
) -> Departures:
    """`days` with what the rows, which stand at their starts, show."""
    if not rows.volume.any():
        return Departures(days, windows, [], [])
    warnings: list[str] = []
    if not (options.weekdays or days.hours.calendar):
        days, warnings = _with_new_week(days, rows)
    table = _tabulate(days, rows, windows)
    due = days.scheduled(table.day)
    days = days.having_seen(_extra_days(days, table, due, rows.bar, options))
    if days.hours.around_the_clock or np.median(table.filled) < 0.8:
        return Departures(_with_half_days(days, rows, table), windows, warnings, [])

    table = _Days._make(column[due] for column in table)
    moves = _moves(days, table, rows.bar, windows, lengthen=not options.hours)
    seen: dict[int, Sessions] = {}
    expected, bygone = days.sessions(table.day), list[str]()
    for move, run in _runs(moves, table):
        opens, closes = move
        latest = run[-1] == len(moves) - 1
        lasting = len(run) >= 3 or (latest and len(run) == 2 and not opens)
        # With a calendar, rows that begin late for a while are a gap in the feed.
        gap = days.hours.calendar and opens > 0 and closes <= 0 and not latest
        if move == (0, 0) or not (opens < 0 or closes > 0 or (lasting and not gap)):
            continue
        own = [between(expected[n], table.opens[n] + opens, table.closes[n] + closes) for n in run]
        seen |= {int(table.day[n]): hours for n, hours in zip(run, own, strict=True) if hours}
        if lasting:
            usual = between(days.hours.sessions, days.hours.open + opens, days.hours.close + closes)
            changed = _hours_changed(days, usual, table.day[run], latest)
            (warnings if latest else bygone).append(changed)
            if closes < 0 and not options.auction:  # what trades up to the old close still counts
                trickle = np.minimum(table.trickle_ends, table.closes)[run] - table.closes[run]
                windows = windows._replace(after=max(windows.after, int(trickle.max()) - closes))
            if latest and usual and not options.hours:
                seen = dict(zip(table.day.tolist(), expected, strict=True)) | seen
                days = replace(days, hours=replace(days.hours, sessions=usual))
    days = _with_half_days(days.having_seen(seen), rows, table)
    return Departures(days, windows, warnings, grouped(bygone))


def with_night_holidays(days: TradingDays, rows: Activity) -> TradingDays:
    """Days without rows by daylight are closed, so that the night before opens the next."""
    plain = replace(days, hours=replace(days.hours, night=False))
    day, second = plain.place(rows.wall[rows.volume > 0])
    traded = np.unique(day[second >= days.hours.sessions[1][0]])
    span = np.arange(traded[0], traded[-1]) if len(traded) else traded
    shut = span[days.trades(span) & ~np.isin(span, traded)]
    return days.having_seen(dict.fromkeys(shut.tolist(), CLOSED))


def _tabulate(days: TradingDays, rows: Activity, windows: Windows) -> _Days:
    traded = rows.only(rows.volume > 0)
    day, second = days.place(traded.wall)
    dates, at = np.unique(day, return_inverse=True)
    sessions = days.sessions(dates)
    opens, closes = np.array([(each[0][0], each[-1][1]) for each in sessions]).T
    length = np.array([sum(end - begin for begin, end in each) for each in sessions])
    first, last = np.full(len(dates), 10**6), np.full(len(dates), -(10**6))
    np.minimum.at(first, at, second)
    np.maximum.at(last, at, second + rows.bar)
    early, late = second < opens[at] - windows.before, second >= closes[at] + windows.after
    volume, before, after = (np.bincount(at, traded.volume * part) for part in (1, early, late))
    filled = np.bincount(at, ~early & ~late) * rows.bar / length
    overtime = np.bincount(at, early | late) * float(rows.bar)
    begins, ends = _without_trickles(at, second, traded.volume, rows.bar, volume / length)
    begins, ends = np.maximum(first, begins), np.minimum(last, ends)
    return _Days(dates, opens, closes, begins, ends, last, filled, volume, before, after, overtime)


def _without_trickles(
    at: Ints, second: Ints, volume: Floats, bar: int, rate: Floats
) -> tuple[Ints, Ints]:
    """Limits to each day's session, where a pause parts it from a thin pre- or after-market."""
    order = np.lexsort((second, at))
    at, second, volume = at[order], second[order], volume[order]
    new_day = np.diff(at, prepend=-1) != 0
    starts = np.flatnonzero(new_day | (np.diff(second, prepend=0) >= bar + NEAR))
    stops = np.append(starts[1:], len(at)) - 1
    day, begin, end = at[starts], second[starts], second[stops] + bar
    busy = np.add.reduceat(volume, starts) >= _TRICKLE * rate[day] * (end - begin)
    busy |= ~np.isin(day, day[busy])
    begins, ends = np.full(len(rate), 10**6), np.full(len(rate), -(10**6))
    np.minimum.at(begins, day[busy], begin[busy])
    np.maximum.at(ends, day[busy], end[busy])
    return begins, ends


def _extra_days(
    days: TradingDays, table: _Days, due: Flags, bar: int, options: ReadOptions
) -> dict[int, Sessions]:
    """Sessions on days that were not due to trade, or wholly at other hours."""
    hours, found = days.hours, {}
    rate = np.median(table.volume / (table.closes - table.opens))
    elsewhere = (table.filled == 0) & (options.hours is None)
    for n in np.flatnonzero(~due | elsewhere):
        day, first, last = int(table.day[n]), int(table.first[n]), int(table.last[n])
        in_week = weekday(day) in hours.weekdays
        ruled_out = options.calendar is not None and in_week and not due[n]
        if ruled_out or day in days.stated or (options.weekdays and not in_week):
            continue
        busy = table.volume[n] > _BUSY / 3 * rate * (last - first)
        if table.filled[n] > np.median(table.filled) / 2:
            found[day] = hours.sessions
        elif busy and last - first >= max(_HALF_HOUR, bar) and not hours.around_the_clock:
            found[day] = between(hours.sessions, first, last) or ((first, last),)
    return found


def _moves(
    days: TradingDays, table: _Days, bar: int, windows: Windows, lengthen: bool
) -> list[tuple[int, int]]:
    """By how much each day's open and close lie after the expected ones."""
    rate = (table.volume - table.early - table.late) / (table.closes - table.opens)
    ends = (
        (table.opens - table.first, table.early, windows.before),
        (table.last - table.closes, table.late, windows.after),
    )
    moves = []
    for beyond, outside, window in ends:
        ordinary = (beyond > -NEAR) & (outside == 0)
        busy = (outside > _BUSY * rate * beyond) & (table.overtime + window + bar > 0.7 * beyond)
        extended = ((outside > 0) & ~busy).mean() > 0.5
        if extended or not ordinary.any():
            moves.append(np.zeros(len(beyond), int))
            continue
        # Auctions and bars that pass the edge stand out by as much on every day.
        usual = np.median(beyond[ordinary])
        move = (np.round((beyond - usual) / NEAR) * NEAR).astype(int)
        # With no calendar, a wide bar that appears where an auction would print is no auction.
        new_bar = (beyond - usual >= bar) & (bar >= NEAR) & (days.hours.calendar is None)
        longer = lengthen & ((busy & (outside > 0)) | new_bar) & (beyond > min(window, bar - 1))
        moves.append(np.where((move < 0) | longer, move, 0))
    return list(zip((-moves[0]).tolist(), moves[1].tolist(), strict=True))


def _runs(moves: list[tuple[int, int]], table: _Days) -> list[tuple[tuple[int, int], list[int]]]:
    """Consecutive days that move alike. The last may be unfinished, and then joins those before."""
    if len(moves) > 1 and moves[-1][0] == moves[-2][0] and moves[-1][1] < moves[-2][1]:
        settled = len(moves) > 2 and moves[-2] == moves[-3]
        moves = [*moves[:-1], moves[-2] if settled else (moves[-1][0], 0)]
    return [(move, list(run)) for move, run in groupby(range(len(moves)), moves.__getitem__)]


def _hours_changed(days: TradingDays, hours: Sessions, when: Ints, latest: bool) -> str:
    until = "on" if latest else f"to {date_text(when[-1])}"
    return (
        f"The hours seem to change: from {date_text(when[0])} {until} the rows fill "
        f"{sessions_text(hours) or 'other hours'}, and not {days.hours.text}. "
        "Set hours to say which are in force, or closes for single days."
    )


def _with_new_week(days: TradingDays, rows: Activity) -> tuple[TradingDays, list[str]]:
    """The weekdays of the last three weeks, if they differ for good from those before."""
    traded = np.unique(days.place(rows.wall[rows.volume > 0])[0])
    if traded[-1] - traded[0] < 35:
        return days, []
    recent = np.bincount(weekday(traded[traded > traded[-1] - 21]), minlength=7)
    usual = np.isin(np.arange(7), days.hours.weekdays)
    week = tuple(np.flatnonzero(np.where(usual, recent > 0, recent >= 2)).tolist())
    if week == days.hours.weekdays or recent.sum() < 12:
        return days, []
    message = (
        f"The trading week seems to change: the last three trade on "
        f"{','.join(WEEKDAYS[day] for day in week)}. Set weekdays to say which days trade now."
    )
    return replace(days, hours=replace(days.hours, weekdays=week)), [message]


def _with_half_days(days: TradingDays, rows: Activity, table: _Days) -> TradingDays:
    """Where no calendar knows them. The last day may just be unfinished."""
    hours, found = days.hours, {}
    if hours.calendar or not len(table.day):
        return days
    day, second = days.place(rows.wall)
    inside = (hours.open <= second) & (second < hours.close)
    dates, counts = np.unique(day[inside], return_counts=True)
    if np.median(counts) * rows.bar < 0.95 * (hours.ends - hours.starts).sum():
        return days
    for date in dates[:-1][counts[:-1] < 0.9 * np.median(counts)].tolist():
        seconds = second[inside & (day == date)]
        plain = (
            date not in days.seen and date not in days.stated and weekday(date) in hours.weekdays
        )
        on_time = seconds[0] < hours.ends[0]
        if (
            plain
            and on_time
            and (close := _early_close(seconds, rows.bar, hours.open, hours.close))
        ):
            found[date] = between(hours.sessions, hours.open, close)
    return days.having_seen(found)


def _early_close(seconds: Ints, bar: int, opens: int, closes: int) -> int | None:
    """The round time at which a day's rows stop, but for an auction and a stray or two."""
    for last in seconds[::-1][:3].tolist():
        close = (last + bar) // _HALF_HOUR * _HALF_HOUR
        reached = ((seconds >= close - max(bar, PRINT_SECONDS)) & (seconds < close)).any()
        if reached and last < close + PRINT_SECONDS:
            return close if 0.3 <= (close - opens) / (closes - opens) <= 0.9 else None
    return None
