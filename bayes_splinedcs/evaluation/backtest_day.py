"""One day of a backtest, as a planner would have seen it before each of its bins."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..data import Bins, VolumeData
from ..data.grid.history import last_known
from ..execution.horizon import Horizon, parts_in
from ..execution.locks import LimitWatch, Lock
from ..execution.norms import Norms
from ..execution.resampled_paths import PastErrors
from ..execution.tradable import Tradable
from ..execution.volatility import Volatility, volatility_after
from ..execution.window import Window
from ..forecasting.predictor import Predictor


class BacktestDay:
    """`predictors` has the model as it stood before each of the day's `bins`.

    `known` has the earlier days, and is read only when a rule or an order asks about them. Of any
    days in it from this one on, nothing is read. Without a `watch`, price limits are ignored.
    """

    def __init__(
        self,
        bins: Bins,
        predictors: Sequence[Predictor],
        known: VolumeData | None,
        watch: LimitWatch | None = None,
    ) -> None:
        self.bins = bins
        self.predictors = predictors
        self._known = known
        self._watch = watch
        self._ahead = bins.unobserved()

    def market(self, now: int) -> Tradable:
        """The symbol as bin number `now` begins."""
        return _MarketThen(day=self, forecaster=self.predictors[now], lock=self._lock_at(now))

    def to_the_close(self, now: int) -> Horizon:
        """The horizon of an order for the whole day, as bin number `now` begins."""
        return Horizon.to_the_close(self.bins[:now], self._ahead[now:])

    def horizon(self, now: int, window: Window) -> Horizon:
        """The horizon of an order with that window, as bin number `now` begins."""
        if window == Window():
            return self.to_the_close(now)
        return Horizon.between(self.eve, window, self.bins[:now], self._ahead[now:])

    def parts_in(self, window: Window) -> Floats:
        """How much of each bin lies in the window. A half day may have none of it."""
        return parts_in(self.eve, window, self.bins)

    @property
    def known(self) -> VolumeData:
        assert self._known is not None
        return self._known

    @cached_property
    def n_earlier_bins(self) -> int:
        return int(self.known.bins.day.searchsorted(self.bins.day[0]))

    @cached_property
    def eve(self) -> VolumeData:
        """The data of the earlier days."""
        return self.known.head(self.n_earlier_bins)

    @cached_property
    def volatility(self) -> Volatility:
        past = self.known.bins[: self.n_earlier_bins]
        return volatility_after(past, self._ahead, self.predictors[0], self.known.bins_per_day)

    @cached_property
    def past_errors(self) -> PastErrors:
        return PastErrors.before(self.bins, self.known)

    @cached_property
    def norms(self) -> Norms:
        eve = self.eve
        return Norms.before(int(self.bins.day[0].astype(np.int64)), eve, len(eve), len(eve))

    @cached_property
    def _last_close(self) -> float:
        return last_known(self.known.bins.price[: self.n_earlier_bins], np.nan)

    def _lock_at(self, now: int) -> Lock | None:
        if self._watch is None:
            return None
        return self._watch.lock_after(self.bins[:now], self.n_earlier_bins, self._last_close)


class _MarketThen(NamedTuple):
    """A `Tradable` that leaves all but its forecaster to the day, which works each out once."""

    day: BacktestDay
    forecaster: Predictor
    lock: Lock | None
    problems: tuple[str, ...] = ()

    @property
    def data(self) -> VolumeData:
        return self.day.known

    @property
    def volatility(self) -> Volatility:
        return self.day.volatility

    @property
    def norms(self) -> Norms:
        return self.day.norms

    def cautions(self, future: Bins) -> tuple[str, ...]:
        return ()
