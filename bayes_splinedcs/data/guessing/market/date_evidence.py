"""Choosing among matched markets by their holidays, and saying how sure the choice is."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....arrays import Flags, Ints
from ...calendar.days import TradingDays
from ...calendar.doubts import Doubts
from ...calendar.hours import TradingHours, sessions_text
from ...clock import DAY, SECOND, convert, weekday
from .activity import Activity
from .auctions import CLOSING_WINDOW, OPENING_WINDOW
from .candidates import Fit, Match, Time

_DAYS_COMPARED = 400
_DISPUTES_KEPT = 10


@dataclass(frozen=True)
class Evidence:
    """What the dates of the rows say of a match. Each number counts days."""

    match: Match
    days: TradingDays
    wrong: int  # traded when the calendar has the market shut
    absent: int  # without rows though it has the market open
    confirmed: int  # holidays and special hours that the rows observe
    ragged: bool  # many days begin or end an hour off
    follows_its_clock: bool  # the rows move when the market's clock does against the file's
    ends_in_a_leap: bool  # the last bar is so heavy that it may be another market's auction
    bar: int
    zoned: bool  # the file's clock is known, and not merely assumed

    @property
    def errors(self) -> int:
        return self.wrong + self.absent + self.ragged

    @property
    def tenable(self) -> bool:
        """One odd session is forgiven if the calendar has been right about something else."""
        return self.wrong <= max(self.confirmed / 4, min(self.confirmed, 1))

    @property
    def proven(self) -> bool:
        return self.confirmed + (self.follows_its_clock and self.match.plain) > self.absent

    @property
    def beyond_dispute(self) -> bool:
        return not self.errors or (not self.wrong and not self.ragged and self.confirmed >= 2)

    @property
    def shows_the_hours(self) -> bool:
        """Whether the hours and clock are this market's, even if the holidays are not."""
        return self.match.plain and (self.match.time <= Time.UTC or self.follows_its_clock)

    @property
    def weakness(self) -> str | None:
        match = self.match
        if self.wrong > self.confirmed / 4:
            return f"the data trade on {self.wrong} day(s) at times when it is shut."
        if self.absent > self.confirmed:
            return f"{self.absent} of its trading days have no rows."
        if self.confirmed:
            return None
        # No other market trades for 23 hours from Sunday evening.
        unmistakable = self.follows_its_clock or match.calendar.name == "CMES"
        if match.time >= Time.VENDOR and not unmistakable:
            where = f"on the clock of {match.source}" if not self.zoned else "on a foreign clock"
            return (
                f"the rows fit its hours, {sessions_text(match.sessions)} in "
                f"{match.calendar.zone}, only {where}. If they are on another, set source_timezone."
            )
        offset_agrees = self.zoned and match.time == Time.OWN
        if (match.major or offset_agrees) and (match.fit != Fit.WIDE_PRINTS or match.at_home):
            return None
        return "the rows resemble its hours, but the sample holds no holiday that confirms it."


def choose(
    matches: list[Match], rows: Activity, zoned: bool, named: bool
) -> tuple[Match | None, Doubts]:
    """The match that the dates contradict least. If its calendar is `named`, only clocks compete.

    If the doubts say that the calendar is unknown, the match shows the hours and clock alone.
    """
    weighed: list[Evidence] = []
    best: Evidence | None = None
    has_gaps = _skips_weekdays(rows)
    for match in matches:
        likely = named or _likely(match, zoned, [each.match for each in weighed])
        # Building a calendar is slow, so those that can no longer matter are passed over.
        if best is not None and best.beyond_dispute and not _could_rival(match, best):
            continue
        if best is None and not (likely or has_gaps or (match.plain and match.source)):
            continue
        weighed.append(evidence := weigh(match, rows, zoned))
        eligible = named or (evidence.tenable and (likely or evidence.proven))
        if eligible and (best is None or evidence.errors < best.errors):
            best = evidence
    if best is None:
        familiar = (evidence.match for evidence in weighed if evidence.shows_the_hours)
        return next(familiar, None), Doubts(calendar_unknown=not named)
    as_good = [
        other
        for other in weighed
        if other is not best and other.errors <= best.errors and _could_rival(other.match, best)
    ]
    rivals = _disputes([other for other in as_good if named or other.tenable], best, rows.bar)
    if not named:
        return best.match, Doubts(guess=best.weakness, rivals=rivals)
    if zoned or not (rivals or best.match.time > Time.UTC):
        return best.match, Doubts()
    return best.match, Doubts().adding(
        f"The timestamps are guessed to be on the clock of "
        f"{best.match.source or best.match.calendar.zone}. Set source_timezone to settle it."
    )


