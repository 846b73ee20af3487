"""The stretch of a day that a plan covers."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..data import Bins, VolumeData
from ..data.calendar.hours import clock_text
from ..errors import InputError


class Horizon(NamedTuple):
    """What is left of a window of clock times. Volume is taken to be even within a bin."""

    future: Bins  # the rest of the day
    rows: slice  # those of its bins that the window touches
    parts: Floats  # how much of each of those is in the window and still to come
    begins: Floats  # the seconds, on the clock of `Bins.opens`, that each of those parts covers
    ends: Ints
    index: pd.DatetimeIndex
    traded: float  # the market's volume in the window so far
    cautions: tuple[str, ...]

    @classmethod
    def of(
        cls,
        data: VolumeData,
        start: str | None = None,
        end: str | None = None,
        *,
        whole_bins: bool = False,
    ) -> Self:
        """With `whole_bins`, as it stood when the bin now under way began."""
        future, hours = data.future(1), data.hours
        done, pending = (0.0, 0.0) if whole_bins else data.under_way()
        opens = -np.inf if start is None else hours.second_at(start, closing=False)
        closes = np.inf if end is None else hours.second_at(end, closing=True)
        now, today = future.opens[0] + done, data.today()
        begins, ends = np.maximum(future.opens, max(opens, now)), np.minimum(future.closes, closes)
        parts = _within(data, future, max(opens, now), closes)
        if not parts.any():
            first = (today if len(today) else future).opens[0]
            day = f"{clock_text(first)}-{clock_text(future.closes[-1])}"
            raise InputError(
                f"No bin between {start or 'now'} and {end or 'the close'} is left on "
                f"{future.day[0]}, which trades {day}."
            )
        inside = np.flatnonzero(begins < ends)
        rows = slice(inside[0], inside[-1] + 1)
        traded = float(np.nansum(today.volume * _within(data, today, opens, closes)))
        if now > max(opens, future.opens[0]):
            traded += pending * (now - max(opens, future.opens[0])) / done
        index = times_in(future[rows], np.maximum(future.opens[rows], opens))
        cautions = _beyond_the_day(future, today, hours.open, opens, closes)
        if (start or end) and data.on_foreign_clock:
            cautions += (
                f"start and end are on the exchange's clock, {hours.timezone}, and not on that of "
                "the file. Set source_timezone to have all times on the exchange's.",
            )
        ends = ends[rows].astype(np.int64)
        return cls(future, rows, parts[rows], begins[rows], ends, index, traded, cautions)

    def part_of(self, volume: Floats) -> Floats:
        """Of the volume in each of the future's bins, along the last axis."""
        return volume[..., self.rows] * self.parts

    def times(self) -> dict[str, pd.DatetimeIndex]:
        """The time that each row really covers."""
        bins = self.future[self.rows]
        return {"start": times_in(bins, self.begins), "end": times_in(bins, self.ends)}


def times_in(bins: Bins, seconds: Floats | Ints) -> pd.DatetimeIndex:
    """A time within each bin as the user knows it, from its second on the clock of `Bins.opens`."""
    late = np.round((seconds - bins.opens) * 1e6).astype("m8[us]")
    return bins.index_of(bins.start + late)


def _within(data: VolumeData, bins: Bins, opens: float, closes: float) -> Floats:
    whole = data.active_seconds(bins, bins.opens, bins.closes)
    return data.active_seconds(bins, opens, closes) / np.where(whole > 0, whole, 1)


def _beyond_the_day(
    future: Bins, today: Bins, usual_open: int, opens: float, closes: float
) -> tuple[str, ...]:
    day, first, last = future.day[0], future.opens[0], future.closes[-1]
    found = []
    if last < closes < np.inf:
        found.append(
            f"The market closes at {clock_text(last)} on {day}, before "
            f"end={clock_text(int(closes))}, so the whole order is planned for the time until then."
        )
    if not len(today) and -np.inf < opens < first and usual_open < first:
        found.append(
            f"The market opens at {clock_text(first)} on {day}, after "
            f"start={clock_text(int(opens))}, so the order is planned from then."
        )
    return tuple(found)
