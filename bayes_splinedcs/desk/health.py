"""A desk's health: whether its journal can be written, how old its feed is, and what it holds."""

from collections import Counter
from datetime import datetime
from math import inf
from typing import Literal, NamedTuple

from pydantic import BaseModel

from ..data.clock import SECOND
from .state import DeskState
from .ticket import Status

LATE_SECONDS = 60  # by which the next bar may be overdue before the feed is called late


class Health(BaseModel):
    """Whether the desk can take messages, and how old its feed is.

    `feed_age` is the seconds since the latest bar ended, or since the open if that is later.
    """

    status: Literal["ok", "degraded"]
    problem: str | None
    clock: Literal["wall", "feed"]
    now: datetime
    latest_bar: datetime
    feed_age: float
    feed_is_late: bool
    message: int
    symbols: int
    orders: dict[Status, int]


class _Count(NamedTuple):
    key: tuple[int, int]  # the numbers of messages and of orders
    since: int
    until: float  # when the next order expires
    orders: dict[Status, int]


class OrderCounter:
    """Counts the orders by status, but only once until a message or the clock may change that."""

    def __init__(self, state: DeskState) -> None:
        self._state = state
        self._last: _Count | None = None

    def orders(self, now: int, n_messages: int) -> dict[Status, int]:
        state = self._state
        last = self._last
        key = n_messages, len(state.tickets)
        if last and last.key == key and last.since <= now < last.until:
            return last.orders
        tickets = list(state.tickets.values())  # in one step, which no other thread can break into
        orders = Counter(state.status(ticket, now) for ticket in tickets)
        until = min((ticket.until for ticket in tickets if ticket.until > now), default=inf)
        self._last = _Count(key=key, since=now, until=until, orders=orders)
        return orders


def health_of(
    state: DeskState, counter: OrderCounter, now: int, by_feed: bool, n_messages: int
) -> Health:
    """Other threads may be changing the state. `n_messages` counts those that it has whole."""
    shown = state.venues[0].shown
    whole_second = now - now % SECOND
    # A feed does not age while every market is shut.
    silent_since = min(venue.next_trade(state.reached) for venue in state.venues)
    feed_age = max(now - silent_since, 0) / SECOND
    # No bar is due while the closing auction is called.
    in_the_call = min(venue.seconds_of_call(silent_since, now) for venue in state.venues)
    bar_seconds = min(venue.feed.bar for venue in state.venues)
    return Health(
        status="degraded" if state.journal.problem else "ok",
        problem=state.journal.problem,
        clock="feed" if by_feed else "wall",
        now=shown(whole_second),
        latest_bar=shown(state.reached),
        feed_age=feed_age,
        feed_is_late=feed_age - in_the_call > bar_seconds + LATE_SECONDS,
        message=n_messages,
        symbols=len(state.tapes),
        orders=counter.orders(now, n_messages),
    )
