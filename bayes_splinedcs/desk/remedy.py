"""Which cap, or how many days, would be enough for an order that may not finish.

Each candidate is tried as the very amendment that would be sent, beside the symbol's other orders.
So once it is sent, the order has the chance of finishing that was found here.
"""

from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from ..errors import InputError
from ..execution.days_needed import fewest_days
from ..execution.plan import Plan
from ..execution.too_large import MOST_DAYS
from .admission import amended, dated_plan
from .advice import for_a_desk
from .prospects import Prospects, may_not_finish
from .ticket import Ticket

type Changes = dict[str, Any]

CONFIDENCE = 0.9
# Those that a trader would type: by tenths of a percent to 2%, by halves to 10%, and then whole.
_CAPS = [n / 1000 for n in (*range(1, 20), *range(20, 100, 5), *range(100, 1001, 10))]
_ANY_CAP: Changes = {"max_participation": 1.0}


class Remedy(BaseModel):
    """Two ways for an order to finish with the probability `confidence`. Either is enough.

    `max_participation` is the least cap that does so in its present window, and `days` the fewest
    from today under its present cap. Each is None if none would do. The `changes` are the
    amendments to send. The `text` says all this, or else what holds the order back.
    """

    confidence: float = CONFIDENCE
    max_participation: float | None = None
    days: int | None = None
    changes_for_cap: Changes | None = None
    changes_for_days: Changes | None = None
    text: str


def remedy_of(prospects: Prospects, ticket: Ticket) -> Remedy | None:
    """None for an order that has ended, or is likely to finish."""
    if ticket.id not in prospects.open:
        return None
    if prospects.is_halted:
        return Remedy(text="Its symbol is halted. No cap or number of days helps until it trades.")
    try:
        plan = prospects.plan(ticket)
    except InputError as error:
        return Remedy(text=for_a_desk(f"It cannot be planned. {error}"))
    if not may_not_finish(plan.left_over, prospects.p_finish(plan)):
        return None

    trials = _Trials(prospects, ticket)
    cap = trials.least_cap()
    # More days only give the price longer to wander, which is a bet and no remedy.
    waits_for_price = cap is None and trials.is_enough_without("limit")
    days = None if waits_for_price else trials.fewest_days()
    if cap or days:
        text = " ".join([_what_would_do(cap, days), *_doubts_of(plan, cap)])
    else:
        text = _what_binds(trials, plan)
    return Remedy(
        max_participation=cap,
        days=days,
        changes_for_cap={"max_participation": cap} if cap else None,
        changes_for_days=trials.changes_for(days) if days else None,
        text=text,
    )


class _Trials:
    """Amendments of one order, which are planned and never sent."""

    def __init__(self, prospects: Prospects, ticket: Ticket) -> None:
        self._prospects = prospects
        self._ticket = ticket

    def least_cap(self) -> float | None:
        present = self._ticket.terms.get("max_participation", 1)
        higher = [cap for cap in _CAPS if cap > present]

        def is_enough(cap: float) -> bool:
            return self.is_enough({"max_participation": cap})

        if not (higher and is_enough(higher[-1])):
            return None
        return higher[bisect_left(higher, True, hi=len(higher) - 1, key=is_enough)]

    def fewest_days(self) -> int | None:
        return fewest_days(lambda days: self.is_enough({"days": days, "expires": None}))

    def changes_for(self, days: int) -> Changes:
        """New `days` count from today, but those that an order came with would be a repeat."""
        changes = {"days": days, "expires": None}
        draft = amended(self._ticket, changes)
        if draft.terms != self._ticket.terms:
            return changes
        dated_plan(draft, self._prospects.planner)
        return {"days": None, "expires": draft.last_day}

    def is_enough_without(self, term: str, *, at_any_cap: bool = False) -> bool:
        terms = self._ticket.terms
        changes: Changes = {term: None}
        if at_any_cap and "max_participation" in terms:
            changes |= _ANY_CAP
        return term in terms and self.is_enough(changes)

    def is_enough(self, changes: Changes) -> bool:
        prospects = self._prospects
        try:
            alone = dated_plan(amended(self._ticket, changes), prospects.planner)
            plan = prospects.beside_the_others(self._ticket.id, alone)
        except InputError:  # as when today has nothing left of its window
            return False
        if plan.left_over:
            return False
        p_finish = prospects.p_finish(plan)
        return p_finish is None or p_finish >= CONFIDENCE


def _what_would_do(cap: float | None, days: int | None) -> str:
    ways = []
    if cap:
        ways.append(f"with a cap of {100 * cap:g}%")
    if days:
        ways.append("if it ended today" if days == 1 else f"over {days} days, counting today")
    text = f"It would very likely finish {', or '.join(ways)}."
    if not cap:
        return f"{text} No cap would be enough in its present window."
    return text if days else f"{text} More days alone would not be enough."


def _doubts_of(plan: Plan, cap: float | None) -> Iterator[str]:
    """Why a remedy's chance may be too high."""
    if plan.simulation.lock:
        yield "A lock at its price limit may make that far less likely."
    if cap and plan.order.follows_market and plan.order.left > plan.simulation.volume_to_come:
        yield "That cap would allow it, but its window is not expected to trade so many shares."


def _what_binds(trials: _Trials, plan: Plan) -> str:
    order = plan.order
    if trials.is_enough_without("limit", at_any_cap=True):
        return f"Its limit price of {order.limit:.8g} holds it back, and no cap makes up for that."
    for term in ("max_close", "min_slice", "lot"):
        if trials.is_enough_without(term, at_any_cap=True):
            return f"Its {term} holds it back. Neither a cap nor more days would be enough."
    if order.max_participation and trials.is_enough({"cap_basis": "market", **_ANY_CAP}):
        return (
            "No cap on the forecast would be enough, but one on the real volume would. "
            'Set cap_basis="market", and ask again.'
        )
    text = (
        f"By the forecast, its window has too little volume for it at any cap, and {MOST_DAYS} "
        "days would not be enough under its present terms. Widen the window, cut the order, or "
        "change both its cap and its days."
    )
    if order.max_participation and not order.follows_market:
        text += ' In a thin symbol, cap_basis="market" may fill far more.'
    return text
