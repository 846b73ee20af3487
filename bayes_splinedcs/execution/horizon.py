"""`Horizon`: the bins that are left in an order's window.

A window may begin or end within a bin, and so may the present. A horizon therefore holds, for each
bin, the part of it that counts. Times in seconds are on the clock of `Bins.opens`, which counts
from the midnight of the trading day.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..data import Bins, VolumeData
from ..errors import InputError
from ..forecasting.partial_bin import under_way
from .auction_cover import AuctionCover, DailySpan, refuse_hidden_auctions
from .window import Window, daily_span, date_of, in_the_call
from .window_cautions import misread_times, no_bin_left, too_late


class Horizon(NamedTuple):
    """What is left of a window, and what has passed of it. Its "rows" are the bins that are left.

    Volume is taken to be even within what is left of a bin, but for that of an auction.
    """

    future: Bins  # all the bins to come on the window's days
    rows: slice | Ints  # those of them that the window touches
    parts: Floats  # how much of each row is in the window and still to come, from 0 to 1
    begins: Floats  # the second at which each of those parts begins
    ends: Ints  # and at which it ends
    opens: float  # the second at which the window opens each day
    past: Bins  # the whole bins so far on the window's days
    past_parts: Floats  # how much of each was in the window
    gone: float  # how much of the bin under way is over
    seen: float  # the volume in the time that is gone
    inside: float  # how much of the time that is gone was in the window
    cautions: tuple[str, ...]
    cover: AuctionCover | None = None  # of the bins of `future`, if the data show auctions
    stretch: Floats | None = None  # how many bins each of `future` stands for, if not just itself

    @classmethod
    def of(cls, data: VolumeData, window: Window, *, whole_bins: bool = False) -> Self:
        """Cut the bins to come down to the time that is both in the window and after now.

        With `whole_bins`, now is taken to be the start of the bin that is under way.
        """
        window = window.counted(data)
        future = data.future(window.days or 1)
        past = data.today() if window.since is None else _bins_since(data, window.since, future)
        seconds_gone, seen = (0.0, 0.0) if whole_bins else data.under_way()
        horizon = cls.between(data, window, past, future, seconds_gone, seen)
        return horizon._replace(cautions=horizon.cautions + too_late(data, future, horizon.cover))

    @classmethod
    def between(
        cls,
        data: VolumeData,
        window: Window,
        past: Bins,
        future: Bins,
        seconds_gone: float = 0.0,
        seen: float = 0.0,
    ) -> Self:
        """The horizon once `past` is over, and `seconds_gone` of the first bin of `future`."""
        now = future.opens[0] + seconds_gone
        span = daily_span(window, data.hours)
        refuse_hidden_auctions(data, future, span)

        cover = None
        if data.auctions:
            has_opened = bool(seconds_gone or seen)
            cover = AuctionCover.of(data, future, span, in_the_call(data, future, now), has_opened)
            begins, ends, parts = cover.begins, cover.ends, cover.parts
        else:
            begins = np.maximum(future.opens, float(span.opens))
            begins[0] = max(begins[0], now)
            ends = np.minimum(future.closes, span.closes)
            parts = _parts_between(data, future, begins, ends)
        if not parts.any():
            raise no_bin_left(data, window, future, now)
        touched = np.flatnonzero(begins < ends)
        # One day's rows are consecutive, and a slice spares copying the paths.
        rows = slice(touched[0], touched[-1] + 1) if (window.days or 1) == 1 else touched

        gone = inside = 0.0
        if seconds_gone or (seen and cover):
            gone, _ = under_way(data)
            so_far = span._replace(closes=min(now, span.closes))
            gone_in_window = _parts_within(data, future[:1], so_far)[0]
            inside = gone_in_window / (gone or 1)
        return cls(
            future=future,
            rows=rows,
            parts=parts[rows],
            begins=begins[rows],
            ends=ends[rows].astype(np.int64),
            opens=span.opens,
            past=past,
            past_parts=_parts_within(data, past, span),
            gone=gone,
            seen=seen,
            inside=inside,
            cautions=misread_times(data, future, span) if window.start or window.end else (),
            cover=cover,
        )

    @classmethod
    def to_the_close(cls, past: Bins, future: Bins) -> Self:
        """The horizon of an order for the whole of one day, at a time between two of its bins."""
        return cls(
            future=future,
            rows=slice(0, len(future)),
            parts=_whole_parts(future),
            begins=future.opens.astype(float),
            ends=future.closes,
            opens=-np.inf,
            past=past,
            past_parts=_whole_parts(past),
            gone=0.0,
            seen=0.0,
            inside=0.0,
            cautions=(),
        )

    @property
    def bins(self) -> Bins:
        """The bin of each row."""
        if len(self.parts) == len(self.future):
            return self.future
        return self.future[self.rows]  # type: ignore[index]

    @property
    def traded(self) -> float:
        """The market's volume in the window so far."""
        return float(np.nansum(self.past.volume * self.past_parts)) + self.seen * self.inside

    @property
    def begun(self) -> bool:
        """Whether any of the window has passed."""
        return bool(self.inside or self.past_parts.any())

    @property
    def stretched_parts(self) -> Floats:
        """How many whole bins each row stands for."""
        return self.parts if self.stretch is None else self.parts * self.stretch[self.rows]

    @property
    def length(self) -> float:
        """The length of the whole window in bins, with what has passed of it."""
        return float(self.past_parts.sum() + self.gone * self.inside + self.stretched_parts.sum())

    @property
    def expiry(self) -> np.datetime64:
        """When the order can trade no more, on the clock of `Bins.start`."""
        ends = self.ends
        if self.cover:  # an auction's own bin runs on after its print
            ends = np.minimum(ends, self.cover.auctions.closing_prints[self.rows])
        return instants_in(self.bins, ends)[-1]

    @property
    def index(self) -> pd.DatetimeIndex:
        """The label of each row: the start of its bin, or of the window if that is later."""
        bins = self.bins
        return times_in(bins, np.maximum(bins.opens, self.opens))

    def part_of(self, volume: Floats) -> Floats:
        """The volume in each row, from that in each bin of `future` along the last axis."""
        in_rows = volume[..., self.rows]
        return in_rows if (self.parts == 1).all() else in_rows * self.parts

    def leading_to(self, variance: Floats) -> Floats:
        """The price's variance in each row, plus that of the bins skipped since the row before.

        A window of several days skips bins, and the price moves in those too.
        """
        if isinstance(self.rows, slice):
            return self.part_of(variance)
        skipped = variance.copy()
        skipped[..., self.rows] = 0
        skipped_so_far = skipped.cumsum(-1)[..., self.rows]
        return self.part_of(variance) + np.diff(skipped_so_far, prepend=0)

    def times(self) -> dict[str, pd.DatetimeIndex]:
        """The start and the end of the time that each row really covers."""
        bins = self.bins
        return {"start": times_in(bins, self.begins), "end": times_in(bins, self.ends)}


