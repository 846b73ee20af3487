"""The types of the public arguments about data, for editors and type checkers."""

from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from typing import IO, Any, Literal, Protocol, TypedDict

import numpy as np
import pandas as pd

from ..files import PathLike


class ArrowTable(Protocol):
    """A table of Arrow, Polars or any other library that speaks Arrow's protocol."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


type Source = PathLike | IO | pd.DataFrame | pd.Series | ArrowTable | Mapping | Iterable
type Duration = str | timedelta
type Moment = str | date | np.datetime64
type Several = str | Iterable | Mapping


class Reading(TypedDict, total=False):
    """The fields of `ReadOptions` that follow `freq`, as a caller may give them."""

    symbol: str | None
    calendar: Several | PathLike | None
    hours: str | None
    weekdays: str | None
    holidays: Several | None
    closes: Several | None
    timezone: str | None
    source_timezone: str | None
    kind: Literal["bars", "trades"] | None
    bar: Duration | None
    label: Literal["start", "end"] | None
    auction: Duration | None
    auctions: Literal["merge", "separate"] | None
    absent: Literal["missing", "zero"] | None
    partial: Literal["keep", "missing"] | None
    zeros: Literal["keep", "missing"] | None
    duplicates: Literal["last", "first", "sum", "error"] | None
    cumulative: bool | None
    count_trades: bool | None
    splits: Several | None
    night_dates: Literal["calendar", "trading"] | None
    skip_conditions: Several | None
    complete_until: Moment | None
    time_column: Several | int | None
    volume_column: Several | int | None
    price_column: str | int | None
    symbol_column: str | int | None
    time_format: str | None
    dayfirst: bool | None
    sep: str | None
    decimal: Literal[".", ","] | None
    encoding: str | None
    sheet: str | None
