"""Checking a message against the state. What comes out is the body that the journal keeps."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from math import isnan
from typing import Any, NamedTuple

import numpy as np

from ..data.clock import DAY
from ..data.grid.until_now import GRACE, reach
from ..errors import InputError
from ..execution.finish_chance import chance_of_finishing
from ..execution.horizon import instants_in
from ..execution.outlook import outlook_of
from ..execution.plan import Plan
from ..execution.shared_cap import under_one_cap
from ..execution.sheets.orders import MAX_ORDERS
from .messages import (
    MAX_DAYS,
    Amendment,
    Conflict,
    Intake,
    NewBar,
    NewFill,
    NewOrder,
    SymbolChange,
    Terms,
    Unknown,
)
from .planner import Planner
from .state import DeskState
from .tape import Bar, Tape
from .ticket import OPEN, Fill, Ticket
from .venue import Place, Venue

INTERVAL = 0.9  # of every interval that a desk states
_CURVE_POINTS = 100
_LONGEST_BREAK = 14 * DAY


class _Arrival(NamedTuple):
    row: int
    symbol: str
    bar: Bar
    place: Place
    confirmed: bool


def bars(state: DeskState, intake: Intake, now: int | None) -> list[Any]:
    """`now` is None if the bars themselves are the clock."""
    sent = dict[tuple[str, int], Bar]()

    def check(row: int, new: NewBar) -> _Arrival | None:
        if new.volume is None:
            return None
        tape = state.tapes[symbol := state.symbol(new.symbol)]
        stamp = tape.venue.instant(new.timestamp)
        place = tape.venue.place(stamp)
        if isinstance(place, Place) and now is not None and place.start >= now:
            place = f"It is from the future, since it is now {tape.venue.shown(now):%F %T}."
        if isinstance(place, str):
            if new.volume:
                raise InputError(f"{place} Check its timestamp and its time zone.")
            return None
        read_at = now if now is not None and place.end > now + GRACE else None
        bar = Bar(stamp, new.volume, new.close, new.open, new.high, new.low, read_at)
        held = sent.get((symbol, stamp)) or tape.bars.get(stamp)
        if held and held.version == bar.version and (read_at or not held.read_at):
            return None
        if tape.replaced and bar.version in tape.replaced and not new.confirmed:
            intake.warn(row, "It was replaced or taken back. To restore it, set confirmed.")
            return None
        if not held and place.start < tape.began and _is_in_evening(tape, bar, place):
            return None
        sent[symbol, stamp] = bar
        return _Arrival(row, symbol, bar, place, new.confirmed)

    arrivals = sorted(intake.each(NewBar, check), key=lambda each: (each.place.opens, each.bar[0]))
    believed = arrivals if now is not None else _without_leaps(state, intake, arrivals)
    return [(each.symbol, *each.bar) for each in believed]


def _is_in_evening(tape: Tape, bar: Bar, place: Place) -> bool:
    """A bar that would change the fitted sample is refused."""
    fit, row = tape.evening, place.position
    bins = fit.data.state.history.split(place.day)[1].bins
    if row is not None and row < len(bins) and bins.day.view(np.int64)[row] == place.day:
        volume = (
            bins.volume[: row + 1].sum() if fit.data.state.feed.cumulative else bins.volume[row]
        )
        if volume == bar.volume and bar.close in (None, bins.price[row]):
            return True
    if fit.n_frozen and place.start < tape.venue.from_wall(reach(*fit.sample.state[:2])):
        raise InputError("It lies within the fitted sample, which a bar cannot change.")
    return False


def _without_leaps(
    state: DeskState, intake: Intake, arrivals: list[_Arrival]
) -> Iterator[_Arrival]:
    """One wrong date must not move the clock to a later day, and so end every order."""
    reached = state.reached
    for (opens, venue), group in groupby(
        arrivals, lambda each: (each.place.opens, state.tapes[each.symbol].venue)
    ):
        day = list(group)
        if opens > reached and opens > (time := venue.next_open(reached)):
            symbols = len({each.symbol for each in day})
            peers = sum(tape.venue is venue for tape in state.tapes.values())
            agreed = time > reached or symbols >= max(2, peers / 2)
            if not (agreed and opens - time <= _LONGEST_BREAK):
                for each in (each for each in day if not each.confirmed):
                    intake.refuse(
                        each.row,
                        f"It would move the clock from {venue.shown(time):%F %R} to a later day. "
                        "If its date is right, set confirmed.",
                    )
                day = [each for each in day if each.confirmed]
        reached = max([reached, *(each.place.end for each in day)])
        yield from day


def orders(state: DeskState, intake: Intake, now: int, paths: int | None) -> list[Any]:
    drafts = dict[str, Ticket]()

    def check(row: int, new: NewOrder) -> tuple[int, Ticket] | None:
        sent = new.model_dump(exclude_none=True)
        if earlier := drafts.get(new.id) or state.find(new.id):
            if earlier.sent != sent:
                raise InputError("Another order has this id. Amend that, or choose a new id.")
            return None
        if not new.id.strip("./ "):
            raise InputError("Its id could not be written in an address. Choose another.")
        if len(state.tickets) + len(drafts) >= MAX_ORDERS:
            raise InputError(f"A desk holds at most {MAX_ORDERS:,} orders in a day.")
        if (new.traded or 0) >= new.shares or (new.paid and not new.traded):
            raise InputError("traded must be less than shares, and paid is the price of traded.")
        terms = {name: sent[name] for name in sent if name not in ("id", "symbol", "side")}
        drafts[new.id] = Ticket(new.id, state.symbol(new.symbol), new.side, sent, terms, now)
        return row, drafts[new.id]

    by_symbol, admitted = defaultdict(list), {}
    for row, ticket in intake.each(NewOrder, check):
        by_symbol[ticket.symbol].append((row, ticket))
    for symbol, own in by_symbol.items():
        planner, plans = Planner(state, symbol, now, paths), {}
        for row, ticket in own:
            try:
                ticket.first_day = planner.today
                plans[ticket.id] = _dated(ticket, planner)
                admitted[row] = ticket
            except InputError as error:
                intake.refuse(row, str(error))
        others = planner.plans(state.working(symbol, now))[0] if plans else {}
        plans = under_one_cap(others | plans)
        for row, ticket in own:
            if plan := plans.get(ticket.id):
                ticket.expected, ticket.curve = _expected(plan), _curve(plan, planner.venue)
                if cautions := planner.cautions(plan):
                    intake.warn(row, " ".join(cautions))
    return [vars(admitted[row]) for row in sorted(admitted)]


def amendment(
    state: DeskState, ticket: Ticket, change: Amendment, now: int, paths: int | None
) -> dict[str, Any] | None:
    if change.revision and change.revision <= ticket.revision:
        return None
    given = change.model_dump(include=set(Terms.model_fields), exclude_unset=True)
    redated = bool(given.keys() & {"days", "expires"})
    kept = {n: v for n, v in ticket.terms.items() if not (redated and n in ("days", "expires"))}
    terms = {name: value for name, value in (kept | given).items() if value is not None}
    paused = ticket.paused if change.paused is None else change.paused
    if (terms, paused, change.revision) == (ticket.terms, ticket.paused, None):
        return None
    status = state.status(ticket, now)
    if ticket.cancelled or (status not in OPEN and terms == ticket.terms):
        raise Conflict(f"The order is {status}.")
    body = {"id": ticket.id, "paused": paused, "revision": change.revision or ticket.revision}
    if terms == ticket.terms:
        return body
    if terms.get("shares", 0) < ticket.filled or "shares" not in terms:
        raise InputError(f"shares must be at least the {ticket.filled:,} that are filled.")
    draft = replace(ticket, terms=terms, last_day="" if redated else ticket.last_day)
    if draft.filled < draft.shares:
        planner = Planner(state, ticket.symbol, now, paths)
        draft.curve = _curve(_dated(draft, planner), planner.venue)
    dates = {"last_day": draft.last_day or ticket.last_day, "until": draft.until}
    return body | dates | {"terms": terms, "curve": draft.curve}


def _dated(ticket: Ticket, planner: Planner) -> Plan:
    """Fix the order's last day, so that it does not move with the clock. Return its plan."""
    order = ticket.order(planner.today)
    if order.window.counted(planner.fit.data).days > MAX_DAYS:
        raise InputError(f"An order runs for at most {MAX_DAYS} trading days.")
    plan = planner.plan(ticket)
    plan.slices(order.left)  # refuses one that must fit its cap, and does not
    bins = plan.horizon.bins
    ticket.last_day = str(bins.day[-1])
    ticket.until = planner.venue.from_bins(instants_in(bins, plan.horizon.ends)[-1])
    return plan


