"""`NextBar`: where the next bar falls in each order's window, and so which slice is due now.

It works each window's timing out once. The arithmetic of a bin's pieces is in `pacing.py`.
"""

from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data import VolumeData
from ..data.clock import duration
from ..data.grid.auctions import AuctionsInBins
from ..errors import require_count
from .horizon import Horizon, time_in
from .lots import exact
from .market_cap import Allowance, real_volume
from .order import Order
from .pacing import (
    Interval,
    Pace,
    Slice,
    next_interval,
    part_for_auction,
    shares_due,
    shares_for_auction,
)
from .plan import Plan
from .too_large import require_room
from .window import Window


class Timing(NamedTuple):
    """Where the next bar falls in one window."""

    horizon: Horizon  # as it stood when the bin under way began
    as_of_now: Horizon
    pace: Pace
    start: pd.Timestamp
    end: pd.Timestamp
    is_last: bool  # whether the window ends with this bar
    auction_time: pd.Timestamp | None  # when one of the window's auctions prints in this time


class NextBar:
    """The time until the next bar of some `data`. Symbols with the same bins so far can share it.

    By default the live bars are as wide as the fitted ones, and the `interval` is the one that
    follows the data.
    """

    def __init__(
        self,
        data: VolumeData,
        width: str | timedelta | None = None,
        interval: Interval | None = None,
    ) -> None:
        self._data = data
        self.seconds = data.bar_seconds if width is None else duration(width, "bar")
        require_count("bar, in seconds,", self.seconds)
        self.interval = interval or next_interval(data, self.seconds)
        self._timings: dict[Window, Timing] = {}

    def horizon(self, window: Window) -> Horizon:
        """The horizon to plan a slice on: as it stood when the bin under way began."""
        return self.timing(window).horizon

    def slice_of(self, plan: Plan) -> Slice:
        """What is due of a plan that was made on `horizon`."""
        order = plan.order
        timing = self.timing(order.window)
        if plan.lacks_room:
            require_room(plan)
        if plan.reason_to_wait:
            shares: float = 0
        elif allowance := self.allowance(plan):
            wanted = order.left if self.takes_its_allowance(plan) else self.paced(plan)
            shares = allowance.slice_for(order, wanted)
        else:
            shares = self.paced(plan)
        target = exact(order.traded + shares)
        return Slice(
            shares=shares,
            start=timing.start,
            end=timing.end,
            target=target,
            auction_shares=shares_for_auction(shares, self.auction_part(plan), order.lot),
            auction_time=timing.auction_time,
        )

    def auction_part(self, plan: Plan) -> float:
        """How much of this time's slice is meant for an auction, from 0 to 1."""
        timing = self.timing(plan.order.window)
        if timing.auction_time is None:
            return 0.0
        return part_for_auction(plan, timing.pace, self.interval)

    def paced(self, plan: Plan) -> float:
        """The plan's own shares for this time, before a cap on real volume has its say."""
        if not plan.order.left:
            return 0
        return shares_due(plan, self.timing(plan.order.window).pace)

    def paced_after_a_gap(self, plan: Plan, seconds: float) -> float:
        """The same, with the shares of the `seconds` before this time, which had no slice.

        Of any time before the bin under way, only the bin just before it is made up.
        """
        order = plan.order
        if not order.left:
            return 0
        horizon = plan.horizon
        began = self.interval.now - seconds
        bin_began = horizon.future.opens[0]
        since = self.interval._replace(now=min(max(began, bin_began), self.interval.now))
        pace = Pace.of(self._data, horizon, since)
        shares = shares_due(plan, pace)
        if began < bin_began and len(horizon.past) and pace.touched[0] and pace.n_active > 1:
            # An auction's part of that bin had its slice, or else cannot be made up.
            data = self._data
            bin_before = AuctionsInBins.of(data.auctions, data.state.timetable, horizon.past[-1:])
            (part_missed,) = bin_before.continuous_part(began, np.inf)
            shares += round(part_missed * _slice_of_bin_before(plan) / order.lot) * order.lot
        return exact(min(shares, order.left))

    def allowance(self, plan: Plan) -> Allowance | None:
        """What a cap on real volume lets the order have filled, or None if it has none."""
        if not plan.order.follows_market:
            return None
        timing = self.timing(plan.order.window)
        # The plan's own horizon has the symbol's volume, where symbols share this object.
        horizon = timing.as_of_now._replace(past=plan.horizon.past)
        seen = real_volume(self._data, horizon)
        return Allowance.of(plan.order, plan.simulation, seen, timing.is_last)

    def takes_its_allowance(self, plan: Plan) -> bool:
        """Whether the order needs all that real volume allows, and no other limit is in the way."""
        if not (plan.order.follows_market and (plan.rule.eager or plan.left_over)):
            return False
        return self.room_in_bins(plan) >= plan.order.left

    def room_in_bins(self, plan: Plan) -> float:
        """The most that the order may trade in the whole of the bins that this time touches."""
        touched = self.timing(plan.order.window).pace.touched
        if not touched.any():
            return 0
        caps = plan.caps_of_bins
        if caps is None:
            return np.inf
        if plan.allotment and plan.market_caps is not None and not plan.order.follows_market:
            own_part = np.maximum(plan.part_of_cap * plan.market_caps, plan.planned)
            caps = np.minimum(caps, own_part)
        return float(caps[touched].sum())

    def nothing(self, order: Order) -> Slice:
        """The slice of an order that is done."""
        interval = self.interval
        return Slice(shares=0, start=interval.start, end=interval.end, target=order.traded)

    def timing(self, window: Window) -> Timing:
        if window not in self._timings:
            self._timings[window] = self._timing(window)
        return self._timings[window]

    def _timing(self, window: Window) -> Timing:
        as_of_now = Horizon.of(self._data, window)  # which refuses a window that is over
        seconds_gone, _ = self._data.under_way()
        horizon = as_of_now
        if seconds_gone or as_of_now.gone:  # an opening auction takes none of its bin's time
            horizon = Horizon.of(self._data, window, whole_bins=True)
        prints = self.interval.auction_in(horizon)
        start, end = self.interval.within(horizon)
        pace = Pace.of(self._data, horizon, self.interval)
        last_row = np.flatnonzero(horizon.parts)[-1]
        return Timing(
            horizon=horizon,
            as_of_now=as_of_now,
            pace=pace,
            start=start,
            end=end,
            is_last=bool(pace.after[last_row] >= 1),
            auction_time=None if prints is None else time_in(horizon.future, 0, prints),
        )


def _slice_of_bin_before(plan: Plan) -> float:
    """About what the order was due in the last whole bin, by that bin's usual volume."""
    horizon = plan.horizon
    usual = plan.market.norms.mean
    before = usual[horizon.past.position[-1]] * horizon.past_parts[-1]
    now = usual[horizon.future.position[0]] * horizon.parts[0]
    return float(plan.planned[0] * before / now) if before > 0 and now > 0 else 0.0
