"""Which parameters a specification has, and whether the names that it uses are among them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..data import TradingHours
from ..distributions.own.base import OwnLaw
from ..distributions.registry import BUILT_IN, law_named
from ..errors import InputError, unknown
from .components import Spline
from .equations import Component, Errors, Setting, components_of, registered
from .parameter import Parameter, check_range, split_key
from .scales import Scales
from .specification import Specification, Values
from .splines import build_basis
from .weak_priors import weakened

# The package reads these by name, whether or not a model has them.
_RESERVED = re.compile(
    r"gamma|beta|offset|coefficient|p_zero|tail_index|chain|draw|time|volume|knot|bin|"
    r"(kappa|phi|rho|pacf|zero|return)_.*"
)


def default_parameters(on: Setting) -> Iterator[Parameter]:
    names: set[str] = set()
    for component in components_of(on):
        _require_a_part_to_play(component, on)
        is_users_law = isinstance(component, Errors) and isinstance(on.law, OwnLaw)
        is_of_volume = not (_is_users(component) or _is_of_returns(component))
        for parameter in component.parameters(on):
            if parameter.name in names or (is_users_law and _RESERVED.fullmatch(parameter.name)):
                raise InputError(
                    f"The model has its own use for the name {parameter.name!r}. Give your "
                    "parameter another."
                )
            names.add(parameter.name)
            if on.spec.returns == "alone" and is_of_volume:
                # The recursion has a place for volume, which is then never observed.
                origin = np.broadcast_to(np.asarray(parameter.start, float), parameter.size).copy()
                yield replace(parameter, origin=origin, zero_sum=None)
            elif on.spec.has_weak_priors and not is_users_law:
                yield weakened(parameter, on.scales)
            else:
                yield parameter


def _is_users(component: Component) -> bool:
    return type(component) in registered().values()


def _is_of_returns(component: Component) -> bool:
    return component.defines("log_volatility") or component.defines("mean_return")


def _require_a_part_to_play(component: Component, on: Setting) -> None:
    """A term that the model has no place for would leave its parameters to their priors."""
    if not _is_users(component):
        return
    spec = on.spec
    if _is_of_returns(component) and not spec.returns:
        fault = "has a term for returns, and the model has no returns"
    elif component.defines("log_scale") and spec.returns == "alone":
        fault = "has a log_scale, which is of volume. For returns alone, give it a log_volatility"
    elif component.defines("widening") and (spec.returns == "alone" or on.law.is_counts):
        fault = "has a widening, which needs a model of volume and not of counts or returns alone"
    else:
        return
    raise InputError(f"The component {component.switch!r} {fault}.")


def _refuse_shapes_of_another_law(spec: Specification, possible: Iterable[str]) -> None:
    """A named model may hold one, which its user never typed."""
    foreign = {shape for law in BUILT_IN.values() for shape in law.shapes}
    foreign -= {*possible, *law_named(spec.errors).shapes}
    if held := sorted(foreign & spec.fixed.keys()):
        raise InputError(
            f"The model fixes {', '.join(held)}, which {spec.errors} errors do not have. Change "
            "`fixed` along with `errors`, as in replace(errors=..., fixed={})."
        )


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
    for zeros_move in {False, spec.zeros == "moving"}:
        setting = Setting(
            spec=spec,
            law=law_named(spec.errors),
            hours=hours,
            scales=Scales.nominal(hours),
            basis=basis,
            daily=basis,
            events=("any",) * spec.events,
            regressors={"any": 1.0} if spec.reads_regressors else {},
            zeros_move=zeros_move,
        )
        possible |= {parameter.name: parameter for parameter in default_parameters(setting)}
    _refuse_shapes_of_another_law(spec, possible)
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
