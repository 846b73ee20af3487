"""Which symbols of a universe share a market, so that it is recognised from all their rows."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....arrays import Ints
from ....errors import InputError
from ...calendar import calendars
from ...calendar.days import NEAR
from ...clock import DAY, SECOND, convert, weekday
from ...files.rows import Records, SymbolRows
from ...files.stamps import distinct
from ...options import ReadOptions
from ...tickers import venue_of
from ..layout.bar_spacing import bar_seconds
from .candidates import MAJOR
from .recognition import Market, market_of

MOST_POOLED = 30  # symbols whose rows together show the market
_BLOCK = 1800 * SECOND


@dataclass(eq=False)
class Member:
    symbol: str
    rows: SymbolRows
    records: Records
    options: ReadOptions

    @cached_property
    def width(self) -> int | None:
        return self.rows.slot or bar_seconds(distinct(self.records["time"]))

    @cached_property
    def blocks(self) -> Ints:
        """Its rows in each half hour of the clock."""
        return np.bincount(self.records["time"] % DAY // _BLOCK, minlength=DAY // _BLOCK)

    @cached_property
    def dates(self) -> Ints:
        return distinct(self.records["time"] // DAY)

    @cached_property
    def is_regular(self) -> bool:
        """Rows that are few may be a thin or a new symbol's. Regular ones show its own market."""
        days, times = len(self.dates), len(distinct(self.records["time"] % DAY))
        return days >= 5 and len(self.records) > 0.45 * days * times

    @cached_property
    def place(self) -> tuple[str | None, int]:
        """What its name and its last timestamp's offset say of where it trades."""
        last = self.records["time"][-1:].copy()
        return venue_of(self.symbol), int((convert(last, "UTC", self.rows.zone) - last)[0])


class Group(NamedTuple):
    members: list[Member]
    market: Market | InputError
    reached: int | None = None  # how far the market has traded


def by_market(members: list[Member]) -> Iterator[Group]:
    for alike in _by_hours(sorted(members, key=lambda member: -len(member.records))):
        whole = _recognised(alike, alike[0].place[0])
        parts = _by_holidays(whole)
        if len(parts) == 1:
            yield whole
        else:
            yield from (_recognised(part, venue) for venue, part in parts.items())


def _by_hours(members: list[Member]) -> list[list[Member]]:
    """Groups that trade when the fullest of them does, which comes first."""
    groups: list[list[Member]] = []
    sparse = []
    for member in members:
        if groups and not member.is_regular:
            sparse.append(member)
        elif group := next((each for each in groups if _trades_as(member, each[0])), None):
            group.append(member)
        else:
            groups.append([member])
    for member in sparse:
        # The narrowest day that holds its rows is the most likely to have made them.
        hosts = [each for each in groups if _could_trade_in(member, each[0])]
        if hosts:
            min(hosts, key=lambda each: _distance(member, each[0])).append(member)
        else:
            groups.append([member])
    return groups


def _distance(member: Member, fullest: Member) -> tuple[bool, bool, int]:
    (venue, offset), (their_venue, their_offset) = member.place, fullest.place
    return venue != their_venue, offset != their_offset, int(np.count_nonzero(fullest.blocks))


def _trades_as(member: Member, fullest: Member) -> bool:
    as_long = bool(np.count_nonzero(member.blocks) > 0.85 * np.count_nonzero(fullest.blocks))
    end = np.array([min(member.records["time"][-1], fullest.records["time"][-1])])
    clocks = {int(convert(end, "UTC", each.rows.zone)[0]) for each in (member, fullest)}
    # Files of one market may be on UTC or on its own clock, but not on two others.
    one_clock = len(clocks) == 1 or "UTC" in (member.rows.zone, fullest.rows.zone)
    same_place = one_clock and member.place[0] == fullest.place[0]
    return (
        as_long
        and same_place
        and member.width == fullest.width
        and _could_trade_in(member, fullest)
    )


