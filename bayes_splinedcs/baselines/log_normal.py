"""Predictions from a log-normal distribution with a mass at zero."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Floats
from ..forecasting.predictor import OneStep


def mean(location: Floats, scale: Floats, p_zero: float) -> Floats:
    return (1 - p_zero) * np.exp(location + scale**2 / 2)


def log_score(volume: Floats, location: Floats, scale: Floats, p_zero: float) -> Floats:
    """The log density of volume itself, not of its logarithm, or the log probability of a zero."""
    log_volume = np.log(np.where(volume > 0, volume, np.nan))
    normal = -(((log_volume - location) / scale) ** 2) / 2 - np.log(scale * np.sqrt(2 * np.pi))
    return np.where(volume == 0, np.log(p_zero), np.log1p(-p_zero) + normal - log_volume)


def one_step(volume: Floats, location: Floats, scale: Floats, p_zero: float) -> OneStep:
    from scoringrules import crps_lognormal  # takes seconds to import, and only scoring needs it

    p_trade = 1 - p_zero
    with np.errstate(divide="ignore"):
        cdf = p_zero + p_trade * ndtr((np.log(volume) - location) / scale)
        crps = crps_lognormal(volume, location, scale, backend="numpy")
    expected = mean(location, scale, p_zero)
    # CRPS is E|X - y| - E|X - X'| / 2, and both terms split over the two parts of the mixture.
    crps = p_trade * crps + p_zero * (volume - 2 * expected * ndtr(-scale / np.sqrt(2)))
    return OneStep(
        mean=expected,
        median=np.exp(location + scale * ndtri(max(0.5 - p_zero, 0) / p_trade)),
        log_score=log_score(volume, location, scale, p_zero),
        cdf_below=np.where(volume == 0, 0.0, cdf),
        cdf=cdf,
        crps=crps,
        p_zero=np.full(len(volume), p_zero),
    )
