"""A fit's draws, likelihoods and predictions as the groups that ArviZ reads."""

import warnings
from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats
from ..data import VolumeData
from ..errors import require_count
from ..forecasting.score_driven import Draws
from ..recursion.draws import LAW, LOG_LIKELIHOOD
from . import export
from .fit_groups import Stored
from .result import Estimation

if TYPE_CHECKING:  # xarray is slow to import, and neither a point estimate nor a schedule needs it
    import xarray as xr


class ForArviz(ABC):
    """These methods cover the fitted sample, without the bins that an update added."""

    sample: VolumeData
    stored: Stored
    problems: tuple[str, ...]

    @property
    @abstractmethod
    def draws(self) -> Draws: ...

    @property
    @abstractmethod
    def estimation(self) -> Estimation: ...

    @property
    @abstractmethod
    def method(self) -> str: ...

    @abstractmethod
    def warn_unless_converged(self) -> None: ...

    @cached_property
    def idata(self) -> "xr.DataTree":
        """The draws and the data, for ArviZ and for PyMC. `to_arviz` adds the costly groups.

        It is a copy that keeps what you add to it. Forecasts and saved files never read it.
        """
        return self._tree(self.estimation.datasets())

    def to_arviz(self, draws: int | None = None, seed: int | None = 0) -> "xr.DataTree":
        """Give `idata` with the groups that ArviZ's checks need.

        Parameters
        ----------
        draws
            How many evenly spaced draws of each chain every group holds. By default it is all of
            them, or as many as keep a group within 200 MB.
        seed
            The same seed gives the same random draws.

        Returns
        -------
        xarray.DataTree
            It adds `log_likelihood`, `log_prior` and `posterior_predictive`. Each bin is predicted
            from the observed bins before it, as `az.loo_pit` needs.
        """
        import xarray as xr

        self.warn_unless_converged()
        groups, bins = self.estimation.datasets(), self.sample.bins
        groups, chosen = export.thinned(groups, self.draws, draws, int(bins.observed.sum()))
        chains, kept = groups["posterior"].sizes["chain"], groups["posterior"]["draw"].to_numpy()
        if self.stored.unknown_priors:
            name, reason = next(iter(self.stored.unknown_priors.items()))
            message = f"There is no log_prior, because that of {name} is not known: {reason}."
            warnings.warn(message, stacklevel=2)
        elif self.method != "ml":
            groups["log_prior"] = export.log_prior(chosen, groups["posterior"])
        tree = self._tree(groups)
        coords = {"chain": range(chains), "draw": kept, "time": bins.observed_times}
        arrays = export.pointwise(chosen, bins, np.random.default_rng(seed))
        for name, array in zip(("log_likelihood", "posterior_predictive"), arrays, strict=True):
            volume = ("chain", "draw", "time"), array.reshape(chains, len(kept), -1)
            tree[name] = xr.Dataset({"volume": volume}, coords)
        return tree

    def pointwise_log_likelihood(self) -> "xr.Dataset":
        """Give each observed bin's log-likelihood, given the bins before it.

        The result holds a number for each draw and bin. `compare` works in chunks, and needs less
        memory.

        Returns
        -------
        xarray.Dataset
            ArviZ's `log_likelihood` group.
        """
        record = self.draws.at_start().record(self.sample.bins, LOG_LIKELIHOOD + 1)[1]
        sizes = self.estimation.posterior.sizes
        return self._over_time(record[LOG_LIKELIHOOD], sizes["chain"])

    def replicate(self, draws: int = 100, seed: int | None = None) -> "xr.Dataset":
        """Simulate the whole sample again, with each replicate following its own past.

        Parameters
        ----------
        draws
            How many replicates.
        seed
            The same seed gives the same random draws.

        Returns
        -------
        xarray.Dataset
            `volume` by chain, draw and time.
        """
        require_count("draws", draws)
        self.warn_unless_converged()
        predictor, rng = self.draws.thinned(draws).at_start(), np.random.default_rng(seed)
        return self._over_time(predictor.replicates(self.sample.bins, draws, rng))

    def predict_one_step(self, draws: int = 100, seed: int | None = None) -> "xr.Dataset":
        """Draw each bin of the sample, given the observed bins before it.

        Parameters
        ----------
        draws
            How many draws of each bin.
        seed
            The same seed gives the same random draws.

        Returns
        -------
        xarray.Dataset
            `volume` by chain, draw and time.
        """
        require_count("draws", draws)
        self.warn_unless_converged()
        chosen, bins = self.draws.thinned(draws), self.sample.bins
        record, rows = chosen.at_start().record(bins, LAW.stop)[1], np.arange(draws) % len(chosen)
        law = chosen.law(bins, record[LAW, rows], rows)
        return self._over_time(law.draw(np.random.default_rng(seed)))

    def _tree(self, groups: "dict[str, xr.Dataset]") -> "xr.DataTree":
        import xarray as xr

        groups = groups | {"observed_data": export.observed_data(self.sample.bins)}
        del groups["estimates"]
        tree = xr.DataTree.from_dict(groups).copy(deep=True)
        tree.attrs |= {"method": self.method, "problems": " ".join(self.problems)}
        return tree

    def _over_time(self, values: Floats, chains: int = 1) -> "xr.Dataset":
        import xarray as xr

        bins = self.sample.bins
        volume = values[:, bins.observed].reshape(chains, len(values) // chains, -1)
        coords = {
            "chain": range(chains),
            "draw": range(volume.shape[1]),
            "time": bins.observed_times,
        }
        return xr.Dataset({"volume": (("chain", "draw", "time"), volume)}, coords)
