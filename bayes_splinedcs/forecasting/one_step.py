"""A bin's one-step forecast and its scores, mixed over draws of the parameters."""

from dataclasses import replace

import numpy as np
from scipy import special

from ..arrays import Floats, Ints
from ..distributions.errors import ErrorDistribution

_CRPS_MEMBERS = 400
_CRPS_REACH = 9.0  # the members' levels are even in logits, up to this size


def spread(n_wanted: int, n_draws: int) -> Ints:
    """Indices of `n_wanted` evenly spaced draws, with repeats if there are too few."""
    return (2 * np.arange(n_wanted) + 1) * n_draws // (2 * n_wanted)


def mixed(
    volume: Floats, scale: Floats, errors: ErrorDistribution, log_density: Floats | None
) -> Floats:
    """The fields of `OneStep`. The `log_density` is worked out if it is not at hand."""
    if log_density is None:
        log_density = errors.logpdf(volume / scale) - np.log(scale) * (volume > 0)
    mean = (scale * errors.moment(1)).mean(axis=0)
    # Draws differ so little that the mean of their medians is the median of their mixture.
    median = (scale * errors.quantile(0.5)).mean(axis=0)
    log_score = special.logsumexp(log_density, axis=0) - np.log(len(scale))
    cdf = errors.cdf(volume / scale).mean(axis=0)

    crps = _crps(volume, scale, errors)
    scores = np.array([log_score, np.where(volume == 0, 0.0, cdf), cdf, crps])
    scores[:, np.isnan(volume)] = np.nan
    return np.vstack([mean, median, scores, errors.p_zero.mean(axis=0)])


def _crps(volume: Floats, scale: Floats, errors: ErrorDistribution) -> Floats:
    """Twice the integral of the pinball loss over the quantiles of the mixture of draws.

    The members are the nodes of that integral, not a random sample. The "fair" estimator would
    correct them for a variance that they do not have, and come out too low.
    """
    edges = special.expit(np.linspace(-_CRPS_REACH, _CRPS_REACH, _CRPS_MEMBERS + 1))
    edges[[0, -1]] = 0.0, 1.0
    levels, widths = (edges[1:] + edges[:-1])[:, None] / 2, np.diff(edges)[:, None]
    rows = np.random.default_rng(0).permutation(spread(_CRPS_MEMBERS, len(scale)))
    z = replace(errors, xi=errors.xi[rows], zeta=errors.zeta[rows]).z_quantile(levels)
    weights = widths * (1 - errors.p_zero[rows])
    # The draws that happen to get the wide central nodes must not shift the whole mixture.
    middle = np.log(scale) + errors.z_quantile(0.5) / errors.nu
    shift = middle.mean(axis=0) - (widths * middle[rows]).sum(axis=0)
    members = scale[rows] * np.exp(z / errors.nu[rows] + shift)
    order = members.argsort(axis=0)
    members, weights = (np.take_along_axis(each, order, 0) for each in (members, weights))
    p_zero = 1 - weights.sum(axis=0)
    below = p_zero + weights.cumsum(axis=0) - weights / 2
    pinball = (members - volume) * ((volume < members) - below)
    return p_zero**2 * volume + 2 * (weights * pinball).sum(axis=0)
