"""What the dates of the rows say for and against one candidate: its holidays and special hours."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....arrays import Flags, Ints
from ...calendar.days import TradingDays
from ...calendar.hours import TradingHours, sessions_text
from ...clock import MINUTE_SECONDS, close_of, open_of, weekday
from .activity import Activity
from .auctions import CLOSING_WINDOW, OPENING_WINDOW
from .candidates import Candidate, FileClock
from .hours_fit import HoursFit

_CONFIRMATIONS_PER_MISTAKE = 4  # a calendar that is right so often may be wrong once
_CONFIRMATIONS_TO_BE_SURE = 2  # after which days without rows are taken for gaps in the feed
_MOST_CHANGES_COUNTED = 2  # days of special hours, since one change of season may move many
_DAYS_PER_WEEKEND_SESSION = 21  # exchanges hold one now and then, but not every third week
_FEWEST_WEEKEND_SESSIONS = 2  # that can be a habit
_RAGGED = 0.15  # of the days begin late or end early, if the clock is wrong for a season
_STRAY_VOLUME = 0.1  # of a day's volume outside its hours is more than late prints explain
_LEAP = 1.8  # times the bar before: a last bar so heavy may be an auction


@dataclass(frozen=True)
class DateEvidence:
    """What the dates of the rows say of a candidate. Each number counts days."""

    candidate: Candidate
    days: TradingDays
    wrong: int  # traded when the calendar has the market shut
    absent: int  # without rows though it has the market open
    confirmed: int  # holidays and special hours that the rows observe
    is_ragged: bool  # many days begin or end an hour off
    follows_its_clock: bool  # the rows move when the market's clock does against the file's
    ends_in_a_leap: bool  # the last bar is so heavy that it may be another market's auction
    bar: int
    zone_is_known: bool  # the file's clock is known, and not merely assumed

    @property
    def errors(self) -> int:
        return self.wrong + self.absent + int(self.is_ragged)

    @property
    def is_tenable(self) -> bool:
        """Whether the dates leave the calendar standing.

        One odd session is forgiven if the calendar has been right about something else.
        """
        return not self._is_often_wrong or (self.wrong == 1 and self.confirmed > 0)

    @property
    def is_proven(self) -> bool:
        """Whether the dates speak for the calendar, and not merely fail to refute it."""
        clock_confirms = self.follows_its_clock and self.candidate.is_plain
        return self.confirmed + int(clock_confirms) > self.absent

    @property
    def is_beyond_dispute(self) -> bool:
        """Whether no other calendar could fit the dates much better."""
        if self.wrong or self.is_ragged:
            return False
        return not self.absent or self.confirmed >= _CONFIRMATIONS_TO_BE_SURE

    @property
    def shows_the_hours(self) -> bool:
        """Whether the hours and clock are this market's, even if the holidays are not."""
        clock_is_credible = self.candidate.clock <= FileClock.UTC or self.follows_its_clock
        return self.candidate.is_plain and clock_is_credible

    @property
    def weakness(self) -> str | None:
        """Why the calendar is only a guess, in words for the user."""
        if self._is_often_wrong:
            return f"the data trade on {self.wrong} day(s) at times when it is shut."
        if self.absent > self.confirmed:
            return f"{self.absent} of its trading days have no rows."
        if self.confirmed:
            return None
        candidate = self.candidate
        # No other market trades for 23 hours from Sunday evening.
        unmistakable = self.follows_its_clock or candidate.calendar.name == "CMES"
        if candidate.clock >= FileClock.VENDOR and not unmistakable:
            clock = "a foreign clock" if self.zone_is_known else f"the clock of {candidate.source}"
            return (
                f"the rows fit its hours, {sessions_text(candidate.sessions)} in "
                f"{candidate.calendar.zone}, only on {clock}. If they are on another, set "
                "source_timezone."
            )
        offset_agrees = self.zone_is_known and candidate.clock == FileClock.OWN
        hours_are_clear = candidate.fit != HoursFit.WIDE_PRINTS or candidate.at_home
        if (candidate.is_major or offset_agrees) and hours_are_clear:
            return None
        return "the rows resemble its hours, but the sample holds no holiday that confirms it."

    @property
    def _is_often_wrong(self) -> bool:
        return self.wrong > self.confirmed / _CONFIRMATIONS_PER_MISTAKE


class _Dates(NamedTuple):
    """One row for each date from the first with rows to the last."""

    day: Ints
    in_week: Flags
    due: Flags  # the calendar has it open
    special: Flags  # with other hours than the usual ones
    moved: Flags  # those differ by more than a bar
    traded: Flags
    full: Flags  # it has more than half a usual day's rows
    strays: Flags  # much of its volume lies outside its hours
    short: Flags  # its rows begin well after the open, or end well before the close


