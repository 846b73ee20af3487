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
from ..desk.ticket import OPEN, Status

EXPLANATION = (
    "{count:,} row(s) have no id, so each is given one from its terms and its trading day. Sending "
    "such a row again on that day adds nothing, but on another day it is a new order."
)
_SYMBOL_LETTERS = 24
_DIGEST_LETTERS = 6
_MADE_ID = re.compile(r"(?P<trade>.+-(?:buy|sell))-(?P<day>\d{6})-[a-z2-7]{6}(?:-\d+)?")


class IdMaker:
    """Makes the ids of one sheet."""

    def __init__(self) -> None:
        self.made: dict[str, tuple[str, str]] = {}  # by id: its symbol with its side, and its day
        self._counts = Counter[str]()

    def id_for(self, fields: Mapping[str, Any], day: int) -> str:
        """Rows that are alike are numbered from the second on, so that each is an order."""
        short_date = date_text(day).replace("-", "")[2:]
        trade = f"{fields['symbol'][:_SYMBOL_LETTERS]}-{fields['side']}"
        first_id = f"{trade}-{short_date}-{_digest(fields)}"
        self._counts[first_id] += 1
        count = self._counts[first_id]
        order_id = first_id if count == 1 else f"{first_id}-{count}"
        self.made[order_id] = trade, short_date
        return order_id

    def earlier_versions(self, statuses: Mapping[str, Status]) -> dict[str, str]:
        """By a new id, an order that the sheet lacks, and that its row might double.

        That is one of the same symbol and side from an earlier sheet. It is either still open, or
        was for the same day and is not cancelled.
        """
        of_the_day, still_open = {}, {}
        for order_id, status in statuses.items():
            made = _MADE_ID.fullmatch(order_id)
            if not made or order_id in self.made or status == "cancelled":
                continue
            of_the_day[made["trade"], made["day"]] = order_id
            if status in OPEN:
                still_open[made["trade"]] = order_id
        found = {}
        for order_id, (trade, day) in self.made.items():
            earlier = of_the_day.get((trade, day)) or still_open.get(trade)
            if earlier and order_id not in statuses:
                found[order_id] = earlier
        return found


def _digest(fields: Mapping[str, Any]) -> str:
    """It must not change between releases, or an upgrade during a day would double a sheet."""
    digest = hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).digest()
    return base64.b32encode(digest).decode()[:_DIGEST_LETTERS].lower()
