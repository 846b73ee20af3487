"""Many orders, planned together. One that cannot be planned is named, and never stops the rest."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from difflib import get_close_matches
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data import VolumeData
from ..data.arguments import Moment, Source
from ..data.tickers import Directory
from ..data.universe_reading import warn_once
from ..errors import InputError, require_count, unknown, warn_of_unconverged
from ..forecasting.forecast import interval_bounds
from . import staleness, vwap
from .horizon import Expired, instants_in
from .order import Order, Terms
from .outlook import Outlook, outlook_of
from .plan import Plan
from .shared_cap import under_one_cap
from .sheets.matching import with_fills
from .sheets.orders import COLUMNS, Entry, read_orders

MAX_SLICES = 2_000_000
_MOST_HINTS = 100
_OPTIONS = ("fills", "halted", "at_cap", "now", "interval", "paths", "seed")
_TIMES = ("timestamp", "start", "end")
_SCHEDULE = ("symbol", "order", "weight", "cumulative", "shares", "start", "end")


class Planning(Terms, total=False):
    """The options of a book, for editors to complete."""

    shares: float
    paid: float
    fills: Source | None
    halted: Iterable[str]
    now: Moment | None
    interval: float
    paths: int
    seed: int


class _Rows(NamedTuple):
    """One order's schedule. Its times are on the clock of `Bins.start`."""

    columns: dict[str, Any]
    timezone: str | None
    cautions: tuple[str, ...]


class _Results[T](NamedTuple):
    """By row."""

    found: dict[int, T]
    idle: dict[int, str]  # why an order that is sound has nothing to trade; empty if it is done
    failed: dict[int, str]


