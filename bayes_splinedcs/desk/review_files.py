"""Reviewing orders that were traded without a desk, from files of bars, orders and fills."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data import VolumeData
from ..data.clock import date_text
from ..data.grid import until_now
from ..data.reading import require_shares
from ..data.sent_bars import bars_of_reading, bars_of_update, by_symbol, for_two_readings
from ..data.tickers import Directory
from ..data.universe_reading import read_any
from ..errors import InputError
from ..execution.book import is_divisible
from ..execution.fill_checks import FillArrays
from ..execution.fill_doubts import STATE_THE_ZONE, arrays_of
from ..execution.lots import exact
from ..execution.order import Order
from ..execution.outlook import outlook_of
from ..execution.sessions import days_of, instants_of_wall
from ..execution.sheets.cells import Side
from ..execution.sheets.fills import FillRow, FillSource
from ..execution.sheets.matching import match_fills
from ..execution.sheets.orders import Entry, read_orders
from ..execution.symbol_planner import SymbolPlanner
from ..execution.weights import FEW_PATHS
from ..execution.window import Window, date_of
from ..fits.fitted import Fitted
from ..universe.fits import UniverseFit
from .admission import INTERVAL
from .order_cost import WorkedOrder
from .review import ReviewTables
from .review_hours import doubts_of_closes
from .review_rows import SymbolMarket
from .ticket_planner import SEED


def review_of_files(
    bars: Any,
    orders: Any,
    fills: FillSource,
    fit: UniverseFit | Fitted | None,
    day: str | None = None,
    **reading: Any,
) -> ReviewTables:
    """Review the orders in a file, or those that ran on `day`, given their fills and the bars.

    With a `fit` from the evening before, the bars are read as its own were, and each order's cost
    is compared with its outlook.
    """
    fits = _fits_by_symbol(fit)
    markets = _read_markets(bars, fit, reading)
    data = {symbol: market.data for symbol, market in markets.items()}
    directory = Directory(data, lambda symbol: data[symbol].hours.calendar)

    def trades_in_fractions(symbol: str) -> bool:
        return symbol in data and is_divisible(data[symbol])

    entries, other_columns = read_orders(orders, {}, directory, trades_in_fractions)
    matched = match_fills(entries, fills, directory, data)
    worked = [
        _worked_order(
            entry,
            name=entry.id or str(row + 1),
            fill_rows=matched.by_row.get(row, []),
            data=data.get(entry.symbol),
            fit=fits.get(entry.symbol),
        )
        for row, entry in enumerate(entries)
    ]
    worked = _with_days_for_the_unfilled(worked, other_columns.get("date"), day)
    if day:
        worked = [order for order in worked if _ran_on(order.window, day)]
    doubts = [*doubts_of_closes(worked, data), *matched.doubts]
    return ReviewTables.of(
        worked, markets, zone_remedy=STATE_THE_ZONE, doubts=doubts, notes=matched.notes
    )


def _fits_by_symbol(fit: UniverseFit | Fitted | None) -> dict[str, Fitted]:
    if fit is None:
        return {}
    fits = fit if isinstance(fit, UniverseFit) else UniverseFit.of([fit])
    return dict(fits.items())


def _read_markets(
    bars: Any, fit: UniverseFit | Fitted | None, reading: dict[str, Any]
) -> dict[str, SymbolMarket]:
    source = for_two_readings(bars)
    data = read_any(source, **reading) if fit is None else fit.update(source, **reading).data
    symbols = by_symbol(data)
    require_shares(symbols.values())
    if fit is None:
        sent = bars_of_reading(source, data, reading)
    else:
        sent = bars_of_update(source, fit.data, data, reading)
    reached = _reached(symbols)
    return {
        symbol: SymbolMarket(data=own, sent=sent.get(symbol), feed_reached=reached)
        for symbol, own in symbols.items()
    }


def _reached(symbols: Mapping[str, VolumeData]) -> int:
    """The instant at which the latest bar of any symbol ends."""
    ends = []
    for data in symbols.values():
        timetable, history, _ = data.state
        wall = until_now.reach(timetable, history)
        ends += instants_of_wall(timetable, np.array([wall])).tolist()
    return max(ends)


def _worked_order(
    entry: Entry, name: str, fill_rows: list[FillRow], data: VolumeData | None, fit: Fitted | None
) -> WorkedOrder:
    """Join a row of the orders to its fills.

    Unless the order has dates, its window runs from the day of its first fill to that of its last.
    """
    side = _side_of(entry, fill_rows)
    without_fills = WorkedOrder(
        id=name,
        symbol=entry.symbol,
        side=side or "buy",
        status="",
        shares=np.nan,
        window=Window(),
        note="" if side else "It has no side, and is taken for a purchase.",
    )
    order = entry.order
    if not isinstance(order, Order):  # it is the reason why the row could not be read
        left_out = f" Its {len(fill_rows):,} fill(s) are left out." if fill_rows else ""
        return without_fills._replace(note=f"{order}{left_out}")
    shares = order.shares or 0
    window, of_dates = _with_readable_dates(order.window)
    filled = exact(sum(fill.shares for fill in fill_rows))
    worked = without_fills._replace(
        status="filled" if filled >= shares else "partial" if filled else "unfilled",
        shares=shares,
        window=window,
        note=f"{without_fills.note} {of_dates}".strip(),
        traded_elsewhere=max(order.traded - filled, 0),
    )
    if not fill_rows:
        return worked
    if data is None:  # so its fills' times cannot be placed
        unplaced = [(0, fill.shares, fill.price) for fill in fill_rows]
        return worked._replace(fills=FillArrays.of(unplaced))

    fills = arrays_of(fill_rows, data)
    days = days_of(data.state.timetable, fills.times)
    first_day = window.since or date_text(int(days.min()))
    last_day = window.expires or date_text(int(days.max()))
    expected = {}
    if fit is not None and not order.window.since:
        expected = _outlook_on_arrival(fit, order, first_day, last_day)
    return worked._replace(
        window=window._replace(since=first_day, expires=last_day),
        fills=fills,
        expected=expected,
    )


def _with_readable_dates(window: Window) -> tuple[Window, str]:
    """The window without its dates if one cannot be read, and a note that says so."""
    try:
        for name, text in (("since", window.since), ("expires", window.expires)):
            if text:
                date_of(name, text)
    except InputError as error:
        return window._replace(since=None, expires=None), f"{error} Its dates are not used."
    return window, ""


def _with_days_for_the_unfilled(
    orders: list[WorkedOrder], dates: pd.Series | None, day: str | None
) -> list[WorkedOrder]:
    """An order with no fills is of its own date, if the sheet gives it one.

    Otherwise it gets the `day` under review, or that of all the fills if they are of only one.
    """
    windows = [order.window for order in orders if len(order.fills.times)]
    days = {date for window in windows for date in (window.since, window.expires) if date}
    usual_day = day or (days.pop() if len(days) == 1 else None)
    dated = list(orders)
    for row, order in enumerate(orders):
        if order.status != "unfilled":
            continue
        since = order.window.since
        if not since and dates is not None and pd.notna(dates[row]) and str(dates[row]).strip():
            try:
                since = str(date_of("date", dates[row]))
            except InputError as error:
                dated[row] = order._replace(note=f"{order.note} {error}".lstrip())
                continue
        note = order.note
        if not since and usual_day:
            since = usual_day
            note = f"{note} It has no date, and is taken to be of {since}.".lstrip()
        window = order.window._replace(since=since, expires=order.window.expires or since)
        dated[row] = order._replace(window=window, note=note)
    return dated


def _ran_on(window: Window, day: str) -> bool:
    """An order whose days are unknown is kept, so that its row can say why."""
    if not (window.since and window.expires):
        return True
    first = date_of("since", window.since)
    return bool(first <= np.datetime64(day) <= date_of("expires", window.expires))


def _side_of(entry: Entry, fill_rows: list[FillRow]) -> Side | None:
    """Return the order's own side, or else that of the first of its fills that has one."""
    if entry.side:
        return entry.side
    return next((row.side for row in fill_rows if row.side), None)


def _outlook_on_arrival(fit: Fitted, order: Order, first_day: str, last_day: str) -> dict[str, Any]:
    """Return the figures of an order's outlook, or nothing if it would not be of those days."""
    ahead = fit.data.future(1)
    ends_on_the_eve = ahead.first[0] and str(ahead.day[0]) == first_day
    if not ends_on_the_eve:
        return {}
    try:
        plan = SymbolPlanner(fit, n_paths=FEW_PATHS, seed=SEED).plan(order.after(0))
        if str(plan.horizon.bins.day[-1]) != last_day or plan.left_over:
            return {}
        outlook = outlook_of(plan, INTERVAL, None, replanned=True)
    except InputError:
        return {}
    if pd.isna(outlook.tracking_error):
        return {}
    return outlook._asdict()
