"""Rough measures of a sample's returns, and which changes of price are returns at all."""

from dataclasses import dataclass
from math import log
from typing import Self

import numpy as np

from ..arrays import Flags
from ..data import Bins

# A price that changes by this factor from one bin to the next has changed its unit or been split.
IMPOSSIBLE_FACTOR = 4.5
IMPOSSIBLE_MOVE = log(IMPOSSIBLE_FACTOR)
NO_MOVE = 1e-12

_ONE_TICK = 1.5  # ticks, below which a move is of one
# Where a tick is fine, no change is half as common as a change of one tick. With this many times
# as much of it, and a few more, the prices are being carried forward.
_STALE_MULTIPLE = 3
_SPARE_REPEATS = 10
_FINE_TICK = 0.3  # the largest share of moves that are then of one tick


@dataclass(frozen=True)
class ReturnScales:
    """The defaults are those of a liquid stock, for data that have no returns yet."""

    centre: float = -6.3  # the log of a typical return's size
    tick: float = 0.0  # about the least change of a price, as a return
    count: int = 0  # of the returns that are not zero
    repeat_share: float = 0.0  # of those that are
    is_stale: bool = False  # whether they are too many for the tick to explain

    @classmethod
    def of(cls, bins: Bins) -> Self:
        sizes = np.abs(np.diff(np.log(bins.price[is_priced(bins)])))
        if len(moves := sizes[sizes > 0]) < 2:
            return cls()
        n_repeats = len(sizes) - len(moves)
        # Without exact zeros, there is no sign of a tick.
        tick = float(np.quantile(moves, 0.05)) if n_repeats else 0.0
        n_least = int((moves < _ONE_TICK * tick).sum())
        is_fine = n_least < _FINE_TICK * len(moves)
        return cls(
            centre=float(np.log(np.median(moves))),
            tick=tick,
            count=len(moves),
            repeat_share=n_repeats / len(sizes),
            is_stale=is_fine and n_repeats > _STALE_MULTIPLE * n_least / 2 + _SPARE_REPEATS,
        )


def is_priced(bins: Bins) -> Flags:
    """A price in a bin with no trades is only the last one, repeated."""
    return (bins.price > 0) & (bins.volume > 0)
