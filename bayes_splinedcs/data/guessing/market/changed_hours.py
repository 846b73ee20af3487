"""Days whose open or close has moved, for one day, for a spell or for good."""

from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Ints
from ...calendar.days import NEAR, TradingDays, between
from ...calendar.hours import sessions_text
from ...clock import Sessions, date_text
from ...options import ReadOptions
from .decision import AuctionWindows
from .traded_days import TradedDays

BUSY = 0.3  # of the session's rate of volume, which extended hours seldom reach
_CONTINUOUS = 0.7  # of the time past an edge has rows, if the session itself ran on
_MOST_DAYS = 0.5  # thin volume past an edge on more than these is a pre- or after-market
_DAYS_TO_LAST = 3  # in a row; fewer short days may be gaps in the feed
_DAYS_TO_LAST_AT_THE_END = 2  # for a close alone, since a forecast must follow it soon


class ChangedHours(NamedTuple):
    days: TradingDays
    auctions: AuctionWindows
    current: list[str]  # warnings of changes that are still in force
    past: list[str]


class _Move(NamedTuple):
    """The seconds by which a day's open and close lie after the expected ones."""

    open: int
    close: int

    @property
    def lengthens(self) -> bool:
        return self.open < 0 or self.close > 0


class _Spell(NamedTuple):
    """Consecutive days that move alike."""

    move: _Move
    rows: list[int]  # of the table of days
    is_current: bool  # it reaches the end of the sample

    @property
    def is_lasting(self) -> bool:
        if self.is_current and not self.move.open:
            return len(self.rows) >= _DAYS_TO_LAST_AT_THE_END
        return len(self.rows) >= _DAYS_TO_LAST

    def is_believed(self, has_calendar: bool) -> bool:
        """Rows prove a longer day, but a lack of them proves a shorter one only if it lasts."""
        if self.move == _Move(open=0, close=0):
            return False
        if self.move.lengthens:
            return True
        # With a calendar, rows that begin late for a while are a gap in the feed.
        is_gap = has_calendar and self.move.open > 0 and not self.is_current
        return self.is_lasting and not is_gap


def find_changed_hours(
    days: TradingDays, table: TradedDays, bar: int, auctions: AuctionWindows, options: ReadOptions
) -> ChangedHours:
    """`days` with the hours that each day of the table kept, and with the usual ones of today."""
    hours = days.hours
    expected = days.sessions(table.day)
    seen: dict[int, Sessions] = {}
    current, past = [], []
    for spell in _spells(_moves(days, table, bar, auctions, options)):
        if not spell.is_believed(has_calendar=bool(hours.calendar)):
            continue
        seen |= _hours_during(spell, table, expected)
        if not spell.is_lasting:
            continue
        if spell.move.close < 0 and not options.auction:
            after = max(auctions.after, _trickle_after_the_close(spell, table))
            auctions = auctions._replace(after=after)
        move = spell.move
        new_hours = between(hours.sessions, hours.open + move.open, hours.close + move.close)
        warning = _warning(spell, table, new_hours, hours.text)
        if not spell.is_current:
            past.append(warning)
            continue
        current.append(warning)
        if new_hours and not options.hours:
            # These become the usual hours, and all the earlier days keep the ones that they had.
            seen = dict(zip(table.day.tolist(), expected, strict=True)) | seen
            days = replace(days, hours=replace(hours, sessions=new_hours))
    return ChangedHours(days.having_seen(seen), auctions, current=current, past=past)


def _moves(
    days: TradingDays, table: TradedDays, bar: int, auctions: AuctionWindows, options: ReadOptions
) -> list[_Move]:
    """How each day's open and close have moved."""
    inside = table.volume - table.early_volume - table.late_volume
    rate = inside / (table.closes - table.opens)

    def outward(beyond: Ints, outside: Floats, window: int) -> list[int]:
        """How far one edge has moved out, given the seconds and the volume that lie past it."""
        is_heavy = outside > BUSY * rate * beyond
        is_continuous = table.overtime + window + bar > _CONTINUOUS * beyond
        is_session = is_heavy & is_continuous
        has_extended_hours = ((outside > 0) & ~is_session).mean() > _MOST_DAYS
        ordinary = (beyond > -NEAR) & (outside == 0)
        if has_extended_hours or not ordinary.any():
            return [0] * len(beyond)

        # Auctions and bars that pass the edge stand out by as much on every day.
        excess = beyond - np.median(beyond[ordinary])
        move = (np.round(excess / NEAR) * NEAR).astype(int)
        if options.hours:
            return np.minimum(move, 0).tolist()
        runs_on = is_session & (outside > 0)
        if bar >= NEAR and days.hours.calendar is None:
            runs_on |= excess >= bar  # a new wide bar where an auction would print is no auction
        runs_on &= beyond > min(window, bar - 1)
        return np.where((move < 0) | runs_on, move, 0).tolist()

    earlier = outward(table.opens - table.first, table.early_volume, auctions.before)
    later = outward(table.last - table.closes, table.late_volume, auctions.after)
    return [
        _Move(open=-open_out, close=close_out)
        for open_out, close_out in zip(earlier, later, strict=True)
    ]


def _spells(moves: list[_Move]) -> list[_Spell]:
    moves = _with_last_day_finished(moves)
    spells = []
    for move, run in groupby(range(len(moves)), key=moves.__getitem__):
        rows = list(run)
        spells.append(_Spell(move=move, rows=rows, is_current=rows[-1] == len(moves) - 1))
    return spells


def _with_last_day_finished(moves: list[_Move]) -> list[_Move]:
    """A last day that only ends sooner than the one before it may be unfinished.

    It is taken to close as the two days before it did, if they agree, and otherwise on time.
    """
    if len(moves) < 2:
        return moves
    *earlier, before, last = moves
    if last.open != before.open or last.close >= before.close:
        return moves
    is_settled = bool(earlier) and earlier[-1] == before
    return [*earlier, before, before if is_settled else last._replace(close=0)]


def _hours_during(
    spell: _Spell, table: TradedDays, expected: list[Sessions]
) -> dict[int, Sessions]:
    found = {}
    for row in spell.rows:
        opens = table.opens[row] + spell.move.open
        closes = table.closes[row] + spell.move.close
        if sessions := between(expected[row], opens, closes):
            found[int(table.day[row])] = sessions
    return found


def _trickle_after_the_close(spell: _Spell, table: TradedDays) -> int:
    """How long rows go on after an earlier close. What trades up to the old one still counts."""
    past_old_close = np.minimum(table.trickle_ends - table.closes, 0)
    return int(past_old_close[spell.rows].max()) - spell.move.close


def _warning(spell: _Spell, table: TradedDays, new_hours: Sessions, usual: str) -> str:
    dates = table.day[spell.rows]
    until = "on" if spell.is_current else f"to {date_text(dates[-1])}"
    return (
        f"The hours seem to change: from {date_text(dates[0])} {until} the rows fill "
        f"{sessions_text(new_hours) or 'other hours'}, and not {usual}. "
        "Set hours to say which are in force, or closes for single days."
    )
