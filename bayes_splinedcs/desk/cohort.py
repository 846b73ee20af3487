"""Symbols whose plain day looks the same to the kernel, filtered side by side.

The paths are those of each symbol's own fit to the last bit. What a cohort spares is making that
fit, and preparing the kernel anew for each symbol.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Any, Self

import numpy as np

from ..arrays import Floats
from ..execution.norms import Norms
from ..execution.plan import Standing
from ..fits.fitted import Fitted
from ..forecasting.score_driven import Draws, ScorePredictor
from ..recursion import draws as kernel
from ..recursion.coefficients import series_of
from ..spec.equations import registered
from .planner import SEED, unconverged
from .tape import Tape


@dataclass(eq=False)
class CohortMember:
    """What holds for one symbol all day, and its state after the first `n_filtered` bins."""

    tape: Tape
    draws: Draws
    standing: Standing
    cohort: tuple[Any, ...]  # the same for those that can share a kernel's call
    dawn: Floats
    states: Floats
    n_filtered: int = 0
    n_rewrites: int = 0

    @classmethod
    def of(cls, tape: Tape) -> Self | None:
        """None unless its fit is a point estimate of volume, by the package's own components."""
        fit = tape.evening
        if not (isinstance(predictor := fit.forecaster, ScorePredictor) and fit.n_frozen):
            return None
        draws = predictor.draws
        users = {*map(type, draws.form.components)} & {*registered().values()}
        if len(draws) > 1 or users or draws.form.returns:
            return None
        series = series_of(draws.design, tape.grid)
        arrays = *series[:3], *series.features.values(), tape.grid.start, tape.grid.closes
        digest = sha256(b"".join(each.tobytes() for each in arrays)).digest()
        cohort, states = (tape.venue, draws.layout, digest), predictor.states
        return cls(tape, draws, _standing(tape, fit), cohort, states, states)

    @property
    def norms(self) -> Norms:
        return self.standing.norms


def _standing(tape: Tape, evening: Fitted) -> Standing:
    begun = tape.plain_fit(1)  # which makes today the day that its norms and doubts are about
    doubts = tuple(begun.data.cautions(tape.grid))
    known = evening.forecaster, evening.volatility, begun.norms
    return Standing(evening.data, *known, doubts, unconverged(evening))


class Cohort:
    """Members that have the same number of bins so far. Each array has a row for each."""

    def __init__(self, members: Sequence[CohortMember], n_bins: int) -> None:
        self.members, self.n_bins, self.first = members, n_bins, members[0]
        values = np.array([each.tape.values[:, :n_bins] for each in members])
        self.volume, self.price, *self._other_prices = values.transpose(1, 0, 2)
        self.price_before = np.array([each.tape.price_before for each in members])
        behind = defaultdict(list)
        for row, member in enumerate(members):
            if member.n_rewrites != member.tape.n_rewrites:
                member.states, member.n_filtered = member.dawn, 0
                member.n_rewrites = member.tape.n_rewrites
            behind[member.n_filtered].append(row)
        for n_filtered, rows in behind.items():
            if n_filtered < n_bins:
                self._filter(rows, n_filtered)

    def simulator(self, n_paths: int) -> Callable[[CohortMember], Floats]:
        """From a member to its paths over the rest of the day."""
        draws, future = self.first.draws, self.first.tape.grid[self.n_bins :]
        coefficients, rows = draws.c.copy(), np.zeros(n_paths, np.int64)
        run = kernel.simulator(draws.layout, series_of(draws.design, future), coefficients, rows)

        def paths(member: CohortMember) -> Floats:
            coefficients[:] = member.draws.c
            innovations = member.draws.innovations(n_paths, len(future), SEED)
            log_volume = run(member.states, innovations)[kernel.LOG_VOLUME]
            return np.exp(log_volume, out=log_volume)

        return paths

    def _filter(self, rows: list[int], begin: int) -> None:
        """A bin's inputs depend on no other bin, so all the members' are worked out end to end."""
        members, draws, grid = (
            [self.members[r] for r in rows],
            self.first.draws,
            self.first.tape.grid,
        )
        observed = self.volume, self.price, *self._other_prices, self._return_signs()
        names = "volume", "price", "open", "high", "low", "return_sign"
        columns: dict[str, Any] = {
            name: each[rows, begin:].ravel() for name, each in zip(names, observed, strict=True)
        }
        repeated: Any = np.tile(np.arange(begin, self.n_bins), len(rows))
        inputs = series_of(draws.design, replace(grid[repeated], **columns)).inputs
        series = series_of(draws.design, grid[begin : self.n_bins])
        series = series.given(
            **{name: each.reshape(len(rows), -1) for name, each in inputs.items()}
        )
        coefficients = np.concatenate([each.draws.c for each in members])
        before = np.concatenate([each.states for each in members])
        after = kernel.filter_draws(draws.layout, series, coefficients, before)[0]
        for member, states in zip(members, after, strict=True):
            member.states, member.n_filtered = states[None].copy(), self.n_bins

    def _return_signs(self) -> Floats:
        prices = np.column_stack([self.price_before, self.price])
        known = np.where(np.isnan(prices), 0, np.arange(prices.shape[1]))
        carried = np.take_along_axis(prices, np.maximum.accumulate(known, axis=1), axis=1)
        return np.nan_to_num(np.sign(np.diff(carried, axis=1)))
