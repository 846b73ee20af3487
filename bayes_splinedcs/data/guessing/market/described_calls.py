"""Checking a market file's auctions against the rows.

Its hours say where the auctions are. If those are wrong, an order misses the opening auction, or
takes the trading after the stated close for a closing one.
"""

import numpy as np

from ...calendar.bar_starts import in_sessions
from ...calendar.boards import AuctionCall
from ...calendar.days import TradingDays
from ...calendar.hours import TradingHours, clock_text
from ...clock import close_of, open_of, trading_seconds
from .activity import Activity
from .auctions import PRINT_SECONDS

_FEWEST_EXPECTED = 20  # rows in a stretch at the day's own rate; with fewer it tells nothing
_STILL_TRADING = 0.3  # of those. A call has only its print, and a few late trades
_ADVICE = "Mend the hours and the auctions in the market's file, and read the data again."


def described_calls(hours: TradingHours) -> tuple[AuctionCall | None, AuctionCall | None]:
    """The file's opening and closing call, each only if these hours keep its end of the day."""
    board = hours.board
    if board is None:
        return None, None
    opening = board.opening if hours.open == open_of(board.sessions) else None
    closing = board.closing if hours.close == close_of(board.sessions) else None
    return opening, closing


def doubts_of_calls(days: TradingDays, starts: Activity) -> list[str]:
    """`starts` are the rows at the starts of their bars. Only the last weeks count."""
    hours = days.hours
    opening, closing = described_calls(hours)
    if not (opening or closing):
        return []
    at = in_sessions(days, starts.only(starts.recent).traded_times)
    rows_per_second = at.inside.sum() / trading_seconds(hours.sessions)
    found = []

    if opening:
        length = max(PRINT_SECONDS, starts.bar)
        trades_at_the_open = (at.second < hours.open + length).any()
        if rows_per_second * length >= _FEWEST_EXPECTED and not trades_at_the_open:
            found.append(
                f"The market is said to open at {clock_text(hours.open)}, but no row trades before "
                f"{clock_text(int(at.second.min()))}, so orders miss the opening auction. {_ADVICE}"
            )

    if closing:
        # Late trades follow the close, and a print that is stamped at its end begins a bar early.
        begins = closing.begins + PRINT_SECONDS
        ends = closing.prints - starts.bar
        past_close = at.second - at.day_closes
        n_in_call = np.count_nonzero((begins <= past_close) & (past_close < ends))
        n_expected = rows_per_second * (ends - begins)
        if n_expected >= _FEWEST_EXPECTED and n_in_call > _STILL_TRADING * n_expected:
            found.append(
                f"Continuous trading is said to end at {clock_text(hours.close)}, but the rows "
                f"trade during the closing call, so the auction's time may be wrong. {_ADVICE}"
            )
    return found
