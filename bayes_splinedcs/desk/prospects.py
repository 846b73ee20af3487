"""Open orders' plans as if each were working, and whether they will finish.

The board, a report, a preview and a remedy all ask here, so they give one chance of finishing.
"""

from functools import cached_property

from ..execution.finish_chance import chance_of_finishing
from ..execution.outlook import has_outlook
from ..execution.plan import Plan
from ..execution.symbol_planner import Plans
from .ticket import OPEN, Ticket
from .ticket_planner import TicketPlanner

_LEAST_SAFE_CHANCE = 0.8  # a chance of finishing below this is a risk


class Prospects:
    """Those of one symbol's open orders. Each is planned on its own only once."""

    def __init__(self, planner: TicketPlanner) -> None:
        self.planner = planner
        state = planner.state
        self.is_halted = planner.symbol in state.halted
        tickets = state.by_symbol.get(planner.symbol, {}).values()
        self.open = {each.id: each for each in tickets if state.status(each, planner.now) in OPEN}

    def plan(self, ticket: Ticket) -> Plan:
        """Its plan beside the orders that are not paused. A paused one is as if resumed now."""
        if not ticket.paused:
            return self._together.require(ticket.id)
        return self.beside_the_others(ticket.id, self.planner.plan(ticket))

    def beside_the_others(self, order_id: str, alone: Plan) -> Plan:
        """What would become of this plan for one of the orders, under the cap that they share."""
        if alone.order.max_participation is None:
            return alone
        plans = self._apart.planned | {order_id: alone}
        by_arrival = {name: plans[name] for name in self.open if name in plans}  # which breaks ties
        return Plans(planned=by_arrival, refused={}).sharing_the_cap().require(order_id)

    def p_finish(self, plan: Plan) -> float | None:
        """None if the model gives no chances, or in a halt, whose end nothing foretells."""
        if self.is_halted or not has_outlook(plan):
            return None
        return chance_of_finishing(plan, replanned=True)

    @cached_property
    def _apart(self) -> Plans[str]:
        return self.planner.plans_apart(each for each in self.open.values() if not each.paused)

    @cached_property
    def _together(self) -> Plans[str]:
        return self._apart.sharing_the_cap()


def may_not_finish(left_over: float, p_finish: float | None) -> bool:
    return bool(left_over) or (p_finish is not None and p_finish < _LEAST_SAFE_CHANCE)
