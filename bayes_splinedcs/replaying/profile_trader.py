"""`ProfileTrader`: the plain algorithm that the desk is judged against.

Its profile is each step's mean share of the day, over the 20 days before an order arrives. Its
target is the order's size times the profile so far, so it retries all that it has missed.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..execution.lots import exact, whole_lots
from .book import Placed
from .broker import Broker, BrokerFill
from .market import PROFILE_DAYS, RealMarket
from .timeline import StepRows


@dataclass
class _Worked:
    """An order that the profile is trading. Its arrays have an entry for each of its rows."""

    placed: Placed
    curve: Floats  # the part of it that should be done by the end of each step
    usual_volume: Floats  # within its window
    filled: float = 0  # as reported
    allowance: float = 0  # what its cap has allowed so far
    n_counted: int = 0  # the steps that the allowance is of

    @property
    def is_done(self) -> bool:
        return exact(self.filled) >= self.placed.shares


class ProfileTrader:
    """A cap holds an order to its part of the volume so far, shared among a symbol's orders.

    Under a market cap that is the real volume of the steps that are over. Under any other it is the
    usual volume, with that of the step that begins.
    """

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._by_market = defaultdict[RealMarket, dict[Placed, _Worked]](dict)

    def observe(self, now: int, ended: StepRows, fills: Sequence[BrokerFill]) -> None:
        for fill in fills:
            if worked := self._by_market[fill.order.market].get(fill.order):
                worked.filled += fill.shares
        for market, row in ended.items():
            self._by_market[market] = {
                order: worked
                for order, worked in self._by_market[market].items()
                if row + 1 in order.rows and not worked.is_done
            }

    def receive(self, orders: Sequence[Placed]) -> None:
        for order in orders:
            usual = _usual_steps(order)
            self._by_market[order.market][order] = _Worked(
                placed=order,
                curve=_weights(order, usual["share"].to_numpy()).cumsum(),
                usual_volume=usual["volume"].to_numpy() * order.in_window,
            )

    def targets(self, begun: StepRows) -> Mapping[Placed, float]:
        targets = {}
        for market, row in begun.items():
            for order, worked in self._by_market[market].items():
                if order.in_window[order.rows.index(row)]:
                    targets[order] = self._target(worked, row)
        return targets

    def _target(self, worked: _Worked, row: int) -> float:
        """An auction's whole part is due as soon as it is called."""
        placed = worked.placed
        order = placed.order
        last_due = placed.rows.index(placed.market.steps.last_of_call(row))
        target = whole_lots(placed.shares * worked.curve[last_due] + order.lot / 2, order.lot)
        if target > placed.shares or np.isclose(worked.curve[last_due], 1):
            target = placed.shares

        if order.max_participation:
            if order.cap_basis == "market":
                volume = placed.of_its_days(placed.market.volume) * placed.in_window
                self._raise_allowance(worked, volume[: placed.rows.index(row)])
            else:
                self._raise_allowance(worked, worked.usual_volume[: last_due + 1])
            if target > worked.allowance:
                target = whole_lots(worked.allowance, order.lot)

        sent = self._broker.filled_or_working(placed)
        is_too_small = target - sent < order.min_slice and target < placed.shares
        return sent if is_too_small else target

    def _raise_allowance(self, worked: _Worked, volume_so_far: Floats) -> None:
        for n in range(worked.n_counted, len(volume_so_far)):
            worked.allowance += self._part_of_cap(worked.placed, n) * volume_so_far[n]
        worked.n_counted = max(worked.n_counted, len(volume_so_far))

    def _part_of_cap(self, placed: Placed, n: int) -> float:
        """The capped orders that trade in its nth step share the largest cap, by their sizes."""
        row = placed.rows[n]
        caps = {
            other: other.order.max_participation
            for other in self._by_market[placed.market]
            if other.order.max_participation
            and (other is placed or (row in other.rows and other.in_window[other.rows.index(row)]))
        }
        part = placed.shares / sum(other.shares for other in caps)
        return min(caps[placed], part * max(caps.values()))


def _usual_steps(order: Placed) -> pd.DataFrame:
    """For each of an order's steps, its mean `volume` and `share` of the day before it arrived."""
    market = order.market
    steps = market.steps
    earlier = slice(order.rows.start)
    past = pd.DataFrame(
        {
            "day": steps.day[earlier],
            "phase": steps.phase[earlier],
            "offset": steps.offset[earlier],
            "volume": market.volume[earlier],
        }
    )
    past = past[past["day"].isin(past["day"].unique()[-PROFILE_DAYS:])]
    past = past.assign(share=past["volume"] / past.groupby("day")["volume"].transform("sum"))
    means = past.groupby(["phase", "offset"])[["volume", "share"]].mean()
    own = pd.MultiIndex.from_arrays([steps.phase[order.rows], steps.offset[order.rows]])
    return means.reindex(own).fillna(0)


def _weights(order: Placed, usual_share: Floats) -> Floats:
    """The part of the order for each step. Where nothing has ever traded, it is spread evenly."""
    weights = usual_share * order.in_window
    if not weights.any():
        weights = order.in_window
    weights = weights / weights.sum()

    steps = order.market.steps
    days = order.market.data.state.timetable.days
    most_at_close = order.order.max_close
    if most_at_close is None:
        return weights
    last_bins = [len(days.bins_of(day).starts) - 1 for day in steps.day[order.rows].tolist()]
    in_last_bin = steps.bin[order.rows] == last_bins
    at_close = weights[in_last_bin].sum()
    allowed = most_at_close * len(np.unique(steps.day[order.rows]))
    if at_close <= allowed:
        return weights
    elsewhere = weights[~in_last_bin].sum()
    scale = (1 - allowed) / elsewhere if elsewhere else 0
    return weights * np.where(in_last_bin, allowed / at_close, scale)
