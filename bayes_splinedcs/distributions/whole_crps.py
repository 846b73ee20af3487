"""The CRPS of a law of whole numbers: a sum of the squared gaps between two cdfs."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats

DRAWS = 20  # of the parameters, that are enough for a sum over so many numbers
NEGLIGIBLE = 1e-6  # the probability beyond the likely numbers
# Of even width, and as many again that widen into the tail. For fewer numbers, the sum is exact.
_CELLS = 96


def whole_crps(
    cdf: Callable[[Floats], Floats], seen: Floats, lowest: Floats, highest: Floats
) -> Floats:
    """For each bin, given its likely numbers. `cdf` takes and gives the shape (cells, bins)."""
    seen, end = np.nan_to_num(seen), highest + 1
    even = np.linspace(lowest, end, _CELLS + 1)
    widening = np.geomspace(lowest + 1, end, _CELLS + 1)
    edges = np.sort(np.vstack([0 * seen, even, widening, np.maximum(end, seen)]).round(), axis=0)
    widths = np.diff(edges, axis=0)
    reached = cdf(edges[:-1] + np.floor(np.maximum(widths - 1, 0) / 2))
    short_of_it = np.clip(seen - edges[:-1], 0, widths)
    return (short_of_it * reached**2 + (widths - short_of_it) * (1 - reached) ** 2).sum(axis=0)
