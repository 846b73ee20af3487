"""Choosing among the candidates by their holidays, and saying how sure the choice is."""

from typing import NamedTuple

import numpy as np

from ....arrays import Ints
from ...calendar.doubts import Doubts
from ...clock import (
    DAY,
    HOUR_SECONDS,
    SATURDAY,
    SECOND,
    Sessions,
    close_of,
    convert,
    open_of,
    weekday,
)
from .activity import Activity, rounded_up
from .candidates import Candidate, FileClock
from .date_evidence import DateEvidence, weigh
from .hours_fit import HoursFit

_DAYS_COMPARED = 400  # ahead, so that every holiday comes round once
_DISPUTES_KEPT = 10  # for each rival; the user may state the first few
_MOST_HOLIDAYS = 0.25  # of all dates; calendars that differ on more differ in their hours


class CalendarChoice(NamedTuple):
    """If the doubts say that the calendar is unknown, the candidate shows hours and clock alone."""

    candidate: Candidate | None
    doubts: Doubts


def choose_calendar(
    candidates: list[Candidate], rows: Activity, zone_is_known: bool, is_stated: bool
) -> CalendarChoice:
    """The candidate that the dates contradict least.

    If the calendar `is_stated`, the candidates differ only in their clocks.
    """
    best, weighed = _weigh_in_turn(candidates, rows, zone_is_known, is_stated)
    if best is None:
        familiar = (each.candidate for each in weighed if each.shows_the_hours)
        return CalendarChoice(next(familiar, None), Doubts(calendar_unknown=not is_stated))

    rivals = [
        other
        for other in weighed
        if other is not best
        and other.errors <= best.errors
        and _could_rival(other.candidate, best)
        and (is_stated or other.is_tenable)
    ]
    disputes = _disputed_days(rivals, best)
    chosen = best.candidate
    if not is_stated:
        return CalendarChoice(chosen, Doubts(guess=best.weakness, rivals=disputes))
    clock_is_clear = zone_is_known or (not disputes and chosen.clock <= FileClock.UTC)
    if clock_is_clear:
        return CalendarChoice(chosen, Doubts())
    warning = (
        f"The timestamps are guessed to be on the clock of "
        f"{chosen.source or chosen.calendar.zone}. Set source_timezone to settle it."
    )
    return CalendarChoice(chosen, Doubts().adding(warning))


def _weigh_in_turn(
    candidates: list[Candidate], rows: Activity, zone_is_known: bool, is_stated: bool
) -> tuple[DateEvidence | None, list[DateEvidence]]:
    """The best evidence, if any is good enough, and all that was weighed.

    Building a calendar is slow, so candidates that can no longer matter are passed over.
    """
    best: DateEvidence | None = None
    weighed: list[DateEvidence] = []
    may_hold_holidays = _skips_weekdays(rows)
    for candidate in candidates:
        earlier = [each.candidate for each in weighed]
        likely = is_stated or _is_likely(candidate, zone_is_known, earlier)
        if best is None:
            # Only a holiday or a change of the clocks could prove an unlikely candidate.
            provable = may_hold_holidays or (candidate.is_plain and bool(candidate.source))
            matters = likely or provable
        else:
            matters = not best.is_beyond_dispute or _could_rival(candidate, best)
        if not matters:
            continue
        evidence = weigh(candidate, rows, zone_is_known)
        weighed.append(evidence)
        eligible = is_stated or (evidence.is_tenable and (likely or evidence.is_proven))
        if eligible and (best is None or evidence.errors < best.errors):
            best = evidence
    return best, weighed


