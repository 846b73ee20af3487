"""Checking a message against a desk's state, before anything changes.

Each function refuses what is wrong, and returns the body that the journal keeps of the rest. An
empty body means that the message changes nothing, as a repeat does.
"""

from .bar_messages import bars, take_back
from .fill_messages import fills
from .order_messages import INTERVAL, amended, amendment, dated_plan, orders, tickets
from .symbol_messages import require_no_orders, symbol_change

__all__ = [
    "INTERVAL",
    "amended",
    "amendment",
    "bars",
    "dated_plan",
    "fills",
    "orders",
    "require_no_orders",
    "symbol_change",
    "take_back",
    "tickets",
]
