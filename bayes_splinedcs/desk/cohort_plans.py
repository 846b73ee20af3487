"""For the short cut: the plans of many symbols' orders at once, in arrays with a row for each.

It takes the commonest orders that need a whole plan. Those are in whole shares, run to today's
close by the tracking or the share rule, and have no limit but a cap on the forecast, which they
share with no other order. The steps are the planner's own, and tests hold the two equal.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import batched
from math import inf
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Floats, Ints
from ..execution.lots import slice_orders
from ..execution.plan import too_large_for_its_cap
from ..execution.rules.share import ExpectedShare
from ..execution.rules.share_moments import ShareMoments
from ..execution.rules.tracking import LATE, Tracking, room_in_parts
from ..execution.rules.tracking_problem import PATIENCE, Problem
from ..execution.volatility import Volatility
from ..execution.weights import normalise
from ..forecasting.quantiles import medians_in_place
from .cohort import Cohort
from .ticket import Ticket

# An order with any other term, a new one included, gets a plan.
SIMPLE_TERMS = {"shares", "lot", "traded", "paid", "rule", "days", "expires", "at_cap"}
# And one with any but these is left to the planner.
_TERMS = SIMPLE_TERMS | {"max_participation", "patience"}
_RULES = (Tracking.name, ExpectedShare.name)
_IN_THE_CACHE = 128_000  # simulated numbers that are made and read at once


class PlainOrder(NamedTuple):
    """An order that `CohortPlans` can plan."""

    ticket: Ticket
    row: int  # of its symbol in the cohort
    rule: str
    shares: int
    filled: int
    lot: int
    cap: float  # infinite if it has none
    patience: float

    @classmethod
    def of(cls, ticket: Ticket, row: int) -> Self | None:
        """None for any other order."""
        terms = ticket.terms
        rule = terms.get("rule", ExpectedShare.name)
        if not (terms.keys() <= _TERMS and rule in _RULES):
            return None
        shares = ticket.shares
        filled = ticket.filled
        lot = ticket.lot
        if shares % 1 or filled % 1 or lot % 1:
            return None
        return cls(
            ticket=ticket,
            row=row,
            rule=rule,
            shares=int(shares),
            filled=int(filled),
            lot=int(lot),
            cap=terms.get("max_participation", inf),
            patience=terms.get("patience", PATIENCE),
        )

    @property
    def has_cap(self) -> bool:
        return self.cap < inf


class FirstSlice(NamedTuple):
    """What is due of one order in the next bin."""

    shares: int
    room: float  # under its cap
    cautions: tuple[str, ...]


class CohortPlans:
    """The plans of some `orders` on a cohort's members. They all have the same rule.

    `paces` are what each would have traded if all its slices were filled, which its target needs.
    """

    def __init__(
        self, cohort: Cohort, orders: Sequence[PlainOrder], paces: Sequence[float], n_paths: int
    ) -> None:
        self._orders = orders
        self._shares = np.array([order.shares for order in orders])
        self._lots = np.array([order.lot for order in orders])
        self._has_begun = cohort.n_bins > 0
        self._tracks = orders[0].rule == Tracking.name
        self._set_up(cohort, n_paths)

        self._filled = np.array([order.filled for order in orders])
        planned = self._slices(np.arange(len(orders)), self._filled)
        self._first = planned[:, 0].tolist()
        self._left_over = (self._shares - self._filled - planned.sum(axis=1)).tolist()
        self._on_pace = self._first_slices_on_pace(paces)

    def first_slice(self, i: int) -> FirstSlice | None:
        """None if the order numbered `i` needs the planner, to be cautioned or refused."""
        order = self._orders[i]
        if not self._is_sound[i]:
            return None
        if self._tracks and not order.filled and self._problem.reached[i, 0] > LATE:
            return None
        left_over = self._left_over[i]
        if left_over and not order.ticket.terms.get("at_cap", True):
            return None
        return FirstSlice(
            shares=self._first[i],
            room=float(self._caps[i, 0]),
            cautions=(too_large_for_its_cap(left_over),) if left_over else (),
        )

    def shares_after(self, i: int, traded: float) -> int:
        """The next slice of the order numbered `i`, if it had `traded` so many shares."""
        order = self._orders[i]
        if traded == order.filled:
            return self._first[i]
        traded = order.ticket.planned_as(traded)
        if traded >= order.shares:
            return 0
        if (i, traded) in self._on_pace:
            return self._on_pace[i, traded]
        return int(self._slices(np.array([i]), np.array([traded], np.int64))[0, 0])

    def _set_up(self, cohort: Cohort, n_paths: int) -> None:
        """Simulate each order's market, and keep what its weights and its caps depend on."""
        rows = [order.row for order in self._orders]
        grid = cohort.first.tape.grid
        past = replace(grid[: cohort.n_bins], volume=cohort.volume[rows])
        volatility = Volatility.stacked([cohort.members[row].standing.volatility for row in rows])
        so_far = volatility.filled(past) if self._tracks else np.nan_to_num(past.volume)
        moments, medians = _simulated(cohort, rows, so_far.sum(axis=1), n_paths)

        # A forecast that has overflowed is left to the planner, and must not disturb the others.
        is_sound = np.isfinite(moments.volume + moments.inverse_share).all(axis=1)
        self._is_sound = is_sound.tolist()
        if not is_sound.all():
            for values in (*moments, medians):
                values[~is_sound] = 1.0

        caps = np.array([[order.cap] for order in self._orders])
        self._caps = caps * np.where(caps < inf, medians, 1.0)
        self._expected_shares = moments.share
        variance = volatility.in_window(grid.position[cohort.n_bins :], moments.volume, len(grid))
        patience = np.array([[order.patience] for order in self._orders])
        self._problem = Problem.from_moments(moments, variance, volatility.lag).at(patience)

    def _first_slices_on_pace(self, paces: Sequence[float]) -> dict[tuple[int, float], int]:
        """By the number and the pace of each order whose fills are late."""
        traded = np.ceil(paces).astype(np.int64)
        late = np.flatnonzero((self._filled < traded) & (traded < self._shares))
        if not len(late):
            return {}
        first = self._slices(late, traded[late])[:, 0]
        keys = zip(late.tolist(), traded[late].tolist(), strict=True)
        return dict(zip(keys, first.tolist(), strict=True))

    def _slices(self, which: Ints, traded: Ints) -> Ints:
        """The whole plans of the orders with these numbers, once they have `traded` so much."""
        left = self._shares[which] - traded
        weights = self._weights(which, left)
        return slice_orders(weights, left, self._lots[which], self._caps[which])

    def _weights(self, which: Ints, left: Ints) -> Floats:
        if not self._tracks:
            return normalise(self._expected_shares[which], idle=False)
        size = (self._shares[which] if self._has_begun else left)[:, None].astype(float)
        room = self._caps[which]
        capped = room[:, 0] < inf
        room[capped] = room_in_parts(room[capped], self._lots[which][capped, None], size[capped])
        return self._problem.of_rows(which).weights(1 - left[:, None] / size, room)


def _simulated(
    cohort: Cohort, rows: list[int], traded: Floats, n_paths: int
) -> tuple[ShareMoments, Floats]:
    """The moments and the median volume of these members' paths, which are not kept."""
    n_ahead = len(cohort.first.tape.grid) - cohort.n_bins
    at_once = max(_IN_THE_CACHE // (n_ahead * n_paths), 1)
    moments = []
    medians = []
    for some in batched(range(len(rows)), at_once):
        volume = cohort.paths([rows[i] for i in some], n_paths)
        moments.append(ShareMoments.of(volume, traded[list(some)]))
        with np.errstate(invalid="ignore"):  # those that overflowed are not used
            medians.append(medians_in_place(volume))
    return ShareMoments.joined(moments), np.concatenate(medians)
