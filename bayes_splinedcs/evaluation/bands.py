"""How far from uniform the PIT of a right forecast strays, and what a check could detect."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.special import betainc, ndtr, ndtri

from ..arrays import Floats

LEVEL = 0.05
GRID = np.linspace(0, 1, 101)[1:-1]
_NULL_SAMPLES = 2000
# The faults that a check must be able to find, in standard deviations of the forecast: outcomes
# spread half as wide again (so 90% intervals cover 73%), and outcomes one higher or lower.
_FAULTS = ((0.0, 1.5), (1.0, 1.0), (-1.0, 1.0))


class Band:
    """A simultaneous band around the empirical cdf of `n` PIT values.

    `null` holds such cdfs on GRID, one to a row, from outcomes that follow the forecasts. At
    each point they vary as a binomial of `effective` trials would. Those pointwise limits are
    all widened alike until they hold together.
    """

    def __init__(self, null: Floats, n: int, effective: Floats | int) -> None:
        self.null, self.n, self.effective = null, n, effective

    @classmethod
    def of_replicates(cls, replicates: np.ndarray) -> "Band":
        """For values that move together as the rows of `replicates` do."""
        null, n = np.array([ecdf(row) for row in replicates]), replicates.shape[1]
        variance = np.maximum(null.var(axis=0), 1e-12)
        return cls(null, n, np.minimum(GRID * (1 - GRID) / variance, n))

    def p_value(self, values: Floats) -> float:
        observed = self._tails(ecdf(values)).min()
        return float((1 + (self._extremes <= observed).sum()) / (1 + len(self.null)))

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """The lowest and highest cdf that passes, found by bisection on the count."""
        least_tail = np.sort(self._extremes)[int(np.ceil(LEVEL * (1 + len(self.null)))) - 2]
        inside = np.tile(np.round(GRID * self.n), (2, 1))
        outside = np.broadcast_to([[-1.0], [self.n + 1.0]], inside.shape)
        while (apart := np.abs(outside - inside) > 1).any():
            middle = np.where(apart, (inside + outside) // 2, inside)
            passes = self._tails(middle / self.n) >= least_tail
            inside, outside = np.where(passes, middle, inside), np.where(passes, outside, middle)
        return inside[0] / self.n, inside[1] / self.n

    @cached_property
    def power(self) -> float:
        """The chance of leaving the band under the fault that is hardest to detect."""
        (lower, upper), chances = self.limits, []
        known = np.pad(self.null, [(0, 0), (1, 1)], constant_values=[(0, 0), (0, 1)])
        for shift, spread in _FAULTS:
            places = np.round((len(GRID) + 1) * ndtr((ndtri(GRID) - shift) / spread))
            faulty = known[:, places.astype(int)]
            chances.append(((faulty < lower) | (faulty > upper)).any(axis=1).mean())
        return float(min(chances))

    @cached_property
    def _extremes(self) -> Floats:
        return self._tails(self.null).min(axis=1)

    def _tails(self, cdf: Floats) -> Floats:
        """The binomial probability of a count so far out, on its own side."""
        high = cdf > GRID
        count = self.effective * np.where(high, cdf, 1 - cdf)
        return betainc(count, self.effective - count + 1, np.where(high, GRID, 1 - GRID))


@lru_cache(16)
def independent_band(n: int) -> Band:
    cells = np.diff(GRID, prepend=0, append=1)
    counts = np.random.default_rng(0).multinomial(n, cells, _NULL_SAMPLES).cumsum(axis=1)
    return Band(counts[:, :-1] / n, n, n)


def ecdf(values: Floats) -> Floats:
    return np.sort(values).searchsorted(GRID, "right") / len(values)
