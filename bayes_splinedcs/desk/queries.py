"""The methods of `Desk` that answer questions: what to trade now, and how the day is going."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime
from operator import attrgetter
from pathlib import Path
from time import monotonic, time_ns
from typing import Any, Literal

from ..data.clock import SECOND
from ..execution.days_needed import check_confidence
from ..execution.impact_coefficient import ImpactCoefficient
from .advice import refusing_as_a_desk
from .board import Board, BoardMaker
from .cost_so_far import CostReader
from .fill_watch import doubts_of_fills
from .health import Health, OrderCounter, health_of
from .listing import Listing, listing_of
from .locking import DeskLocks
from .messages import MAX_NEW_ORDERS, Amendment, Intake, MessageRows, Unknown, parsed
from .order_report import OrderReport, Trace, order_report, report_without_plan, traces
from .order_slice import OrderSlice
from .preview import Preview, PreviewedAmendment, preview_of, preview_of_amendment
from .prospects import Prospects
from .remedy import Remedy, remedy_of
from .slicing import Slicer
from .state import DeskState
from .symbol_day import SymbolDay, symbol_day
from .ticket import Ticket
from .ticket_planner import TicketPlanner

type DeskClock = Literal["wall", "feed"] | Callable[[], datetime]

_BAR_DELAY = 10 * SECOND  # by which a bar may follow its end before the wall clock calls it late


class DeskQueries:
    """The half of `Desk` that takes no messages. It holds the state, its locks and the clock."""

    def __init__(
        self, state: DeskState, clock: DeskClock, paths: int | None, coefficient: ImpactCoefficient
    ) -> None:
        self._state = state
        self._locks = DeskLocks()
        self._n_messages = state.sequence
        self._clock = clock
        self._by_feed = clock == "feed"
        self._paths = paths
        self._coefficient = coefficient
        delay = 0 if self._by_feed else _BAR_DELAY
        self._slicer = Slicer(state, self._locks, paths, delay)
        self._counter = OrderCounter(state)
        self._board_maker = BoardMaker(state, self._locks, paths, delay)
        self._costs = CostReader(state.journal)
        self._folder = state.journal.folder.absolute()
        self._last_bar_came: float | None = None  # on the monotonic clock

    @property
    def folder(self) -> Path:
        """The folder that holds everything, which `review` can read while the desk runs."""
        return self._folder

    @property
    def n_messages(self) -> int:
        """How many messages have changed the desk. Reading it never waits."""
        return self._n_messages

    def slices(self) -> list[OrderSlice]:
        """Say what to trade until the next bar.

        Returns
        -------
        list of OrderSlice
            One for each working order, sorted by its id, with `order_id`, `symbol`, `side`,
            `target`, `limit`, `shares`, `start`, `end`, `caution` and `filled`. Send the target,
            less what you have filled or have working. An order that cannot be planned gets
            nothing more, and its caution says why.
        """
        with self._locks.market:
            by_symbol = self._slicer.current(self._now())
            slices = []
            for planned in by_symbol.values():
                slices += planned.slices
            slices.sort(key=attrgetter("order_id"))
            with self._locks.journal:  # last of all, since an order may have been cancelled
                tickets = self._state.tickets
                return [each for each in slices if not tickets[each.order_id].is_withdrawn]

    def order(self, order_id: str, *, confidence: float | None = None) -> OrderReport:
        """Report on one order, past or present.

        Parameters
        ----------
        order_id : str
            The order's `id`.
        confidence : float, optional
            The probability with which it is to finish in its outlook's `days_needed`.

        Returns
        -------
        OrderReport
            Its `status`, what is `filled`, and while it is open, its `schedule` and `outlook`.
            Once it has fills, it has their `cost` so far.
        """
        check_confidence(confidence)
        prospects, ticket = self._on_a_copy(order_id)
        state = prospects.planner.state
        report = order_report(
            prospects, ticket, confidence=confidence, coefficient=self._coefficient
        )
        doubts = doubts_of_fills(state, ticket)
        cost = self._costs.cost(state, ticket, prospects.planner.now, misfits=bool(doubts))
        report = self._report_if_withdrawn(order_id) or report  # last, since it may just have been
        report.caution = " ".join([report.caution, *doubts]).lstrip()
        report.cost = cost
        return report

    def remedy(self, order_id: str) -> Remedy | None:
        """Say which cap, or how many days, would be enough for an order that may not finish.

        Parameters
        ----------
        order_id : str
            The order's `id`.

        Returns
        -------
        Remedy or None
            The least `max_participation` and the fewest `days` with which it finishes at the
            `confidence` of 0.9, the changes to `amend` it by for each, and a `text` that says so.
            It is None if the order is likely to finish, or has ended.
        """
        prospects, ticket = self._on_a_copy(order_id)
        return remedy_of(prospects, ticket)

    def preview(self, orders: MessageRows) -> Preview:
        """Say what would become of new orders. It changes nothing, and writes nothing.

        Parameters
        ----------
        orders : list of dict or DataFrame
            As for `add_orders`.

        Returns
        -------
        Preview
            The `orders` that would be accepted, each as `order` would then report it, with its
            `row`, whether it is `at_risk`, and any `remedy`. Also the `unchanged`, `refused` and
            `warnings` of the receipt.
        """
        intake = Intake(orders, "id", MAX_NEW_ORDERS)
        symbols = self._spelt_as_known(intake.texts("symbol"))
        with self._locks.market:
            state = self._state.copy_of(symbols)
            now = self._now()
        return preview_of(
            state,
            intake,
            now,
            paths=self._paths,
            coefficient=self._coefficient,
            by_feed=self._by_feed,
        )

    def preview_amendment(self, order_id: str, /, **changes: Any) -> PreviewedAmendment:
        """Say what an amendment would do. It changes nothing, and writes nothing.

        Parameters
        ----------
        order_id : str
            The order's `id`.
        **changes
            As for `amend`, which would refuse the same ones.

        Returns
        -------
        PreviewedAmendment
            The order as it would stand, without its `cost`. Also the `slice` that it would get
            now, as the board shows one.
        """
        change = parsed(Amendment, changes)
        with self._locks.market:
            state = self._state.copy_of([self._state.ticket(order_id).symbol])
            slicer = self._slicer.for_copy(state)
            now = self._now()
        with refusing_as_a_desk():
            return preview_of_amendment(
                state,
                slicer,
                order_id,
                change,
                now,
                paths=self._paths,
                coefficient=self._coefficient,
            )

    def trace(self, order_id: str) -> list[Trace]:
        """List the slices that an order has been given, and where each came from.

        Parameters
        ----------
        order_id : str
            The order's `id`.

        Returns
        -------
        list of Trace
            Each slice with its `time`, `fit`, `version`, `rule` and inputs, the earliest first.
        """
        with self._locks.journal:
            ticket = self._state.ticket(order_id)
        return traces(self._state, ticket)

    def symbol(self, symbol: str) -> SymbolDay:
        """Compare a symbol's day with its forecast and its usual day.

        Parameters
        ----------
        symbol : str
            The symbol.

        Returns
        -------
        SymbolDay
            The `volume`, the `usual` volume and the forecast of each bin, and `why` they differ.
        """
        with self._locks.market:
            symbol = self._state.symbol(symbol)
            planner = TicketPlanner(self._state.copy_of([symbol]), symbol, self._now(), self._paths)
        with refusing_as_a_desk():
            return symbol_day(planner)

    def board(self, search: str = "", limit: int = 100) -> Board:
        """Survey the day's orders, with those at risk first.

        Parameters
        ----------
        search : str
            Keep only the orders and symbols whose names hold this text.
        limit : int
            The most orders, and the most symbols, to list.

        Returns
        -------
        Board
            The `orders`, each with its progress and the `reasons` for any `risk`. Also the state of
            the `feed`, and the `closed_day` from a close until the next day is under way.
        """
        with self._locks.market:
            now = self._now()
            draft = self._board_maker.draft(self._slicer.current(now), self.health(), now)
        came = self._last_bar_came
        idle_seconds = None if came is None else monotonic() - came
        return self._board_maker.board(draft, search, limit, idle_seconds)

    def health(self) -> Health:
        """Say whether the desk can take messages, and how old its feed is. It never waits.

        Returns
        -------
        Health
            The `status`, the time `now`, the `feed_age` in seconds, and the orders by status.
        """
        n_messages = self._n_messages  # first, so that all else is at least as new
        return health_of(self._state, self._counter, self._now(), self._by_feed, n_messages)

    def listing(self) -> Listing:
        """Return what the service needs in order to read a sheet of orders for this desk."""
        with self._locks.market:
            return listing_of(self._state, self._now())

    def _now(self) -> int:
        """Return the instant that the desk's clock shows."""
        if self._by_feed:
            return self._state.feed_time
        if callable(self._clock):
            return self._state.venues[0].instant(self._clock())
        return time_ns()

    def _spelt_as_known(self, names: Iterable[str]) -> set[str]:
        """The symbols that these names stand for. A name that is unknown stands for itself."""
        symbols = set()
        for name in names:
            with suppress(Unknown):
                name = self._state.symbol(name)
            symbols.add(name)
        return symbols

    def _on_a_copy(self, order_id: str) -> tuple[Prospects, Ticket]:
        """An order and its symbol as they now stand, to be planned with no lock held."""
        with self._locks.market:
            state = self._state.copy_of([self._state.ticket(order_id).symbol])
            now = self._now()
        ticket = state.ticket(order_id)
        return Prospects(TicketPlanner(state, ticket.symbol, now, self._paths)), ticket

    def _report_if_withdrawn(self, order_id: str) -> OrderReport | None:
        """A cancelled order has no plan, so its report need not wait for the market's lock."""
        with self._locks.journal:
            ticket = self._state.ticket(order_id)
            if not ticket.is_withdrawn:
                return None
            ticket = ticket.copy()
        return report_without_plan(self._state, ticket, self._now())
