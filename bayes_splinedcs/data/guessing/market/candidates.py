"""The markets whose hours could have made a file's rows, and the clock that it would be on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...calendar.calendars import Calendar
from ...calendar.days import NEAR
from ...calendar.hours import parse_sessions
from ...clock import DAY, DAY_SECONDS, SECOND, Sessions
from .activity import Activity
from .auctions import CLOSING_WINDOW, OPENING_WINDOW

# Most files come from these, so their hours alone are a fair guess. Ties go by this order.
MAJOR = (
    *("XNYS", "XLON", "XETR", "XPAR", "XTKS", "XSHG", "XHKG", "XBOM", "XKRX", "XTAI", "XASX"),
    *("XTSE", "XSWX", "XAMS", "XMIL", "XMAD", "XSTO", "XMOS", "BVMF", "CMES"),
)
# Feeds end Moscow's day before, during or after its closing auction.
_OTHER_HOURS = {"XMOS": ("10:00-18:40", "10:00-18:50")}
# Clocks on which vendors publish the bars of markets elsewhere, and on which users save them.
VENDOR_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago"),
)
_HOME_ZONES = (
    *("America/Los_Angeles", "America/Denver", "America/Sao_Paulo", "Europe/Moscow", "Asia/Dubai"),
    *("Asia/Kolkata", "Asia/Shanghai", "Asia/Tokyo", "Australia/Sydney"),
)
_SAMPLE_ROWS = 15_000
_HOUR = 3600


class Time(IntEnum):
    """Whose clock the file is on, from the most likely to the least."""

    OWN = 0
    UTC = 1
    VENDOR = 2
    HOME = 3


class Fit(IntEnum):
    """What must be assumed to see a market's hours in the rows, from the least to the most."""

    EXACT = 0
    PRINTS = 1  # auctions that adjoin the session, or a first bar that begins before it
    TRADES_ON = 2  # past the close, in prints that follow one another
    END_LABELS = 3  # wide bars stamped at their end, which look like those of a later market
    WIDE_PRINTS = 4  # auctions that look like any other wide bar
    EXTENDED = 5
    PARTIAL = 6


@dataclass(frozen=True)
class Match:
    calendar: Calendar
    source: str | None  # the zone of the file's times; None if they are naive and the market's
    time: Time
    sessions: Sessions
    label: str
    fit: Fit
    at_home: bool  # the file names the market's very zone, or the symbol its exchange
    by_symbol: bool = False

    @property
    def major(self) -> bool:
        # Moscow's day is Western Europe's with an auction, so it is likely only on its own clock.
        listed = self.calendar.name in MAJOR and (self.calendar.name != "XMOS" or not self.time)
        return listed or self.calendar.registered or self.at_home

    @property
    def plain(self) -> bool:
        return self.major and self.fit not in (Fit.WIDE_PRINTS, Fit.PARTIAL)

    @property
    def rank(self) -> tuple[int, ...]:
        name = self.calendar.name
        order = MAJOR.index(name) if name in MAJOR else len(MAJOR)
        # Hours that fit on another clock beat those that leave rows over, but not on any clock.
        unlikely = self.fit == Fit.EXTENDED or self.time == Time.HOME
        partial = self.fit == Fit.PARTIAL
        time = max(self.time, partial * (Time.UTC if name in MAJOR else Time.VENDOR))
        if self.by_symbol and self.fit < Fit.PARTIAL:
            return False, -1, time, self.fit
        return unlikely, time, partial, not self.at_home, not self.major, self.fit, order


class Zones(NamedTuple):
    source: str | None  # that the rows are in, if known
    written_in: str | None  # that the file's text was in
    home: str | None  # that the user or the file names
    venue: str | None = None  # the calendar that the symbol's name suggests


