"""Rough measures of a sample's returns, and which changes of price are returns at all."""

from dataclasses import dataclass
from math import ceil, log
from typing import Self

import numpy as np

from ..arrays import Flags, Floats, Ints, runs_of
from ..data import Bins

# A price that changes by this factor from one bin to the next has changed its unit or been split.
IMPOSSIBLE_FACTOR = 4.5
IMPOSSIBLE_MOVE = log(IMPOSSIBLE_FACTOR)
NO_MOVE = 1e-12

_TICK_QUANTILE = 0.05  # of the sizes of moves
_ONE_TICK = 1.5  # ticks, below which a move is of one
# Where a tick is fine, no change is half as common as a change of one tick. With this many times
# as much of it, and a few more, the prices are being carried forward.
_STALE_MULTIPLE = 3
_SPARE_REPEATS = 10
_FINE_TICK = 0.3  # the largest share of moves that are then of one tick
# A price that stands still for so long that chance would do it this rarely is a frozen one.
_RARE_RUN = 1e-5
_REPEAT_CHANCES = 0.02, 0.99  # the least and the most that are believed


@dataclass(frozen=True)
class ReturnScales:
    """The defaults are those of a liquid stock, for data that have no returns yet."""

    centre: float = -6.3  # the log of a typical return's size
    tick: float = 0.0  # about the least change of a price, as a return
    count: int = 0  # of the returns that are not zero
    repeat_share: float = 0.0  # of those that are
    is_stale: bool = False  # whether they are too many for the tick to explain
    longest_repeat: int = 3  # after this many in a row, a repeated price is a stale one

    @classmethod
    def of(cls, bins: Bins) -> Self:
        prices = bins.price[is_priced(bins)]
        sizes = np.abs(np.diff(np.log(prices)))
        if len(moves := sizes[sizes > 0]) < 2:
            return cls()
        n_repeats = len(sizes) - len(moves)
        # Without exact zeros, there is no sign of a tick.
        tick = float(np.quantile(moves, _TICK_QUANTILE)) if n_repeats else 0.0
        # A tick is a fixed amount, unless the prices have been adjusted or it rises with them.
        n_least = max(_count_of_one_tick(moves), _count_of_one_tick(np.abs(np.diff(prices))))
        is_fine = n_least < _FINE_TICK * len(moves)
        is_stale = is_fine and n_repeats > _STALE_MULTIPLE * n_least / 2 + _SPARE_REPEATS
        # The chance of a first repeat, which a long frozen stretch does not raise.
        chance = np.clip(len(runs_of(sizes == 0)) / len(moves), *_REPEAT_CHANCES)
        return cls(
            centre=float(np.log(np.median(moves))),
            tick=tick,
            count=len(moves),
            repeat_share=n_repeats / len(sizes),
            is_stale=is_stale,
            longest_repeat=0 if is_stale else ceil(log(_RARE_RUN) / log(chance)),
        )

    def are_stale(self, changes: Floats, repeats_before: float = 0.0) -> Flags:
        """Of consecutive changes of price, which are past the longest believable run of zeros."""
        places = np.arange(len(changes))
        is_repeat = np.abs(changes) <= NO_MOVE
        last_move = np.maximum.accumulate(np.where(is_repeat, -1 - repeats_before, places))
        return places - last_move > self.longest_repeat


def _count_of_one_tick(sizes: Floats) -> int:
    moves = sizes[sizes > 0]
    return int((moves < _ONE_TICK * np.quantile(moves, _TICK_QUANTILE)).sum())


def price_changes(bins: Bins, last_close: float = np.nan) -> tuple[Ints, Floats]:
    """The bins that have a price, and the change of its log at each, going on from `last_close`."""
    priced = np.flatnonzero(is_priced(bins))
    return priced, np.diff(np.log(bins.price[priced]), prepend=last_close)


def is_priced(bins: Bins) -> Flags:
    """A price in a bin with no trades is only the last one, repeated."""
    return (bins.price > 0) & (bins.volume > 0)
