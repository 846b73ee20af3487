"""The orders to review: from a desk's folder, or from files of bars, orders and fills."""

import warnings
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data import Universe, VolumeData
from ..data.clock import date_text
from ..data.tickers import Directory
from ..data.universe_reading import read_any
from ..errors import PACKAGE, DataWarning, InputError
from ..execution.book import is_divisible
from ..execution.horizon import Window
from ..execution.lots import exact
from ..execution.order import Order
from ..execution.outlook import outlook_of
from ..execution.plan import Plan
from ..execution.sheets.fills import FillRow, read_fills
from ..execution.sheets.matching import assigned
from ..execution.sheets.orders import Entry, read_orders
from ..execution.vwap import FEW_PATHS
from ..fits.fitted import Fitted
from ..universe.fits import UniverseFit
from .admission import INTERVAL
from .journal import Journal, SliceRecord
from .planner import SEED
from .review import Review, Worked
from .state import DeskState
from .ticket import Fill, Ticket
from .venue import Venue


def review_of_folder(folder: Path, day: str | None = None) -> Review:
    """Of every order, or of those that ran on `day`. A service may be using the folder."""
    with closing(Journal(folder, writable=False)) as journal:
        if not (state := DeskState.recovered(journal)):
            raise InputError(f"{folder} holds no desk yet.")
        tickets = {each["id"]: Ticket.restored(each) for each in journal.past_orders()}
        for ticket in tickets.values():
            ticket.symbol = state.renamed.get(ticket.symbol, ticket.symbol)
        tickets |= state.tickets
        chosen = [t for t in tickets.values() if not day or t.first_day <= day <= t.last_day]
        asked = _asked(journal.slices(min((t.history[0][0] for t in chosen), default=0)))
    chosen.sort(key=lambda ticket: (ticket.symbol, ticket.id))
    markets = {s: state.tapes[s].fit().data for s in {t.symbol for t in chosen} & set(state.tapes)}
    return Review.of((_worked(state, each, asked[each.id]) for each in chosen), markets)


def _asked(slices: Iterable[SliceRecord]) -> defaultdict[str, dict[int, float]]:
    """Of several slices with one start, the last that was given before its own fills came."""
    asked = defaultdict[str, dict[int, float]](dict)
    for each in slices:
        if not each.filled or each.start not in asked[each.order_id]:
            asked[each.order_id][each.start] = each.shares / each.remaining
    return asked


def _worked(state: DeskState, ticket: Ticket, asked: dict[int, float]) -> Worked:
    terms, status = ticket.terms, state.status(ticket, state.feed_time)
    days = {"since": terms.get("since", ticket.first_day), "expires": ticket.last_day}
    window = Window(terms.get("start"), terms.get("end"), **days)
    unchanged = all(each == terms for _, each in ticket.history) and not terms.get("traded")
    return Worked(
        *(ticket.id, ticket.symbol, ticket.side, status, ticket.shares, window),
        fills=list(ticket.fills.values()),
        until=ticket.until,
        asked=asked,
        expected=ticket.expected if unchanged else {},
    )


def review_of_files(
    bars: Any, orders: Any, fills: Any, fit: UniverseFit | Fitted | None, **reading: Any
) -> Review:
    """A `fit` from the evening before reads the bars as its own, and gives the outlook."""
    fits = fit if fit is None or isinstance(fit, UniverseFit) else UniverseFit.of([fit])
    data: Universe | VolumeData
    if isinstance(fit, Fitted):
        data = fit.update(bars, **reading).data
    else:
        data = fits.update(bars, **reading).data if fits else read_any(bars, **reading)
    markets = data if isinstance(data, Universe) else {data.name or "volume": data}
    known = Directory(markets, lambda symbol: markets[symbol].hours.calendar)
    entries, _ = read_orders(orders, {}, known, lambda s: s in markets and is_divisible(markets[s]))
    found, refused = read_fills(fills, known)
    own, strays = assigned(entries, found)
    doubts = [f"Row {row} of the fills is left out. {why}" for row, why in refused.items()][:5]
    doubts += [f"{len(strays):,} fill(s) match no one order, and are left out."] * bool(strays)
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, skip_file_prefixes=(PACKAGE,))
    worked = [
        _from_files(str(row + 1), entry, own.get(row, []), markets.get(entry.symbol), fits or {})
        for row, entry in enumerate(entries)
    ]
    return Review.of(sorted(worked, key=lambda order: order.symbol), markets)


def _from_files(
    row: str, entry: Entry, rows: list[FillRow], data: VolumeData | None, fits: Any
) -> Worked:
    """Its window runs from the day of its first fill to that of its last, unless it has dates."""
    order, side = entry.order, entry.side or next((f.side for f in rows if f.side), None)
    note = "" if side else "It has no side, and is taken for a purchase."
    worked = Worked(
        entry.id or row, entry.symbol, side or "buy", "", np.nan, Window(), [], note=note
    )
    if not isinstance(order, Order):
        return worked._replace(note=str(order))
    worked = worked._replace(shares=order.shares or 0, status="unfilled")
    if not (data and rows):
        return worked
    venue = Venue(data, None)
    fills = [Fill(venue.instant(each.timestamp), each.shares, each.price) for each in rows]
    days = venue.timetable.day_of(np.array([venue.wall(fill.time) for fill in fills]))
    first, last = date_text(int(days.min())), date_text(int(days.max()))
    window = order.window._replace(
        since=order.window.since or first, expires=order.window.expires or last
    )
    filled = exact(sum(fill.shares for fill in fills)) >= worked.shares
    worked = worked._replace(window=window, fills=fills, status="filled" if filled else "partial")
    if entry.symbol in fits and not order.window.since:
        return worked._replace(expected=_outlook(fits[entry.symbol], order, first, last))
    return worked


def _outlook(fit: Fitted, order: Order, first: str, last: str) -> dict[str, Any]:
    """Empty, unless the fit ends just before the order's first day."""
    ahead = fit.data.future(1)
    if not ahead.first[0] or str(ahead.day[0]) != first:
        return {}
    try:
        plan = Plan(fit, order.after(0), FEW_PATHS, SEED)
        if str(plan.horizon.bins.day[-1]) != (order.window.expires or last) or plan.left_over:
            return {}
        outlook = outlook_of(plan, INTERVAL, None, replanned=True)
    except InputError:
        return {}
    return {} if pd.isna(outlook.tracking_error) else outlook._asdict()
