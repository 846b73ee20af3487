"""A continuous law put on whole lots. Volume goes to the nearest, and a trade is at least one."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..arrays import NUMPY, Floats, Tensor
from .predictive import Predictive, spread
from .scaled import Scaled
from .whole_crps import DRAWS, NEGLIGIBLE, whole_crps

# Rounding hardly moves the mean of any volume but one of under half a lot, which rises to one.
_LOTS_THAT_MOVE_THE_MEAN = 8
_SIMPSON = (1, 4, 2, 4, 1)
_FAR_TAIL = 1e-9  # a difference of cdfs below this has few digits left


def nearest_lots(lots: Tensor, xp: Any) -> Tensor:
    """For a bin with trades."""
    return xp.where(lots < 1, 1.0, xp.floor(lots + 0.5))


@dataclass(frozen=True, eq=False)
class Rounded(Predictive):
    unrounded: Scaled
    lot: float

    @property
    def scale(self) -> Floats:  # type: ignore[override]
        return self.unrounded.scale

    @property
    def p_zero(self) -> Floats:  # type: ignore[override]
        return self.unrounded.p_zero

    def times(self, factors: Floats) -> Self:
        return replace(self, unrounded=self.unrounded.times(factors))

    def logpdf(self, volume: Floats) -> Floats:
        below, cdf = self.cdfs(volume)
        mass = cdf - below
        # Far in a tail, or where a lot is tiny beside the volume, the density serves instead.
        by_density = self.unrounded.logpdf(self._rounded(volume)) + np.log(self.lot)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((mass > _FAR_TAIL) | (volume == 0), np.log(mass), by_density)

    def cdfs(self, volume: Floats) -> tuple[Floats, Floats]:
        lower, upper = self._edges(volume)
        return self.unrounded.cdf(lower), self.unrounded.cdf(upper)

    def mean(self) -> Floats:
        """A mean is the area above the cdf, so rounding adds the area between the two cdfs.

        That is summed over the first few lots. The rest follows Euler and Maclaurin.
        """
        trading = replace(self.unrounded, p_zero=0.0)
        last = _LOTS_THAT_MOVE_THE_MEAN
        density_at_last = np.exp(trading.logpdf(np.array(last * self.lot))) * self.lot
        gain = -density_at_last / 24  # in lots
        for lot in range(last):
            cdfs = [trading.cdf(np.array((lot + part / 4) * self.lot)) for part in range(5)]
            area = sum(weight * cdf for weight, cdf in zip(_SIMPSON, cdfs, strict=True)) / 12
            gain = gain + area - (cdfs[2] if lot else 0.0)
        return self.unrounded.mean() + (1 - self.p_zero) * self.lot * gain

    def draw(self, rng: np.random.Generator) -> Floats:
        return self._rounded(self.unrounded.draw(rng))

    def mixture_median(self) -> Floats:
        return self._rounded(np.median(self.unrounded.quantile(0.5), axis=0))

    def mixture_crps(self, volume: Floats) -> Floats:
        few = self.unrounded.take(spread(min(DRAWS, len(self.scale)), len(self.scale)))
        trading = replace(few, p_zero=0.0)
        return self.lot * whole_crps(
            cdf=lambda lots: few.cdf(self._edges(self.lot * lots[:, None])[1]).mean(axis=1),
            seen=volume / self.lot,
            lowest=np.floor(trading.quantile(NEGLIGIBLE).min(axis=0) / self.lot),
            highest=np.ceil(trading.quantile(1 - NEGLIGIBLE).max(axis=0) / self.lot),
        )

    def _rounded(self, volume: Floats) -> Floats:
        return np.where(volume == 0, 0.0, self.lot * nearest_lots(volume / self.lot, NUMPY))

    def _edges(self, volume: Floats) -> tuple[Floats, Floats]:
        """Of the unrounded volumes that count as this one. The lower is not among them."""
        rounded = self._rounded(volume)
        lower = np.where(rounded <= self.lot, 0.0, rounded - self.lot / 2)
        upper = rounded + self.lot / 2
        return np.where(volume == 0, -1.0, lower), np.where(volume == 0, 0.0, upper)
