"""A specification laid onto a sample: its parameters, and the matrices that they multiply."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..data import Bins, VolumeData
from ..distributions.own.base import OwnLaw
from ..distributions.registry import law_named
from .components import Spline
from .equations import Setting, components_of
from .equations.zeros import MIN_ZEROS_TO_MOVE
from .inventory import default_parameters, require_known, stationary_coefficients
from .parameter import Parameter, split_key
from .priors import Prior
from .return_scales import ReturnScales
from .scales import Scales
from .specification import Specification
from .splines import build_basis


class Design:
    """All that is decided by the estimation sample. Later bars never change it."""

    def __init__(self, spec: Specification, sample: VolumeData) -> None:
        self.spec, self.hours = spec, sample.hours
        self.law = law_named(spec.errors)
        if isinstance(self.law, OwnLaw):
            self.law.require_sound()
        self.scales = Scales.under(self.law, spec.lot, sample.bins, self.hours)
        self.basis = build_basis(spec.spline, self.hours)
        self.daily = build_basis(Spline(), self.hours)
        self.events = sample.event_names if spec.events else ()
        self.regressors = sample.regressor_names if spec.reads_regressors else ()
        named_zeros = [key for key in (*spec.fixed, *spec.priors) if "zero_" in key]
        self.zeros_move = spec.zeros == "moving" and (
            self.scales.n_zeros >= MIN_ZEROS_TO_MOVE
            or any("zero_" in split_key(key)[0] for key in named_zeros)
        )
        largest = np.abs(sample.bins.regressors).max(axis=0, initial=0)
        sizes = dict(zip(self.regressors, largest, strict=False))
        self.setting = Setting(
            spec=spec,
            law=self.law,
            hours=self.hours,
            scales=self.scales,
            basis=self.basis,
            daily=self.daily,
            events=self.events,
            regressors=sizes,
            zeros_move=self.zeros_move,
            return_scales=ReturnScales.of(sample.bins) if spec.returns else ReturnScales(),
        )
        self.components = components_of(self.setting)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """They are most of the cost of a design, and forecasts from a saved fit need none."""
        spec, defaults = self.spec, list(default_parameters(self.setting))
        self.parameters = stated = self._customised(defaults, spec.priors)  # the next line reads it
        inherited = spec.inherited_priors(self)
        return self._customised(defaults, {**spec.priors, **inherited}) if inherited else stated

    @cached_property
    def free(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters.values() if parameter.n_free]

    @property
    def n_free(self) -> int:
        return sum(parameter.n_free for parameter in self.free)

    @cached_property
    def origins(self) -> dict[str, Floats]:
        """Each fixed value, and where each constrained vector is when its free values are zero."""
        origins = {name: p.origin for name, p in self.parameters.items() if p.origin is not None}
        return origins | stationary_coefficients(self.spec, self.spec.fixed)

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

    def _customised(
        self, defaults: Iterable[Parameter], priors: Mapping[str, Prior]
    ) -> dict[str, Parameter]:
        spec, parameters = self.spec, {parameter.name: parameter for parameter in defaults}
        require_known([*spec.fixed, *spec.priors], parameters, len(spec.ar))
        return {name: p.customised(priors, spec.fixed) for name, p in parameters.items()}
