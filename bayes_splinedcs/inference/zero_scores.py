"""Whether bins with no trades, to which the papers give the lowest score, mislead the filter.

The other bins' scores have a mean of zero, so the zeros pull the sum of all scores steadily down.
The level and a dynamic spline follow that sum, which is then a clock and not news.
"""

import numpy as np

from ..data import Bins
from ..forecasting.score_driven import Draws
from ..recursion.draws import SCORE

_DRAWS = 50
# Scores with a mean of zero sum to about their sd times the root of their number. Beyond this many
# times that, the zeros' trend is most of what the sum does.
_STRONG_PULL = 2.5


def complaint(draws: Draws, bins: Bins) -> str | None:
    """What the zeros do to the estimates and how to stop it, if they matter."""
    spec = draws.design.spec
    is_zero = bins.volume[bins.observed] == 0
    if spec.zeros == "moving" or spec.returns == "alone" or draws.grain or not is_zero.any():
        return None
    record = draws.thinned(_DRAWS).at_start().record(bins, SCORE + 1)[1]
    scores = record[SCORE][:, bins.observed]
    lowest_by_chance = -_STRONG_PULL * scores.std() * np.sqrt(len(is_zero))
    sum_of_all = scores.sum(axis=1).mean()
    sum_of_zeros = scores[:, is_zero].sum(axis=1).mean()
    if not (sum_of_all < lowest_by_chance and sum_of_zeros < lowest_by_chance):
        return None
    if spec.has_dynamic_spline:
        harm = "kappa* measures that trend, and not a change of shape that follows surprises"
    elif spec.level:
        harm = "it distorts the level's gain, the dynamics and any test of a dynamic spline"
    elif spec.ar:
        harm = "it distorts the AR components and any test of a dynamic spline"
    else:
        return None  # nothing follows the score
    return (
        f"Zeros make the score mislead. {is_zero.mean():.1%} of bins have no trades, and each gets "
        f"the lowest score, as in the papers. The mean score is {scores.mean():.2g} and should be "
        f"0, so the running sum of scores is a time trend, and {harm}. "
        'Fit again with zeros="moving", whose score has a mean of zero.'
    )
