"""The recursion of the component multiplicative error model, and forecasts from it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Flags, Floats
from ..data import Bins
from ..forecasting.predictor import OneStep, Predictor
from .jit import compiled

# With a negative second lag, only this keeps the intraday component positive for any returns.
MU_FLOOR = 1e-4


class Dynamics(NamedTuple):
    """Equations 2 and 4 of Brownlees, Cipollini and Gallo, and the decay of Ito's event term."""

    alpha0_eta: float
    alpha1_eta: float
    gamma_eta: float
    beta_eta: float
    alpha1_mu: float
    alpha2_mu: float
    gamma_mu: float
    beta_mu: float
    phi_event: float


class CmemState(NamedTuple):
    """All that the recursion remembers. The defaults are the paper's starting conditions."""

    eta: float = 1.0  # today's level
    mu: float = 1.0  # the intraday component of the coming bin
    lagged: float = 1.0  # the last bin's deflated intraday volume
    total: float = 0.0  # today's deflated daily volume is total / elapsed
    elapsed: float = 0.0
    event: float = 0.0
    price: float = np.nan  # the last one known
    close: float = np.nan  # the last one known before today


class CmemTrace(NamedTuple):
    """The components of each bin, and what the gradient needs to retrace their steps."""

    eta: Floats
    mu: Floats
    deflator: Floats  # the periodic and the event component together
    gain: Floats  # the weight of the bin's deflated volume in the next mu
    daily_gain: Floats  # at an open, the weight of each of yesterday's bins in eta; else NaN

    @property
    def mean(self) -> Floats:
        return self.eta * self.mu * self.deflator


@dataclass(frozen=True, eq=False)
class CMEMPredictor(Predictor):
    dynamics: Dynamics
    log_phi: Floats  # for each bin of the day
    traded: Flags  # the bins of the day that had volume in the sample; the rest count as missing
    kappa_event: Floats  # for each category; empty if events are ignored
    unit: float  # the volume in which eta and alpha0_eta are measured
    state: CmemState

    def run(self, bins: Bins) -> tuple[CmemTrace, CmemState]:
        return _filter(
            self.dynamics,
            self.state,
            np.where(self.traded[bins.position], bins.volume / self.unit, np.nan),
            self.log_phi[bins.position],
            bins.events[:, : len(self.kappa_event)] @ self.kappa_event,
            bins.first,
            bins.return_sign,
            bins.price,
        )

    def observe(self, bins: Bins) -> Self:
        return replace(self, state=self.run(bins)[1])

    def one_step(self, bins: Bins) -> OneStep:
        mean = self.unit * self.run(bins)[0].mean
        return OneStep(mean, mean)

    def means(self, future: Bins) -> Floats:
        unknown = np.full(len(future), np.nan)
        blank = replace(future, volume=unknown, price=unknown, return_sign=np.zeros(len(future)))
        return self.one_step(blank).mean


@compiled
def _filter(
    p: Dynamics,
    state: CmemState,
    volume: Floats,
    log_phi: Floats,
    shock: Floats,
    first: Flags,
    return_sign: Floats,
    price: Floats,
) -> tuple[CmemTrace, CmemState]:
    """A missing bin stands in at its expectation, so the same loop gives multi-step forecasts."""
    eta, mu, lagged, total, elapsed, event, last_price, close = state
    alpha0_mu = 1 - p.beta_mu - p.alpha1_mu - p.alpha2_mu - p.gamma_mu / 2
    n = len(volume)
    trace = CmemTrace(np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.full(n, np.nan))
    for t in range(n):
        if first[t] and elapsed > 0:
            # An unchanged or unknown price counts as half a fall, which keeps the means as stated.
            fell = 1.0 if last_price < close else 0.0 if last_price > close else 0.5
            trace.daily_gain[t] = (p.alpha1_eta + p.gamma_eta * fell) / elapsed
            eta = p.alpha0_eta + p.beta_eta * eta + trace.daily_gain[t] * total
            total, elapsed, close = 0.0, 0.0, last_price
        event = p.phi_event * event + shock[t]
        trace.eta[t], trace.mu[t], trace.deflator[t] = eta, mu, np.exp(log_phi[t] + event)
        trace.gain[t] = p.alpha1_mu + p.gamma_mu * (1 - return_sign[t]) / 2

        deflated = eta * mu if np.isnan(volume[t]) else volume[t] / trace.deflator[t]
        total, elapsed = total + deflated / mu, elapsed + 1
        current = deflated / eta
        mu = alpha0_mu + p.beta_mu * mu + trace.gain[t] * current + p.alpha2_mu * lagged
        mu, lagged = max(mu, MU_FLOOR), current
        if not np.isnan(price[t]):
            last_price = price[t]
    return trace, CmemState(eta, mu, lagged, total, elapsed, event, last_price, close)


@compiled
def deflator_gradient(p: Dynamics, trace: CmemTrace, ratio: Floats) -> Floats:
    """The derivative of sum(log(mean) + volume / mean) in each bin's log deflator.

    `ratio` is volume / mean. One backward pass serves hundreds of Fourier terms. Each `d_x` is
    the derivative in x of the loss from the current bin on.
    """
    gradient = np.zeros(len(ratio))
    d_eta = d_mu = d_lagged = d_total = 0.0
    for t in range(len(ratio) - 1, -1, -1):
        eta, mu = trace.eta[t], trace.mu[t]
        d_current = d_lagged + trace.gain[t] * d_mu
        d_lagged, d_mu = p.alpha2_mu * d_mu, p.beta_mu * d_mu
        if np.isnan(ratio[t]):
            d_mu += d_current
            d_eta += d_total
        else:
            through_mu, through_eta = d_current * mu * ratio[t], d_total * eta * ratio[t]
            direct = 1 - ratio[t]
            gradient[t] = direct - through_mu - through_eta
            d_mu += (direct - through_eta) / mu
            d_eta += (direct - through_mu) / eta
        if mu <= MU_FLOOR:
            d_mu = 0.0
        if not np.isnan(trace.daily_gain[t]):
            d_total, d_eta = trace.daily_gain[t] * d_eta, p.beta_eta * d_eta
    return gradient
