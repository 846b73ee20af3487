"""Settling the trading hours, the clock and the calendar from the options and the rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Flags, Ints
from ...errors import InputError
from ..clock import DAY, DAY_SECONDS, SECOND, Clock, convert, duration, duration_text, weekday
from ..files.spacing import distinct
from ..grid.timetable import Timetable
from ..options import ReadOptions
from . import calendars
from .activity import Activity, roundness
from .hours import Sessions, TradingHours, dated, parse_sessions, parse_weekdays
from .markets import (
    AUCTION_SECONDS,
    FX,
    MARKETS,
    VENDOR_ZONES,
    Market,
    Match,
    match_fx,
    match_markets,
    week_opens,
    weekly_opens,
)

_TRADE_FREQS = (300, 900, 1800, 3600, 7200, 14_400)
_CLOCK_CHANGE = 9000  # 02:30 on a Sunday


class Inferred(NamedTuple):
    timetable: Timetable
    label: str
    auction: int
    extended: bool


def infer(rows: Activity, zone: str | None, n_rows: int, options: ReadOptions) -> Inferred:
    """`rows` are on the file's own clock, or on UTC if they were written in a `zone`."""
    calendar = _stated_calendar(options)
    stated = parse_sessions(options.hours) if options.hours else None
    matches = _matches(rows, zone, calendar, stated, options)
    exchange = options.timezone or (calendar and calendars.zone(calendar))
    source = "UTC" if zone else options.source_timezone
    if matches:
        exchange, source = exchange or matches[0].market.zone, matches[0].source
    exchange = exchange or zone or source
    if not matches and not (options.timezone or calendar):
        exchange = _steady(rows, source, exchange)
    seen = replace(rows, wall=convert(rows.wall, source, exchange))

    weekdays = parse_weekdays(options.weekdays) if options.weekdays else None
    sessions = stated or (matches[0].market.sessions if matches else None)
    if calendar and exchange:
        market, usual_days = _calendar_market(calendar, exchange, rows)
        sessions, weekdays = sessions or market.sessions, weekdays or usual_days
    if sessions:
        label = options.label or (matches[0].label if matches else seen.label_for(sessions))
    else:
        sessions, label = _own_sessions(seen, options.label)
    seen = seen.shifted(label)
    auction = AUCTION_SECONDS if not stated or seen.quiet_after(sessions[-1][1]) else 0
    if options.auction:
        auction = duration(options.auction, "auction")

    step = _step(seen, sessions, n_rows, options)
    aware = bool(zone or options.source_timezone)
    clock = Clock(exchange, options.source_timezone if aware else source, aware)
    hours = TradingHours(pd.Timedelta(seconds=step), sessions, timezone=exchange, calendar=calendar)
    timetable = Timetable(hours, clock)
    weekdays = weekdays or seen.weekdays(timetable.day_of(seen.wall))
    timetable = replace(timetable, hours=replace(hours, weekdays=weekdays))
    if options.calendar is None:
        timetable = _with_best_calendar(timetable, matches, seen, options)
    unconfirmed = not (timetable.hours.calendar or source or options.timezone)
    if unconfirmed:  # familiar hours alone do not say where the market is
        timetable = Timetable(
            replace(timetable.hours, timezone=None), Clock(), timetable.exceptions
        )
    _refuse_clock_changes(timetable, rows)
    timetable = _with_unusual_days(timetable, seen, options)
    return Inferred(timetable, label, auction, bool(matches) and matches[0].extended)


def _stated_calendar(options: ReadOptions) -> str | None:
    if options.calendar is None or options.calendar.lower() == "none":
        return None
    return calendars.resolve(options.calendar)


