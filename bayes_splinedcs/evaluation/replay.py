"""Trading days bin by bin, knowing at each moment only the bins before it."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Flags, Floats
from ..data import Bins, VolumeData
from ..errors import InputError, require_count, unknown
from ..execution import tracking, vwap
from ..execution.resampled_paths import PastErrors, Resampled, has_density
from ..execution.volatility import Volatility, volatility_after
from ..forecasting.past_states import along
from ..forecasting.predictor import Predictor, Rule
from .daily_order import DailyOrder

# Re-planning simulates bins-per-day squared steps a path, so long days get fewer paths.
PATH_BUDGET = 78 * vwap.DEFAULT_PATHS
MIN_PATHS = 200


class Strategy(NamedTuple):
    """The arguments that a trader gives to `schedule`, the same after every bin."""

    rule: Rule | None = None
    seed: int = 0
    paths: int | None = None
    patience: float | None = None
    order: DailyOrder | None = None

    def checked(self) -> Self:
        if self.rule not in (None, *vwap.RULES):
            raise unknown("rule", self.rule, vwap.RULES)
        tracking.check_patience(self.rule, self.patience)
        require_count("seed", self.seed, least=0)
        require_count("paths", 1 if self.paths is None else self.paths)
        if self.order:
            self.order.terms(1, self.rule, self.patience)
        elif self.rule == "pov":
            raise InputError(
                'rule="pov" needs an order: give shares or size, and max_participation.'
            )
        return self


def replay(
    predictor: Predictor, bins: Bins, strategy: Strategy, known: VolumeData | None = None
) -> dict[str, Floats]:
    """One-step predictions and both strategies' weights for each bin of whole days.

    The tracking rule needs `known`: data up to these days. It reads only those before each.
    """
    step, befores, days = predictor.one_step(bins), along(predictor, bins), list(bins.by_day())
    weights = [_weights(list(islice(befores, len(day))), day, strategy, known) for day in days]
    static, dynamic = np.concatenate(weights, axis=1)
    absent = np.full(len(bins), np.nan)
    pit = absent
    if step.cdf is not None and step.cdf_below is not None:
        uniform = np.concatenate([_uniforms(day, strategy.seed) for day in days])
        pit = step.cdf_below + uniform * (step.cdf - step.cdf_below)
    columns = {
        "volume": bins.volume,
        "mean": step.mean,
        "median": step.median,
        "static_weight": static,
        "dynamic_weight": dynamic,
        "log_score": absent if step.log_score is None else step.log_score,
        "pit": pit,
        "crps": absent if step.crps is None else step.crps,
        "p_zero": absent if step.p_zero is None else step.p_zero,
    }
    # An idle bin is known to hold nothing, so there is no forecast to score.
    idle = dict.fromkeys(["volume", "mean", "median"], 0.0)
    idle |= dict.fromkeys(["log_score", "pit", "crps", "p_zero"], np.nan)
    return columns | {name: np.where(bins.idle, idle[name], columns[name]) for name in idle}


def scored(bins: Bins) -> Flags:
    """The bins that can test a forecast."""
    return bins.observed & ~bins.idle


def _uniforms(day: Bins, seed: int) -> Floats:
    """Seeded by the date, so that a day's draws do not depend on which other days are tested."""
    return np.random.default_rng([seed, day.day[0].item().toordinal()]).random(len(day))


def volatility_before(day: Bins, known: VolumeData, predictor: Predictor) -> Volatility:
    past = known.bins[: int(known.bins.day.searchsorted(day.day[0]))]
    return volatility_after(past, day.unobserved(), predictor, known.bins_per_day)


def _weights(
    befores: Sequence[Predictor], day: Bins, strategy: Strategy, known: VolumeData | None
) -> tuple[Floats, Floats]:
    """The plan made before the open, and the slices traded when it is revised after each bin."""
    rule, seed, n_paths, patience, _ = strategy
    rule = None if rule == "pov" else rule  # which has slices, but no forecast of its own
    if rule == "tracking":
        assert known is not None
        volatility, n_paths = volatility_before(day, known, befores[0]), n_paths or vwap.FEW_PATHS
        if not has_density(befores[0], day):
            errors = PastErrors.before(day, known)
            befores = [Resampled(each, errors) for each in befores]
        problems = tracking.problems_of_day(befores, volatility, day, n_paths, seed)
        return tracking.tracked_day(problems, patience)
    n_paths = n_paths or int(np.clip(PATH_BUDGET // len(day), MIN_PATHS, vwap.DEFAULT_PATHS))
    ahead, traded = day.unobserved(), np.nancumsum(day.volume)

    static = vwap.plan(befores[0], ahead, rule, 0.0, n_paths, seed)
    dynamic = static.copy()
    for now in range(1, len(day) - 1):  # the last bin takes whatever is left
        plan = vwap.plan(befores[now], ahead[now:], rule, traded[now - 1], n_paths, seed)
        dynamic[now:] = dynamic[now:].sum() * plan
    return static, dynamic
