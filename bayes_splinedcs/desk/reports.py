"""What a desk tells of one order, and of itself."""

from collections import Counter
from datetime import datetime
from math import isnan
from typing import Any, Literal

from pydantic import BaseModel

from ..data.clock import SECOND
from ..errors import InputError
from ..execution.lots import exact
from ..execution.outlook import outlook_of
from ..execution.sheets.cells import Side
from .admission import INTERVAL
from .planner import Planner
from .state import DeskState
from .ticket import OPEN, Status, Ticket

type Shares = int | float

_LATE_SECONDS = 60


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
    """The figures of an `Outlook`, in basis points where they are distances from VWAP."""

    tracking_error: float | None
    tracking_lower: float | None
    tracking_upper: float | None
    participation: float | None
    participation_lower: float | None
    participation_upper: float | None
    p_finish: float | None
    finish: datetime | None
    days_needed: int | None


class OrderReport(BaseModel):
    """Only an open order has a `schedule` and an `outlook`. `left_over` will not fit its cap."""

    id: str
    symbol: str
    side: Side
    status: Status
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


class Trace(BaseModel):
    """One slice as it was given out. It came from `fit` and the messages up to `message`."""

    order_id: str
    shares: Shares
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


class Health(BaseModel):
    """`feed_age` is the seconds since the latest bar ended, or since the open if that is later."""

    status: Literal["ok", "degraded"]
    problem: str | None
    clock: Literal["wall", "feed"]
    now: datetime
    latest_bar: datetime
    feed_age: float
    feed_is_late: bool
    message: int
    symbols: int
    orders: dict[Status, int]


def health_of(state: DeskState, now: int, by_feed: bool) -> Health:
    venue = state.venues[0]
    age = max(now - min(each.next_trade(state.reached) for each in state.venues), 0) / SECOND
    return Health(
        status="degraded" if state.journal.problem else "ok",
        problem=state.journal.problem,
        clock="feed" if by_feed else "wall",
        now=venue.shown(now - now % SECOND),
        latest_bar=venue.shown(state.reached),
        feed_age=age,
        feed_is_late=age > min(each.feed.bar for each in state.venues) + _LATE_SECONDS,
        message=state.sequence,
        symbols=len(state.tapes),
        orders=Counter(state.status(ticket, now) for ticket in state.tickets.values()),
    )


def order_report(state: DeskState, ticket: Ticket, now: int, paths: int | None) -> OrderReport:
    shown, status = state.venue_of(ticket.symbol).shown, state.status(ticket, now)
    fills = sorted(ticket.fills.items(), key=lambda each: (each[1].time, each[0]))
    report = OrderReport(
        **{name: getattr(ticket, name) for name in ("id", "symbol", "side", "shares", "filled")},
        status=status,
        left=max(ticket.left, 0),
        average_price=ticket.paid,
        expires=shown(ticket.until),
        revision=ticket.revision,
        terms=ticket.terms,
        fills=[
            FillReport(id=name, timestamp=shown(time), shares=exact(shares), price=price)
            for name, (time, shares, price) in fills
        ],
        caution=how_it_ended(ticket, status),
    )
    if status in OPEN:
        try:
            _add_plan(report, ticket, Planner(state, ticket.symbol, now, paths))
        except InputError as error:
            report.caution = f"It cannot be planned. {error}"
    return report


def how_it_ended(ticket: Ticket, status: Status) -> str:
    """Empty, unless something went wrong."""
    if (left := ticket.left) < 0:
        return f"Its fills exceed it by {-left:,} shares."
    return f"It expired with {left:,} shares left." if status == "expired" else ""


def _add_plan(report: OrderReport, ticket: Ticket, planner: Planner) -> None:
    """That of a paused order is what it would get if it went on."""
    others = planner.state.working(ticket.symbol, planner.now)
    plans, faults = planner.plans(others if ticket in others else [*others, ticket])
    if not (plan := plans.get(ticket.id)):
        raise InputError(faults[ticket.id])
    times, slices = plan.horizon.times(), plan.slices(plan.order.left).tolist()
    rows = zip(times["start"], times["end"], slices, strict=True)
    report.schedule = [ScheduleRow(start=start, end=end, shares=n) for start, end, n in rows]
    report.left_over, cautions = plan.left_over, planner.cautions(plan)
    if plan.volume is not None:
        *figures, more = outlook_of(plan, INTERVAL, ticket.paid, replanned=True)
        known = [None if isinstance(each, float) and isnan(each) else each for each in figures]
        fields = dict(zip(OutlookReport.model_fields, known, strict=True))
        report.outlook, cautions = OutlookReport.model_validate(fields), cautions + more
    report.caution = " ".join(dict.fromkeys(cautions))


def traces(state: DeskState, ticket: Ticket) -> list[Trace]:
    shown, found = state.venue_of(ticket.symbol).shown, []
    terms = dict(ticket.history)
    for given in state.journal.slices(min(terms), ticket.id):
        fields = given._asdict()
        fields |= {name: shown(fields[name]) for name in ("start", "end", "time", "bars_until")}
        fields |= {name: exact(fields[name]) for name in ("shares", "traded")}
        in_force = terms[max(sequence for sequence in terms if sequence <= given.sequence)]
        found.append(Trace(**fields, message=given.sequence, terms=in_force))
    return found
