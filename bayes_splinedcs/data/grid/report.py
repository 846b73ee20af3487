"""What a grid of bins can report by itself. A reading adds what it inferred and dropped."""

from typing import Any

import numpy as np

from ..calendar.hours import TradingHours
from ..calendar.notation import WEEKDAYS, sessions_text
from ..clock import date_text, duration_text
from .bins import Bins
from .timetable import Timetable

OF_COUNTS = "The bins hold numbers of trades, and so does every figure of volume."
_DAYS_LISTED = 5


def report_of(hours: TradingHours, bins: Bins) -> dict[str, Any]:
    binned = float(np.nansum(bins.volume))
    ends = [str(stamp) for rows in (bins[:1], bins[-1:]) for stamp in rows.index]
    return {
        "rows": int(bins.observed.sum()),
        "total_volume": binned,
        "binned_volume": binned,
        "days": int(bins.first.sum()),
        "bins_per_day": hours.bins_per_day,
        "bins": len(bins),
        "freq": duration_text(hours.step),
        "hours": hours.text,
        "weekdays": ",".join(WEEKDAYS[day] for day in hours.weekdays),
        "timezone": hours.timezone,
        "calendar": hours.calendar,
        "first_bin": ends[0] if ends else None,
        "last_bin": ends[-1] if ends else None,
        "missing_bins": int((np.isnan(bins.volume) & ~bins.idle).sum()),
        "zero_bins": int((bins.volume == 0).sum()),
        "half_days": [str(day) for day in bins.day[bins.first & bins.half_day]],
        "inferred": {},
        "dropped": [],
        "filled": {},
        "notes": [],
        "warnings": [],
    }


def notes_on(timetable: Timetable, bins: Bins) -> list[str]:
    """What a user may not expect of the grid: skipped days, short or idle bins, an open day."""
    hours = timetable.hours
    notes = []
    days = bins.day[bins.first].view(np.int64)
    span = np.arange(days[0], days[-1] + 1)
    absent = span[timetable.days.scheduled(span) & ~np.isin(span, days)]
    if len(absent):
        what = f"open on {hours.calendar}" if hours.calendar else "in the trading week"
        listed = ", ".join(map(date_text, absent[:_DAYS_LISTED]))
        more = ", ..." if len(absent) > _DAYS_LISTED else ""
        notes.append(f"{len(absent):,} day(s) {what} have no rows and are skipped: {listed}{more}.")

    lengths = hours.ends - hours.starts
    is_auction = hours.is_auction(np.arange(hours.bins_per_day))
    for slot in np.flatnonzero((lengths < hours.step) & ~is_auction):
        length = duration_text(int(lengths[slot]))
        notes.append(f"The bin at {hours.labels[slot]} is short: it lasts {length}.")
    if timetable.idle.spans:
        spans = sessions_text(timetable.idle.spans)
        notes.append(f"Nothing ever trades in {spans}, so that time gets no weight.")
    if not bins.last[-1]:
        notes.append(f"The last day is unfinished: its last bin is {bins[-1:].index[0]}.")
    return notes
