"""What a reader of orders must know of a desk: its symbols, their days, and the ids in use."""

from collections.abc import Callable
from typing import NamedTuple

from ..data import VolumeData
from .state import DeskState
from .ticket import Status


class Listing(NamedTuple):
    data: dict[str, VolumeData]  # by symbol, without today's bars
    days: dict[str, int]  # by symbol, the day that a new order is for, in days since 1970
    statuses: dict[str, Status]  # by id, of the orders that no night has archived
    spelt: Callable[[str], str]  # a symbol as the fit spells it. An unknown one is an error


def listing_of(state: DeskState, now: int) -> Listing:
    """The caller holds the market's lock."""
    day_at = {venue: venue.day_of(venue.next_open(now)) for venue in state.venues}
    tickets = list(state.tickets.values())  # in one step, which no cancellation can break into
    return Listing(
        data={symbol: tape.evening.data for symbol, tape in state.tapes.items()},
        days={symbol: day_at[tape.venue] for symbol, tape in state.tapes.items()},
        statuses={ticket.id: state.status(ticket, now) for ticket in tickets},
        spelt=state.symbol,
    )
