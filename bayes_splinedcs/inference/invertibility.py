"""Whether the filter forgets where it started, which is what it means to be invertible."""

from itertools import pairwise

import numpy as np

from ..arrays import Flags, Floats
from ..data import Bins
from ..forecasting.score_driven import Draws
from ..recursion.draws import LOG_SCALE

_NUDGE = 1e-7
_DRAWS = 100
_PARTS = 20  # of the sample, over each of which the error is measured
# A filter that has lost the data has scores at their bounds, which no longer answer to an error.
_LOST = 1000.0
_NEUTRAL = 1.05  # a level with no gain keeps an error as it is, which does no harm


def amplification(draws: Draws, bins: Bins) -> Floats:
    """For each draw, the factor by which an error in the first level has grown by the last bins.

    If the error explodes on the way, it is the largest factor.
    """
    nudged = Draws(draws.design, {**draws.values, "omega": draws.values["omega"] + _NUDGE})
    plain, moved, growths = draws.at_start(), nudged.at_start(), []
    for begin, end in pairwise(np.unique(np.linspace(0, len(bins), _PARTS + 1).astype(int))):
        (plain, these), (moved, those) = (
            each.record(bins[begin:end], LOG_SCALE + 1) for each in (plain, moved)
        )
        with np.errstate(invalid="ignore", over="ignore"):
            growths.append(np.sqrt(((those - these)[LOG_SCALE] ** 2).mean(axis=1)) / _NUDGE)
    largest = np.max(growths, axis=0)
    return np.where(largest < _LOST, growths[-1], np.where(np.isnan(largest), np.inf, largest))


def is_invertible(growth: Floats | float) -> Flags:
    return np.less_equal(growth, _NEUTRAL)


def complaint(draws: Draws, bins: Bins, method: str) -> str | None:
    """Why the filter of most draws cannot be trusted, if it cannot."""
    growth = np.median(amplification(draws.thinned(_DRAWS), bins))
    if is_invertible(growth):
        return None
    negative = np.median(draws.values.get("kappa_mu", 0.0)) < 0
    remedies = ["a static spline"] * draws.design.spec.has_dynamic_spline
    if method == "ml":
        remedies.append("fewer components")
    else:
        remedies.append("priors that keep the gains smaller")
    remedy = f"Try {', or '.join(remedies)}"
    if negative:
        remedy = "Keep kappa_mu from going below zero, by negative_gains=False"
    return (
        f"The filter is not invertible: an error in the first level grows {growth:,.1f} times over "
        f"the sample, where it should fade. More days make that worse. {remedy}."
    )
