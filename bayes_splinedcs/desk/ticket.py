"""An order on the desk: its terms as they stand, its fills, and what was expected of it."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from math import ceil, fsum, inf
from typing import Any, Literal, NamedTuple, Self

from ..execution.lots import exact, is_fraction, sendable
from ..execution.order import TERMS, Order
from ..execution.sheets.cells import Side
from ..execution.term import Unit

type Status = Literal["working", "paused", "halted", "filled", "cancelled", "expired"]

OPEN: tuple[Status, ...] = ("working", "paused", "halted")
_SIZES = {name for name, term in TERMS.items() if term.unit is Unit.SHARES}


class Fill(NamedTuple):
    time: int
    shares: float
    price: float


class Fills(dict[str, Fill]):
    """An order's fills by id. They are also listed by time, so no slice has to read them all."""

    def __init__(self, fills: Iterable[tuple[str, Fill]] = ()) -> None:
        super().__init__(fills)
        self._list_by_time()

    def add(self, fills: dict[str, Fill]) -> None:
        """Take fills whose ids are new."""
        are_most = len(fills) > len(self)
        self.update(fills)
        if are_most:
            self._list_by_time()
            return
        for fill in fills.values():
            row = bisect_right(self._times, fill.time)
            self._times.insert(row, fill.time)
            self._shares.insert(row, fill.shares)

    def remove(self, name: str) -> None:
        del self[name]
        self._list_by_time()

    def _list_by_time(self) -> None:
        by_time = sorted(self.values())
        self._times = [fill.time for fill in by_time]
        self._shares = [fill.shares for fill in by_time]

    def shares_between(self, start: float, end: float) -> float:
        if not self._times or self._times[-1] < start:  # as for most new slices
            return 0
        return fsum(self._shares[bisect_left(self._times, start) : bisect_left(self._times, end)])


@dataclass
class Ticket:
    """Times are instants. The journal stores these fields by name, so none may be renamed."""

    id: str
    symbol: str
    side: Side
    sent: dict[str, Any]  # the order as it first came, by which a repeat is known
    terms: dict[str, Any]  # as they now stand. `traded` and `paid` are from before it came
    arrived: int
    first_day: str = ""
    last_day: str = ""
    until: int = 0  # the end of its window, or when it was cancelled
    expected: dict[str, float | None] = field(default_factory=dict)  # the outlook on arrival
    curve: list[tuple[int, float]] = field(default_factory=list)  # see planned_curve.py
    history: list[Any] = field(default_factory=list)  # each message that set terms, and those
    revision: int = 0
    paused: bool = False
    cancelled: bool = False
    closed: bool = False  # a cancellation came after it had ended, so nothing may bring it back
    fills: Fills = field(default_factory=Fills)
    sum_of_fills: float = 0
    busted: list[str] = field(default_factory=list)  # the ids of fills that were taken back

    @classmethod
    def restored(cls, fields: dict[str, Any]) -> Self:
        """From its fields as the journal has them."""
        ticket = cls(**fields)
        ticket.fills = Fills((name, Fill(*fill)) for name, fill in ticket.fills.items())
        return ticket

    def copy(self) -> Self:
        """Copy it, with those of its fields that messages change in place."""
        return replace(self, fills=Fills(self.fills.items()), busted=list(self.busted))

    @property
    def is_withdrawn(self) -> bool:
        """Whether a cancellation has come, before the order ended or after."""
        return self.cancelled or self.closed

    @property
    def shares(self) -> float:
        return exact(self.terms["shares"])

    @property
    def filled(self) -> float:
        return exact(self.terms.get("traded", 0) + self.sum_of_fills)

    @property
    def left(self) -> float:
        """The shares still to trade, which are negative if the fills exceed the order."""
        terms = self.terms
        return exact(terms["shares"] - terms.get("traded", 0) - self.sum_of_fills)

    @property
    def paid(self) -> float | None:
        """The average price of all that is filled, if it is known."""
        shares_before = self.terms.get("traded", 0)
        price_before = self.terms.get("paid", 0)
        if not self.filled or (shares_before and not price_before):
            return None
        value_of_fills = sum(fill.shares * fill.price for fill in self.fills.values())
        return (shares_before * price_before + value_of_fills) / self.filled

    @property
    def lot(self) -> float:
        return exact(self.terms.get("lot", 1))

    @property
    def dates(self) -> tuple[str, str]:
        """Its first day, which may be before it came, and its last."""
        return self.terms.get("since", self.first_day), self.last_day

    @property
    def first_message(self) -> int:
        sequence, _ = self.history[0]
        return sequence

    def planned_as(self, traded: float) -> float:
        """The shares that a plan counts as done. With whole lots, it rounds a fraction up."""
        counted = ceil(traded) if is_fraction(traded) and not is_fraction(self.lot) else traded
        return min(counted, self.shares)

    def reachable(self, wanted: float, ceiling: float, done: float) -> float:
        """The `wanted` target, or else the most under `ceiling` that a slice can add to `done`."""
        if wanted <= ceiling:
            return wanted
        return exact(done + sendable(ceiling - done, self.lot, self.terms.get("min_slice", 0)))

    def filled_since(self, start: int) -> float:
        return exact(self.fills.shares_between(start, inf))

    def filled_between(self, start: int, end: int) -> float:
        return exact(self.fills.shares_between(start, end))

    def add_fills(self, fills: dict[str, Fill]) -> None:
        self.fills.add(fills)
        for fill in fills.values():
            self.sum_of_fills = exact(self.sum_of_fills + fill.shares)

    def bust(self, name: str) -> None:
        """Take back the fill with this id for good, if there is one."""
        if name in self.fills:
            self.fills.remove(name)
            self.busted.append(name)
            self.sum_of_fills = fsum([each.shares for each in self.fills.values()])

    def status(self, now: int, halted: bool) -> Status:
        if self.left <= 0:
            return "filled"
        if self.cancelled:
            return "cancelled"
        if now >= self.until:
            return "expired"
        if self.closed:
            return "cancelled"
        if self.paused:
            return "paused"
        return "halted" if halted else "working"

    def order(self, today: str) -> Order:
        """The order as the library should plan it on that day."""
        terms = {"at_cap": True, "side": self.side, **self.terms}
        terms.pop("paid", None)
        terms["traded"] = self.planned_as(self.filled)
        for name in _SIZES & terms.keys():
            terms[name] = exact(terms[name])  # a message's numbers are all floats
        if self.last_day:  # `days` was counted from its arrival
            terms |= {"days": None, "expires": self.last_day}
        if self.first_day < today:
            terms.setdefault("since", self.first_day)
        return Order.of(**terms)
