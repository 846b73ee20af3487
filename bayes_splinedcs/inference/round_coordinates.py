"""Coordinates for NUTS in which a posterior under weak priors is rounder than in logs and logits.

The data pin down the sum of two AR gains but not its split, and the skew of the error but not its
two shapes. In logs each of those pairs lies along a sharp bend. A flat prior also gives a logit
long tails. These maps take the bends and the tails out, and their Jacobians keep the density.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..arrays import NUMPY, Floats, Named, Tensor
from ..distributions.gb2 import GB2
from ..spec.laws import POSITIVE
from .coordinates import Coordinates

_PROBIT_SLOPE = 2.55  # the square of the slope of logit(Phi(y)) at zero
_GAINS_KNEE = 0.05  # as a fraction of the variance of log volume
_KURTOSIS_KNEE = 0.05
_LEAST_SHARE = 0.15  # below which the prior, and not the data, sets the width of a later lag


class Bend(Protocol):
    """A map from a few round coordinates to the logs or logits at the same `places`."""

    @property
    def places(self) -> tuple[int, ...]: ...

    def forward(self, round_: list[Tensor], xp: Any) -> tuple[list[Tensor], Tensor]:
        """The logs or logits, and the log Jacobian up to a constant."""

    def backward(self, plain: Floats) -> list[float]: ...


@dataclass(frozen=True)
class Probit:
    """Nearly the normal quantile of a share, so that a flat prior has a normal's tails."""

    places: tuple[int, ...]

    def forward(self, round_: list[Tensor], xp: Any) -> tuple[list[Tensor], Tensor]:
        logit, log_slope = _logit_of_probit(round_[0], xp)
        return [logit], log_slope

    def backward(self, plain: Floats) -> list[float]:
        return [_probit_of_logit(plain[0])]


@dataclass(frozen=True)
class SumAndSplit:
    """Two gains as their sum, which is linear above `knee`, and the probit of the first's share."""

    places: tuple[int, ...]
    knee: float

    def forward(self, round_: list[Tensor], xp: Any) -> tuple[list[Tensor], Tensor]:
        size, split = round_
        log_sum = xp.log(self.knee * xp.softplus(size))
        logit, log_slope = _logit_of_probit(split, xp)
        logs = [log_sum - xp.softplus(-logit), log_sum - xp.softplus(logit)]
        return logs, log_slope - xp.softplus(-size) - log_sum

    def backward(self, plain: Floats) -> list[float]:
        size = _inverse_softplus(np.exp(plain).sum() / self.knee)
        return [size, _probit_of_logit(plain[0] - plain[1])]


@dataclass(frozen=True)
class SkewAndKurtosis:
    """The GB2's xi and zeta as Prentice's q and p. At p = 0 it is a generalised gamma."""

    places: tuple[int, ...]

    def forward(self, round_: list[Tensor], xp: Any) -> tuple[list[Tensor], Tensor]:
        q, size = round_
        p = _KURTOSIS_KNEE * xp.softplus(size)
        delta = xp.sqrt(q * q + 2 * p)
        # The product of delta + q and delta - q is 2 p, and the larger has no rounding error.
        larger = xp.log(delta + abs(q))
        smaller = xp.log(2 * p) - larger
        common = xp.log(2 / delta)
        log_xi = common - xp.where(q > 0, smaller, larger)
        log_zeta = common - xp.where(q > 0, larger, smaller)
        return [log_xi, log_zeta], -xp.softplus(-size) - xp.log(p * delta)

    def backward(self, plain: Floats) -> list[float]:
        xi, zeta = np.exp(plain)
        q = (1 / zeta - 1 / xi) / np.sqrt(1 / xi + 1 / zeta)
        return [q, _inverse_softplus(2 / (xi + zeta) / _KURTOSIS_KNEE)]


