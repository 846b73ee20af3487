"""Noticing a change of price that looks like a split."""

import numpy as np

from ...grid.bins import Bins

# Splits are by a whole number, or by three for two.
_THREE_FOR_TWO = 1.5
_NEARER_TO_TWO = 1.75
# How far the night's own move may take the price from the exact ratio. News can move a price by
# a third, so three for two must be met closely.
_SLACK = 0.12
_SLACK_OF_THREE_FOR_TWO = 0.02


def likely_split(bins: Bins, are_counts: bool = False) -> str | None:
    """A warning of the first night over which the price changes by the ratio of a split."""
    if (bins.price < 0).any():
        return None  # such prices pass through zero, so their ratios mean nothing
    priced = np.flatnonzero(bins.price > 0)
    before, after = priced[:-1], priced[1:]
    ratio = bins.price[before] / bins.price[after]
    size = np.maximum(ratio, 1 / ratio)
    nearest = np.where(size < _NEARER_TO_TWO, _THREE_FOR_TWO, size.round())
    slack = np.where(nearest == _THREE_FOR_TWO, _SLACK_OF_THREE_FOR_TWO, _SLACK)
    overnight = bins.day[before] != bins.day[after]
    likely = overnight & (np.abs(size / nearest - 1) < slack)
    if not likely.any():
        return None
    first = likely.argmax()
    day = bins.day[after[first]]
    factor = nearest[first] ** np.sign(ratio[first] - 1)
    restated = "prices" if are_counts else "volume"
    return (
        f"The price goes from {bins.price[before[first]]:g} to {bins.price[after[first]]:g} on "
        f"{day}, as in a split. To restate earlier {restated}, set splits={day}:{factor:.4g}."
    )
