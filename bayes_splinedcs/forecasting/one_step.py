"""A bin's one-step forecast and its scores, mixed over draws of the parameters."""

import numpy as np
from scipy import special

from ..arrays import Floats
from ..distributions.predictive import Predictive


def mean_of_logs(log_density: Floats) -> Floats:
    """The log density of the mixture of draws."""
    return special.logsumexp(log_density, axis=0) - np.log(len(log_density))


def mixed(volume: Floats, law: Predictive, log_density: Floats | None) -> Floats:
    """The fields of `OneStep`. The `log_density` is worked out if it is not at hand."""
    if log_density is None:
        log_density = law.logpdf(volume)
    below, cdf = (each.mean(axis=0) for each in law.cdfs(volume))
    scores = np.array([mean_of_logs(log_density), below, cdf, law.mixture_crps(volume)])
    scores[:, np.isnan(volume)] = np.nan
    mean, p_zero = law.mean().mean(axis=0), law.chance_of_none().mean(axis=0)
    return np.vstack([mean, law.mixture_median(), scores, p_zero])
