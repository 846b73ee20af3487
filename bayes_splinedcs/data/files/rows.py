"""One pass over a table, giving each symbol's times, volumes and prices."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from math import gcd
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...arrays import Flags, Ints
from ...errors import InputError
from ..audit import Audit
from ..calendar.hours import parse_sessions
from ..clock import SECOND, Clock, duration
from ..options import ReadOptions
from . import headers
from .columns import Columns, Series
from .numerals import as_text, decimal_mark, parse_numbers
from .sources import Table, check_size, open_table
from .spacing import bar_seconds
from .stamps import INVALID, StampParser

MAX_BARS = 20_000_000  # for one symbol; trades count once they are summed by the minute

# `count` is the number of rows summed into this one, and `row` the number of the last of them.
ROW = np.dtype([("time", "i8"), ("volume", "f8"), ("price", "f8"), ("row", "i4"), ("count", "i4")])
type Records = NDArray[np.void]


class Seam(NamedTuple):
    """Where the trades already read end: a wall-clock time, and how many of them have it."""

    clock: Clock
    latest: int
    trades: int


@dataclass
class Rows:
    """One symbol's rows. Trades are summed over `slot` seconds, under the time of the last."""

    slot: int | None
    audit: Audit
    zone: str | None = None  # if set, times are UTC and were written in this zone
    error: InputError | None = None
    at_last_time: int = 0  # how many trades share the latest time
    _last_time: int = INVALID
    _at_seam: int = 0  # trades met so far at the time of the last one read before
    _overlaps: bool = False
    _pieces: list[Records] = field(default_factory=list)
    _held: int = 0

    def add(self, records: Records) -> None:
        if self.slot:
            records = _summed(records, self.slot)
        self._pieces.append(records)
        self._held += len(records)
        if self.slot and len(self._pieces) > 32:  # unsorted trades repeat their slots
            self._pieces = [_summed(np.concatenate(self._pieces), self.slot)]
            self._held = len(self._pieces[0])
        if self._held > MAX_BARS:
            self.fail(
                f"More than {MAX_BARS:,} bars exceed the limit. Use fewer days or wider bars."
            )

    def unread(self, trades: Records, wall: Ints, seam: Seam) -> Records:
        """The trades after `seam`. They have no identity, so those at its time count in order."""
        tied = wall == seam.latest
        seen = (wall < seam.latest) | tied & (self._at_seam + tied.cumsum() <= seam.trades)
        self._at_seam += int(tied.sum())
        self._overlaps |= bool((wall < seam.latest).any())
        self.audit.drop("not after the last trade already read", trades["volume"][seen])
        if seen.any() and not self._overlaps:
            self.audit.warnings.append(
                f"Took {seen.sum():,} trade(s) at {seam.clock.show(seam.latest)} for repeats, as "
                "the last one read has that time. Start each batch of trades a moment earlier."
            )
        return trades[~seen]

    def note_last_time(self, times: Ints) -> None:
        if len(times) and (last := int(times.max())) >= self._last_time:
            earlier = self.at_last_time if last == self._last_time else 0
            self._last_time, self.at_last_time = last, earlier + int((times == last).sum())

    def fail(self, message: str) -> None:
        self.error, self._pieces = InputError(message), []

    def records(self) -> Records:
        """In order of time, and in the file's order within one time."""
        if self.error:
            raise self.error
        records = np.concatenate([np.empty(0, ROW), *self._pieces])
        if self.slot:
            return _summed(records, self.slot)
        if len(records) > 2 and (np.diff(records["time"]) < 0).mean() > 0.5:
            self.audit.inferred["order"] = "newest first"
            records = records[::-1]
        return records[records["time"].argsort(kind="stable")]


