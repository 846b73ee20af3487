"""Telling apart markets with the same hours, such as New York and Toronto, by their days off."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from ....arrays import Flags, Ints
from ...calendar import calendars
from ...calendar.calendars import Calendar
from ...calendar.days import NEAR, TradingDays
from ...clock import close_of, open_of
from ...files.stamps import distinct
from .candidates import MAJOR
from .decision import MarketDecision
from .symbol_samples import SymbolSample


class _Attendance(NamedTuple):
    """One symbol's part in the days on which any symbol traded."""

    traded: Flags
    absent: Flags  # between its first day and its last


class _Misfit(NamedTuple):
    """The days on which a symbol departs from a calendar. The lesser misfit is the better fit.

    A halt can keep a symbol from an open market, but nothing lets it trade in a shut one.
    """

    traded_while_shut: int
    absent_while_open: int


def split_by_holidays(
    members: list[SymbolSample], market: MarketDecision
) -> dict[str | None, list[SymbolSample]]:
    """The members by the calendar whose days off they keep. Most of them are under None."""
    twins = _with_the_same_hours(market.days)
    if len(twins) < 2:
        return {None: members}
    dates, attendance = _attendance(members, market)
    if not any(each.absent.any() for each in attendance.values()):
        return {None: members}

    is_open = {twin.name: np.array([bool(hours) for hours in twin.hours(dates)]) for twin in twins}
    misfits = {
        member: {name: _misfit(own, days) for name, days in is_open.items()}
        for member, own in attendance.items()
    }
    votes = Counter(_best(each) for each in misfits.values())
    [(main, _)] = votes.most_common(1)
    parts: dict[str | None, list[SymbolSample]] = defaultdict(list)
    for member in members:
        calendar = _other_calendar(misfits[member], main) if member in misfits else None
        parts[calendar].append(member)
    return parts


def _with_the_same_hours(days: TradingDays) -> list[Calendar]:
    hours = days.hours
    twins = []
    for calendar in map(calendars.named, MAJOR):
        theirs = calendar.regular_hours(days.as_of, hours.timezone)
        if not theirs:
            continue
        opens_alike = abs(hours.open - open_of(theirs)) <= NEAR
        closes_alike = abs(hours.close - close_of(theirs)) <= NEAR
        if opens_alike and closes_alike:
            twins.append(calendar)
    return twins


def _attendance(
    members: list[SymbolSample], market: MarketDecision
) -> tuple[Ints, dict[SymbolSample, _Attendance]]:
    """The days on which any regular symbol traded, and the part of each such symbol in them."""
    own_days = {}
    for member in members:
        times = member.records["time"][member.records["volume"] > 0]
        if member.is_regular and len(times):
            day, _ = market.days.place(market.clock.to_wall(times, member.in_utc))
            own_days[member] = distinct(day)
    dates = np.unique(np.concatenate([np.empty(0, np.int64), *own_days.values()]))

    attendance = {}
    for member, own in own_days.items():
        traded = np.isin(dates, own)
        is_listed = (own[0] <= dates) & (dates <= own[-1])
        attendance[member] = _Attendance(traded=traded, absent=is_listed & ~traded)
    return dates, attendance


def _misfit(own: _Attendance, is_open: Flags) -> _Misfit:
    return _Misfit(
        traded_while_shut=int((own.traded & ~is_open).sum()),
        absent_while_open=int((own.absent & is_open).sum()),
    )


def _best(misfits: dict[str, _Misfit]) -> str:
    return min(misfits, key=misfits.__getitem__)


def _other_calendar(misfits: dict[str, _Misfit], main: str) -> str | None:
    """A calendar that fits better than the `main` one, if it is perfect or that is impossible."""
    best = _best(misfits)
    is_better = misfits[best] < misfits[main]
    is_perfect = not any(misfits[best])
    return best if is_better and (is_perfect or misfits[main].traded_while_shut) else None
