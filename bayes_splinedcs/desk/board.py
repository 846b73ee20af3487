"""The day at a glance: every order's progress, with those at risk first."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from pydantic import BaseModel

from ..errors import InputError
from ..execution.finish_chance import chance_of_finishing
from ..execution.plan import Plan
from ..execution.sheets.cells import Side
from .night import Lock
from .planner import Planner
from .reports import Health, Shares, how_it_ended
from .slicing import OrderSlice, Planned
from .state import DeskState
from .ticket import OPEN, Status, Ticket

_UNLIKELY = 0.8  # a chance of finishing below this is a risk
_ADRIFT = 0.1  # of the order, by which it may trail both its plan and the market
# How grave each kind of risk is.
_STUCK, _SHORT, _DOUBTED, _BEHIND = 4, 3, 2, 1


class OrderLine(BaseModel):
    """`done`, `planned` and `market` are parts of the order, or of its window's volume, by now.

    `planned` is by the plan made on arrival, or at the last change of terms.
    """

    id: str
    symbol: str
    side: Side
    status: Status
    shares: Shares
    filled: Shares
    done: float
    planned: float
    market: float | None = None
    next_slice: Shares | None = None
    p_finish: float | None = None
    risk: int = 0
    reasons: list[str] = []

    def flag(self, risk: int, reason: str) -> None:
        if reason:
            self.risk = max(self.risk, risk)
            self.reasons.append(reason)


class Board(BaseModel):
    """`orders` are the first of the `matching` ones."""

    health: Health
    simulated: bool
    at_risk: int
    matching: int
    orders: list[OrderLine]
    symbols: list[str]
    halted: list[str]


class Survey:
    """It takes the desk's lock for one symbol at a time, so that a bar never waits long."""

    def __init__(self, state: DeskState, lock: Lock, planner: Callable[[str], Planner]) -> None:
        self._state, self._lock, self._planner = state, lock, planner
        self._kept: dict[str, tuple[Planned, list[OrderLine]]] = {}

    def board(self, planned: dict[str, Planned], health: Health, search: str, limit: int) -> Board:
        state, search = self._state, search.casefold()
        with self._lock:
            symbols = sorted(state.tapes, key=lambda s: (not state.by_symbol.get(s), s))
            traded, halted = [s for s, own in state.by_symbol.items() if own], sorted(state.halted)
            simulated = any(tape.evening.data.simulated for tape in state.tapes.values())
        lines = [line for symbol in traded for line in self._lines(symbol, planned.get(symbol))]
        matching = [line for line in lines if search in f"{line.id} {line.symbol}".casefold()]
        return Board(
            health=health,
            simulated=simulated,
            at_risk=sum(line.risk > 0 for line in lines),
            matching=len(matching),
            orders=sorted(matching, key=_by_risk)[:limit],
            symbols=[symbol for symbol in symbols if search in symbol.casefold()][:limit],
            halted=halted,
        )

    def _lines(self, symbol: str, planned: Planned | None) -> list[OrderLine]:
        """They are kept for as long as the symbol's slices are."""
        with self._lock:
            if not planned:
                return _lines_of(self._planner(symbol), [])
            if symbol not in self._kept or self._kept[symbol][0] is not planned:
                self._kept[symbol] = planned, _lines_of(self._planner(symbol), planned.slices)
            return self._kept[symbol][1]


def _lines_of(planner: Planner, slices: list[OrderSlice]) -> list[OrderLine]:
    state, now = planner.state, planner.now
    tickets = list(state.by_symbol[planner.symbol].values())
    plans, due = planner.plans(state.working(planner.symbol, now))[0], {s[0]: s for s in slices}
    lines = []
    for ticket in tickets:
        line = _line(ticket, state.status(ticket, now), now)
        if line.status in OPEN:
            with suppress(InputError):  # its slice says why it has no plan
                _add_prospects(line, plans.get(ticket.id) or planner.plan(ticket))
            _add_risks(line, due.get(ticket.id))
        lines.append(line)
    return lines


def _by_risk(line: OrderLine) -> tuple[int, bool, float, str]:
    return -line.risk, line.status not in OPEN, line.p_finish or 0, line.id


def _line(ticket: Ticket, status: Status, now: int) -> OrderLine:
    times, parts = zip(*ticket.curve, strict=True)
    line = OrderLine(
        **{name: getattr(ticket, name) for name in ("id", "symbol", "side", "shares", "filled")},
        status=status,
        done=ticket.filled / ticket.shares,
        planned=float(np.interp(now, times, parts)),
    )
    line.flag(_SHORT, how_it_ended(ticket, status))
    return line


def _add_prospects(line: OrderLine, plan: Plan) -> None:
    market = plan.market.volatility.filled(plan.horizon.bins) @ plan.horizon.parts
    to_come = market if plan.volume is None else np.median(plan.volume.sum(axis=1))
    line.market = float(plan.market_traded / (plan.market_traded + to_come or 1))
    if line.status == "working" and plan.volume is not None:
        line.p_finish = chance_of_finishing(plan, replanned=True)
        line.risk = _SHORT if plan.left_over else 0


def _add_risks(line: OrderLine, due: OrderSlice | None) -> None:
    if due:
        line.next_slice = due.shares
        line.flag(_STUCK if due.start == due.end else _DOUBTED, due.caution)
    if line.status == "halted":
        line.flag(_SHORT, "Its symbol is halted.")
    if line.p_finish is not None and line.p_finish < _UNLIKELY:
        line.flag(_SHORT, f"Its chance of finishing is {line.p_finish:.0%}.")
    if (gap := min(line.planned, line.market or 0) - line.done) > _ADRIFT:
        line.flag(_BEHIND, f"It is behind both its plan and the market, by {gap:.0%} or more.")
