"""The `splinedcs` command."""

import _thread
import gc
import io
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

INTERRUPTED = 130


def main() -> None:
    # Redirected on Windows, it has a code page that may lack the letters of a name in the data.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    usual_hook, sys.unraisablehook = sys.unraisablehook, _repeat_lost_interrupt
    try:
        # Imported here, so that an early Ctrl-C ends as quietly as a late one.
        with _without_collections():
            from ..data.calendar import disk_cache
            from .app import app

        disk_cache.in_use = True
        app(prog_name="splinedcs")
    except KeyboardInterrupt:
        raise SystemExit(INTERRUPTED) from None
    finally:
        sys.unraisablehook = usual_hook
        gc.freeze()  # spares the exit a collection over every imported module


@contextmanager
def _without_collections() -> Iterator[None]:
    """Imports make many objects and little garbage, so the collector need never look at them."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _repeat_lost_interrupt(unraisable: Any) -> None:
    """Python drops a Ctrl-C that lands in a finaliser, so send it again once that has returned."""
    if not issubclass(unraisable.exc_type, KeyboardInterrupt):
        sys.__unraisablehook__(unraisable)
        return
    again = threading.Timer(0.2, _thread.interrupt_main)
    again.daemon = True
    again.start()