class Book:
    """The orders of `UniverseFit.schedule`. Each is known by its row, counted from 1."""

    def __init__(
        self,
        fits: Mapping[str, staleness.Movable],
        failed: Mapping[str, str],
        orders: Any = None,
        *,
        fills: Any = None,
        halted: Iterable[str] = (),
        at_cap: bool = True,
        now: Any = None,
        interval: float = 0.9,
        paths: int = vwap.FEW_PATHS,
        seed: int = 0,
        **defaults: Any,
    ) -> None:
        for name in defaults.keys() - set(COLUMNS[1:]):
            raise unknown("option", name, [*COLUMNS[1:], *_OPTIONS])
        interval_bounds(interval)
        require_count("paths", paths)
        require_count("seed", seed, least=0)
        data = {symbol: fit.data for symbol, fit in fits.items()}
        self._known = Directory(
            [*fits, *failed], lambda s: data[s].hours.calendar if s in data else None
        )
        if orders is None:
            order, symbols = Order.of(**defaults), dict.fromkeys([*fits, *failed])
            self._entries = [Entry(symbol, order) for symbol in symbols]
            self._labels = pd.DataFrame(index=range(len(symbols)))
        else:
            divisible = cache(lambda symbol: symbol in data and is_divisible(data[symbol]))
            self._entries, self._labels = read_orders(orders, defaults, self._known, divisible)
            _check_size(self._entries, data)
        if fills is not None:
            self._entries = with_fills(self._entries, fills, self._known)
        self._halted = set(map(self._listed, [halted] if isinstance(halted, str) else halted))
        self._at_cap, self._time = at_cap, None if now is None else staleness.moment(now)
        if self._time is not None:
            fits = {symbol: staleness.rewound(fit, self._time) for symbol, fit in fits.items()}
        self._fits, self._interval, self._paths, self._seed = fits, interval, paths, seed
        self._failed, self._problems = failed, {s: fit.problems for s, fit in fits.items()}
        self._progress = {symbol: staleness.Progress.of(fit.data) for symbol, fit in fits.items()}
        self._now = staleness.present(self._progress, self._time)

    def schedules(self) -> pd.DataFrame:
        """`attrs["failed"]` says, by symbol, why any order is left out."""
        found, idle, failed = self._for_each(self._schedule)
        table = self._joined(found)
        if "left_over" in table:
            table["left_over"] = table["left_over"].fillna(0).astype(table["shares"].dtype)
        doubts = {row: " ".join(rows.cautions) for row, rows in found.items()}
        unsure = {
            row: "The fit did not converge. " + " ".join(problems)
            for row in found
            if (problems := self._problems.get(self._entries[row].symbol))
        }
        for name, texts in (("warning", unsure), ("caution", doubts)):
            if any(texts.values()):
                table[name] = (table["order"] - 1).map(texts).fillna("").to_numpy()
        table.attrs |= {"failed": self._by_symbol(failed), "idle": self._by_symbol(idle)}
        warn_of_unconverged(list(self._by_symbol(unsure)))
        warn_once(self._by_symbol(doubts), "deserve a look")
        warn_once(table.attrs["idle"], "have orders with no slices")
        warn_once(table.attrs["failed"], "could not be planned")
        return table

    def outlook(self) -> pd.DataFrame:
        """A row for each order, with its `Outlook`, and a `message` if it has none."""
        found, idle, failed = self._for_each(self._outlook)
        rows, reasons = [], idle | failed
        for row, entry in enumerate(self._entries):
            figures = found.get(row, {})
            said = [reasons[row]] if row in reasons else figures.pop("cautions")
            rows.append({"symbol": entry.symbol, **figures, "message": " ".join(said)})
        table = pd.DataFrame(
            rows, columns=["symbol", *Outlook._fields[:-1], "message", "left_over"]
        )
        table = self._labelled(table.astype({"days_needed": "Int64"}), np.arange(len(rows)))
        warn_of_unconverged([s for s in table["symbol"].unique() if self._problems.get(s)])
        warn_once(self._by_symbol(failed), "have no outlook")
        return table.set_axis(pd.RangeIndex(1, len(rows) + 1, name="order"))

    def _for_each[T](self, work: Callable[[Entry, Plan, tuple[str, ...]], T]) -> _Results[T]:
        """Symbol by symbol, since a symbol's orders share its cap."""
        results, strangers, by_symbol = _Results[T]({}, {}, {}), list[str](), defaultdict(list)
        for row, entry in enumerate(self._entries):
            by_symbol[entry.symbol].append(row)
        for symbol, rows in by_symbol.items():
            current, plans, cautions = cache(partial(self._current, symbol)), {}, {}
            if symbol not in self._fits:
                strangers.append(self._unknown(symbol, len(strangers)))
            for row in rows:
                with _noting(row, results):
                    if isinstance(order := self._entries[row].order, InputError):
                        raise order
                    if order.shares and not order.left:  # even after its window
                        results.idle[row] = ""
                    elif symbol in self._halted:
                        results.idle[row] = "Its symbol is halted."
                    elif symbol not in self._fits:
                        raise InputError(strangers[-1])
                    else:
                        plans[row], cautions[row] = self._plan(order, *current())
            for row, plan in under_one_cap(plans).items():
                with _noting(row, results):
                    entry = self._entries[row]
                    results.found[row] = work(entry, plan, entry.cautions + cautions[row])
        return _Results(*(dict(sorted(each.items())) for each in list[Any](results)))

    def _plan(
        self, order: Order, fit: staleness.Movable, cautions: tuple[str, ...]
    ) -> tuple[Plan, tuple[str, ...]]:
        try:
            plan = Plan(fit, replace(order, at_cap=self._at_cap), self._paths, self._seed)
        except Expired as error:
            raise Expired(
                f"{error} {order.left:,} shares were left." if order.left else error
            ) from None
        _ = plan.caps  # a model with no density fails here, before the cap is shared
        *_, days, since, expires = order.window
        if order.traded and days == 1 and not (since or expires) and self._is_shut(fit):
            cautions += (
                f"Part of it is traded, and the rest is planned for a new day, "
                f"{plan.horizon.future.day[0]}. Set expires, or remove it if it was for one day.",
            )
        return plan, cautions

    def _is_shut(self, fit: staleness.Movable) -> bool:
        """Whether the day that it plans has not yet opened."""
        first = fit.data.future(1)[:1]
        opened = self._time is not None and staleness.has_begun(fit.data, first, self._time)
        return bool(first.first[0]) and not (opened or fit.data.under_way()[0])

    def _listed(self, symbol: str) -> str:
        if (found := self._known.find(symbol)) is None:
            raise InputError(f"Cannot halt {symbol}, which is not among the symbols.")
        return found

    def _unknown(self, symbol: str, n_earlier: int) -> str:
        if symbol in self._failed:
            return f"{symbol} failed: {self._failed[symbol]}"
        # Looking for a likeness is slow, and a book that is all strangers needs no more hints.
        near = self._known.near(symbol)
        if not near and n_earlier < _MOST_HINTS:
            near = get_close_matches(symbol, self._progress, 1)
        return f"Unknown symbol {symbol!r}." + (f" Did you mean {near[0]!r}?" if near else "")

    def _current(self, symbol: str) -> tuple[staleness.Movable, tuple[str, ...]]:
        refused = self._failed.get(symbol)
        said = (f"Its last bars were refused: {refused}",) if refused else ()
        try:
            fit, late = staleness.caught_up(
                self._fits[symbol], self._progress[symbol], self._now[symbol]
            )
        except InputError as error:
            raise InputError(" ".join([str(error), *said])) from None
        return fit, said + late

    def _schedule(self, _: Entry, plan: Plan, cautions: tuple[str, ...]) -> _Rows:
        horizon, bins = plan.horizon, plan.horizon.bins
        seconds = np.maximum(bins.opens, horizon.opens), horizon.begins, horizon.ends
        times = dict(zip(_TIMES, instants_in(bins, np.array(seconds)), strict=True))
        columns = plan.columns(self._interval) | times
        if plan.left_over:
            columns["left_over"] = np.full(len(bins), plan.left_over)
        return _Rows(columns, bins.timezone, cautions + plan.cautions())

    def _outlook(self, entry: Entry, plan: Plan, cautions: tuple[str, ...]) -> dict[str, Any]:
        found = outlook_of(plan, self._interval, entry.paid, replanned=True)
        return found._asdict() | {
            "cautions": cautions + found.cautions,
            "left_over": plan.left_over,
        }

    def _joined(self, schedules: Mapping[int, _Rows]) -> pd.DataFrame:
        if not schedules:
            return pd.DataFrame(columns=_SCHEDULE, index=pd.DatetimeIndex([], name="timestamp"))
        each = [rows.columns for rows in schedules.values()]
        lengths = [len(columns["weight"]) for columns in each]
        row = np.repeat(list(schedules), lengths)
        symbols = pd.array([entry.symbol for entry in self._entries], "str")
        table: dict[str, Any] = {"symbol": symbols[row], "order": row + 1}
        for name in max(each, key=len) | {name: None for one in each for name in one}:
            table[name] = np.concatenate(list(_column(name, each, lengths)))
        zones = {rows.timezone for rows in schedules.values()}
        if zones != {None}:
            if None in zones:
                raise InputError("Some symbols have a time zone and others none. Set timezone.")
            zone = zones.pop() if len(zones) == 1 else "UTC"
            table |= {t: pd.DatetimeIndex(table[t], tz="UTC").tz_convert(zone) for t in _TIMES}
        index = pd.DatetimeIndex(table.pop("timestamp"), name="timestamp")
        return self._labelled(pd.DataFrame(table, index), row)

    def _labelled(self, table: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
        """With the orders' other columns. One whose name is taken gets a prefix."""
        taken = {*table.columns, "timestamp", "order", "warning", "caution"}
        for name, column in self._labels.items():
            table[f"order_{name}" if name in taken else name] = column.to_numpy()[rows]
        return table

    def _by_symbol(self, texts: Mapping[int, str]) -> dict[str, str]:
        found = defaultdict(list)
        for row, text in texts.items():
            if text:
                found[self._entries[row].symbol].append(f"Order {row + 1}: {text}")
        return {symbol: " ".join(each) for symbol, each in found.items()}


@contextmanager
def _noting(row: int, results: _Results[Any]) -> Iterator[None]:
    try:
        yield
    except Expired as error:
        results.idle[row] = str(error)
    except InputError as error:
        results.failed[row] = str(error)


def is_divisible(data: VolumeData) -> bool:
    """Coins and currencies trade around the clock, or in fractions and with no calendar."""
    return data.hours.around_the_clock or (
        data.hours.calendar is None and bool((data.since(-100).volume % 1 > 0).any())
    )


def _check_size(entries: list[Entry], data: Mapping[str, VolumeData]) -> None:
    orders = ((entry.symbol, entry.order) for entry in entries if isinstance(entry.order, Order))
    size = sum(order.window.days * data[s].bins_per_day for s, order in orders if s in data)
    if size > MAX_SLICES:
        raise InputError(
            f"The orders make about {size:,} slices, over the limit of {MAX_SLICES:,}. Split them."
        )


def _column(name: str, schedules: list[dict[str, Any]], lengths: list[int]) -> Iterator[Any]:
    for columns, length in zip(schedules, lengths, strict=True):
        yield columns[name] if name in columns else np.full(length, np.nan)
