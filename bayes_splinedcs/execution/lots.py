"""Cutting an order into slices of whole lots, which follow given weights and stay under caps.

Sizes may be fractions, as of a coin. Those are scaled by a power of ten, so that all the counting
is in whole units and the slices add up to the order exactly.
"""

from math import ceil, floor, isfinite, log10
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints

DECIMALS = 8  # of a fractional size, as a satoshi has


def is_fraction(size: float) -> bool:
    return isfinite(size) and size != int(size)


def exact(size: float) -> float:
    """Round the error of floating point off a sum of sizes. A whole size becomes an int."""
    if size % 1 == 0:
        return int(size)
    size = round(size, DECIMALS)
    return float(size) if is_fraction(size) else int(size)


def usable_room(room: Floats, lot: float, least: float) -> Floats:
    """The room in whole lots, or none where that is less than the `least` slice."""
    in_lots = room // lot * lot
    return np.where(in_lots >= least, in_lots, 0.0)


def whole_lots(shares: float, lot: float) -> float:
    """Round down to whole lots, and not below zero."""
    n_lots = floor(round(shares / lot, 6))  # so that 2.9999999 lots count as 3
    return exact(max(n_lots, 0) * lot)


def sendable(shares: float, lot: float, least: float) -> float:
    """The largest slice within `shares`: whole lots, and either 0 or at least `least`."""
    in_lots = whole_lots(shares, lot)
    return in_lots if in_lots >= least else 0


def fine_lot(shares: float, traded: float) -> float | None:
    """A lot for a fractional order that states none, or None if the order is whole.

    It is the largest power of ten below 1 that cuts the order 1,000 ways or more.
    """
    is_fractional = shares > 0 and (is_fraction(shares) or is_fraction(traded))
    if not is_fractional:
        return None
    exponent = floor(log10(shares)) - 3
    exponent = min(max(exponent, -DECIMALS), -1)
    return float(f"1e{exponent}")


class Manner(NamedTuple):
    """How an order is cut, beyond its lots and caps."""

    eager: bool = False  # fill each bin to its cap, whatever the weights
    least: float = 0  # the least slice, but for an order that is smaller itself
    behind: float = 0  # the shares that earlier bins were due, and held back as too few


def slice_order(
    weights: Floats,
    shares: float,
    lot: float = 1,
    caps: Floats | None = None,
    manner: Manner = Manner(),  # noqa: B008
) -> Any:
    """Shares for each bin, close to `weights`, at most `caps`, and summing to `shares` if they fit.

    Slices are whole lots. If the order is not, its odd shares go to the last bin with room.
    They are integers unless the lot is a fraction.
    """
    scale = scale_of(shares, lot) if is_fraction(lot) else 1
    if scale > 1:
        if caps is not None:
            caps = (caps * scale).round(6)  # so that 2.9999999 units count as 3
        manner = manner._replace(least=exact(manner.least * scale), behind=manner.behind * scale)
    units = round(shares * scale)
    slices = _in_whole_units(weights, units, round(lot * scale), caps, manner)
    return slices / scale if is_fraction(lot) else slices


def slice_orders(weights: Floats, shares: Ints, lots: Ints, caps: Floats) -> Ints:
    """`slice_order` for many orders of whole shares that have a row each.

    Most fit as their weights stand, with any odd shares in the last bin. They are cut at once.
    """
    n_lots, odd_shares = np.divmod(shares, lots)
    room = np.where(weights > 0, np.minimum(caps, shares[:, None]), 0.0)
    room_in_lots = np.floor(room / lots[:, None])
    target = _spread(weights, n_lots[:, None])
    slices = _rounded(target) * lots[:, None]
    slices[:, -1] += odd_shares

    fits = (target <= room_in_lots).all(axis=1) & (room_in_lots.sum(axis=1) >= n_lots)
    fits &= slices[:, -1] <= room[:, -1]
    for row in np.flatnonzero(~fits):
        slices[row] = _in_whole_units(
            weights[row], int(shares[row]), int(lots[row]), caps[row], Manner()
        )
    return slices


def scale_of(*sizes: float) -> int:
    """The least power of ten by which all the sizes can be multiplied to make them whole."""
    rounded = [round(size, DECIMALS) for size in sizes]
    for decimals in range(DECIMALS):
        if all(round(size, decimals) == size for size in rounded):
            return 10**decimals
    return 10**DECIMALS


