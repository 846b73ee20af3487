"""The interface that every model and every fit shares, the peers included."""

import copy
import json
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Any, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats
from ..data import Bins, VolumeData
from ..data.clock import duration
from ..errors import PACKAGE, ConvergenceWarning, DataWarning, InputError, require_count
from ..files import PathLike
from ..spec.base import Description
from . import store, vwap
from .forecast import Forecast, interval_bounds, marked, table_of
from .horizon import Horizon
from .orders import caps_of, check_order, slice_order
from .pacing import Slice, next_interval, shares_due
from .predictor import Predictor, Rule
from .quantiles import quantiles, share_bands
from .vwap import DEFAULT_PATHS

VOLUME_QUANTILES = (5, 25, 50, 75, 95)
MAX_SIMULATED_BINS = 200_000_000


class Model(Description, ABC):
    """An immutable description of a model of volume."""

    kind: str  # which class a TOML file or a saved fit describes
    name: str

    @abstractmethod
    def fit(self, data: VolumeData, method: Any = ..., **options: Any) -> "Fitted":
        """Estimate the model."""

    @abstractmethod
    def _restore(self, sample: VolumeData, groups: Mapping[str, xr.Dataset]) -> "Fitted":
        """Rebuild the fit whose `_groups` these are."""

    @abstractmethod
    def _in_other_shares(
        self, groups: Mapping[str, xr.Dataset], sample: VolumeData, factor: float
    ) -> "Fitted":
        """As `_restore`, for a sample whose volume has since been multiplied by `factor`."""