@dataclass(frozen=True)
class Funnel:
    """A later lag of the first component is known the better, the larger that component's share.

    It gives the lag's logit. It leaves the split as it is, and so comes before `SumAndSplit`.
    """

    places: tuple[int, ...]

    def forward(self, round_: list[Tensor], xp: Any) -> tuple[list[Tensor], Tensor]:
        lag, split = round_
        width = self._width(split, xp)
        return [lag * width, split], xp.log(width)

    def backward(self, plain: Floats) -> list[float]:
        lag, split = plain
        return [lag / self._width(split, NUMPY), split]

    def _width(self, split: Tensor, xp: Any) -> Tensor:
        share = xp.sigmoid(1.7 * split)  # within 0.01 of the normal cdf
        return 0.5 / (_LEAST_SHARE + share)


class Rounded:
    """`coordinates`, reached through every bend that the design's free parameters call for."""

    def __init__(self, coordinates: Coordinates) -> None:
        self.design = coordinates.design
        self.size = coordinates.size
        self._coordinates = coordinates
        self._bends = _bends_of(coordinates)
        # A bend gives a whole log or logit, where `coordinates` count from the parameter's start.
        bent = [place for bend in self._bends for place in bend.places]
        self._origin = np.zeros(self.size)
        self._origin[bent] = coordinates.starts[bent]

    def constrain(
        self, point: Tensor, xp: Any = NUMPY, given: Named | None = None
    ) -> tuple[Named, Tensor]:
        """As `Coordinates.constrain`."""
        plain, of_bends = self._to_plain(point, xp)
        free, log_jacobian = self._coordinates.constrain(plain, xp, given)
        return free, log_jacobian + of_bends

    def values(self, points: Floats) -> dict[str, Floats]:
        return self._coordinates.values(self.to_plain(points))

    def to_plain(self, points: Floats) -> Floats:
        return self._to_plain(points, NUMPY)[0]

    def from_plain(self, plain: Floats) -> Floats:
        point = plain + self._origin
        for bend in reversed(self._bends):
            point[list(bend.places)] = bend.backward(point[list(bend.places)])
        return point

    def _to_plain(self, point: Tensor, xp: Any) -> tuple[Tensor, Tensor]:
        columns = [point[..., place, None] for place in range(self.size)]
        log_jacobian: Tensor = 0.0
        for bend in self._bends:
            unbounded, log_slope = bend.forward([columns[place] for place in bend.places], xp)
            log_jacobian = log_jacobian + log_slope.sum(axis=-1)
            for place, column in zip(bend.places, unbounded, strict=True):
                columns[place] = column
        return xp.concatenate(columns, axis=-1) - self._origin, log_jacobian


def _bends_of(coordinates: Coordinates) -> list[Bend]:
    design = coordinates.design
    bends: list[Bend] = []
    positive = {}
    for parameter in coordinates.free:
        first = coordinates.slices[parameter.free_name].start
        if parameter.bounds == POSITIVE:
            positive[parameter.name] = first
        # Later lags keep their logits, whose tails hold steps back from the cliff at a root of -1.
        if parameter.name.startswith("rho_") and parameter.laws[0].family == "Flat":
            bends.append(Probit(places=(first,)))
    if {"kappa_eta_1", "kappa_eta_2"} <= positive.keys():
        places = positive["kappa_eta_1"], positive["kappa_eta_2"]
        bends.append(SumAndSplit(places=places, knee=_GAINS_KNEE * design.scales.variance))
        if lag := coordinates.slices.get("pacf_1"):
            bends.insert(0, Funnel(places=(lag.start, positive["kappa_eta_2"])))
    if {"xi", "zeta"} <= positive.keys() and isinstance(design.law, GB2):
        bends.append(SkewAndKurtosis(places=(positive["xi"], positive["zeta"])))
    return bends


def _logit_of_probit(probit: Tensor, xp: Any) -> tuple[Tensor, Tensor]:
    """Close to logit(Phi(probit)), with the log of its slope."""
    root = xp.sqrt(_PROBIT_SLOPE + probit * probit / 4)
    return probit * root, xp.log((_PROBIT_SLOPE + probit * probit / 2) / root)


def _probit_of_logit(logit: float) -> float:
    return logit * np.sqrt(2 / (np.hypot(_PROBIT_SLOPE, logit) + _PROBIT_SLOPE))


def _inverse_softplus(value: float) -> float:
    return value + np.log(-np.expm1(-value))