def _disputes(others: list[Evidence], best: Evidence, bar: int) -> dict[str, list[int]]:
    """The first days ahead on which each of `others` differs from the best."""
    ahead, found = best.days.as_of + 1 + np.arange(_DAYS_COMPARED), dict[str, list[int]]()
    ours = _timetable(best, ahead, bar) if others else None
    for other in others:
        differs = (_timetable(other, ahead, bar) != ours).any(axis=0)
        # Among extended hours almost any session can be made out, so only holidays count.
        if differs.any() and (other.match.fit != Fit.EXTENDED or differs.mean() < 0.25):
            found.setdefault(_title(other), ahead[differs][:_DISPUTES_KEPT].tolist())
    return found


def weigh(match: Match, rows: Activity, zoned: bool) -> Evidence:
    calendar, bar = match.calendar, rows.bar
    seen = rows.converted(match.source, calendar.zone).shifted(match.label)
    as_of = int(seen.wall[-1] // DAY)
    week = calendar.regular_week(as_of)
    hours = TradingHours(pd.Timedelta("1min"), match.sessions, week, calendar.zone, calendar.name)
    days = TradingDays(hours, as_of)
    date = _Dates.of(days, seen)
    strays = date.strays & date.odd if match.fit == Fit.EXTENDED else date.strays

    holiday = date.in_week & ~date.due
    # Exchanges hold a weekend session now and then, but not most weeks.
    weekends = np.bincount(weekday(date.day[date.traded & ~date.due & ~date.in_week]), minlength=7)
    usual_weekends = weekends[weekends >= max(2, len(date.day) / 21)].sum()
    observed_changes = (date.moved & date.due & date.traded & ~strays).sum()
    ragged = (
        not rows.trades and match.fit < Fit.EXTENDED and date.short.sum() > 0.15 * date.traded.sum()
    )
    clock_changes = np.ptp(seen.wall - rows.wall) > 0
    last, before = (seen.traded(hours.close - n * bar, hours.close - (n - 1) * bar) for n in (1, 2))
    return Evidence(
        match,
        days,
        wrong=int((holiday & date.full).sum() + (date.due & strays).sum() + usual_weekends),
        absent=int((date.due & ~date.traded).sum()),
        confirmed=int((holiday & ~date.full).sum() + min(int(observed_changes), 2)),
        ragged=bool(ragged),
        follows_its_clock=bool(
            clock_changes and not ragged and not (date.due & ~date.odd & strays).any()
        ),
        ends_in_a_leap=last > 1.8 * before,
        bar=bar,
        zoned=zoned,
    )


class _Dates(NamedTuple):
    """One row for each date from the first with rows to the last."""

    day: Ints
    in_week: Flags
    due: Flags  # the calendar has it open
    odd: Flags  # with other hours than the usual ones
    moved: Flags  # by more than a bar
    traded: Flags
    full: Flags  # it has more than half a usual day's rows
    strays: Flags  # much of its volume lies outside its hours
    short: Flags  # its rows begin well after the open, or end well before the close

    @classmethod
    def of(cls, days: TradingDays, rows: Activity) -> "_Dates":
        hours, (day, second) = days.hours, days.place(rows.wall)
        span, at = np.arange(day.min(), day.max() + 1), day - day.min()
        sessions = days.sessions(span)
        opens, closes = np.array([(each[0][0], each[-1][1]) for each in sessions]).T
        before, after = opens[at] - second, second - closes[at]
        slack = max(CLOSING_WINDOW, rows.bar)
        outside = (before > max(OPENING_WINDOW, rows.bar)) | (after >= slack)
        n_rows = np.bincount(at, rows.volume > 0)
        reaches = (np.bincount(at, -before < slack) > 0) & (
            np.bincount(at, -after <= slack + 60) > 0
        )
        return cls(
            span,
            days.in_week(span),
            days.scheduled(span),
            odd=np.array([each != hours.sessions for each in sessions]),
            moved=np.abs(closes - hours.close) + np.abs(opens - hours.open) > rows.bar,
            traded=n_rows > 0,
            full=n_rows > (np.median(n_rows[n_rows > 0]) / 2 if n_rows.any() else 0),
            strays=np.bincount(at, rows.volume * outside) > 0.1 * np.bincount(at, rows.volume),
            short=(n_rows > 0) & ~reaches,
        )


def _skips_weekdays(rows: Activity) -> bool:
    dates = np.unique(rows.wall[rows.volume > 0] // DAY)
    span = np.arange(dates[0], dates[-1]) if len(dates) else dates
    return bool((~np.isin(span, dates) & (weekday(span) < 5)).any())


def _likely(match: Match, zoned: bool, before: list[Match]) -> bool:
    """Whether its hours alone are reason enough to read the file as this market's."""
    if match.fit == Fit.PARTIAL:
        return zoned and match.time == Time.OWN
    # A larger market whose hours fit more plainly has the better claim, even if it is refuted.
    plainest = min((other.fit for other in before if other.plain), default=None)
    if plainest is not None and (
        match.fit > max(plainest, Fit.TRADES_ON) if match.major else match.fit >= plainest
    ):
        return False
    if match.major:
        return match.time < Time.HOME
    return (zoned or match.time == Time.OWN) and match.fit < Fit.WIDE_PRINTS


def _could_rival(other: Match, best: Evidence) -> bool:
    """A major market that fits plainly is doubted only for another that fits as plainly."""
    ours = best.match
    if other.rank[0] > ours.rank[0] or (other.fit == Fit.PARTIAL and ours.fit != Fit.PARTIAL):
        return False
    if (ours.at_home and not other.major) or (ours.by_symbol and not other.by_symbol):
        return False
    if best.zoned and ours.time == Time.OWN and other.time != Time.OWN:
        return False
    if ours.major and ours.time <= Time.UTC:
        auction = best.ends_in_a_leap and other.fit < Fit.EXTENDED
        auction |= _closes_a_bar_sooner(other, ours, best.bar)
        return other.time <= Time.UTC and (other.fit <= ours.fit or auction)
    return True


def _closes_a_bar_sooner(other: Match, ours: Match, bar: int) -> bool:
    """An hour's trading is as heavy as an auction, so our last, short bar could be the other's."""
    theirs, length = (match.sessions[-1][1] - match.sessions[0][0] for match in (other, ours))
    alike = (other.source, other.label, other.fit) == (ours.source, ours.label, Fit.WIDE_PRINTS)
    return bar >= 3600 and alike and theirs == length // bar * bar < length


def _timetable(evidence: Evidence, days: Ints, bar: int) -> Ints:
    """When each day opens on the file's clock, and how many bars it has."""
    match, trades = evidence.match, evidence.days.trades(days)
    sessions = evidence.days.sessions(days)
    opens = days * DAY + np.array([each[0][0] for each in sessions]) * SECOND
    bars = [sum(-((begin - end) // bar) for begin, end in each) for each in sessions]
    return np.array([convert(opens, match.calendar.zone, match.source), bars]) * trades


def _title(evidence: Evidence) -> str:
    match = evidence.match
    assumed = match.source and not evidence.zoned
    return match.calendar.name + (f" on the clock of {match.source}" if assumed else "")
