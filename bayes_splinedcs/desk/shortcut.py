"""A quick way to the same slices for symbols on a plain day, which is most of a large desk's work.

A day is plain while each bar is one whole bin and comes in its turn. Symbols that have had the same
bins then share one call of the kernel, each window's horizon and the time of the slice, and their
fits need no update. An order with no limits needs only the next bin's expected share, and the
commonest of the others are planned side by side in `cohort_plans.py`. Any other goes to
`SymbolPlanner`, with the paths and horizons that are ready. What is in doubt is left out, and takes
the long way.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import batched
from typing import Any

import numpy as np

from ..arrays import Floats
from ..data import Bins
from ..data.clock import date_text
from ..errors import InputError
from ..execution.horizon import Horizon
from ..execution.locks import far_from_limits
from ..execution.next_bar import NextBar
from ..execution.norms import Norms
from ..execution.rules import RULES
from ..execution.rules.share import ExpectedShare, next_weight
from ..execution.staleness import ends_of
from ..execution.suspect_bars import gap_suspicions, has_ordinary_trades, suspicions
from ..execution.symbol_planner import Plans, SymbolPlanner
from ..execution.window import Window
from ..fits.fitted import Fitted
from .cohort import Cohort, CohortMember, DayDigests
from .cohort_plans import SIMPLE_TERMS, CohortPlans, PlainOrder
from .due import Due, SymbolDues
from .prepared import Preparations
from .state import DeskState
from .tape import Tape
from .ticket import Ticket
from .ticket_planner import SEED

type Working = dict[str, list[Ticket]]  # the working orders, by symbol
# What an order would have traded by some instant, if all of its slices had been filled.
type PaceAt = Callable[[Ticket, int], float]

_LARGEST_COHORT = 2048  # which bounds the size of its arrays


class Shortcut:
    def __init__(self, state: DeskState, paths: int | None, pace_at: PaceAt) -> None:
        self._state = state
        self._pace_at = pace_at
        self._paths = paths
        self._preparations = Preparations(state.journal.folder)
        # Each symbol's member lasts as long as the evening's fit from which it was made.
        self._members: dict[str, tuple[Fitted, CohortMember | None]] = {}

    def dues(self, working: Working, now: int) -> Iterator[SymbolDues]:
        """The slices of each symbol that can take the short cut, until its next bin ends."""
        if self._state.symbols_interact:
            return
        for members in self._alike(working):
            tape = next(iter(members.values())).tape
            if tape.n_bins == len(tape.grid):
                continue  # the day is over
            if _next_bin_has_an_auction(tape):
                continue  # whose slice depends on the clock
            next_bin_ends = tape.venue.from_bins(ends_of(tape.grid)[tape.n_bins])
            if now >= next_bin_ends:
                continue  # their bars are late
            for symbols in batched(members, _LARGEST_COHORT):
                cohort = Cohort([members[symbol] for symbol in symbols], tape.n_bins)
                slicer = _CohortSlicer(cohort, self._paths, self._pace_at)
                for row, dues in slicer.dues([working[symbol] for symbol in symbols]).items():
                    yield SymbolDues(symbol=symbols[row], dues=dues, until=next_bin_ends)

    def _alike(self, working: Working) -> list[dict[str, CohortMember]]:
        """The symbols that may take the short cut, in groups that can share the kernel's call."""
        groups = defaultdict[tuple[Any, int], dict[str, CohortMember]](dict)
        digests = DayDigests()
        for symbol, tickets in working.items():
            member = self._member(symbol, digests)
            is_doubted = symbol == self._state.feed_clock.ahead
            if member and not is_doubted and all(map(_needs_only_todays_paths, tickets)):
                groups[member.cohort, member.tape.n_bins][symbol] = member
        self._preparations.save_if_worth_it()
        return [far for group in groups.values() if (far := _far_from_limits(group))]

    def _member(self, symbol: str, digests: DayDigests) -> CohortMember | None:
        tape = self._state.tapes.get(symbol)
        if not (tape and tape.is_plain and tape.has_bars_as_wide_as_bins):
            return None
        evening, member = self._members.get(symbol, (None, None))
        if evening is not tape.evening:
            member = CohortMember.of(symbol, tape, self._preparations, digests)
            self._members[symbol] = tape.evening, member
        return member


def _far_from_limits(members: dict[str, CohortMember]) -> dict[str, CohortMember]:
    """Those that did not last close at a price limit, and have not been near one today."""
    tapes = [member.tape for member in members.values()]
    if not any(tape.evening.limit_watch.has_limit for tape in tapes):
        return members
    is_far = far_from_limits(
        watches=[tape.evening.limit_watch for tape in tapes],
        closes=np.array([tape.price_before for tape in tapes]),
        prices=np.array([tape.closes for tape in tapes]),
    )
    return {
        symbol: member
        for (symbol, member), far in zip(members.items(), is_far, strict=True)
        if far and not member.tape.evening.lock
    }


