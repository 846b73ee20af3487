"""Checking new orders and amendments. An order is admitted only if it can be planned."""

from collections import defaultdict
from dataclasses import replace
from math import isnan
from typing import Any

from ...errors import InputError
from ...execution.finish_chance import chance_of_finishing
from ...execution.outlook import has_outlook, tracking_error_of
from ...execution.plan import Plan
from ...execution.sheets.orders import MAX_ORDERS
from ...execution.too_large import require_room
from ...forecasting.predictor import require_affordable
from ..fields import MAX_DAYS
from ..messages import AMENDABLE, Amendment, Conflict, Intake, NewOrder
from ..planned_curve import curve_of, with_arrears
from ..state import DeskState
from ..ticket import OPEN, Ticket
from ..ticket_planner import TicketPlanner
from .order_warnings import OrderWarnings

INTERVAL = 0.9  # of every interval that a desk states
_LABELS = ("id", "symbol", "side")  # the fields of a new order that are not its terms
_DATING_TERMS = {"days", "expires"}
_TRACKING = ("tracking_error", "tracking_lower", "tracking_upper")  # as in an outlook


def orders(state: DeskState, intake: Intake, now: int, paths: int | None) -> list[Any]:
    """The fields of each admitted order's ticket, in the order of the rows."""
    return [vars(ticket) for ticket in tickets(state, intake, now, paths).values()]


def tickets(state: DeskState, intake: Intake, now: int, paths: int | None) -> dict[int, Ticket]:
    """The ticket of each admitted order, by its row."""
    by_symbol = defaultdict[str, dict[int, Ticket]](dict)
    for row, ticket in _drafts(state, intake, now).items():
        by_symbol[ticket.symbol][row] = ticket
    admitted: dict[int, Ticket] = {}
    for symbol, drafts in by_symbol.items():
        admitted |= _admitted(drafts, TicketPlanner(state, symbol, now, paths), intake)
    return {row: admitted[row] for row in sorted(admitted)}


def amendment(
    state: DeskState, ticket: Ticket, change: Amendment, now: int, paths: int | None
) -> dict[str, Any] | None:
    """The ticket's fields that change, or None for a repeat."""
    if change.revision and change.revision <= ticket.revision:
        return None
    given = change.model_dump(include=AMENDABLE, exclude_unset=True)
    draft = amended(ticket, given)
    terms = draft.terms
    paused = ticket.paused if change.paused is None else change.paused
    same_terms = terms == ticket.terms
    if same_terms and paused == ticket.paused and change.revision is None:
        return None
    # New terms may bring back an order that is filled or expired, but never a cancelled one.
    status = state.status(ticket, now)
    if ticket.cancelled or ticket.closed or (same_terms and status not in OPEN):
        raise Conflict(f"The order is {'cancelled' if ticket.closed else status}.")
    body = {"id": ticket.id, "paused": paused, "revision": change.revision or ticket.revision}
    if same_terms:
        return body

    try:
        _replan(draft, ticket, TicketPlanner(state, ticket.symbol, now, paths))
    except InputError as error:
        if status != "working":
            raise
        advice = "The order goes on under its old terms. To stop it, cancel it."
        raise type(error)(f"{error} {advice}") from None
    return body | {
        "last_day": draft.last_day or ticket.last_day,
        "until": draft.until,
        "terms": terms,
        "curve": draft.curve,
    }


def _replan(draft: Ticket, before: Ticket, planner: TicketPlanner) -> None:
    """Check an amended order's terms, and give it the dates and the curve that follow."""
    if "shares" not in draft.terms or draft.terms["shares"] < draft.filled:
        raise InputError(f"shares must be at least the {draft.filled:,} that are filled.")
    draft.order(draft.first_day)  # which checks the terms, even of an order that is all filled
    if draft.filled < draft.shares:
        curve = curve_of(_plan_that_fits(draft, planner), planner.venue)
        draft.curve = with_arrears(curve, before, draft.shares, planner.now)


