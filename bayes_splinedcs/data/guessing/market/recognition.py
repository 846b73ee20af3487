"""Recognising a market: its exchange, then its hours, days and auctions, in that order.

At each step the options have the last word, and the rows settle what they leave open.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....arrays import Ints
from ....errors import InputError
from ...calendar import calendars
from ...calendar.bar_starts import bar_starts, in_sessions
from ...calendar.days import CLOSED, NEAR, TradingDays
from ...calendar.doubts import Doubts
from ...calendar.hours import TradingHours, parse_sessions, parse_weekdays, sessions_text
from ...calendar.user_holidays import with_stated
from ...clock import DAY, HOUR_SECONDS, SECOND, Clock, Sessions, duration, open_of
from ...files.rows import Records, SymbolRows
from ...files.totals import increments
from ...options import ReadOptions
from .activity import Activity
from .auctions import PRINT_SECONDS, find_auctions, with_auction_bins
from .bar_labels import guess_label
from .bar_widths import bin_width, first_bar_width
from .busy_times import busy_weekdays
from .decision import AuctionWindows, MarketDecision
from .departures import find_departures
from .described_calls import described_calls, doubts_of_calls
from .exchange import ExchangeGuess, FileHints, guess_exchange, refuse_clock_changes
from .hours_fit import HoursFit
from .own_hours import opens_on_the_eve, own_hours

# Until the hours are known, a night session is taken to lie between these times.
_DUSK = 16 * HOUR_SECONDS * SECOND
_DAWN = 6 * HOUR_SECONDS * SECOND


class _UsualHours(NamedTuple):
    sessions: Sessions
    label: str
    doubts: Doubts


def recognise_market(
    source: SymbolRows, records: Records, options: ReadOptions, venue: str | None
) -> MarketDecision:
    """Decide on the market of `records`, which are written as those of `source` are.

    `venue` is the calendar that the symbol's name suggests.
    """
    night_dates = options.night_dates or source.night_dates or "calendar"
    as_written = _activity(records, source.slot, night_dates, options)
    file = FileHints(zone=source.zone, zone_is_named=source.zone_is_named, venue=venue)
    exchange = guess_exchange(as_written, file, options)
    rows = as_written.converted(exchange.source, exchange.zone)

    usual = _usual_hours(rows, exchange, options)
    step = bin_width(rows, usual.sessions, source.audit.rows, options)
    days = _usual_days(rows.at_bar_starts(usual.label), usual.sessions, step, exchange, options)
    refuse_clock_changes(days, as_written)
    days = replace(days, hours=replace(days.hours, phase=_phase(days, rows)))

    starts = replace(rows, wall=bar_starts(days, rows.wall, rows.bar, usual.label))
    departures = find_departures(days, starts, _auctions(days, starts, options), options)
    days = departures.days
    auctions = departures.auctions
    if options.auctions == "separate":
        days, auctions = with_auction_bins(days, starts, auctions)
    if night_dates == "trading":
        _require_a_night(days.hours)

    doubts = usual.doubts.adding(*departures.current_changes, *doubts_of_calls(days, starts))
    if days.hours.around_the_clock and len(days.hours.weekdays) == 7:
        doubts = replace(doubts, calendar_unknown=False)  # it has no holidays to know
    return MarketDecision(
        days=days,
        clock=_clock(exchange, file, options),
        doubts=doubts,
        bar=rows.bar,
        label=usual.label,
        night_dates=night_dates,
        auctions=auctions,
        has_extended_hours=exchange.fit == HoursFit.EXTENDED,
        past_changes=departures.past_changes,
        other_board=exchange.other_board,
    )


def _activity(
    records: Records, slot: int | None, night_dates: str, options: ReadOptions
) -> Activity:
    """The volume at each distinct time. With a `slot`, the records are trades summed over that."""
    times, first = np.unique(records["time"], return_index=True)
    volume = np.nan_to_num(records["volume"][first])
    if options.cumulative and not slot:
        volume = increments(times, volume)
    if night_dates == "trading":
        times = _roughly_on_calendar_dates(times)
        order = times.argsort(kind="stable")
        times, volume = times[order], volume[order]
    if slot:
        return Activity(wall=times - times % (slot * SECOND), volume=volume, bar=slot, trades=True)
    return Activity(wall=times, volume=volume, bar=first_bar_width(records, options), trades=False)


def _roughly_on_calendar_dates(times: Ints) -> Ints:
    """Move a night's rows from the trading day's date back to the weekday before it.

    That is near enough to recognise the hours, which then say exactly.
    """
    day, time = np.divmod(times, DAY)
    eve = np.busday_offset(day.view("M8[D]"), -1, "forward").view(np.int64)
    date = np.select([time > _DUSK, time < _DAWN], [eve, eve + 1], day)
    return date * DAY + time


def _usual_hours(rows: Activity, exchange: ExchangeGuess, options: ReadOptions) -> _UsualHours:
    sessions = _known_sessions(rows, exchange, options)
    if sessions is None:
        return _hours_of_the_rows(rows, exchange.doubts, options)
    label = options.label or exchange.label or guess_label(rows, sessions)
    are_stated = options.hours or (options.calendar and exchange.calendar)
    if exchange.fit == HoursFit.PARTIAL and not are_stated:
        filled = own_hours(rows, label).sessions
        if len(filled) != len(sessions) or np.abs(np.subtract(filled, sessions)).max() > NEAR:
            warning = (
                f"The rows fill {sessions_text(filled)}, but the market trades "
                f"{sessions_text(sessions)}. Schedules keep to the rows. Set hours to confirm it."
            )
            return _UsualHours(filled, label, exchange.doubts.adding(warning))
    return _UsualHours(sessions, label, exchange.doubts)


def _known_sessions(
    rows: Activity, exchange: ExchangeGuess, options: ReadOptions
) -> Sessions | None:
    """The hours that the user or a calendar gives, if either does."""
    if options.hours:
        return parse_sessions(options.hours)
    if exchange.sessions is not None or not exchange.calendar:
        return exchange.sessions
    if opens_on_the_eve(rows, own_hours(rows, options.label).sessions):
        return None  # a future with a night session takes only the calendar's holidays
    return calendars.named(exchange.calendar).regular_hours(rows.last_day, exchange.zone)


def _hours_of_the_rows(rows: Activity, doubts: Doubts, options: ReadOptions) -> _UsualHours:
    own = own_hours(rows, "start" if rows.trades else options.label)
    if own.label_is_a_guess:
        doubts = doubts.adding(
            f"The bars are taken to be stamped at their {own.label}, which makes the hours "
            f"{sessions_text(own.sessions)}. Set label to confirm or change it."
        )
    return _UsualHours(own.sessions, own.label, doubts)


def _usual_days(
    starts: Activity, sessions: Sessions, step: int, exchange: ExchangeGuess, options: ReadOptions
) -> TradingDays:
    """The days that trade by the week, the calendar and the user's holidays."""
    hours = TradingHours(
        freq=pd.Timedelta(seconds=step),
        sessions=sessions,
        timezone=exchange.zone,
        night=opens_on_the_eve(starts, sessions),
    )
    # Which day a night opens depends on the holidays, so only the rows by daylight show those.
    day, second = TradingDays(replace(hours, night=False), as_of=0).place(starts.wall)
    by_daylight = np.ones(len(day), bool)
    if hours.night:
        by_daylight = second >= open_of(sessions[1:])
    as_of = int(day[-1])

    if options.weekdays:
        week = parse_weekdays(options.weekdays)
    elif exchange.calendar:
        week = calendars.named(exchange.calendar).regular_week(as_of)
    else:
        week = busy_weekdays(starts.only(by_daylight), day[by_daylight])
    days = TradingDays(replace(hours, weekdays=week, calendar=exchange.calendar), as_of)
    days = with_stated(days, options.holidays, options.closes)
    if hours.night:
        return _closed_unless_traded(days, np.unique(day[by_daylight & (starts.volume > 0)]))
    return days


