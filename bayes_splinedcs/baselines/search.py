"""Bounded minimisation that checks its own result, and the derivatives around it."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from ..arrays import Floats

MAX_ITERATIONS = 1000
RESTARTS = 3
# On a loss per observation. Where the curvature is near 1, this is the distance to the optimum.
GRADIENT_TOLERANCE = 1e-3


def minimise(
    loss_and_gradient: Callable[[Floats], tuple[float, Floats]],
    starts: Iterable[Floats],
    bounds: Bounds,
) -> tuple[Floats, tuple[str, ...]]:
    """The lowest point found from any start, and what is wrong with it, if anything."""

    def descend(start: Floats) -> Any:
        options = {"maxiter": MAX_ITERATIONS, "maxcor": 30, "ftol": 1e-13, "gtol": 1e-6}
        return minimize(
            loss_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )

    def slope(result: Any) -> float:
        """The steepest descent that the bounds leave open."""
        return np.abs(np.clip(result.x - result.jac, bounds.lb, bounds.ub) - result.x).max()

    best = min(map(descend, starts), key=lambda result: np.nan_to_num(result.fun, nan=np.inf))
    for _ in range(RESTARTS):
        if slope(best) < GRADIENT_TOLERANCE:
            break
        best = descend(best.x)  # forgets the curvature on which the search stalled
    if slope(best) < GRADIENT_TOLERANCE:
        return best.x, ()
    return best.x, (
        f"The optimiser stopped where the gradient is still {slope(best):.2g}. "
        "Try more days, wider bins or a simpler model.",
    )


def jacobian(function: Callable[[Floats], Any], point: Floats, step: float = 1e-6) -> Floats:
    """Central differences, with the coordinates of `point` along the last axis."""
    nudges = step * np.eye(len(point))
    differences = [function(point + nudge) - function(point - nudge) for nudge in nudges]
    return np.stack(differences, axis=-1) / (2 * step)


def standard_errors(information: Floats, transform: Floats) -> Floats:
    """Of `transform @ estimates`. They are NaN where the data leave a value undetermined."""
    if not np.isfinite(information).all():
        return np.full(len(transform), np.nan)
    curvature, directions = np.linalg.eigh(information)
    flat = curvature <= 1e-12 * np.abs(curvature).max(initial=0)
    loadings = transform @ directions
    sd = np.sqrt(loadings[:, ~flat] ** 2 @ (1 / curvature[~flat]))
    return np.where(np.abs(loadings[:, flat]).max(axis=1, initial=0) > 1e-3, np.nan, sd)
