"""Finding the mode, and checking that it is one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..arrays import Floats
from .thread_lanes import Objective, for_many, side_by_side

TOLERANCE = 1e-4  # the log density that a Newton step may still promise at a mode
SAME_OPTIMUM = 0.01  # two climbs that end this close in log density agree
FENCE = 14.0  # a factor of a million from the start
FLATTEST_FOR_NUTS = 0.25  # no direction is taken to be wider than two units
_NEGLIGIBLE = 10.0  # a mode whose log mass is so far below the best one's does not matter
_FLATTEST = 1e-3  # curvature below this counts as none
_MAX_ROUNDS = 8
_SCATTERED_AT_FIRST = 2  # starts that need not wait to hear where earlier ones ended
_STEP = 1e-4
_STEP_OVER_KINKS = 0.25  # in standard errors


@dataclass(frozen=True, eq=False)
class Mode:
    point: Floats
    value: float
    curvature: Floats  # minus the Hessian
    converged: bool
    starts: int = 1
    agreeing: int = 1  # starts that ended here
    others: tuple["Mode", ...] = ()  # the other maxima that starts ended at

    @property
    def rivals(self) -> tuple[Floats, ...]:
        """The other maxima that may hold a fair part of the mass."""
        least = self.log_mass - _NEGLIGIBLE
        return tuple(other.point for other in self.others if other.log_mass > least)

    @property
    def log_mass(self) -> float:
        """By Laplace's approximation, up to a constant."""
        return self.value + np.linalg.slogdet(whitening(self.curvature, FLATTEST_FOR_NUTS))[1]


@dataclass(frozen=True, eq=False)
class Fenced:
    """Stops a log or a logit on its way to infinity, before rounding error can pose as a gain."""

    objective: Objective
    fence: Floats  # the least and the greatest value of each coordinate

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        values, gradients = self.many(point[None])
        return float(values[0]), gradients[0]

    def many(self, points: Floats) -> tuple[Floats, Floats]:
        values, gradients = for_many(self.objective)(points)
        beyond = points - np.clip(points, *self.fence)
        return values - (beyond**2).sum(axis=1), gradients - 2 * beyond


def find_mode(
    objective: Objective,
    scatter: Floats,
    starts: int,
    report: Callable[[int], None],
    also: Sequence[Floats] = (),
) -> Mode:
    """The best end of `search`."""
    return best_of(search(objective, scatter, starts, report, also))


def search(
    objective: Objective,
    scatter: Floats,
    starts: int,
    report: Callable[[int], None],
    also: Sequence[Floats] = (),
) -> list[Mode]:
    """Where climbs end: from the origin, from `also`, and from scattered points.

    Up to twice as many starts again are tried until two agree on the best optimum. All come from
    one sequence, of which `starts` only says how much to use. So more starts never find less, and
    a point estimate depends on the data alone and on no seed.
    """
    rng = np.random.default_rng(0)
    early = [0 * scatter, *also]
    early += list(scatter * rng.standard_normal((_SCATTERED_AT_FIRST, len(scatter))))
    fewest = starts + len(also)
    most = max(3 * starts + len(also[1:]), fewest)
    finite = (start for start in early if np.isfinite(_guarded(objective, start)[0]))
    root = first_steps(objective, next(finite, early[0]))
    pending = _first_legs(objective, early[:fewest], root)
    ends: list[Mode] = []
    while len(ends) < most:
        if pending:
            start = pending.pop(0)
        elif len(ends) < len(early):
            (start,) = _first_legs(objective, [early[len(ends)]], root)
        else:
            # Every second one lies around the best optimum so far.
            leader = max(ends, key=_merit)
            start = scatter * rng.standard_normal(len(scatter))
            if leader.converged and (len(ends) - _SCATTERED_AT_FIRST) % 2 == 0:
                start += leader.point
            nearer = whitening(leader.curvature, 1.0) if leader.converged else root
            (start,) = _first_legs(objective, [start], nearer)
        ends.append(_finish(objective, start, ends))
        report(len(ends))
        best = best_of(ends)
        if len(ends) >= fewest and best.converged and best.agreeing >= min(starts, 2):
            break
    return ends