def _closed_unless_traded(days: TradingDays, traded: Ints) -> TradingDays:
    """Close the days between the `traded` ones, so that the night before each opens the next."""
    if not len(traded):
        return days
    span = np.arange(traded[0], traded[-1])
    shut = span[days.trades(span) & ~np.isin(span, traded)]
    return days.having_seen(dict.fromkeys(shut.tolist(), CLOSED))


def _phase(days: TradingDays, rows: Activity) -> int | None:
    """The time of day from which the bars are cut, or None if they are cut from each open."""
    at = in_sessions(days, rows.wall)
    second = at.second[at.inside]
    since_open = second - at.opens[at.inside]
    if rows.trades or not len(second):
        return None
    phase = int(np.bincount(second % rows.bar).argmax())
    n_by_the_clock = ((second % rows.bar == phase) | (since_open == 0)).sum()
    n_from_the_open = (since_open % rows.bar == 0).sum()
    return phase if n_by_the_clock > n_from_the_open else None


def _auctions(days: TradingDays, starts: Activity, options: ReadOptions) -> AuctionWindows:
    found = find_auctions(days, starts, hours_are_stated=bool(options.hours))
    if not options.auction:
        return _with_described_auctions(found, days.hours)
    after = duration(options.auction, "auction")
    return AuctionWindows(before=found.before if after else 0, after=after)


def _with_described_auctions(found: AuctionWindows, hours: TradingHours) -> AuctionWindows:
    """Windows that hold the prints of a market file's auctions, even if these rows have none."""
    opening, closing = described_calls(hours)
    before, after = found
    if opening:
        before = max(before, -opening.prints)
    if closing:
        after = max(after, closing.prints + PRINT_SECONDS)
    return AuctionWindows(before=before, after=after)


def _clock(exchange: ExchangeGuess, file: FileHints, options: ReadOptions) -> Clock:
    if file.zone or options.source_timezone:
        return Clock(exchange=exchange.zone, source=options.source_timezone, aware=True)
    return Clock(exchange=exchange.zone, source=exchange.source, aware=False)


def _require_a_night(hours: TradingHours) -> None:
    if hours.open >= 0:
        raise InputError(
            f"The clock runs backwards within every date, but {hours.text} has no night session. "
            "Check hours and night_dates."
        )
