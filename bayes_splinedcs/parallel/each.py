"""One function over many items."""

import json
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from hashlib import sha256
from typing import Any

from ..cores import n_cores
from ..errors import require_count
from .cluster import DaskPool
from .local import LocalPool
from .task import Failure, WorkerLost, attempt

_WORTH_A_PROCESS = 8  # items, since a worker takes a second or two to start


def open_pool(workers: int | None, scheduler: str | None) -> LocalPool | DaskPool:
    if workers is not None:
        require_count("workers", workers)
    return LocalPool(workers) if scheduler is None else DaskPool(scheduler, workers)


def seed_for(seed: int, symbol: str) -> int:
    """The same on any worker, and whatever other symbols there are."""
    return int.from_bytes(sha256(json.dumps([seed, symbol]).encode()).digest()[:4])


def run_each[Item, Result](
    function: Callable[[Item], Result],
    items: Mapping[str, Item],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[str, Result | Failure]]:
    """Each item's name and result, as they finish. `function` and the items must pickle."""
    few = workers is None and (len(items) < _WORTH_A_PROCESS or n_cores() == 1)
    if scheduler is None and (workers == 1 or few):
        yield from ((name, attempt(function, item)) for name, item in items.items())
        return
    waiting, running = list(items)[::-1], dict[Future[Any], str]()
    with closing(open_pool(workers, scheduler)) as pool:
        while waiting or running:
            while waiting and len(running) < pool.room():
                name = waiting.pop()
                running[pool.submit(function, items[name])] = name
            for future in wait(running, 1, FIRST_COMPLETED).done:
                try:
                    yield running[future], future.result()
                except WorkerLost as lost:
                    yield running[future], Failure(str(lost))
                del running[future]
