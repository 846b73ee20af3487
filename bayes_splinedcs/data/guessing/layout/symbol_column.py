"""The symbol of each row of a long table, from whichever column turns out to hold it."""

import pandas as pd

from ....arrays import Ints
from ....errors import InputError
from ...files.numerals import as_labels, as_text
from ...files.rows import Records, SymbolRows
from ...files.stamps import distinct
from ...options import ReadOptions
from ...tickers import is_ticker
from . import column_names, wide_tables
from .bar_spacing import bar_seconds
from .columns import ColumnFinder


class Owners:
    """No list of names is complete, so the column is the one that makes repeated times unique."""

    def __init__(self, columns: ColumnFinder, options: ReadOptions) -> None:
        self._columns, self._options = columns, options
        self.column = columns.symbol
        self.first = ""  # the symbol of the chunks that came before the column was found
        self.doubts: list[str] = []
        self._steady: dict[int, str] | None = None  # columns that have had one value so far
        self._above: str | None = None  # the last symbol, where it is written only once

    def of(
        self, chunk: pd.DataFrame, rows: Ints, records: Records, earlier: SymbolRows | None
    ) -> pd.Series | None:
        """The symbols of these rows, if the table has any. `earlier` are those that had none."""
        begins = self._steady is None
        if begins:
            self._steady = {}
            if not self._options.symbol_column:
                self._search(chunk, rows, records[rows])
        elif self.column is None and earlier is not None and not earlier.error:
            self._search_again(chunk, rows, records["time"][rows], earlier)
        if self.column is None:
            return None
        names = as_labels(chunk[self.column].iloc[rows])
        if self._above is not None or (begins and wide_tables.heads_blocks(names)):
            names = wide_tables.filled_down(names, self._above or "")
            self._above = names.iloc[-1]
        return names

    def _search(self, chunk: pd.DataFrame, rows: Ints, records: Records) -> None:
        columns, times = self._columns, records["time"]
        labels = {n: chunk[n].iloc[rows] for n in columns.labels}
        if self.column is not None:
            if len(labels.keys() - {self.column}) and self._are_bars(times):
                self._check(times, as_labels(chunk[self.column].iloc[rows]), labels)
            return
        if self._are_bars(times) and not self._options.duplicates:
            for n, cells in labels.items():
                if wide_tables.repeats(times) and wide_tables.heads_blocks(text := as_text(cells)):
                    labels[n] = wide_tables.filled_down(text, "")
            self.column = wide_tables.telling_apart(times, labels)
        if self.column is None:
            self.column = wide_tables.telling_prices_apart(times, records["price"], labels)
        self._steady = {n: as_labels(c[:1]).iloc[0] for n, c in labels.items() if c.nunique() == 1}

    def _check(self, times: Ints, names: pd.Series, labels: dict[int, pd.Series]) -> None:
        """A column that is named for symbols may still leave two series under one."""
        if self._options.duplicates or not wide_tables.repeats(times, names):
            return
        keys = pd.MultiIndex.from_arrays([times, names]).factorize()[0]
        if (other := wide_tables.telling_apart(times, labels)) is not None:
            spelt = [
                all(map(is_ticker, each.unique())) for each in (as_labels(labels[other]), names)
            ]
            if other in self._columns.named(column_names.SYMBOL) or spelt == [True, False]:
                self.column = other
                return
        else:
            other = wide_tables.telling_apart(keys, labels)
        if other is not None:
            title = self._columns.title(other)
            self.doubts.append(
                f"Some symbols have several rows for one time, which the column {title} tells "
                f"apart. Keep the rows of one {title}, or set symbol_column or duplicates=sum."
            )

    def _search_again(
        self, chunk: pd.DataFrame, rows: Ints, times: Ints, earlier: SymbolRows
    ) -> None:
        """A table in order of symbol shows its second one only after the rows of its first."""
        steady, (begin, end) = self._steady or {}, earlier.span()
        for column, value in list(steady.items()):
            if (other := (as_labels(chunk[column].iloc[rows]) != value).to_numpy()).any():
                del steady[column]
                end = max(end, int(times[~other].max(initial=end)))
                if ((begin <= times[other]) & (times[other] < end)).mean() < 0.1:
                    continue
                if earlier.slot:
                    raise InputError(
                        f"Row {chunk.index[rows[other][0]]:,}: the time runs back where "
                        f"{self._columns.title(column)} changes. Set symbol_column to it, or none."
                    )
                self.column, self.first = column, value
                return

    def _are_bars(self, times: Ints) -> bool:
        if self._options.kind:
            return self._options.kind == "bars"
        times = distinct(times)
        return (
            bool(self._columns.named(column_names.RANGE))
            or len(times) < 3
            or bool(bar_seconds(times))
        )
