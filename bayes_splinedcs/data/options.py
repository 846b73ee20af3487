"""Everything that can be said about how to read a file. What is left as None is inferred."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from ..errors import InputError, unknown
from .clock import check_zone, duration, duration_text

# The options that say how a file is written, which are remembered for updates.
LAYOUT = (
    *("symbol", "time_column", "volume_column", "price_column", "symbol_column"),
    *("time_format", "dayfirst", "sep", "decimal", "encoding", "sheet"),
)


def _option(text: str, *choices: str, kind: type = str) -> Any:
    return field(default=None, metadata={"help": text, "choices": choices, "type": kind})


@dataclass(frozen=True)
class ReadOptions:
    """Each field's metadata holds its `help`, its `type` and any `choices`."""

    freq: str | None = _option("Width of a bin, such as 10min. Default: that of the bars.")
    symbol: str | None = _option("The symbol to read from a file that holds several.")
    calendar: str | None = _option("Exchange calendar, such as XNYS, or none to use no calendar.")
    hours: str | None = _option("Trading hours, such as 09:30-11:30,13:00-15:00.")
    weekdays: str | None = _option("Days of the trading week, such as Mon-Fri or Sun-Thu.")
    timezone: str | None = _option("The exchange's time zone, such as America/New_York.")
    source_timezone: str | None = _option("Zone of the file's timestamps, if not the exchange's.")
    kind: str | None = _option("Whether the rows are bars or single trades.", "bars", "trades")
    bar: str | None = _option("Width of the file's bars, such as 5min.")
    label: str | None = _option("Which end of a bar its timestamp marks.", "start", "end")
    auction: str | None = _option(
        "Volume this soon after a close joins the last bin. Default: 5min; 0min for none."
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
    splits: str | None = _option("Splits to adjust for, such as 2020-08-31:4,2024-06-10:10.")
    complete_until: str | None = _option(
        "No more rows will come before this time, or this date's close. Default: the last row."
    )
    time_column: str | None = _option("Name or number of the time column, or two as date,time.")
    volume_column: str | None = _option("Name or number (from 1) of the volume column.")
    price_column: str | None = _option("Name or number of the price column, or none.")
    symbol_column: str | None = _option("Name or number of the symbol column, or none.")
    time_format: str | None = _option("Format of the timestamps, such as %d/%m/%Y %H:%M.")
    dayfirst: bool | None = _option("01/02/2024 is the 1st of February.", kind=bool)
    sep: str | None = _option("The character between fields, or tab or space.")
    decimal: str | None = _option("The decimal mark.", ".", ",")
    encoding: str | None = _option("Text encoding, such as cp1251.")
    sheet: str | None = _option("The sheet of a workbook, or the file in a zip archive.")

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
            else:
                value = str(value)
            if known[name]["choices"] and value not in known[name]["choices"]:
                raise unknown(f"value of {name}", value, known[name]["choices"])
            if name.endswith("timezone"):
                check_zone(value)
            given[name] = value
        return replace(self, **given)

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}
