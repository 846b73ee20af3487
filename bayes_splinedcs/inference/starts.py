"""Where the optimiser starts. The likelihood's maxima differ in which component does which job."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Floats
from ..data import VolumeData
from ..distributions.registry import CLASSICAL
from ..spec.design import Design
from ..spec.laws import REAL
from .coordinates import Coordinates
from .density import Density, Engine
from .optimise import Fenced, Mode, best_of, climb_each, distinct, first_steps, search

USUAL_STARTS = 3
_DYNAMICS = ("kappa_mu", "kappa_eta", "kappa_beta", "rho", "pacf", "phi", "decay")
_GAINS = ("kappa_mu", "kappa_eta", "kappa_beta", "kappa_own", "kappa_near")
_TO_A_TINY_GAIN = -5.0  # in its log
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


def _quietly(done: int) -> None:
    """A report of progress that nobody reads."""


def climb(coordinates: Coordinates, density: Density) -> Mode:
    """The best mode that the usual starts lead to."""
    return best_of(_search(coordinates, density, USUAL_STARTS, _quietly, given=[]))


def climb_widely(
    coordinates: Coordinates,
    density: Density,
    sample: VolumeData,
    starts: int = USUAL_STARTS,
    report: Callable[[int], None] = _quietly,
    given: Sequence[Floats] = (),
) -> Mode:
    """Also from the points `given`, and from the best fit of the static model within this one."""
    static = _static_within(coordinates.design, sample)
    if static is None:
        return best_of(_search(coordinates, density, starts, report, given))
    engine: Engine = "scan" if density.scan else "fused"
    of_static = Density(static, sample.bins, engine, density.method, density.cores)
    usual = climb(static, of_static)
    found = [usual]
    if starts > USUAL_STARTS:
        ends = _search(static, of_static, starts, _quietly, given=[])
        found += [end for end in distinct(ends) if end.value > usual.value]
    first, *higher = (coordinates.locate(static.values(end.point[None])) for end in found)
    # What only more starts have found stays out of the search, so that its sequence is the same.
    ends = _search(coordinates, density, starts, report, [*given, first])
    return best_of([*ends, *(climb_from(coordinates, density, point) for point in higher)])


def climb_from(coordinates: Coordinates, density: Density, start: Floats) -> Mode:
    """Where one climb ends, which may be at no maximum."""
    objective = Fenced(density, coordinates.fence)
    return climb_each(objective, [start], first_steps(objective, start), known=[])[0]


def _search(
    coordinates: Coordinates,
    density: Density,
    starts: int,
    report: Callable[[int], None],
    given: Sequence[Floats],
) -> list[Mode]:
    # Optima differ in the dynamics, so little else is disturbed.
    scatter = [
        np.full(p.n_free, 0.6 if p.name.startswith(_DYNAMICS) else 0.05)
        for p in coordinates.design.free
    ]
    also = [*_telling_starts(coordinates, density.method), *_calm_starts(coordinates), *given]
    objective = Fenced(density, coordinates.fence)
    return search(objective, np.concatenate(scatter), starts, report, also)


def _static_within(design: Design, sample: VolumeData) -> Coordinates | None:
    """The same model with knots that stand still, if this one estimates how they move."""
    spec = design.spec
    if spec.spline is None or not any(parameter.name == "kappa_star" for parameter in design.free):
        return None
    without = {
        setting: {k: v for k, v in getattr(spec, setting).items() if not k.startswith("kappa_star")}
        for setting in ("priors", "fixed", "values", "standard_errors")
    }
    static = Design(spec.replace(spline=spec.spline.replace(dynamic=False), **without), sample)
    return Coordinates(static) if static.free else None


def _calm_starts(coordinates: Coordinates) -> list[Floats]:
    """With tiny gains. The usual ones suit the papers' laws, and can make another's explode."""
    if coordinates.design.law in CLASSICAL.values():
        return []
    point = np.zeros(coordinates.size)
    for parameter in coordinates.free:
        if parameter.name.startswith(_GAINS):
            is_signed = parameter.bounds == REAL
            move = -parameter.free_start / parameter.free_unit if is_signed else _TO_A_TINY_GAIN
            point[coordinates.slices[parameter.free_name]] = move
    return [point]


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