def _skips_weekdays(rows: Activity) -> bool:
    """Whether some date from Monday to Friday has no volume."""
    dates = np.unique(rows.traded_times // DAY)
    if not len(dates):
        return False
    span = np.arange(dates[0], dates[-1])
    return bool((~np.isin(span, dates) & (weekday(span) < SATURDAY)).any())


def _is_likely(candidate: Candidate, zone_is_known: bool, earlier: list[Candidate]) -> bool:
    """Whether its hours alone are reason enough to read the file as this market's."""
    on_own_clock = candidate.clock == FileClock.OWN
    if candidate.fit == HoursFit.PARTIAL:
        return zone_is_known and on_own_clock
    if _is_outdone(candidate, earlier):
        return False
    if candidate.is_major:
        return candidate.clock < FileClock.HOME
    return (zone_is_known or on_own_clock) and candidate.fit < HoursFit.WIDE_PRINTS


def _is_outdone(candidate: Candidate, earlier: list[Candidate]) -> bool:
    """A larger market whose hours fit more plainly has the better claim, even if it is refuted."""
    plainest = min((other.fit for other in earlier if other.is_plain), default=None)
    if plainest is None:
        return False
    if candidate.is_major:
        return candidate.fit > max(plainest, HoursFit.TRADES_ON)
    return candidate.fit >= plainest


def _could_rival(other: Candidate, best: DateEvidence) -> bool:
    """Whether `other` would cast doubt on the best, if the dates suited it as well."""
    ours = best.candidate
    if other.is_far_fetched and not ours.is_far_fetched:
        return False
    if other.fit == HoursFit.PARTIAL and ours.fit != HoursFit.PARTIAL:
        return False
    if ours.at_home and not other.is_major:
        return False
    if ours.by_symbol and not other.by_symbol:
        return False
    if best.zone_is_known and ours.clock == FileClock.OWN and other.clock != FileClock.OWN:
        return False
    if not ours.is_major or ours.clock > FileClock.UTC:
        return True

    # A major market on a usual clock is doubted only for another that fits as plainly, or whose
    # auction could be our last bar.
    if other.clock > FileClock.UTC:
        return False
    return (
        other.fit <= ours.fit
        or (best.ends_in_a_leap and other.fit < HoursFit.EXTENDED)
        or _closes_a_bar_sooner(other, ours, best.bar)
    )


def _closes_a_bar_sooner(other: Candidate, ours: Candidate, bar: int) -> bool:
    """An hour's trading is as heavy as an auction, so our last, short bar could be the other's."""
    if bar < HOUR_SECONDS or other.fit != HoursFit.WIDE_PRINTS:
        return False
    if other.source != ours.source or other.label != ours.label:
        return False
    our_day = close_of(ours.sessions) - open_of(ours.sessions)
    their_day = close_of(other.sessions) - open_of(other.sessions)
    short_bar = our_day % bar
    return short_bar > 0 and their_day == our_day - short_bar


def _disputed_days(rivals: list[DateEvidence], best: DateEvidence) -> dict[str, list[int]]:
    """The first days ahead on which each rival differs from the best."""
    if not rivals:
        return {}
    ahead = best.days.as_of + 1 + np.arange(_DAYS_COMPARED)
    ours = _opens_and_bars(best, ahead)
    found: dict[str, list[int]] = {}
    for rival in rivals:
        differs = (_opens_and_bars(rival, ahead) != ours).any(axis=0)
        # Among extended hours almost any session can be made out, so only holidays count.
        counts = rival.candidate.fit != HoursFit.EXTENDED or differs.mean() < _MOST_HOLIDAYS
        if differs.any() and counts:
            found.setdefault(_title(rival), ahead[differs][:_DISPUTES_KEPT].tolist())
    return found


def _opens_and_bars(evidence: DateEvidence, days: Ints) -> Ints:
    """Two rows: when each day opens on the file's clock, and its bars. Both are 0 on a day off."""
    candidate = evidence.candidate
    trades = evidence.days.trades(days)
    sessions = evidence.days.sessions(days)
    opens = days * DAY + np.array([open_of(each) for each in sessions]) * SECOND
    opens_in_file = convert(opens, candidate.calendar.zone, candidate.source)
    n_bars = [_count_bars(each, evidence.bar) for each in sessions]
    return np.where(trades, np.array([opens_in_file, n_bars]), 0)


def _count_bars(sessions: Sessions, bar: int) -> int:
    return sum(rounded_up(closes - opens, bar) // bar for opens, closes in sessions)


def _title(evidence: DateEvidence) -> str:
    candidate = evidence.candidate
    if candidate.source and not evidence.zone_is_known:
        return f"{candidate.calendar.name} on the clock of {candidate.source}"
    return candidate.calendar.name
