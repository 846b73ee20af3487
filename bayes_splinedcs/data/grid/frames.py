"""Our own bins as a pandas table, and how an update knows them when they come back."""

from typing import Any

import numpy as np
import pandas as pd

from ..clock import SECOND
from .bins import PRICES
from .state import GridState

# The entry of `Series.attrs` by which our own bins are known when they come back as bars.
BIN_SECONDS = "bin_seconds"
# The entry that marks their volume as a number of trades.
COUNT_TRADES = "count_trades"


def as_frame(state: GridState) -> pd.DataFrame:
    """The bins as a table that an update knows for bins."""
    bins = state.history.whole.bins
    known = {name: getattr(bins, name) for name in PRICES[1:] if not np.isnan(bins.high).all()}
    frame = pd.DataFrame(
        {"volume": bins.volume, "close": bins.price, **known}, bins.index, copy=True
    )
    frame.attrs[BIN_SECONDS] = state.timetable.hours.step
    if state.feed.count_trades:
        frame.attrs[COUNT_TRADES] = True
    return frame


def is_binned(source: Any) -> bool:
    return isinstance(source, pd.Series | pd.DataFrame) and BIN_SECONDS in source.attrs


def holds_counts(source: Any) -> bool:
    """Whether these are our own bins, of data that count trades."""
    return isinstance(source, pd.Series | pd.DataFrame) and COUNT_TRADES in source.attrs


def declared_width(source: Any) -> int | None:
    """The width that a pandas object states for its rows, which a single row cannot show."""
    if not isinstance(source, pd.Series | pd.DataFrame):
        return None
    freq = getattr(source.index, "freq", None)
    if isinstance(freq, pd.offsets.Tick) and freq.nanos >= SECOND:
        return freq.nanos // SECOND
    return source.attrs.get(BIN_SECONDS)
