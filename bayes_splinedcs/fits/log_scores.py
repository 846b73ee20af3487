"""How well a fit forecast the bins that came after its sample."""

import numpy as np
import pandas as pd

from ..data import Bins
from ..errors import InputError
from ..forecasting.predictor import Predictor

# A universe keeps what its symbols tell one another only as far back as the next forecast needs.
CORRECTED_FROM_MEMORY = (
    "The correction by trees keeps only recent days of the other symbols, so the scores of days "
    "before the last may differ from a backtest's. Use a backtest for exact ones."
)


def require_later_bins(later: Bins, name: str) -> None:
    if not (later.observed & ~later.idle).any():
        raise InputError(
            f"{name} has no finished bin with a known volume after its sample. Fit it to earlier "
            "days, and give the later ones to `update`."
        )


def log_scores_of(before: Predictor, later: Bins, name: str) -> pd.Series:
    """From the forecaster that stands `before` these bins. Missing and idle bins have none."""
    scores = before.log_scores(later)
    if scores is None:
        raise InputError(
            f"{name} has no predictive density, so it has no log score. Compare its forecasts by "
            "another loss, in a backtest."
        )
    return pd.Series(np.where(later.idle, np.nan, scores), later.index, name="log_score")
