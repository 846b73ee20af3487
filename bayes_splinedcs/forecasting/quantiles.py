"""Quantiles and running sums over simulated paths, quick enough to re-plan after every bar."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats


def quantiles(paths: Floats, levels: Sequence[float]) -> Floats:
    """`np.quantile(paths, levels, axis=0)`, which is slower than a sort in vector instructions."""
    ordered = paths.T.copy()
    ordered.sort()
    places = np.multiply(levels, len(paths) - 1)
    below, above = (ordered[:, end(places).astype(int)] for end in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        between = np.where(below == above, below, below + (above - below) * (places % 1))
    return np.where(np.isnan(ordered[:, -1]), np.nan, between.T)


def share_bands(paths: Floats, levels: Sequence[float]) -> tuple[Floats, Floats]:
    """Quantiles of each bin's share of its path, and of the share so far, over paths that trade."""
    totals = paths.sum(axis=1)
    if not totals.all():
        paths, totals = paths[totals != 0], totals[totals != 0]
    shares = np.divide(paths.T, totals, order="C")
    of_each = quantiles(shares.T, levels)
    for t in range(1, len(shares)):  # np.cumsum would take one path at a time
        shares[t] += shares[t - 1]
    return of_each, quantiles(shares.T, levels)
