"""From named parameters to the arrays of the recursion, in NumPy or in PyTensor.

Every value has a trailing axis, of length 1 for a scalar. In NumPy, draws may lie before it.
"""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from ..arrays import Floats, Tensor
from ..data import Bins
from ..distributions.errors import log_constant
from ..distributions.families import FAMILIES, Parent
from ..spec import adaptive
from ..spec.design import Design
from .layout import LOWEST, MOVING, NEUTRAL, Coefficients, Form, Series

type Named = Mapping[str, Tensor]

# The functions that the code below needs, under the names that `pytensor.tensor` gives them.
NUMPY = SimpleNamespace(
    **{
        name: getattr(np, name)
        for name in ("concatenate", "exp", "log", "log1p", "stack", "expm1", "zeros", "zeros_like")
    },
    gammaln=special.gammaln,
    sigmoid=special.expit,
    softplus=lambda x: np.logaddexp(0, x),
)


def form_of(design: Design) -> Form:
    spec = design.spec
    n_memories = len(adaptive.MEMORIES) if spec.learning_shape else 0
    return Form(
        parent=int(FAMILIES[spec.errors].parent),
        zeros=MOVING if design.zeros_move else NEUTRAL if spec.zeros == "moving" else LOWEST,
        n_ar=len(spec.ar),
        order=max((component.order for component in spec.ar), default=1),
        n_memories=n_memories,
        n_positions=design.hours.bins_per_day if n_memories else 0,
        n_events=len(design.events),
        n_regressors=len(design.regressors)
        + spec.calendar_effects * len(adaptive.CALENDAR_EFFECTS),
        drift=spec.drift,
        asymmetry=spec.asymmetry,
        overnight=spec.learning_shape or spec.overnight_decay,
    )


def series_of(design: Design, bins: Bins) -> Series:
    position = design.positions(bins).astype(np.int64)
    return Series(
        slot=design.basis.weekday_slots[bins.weekday] + position,
        position=position,
        first=bins.first.astype(np.int64),
        fall=np.where(np.isnan(bins.volume), 0.0, -bins.return_sign),
        covariates=np.ascontiguousarray(design.covariates(bins)),
    )


def log_volume_of(bins: Bins) -> Floats:
    """Minus infinity at a zero, and NaN where missing."""
    with np.errstate(divide="ignore"):
        return np.log(bins.volume)


def derive(design: Design, free: Named, arrays: Named, xp: Any = NUMPY) -> dict[str, Tensor]:
    """Every named parameter, from the free ones."""
    values = {}
    for name, parameter in design.parameters.items():
        if parameter.origin is None:
            values[name] = free[name]
        elif parameter.directions is None:
            values[name] = arrays[f"{name}_origin"]
        else:
            moved = free[parameter.free_name] @ arrays[f"{name}_directions"].T
            values[name] = arrays[f"{name}_origin"] + moved

    for j, component in enumerate(design.spec.ar, start=1):
        if f"phi_{j}_origin" in arrays:
            values[f"phi_{j}"] = arrays[f"phi_{j}_origin"]
            continue
        if f"rho_ratio_{j}" in values:
            values[f"rho_{j}"] = values[f"rho_{j - 1}"] * values[f"rho_ratio_{j}"]
        later = [values[f"pacf_{j}"][..., i, None] for i in range(component.order - 1)]
        values[f"phi_{j}"] = _join(xp, _durbin_levinson([values[f"rho_{j}"], *later]))

    family = FAMILIES[design.spec.errors]
    if family.parent == Parent.GB2:
        shapes = {**family.pinned, **values}
        if "tail_index" in values:
            values["zeta"] = values["tail_index"] / shapes["nu"]
        else:
            values["tail_index"] = shapes["nu"] * shapes["zeta"]
    return values