def match_markets(
    rows: Activity, calendars: list[Calendar], zones: Zones, label: str | None
) -> list[Match]:
    """Every market and clock that the times of day allow, the most likely first."""
    source, written_in, home, venue = zones
    # Whole weeks from all through the sample, so that every season of the clocks is seen.
    day = rows.wall // DAY
    rows = rows.only((day // 7 % (len(day) // _SAMPLE_ROWS + 1) == 0) | rows.recent)
    ends = int(day[0]), int(day[-1])

    @cache
    def on_clock(source: str | None, zone: str | None) -> Activity:
        return rows.converted(source, zone).usual()

    found = []
    for calendar in calendars:
        in_force = [calendar.regular_hours(day) for day in ends[::-1]]
        if not in_force[0] or (len(calendars) > 1 and _length(in_force[0]) == DAY_SECONDS):
            continue
        by_symbol = calendar.name == venue
        likely = len(calendars) == 1 or calendar.name in MAJOR or calendar.registered or by_symbol
        for clock, time in _clocks(calendar.zone, source, written_in, ends, likely):
            if not any(_roughly(rows, in_force[0], _lead(clock, calendar.zone, d)) for d in ends):
                continue
            seen = on_clock(clock, calendar.zone if clock else None)
            if (best := _best_hours(seen, calendar.name, in_force, label)) is None:
                continue
            match = Match(
                calendar, clock, time, *best, calendar.zone == home or by_symbol, by_symbol
            )
            loose = match.fit == Fit.PARTIAL or (match.fit == Fit.EXTENDED and not likely)
            if not loose or time == Time.OWN or (source and likely):
                found.append(match)
    return sorted(found, key=lambda match: match.rank)


def _best_hours(
    rows: Activity, name: str, in_force: list[Sessions], label: str | None
) -> tuple[Sessions, str, Fit] | None:
    """`in_force` are the regular hours at the sample's end and at its start, which may differ."""
    fits: dict[tuple[float, ...], tuple[Sessions, str, Fit]] = {}
    for sessions in dict.fromkeys([*in_force, *map(parse_sessions, _OTHER_HOURS.get(name, ()))]):
        stamped = label or rows.label_for(sessions)
        seen = _short_bars_in_place(rows.shifted("end"), sessions) if stamped == "end" else rows
        fit = _fit(seen, sessions, in_force, ends_are_a_guess=stamped != label and stamped == "end")
        listed = sessions in in_force
        # Longer hours than the calendar's could swallow an auction that prints in one bar.
        if fit is not None and (listed or sessions < in_force[0] or rows.bar < 300):
            inside = sum(seen.rows(*stretch) for stretch in sessions)
            # The calendar itself knows when its regular hours changed.
            found = in_force[0] if listed else sessions, stamped, fit
            fits[fit >= Fit.EXTENDED, -inside, fit, len(fits)] = found
    return fits[min(fits)] if fits else None


def same_clock(first: str, second: str, days: tuple[int, ...]) -> bool:
    return all(_lead(first, second, day) == 0 for day in days)


def _clocks(
    zone: str, source: str | None, written_in: str | None, ends: tuple[int, int], likely: bool
) -> Iterator[tuple[str | None, Time]]:
    if source is not None:
        if (written_in or source) == "UTC":  # which says nothing of where the market is
            yield source, Time.UTC
        elif same_clock(written_in or source, zone, ends):
            yield source, Time.OWN
        elif likely:
            yield source, Time.VENDOR
        return
    yield None, Time.OWN
    year = tuple(range(ends[1], ends[1] + 365, 30))
    for others, time in (
        (("UTC",), Time.UTC),
        (VENDOR_ZONES, Time.VENDOR),
        (_HOME_ZONES, Time.HOME),
    ):
        if likely or time == Time.UTC:
            yield from ((other, time) for other in others if not same_clock(other, zone, year))


def _lead(source: str | None, zone: str, day: int) -> int:
    """The seconds by which the clock of `source` is ahead of that of `zone`."""
    return _utc_offset(source, day) - _utc_offset(zone, day) if source else 0


@cache
def _utc_offset(zone: str, day: int) -> int:
    offset = pd.Timestamp(day * DAY + DAY // 2, tz="UTC").tz_convert(zone).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def _roughly(rows: Activity, sessions: Sessions, lead: int) -> bool:
    """A quick test that spares most markets and clocks the conversion of every row."""
    opens, closes, slack = sessions[0][0] + lead, sessions[-1][1] + lead, _HOUR + rows.bar
    return (
        rows.traded(opens - slack, closes + slack) >= 0.7 * rows.traded(0, DAY_SECONDS)
        and rows.rows(opens - rows.bar, opens + slack) > 0
        and rows.rows(closes - slack, closes + rows.bar) > 0
    )


def _fit(
    rows: Activity, sessions: Sessions, in_force: list[Sessions], ends_are_a_guess: bool
) -> Fit | None:
    bar = rows.bar
    held = _on_the_bars(rows, sessions)
    spanned = _on_the_bars(rows, _widest(sessions, in_force) if sessions in in_force else sessions)
    if not _only_prints_outside(rows, spanned):
        regular = rows.centres_on(held) and rows.only(rows.recent).quiet_after(held[-1][1])
        return Fit.EXTENDED if regular else None
    opens, closes = spanned[0][0], spanned[-1][1]
    if not rows.trades and rows.rows(opens, opens + bar) and not rows.rows(opens, opens + 1):
        return None  # that is no first bar, but a print before a later open
    typical = rows.rows(opens, closes) / _length(spanned) * bar

    def has_rows(begin: int, end: int) -> bool:
        return rows.rows(begin, end) > 0.15 * typical

    # Continuous trading may stop for the call of an auction that prints at the close.
    pauses = not all(has_rows(t - bar, t) for t in range(closes, closes - NEAR, -bar))
    call = pauses and has_rows(closes - bar, closes + bar)
    continuous = (*held[:-1], (held[-1][0], held[-1][1] - NEAR // bar * bar * call))
    if not rows.covers(continuous):
        reach = _HOUR + bar
        exact_end = has_rows(opens, opens + bar) or has_rows(closes - bar, closes)
        near = has_rows(opens, opens + reach) and has_rows(closes - reach, closes)
        return Fit.PARTIAL if exact_end and near and not rows.trades else None
    adjoining = any(has_rows(o - bar, o) or has_rows(c, c + bar) for o, c in spanned)
    if bar > NEAR / 3 and rows.traded(opens - bar, opens) > 0.7 * rows.traded(opens, opens + bar):
        return None  # too heavy for an opening print
    if bar > NEAR / 3 and len(sessions) == 1 and (adjoining or ends_are_a_guess):
        return Fit.WIDE_PRINTS if adjoining else Fit.END_LABELS
    if rows.rows(closes + bar, closes + 2 * bar) > 0.8 * typical < rows.rows(closes, closes + bar):
        return Fit.TRADES_ON
    return Fit.PRINTS if adjoining or pauses or held[0][0] != sessions[0][0] else Fit.EXACT


def _short_bars_in_place(rows: Activity, sessions: Sessions) -> Activity:
    """A short last bar or a print, stamped at its end, begins later than a whole bar would."""
    bar, late = rows.bar, np.zeros(len(rows.wall), np.int64)
    for opens, closes in sessions:
        odd = (closes - opens - _phase(rows, opens, closes)) % bar
        past_close = (rows.second + bar - closes) % DAY_SECONDS
        off_the_bars = (past_close + odd) % bar != 0
        late[(past_close == 0) & off_the_bars] = bar - odd
        prints = (past_close > 0) & (past_close < bar + NEAR) & off_the_bars
        late[prints] = (bar - past_close[prints] + -odd % bar).clip(0)
    return replace(rows, wall=rows.wall + late * SECOND) if late.any() else rows


def _phase(rows: Activity, opens: int, closes: int) -> int:
    """The seconds after the open at which the bars are cut."""
    since = (rows.second - opens) % DAY_SECONDS
    return int(np.bincount(since[since < closes - opens] % rows.bar, minlength=1).argmax())


def _only_prints_outside(rows: Activity, sessions: Sessions) -> bool:
    """Whether rows keep to these sessions, but for a few in the minutes around them."""
    opens, closes, bar = sessions[0][0], sessions[-1][1], rows.bar
    has_room = closes - opens < 20 * _HOUR  # a longer day is known by its one pause
    early, late = max(OPENING_WINDOW, bar) * has_room, max(CLOSING_WINDOW, bar) * has_room
    for count in (rows.rows, rows.recent_rows):
        inside = sum(count(*stretch) for stretch in sessions)
        if count(opens - early, closes + late) < 0.995 * count(0, DAY_SECONDS):
            return False
        in_breaks = count(opens, closes) - inside
        per_bar = 1.1 * inside / _length(sessions) * bar
        allowed = per_bar * max(1, NEAR // bar) + 0.005 * inside
        if max(count(opens - early, opens), count(closes, closes + late), in_breaks / 2) > allowed:
            return False
    return True


def _on_the_bars(rows: Activity, sessions: Sessions) -> Sessions:
    """The sessions widened to whole bars, where those begin before an open or pass a close."""
    bar, widened = rows.bar, []
    for opens, closes in sessions:
        phase = _phase(rows, opens, closes)
        first = opens + phase - bar * bool(phase)
        straddles = rows.rows(first, first + 1) > rows.rows(opens, opens + 1)
        widened.append((first if straddles else opens, closes + (first - closes) % bar))
    following = [*(opens for opens, _ in widened[1:]), widened[0][0] + DAY_SECONDS]
    return tuple((o, min(c, limit)) for (o, c), limit in zip(widened, following, strict=True))


def _widest(sessions: Sessions, others: list[Sessions]) -> Sessions:
    opens, closes = min(s[0][0] for s in others), max(s[-1][1] for s in others)
    if any(len(other) != len(sessions) for other in others):
        return ((opens, closes),)
    edges = np.array(others)
    return tuple(zip(edges[:, :, 0].min(0).tolist(), edges[:, :, 1].max(0).tolist(), strict=True))


def _length(sessions: Sessions) -> int:
    return sum(closes - opens for opens, closes in sessions)
