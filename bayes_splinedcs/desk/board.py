"""The board, which shows the day at a glance: every order's progress, with those at risk first."""

from datetime import date
from typing import NamedTuple

from pydantic import BaseModel

from ..fits.fitted import Fitted
from .closed_day import closed_day
from .feed_state import FeedState, FeedWord, Silence, state_of_feed
from .health import Health
from .locking import DeskLocks
from .order_line import CAUTIONED, OrderLine
from .slicing import Planned
from .state import DeskState
from .symbol_lines import SymbolLines, lines_of, progress_line
from .ticket import OPEN
from .ticket_planner import TicketPlanner


class Board(BaseModel):
    """The day's orders. `matching` counts those that the search found, and `orders` lists some.

    `closed_day` is the day whose orders have just seen their close, until the next is under way.
    """

    health: Health
    feed: FeedState
    closed_day: date | None
    simulated: bool
    at_risk: int
    matching: int
    orders: list[OrderLine]
    symbols: list[str]
    halted: list[str]


class _Inputs(NamedTuple):
    """What a symbol's lines were made from, besides the time."""

    planned: Planned | None  # its slices, which are planned anew after any message that matters
    # With no slices, any message may matter, and so may the night's work.
    sequence: int
    evening: Fitted | None
    n_tickets: int

    def are_still(self, other: "_Inputs") -> bool:
        if self.planned or other.planned:
            return self.planned is other.planned
        has_same_orders = (self.sequence, self.n_tickets) == (other.sequence, other.n_tickets)
        return has_same_orders and self.evening is other.evening


class _Cached(NamedTuple):
    inputs: _Inputs
    lines: SymbolLines


class BoardDraft(NamedTuple):
    """All that a board needs of the desk, as it stood at one time."""

    health: Health
    now: int
    feed: FeedWord
    silences: dict[str, Silence]
    closed_day: date | None
    simulated: bool
    symbols: list[str]
    halted: list[str]
    lines: list[SymbolLines]  # those that are still good from an earlier board
    outdated: dict[str, _Inputs]  # the other symbols that have orders
    state: DeskState  # a copy of those


class BoardMaker:
    """Makes a board in two steps, so that nothing waits while its orders are planned."""

    def __init__(self, state: DeskState, locks: DeskLocks, paths: int | None, delay: int) -> None:
        """The slices wait `delay` nanoseconds for a late bar."""
        self._state = state
        self._locks = locks
        self._paths = paths
        self._delay = delay
        self._cached: dict[str, _Cached] = {}

    def draft(self, planned: dict[str, Planned], health: Health, now: int) -> BoardDraft:
        """Copy what is needed, under the market's lock."""
        state = self._state
        by_feed = health.clock == "feed"
        with_orders = [symbol for symbol, tickets in state.by_symbol.items() if tickets]
        lines = []
        outdated = {}
        silences = {}
        for symbol in with_orders:
            inputs = self._inputs(symbol, planned.get(symbol))
            if still_good := self._still_good(symbol, inputs, now):
                lines.append(still_good)
            else:
                outdated[symbol] = inputs
            if silence := Silence.of(state, symbol, now, by_feed):
                silences[symbol] = silence
        return BoardDraft(
            health=health,
            now=now,
            feed=state_of_feed(state, health, now),
            silences=silences,
            closed_day=closed_day(state, now, by_feed),
            simulated=any(tape.evening.data.simulated for tape in state.tapes.values()),
            symbols=_symbols_with_orders_first(state),
            halted=sorted(state.halted),
            lines=lines,
            outdated=outdated,
            state=state.copy_of(outdated),
        )

    def board(
        self, draft: BoardDraft, search: str, limit: int, idle_seconds: float | None
    ) -> Board:
        """Finish the board. The caller need hold no lock."""
        by_symbol = [*draft.lines, *(self._new_lines(draft, symbol) for symbol in draft.outdated)]
        lines = [line for each in by_symbol for line in each.at(draft.now)]
        stops = {symbol: each.reason for symbol, each in draft.silences.items() if each.is_a_stop}
        for line in lines:
            if line.status in OPEN and line.symbol in stops:
                line.flag(CAUTIONED, stops[line.symbol])
        with self._locks.journal:
            lines = [self._unless_withdrawn(line, draft.now) for line in lines]

        search = search.casefold()
        matching_lines = [line for line in lines if search in f"{line.id} {line.symbol}".casefold()]
        matching_symbols = [symbol for symbol in draft.symbols if search in symbol.casefold()]
        return Board(
            health=draft.health,
            feed=FeedState(state=draft.feed, idle_seconds=idle_seconds, stopped=sorted(stops)),
            closed_day=draft.closed_day,
            simulated=draft.simulated,
            at_risk=sum(line.risk > 0 for line in lines),
            matching=len(matching_lines),
            orders=sorted(matching_lines, key=_gravest_first)[:limit],
            symbols=matching_symbols[:limit],
            halted=draft.halted,
        )

    def _inputs(self, symbol: str, planned: Planned | None) -> _Inputs:
        state = self._state
        tape = state.tapes.get(symbol)
        return _Inputs(
            planned=planned,
            sequence=state.sequence,
            evening=tape.evening if tape else None,
            n_tickets=len(state.by_symbol[symbol]),
        )

    def _still_good(self, symbol: str, inputs: _Inputs, now: int) -> SymbolLines | None:
        cached = self._cached.get(symbol)
        if cached is None or not cached.inputs.are_still(inputs):
            return None
        return cached.lines if cached.lines.since <= now < cached.lines.until else None

    def _new_lines(self, draft: BoardDraft, symbol: str) -> SymbolLines:
        inputs = draft.outdated[symbol]
        planner = TicketPlanner(draft.state, symbol, draft.now, self._paths)
        lines = lines_of(planner, inputs.planned, self._delay)
        self._cached[symbol] = _Cached(inputs=inputs, lines=lines)
        return lines

    def _unless_withdrawn(self, line: OrderLine, now: int) -> OrderLine:
        """An order that was cancelled while the board was being made must show no slice."""
        ticket = self._state.tickets.get(line.id)
        if line.status in OPEN and ticket and ticket.is_withdrawn:
            return progress_line(ticket, self._state.status(ticket, now), now)
        return line


def _symbols_with_orders_first(state: DeskState) -> list[str]:
    def key(symbol: str) -> tuple[bool, str]:
        has_no_orders = not state.by_symbol.get(symbol)
        return has_no_orders, symbol

    return sorted(state.tapes, key=key)


def _gravest_first(line: OrderLine) -> tuple[int, bool, float, str]:
    """Sort by risk, then open orders before ended ones, then by the chance of finishing."""
    has_ended = line.status not in OPEN
    return -line.risk, has_ended, line.p_finish or 0, line.id