def read_rows(
    source: Any,
    options: ReadOptions,
    *,
    only_one: bool = False,
    after: Seam | None = None,
) -> dict[str | None, Rows]:
    """Rows by symbol, or under None if the table names none.

    With `after`, trades up to there are left out as read already.
    """
    with open_table(source, options) as table:
        first = next(table.chunks, None)
        if first is None or first.empty:
            return {}
        scan = _Scan(table, first, options, after)
        for chunk in chain([first], table.chunks):
            check_size(int(chunk.index[-1]))
            scan.take(chunk)
            if only_one and len(scan.symbols) > 1:
                listed = ", ".join(map(str, list(scan.symbols)[:8]))
                raise InputError(f"The data hold several symbols. Choose with symbol: {listed}.")
            if only_one and any(rows.error for rows in scan.symbols.values()):
                break
    if options.symbol and scan.passed_over and not scan.symbols:
        listed = ", ".join(sorted(scan.passed_over)[:8])
        raise InputError(f"No row has the symbol {options.symbol!r}. There are: {listed}.")
    for rows in scan.symbols.values():
        rows.audit.inferred |= scan.inferred()
    return scan.symbols


def symbols_in(source: Any, options: ReadOptions) -> list[str]:
    with open_table(source, options) as table:
        first = next(table.chunks, None)
        if first is None or first.empty:
            return []
        columns = Columns(table.headers, first, options)
        if columns.symbol is None:
            return [series.symbol for series in columns.series if series.symbol]
        found: dict[str, None] = {}
        for chunk in chain([first], table.chunks):
            named = chunk[columns.symbol][_is_data(chunk[columns.time[0]])]
            found |= dict.fromkeys(as_text(named).unique())
        return [symbol for symbol in found if symbol]


