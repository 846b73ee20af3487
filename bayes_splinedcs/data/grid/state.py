"""All that is held of one series: its timetable, its bins so far, and its feed."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..options import ReadOptions
from .history import History
from .timetable import Timetable

# The reading options that a Feed holds as they are.
POLICIES = ("label", "absent", "partial", "zeros", "duplicates", "cumulative", "night_dates")


@dataclass(frozen=True)
class Feed:
    """How the source's rows become bins, and how far they have come. Times are in seconds."""

    bar: int
    kind: str = "bars"  # or "trades", which add up, or "bins", which replace all of a bin
    label: str = "start"
    auction: int = 300
    absent: str = "missing"
    partial: str = "keep"
    zeros: str = "keep"
    duplicates: str = "last"
    cumulative: bool = False
    splits: str | None = None
    firm_calendar: bool = True  # False if only guessed, when the data overrule its holidays
    latest: int | None = None  # wall-clock nanoseconds of the last trade or running total read
    trades_at_latest: int = 0  # how many trades read share that time
    running_total: float = 0.0
    opening: int = 0  # how long before an open its auction may print, as `auction` is for a close
    night_dates: str = "calendar"
    extended: bool = False  # the source usually has rows outside the hours
    count_trades: bool = False  # the volume is a number of trades

    def under(self, options: ReadOptions) -> Self:
        """This feed with the policies that `options` state."""
        stated = {name: value for name, value in options.given().items() if name in POLICIES}
        return replace(self, **stated)


class GridState(NamedTuple):
    """What is known ahead of a series, what has been seen of it, and how more will come."""

    timetable: Timetable
    history: History
    feed: Feed


def caught_up(state: GridState) -> Feed:
    """The feed of trades or running totals, as if it had just delivered the last bin."""
    timetable, history, feed = state
    if feed.latest is None:
        return feed
    bins, parts, _ = history.today
    last = bins[-1:].keys
    closed = int(timetable.edges(last)[1][0])
    total = np.nansum(bins.volume) + np.nansum(parts["volume"][parts["key"] > last[0]])
    latest = int(parts["end"].max(initial=closed)) - 1
    return replace(feed, latest=latest, trades_at_latest=0, running_total=float(total))


def driven_by(state: GridState, timetable: Timetable) -> GridState:
    """`state` with the events and regressors of `timetable`, which has the same days."""
    whole = state.history.whole
    bins = replace(whole.bins, **timetable.drivers(whole.bins.keys))
    return GridState(timetable, History.of(whole._replace(bins=bins)), state.feed)
