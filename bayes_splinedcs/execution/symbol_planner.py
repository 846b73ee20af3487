"""The one planner: from a symbol's orders to their plans, under the cap that they share.

A fit, a book, a desk, its short cut and a backtest all plan here. They differ only in what they may
supply in advance: each window's horizon, and the model's paths.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from ..arrays import Floats
from ..data import Bins
from ..errors import InputError
from ..forecasting.predictor import simulate
from .horizon import Horizon
from .order import Order
from .plan import Plan
from .rules import Rule, rule_for
from .shared_cap import under_one_cap
from .simulation import PathSource, Simulation
from .tradable import Tradable
from .weights import require_density
from .window import Window


class Plans[Key](NamedTuple):
    """Each order is in one of these, under the key that it came with."""

    planned: dict[Key, Plan]
    refused: dict[Key, InputError]

    @classmethod
    def of[T](cls, orders: Mapping[Key, T], plan: Callable[[T], Plan]) -> "Plans[Key]":
        """Plan each of the orders on its own. One that is refused never stops the others."""
        found = cls(planned={}, refused={})
        for key, order in orders.items():
            try:
                found.planned[key] = plan(order)
            except InputError as error:
                found.refused[key] = error
        return found

    def sharing_the_cap(self) -> "Plans[Key]":
        """The same plans, each within its part of the cap.

        An order that must fit and cannot is going to be refused, so it takes no part from the
        others. It keeps the plan that did not fit, from which `require_room` words the refusal.
        """
        if len(self.planned) < 2:
            return self
        without_room = {key: plan for key, plan in self.planned.items() if plan.lacks_room}
        while True:
            rest = {key: plan for key, plan in self.planned.items() if key not in without_room}
            shared = under_one_cap(rest)
            crowded_out = [key for key, plan in shared.items() if plan.lacks_room]
            if not crowded_out:
                return Plans(planned=self.planned | shared | without_room, refused=self.refused)
            latest = crowded_out[-1]  # whose going may leave room for the others
            without_room[latest] = shared[latest]

    def require(self, key: Key) -> Plan:
        """That order's plan. If it has none, the reason is raised."""
        if key in self.refused:
            raise self.refused[key]
        return self.planned[key]


class SymbolPlanner:
    """Plans for one symbol at one time. Its orders share whatever they can of a simulation.

    By default each rule takes its own number of paths, a horizon is what is left of the order's
    window, the paths come from the market's forecaster, and live bars are as wide as its own.
    """

    def __init__(
        self,
        market: Tradable,
        *,
        n_paths: int | None,
        seed: int,
        horizon_of: Callable[[Window], Horizon] | None = None,
        paths_of: PathSource | None = None,
        live_bar: int | None = None,
    ) -> None:
        self._market = market
        self._n_paths = n_paths
        self._seed = seed
        self._live_bar = live_bar
        self._horizon_of = horizon_of or partial(Horizon.of, market.data)
        self._paths_of = _remembered(paths_of or partial(simulate, market.forecaster, seed=seed))
        self._simulations: dict[tuple[Window, int, bool, bool], Simulation] = {}

    def plan(self, order: Order) -> Plan:
        """The plan of one order, as if it had the symbol's cap to itself."""
        rule = rule_for(order, self._market.forecaster)
        simulation = self._simulation(order, rule)
        plan = Plan(rule(order, simulation))
        if rule.simulates:
            require_density(simulation.paths)  # now, before it can take a part of a shared cap
        return plan

    def plans[Key](self, orders: Mapping[Key, Order]) -> Plans[Key]:
        """The plans of all the symbol's orders, each within its part of the cap."""
        return Plans.of(orders, self.plan).sharing_the_cap()

    def _simulation(self, order: Order, rule: type[Rule]) -> Simulation:
        n_paths = rule.default_paths if self._n_paths is None else self._n_paths
        has_size = order.shares is not None  # weights alone are the model's own, as in a backtest
        key = order.window, n_paths, rule.resamples, has_size
        if key not in self._simulations:
            self._simulations[key] = Simulation(
                market=self._market,
                horizon=self._horizon_of(order.window),
                n_paths=n_paths,
                seed=self._seed,
                resamples=rule.resamples,
                source=self._paths_of,
                live_bar=self._live_bar,
                lock=self._market.lock if has_size else None,
            )
        return self._simulations[key]


def _remembered(source: PathSource) -> PathSource:
    """Every future of one symbol begins at the same bin, so its length says which it is."""
    simulated: dict[tuple[int, int], Floats | None] = {}

    def paths(future: Bins, n_paths: int) -> Floats | None:
        key = len(future), n_paths
        if key not in simulated:
            simulated[key] = source(future, n_paths)
        return simulated[key]

    return paths