def parts_in(data: VolumeData, window: Window, bins: Bins) -> Floats:
    """How much of each bin's usual volume lies in the window."""
    return _parts_within(data, bins, daily_span(window, data.hours))


def times_in(bins: Bins, seconds: Floats | Ints) -> pd.DatetimeIndex:
    """Turn a second within each bin into a timestamp, as the user knows it."""
    return bins.index_of(instants_in(bins, seconds))


def time_in(bins: Bins, row: int, second: float) -> pd.Timestamp:
    """The same for one second, on the clock of the bin `row`."""
    return times_in(bins[row : row + 1], np.array([second]))[0]


def instants_in(bins: Bins, seconds: Floats | Ints) -> np.ndarray:
    """Turn a second within each bin into a time on the clock of `Bins.start`."""
    return bins.start + np.round((seconds - bins.opens) * 1e6).astype("m8[us]")


def _whole_parts(bins: Bins) -> Floats:
    """The parts of bins that lie wholly in a window: 1, or 0 where nothing ever trades."""
    return (~bins.idle).astype(float)


def _parts_within(data: VolumeData, bins: Bins, span: DailySpan) -> Floats:
    if data.auctions:
        return AuctionCover.of(data, bins, span).parts
    return _parts_between(data, bins, span.opens, span.closes)


def _parts_between(
    data: VolumeData, bins: Bins, begin: Floats | float, end: Floats | float
) -> Floats:
    """How much of each bin's trading time lies between the seconds `begin` and `end`."""
    if (begin <= bins.opens).all() and (bins.closes <= end).all():
        return _whole_parts(bins)
    whole = data.active_seconds(bins, bins.opens, bins.closes)
    return data.active_seconds(bins, begin, end) / np.where(whole > 0, whole, 1)


def _bins_since(data: VolumeData, since: str, future: Bins) -> Bins:
    """The bins from the start of the date `since` until now."""
    day = date_of("since", since)
    bins = data.bins
    if not bins.day[0] <= day <= future.day[0]:
        raise InputError(f"since lies between {bins.day[0]} and {future.day[0]}, not on {day}.")
    return bins[int(bins.day.searchsorted(day)) :]
