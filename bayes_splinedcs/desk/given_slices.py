"""The slices that a desk has given out, on which later targets depend.

The journal has them all, and a restart reads back only as many as it needs.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..data.clock import DAY, HOUR_SECONDS, SECOND
from ..execution.lots import exact
from .journal import SliceRecord
from .state import DeskState
from .ticket import Ticket

_LATEST_FILL = HOUR_SECONDS * SECOND  # for which a shared cap waits for the fills of a slice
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

    @property
    def most_asked(self) -> float:
        """The most that a client of either kind was asked to have filled by its end."""
        return max(self.highest, self.traded + self.unaccounted + self.shares)


class GivenSlices:
    """Each order's slices of the day, and the last of the day before."""

    def __init__(self, state: DeskState, known: dict[str, list[Given]] | None = None) -> None:
        """They are read from the journal, unless all are `known` already."""
        self._state = state
        self._by_order = defaultdict[str, list[Given]](list, known or {})  # the earliest first
        # Slices that ended by this instant may be in the journal alone. It is 0 once none is.
        self._forgotten_until = 0
        widest_bar = max(venue.feed.bar for venue in state.venues) * SECOND
        self._recalled_since = state.reached - _RECALLED
        if state.tickets and known is None:
            self._forgotten_until = state.reached - _RECENT_BARS * widest_bar
            self.remember(self._recorded(ending_after=self._forgotten_until))

    def remember(self, records: Iterable[SliceRecord]) -> None:
        """Take note of slices that are in the journal."""
        for record in records:
            if ticket := self._state.tickets.get(record.order_id):
                self._remember(record, ticket)
        if len(self._by_order) > len(self._state.tickets):  # a night has archived some
            for order_id in self._by_order.keys() - self._state.tickets.keys():
                del self._by_order[order_id]

    def for_copy(self, state: DeskState) -> "GivenSlices":
        """Those of the orders in a copy of the desk's state. They need the journal no more."""
        if self._forgotten_until:
            self._recall_all()
        ids = (order_id for tickets in state.by_symbol.values() for order_id in tickets)
        return GivenSlices(state, known={name: list(self._by_order[name]) for name in ids})

    def overlapping(self, ticket: Ticket, start: int, end: int) -> Given | None:
        """The order's earliest slice that covers any of this time."""
        if self._forgotten_until and not self._recalls_enough(ticket, start):
            self._recall_all()
        found = None
        for given in reversed(self._by_order[ticket.id]):
            if given.end <= start:
                break
            if given.start < end:
                found = given
        return found

    def pace_at(self, ticket: Ticket, start: int) -> float:
        """The pace of the order's last slice before `start`, from which the next mostly goes on."""
        last = next(self.earlier(ticket, start), None)
        return last.pace if last else 0

    def most_sent(self, ticket: Ticket, window_opened: int, now: int) -> float:
        """What an order has filled, or may yet report for its slices since `window_opened`.

        What still has no fill long after its slice is taken to have been missed. A slice before a
        break or a night is as recent as the next open.
        """
        if self._forgotten_until:
            self._recall_all()
        venue = self._state.venue_of(ticket.symbol)
        since = now - _LATEST_FILL
        most = ticket.filled
        for given in reversed(self._by_order[ticket.id]):
            is_recent = given.end >= since or venue.next_trade(given.end) >= since
            if given.end <= window_opened or not is_recent:
                break
            most = max(most, given.highest)
        return most

    def filled_before(self, ticket: Ticket, start: int, end: int) -> float:
        """What an order had filled before its slices from `start` to `end`.

        A fill that is stamped too early would pass for an earlier slice's, and so make room for
        more. The earlier slices are therefore given no more than they asked for.
        """
        by_stamps = exact(ticket.filled - ticket.filled_since(start))
        first = self.overlapping(ticket, start, end)
        if first is None or by_stamps <= first.traded:
            return by_stamps
        last = next(self.earlier(ticket, start), None)
        return min(by_stamps, max(first.traded, last.most_asked if last else 0))

    def earlier(self, ticket: Ticket, start: int) -> Iterator[Given]:
        """The order's slices that end by `start`, the latest first."""
        return (each for each in reversed(self._by_order[ticket.id]) if each.end <= start)

    def on_one_day(self, ticket: Ticket, earlier: int, later: int) -> bool:
        venue = self._state.venue_of(ticket.symbol)
        return venue.day_of(earlier) == venue.day_of(later)

    def _recorded(self, ending_after: int) -> Iterable[SliceRecord]:
        since = min(ticket.first_message for ticket in self._state.tickets.values())
        return self._state.journal.slices(since, ending_after=ending_after)

    def _recalls_enough(self, ticket: Ticket, start: int) -> bool:
        """Whether the order's slice from `start` can do without those that are forgotten."""
        if min(ticket.arrived, start) > self._forgotten_until:
            return True
        slices = self._by_order[ticket.id]
        return len(slices) >= _LOOKED_BACK and slices[_LOOKED_BACK - 1].end <= start

    def _recall_all(self) -> None:
        recent = self._by_order
        self._by_order = defaultdict(list)
        try:
            self.remember(self._recorded(ending_after=self._recalled_since))
        except BaseException:
            self._by_order = recent
            raise
        self._forgotten_until = 0

    def _remember(self, record: SliceRecord, ticket: Ticket) -> None:
        slices = self._by_order[ticket.id]
        new = _given_of(record)
        if not slices or slices[-1].start < new.start:
            if slices and not self.on_one_day(ticket, slices[-1].start, new.start):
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
