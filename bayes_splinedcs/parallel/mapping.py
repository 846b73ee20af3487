"""One function over many items, in this process, on local workers or on a cluster."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, closing
from functools import cached_property
from hashlib import sha256
from typing import Any

from ..cores import n_cores
from ..errors import require_count
from ..progress import stage
from .cluster import DaskPool
from .local import LocalPool
from .task import Failure, WorkerLost, attempt

_WORTH_A_PROCESS = 8  # items, since a worker takes a second or two to start


def seed_for(seed: int, symbol: str) -> int:
    """The same on any worker, and whatever other symbols there are."""
    return int.from_bytes(sha256(json.dumps([seed, symbol]).encode()).digest()[:4])


class Workers(ExitStack):
    """`count` processes, or the cluster at `scheduler`. They stay until the `with` block ends.

    The functions and the items that they are given must pickle.
    """

    def __init__(
        self, count: int | None = None, scheduler: str | None = None, progress: bool = False
    ) -> None:
        super().__init__()
        if count is not None:
            require_count("workers", count)
        self.count, self.scheduler, self.progress = count, scheduler, progress

    @cached_property
    def pool(self) -> LocalPool | DaskPool:
        if self.scheduler is None:
            return self.enter_context(closing(LocalPool(self.count)))
        return self.enter_context(closing(DaskPool(self.scheduler, self.count)))

    def each[Item, Result](
        self, title: str, function: Callable[[Item], Result], items: Mapping[str, Item]
    ) -> tuple[dict[str, Result], dict[str, str]]:
        """The results and the faults, by name and in the order of `items`."""
        few = self.count is None and (len(items) < _WORTH_A_PROCESS or n_cores() == 1)
        if self.scheduler is None and (self.count == 1 or few):
            results = ((name, attempt(function, item)) for name, item in items.items())
        else:
            results = (each for each in self.stream(function, items.items()) if each)
        done: dict[str, Any] = dict.fromkeys(items)
        with stage(title, self.progress and bool(items), len(items)) as advance:
            for n, (name, result) in enumerate(results, start=1):
                done[name] = result
                advance(n)
        failed = {name: each.message for name, each in done.items() if isinstance(each, Failure)}
        return {name: each for name, each in done.items() if name not in failed}, failed

    def stream[Key, Item, Result](
        self, function: Callable[[Item], Result], items: Iterable[tuple[Key, Item]]
    ) -> Iterator[tuple[Key, Result | Failure] | None]:
        """Results as they finish, and None for each second without one.

        Items are taken only as there is room, so they need never all be in memory.
        """
        running, suspects = dict[Future[Any], tuple[Key, Item]](), list[tuple[Key, Item]]()

        def finished(timeout: float, last_chance: bool = False) -> Iterator[Any]:
            if not (done := wait(running, timeout, FIRST_COMPLETED).done):
                yield None
            for future in done:
                key, item = running.pop(future)
                try:
                    yield key, future.result()
                except WorkerLost as lost:
                    if last_chance:
                        yield key, Failure(str(lost))
                    else:
                        suspects.append((key, item))

        for key, item in items:
            while len(running) >= self.pool.room():
                yield from finished(1)
            running[self.pool.submit(function, item)] = key, item
            yield from finished(0)
        while running:
            yield from finished(1)
        # An item can lose its workers through a neighbour's fault, so each is judged alone.
        for key, item in suspects:
            running[self.pool.submit(function, item)] = key, item
            while running:
                yield from finished(1, last_chance=True)
