"""How well one market's hours fit the times of day at which rows occur."""

from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...calendar.days import NEAR
from ...calendar.hours import parse_sessions
from ...clock import (
    DAY_SECONDS,
    HALF_HOUR_SECONDS,
    HOUR_SECONDS,
    MINUTE_SECONDS,
    SECOND,
    Sessions,
    close_of,
    open_of,
    trading_seconds,
)
from .activity import Activity
from .auctions import CLOSING_WINDOW, OPENING_WINDOW, PRINT_SECONDS
from .bar_labels import guess_label

# Feeds end Moscow's day before, during or after its closing auction.
_OTHER_HOURS = {"XMOS": ("10:00-18:40", "10:00-18:50")}

_SOME_ROWS = 0.15  # of the usual rate of rows show that a time trades, even in a thin symbol
_FULL_BAR = 0.8  # of a typical bar's rows: one that nearly every day has
_HEAVIEST_OPENING_PRINT = 0.7  # of the first bar's volume; a heavier bar is trading
_STRAY_ROWS = 0.005  # of all rows may lie anywhere, for the sake of odd days
_ROWS_IN_A_PRINT = 1.1  # times a typical bar's, since an auction trades even on a thin day
_LONGEST_DAY_WITH_PRINTS = 20 * HOUR_SECONDS  # a longer day is known by its one pause

# What marks out the regular hours among extended ones.
_EDGE = 15 * MINUTE_SECONDS  # at the open and the close, in which volume is compared
_LEAST_INSIDE = 0.95  # of all volume
_LEAST_INSIDE_WITH_A_PRE_MARKET = 0.7
_PRE_MARKET_EDGES = 4  # the lengths of an edge before the open, in which one is looked for
_LEAP_AT_THE_OPEN = 4  # the factor by which volume rises
_BUSY_EDGE = 0.25  # of the session's rate of volume, which a true open and close both exceed


class HoursFit(IntEnum):
    """What must be assumed to see a market's hours in the rows, from the least to the most."""

    EXACT = 0
    PRINTS = 1  # auctions that adjoin the session, or a first bar that begins before it
    TRADES_ON = 2  # past the close, in prints that follow one another
    END_LABELS = 3  # wide bars stamped at their end, which look like those of a later market
    WIDE_PRINTS = 4  # auctions that look like any other wide bar
    EXTENDED = 5  # a pre- or after-market
    PARTIAL = 6  # that the rows leave part of the day out


class FittedHours(NamedTuple):
    sessions: Sessions
    label: str
    fit: HoursFit
    n_inside: float  # the rows that lie within the hours


def best_hours(
    rows: Activity, calendar: str, in_force: list[Sessions], label: str | None
) -> FittedHours | None:
    """Those of a calendar's hours that fit the rows best, if any fit.

    `in_force` are its regular hours at the sample's end and at its start, which may differ.
    """
    current = in_force[0]
    others = [parse_sessions(text) for text in _OTHER_HOURS.get(calendar, ())]
    found = []
    for sessions in dict.fromkeys([*in_force, *others]):
        is_listed = sessions in in_force
        # Longer hours than the calendar's could swallow an auction that prints in one bar.
        if not is_listed and sessions > current and rows.bar >= PRINT_SECONDS:
            continue
        stamped = label or guess_label(rows, sessions)
        starts = _from_end_stamps(rows, sessions) if stamped == "end" else rows
        fit = _fit(starts, sessions, in_force, ends_are_a_guess=stamped == "end" and not label)
        if fit is not None:
            # The calendar itself knows when its regular hours changed.
            hours = current if is_listed else sessions
            n_inside = starts.count_within(sessions)
            found.append(FittedHours(sessions=hours, label=stamped, fit=fit, n_inside=n_inside))
    return min(found, key=_rank, default=None)


def _rank(hours: FittedHours) -> tuple[bool, float, HoursFit]:
    return hours.fit >= HoursFit.EXTENDED, -hours.n_inside, hours.fit


