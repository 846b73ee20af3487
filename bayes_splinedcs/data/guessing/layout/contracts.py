"""Recognising symbols that are the successive contracts of one future."""

import re
from collections.abc import Iterable, Mapping
from itertools import pairwise

from ...files.rows import SymbolRows

_BY_MONTH_LETTER = re.compile(r"(?i)(?P<root>[a-z0-9]*[a-z])[FGHJKMNQUVXZ]\d\d?")  # ESM4
_BY_YEAR_AND_MONTH = re.compile(r"(?i)(?P<root>[a-z]{1,2})\d?\d(?:0[1-9]|1[0-2])")  # rb2410


def are_one_future(names: Iterable[str | None]) -> bool:
    """Whether all these names are spelt as contracts, with the same root."""
    roots = {_root(name or "") for name in names}
    return len(roots) == 1 and None not in roots


def rolling_order(found: Mapping[str, SymbolRows]) -> list[str] | None:
    """The symbols in order of time, if they are one future's and each ends before the next."""
    if not are_one_future(found) or any(rows.error for rows in found.values()):
        return None
    in_order = sorted(found, key=lambda name: found[name].span())
    for earlier, later in pairwise(in_order):
        _, earlier_ends = found[earlier].span()
        later_begins, _ = found[later].span()
        if earlier_ends >= later_begins:
            return None
    return in_order


def _root(name: str) -> str | None:
    match = _BY_MONTH_LETTER.fullmatch(name) or _BY_YEAR_AND_MONTH.fullmatch(name)
    return match["root"].upper() if match else None
