"""One date's bins, and the slot of the usual day whose shape each of them takes."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...arrays import Ints
from ..clock import Sessions
from .hours import TradingHours

_EDGE_SECONDS = 3600  # so much of the shape moves with an open or a close
_LATE_PRINTS = 300  # seconds after a close in which the session's last trades still print
_HALF_DAY = 0.15  # of the usual day, cut from its end


@dataclass(frozen=True, eq=False)
class DayBins:
    """The bins of a day with these `sessions`. Times are in seconds from its midnight."""

    hours: TradingHours
    sessions: Sessions
    starts: Ints
    ends: Ints
    slots: Ints
    half_day: bool

    def catchment(self, before: int, after: int) -> tuple[Ints, Ints]:
        """The times that fall to each bin, with prints so long before an open or after a close."""
        lows, highs = self.starts.copy(), self.ends.copy()
        opens, closes = np.array(self.sessions).T
        lows[np.isin(lows, opens)] -= before
        highs[np.isin(highs, closes)] += after
        if self.hours.opening:
            lows[0], highs[0], lows[1] = min(self.starts[0], opens[0] - before), opens[0], opens[0]
        if self.hours.closing:
            # Where a call comes between, prints at its very start are the session's last trades.
            called = self.starts[-1] - closes[-1] > 2 * _LATE_PRINTS
            highs[-2] = lows[-1] = closes[-1] + _LATE_PRINTS * called
            highs[-1] = max(self.ends[-1], closes[-1] + after)
        highs[:-1] = np.minimum(highs[:-1], self.starts[1:])
        lows[1:] = np.maximum(lows[1:], highs[:-1])
        return lows, highs


@lru_cache(maxsize=256)
def cut_day(hours: TradingHours, sessions: Sessions, close_moves: bool = True) -> DayBins:
    """Unless `close_moves`, a day that closes early is just the first part of the usual one."""
    starts, ends = hours.cut(sessions)
    missing = hours.close - sessions[-1][1]
    leading = np.array_equal(starts, hours.starts[: len(starts)])
    if leading and not close_moves:
        slots, half_day = np.arange(len(starts)), len(starts) < hours.bins_per_day
    else:
        slots = _slots(hours, sessions, starts)
        half_day = missing >= _HALF_DAY * (hours.close - hours.open)
    slots.flags.writeable = False
    return DayBins(hours, sessions, starts, ends, slots, half_day)


def _slots(hours: TradingHours, sessions: Sessions, starts: Ints) -> Ints:
    if hours.around_the_clock:  # there is no open or close to move
        return (hours.starts.searchsorted(starts, "right") - 1) % hours.bins_per_day
    pairs: list[tuple[Sessions, Sessions]] = [(sessions, hours.sessions)]
    if len(sessions) == len(hours.sessions):
        pairs = [((own,), (usual,)) for own, usual in zip(sessions, hours.sessions, strict=True)]
    n_opening, n_closing = int(bool(hours.opening)), int(bool(hours.closing))
    slots, taken = [np.zeros(n_opening, np.int64)], n_opening
    for own, usual in pairs:
        n, m = (sum(len(hours.cut_stretch(*s)) - 1 for s in day) for day in (own, usual))
        open_moved = abs(own[0][0] - usual[0][0]) > abs(own[-1][1] - usual[-1][1])
        slots.append(taken + _aligned(n, m, -(-_EDGE_SECONDS // hours.step), open_moved))
        taken += m
    return np.concatenate([*slots, np.full(n_closing, taken)])


def _aligned(n: int, m: int, edge: int, open_moved: bool) -> Ints:
    """Slots out of `m` for `n` bins. Those that are skipped or repeated lie next to an edge.

    The middle of the day keeps its clock time, by counting from the end that moved less.
    """
    from_open = np.arange(n)
    from_close = from_open + m - n
    edge = min(edge, n // 2, (m - 1) // 2)
    slots = (from_close if open_moved else from_open).clip(edge, m - 1 - edge)
    slots[:edge], slots[n - edge :] = from_open[:edge], from_close[n - edge :]
    return slots
