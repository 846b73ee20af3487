"""What a fit says of the parts of volume, and of the bins that are missing."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..data import VolumeData
from ..errors import require_count
from ..forecasting.forecast import marked
from ..forecasting.score_driven import Draws, ScorePredictor
from . import components, export
from .result import Estimation

if TYPE_CHECKING:
    import xarray as xr

INTERVAL_DRAWS = 400
_POINT_IMPUTATIONS = 100


class OfComponents(ABC):
    """These methods cover all of `data`, so they include the bins that an update added."""

    data: VolumeData
    predictor: ScorePredictor
    problems: tuple[str, ...]

    @property
    @abstractmethod
    def draws(self) -> Draws: ...

    @property
    @abstractmethod
    def estimation(self) -> Estimation: ...

    @abstractmethod
    def warn_unless_converged(self) -> None: ...

    def components(self, interval: float = 0.9) -> pd.DataFrame:
        """Split each bin's log scale into its components.

        Parameters
        ----------
        interval
            The probability that each central interval holds.

        Returns
        -------
        pandas.DataFrame
            The parts that sum to `log_scale`, with the `score` and the `residual`. Where they move,
            it also has `p_zero` and the `widening` of log volume, as a factor.
        """
        self.draws.require_volume()
        self.warn_unless_converged()
        draws = self.draws.thinned(INTERVAL_DRAWS)
        table = components.filtered_components(draws, self.data.bins, interval)
        return marked(table, self.problems)

    def diurnal(self, interval: float = 0.9) -> pd.DataFrame:
        """Give the shape of the day, or the week, as it stands after the last bar.

        Parameters
        ----------
        interval
            The probability that each central interval holds.

        Returns
        -------
        pandas.DataFrame
            The `spline` in logs, for each bin. If the model has bin offsets, `shape` adds them and
            all that it has learnt. A model with returns has their `volatility`, also in logs.
        """
        self.warn_unless_converged()
        table = components.diurnal(self.draws, self.predictor.states, interval)
        return marked(table, self.problems)

    def component_draws(self, draws: int | None = None) -> "xr.Dataset":
        """Split each bin's log scale into its components, for each draw of the parameters.

        Parameters
        ----------
        draws
            How many evenly spaced draws of each chain. By default it is all of them, or as many as
            keep the result within 200 MB. A point estimate has one.

        Returns
        -------
        xarray.Dataset
            A variable for each part that `components` gives, by chain, draw and time. The chains
            and draws have the labels that they have in `idata`.

        Examples
        --------
        >>> fit = sd.load_model("static").fit(sd.example(), "map", progress=False)
        >>> fit.component_draws()["level"].dims
        ('chain', 'draw', 'time')
        """
        self.draws.require_volume()
        self.warn_unless_converged()
        bins = self.data.bins
        n_parts = len(components.by_draw(self.draws.thinned(1), bins[:1]))
        chosen, labels = self._chosen(draws, n_parts * len(bins))
        return self._labelled(components.by_draw(chosen, bins), labels, bins.index)

    def impute(self, draws: int | None = None, seed: int | None = 0) -> "xr.Dataset":
        """Draw the volume of each missing bin, given the observed bins before it.

        Later bins inform it only through the parameters. The filter passes over a missing bin, so
        the bins of one gap are independent given a draw, and their total varies too little.

        Parameters
        ----------
        draws
            How many evenly spaced draws of each chain. By default it is all of them, or as many as
            keep the result within 200 MB. For a point estimate it is the number of imputations,
            which is 100 by default.
        seed
            The same seed gives the same random draws.

        Returns
        -------
        xarray.Dataset
            `volume` by chain, draw and time, at the missing bins alone. A posterior's chains and
            draws have the labels that they have in `idata`.
        """
        self.draws.require_volume()
        self.warn_unless_converged()
        if seed is not None:
            require_count("seed", seed, least=0)
        bins = self.data.bins
        missing = ~bins.observed & ~bins.idle
        if len(self.draws) > 1:
            chosen, labels = self._chosen(draws, int(missing.sum()))
        else:
            draws = _POINT_IMPUTATIONS if draws is None else draws
            require_count("draws", draws)
            chosen = self.draws.take(np.zeros(draws, int))
            labels = {"chain": np.arange(1), "draw": np.arange(draws)}
        volume = export.imputed(chosen, bins, missing, np.random.default_rng(seed))
        return self._labelled({"volume": volume}, labels, bins.index[missing])

    def _chosen(self, wanted: int | None, values_per_draw: int) -> tuple[Draws, dict[str, Ints]]:
        """Evenly spaced draws of each chain, and their labels."""
        groups = {"posterior": self.estimation.posterior.to_dataset()}
        groups, chosen = export.thinned(groups, self.draws, wanted, values_per_draw)
        return chosen, {dim: groups["posterior"][dim].to_numpy() for dim in ("chain", "draw")}

    def _labelled(
        self, arrays: dict[str, Floats], labels: dict[str, Ints], index: pd.DatetimeIndex
    ) -> "xr.Dataset":
        """Times are local and have no zone, as in `idata`, since netCDF can store none."""
        import xarray as xr

        shape = len(labels["chain"]), len(labels["draw"]), len(index)
        variables = {
            name: (("chain", "draw", "time"), values.reshape(shape))
            for name, values in arrays.items()
        }
        coords = {**labels, "time": index.tz_localize(None).rename("time")}
        return xr.Dataset(variables, coords, attrs={"problems": " ".join(self.problems)})