class Fitted(ABC):
    """An immutable fitted model that forecasts from the end of its data.

    `sample` is what the parameters were estimated on, and `data` adds the bars of every update.
    `problems` says why the fit did not converge and what to try; it is empty if it did.
    """

    def __init__(
        self, model: Model, sample: VolumeData, predictor: Predictor, problems: tuple[str, ...] = ()
    ) -> None:
        self._model, self._sample, self._problems = model, sample, problems
        self._data = sample
        self._predictor = self._after_sample = predictor

    @property
    def model(self) -> Model:
        return self._model

    @property
    def sample(self) -> VolumeData:
        return self._sample

    @property
    def data(self) -> VolumeData:
        return self._data

    @property
    def problems(self) -> tuple[str, ...]:
        return self._problems

    @property
    def converged(self) -> bool:
        return not self._problems

    @property
    @abstractmethod
    def parameters(self) -> pd.DataFrame:
        """One row for each parameter, with at least the columns `estimate` and `sd`."""

    @abstractmethod
    def summary(self) -> Any:
        """The estimates and their diagnostics, for printing."""

    def _repr_html_(self) -> str:
        return self.summary().folded_html()

    @abstractmethod
    def _groups(self) -> dict[str, xr.Dataset]:
        """All that `Model._restore` needs, as netCDF groups."""

    def update(self, bars: Any = None, **reading: Any) -> Self:
        """A fit that has filtered on through `bars`, with the same parameters.

        `bars` is anything `read_volume` takes, and `reading` its options. A bar already seen is
        not counted again. A late or revised bar replaces its bin if that lies after the sample.
        For newer events or regressors, pass data that carry them: `fit.data.with_events(...)`.
        `holidays`, `closes` and `splits` need no bars. A split restates the fit in the new shares.
        """
        data, unchanged = self._data.extend(bars, frozen=len(self._sample), **reading)
        if data.splits == self._data.splits:
            return self._moved_to(data, unchanged)
        sample = self._sample.restated(data)
        factor = np.nansum(sample.bins.volume) / np.nansum(self._sample.bins.volume)
        restated = self._model._in_other_shares(self._groups(), sample, float(factor))
        restated._problems = self._problems
        return cast(Self, restated._moved_to(data, len(sample)))

    def forecast(
        self, days: int = 1, *, bins: int | None = None, paths: int = DEFAULT_PATHS, seed: int = 0
    ) -> Forecast:
        """Volume over the next `days` trading days, or the next `bins` bins.

        In the middle of a day, the rest of that day is the first.
        """
        require_count("days", days)
        if bins is None:
            future = self._data.future(days)
        else:
            require_count("bins", bins)
            days = 1 + bins // self._data.bins_per_day
            while len(future := self._data.future(days)) < bins:
                days += 1
            future = future[:bins]
        cautions = self._warn(future)
        index, simulated = future.index, self._simulate(future, paths, seed)
        return Forecast(
            pd.Series(
                np.where(future.idle, 0.0, self._predictor.means(future)), index, name="mean"
            ),
            None
            if simulated is None
            else xr.DataArray(simulated, {"timestamp": index}, ("path", "timestamp"), "volume"),
            self._problems,
            cautions,
        )

    def remaining_volume(
        self, interval: float = 0.9, *, paths: int = DEFAULT_PATHS, seed: int = 0
    ) -> pd.Series:
        """Volume still to come today (all of the next day, after the close), with an interval."""
        whole, parts = self.forecast(paths=paths, seed=seed), Horizon.of(self._data).parts
        simulated = None if whole.paths is None else whole.paths * parts
        return replace(whole, mean=whole.mean * parts, paths=simulated).total(interval)

    def vwap_weights(
        self,
        rule: Rule | None = None,
        *,
        interval: float | None = 0.9,
        start: str | None = None,
        end: str | None = None,
        paths: int = DEFAULT_PATHS,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Weights that sum to 1 over the rest of today, or over the next day after the close.

        `rule` is "share" (expected shares) or "ratio" (the ratio of expected volumes). `start`
        and `end` are clock times that narrow the window. The intervals are those of the shares
        that the market will realise; with `interval=None` the ratio rule simulates nothing.
        """
        horizon = Horizon.of(self._data, start, end)
        columns, _, cautions = self._weights(horizon, rule, interval, paths, seed)
        return marked(table_of(columns, horizon.index), self._problems, cautions)

    def schedule(
        self,
        shares: float | None = None,
        *,
        lot: float = 1,
        traded: float = 0,
        max_participation: float | None = None,
        rule: Rule | None = None,
        interval: float = 0.9,
        start: str | None = None,
        end: str | None = None,
        paths: int = DEFAULT_PATHS,
        seed: int = 0,
    ) -> pd.DataFrame:
        """`vwap_weights` with volume quantiles and, for an order of `shares`, its slices.

        The columns `start` and `end` give the time that each row really covers.
        `traded` shares of the order are already done. `max_participation` caps a slice at that
        fraction of its bin's median volume, and `p_exceed` is the probability that the slice
        turns out to be a larger fraction of the bin's actual volume.
        """
        check_order(shares, lot, traded, max_participation)
        horizon = Horizon.of(self._data, start, end)
        columns, volume, cautions = self._weights(horizon, rule, interval, paths, seed)
        if volume is not None:
            names = [f"volume_q{percent:02d}" for percent in VOLUME_QUANTILES]
            columns |= zip(
                names, quantiles(volume, [q / 100 for q in VOLUME_QUANTILES]), strict=True
            )
        if shares is not None:
            caps = caps_of(volume, max_participation)
            columns["shares"] = slice_order(columns["weight"], int(shares - traded), int(lot), caps)
            if volume is not None and max_participation is not None:
                columns["p_exceed"] = (columns["shares"] > max_participation * volume).mean(axis=0)
        return marked(table_of(columns | horizon.times(), horizon.index), self._problems, cautions)

    def next_slice(
        self,
        shares: float,
        *,
        traded: float = 0,
        bar: str | timedelta | None = None,
        lot: float = 1,
        max_participation: float | None = None,
        rule: Rule | None = None,
        start: str | None = None,
        end: str | None = None,
        paths: int = DEFAULT_PATHS,
        seed: int = 0,
    ) -> Slice:
        """What to trade of an order from now until the next bar arrives.

        `bar` is the width of the live feed's bars, and by default that of the fitted ones. The
        other arguments are those of `schedule`. However fine the bars, each bin gets the same sum.
        """
        check_order(shares, lot, traded, max_participation)
        width = self._data.bar_seconds if bar is None else duration(bar, "bar")
        require_count("bar, in seconds,", width)
        wait, left = next_interval(self._data, width), int(shares - traded)
        if not left:
            return Slice(0, wait.start, wait.end)
        Horizon.of(self._data, start, end)  # refuses a window that is over
        horizon = Horizon.of(self._data, start, end, whole_bins=True)
        columns, volume, _ = self._weights(
            horizon, rule, None, paths, seed, max_participation is not None
        )
        caps, weights = caps_of(volume, max_participation), columns["weight"]
        due = shares_due(
            self._data,
            horizon,
            wait,
            left,
            int(lot),
            lambda n: slice_order(weights, n, int(lot), caps),
        )
        return Slice(due, *wait.within(horizon))

    def save(self, path: PathLike) -> None:
        """Write the fit, its data and its updates to one netCDF file, atomically."""
        attrs = {"model": self._model.model_dump_json(), "problems": json.dumps(self._problems)}
        store.write_tree(self._saved(), attrs, path)

    def _saved(self) -> dict[str, xr.Dataset]:
        groups = {**self._groups(), "sample": self._sample.to_dataset()}
        if self._data is not self._sample:
            groups["updated"] = self._data.to_dataset()
        return groups

    def _resumed(self, groups: Mapping[str, xr.Dataset], problems: tuple[str, ...]) -> Self:
        """This fit, just restored from `_saved` groups, as it was after its updates."""
        self._problems = problems
        if "updated" not in groups:
            return self
        return self._moved_to(VolumeData.from_dataset(groups["updated"]), len(self._sample))

    def _moved_to(self, data: VolumeData, unchanged: int) -> Self:
        """This fit at the end of `data`, whose first `unchanged` bins it has already seen."""
        moved = copy.copy(self)
        moved._data = data
        if unchanged >= len(self._data):
            moved._predictor = self._predictor.observe(data.since(len(self._data)))
        else:
            moved._predictor = self._after_sample.observe(data.since(len(self._sample)))
        return moved

    def _weights(
        self,
        horizon: Horizon,
        rule: Rule | None,
        interval: float | None,
        n_paths: int,
        seed: int,
        simulate: bool = False,
    ) -> tuple[dict[str, Any], Floats | None, tuple[str, ...]]:
        """The columns of weights, the simulated volume of their bins if any, and the cautions."""
        rule = vwap.resolve_rule(self._predictor, rule)
        bounds = None if interval is None else interval_bounds(interval)
        future = horizon.future
        cautions = self._warn(future, horizon.cautions)
        simulate = simulate or bounds is not None or rule == "share"
        volume = self._simulate(future, n_paths, seed) if simulate else None
        if volume is not None:
            volume = horizon.part_of(volume)
        if rule == "ratio":
            weights = horizon.part_of(vwap.ratio_weights(self._predictor, future))
            weights = weights / weights.sum()
        else:
            weights = vwap.expected_shares(volume, horizon.traded, horizon.parts == 0)
        columns, cumulative = {"weight": weights}, {"cumulative": np.cumsum(weights)}
        if volume is not None and bounds:
            each, so_far = share_bands(volume if volume.max() else weights[None], bounds)
            columns["weight_lower"], columns["weight_upper"] = each
            cumulative["cumulative_lower"], cumulative["cumulative_upper"] = so_far
        return columns | cumulative, volume, cautions

    def _simulate(self, future: Bins, n_paths: int, seed: int) -> Floats | None:
        require_count("paths", n_paths)
        require_count("seed", seed, least=0)
        if n_paths * len(future) > MAX_SIMULATED_BINS:
            raise InputError(
                f"{n_paths:,} paths of {len(future):,} bins exceed the limit of "
                f"{MAX_SIMULATED_BINS:,} simulated bins. Ask for fewer paths or days."
            )
        return vwap.simulate(self._predictor, future, n_paths, seed)

    def _warn(self, future: Bins, more: tuple[str, ...] = ()) -> tuple[str, ...]:
        """Warn of all that is doubtful in a forecast of `future`, and return the data's share."""
        self._warn_unless_converged()
        cautions = (*self._data.cautions(future), *more)
        for caution in cautions:
            warnings.warn(caution, DataWarning, skip_file_prefixes=(PACKAGE,))
        return cautions

    def _warn_unless_converged(self) -> None:
        if self._problems:
            message = "This comes from a fit that did not converge. " + " ".join(self._problems)
            warnings.warn(message, ConvergenceWarning, skip_file_prefixes=(PACKAGE,))


def marked_schedule(fit: Fitted, **options: Any) -> pd.DataFrame:
    """`fit.schedule`, with any reason to doubt it in a column, since a file loses `attrs`."""
    schedule = fit.schedule(**options)
    if not fit.converged:
        schedule["warning"] = "The fit did not converge. " + " ".join(fit.problems)
    if cautions := schedule.attrs["cautions"]:
        schedule["caution"] = " ".join(cautions)
    return schedule
