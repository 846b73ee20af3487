"""Giving a desk another fit, without losing what the desk has been told of its symbols.

The new fit takes over the desk's names, its splits, the bars that it lacks, and the corrections of
the latest day. In all else its own data stand.
"""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..data import VolumeData, revisions
from ..data.grid import splits
from ..errors import PACKAGE, DataWarning, InputError
from ..fits.fitted import Fitted
from ..universe.fits import UniverseFit
from .admission import require_no_orders
from .admission.bar_messages import is_in_evening_fit, is_in_sample
from .state import DeskState
from .tape import Bar, Tape
from .venue import Place


def replace_fits(state: DeskState, fits: UniverseFit) -> None:
    old_tapes = state.tapes
    fits = _under_the_desks_names(fits, state)
    try:
        require_no_orders(state, old_tapes.keys() - fits.keys(), state.feed_time)
    except InputError as error:
        raise InputError(f"The new fit lacks a symbol of the desk's. {error}") from None

    # The bars of days that are closed are in the old evenings.
    kept = [symbol for symbol in fits if symbol in old_tapes]
    evenings = {symbol: _caught_up(fits[symbol], old_tapes[symbol]) for symbol in kept}
    state.halted &= fits.keys()
    state.adopt(fits.with_fits(evenings))

    # Those since then are on the old tapes.
    rows = []
    for symbol in kept:
        old, new = old_tapes[symbol], state.tapes[symbol]
        new.replaced = old.replaced
        rows += [(symbol, *bar) for bar in old.bars.values() if _is_needed(bar, old, new)]
    state.add_bars(rows)


def _under_the_desks_names(fits: UniverseFit, state: DeskState) -> UniverseFit:
    """A fit may be older than a renaming. A name that the desk has since given again is left."""
    former_names = {
        current: former
        for former, current in state.renamed.items()
        if former in fits and former not in state.tapes
        if current in state.tapes and current not in fits
    }
    if not former_names:
        return fits
    return fits.rename({former: current for current, former in former_names.items()})


def _caught_up(fit: Fitted, old: Tape) -> Fitted:
    """The new fit with the splits, the later bars and the corrections of the old evening."""
    data = old.evening.data
    if fit.data.state.feed.count_trades != data.state.feed.count_trades:
        raise InputError(
            f"Of the desk's fit of {data.name} and the new one, only one counts trades. "
            "Read the data again with the same count_trades, or start a new desk."
        )
    lacking = _splits_lacking(fit.data, data)
    if lacking:
        fit = fit.update(None, splits=splits.as_text(lacking))
    data = _with_only_splits(data, fit.data.splits)

    # Each bar that was corrected or taken back goes, and the old evening brings back what stands.
    changed = sorted(old.replaced_stamps - old.bars.keys())
    for stamp in changed:
        with suppress(InputError):  # the fit never had it, or has it in its sample
            fit = fit.take_back(old.venue.shown(stamp))
    if _ends_later(data, fit.data):
        return fit.update(data)
    if changed and changed[0] < old.began:
        first_day = np.datetime64(old.venue.day_of(changed[0]), "D")
        n_earlier_days = len(np.unique(data.bins.day[data.bins.day < first_day]))
        return fit.update(data.select_days(min(n_earlier_days, data.n_days - 1)))
    return fit


def _splits_lacking(new: VolumeData, old: VolumeData) -> dict[int, float]:
    """The splits of the old data that the new do not state, nor had been adjusted for."""
    unstated = sorted(old.splits.keys() - new.splits.keys(), reverse=True)
    if not unstated:
        return {}
    restated = revisions.restated(old, new)
    lacking: dict[int, float] = {}
    for day in unstated:
        factor = old.splits[day]
        if old.state.feed.count_trades:  # a split then shows only in the prices
            ratio = _ratio_of_prices(new, restated, before=day)
        else:
            ratio = _ratio_of_volumes(restated, new, before=day)
        if ratio is None:
            is_lacking = day > new.state.history.last_day
        else:
            ratio /= np.prod(list(lacking.values()))  # the later splits explain that much
            is_lacking = abs(np.log(ratio / factor)) < abs(np.log(ratio))
        if is_lacking:
            lacking[day] = factor
    return lacking


def _ratio_of_volumes(one: VolumeData, other: VolumeData, before: int) -> float | None:
    """Over the last date before that one on which both have trades, if there is such a date."""
    ours, theirs = one.bins, other.bins
    days = np.intersect1d(ours.day[ours.volume > 0], theirs.day[theirs.volume > 0])
    days = days[days < np.datetime64(before, "D")]
    if not len(days):
        return None
    our_volume = np.nansum(ours.volume[ours.day == days[-1]])
    their_volume = np.nansum(theirs.volume[theirs.day == days[-1]])
    return float(our_volume / their_volume)


def _ratio_of_prices(one: VolumeData, other: VolumeData, before: int) -> float | None:
    """In the last bin before that date in which both have a price, if there is such a bin."""
    ours, theirs = one.bins, other.bins
    is_earlier = ours.day < np.datetime64(before, "D")
    keys = np.intersect1d(ours.keys[is_earlier & (ours.price > 0)], theirs.keys[theirs.price > 0])
    if not len(keys):
        return None
    (our_price,) = ours.price[ours.keys == keys[-1]]
    (their_price,) = theirs.price[theirs.keys == keys[-1]]
    return float(our_price / their_price)


def _with_only_splits(data: VolumeData, known: splits.Splits) -> VolumeData:
    """The same volume, without mention of other splits, which an update would apply again."""
    stated = {day: factor for day, factor in data.splits.items() if day in known}
    if stated == data.splits:
        return data
    feed = replace(data.state.feed, splits=splits.as_text(stated))
    return replace(data, state=data.state._replace(feed=feed))


def _is_needed(bar: Bar, old: Tape, new: Tape) -> bool:
    """Whether a bar of the old tape is later than the new fit's, or corrects one of them."""
    if bar.stamp >= new.began:
        return True
    is_correction = bar.stamp < old.began or bar.stamp in old.replaced_stamps
    place = new.venue.place(bar.stamp)
    if not (is_correction and isinstance(place, Place)) or is_in_evening_fit(new, bar, place):
        return False
    if is_in_sample(new, place):
        message = (
            f"The desk's correction of {new.evening.data.name} at {new.venue.shown(bar.stamp)} "
            "lies within the new fit's sample, and is left out. Fit anew on data that hold it."
        )
        warnings.warn(message, DataWarning, skip_file_prefixes=(PACKAGE,))
        return False
    return True


def _ends_later(data: VolumeData, other: VolumeData) -> bool:
    return bool(data.since(-1).keys > other.since(-1).keys)
