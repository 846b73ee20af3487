"""Reviewing the orders in a desk's folder, whose journal has their fills, slices and bars."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from ..errors import InputError
from ..execution.window import Window
from .journal import Journal, SliceRecord
from .order_cost import WorkedOrder
from .recovery import recover
from .review import Review
from .state import DeskState
from .ticket import Ticket


def review_of_folder(folder: Path, day: str | None = None) -> Review:
    """Review every order, or those that ran on `day`. A service may be using the folder."""
    with closing(Journal(folder, writable=False)) as journal:
        state = recover(journal)
        if state is None:
            raise InputError(f"{folder} holds no desk yet.")
        tickets = _all_tickets(state)
        if day:
            tickets = [ticket for ticket in tickets if ticket.first_day <= day <= ticket.last_day]
        first_message = min((ticket.first_message for ticket in tickets), default=0)
        slice_parts = _slice_parts(journal.slices(since=first_message))

    tickets.sort(key=lambda ticket: (ticket.symbol, ticket.id))
    symbols = {ticket.symbol for ticket in tickets if ticket.symbol in state.tapes}
    markets = {symbol: state.tapes[symbol].fit().data for symbol in symbols}
    orders = (_worked_order(state, ticket, slice_parts[ticket.id]) for ticket in tickets)
    return Review.of(orders, markets)


def _all_tickets(state: DeskState) -> list[Ticket]:
    """Return the archived orders and the current ones, under their symbols' present names."""
    tickets = {}
    for fields in state.journal.past_orders():
        ticket = Ticket.restored(fields)
        ticket.symbol = state.renamed.get(ticket.symbol, ticket.symbol)
        tickets[ticket.id] = ticket
    tickets.update(state.tickets)  # a late fill brings an archived order back, and that is newer
    return list(tickets.values())


def _slice_parts(records: Iterable[SliceRecord]) -> defaultdict[str, dict[int, float]]:
    """Return each slice as a part of what its order then had left, by order and then by start.

    Of several slices with one start, the last that was given before its own fills came counts.
    """
    by_order = defaultdict[str, dict[int, float]](dict)
    for record in records:
        parts = by_order[record.order_id]
        if not record.filled or record.start not in parts:
            parts[record.start] = record.shares / record.remaining
    return by_order


def _worked_order(state: DeskState, ticket: Ticket, slice_parts: dict[int, float]) -> WorkedOrder:
    window = Window(
        start=ticket.terms.get("start"),
        end=ticket.terms.get("end"),
        since=ticket.terms.get("since", ticket.first_day),
        expires=ticket.last_day,
        in_auctions=ticket.terms.get("in_auctions", "both"),
    )
    return WorkedOrder(
        id=ticket.id,
        symbol=ticket.symbol,
        side=ticket.side,
        status=state.status(ticket, state.feed_time),
        shares=ticket.shares,
        window=window,
        fills=list(ticket.fills.values()),
        until=ticket.until,
        slice_parts=slice_parts,
        expected=ticket.expected if _outlook_still_applies(ticket) else {},
    )


def _outlook_still_applies(ticket: Ticket) -> bool:
    """Whether the order kept the terms that it came with, and was traded wholly on this desk."""
    never_amended = all(terms == ticket.terms for _, terms in ticket.history)
    return never_amended and not ticket.terms.get("traded")
