"""Guessing which column of a long table holds the symbols.

No list of names is complete, so it is the column that makes repeated times unique.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....arrays import Floats, Ints
from ....errors import InputError
from ...files.decisions import SeriesColumns
from ...files.fields import filled_down
from ...files.numerals import as_labels, as_text
from ...files.rows import Records, SymbolRows
from ...files.stamps import distinct
from ...tickers import is_ticker
from .bar_spacing import bar_seconds
from .column_names import RANGE, SIDES, SYMBOL
from .columns import ColumnFinder

_FRACTION = r"-?\d*[.,]\d*[1-9]\d*"
_MANY_FRACTIONS = 0.2  # a column with this share of them holds amounts, and not codes
_FEWEST_TIMES = 3  # that can show whether rows are evenly spaced

_FEW_REPEATS = 0.05  # below this share of rows, repeated times are duplicates of one symbol's bars
_LEFT_REPEATED = 0.02  # the share of the repeats that may outlast the right column, as duplicates
# Symbols number little more than the rows of the fullest time. A count of trades makes rows unique
# too, but it has new values at every time.
_LABELS_PER_ROW_AT_ONCE = 2

_FEWEST_PRICES = 50  # that can show how often prices leap
_LEAP = 0.02  # a step in logs that one symbol's price seldom takes from trade to trade
_FEW_LEAPS = 0.05  # below this share of trades, the leaps may all be one symbol's
_LEAPS_CUT_BY = 20  # the right column leaves under one leap in so many
_TRADES_PER_SYMBOL = 10  # with fewer, a column removes the leaps only by parting every trade

# A second symbol goes back over the times of the first. If less than this share of the rows under a
# new label do, they only go on with the series, as a new month or contract does.
_GOES_BACK = 0.1


class SymbolColumnFinder:
    """Seeks the column chunk by chunk, since the first chunks may hold one symbol alone."""

    def __init__(self, columns: ColumnFinder) -> None:
        self.column = columns.symbol
        self.earlier_symbol = ""  # that of the chunks which came before the column was found
        self.doubts: list[str] = []
        self.has_begun = False
        self._columns = columns
        self._options = columns.options
        self._constant: dict[int, str] = {}  # the columns that have had one value so far

    def search_first(
        self, chunk: pd.DataFrame, at: Ints, records: Records, series: list[SeriesColumns]
    ) -> None:
        """Decide on the first rows of data, which are `at` these positions of a chunk."""
        self.has_begun = True
        if self._options.symbol_column:
            return
        times = records["time"][at]
        labels = {n: chunk[n].iloc[at] for n in _label_columns(self._columns, series)}
        if self.column is not None:
            has_rivals = any(column != self.column for column in labels)
            if has_rivals and self._times_should_be_unique(times):
                self._check_named(times, as_labels(chunk[self.column].iloc[at]), labels)
            return
        if self._times_should_be_unique(times) and _repeats(times):
            labels = {column: _with_blocks_filled(cells) for column, cells in labels.items()}
            self.column = _telling_times_apart(times, labels)
        if self.column is None:
            self.column = _telling_prices_apart(times, records["price"][at], labels)
        self._constant = {
            column: as_labels(cells[:1]).iloc[0]
            for column, cells in labels.items()
            if cells.nunique() == 1
        }

    def search_later(
        self, chunk: pd.DataFrame, at: Ints, records: Records, earlier: SymbolRows | None
    ) -> None:
        """Look for a second symbol in a later chunk. `earlier` are the rows that named none."""
        if self.column is not None or earlier is None or earlier.error:
            return
        times = records["time"][at]
        begin, end = earlier.span()
        for column, value in list(self._constant.items()):
            changed = (as_labels(chunk[column].iloc[at]) != value).to_numpy()
            if not changed.any():
                continue
            del self._constant[column]
            end = max(end, int(times[~changed].max(initial=end)))
            goes_back = (begin <= times[changed]) & (times[changed] < end)
            if goes_back.mean() < _GOES_BACK:
                continue
            if earlier.slot:
                raise InputError(
                    f"Row {chunk.index[at[changed][0]]:,}: the time runs back where "
                    f"{self._columns.title(column)} changes. Set symbol_column to it, or none."
                )
            self.column = column
            self.earlier_symbol = value
            return

    def _times_should_be_unique(self, times: Ints) -> bool:
        """Whether the rows are bars, of which the user has not said that they repeat."""
        if self._options.duplicates:
            return False
        if self._options.kind:
            return self._options.kind == "bars"
        if self._columns.named(RANGE):
            return True
        times = distinct(times)
        return len(times) < _FEWEST_TIMES or bool(bar_seconds(times))

    def _check_named(self, times: Ints, names: pd.Series, labels: dict[int, pd.Series]) -> None:
        """Replace or doubt a column named for symbols, if it leaves two series under one."""
        if not _repeats(times, names):
            return
        other = _telling_times_apart(times, labels)
        if other is not None and self._is_likelier(other, labels[other], names):
            self.column = other
            return
        if other is None:
            time_and_name, _ = pd.MultiIndex.from_arrays([times, names]).factorize()
            other = _telling_times_apart(time_and_name, labels)
        if other is not None:
            title = self._columns.title(other)
            self.doubts.append(
                f"Some symbols have several rows for one time, which the column {title} tells "
                f"apart. Keep the rows of one {title}, or set symbol_column or duplicates=sum."
            )

    def _is_likelier(self, column: int, cells: pd.Series, names: pd.Series) -> bool:
        """Whether a column is named for symbols too, or is spelt so while `names` is not."""
        if column in self._columns.named(SYMBOL):
            return True
        return _all_tickers(as_labels(cells)) and not _all_tickers(names)


def heads_blocks(labels: pd.Series) -> bool:
    """Whether each symbol is written only above its rows, as when merged cells are saved."""
    written = labels[labels != ""]
    mostly_blank = 0 < 2 * len(written) < len(labels)
    return mostly_blank and labels.iloc[0] != "" and written.is_unique


def _with_blocks_filled(cells: pd.Series) -> pd.Series:
    text = as_text(cells)
    return filled_down(text, above="") if heads_blocks(text) else cells


def _label_columns(columns: ColumnFinder, series: list[SeriesColumns]) -> list[int]:
    """The columns that could hold symbols, being text or whole numbers and nothing else."""
    used = {n for each in series for n in (*each.volume, each.price, *each.open_high_low)}
    samples = {n: columns.samples[n] for n in columns.unclaimed if n not in used}
    return [
        column
        for column, sample in samples.items()
        if not sample.is_dated and sample.share(_FRACTION) < _MANY_FRACTIONS
    ]


def _all_tickers(labels: pd.Series) -> bool:
    return all(map(is_ticker, labels.unique()))


def _repeats(times: Ints, labels: pd.Series | None = None) -> int:
    """How many rows have the time, and the label, of an earlier one."""
    if labels is None:
        return len(times) - len(pd.unique(times))
    return int(pd.DataFrame({"time": times, "label": labels.array}).duplicated().sum())


class _Unlikeness(NamedTuple):
    """How unlike symbols a column's labels are. The earlier fields count for more."""

    only_numbers: bool
    n_labels: int
    not_tickers: bool
    longest: int  # a mnemonic is shorter than an ISIN or a company's name


