"""One symbol's bars since its evening. Its fit depends on which have come, not on their order."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from math import nan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data import Bins
from ..data.clock import date_text, duration_text
from ..data.grid import until_now
from ..data.grid.history import NO_BARS, History, Piece, return_signs
from ..errors import DataWarning, InputError
from ..execution.staleness import ends_of
from ..fits.fitted import Fitted
from .venue import Place, Venue

_COLUMNS = ("volume", "close", "open", "high", "low")


class Bar(NamedTuple):
    stamp: int  # its timestamp, as an instant
    volume: float
    close: float | None
    open: float | None
    high: float | None
    low: float | None
    read_at: int | None  # if it was still forming then

    @property
    def version(self) -> tuple[Any, ...]:
        return self[:-1]


class Tape:
    """`evening` is the fit before any of `bars`.

    On a plain day, each bar is one whole bin of the day after the evening. Such bars are also kept
    in an array, which makes the fit far sooner than reading them would.
    """

    def __init__(self, evening: Fitted, venue: Venue) -> None:
        self.venue = venue
        self.replaced: set[tuple[Any, ...]] = set()  # versions that a late repeat must not restore
        self.n_rewrites = 0  # changes to anything but the end of the day so far
        self.restart(evening)

    def restart(self, evening: Fitted, bars: Sequence[Bar] = ()) -> None:
        timetable, history, feed = evening.data.state
        self.evening, self.bars = evening, dict[int, Bar]()
        self.began = self.reached = self.venue.from_wall(until_now.reach(timetable, history))
        self.latest: Place | None = None
        self.price_before, self.n_rewrites = history.today.last_price, self.n_rewrites + 1
        self.grid = grid = evening.data.future(1)
        self.day = int(grid.day.view(np.int64)[0])
        self.is_plain = bool(
            grid.first[0]
            and not (grid.idle.any() or evening.data.under_way()[0])
            and feed.latest is None
            and self.venue.feed.bar == feed.bar
            and max(evening.data.splits, default=self.day) <= self.day
        )
        self.n_bins, self.values = 0, np.full((len(_COLUMNS), len(grid)), nan)
        self.values[0] = 0.0 if feed.absent == "zero" else nan
        self._zero = nan if feed.zeros == "missing" else 0.0
        self._fit, self._unread = evening, list[Bar]()
        for bar in bars:
            self.add(bar)

    @property
    def last_trade(self) -> int:
        """The end of the evening's last bin with trades, if that is on its last day."""
        day = self.evening.data.state.history.today.bins
        ends = ends_of(day)[day.volume > 0]
        return self.venue.from_bins(ends[-1]) if len(ends) else self.began

    def add(self, bar: Bar) -> None:
        place = self.venue.place(bar.stamp)
        assert isinstance(place, Place)
        if self.latest and place.day > self.latest.day:
            self.close_day()
        if earlier := self.bars.get(bar.stamp):
            self.replaced.add(earlier.version)
        self.replaced.discard(bar.version)
        self.bars[bar.stamp] = bar
        if earlier and earlier.read_at and not bar.read_at:  # the day may be plain again
            return self.restart(self.evening, self._in_order())
        if earlier or place.start < self.reached:
            self._fit, self._unread = self.evening, self._in_order()
            self.n_rewrites += 1
        else:
            self._unread.append(bar)
        if not self.latest or place.end >= self.latest.end:
            self.latest, self.reached = place, max(bar.read_at or place.end, self.began)
        if place.position is None or place.day != self.day or bar.read_at:
            self.is_plain = False
        elif self.is_plain:
            self.values[:, place.position] = bar.volume or self._zero, *bar[2:6]
            self.n_bins = max(self.n_bins, place.position + 1)
        return None

    def take_back(self, stamp: int) -> None:
        evening = self.evening
        if bar := self.bars.pop(stamp, None):
            self.replaced.add(bar.version)
        with suppress(InputError):  # most often, only the tape has it
            evening = evening.take_back(self.venue.shown(stamp))
        self.restart(evening, self._in_order())

    def with_split(self, split: str) -> Fitted:
        """The evening's fit in the new shares."""
        return _quietly(self.evening, None, splits=split)

    def close_day(self) -> None:
        """Make the end of the latest bar's day the new evening. Bars that are refused stay."""
        if not self.latest:
            return
        with suppress(InputError):
            if self.is_plain:
                closed = self.plain_fit(len(self.grid))
            else:
                closed = _quietly(self.fit(), None, complete_until=date_text(self.latest.day))
            self.replaced = {each for each in self.replaced if each[0] >= self.latest.opens}
            self.restart(closed)

    def fit(self) -> Fitted:
        if self._unread:
            self._fit = self.plain_fit(self.n_bins) if self.is_plain else self.read(self._unread)
            self._unread = []
        return self._fit

    def read(self, bars: Sequence[Bar], fit: Fitted | None = None) -> Fitted:
        """The fit after these, by the library's own update."""
        fit, venue = fit or self._fit, self.venue
        for read_at, run in groupby(bars, lambda bar: bar.read_at):
            stamps, *columns, _ = zip(*run, strict=True)
            index = pd.DatetimeIndex([venue.shown(stamp) for stamp in stamps], name="timestamp")
            known = zip(_COLUMNS, np.array(columns, float), strict=True)
            table = pd.DataFrame({n: each for n, each in known if not np.isnan(each).all()}, index)
            reading: dict[str, Any] = {"bar": duration_text(venue.feed.bar)}
            if fit.data.state.feed.kind == "trades":
                reading |= {"cumulative": False, "label": "start"}
            elif len(table) == 1:  # with no options, a lone bar takes a short cut
                table.index.freq = reading.pop("bar")
            if read_at:
                reading["now"] = venue.shown(read_at)
            fit = _quietly(fit, table, **reading)
        return fit

    def plain_bins(self, n_bins: int) -> Bins:
        """The first bins of a plain day."""
        volume, price, opens, high, low = self.values[:, :n_bins].copy()
        signs = return_signs(price, self.price_before)
        prices = {"price": price, "open": opens, "high": high, "low": low, "return_sign": signs}
        return replace(self.grid[:n_bins], volume=volume, **prices)

    def plain_fit(self, n_bins: int) -> Fitted:
        data = self.evening.data
        state, before = data.state, data.state.history
        today = Piece(self.plain_bins(n_bins), NO_BARS, self.price_before)
        history = History.of(today, (*before.past, before.today))
        return self.evening.moved_to(
            replace(data, state=state._replace(history=history)), len(data)
        )

    def _in_order(self) -> list[Bar]:
        return [self.bars[stamp] for stamp in sorted(self.bars)]


def _quietly(fit: Fitted, bars: pd.DataFrame | None, **reading: Any) -> Fitted:
    """What an update warns of comes back as a caution on the slices."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return fit.update(bars, **reading)
