"""Reasons to look again at a new order, which its own plan does not show."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...data import VolumeData
from ..ticket import OPEN, Ticket
from ..ticket_planner import TicketPlanner

_RECENT_BINS = 500
_FEWEST_BINS = 20  # with trades, so that no factor is common to them by chance
_LEAST_LOT = 10


class OrderWarnings:
    """Those of one symbol's `new` orders, which may also oppose one another."""

    def __init__(self, planner: TicketPlanner, new: Iterable[Ticket]) -> None:
        state = planner.state
        held = state.by_symbol.get(planner.symbol, {}).values()
        still_open = [each for each in held if state.status(each, planner.now) in OPEN]
        self._latest_by_side = {each.side: each for each in (*still_open, *new)}
        self._lot = _lot_of_volume(planner.fit.data)

    def of(self, ticket: Ticket) -> Iterator[str]:
        for side, other in self._latest_by_side.items():
            if side != ticket.side:
                yield f"Order {other.id} is to {side} the same symbol. The two are not netted."
        if self._lot and "lot" not in ticket.terms:
            yield (
                f"Its symbol's volume comes in multiples of {self._lot:,}, but its slices will "
                "not. If the market trades in lots, set lot."
            )


def _lot_of_volume(data: VolumeData) -> int | None:
    """The factor that all the recent volume has in common, if that looks like a market's lot."""
    volume = data.since(-_RECENT_BINS).volume
    traded = volume[volume > 0]
    if len(traded) < _FEWEST_BINS or (traded % 1).any():
        return None
    factor = int(np.gcd.reduce(traded.astype(np.int64)))
    return factor if factor >= _LEAST_LOT else None
