"""Adding new bars to data already read."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .audit import Audit
from .binning import Absorbed, Feed, absorb, whole_bars
from .clock import SECOND, nanoseconds
from .history import BAR, History, Piece
from .options import ReadOptions
from .timetable import Timetable

# The entry of `Series.attrs` by which our own bins are known when they come back as bars.
BIN_SECONDS = "bin_seconds"


class Binned(NamedTuple):
    """Another VolumeData as a source."""

    timetable: Timetable
    piece: Piece


def next_bar(timetable: Timetable, history: History, feed: Feed, source: Any) -> History | None:
    return None


def update(
    timetable: Timetable,
    history: History,
    feed: Feed,
    source: Any,
    options: ReadOptions,
    frozen: int,
) -> tuple[Absorbed, Feed, Audit]:
    audit = Audit()
    if isinstance(source, Binned):
        bins = source.piece.bins
        bars = whole_bars(timetable, timetable.keys(bins), bins.volume, bins.price)
    else:
        bars = tidy_bars(tidy(source), timetable, source_width(source, feed))
    return (
        absorb(timetable, history, bars, int(bars["end"].max()), feed, audit, frozen),
        feed,
        audit,
    )


def source_width(source: Any, feed: Feed) -> int:
    return getattr(source, "attrs", {}).get(BIN_SECONDS, feed.bar)


def tidy(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.Series):
        return source.to_frame("volume")
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    if "timestamp" in frame:
        frame = frame.set_index(pd.DatetimeIndex(frame["timestamp"]))
    return frame


def tidy_bars(frame: pd.DataFrame, timetable: Timetable, width: int) -> Any:
    frame = frame[~frame.index.duplicated(keep="last")].sort_index()
    bars = np.empty(len(frame), BAR)
    bars["start"] = timetable.clock.to_wall(nanoseconds(frame.index), frame.index.tz is not None)
    bars["end"] = bars["start"] + width * SECOND
    bars["volume"], bars["price"] = frame["volume"], frame.get("close", np.nan)
    bars["key"], inside = timetable.locate(bars["start"])
    return bars[inside]
