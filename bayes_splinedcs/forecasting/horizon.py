"""The stretch of a day that a plan covers."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data import Bins, VolumeData
from ..errors import InputError


class Horizon(NamedTuple):
    """What is left of a window of clock times. Volume is taken to be even within a bin."""

    future: Bins  # the rest of the day
    rows: slice  # those of its bins that the window touches
    parts: Floats  # how much of each of those is in the window and still to come
    index: pd.DatetimeIndex
    traded: float  # the market's volume in the window so far

    @classmethod
    def of(cls, data: VolumeData, start: str | None = None, end: str | None = None) -> Self:
        future, (done, pending) = data.future(1), data.under_way()
        today = data.since(-int(future.position[0])) if future.position[0] else future[:0]
        if start is None and end is None:
            parts = np.ones(len(future))
            parts[0] -= done
            traded = float(np.nansum(today.volume)) + pending
            return cls(future, slice(None), parts, future.index, traded)

        opens, closes = data.hours.window(start, end)
        begins, ends = data.seconds_of(future)
        now = begins[0] + done * (ends[0] - begins[0])
        parts = _within(begins, ends, max(opens, now), closes)
        if not (inside := np.flatnonzero(parts)).size:
            raise InputError(
                f"No bin between {start or 'now'} and {end or 'the close'} is left on "
                f"{future.day[0]}."
            )
        traded = float(np.nansum(today.volume * _within(*data.seconds_of(today), opens, closes)))
        if now > max(opens, begins[0]):
            traded += pending * (now - max(opens, begins[0])) / (now - begins[0])
        rows = slice(inside[0], inside[-1] + 1)
        late = pd.to_timedelta(np.maximum(opens - begins[rows], 0), "s")
        return cls(
            future, rows, parts[rows], (future[rows].index + late).rename("timestamp"), traded
        )

    def part_of(self, volume: Floats) -> Floats:
        """Of the volume in each of the future's bins, along the last axis."""
        return volume[..., self.rows] * self.parts


def _within(begins: np.ndarray, ends: np.ndarray, opens: float, closes: float) -> Floats:
    return (np.minimum(ends, closes) - np.maximum(begins, opens)).clip(0) / (ends - begins)
