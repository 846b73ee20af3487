"""The PyMC transform from a standard value to a parameter's free values."""

from math import inf
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ..arrays import Floats, Tensor
from ..spec.laws import REAL
from ..spec.parameter import Parameter

_FARTHEST = 8.0  # standard deviations


class Bounds:
    """The map from the real line to each free value's own interval."""

    def __init__(self, parameter: Parameter, typical: Floats) -> None:
        self.is_vector, self.ends = bool(parameter.dim), [law.bounds for law in parameter.laws]
        # Above its typical value the level's gain is better taken as it is, and below it in logs.
        self.knee = typical[0] - self.ends[0][0] if parameter.name == "kappa_mu" else None

    def bound(self, u: Tensor) -> Tensor:
        return self._each(self._bound, u, pt)

    def unbound(self, x: Tensor, xp: Any) -> Tensor:
        return self._each(self._unbound, x, xp)

    def log_slope(self, u: Tensor) -> Tensor:
        return self._each(self._log_slope, u, pt)

    def distance(self, x: Tensor, centre: Floats, slopes: Floats) -> Tensor:
        """From `centre`, unbounded. It is finite even where `pm.do` puts x on or past a bound."""
        reach = _FARTHEST * np.linalg.norm(slopes, axis=0)
        ends = (self.bound(pt.as_tensor(centre + side * reach)) for side in (-1, 1))
        return self.unbound(pt.clip(x, *ends), pt) - centre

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


class Scaled(Transform):
    """x = shift + stretch * bound(centre + z @ root). A `PriorRV`'s guides are the first three."""

    name = "scaled"

    def __init__(self, bounds: Bounds, slopes: Floats) -> None:
        """The unbounded value's covariance is `slopes.T @ slopes`."""
        self.bounds, self.ndim_supp = bounds, int(bounds.is_vector)
        _, spreads, axes = np.linalg.svd(slopes, full_matrices=False)
        self.root = axes.T * spreads @ axes

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        shift, stretch, centre = inputs[-3:]
        unbounded = self.bounds.unbound((value - shift) / stretch, pt)
        return self._times(unbounded - centre, np.linalg.inv(self.root))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        shift, stretch, centre = inputs[-3:]
        return shift + stretch * self.bounds.bound(centre + self._times(value, self.root))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        _, stretch, centre = inputs[-3:]
        slopes = self.bounds.log_slope(centre + self._times(value, self.root)) + pt.log(stretch)
        return slopes.sum() + np.linalg.slogdet(self.root)[1]

    def _times(self, x: Tensor, matrix: Floats) -> Tensor:
        return x @ matrix if self.ndim_supp else x * matrix[0, 0]
