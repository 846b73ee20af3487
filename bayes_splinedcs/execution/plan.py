"""One order's plan: its rule's weights, cut into lots under its limits.

`SymbolPlanner` makes plans. A plan never changes, and works each part out when it is first needed.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from . import limits
from .lots import Manner, exact, slice_order
from .rules import Rule


class Allotment(NamedTuple):
    """An order's place under a cap that it shares, for each of its rows."""

    part: Floats  # of its own cap
    shares: Floats | None  # the most that it may take; None if the orders fit as they are
    n_orders: int


class Plan:
    def __init__(self, rule: Rule, allotment: Allotment | None = None) -> None:
        self.rule = rule
        self.allotment = allotment
        self.order = rule.order
        self.simulation = rule.simulation
        self.market = rule.simulation.market
        self.horizon = rule.simulation.horizon
        # What the order's own limits leave in each row. None stands for no such limit.
        self.market_caps = limits.participation_room(self.order, self.simulation)
        self.fixed_caps = limits.fixed_room(self.order, self.horizon)

    def within(self, allotment: Allotment) -> "Plan":
        """The same order's plan under a cap that it shares with others."""
        return Plan(self.rule, allotment)

    @property
    def volume(self) -> Floats | None:
        """The market's simulated volume in each row, or None if the model has no density."""
        return self.simulation.volume

    @cached_property
    def caps(self) -> Floats | None:
        """The most that each row may take, by all of the order's limits."""
        if self.allotment and self.allotment.shares is not None:
            return self.allotment.shares
        return limits.tightest(self.market_caps, self.fixed_caps)

    @property
    def part_of_cap(self) -> Floats:
        """How much of its own cap the symbol's other orders leave it in each row."""
        return self.allotment.part if self.allotment else np.ones(len(self.horizon.parts))

    @property
    def size(self) -> float:
        return self.order.size_in(self.horizon)

    @property
    def n_days(self) -> int:
        return int(self.horizon.future.last.sum())

    @cached_property
    def weights(self) -> Floats:
        """The part of what is left that each row should take, before lots and limits."""
        return self.rule.weights(self.order.left, self.caps)

    @cached_property
    def planned(self) -> Ints | Floats:
        """The slices of what is left, or of as much of it as fits."""
        return self._cut(self.weights, self.order.left)

    @property
    def left_over(self) -> float:
        """The shares for which its limits leave no room."""
        return 0 if self.caps is None else exact(self.order.left - self.planned.sum())

    @property
    def must_fit(self) -> bool:
        """Whether the order is refused if it has shares left over."""
        return not (self.order.at_cap or self.rule.eager)

    @property
    def lacks_room(self) -> bool:
        """Whether it may have no slice now. In its last bin, any order trades what it still can."""
        if not (self.must_fit and self.left_over):
            return False
        return int(np.count_nonzero(self.horizon.parts)) > 1

    def slices(self, left: float) -> Any:
        """What `planned` would be if `left` shares were left."""
        return self._cut(self.rule.weights(left, self.caps), left)

    @cached_property
    def times_usual_volume(self) -> float | None:
        """What is left over its window's usual volume, if that is above 1 and it has no cap."""
        if not self.order.left or self.order.max_participation is not None:
            return None
        horizon = self.horizon
        by_row = self.market.norms.mean[horizon.future.position[horizon.rows]]
        usual = float(np.where(horizon.parts > 0, by_row, 0) @ horizon.parts)
        return self.order.left / usual if 0 < usual < self.order.left else None

    def cautions(self) -> tuple[str, ...]:
        """All that the user should know of this plan."""
        found = [
            *self.market.cautions(self.horizon.future),
            *self.horizon.cautions,
            *self.rule.cautions(),
        ]
        if self.times_usual_volume:
            found.append(
                f"The order is {self.times_usual_volume:,.1f} times the market's usual volume in "
                "its window. Check its size, or set days and max_participation."
            )
        if self.allotment and self.allotment.shares is not None:
            n_orders = self.allotment.n_orders
            found.append(f"{n_orders} orders share the symbol's cap, which slows them.")
        if not self.must_fit and self.left_over:
            found.append(
                f"It does not fit under its cap, so it trades at the cap and about "
                f"{self.left_over:,} shares will be left over."
            )
        return tuple(found)

    def _cut(self, weights: Floats, left: float) -> Any:
        manner = Manner(
            at_cap=True,
            eager=self.rule.eager,
            least=self.order.min_slice,
            behind=self._held_back(left),
        )
        return slice_order(weights, left, self.order.lot, self.caps, manner)

    def _held_back(self, left: float) -> float:
        """The shares by which the least slice has kept the order behind the market.

        Without this count, an order that is planned anew at each bin would put small slices off
        until the close.
        """
        if not self.order.min_slice or self.rule.eager:
            return 0.0
        so_far = self.simulation.volume_so_far
        if not so_far:
            return 0.0
        to_come = self.simulation.volume_to_come
        left_if_on_pace = self.size * to_come / (so_far + to_come)
        return float(left - left_if_on_pace)
