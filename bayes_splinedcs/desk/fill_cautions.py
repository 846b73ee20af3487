"""The cautions on a slice whose order's fills do not match what earlier slices asked for."""

import re

from .targets import Settled

_UNASKED = (
    "Its fills are {:,} shares more than its slices asked for, and the target counts them. "
    "If one is wrong, take it back."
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
    if settled.unaccounted:
        found.append(f"{settled.unaccounted:,} {_LATE}")
    return " ".join(found).lstrip()


def without_late_fills(caution: str) -> str:
    """What concerns a client that follows targets, to which late fills are harmless."""
    return re.sub(rf" ?\S+ {re.escape(_LATE)}", "", caution)
