"""Finding the auctions that print just outside the sessions, and giving them bins of their own.

The rows that these functions take stand at the starts of their bars.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....arrays import Flags, Floats, Ints
from ....errors import InputError
from ...calendar.bar_starts import InSessions, in_sessions
from ...calendar.days import NEAR, TradingDays, between
from ...calendar.hours import TradingHours
from ...clock import DAY_SECONDS, MINUTE_SECONDS, close_of, open_of
from .activity import Activity, rounded_up
from .decision import AuctionWindows

# How far from an open or a close an auction may print, and for how long.
OPENING_WINDOW = 30 * MINUTE_SECONDS
CLOSING_WINDOW = 45 * MINUTE_SECONDS
PRINT_SECONDS = 5 * MINUTE_SECONDS

_LEAST_SHARE = 5e-4  # of the sessions' volume; a smaller peak is a stray trade
# An auction stands out from extended hours. It has so many times the volume that trades...
_OVER_THE_WAIT = 2  # between the close and it
_OVER_THE_SEQUEL = 3  # in the minutes after it
_OVER_THE_PRE_MARKET = 4  # in the rest of the pre-market
_PRE_MARKET = 4 * OPENING_WINDOW
_LULL = 0.3  # of the session's rate of volume; with more, trading went on after the close
_SMALL_PRINT = 0.5  # of the first bar; a heavier bar just before it is ordinary trading
_LEAST_PART = 0.05  # of an auction's volume, for a time to widen its bin
_DAYS_TO_SHOW_A_CALL = 5  # with fewer, chance could have left the minutes before the close empty


class _VolumeByOffset(NamedTuple):
    """Volume by its distance in seconds from an open or a close."""

    offsets: Ints
    volume: Floats

    @classmethod
    def of(cls, offsets: Ints, volume: Floats, chosen: Flags) -> "_VolumeByOffset":
        chosen = chosen & (volume > 0)
        distinct, which = np.unique(offsets[chosen], return_inverse=True)
        return cls(offsets=distinct, volume=np.bincount(which, volume[chosen], len(distinct)))

    def within(self, begin: int, end: int) -> float:
        return float(self.volume[(begin <= self.offsets) & (self.offsets < end)].sum())

    def of_print(self, begin: int) -> float:
        """The volume of a print that begins at this offset."""
        return self.within(begin, begin + PRINT_SECONDS)

    def last_of_print(self, begin: int) -> int:
        """The last offset that has volume, in a print that begins at this one."""
        return int(self.offsets[self.offsets < begin + PRINT_SECONDS].max(initial=begin))

    def heaviest_print(self, begin: int, end: int) -> int:
        """The offset, between these two, at which the heaviest few minutes begin."""
        starts = self.offsets[(begin <= self.offsets) & (self.offsets < end)].tolist()
        return max(starts, key=self.of_print, default=begin)


def find_auctions(days: TradingDays, rows: Activity, hours_are_stated: bool) -> AuctionWindows:
    """How far from the sessions auctions print. Beside stated hours there may be other trading."""
    hours = days.hours
    at = in_sessions(days, rows.wall)
    if hours.around_the_clock or not rows.volume[at.inside].sum():
        return AuctionWindows(before=0, after=PRINT_SECONDS)
    return AuctionWindows(
        before=_opening_window(hours, rows, at, hours_are_stated),
        after=_closing_window(hours, rows, at, hours_are_stated),
    )


def with_auction_bins(
    days: TradingDays, rows: Activity, windows: AuctionWindows
) -> tuple[TradingDays, AuctionWindows]:
    """The days with a bin for the opening and for the closing auction, where the rows show one."""
    continuous, windows = _without_auction_stretches(days, rows.bar, windows)
    hours = continuous.hours
    at = in_sessions(continuous, rows.wall)
    past_open = at.second - at.opens
    past_close = at.second - at.day_closes

    opening = _usual_print(rows, at.day, past_open, -windows.before, 0)
    if opening:
        opening = _as_opening_bin(opening, rows.bar)
    closing = _usual_print(rows, at.day, past_close, 0, windows.after)
    call = 0 if closing else _call_before_last_bar(rows, past_close)
    if call:  # the last bar is the auction, so the session ends where its call begins
        *earlier, (opens, closes) = hours.sessions
        hours = replace(hours, sessions=(*earlier, (opens, closes - call)))
        closing = (call - rows.bar, call)
        windows = windows._replace(after=call + windows.after)
    if not (opening or closing):
        raise InputError(
            f"auctions=separate finds no auction: on most days no row lies just outside "
            f"{hours.text}, so any auction is inside a bar. Use finer bars or trades, set auction "
            "if it prints later, or use auctions=merge."
        )
    return _cut_short(days, replace(hours, opening=opening, closing=closing)), windows


def _since_close(at: InSessions) -> Ints:
    """The seconds since the last close, or a whole day for a row that follows none."""
    return np.where(at.second >= at.closes, at.second - at.closes, DAY_SECONDS)


def _until_open(at: InSessions) -> Ints:
    """The seconds until the next open, or a whole day for a row within a session."""
    return np.where(at.inside, DAY_SECONDS, at.next_open - at.second)


def _opening_window(
    hours: TradingHours, rows: Activity, at: InSessions, hours_are_stated: bool
) -> int:
    bar = rows.bar
    total = rows.volume[at.inside].sum()
    until_open = _until_open(at)
    early = _VolumeByOffset.of(until_open, rows.volume, until_open <= _since_close(at))
    begin = early.heaviest_print(1, max(OPENING_WINDOW, bar) + 1)
    peak = early.of_print(begin)

    pre_market = early.within(0, _PRE_MARKET + bar) - peak
    stands_alone = peak > _OVER_THE_PRE_MARKET * pre_market + _LEAST_SHARE * total
    first_bar = rows.volume[at.inside & (at.second - hours.open < bar)].sum()
    is_ordinary_bar = hours_are_stated and begin <= bar and peak >= _SMALL_PRINT * first_bar
    if stands_alone and not is_ordinary_bar:
        return rounded_up(early.last_of_print(begin), PRINT_SECONDS)
    return 0


def _closing_window(
    hours: TradingHours, rows: Activity, at: InSessions, hours_are_stated: bool
) -> int:
    late_print = _end_of_late_print(hours, rows, at)
    if late_print is not None:
        return rounded_up(late_print, PRINT_SECONDS)
    if hours_are_stated and not rows.is_quiet_after(hours.close):
        return 0
    return PRINT_SECONDS


def _end_of_late_print(hours: TradingHours, rows: Activity, at: InSessions) -> int | None:
    """The seconds after the close by which an auction has printed, if it does not do so at once."""
    bar = rows.bar
    total = rows.volume[at.inside].sum()
    since_close = _since_close(at)
    late = _VolumeByOffset.of(since_close, rows.volume, since_close < _until_open(at))
    at_once = min(bar, PRINT_SECONDS)
    begin = late.heaviest_print(at_once, max(CLOSING_WINDOW, bar + 1))
    end = begin + PRINT_SECONDS

    peak = late.of_print(begin)
    wait = late.within(at_once, begin)
    sequel = late.within(end, end + NEAR + bar)
    stands_out = peak > _OVER_THE_WAIT * wait + _OVER_THE_SEQUEL * sequel + _LEAST_SHARE * total
    rate = total / hours.binned_seconds
    follows_a_lull = wait <= _LULL * rate * (begin - at_once)
    if not (stands_out and follows_a_lull):
        return None
    if begin == bar:
        # The second bar after the close may just continue the first, on a day that ran late.
        on_most_days = len(np.unique(at.day[since_close == begin])) > rows.n_days / 2
        if not (on_most_days and peak > late.within(0, bar)):
            return None
    return late.last_of_print(begin) + 1


def _usual_print(
    rows: Activity, day: Ints, offset: Ints, earliest: int, latest: int
) -> tuple[int, int] | None:
    """The offsets at which a print begins and ends, if most days have one within these limits."""
    traded = rows.volume > 0
    chosen = traded & (earliest <= offset) & (offset < latest)
    if len(np.unique(day[chosen])) <= len(np.unique(day[traded])) / 2:
        return None
    profile = _VolumeByOffset.of(offset, rows.volume, chosen)
    times = profile.offsets[profile.volume >= _LEAST_PART * profile.volume.sum()]
    return int(times[0]), int(times[-1]) + min(rows.bar, PRINT_SECONDS)


def _as_opening_bin(opening_print: tuple[int, int], bar: int) -> tuple[int, int]:
    """The print's bin lasts a bar if it can, but it is short and it ends by the open."""
    begin, end = opening_print
    end = min(max(end, begin + bar), 0)
    return max(begin, end - NEAR), end


