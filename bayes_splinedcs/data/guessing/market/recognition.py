"""Settling the trading days, the clock and the auctions from the options and the rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....errors import InputError
from ...calendar import calendars
from ...calendar.bar_starts import bar_starts
from ...calendar.days import NEAR, TradingDays, between
from ...calendar.doubts import Doubts
from ...calendar.hours import TradingHours, parse_sessions, parse_weekdays, sessions_text
from ...calendar.user_holidays import with_stated
from ...clock import DAY, DAY_SECONDS, SECOND, Clock, Sessions, duration, duration_text, weekday
from ...files.rows import Records, SymbolRows
from ...files.stamps import distinct
from ...files.totals import increments
from ...options import ReadOptions
from ..layout.bar_spacing import bar_seconds
from . import auctions, own_hours
from .activity import Activity
from .candidates import VENDOR_ZONES, Fit, Match, Zones, match_markets, same_clock
from .date_evidence import choose
from .departures import with_departures, with_night_holidays

_TRADE_FREQS = (300, 900, 1800, 3600, 7200, 14_400)
_CLOCK_CHANGE = 9000  # 02:30 on a Sunday


class Written(NamedTuple):
    """The zone in a file's timestamps, and whether they name it or only have its offsets."""

    zone: str | None
    named: bool
    venue: str | None = None  # the calendar that the symbol's name suggests


class Recognised(NamedTuple):
    days: TradingDays
    clock: Clock
    doubts: Doubts
    label: str
    windows: auctions.Windows
    extended: bool
    bygone: Sequence[str] = ()  # warnings about days that are past


class _Market(NamedTuple):
    """What is known of where the rows come from. None stands for unknown."""

    calendar: str | None
    zone: str | None
    source: str | None
    sessions: Sessions | None = None
    label: str | None = None
    doubts: Doubts = Doubts()
    fit: Fit = Fit.EXACT


def recognise(rows: Activity, written: Written, n_rows: int, options: ReadOptions) -> Recognised:
    """`rows` are on the file's own clock, or on UTC if they were written in a zone."""
    market = _market(rows, written, options)
    seen = rows.converted(market.source, market.zone)
    sessions, label, doubts = _hours(seen, market, options)
    step = pd.Timedelta(seconds=_step(seen, sessions, n_rows, options))
    night = own_hours.opens_on_the_eve(seen.shifted(label), sessions)
    hours = TradingHours(step, sessions, timezone=market.zone, night=night)
    days = _days(hours, market.calendar, seen.shifted(label), options)
    aware = bool(written.zone or options.source_timezone)
    clock = Clock(market.zone, options.source_timezone if aware else market.source, aware)
    _refuse_clock_changes(days, rows)

    days = replace(days, hours=replace(days.hours, phase=auctions.find_phase(days, seen)))
    starts = replace(seen, wall=bar_starts(days, seen.wall, seen.bar, label))
    windows = auctions.find_windows(days, starts, chosen_hours=bool(options.hours))
    if options.auction:
        after = duration(options.auction, "auction")
        windows = auctions.Windows(windows.before if after else 0, after)
    days, windows, changes, bygone = with_departures(days, starts, windows, options)
    if options.auctions == "separate":
        hours, windows = auctions.with_own_bins(days, starts, windows)
        days = _cut_short(days, hours)
    if days.hours.around_the_clock and len(days.hours.weekdays) == 7:
        doubts = replace(doubts, calendar_unknown=False)  # it has no holidays to know
    extended = market.fit == Fit.EXTENDED
    return Recognised(days, clock, doubts.adding(*changes), label, windows, extended, bygone)


