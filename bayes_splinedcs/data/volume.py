"""One series of volume on its grid of bins."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import InputError
from ..files import PathLike
from ..storage.group import Group
from .arguments import Moment, Source
from .audit import Audit
from .calendar.days import TradingDays
from .calendar.hours import TradingHours
from .clock import DAY, SECOND, Clock, date_text, duration_text
from .files.rows import SymbolRows
from .grid import (
    amending,
    drivers,
    extending,
    live,
    present,
    special_days,
    splits,
    storage,
    surprises,
    undoing,
    updating,
)
from .grid.binning import Feed
from .grid.bins import Bins
from .grid.history import NO_BARS, History, Piece, return_signs
from .grid.idle import Idle
from .grid.report import report_of
from .grid.timetable import Timetable, read_only
from .options import ReadOptions

if TYPE_CHECKING:
    import xarray as xr

_SHOWN = (
    *("days", "bins_per_day", "freq", "hours", "calendar", "timezone"),
    *("first_bin", "last_bin", "missing_bins", "zero_bins"),
)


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
    layout: ReadOptions = field(default_factory=ReadOptions)  # how the user's files are written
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
        timetable = Timetable(TradingDays(hours, first), Clock(hours.timezone))
        piece = Piece(timetable.grid(timetable.days.following(first - 1, days)), NO_BARS, np.nan)
        return cls(timetable, History.of(piece), Feed(hours.step))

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

    def _repr_html_(self) -> str:
        report = self.report
        notes = [*report["warnings"], *report["cautions"], *report["notes"]]
        facts = {name: report[name] for name in _SHOWN} | {"notes": " ".join(dict.fromkeys(notes))}
        title = f"{self.name or 'volume'}{' (simulated)' if self.simulated else ''}"
        return pd.Series(facts, name=title).dropna().to_frame().to_html()

    @property
    def state(self) -> updating.State:
        """The timetable, the bins so far and the feed, for the package's own use."""
        return updating.State(self._timetable, self._history, self._feed)

    @property
    def hours(self) -> TradingHours:
        return self._timetable.hours

    @property
    def bins(self) -> Bins:
        return self._history.whole.bins

    @property
    def bins_per_day(self) -> int:
        """The number of bins in a full day."""
        return self.hours.bins_per_day

    @property
    def n_days(self) -> int:
        """The number of trading days."""
        return int(self.bins.first.sum())

    @property
    def days(self) -> pd.DatetimeIndex:
        """The trading days."""
        return pd.DatetimeIndex(self.bins.day[self.bins.first].astype("M8[ns]"), name="day")

    @property
    def event_names(self) -> tuple[str, ...]:
        """The categories of the events that the data carry."""
        return tuple(driver.name for driver in self._timetable.events)

    @property
    def regressor_names(self) -> tuple[str, ...]:
        """The names of the regressors that the data carry."""
        return tuple(driver.name for driver in self._timetable.regressors)

    @property
    def report(self) -> dict[str, Any]:
        """The grid, and what the reading or update that made it inferred, dropped and filled."""
        cautions = self.cautions(self.future(1)) if len(self) else []
        facts = {"name": self.name, **report_of(self.hours, self.bins), "cautions": cautions}
        return facts | copy.deepcopy(dict(self._account))

    def to_series(self) -> pd.Series:
        """Give the volume.

        Returns
        -------
        pandas.Series
            The volume of each bin, by its time.
        """
        return self.to_frame()["volume"]

    def to_frame(self) -> pd.DataFrame:
        """Give the bars as a table that `read_volume` and `extend` read back.

        Returns
        -------
        pandas.DataFrame
            The columns `volume` and `close`. `open`, `high` and `low` follow if the source had
            them.
        """
        return updating.as_frame(self.state)

    def select_days(self, start: int | None = None, stop: int | None = None) -> Self:
        """Keep some of the days. Those after them stay known as days to come.

        Parameters
        ----------
        start, stop
            Positions among the `days`, as in the slice ``[start:stop]``.

        Returns
        -------
        VolumeData
            Those days.
        """
        edges = np.append(np.flatnonzero(self.bins.first), len(self))
        begin, end, _ = slice(start, stop).indices(self.n_days)
        return self._rows(int(edges[begin]), int(edges[end]))

    def head(self, n_bins: int) -> Self:
        """Keep the first bins.

        Parameters
        ----------
        n_bins
            How many.

        Returns
        -------
        VolumeData
            Those bins, which may end in the middle of a day.
        """
        return self._rows(0, slice(n_bins).indices(len(self))[1])

    def since(self, n: int) -> Bins:
        """Bins `n` onward, at a cost that does not depend on how many came before."""
        return self._history.since(n if n >= 0 else max(len(self) + n, 0))

    def future(self, days: int = 1) -> Bins:
        """List the bins to come.

        Parameters
        ----------
        days
            How many trading days. An unfinished day is the first.

        Returns
        -------
        Bins
            Their times are in `index`.
        """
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
        later = timetable.days.following(int(first.day.view(np.int64)[0]), days - 1)
        return read_only(Bins.concatenate([first, timetable.grid(later)]))

    def day_grid(self, day: int) -> Bins:
        """Every bin of the day that lies `day` days after 1970-01-01, with nothing observed."""
        return self._timetable.day_grid(day)

    def today(self) -> Bins:
        """The bins so far of the day that `future` continues; none after a close."""
        bins = self._history.today.bins
        return bins[:0] if bins.last[-1] else bins

    def under_way(self) -> tuple[float, float]:
        """The seconds of the next bin that finer bars or trades cover so far, and their volume."""
        bins, parts, _ = self._history.today
        if not len(parts) or parts["key"][-1] <= (last := bins[-1:].keys[0]):
            return 0.0, 0.0
        parts = parts[parts["key"] > last]
        reached = (self._feed.kind == "trades" and self._feed.latest) or int(parts["end"][-1])
        start, end = self._timetable.edges(parts["key"][:1])
        done = (reached - start).clip(0, 0.9999 * (end - start)) / SECOND
        return float(done[0]), float(np.nansum(parts["volume"]))

    def active_seconds(self, bins: Bins, begin: Any, end: Any) -> Floats:
        """How long each bin trades between two times, on the clock of `Bins.opens`."""
        begin, end = (np.clip(time, bins.opens, bins.closes) - bins.opens for time in (begin, end))
        return self._timetable.active_seconds(bins.day.view(np.int64), bins.position, begin, end)

    @property
    def bar_seconds(self) -> int:
        """The width of the source's bars; for trades, that of a bin."""
        return self._feed.bar if self._feed.kind == "bars" else self.hours.step

    @property
    def on_foreign_clock(self) -> bool:
        """Whether timestamps are shown on another clock than that of the hours."""
        return self._timetable.clock.source is not None and not self._timetable.clock.aware

    @property
    def splits(self) -> Mapping[int, float]:
        return splits.parse(self._feed.splits)

    def cautions(self, future: Bins) -> list[str]:
        """Why a forecast of these bins may be wrong, each with the option that settles it."""
        timetable, (first, last) = self._timetable, future.day.view(np.int64)[[0, -1]].tolist()
        finished = self._history.last_day - (self._history.last_day == first)
        found = list(timetable.doubts.about(timetable.days, finished, first, last))
        if (split := max(self.splits, default=first)) > first:
            found.append(
                f"Volume is in the shares of after the split of {date_text(split)}, which is still "
                f"to come on {date_text(first)}. Give splits only from the evening before."
            )
        for regressor in timetable.regressors:
            if regressor.has_lapsed(future[-1:].keys[0], last, self.bins_per_day):
                found.append(
                    f"The regressor {regressor.name!r} ends before {future[-1:].index[0]}, and "
                    "counts as 0 from there. Give its later values to `update`, or by --regressors."
                )
        return found

    def extend(
        self,
        source: "Source | VolumeData | SymbolRows | None" = None,
        *,
        frozen: int = 0,
        now: Moment | None = None,
        **reading: Any,
    ) -> tuple[Self, int]:
        """Add new bars. No bar is counted twice, and a late or revised bar replaces its bin.

        Parameters
        ----------
        source
            Anything that `read_volume` takes, which is read as the original was. If it is
            `VolumeData`, its events and regressors renew those of the same name.
        frozen
            How many leading bins must stay as they are.
        now, **reading
            As in `Fit.update`.

        Returns
        -------
        tuple
            The longer data, and how many leading bins are as they were.
        """
        stated = self.layout.volume_column or self.layout.price_column
        plain = not reading and (not stated or isinstance(source, SymbolRows))
        wall = None if now is None else present.wall_time(self._timetable, present.moment(now))
        advanced = live.next_bar(self.state, source) if plain else None
        if advanced and (wall is None or present.reach(self._timetable, advanced) <= wall):
            Audit(warnings=surprises.in_bins(advanced, len(self), self.bins_per_day)).emit()
            return replace(self, _history=advanced, _account={}), len(self)
        source = source.state if isinstance(source, VolumeData) else source
        options = ReadOptions().updated(**reading).for_symbol(self.name)
        if source is None and reading.get("calendar") and not options.given():
            return self, len(self)  # the calendars are those of other symbols
        state, unchanged, audit = extending.extend(
            self.state, source, self.layout, options, frozen, wall
        )
        audit.emit()
        return replace(self.in_state(state), _account={"update": audit.to_dict()}), unchanged

    def as_of(self, now: pd.Timestamp) -> Self:
        """Without the bins that had not closed by `now`. One that had begun is under way."""
        wall = present.wall_time(self._timetable, now)
        return replace(self, _history=present.cut(self._timetable, self._history, wall))

    def without_bar(self, timestamp: Any, frozen: int = 0) -> Self:
        """As if the bar of this time had never come. It must lie after the first `frozen` bins."""
        try:
            stamp = present.moment(timestamp)
        except InputError:
            raise InputError(f"A bar's time is like 2024-01-02 11:30, not {timestamp!r}.") from None
        return self.in_state(undoing.without_bar(self.state, stamp, frozen))

    def restated(self, like: "VolumeData") -> Self:
        """These data in the shares of `like`, which may know of more splits."""
        return self.in_state(amending.restated(self.state, like.state.feed.splits))

    def with_volume(
        self, volume: ArrayLike, price: ArrayLike | None = None, simulated: bool = True
    ) -> Self:
        """Put other volume in the same bins.

        Parameters
        ----------
        volume, price
            A value for each bin. Without `price`, the data have no prices.
        simulated
            Whether to mark the data as simulated.

        Returns
        -------
        VolumeData
            The new data.
        """
        volumes = np.array(volume, float)
        prices = np.full(len(self), np.nan) if price is None else np.array(price, float)
        if volumes.shape != (len(self),) or prices.shape != (len(self),):
            raise InputError(f"volume and price need one value for each of {len(self):,} bins.")
        if (wrong := (volumes < 0) | np.isinf(volumes)).any():
            row = wrong.argmax()
            raise InputError(f"The volume of bin {row} is {volumes[row]}, which is impossible.")
        signs = return_signs(prices, np.nan)
        timetable, bins = self._timetable, self.bins
        if (volumes[bins.idle] > 0).any():
            timetable, bins = replace(timetable, idle=Idle()), replace(bins, idle=bins.idle & False)
        bins = replace(bins.unobserved(), volume=volumes, price=prices, return_sign=signs)
        history = History.of(Piece(bins, NO_BARS, np.nan))
        feed = Feed(self.hours.step, firm_calendar=self._feed.firm_calendar)
        changed = replace(self, _timetable=timetable, _history=history, _feed=feed)
        return replace(changed, simulated=simulated, _account={})

    def with_events(
        self,
        source: Source,
        *,
        category: str | None = None,
        keep: Sequence[str] | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> Self:
        """Add a calendar of events, past and future.

        Parameters
        ----------
        source
            A file or table with the time of each event.
        category
            The column that groups the events.
        keep
            The categories to keep, in order.
        where
            The value that a row must have in each of some other columns.

        Returns
        -------
        VolumeData
            A copy with the events.
        """
        events = drivers.read_events(source, category, keep, where or {})
        return self.driven_by(events.placed(self._timetable, None))

    def with_regressors(self, source: pd.DataFrame | pd.Series | PathLike) -> Self:
        """Add numbers that are known ahead and may explain volume.

        Parameters
        ----------
        source
            A file or table of numeric columns, by date or by timestamp.

        Returns
        -------
        VolumeData
            A copy with the regressors.
        """
        regressors = drivers.read_regressors(source, self._timetable)
        days = [d for d in self._timetable.regressors if d.name.startswith(special_days.PREFIX)]
        days = [d for d in days if d.name not in {new.name for new in regressors}]
        return self.driven_by(replace(self._timetable, regressors=(*regressors, *days)))

    def with_days(self, source: Source, *, category: str | None = None) -> Self:
        """Add special days, past and future, as regressors named ``day:CATEGORY``.

        A time after the close marks the next session. A date alone also marks the next session, as
        ``day:after CATEGORY``.

        Parameters
        ----------
        source
            A file or table. A row has a date or a time, and may have a category and a symbol.
        category
            The column that groups the days.

        Returns
        -------
        VolumeData
            A copy with the days.
        """
        calendar = special_days.read(source, category, [self.name])
        return self.driven_by(special_days.marked(calendar, self._timetable, self.name))

    def to_group(self, base: "VolumeData | None" = None) -> Group:
        """For a fit file. The days that `base` has too are left out, so `from_group` needs it."""
        about = {
            "name": self.name,
            "simulated": self.simulated,
            "layout": self.layout.given(),
            "account": self._account,
        }
        return storage.to_group(self.state, about, base.state if base else None)

    @classmethod
    def from_group(cls, group: Group, base: "VolumeData | None" = None) -> Self:
        state, about = storage.from_group(group, base.state if base else None)
        layout = ReadOptions(**about["layout"])
        return cls(*state, about["name"], about["simulated"], layout, about["account"])

    def to_dataset(self) -> "xr.Dataset":
        return self.to_group().to_dataset()

    @classmethod
    def from_dataset(cls, dataset: "xr.Dataset") -> Self:
        return cls.from_group(Group.of(dataset))

    def digest(self) -> str:
        return storage.digest_of(self.to_group())

    def _rows(self, begin: int, end: int) -> Self:
        if begin >= end:
            raise InputError(f"That selects none of the {self.n_days:,} days in the data.")
        bins, parts, _ = self._history.whole
        bins = bins[begin:end]
        keys = bins.keys
        parts = parts[slice(*parts["key"].searchsorted([keys[0], keys[-1] + 1]))]
        history = History.of(Piece(bins, parts, np.nan))
        feed = updating.caught_up(updating.State(self._timetable, history, self._feed))
        return replace(self, _history=history, _feed=feed, _account={})

    def in_state(self, state: updating.State) -> Self:
        return replace(self, _timetable=state.timetable, _history=state.history, _feed=state.feed)

    def driven_by(self, timetable: Timetable) -> Self:
        """These data with the events and regressors of `timetable`, which has the same days."""
        history = extending.driven_by(timetable, self._history)
        return replace(self, _timetable=timetable, _history=history)
