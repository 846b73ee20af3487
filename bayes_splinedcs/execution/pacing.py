"""How much of an order to trade from now until the next bar arrives.

A plan has a slice for each bin, but bars may be finer or wider than the bins. `next_interval` finds
the time until the next bar, `Pace` how much of each bin that covers, and `shares_due` the shares.

An auction's shares are due in the last interval that begins before it prints. That is its call, if
a bar arrives first, and otherwise an interval that also has some continuous trading.
"""

from dataclasses import dataclass
from math import ceil, nan
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats, Ints
from ..data import Bins, VolumeData
from ..data.grid.auctions import NOTICE, Auction, second_reached
from ..released_tuples import ReleasedTuple
from .horizon import Horizon, time_in
from .lots import exact, scale_of
from .order import Order
from .plan import Plan


@dataclass(frozen=True, eq=False)
class Slice(ReleasedTuple):
    """Trade `shares` evenly from `start` to `end`, so that `target` shares are then done in all.

    `auction_shares` of them are for an auction, and must be in before `auction_time`.
    """

    _n_items = 3

    shares: float  # an int, unless the lot is a fraction
    start: pd.Timestamp
    end: pd.Timestamp
    target: float = nan
    auction_shares: float = 0
    auction_time: pd.Timestamp | None = None


class Interval(NamedTuple):
    """The time from now until the next bar."""

    now: float  # in seconds on the clock of `Bins.opens`
    until: float
    start: pd.Timestamp  # the same two times, as the user knows them
    end: pd.Timestamp

    @classmethod
    def between(cls, day: Bins, now: float, until: float) -> Self:
        closes = day.closes[:-1]  # the last bin also takes the call that follows it
        first_row = int(closes.searchsorted(now, "right"))
        last_row = int(closes.searchsorted(until))
        return cls(
            now=now,
            until=until,
            start=time_in(day, first_row, now),
            end=time_in(day, last_row, until),
        )

    def within(self, horizon: Horizon) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The part of this time that is in the order's window, or all of it if none is."""
        is_today = horizon.bins.day == horizon.future.day[0]
        if not is_today.any():
            return self.start, self.end
        times = horizon.times()
        start = max(self.start, times["start"][0])
        end = min(self.end, times["end"][is_today][-1])
        if (prints := self.auction_in(horizon)) is not None:
            # Its orders must be sent ahead of the print, even if the window opens only then.
            in_time = max(self.now, min(horizon.opens, prints - NOTICE))
            start = min(start, time_in(horizon.future, 0, in_time))
        return (start, end) if start < end else (self.start, self.end)

    def auction_in(self, horizon: Horizon) -> float | None:
        """The second within this time at which one of the window's auctions prints, if any does."""
        cover = horizon.cover
        if cover is None:
            return None
        is_today = horizon.future.day == horizon.future.day[0]
        rows = np.flatnonzero(cover.in_auctions(self.now, self.until) * is_today)
        if not len(rows):
            return None
        auctions = cover.auctions
        prints = auctions.closing_prints if cover.closing[rows[0]] else auctions.opening_prints
        return float(prints[rows[0]])


def next_interval(
    data: VolumeData, bar: int, seconds_over: float = 0, clock: float = -np.inf
) -> Interval:
    """The time that the next bar of `bar` seconds will cover, up to any break or close.

    `seconds_over` of the bin under way have passed by the clock, even if no bars came for them.
    The `clock` itself shows that second of the day.
    """
    future = data.future(1)
    opening, closing = data.auctions.among(data.state.timetable, future)
    if not (opening or closing):
        return Interval.between(future, *_next_bar(data, bar, seconds_over))

    reached = max(second_reached(data.state.timetable, data.state.history, future[:1]), clock)
    if opening and opening.is_before_the_open:
        if reached < opening.prints:  # its print is a bar of its own, which comes before the open
            return Interval.between(future, opening.begins, opening.prints)
        seconds_over = max(seconds_over, opening.ends - future.opens[0])
    now, until = _next_bar(data, bar, seconds_over)
    if opening and now < opening.ends <= clock:  # a wide bar is under way, and the print is past
        now = opening.ends
    elif opening and now == opening.prints:
        now = opening.begins if until <= opening.ends else opening.prints - NOTICE
    if closing and reached < closing.prints:
        now, until = _up_to_the_print(closing, reached, now, until)
    return Interval.between(future, now, until)


