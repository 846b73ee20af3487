"""NUTS on a warped posterior, with all chains in step so that they share each call's lanes.

Before each trajectory a chain may jump to another part of the mixture. nutpie cannot take such a
move between its draws, and without it every gradient would have to evaluate every part.

The trajectories are those of Hoffman and Gelman (2014), with Betancourt's multinomial choice of a
point and his test for a U-turn (2017).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..arrays import Flags, Floats, Ints
from .warping import Chains, Places, Warped, accepted_by_ratio, drawn_by_weight

_DIVERGENT_ERROR = 1000.0  # in the energy, as in Stan and nutpie
_JITTER = 0.1  # of the step, so that no length of trajectory is in tune with the orbits
_LONGEST_STEP = 1.0


class Walk(NamedTuple):
    points: Floats  # (chains, draws, size)
    gradients: Floats
    excess: Floats  # of the posterior's log density over the mixture's
    statistics: xr.Dataset
    step: float  # a typical one, as tuning left them


def sample(
    warped: Warped,
    starts: Floats,
    step: float,
    rng: np.random.Generator,
    report: Callable[[int], None],
    *,
    tune: int,
    draws: int,
    target_accept: float,
    maxdepth: int,
) -> Walk:
    """Run a chain from each of `starts`. Together they tune each part's step from `step`."""
    kept: list[Places] = []
    statistics = []
    steps = _Steps(step, len(warped.mixture.shares))
    with np.errstate(all="ignore"):  # a trajectory may pass where the filter explodes
        places = warped.at(starts)
        for done in range(tune + draws):
            chains = warped.jumped(warped.labelled(places, rng), rng)
            trajectories = _Trajectories(warped, chains, steps.of(chains.parts), rng)
            places = trajectories.grown(maxdepth)
            if done < tune:
                steps.tune(chains.parts, trajectories.acceptance - target_accept)
            else:
                kept.append(places)
                statistics.append(trajectories.statistics())
            report((done + 1) * len(starts))
    by_name = {
        name: (("chain", "draw"), np.transpose([each[name] for each in statistics]))
        for name in statistics[0]
    }
    return Walk(
        points=np.stack([each.points for each in kept], axis=1),
        gradients=np.stack([each.gradients for each in kept], axis=1),
        excess=np.stack([each.excess for each in kept], axis=1),
        statistics=xr.Dataset(by_name, {"chain": range(len(starts)), "draw": range(draws)}),
        step=steps.typical,
    )


class _Steps:
    """A step that all parts share, times a factor for each, since some fit worse than others."""

    def __init__(self, step: float, n_parts: int) -> None:
        self.typical = step
        self._log_factors = np.zeros(n_parts)
        self._visits = np.zeros(n_parts)
        self._rounds = 0

    def of(self, parts: Ints) -> Floats:
        return np.minimum(self.typical * np.exp(self._log_factors[parts]), _LONGEST_STEP)

    def tune(self, parts: Ints, surplus: Floats) -> None:
        """By Robbins and Monro's rule: longer if too much is accepted, and by less each time."""
        self._rounds += 1
        np.add.at(self._visits, parts, 1)
        np.add.at(self._log_factors, parts, 2 * surplus / (self._visits[parts] + 5) ** 0.7)
        longer = np.exp(4 * surplus.mean() / (self._rounds + 10) ** 0.7)
        self.typical = min(self.typical * longer, _LONGEST_STEP)


