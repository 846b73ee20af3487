"""One update, from its options and its rows or bins to the data after it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ..grid import amending, until_now
from ..grid.bins import split_keys
from ..grid.drivers import Driver
from ..grid.frames import as_frame
from ..grid.state import GridState, driven_by
from ..grid.timetable import Timetable
from ..guessing.market.update_warnings import update_warnings
from ..options import ReadOptions
from .adding import Updated, add_bins, add_rows
from .units import require_same_counting, require_same_unit

_BEFORE_ANY_KEY = -(2**62)


def extend(
    state: GridState,
    source: Any,
    layout: ReadOptions,
    options: ReadOptions,
    frozen: int,
    now: int | None,
) -> Updated:
    """`source` is None, anything that holds rows, or the state of other data."""
    require_same_counting(state.feed, options)
    options = replace(options, count_trades=None)  # the feed says it from here on
    if source is None and (_about_rows(options) or not options.given()):
        raise InputError(f"{min(_about_rows(options), default='An update')} needs new bars.")
    other = source if isinstance(source, GridState) else None
    if other is not None:
        require_same_unit(state.feed, other.feed)
        options = replace(options, splits=options.splits or other.feed.splits)
    amended, unchanged = amending.amended(state, options, frozen)
    if other is None:
        updated = add_rows(amended, source, layout, options, frozen, now)
    else:
        updated = _add_data(amended, other, layout, options, frozen, now)

    bins_per_day = state.timetable.hours.bins_per_day
    warnings = update_warnings(
        updated.state.history, len(state.history), bins_per_day, state.feed.count_trades
    )
    updated.audit.warnings.extend(warnings)
    if other is not None and (other.timetable.events or other.timetable.regressors):
        alike = _have_same_bins(amended.timetable, other.timetable)
        updated = _with_renewed_drivers(updated, other.timetable, alike, frozen)
    return updated._replace(unchanged=min(unchanged, updated.unchanged))


def _about_rows(options: ReadOptions) -> set[str]:
    """The stated options that say how rows are written, and so need some."""
    return options.given().keys() - set(amending.AMENDMENTS)


def _add_data(
    state: GridState,
    other: GridState,
    layout: ReadOptions,
    options: ReadOptions,
    frozen: int,
    now: int | None,
) -> Updated:
    """Join the bins of other data as they are, or else read them as bars."""
    other = amending.restated(other, state.feed.splits)
    runs_past_now = now is not None and until_now.reach(other.timetable, other.history) > now
    alike = _have_same_bins(state.timetable, other.timetable)
    if alike and not _about_rows(options) and not runs_past_now:
        return add_bins(state, other, frozen, options.complete_until)
    return add_rows(state, as_frame(other), layout, replace(options, splits=None), frozen, now)


def _have_same_bins(one: Timetable, other: Timetable) -> bool:
    ours, theirs = one.hours, other.hours
    one_clock = len({ours.timezone, theirs.timezone} - {None}) < 2
    same_edges = np.array_equal([ours.starts, ours.ends], [theirs.starts, theirs.ends])
    return one_clock and same_edges and ours.night == theirs.night


def _with_renewed_drivers(
    updated: Updated, theirs: Timetable, same_bins: bool, frozen: int
) -> Updated:
    """Give the events and regressors the values of `theirs`, after the first `frozen` bins."""
    ours = updated.state.timetable
    before = updated.state.history.whole.bins
    last_frozen_key = int(before[:frozen].keys.max(initial=_BEFORE_ANY_KEY))
    last_frozen_day, _ = split_keys(np.array(last_frozen_key))
    offered = {(each.name, each.kind): each for each in (*theirs.events, *theirs.regressors)}

    def renewed(driver: Driver) -> Driver:
        is_daily = driver.kind == "daily"
        if not (is_daily or same_bins) or (driver.name, driver.kind) not in offered:
            return driver
        newer = offered.pop((driver.name, driver.kind))
        return driver.renewed(newer, int(last_frozen_day) if is_daily else last_frozen_key)

    events = tuple(renewed(driver) for driver in ours.events)
    regressors = tuple(renewed(driver) for driver in ours.regressors)
    if offered:
        updated.audit.warnings.append(
            f"Ignored {', '.join(repr(name) for name, _ in offered)}. An update renews only the "
            "events and regressors that the data already have, in bins of the same width."
        )

    state = driven_by(updated.state, replace(ours, events=events, regressors=regressors))
    after = state.history.whole.bins
    changed = (before.events != after.events).any(axis=1)
    changed |= (before.regressors != after.regressors).any(axis=1)
    unchanged = int(np.flatnonzero(changed).min(initial=updated.unchanged))
    return Updated(state, unchanged, updated.audit)
