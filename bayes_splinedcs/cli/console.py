"""What commands say: results on standard output, all else on standard error, and a status."""

import json
import math
import re
import sys
import warnings
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

import numpy as np
from typer import Exit

from ..errors import InputError

BAD_INPUT = 2
NOT_CONVERGED = 3

# Names and cells come from the user's files, and must not steer the terminal.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def show(result: object) -> None:
    print(_plain(result), flush=True)


def tell(message: object) -> None:
    print(_plain(message), file=sys.stderr, flush=True)


def show_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(_strict(result), indent=2, allow_nan=False, default=str))


def require_converged(converged: bool) -> None:
    """End with the status that says so, once the results are written and marked."""
    if not converged:
        raise Exit(NOT_CONVERGED)


def reporting(command: Callable[..., None]) -> Callable[..., None]:
    """`command` with each warning as one line, given once, and bad input without a traceback."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        given: set[str] = set()

        def warn(message: Warning | str, *_: Any, **__: Any) -> None:
            if str(message) not in given:
                given.add(str(message))
                tell(f"Warning: {message}")

        with warnings.catch_warnings():
            warnings.showwarning = warn
            try:
                command(**arguments)
            except InputError as error:
                tell(f"Error: {error}")
                raise Exit(BAD_INPUT) from None

    return run


def _plain(value: object) -> str:
    return _CONTROL.sub("?", str(value))


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
