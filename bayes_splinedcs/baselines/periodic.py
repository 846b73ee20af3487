"""The time-of-day pattern: averages by bin, and the Fourier basis that smooths them."""

from typing import Literal

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats, Ints
from ..data import VolumeData


def bin_names(name: str, data: VolumeData) -> list[str]:
    """A parameter's name for each bin of the day, such as phi[09:30]."""
    return [f"{name}[{label}]" for label in data.hours.labels]


def by_bin(name: str, data: VolumeData, estimate: pd.Series) -> Floats:
    return estimate[bin_names(name, data)].to_numpy()


def bin_totals(values: Floats, position: Ints, bins_per_day: int) -> tuple[Floats, Ints]:
    """The sum and the number of the values that are not NaN, for each bin of the day."""
    known = ~np.isnan(values)
    totals = np.bincount(position[known], values[known], bins_per_day).astype(float)
    return totals, np.bincount(position[known], minlength=bins_per_day)


def bin_means(values: Floats, position: Ints, bins_per_day: int) -> Floats:
    """The mean for each bin of the day. A bin with no value borrows from its neighbours."""
    totals, counts = bin_totals(values, position, bins_per_day)
    seen = counts > 0
    return _fill_in(totals[seen] / counts[seen], seen)


def traded_bins(data: VolumeData) -> Flags:
    """Which bins of the day ever had volume, so that a log effect can be estimated."""
    bins = data.bins
    return np.bincount(bins.position[bins.volume > 0], minlength=data.bins_per_day) > 0


def fourier_basis(traded: Flags, harmonics: int | Literal["all"]) -> Floats:
    """A constant, then a cosine and a sine for each harmonic, with a row for each bin.

    With "all", each traded bin has a free effect, and the others an interpolated one.
    """
    n_traded = int(traded.sum())
    if harmonics != "all" and 2 * harmonics + 1 < n_traded:
        return _waves(len(traded), 2 * harmonics + 1)
    return np.column_stack([_fill_in(wave, traded) for wave in _waves(n_traded, n_traded).T])


def _waves(period: int, n_columns: int) -> Floats:
    column = np.arange(n_columns)
    angle = 2 * np.pi / period * np.outer(np.arange(period), (column + 1) // 2)
    return np.where((column % 2 == 0) & (column > 0), np.sin(angle), np.cos(angle))


def _fill_in(values: Floats, seen: Flags) -> Floats:
    return np.interp(np.arange(len(seen)), np.flatnonzero(seen), values)
