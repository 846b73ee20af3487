"""Finding the times within trading hours at which nothing ever trades."""

import numpy as np

from ....arrays import Floats, Ints, runs_of
from ...calendar.days import RECENT_DAYS
from ...calendar.hours import TradingHours
from ...grid.idle import Idle

_FEWEST_DAYS = 5
_NEIGHBOURS = 5
_CHANCE = 1e-3  # of taking a thinly traded time for an idle one


def find_idle(hours: TradingHours, day: Ints, second: Ints, bar: int) -> Idle:
    """From the day and the second of the usual day at which each bar with volume begins."""
    days = np.unique(day)
    if len(days) < _FEWEST_DAYS:
        return Idle()
    edges = [np.arange(*bin, bar) for bin in zip(hours.starts, hours.ends, strict=True)]
    for slot in np.flatnonzero(hours.is_auction(np.arange(len(edges)))):
        edges[slot] = edges[slot][:1]
    starts = np.concatenate(edges)
    ends = np.minimum(
        np.append(starts[1:], hours.ends[-1]), hours.ends.repeat(list(map(len, edges)))
    )
    cell = (starts.searchsorted(second, "right") - 1).clip(0)
    recent = days[-RECENT_DAYS:]

    def rate_on(chosen: Ints) -> Floats:
        counts = np.bincount(cell[np.isin(day, chosen)], minlength=len(starts))
        return (counts / max(len(chosen), 1)).clip(0, 0.99)

    rate, runs = rate_on(recent), []
    for begin, end in runs_of(rate == 0):
        sides = rate[max(begin - _NEIGHBOURS, 0) : begin], rate[end : end + _NEIGHBOURS]
        usual = min((side.mean() for side in sides if len(side)), default=0)
        if usual >= 0.25 and len(starts) * (1 - usual) ** (len(recent) * (end - begin)) < _CHANCE:
            runs.append((begin, end))
    # A time that used to trade every day needs fewer days to show that it has stopped.
    last_traded = np.zeros(len(starts), np.int64)
    np.maximum.at(last_traded, cell, day)
    quiet = len(days) - days.searchsorted(last_traded, "right")
    for begin, end in runs_of((quiet >= _FEWEST_DAYS) & (rate > 0)):
        before = days[: -quiet[begin:end].min()][-RECENT_DAYS:]
        steady = rate_on(recent[-_FEWEST_DAYS:])[rate > 0].mean() > 0.6
        if steady and len(before) >= _FEWEST_DAYS and rate_on(before)[begin:end].mean() > 0.9:
            runs.append((begin, end))
    spans = tuple((int(starts[begin]), int(ends[end - 1])) for begin, end in sorted(runs))
    since = max((int(last_traded[begin:end].max()) + 1 for begin, end in runs), default=0)
    return Idle(spans, max(since, int(days[0]))) if spans else Idle()
