"""A Kalman filter whose state moves in one way within a day and in another overnight."""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from .jit import compiled


class System(NamedTuple):
    """y = design @ state + noise, and state = transition @ last state + shock.

    `transition` and `shock_variance` stack the matrices for within a day and for its first bin.
    """

    design: Floats
    noise_variance: float
    transition: Floats
    shock_variance: Floats


class Belief(NamedTuple):
    """The distribution of the state in the last bin filtered."""

    mean: Floats
    variance: Floats


class Filtered(NamedTuple):
    """The prediction of each bin, and how far its error moved the state."""

    mean: Floats
    variance: Floats
    gain: Floats  # (bins, states); zero at a missing bin
    belief: Belief


def stationary(system: System) -> Belief:
    """The belief before any data. An overnight step moves every state, so it fixes the variance."""
    transition, n = system.transition[1], len(system.design)
    lyapunov = np.eye(n * n) - np.kron(transition, transition)
    variance = np.linalg.lstsq(lyapunov, system.shock_variance[1].ravel(), rcond=0)[0]
    return Belief(np.zeros(n), variance.reshape(n, n))


@compiled
def kalman_filter(system: System, belief: Belief, y: Floats, first: Flags) -> Filtered:
    """Filter through `y`, in which NaN is missing. Plain loops beat BLAS at this size."""
    n, k = len(y), len(system.design)
    mean, variance, gain = np.zeros(n), np.full(n, system.noise_variance), np.zeros((n, k))
    state, spread = belief.mean.copy(), belief.variance.copy()
    moved, product, covariance = np.empty(k), np.empty((k, k)), np.empty(k)
    design, transition, shock = system.design, system.transition, system.shock_variance
    for t in range(n):
        night = int(first[t])
        for i in range(k):
            moved[i] = 0.0
            for j in range(k):
                moved[i] += transition[night, i, j] * state[j]
                product[i, j] = 0.0
                for m in range(k):
                    product[i, j] += transition[night, i, m] * spread[m, j]
        for i in range(k):
            covariance[i] = 0.0
            for j in range(k):
                spread[i, j] = shock[night, i, j]
                for m in range(k):
                    spread[i, j] += product[i, m] * transition[night, j, m]
                covariance[i] += spread[i, j] * design[j]
            state[i] = moved[i]
            mean[t] += design[i] * moved[i]
            variance[t] += design[i] * covariance[i]
        if not np.isnan(y[t]):
            for i in range(k):
                gain[t, i] = covariance[i] / variance[t]
                state[i] += gain[t, i] * (y[t] - mean[t])
                for j in range(k):
                    spread[i, j] -= gain[t, i] * covariance[j]
    return Filtered(mean, variance, gain, Belief(state, spread))


@compiled
def apply_precision(system: System, filtered: Filtered, y: Floats, first: Flags) -> Floats:
    """The inverse of the observations' covariance times `y`, by the disturbance smoother.

    `filtered` comes from any series with the same missing bins, where the result is zero.
    """
    n, k = len(y), len(system.design)
    design, transition, gain = system.design, system.transition, filtered.gain
    result, state, moved = np.zeros(n), np.zeros(k), np.empty(k)
    for t in range(n):
        error = y[t]
        for i in range(k):
            moved[i] = 0.0
            for j in range(k):
                moved[i] += transition[int(first[t]), i, j] * state[j]
            error -= design[i] * moved[i]
        error = 0.0 if np.isnan(error) else error
        result[t] = error / filtered.variance[t]
        for i in range(k):
            state[i] = moved[i] + gain[t, i] * error
    state[:] = 0.0
    for t in range(n - 1, -1, -1):
        for i in range(k):
            result[t] += gain[t, i] * state[i]
        for i in range(k):
            moved[i] = state[i] - design[i] * result[t]
        for i in range(k):
            state[i] = 0.0
            for j in range(k):
                state[i] += transition[int(first[t]), j, i] * moved[j]
    return result


def simulate(
    system: System, belief: Belief, first: Flags, n_paths: int, rng: np.random.Generator
) -> Floats:
    """Paths of y, of shape (paths, bins). Drawing the filter's errors takes one normal a bin."""
    filtered = kalman_filter(system, belief, np.zeros(len(first)), first)
    paths = rng.standard_normal((len(first), n_paths)) * np.sqrt(filtered.variance)[:, None]
    state = np.repeat(belief.mean[:, None], n_paths, axis=1)
    for t, night in enumerate(first):
        moved = system.transition[int(night)] @ state
        state = moved + filtered.gain[t, :, None] * paths[t]
        paths[t] += system.design @ moved
    return paths.T
