"""From named parameters to the arrays of the recursion, in NumPy or in PyTensor.

Every value has a trailing axis, of length 1 for a scalar. In NumPy, draws may lie before it.
"""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from ..arrays import Floats, Ints, Tensor
from ..data import Bins
from ..distributions.errors import log_constant, mode_of_z
from ..distributions.families import FAMILIES, Parent
from ..spec import adaptive
from ..spec.design import Design
from .layout import LOWEST, MOVING, NEUTRAL, PHI, Coefficients, Form, Series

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
        + spec.calendar_effects * len(adaptive.calendar_sizes(design.hours)),
        drift=spec.drift,
        asymmetry=spec.asymmetry,
        overnight=spec.learning_shape or spec.overnight_decay,
        widens=spec.moving_dispersion,
    )


def slots_of(design: Design, bins: Bins) -> Ints:
    return design.basis.weekday_slots[bins.weekday] + design.positions(bins).astype(np.int64)


def series_of(design: Design, bins: Bins) -> Series:
    return Series(
        slot=slots_of(design, bins),
        position=design.positions(bins).astype(np.int64),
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
    builder = Builder(design, values, arrays, xp)
    return Coefficients(
        builder.table(), builder.ar(), builder.memory(), builder.effects(), builder.scalars()
    )


def coefficients_of_draws(design: Design, values: Named) -> Coefficients:
    """From values of shape (draws, size), as the kernel takes them."""
    with np.errstate(divide="ignore"):  # a zero probability of 0 has a logit of minus infinity
        arrays = coefficients(design, values, design.arrays)
    return Coefficients(*(np.array(array, order="C") for array in arrays))


class Builder:
    """A method for each field of `Coefficients`. An absent parameter counts as zero."""

    def __init__(self, design: Design, values: Named, arrays: Named, xp: Any) -> None:
        self.design, self.arrays, self.xp = design, arrays, xp
        self.spec, self.form = design.spec, form_of(design)
        self.zero = xp.zeros((*values["omega"].shape[:-1], 1) if xp is NUMPY else (1,))
        pinned = FAMILIES[self.spec.errors].pinned
        self.v = {**{name: self.zero + value for name, value in pinned.items()}, **values}

    def table(self) -> Tensor:
        v, xp, n_ar = self.v, self.xp, self.form.n_ar
        nu = 1 / v["sigma"] if "sigma" in v else v["nu"]
        aside = self.zero  # what the zero probability does not follow
        if self.spec.offsets:  # its steep slope would let them fit the noise in the zeros
            aside = _join(xp, [v["offset"]] * self.design.days_in_period)
        if self.spec.varying_dispersion:
            nu = nu * xp.exp(-self._through_the_day("dispersion", "edge_dispersion"))
            aside = aside + self.recentring()
        base = v["omega"] + self._along("gamma", "spline_basis") + aside
        level = v.get("kappa_mu", self.zero) + self._along("kappa_star", "spline_basis")
        loads = [self._at_edges(f"edge_load_{j + 1}") for j in range(n_ar)]
        rows = [base, level, *self._law(nu, aside), *self._gains(), *loads]
        slots = xp.zeros_like(base)
        return xp.stack([row + slots for row in rows], axis=-1)

    def ar(self) -> Tensor:
        v, zero, rows = self.v, self.zero, []
        for j, component in enumerate(self.spec.ar, start=1):
            kept_overnight = v.get("overnight", zero + 1) if j == self.form.n_ar else zero + 1
            leading = [v.get(f"kappa_asym_{j}", zero), kept_overnight]
            rows.append([*leading, v[f"phi_{j}"], *[zero] * (self.form.order - component.order)])
        return self._matrix(rows, PHI + self.form.order)

    def memory(self) -> Tensor:
        if not self.spec.learning_shape:
            return self._matrix([], 2)
        v = self.v
        return self._matrix([[v["decay_own"], self.zero], [v["decay_near"], v["reach"]]], 2)

    def effects(self) -> Tensor:
        parts = [self.v[n] for n in ("kappa_event", "calendar", "coefficient") if n in self.v]
        return _join(self.xp, parts) if parts else self.zero[..., :0]

    def scalars(self) -> Tensor:
        v, form = dict(self.v), self.form
        names = ["xi", "zeta", "zero_slope", "beta", "kappa_beta", "phi_event"]
        if form.widens or form.zeros == MOVING:
            v["mode"] = self._mode()
            v["decay_zero_slow"] = self.zero + 1  # a random walk, like the level
            names.append("mode")
            names += [f"{what}_{name}" for what in ("decay", "kappa") for name in adaptive.TRACKERS]
        return _join(self.xp, [v.get(name, self.zero) for name in names])

    def recentring(self) -> Tensor:
        """What keeps the mode of log volume in place as its dispersion varies through the day."""
        return -self._typical_error() * self.xp.expm1(
            self._through_the_day("dispersion", "edge_dispersion")
        )

    def _mode(self) -> Tensor:
        return mode_of_z(Parent(self.form.parent), self.v["xi"], self.v["zeta"], self.xp.log)

    def _typical_error(self) -> Tensor:
        """The mode of the log error, at the day's average dispersion."""
        return self._mode() / self.v["nu"] if "nu" in self.v else self.zero

    def _law(self, nu: Tensor, aside: Tensor) -> list[Tensor]:
        """The columns NU, LOG_NORM and ZERO_LOGIT."""
        v, xp = self.v, self.xp
        log_norm = xp.log(nu) + log_constant(
            Parent(self.form.parent), v["xi"], v["zeta"], xp.gammaln
        )
        if self.design.zeros_move:
            logit = v["zero_logit"] + self._through_the_day("zero_shape", "edge_zeros")
            pivot = self.arrays["centre"] - self._typical_error() + aside
            return [nu, log_norm, logit - v["zero_slope"] * pivot]
        if "p_zero" in v:
            log_trades = xp.log1p(-v["p_zero"])
            return [nu, log_norm + log_trades, xp.log(v["p_zero"]) - log_trades]
        return [nu, log_norm, self.zero - np.inf]

    def _gains(self) -> list[Tensor]:
        v = self.v
        gains = [
            v[f"kappa_eta_{j + 1}"] * self._at_edges(f"edge_gain_{j + 1}")
            for j in range(self.form.n_ar)
        ]
        if self.spec.learning_shape:
            # Dividing by the sum of reach ** distance makes kappa_near the gain of a neighbourhood.
            spread = (1 - v["reach"]) / (1 + v["reach"])
            gains += [v["kappa_own"] * self._at_edges("edge_gain_own"), v["kappa_near"] * spread]
        return gains

    def _along(self, name: str, basis: str) -> Tensor:
        return self.v[name] @ self.arrays[basis].T if name in self.v else self.zero

    def _through_the_day(self, knots: str, edges: str) -> Tensor:
        return self._along(knots, "daily_basis") + self._along(edges, "edge_features")

    def _at_edges(self, name: str) -> Tensor:
        return self.xp.exp(self._along(name, "edge_features")) if name in self.v else self.zero + 1

    def _matrix(self, rows: list[list[Tensor]], width: int) -> Tensor:
        if not rows:
            return self.zero[..., :0, None] + self.xp.zeros((0, width))
        return self.xp.stack([_join(self.xp, row) for row in rows], axis=-2)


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
