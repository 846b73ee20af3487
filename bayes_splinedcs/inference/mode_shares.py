"""How a posterior's draws are shared among its maxima.

Unlike Laplace's approximation, this needs no curvature, so it holds where a maximum is on an edge.
"""

import numpy as np
import pandas as pd
import scipy

from ..arrays import Floats

_FARTHEST = 6.0  # posterior sds. ML can send a shape to infinity, which must not decide a share
_SMOOTHING = 0.1  # of the way between two maxima
_BORDERS = np.linspace(0.15, 0.85, 29)


def shares_of(maxima: pd.DataFrame, draws: pd.DataFrame) -> Floats:
    """Each draw goes to one of its two nearest maxima, by its side of the valley between them.

    Distances are in each parameter's posterior standard deviations.
    """
    if len(maxima) == 1:
        return np.ones(1)
    draws = draws.loc[:, draws.nunique() > 1]
    points = ((draws - draws.mean()) / draws.std()).to_numpy()
    peaks = ((maxima[draws.columns] - draws.mean()) / draws.std()).to_numpy()
    peaks = peaks.clip(-_FARTHEST, _FARTHEST)

    distances = np.linalg.norm(points[:, None] - peaks, axis=2)
    nearest_two = np.sort(np.argsort(distances, axis=1)[:, :2], axis=1)
    counts = np.zeros(len(peaks))
    for first, second in np.unique(nearest_two, axis=0):
        between = points[(nearest_two == (first, second)).all(axis=1)]
        axis = peaks[second] - peaks[first]
        along = (between - peaks[first]) @ axis / max(axis @ axis, np.finfo(float).eps)
        is_beyond = along > _border(along)
        counts[first] += (~is_beyond).sum()
        counts[second] += is_beyond.sum()
    return counts / len(points)


def _border(along: Floats) -> float:
    """Where draws are sparsest between maxima at 0 and 1. With no such valley, it is half way."""
    density = scipy.stats.norm.pdf(_BORDERS[:, None], along, _SMOOTHING).sum(axis=1)
    lowest = density.argmin()
    return _BORDERS[lowest] if 0 < lowest < len(_BORDERS) - 1 else 0.5