class _Scan:
    """Settles the layout on the first chunk, and holds to it."""

    def __init__(
        self,
        table: Table,
        first: pd.DataFrame,
        options: ReadOptions,
        after: Seam | None,
    ) -> None:
        self.table, self.options, self.after = table, options, after
        self.columns = columns = Columns(table.headers, first, options)
        self.stamps = StampParser(options.dayfirst, options.time_format)
        sample = first.iloc[:: max(len(first) // 5000, 1)]
        self.decimal = options.decimal or "."
        if options.decimal is None and any(dtype.kind == "O" for dtype in first.dtypes):
            self.decimal = decimal_mark(
                (sample[series.volume] for series in columns.series),
                (sample[column] for column in columns.numeric),
                table.found.get("sep"),
            )
        self.kind = options.kind
        self.symbols: dict[str | None, Rows] = {}
        self.passed_over: set[str] = set()

    def inferred(self) -> dict[str, Any]:
        columns, (_, volume, price) = self.columns, self.columns.series[0]
        found = {
            "time_column": ",".join(map(columns.title, columns.time)),
            "volume_column": columns.title(volume),
            "price_column": None if price is None else columns.title(price),
            "symbol_column": None if columns.symbol is None else columns.title(columns.symbol),
            "decimal": self.decimal if self.table.found else None,
            "dayfirst": self.stamps.dayfirst,
            "kind": self.kind,
        }
        return {name: v for name, v in (self.table.found | found).items() if v is not None}

    def take(self, chunk: pd.DataFrame) -> None:
        times, zone = self.stamps(*(chunk[column] for column in self.columns.time))
        for series in self.columns.series:
            records = np.empty(len(chunk), ROW)
            records["time"], records["row"], records["count"] = times, chunk.index, 1
            records["volume"], garbled = parse_numbers(chunk[series.volume], self.decimal)
            records["price"], unpriced = np.nan, np.zeros(len(chunk), bool)
            if series.price is not None:
                price, unpriced = parse_numbers(chunk[series.price], self.decimal)
                records["price"] = np.where(np.isfinite(price) & (price != 0), price, np.nan)
            kept = self._data_rows(chunk, records)
            groups = list(self._groups(chunk, series, np.flatnonzero(kept)))
            if groups and self.kind is None:
                self.kind = self._kind(times[max((rows for _, rows in groups), key=len)], series)
            for symbol, rows in groups:
                self._add(symbol, records[rows], garbled[rows], zone, chunk, series)
                audit, wrong = self.symbols[symbol].audit, chunk.index[rows[unpriced[rows]]]
                audit.count_rows("unreadable_prices", wrong, "the price is not a number")

    def _data_rows(self, chunk: pd.DataFrame, records: Records) -> Flags:
        """Not empty rows, repeated headers, footnotes or totals."""
        kept = records["time"] != INVALID
        if not kept.all():
            cells = chunk[self.columns.time[0]][~kept]
            words = ~_is_data(cells) & (as_text(cells) != "").to_numpy()
            words |= as_text(chunk[0][~kept]).str.fullmatch("(?i)(grand )?total:?|sum").to_numpy()
            kept[~kept] = ~words & ~np.isnan(records["volume"][~kept])
        return kept

    def _groups(
        self, chunk: pd.DataFrame, series: Series, rows: Ints
    ) -> Iterator[tuple[str | None, Ints]]:
        groups = {series.symbol: rows} if len(rows) else {}
        if self.columns.symbol is not None:
            names = as_text(chunk[self.columns.symbol].iloc[rows])
            groups = {
                name: rows[at] for name, at in names.groupby(names, sort=False).indices.items()
            }
        for symbol, chosen in groups.items():
            wanted = self.options.symbol
            if symbol is None or wanted is None or symbol.casefold() == wanted.casefold():
                yield symbol, chosen
            else:
                self.passed_over.add(symbol)

    def _kind(self, times: Ints, series: Series) -> str:
        if self.options.bar or self.columns.named(headers.RANGE):
            return "bars"
        times = times[times != INVALID]
        distinct = np.unique(times)
        sized = series.volume in self.columns.named(headers.TRADE_SIZE)
        if sized and len(distinct) < 0.8 * len(times):
            return "trades"
        return "trades" if len(distinct) > 2 and bar_seconds(distinct) is None else "bars"

    def _add(
        self,
        symbol: str | None,
        records: Records,
        garbled: Flags,
        zone: str | None,
        chunk: pd.DataFrame,
        series: Series,
    ) -> None:
        if symbol not in self.symbols:
            slot = _trade_slot(self.options) if self.kind == "trades" else None
            self.symbols[symbol] = Rows(slot, Audit(), zone)
        rows, volume = self.symbols[symbol], records["volume"]
        if rows.error:
            return
        unreported = volume == -1
        impossible = (volume < 0) & ~unreported | (volume > 1e30)
        problems = (
            (
                (records["time"] == INVALID) | ((zone is None) != (rows.zone is None)),
                self.columns.time,
                "is not a date and time like the rest. Correct it, or set time_format or dayfirst",
            ),
            (
                garbled,
                [series.volume],
                "is not a volume. Correct it, or set decimal or volume_column",
            ),
            (
                impossible,
                [series.volume],
                "is not a possible volume. Correct it, or leave it empty",
            ),
        )
        for wrong, columns, message in problems:
            if wrong.any():
                row = records["row"][wrong.argmax()]
                cell = " ".join(str(chunk.at[row, column]) for column in columns)
                return rows.fail(f"Row {row:,}: {cell[:40]!r} {message}.")
        volume[unreported] = np.nan
        rows.audit.count_rows(
            "unreported_bars", records["row"][unreported].tolist(), "the volume is -1"
        )
        rows.audit.rows += len(records)
        rows.audit.total_volume += float(np.nansum(volume))
        if rows.slot:
            rows.note_last_time(records["time"])
        if rows.slot and self.after:
            wall = self.after.clock.to_wall(records["time"].copy(), zone is not None)
            records = rows.unread(records, wall, self.after)
        rows.add(records)


def _is_data(cells: pd.Series) -> Flags:
    return as_text(cells).str.contains(r"\d").to_numpy()


def _trade_slot(options: ReadOptions) -> int:
    """The longest stretch of seconds that cannot straddle two bins."""
    lengths = [duration(text, "freq") for text in (options.freq, options.auction) if text]
    edges = chain.from_iterable(parse_sessions(options.hours)) if options.hours else ()
    return gcd(60, *lengths, *edges)


def _summed(trades: Records, slot: int) -> Records:
    if not len(trades):
        return trades
    trades = trades[trades["time"].argsort(kind="stable")]
    starts = np.flatnonzero(np.diff(trades["time"] // (slot * SECOND), prepend=INVALID // 2))
    sums = trades[np.append(starts[1:], len(trades)) - 1]
    sums["volume"] = np.add.reduceat(np.nan_to_num(trades["volume"]), starts)
    sums["count"] = np.add.reduceat(trades["count"], starts)
    return sums