def climb_each(
    objective: Objective, points: Sequence[Floats], root: Floats, known: Sequence[Mode]
) -> list[Mode]:
    """Where a climb from each point ends. Its first steps are about as long as `root`'s columns."""
    ends: list[Mode] = []
    for point in _first_legs(objective, points, root):
        ends.append(_finish(objective, point, [*known, *ends]))
    return ends


def first_steps(objective: Objective, start: Floats) -> Floats:
    """A column for each direction, as long as the curvature near `start` suggests."""
    return _steps_at(objective, _pulled_in(objective, start))


def _steps_at(objective: Objective, point: Floats) -> Floats:
    return whitening(curvature_at(objective, point, rough=True), 1.0)


def best_of(ends: Sequence[Mode]) -> Mode:
    """The highest end, with what the others say of it."""
    best = max(ends, key=_merit)
    agreeing = sum(is_same(end, best) for end in ends)
    others = tuple(distinct([best, *(end for end in ends if end.converged)])[1:])
    return replace(best, starts=len(ends), agreeing=agreeing, others=others)


def distinct(ends: Sequence[Mode]) -> list[Mode]:
    """The first of each group of ends that are the same optimum."""
    kept: list[Mode] = []
    for end in ends:
        if not any(is_same(end, other) for other in kept):
            kept.append(end)
    return kept


def is_same(one: Mode, other: Mode) -> bool:
    return bool(abs(one.value - other.value) < SAME_OPTIMUM)


def nearest_mode(objective: Objective, size: int) -> Mode | None:
    """One short climb from the origin and a Newton step, for half the work, if they show a mode."""
    origin = np.zeros(size)
    point = _ascend(objective, origin, _steps_at(objective, origin), flat=0.01)
    value, gradient = _guarded(objective, point)
    if not np.isfinite(value):
        return None
    curvature = curvature_at(objective, point, rough=True)
    try:
        factor = scipy.linalg.cho_factor(curvature)
    except np.linalg.LinAlgError:
        return None
    point = point + scipy.linalg.cho_solve(factor, gradient)
    value, gradient = _guarded(objective, point)
    if not np.isfinite(value):
        return None
    promised = gradient @ scipy.linalg.cho_solve(factor, gradient) / 2
    return Mode(point, value, curvature, True) if promised < TOLERANCE else None


def _first_legs(objective: Objective, starts: Sequence[Floats], root: Floats) -> list[Floats]:
    """The first leg is most of a climb, and these starts take it side by side."""
    safe = [_pulled_in(objective, start) for start in starts]
    return side_by_side(lambda shared, start: _ascend(shared, start, root), objective, safe)


def _merit(end: Mode) -> float:
    return end.value + SAME_OPTIMUM * end.converged


def _pulled_in(objective: Objective, point: Floats) -> Floats:
    """A wild start can make the filter explode. Nearer the origin it does not."""
    for _ in range(10):
        if np.isfinite(_guarded(objective, point)[0]):
            break
        point = point / 2
    return point


def _finish(objective: Objective, point: Floats, earlier: Sequence[Mode]) -> Mode:
    """Quasi-Newton runs, each whitened by the latest Hessian, until that shows a mode."""
    before = -np.inf
    for attempt in range(1, _MAX_ROUNDS + 1):
        value, gradient = _guarded(objective, point)
        if not np.isfinite(value):
            return Mode(point, -np.inf, np.eye(len(point)), False)
        for end in earlier:
            if end.converged and abs(value - end.value) < TOLERANCE:
                return end
        curvature = curvature_at(objective, point)
        promised = ((whitening(curvature, _FLATTEST).T @ gradient) ** 2).sum() / 2
        if promised < TOLERANCE and np.linalg.eigvalsh(curvature)[0] > -10 * _FLATTEST:
            return Mode(point, value, curvature, True)
        if attempt == _MAX_ROUNDS or (attempt > 2 and value - before < TOLERANCE / 100):
            break
        # Far from the mode, a flat direction is no reason to take a long step.
        root = whitening(curvature, 1.0 if attempt < 2 else 0.01)
        point, before = _ascend(objective, point, root), value
    return _on_a_kink(objective, Mode(point, value, curvature, False))