def _market(rows: Activity, written: Written, options: ReadOptions) -> _Market:
    zone = written.zone
    named = options.calendar is not None and options.calendar.lower() != "none"
    name = calendars.resolve(str(options.calendar)) if named else None
    source = "UTC" if zone else options.source_timezone
    exchange = options.timezone or (name and calendars.named(name).zone)
    unknown = Doubts(calendar_unknown=options.calendar is None)
    year = tuple(rows.wall[-1] // DAY - np.arange(0, 365, 7))

    # A broker's clock that begins the week at midnight needs no translating.
    if not name and _never_pauses(rows) and (source or not own_hours.week_opens(rows, 0)):
        fx = own_hours.match_fx(rows, [source] if source else [None, "UTC", *VENDOR_ZONES])
        if fx and same_clock(own_hours.FX_ZONE, exchange or own_hours.FX_ZONE, year):
            exchange = exchange or (fx[0] and own_hours.FX_ZONE)
            return _Market(None, exchange, fx[0], own_hours.FX_SESSIONS, fx[1], unknown)

    match, doubts = None, unknown
    if name or ((weekday(rows.wall // DAY) == 5) & (rows.volume > 0)).mean() < 0.13:
        candidates = [calendars.named(name)] if name else calendars.every_calendar()
        if options.timezone:
            candidates = [c for c in candidates if same_clock(c.zone, options.timezone, year)]
        home = options.timezone or (zone if written.named else options.source_timezone)
        zones = Zones(source, zone or source, home, None if name else written.venue)
        matches = match_markets(rows, candidates, zones, options.label)
        match, doubts = choose(matches, rows, bool(source or options.timezone), named)
    if match is None or (not exchange and _hours_suit_the_file(rows, zone, match, options)):
        exchange = exchange or _steady(rows, source, zone or source)
        return _Market(name, exchange, source, doubts=unknown)
    if doubts.calendar_unknown or (options.calendar is not None and not named):
        # Familiar hours alone do not say where the market is.
        exchange = exchange or (match.source and match.calendar.zone)
        return _Market(
            None, exchange, match.source, match.sessions, match.label, unknown, match.fit
        )
    exchange = exchange or match.calendar.zone
    found = match.calendar.name, exchange, match.source, match.sessions, match.label
    return _Market(*found, doubts, match.fit)


def _hours(rows: Activity, market: _Market, options: ReadOptions) -> tuple[Sessions, str, Doubts]:
    sessions, doubts = market.sessions, market.doubts
    if options.hours:
        sessions = parse_sessions(options.hours)
    elif market.calendar and sessions is None and not _has_a_night(rows, options):
        day = int(rows.wall[-1] // DAY)
        sessions = calendars.named(market.calendar).regular_hours(day, market.zone)
    if sessions is None:
        sessions, label, guessed = own_hours.own_hours(
            rows, "start" if rows.trades else options.label
        )
        if guessed:
            doubts = doubts.adding(
                f"The bars are taken to be stamped at their {label}, which makes the hours "
                f"{sessions_text(sessions)}. Set label to confirm or change it."
            )
        return sessions, label, doubts
    label = options.label or market.label or rows.label_for(sessions)
    if market.fit == Fit.PARTIAL and not (options.hours or (options.calendar and market.calendar)):
        own = own_hours.own_hours(rows, label).sessions
        if len(own) != len(sessions) or np.abs(np.subtract(own, sessions)).max() > NEAR:
            message = (
                f"The rows fill {sessions_text(own)}, but the market trades "
                f"{sessions_text(sessions)}. Schedules keep to the rows. Set hours to confirm it."
            )
            return own, label, doubts.adding(message)
    return sessions, label, doubts


def _has_a_night(rows: Activity, options: ReadOptions) -> bool:
    """A future with a night session keeps its own hours, and takes a calendar's holidays."""
    sessions = own_hours.own_hours(rows, options.label).sessions
    return own_hours.opens_on_the_eve(rows, sessions)


def _days(
    hours: TradingHours, calendar: str | None, rows: Activity, options: ReadOptions
) -> TradingDays:
    day, second = TradingDays(replace(hours, night=False), 0).place(rows.wall)
    as_of = int(day[-1])
    if options.weekdays:
        week = parse_weekdays(options.weekdays)
    elif calendar:
        week = calendars.named(calendar).regular_week(as_of)
    else:
        by_day = second >= hours.sessions[1][0] if hours.night else np.ones(len(day), bool)
        week = rows.only(by_day).weekdays(day[by_day])
    days = TradingDays(replace(hours, weekdays=week, calendar=calendar), as_of)
    days = with_stated(days, options.holidays, options.closes)
    return with_night_holidays(days, rows) if hours.night else days


def _cut_short(days: TradingDays, hours: TradingHours) -> TradingDays:
    """`days` on `hours`, which may end before the usual ones to leave room for an auction."""
    late, cut = hours.open - days.hours.open, days.hours.close - hours.close
    whole = {days.hours.sessions: hours.sessions}
    seen = {
        day: whole.get(sessions)
        or (sessions and between(sessions, sessions[0][0] + late, sessions[-1][1] - cut))
        for day, sessions in days.seen.items()
    }
    return replace(days, hours=hours, seen=seen)


def _hours_suit_the_file(
    rows: Activity, zone: str | None, match: Match, options: ReadOptions
) -> bool:
    """Stated hours are on the exchange's clock, unless they suit the file's own far better."""
    if not options.hours:
        return False
    own, theirs = rows.converted("UTC", zone), rows.converted(match.source, match.calendar.zone)
    stated = parse_sessions(options.hours)
    return sum(own.rows(*s) for s in stated) > 1.2 * sum(theirs.rows(*s) for s in stated)


def _never_pauses(rows: Activity) -> bool:
    return all(rows.rows(t, t + max(rows.bar, 3600)) for t in range(0, DAY_SECONDS, 3600))


def _has_summer_time(rows: Activity, zone: str | None) -> bool:
    year = replace(rows, wall=rows.wall[-1] - np.arange(0, 365, 30) * DAY)
    return zone is not None and bool(np.ptp(year.converted("UTC", zone).wall - year.wall))


def _steady(rows: Activity, source: str | None, zone: str | None) -> str | None:
    """UTC in place of a zone with summer time, for a market that trades through the change."""
    if not (source and _has_summer_time(rows, zone)):
        return zone
    wall = rows.converted(source, zone).wall[rows.volume > 0]
    small_hours = np.abs(wall % DAY // SECOND - _CLOCK_CHANGE) < 7200
    sunday = weekday(wall // DAY) == 6
    return "UTC" if (small_hours & sunday).sum() > 0.05 * small_hours.sum() else zone


def _refuse_clock_changes(days: TradingDays, rows: Activity) -> None:
    hours = replace(days.hours, night=False)
    day, second = TradingDays(hours, 0).place(np.array([3 * DAY + _CLOCK_CHANGE * SECOND]))
    open_then = any(opens <= second[0] < closes for opens, closes in hours.sessions)
    if open_then and days.in_week(day)[0] and _has_summer_time(rows, hours.timezone):
        raise InputError(
            f"The market is open when the clocks change in {hours.timezone}, so its days would "
            "differ in length. Set timezone=UTC, and source_timezone if the timestamps are naive."
        )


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
    per_second = n_rows / rows.n_days / day
    possible = [step for step in _TRADE_FREQS if 6 * step <= day] or [rows.bar]
    return next((step for step in possible if per_second * step >= 3), possible[-1])


class Market(NamedTuple):
    """What the symbols of one feed have in common."""

    found: Recognised
    bar: int
    night_dates: str


def market_of(
    rows: SymbolRows, records: Records, options: ReadOptions, venue: str | None
) -> Market:
    """`venue` is the calendar that the symbol's name suggests."""
    night_dates = options.night_dates or rows.night_dates or "calendar"
    activity = _activity(records, rows.slot, night_dates, options)
    written = Written(rows.zone, rows.zone_is_named, venue)
    found = recognise(activity, written, rows.audit.rows, options)
    if night_dates == "trading" and (hours := found.days.hours).open >= 0:
        raise InputError(
            f"The clock runs backwards within every date, but {hours.text} has no night session. "
            "Check hours and night_dates."
        )
    return Market(found, activity.bar, night_dates)


def _activity(
    records: Records, slot: int | None, night_dates: str, options: ReadOptions
) -> Activity:
    times, first = np.unique(records["time"], return_index=True)
    volume = np.nan_to_num(records["volume"][first])
    if options.cumulative and not slot:
        volume = increments(times, volume)
    if night_dates == "trading":  # near enough to recognise the hours, which then say exactly
        day, time = np.divmod(times, DAY)
        eve = np.busday_offset(day.view("M8[D]"), -1, "forward").view(np.int64)
        evening, small_hours = time > 16 * 3600 * SECOND, time < 6 * 3600 * SECOND
        times = np.where(evening | small_hours, eve + small_hours, day) * DAY + time
        times, volume = np.sort(times), volume[times.argsort(kind="stable")]
    if slot:
        return Activity(times - times % (slot * SECOND), volume, slot, trades=True)
    return Activity(times, volume, _bar_width(records, options), trades=False)


def _bar_width(records: Records, options: ReadOptions) -> int:
    times = distinct(records["time"])
    bar = duration(options.bar, "bar") if options.bar else bar_seconds(times)
    if len(times) < 2:
        raise InputError(f"Row {records['row'][0]:,} has the only timestamp in the data.")
    if bar is None:
        raise InputError(
            "The timestamps are not evenly spaced. Set kind=trades, or bar to the bars' width."
        )
    if bar > DAY_SECONDS / 2:
        first, second = records["row"][records["time"].searchsorted(times[:2])]
        raise InputError(
            f"These look like daily bars: rows {first:,} and {second:,} are a day or more apart, "
            "and the model needs intraday ones. If the time of day has a column of its own, "
            "set time_column=date,time."
        )
    return bar
