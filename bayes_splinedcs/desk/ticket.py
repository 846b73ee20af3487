"""An order on the desk: its terms as they stand, its fills, and what was expected of it."""

from dataclasses import dataclass, field
from math import fsum
from typing import Any, Literal, NamedTuple, Self

from ..execution.lots import exact
from ..execution.order import Order
from ..execution.sheets.cells import Side

type Status = Literal["working", "paused", "halted", "filled", "cancelled", "expired"]

OPEN: tuple[Status, ...] = ("working", "paused", "halted")
_SIZES = ("shares", "lot", "traded", "min_slice")


class Fill(NamedTuple):
    time: int
    shares: float
    price: float


@dataclass
class Ticket:
    """Times are instants. `sent` is the order as it first came, by which a repeat is known."""

    id: str
    symbol: str
    side: Side
    sent: dict[str, Any]
    terms: dict[str, Any]
    arrived: int
    first_day: str = ""
    last_day: str = ""
    until: int = 0  # the end of its window, or when it was cancelled
    expected: dict[str, float | None] = field(default_factory=dict)  # the outlook on arrival
    curve: list[tuple[int, float]] = field(default_factory=list)  # the part planned by each time
    history: list[Any] = field(default_factory=list)  # each message that set terms, and those
    revision: int = 0
    paused: bool = False
    cancelled: bool = False
    fills: dict[str, Fill] = field(default_factory=dict)
    sum_of_fills: float = 0
    busted: list[str] = field(default_factory=list)

    @classmethod
    def restored(cls, fields: dict[str, Any]) -> Self:
        ticket = cls(**fields)
        ticket.fills = {name: Fill(*fill) for name, fill in ticket.fills.items()}
        return ticket

    @property
    def shares(self) -> float:
        return exact(self.terms["shares"])

    @property
    def filled(self) -> float:
        return exact(self.terms.get("traded", 0) + self.sum_of_fills)

    @property
    def left(self) -> float:
        """It is negative if the fills exceed the order."""
        terms = self.terms
        return exact(terms["shares"] - terms.get("traded", 0) - self.sum_of_fills)

    @property
    def paid(self) -> float | None:
        """The average price of all that is filled, if it is known."""
        before, price = self.terms.get("traded", 0), self.terms.get("paid", 0)
        if not self.filled or (before and not price):
            return None
        value = sum(fill.shares * fill.price for fill in self.fills.values())
        return (before * price + value) / self.filled

    def set_fill(self, name: str, fill: Fill | None) -> None:
        """With None, take it back for good."""
        if fill:
            self.fills[name] = fill
        elif self.fills.pop(name, None):
            self.busted.append(name)
        self.sum_of_fills = fsum([each.shares for each in self.fills.values()])

    def status(self, now: int, halted: bool) -> Status:
        if self.left <= 0:
            return "filled"
        if self.cancelled:
            return "cancelled"
        if now >= self.until:
            return "expired"
        return "paused" if self.paused else "halted" if halted else "working"

    def order(self, today: str) -> Order:
        """As the library plans it on that day. Once the `last_day` is set, it replaces `days`."""
        terms = {"at_cap": True, **self.terms, "traded": min(self.filled, self.shares)}
        terms.pop("paid", None)
        terms |= {name: exact(terms[name]) for name in _SIZES if name in terms}
        if self.last_day:
            terms |= {"days": 1, "expires": self.last_day}
        if self.first_day < today:
            terms.setdefault("since", self.first_day)
        return Order.of(**terms)
