"""What a backtest's tables do not say: what was asked of it, and what it warned of."""

from collections.abc import Mapping
from typing import Any, NamedTuple

NOTES = "notes.json"
KIND = "splinedcs backtest"
FORMAT = 2  # the first had no number, and only a universe wrote it


class Circumstances(NamedTuple):
    symbol: str = ""  # of one series, if it has a name
    terms: Mapping[str, Any] = {}  # the rule, and the size and terms of each day's order
    cautions: tuple[str, ...] = ()  # the warnings that bear on the figures
    unrecorded: tuple[str, ...] = ()  # what the folder from which it was read does not hold
