"""How threads share a desk, so that a cancellation and `health` never wait behind planning.

- `health` takes no lock.
- A cancellation takes only the `journal` lock, under which nothing is ever planned.
- Other messages, and the planning of slices, take the `market` lock.
- New orders, previews, amendments, reports, remedies and the board take that lock only to copy
  their symbols, and are planned on the copy. `Claims` keeps apart those that would change the same
  orders or symbols.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from threading import Condition, Lock, RLock


class DeskLocks:
    """A thread that needs several of these takes them in this order."""

    def __init__(self) -> None:
        self.night = Lock()  # held through the night's work
        self.snapshot = Lock()  # while one is written, so that the desk is not closed under it
        self.market = RLock()  # for the tapes, and for any change but a cancellation
        self.journal = RLock()  # for a write to the journal, with its change to the tickets


class Claims:
    """Names on which some thread is at work. Another that wants one of them waits its turn."""

    def __init__(self) -> None:
        self._claimed: set[str] = set()
        self._released = Condition()

    @contextmanager
    def holding(self, names: Iterable[str]) -> Iterator[None]:
        """Claim all of the names at once, so that no two threads can each wait for the other."""
        wanted = set(names)
        with self._released:
            self._released.wait_for(lambda: wanted.isdisjoint(self._claimed))
            self._claimed |= wanted
        try:
            yield
        finally:
            with self._released:
                self._claimed -= wanted
                self._released.notify_all()

    def wait_for(self, name: str) -> None:
        """Return once no thread holds this name."""
        with self._released:
            self._released.wait_for(lambda: name not in self._claimed)
