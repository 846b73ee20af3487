"""One update, from its options and its rows or bins to the data after it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ..audit import Audit
from ..grid import amending, until_now
from ..grid.bins import split_keys
from ..grid.drivers import Driver
from ..grid.state import GridState, driven_by
from ..grid.timetable import Timetable
from ..guessing.market import update_warnings
from ..options import ReadOptions
from . import new_rows
from .frames import as_frame


class Extended(NamedTuple):
    state: GridState
    unchanged: int  # leading bins
    audit: Audit


def extend(
    state: GridState,
    source: Any,
    layout: ReadOptions,
    options: ReadOptions,
    frozen: int,
    now: int | None,
) -> Extended:
    """`source` is None, anything that holds rows, or the GridState of other data."""
    about_rows = options.given().keys() - set(amending.AMENDMENTS)
    if source is None and (about_rows or not options.given()):
        raise InputError(f"{min(about_rows, default='An update')} needs new bars.")
    other, n_known = source if isinstance(source, GridState) else None, len(state.history)
    if other is not None:
        options = replace(options, splits=options.splits or other.feed.splits)
    state, unchanged = amending.amended(state, options, frozen)
    if other is not None:
        other = amending.restated(other, state.feed.splits)
        source, options = as_frame(other), replace(options, splits=None)
    alike = other is not None and _same_bins(state.timetable, other.timetable)
    if other is not None and alike and not about_rows and not _runs_past(other, now):
        absorbed, feed, audit = new_rows.join(state, other, frozen, options.complete_until)
    else:
        absorbed, feed, audit = new_rows.update(state, source, layout, options, frozen, now)
    timetable, history, kept = absorbed
    audit.warnings += update_warnings.in_bins(history, n_known, timetable.hours.bins_per_day)
    if other is not None and (other.timetable.events or other.timetable.regressors):
        before = history.whole.bins
        last_frozen = int(before[:frozen].keys.max(initial=-(2**62)))
        timetable = renewed(timetable, other.timetable, alike, last_frozen, audit)
        history = driven_by(GridState(timetable, history, feed), timetable).history
        changed = (before.events != history.whole.bins.events).any(axis=1)
        changed |= (before.regressors != history.whole.bins.regressors).any(axis=1)
        kept = int(np.flatnonzero(changed).min(initial=kept))
    return Extended(GridState(timetable, history, feed), min(unchanged, kept), audit)


def _runs_past(state: GridState, now: int | None) -> bool:
    return now is not None and until_now.reach(state.timetable, state.history) > now


def _same_bins(one: Timetable, other: Timetable) -> bool:
    ours, theirs = one.hours, other.hours
    one_clock = len({ours.timezone, theirs.timezone} - {None}) < 2
    same_edges = np.array_equal([ours.starts, ours.ends], [theirs.starts, theirs.ends])
    return one_clock and same_edges and ours.night == theirs.night


def renewed(
    ours: Timetable, theirs: Timetable, same_grid: bool, after: int, audit: Audit
) -> Timetable:
    """`ours`, whose events and regressors take their later values from those of `theirs`."""
    offered = {
        (driver.name, driver.kind): driver for driver in (*theirs.events, *theirs.regressors)
    }

    def renew(driver: Driver) -> Driver:
        daily = driver.kind == "daily"
        if not (daily or same_grid) or (driver.name, driver.kind) not in offered:
            return driver
        newer = offered.pop((driver.name, driver.kind))
        return driver.renewed(newer, int(split_keys(np.array(after))[0]) if daily else after)

    events, regressors = (tuple(map(renew, group)) for group in (ours.events, ours.regressors))
    if offered:
        audit.warnings.append(
            f"Ignored {', '.join(repr(name) for name, _ in offered)}. An update renews only the "
            "events and regressors that the data already have, in bins of the same width."
        )
    return replace(ours, events=events, regressors=regressors)
