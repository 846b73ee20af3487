"""Whether a fit still describes the bars that have come since, by their PIT."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..fits.fitted import Fitted

# No model of real volume is exact, so a fault has to be both this large and beyond chance.
_LARGE = {"bias": 0.3, "spread": np.log(1.35), "autocorrelation": 0.25}
_STANDARD_ERRORS = 3.5
_FEWEST_BINS = 30
_FURTHEST = 3.5  # for a normal score, so that one wild bin is no reason to refit


class DriftCheck(NamedTuple):
    """Of the PIT's normal scores, which have a mean of 0 and a spread of 1 if the fit is right."""

    refit: bool
    reason: str
    bins: int
    bias: float = np.nan
    spread: float = np.nan
    autocorrelation: float = np.nan


def drift_of(fit: Fitted, days: int) -> DriftCheck:
    """Over the last `days` days, as far as they lie after the sample."""
    new = fit.data.since(len(fit.sample))
    begin = int(np.searchsorted(new.day, np.unique(new.day)[-days:][0])) if len(new) else 0
    recent = new[begin:]
    scored = recent.observed & ~recent.idle
    if (n := int(scored.sum())) < _FEWEST_BINS:
        return DriftCheck(False, "too few bins since the fit", n)
    if fit.norms.splits:  # a refit would bury it in the sample, where it cannot be stated
        return DriftCheck(False, "a split may be unstated", n)
    step = fit.after_sample.observe(new[:begin]).one_step(recent)
    if step.cdf is None or step.cdf_below is None:
        return DriftCheck(False, "the model has no density", n)
    pit = step.cdf_below + np.random.default_rng(0).random(len(recent)) * (
        step.cdf - step.cdf_below
    )
    scores = special.ndtri(pit[scored].clip(0, 1)).clip(-_FURTHEST, _FURTHEST)
    bias, spread = scores.mean(), max(scores.std(), 1e-9)
    autocorrelation = (scores[1:] - bias) @ (scores[:-1] - bias) / n / spread**2
    faults = {
        "bias": (bias, 1 / n),
        "spread": (np.log(spread), 0.5 / n),
        "autocorrelation": (autocorrelation, 1 / n),
    }
    found = [
        name
        for name, (size, variance) in faults.items()
        if abs(size) > max(_LARGE[name], _STANDARD_ERRORS * np.sqrt(variance))
    ]
    return DriftCheck(bool(found), ", ".join(found), n, bias, spread, autocorrelation)
