"""One of a desk's symbols at one time: its fit brought up to the clock, and its orders' plans."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from ..data import Bins
from ..data.clock import SECOND, duration_text
from ..data.grid.until_now import GRACE
from ..errors import InputError, not_converged
from ..execution import staleness
from ..execution.horizon import Horizon
from ..execution.next_bar import NextBar
from ..execution.pacing import Interval, next_interval
from ..execution.plan import Plan
from ..execution.suspect_bars import is_often_empty, is_rarely_empty
from ..execution.symbol_planner import Plans, SymbolPlanner
from ..execution.window import Window
from ..fits.fitted import Fitted
from . import long_orders
from .due import instant_of
from .state import DeskState
from .ticket import Ticket
from .venue import Venue

SEED = 0  # that of the library's own plans
QUIET_SPELL = 5 * 60 * SECOND  # for which a few thin symbols may all go without a trade


@dataclass
class TicketPlanner:
    """It turns tickets into orders, and leaves the planning to `SymbolPlanner`.

    With `for_slices`, a plan is as it stood when the bin under way began, as a slice needs.
    That of a long order then has only its next few days, as long_orders.py explains.
    """

    state: DeskState
    symbol: str
    now: int
    paths: int | None
    for_slices: bool = False

    @property
    def venue(self) -> Venue:
        return self.state.venue_of(self.symbol)

    @property
    def fit(self) -> Fitted:
        fit, _ = self._caught_up
        return fit

    @cached_property
    def today(self) -> str:
        """The day that is planned."""
        return str(self.fit.data.future(1).day[0])

    @cached_property
    def next_bar(self) -> NextBar:
        """It is never one that the clock has passed, though the feed may have left that out."""
        bar = self.venue.feed.bar
        clock = self._second_of(self.now)
        seconds_over = clock - self._next_bin.opens[0]
        return self._bar_of(next_interval(self.fit.data, bar, seconds_over // bar * bar, clock))

    @property
    def next_bar_times(self) -> tuple[int, int]:
        interval = self.next_bar.interval
        return instant_of(self.venue, interval.start), instant_of(self.venue, interval.end)

    @property
    def next_bar_ends(self) -> int:
        _, end = self.next_bar_times
        return end

    def next_bar_during(self, start: int, end: int) -> NextBar:
        day = self.fit.data.future(1)
        return self._bar_of(Interval.between(day, self._second_of(start), self._second_of(end)))

    def plan(self, ticket: Ticket) -> Plan:
        """The plan of one order, as if it had the symbol's cap to itself."""
        order = ticket.order(self.today)
        if self.for_slices and ticket.last_day > self.today:
            order = long_orders.shortened(order, self.fit)
        return self._planner.plan(order)

    def plans(self, tickets: Iterable[Ticket]) -> Plans[str]:
        """The plans under their shared cap, by the orders' ids."""
        return self.plans_apart(tickets).sharing_the_cap()

    def plans_apart(self, tickets: Iterable[Ticket]) -> Plans[str]:
        """The same before they share the cap."""
        return Plans.of({ticket.id: ticket for ticket in tickets}, self.plan)

    def cautions(self, plan: Plan) -> tuple[str, ...]:
        _, missing_bars = self._caught_up
        return (missing_bars or self._own_silence) + unconverged(self.fit) + plan.cautions()

    @cached_property
    def _own_silence(self) -> tuple[str, ...]:
        """A caution if this symbol's bars have stopped, where neither gaps nor a lock raise one."""
        tape = self.state.tapes[self.symbol]
        step = self.fit.data.hours.step
        n_bins = self.venue.trading_seconds(tape.reached, self.now) / step
        if n_bins < 1 or not is_rarely_empty(self.fit.norms, n_bins):
            return ()
        silence = f"No bar has come since {self.venue.shown(tape.reached):%F %R}"
        if self.fit.lock and self.fit.lock.is_held:
            return (f"{silence}. That may be the lock, or its bars may have stopped.",)
        if self.fit.cautions(self._next_bin):
            return ()
        return (f"{silence}, which is rare for this symbol. Check its feed.",)

    @cached_property
    def _planner(self) -> SymbolPlanner:
        return SymbolPlanner(
            self.fit,
            n_paths=self.paths,
            seed=SEED,
            horizon_of=self._horizon_of_slice if self.for_slices else None,
            live_bar=self.venue.feed.bar,
        )

    @cached_property
    def _next_bin(self) -> Bins:
        return self.fit.data.future(1)[:1]

    def _horizon_of_slice(self, window: Window) -> Horizon:
        return long_orders.stretched(self.next_bar.horizon(window), window, self.fit)

    def _bar_of(self, interval: Interval) -> NextBar:
        return NextBar(self.fit.data, duration_text(self.venue.feed.bar), interval)

    def _second_of(self, instant: int) -> float:
        """An instant on the clock of `Bins.opens`."""
        since_bin_began = instant - self.venue.from_bins(self._next_bin.start[0])
        return float(self._next_bin.opens[0] + since_bin_began / SECOND)

    @cached_property
    def _caught_up(self) -> tuple[Fitted, tuple[str, ...]]:
        """The fit with each bin that is over taken as seen, and a caution if any had no bar."""
        if self.symbol not in self.state.tapes:
            raise InputError(f"{self.symbol} is no longer among the symbols.")
        tape = self.state.tapes[self.symbol]
        if self.symbol == self.state.feed_clock.ahead and tape.reached > self.now + GRACE:
            raise InputError(
                f"Its bars reach {self.venue.shown(tape.reached):%F %R}, far ahead of the other "
                "symbols'. Take a wrong bar back, or send the others' bars."
            )
        fit = self.state.fit_of(self.symbol)
        time = self.venue.on_bins(self.now)
        progress = staleness.Progress.of(fit.data)
        n_over = int(staleness.ends_of(tape.grid).searchsorted(time, "right"))
        # Thin symbols often lack their last few bars, so that case has a quick way.
        if tape.is_plain and tape.n_bins < n_over < len(tape.grid):
            fit = self.state.shared.joined(tape.plain_fit(n_over))
            gaps = staleness.gap_cautions(fit, progress, time)
        else:
            fit, gaps = staleness.caught_up(fit, progress, time)
        return fit, () if tape.omits_empty_bars and self._silence_is_usual(fit) else gaps

    def _silence_is_usual(self, fit: Fitted) -> bool:
        """Whether a symbol has had a bar lately, or else this one is often so long without any."""
        silence = self.now - self.venue.next_trade(self.state.reached)
        if silence <= self.venue.feed.bar * SECOND + QUIET_SPELL:
            return True
        return is_often_empty(fit.norms, n_bins=silence / (fit.data.hours.step * SECOND))


def unconverged(fit: Fitted) -> tuple[str, ...]:
    """A caution if the fit did not converge."""
    return (not_converged(fit.problems),) if fit.problems else ()
