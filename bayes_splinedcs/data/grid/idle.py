"""Times within trading hours at which nothing ever trades, such as the call before an auction."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ..clock import Sessions


@dataclass(frozen=True)
class Idle:
    """Spans of the usual day, idle from the day `since`. They move with their slots."""

    spans: Sessions = ()
    since: int = 0

    def active_seconds(self, day: Ints, origin: Ints, begin: Any, end: Any) -> Floats:
        """The time from `begin` to `end` that is not idle. Both count from `origin`."""
        active = np.maximum(end - begin, np.zeros(len(day)))
        for opens, closes in self.spans:
            overlap = np.minimum(origin + end, closes) - np.maximum(origin + begin, opens)
            active -= overlap.clip(0) * (day >= self.since)
        return active