def _expected(plan: Plan) -> dict[str, float | None]:
    if plan.volume is None:
        return {}
    if plan.left_over:  # its outlook would look for a later finish, which takes long
        return {"p_finish": chance_of_finishing(plan, replanned=True)}
    outlook = outlook_of(plan, INTERVAL, None, replanned=True)._asdict()
    names = "tracking_error", "tracking_lower", "tracking_upper", "p_finish"
    return {name: None if isnan(outlook[name]) else outlook[name] for name in names}


def _curve(plan: Plan, venue: Venue) -> list[tuple[int, float]]:
    order, horizon = plan.order, plan.horizon
    done = np.append(order.traded, order.traded + plan.planned.cumsum()) / (order.shares or 1)
    times = instants_in(horizon.bins, np.array([horizon.begins, horizon.ends]))
    times = np.append(times[0, 0], times[1])
    rows = np.linspace(0, len(done) - 1, min(len(done), _CURVE_POINTS)).round().astype(int)
    return [(venue.from_bins(times[row]), round(float(done[row]), 4)) for row in rows]


def fills(state: DeskState, intake: Intake) -> list[Any]:
    """What has traded is a fact, so even an order that has ended takes its fills."""
    sent, totals = dict[tuple[str, str], Fill](), dict[str, float]()

    def check(row: int, new: NewFill) -> tuple[Any, ...] | None:
        if not (ticket := state.find(new.order_id)):
            raise InputError(f"There is no order {new.order_id!r}. Send it, and then the fill.")
        fill = Fill(state.venue_of(ticket.symbol).instant(new.timestamp), new.shares, new.price)
        if earlier := sent.get((ticket.id, new.id)) or ticket.fills.get(new.id):
            if earlier != fill:
                raise InputError("Another fill has this id. Take that back, and use a new id.")
            return None
        if new.id in ticket.busted:
            intake.warn(row, "A fill with this id was taken back, so it is not counted.")
            return None
        symbols = None, ticket.symbol, ticket.sent["symbol"]
        if new.side not in (None, ticket.side) or new.symbol not in symbols:
            raise InputError(f"Its order is to {ticket.side} {ticket.symbol}.")
        sent[ticket.id, new.id] = fill
        totals[ticket.id] = (totals.get(ticket.id) or ticket.filled) + fill.shares
        if round(totals[ticket.id], 8) > ticket.shares:
            intake.warn(row, f"The fills add up to more than the order's {ticket.shares:,} shares.")
        return ticket.id, new.id, *fill

    return intake.each(NewFill, check)


def symbol_change(state: DeskState, symbol: str, change: SymbolChange) -> dict[str, Any] | None:
    tape, body = state.tapes[symbol], change.model_dump()
    if change.halted == (symbol in state.halted):
        body["halted"] = None
    if change.split and tape.with_split(change.split).data.splits == tape.evening.data.splits:
        body["split"] = None
    if change.name == symbol:
        body["name"] = None
    elif change.name:
        state.evening_fits().rename({symbol: change.name})  # refuses a name that is taken
    return None if set(body.values()) == {None} else {"symbol": symbol, **body}


def take_back(tape: Tape, stamp: int) -> bool:
    """Whether there is anything to do."""
    if stamp in tape.bars:
        return True
    try:
        tape.evening.take_back(tape.venue.shown(stamp))
    except InputError as error:
        if any(version[0] == stamp for version in tape.replaced):
            return False
        raise Unknown(str(error)) from None
    return True


def require_no_orders(state: DeskState, symbols: Iterable[str], now: int) -> None:
    for symbol in symbols:
        for ticket in state.by_symbol.get(symbol, {}).values():
            if state.status(ticket, now) in OPEN:
                raise Conflict(f"{symbol} has the open order {ticket.id!r}. Cancel that first.")