def _drafts(state: DeskState, intake: Intake, now: int) -> dict[int, Ticket]:
    """A ticket for each row that is sound and new, by its row. None is planned yet."""
    by_id: dict[str, Ticket] = {}

    def draft(row: int, new: NewOrder) -> tuple[int, Ticket] | None:
        sent = new.model_dump(exclude_none=True)
        earlier = by_id.get(new.id) or state.find(new.id)
        if earlier:
            if earlier.sent != sent:
                raise InputError("Another order has this id. Amend that, or choose a new id.")
            if 0 < earlier.until <= now:
                intake.warn(row, "It repeats an order that has ended. A new order needs a new id.")
            return None
        if not new.id.strip("./ "):
            raise InputError("Its id could not be written in an address. Choose another.")
        if len(state.tickets) + len(by_id) >= MAX_ORDERS:
            raise InputError(f"A desk holds at most {MAX_ORDERS:,} orders in a day.")
        if (new.traded or 0) >= new.shares or (new.paid and not new.traded):
            raise InputError("traded must be less than shares, and paid is the price of traded.")
        by_id[new.id] = Ticket(
            id=new.id,
            symbol=state.symbol(new.symbol),
            side=new.side,
            sent=sent,
            terms={name: value for name, value in sent.items() if name not in _LABELS},
            arrived=now,
        )
        return row, by_id[new.id]

    return dict(intake.each(NewOrder, draft))


def _admitted(
    drafts: dict[int, Ticket], planner: TicketPlanner, intake: Intake
) -> dict[int, Ticket]:
    """Those of one symbol's new orders that can be planned, each with what is expected of it."""
    admitted = {}
    new_plans = {}
    for row, ticket in drafts.items():
        try:
            ticket.first_day = planner.today
            new_plans[ticket.id] = _plan_that_fits(ticket, planner)
            admitted[row] = ticket
        except InputError as error:
            intake.refuse(row, str(error))
    if not admitted:
        return {}

    working = planner.state.working(planner.symbol, planner.now)
    alone = planner.plans_apart(working)
    alone.planned.update(new_plans)
    plans = alone.sharing_the_cap().planned
    for row, ticket in list(admitted.items()):
        try:
            require_room(plans[ticket.id])  # it fits alone, but may not beside the others
        except InputError as error:
            intake.refuse(row, str(error))
            del admitted[row]

    warnings = OrderWarnings(planner, admitted.values())
    for row, ticket in admitted.items():
        plan = plans[ticket.id]
        ticket.expected = _expected(plan)
        ticket.curve = curve_of(plan, planner.venue)
        if cautions := [*planner.cautions(plan), *warnings.of(ticket)]:
            intake.warn(row, " ".join(cautions))
    return admitted


def amended(ticket: Ticket, given: dict[str, Any]) -> Ticket:
    """A draft with new terms. None removes one, and `days` or `expires` replaces both."""
    terms = ticket.terms
    last_day = ticket.last_day
    if given.keys() & _DATING_TERMS:
        terms = {name: value for name, value in terms.items() if name not in _DATING_TERMS}
        last_day = ""  # so that the new days or expiry decide it again
    terms = {name: value for name, value in (terms | given).items() if value is not None}
    return replace(ticket, terms=terms, last_day=last_day)


def dated_plan(ticket: Ticket, planner: TicketPlanner) -> Plan:
    """Plan the order, and fix its last day on the ticket, where the clock cannot move it."""
    window = ticket.order(planner.today).window
    if (window.counted(planner.fit.data).days or 1) > MAX_DAYS:
        raise InputError(f"An order runs for at most {MAX_DAYS} trading days.")
    plan = planner.plan(ticket)
    horizon = plan.horizon
    # Whatever its rule, the order's reports will simulate its volume.
    require_affordable(horizon.future, plan.simulation.n_paths, plan.simulation.seed)
    ticket.last_day = str(horizon.bins.day[-1])
    ticket.until = planner.venue.from_bins(horizon.expiry)
    return plan


def _plan_that_fits(ticket: Ticket, planner: TicketPlanner) -> Plan:
    plan = dated_plan(ticket, planner)
    require_room(plan)
    return plan


def _expected(plan: Plan) -> dict[str, float | None]:
    """The outlook on arrival, against which the review later judges the order."""
    if not has_outlook(plan):
        return {}
    figures = {"p_finish": chance_of_finishing(plan, replanned=True)}
    if not plan.left_over:
        figures = dict(zip(_TRACKING, tracking_error_of(plan, INTERVAL), strict=True)) | figures
    return {name: None if isnan(value) else value for name, value in figures.items()}
