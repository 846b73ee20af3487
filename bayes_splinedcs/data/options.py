"""Everything that can be said about how to read a file. What is left as None is inferred."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from fnmatch import fnmatchcase
from typing import Any, Self

import numpy as np

from ..errors import InputError, unknown
from .clock import check_zone, duration, duration_text

# The options that say how a file is written, which are remembered for updates.
LAYOUT = (
    *("symbol", "time_column", "volume_column", "price_column", "symbol_column"),
    *("time_format", "dayfirst", "sep", "decimal", "encoding", "sheet", "skip_conditions"),
)
_LISTS = (
    *("holidays", "closes", "splits", "calendar"),
    *("volume_column", "time_column", "skip_conditions"),
)


def _text(value: Any) -> str:
    return str(value).removesuffix(" 00:00:00")


def _covers(pattern: str, symbol: str | None) -> bool:
    return symbol is not None and fnmatchcase(symbol.casefold(), pattern.casefold())


def _symbol_and_calendar(entry: str) -> tuple[str, str]:
    """The two parts of "RY.TO:XTSE". The colon of a path such as C:\\dhaka.toml parts nothing."""
    match = re.fullmatch(r"(?:(.*?):)??\s*([A-Za-z]:\\[^:]*|[^:]*)", entry.strip(), re.DOTALL)
    assert match
    return (match[1] or "").strip(), match[2]


def _option(text: str, *choices: str, kind: type = str) -> Any:
    return field(default=None, metadata={"help": text, "choices": choices, "type": kind})


@dataclass(frozen=True)
class ReadOptions:
    """Each field's metadata holds its `help`, its `type` and any `choices`."""

    freq: str | None = _option("Width of a bin, such as 10min. Default: that of the bars.")
    symbol: str | None = _option("The symbol to read from a file that holds several.")
    calendar: str | None = _option(
        "Exchange calendar, such as XNYS; a market file, such as dhaka.toml; or none. "
        "By symbol: XNYS,RY.TO:XTSE,*.L:XLON."
    )
    hours: str | None = _option("Trading hours, such as 09:30-11:30,13:00-15:00.")
    weekdays: str | None = _option("Days of the trading week, such as Mon-Fri or Sun-Thu.")
    holidays: str | None = _option("More days off, such as 2027-01-01,2027-02-08..2027-02-12.")
    closes: str | None = _option(
        "Days with other hours, such as 2027-12-24 13:00,2027-01-04 10:00-16:30."
    )
    timezone: str | None = _option("The exchange's time zone, such as America/New_York.")
    source_timezone: str | None = _option("Zone of the file's timestamps, if not the exchange's.")
    kind: str | None = _option("Whether the rows are bars or single trades.", "bars", "trades")
    bar: str | None = _option("Width of the file's bars, such as 5min.")
    label: str | None = _option("Which end of a bar its timestamp marks.", "start", "end")
    auction: str | None = _option(
        "Volume this soon after a close is its auction. Default: found; 0min for none."
    )
    auctions: str | None = _option(
        "Whether auctions join the bin beside them or get their own. Default: merge.",
        *("merge", "separate"),
    )
    absent: str | None = _option(
        "What an absent bar means. Default: missing for bars, zero for trades.", "missing", "zero"
    )
    partial: str | None = _option(
        "What a bin that lacks some of its bars is. Default: keep their sum.", "keep", "missing"
    )
    zeros: str | None = _option("What a bar of zero volume is. Default: keep.", "keep", "missing")
    duplicates: str | None = _option(
        "What to do with bars that share a time. Default: last.", "last", "first", "sum", "error"
    )
    cumulative: bool | None = _option("Volume is a running total for each day.", kind=bool)
    count_trades: bool | None = _option(
        "Give each bin the number of its trades, not their total size.", kind=bool
    )
    splits: str | None = _option("Splits to adjust for, such as 2020-08-31:4,2024-06-10:10.")
    night_dates: str | None = _option(
        "Whether a night session's rows carry the calendar's date or the trading day's.",
        *("calendar", "trading"),
    )
    skip_conditions: str | None = _option(
        "TAQ sale conditions that only restate a trade. Default: M,Q,9; or none."
    )
    complete_until: str | None = _option(
        "No more rows will come before this time, or this date's close. Default: the last row."
    )
    time_column: str | None = _option("Name or number of the time column, or two as date,time.")
    volume_column: str | None = _option(
        "Name or number (from 1) of the volume column, or several to add, as Up,Down."
    )
    price_column: str | None = _option("Name or number of the price column, or none.")
    symbol_column: str | None = _option(
        "Name or number of the symbol column; none; or header, if each column is a symbol's volume."
    )
    time_format: str | None = _option("Format of the timestamps, such as %d/%m/%Y %H:%M.")
    dayfirst: bool | None = _option("01/02/2024 is the 1st of February.", kind=bool)
    sep: str | None = _option("The character between fields, or tab or space.")
    decimal: str | None = _option("The decimal mark.", ".", ",")
    encoding: str | None = _option("Text encoding, such as cp1251.")
    sheet: str | None = _option("The one sheet, file of a zip archive or SQLite table to read.")

    @classmethod
    def listing(cls) -> str:
        """Each option with its meaning, for `help`."""
        lines = ["Other Parameters", "----------------"]
        for option in fields(cls)[1:]:  # freq is an argument of its own
            choices = " | ".join(option.metadata["choices"]) or option.metadata["type"].__name__
            lines.append(f"{option.name} : {choices}\n    {option.metadata['help']}")
        return "\n".join(lines)

    def updated(self, **options: Any) -> Self:
        """These options, overridden by those of `options` that are not None."""
        known = {option.name: option.metadata for option in fields(self)}
        given = {}
        for name, value in options.items():
            if name not in known:
                raise unknown("option", name, known)
            if value is None:
                continue
            if known[name]["type"] is bool:
                if not isinstance(value, bool | np.bool_):
                    raise InputError(f"{name} is True or False, not {value!r}.")
                value = bool(value)
            elif name in ("freq", "bar", "auction"):
                seconds = duration(value, name)
                if not seconds and name != "auction":
                    raise InputError(f"{name} is at least one second, not {value!r}.")
                value = duration_text(seconds)
            elif name in _LISTS and not isinstance(value, str) and np.iterable(value):
                pairs = value.items() if isinstance(value, Mapping) else None
                items = [f"{_text(date)}:{what}" for date, what in pairs] if pairs else value
                value = ",".join(map(_text, items))
            else:
                value = _text(value) if name in _LISTS else str(value)
            if known[name]["choices"] and value not in known[name]["choices"]:
                raise unknown(f"value of {name}", value, known[name]["choices"])
            if name.endswith("timezone"):
                check_zone(value)
            given[name] = value
        return replace(self, **given)

    def calendars(self) -> dict[str, str]:
        """The calendar of each symbol or pattern of symbols. That of all others is under ""."""
        found: dict[str, str] = {}
        for entry in filter(str.strip, (self.calendar or "").split(",")):
            symbol, name = _symbol_and_calendar(entry)
            if found.setdefault(symbol, name) != name or not name:
                raise InputError(f"calendar is like XNYS or XNYS,RY.TO:XTSE, not {self.calendar}.")
        return found

    def for_symbol(self, symbol: str | None) -> Self:
        """These options with the one calendar that they give `symbol`, if they give it any."""
        stated = self.calendars()
        names = (symbol or "", *(each for each in stated if _covers(each, symbol)), "")
        return replace(self, calendar=next((stated[n] for n in names if n in stated), None))

    def require_listed(self, symbols: Collection[str | None]) -> None:
        """Refuse a calendar that is meant for none of `symbols`."""
        for pattern in filter(None, self.calendars()):
            if not any(_covers(pattern, symbol) for symbol in symbols):
                raise InputError(f"calendar names {pattern}, which is not among the symbols.")

    def refuse_those_for_bars(self) -> None:
        """For rows that are trades. The values that describe trades anyway are let through."""
        harmless = {"label": "start", "partial": "keep", "duplicates": "sum"}
        for name in (*harmless, "bar"):
            if getattr(self, name) not in (None, harmless.get(name)):
                raise InputError(f"{name} concerns bars, and these rows are trades. Check kind.")

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}
