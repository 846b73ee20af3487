"""One series of volume on its grid of bins."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..arrays import Ints
from ..errors import InputError
from ..files import PathLike
from .audit import Audit
from .calendar.hours import WEEKDAYS, TradingHours
from .clock import DAY, SECOND, Clock, duration_text
from .grid import drivers, live, storage, updating
from .grid.binning import Feed
from .grid.bins import Bins
from .grid.history import NO_BARS, History, Piece, return_signs
from .grid.timetable import Timetable, read_only
from .options import ReadOptions

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class VolumeData:
    """Immutable volume in every open bin, from the first day's open to the last bin known.

    Make one with `read_volume`, or with `blank` and `with_volume`. A missing bin has NaN volume.
    Holidays and the closed part of a half day have no bins.
    """

    _timetable: Timetable
    _history: History
    _feed: Feed
    name: str | None = None
    simulated: bool = False
    _layout: ReadOptions = field(default_factory=ReadOptions)  # how the user's files are written
    _account: Mapping[str, Any] = field(default_factory=dict)  # of the reading that made this

    @classmethod
    def blank(cls, hours: TradingHours, days: int, start: Any = "2024-01-02") -> Self:
        """`days` trading days of missing volume, from `start` or the first open day after it."""
        if days < 1:
            raise InputError(f"days is at least 1, not {days}.")
        try:
            first = pd.Timestamp(start).tz_localize(None).as_unit("ns").value // DAY
        except (ValueError, TypeError):
            raise InputError(f"start is a date such as 2024-01-02, not {start!r}.") from None
        timetable = Timetable(hours, Clock(hours.timezone))
        piece = Piece(timetable.grid(timetable.following(first - 1, days)), NO_BARS, np.nan)
        return cls(timetable, History.of(piece, hours.bins_per_day), Feed(hours.step))

    def __len__(self) -> int:
        return len(self._history)

    def __repr__(self) -> str:
        title = f"VolumeData {self.name or ''}".strip() + (" (simulated)" if self.simulated else "")
        if not len(self):
            return f"<{title}: no bins>"
        hours, bins = self.hours, self.bins
        return (
            f"<{title}: {self.n_days:,} days from {bins.day[0]} to {bins.day[-1]}, "
            f"{self.bins_per_day} bins of {duration_text(hours.step)} a day, "
            f"{' '.join(filter(None, [hours.text, hours.calendar or hours.timezone]))}, "
            f"{np.isnan(bins.volume).sum():,} missing, {(bins.volume == 0).sum():,} zero>"
        )

    @property
    def hours(self) -> TradingHours:
        return self._timetable.hours

    @property
    def bins(self) -> Bins:
        return self._history.whole.bins

    @property
    def bins_per_day(self) -> int:
        return self.hours.bins_per_day

    @property
    def n_days(self) -> int:
        return int(self.bins.first.sum())

    @property
    def days(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.bins.day[self.bins.first].astype("M8[ns]"), name="day")

    @property
    def event_names(self) -> tuple[str, ...]:
        return tuple(driver.name for driver in self._timetable.events)

    @property
    def regressor_names(self) -> tuple[str, ...]:
        return tuple(driver.name for driver in self._timetable.regressors)

    @property
    def report(self) -> dict[str, Any]:
        """The grid, and what the reading or update that made it inferred, dropped and filled."""
        hours, bins = self.hours, self.bins
        binned = float(np.nansum(bins.volume))
        ends = [str(stamp) for rows in (bins[:1], bins[-1:]) for stamp in rows.index]
        return {
            "name": self.name,
            "rows": int(bins.observed.sum()),
            "total_volume": binned,
            "binned_volume": binned,
            "days": self.n_days,
            "bins_per_day": self.bins_per_day,
            "bins": len(self),
            "freq": duration_text(hours.step),
            "hours": hours.text,
            "weekdays": ",".join(WEEKDAYS[day] for day in hours.weekdays),
            "timezone": hours.timezone,
            "calendar": hours.calendar,
            "first_bin": ends[0] if ends else None,
            "last_bin": ends[-1] if ends else None,
            "missing_bins": int(np.isnan(bins.volume).sum()),
            "zero_bins": int((bins.volume == 0).sum()),
            "half_days": [str(day) for day in bins.day[bins.first & bins.half_day]],
            "inferred": {},
            "dropped": [],
            "filled": {},
            "notes": [],
            "warnings": [],
            **copy.deepcopy(dict(self._account)),
        }

    def to_series(self) -> pd.Series:
        series = pd.Series(self.bins.volume, self.bins.index, name="volume", copy=True)
        series.attrs[updating.BIN_SECONDS] = self.hours.step
        return series

    def to_frame(self) -> pd.DataFrame:
        """The columns `volume` and `close`, which `read_volume` and `extend` read back."""
        return self.to_series().to_frame().assign(close=self.bins.price)

    def select_days(self, start: int | None = None, stop: int | None = None) -> Self:
        """The days that `[start:stop]` picks. Those after them stay known as days to come."""
        edges = np.append(np.flatnonzero(self.bins.first), len(self))
        begin, end, _ = slice(start, stop).indices(self.n_days)
        return self._rows(int(edges[begin]), int(edges[end]))

    def head(self, n_bins: int) -> Self:
        return self._rows(0, slice(n_bins).indices(len(self))[1])

    def since(self, n: int) -> Bins:
        """Bins `n` onward, at a cost that does not depend on how many came before."""
        return self._history.since(n if n >= 0 else max(len(self) + n, 0))

    def future(self, days: int = 1) -> Bins:
        """The bins of the next `days` trading days, of which an unfinished day is the first."""
        if days < 1:
            raise InputError(f"days is at least 1, not {days}.")
        today, timetable = self._history.today.bins, self._timetable
        day = self._history.last_day
        if today.last[-1]:
            first = timetable.day_grid(day, after=True)
        else:
            first = timetable.day_grid(day)[len(today) :]
        if days == 1:
            return first
        later = timetable.following(int(first.day.view(np.int64)[0]), days - 1)
        return read_only(Bins.concatenate([first, timetable.grid(later)]))

    def under_way(self) -> tuple[float, float]:
        """The part of the next bin that its finer bars or trades cover so far, and their volume."""
        (bins, parts, _), timetable = self._history.today, self._timetable
        last = self._history.last_day * self.bins_per_day + len(bins) - 1
        if not len(parts) or parts["key"][-1] <= last:
            return 0.0, 0.0
        parts = parts[parts["key"] > last]
        reached = (self._feed.kind == "trades" and self._feed.latest) or int(parts["end"][-1])
        start, end = timetable.edges(parts["key"][:1])
        done = ((reached - start) / (end - start)).clip(0, 0.999)
        return float(done[0]), float(np.nansum(parts["volume"]))

    def seconds_of(self, bins: Bins) -> tuple[Ints, Ints]:
        """When each bin opens and closes, on the clock of `TradingHours.window`."""
        start, end = self._timetable.edges(self._timetable.keys(bins))
        midnight = bins.day.view(np.int64) * DAY
        return (start - midnight) // SECOND, (end - midnight) // SECOND

    def warn_of_lapsed_regressors(self, future: Bins) -> None:
        for regressor in self._timetable.regressors:
            last = future[-1:]
            if regressor.has_lapsed(self._timetable.keys(last)[0], last.day.view(np.int64)[0]):
                message = (
                    f"The regressor {regressor.name!r} ends before {last.index[0]}, and counts as "
                    "0 from there. Give its later values to `update`, or by --regressors."
                )
                Audit(warnings=[message]).emit()

    def extend(self, source: Any, *, frozen: int = 0, **reading: Any) -> tuple[Self, int]:
        """These data with the bars of `source`, and how many leading bins are as they were.

        `source` is read as the original was, unless `reading` says otherwise. No bar is counted
        twice. A late or revised bar replaces its bin, unless that is among the first `frozen`.
        If `source` is VolumeData, its events and regressors renew those of the same name.
        """
        state = updating.State(self._timetable, self._history, self._feed)
        plain = not (reading or self._layout.volume_column or self._layout.price_column)
        if plain and (advanced := live.next_bar(state, source)) is not None:
            return replace(self, _history=advanced, _account={}), len(self)
        options = ReadOptions().updated(**reading)
        other = source if isinstance(source, VolumeData) else None
        if other is not None and self._shares_grid(other):
            theirs = updating.State(other._timetable, other._history, other._feed)
            absorbed, feed, audit = updating.join(state, theirs, frozen, options.complete_until)
        else:
            rows = source if other is None else other.to_frame()
            absorbed, feed, audit = updating.update(state, rows, self._layout, options, frozen)
        timetable, history, unchanged = absorbed
        moved = replace(self, _timetable=timetable, _history=history, _feed=feed)
        if other is not None and (other.event_names or other.regressor_names):
            last_frozen = int(timetable.keys(moved.bins[:frozen]).max(initial=-(2**62)))
            alike = self._shares_grid(other)
            renewed = drivers.renewed(timetable, other._timetable, alike, last_frozen, audit)
            before, moved = moved.bins, moved._driven_by(renewed)
            changed = (before.events != moved.bins.events).any(axis=1)
            changed |= (before.regressors != moved.bins.regressors).any(axis=1)
            unchanged = int(np.flatnonzero(changed).min(initial=unchanged))
        audit.emit()
        return replace(moved, _account={"update": audit.to_dict()}), unchanged

    def with_volume(
        self, volume: ArrayLike, price: ArrayLike | None = None, simulated: bool = True
    ) -> Self:
        """The same bins holding other volume, and other prices or none."""
        volumes = np.array(volume, float)
        prices = np.full(len(self), np.nan) if price is None else np.array(price, float)
        if volumes.shape != (len(self),) or prices.shape != (len(self),):
            raise InputError(f"volume and price need one value for each of {len(self):,} bins.")
        if (wrong := (volumes < 0) | np.isinf(volumes)).any():
            row = wrong.argmax()
            raise InputError(f"The volume of bin {row} is {volumes[row]}, which is impossible.")
        signs = return_signs(prices, np.nan)
        bins = replace(self.bins, volume=volumes, price=prices, return_sign=signs)
        history = History.of(Piece(bins, NO_BARS, np.nan), self.bins_per_day)
        feed = Feed(self.hours.step, firm_calendar=self._feed.firm_calendar)
        return replace(self, _history=history, _feed=feed, simulated=simulated, _account={})

    def with_events(
        self,
        source: Any,
        *,
        category: str | None = None,
        keep: Sequence[str] | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> Self:
        """These data with the events of a calendar file or DataFrame, past and future.

        `category` names the column that groups events, `keep` picks and orders its values, and
        `where` maps other columns to the values that a row must have.
        """
        events = drivers.read_events(source, self._timetable, category, keep, where or {})
        return self._driven_by(replace(self._timetable, events=events))

    def with_regressors(self, source: pd.DataFrame | pd.Series | PathLike) -> Self:
        """These data with numeric columns known ahead, by date or timestamp, or a file of them."""
        regressors = drivers.read_regressors(source, self._timetable)
        return self._driven_by(replace(self._timetable, regressors=regressors))

    def to_dataset(self) -> "xr.Dataset":
        about = {
            "name": self.name,
            "simulated": self.simulated,
            "layout": self._layout.given(),
            "account": self._account,
        }
        return storage.to_dataset(self._timetable, self._history, self._feed, about)

    @classmethod
    def from_dataset(cls, dataset: "xr.Dataset") -> Self:
        timetable, history, feed, about = storage.from_dataset(dataset)
        layout = ReadOptions(**about["layout"])
        return cls(
            timetable, history, feed, about["name"], about["simulated"], layout, about["account"]
        )

    def _rows(self, begin: int, end: int) -> Self:
        if begin >= end:
            raise InputError(f"That selects none of the {self.n_days:,} days in the data.")
        bins, parts, _ = self._history.whole
        bins = bins[begin:end]
        keys = self._timetable.keys(bins)
        parts = parts[slice(*parts["key"].searchsorted([keys[0], keys[-1] + 1]))]
        history = History.of(Piece(bins, parts, np.nan), self.bins_per_day)
        feed = updating.caught_up(updating.State(self._timetable, history, self._feed))
        return replace(self, _history=history, _feed=feed, _account={})

    def _shares_grid(self, other: "VolumeData") -> bool:
        ours, theirs = self.hours, other.hours
        one_clock = len({ours.timezone, theirs.timezone} - {None}) < 2
        return one_clock and (ours.freq, ours.sessions) == (theirs.freq, theirs.sessions)

    def _driven_by(self, timetable: Timetable) -> Self:
        bins, parts, price_before = self._history.whole
        bins = replace(bins, **timetable.drivers(bins.day.view(np.int64), bins.position))
        history = History.of(Piece(bins, parts, price_before), self.bins_per_day)
        return replace(self, _timetable=timetable, _history=history)
