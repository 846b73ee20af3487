"""Each working order's next slice. It is planned when first asked for, and kept until it is old."""

from collections.abc import Iterator
from importlib.metadata import version
from typing import NamedTuple

import pandas as pd

from ..data.clock import SECOND, duration_text
from ..errors import InputError
from ..execution.pacing import Pace, next_interval, shares_due
from ..execution.sheets.cells import Side
from .journal import NotSaved, SliceRecord
from .planner import Due, Planner
from .shortcut import Shortcut, Working
from .state import DeskState
from .ticket import Ticket

_RETRY = 5 * SECOND  # after which an order that could not be planned is tried again
_UNRECORDED = "The journal could not record this slice, and may be refusing bars and fills too."


class OrderSlice(NamedTuple):
    """Trade `shares` evenly from `start` to `end`. It replaces any slice with the same start.

    `filled` is what the order's fills already hold of that time. `caution` is empty if all is well.
    """

    order_id: str
    symbol: str
    side: Side
    shares: float
    start: pd.Timestamp
    end: pd.Timestamp
    caution: str
    filled: float


class Planned(NamedTuple):
    """One symbol's slices, and the time at which they are old though no message has come."""

    slices: list[OrderSlice]
    until: int


class Slicer:
    def __init__(self, state: DeskState, paths: int | None, delay: int) -> None:
        """A bar may come `delay` nanoseconds late before its symbol is planned without it."""
        self._state, self._paths, self._delay = state, paths, delay
        self._planned: dict[str, Planned] = {}
        self._shortcut = Shortcut(state, paths)
        self._version = version("bayes-splinedcs")

    def current(self, now: int) -> dict[str, Planned]:
        """By symbol. Each new slice is in the journal before it is returned."""
        state, planned = self._state, self._planned
        old = state.changed | {symbol for symbol, each in planned.items() if each.until <= now}
        if old and state.symbols_interact:
            old |= planned.keys()
        working = {symbol: state.working(symbol, now) for symbol in old}
        fresh, records = {}, list[SliceRecord]()
        for symbol, dues, until in self._dues({s: own for s, own in working.items() if own}, now):
            slices = [self._recorded(due, now, records) for due in dues]
            fresh[symbol] = Planned(slices, min(until, *(due.ticket.until for due in dues)))
        for symbol in old:
            planned.pop(symbol, None)
        try:
            if records:
                state.journal.add_slices(records)
        except NotSaved:  # they stay among the changed, so the next request tries again
            state.changed = old
            return planned | {symbol: _unrecorded(each) for symbol, each in fresh.items()}
        state.changed = set()
        planned |= fresh
        return planned

    def _dues(self, working: Working, now: int) -> Iterator[tuple[str, list[Due], int]]:
        rest = dict(working)
        for symbol, dues, until in self._shortcut.dues(working, now):
            del rest[symbol]
            yield symbol, dues, until + self._delay
        for symbol, tickets in rest.items():
            planner = Planner(self._state, symbol, now, self._paths, whole_bins=True)
            try:
                yield symbol, _dues_of(planner, tickets), planner.next_bin_ends + self._delay
            except InputError as error:
                yield symbol, [_nothing(each, now, str(error)) for each in tickets], now + _RETRY

    def _recorded(self, due: Due, now: int, records: list[SliceRecord]) -> OrderSlice:
        state, (ticket, shares, start, end, caution, rule, paths) = self._state, due
        filled = sum([fill[1] for fill in ticket.fills.values() if start <= fill[0] < end])
        if rule:
            bars_until = state.tapes[ticket.symbol].reached
            source = state.sequence, ticket.id, start, state.fit_file, paths, self._version, now
            inputs = ticket.filled, ticket.left, bars_until, rule
            records.append(SliceRecord(*source, end, shares, filled, *inputs, caution))
        shown = state.venue_of(ticket.symbol).shown
        times = shown(start), shown(end)
        return OrderSlice(ticket.id, ticket.symbol, ticket.side, shares, *times, caution, filled)


def _dues_of(planner: Planner, tickets: list[Ticket]) -> list[Due]:
    """As `Fitted.next_slice` has them, but under the cap that the orders share."""
    data, venue, dues = planner.fit.data, planner.venue, []
    wait = next_interval(data, duration_text(venue.feed.bar))
    plans, faults = planner.plans(tickets)
    for ticket in tickets:
        try:
            if not (plan := plans.get(ticket.id)):
                raise InputError(faults[ticket.id])
            shares = shares_due(plan, Pace.of(data, plan.horizon, wait))
            start, end = (venue.from_bins(t.to_datetime64()) for t in wait.within(plan.horizon))
            caution = " ".join(planner.cautions(plan))
            dues.append(Due(ticket, shares, start, end, caution, plan.rule, plan.n_paths))
        except InputError as error:
            dues.append(_nothing(ticket, planner.now, str(error)))
    return dues


def _nothing(ticket: Ticket, now: int, reason: str) -> Due:
    return Due(ticket, 0, now, now, f"It cannot be planned. {reason}")


def _unrecorded(planned: Planned) -> Planned:
    slices = [s._replace(caution=f"{s.caution} {_UNRECORDED}".lstrip()) for s in planned.slices]
    return planned._replace(slices=slices)
