"""One order's line on the board, and the kinds of risk that it can show."""

from datetime import datetime
from typing import Self

from pydantic import BaseModel

from ..execution.lots import exact
from ..execution.sheets.cells import Side
from .order_report import Shares
from .order_slice import OrderSlice
from .ticket import Status

# A higher risk is graver, and comes first on the board.
UNPLANNED = 4  # the order gets no slices
UNFINISHED = 3  # it may not end, or did not end, with the right number of shares
CAUTIONED = 2  # its slice has a caution, or its symbol's bars have stopped
BEHIND = 1  # it trails both its plan and the market


class SliceLine(BaseModel):
    """An order's slice. By `end`, the order should have filled `target` shares in all.

    `left` is the target less all that is filled, and `auction_shares` of that are for an auction.
    Its `caution` also tells of fills that have not come yet, which are no risk in themselves.
    """

    start: datetime
    end: datetime
    target: Shares
    left: Shares
    limit: float | None
    auction_shares: Shares
    caution: str

    @classmethod
    def of(cls, given: OrderSlice, filled: float) -> Self | None:
        """None for an order that could not be planned."""
        if given.start == given.end:
            return None
        left = exact(max(given.target - filled, 0))
        return cls(
            start=given.start,
            end=given.end,
            target=given.target,
            left=left,
            limit=given.limit,
            auction_shares=min(given.auction_shares, left),
            caution=given.caution,
        )


class OrderLine(BaseModel):
    """One order's progress, and the `reasons` for any `risk`.

    `done` is the part of the order that is filled. `planned` is the part that should be, by the
    plan made on arrival or at the last change of terms. `market` is the part of its window's
    volume that has traded. `slice` says what is left to trade now. `next_slice` is that slice's
    `shares`, which are planned anew after each fill, and so do not fall to 0 once it is filled.
    """

    id: str
    symbol: str
    side: Side
    status: Status
    shares: Shares
    filled: Shares
    done: float
    planned: float
    market: float | None = None
    next_slice: Shares | None = None
    slice: SliceLine | None = None
    p_finish: float | None = None
    risk: int = 0
    reasons: list[str] = []

    def flag(self, risk: int, reason: str) -> None:
        """Add a reason. The gravest comes first, since a row may have room for no other."""
        # A new list, since copies of a line share theirs.
        self.reasons = [reason, *self.reasons] if risk > self.risk else [*self.reasons, reason]
        self.risk = max(self.risk, risk)
