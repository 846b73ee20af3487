"""One order's plan: its rule's weights, cut into lots under its limits.

`SymbolPlanner` makes plans. A plan never changes, and works each part out when it is first needed.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from . import limits
from .hurry import lock_caution, must_be_early, safe_caps, within_reach
from .limit_price import doubt_of_limit, reason_to_wait
from .lots import Manner, exact, slice_order
from .market_cap import heavy_bin_caution
from .order import Order
from .rules import Rule

_WELL_UNDER_WAY = 0.25  # the part of the day's volume, after which an order seems to have come late


def too_large_for_its_cap(left_over: float) -> str:
    """The caution for an order that trades at its cap."""
    return f"It does not fit under its cap, so it trades at the cap and {_will_be_left(left_over)}"


def _will_be_left(left_over: float) -> str:
    return f"about {left_over:,} shares will be left over."


class Allotment(NamedTuple):
    """An order's place under a cap that it shares, for each of its rows."""

    part: Floats  # of its own cap
    shares: Floats | None  # the most that it may take; None if the orders fit as they are
    n_orders: int


class Plan:
    """`order` is by default the one that the rule was made for."""

    def __init__(
        self, rule: Rule, allotment: Allotment | None = None, order: Order | None = None
    ) -> None:
        self.rule = rule
        self.allotment = allotment
        self.order = order or rule.order
        self.simulation = rule.simulation
        self.market = rule.simulation.market
        self.horizon = rule.simulation.horizon
        # What the order's own limits leave in each row. None stands for no such limit.
        self.market_caps = self.participation_room(self.order.traded)
        self.fixed_caps = limits.fixed_room(self.order, self.horizon)
        self.reason_to_wait = reason_to_wait(self.order, self.market.data, self.horizon)

    def within(self, allotment: Allotment) -> "Plan":
        """The same order's plan under a cap that it shares with others."""
        return Plan(self.rule, allotment, self.order)

    def on_pace(self, traded: float) -> "Plan":
        """The order's plan if `traded` shares were done, and no price kept it waiting."""
        if traded == self.order.traded and not self.reason_to_wait:
            return self
        return Plan(self.rule, self.allotment, replace(self.order, traded=traded, limit=None))

    def participation_room(self, traded: float) -> Floats | None:
        """What its own cap would leave in each row, if `traded` shares had used it."""
        return limits.participation_room(self.order, self.simulation, traded)

    @property
    def volume(self) -> Floats | None:
        """The market's simulated volume in each row, or None if the model has no density."""
        return self.simulation.volume

    @cached_property
    def caps(self) -> Floats | None:
        """The most that each row may take, by all of the order's limits."""
        return self._caps_under(self.market_caps)

    @property
    def is_hurried(self) -> bool:
        """Whether it leaves a margin in the later rows, and nothing to the last."""
        return must_be_early(self.order, self.simulation)

    @cached_property
    def aimed_caps(self) -> Floats | None:
        """The `caps` less that margin."""
        return self._hurried(self.caps, self.order.left)

    @property
    def caps_of_bins(self) -> Floats | None:
        """The limits that hold for each row on its own. A cap on real volume runs on instead."""
        return self.fixed_caps if self.order.follows_market else self.caps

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
        return self._weights_of(self.order.left, self.aimed_caps)

    @cached_property
    def planned(self) -> Ints | Floats:
        """The slices of what is left, or of as much of it as fits."""
        return self._cut(self.weights, self.order.left, self.aimed_caps)

    @property
    def left_over(self) -> float:
        """The shares for which its limits leave no room."""
        return 0 if self.caps is None else exact(self.order.left - self.planned.sum())

    @property
    def must_fit(self) -> bool:
        """Whether the order is refused if it has shares left over."""
        return not (self.order.at_cap or self.rule.eager or self.reason_to_wait)

    @property
    def lacks_room(self) -> bool:
        """Whether it may have no slice now. In its last bin, any order trades what it still can."""
        if not (self.must_fit and self.left_over):
            return False
        return int(np.count_nonzero(self.horizon.parts)) > 1

    def slices(self, left: float) -> Any:
        """What `planned` would be if `left` shares were left."""
        caps = self.caps
        if self.order.follows_market:  # whose room grows with what is left
            caps = self._caps_under(self.participation_room((self.order.shares or 0) - left))
        caps = self._hurried(caps, left)
        return self._cut(self._weights_of(left, caps), left, caps)

    @cached_property
    def times_usual_volume(self) -> float | None:
        """What is left over its window's usual volume, if that is above 1 and it has no cap."""
        if not self.order.left or self.order.max_participation is not None:
            return None
        horizon = self.horizon
        by_row = self.market.norms.mean[horizon.future.position[horizon.rows]]
        usual = float(np.where(horizon.parts > 0, by_row, 0) @ horizon.stretched_parts)
        return self.order.left / usual if 0 < usual < self.order.left else None

    def cautions(self) -> tuple[str, ...]:
        """All that the user should know of this plan."""
        doubts = self.market.cautions(self.horizon.future)
        found = [*doubts, *self.horizon.cautions, *self.rule.cautions()]
        if lock := self.market.lock:
            found.insert(0, lock_caution(lock, self.order))
        may_trade_a_wrong_bar = self.order.follows_market and not doubts
        if may_trade_a_wrong_bar and (heavy_bin := heavy_bin_caution(self.simulation)):
            found.append(heavy_bin)
        if self.market.data.state.feed.count_trades:
            found.append(
                "The data hold numbers of trades and not shares. The slices follow those numbers, "
                "and every cap, participation and cost takes a trade for one share."
            )
        elif self.times_usual_volume:
            found.append(
                f"The order is {self.times_usual_volume:,.1f} times the market's usual volume in "
                "its window. Check its size, or set days and max_participation."
            )
        if self.allotment and self.allotment.shares is not None:
            n_orders = self.allotment.n_orders
            found.append(f"{n_orders} orders share the symbol's cap, which slows them.")
        found += self._cautions_of_terms()
        return tuple(found)

    def _cautions_of_terms(self) -> list[str]:
        order = self.order
        found = []
        if self.reason_to_wait:
            found.append(self.reason_to_wait)
        elif not self.must_fit and self.left_over:
            found.append(self._does_not_fit())
        far_limit = doubt_of_limit(order, self.market.data, self.horizon)
        if far_limit and not self.reason_to_wait:  # which names both prices already
            found.append(far_limit)
        if 0 < order.left < order.min_slice <= (order.shares or 0):
            found.append(f"Its last {order.left:,} shares are fewer than min_slice, and go alone.")
        if order.follows_market and self._counts_volume_before_it():
            found.append(
                "Its cap counts all of the day's volume so far, of which it has had none. If it "
                "has only now arrived, set start."
            )
        if order.follows_market and self.planned.sum() > self.simulation.volume_to_come:
            found.append(
                "Its unused allowance is more than the market is expected to trade in the rest of "
                "its window, so its slices may not be filled."
            )
        return found

    def _does_not_fit(self) -> str:
        if self.order.max_participation is None:
            terms = " and ".join(limits.fixed_limits_of(self.order))
            return f"It does not fit under {terms}, so {_will_be_left(self.left_over)}"
        return too_large_for_its_cap(self.left_over)

    def _counts_volume_before_it(self) -> bool:
        order = self.order
        if order.traded or order.start or order.since:
            return False
        so_far = self.horizon.traded
        return so_far > _WELL_UNDER_WAY * (so_far + self.simulation.volume_to_come)

    def _caps_under(self, market_caps: Floats | None) -> Floats | None:
        if self.allotment and self.allotment.shares is not None:
            return self.allotment.shares
        caps = limits.tightest(market_caps, self.fixed_caps)
        if not self.reason_to_wait:
            return caps
        # Later rows are planned as if the price will have come back.
        caps = np.full(len(self.horizon.parts), self.order.shares, float) if caps is None else caps
        return np.append(0.0, caps[1:])

    def _hurried(self, caps: Floats | None, left: float) -> Floats | None:
        """The caps to plan under, which are tighter in later rows if the order must be early."""
        if not (left and self.is_hurried):
            return caps
        return safe_caps(self.order, self.simulation, caps, left)

    def _weights_of(self, left: float, caps: Floats | None) -> Floats:
        weights = self.rule.weights(left, caps)
        if not left:
            return weights
        if lock := self.simulation.lock:
            return self.rule.near_a_limit(weights, left, lock)
        if self.rule.lags and self.order.max_participation is None and self.market.norms.is_thin:
            return within_reach(weights, self.simulation, left)
        return weights

    def _cut(self, weights: Floats, left: float, caps: Floats | None) -> Any:
        manner = Manner(
            eager=self.rule.eager,
            least=self.order.min_slice,
            behind=self._held_back(left),
        )
        return slice_order(weights, left, self.order.lot, caps, manner)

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
