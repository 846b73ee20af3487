"""Holding the targets of a symbol's capped orders within one allowance of real volume.

Together they may take the largest of their caps. An order with a cap on the forecast has had its
part from the planner, so those that follow the market divide what it leaves.

A fill may be reported late. So an order has *taken* all that its recent slices have asked for,
whether or not it is still working.
"""

from collections.abc import Mapping, Sequence
from math import inf
from operator import attrgetter
from typing import NamedTuple, Self

from ..execution.lots import exact
from .due import Due
from .given_slices import GivenSlices
from .ticket import Ticket


class Taken(NamedTuple):
    """The shares of the allowance that a symbol's capped orders have taken."""

    by_order: dict[str, float]
    kept: float  # those of them that have no fills, and that their orders no longer ask for

    @classmethod
    def by(
        cls,
        capped: Sequence[Ticket],
        dues: Sequence[Due],
        targets: Mapping[str, float],
        given: GivenSlices,
    ) -> Self:
        """`dues` and `targets` are those of the orders that are working."""
        sharing = {due.ticket.id: due for due in dues if due.allowance}
        longest = min(sharing.values(), key=attrgetter("window_opened"))
        by_order = {}
        kept: float = 0
        for ticket in capped:
            sent = given.most_sent(ticket, longest.window_opened, now=longest.start)
            target = targets.get(ticket.id, 0)
            if sent > target:
                kept += sent - ticket.filled
            if ticket.id in sharing:
                by_order[ticket.id] = sent
            else:
                before_their_time = given.filled_before(ticket, longest.window_opened, longest.end)
                by_order[ticket.id] = max(sent, target) - before_their_time
        return cls(by_order=by_order, kept=exact(kept))


def within_one_allowance(
    dues: Sequence[Due], targets: Mapping[str, float], taken: Mapping[str, float]
) -> dict[str, float]:
    """The `targets` of the orders that follow the market, by their ids, cut where they must be.

    `dues` are the symbol's slices, and `taken` has an entry for each of its capped orders.
    """
    sharing = {due.ticket.id: due.ticket for due in dues if due.allowance}
    rate = max(due.ticket.terms.get("max_participation", 0) for due in dues)
    volume = max(due.allowance.volume for due in dues if due.allowance)
    spare = rate * volume - sum(taken.values())

    def with_more(name: str, shares: float) -> float:
        return sharing[name].reachable(targets[name], taken[name] + shares, taken[name])

    def after_the_others(name: str) -> float:
        left_for_it = taken[name] + spare
        return sharing[name].reachable(inf, left_for_it, sharing[name].filled)

    if spare < 0:  # as after a bar is corrected. What the broker missed must not be sent again
        return {name: min(targets[name], after_the_others(name)) for name in sharing}

    asks = {name: max(targets[name] - taken[name], 0) for name in sharing}
    asked = sum(asks.values())
    if asked <= spare:
        return {name: targets[name] for name in sharing}

    cut = {name: with_more(name, spare * ask / asked) for name, ask in asks.items()}
    # What rounding to lots has left goes to those that want the most.
    for name in sorted(asks, key=lambda name: -asks[name]):
        others = sum(max(cut[other] - taken[other], 0) for other in cut if other != name)
        cut[name] = with_more(name, spare - others)
    return cut
