"""One symbol's capped orders, which together take no more than the largest of their caps."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Floats
from .plan import Allotment, Plan

_ROUNDS = 60
_TINY = 1e-300


def under_one_cap[Key](plans: Mapping[Key, Plan]) -> dict[Key, Plan]:
    """The plans of one symbol's orders, each within its part of the cap.

    Where the cap is too tight for all, each order gets the same fraction of what it needs, as far
    as their windows allow. Orders without a cap are outside it.
    """
    capped = {key: plan for key, plan in plans.items() if plan.order.max_participation}
    if len(capped) < 2:
        return dict(plans)
    own, alone = np.zeros((2, len(capped), max(len(p.horizon.future) for p in capped.values())))
    limits = own.copy()
    for i, plan in enumerate(capped.values()):
        rows = plan.horizon.rows
        own[i, rows], limits[i, rows] = plan.market_caps, plan.caps
        alone[i, rows] = plan.slices(plan.order.left, at_cap=True)
    room, needs = own.max(axis=0), np.array([plan.order.left for plan in capped.values()], float)
    shares = _divided(room, limits, needs)
    binds = bool((alone.sum(axis=0) > room).any())
    in_lots = _in_lots(shares, room, limits, list(capped.values())) if binds else None
    parts = shares / np.maximum(own, _TINY)
    return dict(plans) | {
        key: plan.within(
            Allotment(
                parts[i, plan.horizon.rows],
                None if in_lots is None else in_lots[i, plan.horizon.rows],
                len(capped),
            )
        )
        for i, (key, plan) in enumerate(capped.items())
    }


def _divided(room: Floats, limits: Floats, needs: Floats) -> Floats:
    """Each bin's `room` among the orders. An order's claim rises while its share falls short."""
    claims = needs.copy()
    for _ in range(_ROUNDS):
        shares = _filled(room, claims[:, None] * (limits > 0), limits)
        claims *= needs / np.maximum(shares.sum(axis=1), 1e-9 * needs)
        claims = (claims / claims.max()).clip(1e-12)
    return shares


def _filled(room: Floats, claims: Floats, limits: Floats) -> Floats:
    """In proportion to the claims, passing what an order cannot take on to the others."""
    full = claims == 0
    while True:
        spare, open_claims = room - (limits * full).sum(axis=0), claims * ~full
        shares = spare.clip(0) * (open_claims / np.maximum(open_claims.sum(axis=0), _TINY))
        if not (over := shares > limits).any():
            return np.where(full, limits, shares)
        full |= over


def _in_lots(shares: Floats, room: Floats, limits: Floats, plans: list[Plan]) -> Floats:
    """Rounding down would waste a lot for each order in each bin, so the orders take turns."""
    lots = np.array([plan.order.lot for plan in plans], float)
    least = np.ceil([max(plan.order.min_slice / plan.order.lot, 1) for plan in plans]) * lots
    found, owed = shares // lots[:, None] * lots[:, None], np.zeros(len(plans))
    found[found < least[:, None]] = 0
    for t, spare in enumerate(room - found.sum(axis=0)):
        owed += shares[:, t] - found[:, t]
        for i in np.argsort(-owed, kind="stable"):
            more = lots[i] if found[i, t] else least[i]
            if more <= min(spare, limits[i, t] - found[i, t]):
                found[i, t], spare, owed[i] = found[i, t] + more, spare - more, owed[i] - more
    # What is too little for a lot is room for odd shares.
    odd = np.array([plan.order.left for plan in plans]) % lots
    spare = room - found.sum(axis=0)
    for i in np.flatnonzero(odd):
        for t in np.flatnonzero(np.minimum(spare, limits[i] - found[i]) >= odd[i])[-1:]:
            found[i, t], spare[t] = found[i, t] + odd[i], spare[t] - odd[i]
    return found
