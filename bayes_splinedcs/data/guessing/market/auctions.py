"""Where a file's bars lie against the sessions, and the auctions that print just outside them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....arrays import Flags, Floats, Ints
from ....errors import InputError
from ...calendar.bar_starts import in_sessions
from ...calendar.days import NEAR, TradingDays
from ...calendar.hours import TradingHours
from ...clock import DAY_SECONDS
from .activity import Activity

# How far from an open or a close an auction may print, and for how long.
OPENING_WINDOW, CLOSING_WINDOW = 1800, 2700
PRINT_SECONDS = 300
_LEAST_SHARE = 5e-4


class Windows(NamedTuple):
    """The seconds before an open and after a close whose volume is an auction's."""

    before: int
    after: int


def find_phase(days: TradingDays, rows: Activity) -> int | None:
    """The time of day from which the bars are cut, unless they are cut from each open."""
    at = in_sessions(days, rows.wall)
    second, opens = at.second[at.inside], at.opens[at.inside]
    if rows.trades or not len(second):
        return None
    phase = int(np.bincount(second % rows.bar).argmax())
    on_the_clock = ((second % rows.bar == phase) | (second == opens)).sum()
    return phase if on_the_clock > ((second - opens) % rows.bar == 0).sum() else None


def find_windows(days: TradingDays, rows: Activity, chosen_hours: bool) -> Windows:
    """`rows` stand at their starts. Beside `chosen_hours` there may be ordinary trading."""
    hours, at, bar = days.hours, in_sessions(days, rows.wall), rows.bar
    total = rows.volume[at.inside].sum()
    if hours.around_the_clock or not total:
        return Windows(0, PRINT_SECONDS)
    rate = total / (hours.ends - hours.starts).sum()
    since_close = np.where(at.second >= at.closes, at.second - at.closes, DAY_SECONDS)
    until_open = np.where(at.inside, DAY_SECONDS, at.next_open - at.second)
    late = _Profile.of(since_close, rows.volume, since_close < until_open)
    early = _Profile.of(until_open, rows.volume, until_open <= since_close)

    after = PRINT_SECONDS if not chosen_hours or rows.quiet_after(hours.close) else 0
    at_once = min(bar, PRINT_SECONDS)
    begin = late.peak(at_once, max(CLOSING_WINDOW, bar + 1))
    end = begin + PRINT_SECONDS
    peak, lull = late.within(begin, end), late.within(at_once, begin)
    leaps = peak > 2 * lull + 3 * late.within(end, end + NEAR + bar) + _LEAST_SHARE * total
    after_a_lull = lull <= 0.3 * rate * (begin - at_once)
    # The second bar after the close may just continue the first, on a day that ran late.
    days_with_it = len(np.unique(at.day[since_close == begin]))
    usual_second_bar = peak > late.within(0, bar) and days_with_it > rows.n_days / 2
    if leaps and after_a_lull and (begin != bar or usual_second_bar):
        after = _whole_prints(late.last(begin, end) + 1)

    before, begin = 0, early.peak(1, max(OPENING_WINDOW, bar) + 1)
    peak = early.within(begin, begin + PRINT_SECONDS)
    alone = peak > 4 * (early.within(0, 4 * OPENING_WINDOW + bar) - peak) + _LEAST_SHARE * total
    first_bar = rows.volume[at.inside & (at.second - hours.open < bar)].sum()
    if alone and (begin > bar or not chosen_hours or peak < 0.5 * first_bar):
        before = _whole_prints(early.last(begin, begin + PRINT_SECONDS))
    return Windows(before, after)