def _in_whole_units(
    weights: Floats, shares: int, lot: int, caps: Floats | None, manner: Manner
) -> Ints:
    """Slice as many of the shares as there is room for.

    The order's whole lots are spread over the bins as if they could be divided. That target is
    rounded to whole lots, and the odd shares that make no lot are then added to one bin.
    """
    n_lots, odd_shares = divmod(shares, lot)
    least_lots = min(ceil(manner.least / lot), n_lots)

    most = float(shares) if caps is None else np.minimum(caps, shares)
    room = np.where(weights > 0, most, 0.0)
    room_in_lots = np.floor(room / lot)
    if least_lots > 1:
        room_in_lots[room_in_lots < least_lots] = 0

    if manner.eager or room_in_lots.sum() <= n_lots:
        target = _as_early_as_possible(n_lots, room_in_lots)
    else:
        target = _spread_under_caps(weights, n_lots, room_in_lots)

    if least_lots > 1:
        lots = _gathered(target, n_lots, room_in_lots, least_lots, manner.behind / lot)
    else:
        lots = _rounded(target)

    slices = lots * lot
    if odd_shares:
        row = _row_for_odd_shares(slices, odd_shares, room, manner)
        if row is not None:
            slices[row] += odd_shares
    return slices


def _as_early_as_possible(total: int, caps: Floats) -> Floats:
    """Fill each bin to its cap in turn, until `total` is placed or the bins run out."""
    placed_so_far = np.minimum(caps.cumsum(), total)
    return np.diff(placed_so_far, prepend=0)


def _spread(weights: Floats, total: Ints | int) -> Floats:
    return total * weights / weights.sum(axis=-1, keepdims=True)


def _spread_under_caps(weights: Floats, total: int, caps: Floats) -> Floats:
    """Spread `total` by weight, passing what a full bin cannot take on to the others."""
    spread = _spread(weights, total)
    if (spread <= caps).all():
        return spread
    full = weights == 0
    while not full.all():
        rest = total - caps[full].sum()
        spread = rest * weights / weights[~full].sum()
        overflowing = ~full & (spread > caps)
        if not overflowing.any():
            return np.where(full, caps, spread)
        full |= overflowing
    return caps


def _rounded(target: Floats) -> Ints:
    """Round by the running total, which keeps the order within half a lot of `target` all day.

    Each bin gets its whole lots, and one more whenever the fractions so far round up to another.
    """
    lots = target.astype(np.int64)
    fractions = target - lots
    extra_so_far = (fractions.cumsum(axis=-1) + 0.5).astype(np.int64)
    lots += extra_so_far
    lots[..., 1:] -= extra_so_far[..., :-1]
    return lots


def _gathered(target: Floats, total: int, caps: Floats, least: int, behind: float) -> Ints:
    """Gather `target` into slices that are either 0 or at least `least`. All are counted in lots.

    What is due piles up from bin to bin, starting at `behind`. A slice is sent once half of the
    least is due, or sooner if the later bins have no room for all that is left.
    """
    slices = np.zeros(len(target), np.int64)
    room_after = (caps.sum() - caps.cumsum()).tolist()
    left = total
    due = float(np.clip(behind, -least, least))
    for row, cap in enumerate(caps.astype(np.int64).tolist()):
        due += target[row]
        needed = int(left - room_after[row])  # what no later bin can take
        is_time_to_send = due >= least / 2 or needed > 0
        if not (cap and is_time_to_send):
            continue
        wanted = max(round(due), needed, least)
        size = min(wanted, cap, left)
        if 0 < left - size < least:
            size = _leaving_no_scrap(size, left, least, needed, cap)
        if size >= least:
            slices[row] = size
            left -= size
            due -= size
    return slices


def _leaving_no_scrap(size: int, left: int, least: int, needed: int, cap: int) -> int:
    """Change a slice of `size` that would leave less than `least`, which could never be sent."""
    smaller = left - least  # leaves just enough for one more slice
    if smaller >= least and smaller >= needed:
        return smaller
    if left <= cap:
        return left
    return size


def _row_for_odd_shares(slices: Ints, odd_shares: int, room: Floats, manner: Manner) -> int | None:
    """The bin that takes the shares that make no whole lot, or None if none has room for them.

    It is the last bin with room. An eager order takes the first from its last slice onward.
    """
    has_room = slices + odd_shares <= room
    if odd_shares < manner.least:  # too few to go alone, so they join a slice if they can
        joins_a_slice = has_room & (slices > 0)
        if joins_a_slice.any():
            has_room = joins_a_slice
    rows = np.flatnonzero(has_room)
    if not len(rows):
        return None
    if manner.eager:
        last_slice = np.flatnonzero(slices).max(initial=0)
        later_rows = rows[rows >= last_slice]
        if len(later_rows):
            return int(later_rows[0])
    return int(rows[-1])
