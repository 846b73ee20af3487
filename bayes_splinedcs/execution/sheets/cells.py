"""The cells of an order as traders write them. One that can be read in two ways is refused."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Literal, NamedTuple

import pandas as pd

from ...data.files.numerals import numeral
from ...data.guessing.layout.column_names import other_unit
from ...data.guessing.layout.decimal_marks import marks_proven
from ...errors import InputError

type Side = Literal["buy", "sell"]

_SIDES: dict[Side, str] = {
    "buy": r"b|1|\+1?|buy.*|bought|bot|long|bid|bc|btc|bto|cover|kauf|achat|compra",
    "sell": r"s|2|5|-1?|sell.*|sold|sld|short.*|ask|offer|ss|sl|stc|sto|verkauf|vente|ven[dt]a",
}
FRACTIONS = ("max_participation", "max_close")
_MULTIPLES = {"k": 10**3, "m": 10**6, "mm": 10**6, "mn": 10**6, "mio": 10**6, "bn": 10**9}
_AMOUNT = re.compile(
    r"(?i)(?P<open>\()?(?P<digits>[^%()]*?\d\.?) ?(?P<unit>k|m[mn]?|mio|bn|%)?"
    r"(?: ?(?:shares|shs?))?(?P<close>(?(open)\)|-?))"
)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_CLOCK = re.compile(
    r"(?i)(?P<hour>\d\d??)(?:[:.h]?(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.0+)?)?)?"
    r" ?(?:(?P<half>[ap])\.?m?\.?)?"
)


class Notation(NamedTuple):
    """What a table shows of its decimal mark, by which 25.000 and 1,000 are settled."""

    sep: str | None
    anywhere: frozenset[str]  # the marks that some cell can only be using as its decimal one
    in_sizes: frozenset[str]  # the same, among the columns that count shares

    @classmethod
    def of(cls, sep: str | None, cells: pd.DataFrame, sizes: Iterable[int]) -> "Notation":
        proven = {n: marks_proven(column.str.rstrip("%kKmM ")) for n, column in cells.items()}
        in_sizes = frozenset().union(*(proven[n] for n in sizes))
        return cls(sep, frozenset().union(*proven.values()), in_sizes)

    def number(self, name: str, text: str, is_size: bool, in_percent: bool = False) -> float:
        """Sizes may have a sign and a multiple, as -10k. `in_percent` is said by the header."""
        match = _AMOUNT.fullmatch(text.replace("\N{MINUS SIGN}", "-"))
        unit = (match["unit"] or "").lower() if match else ""
        allowed = _MULTIPLES if is_size else {"%"} if name in FRACTIONS else {}
        digits = (
            match["digits"].strip("$€£¥ " if name in ("paid", "price") else " ") if match else ""
        )
        marks = self._marks(name, text, digits, is_size or bool(unit))
        values = [value for mark in marks if (value := numeral(digits, mark)) is not None]
        if match is None or not values or (unit and unit not in allowed):
            raise InputError(f"{name} is a plain number, not {text[:40]!r}.")
        value = -abs(values[0]) if match["close"] else values[0]
        if not unit and name in FRACTIONS and (value > 1) != in_percent:
            raise InputError(
                f"{name} lies in (0, 1], or has a % sign. Write 0.1 or 10%, not {text}"
                + " under a header that speaks of percent." * in_percent
                + "." * (not in_percent)
            )
        if value and abs(value.adjusted()) > 30:
            raise InputError(f"{name} is out of all range: {text[:40]}.")
        value *= Decimal("0.01") if unit == "%" or in_percent else _MULTIPLES.get(unit, 1)
        return int(value) if value == value.to_integral_value() else float(value)

    def _marks(self, name: str, text: str, digits: str, is_size: bool) -> str:
        """The decimal marks to try."""
        if not (match := _EITHER_WAY.fullmatch(digits)):
            return ".,"
        mark, other = match[1], ",."[match[1] == ","]
        # To take a size for a fraction needs the word of the sizes themselves.
        if (self.in_sizes if is_size else self.anywhere) == {mark}:
            return mark
        if self.anywhere == {other} or self.in_sizes == {other}:
            return other
        if self.sep != ";" and "," not in self.anywhere:
            stored_as_a_number = self.sep is None and not digits.endswith("0")
            if mark == "," or not is_size or stored_as_a_number:
                return "."
        whole, fraction = digits.split(mark)
        raise InputError(
            f"{name} is {text}, which could be thousands or a fraction. Write {whole}{fraction}, "
            f"or {digits}0."
        )


def require_shares(header: str) -> None:
    if unit := other_unit(header):
        raise InputError(f"The column {header!r} holds {unit}. Give sizes in single shares.")


def side_of(text: str) -> Side | None:
    return next((side for side, words in _SIDES.items() if re.fullmatch(words, text.lower())), None)


def clock_time(name: str, text: str) -> str | None:
    """9:30 AM, 3pm or 0930 on the 24-hour clock. None stands for the open or the close."""
    if text.lower() == ("open" if name == "start" else "close"):
        return None
    match = _CLOCK.fullmatch(text)
    if not match or not (match["minute"] or match["half"]) or text.startswith("0."):
        raise InputError(f"{name} is a time such as 09:30 or 3:00 PM, not {text[:40]!r}.")
    hour = match["hour"]
    if match["half"]:
        if not 1 <= int(hour) <= 12:
            raise InputError(f"{name} is {text}, but the hours of AM and PM run from 1 to 12.")
        hour = f"{int(hour) % 12 + 12 * (match['half'].lower() == 'p'):02d}"
    return ":".join(filter(None, [hour, match["minute"] or "00", match["second"]]))
