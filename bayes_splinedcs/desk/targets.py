"""Targets: the shares that each order should have filled in all, by the end of its slice.

A slice's `shares` are planned from the fills that have come, which may be late. Its target is
planned from the order's *pace*, which takes every earlier slice of the day as filled. A client that
sends the target, less what it has filled or has working, thus neither repeats a late fill nor
forgets a missed one. The order's limits then hold the target back, while its pace goes on.
"""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

from ..data.clock import SECOND
from ..execution.lots import exact
from .due import Due
from .given_slices import Given, GivenSlices
from .joint_allowance import Taken, within_one_allowance
from .state import DeskState
from .ticket import Ticket

_CATCH_UP = 10 * 60 * SECOND  # over which an order makes up what its limit price held back


class Settled(NamedTuple):
    """A slice with its target. The `due` has the times and shares that are to be given out."""

    due: Due
    target: float
    pace: float
    unaccounted: float
    unasked: float
    kept_for_others: float = 0  # of a shared cap that holds it back, for fills that may yet come


class _Footing(NamedTuple):
    """What came before one slice of an order."""

    filled: float  # but for the fills of this slice itself
    asked_for: float  # all that is filled, as far as some target has asked for it
    target: float  # of the slice before it today, or `filled` if that is more
    pace: float  # likewise
    unaccounted: float = 0  # the shares that earlier slices asked for, and that have no fills
    in_flight: float = 0  # those of them that the very last slice added
    unasked: float = 0  # the fills beyond all that its slices have asked for
    skipped: int = 0  # the nanoseconds since that slice, for which none was given


class Targets:
    """Gives a new slice its target, from those that its order was `given` before."""

    def __init__(self, state: DeskState, given: GivenSlices) -> None:
        self._state = state
        self._given = given

    def settled(self, dues: Sequence[Due]) -> list[Settled]:
        """The slices of one symbol's working orders, each with its target."""
        footings = []
        found = []
        follows_market = False
        for due in map(self._without_overlap, dues):
            footings.append(self._footing(due))
            found.append(self._settled(due, footings[-1]))
            follows_market |= due.allowance is not None
        if follows_market:
            found = self._under_one_market_cap(found)
        return list(map(_with_own_shares, found, footings))

    def _without_overlap(self, due: Due) -> Due:
        """A slice for a time that has one already takes that one's start, and so replaces it."""
        given = self._given.overlapping(due.ticket, due.start, due.end)
        return due._replace(start=given.start) if given and due.rule else due

    def _footing(self, due: Due) -> _Footing:
        ticket = due.ticket
        own = self._given.overlapping(ticket, due.start, due.end)
        earlier = self._given.earlier(ticket, due.start)
        last = next(earlier, None)

        all_filled = ticket.filled
        size = ticket.shares
        filled = all_filled
        if own:
            before = self._given.filled_before(ticket, due.start, due.end)
            filled = max(before, min(own.traded, all_filled))
        latest = [each for each in (own, last) if each]
        highest = max([each.highest for each in latest] or [all_filled])
        unaccounted = _unaccounted(ticket, last) if last else 0

        target = pace = filled
        in_flight: float = 0
        skipped = 0
        # What one day missed is planned anew, and not all sent at the next open.
        if last and self._given.on_one_day(ticket, last.start, due.start):
            before_last = next(earlier, None)
            added = last.highest - max(last.traded, before_last.target if before_last else 0)
            taken_back = max(last.traded - all_filled, 0)  # on which the last slice had counted
            target = max(min(last.target - taken_back, size), filled)
            pace = max(min(last.pace - taken_back, size), filled)
            in_flight = min(unaccounted, max(added, last.shares, 0))
            skipped = self._time_between(last, due)
        return _Footing(
            filled=filled,
            asked_for=min(all_filled, highest, size),
            target=target,
            pace=pace,
            unaccounted=unaccounted,
            in_flight=in_flight,
            unasked=_unasked(all_filled, latest),
            skipped=skipped,
        )

    def _time_between(self, last: Given, due: Due) -> int:
        if last.end == due.start:
            return 0
        return max(due.start - self._state.venue_of(due.ticket.symbol).next_trade(last.end), 0)

    def _settled(self, due: Due, footing: _Footing) -> Settled:
        ticket = due.ticket
        pace = _pace_by_its_end(due, footing)
        wanted = ticket.shares if due.takes_its_allowance else _catching_up(due, footing, pace)
        target = ticket.reachable(wanted, self._ceiling(due, footing), footing.filled)
        # With nothing to add, fills that no slice asked for must not raise it: they may be wrong.
        target = max(target, footing.asked_for) if target > footing.filled else footing.asked_for
        return Settled(
            due=due,
            target=target,
            pace=max(pace, target),
            unaccounted=footing.unaccounted,
            unasked=footing.unasked,
        )

    def _ceiling(self, due: Due, footing: _Footing) -> float:
        """The most that the order's limits let it have filled by the end of this slice."""
        if due.room == 0:
            return footing.filled
        ticket = due.ticket
        ceiling = footing.filled + due.room
        if due.bin_began < due.start and due.room < ticket.shares:  # the bin's room is partly used
            ceiling = self._given.filled_before(ticket, due.bin_began, due.end) + due.room
        return min(ceiling, due.allowance.shares) if due.allowance else ceiling

    def _under_one_market_cap(self, found: list[Settled]) -> list[Settled]:
        dues = [each.due for each in found]
        tickets = self._state.by_symbol[dues[0].ticket.symbol].values()
        capped = [ticket for ticket in tickets if "max_participation" in ticket.terms]
        if len(capped) < 2:
            return found

        targets = {each.due.ticket.id: each.target for each in found}
        taken = Taken.by(capped, dues, targets, self._given)
        cut = within_one_allowance(dues, targets, taken.by_order)
        for row, due in enumerate(dues):
            name = due.ticket.id
            if due.allowance and cut[name] < targets[name]:
                found[row] = found[row]._replace(target=cut[name], kept_for_others=taken.kept)
        return found


