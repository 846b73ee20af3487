"""Data saved in format 1, whose every day was the usual one, at most cut short."""

from typing import Any

import numpy as np

from ...arrays import Ints
from ..calendar.days import CLOSED, TradingDays, between
from ..calendar.hours import TradingHours
from .bins import key_of

_CLOSED = -(10**6)


def upgrade(arrays: dict[str, Any], saved: dict[str, Any], hours: TradingHours) -> None:
    """Change the arrays and the parsed attributes into those of the current format."""
    dates, lengths = arrays["day_date"], arrays["day_bins"]
    days = TradingDays(hours, int(dates[-1]))
    short = dates[arrays["day_half_day"].astype(bool)]
    closes = {d: s[-1][1] for d, s in zip(short.tolist(), days.sessions(short), strict=True)}
    exceptions = (arrays.get(f"exception_{name}", dates[:0]).tolist() for name in ("date", "close"))
    closes |= dict(zip(*exceptions, strict=True))
    # The stored bins have the last word, should the calendar have changed since.
    finished = len(dates) - (not saved["about"]["day_complete"])
    for day, length in zip(dates[:finished].tolist(), lengths.tolist(), strict=False):
        if hours.starts.searchsorted(closes.get(day, hours.close)) != length:
            closes[day] = int(hours.ends[length - 1])

    position = np.arange(lengths.sum()) - (lengths.cumsum() - lengths).repeat(lengths)
    close = np.array([closes.get(day, hours.close) for day in dates.tolist()]).repeat(lengths)
    arrays["bin_position"], arrays["bin_opens"] = position, hours.starts[position]
    arrays["bin_closes"] = np.minimum(hours.ends[position], close)

    def rekeyed(keys: Ints) -> Ints:
        day, position = np.divmod(keys, hours.bins_per_day)
        return key_of(day, hours.starts[position])

    if "bar_key" in arrays:
        arrays["bar_key"] = rekeyed(arrays["bar_key"])
    if "driver_key" in arrays:
        daily = [driver["kind"] == "daily" for driver in saved["drivers"]]
        by_day = np.repeat(daily, [driver["size"] for driver in saved["drivers"]])
        arrays["driver_key"] = np.where(by_day, arrays["driver_key"], rekeyed(arrays["driver_key"]))
    seen = {
        day: CLOSED if close == _CLOSED else between(hours.sessions, hours.open, close)
        for day, close in closes.items()
    }
    saved["days"] = {"as_of": days.as_of, "stated": {}, "seen": seen, "close_moves": False}
    dropped = saved["about"]["account"].get("dropped", ())
    saved["feed"]["extended"] = any(each["reason"] == "outside trading hours" for each in dropped)
    never_closes = hours.around_the_clock and len(hours.weekdays) == 7
    known = hours.calendar or saved["feed"]["firm_calendar"] or never_closes
    saved["doubts"], saved["idle"] = {"calendar_unknown": not known}, {"spans": (), "since": 0}