def _up_to_the_print(
    closing: Auction, reached: float, now: float, until: float
) -> tuple[float, float]:
    """The next bar's time, but the whole call once that has begun, and nothing past the print."""
    if closing.begins < closing.prints and max(reached, now) >= closing.begins:
        return closing.begins, closing.prints
    if until >= closing.prints:  # no other bar will come in time
        return now, closing.prints
    return now, min(until, closing.begins)


def _next_bar(data: VolumeData, bar: int, seconds_over: float) -> tuple[float, float]:
    """The seconds at which it begins and ends, if there were no auctions."""
    future = data.future(1)
    seconds_gone, _ = data.under_way()
    now = future.opens[0] + max(seconds_gone, seconds_over)

    # It starts in the first bin that has trading time left.
    has_time_left = data.active_seconds(future, now, np.inf) > 0
    first_row = int(has_time_left.argmax())
    now = max(now, future.opens[first_row])

    until = now + bar
    if bar <= data.hours.step:  # only a bar that is wider than a bin runs into the next one
        until = min(until, future.closes[first_row])
    # No bar comes for a time at which nothing trades, so the wait lasts until one can.
    session_ends = _end_of_session(future, first_row)
    while until < session_ends and not data.active_seconds(future, now, until).any():
        until += bar
    return now, min(until, session_ends)


def _end_of_session(day: Bins, row: int) -> float:
    """The second of the first break after the bin `row` opens, or else of the close."""
    ends_a_session = np.append(day.opens[1:] > day.closes[:-1], True)
    return day.closes[row + ends_a_session[row:].argmax()]


class Pace(NamedTuple):
    """How far an interval moves through each of a horizon's rows, from 0 to 1."""

    before: Floats  # how much of each row is over when the interval starts
    after: Floats  # and when it ends
    n_active: int  # the number of rows in which the market trades

    @classmethod
    def of(cls, data: VolumeData, horizon: Horizon, interval: Interval) -> "Pace":
        bins = horizon.bins
        if cover := horizon.cover:
            is_today = bins.day == horizon.future.day[0]
            return cls(
                before=cover.over_by(interval.now)[horizon.rows] * is_today,
                after=cover.over_by(interval.until)[horizon.rows] * is_today,
                n_active=int(np.count_nonzero(horizon.parts)),
            )
        whole = data.active_seconds(bins, horizon.begins, horizon.ends)
        trades_today = (whole > 0) & (bins.day == horizon.future.day[0])

        def part_over_by(second: float) -> Floats:
            over = data.active_seconds(bins, horizon.begins, np.minimum(second, horizon.ends))
            return np.divide(over, whole, out=np.zeros(len(whole)), where=trades_today)

        return cls(
            before=part_over_by(interval.now),
            after=part_over_by(interval.until),
            n_active=int(np.count_nonzero(whole)),
        )

    @property
    def touched(self) -> Flags:
        """The rows of which the interval covers a part."""
        return self.after > self.before

    @property
    def is_first_row(self) -> bool:
        """Whether the interval is just the whole of the first row, as when bars are bins."""
        return self.after[0] == 1 and not self.before[0] and not self.after[1:].any()


def shares_due(plan: Plan, pace: Pace) -> float:
    """The shares to trade in the interval of `pace`. `plan` starts with the whole bin under way.

    Each bin's slice is sent evenly through the bin, and what falls in the interval is due. So the
    finer the bars, the smaller the pieces, but a bin's pieces always add up to the same slice.
    """
    if pace.is_first_row:
        return exact(plan.planned[0])
    if not pace.touched.any():
        return 0
    units = _Units.of(plan.order)
    if pace.n_active == 1:
        due = _due_in_last_bin(plan.caps_of_bins, pace, units)
    else:
        slices = _slices_when_bin_began(plan, pace, units)
        due = units.sent_during(slices, pace)
    return exact(min(due, units.left) / units.per_share)


