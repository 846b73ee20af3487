"""Whether the filter has been thrown far from the data, as it can be if the score has no bound."""

import numpy as np

from ..data import VolumeData
from ..forecasting.score_driven import ScorePredictor
from ..recursion.draws import LAW

_DRAWS = 20
_ABOVE_THE_BUSIEST_BIN = 2.0  # for the next bin's median
_BELOW_THE_QUIETEST_DAY = 0.01  # for the next bin's mean, against the average bin of that day


def runaway_cautions(predictor: ScorePredictor, data: VolumeData) -> tuple[str, ...]:
    few, next_bin = predictor.thinned(_DRAWS), data.future(1)[:1]
    traded = data.bins.volume > 0
    if not traded.any() or next_bin.idle[0]:
        return ()
    day = np.unique(data.bins.day[traded], return_inverse=True)[1]
    quietest = np.bincount(day, data.bins.volume[traded]).min() / data.bins_per_day
    busiest = data.bins.volume[traded].max()
    with np.errstate(all="ignore"):
        law = few.draws.law(next_bin, few.record(next_bin, LAW.stop)[1][LAW])
        mean = np.median(law.mean())
        # A law of counts can take long to find a median that is far too high.
        size = mean if few.draws.form.errors.is_counts else law.mixture_median().item()
    if mean > _BELOW_THE_QUIETEST_DAY * quietest and size < _ABOVE_THE_BUSIEST_BIN * busiest:
        return ()
    return (
        f"The filter has run away from the data. It expects {size:.3g} in the next bin, where the "
        f"most ever seen is {busiest:,.0f}. An extreme bin does that to a law whose score has no "
        "bound. Fit again with a score_limit, such as 6, or with a smaller one.",
    )