def _could_trade_in(member: Member, fullest: Member) -> bool:
    ours, theirs = member.rows, fullest.rows
    if ours.slot != theirs.slot or (ours.zone is None) != (theirs.zone is None):
        return False
    if member.options.calendar != fullest.options.calendar:
        return False
    if member.place[0] not in (None, fullest.place[0]) and member.place[0] != "XNYS":
        return False
    if member.blocks[fullest.blocks > 0].sum() < 0.9 * len(member.records):
        return False
    # Chance cannot keep many rows to half of a day that never ends, or out of all its weekends.
    if fullest.blocks.all() and len(member.records) >= 20 and len(member.dates) > 1:
        empty = np.tile(member.blocks == 0, 2)
        if np.convolve(empty, np.ones(24), "valid").max() == 24:
            return False
    weeks = [_week(each) for each in (member, fullest)]
    return not member.is_regular or None in weeks or weeks[0] == weeks[1]


def _week(member: Member) -> frozenset[int] | None:
    """Which of Friday, Saturday and Sunday it usually trades on, if it has shown that."""
    if (span := int(np.ptp(member.dates)) + 1) < 7:
        return None
    counts = np.bincount(weekday(member.dates), minlength=7)
    days = (4, 5, 6) if span >= 28 else (5, 6)
    return frozenset(day for day in days if counts[day] > 0.4 * counts.max())


def _recognised(members: list[Member], venue: str | None) -> Group:
    rows, options = members[0].rows, members[0].options
    latest = max(members, key=lambda each: each.records["time"][-1])
    pooled = [each.records for each in [*members[:MOST_POOLED], latest]]
    records = np.concatenate(pooled)
    weights = [np.nan_to_num(r["volume"]) / (np.nanmean(r["volume"]) or 1) for r in pooled]
    _, first, which = np.unique(records["time"], return_index=True, return_inverse=True)
    records = records[first]
    records["volume"] = np.bincount(which, np.concatenate(weights))
    try:
        market = market_of(rows, records, options, venue)
    except InputError as error:
        return Group(members, error)
    if market.night_dates == "trading":
        return Group(members, market)
    wall = market.found.clock.to_wall(records["time"][-1:].copy(), rows.zone is not None)
    reached = int(wall[0]) + market.bar * SECOND * (market.found.label == "start")
    return Group(members, market, reached)


def _by_holidays(group: Group) -> dict[str | None, list[Member]]:
    """Markets with the same hours, such as New York and Toronto, differ in their days off."""
    members, market, _ = group
    if isinstance(market, InputError) or members[0].options.calendar or members[0].place[0]:
        return {None: members}
    days, clock = market.found.days, market.found.clock
    as_of, hours = days.as_of, days.hours
    usual = np.array([hours.open, hours.close])
    twins = [
        calendar
        for calendar in map(calendars.named, MAJOR)
        if (regular := calendar.regular_hours(as_of, hours.timezone))
        and np.abs(usual - [regular[0][0], regular[-1][1]]).max() <= NEAR
    ]
    if len(twins) < 2:
        return {None: members}
    traded = {}
    for member in (member for member in members if member.is_regular):
        times = member.records["time"][member.records["volume"] > 0]
        if len(times):
            traded[member] = distinct(
                days.place(clock.to_wall(times, member.rows.zone is not None))[0]
            )
    every = np.unique(np.concatenate([np.empty(0, np.int64), *traded.values()]))
    spans = {member: (own[0] <= every) & (every <= own[-1]) for member, own in traded.items()}
    if all(spans[member].sum() == len(own) for member, own in traded.items()):
        return {None: members}

    opens = np.array([[bool(each) for each in twin.hours(every)] for twin in twins])
    errors = {}
    for member, own in traded.items():
        trades = np.isin(every, own)
        # A halt can keep a symbol from an open market, but nothing lets it trade in a shut one.
        errors[member] = (trades & ~opens).sum(1) * len(every) + (
            spans[member] & ~trades & opens
        ).sum(1)
    main = Counter(int(each.argmin()) for each in errors.values()).most_common(1)[0][0]
    parts: dict[str | None, list[Member]] = defaultdict(list)
    for member in members:
        wrong, best = errors.get(member, np.zeros(len(twins))), main
        if wrong.min() < wrong[main] and (wrong[main] >= len(every) or not wrong.min()):
            best = int(wrong.argmin())
        parts[None if best == main else twins[best].name].append(member)
    return parts
