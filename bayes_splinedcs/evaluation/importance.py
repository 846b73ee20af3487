"""Pareto-smoothed importance weights."""

import numpy as np
from arviz_stats.base import array_stats

from ..arrays import Floats

MAX_PARETO_K = 0.7


def smoothed_weights(log_ratios: Floats) -> tuple[Floats, Floats]:
    """Normalised log weights for ratios of shape (draws, cases), and each case's Pareto k."""
    n_draws = len(log_ratios)
    weights, k = np.full(log_ratios.shape, -np.log(n_draws)), np.zeros(log_ratios.shape[1])
    # A ratio that no parameter moves needs no smoothing, and has no tail to fit.
    varies = np.ptp(log_ratios, axis=0) > 1e-10
    if varies.any():
        with np.errstate(all="ignore"):
            smoothed, k[varies] = array_stats.psislw(-log_ratios.T[varies])
        weights[:, varies] = smoothed.T
    # A tail too wild to fit is as unreliable as can be.
    return weights, np.where(np.isnan(k), np.inf, k)
