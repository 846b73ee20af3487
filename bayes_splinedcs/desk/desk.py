"""`Desk`: the live desk in Python, which the service offers over HTTP.

Here are the methods that change it. Each checks its message, writes it to the journal, and only
then applies it to the state. The methods that answer questions are in queries.py.
"""

from collections.abc import Callable
from contextlib import ExitStack
from datetime import datetime, timedelta
from pathlib import Path
from time import monotonic
from typing import Any, Literal, Self

from ..completion import offers
from ..data.clock import duration
from ..errors import InputError, require_count, unknown
from ..execution.impact_coefficient import Belief, ImpactCoefficient
from ..execution.weights import FEW_PATHS
from ..files import PathLike
from . import admission, night
from .advice import refusing_as_a_desk
from .given_fit import FitSource
from .journal import Journal, lock_folder
from .locking import Claims
from .messages import (
    MAX_NEW_ORDERS,
    Amendment,
    Conflict,
    Intake,
    MessageRows,
    Receipt,
    SymbolChange,
    Unknown,
    parsed,
)
from .opening import open_state
from .order_report import OrderReport
from .queries import DeskQueries
from .ticket import OPEN

_FEW_SYMBOLS = 100  # beyond which the library's default paths would take too much memory
_ALLOWED_PATHS = range(16, 20_001)


