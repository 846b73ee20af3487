"""Forecasts from draws of a spline-DCS model's parameters. A point estimate is a single draw."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from ..arrays import Floats, Ints
from ..data import Bins
from ..distributions.errors import ErrorDistribution
from ..distributions.families import Parent
from ..recursion import draws as kernel
from ..recursion import layout as at
from ..recursion.coefficients import (
    Named,
    coefficients_of_draws,
    form_of,
    log_volume_of,
    series_of,
)
from ..spec.design import Design
from .moments import expected_log_scale
from .predictor import OneStep, Predictor, Rule

CHUNK = 2_000_000  # draws times bins held in memory at once
_MGF_BUDGET = 50_000_000  # mgf evaluations behind one mean; longer horizons use fewer draws
_ONE_STEP_DRAWS = 400
_CRPS_MEMBERS = 400
_STRATIFIED_BINS = 100  # quantiles of a posterior are slow, so later bins get plain draws


def spread(n_wanted: int, n_draws: int) -> Ints:
    """Indices of `n_wanted` evenly spaced draws, with repeats if there are too few."""
    return (2 * np.arange(n_wanted) + 1) * n_draws // (2 * n_wanted)


class Draws:
    """Values of shape (draws, size) for every parameter, and what follows from them alone."""

    def __init__(self, design: Design, values: Named) -> None:
        self.design, self.values, self.form = design, values, form_of(design)
        self.c = coefficients_of_draws(design, values)
        self._kept: tuple[tuple[int, int], Floats] | None = None

    def __len__(self) -> int:
        return len(self.c.scalars)

    def take(self, rows: Any) -> "Draws":
        return Draws(self.design, {name: value[rows] for name, value in self.values.items()})

    def thinned(self, at_most: int) -> "Draws":
        return self if len(self) <= at_most else self.take(spread(at_most, len(self)))

    def at_start(self) -> "ScorePredictor":
        return ScorePredictor(self, np.zeros((len(self), at.state_size(self.form))))

    def errors(
        self, slots: Any, log_scale: Any = 0.0, rows: Any = slice(None)
    ) -> ErrorDistribution:
        """The error's law for each of `rows` (first axis) and `slots` (second)."""
        table, scalars = self.c.table[rows], self.c.scalars[rows][:, :, None]
        logit = table[:, slots, at.ZERO_LOGIT] + scalars[:, at.ZERO_SLOPE] * log_scale
        shapes = table[:, slots, at.NU], scalars[:, at.XI], scalars[:, at.ZETA]
        return ErrorDistribution(Parent(self.form.parent), *shapes, special.expit(logit))

    @cached_property
    def positive_mean(self) -> Floats:
        """Mean of a positive error, for each draw and slot."""
        errors = self.errors(slice(None))
        return ErrorDistribution(errors.parent, errors.nu, errors.xi, errors.zeta).moment(1)

    def innovations(self, n_paths: int, n_bins: int, seed: int) -> Floats:
        """Draws of z, uniforms for the zeros, and falls, each of shape (paths, bins).

        A bin's draws are stratified, and depend on the seed but not on the horizon. The last
        set is kept, because a day of re-planning asks for it again and again.
        """
        kept = self._kept
        if kept is None or kept[0] != (n_paths, seed) or kept[1].shape[2] < n_bins:
            kept = (n_paths, seed), self._draw_innovations(n_paths, n_bins, seed)
            if n_paths * n_bins <= CHUNK:
                self._kept = kept
        return np.ascontiguousarray(kept[1][:, :, :n_bins])

    def _draw_innovations(self, n_paths: int, n_bins: int, seed: int) -> Floats:
        rng = np.random.default_rng(seed)
        xi, zeta = self.c.scalars[spread(n_paths, len(self))][:, [at.XI, at.ZETA]].T
        law = ErrorDistribution(Parent(self.form.parent), 1.0, xi, zeta)
        flat = self.design.scales.flat_share
        out = np.empty((3, n_paths, n_bins))
        for t in range(n_bins):
            strata = rng.permuted(np.tile(np.arange(n_paths), (3, 1)), axis=1)
            for_z, for_zero, for_sign = (strata + rng.random(strata.shape)) / n_paths
            z = law.z_quantile(for_z) if t < _STRATIFIED_BINS else law.draw_z(rng, n_paths)
            fall = np.sign(for_sign - 0.5) * (np.abs(for_sign - 0.5) >= flat / 2)
            out[:, :, t] = z, for_zero, fall
        return out


