"""Guessing whether tables that cover the same times are one symbol's, or those of two."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...clock import DAY
from ...files.rows import Records, SymbolRows

_FEW_SHARED = 10  # so few bars may all be revisions, where one download ends and the next begins
_SAME_VOLUME = 1e-9  # relative, to allow for the digits that a format drops
_SHORT_OVERLAP = 2 * DAY  # in so short a time, files may interleave where they join
_FILLS_GAPS = 0.2  # a file that only fills another's gaps has at most this share of its rows


class _Comparison(NamedTuple):
    shared: int  # bars at the same time
    differing: int  # those of them with different volumes

    @property
    def mostly_differs(self) -> bool:
        return 2 * self.differing > self.shared


def clash(one: SymbolRows, other: SymbolRows) -> bool:
    """Whether two tables hold different trading at the same time."""
    one_begins, one_ends = one.span()
    other_begins, other_ends = other.span()
    begin = max(one_begins, other_begins)
    end = min(one_ends, other_ends)
    if end < begin:
        return False
    if one.slot or other.slot:
        return end > begin  # trades cannot be matched, so any overlap counts

    ours = _between(one.records(), begin, end)
    theirs = _between(other.records(), begin, end)
    compared = _compare(ours, theirs)
    is_most_of_one = 2 * compared.shared > min(one.audit.rows, other.audit.rows)
    if compared.shared > _FEW_SHARED or is_most_of_one:
        return compared.mostly_differs
    # Two markets share no times, and yet each has its own rows all through.
    fewer, more = sorted([len(ours), len(theirs)])
    return end - begin > _SHORT_OVERLAP and fewer > _FILLS_GAPS * more


def any_clash(tables: Iterable[SymbolRows]) -> bool:
    """Whether any table clashes with the next one in time."""
    in_order = sorted(tables, key=SymbolRows.span)
    return any(clash(earlier, later) for earlier, later in pairwise(in_order))


def disagree(one: SymbolRows, other: SymbolRows) -> bool:
    """Whether two tables share many bars, and most of those are no mere revisions."""
    compared = _compare(one.records(), other.records())
    return compared.shared > _FEW_SHARED and compared.mostly_differs


def _between(records: Records, begin: int, end: int) -> Records:
    return records[(begin <= records["time"]) & (records["time"] <= end)]


def _compare(ours: Records, theirs: Records) -> _Comparison:
    _, in_ours, in_theirs = np.intersect1d(ours["time"], theirs["time"], return_indices=True)
    our_volume = ours["volume"][in_ours]
    their_volume = theirs["volume"][in_theirs]
    same = np.isclose(our_volume, their_volume, rtol=_SAME_VOLUME, atol=0, equal_nan=True)
    return _Comparison(shared=len(same), differing=int((~same).sum()))
