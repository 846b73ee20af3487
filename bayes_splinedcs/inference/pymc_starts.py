"""Starts and transforms under which PyMC's own sampler and optimiser find the posterior easy.

A sampler jitters each unconstrained value by up to 1, which for kappa* is thousands of standard
deviations. So every variable starts at the mode, and its transform makes a unit one posterior
standard deviation. A transform also follows the earlier variables with which its own is
correlated, so that the sampler sees a round posterior. None of this changes the density.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pytensor.tensor as pt

from ..arrays import NUMPY, Floats, Named, Tensor
from ..data import Bins
from ..recursion.coefficients import derive
from ..spec.design import Design
from .coordinates import Coordinates
from .density import Density
from .optimise import FLATTEST_FOR_NUTS, whitening
from .ridges import ON_A_RIDGE, Ridges
from .starts import climb
from .transforms import Bounds, Scaled
from .variables import prior_variable

_CORRELATED = 0.25
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Laplace:
    """Where the posterior lies, as far as its modes and their curvature tell."""

    design: Design
    nearby: dict[str, Floats]  # the mode, and then `_STEP` standard deviations along each axis
    rivals: list[dict[str, Floats]]  # the values at each other mode that matters

    @classmethod
    def of(cls, design: Design, bins: Bins) -> Self:
        coordinates = Coordinates(design)
        centre, root, rivals = np.zeros(coordinates.size), 0.3 * np.eye(coordinates.size), []
        if design.free and (bins.volume > 0).any():
            mode = climb(coordinates, Density(coordinates, bins, "fused", "nuts"))
            if np.isfinite(mode.value):
                centre, root = mode.point, whitening(mode.curvature, FLATTEST_FOR_NUTS)
                rivals = [coordinates.values(point[None]) for point in mode.rivals]
        nearby = coordinates.values(np.vstack([centre, centre + _STEP * root]))
        return cls(design=design, nearby=nearby, rivals=rivals)


class Guided(Scaled):
    """It knows what it was made from, so that `sample` can put `fit`'s coordinates in its place."""

    def __init__(self, bounds: Bounds, slopes: Floats, laplace: Laplace, free_name: str) -> None:
        super().__init__(bounds, slopes)
        self.laplace = laplace
        self.free_name = free_name


def guided_variables(laplace: Laplace, given: Named) -> Iterator[tuple[str, Tensor, Guided]]:
    """The name, random variable and transform of each free parameter that is not `given`."""
    design, nearby = laplace.design, laplace.nearby
    wanted, free = [p for p in design.free if p.free_name not in given], dict(given)
    if not wanted:
        return
    ridges = Ridges(design)
    at_mode = {name: pt.as_tensor(values[0]) for name, values in nearby.items()}
    level = (nearby["omega"] + ridges.mean_log_error(nearby, NUMPY))[0]
    leaders: list[tuple[Tensor, Floats]] = []  # each one's distance from the mode, and its slopes
    for parameter in sorted(wanted, key=lambda p: ON_A_RIDGE.get(p.name, 0)):
        name, bounds = parameter.free_name, Bounds(parameter, nearby[parameter.free_name][0])
        shift, stretch = ridges.shift_and_stretch(parameter, nearby, level, NUMPY)
        unbounded = bounds.unbound((nearby[name] - shift) / stretch, np)
        slopes = (unbounded[1:] - unbounded[0]) / _STEP
        lean, rest = _regressed(slopes, leaders)

        values = derive(design, {**at_mode, **free}, pt)
        guides = [*ridges.shift_and_stretch(parameter, values, level, pt), unbounded[0] + lean]
        guides = [pt.as_tensor(guide, dtype=float) for guide in guides]
        guides = [guide[0] if guide.ndim and not parameter.dim else guide for guide in guides]
        transform = Guided(bounds, rest, laplace, name)
        start = transform.backward(pt.zeros((parameter.n_free,) * transform.ndim_supp), *guides)
        variable = prior_variable(parameter.laws, start, guides)
        free[name] = pt.atleast_1d(variable)
        if parameter.name not in ON_A_RIDGE:
            leaders.append((bounds.distance(free[name], unbounded[0], slopes), slopes))
        yield name, variable, transform


def _regressed(slopes: Floats, leaders: list[tuple[Tensor, Floats]]) -> tuple[Tensor, Floats]:
    """What the leaders that are correlated with a variable predict of it, and the slopes left."""

    def unit(columns: Floats) -> Floats:
        return columns / np.linalg.norm(columns, axis=0)

    close = [each for each in leaders if np.abs(unit(each[1]).T @ unit(slopes)).max() > _CORRELATED]
    if not close:
        return 0.0, slopes
    distances, columns = zip(*close, strict=True)
    weights = np.linalg.lstsq(np.hstack(columns), slopes)[0]
    lean = (pt.concatenate(distances)[:, None] * weights).sum(axis=0)
    return lean, slopes - np.hstack(columns) @ weights
