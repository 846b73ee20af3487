"""Sharing work that releases the GIL among the processor's cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from itertools import pairwise
from typing import Any

from threadpoolctl import ThreadpoolController


def n_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def available_cores() -> int:
    """For threads, which OMP_NUM_THREADS may limit."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(n_cores(), int(limit)), 1) if limit.isdigit() else n_cores()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Our matrices are small, so BLAS's threads would only fight the kernels for the cores."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  It has a BLAS of its own, which must be loaded to be found.

    return ThreadpoolController()


def across_cores(task: Callable[[int, int], object], n_items: int, at_most: int) -> None:
    """Call `task(begin, end)` on ranges that cover `n_items`, in `at_most` threads."""
    n_threads = min(n_items, at_most)
    if n_threads <= 1 or (n_threads := min(n_threads, available_cores())) == 1:
        task(0, n_items)
        return
    own, *others = pairwise(n_items * i // n_threads for i in range(n_threads + 1))
    handed_over = [_pool(os.getpid()).submit(task, *bounds) for bounds in others]
    task(*own)
    for future, bounds in zip(handed_over, others, strict=True):
        if future.cancel():  # on a busy machine, no thread may have got to it yet
            task(*bounds)
        else:
            future.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """It is kept, as starting a thread takes as long as a small task. A fork needs its own."""
    return ThreadPoolExecutor(os.cpu_count())