class _Trajectories:
    """One for each chain, in the standard values of that chain's part."""

    def __init__(
        self, warped: Warped, chains: Chains, step: Floats, rng: np.random.Generator
    ) -> None:
        n_chains = len(chains.parts)
        self._warped = warped
        self._rng = rng
        self._rows = np.arange(n_chains)
        self._means = warped.mixture.means[chains.parts]
        self._roots = warped.mixture.roots[chains.parts]
        self._log_shares = warped.mixture.log_shares[chains.parts]
        self._step = step * rng.uniform(1 - _JITTER, 1 + _JITTER, n_chains)

        momentum = rng.standard_normal(chains.z.shape)
        force = np.matvec(self._roots, chains.places.slopes) - chains.z
        self._first_energy = _energy(chains.places.excess, chains.z, momentum)
        # By chain, then the end behind and the end ahead, then z, momentum and force.
        end = np.stack([chains.z, momentum, force], axis=1)
        self._ends = np.stack([end, end], axis=1)
        self._momentum_sum = momentum
        self._log_weight = np.zeros(n_chains)

        self._chosen = chains.places
        self._chosen_energy = self._first_energy
        self._growing = np.ones(n_chains, bool)
        self._diverging = np.zeros(n_chains, bool)
        self._depth = np.zeros(n_chains, int)
        self._n_steps = np.zeros(n_chains, int)
        self._accepted = np.zeros(n_chains)

    def grown(self, maxdepth: int) -> Places:
        """Double each trajectory until it turns back, and give the point chosen on it."""
        for depth in range(maxdepth):
            self._double(2**depth)
            if not self._growing.any():
                break
        return self._chosen

    @property
    def acceptance(self) -> Floats:
        return self._accepted / self._n_steps

    def statistics(self) -> dict[str, np.ndarray]:
        """Under the names that nutpie gives them."""
        return {
            "diverging": self._diverging,
            "energy": self._chosen_energy - self._log_shares,
            "depth": self._depth,
            "n_steps": self._n_steps,
            "step_size": self._step,
            "logp": self._chosen.values,
            "mean_tree_accept": self.acceptance,
        }

    def _double(self, n_steps: int) -> None:
        rng = self._rng
        places, z, momenta = self._extend(n_steps)
        energies = _energy(places.excess.reshape(n_steps, -1), z, momenta)
        log_weights = np.fmax(self._first_energy - energies, -np.inf)  # which replaces NaN
        self._n_steps += n_steps * self._growing
        self._accepted += np.exp(np.minimum(log_weights, 0)).sum(axis=0) * self._growing

        diverged = self._growing & (log_weights.min(axis=0) < -_DIVERGENT_ERROR)
        self._diverging |= diverged
        self._growing &= ~diverged & ~_turns_within(momenta)
        self._depth += self._growing

        new_weight = np.logaddexp.reduce(log_weights, axis=0)
        moves = self._growing & accepted_by_ratio(new_weight - self._log_weight, rng)
        picked = drawn_by_weight(log_weights.T, rng) * len(self._rows) + self._rows
        self._chosen = self._chosen.replaced(moves, places.rows(picked))
        self._chosen_energy = np.where(moves, energies.ravel()[picked], self._chosen_energy)
        self._log_weight = np.logaddexp(self._log_weight, new_weight)

        self._momentum_sum = self._momentum_sum + momenta.sum(axis=0)
        at_ends = np.vecdot(self._ends[:, :, 1], self._momentum_sum[:, None])
        self._growing &= (at_ends > 0).all(axis=1)

    def _extend(self, n_steps: int) -> tuple[Places, Floats, Floats]:
        """Leapfrog from one end of each. The results run over the steps, and then the chains."""
        side = self._rng.integers(2, size=len(self._rows))
        # A finished trajectory keeps its lane, and stands still.
        step = (self._step * (2 * side - 1) * self._growing)[:, None]
        half = step / 2
        z, momentum, force = self._ends[self._rows, side].swapaxes(0, 1)
        seen, all_z, momenta = [], [], []
        for _ in range(n_steps):
            momentum = momentum + half * force
            z = z + step * momentum
            places = self._warped.at(self._means + np.matvec(self._roots, z))
            force = np.matvec(self._roots, places.slopes) - z
            momentum = momentum + half * force
            seen.append(places)
            all_z.append(z)
            momenta.append(momentum)
        self._ends[self._rows, side] = np.stack([z, momentum, force], axis=1)
        places = Places._make(map(np.concatenate, zip(*seen, strict=True)))
        return places, np.array(all_z), np.array(momenta)


def _energy(excess: Floats, z: Floats, momentum: Floats) -> Floats:
    return (np.vecdot(z, z) + np.vecdot(momentum, momentum)) / 2 - excess


def _turns_within(momenta: Floats) -> Flags:
    """Whether the new stretch turns back, or either half of it, or either half of those."""
    turned = np.zeros(momenta.shape[1], bool)
    length = 2
    while length <= len(momenta):
        stretches = momenta.reshape(-1, length, *momenta.shape[1:])
        ends = stretches[:, :: length - 1]
        turned |= (np.vecdot(ends, stretches.sum(axis=1, keepdims=True)) <= 0).any(axis=(0, 1))
        length *= 2
    return turned
