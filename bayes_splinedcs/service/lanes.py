"""Separate threads for each kind of request, so that a queue of one kind holds up no other."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf

from anyio import CapacityLimiter, to_thread
from fastapi import HTTPException

# Three full lanes still leave room among the connections for cancellations and for /health.
MOST_UNDER_WAY = 150
MOST_REVIEWS = 8
MOST_PREPARING = 16  # sheets and previews, each of which is held in memory while it waits


class Lane:
    """Runs work in at most `threads` threads. Only the event loop may use it."""

    def __init__(self, threads: int, most_under_way: float = inf) -> None:
        self._threads = CapacityLimiter(threads)
        self._most_under_way = most_under_way
        self._n_under_way = 0

    async def run[T](self, work: Callable[[], T]) -> T:
        if self._n_under_way >= self._most_under_way:
            message = "Too many requests are waiting. Nothing has changed, so send this one again."
            raise HTTPException(503, message, {"retry-after": "1"})
        self._n_under_way += 1
        try:
            return await to_thread.run_sync(work, limiter=self._threads)
        finally:
            self._n_under_way -= 1


class Lanes:
    """Few threads plan at once, since all of them take turns at one interpreter."""

    def __init__(self) -> None:
        self.cancelling = Lane(threads=16)
        self.trading = Lane(threads=16, most_under_way=MOST_UNDER_WAY)  # bars, fills, slices
        self.admitting = Lane(threads=4, most_under_way=MOST_UNDER_WAY)  # orders and amendments
        self.watching = Lane(threads=2, most_under_way=MOST_UNDER_WAY)
        self.reviewing = Lane(threads=1, most_under_way=MOST_REVIEWS)
        self.preparing = Lane(threads=2, most_under_way=MOST_PREPARING)  # sheets and previews


class Cancellations:
    """Tells a request which orders were cancelled while its reply was on its way to the loop."""

    def __init__(self) -> None:
        self._watches: dict[object, set[str]] = {}

    def add(self, order_id: str) -> None:
        for cancelled in self._watches.values():
            cancelled.add(order_id)

    @contextmanager
    def watched(self) -> Iterator[set[str]]:
        key = object()
        self._watches[key] = set()
        try:
            yield self._watches[key]
        finally:
            del self._watches[key]
