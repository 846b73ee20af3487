"""Which fills belong to which order, and what they add up to."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from ...data.tickers import Directory
from ...errors import PACKAGE, DataWarning, InputError
from ..lots import exact
from ..order import Order
from .fills import FillRow, read_fills
from .orders import Entry


def assigned(
    entries: Sequence[Entry], fills: Iterable[FillRow]
) -> tuple[dict[int, list[FillRow]], list[FillRow]]:
    """Each order's fills by its row, and the fills that belong to no one order.

    A fill names its order's id. Failing that, its symbol and side must fit only one order.
    """
    by_id, by_symbol = defaultdict(list), defaultdict(list)
    for row, entry in enumerate(entries):
        by_id[entry.id].append(row)
        by_symbol[entry.symbol].append(row)
    found, strays = defaultdict[int, list[FillRow]](list), list[FillRow]()
    for fill in fills:
        if fill.order_id and fill.order_id in by_id:
            rows = by_id[fill.order_id]
        else:
            rows = [
                r for r in by_symbol[fill.symbol or ""] if not (fill.order_id and entries[r].id)
            ]
        rows = [
            row
            for row in rows
            if fill.symbol in (None, entries[row].symbol)
            and (None in (fill.side, entries[row].side) or fill.side == entries[row].side)
        ]
        (found[rows[0]] if len(rows) == 1 else strays).append(fill)
    return dict(found), strays


def with_fills(entries: Sequence[Entry], source: Any, known: Directory) -> list[Entry]:
    """With `traded` and `paid` from a table of fills. A fill that is lost would be traded twice."""
    fills, refused = read_fills(source, known)
    own, strays = assigned(entries, fills)
    doubts = [f"Row {row} of the fills is left out. {why}" for row, why in refused.items()]
    if strays:
        name = strays[0].order_id or strays[0].symbol
        doubts.append(f"{len(strays):,} fill(s) match no one order, the first for {name}.")
    for doubt in doubts[:1] + doubts[1:][-1:]:
        warnings.warn(doubt, DataWarning, skip_file_prefixes=(PACKAGE,))
    caution = ("Some fills were left out, so more may be traded than is counted.",)
    named = {name for fill in strays for name in (fill.order_id, fill.symbol) if name}
    return [
        _filled(
            entry, own.get(row, []), caution * bool(refused or {entry.id, entry.symbol} & named)
        )
        for row, entry in enumerate(entries)
    ]


def _filled(entry: Entry, fills: list[FillRow], cautions: tuple[str, ...]) -> Entry:
    entry = entry._replace(cautions=entry.cautions + cautions)
    if not fills or not isinstance(order := entry.order, Order):
        return entry
    traded = exact(sum(fill.shares for fill in fills))
    try:
        if order.traded > traded:
            raise InputError(f"It has {order.traded:,} traded, but its fills add up to {traded:,}.")
        if traded > (order.shares or 0):
            raise InputError(f"Its fills add up to {traded:,}, which is more than the order.")
        paid = sum(fill.shares * fill.price for fill in fills) / traded
        return entry._replace(order=replace(order, traded=traded), paid=paid)
    except InputError as error:
        return entry._replace(order=error)
