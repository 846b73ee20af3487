"""Reviewing the orders in a desk's folder, whose journal has their fills, slices and bars."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

import numpy as np

from ..data.clock import DAY
from ..errors import InputError
from ..execution.window import date_of
from .fill_watch import SEND_THE_ZONE
from .journal import Journal, SliceRecord
from .journal_bars import as_sent, standing_bars
from .order_cost import GivenPart, WorkedOrder
from .recovery import recover
from .review import ReviewTables
from .review_rows import SymbolMarket
from .state import DeskState
from .ticket import OPEN, Ticket
from .worked_ticket import worked_order

_LONGEST_EVE = 4 * DAY  # by which a night session may begin before its day's date


def review_of_folder(folder: Path, day: str | None = None) -> ReviewTables:
    """Review every order, or those that ran on `day`. A service may be using the folder."""
    with closing(Journal(folder, writable=False)) as journal:
        state = recover(journal)
        if state is None:
            raise InputError(f"{folder} holds no desk yet.")
        tickets = _all_tickets(state)
        if day:
            tickets = [ticket for ticket in tickets if ticket.first_day <= day <= ticket.last_day]
        first_message = min((ticket.first_message for ticket in tickets), default=0)
        slices = _slice_parts(journal.slices(since=first_message))
        tickets.sort(key=lambda ticket: ticket.id)
        orders = [_with_its_plans(state, ticket, slices[ticket.id]) for ticket in tickets]
        markets = _markets_of(orders, state)
    return ReviewTables.of(orders, markets, zone_remedy=SEND_THE_ZONE)


def _markets_of(orders: list[WorkedOrder], state: DeskState) -> dict[str, SymbolMarket]:
    symbols = {order.symbol for order in orders} & state.tapes.keys()
    if not symbols:
        return {}
    first_day = min(date_of("since", order.window.since) for order in orders)
    since = int(first_day.astype(np.int64)) * DAY - _LONGEST_EVE
    markets = {}
    for symbol, bars in standing_bars(state.journal, symbols, since).items():
        tape = state.tapes[symbol]
        data = tape.fit().data
        markets[symbol] = SymbolMarket(
            data=data, sent=as_sent(bars, data, tape), feed_reached=state.reached
        )
    return markets


def _all_tickets(state: DeskState) -> list[Ticket]:
    """Return the archived orders and the current ones, under their symbols' present names."""
    tickets = {}
    for fields in state.journal.past_orders():
        ticket = Ticket.restored(fields)
        ticket.symbol = state.renamed.get(ticket.symbol, ticket.symbol)
        tickets[ticket.id] = ticket
    tickets.update(state.tickets)  # a late fill brings an archived order back, and that is newer
    return list(tickets.values())


def _slice_parts(records: Iterable[SliceRecord]) -> defaultdict[str, dict[int, GivenPart]]:
    """Return each slice as a part of what its order then had left, by order and then by start.

    Of several slices with one start, the last that was given before its own fills came counts.
    """
    by_order = defaultdict[str, dict[int, GivenPart]](dict)
    for record in records:
        parts = by_order[record.order_id]
        if not record.filled or record.start not in parts:
            parts[record.start] = GivenPart(end=record.end, part=record.shares / record.remaining)
    return by_order


def _with_its_plans(state: DeskState, ticket: Ticket, slices: dict[int, GivenPart]) -> WorkedOrder:
    order = worked_order(ticket, state.status(ticket, state.feed_time))
    expected = ticket.expected if _outlook_still_applies(ticket) else {}
    order = order._replace(slices=slices, expected=expected)
    is_between_days = state.feed_time > state.feed_clock.time
    if is_between_days and order.status in OPEN:
        return order._replace(breaks_off_at=state.feed_clock.time)
    return order


def _outlook_still_applies(ticket: Ticket) -> bool:
    """Whether the order kept the terms that it came with, and was traded wholly on this desk."""
    never_amended = all(terms == ticket.terms for _, terms in ticket.history)
    return never_amended and not ticket.terms.get("traded")
