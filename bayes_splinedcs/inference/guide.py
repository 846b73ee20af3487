"""Starts and transforms under which PyMC's own sampler and optimiser find the posterior easy.

A sampler jitters each unconstrained value by up to 1, which for kappa* is thousands of standard
deviations. So every variable starts at the mode, and its transform makes a unit one posterior
standard deviation. Three transforms also follow other variables, to straighten the ridges
between them. None of this changes the density.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ..arrays import NUMPY, Floats, Named, Tensor
from ..data import Bins
from ..distributions.families import FAMILIES, Parent
from ..recursion.coefficients import derive
from ..spec.design import Design
from ..spec.laws import POSITIVE, REAL
from ..spec.parameter import Parameter
from .coordinates import Coordinates
from .density import Density
from .estimate import _scatter
from .optimise import Fenced, find_mode, whitening
from .variables import prior_variable

_FOLLOWERS = {"nu": 1, "omega": 2, "gamma": 3}  # each comes after all that it follows
_STEP = 1e-3


def guided_variables(
    design: Design, bins: Bins, given: Named
) -> Iterator[tuple[str, Tensor, "Scaled"]]:
    """The name, random variable and transform of each free parameter that is not `given`."""
    wanted, free = [p for p in design.free if p.free_name not in given], dict(given)
    if not wanted:
        return
    guide = _Guide(design, laplace_draws(design, bins))
    for parameter in sorted(wanted, key=lambda p: _FOLLOWERS.get(p.name, 0)):
        variable, transform = guide.variable(parameter, free)
        free[parameter.free_name] = pt.atleast_1d(variable)
        yield parameter.free_name, variable, transform


def laplace_draws(design: Design, bins: Bins) -> dict[str, Floats]:
    """Every parameter at the mode, and then `_STEP` standard deviations along each axis from it."""
    coordinates = Coordinates(design)
    centre, root = np.zeros(coordinates.size), 0.3 * np.eye(coordinates.size)
    if (bins.volume > 0).any():
        objective = Fenced(Density(coordinates, bins, "fused", "nuts"), coordinates.bounded)
        mode = find_mode(objective, _scatter(design), 3, lambda done: None)
        if np.isfinite(mode.value):
            centre, root = mode.point, whitening(mode.curvature, 0.25)
    return coordinates.values(np.vstack([centre, centre + _STEP * root]))


class Scaled(Transform):
    """x = shift + stretch * bound(centre + root @ z), where shift and stretch are the guides."""

    name = "scaled"

    def __init__(self, parameter: Parameter, nearby: Floats) -> None:
        """`nearby` holds (x - shift) / stretch for each of the `laplace_draws`."""
        self.ndim_supp = int(parameter.dim is not None)
        self.ends = [law.bounds for law in parameter.laws]
        # Above its mode the level's gain is better taken as it is, and only below it in logs.
        self.knee = nearby[0, 0] - self.ends[0][0] if parameter.name == "kappa_mu" else None
        unbounded = self._each(self._unbound, nearby, np)
        slopes = (unbounded[1:] - unbounded[0]) / _STEP
        _, spreads, axes = np.linalg.svd(slopes, full_matrices=False)
        self.centre, self.root = unbounded[0], axes.T * spreads @ axes

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        unbounded = self._each(self._unbound, pt.atleast_1d((value - inputs[-2]) / inputs[-1]), pt)
        return self._shaped((unbounded - self.centre) @ np.linalg.inv(self.root))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return inputs[-2] + inputs[-1] * self._each(self._bound, self._coloured(value), pt)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        slopes = self._each(self._log_slope, self._coloured(value), pt) + pt.log(inputs[-1])
        return slopes.sum() + np.linalg.slogdet(self.root)[1]

    def _coloured(self, z: Tensor) -> Tensor:
        if self.ndim_supp:
            return self.centre + z @ self.root
        return self.centre[0] + z * self.root[0, 0]

    def _shaped(self, vector: Tensor) -> Tensor:
        return vector if self.ndim_supp else vector[0]

    def _each(self, function: Any, x: Tensor, xp: Any) -> Tensor:
        if len(set(self.ends)) == 1:
            return function(x, *np.array(self.ends[0]), xp)
        pieces = [function(x[..., i], *np.array(ends), xp) for i, ends in enumerate(self.ends)]
        return xp.stack(pieces, axis=-1)

    def _bound(self, u: Tensor, lower: float, upper: float, xp: Any) -> Tensor:
        if upper - lower < inf:
            return lower + (upper - lower) * xp.sigmoid(u)
        if lower > -inf:
            return lower + (self.knee * xp.softplus(u) if self.knee else xp.exp(u))
        return upper - xp.exp(u) if upper < inf else u

    def _unbound(self, x: Tensor, lower: float, upper: float, xp: Any) -> Tensor:
        if upper - lower < inf:
            return xp.log(x - lower) - xp.log(upper - x)
        if lower > -inf and self.knee:
            return (x - lower) / self.knee + xp.log(-xp.expm1((lower - x) / self.knee))
        if lower > -inf:
            return xp.log(x - lower)
        return xp.log(upper - x) if upper < inf else x

    def _log_slope(self, u: Tensor, lower: float, upper: float, xp: Any) -> Tensor:
        if upper - lower < inf:
            return np.log(upper - lower) + u - 2 * xp.softplus(u)
        if lower > -inf and self.knee:
            return np.log(self.knee) - xp.softplus(-u)
        return xp.zeros_like(u) if (lower, upper) == REAL else u


@dataclass(frozen=True, eq=False)
class _Guide:
    design: Design
    nearby: dict[str, Floats]  # the `laplace_draws`

    def variable(self, parameter: Parameter, free: Named) -> tuple[Tensor, Scaled]:
        """`free` holds the variables made so far, as vectors."""
        name, shape = parameter.free_name, (-1,) if parameter.dim else ()
        shift, stretch = self._follow(parameter, self.nearby, NUMPY)
        nearby = (self.nearby[name] - shift) / stretch

        at_mode = {key: pt.as_tensor(value[0]) for key, value in self.nearby.items()}
        values = {**derive(self.design, {**at_mode, **free}, pt), **free}
        guides = [pt.as_tensor(x, dtype=float) for x in self._follow(parameter, values, pt)]
        guides = [x[0] if x.ndim and not parameter.dim else x for x in guides]
        start = guides[0] + guides[1] * nearby[0].reshape(shape)
        return prior_variable(parameter.laws, start, guides), Scaled(parameter, nearby)

    def _follow(self, parameter: Parameter, values: Named, xp: Any) -> tuple[Tensor, Tensor]:
        """A shift and a stretch that leave about the same of a parameter, whatever the others."""
        parameters = self.design.parameters
        bounds = {law.bounds for law in parameter.laws}
        if parameter.name == "nu" and bounds == {POSITIVE} and "tail_index" not in parameters:
            return 0.0, self._moments_of_z(values, xp)[1] ** 0.5
        if parameter.name == "omega" and bounds == {REAL}:
            level = (self.nearby["omega"] + self._mean_log_error(self.nearby, NUMPY))[0]
            shift = level - self._mean_log_error(values, xp)
            return shift, self._bins_that_tell(values) ** -0.5 if self._has_funnel else 1.0
        moves = "kappa_star_raw" in self.nearby and self._has_funnel
        if parameter.name == "gamma" and bounds == {REAL} and moves:
            drift = values["kappa_star"] * self._mean_score_sum(values, xp)
            return -parameter.free_part(drift), 1.0
        return 0.0, 1.0

    @property
    def _has_funnel(self) -> bool:
        gain = self.design.parameters.get("kappa_mu")
        return gain is not None and gain.n_free > 0 and gain.bounds[0] >= 0

    def _moments_of_z(self, values: Named, xp: Any) -> tuple[Tensor, Tensor]:
        """A rough mean and variance of nu log(error). Any would be valid."""
        family = FAMILIES[self.design.spec.errors]
        shapes, mean, variance = {**family.pinned, **values}, 0.0, 0.0
        signs = {Parent.GB2: {"xi": 1, "zeta": -1}, Parent.GENERALISED_GAMMA: {"xi": 1}}
        for name, sign in signs.get(family.parent, {}).items():
            mean = mean + sign * (xp.log(shapes[name]) - 0.55 / shapes[name])
            variance = variance + 1 / shapes[name] + 0.6 / shapes[name] ** 2
        return mean, variance

    def _mean_log_error(self, values: Named, xp: Any) -> Tensor:
        return self._moments_of_z(values, xp)[0] / values.get("nu", 1.0)

    def _gain_and_inertia(self, values: Named) -> tuple[Tensor, Tensor]:
        """In a linear filter, the level closes its gap to the data at the ratio of these two."""
        scales = self.design.scales
        inertia = scales.variance
        for j in range(1, len(self.design.spec.ar) + 1):
            rest = 1 - values[f"phi_{j}"].sum(axis=-1)[..., None]
            inertia = inertia + abs(values[f"kappa_eta_{j}"]) / (
                abs(rest) + 1 / scales.counts.sum()
            )
        # A user's own variable, or `pm.do`, may put the gain at zero or below.
        return abs(values["kappa_mu"]) + 1e-12 * scales.variance, inertia

    def _bins_that_tell(self, values: Named) -> Tensor:
        """The first few bins speak of omega directly, and later ones until the level has moved."""
        (gain, inertia), scales = self._gain_and_inertia(values), self.design.scales
        return 4 + scales.variance**2 / (2 * inertia * (gain + 2 * inertia / scales.counts.sum()))

    def _mean_score_sum(self, values: Named, xp: Any) -> Tensor:
        """The first knots lie kappa* times this from their averages, which the data pin down."""
        (gain, inertia), scales = self._gain_and_inertia(values), self.design.scales
        spans = len(scales.levels)
        remaining = scales.counts.sum() * (1 - (np.arange(spans) + 0.5) / spans)
        gaps = scales.levels - values["omega"] - self._mean_log_error(values, xp)
        return (-xp.expm1(-remaining * gain / inertia) * gaps).mean(axis=-1)[..., None] / gain
