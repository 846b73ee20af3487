"""What a model with returns says of them: each bin's law given its past, and joint paths."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..data import Bins
from ..distributions.predictive import spread
from ..distributions.scaled import Scaled
from ..errors import InputError
from ..recursion import draws as kernel
from ..spec.equations import Returns
from .predictor import require_affordable
from .score_driven import Draws, ScorePredictor

_GAP = "return_gap_square", "return_gap_mean"


class Seen(NamedTuple):
    """Of shape (draws, bins), but for `returns`, which is NaN where a bin has none."""

    returns: Floats
    mean: Floats
    variance: Floats  # given the bins before, and that the bin has trades
    scale: Floats  # of the error, given the bin's own volume too


class Simulated(NamedTuple):
    """Of shape (paths, bins), on the paths of volume that have the same seed."""

    mean: Floats
    variance: Floats
    returns: Floats


def require_returns(draws: Draws) -> Returns:
    if not draws.form.returns:
        raise InputError(
            'This model leaves returns out. Fit "joint" or "returns", which have them.'
        )
    return draws.form.returns


def seen(predictor: ScorePredictor, bins: Bins) -> Seen:
    model = require_returns(draws := predictor.draws)
    states = draws.form.states
    n_rows = kernel.STATE + len(states) if model.spans_gaps else kernel.MEAN_RETURN + 1
    record = np.concatenate([rows for _, rows in predictor.chunks(bins, n_rows)], axis=2)

    square = np.exp(2 * record[kernel.VOLATILITY])
    if model.joint:
        square *= _mean_effect_of_volume(draws, bins, record)
    with np.errstate(divide="ignore"):
        scale = draws.return_scale(bins, record, np.log(bins.volume))
    mean = record[kernel.MEAN_RETURN]
    if model.spans_gaps:
        gap_square, gap_mean = (record[kernel.STATE + states.index(name)] for name in _GAP)
        square += gap_square
        scale = np.sqrt(scale**2 + gap_square)
        mean = mean + gap_mean
    return Seen(
        returns=predictor.returns_in(bins),
        mean=mean,
        variance=square * draws.return_error_variance(),
        scale=scale,
    )


def simulated(predictor: ScorePredictor, future: Bins, n_paths: int, seed: int) -> Simulated:
    require_returns(draws := predictor.draws)
    require_affordable(future, n_paths, seed)
    rows, innovations = spread(n_paths, len(draws)), draws.innovations(n_paths, len(future), seed)
    record = predictor.run(future, rows, innovations, kernel.MEAN_RETURN + 1)
    log_volume = record[kernel.LOG_VOLUME]
    scale = draws.return_scale(future, record, log_volume, rows) * ~future.idle
    mean = record[kernel.MEAN_RETURN] * (scale > 0)
    return Simulated(
        mean=mean,
        variance=scale**2 * draws.return_error_variance(rows),
        returns=mean + scale * innovations[draws.form.innovations.index("shock")],
    )


def _mean_effect_of_volume(draws: Draws, bins: Bins, record: Floats) -> Floats:
    """On the variance, in a bin that has trades."""
    order = 2 * draws.coefficient("return_elasticity")
    law = draws.law(bins, record[kernel.LAW])
    assert isinstance(law, Scaled)
    relative = law.scale / np.exp(draws.likeliest(bins, record))
    return relative**order * replace(law, p_zero=0.0).error_moment(order)
