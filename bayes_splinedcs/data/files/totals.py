"""Running totals of the day's volume, as quote feeds give them in each snapshot."""

import numpy as np

from ...arrays import Floats, Ints
from ..clock import SECOND

NIGHT = 5 * 3600 * SECOND  # a pause so long ends a day, and a lunch break is shorter
_RESTART = 0.5  # a total that falls below this share of the last one has begun again


def increments(times: Ints, totals: Floats, before: tuple[int, float] | None = None) -> Floats:
    """What traded up to each of these sorted times, since the time and total `before`.

    A total begins again where it falls far, or changes overnight. One that falls a little came
    late, and one that is the same in the morning is still yesterday's.
    """
    last_time, last_total = before or (int(times[0]), 0.0)
    known = totals > 0  # some feeds send 0 for a total that they do not know
    times = np.append(last_time, times[known])
    totals = np.append(last_total, totals[known])

    changed = np.flatnonzero(np.append(True, np.diff(totals) != 0))
    nights_so_far = np.append(0, np.cumsum(np.diff(times) >= NIGHT))[changed]
    totals = totals[changed]
    begins_again = (np.diff(nights_so_far) > 0) | (totals[1:] < _RESTART * totals[:-1])

    first_day, *later_days = np.split(totals, np.flatnonzero(begins_again) + 1)
    steps = [np.diff(np.maximum.accumulate(first_day))]
    steps += [np.diff(np.maximum.accumulate(day), prepend=0.0) for day in later_days]
    traded = np.zeros(len(known))
    traded[np.flatnonzero(known)[changed[1:] - 1]] = np.concatenate(steps)
    return traded
