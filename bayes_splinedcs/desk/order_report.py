"""What a desk tells of one order: its fills, schedule and outlook, and the slices it was given."""

from datetime import datetime
from math import isnan
from typing import Any

from pydantic import BaseModel

from ..errors import InputError
from ..execution.impact_coefficient import ImpactCoefficient
from ..execution.lots import exact
from ..execution.outlook import Outlook, has_outlook, outlook_of
from ..execution.plan import Plan
from ..execution.sheets.cells import Side
from ..execution.too_large import require_room
from .admission import INTERVAL
from .advice import for_a_desk
from .cost_so_far import CostSoFar
from .prospects import Prospects
from .state import DeskState
from .ticket import OPEN, Status, Ticket
from .venue import Venue

type Shares = int | float


class ScheduleRow(BaseModel):
    start: datetime
    end: datetime
    shares: Shares


class FillReport(BaseModel):
    id: str
    timestamp: datetime
    shares: Shares
    price: float


class OutlookReport(BaseModel):
    """The figures of an `Outlook`, in basis points where they are costs or distances."""

    tracking_error: float | None
    tracking_lower: float | None
    tracking_upper: float | None
    participation: float | None
    participation_lower: float | None
    participation_upper: float | None
    p_finish: float | None
    finish: datetime | None
    days_needed: int | None
    impact: float | None = None
    impact_lower: float | None = None
    impact_upper: float | None = None
    impact_measured: bool = False
    timing_risk: float | None = None


class OrderReport(BaseModel):
    """One order as it now stands.

    Only an open order has a `schedule` and an `outlook`. `left_over` will not fit its cap.
    `paused` outlasts the order's end, and so holds again if new terms bring it back.
    An order with fills has a `cost` until it is archived, but not in the reply to a cancellation.
    """

    id: str
    symbol: str
    side: Side
    status: Status
    paused: bool = False
    shares: Shares
    filled: Shares
    left: Shares
    average_price: float | None
    expires: datetime
    revision: int
    terms: dict[str, Any]
    fills: list[FillReport]
    schedule: list[ScheduleRow] = []
    outlook: OutlookReport | None = None
    left_over: Shares = 0
    caution: str = ""
    cost: CostSoFar | None = None


class Trace(BaseModel):
    """One slice as it was given out. It came from `fit` and the messages up to `message`."""

    order_id: str
    shares: Shares
    target: Shares | None  # None for a slice of a release that had no targets
    start: datetime
    end: datetime
    caution: str
    time: datetime
    message: int
    fit: str
    version: str
    rule: str
    paths: int
    traded: Shares
    bars_until: datetime
    terms: dict[str, Any]


def order_report(
    prospects: Prospects,
    ticket: Ticket,
    *,
    confidence: float | None = None,
    coefficient: ImpactCoefficient | None = None,
) -> OrderReport:
    """The whole report, from the `prospects` of the order's symbol."""
    report = report_without_plan(prospects.planner.state, ticket, prospects.planner.now)
    if report.status in OPEN:
        try:
            _add_plan(report, ticket, prospects, confidence, coefficient)
        except InputError as error:
            report.caution = f"It cannot be planned. {error}"
    report.caution = for_a_desk(report.caution)
    return report


def report_without_plan(state: DeskState, ticket: Ticket, now: int) -> OrderReport:
    """All that there is to say of an order that has ended, but for its cost."""
    venue = state.venue_of(ticket.symbol)
    status = state.status(ticket, now)
    return OrderReport(
        id=ticket.id,
        symbol=ticket.symbol,
        side=ticket.side,
        status=status,
        paused=ticket.paused,
        shares=ticket.shares,
        filled=ticket.filled,
        left=max(ticket.left, 0),
        average_price=ticket.paid,
        expires=venue.shown(ticket.until),
        revision=ticket.revision,
        terms=ticket.terms,
        fills=_fills_by_time(ticket, venue),
        caution=bad_ending(ticket, status),
    )


def bad_ending(ticket: Ticket, status: Status) -> str:
    """Say that an order was overfilled or expired unfinished. For any other, the text is empty."""
    if ticket.left < 0:
        return f"Its fills exceed it by {-ticket.left:,} shares."
    if status == "expired":
        return f"It expired on {ticket.last_day} with {ticket.left:,} shares left."
    return ""


def _fills_by_time(ticket: Ticket, venue: Venue) -> list[FillReport]:
    fills = ticket.fills
    ids = sorted(fills, key=lambda fill_id: (fills[fill_id].time, fill_id))
    return [
        FillReport(
            id=fill_id,
            timestamp=venue.shown(fills[fill_id].time),
            shares=exact(fills[fill_id].shares),
            price=fills[fill_id].price,
        )
        for fill_id in ids
    ]


def _add_plan(
    report: OrderReport,
    ticket: Ticket,
    prospects: Prospects,
    confidence: float | None,
    coefficient: ImpactCoefficient | None,
) -> None:
    """Fill in an open order's schedule, outlook and cautions."""
    plan = prospects.plan(ticket)
    require_room(plan)
    report.schedule = _schedule_of(plan)
    report.left_over = plan.left_over
    cautions = prospects.planner.cautions(plan)
    if has_outlook(plan):
        outlook = outlook_of(
            plan,
            INTERVAL,
            ticket.paid,
            replanned=True,
            confidence=confidence,
            coefficient=coefficient,
        )
        report.outlook = _outlook_report(outlook)
        if prospects.is_halted:  # as in `Prospects.p_finish`
            report.outlook.p_finish = None
        cautions += outlook.cautions
    without_repeats = dict.fromkeys(cautions)
    report.caution = " ".join(without_repeats)


def _schedule_of(plan: Plan) -> list[ScheduleRow]:
    times = plan.horizon.times()
    slices = plan.planned.tolist()
    return [
        ScheduleRow(start=start, end=end, shares=shares)
        for start, end, shares in zip(times["start"], times["end"], slices, strict=True)
    ]


def _outlook_report(outlook: Outlook) -> OutlookReport:
    """Copy an outlook's figures, with None for NaN, which JSON cannot hold."""
    figures = {}
    for name in OutlookReport.model_fields:
        value = getattr(outlook, name)
        is_unknown = isinstance(value, float) and isnan(value)
        figures[name] = None if is_unknown else value
    return OutlookReport.model_validate(figures)


def traces(state: DeskState, ticket: Ticket) -> list[Trace]:
    """List the journal's records of an order's slices, each with the terms then in force."""
    shown = state.venue_of(ticket.symbol).shown
    terms_by_message = dict(ticket.history)
    found = []
    for record in state.journal.slices(since=min(terms_by_message), order_id=ticket.id):
        last_change = max(message for message in terms_by_message if message <= record.sequence)
        trace = Trace(
            order_id=record.order_id,
            shares=exact(record.shares),
            target=None if record.target is None else exact(record.target),
            start=shown(record.start),
            end=shown(record.end),
            caution=record.caution,
            time=shown(record.time),
            message=record.sequence,
            fit=record.fit,
            version=record.version,
            rule=record.rule,
            paths=record.paths,
            traded=exact(record.traded),
            bars_until=shown(record.bars_until),
            terms=terms_by_message[last_change],
        )
        found.append(trace)
    return found