def _unaccounted(ticket: Ticket, last: Given) -> float:
    """The shares that slices up to the `last` asked for, and that no fill has answered."""
    short = last.highest - ticket.filled
    if last.unaccounted:
        # A client that trades each slice's shares may by now be ahead of the targets.
        asked = min(last.shares, last.highest - last.traded)
        short = max(short, asked - ticket.filled_since(last.start))
    return exact(max(min(short, ticket.left), 0)) if short > 0 else 0


def _unasked(filled: float, latest: list[Given]) -> float:
    """The fills beyond all that an order's `latest` slices asked for."""
    most_asked = max([each.most_asked for each in latest] or [filled])
    return exact(filled - most_asked) if filled > most_asked else 0


def _pace_by_its_end(due: Due, footing: _Footing) -> float:
    ticket = due.ticket
    if not due.shares_after or footing.pace >= ticket.shares:
        return footing.pace
    if footing.skipped and due.shares_since:
        shares = due.shares_since(footing.pace, footing.skipped / SECOND)
    else:
        shares = due.shares_after(footing.pace)
    return min(exact(ticket.planned_as(footing.pace) + shares), ticket.shares)


def _catching_up(due: Due, footing: _Footing, pace: float) -> float:
    """The order's pace, less what it should not yet make up of a wait for its limit price."""
    ticket = due.ticket
    may_wait = "limit" in ticket.terms and not ticket.terms.get("must_finish")
    if not may_wait or due.end >= ticket.until:
        return pace
    arrears = footing.pace - footing.target
    part_now = min((due.end - due.start) / _CATCH_UP, 1)
    made_up = ceil(arrears * part_now / ticket.lot) * ticket.lot
    return exact(pace - max(arrears - made_up, 0))


def _with_own_shares(settled: Settled, footing: _Footing) -> Settled:
    """Under a limit price or a market cap, a slice's shares are what its target adds.

    They leave out what the last slice may still fill, so that the cap holds though fills are late.
    """
    due = settled.due
    if not (due.allowance or "limit" in due.ticket.terms):
        return settled
    shares = exact(max(settled.target - footing.filled - footing.in_flight, 0))
    return settled._replace(due=due._replace(shares=min(shares, max(due.ticket.left, 0))))
