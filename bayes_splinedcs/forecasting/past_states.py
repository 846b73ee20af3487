"""A predictor as it stood before each bin of many days, for a backtest.

Re-planning bin by bin is bound by the cost of a call. Days of one kind differ only in their states
and inputs, so a score-driven model runs them side by side, as the rows of one call.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..data import Bins
from ..distributions.predictive import spread
from ..recursion.coefficients import series_of
from ..recursion.draws import filter_draws, simulator
from ..recursion.kernel import days_of
from .moments import expected_log_scale
from .predictor import Predictor
from .score_driven import ScorePredictor
from .shares import expected_shares

type Kinds = list[tuple[Ints, int]]  # the first bins, and the length, of each set of like days

_NUMBERS_HELD = 4_000_000  # bins times the length of a day, which bounds states and profiles alike


def along(predictor: Predictor, bins: Bins) -> Iterator[Predictor]:
    """`predictor.along(bins)`, by the quickest way that gives the same."""
    # A posterior's draws fill the lanes already.
    if not isinstance(predictor, ScorePredictor) or len(predictor.draws) > 1:
        yield from predictor.along(bins)
        return
    edges = np.append(np.unique(bins.day, return_index=True)[1], len(bins))
    days_at_once = max(_NUMBERS_HELD // np.diff(edges).max() ** 2, 1)
    for begin, end in pairwise([*edges[:-1:days_at_once], len(bins)]):
        days = _Days(predictor, bins[begin:end])
        for t in range(end - begin):
            yield _Before(predictor.draws, days.states[t, None], days, t)
        predictor = predictor.observe(days.bins)


class _Days:
    """The state before each bin, and the profile from each bin to the end of its day."""

    def __init__(self, predictor: ScorePredictor, bins: Bins) -> None:
        self.draws, self.bins = predictor.draws, bins
        self.seen = series_of(self.draws.design, bins)
        self.ahead = series_of(self.draws.design, bins.unobserved())
        self.edges = days_of(self.seen)
        self.ends = np.repeat(self.edges[1:], np.diff(self.edges))
        self.states = self._filtered(predictor.states)
        self.like = _firsts(self._kinds)
        self.like_but_for_features = _firsts(self._days_alike_in(bins.idle))
        so_far = [np.nancumsum([0, *day.volume[:-1]]) for day in bins.by_day()]
        self.traded = np.concatenate(so_far)  # on its day, before each bin
        self._shares: dict[tuple[int, int, int], Floats] = {}
        self._simulators: dict[tuple[int, int, int], Callable[..., Floats]] = {}

    def run(self, t: int, n_paths: int, innovations: Any, record: int) -> Floats:
        """From bin `t` to the close. All that does not depend on the state is prepared once."""
        draws, key = self.draws, (int(self.like[t]), n_paths, record)
        if key not in self._simulators:
            series, rows = self.ahead.part(slice(t, self.ends[t])), spread(n_paths, 1)
            self._simulators[key] = simulator(draws.layout, series, draws.c, rows, record)
        return self._simulators[key](self.states[t, None], innovations)

    def shares(self, t: int, n_paths: int, seed: int) -> Floats:
        """From bin `t` to the close. They are worked out for all days of the same hours at once."""
        if (key := (t, n_paths, seed)) not in self._shares:
            draws, rest = self.draws, slice(t, self.ends[t])
            at = np.flatnonzero(self.like_but_for_features == self.like_but_for_features[t])
            found = expected_shares(
                draws.layout,
                self.ahead.part(rest),
                self.bins.idle[rest],
                draws.c[0],
                self.states[at],
                self.traded[at],
                self._sums[at[:, None] + np.arange(rest.stop - t)],
                np.array(draws.innovations(n_paths, rest.stop - t, seed)),
            )
            self._shares |= {
                (i, n_paths, seed): row for i, row in zip(at.tolist(), found, strict=True)
            }
        return self._shares[key]

    @cached_property
    def profiles(self) -> dict[int, Floats]:
        """Those that are plain analytic means. The others are left to the predictor."""
        draws, found = self.draws, dict[int, Floats]()
        if draws.form.nonlinear - {draws.form.zeros}:
            return found
        for opens, length in self._kinds:
            c, rows = draws.c.repeat(len(opens), 0), np.arange(len(opens))
            for i in range(length):
                rest, at = slice(opens[0] + i, opens[0] + length), opens + i
                series, flat_share = self.ahead.part(rest), draws.design.scales.flat_share
                central, convexity = expected_log_scale(
                    draws.layout, series, c, self.states[at], rows, flat_share
                )
                with np.errstate(over="ignore"):
                    means = draws.law(self.bins[rest], central).times(np.exp(convexity)).mean()
                finite = np.isfinite(means).all(axis=1)
                found |= zip(at[finite].tolist(), means[finite], strict=True)
        return found

    @cached_property
    def _sums(self) -> Floats:
        """The effects of each bin's features."""
        draws, features = self.draws, self.ahead.features
        effects = [
            features[name] @ draws.c[0, draws.layout.spans[name]] for name in draws.form.sums
        ]
        return np.column_stack(effects)

    @cached_property
    def _kinds(self) -> Kinds:
        return self._days_alike_in(*self.ahead.features.values())

    def _days_alike_in(self, *columns: np.ndarray) -> Kinds:
        """Beforehand they have the same bins and inputs, and the same values of these."""
        known = np.column_stack([*self.ahead[:3], *self.ahead.inputs.values(), *columns])
        kinds = defaultdict(list)
        for begin, end in pairwise(self.edges):
            kinds[known[begin:end].tobytes(), end - begin].append(begin)
        return [(np.array(opens), length) for (_, length), opens in kinds.items()]

    def _filtered(self, state: Floats) -> Floats:
        layout, c = self.draws.layout, self.draws.c
        states = np.empty((len(self.bins), state.shape[1]))
        for begin, end in pairwise(self.edges):
            states[begin] = state[0]
            state = filter_draws(layout, self.seen.part(slice(begin, end)), c, state)[0]
        for opens, length in self._kinds:
            for at in opens + np.arange(length - 1)[:, None]:
                own = {name: values[at, None] for name, values in self.seen.inputs.items()}
                series = self.seen.part(slice(at[0], at[0] + 1)).given(**own)
                states[at + 1] = filter_draws(layout, series, c.repeat(len(at), 0), states[at])[0]
        return states


