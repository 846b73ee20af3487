"""The plainest schedule: an order spread evenly over time."""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data import Bins, VolumeData
from ..forecasting.predictor import OneStep, Predictor
from .peer import Estimates, ParametricPeer


class TWAP(ParametricPeer):
    """Volume at one steady rate, that of the sample."""

    estimator: ClassVar[str] = "averaging over time"
    in_shares: ClassVar[tuple[str, ...]] = ("per_second",)

    kind: Literal["twap"] = "twap"
    name: str = "twap"

    def _estimate(self, data: VolumeData) -> Estimates:
        bins = data.bins
        rate = np.nansum(bins.volume) / seconds_open(bins)[bins.observed].sum()
        return Estimates(pd.Series({"per_second": rate}), pd.Series({"per_second": np.nan}))

    def _start(self, sample: VolumeData, estimate: pd.Series) -> "SteadyRate":
        return SteadyRate(float(estimate["per_second"]))


def seconds_open(bins: Bins) -> Floats:
    return np.where(bins.idle, 0.0, bins.closes - bins.opens)


@dataclass(frozen=True, eq=False)
class SteadyRate(Predictor):
    per_second: float

    def observe(self, bins: Bins) -> Self:
        return self

    def one_step(self, bins: Bins) -> OneStep:
        return OneStep(self.means(bins), self.means(bins))

    def means(self, future: Bins) -> Floats:
        return self.per_second * seconds_open(future)
