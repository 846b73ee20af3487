"""Ids for the rows of a sheet that have none, such as AAPL-buy-240229-k3f9xq.

An id comes from the day and from what its row says, and not from where the row lies. So a sheet
that is sent again repeats its orders, however its other rows were mended, added or sorted.
"""

import base64
import hashlib
import json
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from ..data.clock import date_text
from ..desk.ticket import Status

EXPLANATION = (
    "{count:,} row(s) have no id, so each is given one from its terms and its trading day. Sending "
    "such a row again on that day adds nothing. If you change its terms, or send it for another "
    "day, it is a new order. To change an order that was accepted, amend it."
)
_SYMBOL_LETTERS = 24
_DIGEST_LETTERS = 6
_MADE_ID = re.compile(r"(?P<stem>.+-(?:buy|sell)-\d{6})-[a-z2-7]{6}(?:-\d+)?")


class IdMaker:
    """Makes the ids of one sheet."""

    def __init__(self) -> None:
        self.stems: dict[str, str] = {}  # of each id that was made: its symbol, side and day
        self._counts = Counter[str]()

    def id_for(self, fields: Mapping[str, Any], day: int) -> str:
        """Rows that are alike are numbered from the second on, so that each is an order."""
        short_date = date_text(day).replace("-", "")[2:]
        stem = f"{fields['symbol'][:_SYMBOL_LETTERS]}-{fields['side']}-{short_date}"
        first_id = f"{stem}-{_digest(fields)}"
        self._counts[first_id] += 1
        count = self._counts[first_id]
        order_id = first_id if count == 1 else f"{first_id}-{count}"
        self.stems[order_id] = stem
        return order_id

    def earlier_versions(self, statuses: Mapping[str, Status]) -> dict[str, str]:
        """By a new id, an order that the sheet lacks and whose row may have been edited into it."""
        lacking = {
            _stem_of(order_id): order_id
            for order_id, status in statuses.items()
            if order_id not in self.stems and status != "cancelled"
        }
        return {
            order_id: lacking[stem]
            for order_id, stem in self.stems.items()
            if order_id not in statuses and stem in lacking
        }


def _stem_of(order_id: str) -> str | None:
    match = _MADE_ID.fullmatch(order_id)
    return match["stem"] if match else None


def _digest(fields: Mapping[str, Any]) -> str:
    """It must not change between releases, or an upgrade during a day would double a sheet."""
    digest = hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).digest()
    return base64.b32encode(digest).decode()[:_DIGEST_LETTERS].lower()
