"""The probability that an order is done by the end of its window."""

import numpy as np

from ..arrays import Floats
from ..forecasting.quantiles import quantiles
from . import vwap
from .plan import Plan

_LEVELS = np.geomspace(1 / 20, 20, 41)  # of the later bins' volume, over today's forecast of it
_FADING = np.array([[0.0], [0.7], [1.0]])  # of the last surprise, the recent ones, and all of them


def chance_of_finishing(plan: Plan, replanned: bool) -> float:
    order, volume = plan.order, vwap.require_density(plan.volume)
    if not order.left:
        return 1.0
    if order.max_participation is None:
        return float((volume.sum(axis=1) >= order.left).mean()) * plan.fits()
    rates = order.max_participation * plan.part_of_cap
    if not replanned:
        room = _usable(np.minimum(rates * volume, plan.close_limits), plan)
        return float((room.sum(axis=1) >= order.left).mean())
    return float((_left_over(plan, volume.T, rates) <= 0).mean())


def _left_over(plan: Plan, volume: Floats, rates: Floats) -> Floats:
    """On each path, of an order that follows its slices as they are planned anew after each bin.

    A cap is a part of the forecast, which moves with the path. An order that looked easy at the
    open can therefore run out of room, though a day at the cap would have finished it.
    """
    order, limits = plan.order, plan.close_limits
    caps = rates * quantiles(volume.T, [0.5])[0]
    next_bin, later_bins = _revisions(volume)
    by_level = _usable(np.minimum(_LEVELS[:, None] * caps, limits), plan)
    room_after = by_level.sum(axis=1, keepdims=True) - by_level.cumsum(axis=1)
    weights = plan.weights(order.left)
    weight_after = (1 - weights.cumsum()).clip(0)
    left = np.full(volume.shape[1], float(order.left))
    for t in range(len(volume)):
        cap, due = np.minimum(caps[t] * next_bin[t], limits[t]), weights[t] * next_bin[t]
        wanted = left * due / np.maximum(due + weight_after[t] * later_bins[t], 1e-300)
        wanted = np.maximum(wanted, left - np.interp(later_bins[t], _LEVELS, room_after[:, t]))
        wanted = left if plan.rule == "pov" else np.round(wanted / order.lot) * order.lot
        all_of_it = (left <= cap) & ((wanted >= left) | (weight_after[t] < 1e-9))
        left = np.where(all_of_it, 0.0, left - np.minimum(wanted, _usable(cap, plan)))
    return left.round(8)


def _usable(room: Floats, plan: Plan) -> Floats:
    in_lots = room // plan.order.lot * plan.order.lot
    return np.where(in_lots >= min(plan.order.min_slice, plan.order.left), in_lots, 0.0)


def _revisions(volume: Floats) -> tuple[Floats, Floats]:
    """The factors by which a path so far moves the forecast of each bin, and of those after it.

    Planning anew on each path would need paths within paths, so a regression stands in.
    """

    def surprises(amounts: Floats) -> Floats:
        logs = np.log(amounts + 0.1 * np.median(amounts, axis=1, keepdims=True) + 1e-9)
        return logs - logs.mean(axis=1, keepdims=True)

    each, later = surprises(volume), surprises((volume.sum(axis=0) - volume.cumsum(axis=0)).clip(0))
    known = np.zeros((len(volume), 3, volume.shape[1]))
    for t in range(1, len(volume)):
        known[t] = _FADING * known[t - 1] + each[t - 1]
    gram = known @ known.transpose(0, 2, 1) + 1e-3 * np.eye(3)
    slopes = np.linalg.solve(gram, known @ np.stack([each, later], axis=2))
    next_bin, later_bins = np.exp((slopes.transpose(0, 2, 1) @ known).clip(-3, 3)).swapaxes(0, 1)
    return next_bin, later_bins
