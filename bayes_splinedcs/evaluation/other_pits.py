"""The PIT of days' totals and of returns. Each has a row for each bin; NaN if it has none."""

import itertools

import numpy as np
import pandas as pd

from ..data import Bins
from ..errors import InputError
from ..execution.weights import DEFAULT_PATHS, require_density
from ..forecasting import returns
from ..forecasting.predictor import Predictor
from ..forecasting.score_driven import ScorePredictor
from .replay import scored

_DRAWS = 100


def of_totals(predictor: Predictor, bins: Bins, days: int, seed: int) -> pd.Series:
    """At the first bin of each span of whole `days`. Missing bins are left out of both sides."""
    found, rng = np.full(len(bins), np.nan), np.random.default_rng(seed)
    edges = np.append(np.unique(bins.day, return_index=True)[1], len(bins))[::days]
    for begin, end in itertools.pairwise(edges):
        span = bins[begin:end]
        if span.last[-1] and (seen := scored(span)).any():
            paths = require_density(predictor.paths(span.unobserved(), DEFAULT_PATHS, seed))
            totals, total = paths @ seen, span.volume[seen].sum()
            rank = (totals < total).sum() + rng.random() * ((totals == total).sum() + 1)
            found[begin] = rank / (DEFAULT_PATHS + 1)
        predictor = predictor.observe(span)
    return pd.Series(found, bins.index, name="pit")


def of_returns(predictor: Predictor, bins: Bins, seed: int) -> pd.Series:
    """A return is spread at random over its tick, as a zero's PIT is over its probability."""
    if not isinstance(predictor, ScorePredictor):
        raise InputError("A peer has no model of returns.")
    draws = (predictor := predictor.thinned(_DRAWS)).draws
    seen = returns.seen(predictor, bins)
    tick = np.sqrt(12 * draws.coefficient("return_rounding").item(0))
    moved = seen.returns + tick * (np.random.default_rng(seed).random(len(bins)) - 0.5)
    with np.errstate(divide="ignore", invalid="ignore"):
        cdf = draws.return_law.cdf((moved - seen.mean) / seen.scale, draws.return_shapes())
    return pd.Series(cdf.mean(axis=0), bins.index, name="pit")
