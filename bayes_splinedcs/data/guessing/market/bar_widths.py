"""How wide the bars are, in a first reading and in an update, and how wide bins should be."""

import numpy as np
import pandas as pd

from ....arrays import Ints
from ....errors import InputError
from ...clock import DAY_SECONDS, SECOND, Sessions, duration, duration_text, trading_seconds
from ...files.rows import Records
from ...files.stamps import distinct
from ...grid.state import GridState
from ...options import ReadOptions
from ..layout.bar_spacing import bar_seconds
from .activity import Activity

_WIDEST_BAR = DAY_SECONDS / 2  # any wider is a daily bar
_ENOUGH_TO_TELL = 10  # gaps between bars that show their width beyond doubt
_MOST_GAPS = 0.8  # are one bar wide, in bars that really are wider than a bin

# Trades get the narrowest of these bins that is seldom empty.
_TRADE_BINS = (300, 900, 1800, 3600, 7200, 14_400)
_TRADES_PER_BIN = 3  # on average, which leaves one bin in twenty empty if they come at random
_FEWEST_BINS = 6  # in a day, to show a pattern


def first_bar_width(records: Records, options: ReadOptions) -> int:
    """The width of the bars of a first reading, as stated or as their spacing shows."""
    times = distinct(records["time"])
    bar = duration(options.bar, "bar") if options.bar else bar_seconds(times)
    if len(times) < 2:
        raise InputError(f"Row {records['row'][0]:,} has the only timestamp in the data.")
    if bar is None:
        raise InputError(
            "The timestamps are not evenly spaced. Set kind=trades, or bar to the bars' width."
        )
    if bar > _WIDEST_BAR:
        first, second = records["row"][records["time"].searchsorted(times[:2])]
        raise InputError(
            f"These look like daily bars: rows {first:,} and {second:,} are a day or more apart, "
            "and the model needs intraday ones. If the time of day has a column of its own, "
            "set time_column=date,time."
        )
    return bar


def later_bar_width(records: Records, utc: bool, state: GridState) -> int:
    """The width of an update's bars: the feed's usual one, unless their spacing shows another."""
    step = state.timetable.hours.step
    usual = state.feed.bar if state.feed.kind == "bars" else step
    width = _width_shown(np.unique(records["time"]), step, usual) or usual
    if width == step and usual != step and _may_be_sent_again(records, utc, state):
        return usual
    return width


def bin_width(rows: Activity, sessions: Sessions, n_rows: int, options: ReadOptions) -> int:
    """The width of a bin: as stated, or the bars' own, or one that suits `n_rows` trades."""
    if options.freq:
        step = duration(options.freq, "freq")
        if step % rows.bar:
            raise InputError(
                f"Bars of {duration_text(rows.bar)} cannot fill bins of {options.freq}. "
                f"Set freq to a multiple of {duration_text(rows.bar)}."
            )
        return step
    if not rows.trades:
        return rows.bar
    day = trading_seconds(sessions)
    per_second = n_rows / rows.n_days / day
    possible = [step for step in _TRADE_BINS if _FEWEST_BINS * step <= day] or [rows.bar]
    full_enough = (step for step in possible if per_second * step >= _TRADES_PER_BIN)
    return next(full_enough, possible[-1])


def _width_shown(times: Ints, step: int, usual: int) -> int | None:
    """The spacing of these times, unless gaps among the usual bars could explain it."""
    spacing = bar_seconds(times)
    if spacing is None:
        return None
    gaps = np.diff(times) // SECOND
    are_finer = spacing < usual and usual % spacing == 0 and len(gaps) > 1
    are_whole_bins = spacing == step and not (gaps % step).any()
    is_steady = len(gaps) >= _ENOUGH_TO_TELL and (gaps == spacing).mean() > _MOST_GAPS
    are_wider = spacing > step and is_steady
    return spacing if are_finer or are_whole_bins or are_wider else None


def _may_be_sent_again(records: Records, utc: bool, state: GridState) -> bool:
    """Whether a few rows, a bin apart, could be finer bars that were already read.

    To take those for whole bins would erase the other bars in their bins.
    """
    if len(records) > _ENOUGH_TO_TELL:
        return False
    timetable = state.timetable
    within_bar = records["time"] - SECOND if state.feed.label == "end" else records["time"]
    wall = timetable.clock.to_wall(within_bar, utc)
    _, since_then = state.history.split(int(timetable.day_of(wall).min()))
    keys, _ = timetable.locate(wall)
    held = pd.Series(since_then.bins.volume, since_then.bins.keys).reindex(keys)
    has_volume = held > 0
    repeats_a_whole_bin = has_volume & (held == records["volume"])
    return bool(has_volume.any() and not repeats_a_whole_bin.any())
