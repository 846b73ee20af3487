"""Which columns hold the time, the volume, the price and the symbol."""

import re
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from ....errors import InputError, unknown
from ...files.numerals import as_text
from ...files.tables import NotATable
from ...options import ReadOptions
from ...tickers import Directory, is_ticker
from . import column_names, wide_tables
from .column_names import known_names, plain
from .column_sample import Cells
from .shares_or_money import is_value, may_be_value, shares_behind, size_and_price

_CLOCK = r"(?i)(?:0 days )?\d\d?:\d\d?(?::\d\d?(?:[.,:]\d+)?)?\s*(?:[ap]\.?m\.?)?(?:\s*[a-z+-].*)?"
_OTHER_DATE = "fiscal|periodend|quarterend|expir|settle|matur"  # what a row is about, and not when
_FRACTION = r"-?\d*[.,]\d*[1-9]\d*"


class Series(NamedTuple):
    """The columns of one symbol, which is named only where several lie side by side."""

    symbol: str | None
    volume: tuple[int, ...]  # to be added
    price: int | None
    range: tuple[int, ...] = ()  # open, high and low


class ColumnFinder:
    """Finds columns by name where the name is known, and else by what they hold."""

    def __init__(
        self,
        header_rows: list[list[str]],
        chunk: pd.DataFrame,
        options: ReadOptions,
        known: Directory | None = None,
    ):
        self._chunk, self._options, self._known = chunk, options, known or Directory(())
        width = chunk.shape[1]
        rows = [_aligned(row, width, chunk) for row in header_rows] or [[""] * width]
        self.names, self._owners = max(rows, key=known_names), [""] * width
        stated = re.split("[,+]", options.volume_column or "")
        fields, owners = wide_tables.split_names(rows)
        if len(rows) > 1 or not set(stated) & set(self.names):  # Volume_AAA may be asked for
            self.names, self._owners = fields, owners
        self._plain = [plain(name) for name in self.names]
        self.notes: list[str] = []
        self._doubts: list[str] = []
        self._cells = [Cells(chunk[column]) for column in range(width)]

    def title(self, column: int) -> str:
        return self.names[column] or str(column + 1)

    def text(self, name: str, what: str) -> pd.Series:
        return as_text(self._chunk[self.stated(name, what)])

    def stated(self, name: str, what: str) -> int:
        for candidates, wanted in ((self.names, name.strip()), (self._plain, plain(name))):
            if wanted and wanted in candidates:
                return candidates.index(wanted)
        if name.strip().isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        raise unknown(what, name, map(self.title, range(len(self.names))))

    def named(self, names: tuple[str, ...]) -> list[int]:
        return [n for name in names for n in self._by_name.get(name, ())]

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for column, name in enumerate(self._plain):
            found.setdefault(name, []).append(column)
        return found

    @cached_property
    def time(self) -> tuple[int, ...]:
        """One column of timestamps, or one of dates and one of times of day."""
        if stated := self._options.time_column:
            parts = [stated] if stated in self.names else stated.split(",")[:2]
            return tuple(self.stated(part, "time_column") for part in parts)
        order = list(dict.fromkeys([*self.named(column_names.TIME), *range(len(self.names))]))
        sizes = self.named(column_names.VOLUME)
        dated = [n for n in order if n not in sizes and self._cells[n].dated]
        # A sum of money can pass for a count of seconds, but nothing else is spelt like a date.
        named = self.named(column_names.TIME)
        dated.sort(key=lambda n: n not in named and self._cells[n].share(r"[\d.,]{9,}") > 0.5)
        dated.sort(key=lambda n: re.search(_OTHER_DATE, self._plain[n]) is not None)
        dated = dated or [n for n in named if self._cells[n].share(r"[3-6]\d{4}(?:\.0)?") == 1]
        if not dated and self._options.time_format:
            dated = order[:1]
        if not dated:
            raise NotATable(f"No column holds dates. Name one with time_column: {self._listed}.")
        date = dated[0]
        if self._cells[date].has_clock:
            return (date,)
        for n in order:
            if n != date and self._cells[n].share(_CLOCK) > 0.5:
                return date, n
        for n in dated:
            if self._cells[n].has_clock and self._plain[n] in column_names.TIME:
                return (n,)
        unnamed = [date + 1] if not any(self.names) and len(self.names) > date + 2 else []
        for n in [*self.named(("time", "hhmm", "время", "시간", "时间")), *unnamed]:
            if n != date and self._cells[n].share(r"(?:[0-2]?\d)?[0-5]?\d(?:[0-5]\d)?") > 0.9:
                return date, n
        return (date,)

    @cached_property
    def symbol(self) -> int | None:
        """The column of symbols, as far as the names and the known symbols show it."""
        if stated := self._options.symbol_column:
            unused = stated.lower() in ("none", "header") and stated not in self.names
            return None if unused else self.stated(stated, "symbol_column")
        found = [
            n for n in self.named(column_names.SYMBOL) if not self._owners[n] or n < self.time[0]
        ]
        if not any(self.names):
            found = [n for n in range(self.time[0]) if self._cells[n].share(r"[A-Za-z].*") > 0.9]
        if self._known:
            shares = {n: self._cells[n].share_known(self._known) for n in self._other_columns}
            least = 0 if found else 0.5
            found = [
                n for n in sorted(shares, key=lambda n: -shares[n]) if shares[n] > least
            ] + found
        return next((n for n in found if n not in self.time), None)

    @cached_property
    def labels(self) -> list[int]:
        """The columns that could hold symbols, being text or whole numbers and nothing else."""
        used = {n for each in self.series for n in (*each.volume, each.price, *each.range)}
        return [
            n
            for n in self._other_columns
            if n not in used and not self._cells[n].dated and self._cells[n].share(_FRACTION) < 0.2
        ]

    @property
    def _other_columns(self) -> list[int]:
        numbers = self.named((*column_names.VOLUME, *column_names.PRICE, *column_names.RANGE))
        return [n for n in range(len(self.names)) if n not in (*self.time, *numbers)]

    @cached_property
    def series(self) -> list[Series]:
        if self._has_a_column_each:
            return [Series(self.title(n), (n,), None) for n in self._untimed]
        volumes, price = self._volume_and_price()
        twins = [n for n, name in enumerate(self._plain) if name == self._plain[volumes[0]]]
        if len(volumes) > 1 or not all(self._owners[n] for n in twins):
            if (
                len(volumes) == 1 < len(twins)
                and self._plain[twins[0]]
                and not self._options.volume_column
            ):
                raise InputError(
                    f"{len(twins)} columns are called {self.names[twins[0]]}. "
                    "Give the number of one as volume_column."
                )
            return [Series(None, volumes, price, self._range(price))]
        owners = self._owners
        prices = {} if price is None else {owners[n]: n for n in self.named((self._plain[price],))}
        return [
            Series(owners[n], (n,), prices.get(owners[n]), self._range(price, owners[n]))
            for n in twins
        ]

    @property
    def _untimed(self) -> list[int]:
        return [n for n, name in enumerate(self.names) if n not in self.time and name]

    @property
    def _has_a_column_each(self) -> bool:
        """Whether the columns are named for symbols, and each holds its symbol's volume."""
        options = self._options
        if options.symbol_column or options.volume_column or any(self._owners):
            return (options.symbol_column or "").lower() == "header" and self.symbol is None
        cells = {self.names[n]: self._cells[n] for n in self._untimed}
        if not (self._known or all(map(is_ticker, cells))):
            return False
        numeric = all(each.numeric or not each.filled for each in cells.values())
        return numeric and wide_tables.are_volumes(
            {s: c.values for s, c in cells.items()}, self._known
        )

    def _range(self, price: int | None, owner: str = "") -> tuple[int, ...]:
        if price is None:
            return ()
        if not any(self.names):  # the three before the close, if they hold it
            columns = tuple(range(price - 3, price))
            if not set(columns) <= set(self.numeric):
                return ()
            high, low, close = (self._cells[n].values for n in (price - 2, price - 1, price))
            return columns if ((low <= close) & (close <= high)).mean() > 0.9 else ()
        found = [
            [n for n in self.named(names) if not owner or self._owners[n] == owner]
            for names in column_names.OPEN_HIGH_LOW
        ]
        last = self._plain[price] in column_names.PRICE[:-1]  # an adjusted price has another range
        return tuple(min(each) for each in found) if all(found) and last else ()

    @cached_property
    def numeric(self) -> list[int]:
        taken = (*self.time, self.symbol)
        return [n for n, cells in enumerate(self._cells) if n not in taken and cells.numeric]

    def doubts(self, kind: str | None) -> list[str]:
        volume = self.series[0].volume[0]
        by_header = self.series[0].symbol == self.title(volume)
        if kind == "trades" or by_header or self._options.volume_column:
            return self._doubts
        if volume not in self.named(column_names.MONEY):
            return self._doubts
        return [
            f"The column {self.title(volume)} is taken for volume, but may be money. Set "
            "volume_column to confirm or change it."
        ]

    def _volume_and_price(self) -> tuple[tuple[int, ...], int | None]:
        options = self._options
        # Charts add studies with a Close of their own after the bar's Last.
        price = min(
            self.named(column_names.LAST), default=next(iter(self.named(column_names.PRICE)), None)
        )
        named = self.named(column_names.VOLUME) or [
            n for n, name in enumerate(self._plain) if name.startswith("volume")
        ]
        pairs = [found for pair in column_names.VOLUME_PAIRS if len(found := self.named(pair)) == 2]
        ending = [n for n, name in enumerate(self._plain) if name.endswith("volume")]
        if not (named or pairs) and len(ending) == 1 and price is not None:
            named = [n for n in ending if re.match("cum|acc|day|traded", self._plain[n])]
        if stated := options.volume_column:
            parts = [stated] if stated in self.names else re.split("[,+]", stated)
            volume = [self.stated(part, "volume_column") for part in parts]
            if len(set(volume)) < len(volume):
                raise InputError(f"volume_column names a column twice: {stated}.")
        elif named:
            # Some exports leave one volume column at zero and fill another.
            traded = (n for n in named if as_text(self._chunk[n]).str.contains("[1-9]").any())
            volume = [next(traded, named[0]) if len(named) > 1 else named[0]]
        elif not (volume := next(iter(pairs), [])):
            column, price = self._by_position()
            volume = [column]
        if not stated and len(volume) == 1 and not any(self._owners):
            volume = [self._in_shares(volume[0], price, named)]
            if unit := column_names.other_unit(self.names[volume[0]]):
                self._doubts.append(
                    f"The column {self.title(volume[0])} is read as shares, but its name says "
                    f"{unit}. Convert it, or set volume_column to confirm it."
                )
        if stated := options.price_column:
            price = None if stated.lower() == "none" else self.stated(stated, "price_column")
        return tuple(volume), price

    def _in_shares(self, volume: int, price: int | None, named: list[int]) -> int:
        """The column of shares, if `volume` is their value. `named` could all be volume."""
        taken = (volume, price, *self.named((*column_names.RANGE, *column_names.TICKS)))
        others = [n for n in self.numeric if n not in taken]
        others = [n for n in others if not self._plain[n] or self._plain[n] != self._plain[volume]]
        if not others:
            return volume
        money, values = self._cells[volume].values, {n: self._cells[n].values for n in others}
        prices = None if price is None else self._cells[price].values
        if prices is None or (shares := shares_behind(money, prices, values)) is None:
            for n in others:
                its_value = prices is not None and is_value(values[n], prices, money)
                rival = n in named and not self.named(column_names.VOLUME) and prices is None
                if rival or (n in named and not its_value and may_be_value(money, values[n])):
                    self._doubts = [
                        f"The column {self.title(volume)} is taken for volume, but the shares may "
                        f"be in {self.title(n)}. Set volume_column to confirm or change it."
                    ]
            return volume
        self.notes.append(
            f"Column {self.title(volume)} is the price times column {self.title(shares)}, so it is "
            "money, and the latter is read as volume. Set volume_column to choose."
        )
        return shares

    def _by_position(self) -> tuple[int, int | None]:
        after = [n for n in self.numeric if n > self.time[-1]] or self.numeric
        if not self.named((*column_names.PRICE, *column_names.RANGE)):
            if len(after) == 1:
                return after[0], None
            values = [self._cells[n].values for n in after[:5]]
            if len(after) == 2 and not any(self.names):
                price, volume = sorted(after, key=lambda n: self._cells[n].roughness)
                return volume, price
            if len(after) >= 5 and not (values[1] < values[2]).any():
                bounded = (values[2] <= values[3]) & (values[3] <= values[1])
                if bounded.mean() > 0.9:  # open, high, low, close, volume
                    return after[4], after[3]
            unnamed = {n: self._cells[n].values for n in self.numeric[:8]}
            if not any(self.names) and (found := size_and_price(unnamed)):
                return found
        raise NotATable(
            f"No column is clearly volume. Name one with volume_column: {self._listed}."
            + " If each column is a symbol's volume, set symbol_column=header." * any(self.names)
        )

    @property
    def _listed(self) -> str:
        return ", ".join(map(self.title, range(min(len(self.names), 20))))


def _aligned(names: list[str], width: int, chunk: pd.DataFrame) -> list[str]:
    """A header padded to the data, which may have an unnamed time of day or row label."""
    names = names[:width]
    while names and not names[-1]:
        names = names[:-1]
    if len(names) == width - 1 and known_names(names) > 1:
        if Cells(chunk[1]).share(_CLOCK) > 0.5 and plain(names[1]) not in column_names.TIME:
            return [names[0], "", *names[1:]]
        if not Cells(chunk[0]).dated or plain(names[0]) not in column_names.TIME:
            return ["", *names]
    return [*names, *[""] * (width - len(names))]
