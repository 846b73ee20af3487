"""Whether every model that one design allows is also allowed by another."""

import numpy as np

from ..arrays import Floats
from ..distributions.negative_binomial import NegativeBinomial
from ..distributions.poisson import Poisson
from ..spec.design import Design
from ..spec.parameter import Parameter, split_key

_CURVES = ("gamma", "kappa_star")
# How long an effect lasts, which means nothing to a model that lacks the effect.
MEMORY = ("phi_", "rho_", "pacf_", "decay_", "reach")


def nests(full: Design, restricted: Design) -> bool:
    """A parameter that a model lacks counts as held at zero."""
    adds_overdispersion = (full.law, restricted.law) == (NegativeBinomial(), Poisson())
    if full.law.parent != restricted.law.parent and not adds_overdispersion:
        return False
    if full.spec.lot != restricted.spec.lot or full.spec.score_limit != restricted.spec.score_limit:
        return False
    if full.spec.price_gaps != restricted.spec.price_gaps:
        return False
    orders = [[component.order for component in d.spec.ar] for d in (restricted, full)]
    if len(orders[0]) > len(orders[1]) or not all(map(int.__le__, *orders)):
        return False
    wide, narrow = elements(full), elements(restricted)
    curves = () if full.spec.returns == "alone" else _CURVES  # which are those of volume
    return all(_spans(full, restricted, name) for name in curves) and all(
        _allows(full, restricted, label, wide, narrow) for label in wide | narrow
    )


def elements(design: Design) -> dict[str, float | None]:
    """The value at which each number outside the splines is held, or None where it is free."""
    found: dict[str, float | None] = dict(design.law.pinned)
    for name, parameter in design.parameters.items():
        if name in _CURVES:
            continue
        if name == "tail_index" and parameter.n_free:
            name = "zeta"  # either reaches every value of the other
        origin, directions = _affine(parameter)
        labels = [f"{name}[{label}]" for label in parameter.labels] if parameter.dim else [name]
        for label, value, moves in zip(labels, origin, directions.any(axis=1), strict=True):
            found[label] = None if moves else value
    for j in range(1, len(design.spec.ar) + 1):
        for lag, value in enumerate(np.atleast_1d(design.spec.fixed.get(f"phi_{j}", [])), start=1):
            found[f"phi_{j}[{lag}]"] = value
    return found


def _allows(
    full: Design,
    restricted: Design,
    label: str,
    wide: dict[str, float | None],
    narrow: dict[str, float | None],
) -> bool:
    name = split_key(label)[0]
    if label not in narrow and _is_idle(name, restricted):
        return True
    # These go by other names where they are free, and any limit on those is met under that name.
    if label not in wide and _has_other_names(name):
        return True
    allowed, value = wide.get(label, 0.0), narrow.get(label, 0.0)
    if allowed is not None:
        return value is not None and bool(np.isclose(value, allowed, rtol=1e-9, atol=0))
    if value is None or label not in narrow or name not in full.parameters:
        return True
    lower, upper = full.parameters[name].bounds
    return lower <= value <= upper


def _is_idle(name: str, design: Design) -> bool:
    """Whether `name`, which the design lacks, is the memory of an effect that it lacks too."""
    component = name.rpartition("_")[2]
    in_use = component.isdigit() and int(component) <= len(design.spec.ar)
    return name.startswith(MEMORY) and not in_use


def _has_other_names(name: str) -> bool:
    return name == "tail_index" or (name.startswith(MEMORY) and name[-1].isdigit())


def _spans(full: Design, restricted: Design, name: str) -> bool:
    """Compared as curves, since the two may differ in their knots and their period."""
    repeats, remainder = divmod(len(full.basis.matrix), len(restricted.basis.matrix))
    if remainder:
        return False
    (origin, directions), (start, moves) = _curves(full, name), _curves(restricted, name)
    wanted = np.column_stack([np.tile(start, repeats) - origin, np.tile(moves, (repeats, 1))])
    return np.allclose(directions @ np.linalg.lstsq(directions, wanted)[0], wanted)


def _curves(design: Design, name: str) -> tuple[Floats, Floats]:
    basis = design.basis.matrix
    if name not in design.parameters:
        return np.zeros(len(basis)), basis[:, :0]
    origin, directions = _affine(design.parameters[name])
    return basis @ origin, basis @ directions


def _affine(parameter: Parameter) -> tuple[Floats, Floats]:
    """Its values are the first plus any combination of the second's columns."""
    if parameter.origin is None:
        return np.zeros(parameter.size), np.eye(parameter.size)
    held = np.empty((parameter.size, 0))
    return parameter.origin, held if parameter.directions is None else parameter.directions