def _firsts(kinds: Kinds) -> Ints:
    """For each bin, the same bin of the first day of its kind."""
    firsts = np.empty(sum(len(opens) * length for opens, length in kinds), np.int64)
    for opens, length in kinds:
        firsts[opens[:, None] + np.arange(length)] = opens[0] + np.arange(length)
    return firsts


@dataclass(frozen=True, eq=False)
class _Before(ScorePredictor):
    """The predictor before bin `t` of `days`."""

    days: _Days
    t: int

    def profile(self, future: Bins) -> Floats:
        if self.t + len(future) == self.days.ends[self.t] and self.t in self.days.profiles:
            return self.days.profiles[self.t]
        return super().profile(future)

    def run(self, bins: Bins, rows: Ints, innovations: Any, record: int = 1) -> Floats:
        if self.t + len(bins) == self.days.ends[self.t] and not bins.observed.any():
            return self.days.run(self.t, len(rows), innovations, record)
        return super().run(bins, rows, innovations, record)

    def shares(self, future: Bins, traded: float, n_paths: int, seed: int) -> Floats | None:
        self.draws.require_volume()
        if self.t + len(future) == self.days.ends[self.t] and traded == self.days.traded[self.t]:
            return self.days.shares(self.t, n_paths, seed)
        return super().shares(future, traded, n_paths, seed)
