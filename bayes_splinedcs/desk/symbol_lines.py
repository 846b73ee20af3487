"""The board's lines for one symbol's orders.

What needs a plan is worked out once, and lasts until a message comes or a bar is due. What the
clock alone moves is added each time that the lines are shown.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from ..errors import InputError
from ..execution.plan import Plan
from ..execution.too_large import require_room
from .advice import for_a_desk
from .fill_watch import FillWatch
from .order_line import BEHIND, CAUTIONED, UNFINISHED, UNPLANNED, OrderLine, SliceLine
from .order_report import bad_ending
from .order_slice import OrderSlice
from .planned_curve import due_by, planned_by
from .prospects import Prospects, may_not_finish
from .slicing import RETRY, Planned, delay_of
from .ticket import OPEN, Status, Ticket
from .ticket_planner import TicketPlanner

_MOST_SAFE_LAG = 0.1  # the part of an order by which it may trail both its plan and the market


class SymbolLines(NamedTuple):
    """With no new message, they hold from the instant `since` until just before `until`."""

    lines: list[tuple[Ticket, OrderLine]]  # the tickets are copies, which no message changes
    since: int
    until: float

    def at(self, now: int) -> list[OrderLine]:
        return [_brought_up_to(now, ticket, line) for ticket, line in self.lines]


def lines_of(planner: TicketPlanner, planned: Planned | None, delay: int) -> SymbolLines:
    """`planned` has the symbol's slices, which wait `delay` nanoseconds for a late bar."""
    state = planner.state
    prospects = Prospects(planner)
    if_resumed = Prospects(_as_for_slices(planner, delay))
    slices = {each.order_id: each for each in planned.slices} if planned else {}
    lines = []
    for ticket in state.by_symbol[planner.symbol].values():
        line = progress_line(ticket, state.status(ticket, planner.now), planner.now)
        if line.status in OPEN:
            if planned and ticket.id in slices:
                _add_slice(line, slices[ticket.id], planned.doubts[ticket.id])
            elif prospects.is_halted:
                line.flag(UNFINISHED, "Its symbol is halted.")
            else:
                _flag_as_if_resumed(line, ticket, if_resumed)
            with suppress(InputError):  # the line already says why it has no plan
                _add_prospects(line, prospects.plan(ticket), prospects)
        lines.append((ticket, line))
    return SymbolLines(lines=lines, since=planner.now, until=_good_until(prospects, if_resumed))


def progress_line(ticket: Ticket, status: Status, now: int) -> OrderLine:
    """As much of a line as needs no plan, which is all that an order has once it has ended."""
    line = OrderLine(
        id=ticket.id,
        symbol=ticket.symbol,
        side=ticket.side,
        status=status,
        shares=ticket.shares,
        filled=ticket.filled,
        done=ticket.filled / ticket.shares,
        planned=planned_by(ticket.curve, now),
    )
    if ending := bad_ending(ticket, status):
        line.flag(UNFINISHED, ending)
    return line


def _as_for_slices(planner: TicketPlanner, delay: int) -> TicketPlanner:
    """A planner that, like the slices, does not yet miss a bar that is only just due."""
    now = planner.now
    if tape := planner.state.tapes.get(planner.symbol):
        now = max(now - delay_of(tape, delay), min(tape.reached, now))
    return replace(planner, now=now, for_slices=True)


def _good_until(prospects: Prospects, if_resumed: Prospects) -> float:
    """When an order expires or the next bar is due, whichever is sooner."""
    if not prospects.open:
        return float("inf")
    planner = prospects.planner
    ends = [ticket.until for ticket in prospects.open.values()]
    try:
        ends.append(planner.next_bar_ends)
        if any(ticket.paused for ticket in prospects.open.values()):
            waited = planner.now - if_resumed.planner.now
            ends.append(if_resumed.planner.next_bar_ends + waited)
    except InputError:
        ends.append(planner.now + RETRY)
    return min(ends)


def _add_slice(line: OrderLine, given: OrderSlice, doubt: str) -> None:
    """Late fills are no risk in themselves, so the `doubt` leaves them out."""
    line.next_slice = given.shares
    line.slice = SliceLine.of(given, line.filled)
    if doubt:
        line.flag(CAUTIONED if line.slice else UNPLANNED, doubt)


def _flag_as_if_resumed(line: OrderLine, ticket: Ticket, if_resumed: Prospects) -> None:
    """Give a paused order the caution that its slice would have."""
    planner = if_resumed.planner
    try:
        plan = if_resumed.plan(ticket)
        if plan.lacks_room:
            require_room(plan, advise=False)
        risk, cautions = CAUTIONED, planner.cautions(plan)
    except InputError as error:
        risk, cautions = UNPLANNED, (f"It cannot be planned. {error}",)
    if planner.symbol in planner.state.tapes:
        cautions += (FillWatch(planner.state).caution(ticket),)
    if caution := " ".join(cautions).strip():
        line.flag(risk, for_a_desk(caution))


def _add_prospects(line: OrderLine, plan: Plan, prospects: Prospects) -> None:
    """Fill in the market's progress, and the order's chance of finishing."""
    line.market = _part_traded_by_market(plan)
    line.p_finish = prospects.p_finish(plan)
    if may_not_finish(plan.left_over, line.p_finish):
        line.flag(UNFINISHED, "It may not finish.")


def _part_traded_by_market(plan: Plan) -> float:
    """Return how much of the volume that is expected in an order's window has traded so far."""
    so_far = plan.simulation.volume_so_far
    total = so_far + plan.simulation.volume_to_come
    return float(so_far / total) if total else 0.0


def _brought_up_to(now: int, ticket: Ticket, line: OrderLine) -> OrderLine:
    line = line.model_copy(update={"planned": planned_by(ticket.curve, now)})
    if line.status not in OPEN:
        return line
    lag = min(due_by(ticket.curve, now), line.market or 0) - line.done
    if lag > _MOST_SAFE_LAG:
        it_is = "It is paused while its window runs, and is" if ticket.paused else "It is"
        line.flag(BEHIND, f"{it_is} behind both its plan and the market, by {lag:.0%} or more.")
    return line
