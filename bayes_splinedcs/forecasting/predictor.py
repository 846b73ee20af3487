"""What a fitted model must provide for forecasts, schedules and backtests."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ..arrays import Floats
from ..data import Bins
from ..errors import InputError, require_count

MAX_SIMULATED_BINS = 200_000_000


@dataclass(frozen=True)
class OneStep:
    """Predictions of each bin given all bins before it. Models with no density give the mean."""

    mean: Floats
    median: Floats
    log_score: Floats | None = None  # log density of volume, or log probability of a zero
    cdf_below: Floats | None = None  # P(Y < y); differs from `cdf` only at an atom
    cdf: Floats | None = None  # P(Y <= y)
    crps: Floats | None = None
    p_zero: Floats | None = None


class Predictor(ABC):
    """Parameters and the state that they have filtered so far. Immutable.

    Every `Bins` argument starts at the first bin that this predictor has not yet observed.
    """

    default_rule: ClassVar[str] = "ratio"

    @abstractmethod
    def observe(self, bins: Bins) -> Self:
        """Filter on through `bins`, at a cost that does not depend on the history."""

    def along(self, bins: Bins) -> Iterator["Predictor"]:
        """This predictor as it stands before each of `bins`. A model may know a quicker way."""
        predictor = self
        for t in range(len(bins)):
            yield predictor
            predictor = predictor.observe(bins[t : t + 1])

    @abstractmethod
    def one_step(self, bins: Bins) -> OneStep:
        """Predict each of `bins` from those before it. Scores are NaN at missing bins."""

    def log_scores(self, bins: Bins) -> Floats | None:
        """Those of `one_step`. A model may know a quicker way."""
        return self.one_step(bins).log_score

    @abstractmethod
    def means(self, future: Bins) -> Floats:
        """Expected volume of each bin given what has been observed. Reads no volume or price."""

    def profile(self, future: Bins) -> Floats:
        """What the ratio rule divides: finite, positive, and as a rule the means."""
        return self.means(future)

    def paths(self, future: Bins, n_paths: int, seed: int) -> Floats | None:
        """Simulated volume of shape (paths, bins), or None from a model with no density."""
        return None

    def variances(self, future: Bins, n_paths: int, seed: int) -> Floats | None:
        """Of each bin's return on the same paths, or None from a model that has no returns."""
        return None

    def shares(self, future: Bins, traded: float, n_paths: int, seed: int) -> Floats | None:
        """Each bin's expected share of a day that has `traded`, and ends with `future`."""
        paths = simulate(self, future, n_paths, seed)
        return None if paths is None else mean_shares(paths, traded)

    @staticmethod
    def paths_of_each(
        predictors: Sequence[Any], futures: Sequence[Bins], n_paths: int, seed: int
    ) -> list[Floats | None]:
        """The `paths` of several of its kind. A model may know a quicker way to the same."""
        return [p.paths(bins, n_paths, seed) for p, bins in zip(predictors, futures, strict=True)]


def simulate(predictor: Predictor, future: Bins, n_paths: int, seed: int) -> Floats | None:
    """The predictor's paths, with no volume at times when there never is any."""
    require_affordable(future, n_paths, seed)
    return without_idle(predictor.paths(future, n_paths, seed), future)


def require_affordable(future: Bins, n_paths: int, seed: int) -> None:
    require_count("paths", n_paths)
    require_count("seed", seed, least=0)
    if n_paths * len(future) > MAX_SIMULATED_BINS:
        raise InputError(
            f"{n_paths:,} paths of {len(future):,} bins exceed the limit of "
            f"{MAX_SIMULATED_BINS:,} simulated bins. Ask for fewer paths or days."
        )


def mean_shares(paths: Floats, traded: float) -> Floats:
    totals = traded + paths.sum(axis=1)
    return np.divide(1.0, totals, out=np.zeros_like(totals), where=totals > 0) @ paths / len(paths)


def without_idle(paths: Floats | None, future: Bins) -> Floats | None:
    return np.where(future.idle, 0.0, paths) if paths is not None and future.idle.any() else paths
