"""One series of volume on its grid of bins."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..completion import offers
from ..errors import InputError
from ..files import PathLike
from .arguments import Moment, Source
from .audit import Audit
from .calendar.days import TradingDays
from .calendar.hours import TradingHours
from .clock import DAY, SECOND, Clock, date_text, duration, duration_text
from .drivers import special_days
from .drivers.events import read_events
from .drivers.regressors import read_regressors
from .files.rows import SymbolRows
from .grid import live, splits, until_now
from .grid.auctions import Auctions
from .grid.bins import Bins
from .grid.frames import as_frame
from .grid.history import NO_BARS, History, Piece, return_signs
from .grid.idle import Idle
from .grid.report import OF_COUNTS, report_of
from .grid.state import Feed, GridState, caught_up, driven_by
from .grid.timetable import Timetable, read_only
from .guessing.market.auction_times import auctions_of
from .guessing.market.update_warnings import update_warnings
from .options import ReadOptions
from .updating import extending

_SHOWN = (
    *("days", "bins_per_day", "freq", "hours", "calendar", "timezone"),
    *("first_bin", "last_bin", "missing_bins", "zero_bins"),
)
_NEARLY_OVER = 0.9999  # of a bin, since one that is under way must have some time left


@dataclass(frozen=True, eq=False)
class Provenance:
    """How the data were read."""

    layout: ReadOptions = field(default_factory=ReadOptions)  # how the user's files are written
    account: Mapping[str, Any] = field(default_factory=dict)  # of the last reading or update


@offers(
    """report name simulated hours bins days n_days bins_per_day event_names regressor_names blank
    to_series to_frame select_days head future extend with_volume with_events with_days
    with_regressors"""
)
@dataclass(frozen=True, eq=False, repr=False)
class VolumeData:
    """Immutable volume in every open bin, from the first day's open to the last bin known.

    Make one with `read_volume`, or with `blank` and `with_volume`. A missing bin has NaN volume.
    Holidays and the closed part of a half day have no bins.
    """

    state: GridState
    name: str | None = None
    simulated: bool = False
    provenance: Provenance = field(default_factory=Provenance)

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
        return cls(GridState(timetable, History.of(piece), Feed(hours.step)))

    def __len__(self) -> int:
        return len(self.state.history)

    def __repr__(self) -> str:
        title = f"VolumeData {self.name or ''}".strip() + (" (simulated)" if self.simulated else "")
        if not len(self):
            return f"<{title}: no bins>"
        hours, bins = self.hours, self.bins
        unit = "numbers of trades, " if self.state.feed.count_trades else ""
        return (
            f"<{title}: {unit}{self.n_days:,} days from {bins.day[0]} to {bins.day[-1]}, "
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
    def hours(self) -> TradingHours:
        return self.state.timetable.hours

    @property
    def bins(self) -> Bins:
        return self.state.history.whole.bins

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
        return tuple(driver.name for driver in self.state.timetable.events)

    @property
    def regressor_names(self) -> tuple[str, ...]:
        """The names of the regressors that the data carry."""
        return tuple(driver.name for driver in self.state.timetable.regressors)

    @property
    def report(self) -> dict[str, Any]:
        """The grid, and what the reading or update that made it inferred, dropped and filled."""
        cautions = self.cautions(self.future(1)) if len(self) else []
        facts = {"name": self.name, **report_of(self.hours, self.bins), "cautions": cautions}
        report = facts | copy.deepcopy(dict(self.provenance.account))
        if self.state.feed.count_trades:
            report["notes"].insert(0, OF_COUNTS)
        return report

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
        return as_frame(self.state)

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
        return self.state.history.since(n if n >= 0 else max(len(self) + n, 0))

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
        timetable, history, _ = self.state
        today = history.today.bins
        day = history.last_day
        if today.last[-1]:
            first = timetable.day_grid(day, after=True)
        else:
            first = timetable.day_grid(day)[len(today) :]
        if days == 1:
            return first
        later = timetable.days.following(int(first.day.view(np.int64)[0]), days - 1)
        return read_only(Bins.concatenate([first, timetable.grid(later)]))

    def today(self) -> Bins:
        """The bins so far of the day that `future` continues; none after a close."""
        bins = self.state.history.today.bins
        return bins[:0] if bins.last[-1] else bins

    def under_way(self) -> tuple[float, float]:
        """The seconds of the next bin that finer bars or trades cover so far, and their volume."""
        timetable, history, feed = self.state
        bins, parts, _ = history.today
        if not len(parts):
            return 0.0, 0.0
        last_key = bins[-1:].keys[0]
        if parts["key"][-1] <= last_key:
            return 0.0, 0.0
        pending = parts[parts["key"] > last_key]
        reached = int(pending["end"][-1])
        if feed.kind == "trades" and feed.latest:
            reached = feed.latest
        start, end = timetable.edges(pending["key"][:1])
        done = (reached - start).clip(0, _NEARLY_OVER * (end - start)) / SECOND
        return float(done[0]), float(np.nansum(pending["volume"]))

    def active_seconds(self, bins: Bins, begin: Any, end: Any) -> Floats:
        """How long each bin trades between two times, on the clock of `Bins.opens`."""
        begin, end = (np.clip(time, bins.opens, bins.closes) - bins.opens for time in (begin, end))
        day = bins.day.view(np.int64)
        return self.state.timetable.active_seconds(day, bins.position, begin, end)

    @property
    def auctions(self) -> Auctions:
        """The auctions of the day that `future` begins with, as the earlier days show them."""
        return auctions_of(self.state)

    @property
    def bar_seconds(self) -> int:
        """The width of the source's bars; for trades, that of a bin."""
        return self.state.feed.bar if self.state.feed.kind == "bars" else self.hours.step

    @property
    def on_foreign_clock(self) -> bool:
        """Whether timestamps are shown on another clock than that of the hours."""
        clock = self.state.timetable.clock
        return clock.source is not None and not clock.aware

    @property
    def splits(self) -> Mapping[int, float]:
        return splits.parse(self.state.feed.splits)

    def cautions(self, future: Bins, *, has_begun: bool = False) -> list[str]:
        """Why a forecast of these bins may be wrong, each with the option that settles it.

        With `has_begun`, they are as they will be once the first of those bins has been seen.
        """
        timetable, history, _ = self.state
        first, last = future.day.view(np.int64)[[0, -1]].tolist()
        finished = first - 1 if has_begun or history.last_day == first else history.last_day
        found = list(timetable.doubts.about(timetable.days, finished, first, last))
        if (split := max(self.splits, default=first)) > first:
            restated = "Prices are" if self.state.feed.count_trades else "Volume is"
            found.append(
                f"{restated} in the shares of after the split of {date_text(split)}, which is "
                f"still to come on {date_text(first)}. Give splits only from the evening before."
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
        wall = None
        if now is not None:
            wall = until_now.wall_time(self.state.timetable, until_now.moment(now))
        advanced = self._after_next_bar(source, wall, reading)
        if advanced is not None:
            return advanced, len(self)
        source = source.state if isinstance(source, VolumeData) else source
        options = ReadOptions().updated(**reading).for_symbol(self.name)
        if source is None and reading.get("calendar") and not options.given():
            return self, len(self)  # the calendars are those of other symbols
        state, unchanged, audit = extending.extend(
            self.state, source, self.provenance.layout, options, frozen, wall
        )
        audit.emit()
        return self._changed_to(state, {"update": audit.to_dict()}), unchanged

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
        timetable = self.state.timetable
        bins = self.bins
        if (volumes[bins.idle] > 0).any():
            timetable = replace(timetable, idle=Idle())
            bins = replace(bins, idle=np.zeros_like(bins.idle))
        bins = replace(bins.unobserved(), volume=volumes, price=prices, return_sign=signs)
        history = History.of(Piece(bins, NO_BARS, np.nan))
        feed = Feed(self.hours.step, firm_calendar=self.state.feed.firm_calendar)
        feed = replace(feed, count_trades=self.state.feed.count_trades)
        changed = self._changed_to(GridState(timetable, history, feed))
        return replace(changed, simulated=simulated)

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
        events = read_events(source, category, keep, where or {})
        return self._driven_by(events.placed(self.state.timetable, None))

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
        timetable = self.state.timetable
        regressors = read_regressors(source, timetable)
        names = {regressor.name for regressor in regressors}
        kept_days = [
            old
            for old in timetable.regressors
            if old.name.startswith(special_days.PREFIX) and old.name not in names
        ]
        return self._driven_by(replace(timetable, regressors=(*regressors, *kept_days)))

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
        return self._driven_by(special_days.marked(calendar, self.state.timetable, self.name))

    def _after_next_bar(self, source: Any, now: int | None, reading: dict[str, Any]) -> Self | None:
        """The quick way to extend, if `source` is just the bar due next and that is over."""
        timetable, _, feed = self.state
        layout = self.provenance.layout
        if reading.keys() - {"bar"}:
            return None
        if (layout.volume_column or layout.price_column) and not isinstance(source, SymbolRows):
            return None
        width = duration(reading["bar"], "bar") if reading.get("bar") else None
        history = live.next_bar(self.state, source, width)
        if history is None or (now is not None and until_now.reach(timetable, history) > now):
            return None
        if history.today.bins.last[-1] and self.auctions.closing:  # which may be yet to print
            return None
        Audit(warnings=update_warnings(history, len(self), self.bins_per_day)).emit()
        return self._changed_to(GridState(timetable, history, feed))

    def _rows(self, begin: int, end: int) -> Self:
        if begin >= end:
            raise InputError(f"That selects none of the {self.n_days:,} days in the data.")
        bins, parts, _ = self.state.history.whole
        bins = bins[begin:end]
        keys = bins.keys
        first_part, end_of_parts = parts["key"].searchsorted([keys[0], keys[-1] + 1])
        history = History.of(Piece(bins, parts[first_part:end_of_parts], np.nan))
        state = self.state._replace(history=history)
        return self._changed_to(state._replace(feed=caught_up(state)))

    def _changed_to(self, state: GridState, account: Mapping[str, Any] | None = None) -> Self:
        """These data with other bins, of which the old account is no longer true."""
        provenance = Provenance(self.provenance.layout, account or {})
        return replace(self, state=state, provenance=provenance)

    def _driven_by(self, timetable: Timetable) -> Self:
        return replace(self, state=driven_by(self.state, timetable))
