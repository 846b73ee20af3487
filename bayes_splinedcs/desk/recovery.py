"""Rebuilding a desk's state from its latest sound snapshot and the messages since.

A snapshot whose file is damaged gives way to the one before. The messages after that one make
sense only for the fit that the desk then had, so a change of fit must be made again at its place.
"""

import warnings
from collections.abc import Iterable, Iterator
from itertools import groupby, takewhile
from math import inf

from ..catalog import load_fit
from ..errors import PACKAGE, DataWarning, InputError, Unregistered
from .given_fit import GivenFit
from .journal import Journal, MessageRecord, Snapshot
from .new_fit import replace_fits
from .snapshots import state_at
from .state import DeskState


def recover(journal: Journal, given: GivenFit | None = None) -> DeskState | None:
    """Return None if the journal is new. After any damage, the state has no `fit_file`."""
    damaged = []
    faults = []
    for snapshot in journal.snapshots():
        try:
            fits = load_fit(journal.folder / snapshot.fit)
        except Unregistered:
            raise  # the file is sound, and an older one would lose the refits for nothing
        except InputError as error:
            faults.append(str(error))
            if not (snapshot.number == 1 and given and given.digest == snapshot.state["source"]):
                damaged.append(snapshot)
                continue
            fits = given.fits()  # which is all that the first snapshot's file held
        state = state_at(snapshot, fits, journal)
        if faults:
            _catch_up_past_damage(state, reversed(damaged), given, faults[0])
        else:
            _apply_messages(state)
        return state
    if faults:
        raise _beyond_repair(faults[0])
    return None


def _catch_up_past_damage(
    state: DeskState, damaged: Iterator[Snapshot], given: GivenFit | None, fault: str
) -> None:
    try:
        for snapshot in damaged:
            source = snapshot.state["source"]
            if source == state.source:
                continue
            if given is None or given.digest != source:
                raise _beyond_repair(fault)
            _apply_messages(state, until=snapshot.sequence)
            replace_fits(state, given.fits())
            state.source = source
        _apply_messages(state)
    except LookupError:  # a symbol came with a fit whose snapshot is no longer kept
        raise _beyond_repair(fault) from None
    state.fit_file = ""
    message = f"{fault} The desk was rebuilt without it, and has lost any refits that it held."
    warnings.warn(message, DataWarning, skip_file_prefixes=(PACKAGE,))


def _apply_messages(state: DeskState, until: float = inf) -> None:
    messages = state.journal.messages(after=state.sequence)
    wanted = takewhile(lambda message: message.sequence <= until, messages)
    for message in _with_fills_gathered(wanted):
        state.apply(message.sequence, message.kind, message.body)


def _with_fills_gathered(messages: Iterable[MessageRecord]) -> Iterator[MessageRecord]:
    """Bars do not depend on fills, so the fills among them can follow as one quicker message."""
    for _, run in groupby(messages, lambda message: message.kind in ("bars", "fills")):
        fills = []
        for message in run:
            if message.kind == "fills":
                fills += message.body
            else:
                yield message
        if fills:
            yield MessageRecord(sequence=message.sequence, kind="fills", body=fills)


def _beyond_repair(fault: str) -> InputError:
    return InputError(
        f"{fault} No other snapshot has its fit. Restore the file. If an older snapshot is sound, "
        "it is enough to open the desk with the fit that it was last given."
    )
