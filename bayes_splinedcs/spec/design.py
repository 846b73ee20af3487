"""A specification laid onto a sample: its parameters, and the matrices that they multiply."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..data import Bins, VolumeData
from . import adaptive
from .components import Spline
from .inventory import Setting, default_parameters, require_known, stationary_coefficients
from .parameter import Parameter, split_key
from .scales import Scales
from .specification import Specification
from .splines import build_basis


class Design:
    """All that is decided by the estimation sample. Later bars never change it."""

    def __init__(self, spec: Specification, sample: VolumeData) -> None:
        self.spec, self.hours = spec, sample.hours
        self.scales = Scales.of(sample.bins, self.hours)
        self.basis = build_basis(spec.spline, self.hours)
        self.daily = build_basis(Spline(), self.hours)
        self.events = sample.event_names if spec.events else ()
        self.regressors = sample.regressor_names if spec.regressors else ()
        # With a handful of zeros there is nothing to learn about how their probability moves.
        self.zeros_move = spec.zeros == "moving" and (
            self.scales.n_zeros >= adaptive.MIN_ZEROS_TO_MOVE
            or any("zero_" in split_key(key)[0] for key in (*spec.fixed, *spec.priors))
        )
        sizes = dict(zip(self.regressors, np.abs(sample.bins.regressors).max(axis=0), strict=False))
        setting = Setting(
            self.hours, self.scales, self.basis, self.daily, self.events, sizes, self.zeros_move
        )
        self.parameters = self._customised(default_parameters(spec, setting))

    @property
    def free(self) -> list[Parameter]:
        """Those of a known size come first, so that they lie at the same place for all hours."""
        free = [parameter for parameter in self.parameters.values() if parameter.n_free]
        return sorted(free, key=lambda parameter: parameter.follows_hours)

    @property
    def n_free(self) -> int:
        return sum(parameter.n_free for parameter in self.free)

    @property
    def days_in_period(self) -> int:
        return len(self.basis.matrix) // self.hours.bins_per_day

    @cached_property
    def arrays(self) -> dict[str, Floats]:
        """The numbers that enter a graph as data, so that it is compiled once for many samples."""
        position = np.arange(len(self.basis.matrix)) % self.hours.bins_per_day
        arrays = {
            "spline_basis": self.basis.matrix,
            "daily_basis": self.daily.matrix[position],
            "edge_features": adaptive.edge_features(self.hours)[position],
            "centre": np.array([self.scales.centre]),
        }
        for name, parameter in self.parameters.items():
            if parameter.origin is not None:
                arrays[f"{name}_origin"] = parameter.origin
            if parameter.directions is not None:
                arrays[f"{name}_directions"] = parameter.directions
        for name, phi in stationary_coefficients(self.spec, self.spec.fixed).items():
            arrays[f"{name}_origin"] = phi
        return arrays

    @cached_property
    def axes(self) -> dict[str, tuple[str, list[str]]]:
        """The dim and labels of each vector, free or derived."""
        axes = {}
        for name, parameter in self.parameters.items():
            if parameter.dim:
                axes[name] = parameter.dim, list(parameter.labels)
            if parameter.directions is not None:
                labels = [str(i) for i in range(parameter.n_free)]
                axes[parameter.free_name] = f"{name}_direction", labels
        for j, component in enumerate(self.spec.ar, start=1):
            axes[f"phi_{j}"] = f"lag_{j}", [str(lag + 1) for lag in range(component.order)]
        return axes

    def positions(self, bins: Bins) -> Ints:
        """With calendar effects, the last bin of a half day is the close."""
        if not self.spec.calendar_effects or self.hours.around_the_clock:
            return bins.position
        return np.where(bins.last & bins.half_day, self.hours.bins_per_day - 1, bins.position)

    def covariates(self, bins: Bins) -> Floats:
        """Event indicators, then calendar features, then the user's regressors."""
        parts = [bins.events[:, : len(self.events)]]
        if self.spec.calendar_effects:
            parts.append(adaptive.calendar_features(bins, self.hours))
        parts.append(bins.regressors[:, : len(self.regressors)])
        return np.concatenate(parts, axis=1, dtype=float)

    def _customised(self, defaults: Iterable[Parameter]) -> dict[str, Parameter]:
        spec, parameters = self.spec, {parameter.name: parameter for parameter in defaults}
        require_known([*spec.fixed, *spec.priors], parameters, len(spec.ar))
        return {name: p.customised(spec.priors, spec.fixed) for name, p in parameters.items()}
