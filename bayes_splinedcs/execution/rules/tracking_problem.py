"""The tracking rule's mathematics: the least expected squared distance from VWAP, plus impact.

Let W and M be the parts of the order and of the market's volume that are done by the end of a bin.
The order's price misses VWAP by the sum of (M - W) times the next bin's return. Returns have no
mean, so with w and m as each bin's own parts, the loss is

    sum E[variance * (W - M) ** 2]  +  patience ** 2 * sum w ** 2 E[1 / m]

where the variances of the order's whole window sum to about 1. This is linear-quadratic control
(Busseti and Boyd, 2015), whose best next slice is that of the best plan made from expectations.
"""

from typing import NamedTuple, Self

import numpy as np
import scipy

from ...arrays import Flags, Floats, Ints
from ..volatility import Volatility
from ..weights import market_shares, normalise

PATIENCE = 0.08
# Joint paths know that large moves come with heavy volume, but not that a day's trend draws more
# volume as it goes on. This is the lag for that, to which they add their own.
TREND_LAG = 0.55
_MOST_LEARNT = 0.5  # the most lag that joint paths may add
_SOON = 3  # the bins whose targets decide the next slice
_LEAST_SHARE = 0.1  # of its mean, for a bin's share in E[1 / m], which a zero would make infinite
_LEAST_VARIANCE = 1e-7


class Risk(NamedTuple):
    """The price's risk in each bin, as a part of that of the whole window."""

    variance: Floats  # by bin, or by path and bin if the model has returns
    lag: float  # the standard deviations by which the order should trail the market's mean


class Control(NamedTuple):
    """With no caps, each slice is its gain times the order's distance to its aim."""

    gains: Floats
    aims: Floats  # a blend of the market's later progress, with the shape (bins, paths)


class Problem(NamedTuple):
    """Minimise sum(risk * (W - target) ** 2) + sum(w ** 2 / depth). The last W is 1."""

    risk: Floats  # for each bin but the last
    target: Floats  # likewise
    depth: Floats  # for each bin: how cheaply it takes a slice
    reached: float  # the market's expected M as of now
    lag: float = 0.0  # of the next few targets

    @classmethod
    def of(cls, volume: Floats, variance: Floats, traded: float, lag: float) -> Self:
        """From paths of `volume`, each bin's expected `variance`, and the volume so far.

        The target, E[variance * M] / E[variance], lies `lag` standard deviations below M's mean.
        Given a `variance` on each path, the lag that those imply is added.
        """
        shares, before = market_shares(volume, traded)
        mean_shares = shares.mean(axis=1)
        progress = np.cumsum(shares[:-1], axis=0)
        progress += before  # M, by bin and path
        reached = before.mean()
        centre = reached + np.cumsum(mean_shares[:-1])
        mean_square = np.einsum("tp,tp->t", progress, progress) / len(volume)
        spread = np.sqrt(np.maximum(mean_square - centre**2, 0))

        lags = np.full(len(spread), lag)
        if variance.ndim == 2:
            lags += _implied_lags(variance, progress - centre[:, None], spread)
            variance = variance.mean(axis=0)
        return cls(
            risk=np.maximum(variance[1:], _LEAST_VARIANCE),
            target=centre - lags * spread,
            depth=_depth(shares, mean_shares),
            reached=float(reached),
            lag=float(lags[:_SOON].mean()) if len(lags) else lag,
        )

    def at(self, patience: float | None) -> Self:
        """The same problem for an order with that patience. `of` makes it with a patience of 1."""
        return self._replace(depth=self.depth / (patience or PATIENCE) ** 2)

    def weights(self, done: float, caps: Floats) -> Floats:
        """For what is left once the part `done` is, summing to 1. `caps` are parts of the order."""
        return normalise(self.solve(done, caps), idle=caps == 0)

    def solve(self, done: float, caps: Floats) -> Floats:
        """The exact minimum with each w between 0 and its cap, or the caps if they are too tight.

        Cutting a bin to its cap raises all others, so a full bin never has to be freed again.
        """
        full = caps == 0
        while not full.all():
            slices = self._without_selling_back(done, ~full, np.where(full, caps, 0.0))
            over = slices > caps
            if not over.any():
                return slices
            full |= over
        return caps

    def control(self, progress: Floats) -> Control:
        """Riccati's recursion, for the market's `progress` by the end of each bin on each path."""
        cost = 1 / self.depth
        gains = np.ones(len(cost))
        aims = np.ones(progress.shape)
        stiffness = cost[-1]  # the loss from then on, for each squared unit off the aim
        for t in reversed(range(len(self.risk))):
            total = stiffness + self.risk[t]
            aims[t] = (stiffness * aims[t + 1] + self.risk[t] * progress[t]) / total
            gains[t] = total / (total + cost[t])
            stiffness = gains[t] * cost[t]
        return Control(gains=gains, aims=aims)

    def _without_selling_back(self, done: float, free: Flags, fixed: Floats) -> Floats:
        """The minimum with no negative slice. Lifting a bin to 0 lowers all others, so it stays."""
        while True:
            slices = self._stationary(done, free, fixed)
            if not (slices < 0).any():
                return slices
            free = free & (slices > 0)
            if not free.any():  # nothing is left to trade, but for rounding
                return fixed

    def _stationary(self, done: float, free: Flags, fixed: Floats) -> Floats:
        """The minimum over the `free` bins, while the others take their `fixed` slices.

        A free bin takes depth * urgency, and from each bin to the next the urgency changes by
        risk * (W - target). That is a tridiagonal system in the urgencies.
        """
        path = np.concatenate([[done], self.target, [1.0]])
        due = path[1:] - path[:-1] - fixed
        if not len(self.risk):  # only the last bin is left
            return due + fixed
        depth = self.depth * free
        link = 1 / self.risk
        diagonal = depth.copy()
        diagonal[1:] += link
        diagonal[:-1] += link
        _, _, urgency, _ = scipy.linalg.lapack.dptsv(diagonal, -link, due)
        return fixed + depth * urgency


def risk_of(
    volatility: Volatility, slots: Ints, paths: Floats, variances: Floats | None, length: float
) -> Risk:
    """From the model's own `variances` if it has them, for a window of `length` bins."""
    if variances is None or np.isnan(volatility.level):
        return Risk(variance=volatility.in_window(slots, paths, length), lag=volatility.lag)
    of_window = volatility.level * volatility.of_window(length)
    return Risk(variance=variances / of_window, lag=TREND_LAG)


def _depth(shares: Floats, mean_shares: Floats) -> Floats:
    """1 / E[1 / m] for each bin."""
    floor = _LEAST_SHARE * np.maximum(mean_shares, 1e-9)
    floored = np.maximum(shares, floor[:, None])
    return 1 / np.reciprocal(floored, out=floored).mean(axis=1)


def _implied_lags(variances: Floats, lead: Floats, spread: Floats) -> Floats:
    """How far weighing the paths by the next bin's variance lowers M, in standard deviations.

    `lead` is each path's M less its mean, and `spread` is the standard deviation of that.
    """
    covariance = np.einsum("pt,tp->t", variances[:, 1:], lead) / len(variances)
    mean_variance = variances.mean(axis=0)[1:]
    return np.clip(-covariance / (mean_variance * spread + 1e-300), 0, _MOST_LEARNT)