def _on_a_kink(objective: Objective, end: Mode) -> Mode:
    """A term such as abs(u) has a maximum at which the gradient jumps, and so is never zero."""
    curvature = smoothed_curvature(objective, end.point)
    if curvature is None or np.linalg.eigvalsh(curvature)[0] <= 0:
        return end
    gradient = objective(end.point)[1]
    promised = gradient @ np.linalg.solve(curvature, gradient) / 2
    return replace(end, curvature=curvature, converged=bool(promised < SAME_OPTIMUM))


def whitening(curvature: Floats, flattest: float) -> Floats:
    """A symmetric square root of the inverse curvature, made positive definite."""
    eigenvalues, vectors = np.linalg.eigh(curvature)
    return vectors / np.sqrt(np.maximum(np.abs(eigenvalues), flattest)) @ vectors.T


def _ascend(objective: Objective, origin: Floats, root: Floats, flat: float = 1e-5) -> Floats:
    if not np.isfinite(baseline := _guarded(objective, origin)[0]):
        return origin

    def loss(z: Floats) -> tuple[float, Floats]:
        value, gradient = _guarded(objective, origin + root @ z)
        # A finite wall makes the line search back off, where an infinite one would end it.
        if value < baseline - 1e4 or np.abs(root @ z).max() > 4 * FENCE:
            return 1e4, np.zeros_like(z)
        return baseline - value, -root @ gradient

    options = {"maxiter": 150, "maxcor": 30, "ftol": 1e-13, "gtol": flat}
    result = scipy.optimize.minimize(
        loss, np.zeros(len(origin)), jac=True, method="L-BFGS-B", options=options
    )
    return origin + root @ result.x if result.fun <= 0 and np.isfinite(result.x).all() else origin


def _guarded(objective: Objective, point: Floats) -> tuple[float, Floats]:
    value, gradient = objective(point)
    return (value if np.isfinite(value) and np.isfinite(gradient).all() else -np.inf), gradient


def curvature_at(objective: Objective, point: Floats, rough: bool = False) -> Floats:
    """Minus the Hessian, by differences of the exact gradient: central, or if `rough` one-sided."""
    return _symmetric(_differences(objective, point, _STEP * np.eye(len(point)), rough))


def smoothed_curvature(objective: Objective, point: Floats) -> Floats | None:
    """The curvature over longer steps, if short ones straddle a kink. They are then asymmetric."""
    rows = _differences(objective, point, _STEP * np.eye(len(point)))
    if np.abs(rows - rows.T).max() <= 0.01 * np.abs(rows).max():
        return None
    for _ in range(3):
        moves = _STEP_OVER_KINKS * whitening(_symmetric(rows), 1.0)
        if np.linalg.matrix_rank(moves) < len(point):
            return None  # it is no kink but a cliff, as where a filter is chaotic
        rows = _differences(objective, point, moves)
    return _symmetric(rows)


def _differences(objective: Objective, point: Floats, moves: Floats, rough: bool = False) -> Floats:
    size = len(point)
    behind = np.zeros((1, size)) if rough else -moves
    gradients = for_many(objective)(point + np.vstack([moves, behind]))[1]
    with np.errstate(invalid="ignore"):
        rows = np.nan_to_num(gradients[size:] - gradients[:size], nan=0.0, posinf=0.0, neginf=0.0)
    return np.linalg.solve(moves - behind, rows)


def _symmetric(rows: Floats) -> Floats:
    return (rows + rows.T) / 2