def _fit(
    rows: Activity, sessions: Sessions, in_force: list[Sessions], ends_are_a_guess: bool
) -> HoursFit | None:
    """What must be assumed for these to be the rows' hours, or None if they cannot be."""
    bar = rows.bar
    # Rows must fill the first of these, and may lie anywhere in the second.
    required = _on_whole_bars(rows, sessions)
    allowed = _on_whole_bars(rows, _widest(in_force) if sessions in in_force else sessions)
    if not _only_prints_outside(rows, allowed):
        return HoursFit.EXTENDED if _are_regular_among_extended(rows, required) else None
    opens, closes = open_of(allowed), close_of(allowed)
    if not rows.trades and rows.count(opens, opens + bar) and not rows.count(opens, opens + 1):
        return None  # that is no first bar, but a print before a later open
    typical = rows.count(opens, closes) / trading_seconds(allowed) * bar

    def has_rows(begin: int, end: int) -> bool:
        return rows.count(begin, end) > _SOME_ROWS * typical

    # Continuous trading may stop for the call of an auction that prints at the close.
    pauses = not all(has_rows(end - bar, end) for end in range(closes, closes - NEAR, -bar))
    has_call = pauses and has_rows(closes - bar, closes + bar)
    if not _fills(rows, _without_the_call(required, bar) if has_call else required):
        reach = HOUR_SECONDS + bar
        meets_an_end = has_rows(opens, opens + bar) or has_rows(closes - bar, closes)
        nears_both = has_rows(opens, opens + reach) and has_rows(closes - reach, closes)
        return HoursFit.PARTIAL if meets_an_end and nears_both and not rows.trades else None

    has_prints = any(
        has_rows(begin - bar, begin) or has_rows(end, end + bar) for begin, end in allowed
    )
    if bar > PRINT_SECONDS:  # in a bar so wide, only its volume tells an auction from trading
        first_bar = rows.traded(opens, opens + bar)
        if rows.traded(opens - bar, opens) > _HEAVIEST_OPENING_PRINT * first_bar:
            return None
        if len(sessions) == 1 and has_prints:
            return HoursFit.WIDE_PRINTS
        if len(sessions) == 1 and ends_are_a_guess:
            return HoursFit.END_LABELS
    after_the_close = (rows.count(begin, begin + bar) for begin in (closes, closes + bar))
    if min(after_the_close) > _FULL_BAR * typical:
        return HoursFit.TRADES_ON
    if has_prints or pauses or open_of(required) != open_of(sessions):
        return HoursFit.PRINTS
    return HoursFit.EXACT


