"""Which columns hold the time, the volume, the price and the symbol."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import InputError, unknown
from ..options import ReadOptions
from . import headers
from .amounts import shares_behind, size_and_price
from .headers import known_names, plain
from .numerals import as_text, parse_numbers
from .stamps import looks_dated, stamp_text

_CLOCK = r"(?i)(?:0 days )?\d\d?:\d\d(?::\d\d(?:[.,:]\d+)?)?\s*(?:[ap]\.?m\.?)?(?:\s*[a-z+-].*)?"
_HAS_CLOCK = r"[ T_]\d|^\d{9,}|^\d+[.,]\d+$"
_SAMPLE_ROWS = 200


class Series(NamedTuple):
    """The columns of one symbol, which is named only where several lie side by side."""

    symbol: str | None
    volume: tuple[int, ...]  # to be added
    price: int | None
    range: tuple[int, ...] = ()  # open, high and low


class Columns:
    """Finds columns by name where the name is known, and else by what they hold."""

    def __init__(self, header_rows: list[list[str]], chunk: pd.DataFrame, options: ReadOptions):
        self._chunk, self._options = chunk, options
        width = chunk.shape[1]
        rows = [_aligned(row, width, chunk) for row in header_rows] or [[""] * width]
        self.names = max(rows, key=known_names)
        self._plain = [plain(name) for name in self.names]
        self._other_rows = [row for row in rows if row is not self.names]
        self.notes: list[str] = []
        self._cells = [_Cells(chunk[column]) for column in range(width)]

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
        return [n for name in names for n, found in enumerate(self._plain) if found == name]

    @cached_property
    def time(self) -> tuple[int, ...]:
        """One column of timestamps, or one of dates and one of times of day."""
        if stated := self._options.time_column:
            parts = [stated] if stated in self.names else stated.split(",")[:2]
            return tuple(self.stated(part, "time_column") for part in parts)
        order = list(dict.fromkeys([*self.named(headers.TIME), *range(len(self.names))]))
        sizes = self.named(headers.VOLUME)
        dated = [n for n in order if n not in sizes and self._cells[n].dated]
        if not dated and self._options.time_format:
            dated = order[:1]
        if not dated:
            raise InputError(f"No column holds dates. Name one with time_column: {self._listed}.")
        date = dated[0]
        if self._cells[date].has_clock:
            return (date,)
        for n in order:
            if n != date and self._cells[n].share(_CLOCK) > 0.5:
                return date, n
        for n in dated:
            if self._cells[n].has_clock and self._plain[n] in headers.TIME:
                return (n,)
        unnamed = [date + 1] if not any(self.names) and len(self.names) > date + 2 else []
        for n in [*self.named(("time", "hhmm", "время", "시간", "时间")), *unnamed]:
            if n != date and self._cells[n].share(r"(?:[0-2]?\d)?[0-5]?\d(?:[0-5]\d)?") > 0.9:
                return date, n
        return (date,)

    @cached_property
    def symbol(self) -> int | None:
        if stated := self._options.symbol_column:
            return None if stated.lower() == "none" else self.stated(stated, "symbol_column")
        found = self.named(headers.SYMBOL)
        if not any(self.names):
            found = [n for n in range(self.time[0]) if self._cells[n].share(r"[A-Za-z].*") > 0.9]
        return next((n for n in found if n not in self.time), None)

    @cached_property
    def series(self) -> list[Series]:
        volumes, price = self._volume_and_price()
        if len(volumes) > 1:
            return [Series(None, volumes, price, self._range(price))]
        (volume,) = volumes
        twins = [n for n, name in enumerate(self._plain) if name == self._plain[volume]]
        symbols = next((row for row in self._other_rows if all(row[n] for n in twins)), None)
        if symbols is None:
            if len(twins) > 1 and self._plain[volume] and not self._options.volume_column:
                raise InputError(
                    f"{len(twins)} columns are called {self.names[volume]}. "
                    "Give the number of one as volume_column."
                )
            return [Series(None, volumes, price, self._range(price))]
        prices = {} if price is None else {symbols[n]: n for n in self.named((self._plain[price],))}
        return [
            Series(name, (n,), prices.get(name), self._range(price, [s == name for s in symbols]))
            for n in twins
            for name in [symbols[n]]
        ]

    def _range(self, price: int | None, own: list[bool] | None = None) -> tuple[int, ...]:
        if price is None:
            return ()
        if not any(self.names):  # the three before the close, if they hold it
            columns = tuple(range(price - 3, price))
            if not set(columns) <= set(self.numeric):
                return ()
            high, low, close = (self._cells[n].values for n in (price - 2, price - 1, price))
            return columns if ((low <= close) & (close <= high)).mean() > 0.9 else ()
        found = [
            [n for n in self.named(names) if not own or own[n]] for names in headers.OPEN_HIGH_LOW
        ]
        last = self._plain[price] in headers.PRICE[:-1]  # an adjusted price has another range
        return tuple(min(each) for each in found) if all(found) and last else ()

    @cached_property
    def numeric(self) -> list[int]:
        taken = (*self.time, self.symbol)
        return [n for n, cells in enumerate(self._cells) if n not in taken and cells.numeric]

    def doubts(self, kind: str | None) -> list[str]:
        volume = self.series[0].volume[0]
        if (
            kind == "trades"
            or self._options.volume_column
            or volume not in self.named(headers.MONEY)
        ):
            return []
        return [
            f"The column {self.title(volume)} is taken for volume, but may be money. Set "
            "volume_column to confirm or change it."
        ]

    def _volume_and_price(self) -> tuple[tuple[int, ...], int | None]:
        options = self._options
        # Charts add studies with a Close of their own after the bar's Last.
        price = min(self.named(headers.LAST), default=next(iter(self.named(headers.PRICE)), None))
        named = self.named(headers.VOLUME) or [
            n for n, name in enumerate(self._plain) if name.startswith("volume")
        ]
        pairs = (found for pair in headers.VOLUME_PAIRS if len(found := self.named(pair)) == 2)
        if stated := options.volume_column:
            parts = [stated] if stated in self.names else re.split("[,+]", stated)
            volume = [self.stated(part, "volume_column") for part in parts]
            if len(set(volume)) < len(volume):
                raise InputError(f"volume_column names a column twice: {stated}.")
        elif named:
            # Some exports leave one volume column at zero and fill another.
            traded = (n for n in named if as_text(self._chunk[n]).str.contains("[1-9]").any())
            volume = [next(traded, named[0]) if len(named) > 1 else named[0]]
        elif not (volume := next(pairs, [])):
            column, price = self._by_position()
            volume = [column]
        if not stated and len(volume) == 1 and price is not None:
            volume = [self._in_shares(volume[0], price)]
        if stated := options.price_column:
            price = None if stated.lower() == "none" else self.stated(stated, "price_column")
        return tuple(volume), price

    def _in_shares(self, volume: int, price: int) -> int:
        """The column of shares, if `volume` is their value."""
        others = [n for n in self.numeric if n not in (volume, price, *self.named(headers.RANGE))]
        others = [n for n in others if not self._plain[n] or self._plain[n] != self._plain[volume]]
        if not others:
            return volume
        values = {n: self._cells[n].values for n in others}
        shares = shares_behind(self._cells[volume].values, self._cells[price].values, values)
        if shares is None:
            return volume
        self.notes.append(
            f"Column {self.title(volume)} is the price times column {self.title(shares)}, so it is "
            "money, and the latter is read as volume. Set volume_column to choose."
        )
        return shares

    def _by_position(self) -> tuple[int, int | None]:
        after = [n for n in self.numeric if n > self.time[-1]] or self.numeric
        if not self.named((*headers.PRICE, *headers.RANGE)):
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
        raise InputError(
            f"No column is clearly volume. Name one with volume_column: {self._listed}."
        )

    @property
    def _listed(self) -> str:
        return ", ".join(map(self.title, range(min(len(self.names), 20))))


@dataclass
class _Cells:
    """What a sample of one column looks like."""

    column: pd.Series

    @cached_property
    def sample(self) -> pd.Series:
        return stamp_text(self.column.iloc[:: max(len(self.column) // _SAMPLE_ROWS, 1) | 1])

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.sample.tolist() if cell]

    def share(self, pattern: str) -> float:
        return sum(bool(re.fullmatch(pattern, c)) for c in self.filled) / max(len(self.filled), 1)

    @property
    def dated(self) -> bool:
        if self.column.dtype.kind == "M":
            return True
        return sum(map(looks_dated, self.filled)) >= max(len(self.filled) / 2, 1)

    @property
    def has_clock(self) -> bool:
        dated = (cell for cell in self.filled if looks_dated(cell))
        cells = [re.sub(r"[ T]00:00(:00(\.0+)?)?$", "", cell) for cell in dated]
        spelt = r"\d:\d\d" if any(re.search("[A-Za-z]{3}", cell) for cell in cells) else _HAS_CLOCK
        return any(re.search(spelt, cell) for cell in cells)

    @property
    def numeric(self) -> bool:
        return self.share(r"[+-]?[\d.,'\s]+(?:[eE][+-]?\d+)?") >= 0.5

    @cached_property
    def values(self) -> Floats:
        readings = [parse_numbers(self.sample, mark) for mark in ".,"]
        return min(readings, key=lambda reading: reading[1].sum())[0]

    @property
    def roughness(self) -> float:
        """Prices creep from row to row, and sizes jump."""
        logs = np.log(self.values[self.values > 0])
        return float(np.abs(np.diff(logs)).sum())


def _aligned(names: list[str], width: int, chunk: pd.DataFrame) -> list[str]:
    """A header padded to the data, which may have an unnamed time of day or row label."""
    names = names[:width]
    while names and not names[-1]:
        names = names[:-1]
    if len(names) == width - 1 and known_names(names) > 1:
        if _Cells(chunk[1]).share(_CLOCK) > 0.5 and plain(names[1]) not in headers.TIME:
            return [names[0], "", *names[1:]]
        if not _Cells(chunk[0]).dated or plain(names[0]) not in headers.TIME:
            return ["", *names]
    return [*names, *[""] * (width - len(names))]
