"""Finding the columns of time and symbol in any dated table, and those left for numbers."""

from functools import cached_property

import pandas as pd

from ...options import ReadOptions
from ...tickers import Directory
from .column_names import PRICE, RANGE, SYMBOL, VOLUME
from .named_columns import NamedColumns
from .time_columns import find_time_columns

# Where no name shows a column of symbols, more than this share of its cells must be known ones.
_MOSTLY_KNOWN = 0.5


class ColumnFinder(NamedColumns):
    """Finds columns by name where the name is known, and else by what they hold.

    Each is sought only when it is asked for, so a table need not have the others.
    """

    def __init__(
        self,
        header_rows: list[list[str]],
        chunk: pd.DataFrame,
        options: ReadOptions,
        known: Directory | None = None,
    ) -> None:
        super().__init__(header_rows, chunk, options)
        self.known_symbols = known or Directory(())

    @cached_property
    def time(self) -> tuple[int, ...]:
        """One column of timestamps, or one of dates and one of times of day."""
        return find_time_columns(self)

    @cached_property
    def symbol(self) -> int | None:
        """The column of symbols, as far as the names and the known symbols show it."""
        if stated := self.options.symbol_column:
            if stated.lower() in ("none", "header") and stated not in self.names:
                return None
            return self.stated(stated, "symbol_column")
        candidates = self._placed_as_symbols()
        if self.known_symbols:
            least_share = 0 if candidates else _MOSTLY_KNOWN
            candidates = self._holding_known_symbols(least_share) + candidates
        return next((column for column in candidates if column not in self.time), None)

    @cached_property
    def numeric(self) -> list[int]:
        """The columns of numbers, other than those of the time and the symbol."""
        taken = (*self.time, self.symbol)
        return [n for n, sample in enumerate(self.samples) if n not in taken and sample.is_numeric]

    @property
    def unclaimed(self) -> list[int]:
        """The columns that hold no time, and are not named as a volume or a price."""
        taken = {*self.time, *self.named((*VOLUME, *PRICE, *RANGE))}
        return [column for column in range(len(self.names)) if column not in taken]

    def _placed_as_symbols(self) -> list[int]:
        """The columns named for symbols. With no header, those of words before the time."""
        if self.has_header:
            return [n for n in self.named(SYMBOL) if not self.symbols[n] or n < self.time[0]]
        return [n for n in range(self.time[0]) if self.samples[n].nearly_all(r"[A-Za-z].*")]

    def _holding_known_symbols(self, least_share: float) -> list[int]:
        """The columns with more than this share of known symbols, the fullest first."""
        shares = {n: self.samples[n].share_known(self.known_symbols) for n in self.unclaimed}
        holding = [column for column, share in shares.items() if share > least_share]
        return sorted(holding, key=lambda column: -shares[column])
