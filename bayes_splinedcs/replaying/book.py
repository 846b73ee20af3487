"""From a sheet of orders to the orders of each replayed day.

A row with a date is placed on that day. One without is placed on each day, or if it runs for
several days, again whenever it has ended.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..data import Universe
from ..data.clock import date_text
from ..desk.order_sheet import read_for_desk, stated_dates
from ..errors import InputError
from ..execution.order import Order
from ..execution.sheets.cells import Side
from ..execution.sheets.orders import Entry, note_on_ended
from ..execution.window import date_of
from .market import RealMarket
from .steps import Phase


class BookRow(NamedTuple):
    """A sound row of the sheet."""

    name: str  # its id, or else its number
    symbol: str
    side: Side
    order: Order
    day: int | None  # on which it is placed, in days since 1970


class OrderSheet(NamedTuple):
    rows: list[BookRow]
    left_out: dict[str, str]  # by a row's name, why it cannot be replayed
    doubts: list[str]


@dataclass(frozen=True, eq=False)
class Placed:
    """An order on its days. Its arrays have an entry for each of its `rows`."""

    id: str
    side: Side
    order: Order
    market: RealMarket
    rows: range  # among the market's steps: all of those of its days
    in_window: Floats  # how much of each step lies in its window, from 0 to 1

    @property
    def shares(self) -> float:
        return self.order.shares or 0

    def of_its_days(self, by_step: np.ndarray) -> np.ndarray:
        """Its own rows of an array that has one for each of the market's steps."""
        return by_step[self.rows.start : self.rows.stop]


def read_sheet(source: Any, defaults: Mapping[str, Any], universe: Universe) -> OrderSheet:
    """Read the orders. `defaults` stand in for blank cells."""
    table = read_for_desk(source, defaults, universe)
    table.warn_of_unheeded()
    entries = table.entries
    dates = stated_dates(table)
    ids = [entry.id for entry in entries]
    are_unique = all(ids) and len(set(ids)) == len(ids)

    sheet = OrderSheet(rows=[], left_out={}, doubts=[])
    if note := note_on_ended(entries):
        if all(entry.ended for entry in entries):
            raise InputError(f"There is no order to replay. {note} Remove the column of statuses.")
        sheet.doubts.append(note)
    working = {n: entry for n, entry in enumerate(entries) if not entry.ended}
    for n, entry in working.items():
        name = str(entry.id if are_unique else n + 1)
        try:
            sheet.rows.append(_book_row(name, entry, dates[n], universe))
        except InputError as error:
            sheet.left_out[name] = str(error)
        sheet.doubts.extend(entry.cautions)
    if any(isinstance(entry.order, Order) and entry.order.traded for entry in working.values()):
        sheet.doubts.append("The sheet's traded shares are ignored. Each order is replayed whole.")
    if any(ids) and not are_unique:
        sheet.doubts.append("Some ids are blank or repeated, so the orders go by their rows.")
    return sheet


def _book_row(name: str, entry: Entry, date: Any, universe: Universe) -> BookRow:
    order = entry.order
    if isinstance(order, InputError):
        raise order
    if entry.symbol not in universe:
        raise InputError(universe.failed.get(entry.symbol, f"There are no bars of {entry.symbol}."))
    if date is None:
        date = order.since
    return BookRow(
        name=name,
        symbol=entry.symbol,
        side=entry.side or "buy",
        order=replace(order, traded=0, since=None),
        day=None if date is None else day_number("date", date),
    )


def day_number(name: str, date: object) -> int:
    """The date of the argument `name`, in days since 1970."""
    return int(date_of(name, date).astype(np.int64))


def placed_on(row: BookRow, market: RealMarket) -> list[Placed]:
    """The orders that a row makes on the replayed days. It is an error if it makes none."""
    days = np.unique(market.steps.day[market.replayed.start :])
    is_repeated = row.day is None and row.order.expires is None
    placed = []
    for own_days in _spans(row, days):
        first_day = int(own_days[0])
        rows = market.steps.rows_of(first_day, int(own_days[-1]))
        order = Placed(
            id=f"{row.name} {date_text(first_day)}" if is_repeated else row.name,
            side=row.side,
            order=row.order,
            market=market,
            rows=rows,
            in_window=_in_window(row.order, market, rows),
        )
        if order.in_window.any():  # as it may not on a half day
            placed.append(order)
    if not placed:
        raise InputError("Its window lies in no replayed day, or runs on past the last.")
    return placed


def _spans(row: BookRow, days: Ints) -> Iterator[Ints]:
    """The days of each order that the row makes. One that would outlast `days` is not made."""
    order = row.order
    if row.day is not None:
        if row.day not in days:
            raise InputError(f"{row.symbol} has no replayed day on {date_text(row.day)}.")
        days = days[days >= row.day]
    if order.expires is not None:
        last_day = day_number("expires", order.expires)
        until_then = days[days <= last_day]
        if order.days and order.days <= len(until_then):
            yield until_then[: order.days]
        elif len(until_then) and last_day <= days[-1]:
            yield until_then
        return
    length = order.days or 1
    n_orders = len(days) // length
    for n in range(n_orders if row.day is None else min(n_orders, 1)):
        yield days[n * length : (n + 1) * length]


def _in_window(order: Order, market: RealMarket, rows: Sequence[int]) -> Floats:
    """How much of each step lies in the window.

    An auction is in it if its print is, unless the order stays out of that auction.
    """
    steps = market.steps
    hours = market.data.hours
    begins = -np.inf if order.start is None else hours.second_at(order.start, closing=False)
    ends = np.inf if order.end is None else hours.second_at(order.end, closing=True)
    opens = steps.opens[rows]
    closes = steps.closes[rows]
    parts = (np.minimum(closes, ends) - np.maximum(opens, begins)).clip(0) / (closes - opens)

    joins_opening = order.in_auctions in ("open", "both")
    joins_closing = order.in_auctions in ("close", "both")
    timetable = market.data.state.timetable
    for day in np.unique(steps.day[rows]).tolist():
        grid = timetable.day_grid(day)
        opening, closing = market.venue.auctions.among(timetable, grid)
        is_today = steps.day[rows] == day
        phase = np.where(is_today, steps.phase[rows], Phase.CONTINUOUS)
        opening_prints = opening.prints if opening else grid.opens[0]
        closing_prints = closing.prints if closing else grid.closes[-1]
        parts[phase == Phase.OPENING] = joins_opening and begins <= opening_prints <= ends
        parts[phase == Phase.CLOSING] = joins_closing and begins <= closing_prints <= ends
        if opening and not joins_opening:  # the first bar may hold its print
            parts[is_today & (opens < opening.ends)] = 0
    return parts