def with_own_bins(
    days: TradingDays, rows: Activity, windows: Windows
) -> tuple[TradingHours, Windows]:
    """The hours with a bin for the opening and for the closing auction, where the rows show one."""
    days, windows = _without_auction_stretches(days, rows.bar, windows)
    hours, at, bar = days.hours, in_sessions(days, rows.wall), rows.bar
    n_days = len(np.unique(at.day[rows.volume > 0]))

    def span(offset: Ints, chosen: Flags) -> tuple[int, int] | None:
        chosen = chosen & (rows.volume > 0)
        if len(np.unique(at.day[chosen])) <= n_days / 2:
            return None
        times, volume = _Profile.of(offset, rows.volume, chosen)
        times = times[volume >= 0.05 * volume.sum()]
        return int(times[0]), int(times[-1]) + min(bar, PRINT_SECONDS)

    to_open, past_close = at.second - at.opens, at.second - at.day_closes
    opening = span(to_open, (-windows.before <= to_open) & (to_open < 0))
    closing = span(past_close, (past_close >= 0) & (past_close < windows.after))
    if opening:
        end = min(max(opening[1], opening[0] + bar), 0)
        opening = max(opening[0], end - NEAR), end
    if closing is None and (call := _call_before_last_bar(past_close, rows)):
        *earlier, (opens, closes) = hours.sessions
        hours = replace(hours, sessions=(*earlier, (opens, closes - call)))
        closing, windows = (call - bar, call), windows._replace(after=call + windows.after)
    if not (opening or closing):
        raise InputError(
            f"auctions=separate finds no auction: on most days no row lies just outside "
            f"{hours.text}, so any auction is inside a bar. Use finer bars or trades, set auction "
            "if it prints later, or use auctions=merge."
        )
    return replace(hours, opening=opening, closing=closing), windows


def _without_auction_stretches(
    days: TradingDays, bar: int, windows: Windows
) -> tuple[TradingDays, Windows]:
    """A first or last stretch that is no longer than one print is an auction, and no session."""
    sessions, (before, after) = list(days.hours.sessions), windows
    if len(sessions) > 1 and np.ptp(sessions[-1]) <= max(bar, PRINT_SECONDS):
        after += sessions.pop()[1] - sessions[-1][1]
    if len(sessions) > 1 and np.ptp(sessions[0]) <= max(bar, PRINT_SECONDS):
        before -= sessions.pop(0)[0] - sessions[0][0]
    if len(sessions) == len(days.hours.sessions):
        return days, windows
    hours = replace(days.hours, sessions=tuple(sessions))
    return replace(days, hours=hours, seen={}), Windows(before, after)


class _Profile(NamedTuple):
    """Volume by its distance in seconds from an open or a close."""

    offsets: Ints
    volume: Floats

    @classmethod
    def of(cls, offsets: Ints, volume: Floats, chosen: Flags) -> "_Profile":
        chosen = chosen & (volume > 0)
        distinct, which = np.unique(offsets[chosen], return_inverse=True)
        return cls(distinct, np.bincount(which, volume[chosen], len(distinct)))

    def within(self, begin: int, end: int) -> float:
        return float(self.volume[(begin <= self.offsets) & (self.offsets < end)].sum())

    def last(self, begin: int, end: int) -> int:
        return int(self.offsets[self.offsets < end].max(initial=begin))

    def peak(self, begin: int, end: int) -> int:
        """Where the heaviest few minutes begin."""
        starts = self.offsets[(begin <= self.offsets) & (self.offsets < end)].tolist()
        return max(starts, key=lambda t: self.within(t, t + PRINT_SECONDS), default=begin)


def _call_before_last_bar(past_close: Ints, rows: Activity) -> int:
    """The seconds before the close at which trading stops, if only the last bar follows."""
    near = np.unique(-past_close[(past_close < 0) & (rows.volume > 0)])
    called = len(near) > 1 and near[0] == rows.bar and 2 * rows.bar < near[1] <= NEAR + rows.bar
    return int(near[1]) - rows.bar if called and rows.n_days >= 5 else 0


def _whole_prints(seconds: int) -> int:
    return -(-seconds // PRINT_SECONDS) * PRINT_SECONDS
