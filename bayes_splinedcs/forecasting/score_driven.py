"""Forecasts from draws of a spline-DCS model's parameters. A point estimate is a single draw."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..arrays import NUMPY, Floats, Ints
from ..data import Bins
from ..distributions.predictive import Predictive, spread
from ..recursion import draws as kernel
from ..recursion.coefficients import series_of
from ..recursion.draws import LAW, LOG_VOLUME
from ..recursion.layout import Layout, Series
from .innovations import leaning
from .moments import expected_log_scale
from .one_step import mean_of_logs, mixed
from .parameter_draws import CHUNK, ParameterDraws
from .predictor import OneStep, Predictor

_MGF_BUDGET = 50_000_000  # mgf evaluations behind one mean; longer horizons use fewer draws
_ONE_STEP_DRAWS = 400
_ONE_STEP_BINS = 2000  # at once
_WORTH_DEFERRING = 1000  # draws
_SOON_SIMULATED = 50_000  # paths times bins, which take about as long as preparing the kernel
_MEAN_PATHS = 200, 4000  # behind a simulated mean: the fewest, at long horizons, and the most
_WIDEST = 0.99  # the quantile at which a simulated mean caps the widening


class Draws(ParameterDraws):
    """Those from which a filter can start."""

    def at_start(self) -> "ScorePredictor":
        return ScorePredictor(self, np.zeros((len(self), len(self.layout.entries))))


@dataclass(frozen=True, eq=False)
class ScorePredictor(Predictor):
    """Every draw carries its own filtered state."""

    draws: Draws
    states: Floats
    default_rule: ClassVar[str] = "share"

    def observe(self, bins: Bins) -> "ScorePredictor":
        large = len(self.draws) >= _WORTH_DEFERRING and not bins.last.any()
        if len(bins) and (large or len(self.draws) == 1):
            return Deferred(self, bins)
        return self.record(bins, 0)[0]

    def record(self, bins: Bins, rows: int) -> tuple["ScorePredictor", Floats]:
        """The predictor after `bins`, and the first `rows` of the kernel's record of them."""
        draws = self.draws
        series = series_of(draws.design, bins)
        states, record = kernel.filter_draws(draws.layout, series, draws.c, self.states, rows)
        return ScorePredictor(draws, states), record

    def chunks(self, bins: Bins, rows: int) -> Iterator[tuple[Bins, Floats]]:
        """`record` in pieces of bounded size."""
        predictor, length = self, max(CHUNK // (len(self.draws) * rows), 1)
        for begin in range(0, len(bins), length):
            piece = bins[begin : begin + length]
            predictor, record = predictor.record(piece, rows)
            yield piece, record

    def thinned(self, at_most: int) -> "ScorePredictor":
        if len(self.draws) <= at_most:
            return self
        rows = spread(at_most, len(self.draws))
        return ScorePredictor(self.draws.take(rows), self.states[rows])

    def one_step(self, bins: Bins, factors: Floats | None = None) -> OneStep:
        """`factors` multiply each bin's scale. The filter does not see them."""
        pieces = []
        for rows, law, log_likelihood in self.laws(bins):
            if factors is not None:
                law = law.times(factors[rows])
            # With returns, the record's density is of them too.
            is_plain = factors is None and not self.draws.form.returns
            pieces.append(mixed(bins.volume[rows], law, log_likelihood if is_plain else None))
        return OneStep(*np.concatenate(pieces, axis=1))

    def log_scores(self, bins: Bins) -> Floats:
        """Of volume, or in a model of returns alone, of each return."""
        returns = self.draws.form.returns
        if returns and returns.joint:
            return np.concatenate(
                [mean_of_logs(law.logpdf(bins.volume[rows])) for rows, law, _ in self.laws(bins)]
            )
        chunks = self.thinned(_ONE_STEP_DRAWS).chunks(bins, LAW.stop)
        scores = np.concatenate(
            [mean_of_logs(record[kernel.LOG_LIKELIHOOD]) for _, record in chunks]
        )
        outcomes = self.returns_in(bins) if returns else bins.volume
        return np.where(np.isnan(outcomes), np.nan, scores)

    def returns_in(self, bins: Bins) -> Floats:
        """Those that its model of returns counts. A bin with none has NaN."""
        form = self.draws.form
        assert form.returns
        state = dict(zip(form.states, self.states[0], strict=False))
        return form.returns.returns_of(self.draws.design.setting, bins, state)

    def laws(self, bins: Bins) -> Iterator[tuple[slice, Predictive, Floats]]:
        """In pieces: which of `bins`, their one-step law, and their log-likelihood."""
        thinned, done = self.thinned(_ONE_STEP_DRAWS), 0
        for chunk, record in thinned.chunks(bins, LAW.stop):
            for begin in range(0, len(chunk), _ONE_STEP_BINS):
                piece = chunk[begin : begin + _ONE_STEP_BINS]
                own = record[:, :, begin : begin + _ONE_STEP_BINS]
                law = thinned.draws.law(piece, own[LAW])
                yield slice(done, done + len(piece)), law, own[kernel.LOG_LIKELIHOOD]
                done += len(piece)

    def means(self, future: Bins) -> Floats:
        """Analytic where they can be. Trackers and moving zeros have no closed form."""
        # A copy's random numbers are let go, where a universe would keep them for every symbol.
        form, own = self.draws.form, ScorePredictor(self.draws.take(slice(None)), self.states)
        if form.nonlinear:
            return own.simulated_means(future)
        if not (form.wideners or self.draws.together):
            return self.analytic_means(future)[0]
        # The same paths with no widening have a known mean, so most of their noise cancels.
        simulated, steady = own.simulated_means(future), self._steady(own.draws)
        with np.errstate(invalid="ignore"):
            correction = steady.analytic_means(future)[0] / steady.simulated_means(future)
        return simulated * np.where(np.isfinite(correction), correction, 1.0)

    def profile(self, future: Bins) -> Floats:
        means, central = self.analytic_means(future)
        if self.draws.form.nonlinear - {self.draws.form.zeros}:
            means = self.simulated_means(future)
        # Without a mean, the ratio of scales is what the ratio of means tends to.
        return means if np.isfinite(means).all() else central

    def paths(self, future: Bins, n_paths: int, seed: int) -> Floats:
        self.draws.require_volume()
        if len(self.draws) == 1 and n_paths * len(future) <= _SOON_SIMULATED:
            return self._few_paths(future, n_paths, seed)
        innovations = self.draws.innovations(n_paths, len(future), seed)
        log_volume = self.run(future, spread(n_paths, len(self.draws)), innovations)[LOG_VOLUME]
        return self.draws.volume(log_volume, out=log_volume)

    def _few_paths(self, future: Bins, n_paths: int, seed: int) -> Floats:
        """The same for a point estimate, by a call that the symbol before may have prepared."""
        draws = self.draws
        series = series_of(draws.design, future)
        simulate = kernel.latest_point_simulator(draws.layout, series, n_paths)
        innovations = draws.innovations_by_bin(n_paths, len(future), seed)
        return draws.volume(simulate(draws.c, self.states, innovations)).T

    def variances(self, future: Bins, n_paths: int, seed: int) -> Floats | None:
        if not (draws := self.draws).form.returns:
            return None
        rows, innovations = (
            spread(n_paths, len(draws)),
            draws.innovations(n_paths, len(future), seed),
        )
        record = self.run(future, rows, innovations, kernel.VOLATILITY + 1)
        scale = draws.return_scale(future, record, record[LOG_VOLUME], rows)
        return scale**2 * draws.return_error_variance(rows) * ~future.idle

    @staticmethod
    def paths_of_each(
        predictors: Sequence[Any], futures: Sequence[Bins], n_paths: int, seed: int
    ) -> list[Floats | None]:
        """Point estimates of one form are filtered side by side, and simulated in one call."""
        if any(len(p.draws) > 1 or p.draws.design.spec.returns == "alone" for p in predictors):
            return Predictor.paths_of_each(predictors, futures, n_paths, seed)
        Deferred.settle(predictors)
        found: list[Floats | None] = [None] * len(predictors)
        for rows, layout, series, c in _alike([p.draws for p in predictors], futures):
            states = np.concatenate([predictors[i].states for i in rows])
            drawn = [predictors[i].draws.innovations(n_paths, len(series.slot), seed) for i in rows]
            run = kernel.simulator(layout, series, c, np.arange(len(rows)).repeat(n_paths))
            joined = [np.hstack([own.T for own in kind]).T for kind in zip(*drawn, strict=True)]
            log_volume = run(states, joined)[LOG_VOLUME]
            for i, own in zip(rows, np.split(log_volume, len(rows)), strict=True):
                found[i] = predictors[i].draws.volume(own)
        return found

    def replicates(self, bins: Bins, n_paths: int, rng: np.random.Generator) -> Floats:
        """Independent free-running paths that keep the gaps and the prices of `bins`."""
        self.draws.require_volume()
        with np.errstate(over="ignore"):
            return self.draws.volume(self.run_free(bins, n_paths, rng)[0][LOG_VOLUME])

    def run_free(
        self, bins: Bins, n_paths: int, rng: np.random.Generator, record: int = 1
    ) -> tuple[Floats, list[Floats]]:
        """The record behind `replicates`, and its innovations."""
        draws, size = self.draws, (n_paths, len(bins))
        rows = spread(n_paths, len(draws))
        gaps = np.where(np.isnan(bins.volume), np.nan, 0.0)
        z = draws.law_of_z(rows).draw(rng, size)
        fall = np.tile(series_of(draws.design, bins).inputs["fall"], (n_paths, 1))
        innovations = [z + gaps, rng.random(size) + gaps, fall]
        if draws.form.errors.further_innovations:
            innovations += draws.form.errors.further_from(rng.standard_normal(size), NUMPY)
        if draws.form.returns:
            innovations.append(draws.return_law.draw(rng, size, draws.return_shapes(rows)))
        return self.run(bins, rows, innovations, record), innovations

    def run(self, bins: Bins, rows: Ints, innovations: Any, record: int = 1) -> Floats:
        draws, series = self.draws, series_of(self.draws.design, bins)
        run = kernel.simulator(draws.layout, series, draws.c, rows, record)
        return run(self.states, innovations)

    def _steady(self, like: Draws) -> "ScorePredictor":
        """With independent errors and no widening, whose states and parameters are zero."""
        design, states = self.draws.design, self.states.copy()
        values = dict(self.draws.values)
        for component in self.draws.form.wideners:
            values |= {p.name: 0 * values[p.name] for p in component.parameters(design.setting)}
            states[:, [self.draws.form.states.index(name) for name in component.states]] = 0.0
        steady = Draws(design, values)
        steady.drawn, steady.together = like.drawn, 0
        return ScorePredictor(steady, states)

    def simulated_means(self, future: Bins) -> Floats:
        """The average of each path's conditional mean."""
        n_paths = int(np.clip(4 * CHUNK // len(future), *_MEAN_PATHS))
        draws, rows = self.draws, spread(n_paths, len(self.draws))
        record = self.run(future, rows, draws.innovations(len(rows), len(future), 0), LAW.stop)
        # A rare path widens until it has no mean, and would swamp all the others.
        widening = record[kernel.WIDENING]
        np.minimum(widening, np.quantile(widening, _WIDEST, axis=0), out=widening)
        means = draws.law(future, record[LAW], rows).mean()
        if not (draws.together and np.isfinite(means).all()):
            return means.mean(axis=0)
        # On an unusual day, a path whose scale is already high also draws a high error.
        lean = leaning(n_paths, len(future), 0, draws.together).T
        lean = (lean - lean.mean(axis=0)) / lean.std(axis=0)
        drawn = np.exp(record[LOG_VOLUME]) / means
        return means.mean(axis=0) + (means * lean).mean(axis=0) * (drawn * lean).mean(axis=0)

    def analytic_means(self, future: Bins) -> tuple[Floats, Floats]:
        """Means, and the scales that take their place if there are none. Trackers get no scores."""
        draws = self.draws
        series, flat_share = series_of(draws.design, future), draws.design.scales.flat_share
        affordable = max(2 * _MGF_BUDGET // len(future) ** 2, 20)
        rows = spread(min(affordable, len(draws)), len(draws))
        central, convexity = expected_log_scale(
            draws.layout, series, draws.c, self.states, rows, flat_share
        )
        law = draws.law(future, central, rows)
        with np.errstate(over="ignore"):
            means = law.times(np.exp(convexity)).mean()
        return means.mean(axis=0), (law.scale * (1 - law.p_zero)).mean(axis=0)


class Deferred(ScorePredictor):
    """A predictor that has `seen` some bins, and filters them only if its states are asked for.

    Point estimates wait so that many symbols can be filtered at once. A posterior waits since
    writing out every draw's state takes longer than a plan. Its paths filter those bins on their
    way instead, with the same result.
    """

    before: ScorePredictor
    seen: Bins

    def __init__(self, before: ScorePredictor, seen: Bins) -> None:
        vars(self).update(draws=before.draws, before=before, seen=seen)

    @cached_property
    def states(self) -> Floats:
        return self.before.record(self.seen, 0)[0].states

    @classmethod
    def settle(cls, predictors: Sequence[Predictor]) -> None:
        """Work out the states of these point estimates, one to a lane."""
        due = [each for each in predictors if isinstance(each, cls) and "states" not in vars(each)]
        draws, seen = [each.draws for each in due], [each.seen for each in due]
        for rows, layout, series, c in _alike(draws, seen, observed=True):
            before = np.concatenate([due[i].before.states for i in rows])
            for i, state in zip(
                rows, kernel.filter_draws(layout, series, c, before)[0], strict=True
            ):
                vars(due[i])["states"] = state[None].copy()

    def observe(self, bins: Bins) -> ScorePredictor:  # type: ignore[override]
        if "states" in vars(self) or self.seen.last.any():
            return ScorePredictor(self.draws, self.states).observe(bins)
        return self.before.observe(Bins.concatenate([self.seen, bins]))

    def run(self, bins: Bins, rows: Ints, innovations: Any, record: int = 1) -> Floats:
        if len(self.draws) == 1:
            return super().run(bins, rows, innovations, record)
        draws, n_seen = self.draws, len(self.seen)
        series = series_of(draws.design, Bins.concatenate([self.seen, bins]))
        run = kernel.simulator(draws.layout, series, draws.c, rows, record, n_seen)
        return run(self.before.states, innovations)


def _alike(
    draws: Sequence[Draws], runs: Sequence[Bins], observed: bool = False
) -> Iterator[tuple[list[int], Layout, Series, Floats]]:
    """Each set of single draws that can share a call, with its coefficients row by row.

    They have one layout, and bins that look the same. What is `observed` may differ.
    """
    sets = defaultdict[tuple[Any, ...], dict[int, Series]](dict)
    for i, (own, bins) in enumerate(zip(draws, runs, strict=True)):
        series = series_of(own.design, bins)
        known = (
            *series[:3],
            *series.features.values(),
            *([] if observed else series.inputs.values()),
        )
        sets[own.layout, *(each.tobytes() for each in known)][i] = series
    for (layout, *_), members in sets.items():
        series, *_ = each = list(members.values())
        if observed:
            series = series.given(
                **{n: np.array([s.inputs[n] for s in each]) for n in series.inputs}
            )
        yield list(members), layout, series, np.concatenate([draws[i].c for i in members])
