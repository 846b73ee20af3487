"""Bars that stop early may have been read as a short day, and then no window seems to lack any."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..data import VolumeData
from ..data.calendar import calendars
from ..data.calendar.days import NEAR
from ..data.clock import close_of
from ..execution.window import date_of
from .order_cost import WorkedOrder


def doubts_of_closes(
    orders: Sequence[WorkedOrder], data: Mapping[str, VolumeData]
) -> Iterator[str]:
    """One doubt, if some order runs on a last day whose close only the bars themselves gave."""
    symbols = {
        order.symbol
        for order in orders
        if order.symbol in data and _runs_on_last_day(order, data[order.symbol])
    }
    if unsure := sorted(symbol for symbol in symbols if _has_guessed_close(data[symbol])):
        first = data[unsure[0]]
        closes = f"{np.datetime64(_last_close(first), 's').item():%H:%M}"
        yield (
            f"The bars of {len(unsure):,} symbol(s) may stop early, and VWAP would then be of only "
            f"a part of the day. Those of {unsure[0]} stop at {closes}, which is taken for the "
            f"close.\nThat is on {first.days[-1]:%F}. To be sure, give calendar, hours or a fit."
        )


def _runs_on_last_day(order: WorkedOrder, data: VolumeData) -> bool:
    expires = order.window.expires
    last_day = np.datetime64(data.state.history.last_day, "D")
    return bool(expires and date_of("expires", expires) >= last_day)


def _last_close(data: VolumeData) -> int:
    """In seconds from midnight."""
    timetable, history, _ = data.state
    (sessions,) = timetable.days.sessions(np.array([history.last_day]))
    return close_of(sessions)


def _has_guessed_close(data: VolumeData) -> bool:
    timetable, history, _ = data.state
    hours, days = data.hours, timetable.days
    if history.last_day in days.stated:
        return False
    if history.last_day in days.seen and _last_close(data) < hours.close:
        return True
    if data.n_days > 1 or "hours" not in data.report["inferred"] or hours.around_the_clock:
        return False
    if hours.calendar is None:
        return True
    regular = calendars.named(hours.calendar).regular_hours(days.as_of, hours.timezone)
    return close_of(regular) - hours.close > NEAR
