"""A fit's draws with all that ArviZ computes from: pointwise likelihoods, priors, predictions."""

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..data import Bins
from ..forecasting.score_driven import Draws
from ..recursion.draws import LAW, LOG_LIKELIHOOD

MAX_VALUES = 25_000_000  # draws times bins in one group, which is 200 MB


def affordable_draws(chains: int, n_bins: int) -> int:
    return max(MAX_VALUES // (chains * max(n_bins, 1)), 1)


def pointwise(draws: Draws, bins: Bins, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """For each draw and observed bin: the log-likelihood, and volume drawn given the past."""
    out, done = np.empty((2, len(draws), int(bins.observed.sum()))), 0
    for piece, record in draws.at_start().chunks(bins, LAW.stop):
        scale, errors = draws.law(piece, record[LAW])
        both = np.array([record[LOG_LIKELIHOOD], scale * errors.draw(rng, scale.shape)])
        count = int(piece.observed.sum())
        out[..., done : done + count] = both[..., piece.observed]
        done += count
    return out[0], out[1]


def log_prior(draws: Draws, posterior: xr.Dataset) -> xr.Dataset:
    """The log density of each free value, for the `draws` that `posterior` labels."""
    terms = {}
    for parameter in draws.design.free:
        labelled = posterior[parameter.free_name]
        density = parameter.log_prior(draws.values[parameter.free_name])
        terms[parameter.free_name] = labelled.copy(data=density.reshape(labelled.shape))
    return xr.Dataset(terms)
