"""One pass over every table of a source, which sets aside those that are not bars or trades."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

from ...errors import InputError
from ..clock import DAY
from ..files.folders import File, Listing, listing, stem
from ..files.rows import AlreadyRead, SymbolRows
from ..files.sources import Damaged, Part, Unopened, dated_rows, rereadable, tables_in
from ..files.tables import NotATable
from ..guessing.layout.date_order import UnclearOrder
from ..options import ReadOptions
from ..tickers import is_ticker, uncounted
from .one_table import scan_table

_PAPERS = ("README", "LICENSE", "NOTES")

type Watch = Callable[[Iterable[str | None]], None]


class SeveralSymbols(InputError):
    """One series was asked for."""


@dataclass
class Scanned:
    """One table: its rows by symbol, or under None if it names none, or else its fault."""

    file: File
    inside: tuple[str, ...]
    symbols: dict[str | None, SymbolRows] = field(default_factory=dict)
    error: InputError | None = None
    alone: bool = False  # no other table of its file is read, so the file's name stands for it

    @property
    def path(self) -> tuple[str, ...]:
        return tuple(map(stem, (*self.file.path, *(() if self.alone else self.inside))))

    @property
    def title(self) -> str:
        return "/".join(self.inside or self.file.path[-1:])


class Survey:
    """`watch` sees the symbols of a table after each chunk, and may stop the reading."""

    def __init__(
        self,
        source: Any,
        options: ReadOptions,
        known: AlreadyRead | None,
        watch: Watch | None = None,
    ) -> None:
        self._options, self._watch = options, watch
        self.passed_over: set[str] = set()  # symbols other than the one asked for
        files, others = listing(source)
        tables = [
            table
            for file in files
            for table in self._scan(file._replace(source=rereadable(file.source)), known)
        ]
        # A file of one day cannot show whether the day or the month comes first, but another may.
        for table in tables:
            if isinstance(table.error, UnclearOrder) and self._options.dayfirst is not None:
                (again,) = self._scan(table.file, known, table.inside)
                table.symbols, table.error = again.symbols, again.error
        self.unopened = others + [t.title for t in tables if isinstance(t.error, Unopened)]
        tables = [table for table in tables if not isinstance(table.error, Unopened)]
        strays = _strays(tables)
        self.strays = {tables[n].title: reason for n, reason in strays.items()}
        self.tables = [table for n, table in enumerate(tables) if n not in strays]
        counts = Counter(id(table.file) for table in self.tables)
        for table in self.tables:
            table.alone = counts[id(table.file)] == 1
            if len(self.tables) > 1 and table.title:
                table.error = _within(table.title, table.error)
                for rows in table.symbols.values():
                    rows.error = _within(table.title, rows.error)

    def again(self, table: Scanned, known: AlreadyRead) -> dict[str | None, SymbolRows]:
        return next(self._scan(table.file, known, table.inside)).symbols

    def _scan(
        self, file: File, known: AlreadyRead | None, only: tuple[str, ...] | None = None
    ) -> Iterator[Scanned]:
        for inside, table in _parts(file, self._options):
            if only not in (None, inside):
                continue
            found = Scanned(file, inside)
            try:
                if isinstance(table, InputError):
                    raise table
                found.symbols, others = scan_table(table, self._options, known, self._watch)
                self.passed_over |= others
            except SeveralSymbols:
                raise
            except InputError as error:
                found.error = error
            for rows in found.symbols.values():
                if self._options.dayfirst is None and "dayfirst" in rows.audit.inferred:
                    self._options = replace(self._options, dayfirst=rows.audit.inferred["dayfirst"])
            yield found


def without_strays(source: Any, options: ReadOptions) -> tuple[list[File], dict[str, str]]:
    """The files of `source`, and why others are strays, from a look at the oddly named alone."""
    files = listing(source).files
    styles = [_style(Scanned(file, ())) for file in files]
    usual = max(Counter(styles).items(), key=lambda item: (item[0][1], item[1]))[0]
    odd = [
        file for file, own in zip(files, styles, strict=True) if own != usual and not file.by_name
    ]
    if not odd:
        return files, {}
    peers = [file for file, own in zip(files, styles, strict=True) if own == usual][:3]
    survey = Survey(Listing([*peers, *odd], []), options, None)
    strays = {file.path for file in odd} - {table.file.path for table in survey.tables}
    return [file for file in files if file.path not in strays], survey.strays


def _parts(file: File, options: ReadOptions) -> Iterator[Part]:
    try:
        with closing(tables_in(file.source, options, dated_rows())) as parts:
            yield from parts
    except InputError as error:
        yield Part((), error)


def _within(title: str, error: InputError | None) -> InputError | None:
    return error and InputError(f"{title}: {error}")


def _strays(tables: list[Scanned]) -> dict[int, str]:
    """By their numbers, the tables that lie among bars or trades and are something else, and why.

    One that is named as the sound ones are is a symbol's or a day's, and its fault is reported.
    """
    sound = [table for table in tables if table.symbols and not _is_daily(table)]
    if not sound:
        return {}
    styles = Counter(map(_style, sound))
    self_named = all(None not in table.symbols for table in sound)
    volumes = Counter(map(_volume_column, sound))
    ticker_volumes = {_volume_column(table) for table in sound if _style(table)[1]}
    found = {}
    for n, table in enumerate(tables):
        style = _style(table)
        if table.file.by_name and not table.inside:
            continue
        if table.symbols and _is_daily(table):
            found[n] = "Its rows have dates but no times of day."
        elif table.error:
            # A sheet of notes or a table of instruments has no ending to tell it by.
            unlike = style not in styles or (bool(table.inside) and not any(style))
            unlike = unlike or (self_named and not style[1])  # close.csv beside volume.csv
            worded = not style[1] and all(coded for _, coded in styles)
            if not isinstance(table.error, Damaged) and (
                worded or (unlike and isinstance(table.error, NotATable))
            ):
                found[n] = str(table.error).partition(". ")[0].rstrip(".") + "."
        elif not table.symbols and style not in styles:
            found[n] = "It has no rows."
        elif table.symbols and len(ticker_volumes) == 1 and not style[1]:
            own = _volume_column(table)
            if own not in ticker_volumes and 2 * volumes[own] < len(sound):
                found[n] = "Neither its name nor its columns are like those of the other files."
    return found


def _style(table: Scanned) -> tuple[str, bool]:
    """Its ending, and whether its name is like a symbol's or a day's."""
    name = "".join((table.inside or table.file.path)[-1:])
    rest = uncounted(stem(name))
    coded = not rest or rest != stem(name) or any(map(is_ticker, rest.split("_")))
    return name[len(stem(name)) :].lower(), (coded or "." in rest) and rest not in _PAPERS


def _volume_column(table: Scanned) -> str:
    rows = next(iter(table.symbols.values()))
    return str(rows.audit.inferred.get("volume_column")).casefold()


def _is_daily(table: Scanned) -> bool:
    """Whether its rows have dates, and no time of day."""
    spans = [rows.span() for rows in table.symbols.values() if not rows.error]
    if not spans or any(time % DAY for span in spans for time in span):
        return False
    times = [rows.records()["time"] for rows in table.symbols.values() if not rows.error]
    return not any((each % DAY).any() for each in times)
