"""Checking a change to a symbol: a halt, a new name, a split, or its removal."""

from collections.abc import Iterable
from typing import Any

from ..messages import Conflict, SymbolChange
from ..state import DeskState
from ..tape import Tape
from ..ticket import OPEN


def symbol_change(state: DeskState, symbol: str, change: SymbolChange) -> dict[str, Any] | None:
    """The change with None for each part that holds already, or None if all of it does."""
    news = change.model_dump()
    if change.halted == (symbol in state.halted):
        news["halted"] = None
    if change.split and _has_split(state.tapes[symbol], change.split):
        news["split"] = None
    if change.name == symbol:
        news["name"] = None
    elif change.name:
        state.evening_fits().rename({symbol: change.name})  # refuses a name that is taken
    if all(value is None for value in news.values()):
        return None
    return {"symbol": symbol, **news}


def require_no_orders(state: DeskState, symbols: Iterable[str], now: int) -> None:
    """Refuse to remove a symbol that has an open order."""
    for symbol in symbols:
        for ticket in state.by_symbol.get(symbol, {}).values():
            if state.status(ticket, now) in OPEN:
                raise Conflict(f"{symbol} has the open order {ticket.id!r}. Cancel that first.")


def _has_split(tape: Tape, split: str) -> bool:
    return tape.with_split(split).data.splits == tape.evening.data.splits
