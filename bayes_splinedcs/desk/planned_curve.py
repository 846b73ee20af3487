"""A ticket's `curve`: the part of the order that is planned to be done by each of some instants.

New terms are planned from what is filled, which would forgive an order all that it had missed. So
the curve of an order that was behind begins with a step down, from the part that was then due to
the part that was done. `planned_by` reads the curve after that step, and `due_by` as if without.
"""

from bisect import bisect_right
from operator import itemgetter

import numpy as np

from ..execution.horizon import instants_in
from ..execution.plan import Plan
from .ticket import Ticket
from .venue import Venue

type Curve = list[tuple[int, float]]

_POINTS = 100
_DECIMALS = 4


def curve_of(plan: Plan, venue: Venue) -> Curve:
    order = plan.order
    horizon = plan.horizon
    done = np.append(order.traded, order.traded + plan.planned.cumsum()) / (order.shares or 1)
    begins, ends = instants_in(horizon.bins, np.array([horizon.begins, horizon.ends]))
    times = np.append(begins[0], ends)
    points = np.linspace(0, len(done) - 1, min(len(done), _POINTS)).round().astype(int)
    parts = done[points].round(_DECIMALS).tolist()
    return list(zip(venue.each_from_bins(times[points]), parts, strict=True))


def with_arrears(curve: Curve, before: Ticket, shares: float, now: int) -> Curve:
    """The `curve` of an order that now has these `shares`, with what was due of it `before`."""
    begins, done = curve[0]
    shares_due = due_by(before.curve, min(begins, now)) * before.shares
    due = round(min(shares_due / shares, 1), _DECIMALS)
    return [(begins, due), *curve] if due > done else curve


def planned_by(curve: Curve, now: int) -> float:
    """The part that the order's latest plan has done by then."""
    n_passed = bisect_right(curve, now, key=itemgetter(0))
    if not n_passed:
        return curve[1 if _has_arrears(curve) else 0][1]
    since, part_before = curve[n_passed - 1]
    if n_passed == len(curve):
        return part_before
    until, part_after = curve[n_passed]
    return part_before + (part_after - part_before) * (now - since) / (until - since)


def due_by(curve: Curve, now: int) -> float:
    """The part that it would have done by then, had it also kept to all its earlier plans."""
    planned = planned_by(curve, now)
    if not _has_arrears(curve):
        return planned
    (_, due), (_, done) = curve[:2]
    progress = (planned - done) / (1 - done)
    return due + progress * (1 - due)


def _has_arrears(curve: Curve) -> bool:
    return len(curve) > 1 and curve[0][1] > curve[1][1]
