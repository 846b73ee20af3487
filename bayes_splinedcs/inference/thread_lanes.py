"""Threads that each ask for one point at a time, served together in the lanes of one call.

So nutpie's chains and SciPy's climbs share lanes without knowing it. A lane's result does not
depend on the others, so neither does any thread's on how the requests happened to be grouped.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import Lock
from typing import Any

import numpy as np

from ..arrays import Floats

type Objective = Callable[[Floats], tuple[float, Floats]]
type Many = Callable[[Floats], tuple[Floats, Floats]]

_PATIENCE = 0.25  # seconds, after which a thread stops waiting for one that left without a word


def for_many(objective: Objective) -> Many:
    """The objective's own method `many`, or else a loop over the rows."""

    def one_by_one(points: Floats) -> tuple[Floats, Floats]:
        values, gradients = zip(*map(objective, points), strict=True)
        return np.array(values), np.array(gradients)

    return getattr(objective, "many", one_by_one)


class _Request:
    def __init__(self, point: Floats) -> None:
        self.point, self.pending = point, Lock()
        self.answer: Any = None
        self.pending.acquire()


class SharedLanes:
    """An objective for `n_threads` threads. The last to ask does the work for all."""

    def __init__(self, many: Many, n_threads: int) -> None:
        self._many, self._expected, self._lock = many, n_threads, Lock()
        self._waiting: list[_Request] = []
        self.interrupted = False

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        if self.interrupted:
            raise KeyboardInterrupt
        request = _Request(point)
        with self._lock:
            self._waiting.append(request)
        self._serve(self._expected)
        while not request.pending.acquire(timeout=_PATIENCE):
            self._serve(1)
        if isinstance(request.answer, BaseException):
            raise request.answer
        return request.answer

    def leave(self) -> None:
        """One thread will ask no more."""
        with self._lock:
            self._expected -= 1
        self._serve(self._expected)

    def _serve(self, at_least: int) -> None:
        with self._lock:
            if len(self._waiting) < max(at_least, 1):
                return
            requests, self._waiting = self._waiting, []
        try:
            values, gradients = self._many(np.array([request.point for request in requests]))
            answers: Any = zip(values.tolist(), gradients, strict=True)
        except Exception as error:  # every thread raises it
            answers = [error] * len(requests)
        for request, answer in zip(requests, answers, strict=True):
            request.answer = answer
            request.pending.release()


def side_by_side[Job, Result](
    work: Callable[[Objective, Job], Result], objective: Objective, jobs: list[Job]
) -> list[Result]:
    """`work(objective, job)` for each job, in lanes if the objective has them."""
    if len(jobs) == 1 or not hasattr(objective, "many"):
        return [work(objective, job) for job in jobs]
    together = SharedLanes(objective.many, len(jobs))

    def run(job: Job) -> Result:
        try:
            return work(together, job)
        finally:
            together.leave()

    with ThreadPoolExecutor(len(jobs)) as pool:
        try:
            return list(pool.map(run, jobs))
        finally:
            together.interrupted = True
