"""What would become of new orders or of an amendment, found on a copy of the desk."""

from collections import defaultdict
from contextlib import suppress

from pydantic import BaseModel

from ..errors import InputError
from ..execution.impact_coefficient import ImpactCoefficient
from . import admission
from .feed_state import Silence
from .messages import Amendment, Intake, Remark
from .order_line import SliceLine
from .order_report import OrderReport, order_report
from .prospects import Prospects, may_not_finish
from .remedy import Remedy, remedy_of
from .slicing import Slicer
from .state import DeskState
from .ticket import Ticket
from .ticket_planner import TicketPlanner

MOST_REMEDIES = 20  # in one preview, since each takes a score of plans


class PreviewedOrder(OrderReport):
    """The report that an order would have. `row` is its place in the message, counted from 1.

    It is `at_risk` if the board would list it so. The first 20 that may not finish have a `remedy`.
    """

    row: int
    at_risk: bool
    remedy: Remedy | None = None


class Preview(BaseModel):
    """The `orders` that would be accepted. The other fields are those of the `Receipt`."""

    orders: list[PreviewedOrder]
    unchanged: int
    refused: list[Remark]
    warnings: list[Remark]


class PreviewedAmendment(OrderReport):
    """The report that an order would have once amended, and the `slice` that it would then get."""

    slice: SliceLine | None = None


def preview_of(
    state: DeskState,
    intake: Intake,
    now: int,
    *,
    paths: int | None,
    coefficient: ImpactCoefficient,
    by_feed: bool,
) -> Preview:
    """`state` is a copy of the rows' symbols, and takes the orders."""
    admitted = admission.tickets(state, intake, now, paths)
    by_symbol = defaultdict[str, dict[int, Ticket]](dict)
    for row, ticket in admitted.items():
        state.keep(ticket)
        by_symbol[ticket.symbol][row] = ticket

    def prospects_of(symbol: str) -> Prospects:
        return Prospects(TicketPlanner(state, symbol, now, paths))

    orders = []
    for symbol, tickets in by_symbol.items():  # whose paths are let go before the next one's
        prospects = prospects_of(symbol)
        silence = Silence.of(state, symbol, now, by_feed)
        has_stopped = bool(silence and silence.is_a_stop)
        for row, ticket in tickets.items():
            report = order_report(prospects, ticket, coefficient=coefficient)
            at_risk = has_stopped or _may_not_finish(report) or _is_cautioned(prospects, ticket)
            orders.append(PreviewedOrder(**dict(report), row=row + 1, at_risk=at_risk))
    orders.sort(key=lambda order: order.row)

    for order in [each for each in orders if _may_not_finish(each)][:MOST_REMEDIES]:
        order.remedy = remedy_of(prospects_of(order.symbol), state.tickets[order.id])
    receipt = intake.tally(len(orders))
    return Preview(
        orders=orders,
        unchanged=receipt.unchanged,
        refused=receipt.refused,
        warnings=receipt.warnings,
    )


def preview_of_amendment(
    state: DeskState,
    slicer: Slicer,
    order_id: str,
    change: Amendment,
    now: int,
    *,
    paths: int | None,
    coefficient: ImpactCoefficient,
) -> PreviewedAmendment:
    """`state` is a copy of the order's symbol, and takes the change. The `slicer` plans on it."""
    if body := admission.amendment(state, state.ticket(order_id), change, now, paths):
        state.amend(body)
    ticket = state.ticket(order_id)
    prospects = Prospects(TicketPlanner(state, ticket.symbol, now, paths))
    report = order_report(prospects, ticket, coefficient=coefficient)
    given = slicer.trial(ticket, now)
    line = SliceLine.of(given, ticket.filled) if given else None
    return PreviewedAmendment(**dict(report), slice=line)


def _may_not_finish(report: OrderReport) -> bool:
    p_finish = report.outlook.p_finish if report.outlook else None
    return report.status == "halted" or may_not_finish(report.left_over, p_finish)


def _is_cautioned(prospects: Prospects, ticket: Ticket) -> bool:
    """Whether its slice would have a caution. Those of its outlook alone are no risk."""
    with suppress(InputError):
        return bool(prospects.planner.cautions(prospects.plan(ticket)))
    return True
