"""Taking back a bar, so that the data are as if it had never come."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError
from ..audit import Audit
from ..calendar.days import CLOSED
from ..calendar.doubts import OF_NEW_ROWS
from ..clock import SECOND
from . import until_now
from .binning import absorb, whole_bars
from .state import GridState, caught_up


def without_bar(state: GridState, stamp: pd.Timestamp, frozen: int) -> GridState:
    """`stamp` is written as the feed's own are. The first `frozen` bins cannot change."""
    timetable, history, feed = state
    ended = SECOND * (feed.label == "end")
    start = int(timetable.clock.to_wall(np.array([stamp.value - ended]), bool(stamp.tz))[0])
    start += ended * (1 - feed.bar)
    bins, parts, _ = history.whole
    last_kept = bins[: max(frozen, 1)].keys[-1:]
    kept_until = int(timetable.edges(last_kept)[1][0])
    if start < kept_until:
        raise InputError(f"The bar at {stamp} lies within the fitted sample. Fit anew without it.")
    real = bins.volume > 0 if feed.absent == "zero" else bins.observed
    bars = np.concatenate(
        [whole_bars(timetable, bins, real & ~np.isin(bins.keys, parts["key"])), parts]
    )
    bars = np.sort(bars[bars["key"] > last_kept[0]], order="start")
    if start not in bars["start"]:
        raise InputError(f"There is no bar at {stamp} to take back.")
    bars = bars[bars["start"] != start]

    # The days that the bar leapt over were taken for closed.
    base, days = until_now.cut(timetable, history, kept_until), timetable.days
    leapt = range(base.last_day + 1, history.last_day + 1)
    seen = {day: hours for day, hours in days.seen.items() if hours != CLOSED or day not in leapt}
    timetable = timetable.on(replace(days, seen=seen))
    standing = tuple(each for each in timetable.doubts.standing if not each.startswith(OF_NEW_ROWS))
    timetable = replace(timetable, doubts=replace(timetable.doubts, standing=standing))
    reached = int(bars["end"].max(initial=kept_until))
    timetable, history, _ = absorb(timetable, base, bars, reached, feed, Audit(), frozen)
    return GridState(timetable, history, caught_up(GridState(timetable, history, feed)))
