"""Reading regressors: numbers by date or by timestamp."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...files import PathLike
from ..clock import DAY, nanoseconds
from ..files.numerals import ERROR_CELL, as_text, parse_numbers
from ..files.stamps import INVALID
from ..grid.drivers import Driver
from ..grid.timetable import Timetable
from ..guessing.layout.decimal_marks import decimal_mark
from .dated_tables import read_with_times


def read_regressors(source: Any, timetable: Timetable) -> tuple[Driver, ...]:
    frame = regressors_in(source) if isinstance(source, str | os.PathLike) else source
    if isinstance(frame, pd.Series):
        frame = frame.to_frame(frame.name or "regressor")
    try:
        index = pd.DatetimeIndex(frame.index)
        values = frame.to_numpy(float, na_value=0.0)
    except (ValueError, TypeError, AttributeError):
        raise InputError("Regressors are numeric columns indexed by date or timestamp.") from None
    if pd.api.types.is_numeric_dtype(frame.index) or index.hasnans or np.isinf(values).any():
        raise InputError("Regressors need finite values, and a date or timestamp on every row.")
    if frame.columns.has_duplicates:
        raise InputError("Each regressor needs a name of its own.")
    daily = bool((index == index.normalize()).all())
    if daily:
        keys = nanoseconds(index.tz_localize(None)) // DAY
    else:
        wall = timetable.clock.to_wall(nanoseconds(index), index.tz is not None)
        keys, inside = timetable.locate(wall)
        keys, values, index = keys[inside], values[inside], index[inside]
    if (repeated := pd.Index(keys).duplicated()).any():
        raise InputError(
            f"The regressors have more than one row for the {'day' if daily else 'bin'} of "
            f"{index[repeated][0]}."
        )
    order = keys.argsort()
    return tuple(
        Driver(str(name), "daily" if daily else "intraday", keys[order], column)
        for name, column in zip(frame.columns, values[order].T, strict=True)
    )


def regressors_in(source: PathLike) -> pd.DataFrame:
    path = Path(source)
    cells, columns, stamps, sep = read_with_times(path, f"regressors in {path.name}")
    if (undated := cells.index[stamps.times == INVALID]).size:
        raise InputError(f"Row {undated[0]:,} of {path.name} has no readable date or time.")
    filled = (n for n, name in enumerate(columns.names) if name or (as_text(cells[n]) != "").any())
    numeric = [column for column in filled if column not in columns.time]
    if not numeric:
        raise InputError(f"{path.name} has no column but its dates.")
    decimal = decimal_mark((), (cells[column] for column in numeric), sep)
    index, regressors = stamps.to_index(), []
    for column in numeric:
        name, (values, garbled) = columns.title(column), parse_numbers(cells[column], decimal)
        if (garbled := garbled | as_text(cells[column]).str.fullmatch(ERROR_CELL).to_numpy()).any():
            row = cells.index[garbled][0]
            raise InputError(f"Row {row:,} of {path.name}: {name} is not a number.")
        regressors.append(pd.Series(values, index, name=name))
    return pd.concat(regressors, axis=1)
