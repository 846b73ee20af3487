"""The night, which is a desk's work between two days: roll over, and then refit what has drifted.

Messages may come meanwhile, so whatever takes long is done without a lock.
"""

from ..data.clock import DAY, SECOND
from ..fits.fitted import Fitted
from ..universe.drift import drift_of
from ..universe.fits import UniverseFit
from . import snapshots
from .locking import DeskLocks
from .state import DeskState
from .ticket import Ticket

_LAST_PRINTS = 15 * 60 * SECOND  # after a close, in which an auction or a correction may come
_DRIFT_DAYS = 10  # the latest days, on which a fit is judged


def is_due(state: DeskState, now: int, by_feed: bool) -> bool:
    """Whether the night has work to do. `by_feed` says that the bars themselves are the clock."""
    if state.refit_due:
        return True
    if not state.closes:
        return False
    close = min(state.closes)
    if by_feed:
        return now >= close and _feed_has_passed(state, close)
    return now >= close + _LAST_PRINTS


def _feed_has_passed(state: DeskState, close: int) -> bool:
    """Whether the next day's bars have begun, or every symbol of this day has its last bar."""
    latest_bars = [tape.latest for tape in state.tapes.values() if tape.latest]
    if any(bar.opens >= close for bar in latest_bars):
        return True
    return all(bar.end >= close for bar in latest_bars if bar.closes == close)


def roll_over(state: DeskState, locks: DeskLocks, now: int, will_refit: bool) -> None:
    """Close the days that are over, archive the orders that have ended, and take a snapshot."""
    with locks.market:
        past_closes = {close for close in state.closes if close <= now}
        if not past_closes:  # only a refit was left to do
            if not will_refit:
                state.refit_due = False
            return

    for symbol in list(state.tapes):
        with locks.market:
            _close_day_if_over(state, symbol, now)

    with locks.snapshot:
        if not state.journal.is_closed:
            _save_the_day(state, locks, past_closes, will_refit)


def _save_the_day(
    state: DeskState, locks: DeskLocks, past_closes: set[int], will_refit: bool
) -> None:
    with locks.market, locks.journal:
        # An order stays through the night after its end, so that the page shows how it went.
        _archive_orders(state, ended_by=max(past_closes) - DAY)
    draft = snapshots.draft_of(state, locks)

    # The snapshot says that the days are closed. The state says so only once that is on disk.
    draft.fields["closes"] = sorted(set(draft.fields["closes"]) - past_closes)
    draft.fields["refit_due"] = will_refit
    snapshot = snapshots.write_fits(state.journal, draft)

    with locks.market:
        snapshots.commit(state, snapshot)
        state.closes -= past_closes
        state.refit_due = will_refit


def _close_day_if_over(state: DeskState, symbol: str, now: int) -> None:
    tape = state.tapes.get(symbol)  # it may just have been dropped or renamed
    if tape and tape.latest and tape.latest.closes <= now:
        tape.close_day()
        state.changed.add(symbol)


def _archive_orders(state: DeskState, ended_by: int) -> None:
    ended = [ticket for ticket in state.tickets.values() if _had_ended(ticket, ended_by)]
    ended = [ticket for ticket in ended if not _has_used_a_live_allowance(state, ticket, ended_by)]
    state.journal.archive(vars(ticket) for ticket in ended)
    for ticket in ended:
        state.forget(ticket)


def _had_ended(ticket: Ticket, instant: int) -> bool:
    """Where a market never shuts, an order that was cancelled at one close was the next day's."""
    return ticket.until < instant if ticket.cancelled else ticket.until <= instant


def _has_used_a_live_allowance(state: DeskState, ticket: Ticket, ended_by: int) -> bool:
    """Whether a later order's cap on real volume still counts the days of this capped one."""
    if "max_participation" not in ticket.terms:
        return False
    return any(
        other.until > ended_by
        and other.terms.get("cap_basis") == "market"
        and ("since" in other.terms or other.first_day <= ticket.last_day)
        for other in state.by_symbol[ticket.symbol].values()
    )


def refit(state: DeskState, locks: DeskLocks, workers: int | None) -> None:
    """Fit anew the symbols that have drifted, and take a snapshot with the new fits.

    If a message changes one of them meanwhile, nothing is kept, and the refit stays due.
    """
    with locks.market:
        if state.journal.is_closed:
            return
        fits = state.evening_fits()
        evenings = {symbol: tape.evening for symbol, tape in state.tapes.items()}

    new_fits = _refits_worth_keeping(fits, workers)
    refitted_from = {symbol: evenings[symbol] for symbol in new_fits}
    with locks.snapshot:
        if not state.journal.is_closed:
            _adopt_refits(state, locks, new_fits, refitted_from)


def _adopt_refits(
    state: DeskState,
    locks: DeskLocks,
    new_fits: dict[str, Fitted],
    refitted_from: dict[str, Fitted],
) -> None:
    with locks.market:
        if not new_fits:
            state.refit_due = False
            return
        if _any_has_changed(state, refitted_from):
            return
        draft = snapshots.draft_of(state, locks)

    draft.fits = draft.fits.with_fits(new_fits)
    draft.fields["refit_due"] = False
    snapshot = snapshots.write_fits(state.journal, draft)

    with locks.market:
        if _any_has_changed(state, refitted_from):
            return
        snapshots.commit(state, snapshot)
        for symbol, fit in new_fits.items():
            state.tapes[symbol].replace_evening(fit)
            state.changed.add(symbol)
        state.refit_due = False


def _refits_worth_keeping(fits: UniverseFit, workers: int | None) -> dict[str, Fitted]:
    drifted = [symbol for symbol, fit in fits.items() if drift_of(fit, _DRIFT_DAYS).refit]
    refits = fits.refit(drifted, workers=workers)
    return {symbol: refits[symbol] for symbol in drifted if _improves(refits[symbol], fits[symbol])}


def _improves(new: Fitted, old: Fitted) -> bool:
    """Whether a refit should take the old fit's place."""
    if new.sample is old.sample:  # the refit failed, and gave the old fit back
        return False
    return new.converged or not old.converged


def _any_has_changed(state: DeskState, evenings: dict[str, Fitted]) -> bool:
    """Whether a message has changed the data of any of these evenings since they were taken."""
    for symbol, evening in evenings.items():
        tape = state.tapes.get(symbol)
        if tape is None or tape.evening is not evening:
            return True
        if any(stamp < tape.began for stamp in tape.bars):  # it corrects a bar of the evening's
            return True
    return False