def _calendar_market(name: str, zone: str, rows: Activity) -> tuple[Market, tuple[int, ...]]:
    edges, weekdays = calendars.regular_day(name, int(rows.wall[-1] // DAY), zone)
    return Market(name, zone, dated(zip(edges[::2], edges[1::2], strict=True))), weekdays


def _matches(
    rows: Activity,
    zone: str | None,
    calendar: str | None,
    stated: Sessions | None,
    options: ReadOptions,
) -> list[Match]:
    saturday = (weekday(rows.wall // DAY) == 5) & (rows.volume > 0)
    if not calendar and saturday.mean() > 0.1:
        return []  # no market on the list trades through Saturday
    markets = list(MARKETS)
    if calendar:
        exchange = options.timezone or calendars.zone(calendar)
        markets = [m for m in markets if m.calendar == calendar]
        markets.append(_calendar_market(calendar, exchange, rows)[0])
    if options.timezone:
        markets = [m for m in markets if _same_clock(m.zone, options.timezone, rows)]
    known = "UTC" if zone else options.source_timezone
    sources = [known] if known else [None, *VENDOR_ZONES]
    fx = None
    # A broker's clock that begins the week at midnight needs no translating.
    if not calendar and _never_pauses(rows) and (known or not week_opens(rows, 0)):
        fx = match_fx(rows, sources, options.label)
    if fx and _same_clock(FX.zone, options.timezone or FX.zone, rows):
        matches = [fx]
    else:
        matches = match_markets(rows, markets, sources, options.label)
    if matches and stated and not (options.timezone or calendar):
        # Stated hours are on the exchange's clock, unless they suit the file's own far better.
        theirs = replace(rows, wall=convert(rows.wall, matches[0].source, matches[0].market.zone))
        own = replace(rows, wall=convert(rows.wall, "UTC", zone))
        if sum(own.rows(*s) for s in stated) > 1.2 * sum(theirs.rows(*s) for s in stated):
            return []
    return matches


def _never_pauses(rows: Activity) -> bool:
    return all(rows.rows(t, t + max(rows.bar, 3600)) for t in range(0, DAY_SECONDS, 3600))


def _same_clock(first: str, second: str, rows: Activity) -> bool:
    year = rows.wall[-1] // DAY * DAY + DAY // 2 - np.arange(0, 365, 7) * DAY
    return bool((convert(year, first, second) == year).all())


def _has_summer_time(rows: Activity, zone: str | None) -> bool:
    year = rows.wall[-1] - np.arange(0, 365, 30) * DAY
    return zone is not None and bool(np.ptp(convert(year, "UTC", zone) - year))


def _steady(rows: Activity, source: str | None, zone: str | None) -> str | None:
    """UTC in place of a zone with summer time, for a market that trades through the change."""
    if not (source and _has_summer_time(rows, zone)):
        return zone
    wall = convert(rows.wall[rows.volume > 0], source, zone)
    small_hours = np.abs(wall % DAY // SECOND - _CLOCK_CHANGE) < 7200
    sunday = weekday(wall // DAY) == 6
    return "UTC" if (small_hours & sunday).sum() > 0.05 * small_hours.sum() else zone


def _refuse_clock_changes(timetable: Timetable, rows: Activity) -> None:
    sunday = np.array([3 * DAY + _CLOCK_CHANGE * SECOND])
    hours, day = timetable.hours, timetable.day_of(sunday)
    open_then = Timetable(replace(hours, calendar=None), timetable.clock).locate(sunday)[1]
    if (open_then & timetable.in_week(day))[0] and _has_summer_time(rows, hours.timezone):
        raise InputError(
            f"The market is open when the clocks change in {hours.timezone}, so its days would "
            "differ in length. Set timezone=UTC, and source_timezone if the timestamps are naive."
        )


def _own_sessions(rows: Activity, label: str | None) -> tuple[Sessions, str]:
    """Hours of a market that is not on the list. They tend to begin and end at round times."""
    sessions, bar = rows.shifted(label or "start").sessions(), rows.bar
    opens, closes = sessions[0][0], sessions[-1][1]
    if len(sessions) == 1 and closes - opens == DAY_SECONDS:
        resumes = weekly_opens(rows.shifted(label or "start"))
        if len(resumes):  # the day turns at the time when the week opens
            unit = max(bar, 1800)
            turn = (int(np.sort(resumes)[len(resumes) // 2]) - opens) // unit * unit + opens
            if week_opens(rows.shifted(label or "start"), turn):
                sessions = dated([(turn, turn + DAY_SECONDS)])
        return sessions, label or "start"
    if rows.trades or roundness(closes - bar) <= roundness(closes):
        return sessions, label or "start"
    if label is None and roundness(opens - bar) > roundness(opens):
        return dated((begin - bar, end - bar) for begin, end in sessions), "end"
    if bar <= AUCTION_SECONDS and (closes - bar) % 1800 == 0 and closes - bar > sessions[-1][0]:
        sessions = (*sessions[:-1], (sessions[-1][0], closes - bar))  # that bar is the auction
    return sessions, label or "start"


def _step(rows: Activity, sessions: Sessions, n_rows: int, options: ReadOptions) -> int:
    if options.freq:
        step = duration(options.freq, "freq")
        if step % rows.bar:
            raise InputError(
                f"Bars of {duration_text(rows.bar)} cannot fill bins of {options.freq}. "
                f"Set freq to a multiple of {duration_text(rows.bar)}."
            )
        return step
    if not rows.trades:
        return rows.bar
    day = sum(closes - opens for opens, closes in sessions)
    per_second = n_rows / len(np.unique(rows.wall // DAY)) / day
    possible = [step for step in _TRADE_FREQS if 6 * step <= day] or [rows.bar]
    return next((step for step in possible if per_second * step >= 3), possible[-1])


def _with_best_calendar(
    timetable: Timetable, matches: list[Match], rows: Activity, options: ReadOptions
) -> Timetable:
    """The matched calendar that the data do not contradict, and that explains most absent days."""
    day = timetable.day_of(rows.wall)
    days, span = np.unique(day[rows.volume > 0]), np.arange(day.min(), day.max() + 1)
    best, fewest = timetable, np.inf
    for market in dict.fromkeys(match.market for match in matches if match.market.calendar):
        zone = options.timezone or market.zone
        hours = replace(timetable.hours, calendar=market.calendar, timezone=zone)
        trial = Timetable(hours, replace(timetable.clock, exchange=zone))
        in_week, scheduled = trial.in_week(span), trial.scheduled(span)
        traded = np.isin(span, days)
        short = span[traded & (trial.closes(span) < hours.close)].tolist()
        full = [d for d in short if _trades_on(rows, day == d, d, trial)]
        wrong = (in_week & ~scheduled & traded).sum() + len(full)
        absent = (scheduled & ~traded).sum()
        if wrong <= 0.2 * ((in_week & ~scheduled).sum() + len(short)) and wrong + absent < fewest:
            best = replace(trial, exceptions=dict.fromkeys(full, hours.close))
            fewest = float(wrong + absent)
        if fewest <= 0.02 * len(days):
            break
    return best


def _trades_on(rows: Activity, on_day: Flags, day: int, timetable: Timetable) -> bool:
    """Whether a day that should close early went on to the usual close."""
    second, volume = (rows.wall[on_day] - day * DAY) // SECOND, rows.volume[on_day]
    late = (second >= timetable.closes(np.array([day]))[0] + 1800) & (
        second < timetable.hours.close
    )
    return late.sum() > 2 and volume[late].sum() > 0.1 * volume.sum()


def _with_unusual_days(timetable: Timetable, rows: Activity, options: ReadOptions) -> Timetable:
    """Full sessions at weekends and, where no calendar knows them, half days."""
    hours, exceptions = timetable.hours, dict(timetable.exceptions)
    keys, inside = timetable.locate(rows.wall)
    day, position = np.divmod(distinct(keys[inside]), hours.bins_per_day)
    days, first, filled = np.unique(day, return_index=True, return_counts=True)
    if options.weekdays is None:
        traded = np.isin(days, keys[inside & (rows.volume > 0)] // hours.bins_per_day)
        extra = days[~timetable.in_week(days) & traded & (filled > hours.bins_per_day / 2)]
        exceptions |= dict.fromkeys(extra.tolist(), hours.close)
    if hours.calendar is None and len(days) and np.median(filled) >= 0.95 * hours.bins_per_day:
        # The last day may just be unfinished.
        for n in np.flatnonzero(filled[:-1] < 0.9 * hours.bins_per_day):
            seconds = (rows.wall[inside & (keys // hours.bins_per_day == days[n])]) // SECOND
            on_time = position[first[n]] == 0 and timetable.in_week(days[n : n + 1])[0]
            close = _early_close(seconds - days[n] * DAY_SECONDS, rows.bar, hours)
            if on_time and close is not None:
                exceptions[int(days[n])] = close
    return replace(timetable, exceptions=exceptions)


def _early_close(seconds: Ints, bar: int, hours: TradingHours) -> int | None:
    """The round time at which a day's rows stop, but for an auction and a stray or two."""
    for last in seconds[::-1][:3].tolist():
        close = (last + bar) // 1800 * 1800
        reached = ((seconds >= close - max(bar, 300)) & (seconds < close)).any()
        if reached and last < close + AUCTION_SECONDS:
            share = (close - hours.open) / (hours.close - hours.open)
            return close if 0.3 <= share <= 0.9 else None
    return None
