"""All that a desk knows, and how each kind of message changes it.

A message is checked before it enters the journal, so applying it refuses nothing. A restart
applies the same messages to the last snapshot.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, Self

from ..catalog import load_fit
from ..data import VolumeData
from ..data.tickers import Directory
from ..errors import InputError
from ..fits.fitted import Fitted
from ..universe.fits import UniverseFit
from ..universe.shared import Shared
from .journal import Journal
from .messages import Unknown
from .tape import Bar, Tape
from .ticket import Fill, Status, Ticket
from .venue import Venue


class DeskState:
    def __init__(self, fits: UniverseFit, journal: Journal, width: int | None, source: str) -> None:
        """`source` identifies the fit that the user gave, and `width` is that of the live bars."""
        self.journal, self.width, self.source = journal, width, source
        self.sequence, self.fit_file = 0, ""
        self.tickets: dict[str, Ticket] = {}  # all but those that the nights have put away
        self.by_symbol = defaultdict[str, dict[str, Ticket]](dict)
        self.halted: set[str] = set()
        self.renamed: dict[str, str] = {}  # for past orders, which keep their symbol's old name
        self.closes: set[int] = set()  # of the days that have had bars, and no night yet
        self.refit_due = False
        self.changed: set[str] = set()  # symbols whose slices are out of date
        self.reached = 0  # the end of the latest bar
        self.tapes: dict[str, Tape] = {}
        self._fits = fits
        self._shared: Shared | None = None
        self.adopt(fits)

    @classmethod
    def recovered(cls, journal: Journal) -> Self | None:
        """From the latest snapshot that is sound, and the messages since. None if it is new."""
        faults = []
        for snapshot in journal.snapshots():
            try:
                fits = load_fit(journal.folder / snapshot.fit)
            except InputError as error:
                faults.append(error)
                continue
            kept = snapshot.state
            state = cls(fits, journal, kept["width"], kept["source"])
            state.sequence, state.fit_file = snapshot.sequence, snapshot.fit
            state.halted, state.refit_due = set(kept["halted"]), kept["refit_due"]
            for symbol, versions in kept["replaced"].items():
                state.tapes[symbol].replaced = set(map(tuple, versions))
            for ticket in kept["orders"]:
                state.keep(Ticket.restored(ticket))
            state.apply(snapshot.sequence, "bars", kept["bars"])
            state.closes, state.renamed = set(kept["closes"]), kept["renamed"]
            for sequence, _, kind, body in journal.messages(snapshot.sequence):
                state.apply(sequence, kind, body)
            return state
        if faults:
            raise faults[0]
        return None

    def as_json(self) -> dict[str, Any]:
        """All but `evening_fits`."""
        tapes = self.tapes.items()
        return {
            "width": self.width,
            "source": self.source,
            "halted": sorted(self.halted),
            "renamed": dict(self.renamed),
            "closes": sorted(self.closes),
            "refit_due": self.refit_due,
            "bars": [(symbol, *bar) for symbol, tape in tapes for bar in tape.bars.values()],
            "replaced": {symbol: list(tape.replaced) for symbol, tape in tapes if tape.replaced},
            "orders": [
                vars(replace(each, fills=dict(each.fills), busted=list(each.busted)))
                for each in self.tickets.values()
            ],
        }

    def evening_fits(self) -> UniverseFit:
        self._fits = self._fits.with_fits({s: tape.evening for s, tape in self.tapes.items()})
        return self._fits

    def adopt(self, fits: UniverseFit) -> None:
        """Begin again from these fits, with no bars."""
        self._fits, self.tapes, venues = fits, {}, dict[Any, Venue]()
        for symbol, fit in fits.items():
            if (key := Venue.key(fit.data, self.width)) not in venues:
                venues[key] = Venue(fit.data, self.width)
            self.tapes[symbol] = Tape(fit, venues[key])
        self.venues = list(venues.values())
        if len({venue.clock.exchange is None for venue in self.venues}) > 1:
            raise InputError("Some symbols have a time zone and others none. Set timezone.")
        self._next_open = lru_cache(1)(lambda t: min(venue.next_open(t) for venue in self.venues))
        self._symbols_changed()

    @property
    def feed_time(self) -> int:
        """The end of the latest bar, or the next open if every market has closed."""
        return self._next_open(self.reached)

    @property
    def shared(self) -> Shared:
        """With what the symbols' latest bars tell one another, if the model cares."""
        if self._shared is None:
            self._shared = self._fits.shared.informed(_LatestData(self.tapes))
        return self._shared

    @property
    def symbols_interact(self) -> bool:
        return self.shared is not self._fits.shared

    def fit_of(self, symbol: str) -> Fitted:
        return self.shared.joined(self.tapes[symbol].fit())

    def symbol(self, name: str) -> str:
        """As the fit spells it."""
        if found := self._directory.find(name):
            return found
        if name in self._fits.failed:
            raise Unknown(f"{name} has no fit: {self._fits.failed[name]}")
        near = self._directory.near(name)
        raise Unknown(f"Unknown symbol {name!r}." + (f" Did you mean {near[0]!r}?" if near else ""))

    def find(self, order_id: str) -> Ticket | None:
        if ticket := self.tickets.get(order_id):
            return ticket
        past = self.journal.past_order(order_id)
        return Ticket.restored(past) if past else None

    def ticket(self, order_id: str) -> Ticket:
        if not (ticket := self.find(order_id)):
            raise Unknown(f"There is no order {order_id!r}.")
        return ticket

    def venue_of(self, symbol: str) -> Venue:
        """A symbol that was dropped may still have past orders."""
        return tape.venue if (tape := self.tapes.get(symbol)) else self.venues[0]

    def status(self, ticket: Ticket, now: int) -> Status:
        return ticket.status(now, ticket.symbol in self.halted)

    def working(self, symbol: str, now: int) -> list[Ticket]:
        own = self.by_symbol.get(symbol, {}).values()
        return [ticket for ticket in own if self.status(ticket, now) == "working"]

    def keep(self, ticket: Ticket) -> Ticket:
        self.tickets[ticket.id] = self.by_symbol[ticket.symbol][ticket.id] = ticket
        self.changed.add(ticket.symbol)
        return ticket

    def forget(self, ticket: Ticket) -> None:
        del self.tickets[ticket.id], self.by_symbol[ticket.symbol][ticket.id]
        self.changed.add(ticket.symbol)

    def apply(self, sequence: int, kind: str, body: Any) -> None:
        self.sequence = sequence
        match kind:
            case "bars":
                self._add_bars(body)
            case "orders":
                for fields in body:
                    self.keep(Ticket.restored(fields | {"history": [(sequence, fields["terms"])]}))
            case "amend":
                ticket = self.keep(replace(self.ticket(body["id"]), **body))
                ticket.history = [*ticket.history, (sequence, ticket.terms)]
            case "fills":
                for order_id, fill_id, *fill in body:
                    self.keep(self.ticket(order_id)).set_fill(fill_id, Fill(*fill))
            case "bust":
                self.keep(self.ticket(body["order_id"])).set_fill(body["id"], None)
            case "take back":
                self.tapes[body["symbol"]].take_back(body["stamp"])
                self._reopen_day()
                self._symbols_changed()
            case "symbol":
                self._change_symbol(**body)
            case "drop":
                self._fits = self._fits.drop(body)
                del self.tapes[body]
                self._symbols_changed()

    def _add_bars(self, rows: list[Any]) -> None:
        for symbol, *bar in rows:
            (tape := self.tapes[symbol]).add(Bar(*bar))
            self.changed.add(symbol)
            if tape.latest:
                self.closes.add(tape.latest.closes)
            self.reached = max(self.reached, tape.reached)
        self._shared = None

    def _reopen_day(self) -> None:
        """If the bar that ended a day too soon has been taken back."""
        tapes = self.tapes.values()
        if not any(tape.bars for tape in tapes):
            time = max(tape.last_trade for tape in tapes)
            for tape in (tape for tape in tapes if tape.began > time):
                tape.restart(tape.evening.as_of(tape.venue.shown(time)))

    def _change_symbol(
        self, symbol: str, halted: bool | None, name: str | None, split: str | None
    ) -> None:
        tape = self.tapes[symbol]
        if halted is not None:
            (self.halted.add if halted else self.halted.discard)(symbol)
        if split:
            tape.restart(tape.with_split(split), list(tape.bars.values()))
        if name:
            self._fits, self.tapes[name] = self._fits.rename({symbol: name}), self.tapes.pop(symbol)
            tape.restart(tape.evening.renamed(name), list(tape.bars.values()))
            self.halted = {name if each == symbol else each for each in self.halted}
            earlier = {old: name if new == symbol else new for old, new in self.renamed.items()}
            self.renamed = earlier | {symbol: name}
            for ticket in self.by_symbol.pop(symbol, {}).values():
                self.keep(replace(ticket, symbol=name))
        self._symbols_changed()

    def _symbols_changed(self) -> None:
        tapes = self.tapes
        self._directory = Directory(tapes, lambda s: tapes[s].venue.timetable.hours.calendar)
        self.reached = max(tape.reached for tape in tapes.values())
        self._shared = None
        self.changed |= {*tapes, *self.by_symbol}


class _LatestData(Mapping[str, VolumeData]):
    """Most models never look, and then no symbol's data need be brought up to date."""

    def __init__(self, tapes: Mapping[str, Tape]) -> None:
        self._tapes = tapes

    def __getitem__(self, symbol: str) -> VolumeData:
        try:
            return self._tapes[symbol].fit().data
        except InputError:
            return self._tapes[symbol].evening.data

    def __iter__(self) -> Iterator[str]:
        return iter(self._tapes)

    def __len__(self) -> int:
        return len(self._tapes)
