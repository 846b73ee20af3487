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
_LEAST_DRAWS = 150  # in each chain of a run that gives up, for the next mixture to learn from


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
    partners: bool = True,
    gives_up: bool = False,
) -> Walk:
    """Run a chain from each of `starts`. Together they tune each part's step from `step`.

    A run that `gives_up` ends early once it has diverged, since it is to be repeated.
    """
    diverged = False
    kept: list[Places] = []
    statistics = []
    steps = _Steps(step, warped.product.first_parts)
    with np.errstate(all="ignore"):  # a trajectory may pass where the filter explodes
        places = warped.at(starts)
        for done in range(tune + draws):
            chains = warped.jumped(places, rng)
            if not partners:
                chains = chains.alone()
            trajectories = _Trajectories(warped, chains, steps.of(chains.parts), rng)
            places = trajectories.grown(maxdepth)
            if done < tune:
                steps.tune(chains.parts, trajectories.acceptance - target_accept)
            else:
                kept.append(places)
                statistics.append(trajectories.statistics() | {"logp": places.values})
                diverged |= bool(statistics[-1]["diverging"].any())
            report((done + 1) * len(starts))
            if gives_up and diverged and len(kept) >= _LEAST_DRAWS:
                break
    by_name = {
        name: (("chain", "draw"), np.transpose([each[name] for each in statistics]))
        for name in statistics[0]
    }
    return Walk(
        points=np.stack([each.points for each in kept], axis=1),
        gradients=np.stack([each.gradients for each in kept], axis=1),
        excess=np.stack([each.excess for each in kept], axis=1),
        statistics=xr.Dataset(by_name, {"chain": range(len(starts)), "draw": range(len(kept))}),
        step=steps.typical,
    )


class _Steps:
    """A step that all parts share, times a factor for each, since some fit worse than others."""

    def __init__(self, step: float, first_parts: Ints) -> None:
        self.typical = step
        self._firsts = first_parts[:-1]
        self._log_factors = np.zeros(first_parts[-1])
        self._visits = np.zeros(first_parts[-1])
        self._rounds = 0

    def of(self, parts: Ints) -> Floats:
        """For each chain, the shorter of its members' steps."""
        log_factors = self._log_factors[self._firsts + parts].mean(axis=2).min(axis=1)
        return np.minimum(self.typical * np.exp(log_factors), _LONGEST_STEP)

    def tune(self, parts: Ints, surplus: Floats) -> None:
        """By Robbins and Monro's rule: longer if too much is accepted, and by less each time."""
        self._rounds += 1
        parts = self._firsts + parts
        np.add.at(self._visits, parts, 1)
        changes = 2 * surplus[:, None, None] / (self._visits[parts] + 5) ** 0.7
        np.add.at(self._log_factors, parts, changes)
        longer = np.exp(4 * surplus.mean() / (self._rounds + 10) ** 0.7)
        self.typical = min(self.typical * longer, _LONGEST_STEP)


class _Trajectories:
    """One for each chain, in the standard values that its members share."""

    def __init__(
        self, warped: Warped, chains: Chains, step: Floats, rng: np.random.Generator
    ) -> None:
        n_chains, self._n_members, _ = chains.parts.shape
        size = chains.z.shape[1]
        self._warped = warped
        self._rng = rng
        self._rows = np.arange(n_chains)
        frames = warped.product.frames(np.concatenate(chains.parts))
        # The members lie end to end, so that one product serves them all.
        self._means = frames.means.reshape(n_chains, -1)
        self._roots = frames.roots.reshape(n_chains, -1, size)
        self._log_shares = frames.log_shares.reshape(n_chains, -1).sum(axis=1)
        self._step = step * rng.uniform(1 - _JITTER, 1 + _JITTER, n_chains)

        momentum = rng.standard_normal(chains.z.shape)
        excess, force = self._over_members(chains.places, chains.z)
        self._first_energy = _energy(excess, chains.z, momentum)
        # By chain, then the end behind and the end ahead, then z, momentum and force.
        end = np.stack([chains.z, momentum, force], axis=1)
        self._ends = np.stack([end, end], axis=1)
        self._momentum_sum = momentum
        self._log_weight = np.zeros(n_chains)

        self._seen = [chains.places]  # at each step so far
        self._chosen = np.zeros(n_chains, int)  # the step at which each chain would now stop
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
        seen = Places.joined(self._seen)
        excess = seen.excess.reshape(len(self._seen), len(self._rows), self._n_members)
        member = drawn_by_weight(excess[self._chosen, self._rows], self._rng)
        return seen.rows(np.ravel_multi_index((self._chosen, self._rows, member), excess.shape))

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
            "mean_tree_accept": self.acceptance,
        }

    def _double(self, n_steps: int) -> None:
        rng = self._rng
        first_step = len(self._seen)
        excess, z, momenta = self._extend(n_steps)
        energies = _energy(excess, z, momenta)
        log_weights = np.fmax(self._first_energy - energies, -np.inf)  # which replaces NaN
        self._n_steps += n_steps * self._growing
        self._accepted += np.exp(np.minimum(log_weights, 0)).sum(axis=0) * self._growing

        diverged = self._growing & (log_weights.min(axis=0) < -_DIVERGENT_ERROR)
        self._diverging |= diverged
        self._growing &= ~diverged & ~_turns_within(momenta)
        self._depth += self._growing

        new_weight = np.logaddexp.reduce(log_weights, axis=0)
        moves = self._growing & accepted_by_ratio(new_weight - self._log_weight, rng)
        picked = drawn_by_weight(log_weights.T, rng)
        self._chosen = np.where(moves, first_step + picked, self._chosen)
        self._chosen_energy = np.where(moves, energies[picked, self._rows], self._chosen_energy)
        self._log_weight = np.logaddexp(self._log_weight, new_weight)

        self._momentum_sum = self._momentum_sum + momenta.sum(axis=0)
        at_ends = np.vecdot(self._ends[:, :, 1], self._momentum_sum[:, None])
        self._growing &= (at_ends > 0).all(axis=1)

    def _extend(self, n_steps: int) -> tuple[Floats, Floats, Floats]:
        """Leapfrog from one end of each. The results run over the steps, and then the chains."""
        side = self._rng.integers(2, size=len(self._rows))
        # A finished trajectory keeps its lane, and stands still.
        step = (self._step * (2 * side - 1) * self._growing)[:, None]
        half = step / 2
        z, momentum, force = self._ends[self._rows, side].swapaxes(0, 1)
        excesses, all_z, momenta = [], [], []
        for _ in range(n_steps):
            momentum = momentum + half * force
            z = z + step * momentum
            points = self._means + np.matvec(self._roots, z)
            places = self._warped.at(points.reshape(-1, z.shape[1]))
            excess, force = self._over_members(places, z)
            momentum = momentum + half * force
            self._seen.append(places)
            excesses.append(excess)
            all_z.append(z)
            momenta.append(momentum)
        self._ends[self._rows, side] = np.array([z, momentum, force]).swapaxes(0, 1)
        return np.array(excesses), np.array(all_z), np.array(momenta)

    def _over_members(self, places: Places, z: Floats) -> tuple[Floats, Floats]:
        """Each chain's excess, summed over its members, and the force on its z."""
        each = places.excess.reshape(len(z), -1)
        excess = np.logaddexp.reduce(each, axis=1)
        chances = np.fmax(np.exp(each - excess[:, None]), 0.0)  # which replaces NaN
        slopes = chances.reshape(-1, 1) * places.slopes
        return excess, np.vecmat(slopes.reshape(len(z), -1), self._roots) - z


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
