"""The unconstrained coordinates in which the optimiser and the sampler move."""

from math import inf
from typing import Any

import numpy as np
from scipy import special

from ..arrays import Floats, Tensor
from ..distributions.families import FAMILIES, Parent
from ..recursion.coefficients import NUMPY, Named, derive
from ..spec.design import Design
from ..spec.parameter import POSITIVE, REAL


class Coordinates:
    """A map from a vector of real numbers to the free parameters.

    Bounded parameters get logs and logits. Then two shears straighten the posterior: the data pin
    down the spread and the mean of log volume far better than nu and omega, which trade off
    against xi and zeta along a curve. Shears keep volume, so they add nothing to the Jacobian.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        edges = np.cumsum([0, *(parameter.n_free for parameter in design.free)]).tolist()
        self.slices = {p.free_name: slice(*edges[i : i + 2]) for i, p in enumerate(design.free)}
        self.size = edges[-1]

    @property
    def arrays(self) -> dict[str, Floats]:
        """`Design.arrays`, and where each coordinate starts and how far one unit moves it."""
        starts, units = [np.zeros(0)], [np.zeros(0)]
        for parameter in self.design.free:
            (lower, upper), start = parameter.bounds, parameter.free_start
            if upper < inf:
                starts.append(special.logit((start - lower) / (upper - lower)))
            else:
                starts.append(np.log(start - lower) if lower > -inf else start)
            units.append(parameter.free_unit if parameter.bounds == REAL else np.ones(len(start)))
        return self.design.arrays | {
            "starts": np.concatenate(starts),
            "units": np.concatenate(units),
        }

    def constrain(self, point: Tensor, arrays: Named, xp: Any = NUMPY) -> tuple[Named, Tensor]:
        """The free parameters, and the log Jacobian up to a constant. The origin is the start."""
        shifted = arrays["starts"] + arrays["units"] * point
        free, log_jacobian = {}, 0.0
        for parameter in self.design.free:
            x, (lower, upper) = shifted[..., self.slices[parameter.free_name]], parameter.bounds
            if upper < inf:
                free[parameter.free_name] = lower + (upper - lower) * xp.sigmoid(x)
                log_jacobian += (x - 2 * xp.softplus(x)).sum(axis=-1)
            elif lower > -inf:
                free[parameter.free_name] = lower + xp.exp(x)
                log_jacobian += x.sum(axis=-1)
            else:
                free[parameter.free_name] = x
        return self._shear(free, arrays, xp, log_jacobian)

    def values(self, points: Floats) -> dict[str, Floats]:
        """Every parameter, raw and derived, each of shape (points, size)."""
        return self.complete(self.constrain(points, self.arrays)[0], len(points))

    def complete(self, free: Named, n_draws: int) -> dict[str, Floats]:
        """Add to draws of the free parameters those that are fixed or follow from them."""
        arrays = {
            name: np.tile(array, (n_draws, 1)) if name.endswith("_origin") else array
            for name, array in self.design.arrays.items()
        }
        return {**derive(self.design, free, arrays), **free}

    def _shear(
        self, free: dict[str, Tensor], arrays: Named, xp: Any, log_jacobian: Tensor
    ) -> tuple[Named, Tensor]:
        family, parameters = FAMILIES[self.design.spec.errors], self.design.parameters
        if family.parent == Parent.LOG_NORMAL or "tail_index" in parameters:
            return free, log_jacobian
        shapes: dict[str, Tensor] = dict(family.pinned)
        shapes |= {name: free.get(name, arrays.get(f"{name}_origin")) for name in family.shapes}

        # Rough trigamma and digamma functions are enough, since any shear is valid.
        variance = 1 / shapes["xi"] + 0.6 / shapes["xi"] ** 2
        mean = xp.log(shapes["xi"]) - 0.55 / shapes["xi"]
        if family.parent == Parent.GB2:
            variance = variance + 1 / shapes["zeta"] + 0.6 / shapes["zeta"] ** 2
            mean = mean - xp.log(shapes["zeta"]) + 0.55 / shapes["zeta"]
        if "nu" in free and parameters["nu"].bounds == POSITIVE:
            stretch = (variance / 1.3) ** 0.5 + 0 * free["nu"]
            shapes["nu"] = free["nu"] = free["nu"] * stretch
            log_jacobian = log_jacobian + xp.log(stretch).sum(axis=-1)
        if "omega" in free and parameters["omega"].bounds == REAL:
            free["omega"] = free["omega"] - mean / shapes["nu"]
        return free, log_jacobian
