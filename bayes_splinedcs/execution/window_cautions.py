"""What to tell the user of a window that does not fit the market's hours, or that has run out."""

import numpy as np

from ..data import Bins, VolumeData
from ..data.audit import grouped
from ..data.calendar.hours import clock_text
from ..errors import InputError
from .auction_cover import AuctionCover, DailySpan
from .window import HALF_DAY, Expired, Window, daily_span, in_the_call, may_be_afternoon


def no_bin_left(data: VolumeData, window: Window, future: Bins, now: float) -> InputError:
    """The error for a window with no trading time left: it has run out, or it never had any."""
    span = daily_span(window, data.hours)
    opens, closes = span.opens, span.closes
    today = data.today()
    market_opens = today.opens[0] if len(today) else future.opens[0]
    market_closes = future.closes[future.last.argmax()]
    message = (
        f"No bin between {window.start or 'now'} and {window.end or 'the close'} is left on "
        f"{future.day[0]}, which trades {clock_text(market_opens)}-{clock_text(market_closes)}."
    )
    closing = data.auctions.among(data.state.timetable, future).closing
    if closing and (closes < closing.prints or not span.in_closing):
        closes = min(closes, closing.begins)
        message += f" It stays out of the auction that is called from {clock_text(closing.begins)}."
    has_run_out = opens < closes and market_opens < closes <= in_the_call(data, future, now)
    if has_run_out and window.expires is not None:
        return Expired(message)
    return InputError(message)


def too_late(data: VolumeData, future: Bins, cover: AuctionCover | None) -> tuple[str, ...]:
    """A caution if all that is left is the bin of an auction that takes no more orders."""
    if cover is None or len(future) > 1 or cover.closing[0] < 1:
        return ()
    prints = cover.auctions.closing_prints[0]
    today = data.today()
    if not len(today) or today.closes[-1] < prints:
        return ()
    return (f"The closing auction took its last orders at {clock_text(int(prints))}.",)


def misread_times(data: VolumeData, future: Bins, span: DailySpan) -> tuple[str, ...]:
    """Say how a stated start or end may not mean what the user thinks."""
    found = []
    for day in future.by_day():
        closing = data.auctions.among(data.state.timetable, day).closing
        market_closes = int(max(day.closes[-1], closing.prints) if closing else day.closes[-1])
        found += _outside_the_hours(day, data.hours.open, market_closes, span)
        if closing and span.in_closing and closing.begins < span.closes < closing.prints:
            found.append(
                f"end={clock_text(int(span.closes))} is before the closing auction, and trading "
                f"stops at {clock_text(closing.begins)}. To take part, set end to "
                f"{clock_text(closing.prints)}."
            )
    if data.on_foreign_clock:
        found.append(
            f"start and end are on the exchange's clock, {data.hours.timezone}, and not on that "
            "of the file. Set source_timezone to have all times on the exchange's."
        )
    return tuple(grouped(found))


def _outside_the_hours(
    day: Bins, usual_open: int, market_closes: int, span: DailySpan
) -> list[str]:
    """Cautions for a window that reaches beyond the hours of one of the days to come."""
    date = day.day[0]
    market_opens = day.opens[0]
    opens, closes = span.opens, span.closes
    found = []
    if market_closes < closes < np.inf:
        found.append(
            f"The market closes at {clock_text(market_closes)} on {date}, before "
            f"end={clock_text(int(closes))}, so the whole order is planned for the time until then."
        )
    opens_late = day.first[0] and usual_open < market_opens
    if may_be_afternoon(opens, usual_open, market_closes - 1):  # no order starts at the close
        found.append(
            f"start={clock_text(int(opens))} is long before the open, so the order is planned from "
            f"the open. Write {clock_text(int(opens) + HALF_DAY)} if it means the afternoon."
        )
    elif opens_late and -np.inf < opens < market_opens:
        found.append(
            f"The market opens at {clock_text(market_opens)} on {date}, after "
            f"start={clock_text(int(opens))}, so the order is planned from then."
        )
    return found
