"""What a worker is asked, and what it answers."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..errors import InputError


class WorkerLost(Exception):
    """Workers died while they held this task, which may or may not be to blame."""


class Failure(NamedTuple):
    """A task's answer if it raised. An exception itself may not survive pickling."""

    message: str


def explained(error: BaseException) -> str:
    expected = isinstance(error, InputError | WorkerLost)
    return str(error) if expected else f"{type(error).__name__}: {error}"


def attempt(function: Callable[[Any], Any], item: Any) -> Any:
    try:
        return function(item)
    except Exception as error:  # whatever it is, it must not stop the other tasks
        return Failure(explained(error))
