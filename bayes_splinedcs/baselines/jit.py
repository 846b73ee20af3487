"""Compiling the peers' filters."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(function: Callable[..., Any]) -> Any:
    try:
        return njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # neither the install nor the home folder can be written
        return njit(error_model="numpy")(function)
