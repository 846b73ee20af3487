"""Advice that a desk's user can follow.

The library words its cautions for someone who holds the fit, and so can pass it an argument or a
flag. A desk's user can only send messages, or restart it with another fit. Every caution and
refusal therefore leaves a desk through `for_a_desk`. A test reads all the sentences that can reach
it, and fails if one still names a flag or a call.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from ..errors import InputError

_NEW_FIT = "restart the desk with a fit"
_READING = "calendar|source_timezone|hours|label|absent|auctions|night_dates|bar"  # its options

# The library's words as a pattern, and the desk's. They are replaced in this order.
REWORDINGS = {
    # Bars
    r"Pass all of the day's bars, or keep each update with --save\.": "Send the missing bars.",
    r"Pass their bars, and keep each day's with --save\.": "Send their bars.",
    r"If they are still to come, set now\.": "Send the missing bars.",
    r"in another zone, set source_timezone\.": "in another zone, send each with its zone.",
    r"send the bars again with cumulative set\.": "send each bar again with its own volume.",
    r", or set now to the time that it is\.": ".",
    r"update with complete_until\.": "the next day's first bar will end it.",
    # Splits
    r"For a split, set splits\.": "If there was a split, state it for the symbol.",
    r"\bset splits=": "state the symbol's split as ",
    r"Give splits only from": "State a split only from",
    r"Read all the data again with splits, and refit\.": (
        f"To state it, {_NEW_FIT} whose data allow for it."
    ),
    # Terms that only a new order can have
    r"\bSet paid\.": "An order can state their price, as paid, only when it arrives.",
    r"Set traded, or start for": "Send its fills, or set start for",
    # What only another fit can mend
    r"Give its later values to `update`, or by --regressors\.": (
        f"To mend that, {_NEW_FIT} that has its later values."
    ),
    r"To state it, set calendar\.": f"To state it, {_NEW_FIT} whose data name their calendar.",
    r"give that day's hours in closes\.": f"{_NEW_FIT} whose data have that day's hours.",
    rf"\bSet ({_READING})\b": r"Give the desk a new fit, and in reading its data set \1",
    r"The climb from `start` (did not end at a maximum\.) Try another, or more `starts`\.": (
        r"The climb from its start \1 Try another, or more starts."
    ),
    r'method="map"': "priors",
    r", by negative_gains=False": "",
}
_PATTERNS = [(re.compile(pattern), words) for pattern, words in REWORDINGS.items()]


@lru_cache(maxsize=4096)  # a desk gives the same cautions after every bar
def for_a_desk(text: str) -> str:
    """The same caution or refusal, with advice that needs no flag and no call of the library."""
    for pattern, words in _PATTERNS:
        text = pattern.sub(words, text)
    return text


@contextmanager
def refusing_as_a_desk() -> Iterator[None]:
    """Reword any refusal that is raised within."""
    try:
        yield
    except InputError as error:
        error.args = (for_a_desk(str(error)),)
        raise
