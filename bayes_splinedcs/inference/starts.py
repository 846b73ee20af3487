"""Where the optimiser starts. The likelihood's maxima differ in which component does which job."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..spec.laws import REAL
from .coordinates import Coordinates
from .density import Density
from .optimise import Fenced, Mode, find_mode

_DYNAMICS = ("kappa_mu", "kappa_eta", "kappa_beta", "rho", "pacf", "phi", "decay")
# Moves from the origin of the coordinates. Either the level or the first AR component can follow
# slow changes.
_LEVEL_LEADS = {"kappa_mu": 1.2, "rho_1": -1.2}
# Firm priors rule these out: a level that does all such work, one that does none, and a first
# component so persistent, and so small, that the second does most of what it would.
_UNDER_WEAK_PRIORS = (
    {"kappa_mu": 17.0, "rho_1": -1.8},
    {"kappa_mu": -2.5, "rho_1": 0.7, "kappa_eta_1": 0.4},
    {"kappa_mu": 2.0, "rho_1": 1.4, "pacf_1": -2.2, "kappa_eta_1": -0.9, "kappa_eta_2": 0.5},
)
# The first component as a brief wave, on a level that does the slow work. No estimate should be
# sought there, but a posterior may have an arm there, which a sampler must know of.
_WAVE = {"kappa_mu": 25.0, "rho_1": -2.4, "pacf_1": -3.5, "kappa_eta_1": -1.8, "rho_ratio_2": 1.2}


def climb(
    coordinates: Coordinates,
    density: Density,
    starts: int = 3,
    report: Callable[[int], None] = lambda done: None,
) -> Mode:
    """The best mode that `starts` scattered points lead to, and those that the model calls for."""
    design = coordinates.design
    # Optima differ in the dynamics, so little else is disturbed.
    scatter = [
        np.full(p.n_free, 0.6 if p.name.startswith(_DYNAMICS) else 0.05) for p in design.free
    ]
    also = _telling_starts(coordinates, density.method)
    objective = Fenced(density, coordinates.fence)
    return find_mode(objective, np.concatenate(scatter), starts, report, also)


def climb_from(coordinates: Coordinates, density: Density, start: Floats) -> Mode:
    """The mode that one climb leads to."""
    objective = Fenced(density, coordinates.fence)
    return find_mode(objective, 0 * start, 1, lambda done: None, origin=start)


def _telling_starts(coordinates: Coordinates, method: str) -> list[Floats]:
    slices, gain = coordinates.slices, coordinates.design.parameters.get("kappa_mu")
    if gain is None or not gain.n_free:
        return []
    if gain.bounds == REAL:  # no climb takes the gain below zero by itself
        moves = [{"kappa_mu": -1.3 * (gain.free_start / gain.free_unit).item()}]
    elif "rho_1" in slices:
        weak = coordinates.design.spec.has_weak_priors
        moves = [_LEVEL_LEADS, *_UNDER_WEAK_PRIORS * (weak or method == "ml")]
        moves += [_WAVE] * (weak and method == "nuts")
    else:
        return []
    points = np.zeros((len(moves), coordinates.size))
    for point, move in zip(points, moves, strict=True):
        for name in move.keys() & slices.keys():
            point[slices[name].start] = move[name]
    return list(points)
