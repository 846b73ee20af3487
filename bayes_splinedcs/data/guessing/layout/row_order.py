"""What the order of rows says: that the newest come first, or that nights are dated ahead."""

import numpy as np

from ....arrays import Ints
from ...clock import DAY, SECOND

_FEWEST_TO_REVERSE = 3  # two rows out of order may be a bar and a late one
_FEWEST_FOR_A_NIGHT = 4  # two in the evening and two in the morning
_EVENING = 16  # the hour from which a night session may trade
_NOON = 12  # the hour before which the same trading day goes on


def is_newest_first(times: Ints) -> bool:
    """Whether the time runs back from most rows to the next."""
    return len(times) >= _FEWEST_TO_REVERSE and bool((np.diff(times) < 0).mean() > 0.5)


def night_comes_first(times: Ints) -> bool:
    """Whether, within most dates, the clock runs back from the evening to the morning.

    The rows of a night session then bear the date of the trading day that it opens.
    """
    if len(times) < _FEWEST_FOR_A_NIGHT:
        return False
    if is_newest_first(times):
        times = times[::-1]
    day = times // DAY
    hour = times % DAY // (3600 * SECOND)
    runs_back = (np.diff(times) < 0) & (np.diff(day) == 0)
    to_the_morning = runs_back & (hour[:-1] >= _EVENING) & (hour[1:] < _NOON)
    n_nights = int(to_the_morning.sum())
    if n_nights != runs_back.sum():
        return False  # the rows are merely out of order
    n_days = 1 + np.count_nonzero(np.diff(day))
    return bool(n_days / 2 < n_nights <= n_days)