def part_for_auction(plan: Plan, pace: Pace, interval: Interval) -> float:
    """How much of what is due in an interval that holds an auction is meant for that auction."""
    horizon = plan.horizon
    cover = horizon.cover
    assert cover is not None
    in_auction = cover.of_parts(cover.in_auctions(interval.now, interval.until))[horizon.rows]
    in_interval = pace.after - pace.before
    weights = plan.planned if plan.planned @ in_interval else horizon.parts
    part = (weights @ (in_auction * pace.touched)) / (weights @ in_interval)
    return round(float(part), 9)  # so that a call's own slice is wholly for the auction


def shares_for_auction(shares: float, part: float, lot: float) -> float:
    """That part of a slice, in whole lots unless it is all of it."""
    if not part:
        return 0
    return shares if part >= 1 else min(exact(round(shares * part / lot) * lot), shares)


class _Units(NamedTuple):
    """An order's sizes as whole numbers. A unit is a share, unless the order has fractions."""

    per_share: int
    left: int
    lot: int
    least_lots: int  # the fewest lots that may be sent at once

    @classmethod
    def of(cls, order: Order) -> Self:
        per_share = scale_of(order.left, order.lot)
        lot = round(order.lot * per_share)
        min_slice = exact(order.min_slice * per_share)
        return cls(
            per_share=per_share,
            left=round(order.left * per_share),
            lot=lot,
            least_lots=max(ceil(min_slice / lot), 1),
        )

    def sent_by(self, slices: Ints, gone: Floats) -> int:
        """The units of `slices` that have been sent once the part `gone` of each bin is over.

        A slice goes in even pieces of at least `least_lots`, each at the middle of its time.
        Its odd shares go at the end of the bin, or with the last piece if they may not go alone.
        """
        lots = slices // self.lot
        is_finished = gone >= 1
        if self.least_lots == 1:
            lots_sent = np.minimum(np.floor(slices * gone / self.lot + 0.5), lots)
        else:
            pieces = np.maximum(lots // self.least_lots, 1)
            pieces_sent = np.floor(pieces * gone + 0.5)
            lots_sent = lots * pieces_sent // pieces
            is_finished |= (lots_sent == lots) & (lots > 0)
        return int(np.where(is_finished, slices, lots_sent * self.lot).sum())

    def sent_during(self, slices: Ints, pace: Pace) -> int:
        """The units of `slices` that are sent in the interval of `pace`."""
        return self.sent_by(slices, pace.after) - self.sent_by(slices, pace.before)


def _slices_when_bin_began(plan: Plan, pace: Pace, units: _Units) -> Ints:
    """The slices, in units, that the order had when the bin under way began.

    The order was then larger by what the bin has sent since, which itself depends on the slices.
    So the size starts at what is left now, and is raised until it explains what was sent.
    """
    size = units.left
    while True:
        in_shares = plan.slices(exact(size / units.per_share))
        slices = np.round(in_shares * units.per_share).astype(np.int64)
        implied_size = units.left + units.sent_by(slices, pace.before)
        if implied_size <= size:
            return slices
        size = implied_size


def _due_in_last_bin(caps: Floats | None, pace: Pace, units: _Units) -> int:
    """The last bin spreads all that is left over the rest of its time, as far as its cap allows."""
    if pace.after.max() >= 1:
        part_of_the_rest = 1.0
    else:
        part_of_the_rest = (pace.after - pace.before).max() / (1 - pace.before.max())
    even_share = units.sent_by(np.array([units.left]), np.array([part_of_the_rest]))
    if caps is None:
        return even_share

    # Like a slice, the room under the cap is used up evenly through the bin.
    room = np.floor(caps * units.per_share + 1e-6).astype(np.int64)  # 2.9999999 counts as 3
    whole_room = int(room.sum())
    room_from_now = whole_room - units.sent_by(room, pace.before)
    if units.left <= room_from_now:
        room_afterwards = whole_room - units.sent_by(room, pace.after)
        return max(even_share, units.left - room_afterwards)

    # The order does not fit, so it trades at the cap, in whole lots.
    lots = room // units.lot
    slices_at_cap = np.where(lots >= units.least_lots, lots * units.lot, 0)
    return units.sent_during(slices_at_cap, pace)