def _without_the_call(sessions: Sessions, bar: int) -> Sessions:
    *earlier, (opens, closes) = sessions
    return (*earlier, (opens, closes - NEAR // bar * bar))


def _fills(rows: Activity, sessions: Sessions) -> bool:
    """Whether each half hour and each edge of these sessions has rows, lately or on the whole."""
    block = max(HALF_HOUR_SECONDS, rows.bar)
    edge = rows.resolution
    windows = []
    for opens, closes in sessions:
        windows += [(begin, begin + block) for begin in range(opens, closes - block + 1, block)]
        windows += [(opens, opens + edge), (closes - edge, closes)]

    length = trading_seconds(sessions)
    rate = rows.count_within(sessions) / length
    recent_rate = sum(rows.recent_count(opens, closes) for opens, closes in sessions) / length
    return all(
        rows.count(begin, end) > _SOME_ROWS * rate * (end - begin)
        or rows.recent_count(begin, end) > _SOME_ROWS * recent_rate * (end - begin)
        for begin, end in windows
    )


def _only_prints_outside(rows: Activity, sessions: Sessions) -> bool:
    """Whether rows keep to these sessions, but for a few in the minutes around them."""
    opens, closes = open_of(sessions), close_of(sessions)
    bar = rows.bar
    earliest, latest = opens, closes
    if closes - opens < _LONGEST_DAY_WITH_PRINTS:
        earliest -= max(OPENING_WINDOW, bar)
        latest += max(CLOSING_WINDOW, bar)

    for count in (rows.count, rows.recent_count):
        if count(earliest, latest) < (1 - _STRAY_ROWS) * count(0, DAY_SECONDS):
            return False
        inside = sum(count(begin, end) for begin, end in sessions)
        per_print = _ROWS_IN_A_PRINT * inside / trading_seconds(sessions) * bar
        most_at_an_edge = per_print * max(1, NEAR // bar) + _STRAY_ROWS * inside
        at_a_break = (count(opens, closes) - inside) / 2  # a break has two edges
        if max(count(earliest, opens), count(closes, latest), at_a_break) > most_at_an_edge:
            return False
    return True


def _are_regular_among_extended(rows: Activity, sessions: Sessions) -> bool:
    """Whether these are the regular hours of rows that include a pre- or after-market."""
    opens, closes = open_of(sessions), close_of(sessions)
    if closes - opens >= DAY_SECONDS / 2:
        return False
    edge = max(_EDGE, rows.bar)
    inside = sum(rows.traded(begin, end + edge) for begin, end in sessions)
    has_pre_market = rows.traded(opens - _PRE_MARKET_EDGES * edge, opens) != 0
    least_inside = _LEAST_INSIDE_WITH_A_PRE_MARKET if has_pre_market else _LEAST_INSIDE
    opening = rows.traded(opens, opens + edge)
    closing = rows.traded(closes - edge, closes)
    return (
        inside > least_inside * rows.traded(0, DAY_SECONDS)
        and opening > _LEAP_AT_THE_OPEN * rows.traded(opens - edge, opens)
        and min(opening, closing) / edge > _BUSY_EDGE * inside / (closes - opens)
        and all(rows.is_quiet_after(end) for _, end in sessions)
        and _fills(rows, sessions)
        and rows.only(rows.recent).is_quiet_after(closes)
    )


def _from_end_stamps(rows: Activity, sessions: Sessions) -> Activity:
    """The rows at their starts. A short last bar or a print begins later than a whole bar would."""
    rows = rows.at_bar_starts("end")
    bar = rows.bar
    later = np.zeros(len(rows.wall), np.int64)
    for opens, closes in sessions:
        last_bar = (closes - opens - _cut_after_open(rows, opens, closes)) % bar  # 0 if whole
        stamp_past_close = (rows.second + bar - closes) % DAY_SECONDS
        off_the_bars = (stamp_past_close + last_bar) % bar != 0
        later[off_the_bars & (stamp_past_close == 0)] = bar - last_bar
        prints = off_the_bars & (stamp_past_close > 0) & (stamp_past_close < bar + NEAR)
        rest_of_last_bar = -last_bar % bar
        later[prints] = (bar - stamp_past_close[prints] + rest_of_last_bar).clip(0)
    return replace(rows, wall=rows.wall + later * SECOND) if later.any() else rows


def _cut_after_open(rows: Activity, opens: int, closes: int) -> int:
    """The seconds after the open at which the bars are cut."""
    since_open = (rows.second - opens) % DAY_SECONDS
    inside = since_open[since_open < closes - opens]
    return int(np.bincount(inside % rows.bar, minlength=1).argmax())


def _on_whole_bars(rows: Activity, sessions: Sessions) -> Sessions:
    """The sessions widened to whole bars, where those begin before an open or pass a close."""
    bar = rows.bar
    all_opens, all_closes = [], []
    for opens, closes in sessions:
        cut = _cut_after_open(rows, opens, closes)
        first_bar = opens + cut - bar if cut else opens
        begins_early = rows.count(first_bar, first_bar + 1) > rows.count(opens, opens + 1)
        all_opens.append(first_bar if begins_early else opens)
        all_closes.append(closes + (first_bar - closes) % bar)
    next_opens = [*all_opens[1:], all_opens[0] + DAY_SECONDS]
    return tuple(zip(all_opens, map(min, all_closes, next_opens), strict=True))


def _widest(in_force: list[Sessions]) -> Sessions:
    """Hours that hold all of these. They keep their breaks if all have equally many."""
    if len({len(sessions) for sessions in in_force}) > 1:
        return ((min(map(open_of, in_force)), max(map(close_of, in_force))),)
    return tuple(
        (min(opens for opens, _ in versions), max(closes for _, closes in versions))
        for versions in zip(*in_force, strict=True)
    )
