"""Many symbols' volume. They may list, halt and leave at different times."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import InputError, unknown
from ..files import PathLike
from .arguments import Source
from .drivers import special_days
from .drivers.events import read_events
from .drivers.regressors import regressors_in
from .grid.state import driven_by
from .grid.timetable import Timetable
from .tickers import Directory, in_file_name
from .volume import VolumeData


class Universe(Mapping[str, VolumeData]):
    """Volume data by symbol, which cannot be changed. It works as a mapping.

    Parameters
    ----------
    symbols
        Each symbol's `VolumeData`.
    failed
        Why each further symbol could not be read.
    """

    def __init__(
        self, symbols: Mapping[str, VolumeData], failed: Mapping[str, str] | None = None
    ) -> None:
        if not all(isinstance(data, VolumeData) for data in symbols.values()):
            raise InputError("A Universe maps symbols to VolumeData. Use read_universe for tables.")
        self._symbols, self._failed = dict(symbols), dict(failed or {})

    def __getitem__(self, symbol: str) -> VolumeData:
        return found_or_explained(symbol, self._symbols, self._failed)

    def __contains__(self, symbol: object) -> bool:
        return symbol in self._symbols

    def __iter__(self) -> Iterator[str]:
        return iter(self._symbols)

    def __len__(self) -> int:
        return len(self._symbols)

    def __repr__(self) -> str:
        span = f", {self.days[0]:%F} to {self.days[-1]:%F}" if self else ""
        failed = f", {len(self._failed):,} failed" if self._failed else ""
        are_counts = self and all(data.state.feed.count_trades for data in self.values())
        unit = ", numbers of trades" if are_counts else ""
        return f"<Universe: {len(self):,} symbols, {len(self.days):,} days{span}{unit}{failed}>"

    def _repr_html_(self) -> str:
        return self.report.to_html(max_rows=20)

    @property
    def failed(self) -> Mapping[str, str]:
        """Why each further symbol could not be read."""
        return MappingProxyType(self._failed)

    @cached_property
    def days(self) -> pd.DatetimeIndex:
        """Those on which any symbol trades."""
        days = [data.bins.day[data.bins.first] for data in self.values()]
        distinct = np.unique(np.concatenate([np.empty(0, "M8[D]"), *days]))
        return pd.DatetimeIndex(distinct.astype("M8[ns]"), name="day")

    @property
    def report(self) -> pd.DataFrame:
        """A row for each symbol: its grid, and its warnings or why it failed."""
        shown = (
            *("days", "bins_per_day", "hours", "calendar", "first_bin", "last_bin"),
            *("rows", "total_volume", "binned_volume"),
        )
        rows = {
            symbol: {name: report[name] for name in shown}
            | {"next_bin": str(self[symbol].future(1).index[0])}
            | {"warnings": " ".join(dict.fromkeys([*report["warnings"], *report["cautions"]]))}
            for symbol, report in ((symbol, data.report) for symbol, data in self.items())
        }
        rows |= {symbol: {"failed": reason} for symbol, reason in self._failed.items()}
        columns = [*shown, "next_bin", "warnings", "failed"]
        table = pd.DataFrame.from_dict(rows, "index", columns=columns)
        return table.rename_axis("symbol")

    def select(self, symbols: Iterable[str]) -> Self:
        """Keep some of the symbols.

        Parameters
        ----------
        symbols
            Their names.

        Returns
        -------
        Universe
            The smaller universe.
        """
        return type(self)({symbol: self[symbol] for symbol in symbols})

    def select_days(self, start: int | None = None, stop: int | None = None) -> Self:
        """Keep some of the days.

        Parameters
        ----------
        start, stop
            Positions among the universe's `days`, as in the slice ``[start:stop]``.

        Returns
        -------
        Universe
            Those days, with the symbols that trade on them.
        """
        if not len(days := self.days[start:stop]):
            raise InputError(f"That selects none of the {len(self.days):,} days in the data.")
        rows = {s: data.days.slice_locs(days[0], days[-1]) for s, data in self.items()}
        chosen = {s: self[s].select_days(*span) for s, span in rows.items() if span[0] < span[1]}
        return type(self)(chosen, self._failed)

    def to_frame(self) -> pd.DataFrame:
        """Give all the bars as one long table.

        Returns
        -------
        pandas.DataFrame
            A table that `read_universe` reads back.
        """
        frames = {symbol: data.to_frame() for symbol, data in self.items()}
        table = pd.concat(frames, names=["symbol"]).reset_index()
        return table.dropna(subset="volume").reset_index(drop=True)

    def with_events(
        self,
        source: Source,
        *,
        category: str | None = None,
        keep: Sequence[str] | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> Self:
        """Add a calendar of events. A row that names a symbol concerns that symbol alone.

        Parameters
        ----------
        source, category, keep, where
            As in `VolumeData.with_events`.

        Returns
        -------
        Universe
            A copy with the events.
        """
        events = read_events(source, category, keep, where or {}, known=Directory(self))
        return self._driven_by(events.placed)

    def with_days(self, source: Source, *, category: str | None = None) -> Self:
        """Add special days. A row that names a symbol concerns that symbol alone.

        Parameters
        ----------
        source, category
            As in `VolumeData.with_days`.

        Returns
        -------
        Universe
            A copy with the days.
        """
        calendar = special_days.read(source, category, self)
        return self._driven_by(partial(special_days.marked, calendar))

    def with_regressors(self, source: pd.DataFrame | pd.Series | PathLike) -> Self:
        """Add regressors, which are the same for every symbol.

        Parameters
        ----------
        source
            As in `VolumeData.with_regressors`.

        Returns
        -------
        Universe
            A copy with the regressors.
        """
        table = source if isinstance(source, pd.Series | pd.DataFrame) else regressors_in(source)
        return self._each(lambda _, data: data.with_regressors(table))

    def _driven_by(self, place: Callable[[Timetable, str], Timetable]) -> Self:
        def driven(symbol: str, data: VolumeData) -> VolumeData:
            timetable = place(data.state.timetable, symbol)
            return replace(data, state=driven_by(data.state, timetable))

        return self._each(driven)

    def _each(self, change: Callable[[str, VolumeData], VolumeData]) -> Self:
        return type(self)({s: change(s, data) for s, data in self.items()}, self._failed)


class UnknownSymbol(InputError, KeyError):
    __str__ = InputError.__str__


def found_or_explained[T](symbol: str, found: Mapping[str, T], failed: Mapping[str, str]) -> T:
    if symbol in found:
        return found[symbol]
    if symbol in failed:
        raise UnknownSymbol(f"{symbol} failed: {failed[symbol]}")
    # A file's whole name, such as AAA_5minute, stands for its symbol.
    if isinstance(symbol, str) and (same := in_file_name(symbol, found)):
        return found[same]
    raise UnknownSymbol(str(unknown("symbol", symbol, found)).partition(" Valid choices")[0])
