"""The slice that is due of one order, before the desk records it and gives it out."""

from functools import lru_cache
from typing import NamedTuple, Self

import pandas as pd

from ..execution.next_bar import NextBar
from ..execution.plan import Plan
from .ticket import Ticket
from .venue import Venue


class Due(NamedTuple):
    """Times are instants. An order that could not be planned has no `rule`."""

    ticket: Ticket
    shares: float
    start: int
    end: int
    caution: str
    rule: str | None = None
    paths: int = 0

    @classmethod
    def of(
        cls, ticket: Ticket, plan: Plan, next_bar: NextBar, venue: Venue, cautions: tuple[str, ...]
    ) -> Self:
        due = next_bar.slice_of(plan)
        return cls(
            ticket=ticket,
            shares=due.shares,
            start=_instant(venue, due.start),
            end=_instant(venue, due.end),
            caution=" ".join(cautions),
            rule=plan.rule.name,
            paths=plan.simulation.n_paths,
        )

    @classmethod
    def nothing(cls, ticket: Ticket, now: int, reason: Exception) -> Self:
        caution = f"It cannot be planned. {reason}"
        return cls(ticket=ticket, shares=0, start=now, end=now, caution=caution)


@lru_cache(maxsize=64)
def _instant(venue: Venue, time: pd.Timestamp) -> int:
    """Most of a desk's slices begin and end at the same few times."""
    return venue.from_bins(time.to_datetime64())


class SymbolDues(NamedTuple):
    """The slices of all of one symbol's working orders."""

    symbol: str
    dues: list[Due]
    until: int  # the instant at which they are out of date, even if no message has come