@offers(
    """add_orders add_bars add_fills slices order amend cancel take_back_fill take_back_bar
    change_symbol drop_symbol trace symbol board health roll_over n_messages folder close
    preview preview_amendment remedy"""
)
class Desk(DeskQueries):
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
    impact_coefficient : float, Prior, ImpactCoefficient or path, optional
        That of the outlooks in `order`, as in `Fit.outlook`. The folder does not keep it.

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
        fit: FitSource | None,
        state: PathLike,
        *,
        clock: Literal["wall", "feed"] | Callable[[], datetime] = "wall",
        bar: str | timedelta | None = None,
        paths: int | None = None,
        impact_coefficient: Belief = None,
    ) -> None:
        if not callable(clock) and clock not in ("wall", "feed"):
            raise unknown("clock", clock, ("wall", "feed"))
        _check_paths(paths)
        coefficient = ImpactCoefficient.of(impact_coefficient)
        width = _bar_seconds(bar)
        folder = Path(state).expanduser()
        with ExitStack() as resources:  # they are let go at once if the desk cannot be opened
            folder_lock = lock_folder(folder)
            resources.callback(folder_lock.release)
            journal = Journal(folder)
            resources.callback(journal.close)
            desk_state = open_state(journal, fit, width)
            if clock == "wall":
                desk_state.venues[0].require_zone()
            if paths is None and len(desk_state.tapes) > _FEW_SYMBOLS:
                paths = FEW_PATHS
            super().__init__(desk_state, clock, paths, coefficient)
            self._claims = Claims()  # on the ids and symbols of orders that are being admitted
            self._resources = resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self.close()

    def close(self) -> None:
        """Put all of the journal in one file, and let go of the folder.

        Nothing is lost without this. A refit that is under way is done again after a restart.
        """
        with self._locks.snapshot, self._locks.market, self._locks.journal:
            self._resources.close()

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
        symbols = self._spelt_as_known(intake.texts("symbol"))
        with self._claims.holding(intake.texts("id") | symbols):
            with self._locks.market:
                state = self._state.copy_of(symbols)
                now = self._now()
            accepted = admission.orders(state, intake, now, self._paths)
            with self._locks.market:
                self._commit("orders", accepted)
        return intake.receipt(len(accepted))

    def add_bars(self, bars: MessageRows) -> Receipt:
        """Take bars in any order. A late one fills its gap, and a changed one replaces the old.

        Parameters
        ----------
        bars : list of dict or DataFrame
            Each has `symbol`, `timestamp`, `volume`, and any of `open`, `high`, `low` and `close`.
            A bar's own `vwap` or `turnover` makes a review exact.

        Returns
        -------
        Receipt
            As for `add_orders`.
        """
        intake = Intake(bars, "symbol")
        with self._locks.market:
            now = None if self._by_feed else self._now()
            accepted = admission.bars(self._state, intake, now)
            self._commit_bars(accepted)
            return intake.receipt(len(accepted))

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
        with self._locks.market:
            accepted = admission.fills(self._state, intake)
            self._commit("fills", accepted)
            return intake.receipt(len(accepted))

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
        with refusing_as_a_desk(), self._claims.holding([order_id]):
            with self._locks.market:
                state = self._state.copy_of([self._state.ticket(order_id).symbol])
                now = self._now()
            body = admission.amendment(state, state.ticket(order_id), change, now, self._paths)
            self._commit_amendment(body)
        return self.order(order_id)

    def cancel(self, order_id: str) -> OrderReport:
        """End an order for good. Fills that were on their way still count.

        It never waits for other orders to be planned. Once it returns, the order gets no slice.

        Parameters
        ----------
        order_id : str
            The order's `id`.

        Returns
        -------
        OrderReport
            The order as it now stands.
        """
        if not self._state.find(order_id):
            self._claims.wait_for(order_id)  # it may be on its way in
        with self._locks.journal:
            self._withdraw(order_id)
        report = self._report_if_withdrawn(order_id)
        assert report
        return report

    def take_back_fill(self, order_id: str, fill_id: str) -> None:
        """Remove a fill that was wrong. Its id cannot be used again.

        Parameters
        ----------
        order_id, fill_id : str
            The `id` of the order and that of its fill.
        """
        with self._locks.market:
            ticket = self._state.ticket(order_id)
            if fill_id in ticket.fills:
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
        with refusing_as_a_desk(), self._locks.market:
            symbol = self._state.symbol(symbol)
            tape = self._state.tapes[symbol]
            stamp = tape.venue.instant(timestamp)
            if admission.take_back(tape, stamp):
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
        # A new name waits for orders that are being admitted under the old one. A halt does not.
        renamed = self._spelt_as_known([symbol]) if change.name else set()
        with refusing_as_a_desk(), self._claims.holding(renamed), self._locks.market:
            symbol = self._state.symbol(symbol)
            body = admission.symbol_change(self._state, symbol, change)
            self._commit("symbol", body)

    def drop_symbol(self, symbol: str) -> None:
        """Remove a symbol that has no open order.

        Parameters
        ----------
        symbol : str
            The symbol to remove.
        """
        with self._claims.holding(self._spelt_as_known([symbol])), self._locks.market:
            symbol = self._state.symbol(symbol)
            admission.require_no_orders(self._state, [symbol], self._now())
            self._state.evening_fits().drop(symbol)  # only to refuse the last symbol
            self._commit("drop", symbol)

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
        with self._locks.night:
            with self._locks.market:
                now = self._now()
                if not night.is_due(self._state, now, self._by_feed):
                    return False
            night.roll_over(self._state, self._locks, now, will_refit=refit)
            if refit:
                night.refit(self._state, self._locks, workers)
            return True

    def _withdraw(self, order_id: str) -> None:
        ticket = self._state.ticket(order_id)
        now = self._now()
        if self._state.status(ticket, now) in OPEN:
            self._commit("amend", {"id": order_id, "cancelled": True, "until": now})
        elif not ticket.is_withdrawn:
            if order_id not in self._state.tickets:
                self._state.recall(ticket)
            self._commit("amend", {"id": order_id, "closed": True})

    def _commit_amendment(self, body: dict[str, Any] | None) -> None:
        """It was planned with no lock held, so the order may have been cancelled meanwhile."""
        with self._locks.market, self._locks.journal:
            if body and self._state.ticket(body["id"]).is_withdrawn:
                raise Conflict("The order is cancelled.")
            self._commit("amend", body)

    def _commit(self, kind: str, body: Any) -> None:
        """Write a message to the journal, and then apply it. An empty one changes nothing."""
        if not body:
            return
        with self._locks.journal:
            sequence = self._state.journal.append(self._now(), kind, body)
            self._state.apply(sequence, kind, body)
            self._n_messages = sequence

    def _commit_bars(self, bars: list[Any]) -> None:
        """Bars may take long to apply and change no ticket, so a cancellation may pass them."""
        if not bars:
            return
        with self._locks.journal:
            self._state.sequence = self._state.journal.append(self._now(), "bars", bars)
        self._state.add_bars(bars)
        self._last_bar_came = monotonic()
        with self._locks.journal:
            self._n_messages = self._state.sequence


def _check_paths(paths: int | None) -> None:
    if paths is not None and paths not in _ALLOWED_PATHS:
        fewest = _ALLOWED_PATHS[0]
        most = _ALLOWED_PATHS[-1]
        raise InputError(f"paths lies between {fewest} and {most:,}, not {paths}.")


def _bar_seconds(bar: str | timedelta | None) -> int | None:
    if bar is None:
        return None
    seconds = duration(bar, "bar")
    require_count("bar, in seconds,", seconds)
    return seconds
