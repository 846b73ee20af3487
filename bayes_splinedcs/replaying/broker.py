"""A simulated broker, whose fills are limited by real volume and can be late, partial or missed.

It works the shares that it is sent through one step, and then cancels what is left. Only when an
auction is called do they stay, to trade in its print. Its trades never move the market.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple
from zlib import crc32

import numpy as np

from ..arrays import Floats
from ..errors import InputError, require_count
from ..execution.lots import exact, whole_lots
from .book import Placed
from .market import RealMarket


@dataclass(frozen=True, kw_only=True)
class BrokerSettings:
    fill_share: float  # the most of a bar's volume that it fills
    miss_rate: float  # the chance that what it is sent never reaches the market
    partial_rate: float  # and that only a random part of it does
    delay: int  # in nanoseconds, from the end of a step to its report
    seed: int
    shares_volume: bool = True  # or else each of a symbol's orders has the volume to itself

    def __post_init__(self) -> None:
        if not 0 < self.fill_share <= 1:
            raise InputError(f"fill_share is above 0 and at most 1, not {self.fill_share}.")
        rates = self.miss_rate, self.partial_rate
        if not (all(rate >= 0 for rate in rates) and sum(rates) <= 1):
            raise InputError("miss_rate and partial_rate are chances, and add up to 1 at most.")
        require_count("seed", self.seed, least=0)


class BrokerFill(NamedTuple):
    order: Placed
    row: int  # the step, among its market's
    shares: float
    price: float


class _Report(NamedTuple):
    """What the broker will tell of one order's step."""

    due: int  # an instant
    order: Placed
    fill: BrokerFill | None
    cancelled: float


class Broker:
    """Two brokers with the same settings give an order the same luck in the same step."""

    def __init__(self, settings: BrokerSettings) -> None:
        self.fills = defaultdict[Placed, list[BrokerFill]](list)  # reported or not
        self._settings = settings
        self._luck: dict[Placed, Floats] = {}
        self._working = defaultdict[RealMarket, dict[Placed, float]](dict)
        self._lost: dict[Placed, float] = {}  # in the step under way, on the way to the market
        self._filled_or_working = defaultdict[Placed, float](int)
        self._reports = deque[_Report]()

    def filled_or_working(self, order: Placed) -> float:
        """The shares that the client has sent, less those that it has been told are cancelled."""
        return self._filled_or_working[order]

    def send(self, order: Placed, row: int, shares: float) -> None:
        """Take shares to work in the step that begins now."""
        arriving = self._arriving(order, row, shares)
        working = self._working[order.market]
        working[order] = exact(working.get(order, 0) + arriving)
        self._lost[order] = exact(self._lost.get(order, 0) + shares - arriving)
        self._filled_or_working[order] = exact(self._filled_or_working[order] + shares)

    def trade(self, market: RealMarket, row: int) -> None:
        """Fill what the step that ends now allows."""
        working = self._working.pop(market, {})
        groups = [list(working)] if self._settings.shares_volume else [[each] for each in working]
        for orders in groups:
            wanted = [self._tradable(order, row, working[order]) for order in orders]
            room = self._settings.fill_share * market.volume[row]
            lots = [order.order.lot for order in orders]
            for order, shares in zip(orders, _shared_out(room, wanted, lots), strict=True):
                self._settle(order, row, shares, unfilled=exact(working[order] - shares))

    def report(self, now: int) -> list[BrokerFill]:
        """Tell the client all that is due by now, and return the fills among it."""
        fills = []
        while self._reports and self._reports[0].due <= now:
            report = self._reports.popleft()
            before = self._filled_or_working[report.order]
            self._filled_or_working[report.order] = exact(before - report.cancelled)
            if report.fill:
                fills.append(report.fill)
        return fills

    def _arriving(self, order: Placed, row: int, shares: float) -> float:
        """How many of the shares that are sent in this step reach the market."""
        settings = self._settings
        if order not in self._luck:
            generator = np.random.default_rng([settings.seed, crc32(order.id.encode())])
            self._luck[order] = generator.random((len(order.rows), 2))
        chance, part = self._luck[order][order.rows.index(row)].tolist()
        if chance < settings.miss_rate:
            return 0
        if chance < settings.miss_rate + settings.partial_rate:
            return whole_lots(part * shares, order.order.lot)
        return shares

    def _tradable(self, order: Placed, row: int, shares: float) -> float:
        """As many of these shares as the order's window and its limit let trade in the step."""
        market = order.market
        if not _is_within_limit(order, market.price[row]):
            return 0
        volume = market.volume[row] * order.in_window[order.rows.index(row)]
        room = self._settings.fill_share * volume
        return shares if shares <= room else whole_lots(room, order.order.lot)

    def _settle(self, order: Placed, row: int, shares: float, unfilled: float) -> None:
        """Note a step's fill, and cancel the rest unless it stays for an auction."""
        market = order.market
        fill = None
        if shares:
            fill = BrokerFill(order=order, row=row, shares=shares, price=float(market.price[row]))
            self.fills[order].append(fill)
        cancelled = self._lost.pop(order, 0)
        if unfilled and market.steps.rests[row] and order.in_window[order.rows.index(row + 1)]:
            self._working[market][order] = unfilled
        else:
            cancelled += unfilled
        due = int(market.steps.end[row]) + self._settings.delay
        self._reports.append(_Report(due=due, order=order, fill=fill, cancelled=cancelled))


def _is_within_limit(order: Placed, price: float) -> bool:
    if np.isnan(price):
        return False
    limit = order.order.limit
    if limit is None:
        return True
    return price <= limit if order.side == "buy" else price >= limit


def _shared_out(room: float, wanted: Sequence[float], lots: Sequence[float]) -> list[float]:
    """Divide the room in proportion to what is wanted. What rounding spares goes to the first."""
    total = sum(wanted)
    if total <= room:
        return list(wanted)
    given = [whole_lots(room * each / total, lot) for each, lot in zip(wanted, lots, strict=True)]
    for n, lot in enumerate(lots):
        spare = max(room - sum(given), 0)
        given[n] = exact(min(wanted[n], given[n] + whole_lots(spare, lot)))
    return given
