"""Slices on a plain day, which is most of a large desk's work, with the result of the long way.

What symbols have in common is worked out once: the kernel, each window's horizon, and the time of
the slice. An order with no limits needs only the next bin's share. Any other gets its `Plan`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..data.clock import date_text
from ..errors import InputError
from ..execution.horizon import Horizon, Window
from ..execution.pacing import Pace, next_interval, shares_due
from ..execution.plan import Plan
from ..execution.shared_cap import under_one_cap
from ..execution.staleness import ends_of
from ..execution.suspect_bars import beyond_suspicion, suspicions
from ..execution.vwap import DEFAULT_PATHS, next_share
from ..fits.fitted import Fitted
from .cohort import Cohort, CohortMember
from .planner import SEED, Due
from .state import DeskState
from .tape import Tape
from .ticket import Ticket

type Working = dict[str, list[Ticket]]

_SIMPLE_TERMS = {"shares", "lot", "traded", "paid", "rule", "days", "expires", "at_cap"}
_LARGEST_COHORT = 256  # so that its arrays stay in the processor's cache


class _Timing(NamedTuple):
    horizon: Horizon
    pace: Pace
    start: int
    end: int


class Shortcut:
    def __init__(self, state: DeskState, paths: int | None) -> None:
        self._state, self._paths = state, paths
        self._members: dict[str, tuple[Fitted, CohortMember | None]] = {}

    def dues(self, working: Working, now: int) -> Iterator[tuple[str, list[Due], int]]:
        """Each symbol that can take the short cut, its slices, and the end of its next bin."""
        if self._state.symbols_interact:
            return
        alike = defaultdict[tuple[Any, int], dict[str, CohortMember]](dict)
        for symbol, tickets in working.items():
            if (member := self._member(symbol)) and all(map(_is_for_one_day, tickets)):
                alike[member.cohort, member.tape.n_bins][symbol] = member
        for (_, n_bins), members in alike.items():
            tape, symbols = next(iter(members.values())).tape, list(members)
            if not 0 < n_bins < len(tape.grid):
                continue
            if now >= (until := tape.venue.from_bins(ends_of(tape.grid)[n_bins])):
                continue  # their bars are late
            timing, today = _timings(tape.plain_fit(n_bins), tape), date_text(tape.day)
            for begin in range(0, len(symbols), _LARGEST_COHORT):
                some = symbols[begin : begin + _LARGEST_COHORT]
                cohort = Cohort([members[symbol] for symbol in some], n_bins)
                for symbol, dues in self._of_cohort(cohort, some, working, timing, today):
                    yield symbol, dues, until

    def _member(self, symbol: str) -> CohortMember | None:
        if not ((tape := self._state.tapes.get(symbol)) and tape.is_plain):
            return None
        evening, member = self._members.get(symbol, (None, None))
        if evening is not tape.evening:
            member = CohortMember.of(tape)
            self._members[symbol] = tape.evening, member
        return member

    def _of_cohort(
        self,
        cohort: Cohort,
        symbols: list[str],
        working: Working,
        timing: Callable[[Window], _Timing],
        today: str,
    ) -> Iterator[tuple[str, list[Due]]]:
        members, simulator = cohort.members, cache(cohort.simulator)
        grid, norms = cohort.first.tape.grid, [member.norms for member in members]
        so_far, ahead = grid[: cohort.n_bins], grid.position[cohort.n_bins :]
        calm = beyond_suspicion(so_far.position, cohort.volume, cohort.price, norms).tolist()
        traded = np.nansum(cohort.volume, axis=1).tolist()
        usual = np.array([each.mean for each in norms])[:, ahead].sum(axis=1) * (len(ahead) > 1)
        n_paths, whole_day = self._paths or DEFAULT_PATHS, timing(Window())
        for row, (symbol, member) in enumerate(zip(symbols, members, strict=True)):
            tickets, standing = working[symbol], member.standing
            if not calm[row]:
                found = suspicions(member.tape.plain_bins(cohort.n_bins), member.norms)
                standing = standing._replace(doubts=standing.doubts + found)
            if whole_day.pace.is_first_row and all(
                _is_simple(ticket, usual[row]) for ticket in tickets
            ):
                part = next_share(simulator(n_paths)(member), traded[row])
                how = (
                    *whole_day[2:],
                    " ".join(standing.problems + standing.doubts),
                    "share",
                    n_paths,
                )
                yield symbol, [Due(ticket, _in_lots(ticket, part), *how) for ticket in tickets]
                continue
            past = replace(so_far, volume=cohort.volume[row])
            paths = cache(lambda n, member=member: simulator(n)(member))
            with suppress(InputError):  # the long way will say which order is at fault
                plans = {}
                for ticket in tickets:
                    order = ticket.order(today)
                    horizon = timing(order.window).horizon._replace(past=past)
                    plan = plans[ticket.id] = Plan(standing, order, self._paths, SEED, horizon)
                    plan.paths = paths(plan.n_paths)
                plans = under_one_cap(plans)
                yield symbol, [_due(each, plans[each.id], timing) for each in tickets]


def _is_simple(ticket: Ticket, usual: float) -> bool:
    """Whether its slice is just the next bin's expected share, with no caution of its size."""
    terms = ticket.terms
    plain = terms.keys() <= _SIMPLE_TERMS and terms.get("rule", "share") == "share"
    return plain and not terms.get("lot", 1) % 1 and ticket.left < usual


def _in_lots(ticket: Ticket, part: float) -> int:
    lot = int(ticket.terms.get("lot", 1))
    return int(ticket.left // lot * part + 0.5) * lot


def _is_for_one_day(ticket: Ticket) -> bool:
    """And by a rule that needs no more of the model than its paths."""
    terms = ticket.terms
    plain = terms.get("rule") != "ratio" and "since" not in terms
    return plain and ticket.first_day == ticket.last_day


def _timings(fit: Fitted, tape: Tape) -> Callable[[Window], _Timing]:
    wait = next_interval(fit.data, None)

    @cache
    def timing(window: Window) -> _Timing:
        horizon = Horizon.of(fit.data, window)
        if len(horizon.future) > len(tape.grid) - tape.n_bins:
            raise InputError("It runs beyond today.")
        start, end = (tape.venue.from_bins(t.to_datetime64()) for t in wait.within(horizon))
        return _Timing(horizon, Pace.of(fit.data, horizon, wait), start, end)

    return timing


def _due(ticket: Ticket, plan: Plan, timing: Callable[[Window], _Timing]) -> Due:
    _, pace, start, end = timing(plan.order.window)
    shares, caution = shares_due(plan, pace), " ".join(plan.market.problems + plan.cautions())
    return Due(ticket, shares, start, end, caution, plan.rule, plan.n_paths)