def _telling_times_apart(times: Ints, candidates: Mapping[int, pd.Series]) -> int | None:
    """The column that makes repeated times unique, with the labels that are most like symbols."""
    repeated = _repeats(times)
    if repeated < max(_FEW_REPEATS * len(times), 1):
        return None
    most_at_once = int(pd.Series(times).value_counts().iloc[0])
    found = {}
    for column, labels in candidates.items():
        values = labels.value_counts(dropna=False).index
        if len(values) > _LABELS_PER_ROW_AT_ONCE * most_at_once:
            continue
        if _repeats(times, labels) > _LEFT_REPEATED * repeated:
            continue
        names = values.astype("str")
        if all(name.casefold() in SIDES for name in names):
            continue
        found[column] = _Unlikeness(
            only_numbers=not names.str.contains(r"[^\d.-]").any(),
            n_labels=len(names),
            not_tickers=not all(map(is_ticker, names)),
            longest=max(len(str(name)) for name in names),
        )
    return min(found, key=lambda column: found[column], default=None)


def _telling_prices_apart(
    times: Ints, prices: Floats, candidates: Mapping[int, pd.Series]
) -> int | None:
    """The column within whose labels prices stop leaping. Trades seldom share a time."""
    priced = np.flatnonzero(prices > 0)
    in_order = priced[times[priced].argsort(kind="stable")]
    logs = pd.Series(np.log(prices[in_order]))
    if len(logs) < _FEWEST_PRICES:
        return None
    leaps = (logs.diff().abs() > _LEAP).mean()
    if leaps < _FEW_LEAPS:
        return None
    for column, labels in candidates.items():
        groups = logs.groupby(labels.iloc[in_order].to_numpy())
        if groups.ngroups >= len(logs) / _TRADES_PER_SYMBOL:
            continue
        if (groups.diff().abs() > _LEAP).mean() < leaps / _LEAPS_CUT_BY:
            return column
    return None
