"""Reasons not to take a model of returns at its word: bad prices, or a variance far off."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..data import Bins, VolumeData
from ..errors import InputError
from ..forecasting import returns
from ..forecasting.score_driven import Draws
from ..spec.design import Design
from ..spec.return_scales import IMPOSSIBLE_FACTOR, IMPOSSIBLE_MOVE, is_priced, price_changes

_DRAWS = 50
_FAR_RATIO = 1.5  # of squared returns to their variance, or its inverse
_STANDARD_ERRORS = 2.5  # each at least that of normal returns
_FEWEST = 10
_SPIKE = 60.0  # times the size of a typical return
_UNDONE = 0.1  # the most of a spike that the next return leaves


def require_positive_prices(bins: Bins) -> None:
    if found := _negative_prices(bins):
        raise InputError(
            f"{found} A return is the change of the log price, so prices at or under zero have "
            "none. Leave such a price blank if it is a mistake, or fit the days before it."
        )


def doubts_about_the_data(design: Design, data: VolumeData) -> list[str]:
    """Whatever a model of returns leaves out, or should have."""
    if not design.spec.returns:
        return []
    negative = _negative_prices(data.bins)
    found = [
        negative and f"{negative} They are left out, so the volatility is not to be trusted.",
        _impossible_moves(design, data.bins),
        _stale_prices(design) or _frozen_prices(design, data.bins),
        _lost_prices(data),
        _lone_spike(design, data.bins),
        _unused_drivers(design, data),
    ]
    return [doubt for doubt in found if doubt]


class VarianceDoubts(NamedTuple):
    of_bins: tuple[str, ...] = ()
    of_days: tuple[str, ...] = ()


def doubts_about_the_variance(draws: Draws, bins: Bins) -> VarianceDoubts:
    """Whether the squared returns of bins, and those of whole days, are as large as it says."""
    if not draws.form.returns:
        return VarianceDoubts()
    seen = returns.seen(draws.thinned(_DRAWS).at_start(), bins)
    errors = seen.returns - seen.mean.mean(axis=0)
    has_one = ~np.isnan(errors)
    errors, variance = errors[has_one], seen.variance.mean(axis=0)[has_one]
    if ratio := _far_ratio(errors**2 / variance):
        freedom = np.median(draws.values["return_freedom"])
        return VarianceDoubts(of_bins=(_wrong_for_bins(ratio, freedom),))
    day = np.unique(bins.day[has_one], return_inverse=True)[1]
    # A day's own large returns raise its later variances, so each day is set against the average.
    by_day = np.bincount(day, errors) ** 2 / (np.sum(errors**2) / (day.max(initial=0) + 1))
    if not _lone_spike(draws.design, bins) and (ratio := _far_ratio(by_day)):
        return VarianceDoubts(of_days=(_wrong_for_days(ratio),))
    return VarianceDoubts()


def _far_ratio(ratios: Floats) -> float | None:
    """Their mean, if it is far from 1, and by more than chance."""
    if len(ratios) < _FEWEST:
        return None
    mean = float(ratios.mean())
    margin = _STANDARD_ERRORS * max(ratios.std(), np.sqrt(2)) / np.sqrt(len(ratios))
    is_far = not 1 / _FAR_RATIO < mean < _FAR_RATIO and abs(mean - 1) > margin
    return mean if is_far else None


def _wrong_for_bins(ratio: float, freedom: float) -> str:
    said = f"The variance does not fit the returns. Their squares average {ratio:.2f} of it"
    if ratio > 1:
        return (
            f"{said}, so the volatility is too low. Look for wrong prices, or for fixed values and "
            "priors that keep the scale low."
        )
    return (
        f"{said}, so the volatility is too high. With return_freedom at {freedom:.3g}, the "
        "variance rests on returns too rare to have been seen, as happens when prices often stand "
        "still. Longer bins help, and so does fixing return_excess_freedom at 2 or more."
    )


def _wrong_for_days(ratio: float) -> str:
    habit = "reverse, as between a bid and an ask" if ratio < 1 else "continue"
    return (
        f"The variance does not fit whole days. Their squared returns are {ratio:.2f} of the sum "
        f"over their bins, since moves tend to {habit}. A day's volatility is therefore about "
        f"{ratio**-0.5:.2f} times what it should be. Longer bins help."
    )


def _negative_prices(bins: Bins) -> str | None:
    """The reader has taken a price of zero for a blank."""
    is_negative = (bins.price <= 0) & (bins.volume > 0)
    if not is_negative.any():
        return None
    first = is_negative.argmax()
    return (
        f"{is_negative.sum():,} price(s) are at or under zero, the first being "
        f"{bins.price[first]:g} at {bins.index[first]:%F %R}."
    )


def _impossible_moves(design: Design, bins: Bins) -> str | None:
    priced, changes = price_changes(bins)
    jumps = np.flatnonzero(np.abs(changes) >= IMPOSSIBLE_MOVE)
    if not len(jumps):
        return None
    before, after = priced[jumps[0] - 1], priced[jumps[0]]
    is_left_out = design.spec.price_gaps == "spanned"
    return (
        f"The price goes from {bins.price[before]:g} to {bins.price[after]:g} at "
        f"{bins.index[after]:%F %R}, as with a wrong unit or a split. {len(jumps):,} such "
        f"change(s), by a factor of {IMPOSSIBLE_FACTOR:g} or more, "
        + ("are not counted as returns." if is_left_out else "make the volatility too high.")
    )


def _stale_prices(design: Design) -> str | None:
    scales = design.setting.return_scales
    if not scales.is_stale:
        return None
    consequence = (
        "They are taken for stale ones, and the next change covers their bins too."
        if design.spec.price_gaps == "spanned"
        else 'They make the volatility wrong. Fit again with price_gaps="spanned".'
    )
    return (
        f"{scales.repeat_share:.0%} of prices repeat the one before, which is far more than their "
        f"tick explains. {consequence}"
    )


def _frozen_prices(design: Design, bins: Bins) -> str | None:
    priced, changes = price_changes(bins)
    frozen = priced[design.setting.return_scales.are_stale(changes)]
    if not len(frozen):
        return None
    is_left_out = design.spec.price_gaps == "spanned"
    return (
        f"The price stands still for longer than chance explains, as in a frozen feed or at a "
        f"price limit. {len(frozen):,} such bin(s), the last at {bins.index[frozen[-1]]:%F %R}, "
        + ("count as having no price." if is_left_out else "make the volatility too low.")
    )


def _lost_prices(data: VolumeData) -> str | None:
    bins = data.bins
    traded = np.flatnonzero(bins.volume > 0)
    latest = traded[traded > np.flatnonzero(is_priced(bins)).max(initial=-1)]
    if len(latest) < min(data.bins_per_day, _FEWEST) or len(latest) == len(traded):
        return None
    return (
        f"The {len(latest):,} bins with trades since {bins.index[latest[0]]:%F %R} have no price, "
        "so the volatility knows nothing of them."
    )


def _lone_spike(design: Design, bins: Bins) -> str | None:
    priced, changes = price_changes(bins)
    sizes = np.abs(changes[:-1])
    is_large = sizes > _SPIKE * np.exp(design.setting.return_scales.centre)
    is_undone = np.abs(changes[:-1] + changes[1:]) < _UNDONE * sizes
    spikes = np.flatnonzero(is_large & is_undone & (sizes < IMPOSSIBLE_MOVE))
    if not len(spikes):
        return None
    before, at = priced[spikes[0] - 1], priced[spikes[0]]
    return (
        f"The price leaps from {bins.price[before]:g} to {bins.price[at]:g} at "
        f"{bins.index[at]:%F %R}, and straight back. If that is a bad print, leave it blank, since "
        "it makes the volatility too high."
    )


def _unused_drivers(design: Design, data: VolumeData) -> str | None:
    """With volume in the model they have a use, or the user has turned them off."""
    if design.spec.returns != "alone":
        return None
    unused = []
    if data.regressor_names and not design.spec.regressed_parts:
        unused.append(
            f"The model does not use the regressors {', '.join(data.regressor_names)}. Set "
            'return_regressors to ["volatility"], ["mean"] or both.'
        )
    if data.event_names:
        unused.append("A model of returns alone does not use events. Give them as regressors.")
    return " ".join(unused)
