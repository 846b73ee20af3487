"""Finding the mode, and checking that it is one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ..arrays import Flags, Floats

type Objective = Callable[[Floats], tuple[float, Floats]]

TOLERANCE = 1e-4  # the log density that a Newton step may still promise at a mode
SAME_OPTIMUM = 0.01  # two climbs that end this close in log density agree
FENCE = 14.0  # a factor of a million from the start
_FLATTEST = 1e-3  # curvature below this counts as none
_MAX_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Mode:
    point: Floats
    value: float
    curvature: Floats  # minus the Hessian
    converged: bool
    starts: int = 1
    agreeing: int = 1  # starts that ended here


def fenced(objective: Objective, bounded: Flags) -> Objective:
    """Stop a log or a logit on its way to infinity, before rounding error can pose as a gain."""

    def within_fence(point: Floats) -> tuple[float, Floats]:
        value, gradient = objective(point)
        beyond = bounded * (point - np.clip(point, -FENCE, FENCE))
        return value - float(beyond @ beyond), gradient - 2 * beyond

    return within_fence


def find_mode(
    objective: Objective, scatter: Floats, starts: int, report: Callable[[int], None]
) -> Mode:
    """Climb from the origin and from points scattered around it, and keep the best.

    Up to twice as many starts again are tried until two agree on the best optimum, every second
    one scattered around that optimum. They are the same for every seed, so that a point estimate
    depends on the data alone.
    """
    rng = np.random.default_rng(0)
    ends: list[Mode] = []
    while True:
        start = scatter * rng.standard_normal(len(scatter)) if ends else 0 * scatter
        earlier = max(ends, key=_merit, default=None)
        if earlier and earlier.converged and len(ends) > starts and (len(ends) - starts) % 2:
            start += earlier.point
        ends.append(climb(objective, start, earlier))
        report(len(ends))
        best = max(ends, key=_merit)
        agreeing = sum(bool(abs(end.value - best.value) < SAME_OPTIMUM) for end in ends)
        settled = best.converged and agreeing >= min(starts, 2)
        if len(ends) >= (starts if settled else 3 * starts):
            return Mode(best.point, best.value, best.curvature, best.converged, len(ends), agreeing)


def _merit(end: Mode) -> float:
    return end.value + SAME_OPTIMUM * end.converged


def climb(objective: Objective, point: Floats, earlier: Mode | None = None) -> Mode:
    """Quasi-Newton runs, each in coordinates whitened by the latest Hessian."""
    # A wild start can make the filter explode. Nearer the origin it does not.
    for _ in range(10):
        if np.isfinite(_guarded(objective, point)[0]):
            break
        point = point / 2
    else:
        return Mode(point, -np.inf, np.eye(len(point)), False)

    usable = earlier is not None and earlier.converged
    curvature = earlier.curvature if earlier and usable else curvature_at(objective, point)
    for attempt in range(_MAX_ROUNDS):
        # Far from the mode, a flat direction is no reason to take a long step.
        before = objective(point)[0]
        point = _ascend(objective, point, whitening(curvature, 1.0 if attempt < 2 else 0.01))
        value, gradient = objective(point)
        if earlier and usable and abs(value - earlier.value) < TOLERANCE:
            return earlier
        curvature = curvature_at(objective, point)
        promised = ((whitening(curvature, _FLATTEST).T @ gradient) ** 2).sum() / 2
        if promised < TOLERANCE and np.linalg.eigvalsh(curvature)[0] > -10 * _FLATTEST:
            return Mode(point, value, curvature, True)
        if attempt >= 2 and value - before < TOLERANCE / 100:
            break
    return Mode(point, value, curvature, False)


def whitening(curvature: Floats, flattest: float) -> Floats:
    """A symmetric square root of the inverse curvature, made positive definite."""
    eigenvalues, vectors = np.linalg.eigh(curvature)
    return vectors / np.sqrt(np.maximum(np.abs(eigenvalues), flattest)) @ vectors.T


def _ascend(objective: Objective, origin: Floats, root: Floats) -> Floats:
    baseline = objective(origin)[0]

    def loss(z: Floats) -> tuple[float, Floats]:
        value, gradient = _guarded(objective, origin + root @ z)
        # A finite wall makes the line search back off, where an infinite one would end it.
        if value < baseline - 1e4 or np.abs(root @ z).max() > 4 * FENCE:
            return 1e4, np.zeros_like(z)
        return baseline - value, -root @ gradient

    options = {"maxiter": 150, "maxcor": 30, "ftol": 1e-13, "gtol": 1e-5}
    result = minimize(loss, np.zeros(len(origin)), jac=True, method="L-BFGS-B", options=options)
    return origin + root @ result.x if result.fun <= 0 and np.isfinite(result.x).all() else origin


def _guarded(objective: Objective, point: Floats) -> tuple[float, Floats]:
    value, gradient = objective(point)
    return (value if np.isfinite(value) and np.isfinite(gradient).all() else -np.inf), gradient


def curvature_at(objective: Objective, point: Floats, step: float = 1e-4) -> Floats:
    """Minus the Hessian, by central differences of the exact gradient."""
    moves = step * np.eye(len(point))
    rows = np.array([objective(point - move)[1] - objective(point + move)[1] for move in moves])
    rows = np.nan_to_num(rows, nan=0.0, posinf=0.0, neginf=0.0)
    return (rows + rows.T) / (4 * step)
