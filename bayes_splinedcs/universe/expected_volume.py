"""A symbol's volume for the day, against its usual day."""

from typing import Any, NamedTuple

import numpy as np

from ..fits.fitted import Fitted


class Expected(NamedTuple):
    day: Any
    traded: float  # so far
    mean: float  # these four include what has traded
    median: float
    lower: float
    upper: float
    usual: float
    ratio: float
    caution: str


def expected_of(fit: Fitted, interval: float, paths: int, seed: int) -> Expected:
    """The usual day is the recent mean of every bin, so a half day has a low ratio."""
    data, future = fit.data, fit.data.future(1)
    forecast = fit.forecast(paths=paths, seed=seed)
    traded = float(np.nansum(data.today().volume))
    total = forecast.total(interval).reindex(["mean", "median", "lower", "upper"]) + traded
    usual = float(np.nansum(fit.norms.mean)) or np.nan
    caution = " ".join([*forecast.problems, *forecast.cautions])
    return Expected(future.day[0], traded, *total, usual, total["mean"] / usual, caution)  # type: ignore[call-arg]
