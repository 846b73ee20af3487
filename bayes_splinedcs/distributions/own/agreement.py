"""Whether a user's density is one, and is the one that their cdf or their sampler describes."""

from collections.abc import Callable

import numpy as np

from ...arrays import Floats

TOLERANCE = 1e-3  # of a probability
N_DRAWS = 100_000
_BY_CHANCE = 3 / np.sqrt(N_DRAWS)  # so many draws stray further from their cdf once in 30 million


def fault_of_total(total: float, has_nan: bool) -> str | None:
    if abs(total - 1) < TOLERANCE:
        return None
    if has_nan:
        return f"its density is not a number in places, and the rest sums to {total:.4g}."
    return f"its density sums to {total:.4g}, and not to 1. Is a constant missing, or does it jump?"


def fault_against(
    points: Floats,
    by_density: Floats,
    cdf: Callable[[Floats], Floats] | None,
    draw: Callable[[np.random.Generator, int], Floats] | None,
) -> str | None:
    """`by_density` is the probability up to each of the `points`."""
    witnesses = {}
    try:
        if cdf:
            witnesses["cdf"] = np.broadcast_to(cdf(points), points.shape), TOLERANCE
        drawn = np.sort(np.ravel(draw(np.random.default_rng(0), N_DRAWS))) if draw else None
    except (TypeError, ValueError, AttributeError) as error:
        return f"its cdf or its draw, which must work on NumPy arrays, failed with: {error}"
    if drawn is not None:
        if len(drawn) != N_DRAWS:
            return f"its draw gave {len(drawn):,} values when it was asked for {N_DRAWS:,}."
        witnesses["draw"] = drawn.searchsorted(points, "right") / N_DRAWS, _BY_CHANCE
    for method, (stated, tolerance) in witnesses.items():
        gaps = np.abs(stated - by_density)
        if not gaps.max() < tolerance:
            worst = gaps.argmax()
            return (
                f"the chance of {points[worst]:.4g} or less is {by_density[worst]:.3f} by its "
                f"density, and {stated[worst]:.3f} by its {method}."
            )
    return None
