"""Keeping Python's garbage collector from stalling the service.

A full collection holds the interpreter while it visits every object, and a large desk has millions.
So by day, whatever has survived one is left out of the later ones. The night looks at them all.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_OLDEST = 2  # the generation of a full collection


@contextmanager
def put_off() -> Iterator[None]:
    """Collect nothing in this block, and then set aside what it has made, as in opening a desk."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
        gc.freeze()
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def short_pauses() -> Iterator[None]:
    """In this block, set aside whatever survives a full collection."""
    gc.freeze()
    gc.callbacks.append(_set_survivors_aside)
    try:
        yield
    finally:
        gc.callbacks.remove(_set_survivors_aside)
        gc.unfreeze()


def collect_all() -> None:
    """Also free what has become garbage since it was set aside."""
    gc.unfreeze()
    gc.collect()


def _set_survivors_aside(phase: str, about: dict[str, int]) -> None:
    if phase == "stop" and about["generation"] == _OLDEST:
        gc.freeze()