class _CohortSlicer:
    """Slices for the members of one cohort, from arrays that have a row for each of them."""

    def __init__(self, cohort: Cohort, paths: int | None, pace_at: PaceAt) -> None:
        self._cohort = cohort
        self._paths = paths
        self._pace_at = pace_at

        tape = cohort.first.tape
        fit = tape.plain_fit(tape.n_bins) if tape.n_bins else tape.evening
        self._next_bar = NextBar(fit.data)
        self._venue = tape.venue
        self._today = date_text(tape.day)
        self._so_far = tape.grid[: cohort.n_bins]
        self._slots_ahead = tape.grid.position[cohort.n_bins :]
        self._n_ahead = len(self._slots_ahead)
        self._traded = np.nansum(cohort.volume, axis=1).tolist()
        self._doubts = self._doubts_of_members()

        whole_day = self._next_bar.timing(Window())
        self._is_one_bin = whole_day.pace.is_first_row and (whole_day.horizon.parts == 1).all()
        self._start = self._venue.from_bins(whole_day.start.to_datetime64())
        self._end = self._venue.from_bins(whole_day.end.to_datetime64())
        self._bin_began = self._venue.from_bins(whole_day.horizon.future.start[0])

    def dues(self, tickets_by_row: list[list[Ticket]]) -> dict[int, list[Due]]:
        """By row. A member with an order that is refused is left out, for the long way to word."""
        found: dict[int, list[Due] | None] = {}
        plain_orders: list[PlainOrder] = []
        for row, tickets in enumerate(tickets_by_row):
            if all(self._is_simple(row, ticket) for ticket in tickets):
                found[row] = self._by_next_share(row, tickets)
            elif orders := self._plain_orders(row, tickets):
                plain_orders += orders
            else:
                found[row] = self._by_plans(row, tickets)
        for row, dues in self._side_by_side(plain_orders).items():
            is_whole = len(dues) == len(tickets_by_row[row])
            found[row] = dues if is_whole else self._by_plans(row, tickets_by_row[row])
        return {row: dues for row, dues in found.items() if dues}

    def _doubts_of_members(self) -> list[tuple[str, ...]]:
        """The cautions that each one's data call for. Most days are cleared by one screen."""
        cohort = self._cohort
        if not cohort.n_bins:
            return [each.tape.evening.cautions(each.tape.grid) for each in cohort.members]
        norms = [member.norms for member in cohort.members]
        is_ordinary = has_ordinary_trades(self._so_far.position, cohort.volume, cohort.price, norms)
        has_no_gap = (cohort.volume > 0).all(axis=1)
        doubts = [member.standing.doubts for member in cohort.members]
        for row in np.flatnonzero(~(is_ordinary & has_no_gap)).tolist():
            check = gap_suspicions if is_ordinary[row] else suspicions
            doubts[row] += check(self._bins_of(row), norms[row])
        return doubts

    def _bins_of(self, row: int) -> Bins:
        """One member's bins so far, with their volume and their last prices."""
        return replace(self._so_far, volume=self._cohort.volume[row], price=self._cohort.price[row])

    def _caution(self, row: int, *of_order: str) -> str:
        problems = self._cohort.members[row].standing.problems
        return " ".join(problems + self._doubts[row] + of_order)

    def _is_simple(self, row: int, ticket: Ticket) -> bool:
        """Whether the order can be sliced from the next bin's share alone, and needs no caution."""
        terms = ticket.terms
        return (
            terms.keys() <= SIMPLE_TERMS
            and terms.get("rule", ExpectedShare.name) == ExpectedShare.name
            and terms.get("lot", 1) % 1 == 0
            # In the last bin an order takes all that is left, odd shares too, which needs a plan.
            and self._is_one_bin
            and self._n_ahead > 1
            and self._is_of_usual_size(row, ticket)
        )

    def _plain_orders(self, row: int, tickets: list[Ticket]) -> list[PlainOrder] | None:
        """All of one member's orders, if they can be planned side by side with the others'."""
        orders = []
        for ticket in tickets:
            order = PlainOrder.of(ticket, row)
            if not (order and self._is_one_bin and ticket.last_day == self._today):
                return None
            if not order.has_cap:
                may_be_hurried = RULES[order.rule].lags and self._norms_of(row).is_thin
                if may_be_hurried or not self._is_of_usual_size(row, ticket):
                    return None
            orders.append(order)
        share_a_cap = sum(order.has_cap for order in orders) > 1
        return None if share_a_cap else orders

    def _is_of_usual_size(self, row: int, ticket: Ticket) -> bool:
        return bool(ticket.left < self._norms_of(row).mean[self._slots_ahead].sum())

    def _norms_of(self, row: int) -> Norms:
        member = self._cohort.members[row]
        return member.norms if self._cohort.n_bins else member.tape.evening.norms

    def _by_next_share(self, row: int, tickets: list[Ticket]) -> list[Due]:
        n_paths = self._paths or ExpectedShare.default_paths
        weight = next_weight(self._paths_of(row, n_paths), self._traded[row])
        return [
            Due(
                ticket=ticket,
                shares=_in_whole_lots(ticket, weight, ticket.filled),
                start=self._start,
                end=self._end,
                caution=self._caution(row),
                rule=ExpectedShare.name,
                paths=n_paths,
                shares_after=partial(_in_whole_lots, ticket, weight),
            )
            for ticket in tickets
        ]

    def _side_by_side(self, orders: list[PlainOrder]) -> dict[int, list[Due]]:
        """By row. An order that turns out to need the planner is missing from its list."""
        found: dict[int, list[Due]] = {order.row: [] for order in orders}
        for rule in {order.rule for order in orders}:
            alike = [order for order in orders if order.rule == rule]
            n_paths = self._paths or RULES[rule].default_paths
            paces = [self._pace_at(order.ticket, self._start) for order in alike]
            plans = CohortPlans(self._cohort, alike, paces, n_paths)
            for i, order in enumerate(alike):
                if first := plans.first_slice(i):
                    due = Due(
                        ticket=order.ticket,
                        shares=first.shares,
                        start=self._start,
                        end=self._end,
                        caution=self._caution(order.row, *first.cautions),
                        rule=rule,
                        paths=n_paths,
                        shares_after=partial(plans.shares_after, i),
                        room=first.room,
                        bin_began=self._bin_began,
                    )
                    found[order.row].append(due)
        return found

    def _paths_of(self, row: int, n_paths: int) -> Floats:
        return self._cohort.paths([row], n_paths)[0].T

    def _by_plans(self, row: int, tickets: list[Ticket]) -> list[Due] | None:
        if not self._cohort.n_bins:
            return None  # the long way has no fit to update yet, and so is as quick
        standing = self._cohort.members[row].standing._replace(doubts=self._doubts[row])
        own_past = self._bins_of(row)
        next_bar = self._next_bar_of(row)
        planner = SymbolPlanner(
            standing,
            n_paths=self._paths,
            seed=SEED,
            horizon_of=lambda window: self._horizon(next_bar, window)._replace(past=own_past),
            # `_horizon` sees to it that the future is the rest of today, as the simulator's is.
            paths_of=lambda future, n_paths: self._paths_of(row, n_paths),
        )
        by_id = {ticket.id: ticket for ticket in tickets}
        plans = Plans.of(by_id, lambda ticket: planner.plan(ticket.order(self._today)))
        if plans.refused:
            return None
        dues = []
        for order_id, plan in plans.sharing_the_cap().planned.items():
            if plan.lacks_room:
                return None  # its refusal looks days ahead, which needs the symbol's own fit
            cautions = standing.problems + plan.cautions()
            dues.append(Due.of(by_id[order_id], plan, next_bar, self._venue, cautions))
        return dues

    def _next_bar_of(self, row: int) -> NextBar:
        """How much of a bin a window holds may depend on the size of the member's own auction."""
        member = self._cohort.members[row]
        if member.auctions == self._cohort.first.auctions:
            return self._next_bar
        return NextBar(member.tape.plain_fit(self._cohort.n_bins).data)

    def _horizon(self, next_bar: NextBar, window: Window) -> Horizon:
        horizon = next_bar.horizon(window)
        if len(horizon.future) > self._n_ahead:
            raise InputError("It runs beyond today.")
        return horizon


def _next_bin_has_an_auction(tape: Tape) -> bool:
    opening, closing = tape.venue.auctions
    if opening and not tape.n_bins:
        return True
    return closing is not None and tape.grid.position[tape.n_bins] >= closing.slot


def _needs_only_todays_paths(ticket: Ticket) -> bool:
    """Whether the order begins and ends today, by a rule that asks the model for paths alone."""
    if ticket.first_day != ticket.last_day or "since" in ticket.terms:
        return False
    rule = RULES.get(ticket.terms.get("rule", ExpectedShare.name))
    return rule is not None and rule.needs_only_paths


def _in_whole_lots(ticket: Ticket, weight: float, traded: float) -> int:
    lot = int(ticket.lot)
    lots_left = (ticket.shares - ticket.planned_as(traded)) // lot
    return int(lots_left * weight + 0.5) * lot