@dataclass(frozen=True, eq=False)
class ScorePredictor(Predictor):
    """Every draw carries its own filtered state."""

    draws: Draws
    states: Floats
    default_rule: ClassVar[Rule] = "share"

    def observe(self, bins: Bins) -> Self:
        return self.record(bins, 0)[0]

    def record(self, bins: Bins, rows: int) -> tuple[Self, Floats]:
        """The predictor after `bins`, and the first `rows` of the kernel's record of them."""
        draws = self.draws
        series = series_of(draws.design, bins)
        states, record = kernel.filter_draws(
            draws.form, draws.c, series, log_volume_of(bins), self.states, rows
        )
        return type(self)(draws, states), record

    def chunks(self, bins: Bins, rows: int) -> Iterator[tuple[Bins, Floats]]:
        """`record` in pieces of bounded size."""
        predictor, length = self, max(CHUNK // (len(self.draws) * rows), 1)
        for begin in range(0, len(bins), length):
            piece = bins[begin : begin + length]
            predictor, record = predictor.record(piece, rows)
            yield piece, record

    def thinned(self, at_most: int) -> Self:
        if len(self.draws) <= at_most:
            return self
        rows = spread(at_most, len(self.draws))
        return type(self)(self.draws.take(rows), self.states[rows])

    def one_step(self, bins: Bins) -> OneStep:
        thinned = self.thinned(_ONE_STEP_DRAWS)
        pieces = [
            thinned._mix(piece[begin : begin + 2000], record[:, :, begin : begin + 2000])
            for piece, record in thinned.chunks(bins, kernel.LOG_LIKELIHOOD + 1)
            for begin in range(0, len(piece), 2000)
        ]
        return OneStep(*np.concatenate(pieces, axis=1))

    def means(self, future: Bins) -> Floats:
        if self.draws.form.zeros != at.MOVING:
            return self._analytic_means(future)[0]
        # No closed form here. Averaging each path's conditional mean keeps the noise small.
        rows, slots = spread(4000, len(self.draws)), series_of(self.draws.design, future).slot
        log_scale = self._run(future, rows, self.draws.innovations(len(rows), len(future), 0))[1]
        trades = 1 - self.draws.errors(slots, log_scale, rows).p_zero
        return (trades * np.exp(log_scale) * self.draws.positive_mean[rows][:, slots]).mean(axis=0)

    def profile(self, future: Bins) -> Floats:
        means, central = self._analytic_means(future)
        # Without a mean, the ratio of scales is what the ratio of means tends to.
        return means if np.isfinite(means).all() else central

    def paths(self, future: Bins, n_paths: int, seed: int) -> Floats:
        innovations = self.draws.innovations(n_paths, len(future), seed)
        return np.exp(self._run(future, spread(n_paths, len(self.draws)), innovations)[0])

    def replicates(self, bins: Bins, n_paths: int, rng: np.random.Generator) -> Floats:
        """Independent free-running paths that keep the gaps and the return signs of `bins`."""
        draws, size = self.draws, (n_paths, len(bins))
        rows = spread(n_paths, len(draws))
        gaps = np.where(np.isnan(bins.volume), np.nan, 0.0)
        z = draws.errors([0], rows=rows).draw_z(rng, size)
        fall = np.tile(series_of(draws.design, bins).fall, (n_paths, 1))
        with np.errstate(over="ignore"):
            return np.exp(self._run(bins, rows, (z + gaps, rng.random(size) + gaps, fall))[0])

    def _run(self, bins: Bins, rows: Ints, innovations: Any) -> tuple[Floats, Floats]:
        draws = self.draws
        series = series_of(draws.design, bins)
        return kernel.simulate_paths(draws.form, draws.c, series, self.states, rows, *innovations)

    def _analytic_means(self, future: Bins) -> tuple[Floats, Floats]:
        draws = self.draws
        series, flat_share = series_of(draws.design, future), draws.design.scales.flat_share
        affordable = max(2 * _MGF_BUDGET // len(future) ** 2, 20)
        rows = spread(min(affordable, len(draws)), len(draws))
        central, expected = expected_log_scale(
            draws.form, draws.c, series, self.states, rows, flat_share
        )
        table = draws.c.table[:, :, at.ZERO_LOGIT][rows][:, series.slot]
        trades = special.expit(-table - draws.c.scalars[rows, at.ZERO_SLOPE, None] * central)
        with np.errstate(over="ignore"):
            means = trades * np.exp(expected) * draws.positive_mean[rows][:, series.slot]
        return means.mean(axis=0), (trades * np.exp(central)).mean(axis=0)

    def _mix(self, bins: Bins, record: Floats) -> Floats:
        """The fields of `OneStep`, mixed over draws."""
        from scoringrules import crps_ensemble

        draws, volume = self.draws, bins.volume
        slots, log_scale = series_of(draws.design, bins).slot, record[kernel.LOG_SCALE]
        errors, scale = draws.errors(slots, log_scale), np.exp(log_scale)
        mean = ((1 - errors.p_zero) * scale * draws.positive_mean[:, slots]).mean(axis=0)
        # Draws differ so little that the mean of their medians is the median of their mixture.
        median = (scale * errors.quantile(0.5)).mean(axis=0)
        log_score = special.logsumexp(record[kernel.LOG_LIKELIHOOD], axis=0) - np.log(len(draws))
        cdf = errors.cdf(volume / scale).mean(axis=0)

        rows = spread(_CRPS_MEMBERS, len(draws))
        z, uniform, _ = draws._draw_innovations(_CRPS_MEMBERS, 1, 0)
        members = scale[rows] * np.exp(z / errors.nu[rows]) * (uniform >= errors.p_zero[rows])
        crps = crps_ensemble(volume, members.T, estimator="pwm", backend="numpy")
        scores = np.array([log_score, np.where(volume == 0, 0.0, cdf), cdf, crps])
        return np.vstack([mean, median, np.where(np.isnan(volume), np.nan, scores)])
