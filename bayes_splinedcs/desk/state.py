"""`DeskState`: all that a desk knows, and how each kind of message changes it.

A message is checked before it enters the journal, so applying it refuses nothing. A restart
applies the same messages to the last snapshot.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import Any, Self

from ..data import VolumeData
from ..data.tickers import Directory
from ..errors import InputError
from ..fits.fitted import Fitted
from ..universe.fits import UniverseFit
from ..universe.shared import Shared
from .feed_clock import FeedClock
from .journal import Journal
from .messages import Unknown
from .tape import Bar, Tape
from .ticket import Fill, Status, Ticket
from .venue import Venue


class DeskState:
    """A ticket for each order, and a tape for each symbol. locking.py says who may use them."""

    def __init__(self, fits: UniverseFit, journal: Journal, width: int | None, source: str) -> None:
        self.journal = journal
        self.width = width  # of the live bars in seconds, or None for that of the fitted ones
        self.source = source  # a digest of the fit that the user gave
        self.sequence = 0  # the number of the last message that was applied
        self.fit_file = ""  # the name of the latest snapshot's file

        self.tickets: dict[str, Ticket] = {}  # by id: all but those that a night has archived
        self.by_symbol = defaultdict[str, dict[str, Ticket]](dict)  # the same, by symbol and id

        self.tapes: dict[str, Tape] = {}
        self.venues: list[Venue] = []
        self.halted: set[str] = set()
        self.renamed: dict[str, str] = {}  # old names to new, since archived orders keep the old
        self.changed: set[str] = set()  # the symbols whose slices are out of date
        self.reached = 0  # the end of the latest bar of any symbol
        self.feed_clock = FeedClock()

        self.closes: set[int] = set()  # of the days that have had bars, and no night yet
        self.refit_due = False  # the night has taken its snapshot, and has yet to refit

        self._fits = fits
        self._shared: Shared | None = None  # None when it must be worked out again
        self.adopt(fits)

    def adopt(self, fits: UniverseFit) -> None:
        """Begin again from these fits, with no bars. The orders stay."""
        self._fits = fits
        self.tapes = {}
        venues: dict[Any, Venue] = {}
        for symbol, fit in fits.items():
            key = Venue.key(fit.data, self.width)
            if key not in venues:
                venues[key] = Venue(fit.data, self.width)
            self.tapes[symbol] = Tape(fit, venues[key])
        self.venues = list(venues.values())
        has_zone = [venue.clock.exchange is not None for venue in self.venues]
        if any(has_zone) and not all(has_zone):
            raise InputError("Some symbols have a time zone and others none. Set timezone.")
        self._cached_next_open = lru_cache(1)(self._next_open)
        self._symbols_changed()

    def copy_of(self, symbols: Iterable[str]) -> Self:
        """Copy these symbols and their orders, to plan on while messages go on changing the desk.

        The copy has no other symbol's tape, and must be given no message. It may `keep` a ticket,
        or `amend` one.
        """
        self._shared = self.shared  # worked out now, since it may need every tape
        own = copy(self)
        own.feed_clock = copy(self.feed_clock)
        own.halted = set(self.halted)
        own.changed = set()
        own.tapes = {}
        own.tickets = dict(self.tickets)
        own.by_symbol = defaultdict(dict)
        for symbol in symbols:
            if symbol in self.tapes:
                own.tapes[symbol] = self.tapes[symbol].copy()
            for ticket in self.by_symbol.get(symbol, {}).values():
                own.tickets[ticket.id] = own.by_symbol[symbol][ticket.id] = ticket.copy()
        return own

    # Time and fits

    @property
    def feed_time(self) -> int:
        """The end of the latest believable bar, or the next open if every market has closed."""
        return self._cached_next_open(self.feed_clock.time)

    def _next_open(self, instant: int) -> int:
        return min(venue.next_open(instant) for venue in self.venues)

    def evening_fits(self) -> UniverseFit:
        """Return every symbol's fit as it stood before the bars on its tape."""
        evenings = {symbol: tape.evening for symbol, tape in self.tapes.items()}
        self._fits = self._fits.with_fits(evenings)
        return self._fits

    @property
    def shared(self) -> Shared:
        """The part of the model that symbols share, after it has seen their latest bars."""
        if self._shared is None:
            self._shared = self._fits.shared.informed(_LatestData(self.tapes))
        return self._shared

    @property
    def symbols_interact(self) -> bool:
        """Whether one symbol's bars change the forecasts of the others."""
        return self.shared is not self._fits.shared

    def fit_of(self, symbol: str) -> Fitted:
        """Return a symbol's fit after all its bars, and after what other symbols tell of it."""
        return self.shared.joined(self.tapes[symbol].fit())

    # Symbols and orders

    def symbol(self, name: str) -> str:
        """Return a symbol's name as the fit spells it, or raise `Unknown`."""
        if found := self._directory.find(name):
            return found
        if name in self._fits.failed:
            raise Unknown(f"{name} has no fit: {self._fits.failed[name]}")
        near = self._directory.near(name)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise Unknown(f"Unknown symbol {name!r}.{hint}")

    def venue_of(self, symbol: str) -> Venue:
        """Return a symbol's venue. One that was dropped may have past orders, and gets any."""
        tape = self.tapes.get(symbol)
        return tape.venue if tape else self.venues[0]

    def find(self, order_id: str) -> Ticket | None:
        """Look for an order in memory, and then in the journal's archive."""
        if ticket := self.tickets.get(order_id):
            return ticket
        archived = self.journal.past_order(order_id)
        return Ticket.restored(archived) if archived else None

    def ticket(self, order_id: str) -> Ticket:
        """Return an order, past or present, or raise `Unknown`."""
        ticket = self.find(order_id)
        if ticket is None:
            raise Unknown(f"There is no order {order_id!r}.")
        return ticket

    def status(self, ticket: Ticket, now: int) -> Status:
        return ticket.status(now, ticket.symbol in self.halted)

    def working(self, symbol: str, now: int) -> list[Ticket]:
        """Return those of a symbol's orders that should be given slices."""
        tickets = self.by_symbol.get(symbol, {}).values()
        return [ticket for ticket in tickets if self.status(ticket, now) == "working"]

    def keep(self, ticket: Ticket) -> None:
        """Hold a new or changed ticket in memory, and mark its symbol's slices as out of date."""
        self.tickets[ticket.id] = ticket
        self.by_symbol[ticket.symbol][ticket.id] = ticket
        self.changed.add(ticket.symbol)

    def recall(self, ticket: Ticket) -> None:
        """Bring an archived ticket back, in new dictionaries, since a planner may be in the old."""
        by_symbol = self.by_symbol.copy()
        by_symbol[ticket.symbol] = by_symbol[ticket.symbol] | {ticket.id: ticket}
        self.by_symbol = by_symbol
        self.tickets = self.tickets | {ticket.id: ticket}

    def forget(self, ticket: Ticket) -> None:
        """Drop a ticket from memory, once it is in the journal's archive."""
        del self.tickets[ticket.id]
        del self.by_symbol[ticket.symbol][ticket.id]
        self.changed.add(ticket.symbol)

    # Messages

    def apply(self, sequence: int, kind: str, body: Any) -> None:
        """Make the change that a message asks for. Its kind and body are a stored format."""
        self.sequence = sequence
        match kind:
            case "bars":
                self.add_bars(body)
            case "orders":
                self._add_orders(body)
            case "amend":
                self.amend(body)
            case "fills":
                self._add_fills(body)
            case "bust":
                self._bust(body["order_id"], body["id"])
            case "take back":
                self._take_back_bar(body["symbol"], body["stamp"])
            case "symbol":
                self._change_symbol(body)
            case "drop":
                self._drop_symbol(body)

    def add_bars(self, rows: list[Any]) -> None:
        """Put bars on their tapes. Each row is a symbol, followed by the fields of a `Bar`."""
        clock = self.feed_clock
        for row in rows:
            symbol = row[0]
            tape = self.tapes[symbol]
            place = tape.add(Bar(*row[1:]))
            if clock.ahead:
                self.changed.add(clock.ahead)  # which may now be believed
            if clock.ahead or place.end > clock.time:  # which is mostly the first symbol's alone
                clock.observe(symbol, place, self.tapes)
            self.changed.add(symbol)
            if tape.latest:
                self.closes.add(tape.latest.closes)
            if tape.reached > self.reached:
                self.reached = tape.reached
        self._shared = None

    def _add_orders(self, rows: list[dict[str, Any]]) -> None:
        for fields in rows:
            ticket = Ticket.restored(fields)
            ticket.history = [(self.sequence, ticket.terms)]
            self.keep(ticket)

    def amend(self, changes: dict[str, Any]) -> None:
        """Give new values to some fields of the ticket whose id is among them."""
        ticket = replace(self.ticket(changes["id"]), **changes)
        # A new list, since a snapshot that is being written may hold the old one.
        ticket.history = [*ticket.history, (self.sequence, ticket.terms)]
        self.keep(ticket)

    def _add_fills(self, rows: list[Any]) -> None:
        """An archived order comes back into memory, as it does for a bust."""
        by_order = defaultdict[str, dict[str, Fill]](dict)
        for row in rows:
            order_id, fill_id = row[:2]
            by_order[order_id][fill_id] = Fill._make(row[2:])
        for order_id, fills in by_order.items():
            ticket = self.ticket(order_id)
            ticket.add_fills(fills)
            self.keep(ticket)

    def _bust(self, order_id: str, fill_id: str) -> None:
        ticket = self.ticket(order_id)
        ticket.bust(fill_id)
        self.keep(ticket)

    def _take_back_bar(self, symbol: str, stamp: int) -> None:
        self.tapes[symbol].take_back(stamp)
        if not any(tape.bars for tape in self.tapes.values()):
            self._reopen_day()
        self._symbols_changed()

    def _reopen_day(self) -> None:
        """Go back to the last trade of any symbol, in case a stray bar ended the day too soon."""
        last_trade = max(tape.last_trade for tape in self.tapes.values())
        for tape in self.tapes.values():
            if tape.began > last_trade:
                tape.restart(tape.evening.as_of(tape.venue.shown(last_trade)))

    def _change_symbol(self, change: dict[str, Any]) -> None:
        """Halt, resume, split or rename a symbol. What does not change is None."""
        symbol = change["symbol"]
        if change["halted"]:
            self.halted.add(symbol)
        elif change["halted"] is not None:
            self.halted.discard(symbol)
        if change["split"]:
            tape = self.tapes[symbol]
            tape.replace_evening(tape.with_split(change["split"]))
        if change["name"]:
            self._rename_symbol(symbol, change["name"])
        self._symbols_changed()

    def _rename_symbol(self, old: str, new: str) -> None:
        self._fits = self._fits.rename({old: new})
        tape = self.tapes.pop(old)
        self.tapes[new] = tape
        tape.replace_evening(tape.evening.renamed(new))
        if old in self.halted:
            self.halted.remove(old)
            self.halted.add(new)
        for earlier_name, current_name in self.renamed.items():
            if current_name == old:
                self.renamed[earlier_name] = new
        self.renamed[old] = new
        if self.feed_clock.ahead == old:
            self.feed_clock.ahead = new
        self.changed.add(old)  # whose slices must go
        for ticket in self.by_symbol.pop(old, {}).values():
            self.keep(replace(ticket, symbol=new))

    def _drop_symbol(self, symbol: str) -> None:
        self._fits = self._fits.drop(symbol)
        del self.tapes[symbol]
        self.halted.discard(symbol)
        self._symbols_changed()

    def _symbols_changed(self) -> None:
        """Work out again all that depends on the whole set of tapes."""
        self._directory = Directory(self.tapes, self._calendar_of)
        self.reached = max(tape.reached for tape in self.tapes.values())
        self.feed_clock.reset(self.tapes)
        self._shared = None
        self.changed.update(self.tapes, self.by_symbol)

    def _calendar_of(self, symbol: str) -> str | None:
        return self.tapes[symbol].venue.timetable.hours.calendar


class _LatestData(Mapping[str, VolumeData]):
    """Each symbol's data with its live bars, which are read only when the symbol is looked up.

    Most models never look, and then no symbol's data need be brought up to date.
    """

    def __init__(self, tapes: Mapping[str, Tape]) -> None:
        self._tapes = tapes

    def __getitem__(self, symbol: str) -> VolumeData:
        tape = self._tapes[symbol]
        try:
            return tape.fit().data
        except InputError:  # one symbol's unreadable bars must not stop the others
            return tape.evening.data

    def __iter__(self) -> Iterator[str]:
        return iter(self._tapes)

    def __len__(self) -> int:
        return len(self._tapes)
