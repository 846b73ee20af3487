"""An event category or a regressor: values that are known ahead of their bins."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from ...arrays import Floats, Ints
from .bins import split_keys

_FEWEST_VALUES = 5  # with fewer, a series cannot be told from an indicator


@dataclass(frozen=True, eq=False)
class Driver:
    """An event category or a regressor: values at sorted keys (days, if daily), else zero."""

    name: str
    kind: Literal["event", "daily", "intraday"]
    keys: Ints
    values: Floats

    def at(self, keys: Ints, days: Ints) -> Floats:
        wanted = days if self.kind == "daily" else keys
        if not len(self.keys):
            return np.zeros(len(wanted))
        found = self.keys.searchsorted(wanted).clip(max=len(self.keys) - 1)
        return np.where(self.keys[found] == wanted, self.values[found], 0.0)

    def renewed(self, newer: Self, after: int) -> Self:
        """With the values of `newer` wherever it reaches, beyond the key `after`."""
        taken = newer.keys > after
        if not taken.any():
            return self
        kept = (self.keys <= after) | (self.keys < newer.keys[0]) | (self.keys > newer.keys[-1])
        keys = np.append(self.keys[kept], newer.keys[taken])
        values, order = np.append(self.values[kept], newer.values[taken]), keys.argsort()
        return replace(self, keys=keys[order], values=values[order])

    def has_lapsed(self, key: int, day: int, bins_per_day: int) -> bool:
        """Whether it had a value for most bins, unlike an indicator, and ends before this one."""
        if len(self.keys) < _FEWEST_VALUES or self.keys[-1] >= (
            day if self.kind == "daily" else key
        ):
            return False
        days = self.keys if self.kind == "daily" else split_keys(self.keys)[0]
        per_day = 1 if self.kind == "daily" else bins_per_day
        return bool(np.count_nonzero(self.values) > max(int(np.ptp(days)), 1) * per_day / 2)
