"""Noticing a change of price that looks like a split."""

import numpy as np

from ...grid.bins import Bins


def likely_split(bins: Bins) -> str | None:
    priced = np.flatnonzero(bins.price > 0)
    ratio = bins.price[priced[:-1]] / bins.price[priced[1:]]
    size = np.maximum(ratio, 1 / ratio)
    nearest = np.where(size < 1.75, 1.5, size.round())
    overnight = bins.day[priced[:-1]] != bins.day[priced[1:]]
    likely = overnight & (np.abs(size / nearest - 1) < np.where(nearest < 2, 0.02, 0.12))
    if not likely.any():
        return None
    at = likely.argmax()
    day, factor = bins.day[priced[at + 1]], nearest[at] ** np.sign(ratio[at] - 1)
    return (
        f"The price goes from {bins.price[priced[at]]:g} to {bins.price[priced[at + 1]]:g} on "
        f"{day}, as in a split. To restate earlier volume, set splits={day}:{factor:.4g}."
    )
