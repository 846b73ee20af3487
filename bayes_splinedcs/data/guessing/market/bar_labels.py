"""Whether bars are stamped at their start or at their end, given the hours that they fill."""

from collections.abc import Callable
from typing import NamedTuple

from ...clock import DAY_SECONDS, HALF_HOUR_SECONDS, Sessions, close_of, open_of
from .activity import Activity

_RARE = 0.1  # of its neighbour's rows: a stamp with no more than this is not a usual one
_LEAP = 2  # two bars are unlike if one has this many times the other's volume


class _Around(NamedTuple):
    """A total in the bar that holds some time, if stamped at its start, and in its neighbours."""

    before: float
    at: float
    after: float


def guess_label(rows: Activity, sessions: Sessions) -> str:
    """Either "start" or "end". It is "start" unless the rows show otherwise."""
    if not rows.trades and _stamped_at_the_end(rows, sessions):
        return "end"
    return "start"


def _stamped_at_the_end(rows: Activity, sessions: Sessions) -> bool:
    opens, closes = open_of(sessions), close_of(sessions)
    bar = rows.bar
    if closes - opens == DAY_SECONDS:
        # A day without a pause has no edges, so only the file's own first and last rows tell.
        first, last = (rows.second[[0, -1]] - opens) % DAY_SECONDS
        return bool(first == bar and last == 0)

    has_row_at_close = rows.count(closes, closes + bar) > _RARE * rows.count(closes - bar, closes)
    # A print can stand at the day's open under either label, but none stands after a break.
    last_open, _ = sessions[-1]
    reopening = _around(rows.count, last_open, bar)
    if reopening.at <= _RARE * reopening.after:
        return has_row_at_close and reopening.after != 0

    counts = _around(rows.count, opens, bar)
    volume = _around(rows.traded, opens, bar)
    has_pre_market = counts.before > _RARE * counts.at
    if has_pre_market:
        # The open then shows only as a leap in volume, greater than the one a bar earlier.
        leaps = volume.after > _LEAP * volume.at
        return leaps and volume.after * volume.before > volume.at * volume.at

    first_row_is_a_print = 0 < volume.at < volume.after / _LEAP
    shows_it = first_row_is_a_print or _print_follows_the_row_at(rows, closes)
    return len(sessions) == 1 and has_row_at_close and shows_it


def _print_follows_the_row_at(rows: Activity, closes: int) -> bool:
    """Whether the row at the close is an ordinary bar, after which the closing auction prints."""
    last_bar = rows.traded(closes - rows.bar, closes)
    at_close = rows.traded(closes, closes + 1)
    later = rows.traded(closes + 1, closes + HALF_HOUR_SECONDS + rows.bar)
    is_ordinary = last_bar / _LEAP < at_close < _LEAP * last_bar
    return is_ordinary and later > _LEAP * at_close


def _around(total: Callable[[int, int], float], time: int, bar: int) -> _Around:
    def up_to(stamp: int) -> float:
        return total(stamp - bar + 1, stamp + 1)

    return _Around(before=up_to(time - bar), at=up_to(time), after=up_to(time + bar))
