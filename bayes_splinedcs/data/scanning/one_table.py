"""One pass over a table, giving each symbol's times, volumes and prices."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from math import gcd

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats, Ints
from ...errors import InputError
from ..audit import Audit
from ..calendar.hours import parse_sessions
from ..clock import convert, duration
from ..files.numerals import as_text, parse_numbers
from ..files.rows import ROW, AlreadyRead, Records, SymbolRows
from ..files.sources import check_size
from ..files.stamps import INVALID
from ..files.tables import Table
from ..files.totals import often_fall, only_rise
from ..files.zones import name_offsets
from ..guessing.layout import column_names
from ..guessing.layout.bar_spacing import bar_seconds, without_jitter
from ..guessing.layout.blocks import unblocked
from ..guessing.layout.columns import ColumnFinder, Series
from ..guessing.layout.decimal_marks import decimal_mark
from ..guessing.layout.symbol_column import Owners
from ..options import ReadOptions
from .timestamps import StampParser

# TAQ's official close and open, and its corrected close, which repeat trades already reported.
_RESTATING = "M,Q,9"
_MOST_SAMPLED = 20  # columns that are asked about the decimal mark
_SNAPSHOTS = (
    "Volume only rises through each day, so the rows are read as snapshots of the day's running "
    "total. Set cumulative to confirm it, or to false if they are the sizes of trades."
)
_MAY_RESTATE = (
    "Some trades have the condition M, which in TAQ repeats the closing auction. Set "
    f"skip_conditions to {_RESTATING} to leave such rows out, or to none."
)


def scan_table(
    table: Table,
    options: ReadOptions,
    known: AlreadyRead | None,
    watch: Callable[[Iterable[str | None]], None] | None,
) -> tuple[dict[str | None, SymbolRows], set[str]]:
    """Rows by symbol, and the symbols passed over.

    `watch` sees those found after each chunk, and with it the reading stops at the first fault.
    """
    table = unblocked(table)
    first = next(table.chunks, None)
    if first is None or first.empty:
        return {}, set()
    scan = _Scan(table, first, options, known)
    for chunk in chain([first], table.chunks):
        check_size(int(chunk.index[-1]))
        scan.take(chunk)
        if watch:
            watch(scan.symbols)
            if any(rows.error for rows in scan.symbols.values()):
                break
    for rows in scan.symbols.values():
        scan.describe(rows)
    return scan.symbols, scan.passed_over


class _Scan:
    """Settles the layout on the first chunk, and holds to it."""

    def __init__(
        self,
        table: Table,
        first: pd.DataFrame,
        options: ReadOptions,
        known: AlreadyRead | None,
    ) -> None:
        self.table, self.options, self.known = table, options, known
        self.columns = columns = ColumnFinder(
            table.headers, first, options, known and known.symbols
        )
        self.owners = Owners(columns, options)
        self.stamps = StampParser(options.dayfirst, options.time_format, table.serial_shift)
        sample = first.iloc[:: max(len(first) // 5000, 1)]
        self.decimal = options.decimal or "."
        if options.decimal is None and any(dtype.kind == "O" for dtype in first.dtypes):
            self.decimal = decimal_mark(
                (
                    sample[column]
                    for series in columns.series[:_MOST_SAMPLED]
                    for column in series.volume
                ),
                (sample[column] for column in columns.numeric[:_MOST_SAMPLED]),
                table.found.get("sep"),
            )
        self.kind, self.running = options.kind, bool(options.cumulative)
        self.conditions = next(iter(columns.named(column_names.CONDITION)), None)
        self.skipped = (options.skip_conditions or _RESTATING).replace(",", "")
        # Other feeds may give the same letters other meanings.
        self.skips = bool(options.skip_conditions or columns.named(column_names.TAQ_CONDITION))
        if self.skipped.lower() == "none":
            self.conditions = None
        elif options.skip_conditions and self.conditions is None:
            raise InputError("skip_conditions needs a column of sale conditions, such as TR_SCOND.")
        self.symbols: dict[str | None, SymbolRows] = {}
        self.passed_over: set[str] = set()
        self.settled = False

    def describe(self, rows: SymbolRows) -> None:
        columns, (_, volume, price, _) = self.columns, self.columns.series[0]
        rows.abbreviation, rows.doubts = self.stamps.abbreviation, columns.doubts(self.kind)
        rows.doubts = [*rows.doubts, *self.owners.doubts]
        rows.audit.warnings += rows.doubts
        if rows.running and self.options.cumulative is None:
            rows.audit.warnings.append(_SNAPSHOTS)
            rows.audit.inferred["cumulative"] = True
        encoding = "utf" if self.options.encoding else self.table.found.get("encoding", "utf")
        if not ((rows.symbol or "").isascii() or encoding.startswith("utf")):
            rows.audit.warnings.append(
                f"The symbol is spelt by a guess at the encoding, {encoding}. Set encoding."
            )
        symbol = self.owners.column
        rows.audit.notes += columns.notes
        found = {
            "time_column": ",".join(map(columns.title, columns.time)),
            "volume_column": ",".join(map(columns.title, volume)),
            "price_column": None if price is None else columns.title(price),
            "symbol_column": None if symbol is None else columns.title(symbol),
            "decimal": self.decimal if self.table.found else None,
            "dayfirst": self.stamps.dayfirst,
            "kind": self.kind,
        }
        found = self.table.found | found
        rows.audit.inferred |= {name: value for name, value in found.items() if value is not None}

    def take(self, chunk: pd.DataFrame) -> None:
        times, zone = self.stamps(*(chunk[column] for column in self.columns.time))
        if self.kind != "trades":
            times = without_jitter(times, INVALID)
        for series in self.columns.series:
            if series.symbol is not None and not self._is_wanted(series.symbol):
                continue
            records = np.empty(len(chunk), ROW)
            records["time"], records["row"], records["count"] = times, chunk.index, 1
            records["volume"], garbled = self._volume(chunk, series)
            records["price"], unpriced = np.nan, np.zeros(len(chunk), bool)
            if series.price is not None:
                price, unpriced = parse_numbers(chunk[series.price], self.decimal)
                records["price"] = _as_prices(price)
            kept = self._data_rows(chunk, records)
            if len(self.columns.series) > 1:  # side by side, a market that is shut has blanks
                kept &= ~np.isnan(records["volume"]) | ~np.isnan(records["price"]) | garbled
            groups = list(self._groups(chunk, series, records, np.flatnonzero(kept)))
            if not self.settled and any(len(rows) for _, rows in groups):
                self._settle_kind(records[max((rows for _, rows in groups), key=len)], series)
            self._add_range(records, chunk, series)
            for symbol, rows in groups:
                if symbol not in self.symbols:
                    self._begin(symbol, zone, chunk, times, rows)
                self._add(symbol, records[rows], garbled[rows], zone, chunk, series)
                audit, wrong = self.symbols[symbol].audit, chunk.index[rows[unpriced[rows]]]
                audit.count_rows("unreadable_prices", wrong, "the price is not a number")

    def _add_range(self, records: Records, chunk: pd.DataFrame, series: Series) -> None:
        for n, name in enumerate(("open", "high", "low")):
            records[name] = records["price"] if self.kind == "trades" else np.nan
            if series.range:
                records[name] = _as_prices(parse_numbers(chunk[series.range[n]], self.decimal)[0])

    def _volume(self, chunk: pd.DataFrame, series: Series) -> tuple[Floats, Flags]:
        parsed = [parse_numbers(chunk[column], self.decimal) for column in series.volume]
        if len(parsed) == 1:
            return parsed[0]
        parts = np.array([volume for volume, _ in parsed])
        # A negative part must not hide in the sum.
        total = np.where((parts < 0).any(axis=0), np.fmin.reduce(parts), parts.sum(axis=0))
        return total, np.any([garbled for _, garbled in parsed], axis=0)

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
        self, chunk: pd.DataFrame, series: Series, records: Records, rows: Ints
    ) -> Iterator[tuple[str | None, Ints]]:
        groups = {series.symbol: rows} if len(rows) or series.symbol else {}
        if series.symbol is None and len(rows):
            names = self.owners.of(chunk, rows, records, self.symbols.get(None))
            if names is not None:
                by_name = names.groupby(names, sort=False).indices
                groups = {str(name): rows[at] for name, at in by_name.items()}
                # The first chunks may have held one symbol alone, and so not shown the column.
                earlier, first = self.symbols.pop(None, None), self.owners.first
                if earlier and self._is_wanted(first):
                    self.symbols[first], earlier.symbol = earlier, first
        return ((symbol, at) for symbol, at in groups.items() if self._is_wanted(symbol))

    def _is_wanted(self, symbol: str | None) -> bool:
        wanted = self.options.symbol
        if symbol is None or wanted is None or symbol.casefold() == wanted.casefold():
            return True
        if self.known and self.known.symbols.find(symbol) == wanted:
            return True
        self.passed_over.add(symbol)
        return False

    def _begin(
        self, symbol: str | None, zone: str | None, chunk: pd.DataFrame, times: Ints, rows: Ints
    ) -> None:
        written, rows = chunk[self.columns.time[-1]], rows[times[rows] != INVALID]
        if symbol is not None and self.stamps.wall is not None and len(rows):
            # Each symbol may be on a clock of its own.
            utc, wall = times[rows], self.stamps.wall[rows]
            if (convert(utc, "UTC", zone) != wall).any():
                zone = name_offsets(utc, wall)
        named = zone is not None and zone in f"{written.dtype} {written.iloc[0]}"
        slot = _trade_slot(self.options) if self.kind == "trades" else None
        running = self.running and slot is not None
        self.symbols[symbol] = SymbolRows(
            slot, Audit(), zone, named, symbol=symbol, running=running
        )

    def _settle_kind(self, records: Records, series: Series) -> None:
        """Snapshots of a running total are read as the trades between them."""
        records, options = records[records["time"] != INVALID], self.options
        self.settled, self.kind = True, self.kind or self._kind(records["time"], series)
        if self.known or options.bar or options.cumulative is False:
            return
        times = np.unique(records["time"])
        frequent = len(times) > 20 and (bar_seconds(times) or 0) < 5
        if self.kind == "trades" or (frequent and (self.running or not options.kind)):
            if self.running and often_fall(records["time"], records["volume"]):
                raise InputError(
                    "cumulative concerns bars or snapshots of a running total, but the volume of "
                    "these rows often falls within a day. Check volume_column, or drop cumulative."
                )
            self.running = self.running or only_rise(records["time"], records["volume"])
            self.kind = "trades" if self.running else self.kind

    def _kind(self, times: Ints, series: Series) -> str:
        if self.options.bar or self.columns.named(column_names.RANGE):
            return "bars"
        distinct = np.unique(times)
        sized = series.volume[0] in self.columns.named(column_names.TRADE_SIZE)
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
                series.volume,
                "is not a volume. Correct it, or set decimal or volume_column",
            ),
            (
                impossible,
                series.volume,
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
        if rows.slot and self.conditions is not None:
            codes = as_text(chunk[self.conditions].loc[records["row"]])
            repeats = codes.str.contains(f"[{re.escape(self.skipped)}]").to_numpy()
            if self.skips:
                rows.audit.drop("restates a trade, by its sale condition", volume[repeats])
                records = records[~repeats]
            elif codes.isin(["M", "@M", "@ M"]).any() and _MAY_RESTATE not in rows.audit.warnings:
                rows.audit.warnings.append(_MAY_RESTATE)
        if rows.slot:
            rows.note_last_time(records["time"])
        if rows.slot and self.known and (seam := self.known.seam(symbol)):
            wall = seam.clock.to_wall(records["time"].copy(), zone is not None)
            records = rows.unread(records, wall, seam)
        rows.add(records)


def _as_prices(values: Floats) -> Floats:
    prices = np.where(np.isfinite(values) & (values != 0), values, np.nan)
    known = prices[~np.isnan(prices)]
    # Korean brokers sign a price by its move. One that is truly negative passed through zero.
    signed = (known < 0).any() and np.abs(known).min() > 0.3 * np.abs(known).max()
    return np.abs(prices) if signed else prices


def _is_data(cells: pd.Series) -> Flags:
    return as_text(cells).str.contains(r"\d").to_numpy()


def _trade_slot(options: ReadOptions) -> int:
    """The longest stretch of seconds that cannot straddle two bins."""
    lengths = [duration(text, "freq") for text in (options.freq, options.auction) if text]
    edges = chain.from_iterable(parse_sessions(options.hours)) if options.hours else ()
    return gcd(60, *lengths, *edges)
