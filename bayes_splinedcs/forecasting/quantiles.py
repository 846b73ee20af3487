"""Quantiles and running sums over simulated paths, quick enough to re-plan after every bar."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..arrays import Floats, Ints
from ..cores import across_cores

_WORTH_A_THREAD = 50_000  # numbers to sort


def quantiles(paths: Floats, levels: Sequence[float], overwrite: bool = False) -> Floats:
    """`np.quantile(paths, levels, axis=0)`, which is slower than a sort in vector instructions."""
    ordered = paths.T if overwrite else np.empty(paths.shape[::-1])

    def sort(begin: int, end: int) -> None:
        if not overwrite:
            ordered[begin:end] = paths.T[begin:end]
        ordered[begin:end].sort()

    across_cores(sort, len(ordered), ordered.size // _WORTH_A_THREAD)
    columns, parts = _places(len(paths), *levels)
    below, above = ordered.T[columns]
    if np.isfinite(ordered[:, [0, -1]]).all():
        return below + (above - below) * parts
    with np.errstate(invalid="ignore"):
        between = np.where(below == above, below, below + (above - below) * parts)
    return np.where(np.isnan(ordered[:, -1]), np.nan, between)


@lru_cache(maxsize=16)
def _places(n: int, *levels: float) -> tuple[Ints, Floats]:
    """Among `n` sorted numbers: the two around each level, and how far it lies between them."""
    places = np.multiply(levels, n - 1)
    return np.array([np.floor(places), np.ceil(places)], np.int64), places[:, None] % 1


def share_bands(paths: Floats, levels: Sequence[float]) -> tuple[Floats, Floats]:
    """Quantiles of each bin's share of its path, and of the share so far, over paths that trade."""
    totals = paths.sum(axis=1)
    if not totals.all():
        paths, totals = paths[totals != 0], totals[totals != 0]
    shares = np.divide(paths.T, totals, order="C")
    so_far = np.empty_like(shares)
    so_far[0] = shares[0]
    for before, share, after in zip(so_far, shares[1:], so_far[1:], strict=False):
        np.add(before, share, out=after)  # np.cumsum would take one path at a time
    return quantiles(shares.T, levels, True), quantiles(so_far.T, levels, True)
