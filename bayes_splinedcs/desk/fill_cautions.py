"""The cautions on a slice where fills do not match what earlier slices asked for."""

import re

from .targets import Settled

_UNASKED = (
    "Its fills are {:,} shares more than its slices asked for, and later targets count them. "
    "If one is wrong, take it back."
)
_KEPT = (
    "{:,} shares of the cap are kept for earlier slices in this symbol, whose fills may yet come."
)
_LATE = (
    "shares of earlier slices have no fills yet. If those are only late, trading more may be too "
    "much, so go by this slice's target."
)


def with_fill_cautions(settled: Settled) -> str:
    """The slice's own caution, followed by these."""
    found = [settled.due.caution]
    if settled.unasked:
        found.append(_UNASKED.format(settled.unasked))
    if settled.kept_for_others:
        found.append(_KEPT.format(settled.kept_for_others))
    if settled.unaccounted:
        found.append(f"{settled.unaccounted:,} {_LATE}")
    return " ".join(found).lstrip()


def without_late_fills(caution: str) -> str:
    """What concerns a client that follows targets, to which late fills are harmless."""
    return re.sub(rf" ?\S+ {re.escape(_LATE)}", "", caution)
