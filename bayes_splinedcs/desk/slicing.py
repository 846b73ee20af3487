"""Each working order's next slice. It is planned when first asked for, and kept until it is old."""

from collections.abc import Iterator
from importlib.metadata import version
from typing import NamedTuple

from ..data.clock import SECOND
from ..errors import InputError
from ..execution.lots import exact
from ..execution.pacing import shares_for_auction
from ..execution.too_large import require_room
from .advice import for_a_desk
from .due import Due, SymbolDues
from .fill_cautions import with_fill_cautions
from .fill_watch import FillWatch
from .given_slices import GivenSlices
from .journal import NotSaved, SliceRecord
from .locking import DeskLocks
from .order_slice import OrderSlice
from .shortcut import Shortcut, Working
from .state import DeskState
from .tape import Tape
from .targets import Settled, Targets
from .ticket import Ticket
from .ticket_planner import TicketPlanner

RETRY = 5 * SECOND  # after which a symbol that could not be planned is tried again
_UNRECORDED = "The journal could not record this slice, and may be refusing bars and fills too."


class Planned(NamedTuple):
    """One symbol's slices, and the time at which they are old though no message has come."""

    slices: list[OrderSlice]
    until: int
    doubts: dict[str, str]  # by order: its slice's caution, but for fills that have yet to come


class Slicer:
    """The caller holds the market's lock, so only cancellations can come while it plans."""

    def __init__(
        self,
        state: DeskState,
        locks: DeskLocks,
        paths: int | None,
        delay: int,
        given: GivenSlices | None = None,
    ) -> None:
        """A bar may come `delay` nanoseconds late before its symbol is planned without it."""
        self._state = state
        self._locks = locks
        self._paths = paths
        self._delay = delay
        self._planned: dict[str, Planned] = {}
        self._given = given or GivenSlices(state)
        self._targets = Targets(state, self._given)
        self._fill_watch = FillWatch(state)
        self._shortcut = Shortcut(state, paths, self._given.pace_at)
        self._version = version("bayes-splinedcs")

    def current(self, now: int) -> dict[str, Planned]:
        """The slices by symbol. Each new one is in the journal before it is returned.

        They include those of any order that was cancelled meanwhile, which must not be given out.
        """
        state = self._state
        outdated = self._outdated(now)
        with self._locks.journal:
            outdated |= state.changed  # a cancellation may just have come
            working = {symbol: state.working(symbol, now) for symbol in outdated}
            sequence = state.sequence
            state.changed = set()
        for symbol in outdated:
            self._planned.pop(symbol, None)
        fresh: dict[str, Planned] = {}
        try:
            fresh, records = self._replanned(working, now, sequence)
            self._given.remember(self._recorded(records))
        except NotSaved:
            state.changed.update(outdated)  # so that the next request tries again
            return self._planned | {symbol: _unrecorded(each) for symbol, each in fresh.items()}
        except BaseException:
            state.changed.update(outdated)
            raise
        self._planned |= fresh
        return self._planned

    def for_copy(self, state: DeskState) -> "Slicer":
        """One that plans on a copy of the desk's state. It needs no lock for a `trial`."""
        return Slicer(state, self._locks, self._paths, self._delay, self._given.for_copy(state))

    def trial(self, ticket: Ticket, now: int) -> OrderSlice | None:
        """The slice that an order would be given now, if it is working. It is not recorded."""
        working = {ticket.symbol: self._state.working(ticket.symbol, now)}
        planned, _ = self._replanned(working, now, self._state.sequence)
        slices = (each for symbol in planned.values() for each in symbol.slices)
        return next((each for each in slices if each.order_id == ticket.id), None)

    def _recorded(self, records: list[SliceRecord]) -> list[SliceRecord]:
        """Write the records to the journal, but for those of orders that are now cancelled."""
        with self._locks.journal:
            tickets = self._state.tickets
            standing = [each for each in records if not tickets[each.order_id].is_withdrawn]
            if standing:
                self._state.journal.add_slices(standing)
        return standing

    def _outdated(self, now: int) -> set[str]:
        """The symbols that a message has changed, or whose slices the clock has passed."""
        passed = {symbol for symbol, planned in self._planned.items() if planned.until <= now}
        outdated = self._state.changed | passed
        if outdated and self._state.symbols_interact:
            outdated |= self._planned.keys()
        return outdated

    def _replanned(
        self, working: Working, now: int, sequence: int
    ) -> tuple[dict[str, Planned], list[SliceRecord]]:
        working = {symbol: tickets for symbol, tickets in working.items() if tickets}
        planned = {}
        records = []
        self._fill_watch.forget_archived()
        for found in self._dues(working, now):
            self._finish_cautions(found.dues)
            slices = []
            for settled in self._targets.settled(found.dues):
                slices.append(self._slice(settled))
                if rule := settled.due.rule:
                    records.append(self._record(settled, slices[-1], rule, now, sequence))
            first_expiry = min(due.ticket.until for due in found.dues)
            planned[found.symbol] = Planned(
                slices=slices,
                until=min(found.until, first_expiry),
                doubts={due.ticket.id: due.caution for due in found.dues},
            )
        return planned, records

    def _finish_cautions(self, dues: list[Due]) -> None:
        """Word them for a desk's user, and add that of fills which do not fit the market."""
        for n, due in enumerate(dues):
            caution = due.caution and for_a_desk(due.caution)
            if misfits := self._fill_watch.caution(due.ticket):
                caution = f"{caution} {misfits}".lstrip()
            if caution != due.caution:
                dues[n] = due._replace(caution=caution)

    def _dues(self, working: Working, now: int) -> Iterator[SymbolDues]:
        """By the short cut for the symbols that can take it, and by the long way for the rest."""
        rest = dict(working)
        for found in self._shortcut.dues(working, now):
            del rest[found.symbol]
            yield found._replace(until=found.until + self._delay_of(found.symbol))
        for symbol, tickets in rest.items():
            planner = TicketPlanner(self._state, symbol, now, self._paths, for_slices=True)
            try:
                dues = _dues_of(planner, tickets, self._given)
                until = planner.next_bar_ends + self._delay_of(symbol)
            except InputError as error:
                dues = [Due.nothing(ticket, now, error) for ticket in tickets]
                until = now + RETRY
            yield SymbolDues(symbol=symbol, dues=dues, until=until)

    def _delay_of(self, symbol: str) -> int:
        return delay_of(self._state.tapes[symbol], self._delay)

    def _slice(self, settled: Settled) -> OrderSlice:
        due = settled.due
        ticket = due.ticket
        venue = self._state.venue_of(ticket.symbol)
        still_to_fill = max(due.shares, exact(settled.target - ticket.filled))
        return OrderSlice(
            order_id=ticket.id,
            symbol=ticket.symbol,
            side=ticket.side,
            shares=due.shares,
            start=venue.shown(due.start),
            end=venue.shown(due.end),
            caution=with_fill_cautions(settled),
            filled=ticket.filled_between(due.start, due.end),
            target=settled.target,
            limit=ticket.terms.get("limit"),
            auction_shares=shares_for_auction(still_to_fill, due.auction_part, ticket.lot),
            auction_time=due.auction_time,
        )

    def _record(
        self, settled: Settled, given: OrderSlice, rule: str, now: int, sequence: int
    ) -> SliceRecord:
        due = settled.due
        ticket = due.ticket
        return SliceRecord(
            sequence=sequence,
            order_id=ticket.id,
            start=due.start,
            fit=self._state.fit_file,
            paths=due.paths,
            version=self._version,
            time=now,
            end=due.end,
            shares=due.shares,
            filled=given.filled,
            traded=ticket.filled,
            remaining=ticket.left,
            bars_until=self._state.tapes[ticket.symbol].reached,
            rule=rule,
            caution=given.caution,
            target=settled.target,
            pace=settled.pace,
            unaccounted=settled.unaccounted,
        )


