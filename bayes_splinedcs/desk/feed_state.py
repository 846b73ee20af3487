"""Whether a desk's bars are coming: those of the whole feed, and those of each symbol."""

from dataclasses import replace
from typing import Literal, NamedTuple, Self

from pydantic import BaseModel

from ..data.clock import SECOND
from ..execution.suspect_bars import is_often_empty, is_rarely_empty
from .health import LATE_SECONDS, Health
from .state import DeskState
from .tape import Tape
from .ticket import OPEN
from .ticket_planner import QUIET_SPELL
from .venue import Venue

type FeedWord = Literal["live", "waiting", "late", "shut"]

_MOST_DAYS_COUNTED = 3  # of a silence, which by then is too long for any symbol


class FeedState(BaseModel):
    """Whether bars are coming.

    The `state` is `shut` while the wall clock is outside the hours or in a break, and else `late`
    if a bar is overdue. It is `waiting` until the day's first live bar, and then `live`.
    `idle_seconds` is the real time since this process last accepted a bar, if it ever has.
    `stopped` lists the symbols with open orders whose bars have stopped while the time went on.
    """

    state: FeedWord
    idle_seconds: float | None
    stopped: list[str]


def state_of_feed(state: DeskState, health: Health, now: int) -> FeedWord:
    """The caller holds the market's lock."""
    if health.clock == "wall" and all(venue.next_trade(now) > now for venue in state.venues):
        return "shut"
    if health.feed_is_late:
        return "late"
    latest_bars = (tape.latest for tape in state.tapes.values() if tape.latest)
    return "live" if any(bar.opens <= now < bar.closes for bar in latest_bars) else "waiting"


class Silence(NamedTuple):
    """A bin's trading time or more, in which a symbol with an open order has had no bar."""

    tape: Tape  # a copy
    n_bins: float
    is_of_all_symbols: bool

    @classmethod
    def of(cls, state: DeskState, symbol: str, now: int, by_feed: bool) -> Self | None:
        """The caller holds the market's lock. No bar is expected of a symbol that is halted."""
        tape = state.tapes.get(symbol)
        if tape is None or symbol in state.halted:
            return None
        venue = tape.venue
        # Whole seconds, so that the symbols and the boards of one second share the venue's sums.
        due_by = now if by_feed else now - now % SECOND - LATE_SECONDS * SECOND
        step = venue.timetable.hours.step
        if due_by - tape.reached < step * SECOND:
            return None
        tickets = state.by_symbol.get(symbol, {}).values()
        if not any(state.status(ticket, now) in OPEN for ticket in tickets):
            return None
        n_bins = _trading_seconds(venue, tape.reached, due_by) / step
        if n_bins < 1:
            return None
        seconds_of_all = _trading_seconds(venue, state.reached, due_by)
        is_of_all_symbols = seconds_of_all > venue.feed.bar + QUIET_SPELL / SECOND
        return cls(tape=tape.copy(), n_bins=n_bins, is_of_all_symbols=is_of_all_symbols)

    @property
    def is_a_stop(self) -> bool:
        """Whether it is too long to be chance, by the rules that caution the symbol's slices."""
        tape = self.tape
        norms = tape.evening.norms
        if self.n_bins >= tape.evening.data.bins_per_day:
            return True
        # Only where the feed leaves out empty bars is a bin with no trades a silent one.
        silent_share = norms.missing_share + norms.zero_share * tape.omits_empty_bars
        norms = replace(norms, zero_share=silent_share)
        if self.is_of_all_symbols:
            return not is_often_empty(norms, self.n_bins)
        return is_rarely_empty(norms, self.n_bins)

    @property
    def reason(self) -> str:
        tape = self.tape
        ended = tape.venue.shown(tape.reached if tape.latest else tape.last_trade)
        return f"Its symbol's bars have stopped. The last one ended at {ended:%F %R}."


def _trading_seconds(venue: Venue, since: int, until: int) -> float:
    """Those of continuous trading between two instants, which may be of different days."""
    seconds = 0.0
    for _ in range(_MOST_DAYS_COUNTED):
        if since >= until:
            break
        closes = venue.span(venue.day_ending_after(since)).closes
        # An instant short of the close is still of that day, and the rounding gives it back.
        seconds += round(venue.trading_seconds(since, min(until, closes - 1)))
        since = closes
    return seconds
