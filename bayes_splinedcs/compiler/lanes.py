"""Any number of points, evaluated a vector's worth at a time."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from .native import vector_width

# Memory with calls bound to it. It takes a row for each lane and how many of those are wanted,
# and gives two results with a row for each that is wanted.
type Room = Callable[[Floats, int], tuple[Floats, Floats]]


class Lanes:
    """Each call borrows a room that no other is using, so any number of threads may call it."""

    def __init__(self, room_of_width: Callable[[int], Room], width: int | None = None) -> None:
        self.width = width or max(vector_width(), 4)
        self._room_of_width = room_of_width
        self._idle: dict[int, list[Room]] = defaultdict(list)  # by width

    def __call__(self, rows: Floats) -> tuple[Floats, Floats]:
        if len(rows) > self.width:
            blocks = np.split(rows, range(self.width, len(rows), self.width))
            first, second = zip(*map(self, blocks), strict=True)
            return np.concatenate(first), np.concatenate(second)
        # Up to four lanes cost little more than one, since each bin waits on the bin before it.
        width = min(self.width, next(n for n in (2, 4, 8) if n >= len(rows)))
        try:
            room = self._idle[width].pop()
        except IndexError:
            room = self._room_of_width(width)
        results = room(rows.take(range(width), axis=0, mode="clip"), len(rows))
        self._idle[width].append(room)
        return results