def delay_of(tape: Tape, delay: int) -> int:
    """Slices wait for a late bar only if it is a whole bin, and is sure to come."""
    return delay if tape.has_a_bar_for_each_bin else 0


def _dues_of(planner: TicketPlanner, tickets: list[Ticket], earlier: GivenSlices) -> list[Due]:
    """The slices of `Fitted.next_slice`, but under the cap that the orders share."""
    start, end = planner.next_bar_times  # a fault of the whole symbol is raised here
    plans = planner.plans(tickets)
    dues = []
    for ticket in tickets:
        try:
            plan = plans.require(ticket.id)
            if plan.lacks_room:
                require_room(plan, advise=False)  # which is left to the order's report
            next_bar = planner.next_bar
            given = earlier.overlapping(ticket, start, end)
            if given and given.start < start:  # a bar that is forming does not begin a new slice
                next_bar = planner.next_bar_during(given.start, given.end)
            dues.append(Due.of(ticket, plan, next_bar, planner.venue, planner.cautions(plan)))
        except InputError as error:
            dues.append(Due.nothing(ticket, planner.now, error))
    return dues


def _unrecorded(planned: Planned) -> Planned:
    slices = [
        each._replace(caution=f"{each.caution} {_UNRECORDED}".lstrip()) for each in planned.slices
    ]
    return planned._replace(slices=slices)
