"""Snapshots, and the work between two days. What takes long is done without the desk's lock."""

import os
from contextlib import AbstractContextManager, suppress
from hashlib import file_digest, sha256
from pathlib import Path
from typing import Any

from ..catalog import load_fit
from ..data.clock import DAY, SECOND
from ..errors import InputError
from ..files import PathLike
from ..fits.fitted import Fitted
from ..storage.netcdf import digest_of
from ..universe.drift import drift_of
from ..universe.fits import UniverseFit
from .admission import require_no_orders
from .journal import Journal, NotSaved, Snapshot
from .state import DeskState

type Source = UniverseFit | Fitted | PathLike
type Lock = AbstractContextManager[Any]

_LAST_PRINTS = 15 * 60 * SECOND  # after a close, in which an auction or a correction may come
_SNAPSHOTS_KEPT = 7
_DRIFT_DAYS = 10


def opened(journal: Journal, source: Source | None, width: int | None) -> DeskState:
    """The folder's state. A fit that it has not seen before takes the place of its own."""
    state = DeskState.recovered(journal)
    if state and width and any(venue.feed.bar != width for venue in state.venues):
        raise InputError(f"{journal.folder} was begun with another bar. Use a new folder.")
    if source is None:
        if not state:
            raise InputError(f"{journal.folder} holds no desk yet, so give it a fit.")
        return state
    if not isinstance(source, UniverseFit | Fitted) and not Path(source).expanduser().is_file():
        source = load_fit(source)
    identity = _identity(source)
    if state and state.source == identity:
        return state
    loaded = source if isinstance(source, UniverseFit | Fitted) else load_fit(source)
    fits = loaded if isinstance(loaded, UniverseFit) else UniverseFit.of([loaded])
    if state:
        _adopt(state, fits)
        state.source = identity
    state = state or DeskState(fits, journal, width, identity)
    snapshot = _written(journal, journal.next_snapshot(), *_taken(state))
    _commit(state, snapshot)
    return state


def _identity(source: Source) -> str:
    if not isinstance(source, UniverseFit | Fitted):
        with Path(source).expanduser().open("rb") as file:
            return file_digest(file, "sha256").hexdigest()
    fits = source.values() if isinstance(source, UniverseFit) else [source]
    each = (f"{fit.data.name} {len(fit.data)} {digest_of(fit.groups())}" for fit in fits)
    return sha256(" ".join(each).encode()).hexdigest()


def _adopt(state: DeskState, fits: UniverseFit) -> None:
    """With the bars that the desk has and the new fits lack."""
    old = state.tapes
    try:
        require_no_orders(state, old.keys() - fits.keys(), state.feed_time)
    except InputError as error:
        raise InputError(f"The new fit lacks a symbol of the desk's. {error}") from None
    behind = {
        symbol: fit.update(old[symbol].evening.data)
        for symbol, fit in fits.items()
        if symbol in old and old[symbol].evening.data.since(-1).keys > fit.data.since(-1).keys
    }
    state.adopt(fits.with_fits(behind))
    for symbol in old.keys() & fits.keys():
        tape = state.tapes[symbol]
        later = [(symbol, *bar) for bar in old[symbol].bars.values() if bar.stamp >= tape.began]
        tape.replaced = old[symbol].replaced
        state.apply(state.sequence, "bars", later)


def is_due(state: DeskState, now: int, by_feed: bool) -> bool:
    """By the feed's clock, a day is over when all its bars are in, or the next day's begin."""
    if state.refit_due or not state.closes:
        return state.refit_due
    close = min(state.closes)
    if not by_feed:
        return now >= close + _LAST_PRINTS
    days = [tape.latest for tape in state.tapes.values() if tape.latest]
    return now >= close and (
        any(each.opens >= close for each in days)
        or all(each.end >= close for each in days if each.closes == close)
    )


def roll_over(state: DeskState, lock: Lock, now: int, refit: bool) -> None:
    """Close the days that are over, put the ended orders away, and take a snapshot."""
    with lock:
        if not (over := {close for close in state.closes if close <= now}):
            state.refit_due &= refit
            return
    for symbol in list(state.tapes):
        with lock:
            if (tape := state.tapes.get(symbol)) and tape.latest and tape.latest.closes <= now:
                tape.close_day()
                state.changed.add(symbol)
    with lock:
        # An order stays through the night after its end, so that the page shows how it went.
        ended = [ticket for ticket in state.tickets.values() if ticket.until <= max(over) - DAY]
        state.journal.archive(map(vars, ended))
        for ticket in ended:
            state.forget(ticket)
        number, (sequence, fits, kept) = state.journal.next_snapshot(), _taken(state)
    kept |= {"closes": sorted(set(kept["closes"]) - over), "refit_due": refit}
    snapshot = _written(state.journal, number, sequence, fits, kept)
    with lock:
        _commit(state, snapshot)
        state.closes, state.refit_due = state.closes - over, refit


def refit(state: DeskState, lock: Lock, workers: int | None) -> None:
    """Fit anew the symbols that have drifted.

    If a message changes one of them meanwhile, nothing is kept, and the refit stays due.
    """
    with lock:
        fits, before = state.evening_fits(), {s: tape.evening for s, tape in state.tapes.items()}
    flagged = [symbol for symbol, fit in fits.items() if drift_of(fit, _DRIFT_DAYS).refit]
    anew = fits.refit(flagged, workers=workers)
    better = {s: anew[s] for s in flagged if anew[s].sample is not fits[s].sample}
    better = {s: fit for s, fit in better.items() if fit.converged or not fits[s].converged}

    def undisturbed() -> bool:
        tapes = [state.tapes.get(symbol) for symbol in better]
        return all(
            tape
            and tape.evening is before[symbol]
            and min(tape.bars, default=tape.began) >= tape.began
            for symbol, tape in zip(better, tapes, strict=True)
        )

    with lock:
        if not better:
            state.refit_due = False
        if not (better and undisturbed()):
            return
        number, (sequence, fits, kept) = state.journal.next_snapshot(), _taken(state)
    kept["refit_due"] = False
    snapshot = _written(state.journal, number, sequence, fits.with_fits(better), kept)
    with lock:
        if not undisturbed():
            return
        _commit(state, snapshot)
        for symbol, fit in better.items():
            state.tapes[symbol].restart(fit, list(state.tapes[symbol].bars.values()))
        state.changed |= better.keys()
        state.refit_due = False


def _taken(state: DeskState) -> tuple[int, UniverseFit, dict[str, Any]]:
    return state.sequence, state.evening_fits(), state.as_json()


def _written(
    journal: Journal, number: int, sequence: int, fits: UniverseFit, kept: dict[str, Any]
) -> Snapshot:
    """With its fit on disk. It counts only once the journal names it."""
    name = f"snapshot-{number:06d}.nc"
    try:
        fits.save(journal.folder / name)
    except InputError as error:
        journal.problem = f"{error} The journal still holds every message."
        raise NotSaved(journal.problem) from None
    with suppress(OSError):  # a power cut must not undo the file's name. Windows has no such call
        folder = os.open(journal.folder, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    return Snapshot(number, sequence, name, kept)


def _commit(state: DeskState, snapshot: Snapshot) -> None:
    state.journal.add_snapshot(snapshot, _SNAPSHOTS_KEPT)
    state.fit_file = snapshot.fit