def weigh(candidate: Candidate, rows: Activity, zone_is_known: bool) -> DateEvidence:
    """Compare the rows with the candidate's calendar, date by date."""
    local = rows.converted(candidate.source, candidate.calendar.zone).at_bar_starts(candidate.label)
    days = _days_of(candidate, local.last_day)
    dates = _compare_dates(days, local)
    strays = dates.due & dates.strays
    if candidate.fit == HoursFit.EXTENDED:  # then every usual day has volume outside its hours
        strays &= dates.special

    holiday = dates.in_week & ~dates.due
    wrong = (holiday & dates.full).sum() + strays.sum() + _habitual_weekend_sessions(dates)
    holidays_kept = (holiday & ~dates.full).sum()
    changes_kept = int((dates.moved & dates.due & dates.traded & ~strays).sum())

    should_fill_each_day = not rows.trades and candidate.fit < HoursFit.EXTENDED
    is_ragged = should_fill_each_day and dates.short.sum() > _RAGGED * dates.traded.sum()
    clocks_drift_apart = np.ptp(local.wall - rows.wall) > 0
    keeps_usual_hours = not is_ragged and not (strays & ~dates.special).any()
    return DateEvidence(
        candidate=candidate,
        days=days,
        wrong=int(wrong),
        absent=int((dates.due & ~dates.traded).sum()),
        confirmed=int(holidays_kept + min(changes_kept, _MOST_CHANGES_COUNTED)),
        is_ragged=bool(is_ragged),
        follows_its_clock=bool(clocks_drift_apart and keeps_usual_hours),
        ends_in_a_leap=_ends_in_a_leap(local, days.hours.close),
        bar=rows.bar,
        zone_is_known=zone_is_known,
    )


def _days_of(candidate: Candidate, as_of: int) -> TradingDays:
    calendar = candidate.calendar
    hours = TradingHours(
        freq=pd.Timedelta("1min"),  # any would do, since no bins are made
        sessions=candidate.sessions,
        weekdays=calendar.regular_week(as_of),
        timezone=calendar.zone,
        calendar=calendar.name,
    )
    return TradingDays(hours, as_of)


def _compare_dates(days: TradingDays, rows: Activity) -> _Dates:
    hours = days.hours
    day, second = days.place(rows.wall)
    span = np.arange(day.min(), day.max() + 1)
    date = day - day.min()  # of each row, as a position in the span
    sessions = days.sessions(span)
    opens = np.array([open_of(each) for each in sessions])
    closes = np.array([close_of(each) for each in sessions])

    past_open = second - opens[date]
    past_close = second - closes[date]
    slack = max(CLOSING_WINDOW, rows.bar)
    outside = (past_open < -max(OPENING_WINDOW, rows.bar)) | (past_close >= slack)
    begins_on_time = np.bincount(date, past_open < slack) > 0
    ends_on_time = np.bincount(date, past_close >= -slack - MINUTE_SECONDS) > 0

    n_rows = np.bincount(date, rows.volume > 0)
    traded = n_rows > 0
    usual_rows = np.median(n_rows[traded]) if traded.any() else 0
    volume = np.bincount(date, rows.volume)
    return _Dates(
        day=span,
        in_week=days.in_week(span),
        due=days.scheduled(span),
        special=np.array([each != hours.sessions for each in sessions]),
        moved=np.abs(closes - hours.close) + np.abs(opens - hours.open) > rows.bar,
        traded=traded,
        full=n_rows > usual_rows / 2,
        strays=np.bincount(date, rows.volume * outside) > _STRAY_VOLUME * volume,
        short=traded & ~(begins_on_time & ends_on_time),
    )


def _habitual_weekend_sessions(dates: _Dates) -> int:
    """The sessions outside the calendar's week, on those weekdays that have them often."""
    unexpected = dates.day[dates.traded & ~dates.due & ~dates.in_week]
    counts = np.bincount(weekday(unexpected), minlength=7)
    habit = max(_FEWEST_WEEKEND_SESSIONS, len(dates.day) / _DAYS_PER_WEEKEND_SESSION)
    return int(counts[counts >= habit].sum())


def _ends_in_a_leap(rows: Activity, close: int) -> bool:
    last_bar = rows.traded(close - rows.bar, close)
    bar_before = rows.traded(close - 2 * rows.bar, close - rows.bar)
    return last_bar > _LEAP * bar_before
