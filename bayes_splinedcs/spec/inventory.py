"""Which parameters a specification has, and whether the names that it uses are among them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..data import TradingHours
from ..errors import InputError, unknown
from . import adaptive, defaults
from .components import Spline
from .parameter import Parameter, check_range, split_key
from .scales import Scales
from .specification import Specification, Values
from .splines import Basis, build_basis


@dataclass(frozen=True, eq=False)
class Setting:
    """What the parameters depend on, beside the specification."""

    hours: TradingHours
    scales: Scales
    basis: Basis
    daily: Basis
    events: tuple[str, ...]
    regressors: dict[str, float]  # each one's largest size
    zeros_move: bool


def default_parameters(spec: Specification, on: Setting) -> Iterator[Parameter]:
    yield from defaults.level_and_spline(spec, on.scales, on.basis, on.hours)
    yield from defaults.ar_components(spec, on.scales)
    yield from defaults.error_shapes(spec, on.scales)
    if on.zeros_move:
        yield from adaptive.moving_zeros(on.scales, on.daily)
    elif spec.zeros != "none":
        yield from defaults.constant_zeros(on.scales)
    if on.events:
        yield from defaults.events(on.events)
    if on.regressors:
        yield from adaptive.regressors(on.regressors)
    if spec.learning_shape:
        yield from adaptive.learning_shape(on.scales, on.hours)
    if spec.edge_gains:
        yield from adaptive.edge_gains(spec)
    if spec.overnight_decay:
        yield from adaptive.overnight_decay()
    if spec.varying_dispersion:
        yield from adaptive.varying_dispersion(on.daily)
    if spec.moving_dispersion:
        yield from adaptive.moving_dispersion()
    if spec.calendar_effects:
        yield from adaptive.calendar_effects(on.hours)
    if spec.offsets:
        yield from adaptive.offsets(on.scales, on.daily, on.hours)


def require_known(keys: Iterable[str], names: Iterable[str], n_ar: int) -> None:
    """Each key must name a parameter, an element of one, or a component's coefficients."""
    phis = [f"phi_{j + 1}" for j in range(n_ar)]
    valid = [*names, *phis]
    for key in keys:
        name, label = split_key(key)
        if name not in valid:
            raise unknown("parameter", name, valid)
        if name in phis and label is not None:
            raise InputError(f"{name} can be fixed only as a whole.")


def stationary_coefficients(spec: Specification, values: Values) -> dict[str, Floats]:
    """Those AR coefficients that `values` gives, checked."""
    found = {}
    for j, component in enumerate(spec.ar, start=1):
        if (name := f"phi_{j}") in values:
            phi = found[name] = np.atleast_1d(np.asarray(values[name], float))
            if len(phi) != component.order:
                raise InputError(f"{name} takes {component.order} values, not {len(phi)}.")
            if np.abs(np.roots([1, *-phi])).max(initial=0) >= 1:
                raise InputError(f"{name} = {phi.tolist()} is impossible: it is not stationary.")
    return found


def check_names_and_ranges(spec: Specification) -> None:
    """All that can be checked without data. Lengths and labels wait for the trading hours."""
    if not (spec.fixed or spec.values or spec.priors or spec.standard_errors):
        return
    hours = TradingHours.parse()
    basis = build_basis(Spline(), hours)
    possible: dict[str, Parameter] = {}
    events, regressors = ("any",) * spec.events, {"any": 1.0} if spec.regressors else {}
    for zeros_move in {False, spec.zeros == "moving"}:
        setting = Setting(
            hours, Scales.nominal(hours), basis, basis, events, regressors, zeros_move
        )
        possible |= {parameter.name: parameter for parameter in default_parameters(spec, setting)}
    require_known([*spec.fixed, *spec.values, *spec.standard_errors], possible, len(spec.ar))
    for values in (spec.fixed, spec.values):
        stationary_coefficients(spec, values)
        for key, value in values.items():
            if parameter := possible.get(split_key(key)[0]):
                check_range(key, np.atleast_1d(value).tolist(), parameter.domain)
    for key, prior in spec.priors.items():
        name, label = split_key(key)
        if name not in possible:
            raise unknown("parameter with a prior", name, possible)
        possible[name].with_prior(prior, label)
