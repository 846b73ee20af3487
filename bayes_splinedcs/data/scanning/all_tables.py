"""One pass over every table of a source, which sets aside those that are not bars or trades."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

from ...errors import InputError
from ..files import sources
from ..files.folders import File, Listing, listing
from ..files.rows import AlreadyRead, SymbolRows
from ..files.scanned import ScannedTable
from ..files.sources import Part, Unopened
from ..files.tables import Table
from ..grid.frames import holds_counts
from ..guessing.layout.date_order import UnclearOrder
from ..guessing.layout.stray_files import find_strays, sort_by_name
from ..guessing.layout.wanted_tables import bars_or_trades, dated_rows
from ..options import ReadOptions
from .gathering import SeveralSymbols
from .one_table import Watch, scan_table

_PEERS = 3  # files with usual names that are read to judge those with odd ones


class SourceScan:
    """Every table of a source, read on construction.

    `watch` sees the symbols of a table after each chunk, and may stop the reading by raising.
    """

    def __init__(
        self,
        source: Any,
        options: ReadOptions,
        known: AlreadyRead | None,
        watch: Watch | None = None,
    ) -> None:
        self._options = options
        self._watch = watch
        self.passed_over: set[str] = set()  # symbols other than the one asked for

        found = listing(source)
        tables = self._scan_all(found.files, known)
        unopened = [table.title for table in tables if isinstance(table.error, Unopened)]
        self.unopened = found.others + unopened  # files whose names show that they are not data
        tables = [table for table in tables if not isinstance(table.error, Unopened)]

        strays = find_strays(tables)
        self.strays = {tables[n].title: reason for n, reason in strays.items()}
        self.tables = [table for n, table in enumerate(tables) if n not in strays]
        _place_among_others(self.tables)

    def again(self, table: ScannedTable, known: AlreadyRead) -> dict[str | None, SymbolRows]:
        """The rows of a table, read once more now that more is `known`."""
        return next(self._scan(table.file, known, only=table.inside)).symbols

    def _scan_all(self, files: list[File], known: AlreadyRead | None) -> list[ScannedTable]:
        tables: list[ScannedTable] = []
        for file in files:
            tables += self._scan(file._replace(source=sources.rereadable(file.source)), known)
        # A file of one day cannot show whether the day or the month comes first, but another may.
        for table in tables:
            if isinstance(table.error, UnclearOrder) and self._options.dayfirst is not None:
                (again,) = self._scan(table.file, known, only=table.inside)
                table.symbols = again.symbols
                table.error = again.error
        return tables

    def _scan(
        self, file: File, known: AlreadyRead | None, only: tuple[str, ...] | None = None
    ) -> Iterator[ScannedTable]:
        """Each table of a file, or `only` the one at this path within it."""
        for part in _parts(file, self._options):
            if only is None or only == part.inside:
                yield self._scan_part(file, part, known)

    def _scan_part(self, file: File, part: Part, known: AlreadyRead | None) -> ScannedTable:
        try:
            if isinstance(part.table, InputError):
                raise part.table
            scan = _scan_counted_bins if holds_counts(file.source) else scan_table
            symbols, passed_over = scan(part.table, self._options, known, self._watch)
        except SeveralSymbols:
            raise
        except InputError as error:
            return ScannedTable(file=file, inside=part.inside, error=error)
        self.passed_over |= passed_over
        self._keep_date_order(symbols.values())
        return ScannedTable(file=file, inside=part.inside, symbols=symbols)

    def _keep_date_order(self, found: Iterable[SymbolRows]) -> None:
        """The first table that shows the order of day and month settles it for the others."""
        for rows in found:
            if self._options.dayfirst is None and "dayfirst" in rows.audit.inferred:
                self._options = replace(self._options, dayfirst=rows.audit.inferred["dayfirst"])


def without_strays(source: Any, options: ReadOptions) -> tuple[list[File], dict[str, str]]:
    """The files of `source`, and why others are strays, from a look at the oddly named alone."""
    files = listing(source).files
    usual, odd = sort_by_name(files)
    if not odd:
        return files, {}
    scan = SourceScan(Listing(files=[*usual[:_PEERS], *odd], others=[]), options, known=None)
    strays = {file.path for file in odd} - {table.file.path for table in scan.tables}
    return [file for file in files if file.path not in strays], scan.strays


def _scan_counted_bins(
    table: Table, options: ReadOptions, known: AlreadyRead | None, watch: Watch | None
) -> tuple[dict[str | None, SymbolRows], set[str]]:
    """As `scan_table`, for our own bins of trades that have been counted already."""
    if options.count_trades is False:
        raise InputError("These bins hold numbers of trades, which cannot stand for their sizes.")
    as_bars = replace(options, count_trades=None, kind="bars")
    symbols, passed_over = scan_table(table, as_bars, known, watch)
    for rows in symbols.values():
        rows.are_counts = True
    return symbols, passed_over


def _parts(file: File, options: ReadOptions) -> Iterator[Part]:
    """The tables of a file. A fault of the whole file comes as one more part."""
    wanted = dated_rows if options.count_trades else bars_or_trades  # a time alone can be counted
    finder = wanted(sources.CHUNK_ROWS)
    try:
        with closing(sources.tables_in(file.source, options, finder)) as parts:
            yield from parts
    except InputError as error:
        yield Part(inside=(), table=error)


def _place_among_others(tables: list[ScannedTable]) -> None:
    """Mark each table that has a file to itself. Among several, a fault names its table."""
    per_file = Counter(id(table.file) for table in tables)
    for table in tables:
        table.alone = per_file[id(table.file)] == 1
        if len(tables) > 1 and table.title:
            table.error = _within(table.title, table.error)
            for rows in table.symbols.values():
                rows.error = _within(table.title, rows.error)


def _within(title: str, error: InputError | None) -> InputError | None:
    return None if error is None else InputError(f"{title}: {error}")
