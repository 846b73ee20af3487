"""Reading a table whose rows each have a date or a time."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..files.numerals import as_text
from ..files.stamps import INVALID, Stamps
from ..guessing.layout.columns import ColumnFinder
from ..guessing.layout.date_order import UnclearOrder
from ..options import ReadOptions
from ..scanning.small_tables import read_dated
from ..scanning.timestamps import StampParser
from ..tickers import Directory

MAX_ROWS = 5_000_000


def read_with_times(
    source: Any, what: str, known: Directory | None = None
) -> tuple[pd.DataFrame, ColumnFinder, Stamps, str | None]:
    """The cells of a table, its columns, its times and its separator. Only a blank is no time."""
    sheet = read_dated(source, what, MAX_ROWS)
    cells = sheet.cells
    if cells.empty:
        raise InputError(f"The {what} have no rows.")
    columns = ColumnFinder(sheet.headers, cells, ReadOptions(), known)
    dates, *clock = (cells[column] for column in columns.time)
    parser = StampParser(serial_shift=sheet.serial_shift)
    try:
        times, zone = parser(dates, *clock)
        if clock and (untimed := (as_text(clock[0]) == "").to_numpy()).any() and zone is None:
            times = np.where(untimed, parser(dates).times, times)
    except UnclearOrder as error:
        raise InputError(f"{error.problem} Write the dates of the {what} as 2024-01-31.") from None
    if (unreadable := cells.index[(times == INVALID) & (as_text(dates) != "")]).size:
        raise InputError(f"Row {unreadable[0]:,} of the {what} has no readable date and time.")
    return cells, columns, Stamps(times, zone), sheet.sep
