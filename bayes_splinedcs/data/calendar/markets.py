"""Recognising a major market, and the clock that a file is on, from when its rows occur."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ...arrays import Ints
from ..clock import DAY, DAY_SECONDS, SECOND, convert
from .activity import Activity
from .hours import Sessions, parse_sessions

AUCTION_SECONDS = 300
_SAMPLE_ROWS = 15_000


class Market(NamedTuple):
    calendar: str | None
    zone: str
    sessions: Sessions


# Where hours are shared, holidays decide, and then this order.
MARKETS = tuple(
    Market(calendar, zone, parse_sessions(hours))
    for calendar, zone, *variants in (
        ("XNYS", "America/New_York", "09:30-16:00"),
        ("XTSE", "America/Toronto", "09:30-16:00"),
        ("XLON", "Europe/London", "08:00-16:30"),
        ("XETR", "Europe/Berlin", "09:00-17:30"),
        ("XPAR", "Europe/Paris", "09:00-17:30"),
        ("XSWX", "Europe/Zurich", "09:00-17:30"),
        ("XMOS", "Europe/Moscow", "10:00-18:40", "10:00-18:45", "10:00-18:50"),
        ("XBOM", "Asia/Kolkata", "09:15-15:30"),
        ("XSHG", "Asia/Shanghai", "09:30-11:30,13:00-15:00"),
        ("XHKG", "Asia/Hong_Kong", "09:30-12:00,13:00-16:00"),
        ("XTKS", "Asia/Tokyo", "09:00-11:30,12:30-15:00", "09:00-11:30,12:30-15:30"),
        ("XASX", "Australia/Sydney", "10:00-16:00"),
        (None, "America/Chicago", "17:00-16:00"),  # CME futures, whose holidays vary by product
    )
    for hours in variants
)
FX = Market(None, "America/New_York", parse_sessions("17:00-17:00"))
# Clocks on which vendors publish the bars of markets elsewhere.
VENDOR_ZONES = ("UTC", "Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York")


@dataclass(frozen=True)
class Match:
    market: Market
    source: str | None  # the zone of the file's times; None for the market's own
    label: str
    extended: bool = False


def match_markets(
    rows: Activity, markets: Sequence[Market], sources: Sequence[str | None], label: str | None
) -> list[Match]:
    """The markets that explain the rows best, all equally well; none if none does."""
    # Whole weeks from all through the sample, so that every season of the clocks is seen.
    day = rows.wall // DAY
    keep = (day // 7 % (len(day) // _SAMPLE_ROWS + 1) == 0) | rows.recent
    rows = replace(rows, wall=rows.wall[keep], volume=rows.volume[keep])

    @cache
    def on_clock(source: str | None, zone: str | None, label: str = "start") -> Activity:
        if label == "end":
            return on_clock(source, zone).shifted(label)
        return replace(rows, wall=convert(rows.wall, source, zone))

    def fits(source: str | None) -> Iterator[tuple[float, Match]]:
        for market in markets:
            sessions, zone = market.sessions, market.zone if source else None
            stamped = label or on_clock(source, zone).label_for(sessions)
            seen = on_clock(source, zone, stamped)
            if not rows.trades and not seen.rows(sessions[0][0], sessions[0][0] + 1):
                continue
            exact = seen.fills(sessions, AUCTION_SECONDS if market.calendar else 0)
            if exact or seen.centres_on(sessions):
                measure = seen.rows if exact else seen.traded
                share = sum(measure(*session) for session in sessions) / measure(0, DAY_SECONDS)
                yield exact + share, Match(market, source, stamped, not exact)

    scored: list[tuple[float, Match]] = []
    for source in sources:
        scored += fits(source)
        if scored and source is None:
            break
    if not scored:
        return []
    top, best = max(scored, key=lambda pair: round(pair[0], 9))
    return [match for score, match in scored if score > top - 1e-9 and match.source == best.source]


def match_fx(rows: Activity, sources: Sequence[str | None], label: str | None) -> Match | None:
    """The currency week, which runs from 17:00 on Sunday to 17:00 on Friday in New York."""
    for source in sources:
        wall = convert(rows.wall, source, FX.zone)
        if week_opens(replace(rows, wall=wall), 17 * 3600):
            since_sunday = (wall // SECOND - 17 * 3600 - 3 * DAY_SECONDS) % (7 * DAY_SECONDS)
            if (since_sunday[rows.volume > 0] > 5 * DAY_SECONDS).mean() < 0.002:
                ends = not rows.trades and not (since_sunday == 0).any()
                ends &= bool((since_sunday == 5 * DAY_SECONDS).any())
                return Match(FX, source, label or ("end" if ends else "start"))
    return None


def weekly_opens(rows: Activity) -> Ints:
    """The time of day at which trading resumes after each weekend."""
    wall = rows.wall[rows.volume > 0]
    return wall[1:][np.diff(wall) > 1.5 * DAY] % DAY // SECOND


def week_opens(rows: Activity, second: int) -> bool:
    late = (weekly_opens(rows) - second) % DAY_SECONDS
    return len(late) > 0 and bool((late <= max(900, min(rows.bar, 1800))).mean() >= 0.8)
