"""What an order has paid so far, by the review's own sums, so that the two agree at the close."""

from functools import lru_cache
from math import isfinite

import numpy as np
from pydantic import BaseModel

from ..errors import InputError
from ..execution.fill_checks import FillArrays
from ..execution.fill_doubts import doubt_of_wild_bars
from ..execution.lots import exact
from ..execution.market_bars import MarketBars
from ..execution.sessions import days_of
from ..execution.window import date_of
from ..fits.fitted import Fitted
from .journal import Journal
from .journal_bars import StandingBars, as_sent, standing_bars
from .order_cost import OrderInMarket, cost_figures
from .state import DeskState
from .tape import Tape
from .ticket import Ticket
from .venue import Place, Venue
from .window_bars import WindowBars, WindowCutter
from .worked_ticket import worked_order

_MOST_SYMBOLS_KEPT = 32  # with their bars of earlier days


class CostSoFar(BaseModel):
    """The order's fills against the market's `vwap` in its window so far, and its `arrival_price`.

    The two costs are in basis points. A positive one is a loss, to a buyer or a seller. The `note`
    says why a figure is missing or in doubt.
    """

    vwap: float | None = None
    arrival_price: float | None = None
    against_vwap: float | None = None
    against_arrival: float | None = None
    note: str = ""


class CostReader:
    """Costs orders on a copy of their symbols. The bars of earlier days come from the journal."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._earlier_bars = lru_cache(_MOST_SYMBOLS_KEPT)(self._read_earlier_bars)

    def cost(self, state: DeskState, ticket: Ticket, now: int, misfits: bool) -> CostSoFar | None:
        """None for an order with no fills, or one that is archived. Its fills may be `misfits`."""
        tape = state.tapes.get(ticket.symbol)
        if not (tape and ticket.fills and ticket.id in state.tickets):
            return None
        order = worked_order(ticket, state.status(ticket, now))
        until = order.until
        if now < ticket.until:  # bars that no symbol has had yet are no gap
            until = state.reached
        try:
            market = self._market(ticket, order.fills, tape)
            if not (market.end > tape.venue.span(_day_number(ticket.dates[0])).opens).any():
                return CostSoFar(note="No bar of its days has come yet.")
            bars = WindowCutter(market, state.reached).cut(order.window, until)
        except InputError as error:
            return CostSoFar(note=str(error))

        traded = OrderInMarket.of(order, bars)
        figures = {name: each for name, each in cost_figures(traded).items() if isfinite(each)}
        return CostSoFar(
            vwap=figures.get("vwap"),
            arrival_price=figures.get("arrival"),
            against_vwap=figures.get("cost"),
            against_arrival=figures.get("shortfall"),
            note=" ".join(_notes(traded, misfits)),
        )

    def _market(self, ticket: Ticket, fills: FillArrays, tape: Tape) -> MarketBars:
        data = tape.fit().data
        first_day, last_day = map(_day_number, ticket.dates)
        sent = tape.bars
        since = tape.venue.span(first_day).opens
        if since < tape.began:
            earlier = self._earlier_bars(ticket.symbol, since, tape.venue, tape.began, tape.evening)
            sent = earlier | sent
        days = np.append([first_day, last_day], days_of(data.state.timetable, fills.times))
        return MarketBars.spanning(data, days, as_sent(sent, data, tape))

    def _read_earlier_bars(
        self, symbol: str, since: int, venue: Venue, until: int, evening: Fitted
    ) -> StandingBars:
        """The `evening` is there so that they are read again once one of its bars has changed."""
        bars = standing_bars(self._journal, [symbol], since)[symbol]
        places = {stamp: venue.place(stamp) for stamp in bars}
        return {
            stamp: bars[stamp]
            for stamp, place in places.items()
            if isinstance(place, Place) and place.start < until
        }


def _day_number(date: str) -> int:
    return int(date_of("since", date).astype(np.int64))


def _notes(traded: OrderInMarket, misfits: bool) -> list[str]:
    order, fills, bars = traded
    notes = [bars.gap] if bars.gap else []
    if misfits:
        notes.append("Some of its fills do not fit the market, so these figures may be wrong.")
    if late := traded.remark_on_late_arrival():
        notes.append(late)
    if uncovered := traded.remark_on_uncovered_fills():
        notes.append(uncovered)
    if n_later := int((fills.times > bars.market.end[-1]).sum()):
        notes.append(f"{n_later:,} fill(s) came after the last bar, where the VWAP ends.")
    if strays := "" if misfits else traded.remark_on_stray_fills():
        notes.append(strays)
    if wild_bars := doubt_of_wild_bars(bars.market, bars.rows):
        notes.append(wild_bars)
    elif _lacks_prices(bars):
        notes.append("Some bars of its window have no price, and are not in the VWAP.")
    if order.traded_elsewhere:
        notes.append(
            f"The {exact(order.traded_elsewhere):,} shares traded before it came are left out."
        )
    return notes


def _lacks_prices(bars: WindowBars) -> bool:
    return bool((bars.volume > bars.weights).any())
