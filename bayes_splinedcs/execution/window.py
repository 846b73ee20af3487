"""`Window`: the clock times and the days on which an order may trade, as its terms state them."""

import re
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data import Bins, TradingHours, VolumeData
from ..data.calendar.hours import clock_text
from ..data.clock import HOUR_SECONDS
from ..data.guessing.layout.date_order import days_in
from ..errors import InputError
from .auction_cover import DailySpan

HALF_DAY = 12 * HOUR_SECONDS
_LATEST_EXPIRY = 1000  # days of the calendar from now; a later date is taken for a mistake


class Expired(InputError):
    """An order's time is over."""


class Window(NamedTuple):
    """An order trades from `start` to `end` on each of the next `days` days.

    It also did on each day from the date `since`, and does not after the date `expires`.
    """

    start: str | None = None
    end: str | None = None
    days: int | None = None  # by default 1, or all until it expires
    since: str | None = None
    expires: str | None = None
    in_auctions: str = "both"

    def counted(self, data: VolumeData) -> "Window":
        """Set `days` to the trading days left until the window expires, unless it states fewer."""
        if self.expires is None:
            return self if self.days else self._replace(days=1)
        last = date_of("expires", self.expires)
        first = data.future(1).day[0]
        if last < first:
            raise Expired(f"It expired on {last}.")
        if last - first > np.timedelta64(_LATEST_EXPIRY, "D"):
            raise InputError(
                f"expires is at most {_LATEST_EXPIRY:,} days ahead, and not on {last}."
            )
        dates = np.arange(first.astype(np.int64), last.astype(np.int64) + 1)
        days_left = max(int(data.state.timetable.days.trades(dates).sum()), 1)
        if self.days is None:
            return self._replace(days=days_left)
        return self._replace(days=min(days_left, self.days))


def date_of(name: str, text: object) -> np.datetime64:
    """Read the date of the argument `name`, and refuse one that can be read in two ways."""
    readings = days_in(str(text))
    if len(readings) > 1:
        raise InputError(f"{name}={text} could have its day or its month first. Write 2024-01-31.")
    try:
        if readings:
            return np.datetime64(readings.pop(), "D")
        return np.datetime64(pd.Timestamp(text).date())
    except (ValueError, TypeError, NotImplementedError):  # the last, for a year such as -1
        raise InputError(f"{name} is a date such as 2024-01-02, not {text!r}.") from None


def daily_span(window: Window, hours: TradingHours) -> DailySpan:
    """The seconds at which the window opens and closes. One that is not stated is infinite."""
    opens = -np.inf if window.start is None else hours.second_at(window.start, closing=False)
    closes = np.inf if window.end is None else hours.second_at(window.end, closing=True)
    _refuse_if_afternoon("start", window.start, opens, hours)
    _refuse_if_afternoon("end", window.end, closes, hours)
    return DailySpan(
        opens=opens,
        closes=closes,
        in_opening=window.in_auctions in ("open", "both"),
        in_closing=window.in_auctions in ("close", "both"),
    )


def in_the_call(data: VolumeData, future: Bins, now: float) -> float:
    """`now`, in whole seconds if the bin awaits its auction, since it is then all but over."""
    awaits_print = data.auctions.wait_after(data.state.timetable, future[:1])[0]
    return ceil(now) if awaits_print else now


def _refuse_if_afternoon(name: str, text: str | None, second: float, hours: TradingHours) -> None:
    """Refuse a time like 1:00, which most likely means 13:00. Written as 01:00, it is believed."""
    has_one_digit_hour = text and re.match(r"\s*[1-9]:", str(text))
    if has_one_digit_hour and may_be_afternoon(second, hours.open, hours.close):
        raise InputError(
            f"{name}={text} is before the market opens. Write "
            f"{clock_text(int(second) + HALF_DAY)} if it means the afternoon."
        )


def may_be_afternoon(second: float, market_opens: int, market_closes: int) -> bool:
    """Whether a time is before the open, but the market trades twelve hours later."""
    return HOUR_SECONDS <= second < market_opens < second + HALF_DAY <= market_closes
