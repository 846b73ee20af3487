"""The unconstrained coordinates in which the optimiser and the sampler move."""

from math import inf
from typing import Any

import numpy as np
from scipy import special

from ..arrays import NUMPY, Floats, Named, Tensor
from ..recursion.coefficients import derive
from ..spec.design import Design
from ..spec.laws import POSITIVE, REAL
from ..spec.parameter import Parameter
from ..spec.scales import N_SPANS
from .optimise import FENCE

_GAINS = ("kappa_mu", "kappa_eta_")
_STEP, _NEWTON_STEPS = 1e-5, 5
_ROUNDS_FOR_ZETA = 3
_TYPICAL_VARIANCE_OF_Z = 1.3


class Coordinates:
    """A map from a vector of real numbers to the free parameters.

    Bounded parameters get logs and logits. Then shears and stretches straighten the posterior, by
    moving along what the data pin down: the mean and spread of log volume, and the average knots.
    """

    # The level can hand its work to a slow AR component, so the log of its gain has a long thin
    # tail. A softplus, linear above the typical value and logarithmic below, evens the two parts.
    softplus: tuple[str, ...] = ("kappa_mu",)

    def __init__(self, design: Design, pivot: float = 0.0, held: Named | None = None) -> None:
        """`pivot` moves the value of omega about which its funnel is stretched.

        `held` has typical values of those free parameters that are to have no coordinates.
        """
        self.design, self.pivot = design, pivot
        self.held = held or {}
        self.free = [p for p in design.free if p.free_name not in self.held]
        edges = np.cumsum([0, *(parameter.n_free for parameter in self.free)]).tolist()
        self.slices = {p.free_name: slice(*edges[i : i + 2]) for i, p in enumerate(self.free)}
        self.size = edges[-1]
        bounded = np.array([law.bounds != REAL for p in self.free for law in p.laws])
        self.starts = np.concatenate(
            [[], *(_unbound(p, p.free_start, self.softplus) for p in self.free)]
        )
        units = np.concatenate([[], *(p.free_unit for p in self.free)])
        self._units = np.where(bounded, 1.0, units)
        self.fence = np.outer([-1, 1], np.where(bounded, FENCE, inf))
        for parameter in self.free:
            if parameter.name in self.softplus and parameter.bounds[1] == inf:
                self.fence[1, self.slices[parameter.free_name]] = inf  # it is linear on that side

    def constrain(
        self, point: Tensor, xp: Any = NUMPY, given: Named | None = None
    ) -> tuple[Named, Tensor]:
        """The free parameters, and the log Jacobian up to a constant. The origin is the start.

        A held parameter has its typical value, unless another is `given`.
        """
        shifted = self.starts + self._units * point
        free = {name: np.tile(value, (*point.shape[:-1], 1)) for name, value in self.held.items()}
        free |= given or {}
        log_jacobian = 0.0
        for parameter in self.free:
            x = shifted[..., self.slices[parameter.free_name]]
            bounds = [law.bounds for law in parameter.laws]
            typical = parameter.free_start if parameter.name in self.softplus else None
            if len(set(bounds)) == 1:
                pieces = [_bound(x, *bounds[0], typical, xp)]
            else:
                pieces = [_bound(x[..., i, None], *ends, None, xp) for i, ends in enumerate(bounds)]
            values = [value for value, _ in pieces]
            free[parameter.free_name] = xp.concatenate(values, axis=-1) if pieces[1:] else values[0]
            for _, log_slope in pieces:
                if log_slope is not None:
                    log_jacobian += log_slope.sum(axis=-1)
        log_jacobian += self._straighten_level(free, xp)
        return free, log_jacobian + self._straighten_shapes(free, xp)

    def values(self, points: Floats) -> dict[str, Floats]:
        """Every parameter, raw and derived, each of shape (points, size)."""
        return self.complete(self.constrain(points)[0], len(points))

    def complete(self, free: Named, n_draws: int) -> dict[str, Floats]:
        """Add to draws of the free parameters those that are fixed or follow from them."""
        return {**derive(self.design, free, draws=n_draws), **free}

    def locate(self, values: Named) -> Floats:
        """The point at which the parameters have the first row of `values`.

        A parameter that `values` lacks is at its start.
        """
        free = {
            p.free_name: p.free_part(values[p.name][:1]) if p.name in values else p.free_start[None]
            for p in self.free
        }
        target = point = self._unbent(free)[0]
        moves = np.vstack([np.zeros(self.size), _STEP * np.eye(self.size)])
        for _ in range(_NEWTON_STEPS):
            here, *nearby = self._unbent(self.constrain(point + moves)[0])
            slopes = np.transpose(nearby - here) / _STEP
            # At the fence a coordinate has no slope left, and stays where it is.
            point = point + np.linalg.solve(slopes + np.diag(~slopes.any(axis=0)), target - here)
        return point

    def centred_on(self, points: list[Floats]) -> tuple["Coordinates", list[Floats]]:
        """Coordinates that stretch omega about its value at the first point, and all in them."""
        if not self.has_funnel:
            return self, points
        first = points[0].copy()
        first[self.slices["omega"]] = 0.0
        there, here = self.values(np.array([points[0], first]))["omega"][:, 0]
        centred = Coordinates(self.design, self.pivot + there - here, self.held)
        return centred, [first, *(centred.locate(self.values(each[None])) for each in points[1:])]

    @property
    def has_funnel(self) -> bool:
        """The approximation behind `_straighten_level` holds for positive gains."""
        gains = [p for name, p in self.design.parameters.items() if name.startswith(_GAINS)]
        positive = all((p.bounds[0] if p.origin is None else p.origin[0]) >= 0 for p in gains)
        return self._unbounded("omega") and "kappa_mu" in {*self.slices, *self.held} and positive

    def _unbent(self, free: Named) -> Floats:
        """The coordinates that rows of free values would have, were nothing straightened."""
        columns = [_unbound(p, free[p.free_name], self.softplus) for p in self.free]
        return ((np.hstack(columns) - self.starts) / self._units).clip(*(1.5 * self.fence))

    def _unbounded(self, name: str) -> bool:
        parameter = self.design.parameters.get(name)
        is_ours = parameter is not None and parameter.free_name in self.slices
        return is_ours and self.design.parameters[name].bounds == REAL

    def _straighten_level(self, free: dict[str, Tensor], xp: Any) -> Tensor:
        """Undo the funnel of omega and the drift of the knots. Return a log Jacobian.

        Both come from a linear approximation of the filter, in which the level closes the gap
        between omega and the data at the rate kappa_mu / inertia.
        """
        if not self.has_funnel:
            return 0.0
        scales, parameters, origins = (
            self.design.scales,
            self.design.parameters,
            self.design.origins,
        )
        drawn = len(free["omega"]) if free["omega"].ndim > 1 else 0
        values = derive(self.design, free, xp, drawn)
        noise, n = scales.variance, scales.counts.sum()
        gain, inertia = free["kappa_mu"], noise
        for j in range(1, len(self.design.spec.ar) + 1):
            persistence = values[f"phi_{j}"].sum(axis=-1)[..., None]
            inertia = inertia + values[f"kappa_eta_{j}"] / (1 - persistence + 1 / n)

        # The first few bins speak of omega directly, and later ones until the level has moved.
        bins_that_tell = 4 + noise**2 / (2 * inertia * (gain + 2 * inertia / n))
        stretch, start = (8 / bins_that_tell) ** 0.5, parameters["omega"].free_start
        free["omega"] = start + self.pivot + (free["omega"] - start) * stretch

        # The first knots lie kappa* times the mean sum of scores from the average ones.
        if self._unbounded("gamma") and "kappa_star_raw" in free:
            remaining = n * (1 - (np.arange(N_SPANS) + 0.5) / N_SPANS)
            gaps = -xp.expm1(-remaining * gain / inertia) * (scales.levels - free["omega"])
            mean_sum = gaps.mean(axis=-1)[..., None] / gain
            moved = parameters["gamma"].free_part(values["kappa_star"] - origins["kappa_star"])
            free["gamma_raw"] = free["gamma_raw"] - moved * mean_sum
        return xp.log(stretch).sum(axis=-1)

    def _straighten_shapes(self, free: dict[str, Tensor], xp: Any) -> Tensor:
        """Go from the spread and the mean of log volume to nu and omega. Return a log Jacobian."""
        law, parameters = self.design.law, self.design.parameters
        has_tail_index = "tail_index" in parameters
        if not law.has_ridge or (has_tail_index and "tail_index" not in self.held):
            return 0.0
        shapes: dict[str, Tensor] = dict(law.pinned)
        shapes |= {name: free.get(name, self.design.origins.get(name)) for name in law.shapes}

        def relative_spread() -> Tensor:
            return (law.rough_variance_of_z(shapes) / _TYPICAL_VARIANCE_OF_Z) ** 0.5

        log_jacobian = 0.0
        if "nu" in self.slices and parameters["nu"].bounds == POSITIVE:
            if has_tail_index:
                # The stretch must not depend on nu's own coordinate, so zeta is that at its start.
                nu = start = parameters["nu"].free_start
                for _ in range(_ROUNDS_FOR_ZETA):
                    shapes["zeta"] = free["tail_index"] / nu
                    nu = start * relative_spread()
            stretch = xp.zeros_like(free["nu"]) + relative_spread()
            shapes["nu"] = free["nu"] = free["nu"] * stretch
            log_jacobian = xp.log(stretch).sum(axis=-1)
        if has_tail_index:
            shapes["zeta"] = free["tail_index"] / shapes["nu"]
        if self._unbounded("omega"):
            free["omega"] = free["omega"] - law.rough_mean_of_z(shapes, xp) / shapes["nu"]
        return log_jacobian


