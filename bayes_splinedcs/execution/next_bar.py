"""`NextBar`: where the next bar falls in each order's window, and so which slice is due now.

It works each window's timing out once. The arithmetic of a bin's pieces is in `pacing.py`.
"""

from datetime import timedelta
from typing import NamedTuple

import pandas as pd

from ..data import VolumeData
from .horizon import Horizon, Window
from .pacing import Pace, Slice, next_interval, shares_due
from .plan import Plan
from .too_large import require_room


class Timing(NamedTuple):
    """Where the next bar falls in one window."""

    horizon: Horizon
    pace: Pace
    start: pd.Timestamp
    end: pd.Timestamp


class NextBar:
    """The time until the next bar of some `data`. Symbols with the same bins so far can share it.

    By default the live bars are as wide as the fitted ones.
    """

    def __init__(self, data: VolumeData, width: str | timedelta | None = None) -> None:
        self._data = data
        self._interval = next_interval(data, width)
        self._timings: dict[Window, Timing] = {}

    def horizon(self, window: Window) -> Horizon:
        """The horizon to plan a slice on: as it stood when the bin under way began."""
        return self.timing(window).horizon

    def slice_of(self, plan: Plan) -> Slice:
        """What is due of a plan that was made on `horizon`."""
        timing = self.timing(plan.order.window)
        if plan.lacks_room:
            require_room(plan)
        return Slice(shares=shares_due(plan, timing.pace), start=timing.start, end=timing.end)

    def nothing(self) -> Slice:
        """The slice of an order that is done."""
        return Slice(shares=0, start=self._interval.start, end=self._interval.end)

    def timing(self, window: Window) -> Timing:
        if window not in self._timings:
            horizon = self._horizon_of_whole_bins(window)
            start, end = self._interval.within(horizon)
            pace = Pace.of(self._data, horizon, self._interval)
            self._timings[window] = Timing(horizon=horizon, pace=pace, start=start, end=end)
        return self._timings[window]

    def _horizon_of_whole_bins(self, window: Window) -> Horizon:
        as_of_now = Horizon.of(self._data, window)  # which refuses a window that is over
        seconds_gone, _ = self._data.under_way()
        return Horizon.of(self._data, window, whole_bins=True) if seconds_gone else as_of_now
