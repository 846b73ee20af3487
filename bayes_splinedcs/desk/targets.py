"""Targets: the shares that each order should have filled in all, by the end of its slice.

A slice's `shares` are planned from the fills that have come, which may be late. Its target is
planned from the order's *pace*, which takes every earlier slice of the day as filled. A client that
sends the target, less what it has filled or has working, thus neither repeats a late fill nor
forgets a missed one. The order's limits then hold the target back, while its pace goes on.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import ceil
from operator import attrgetter
from typing import NamedTuple

from ..data.clock import DAY, SECOND
from ..execution.lots import exact
from .due import Due
from .joint_allowance import within_one_allowance
from .journal import SliceRecord
from .state import DeskState
from .ticket import Ticket

_CATCH_UP = 10 * 60 * SECOND  # over which an order makes up what its limit price held back
_RECALLED = 14 * DAY  # of slices, on a restart: enough to reach back over any holiday
_RECENT_BARS = 6  # whose slices a restart recalls at once; the rest wait until they are needed
_LOOKED_BACK = 3  # the earlier slices on which a target may depend


class Given(NamedTuple):
    """A slice as it was last given out. Times are instants."""

    start: int
    end: int
    target: float
    highest: float  # of its targets, to which a client may already have traded
    pace: float
    traded: float  # what the order had filled when the slice was first given
    shares: float  # as it was first given
    unaccounted: float  # the shares of earlier slices that had no fills then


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
    unasked: float = 0  # the fills beyond all that the slice before it asked for
    skipped: int = 0  # the nanoseconds since that slice, for which none was given


class Targets:
    """Remembers each order's slices of the day, and gives a new one its target."""

    def __init__(self, state: DeskState) -> None:
        self._state = state
        self._given = defaultdict[str, list[Given]](list)  # by order, the earliest first
        # Slices that ended by this instant may be in the journal alone. It is 0 once none is.
        self._forgotten_until = 0
        widest_bar = max(venue.feed.bar for venue in state.venues) * SECOND
        self._recalled_since = state.reached - _RECALLED
        if state.tickets:
            self._forgotten_until = state.reached - _RECENT_BARS * widest_bar
            self.remember(self._recorded(ending_after=self._forgotten_until))

    def remember(self, records: Iterable[SliceRecord]) -> None:
        """Take note of slices that are in the journal."""
        for record in records:
            if ticket := self._state.tickets.get(record.order_id):
                self._remember(record, ticket)
        if len(self._given) > len(self._state.tickets):  # a night has archived some
            for order_id in self._given.keys() - self._state.tickets.keys():
                del self._given[order_id]

    def overlapping(self, ticket: Ticket, start: int, end: int) -> Given | None:
        """The order's earliest slice that covers any of this time."""
        if self._forgotten_until and not self._recalls_enough(ticket, start):
            self._recall_all()
        found = None
        for given in reversed(self._given[ticket.id]):
            if given.end <= start:
                break
            if given.start < end:
                found = given
        return found

    def pace_at(self, ticket: Ticket, start: int) -> float:
        """The pace of the order's last slice before `start`, from which the next mostly goes on."""
        for given in reversed(self._given[ticket.id]):
            if given.end <= start:
                return given.pace
        return 0

    def settled(self, dues: Sequence[Due]) -> list[Settled]:
        """The slices of one symbol's working orders, each with its target."""
        dues = [self._without_overlap(due) for due in dues]
        footings = [self._footing(due) for due in dues]
        found = [self._settled(due, footing) for due, footing in zip(dues, footings, strict=True)]
        if any(due.allowance for due in dues):
            found = self._under_one_market_cap(found)
        return [
            _with_own_shares(each, footing) for each, footing in zip(found, footings, strict=True)
        ]

    def _recorded(self, ending_after: int) -> Iterable[SliceRecord]:
        since = min(ticket.first_message for ticket in self._state.tickets.values())
        return self._state.journal.slices(since, ending_after=ending_after)

    def _recalls_enough(self, ticket: Ticket, start: int) -> bool:
        """Whether the order's slice from `start` can do without those that are forgotten."""
        if min(ticket.arrived, start) > self._forgotten_until:
            return True
        slices = self._given[ticket.id]
        return len(slices) >= _LOOKED_BACK and slices[_LOOKED_BACK - 1].end <= start

    def _recall_all(self) -> None:
        recent = self._given
        self._given = defaultdict(list)
        try:
            self.remember(self._recorded(ending_after=self._recalled_since))
        except BaseException:
            self._given = recent
            raise
        self._forgotten_until = 0

    def _remember(self, record: SliceRecord, ticket: Ticket) -> None:
        slices = self._given[ticket.id]
        new = _given_of(record)
        if not slices or slices[-1].start < new.start:
            if slices and not self._on_one_day(ticket, slices[-1].start, new.start):
                del slices[:-1]
            slices.append(new)
            return
        # It replaces a slice, or else the clock has gone back with a bar that was taken back.
        row = next(
            i for i in reversed(range(len(slices))) if not i or slices[i - 1].start < new.start
        )
        old = slices[row]
        if old.start == new.start:
            slices[row] = old._replace(
                end=max(old.end, new.end),
                target=new.target,
                highest=max(old.highest, new.target),
                pace=new.pace,
            )
        else:
            slices.insert(row, new)

    def _without_overlap(self, due: Due) -> Due:
        """A slice for a time that has one already takes that one's start, and so replaces it."""
        given = self.overlapping(due.ticket, due.start, due.end)
        return due._replace(start=given.start) if given and due.rule else due

    def _footing(self, due: Due) -> _Footing:
        ticket = due.ticket
        own = self.overlapping(ticket, due.start, due.end)
        earlier = self._earlier(ticket, due.start)
        last = next(earlier, None)

        all_filled = ticket.filled
        size = ticket.shares
        filled = all_filled
        if own:
            before = self._filled_before(ticket, due.start, due.end)
            filled = max(before, min(own.traded, all_filled))
        highest = max([each.highest for each in (own, last) if each] or [all_filled])
        asked_for = min(all_filled, highest, size)
        if last is None:
            return _Footing(filled=filled, asked_for=asked_for, target=filled, pace=filled)

        unaccounted = _unaccounted(ticket, last)
        target = pace = filled
        in_flight: float = 0
        skipped = 0
        # What one day missed is planned anew, and not all sent at the next open.
        if self._on_one_day(ticket, last.start, due.start):
            before_last = next(earlier, None)
            added = last.highest - max(last.traded, before_last.target if before_last else 0)
            taken_back = max(last.traded - all_filled, 0)  # on which the last slice had counted
            target = max(min(last.target - taken_back, size), filled)
            pace = max(min(last.pace - taken_back, size), filled)
            in_flight = min(unaccounted, max(added, last.shares, 0))
            skipped = self._time_between(last, due)
        return _Footing(
            filled=filled,
            asked_for=asked_for,
            target=target,
            pace=pace,
            unaccounted=unaccounted,
            in_flight=in_flight,
            unasked=_unasked(filled, last),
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
            ceiling = self._filled_before(ticket, due.bin_began, due.end) + due.room
        return min(ceiling, due.allowance.shares) if due.allowance else ceiling

    def _under_one_market_cap(self, found: list[Settled]) -> list[Settled]:
        dues = [each.due for each in found]
        tickets = self._state.by_symbol[dues[0].ticket.symbol].values()
        capped = [ticket for ticket in tickets if "max_participation" in ticket.terms]
        if len(capped) < 2:
            return found
        if self._forgotten_until:
            self._recall_all()

        sharing = {due.ticket.id: due for due in dues if due.allowance}
        first = min(sharing.values(), key=attrgetter("window_opened"))
        targets = {each.due.ticket.id: each.target for each in found}
        taken = {}
        kept: float = 0  # for the slices that their own orders no longer ask for
        for ticket in capped:
            name = ticket.id
            taken[name] = self._most_sent(ticket, on_day_of=first.start)
            if taken[name] > targets.get(name, 0):
                kept += taken[name] - ticket.filled
            if name not in sharing:
                before_their_time = self._filled_before(ticket, first.window_opened, first.end)
                taken[name] = max(taken[name], targets.get(name, 0)) - before_their_time

        cut = within_one_allowance(dues, targets, taken)
        return [
            each._replace(target=cut[name], kept_for_others=exact(kept))
            if (name := each.due.ticket.id) in cut and cut[name] < each.target
            else each
            for each in found
        ]

    def _most_sent(self, ticket: Ticket, on_day_of: int) -> float:
        """What an order has filled, or may yet fill for its slices of that day."""
        slices = self._given[ticket.id]
        if slices and not self._on_one_day(ticket, slices[0].start, on_day_of):
            slices = [each for each in slices if self._on_one_day(ticket, each.start, on_day_of)]
        return max([ticket.filled, *(each.highest for each in slices)])

    def _filled_before(self, ticket: Ticket, start: int, end: int) -> float:
        """What an order had filled before its slices from `start` to `end`.

        A fill that is stamped too early would pass for an earlier slice's, and so make room for
        more. The earlier slices are therefore given no more than they asked for.
        """
        by_stamps = exact(ticket.filled - ticket.filled_since(start))
        first = self.overlapping(ticket, start, end)
        if first is None or by_stamps <= first.traded:
            return by_stamps
        last = next(self._earlier(ticket, start), None)
        return min(by_stamps, max(first.traded, _most_asked(last) if last else 0))

    def _earlier(self, ticket: Ticket, start: int) -> Iterator[Given]:
        """The order's slices that end by `start`, the latest first."""
        return (each for each in reversed(self._given[ticket.id]) if each.end <= start)

    def _on_one_day(self, ticket: Ticket, earlier: int, later: int) -> bool:
        venue = self._state.venue_of(ticket.symbol)
        return venue.day_of(earlier) == venue.day_of(later)


def _given_of(record: SliceRecord) -> Given:
    """A journal of format 1 has no targets, so there a slice was to be added to earlier fills."""
    target = record.target
    if target is None:
        target = record.traded + max(record.shares - record.filled, 0)
    return Given(
        start=record.start,
        end=record.end,
        target=exact(target),
        highest=exact(target),
        pace=exact(target if record.pace is None else record.pace),
        traded=exact(record.traded),
        shares=exact(record.shares),
        unaccounted=exact(record.unaccounted or 0),
    )


def _unaccounted(ticket: Ticket, last: Given) -> float:
    """The shares that slices up to the `last` asked for, and that no fill has answered."""
    short = last.highest - ticket.filled
    if last.unaccounted:
        # A client that trades each slice's shares may by now be ahead of the targets.
        asked = min(last.shares, last.highest - last.traded)
        short = max(short, asked - ticket.filled_since(last.start))
    return exact(max(min(short, ticket.left), 0)) if short > 0 else 0


def _unasked(filled: float, last: Given) -> float:
    """The fills beyond what the `last` slice asked for."""
    return exact(max(filled - _most_asked(last), 0))


def _most_asked(given: Given) -> float:
    """The most that a client of either kind was asked to have filled by the end of a slice."""
    return max(given.highest, given.traded + given.unaccounted + given.shares)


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