def _bound(x: Tensor, lower: float, upper: float, typical: Any, xp: Any) -> tuple[Tensor, Any]:
    """A value between the bounds, and the log of its slope in `x` if that varies."""
    if upper - lower < inf:
        return lower + (upper - lower) * xp.sigmoid(x), x - 2 * xp.softplus(x)
    if upper < inf:
        return upper - xp.exp(x), x
    if lower == -inf:
        return x, None
    if typical is not None and lower >= 0:
        return lower + typical * xp.softplus(x), -xp.softplus(-x)
    return lower + xp.exp(x), x


def _unbound(parameter: Parameter, free: Floats, softplus: tuple[str, ...]) -> Floats:
    """The inverse of `_bound` along the last axis. A value on or past a bound is infinitely far."""

    def one(x: Floats, start: float, lower: float, upper: float) -> Floats:
        x = np.clip(x, lower, upper)
        if upper - lower < inf:
            return special.logit((x - lower) / (upper - lower))
        if parameter.name in softplus and lower >= 0:
            size = (x - lower) / start
            return np.where(size > 30, size, np.log(np.expm1(np.minimum(size, 30))))
        return x if (lower, upper) == REAL else np.log(np.minimum(x - lower, upper - x))

    columns = zip(free.T, parameter.free_start, parameter.laws, strict=True)
    with np.errstate(divide="ignore"):
        return np.transpose([one(x, start, *law.bounds) for x, start, law in columns])
