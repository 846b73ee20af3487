"""`Desk`: what the service offers over HTTP, in Python."""

from collections.abc import Callable
from contextlib import ExitStack
from datetime import datetime, timedelta
from pathlib import Path
from threading import Lock, RLock
from time import time_ns
from typing import Any, Literal, Self

from ..data.clock import SECOND, duration
from ..errors import InputError, require_count, unknown
from ..execution.vwap import FEW_PATHS
from ..files import PathLike
from . import admission, night
from .board import Board, Survey
from .explanation import SymbolDay, symbol_day
from .journal import Journal, locked
from .messages import Amendment, Intake, MessageRows, Receipt, SymbolChange, Unknown, parsed
from .planner import Planner
from .reports import Health, OrderReport, Trace, health_of, order_report, traces
from .slicing import OrderSlice, Slicer
from .ticket import OPEN

MAX_NEW_ORDERS = 5_000
_FEW_SYMBOLS = 100  # beyond which the library's default paths would take too much memory
_PATHS = range(16, 20_001)
_DELAY = 10 * SECOND  # by which a bar may follow its end before the wall clock calls it late


class Desk:
    """Follow orders through the trading day, and keep everything in one folder.

    A message is on disk when its method returns, and a repeat of it changes nothing. Threads may
    share a desk. Call `close` when it is done, or use it in a `with` block.

    Parameters
    ----------
    fit : UniverseFit, Fitted, path or None
        The fit, or its file. A folder that has seen this fit goes on from where it stopped, as it
        does with None. Another fit replaces the folder's own, and the orders and bars stay.
    state : path
        The folder, which is made if need be. Only one desk at a time can use it.
    clock : {"wall", "feed"} or callable
        Under "feed", for replays, the time is the end of the latest bar, or after a close the next
        open. A function of your own returns the time.
    bar : str or timedelta, optional
        The width of the live bars, if it is not that of the fitted ones.
    paths : int, optional
        The simulated paths behind each plan. By default they are as many as `next_slice` takes,
        but 256 if the fit has over 100 symbols.

    Examples
    --------
    >>> import tempfile
    >>> fits = sd.load_model("twap").fit(sd.example("universe"), progress=False)
    >>> with sd.Desk(fits, tempfile.mkdtemp(), clock="feed") as desk:
    ...     _ = desk.add_orders([{"id": "A", "symbol": "ALDER", "side": "buy", "shares": 1300}])
    ...     desk.slices()[0].shares
    100
    """

    def __init__(
        self,
        fit: night.Source | None,
        state: PathLike,
        *,
        clock: Literal["wall", "feed"] | Callable[[], datetime] = "wall",
        bar: str | timedelta | None = None,
        paths: int | None = None,
    ) -> None:
        if not callable(clock) and clock not in ("wall", "feed"):
            raise unknown("clock", clock, ("wall", "feed"))
        if paths is not None and paths not in _PATHS:
            raise InputError(f"paths lies between {_PATHS[0]} and {_PATHS[-1]:,}, not {paths}.")
        if (width := None if bar is None else duration(bar, "bar")) is not None:
            require_count("bar, in seconds,", width)
        self._clock, self._lock, self._night = clock, RLock(), Lock()
        with ExitStack() as opening:
            folder = Path(state).expanduser()
            opening.callback(locked(folder).release)
            opening.callback((journal := Journal(folder)).close)
            self._state = night.opened(journal, fit, width)
            if clock == "wall":
                self._state.venues[0].require_zone()
            self._paths = paths or (FEW_PATHS if len(self._state.tapes) > _FEW_SYMBOLS else None)
            self._slicer = Slicer(self._state, self._paths, _DELAY * (clock != "feed"))
            self._survey = Survey(self._state, self._lock, self._planner)
            self._opened = opening.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the folder. Nothing is lost without this, since all is on disk already."""
        with self._night, self._lock:
            self._opened.close()

    @property
    def n_messages(self) -> int:
        """How many messages have changed the desk. Reading it never waits."""
        return self._state.sequence

    def add_orders(self, orders: MessageRows) -> Receipt:
        """Take new orders. One expires at today's close, unless it has `days` or `expires`.

        Parameters
        ----------
        orders : list of dict or DataFrame
            Each has `id`, `symbol`, `side` ("buy" or "sell"), `shares`, and any terms of
            `next_slice` that say what to trade, when and how.

        Returns
        -------
        Receipt
            The numbers `accepted` and `unchanged`, and the rows that are `refused` or have
            `warnings`. Refused rows are also warned of.
        """
        intake = Intake(orders, "id", MAX_NEW_ORDERS)
        with self._lock:
            body = admission.orders(self._state, intake, self._now(), self._paths)
            return self._received("orders", body, intake)

    def add_bars(self, bars: MessageRows) -> Receipt:
        """Take bars in any order. A late one fills its gap, and a changed one replaces the old.

        Parameters
        ----------
        bars : list of dict or DataFrame
            Each has `symbol`, `timestamp`, `volume`, and any of `open`, `high`, `low` and `close`.

        Returns
        -------
        Receipt
            As for `add_orders`.
        """
        intake = Intake(bars, "symbol")
        with self._lock:
            now = None if self._clock == "feed" else self._now()
            return self._received("bars", admission.bars(self._state, intake, now), intake)

    def add_fills(self, fills: MessageRows) -> Receipt:
        """Take note of what has traded.

        Parameters
        ----------
        fills : list of dict or DataFrame
            Each has `id`, `order_id`, `timestamp`, `shares` and `price`.

        Returns
        -------
        Receipt
            As for `add_orders`.
        """
        intake = Intake(fills, "id")
        with self._lock:
            return self._received("fills", admission.fills(self._state, intake), intake)

    def slices(self) -> list[OrderSlice]:
        """Say what to trade until the next bar.

        Returns
        -------
        list of OrderSlice
            One for each working order, sorted by its id, with `order_id`, `symbol`, `side`,
            `shares`, `start`, `end`, `caution` and `filled`. An order that cannot be planned has
            no shares, and its caution says why.
        """
        with self._lock:
            planned = self._slicer.current(self._now()).values()
            return sorted(each for own in planned for each in own.slices)

    def order(self, order_id: str) -> OrderReport:
        """Report on one order, past or present.

        Parameters
        ----------
        order_id : str
            The order's `id`.

        Returns
        -------
        OrderReport
            Its `status`, what is `filled`, and while it is open, its `schedule` and `outlook`.
        """
        with self._lock:
            return order_report(self._state, self._state.ticket(order_id), self._now(), self._paths)

    def amend(self, order_id: str, /, **changes: Any) -> OrderReport:
        """Change an order's terms, or pause or resume it.

        Parameters
        ----------
        order_id : str
            The order's `id`.
        **changes
            New terms, of which None removes one, and `paused` as True or False. If you number
            your changes by `revision`, one that arrives after a later one is ignored.

        Returns
        -------
        OrderReport
            The order as it now stands.
        """
        change = parsed(Amendment, changes)
        with self._lock:
            ticket, now = self._state.ticket(order_id), self._now()
            self._commit(
                "amend", admission.amendment(self._state, ticket, change, now, self._paths)
            )
            return self.order(order_id)

    def cancel(self, order_id: str) -> OrderReport:
        """End an order for good. Fills that were on their way still count.

        Parameters
        ----------
        order_id : str
            The order's `id`.

        Returns
        -------
        OrderReport
            The order as it now stands.
        """
        with self._lock:
            if self._state.status(self._state.ticket(order_id), now := self._now()) in OPEN:
                self._commit("amend", {"id": order_id, "cancelled": True, "until": now})
            return self.order(order_id)

    def take_back_fill(self, order_id: str, fill_id: str) -> None:
        """Remove a fill that was wrong. Its id cannot be used again.

        Parameters
        ----------
        order_id, fill_id : str
            The `id` of the order and that of its fill.
        """
        with self._lock:
            if fill_id in (ticket := self._state.ticket(order_id)).fills:
                self._commit("bust", {"order_id": order_id, "id": fill_id})
            elif fill_id not in ticket.busted:
                raise Unknown(f"The order has no fill {fill_id!r}.")

    def take_back_bar(self, symbol: str, timestamp: str | datetime) -> None:
        """Remove a bar that was wrong, as if it had never come.

        Parameters
        ----------
        symbol : str
            The symbol whose bar it is.
        timestamp : str or datetime
            The bar's time, written as in the feed.
        """
        with self._lock:
            tape = self._state.tapes[symbol := self._state.symbol(symbol)]
            if admission.take_back(tape, stamp := tape.venue.instant(timestamp)):
                self._commit("take back", {"symbol": symbol, "stamp": stamp})

    def change_symbol(self, symbol: str, /, **changes: Any) -> None:
        """Halt a symbol or let it trade again, rename it, or state a split.

        Parameters
        ----------
        symbol : str
            The symbol to change.
        **changes
            `halted` is True or False. `name` is a new name, which its orders take too. `split` is
            like "2024-06-10:10", and leaves the sizes of its orders as they are.
        """
        change = parsed(SymbolChange, changes)
        with self._lock:
            state = self._state
            self._commit("symbol", admission.symbol_change(state, state.symbol(symbol), change))

    def drop_symbol(self, symbol: str) -> None:
        """Remove a symbol that has no open order.

        Parameters
        ----------
        symbol : str
            The symbol to remove.
        """
        with self._lock:
            symbol = self._state.symbol(symbol)
            admission.require_no_orders(self._state, [symbol], self._now())
            self._state.evening_fits().drop(symbol)  # refuses the last one
            self._commit("drop", symbol)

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
        with self._lock:
            return traces(self._state, self._state.ticket(order_id))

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
        with self._lock:
            return symbol_day(self._planner(self._state.symbol(symbol)))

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
            The `orders`, each with its progress and the `reasons` for any `risk`.
        """
        with self._lock:
            planned, health = dict(self._slicer.current(self._now())), self.health()
        return self._survey.board(planned, health, search, limit)

    def health(self) -> Health:
        """Say whether the desk can take messages, and how old its feed is.

        Returns
        -------
        Health
            The `status`, the time `now`, the `feed_age` in seconds, and the orders by status.
        """
        with self._lock:
            return health_of(self._state, self._now(), self._clock == "feed")

    def roll_over(self, *, refit: bool = True, workers: int | None = None) -> bool:
        """If a day has ended since the last call, take a snapshot and refit what has drifted.

        The service calls this each second. Other threads can use the desk meanwhile.

        Parameters
        ----------
        refit : bool
            Whether to refit the symbols that `UniverseFit.drift` flags.
        workers : int, optional
            The processes for that, as in `UniverseFit.refit`.

        Returns
        -------
        bool
            Whether there was anything to do.
        """
        with self._night:
            with self._lock:
                if not night.is_due(self._state, now := self._now(), self._clock == "feed"):
                    return False
            night.roll_over(self._state, self._lock, now, refit)
            if refit:
                night.refit(self._state, self._lock, workers)
            return True

    def _now(self) -> int:
        if callable(self._clock):
            return self._state.venues[0].instant(self._clock())
        return self._state.feed_time if self._clock == "feed" else time_ns()

    def _planner(self, symbol: str) -> Planner:
        return Planner(self._state, symbol, self._now(), self._paths)

    def _commit(self, kind: str, body: Any) -> None:
        if body:
            self._state.apply(self._state.journal.append(self._now(), kind, body), kind, body)

    def _received(self, kind: str, body: list[Any], intake: Intake) -> Receipt:
        self._commit(kind, body)
        return intake.receipt(len(body))
