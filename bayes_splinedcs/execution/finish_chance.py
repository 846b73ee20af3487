"""The probability that an order is done by the end of its window."""

import numpy as np

from ..arrays import Floats
from .path_regression import revisions_of
from .plan import Plan
from .vwap import require_density

# Multiples of today's forecast of the later bins' volume, at which their room is tabulated.
_LEVELS = np.geomspace(1 / 20, 20, 41)
_NO_WEIGHT = 1e-9


def chance_of_finishing(plan: Plan, replanned: bool) -> float:
    """The share of the simulated paths on which it finishes."""
    order = plan.order
    volume = require_density(plan.volume)
    if not order.left:
        return 1.0
    if order.max_participation is None:
        if plan.left_over:
            return 0.0
        return float((volume.sum(axis=1) >= order.left).mean())
    rates = order.max_participation * plan.part_of_cap
    if replanned:
        return float((_left_when_replanned(plan, volume.T, rates) <= 0).mean())
    room = _usable(np.minimum(rates * volume, _fixed_caps(plan)), plan)
    return float((room.sum(axis=1) >= order.left).mean())


def _left_when_replanned(plan: Plan, volume: Floats, rates: Floats) -> Floats:
    """The shares left on each path, of an order that is planned anew after each bin.

    A cap is a part of the forecast, which moves with the path. An order that looked easy at the
    open can therefore run out of room, though a day at the cap would have finished it.
    """
    lot = plan.order.lot
    fixed_caps = _fixed_caps(plan)
    caps = rates * plan.simulation.median_volume
    revisions = revisions_of(volume)
    room = _usable(np.minimum(_LEVELS[:, None] * caps, fixed_caps), plan)  # by level and bin
    room_after = room.sum(axis=1, keepdims=True) - room.cumsum(axis=1)
    weight_after = (1 - plan.weights.cumsum()).clip(0)

    left = np.full(volume.shape[1], float(plan.order.left))
    for t, (next_bin, later_bins) in enumerate(zip(*revisions, strict=True)):
        wanted = left
        if not plan.rule.eager:
            weight = plan.weights[t] * next_bin
            by_weight = left * weight / np.maximum(weight + weight_after[t] * later_bins, 1e-300)
            to_finish = left - np.interp(later_bins, _LEVELS, room_after[:, t])
            wanted = np.round(np.maximum(by_weight, to_finish) / lot) * lot
        cap = np.minimum(caps[t] * next_bin, fixed_caps[t])
        wants_all = (wanted >= left) | (weight_after[t] < _NO_WEIGHT)
        # Only a slice that ends the order may hold odd shares.
        left = np.where(
            wants_all & (left <= cap), 0.0, left - np.minimum(wanted, _usable(cap, plan))
        )
    return left.round(8)


def _fixed_caps(plan: Plan) -> Floats:
    """With no fixed limit, a row can take the whole order."""
    if plan.fixed_caps is None:
        return np.full(len(plan.horizon.parts), plan.order.shares)
    return plan.fixed_caps


def _usable(room: Floats, plan: Plan) -> Floats:
    """The room in whole lots, or none where that is less than the least slice."""
    order = plan.order
    in_lots = room // order.lot * order.lot
    return np.where(in_lots >= min(order.min_slice, order.left), in_lots, 0.0)
