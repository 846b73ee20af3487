"""What a fit with returns says of volatility."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from ..data import Bins, VolumeData
from ..errors import InputError, require_count, unknown
from ..execution.weights import DEFAULT_PATHS
from ..forecasting import returns
from ..forecasting.forecast import interval_bounds, marked
from ..forecasting.score_driven import ScorePredictor
from .return_doubts import VarianceDoubts, doubts_about_the_data, doubts_about_the_variance

_ONE_STEP_DRAWS = 200


class OfReturns(ABC):
    """A return is the change of the log price from one bin's close to the next."""

    sample: VolumeData
    data: VolumeData
    predictor: ScorePredictor
    problems: tuple[str, ...]

    @abstractmethod
    def _warn(self, cautions: tuple[str, ...]) -> tuple[str, ...]: ...

    @abstractmethod
    def cautions(self, future: Bins) -> tuple[str, ...]: ...

    def volatility_forecast(
        self,
        days: int = 1,
        by: Literal["bin", "day"] = "bin",
        *,
        interval: float = 0.9,
        paths: int = DEFAULT_PATHS,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Forecast the size of the coming returns. The model must have them, as "joint" does.

        Returns run from close to close, so a day's first bin holds the night.

        Parameters
        ----------
        days
            How many trading days. In the middle of a day, the rest of that day is the first.
        by
            Whether each row is a "bin" or a "day".
        interval
            The probability that each central interval holds.
        paths
            How many paths to simulate.
        seed
            The same seed gives the same paths.

        Returns
        -------
        pandas.DataFrame
            The `volatility`, which is the standard deviation of the log return, and an interval
            for that return from `lower` to `upper`. A model with a mean also gives the `mean`.

        Examples
        --------
        >>> model = sd.load_model("joint")
        >>> fit = model.fit(model.simulate(60, seed=1, freq="30min"), "map", progress=False)
        >>> fit.volatility_forecast(days=5, by="day").columns.tolist()
        ['volatility', 'lower', 'upper']
        """
        if by not in ("bin", "day"):
            raise unknown("unit", by, ["bin", "day"])
        require_count("days", days)
        self._require_prices()
        bounds, future = interval_bounds(interval), self.data.future(days)
        mean, variance, drawn = returns.simulated(self.predictor, future, paths, seed)
        index, form = future.index, self.predictor.draws.form
        if by == "day":
            dates, opens = np.unique(future.day, return_index=True)
            mean, variance, drawn = (
                np.add.reduceat(x, opens, axis=1) for x in (mean, variance, drawn)
            )
            index = pd.DatetimeIndex(dates, name="day")
        if form.has_symmetric_returns:  # then each path's mirror image is as likely
            drawn = np.vstack([drawn, -drawn])
        lower, upper = np.quantile(drawn, bounds, axis=0)
        volatility = np.sqrt(variance.mean(axis=0) + mean.var(axis=0))
        columns = {"volatility": volatility, "lower": lower, "upper": upper}
        if form.mean_terms:
            columns["mean"] = mean.mean(axis=0)
        doubts = self.doubts_about_returns if by == "day" else self._doubts_about_bins
        self._warn((*self.data.cautions(future), *doubts))
        cautions = *self.cautions(future), *doubts
        return marked(pd.DataFrame(columns, index), self.problems, cautions)

    def filtered_volatility(self) -> pd.DataFrame:
        """Give each return so far, beside the volatility that was forecast one bin earlier.

        Returns
        -------
        pandas.DataFrame
            The `return` and its `volatility`, for every bin of the data that has a return. A model
            with a mean also gives the `mean`.
        """
        self._require_prices()
        start, bins = self.predictor.draws.thinned(_ONE_STEP_DRAWS).at_start(), self.data.bins
        seen = returns.seen(start, bins)
        columns = {"return": seen.returns, "volatility": np.sqrt(seen.variance.mean(axis=0))}
        if start.draws.form.mean_terms:
            columns["mean"] = seen.mean.mean(axis=0)
        table = pd.DataFrame(columns, bins.index).dropna(subset="return")
        return marked(table, self.problems, self._warn(self._doubts_about_bins))

    @property
    def doubts_about_returns(self) -> tuple[str, ...]:
        return *self._doubts_about_bins, *self._variance_doubts.of_days

    @property
    def _doubts_about_bins(self) -> tuple[str, ...]:
        of_data = doubts_about_the_data(self.predictor.draws.design, self.data)
        return *of_data, *self._variance_doubts.of_bins

    @cached_property
    def _variance_doubts(self) -> VarianceDoubts:
        return doubts_about_the_variance(self.predictor.draws, self.sample.bins)

    def _require_prices(self) -> None:
        returns.require_returns(self.predictor.draws)
        if not self.predictor.draws.design.setting.return_scales.count:
            raise InputError("The fitted sample has no returns, so their size is not known.")
