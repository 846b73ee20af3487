"""A forecast of volume over the coming bins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from html import escape
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from pandas.api.internals import create_dataframe_from_blocks

from ..arrays import Floats
from ..completion import offers
from ..data import Bins, VolumeData
from ..errors import InputError
from . import partial_bin
from .predictor import Predictor, simulate

if TYPE_CHECKING:
    import xarray as xr


def interval_bounds(interval: float) -> list[float]:
    """The two probabilities that enclose a central interval."""
    if not 0 < interval < 1:
        raise InputError(f"interval is a probability between 0 and 1, not {interval}.")
    return [(1 - interval) / 2, (1 + interval) / 2]


def table_of(columns: Mapping[str, Any], index: pd.Index) -> pd.DataFrame:
    """`pd.DataFrame(columns, index)` for arrays and times, less checks that outlast a re-plan."""
    blocks = [
        (column.array.copy() if isinstance(column, pd.Index) else np.array(column), np.array([i]))
        for i, column in enumerate(columns.values())
    ]
    blocks = [(values.reshape(1, -1), place) for values, place in blocks]
    return create_dataframe_from_blocks(blocks, index, _labels(*columns).copy())


@cache
def _labels(*names: str) -> pd.Index:
    return pd.Index(names)


def marked[Table: (pd.Series, pd.DataFrame)](
    table: Table, problems: tuple[str, ...], cautions: tuple[str, ...] | None = None
) -> Table:
    """A table that says why its fit did not converge, and what is doubtful about its days."""
    table.attrs["problems"] = problems
    if cautions is not None:
        table.attrs["cautions"] = cautions
    return table


def coming_volume(
    predictor: Predictor, data: VolumeData, future: Bins, n_paths: int, seed: int
) -> tuple[pd.Series, Floats | None]:
    """The mean and the paths of what is still to come in the bins that follow `data`."""
    paths = simulate(predictor, future, n_paths, seed)
    mean = pd.Series(np.where(future.idle, 0.0, predictor.means(future)), future.index, name="mean")
    gone, seen = partial_bin.under_way(data)
    if not gone:
        return mean, paths
    factors = partial_bin.factors(predictor, future, gone, seen)
    factors[0] *= 1 - gone
    return mean * factors, None if paths is None else paths * factors


def total_of(mean: pd.Series, paths: Floats | None, interval: float) -> pd.Series:
    """The mean of the bins' sum, and its median and interval if there are paths."""
    total = {"mean": mean.sum()}
    if paths is not None:
        levels = [0.5, *interval_bounds(interval)]
        values = np.quantile(paths.sum(axis=1), levels)
        total |= dict(zip(("median", "lower", "upper"), values, strict=True))
    return pd.Series(total, name="volume")


@offers("mean paths problems cautions median quantiles total to_frame")
@dataclass(frozen=True, eq=False)
class Forecast:
    """The predictive distribution of volume, in the data's units. `Fit.forecast` makes one.

    Attributes
    ----------
    mean
        The expected volume of each bin. It is infinite where the distribution has no mean.
    paths
        Simulated volume by path and timestamp, or None for a model with no density.
    problems
        Why the fit did not converge, if it did not.
    cautions
        What is not known about the calendar or the data.
    """

    mean: pd.Series
    paths: "xr.DataArray | None"
    problems: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, predictor: Predictor, data: VolumeData, future: Bins, n_paths: int, seed: int
    ) -> Self:
        """Of what is still to come in the bins that follow `data`."""
        import xarray as xr  # which is slow to import, and which a schedule does not need

        mean, paths = coming_volume(predictor, data, future, n_paths, seed)
        if paths is None:
            return cls(mean, None)
        coords = {"timestamp": mean.index}
        return cls(mean, xr.DataArray(paths, coords, dims=("path", "timestamp"), name="volume"))

    @property
    def median(self) -> pd.Series:
        """The median of the paths, or the mean for a model with no density."""
        return (self.mean if self.paths is None else self.quantiles([0.5])[0.5]).rename("median")

    def quantiles(self, probabilities: Sequence[float] = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """Give quantiles of each bin's volume.

        Parameters
        ----------
        probabilities
            The levels of the quantiles.

        Returns
        -------
        pandas.DataFrame
            A row for each bin, and a column for each level.
        """
        if not all(0 <= probability <= 1 for probability in probabilities):
            raise InputError(f"Probabilities lie between 0 and 1, not {list(probabilities)}.")
        values = np.quantile(self._simulated(), probabilities, axis=0).T
        return marked(
            pd.DataFrame(values, self.mean.index, list(probabilities)), self.problems, self.cautions
        )

    def total(self, interval: float = 0.9) -> pd.Series:
        """Describe the volume of all the bins together.

        Parameters
        ----------
        interval
            The probability that each central interval holds.

        Returns
        -------
        pandas.Series
            Its mean, median and interval.
        """
        paths = None if self.paths is None else self.paths.to_numpy()
        return marked(total_of(self.mean, paths, interval), self.problems, self.cautions)

    def to_frame(self, interval: float = 0.9) -> pd.DataFrame:
        """Describe each bin's volume.

        Parameters
        ----------
        interval
            The probability that each central interval holds.

        Returns
        -------
        pandas.DataFrame
            Its mean, median and interval.
        """
        table = pd.DataFrame({"mean": self.mean, "median": self.median})
        if self.paths is not None:
            table[["lower", "upper"]] = self.quantiles(interval_bounds(interval)).to_numpy()
        return marked(table, self.problems, self.cautions)

    def scaled(self, factors: Floats | float, added: Floats | float = 0.0) -> Self:
        """With each bin's volume multiplied by its factor, and then added to."""
        paths = None if self.paths is None else self.paths * factors + added
        return replace(self, mean=self.mean * factors + added, paths=paths)

    def __repr__(self) -> str:
        return "\n".join([*self._headings(), repr(self.to_frame())])

    def _repr_html_(self) -> str:
        headings = (f"<p><strong>{escape(heading)}</strong></p>" for heading in self._headings())
        return "".join(
            [*headings, self.to_frame().to_html(max_rows=20, float_format="{:,.6g}".format)]
        )

    def _headings(self) -> list[str]:
        return [
            *(f"NOT CONVERGED: {p}" for p in self.problems),
            *(f"CAUTION: {c}" for c in self.cautions),
        ]

    def _simulated(self) -> np.ndarray:
        if self.paths is None:
            raise InputError("This model has no predictive density, so it has no quantiles.")
        return self.paths.to_numpy()
