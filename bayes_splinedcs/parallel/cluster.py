"""Workers on a Dask cluster."""

import warnings
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from ..errors import InputError
from .task import Failure, WorkerLost, attempt, explained

_LEAST_ROOM = 2  # an adaptive cluster starts workers only when tasks wait


class DaskPool:
    """The cluster at `address`, running at most `limit` of our jobs at once."""

    def __init__(self, address: str, limit: int | None) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "A scheduler needs Dask: pip install 'bayes-splinedcs[dask]'."
            ) from None
        try:
            # A client that is given a malformed address hangs when it is discarded.
            distributed.comm.get_address_host(address)
            self._client = distributed.Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
        self._address, self._limit, self._killed = address, limit, distributed.KilledWorker
        if not self._client.nthreads():
            warnings.warn(f"Waiting for {address}, which has no workers yet.", stacklevel=3)

    def room(self) -> int:
        """How many jobs to hold at once. It follows the cluster as that grows and shrinks."""
        return self._limit or max(2 * sum(self._connected().nthreads().values()), _LEAST_ROOM)

    def submit(self, function: Callable[[Any], Any], item: Any) -> Future[Any]:
        future: Future[Any] = Future()

        def settle(finished: Any) -> None:
            try:
                future.set_result(finished.result())
            except self._killed:
                lost = "Its worker died on every attempt. It may have run out of memory."
                future.set_exception(WorkerLost(lost))
            except BaseException as error:  # asyncio's CancelledError is not an Exception
                if self._client.status == "running" and not finished.cancelled():
                    future.set_result(Failure(explained(error)))
                else:
                    future.set_exception(self._disconnected())
            finally:
                finished.release()

        self._connected().submit(attempt, function, item, pure=False).add_done_callback(settle)
        return future

    def close(self) -> None:
        self._client.close()

    def _connected(self) -> Any:
        if self._client.status != "running":
            raise self._disconnected()
        return self._client

    def _disconnected(self) -> InputError:
        return InputError(f"Lost the Dask scheduler at {self._address}. Run again to resume.")
