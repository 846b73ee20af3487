"""Guessing which files or sheets lie among bars or trades, and are something else."""

from collections import Counter
from typing import NamedTuple

from ...clock import DAY
from ...files.folders import File, stem
from ...files.scanned import ScannedTable
from ...files.sources import Damaged
from ...files.tables import NotATable
from ...tickers import is_ticker, uncounted

_PAPERS = ("README", "LICENSE", "NOTES")  # in capitals, and yet no symbols


class _NameStyle(NamedTuple):
    ending: str
    coded: bool  # the name is like a symbol's or a day's, and not made of words


class _Norms(NamedTuple):
    """What the tables that are surely bars or trades are like."""

    n_tables: int
    styles: set[_NameStyle]
    name_their_symbols: bool  # in their rows or headers, so that the names of files need not
    volume_columns: Counter[str]
    coded_volume_columns: set[str]  # those of the tables with coded names


def find_strays(tables: list[ScannedTable]) -> dict[int, str]:
    """The tables to leave out, by their numbers, each with the reason.

    One that is named as the sound ones are is a symbol's or a day's, and its fault is reported.
    """
    sound = [table for table in tables if table.symbols and not _is_daily(table)]
    if not sound:
        return {}
    norms = _Norms(
        n_tables=len(sound),
        styles={_style_of(table) for table in sound},
        name_their_symbols=all(None not in table.symbols for table in sound),
        volume_columns=Counter(map(_volume_column, sound)),
        coded_volume_columns={_volume_column(table) for table in sound if _style_of(table).coded},
    )
    reasons = {n: _why_stray(table, norms) for n, table in enumerate(tables)}
    return {n: reason for n, reason in reasons.items() if reason}


def sort_by_name(files: list[File]) -> tuple[list[File], list[File]]:
    """The files that are named in the usual style, and the odd ones that the user did not name."""
    styles = [_style(file.path) for file in files]
    counts = Counter(styles)
    usual_style = max(counts, key=lambda style: (style.coded, counts[style]))
    usual = []
    odd = []
    for file, style in zip(files, styles, strict=True):
        if style == usual_style:
            usual.append(file)
        elif not file.by_name:
            odd.append(file)
    return usual, odd


def _why_stray(table: ScannedTable, norms: _Norms) -> str | None:
    if table.file.by_name and not table.inside:
        return None  # the user asked for it
    if table.symbols and _is_daily(table):
        return "Its rows have dates but no times of day."
    if table.error:
        first_sentence, _, _ = str(table.error).partition(". ")
        return first_sentence.rstrip(".") + "." if _fails_as_a_stray(table, norms) else None
    if not table.symbols:
        return None if _style_of(table) in norms.styles else "It has no rows."
    if _has_odd_name_and_columns(table, norms):
        return "Neither its name nor its columns are like those of the other files."
    return None


def _fails_as_a_stray(table: ScannedTable, norms: _Norms) -> bool:
    """Whether a table's fault comes of its being something else, and not of damage to data."""
    if isinstance(table.error, Damaged):
        return False
    style = _style_of(table)
    if not style.coded and all(usual.coded for usual in norms.styles):
        return True
    if not isinstance(table.error, NotATable):
        return False
    if style not in norms.styles:
        return True
    # A sheet of notes or a table of instruments has no ending to tell it by.
    is_worded_sheet = bool(table.inside) and not style.ending and not style.coded
    is_other_field = norms.name_their_symbols and not style.coded  # close.csv beside volume.csv
    return is_worded_sheet or is_other_field


def _has_odd_name_and_columns(table: ScannedTable, norms: _Norms) -> bool:
    """Whether a table with words for a name lacks the one volume column of those with symbols."""
    if len(norms.coded_volume_columns) != 1 or _style_of(table).coded:
        return False
    column = _volume_column(table)
    in_the_minority = 2 * norms.volume_columns[column] < norms.n_tables
    return column not in norms.coded_volume_columns and in_the_minority


def _style_of(table: ScannedTable) -> _NameStyle:
    return _style(table.inside or table.file.path)


def _style(path: tuple[str, ...]) -> _NameStyle:
    name = path[-1] if path else ""
    bare = stem(name)
    rest = uncounted(bare)
    has_date_or_number = not rest or rest != bare
    has_symbol = any(map(is_ticker, rest.split("_"))) or "." in rest  # as in aapl.us
    coded = (has_date_or_number or has_symbol) and rest not in _PAPERS
    return _NameStyle(ending=name[len(bare) :].lower(), coded=coded)


def _volume_column(table: ScannedTable) -> str:
    rows = next(iter(table.symbols.values()))
    return str(rows.audit.inferred.get("volume_column")).casefold()


def _is_daily(table: ScannedTable) -> bool:
    """Whether its rows have dates, and no time of day."""
    sound = [rows for rows in table.symbols.values() if not rows.error]
    # The first and last times settle it for nearly every table, without sorting its rows.
    if not sound or any(time % DAY for rows in sound for time in rows.span()):
        return False
    times = [rows.records()["time"] for rows in sound]
    return not any((own % DAY).any() for own in times)