def _call_before_last_bar(rows: Activity, past_close: Ints) -> int:
    """The seconds before the close at which trading stops, if only the last bar follows; else 0."""
    before_close = np.unique(-past_close[(past_close < 0) & (rows.volume > 0)])
    if len(before_close) < 2 or rows.n_days < _DAYS_TO_SHOW_A_CALL:
        return 0
    last_bar, bar_before = before_close[:2].tolist()
    call = bar_before - rows.bar
    return call if last_bar == rows.bar and rows.bar < call <= NEAR else 0


def _without_auction_stretches(
    days: TradingDays, bar: int, windows: AuctionWindows
) -> tuple[TradingDays, AuctionWindows]:
    """A first or last stretch that is no longer than one print is an auction, and no session."""
    usual = days.hours.sessions
    longest = max(bar, PRINT_SECONDS)
    sessions = usual
    if len(sessions) > 1 and np.ptp(sessions[-1]) <= longest:
        sessions = sessions[:-1]
    if len(sessions) > 1 and np.ptp(sessions[0]) <= longest:
        sessions = sessions[1:]
    if sessions == usual:
        return days, windows
    wider = AuctionWindows(
        before=windows.before + open_of(sessions) - open_of(usual),
        after=windows.after + close_of(usual) - close_of(sessions),
    )
    return replace(days, hours=replace(days.hours, sessions=sessions), seen={}), wider


def _cut_short(days: TradingDays, hours: TradingHours) -> TradingDays:
    """`days` on `hours`, which may be shorter than the usual ones to leave room for auctions."""
    later = hours.open - days.hours.open
    sooner = days.hours.close - hours.close
    seen = dict(days.seen)
    for day, sessions in days.seen.items():
        if sessions == days.hours.sessions:
            seen[day] = hours.sessions
        elif sessions:
            seen[day] = between(sessions, open_of(sessions) + later, close_of(sessions) - sooner)
    return replace(days, hours=hours, seen=seen)
