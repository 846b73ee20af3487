"""The library's plans for one symbol's orders, as things stand at one time."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ..arrays import Floats
from ..errors import InputError
from ..execution import staleness
from ..execution.horizon import Horizon
from ..execution.plan import Plan
from ..execution.shared_cap import under_one_cap
from ..fits.fitted import Fitted
from .state import DeskState
from .ticket import Ticket
from .venue import Venue

SEED = 0  # that of the library's own plans


class Due(NamedTuple):
    """What a plan says of one order. Times are instants, and there is no `rule` without a plan."""

    ticket: Ticket
    shares: float
    start: int
    end: int
    caution: str
    rule: str | None = None
    paths: int = 0


@dataclass
class Planner:
    """With `whole_bins`, a plan is as it stood when the bin under way began, as a slice needs."""

    state: DeskState
    symbol: str
    now: int
    paths: int | None
    whole_bins: bool = False

    def __post_init__(self) -> None:
        self._simulated: dict[tuple[int, int], Floats | None] = {}

    @property
    def venue(self) -> Venue:
        return self.state.venue_of(self.symbol)

    @property
    def fit(self) -> Fitted:
        return self._current[0]

    @property
    def today(self) -> str:
        """The day that is planned."""
        return str(self.fit.data.future(1).day[0])

    @property
    def next_bin_ends(self) -> int:
        return self.venue.from_bins(staleness.ends_of(self.fit.data.future(1)[:1])[0])

    def plan(self, ticket: Ticket) -> Plan:
        """Of one order, as if it had the symbol's cap to itself."""
        order, data = ticket.order(self.today), self.fit.data
        horizon = Horizon.of(data, order.window)  # refuses a window that is over
        if self.whole_bins and horizon.gone:
            horizon = Horizon.of(data, order.window, whole_bins=True)
        plan = Plan(self.fit, order, self.paths, SEED, horizon)
        if (key := (len(horizon.future), plan.n_paths)) not in self._simulated:
            self._simulated[key] = plan.paths
        plan.paths = self._simulated[key]
        _ = plan.caps  # a model with no density fails here, before the cap is shared
        return plan

    def plans(self, tickets: Iterable[Ticket]) -> tuple[dict[str, Plan], dict[str, str]]:
        """By the orders' ids: the plans under their shared cap, and why the others have none."""
        plans, faults = {}, {}
        for ticket in tickets:
            try:
                plans[ticket.id] = self.plan(ticket)
            except InputError as error:
                faults[ticket.id] = str(error)
        return under_one_cap(plans), faults

    def cautions(self, plan: Plan) -> tuple[str, ...]:
        return self._current[1] + unconverged(self.fit) + plan.cautions()

    @cached_property
    def _current(self) -> tuple[Fitted, tuple[str, ...]]:
        if self.symbol not in self.state.tapes:
            raise InputError(f"{self.symbol} is no longer among the symbols.")
        tape, fit = self.state.tapes[self.symbol], self.state.fit_of(self.symbol)
        time, progress = self.venue.on_bins(self.now), staleness.Progress.of(fit.data)
        n_over = int(staleness.ends_of(tape.grid).searchsorted(time, "right"))
        if tape.is_plain and tape.n_bins < n_over < len(tape.grid):  # as thin symbols often are
            return self.state.shared.joined(tape.plain_fit(n_over)), (progress.gap(time),)
        return staleness.caught_up(fit, progress, time)


def unconverged(fit: Fitted) -> tuple[str, ...]:
    return ("The fit did not converge. " + " ".join(fit.problems),) if fit.problems else ()
