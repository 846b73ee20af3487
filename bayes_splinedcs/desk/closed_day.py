"""The day that a desk has just finished, which is announced until the next is under way."""

from collections import defaultdict
from datetime import date

from ..data.clock import date_text
from .state import DeskState
from .ticket import Ticket
from .venue import Venue

_LONGEST_BREAK = 30  # days from one trading day to the next


def closed_day(state: DeskState, now: int, by_feed: bool) -> date | None:
    """The latest day with orders, if all their markets have closed it and not begun the next.

    The caller holds the market's lock.
    """
    # The feed's clock shows the next open as soon as a day is over, before any bar of that day.
    time = state.feed_clock.time if by_feed else now
    shut = {venue for venue in state.venues if _is_between_days(venue, time, by_feed)}
    if not shut:
        return None

    tickets = defaultdict[Venue, list[Ticket]](list)
    for symbol, own in state.by_symbol.items():
        tickets[state.venue_of(symbol)] += own.values()
    last_days = {venue: _last_closed(venue, time) for venue in tickets}
    for day in sorted({last_days[venue] for venue in shut & tickets.keys()}, reverse=True):
        venues = [venue for venue, own in tickets.items() if _any_ran_on(day, own, venue)]
        if venues and all(venue in shut and last_days[venue] == day for venue in venues):
            return date.fromisoformat(date_text(day))
    return None


def _is_between_days(venue: Venue, time: int, by_feed: bool) -> bool:
    opens = venue.span(venue.day_ending_after(time)).opens
    return time <= opens if by_feed else time < opens


def _last_closed(venue: Venue, time: int) -> int:
    coming = venue.day_ending_after(time)
    days = venue.timetable.days.following(coming - _LONGEST_BREAK, _LONGEST_BREAK)
    return int(days[days < coming].max(initial=0))


def _any_ran_on(day: int, tickets: list[Ticket], venue: Venue) -> bool:
    text = date_text(day)
    dated = (each for each in tickets if each.first_day <= text <= each.last_day)
    return any(each.until >= venue.span(day).opens for each in dated)  # or it was cancelled before