def coefficients(design: Design, values: Named, arrays: Named, xp: Any = NUMPY) -> Coefficients:
    """In NumPy, all `values` must have the same leading axes."""
    spec, form, family = design.spec, form_of(design), FAMILIES[design.spec.errors]
    zero = xp.zeros((*values["omega"].shape[:-1], 1)) if xp is NUMPY else xp.zeros((1,))
    v = {**{name: zero + value for name, value in family.pinned.items()}, **values}

    def along(name: str, basis: str) -> Tensor:
        return v[name] @ arrays[basis].T if name in v else zero

    def at_edges(name: str) -> Tensor:
        return xp.exp(along(name, "edge_features")) if name in v else zero + 1

    offset = _join(xp, [v["offset"]] * design.days_in_period) if spec.offsets else zero
    base = v["omega"] + along("gamma", "spline_basis") + offset
    level = v.get("kappa_mu", zero) + along("kappa_star", "spline_basis")

    nu = 1 / v["sigma"] if "sigma" in v else v["nu"]
    if spec.varying_dispersion:
        nu = nu * xp.exp(
            -along("dispersion", "daily_basis") - along("edge_dispersion", "edge_features")
        )
    log_norm = xp.log(nu) + log_constant(family.parent, v["xi"], v["zeta"], xp.gammaln)
    if design.zeros_move:
        zero_logit = v["zero_logit"] + along("zero_shape", "daily_basis")
        zero_logit = zero_logit + along("edge_zeros", "edge_features")
        # It does not follow the offsets: its steep slope would let them fit the noise in the zeros.
        zero_logit = zero_logit - v["zero_slope"] * (arrays["centre"] + offset)
    elif "p_zero" in v:
        zero_logit = xp.log(v["p_zero"]) - xp.log1p(-v["p_zero"])
        log_norm = log_norm + xp.log1p(-v["p_zero"])
    else:
        zero_logit = zero - np.inf

    gains, loads, ar = [], [], []
    for j, component in enumerate(spec.ar, start=1):
        gains.append(v[f"kappa_eta_{j}"] * at_edges(f"edge_gain_{j}"))
        loads.append(at_edges(f"edge_load_{j}"))
        kept_overnight = v.get("overnight", zero + 1) if j == len(spec.ar) else zero + 1
        leading = [v.get(f"kappa_asym_{j}", zero), kept_overnight]
        ar.append(_join(xp, [*leading, v[f"phi_{j}"], *[zero] * (form.order - component.order)]))
    memory = []
    if spec.learning_shape:
        # Dividing by the sum of reach ** distance makes kappa_near the gain of a neighbourhood.
        spread = (1 - v["reach"]) / (1 + v["reach"])
        gains += [v["kappa_own"] * at_edges("edge_gain_own"), v["kappa_near"] * spread]
        memory = [_join(xp, [v["decay_own"], zero]), _join(xp, [v["decay_near"], v["reach"]])]

    slots = xp.zeros_like(base)
    rows = [base, level, nu, log_norm, zero_logit, *gains, *loads]
    effects = [v[name] for name in ("kappa_event", "calendar", "coefficient") if name in v]
    scalars = ("xi", "zeta", "zero_slope", "beta", "kappa_beta", "phi_event")

    def matrix(rows: list[Tensor], width: int) -> Tensor:
        return xp.stack(rows, axis=-2) if rows else zero[..., :0, None] + xp.zeros((0, width))

    return Coefficients(
        table=xp.stack([row + slots for row in rows], axis=-1),
        ar=matrix(ar, 2 + form.order),
        memory=matrix(memory, 2),
        effects=_join(xp, effects) if effects else zero[..., :0],
        scalars=_join(xp, [v.get(name, zero) for name in scalars]),
    )


def coefficients_of_draws(design: Design, values: Named) -> Coefficients:
    """From values of shape (draws, size), as the kernel takes them."""
    with np.errstate(divide="ignore"):  # a zero probability of 0 has a logit of minus infinity
        arrays = coefficients(design, values, design.arrays)
    return Coefficients(*(np.array(array, order="C") for array in arrays))


def _join(xp: Any, parts: list[Tensor]) -> Tensor:
    if len(parts) == 1:
        return parts[0]
    return xp.concatenate(parts, axis=-1)


def _durbin_levinson(partial_autocorrelations: list[Tensor]) -> list[Tensor]:
    """AR coefficients, which are stationary whenever each input lies in (-1, 1)."""
    phi: list[Tensor] = []
    for partial in partial_autocorrelations:
        phi = [*(a - partial * b for a, b in zip(phi, reversed(phi), strict=True)), partial]
    return phi
