"""A backtest's `Strategy`, and the forecasts and weights that it gives on each day.

Days are replayed bin by bin, knowing at each moment only the bins before it. An order in shares is
traded by `daily_order.py`.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np

from ..arrays import Flags, Floats
from ..data import Bins, VolumeData
from ..errors import InputError, require_count
from ..execution.order import Order
from ..execution.resampled_paths import PastErrors
from ..execution.rules import Rule, check_rule, rule_for, rule_named, settings_of_rules
from ..execution.simulation import Simulation
from ..execution.weights import DEFAULT_PATHS, FEW_PATHS, require_density
from ..forecasting.past_states import along
from ..forecasting.predictor import Predictor
from .backtest_day import BacktestDay
from .daily_order import DailyOrder

# Re-planning simulates bins-per-day squared steps a path, so long days get fewer paths.
PATH_BUDGET = 78 * DEFAULT_PATHS
MIN_PATHS = 200


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """How a backtest trades: the same arguments to `schedule` after every bin."""

    steering: dict[str, Any] = field(default_factory=dict)  # the terms that name and set the rule
    seed: int = 0
    paths: int | None = None
    order: DailyOrder | None = None  # without one, only weights are judged

    @classmethod
    def of(
        cls, *, seed: int, paths: int | None = None, size: float | None = None, **terms: Any
    ) -> Self:
        """From the arguments of `backtest`, which are checked before any fit is made."""
        require_count("seed", seed, least=0)
        if paths is not None:
            require_count("paths", paths)
        of_rules = {"rule", *settings_of_rules()}
        steering = {name: terms[name] for name in of_rules if terms.get(name) is not None}
        order = DailyOrder.of(size, {name: terms[name] for name in terms if name not in of_rules})
        strategy = cls(steering=steering, seed=seed, paths=paths, order=order)
        if order:
            check_rule(order.on_a_day(usual_volume=1, steering=steering))  # any volume will do
        elif strategy.rule and strategy.rule.eager:
            raise InputError(
                f'rule="{strategy.rule.name}" needs an order: give shares or size, and '
                "max_participation."
            )
        else:
            check_rule(Order.of(**steering))
        return strategy

    @property
    def terms(self) -> dict[str, Any]:
        """All that was said of the order and its rule."""
        if self.order is None:
            return dict(self.steering)
        size = {} if self.order.size is None else {"size": self.order.size}
        return {**size, **self.order.terms, **self.steering}

    @property
    def rule(self) -> type[Rule] | None:
        """None stands for each model's default."""
        return rule_named(self.steering["rule"]) if "rule" in self.steering else None


class Weights(NamedTuple):
    static: Floats  # planned once, before the open
    dynamic: Floats  # as traded when the plan is revised after each bin


def replay(
    predictor: Predictor, bins: Bins, strategy: Strategy, known: VolumeData | None = None
) -> dict[str, Floats]:
    """One-step predictions and both kinds of weights for each bin of whole days.

    A rule that weighs risk needs `known`: data up to these days. It reads only those before each.
    """
    step = predictor.one_step(bins)
    predictors = along(predictor, bins)
    days = list(bins.by_day())
    weights = [
        _weights(BacktestDay(day, list(islice(predictors, len(day))), known), strategy)
        for day in days
    ]
    absent = np.full(len(bins), np.nan)
    pit = absent
    if step.cdf is not None and step.cdf_below is not None:
        uniform = np.concatenate([_uniforms(day, strategy.seed) for day in days])
        pit = step.cdf_below + uniform * (step.cdf - step.cdf_below)
    columns = {
        "volume": bins.volume,
        "mean": step.mean,
        "median": step.median,
        "static_weight": np.concatenate([day.static for day in weights]),
        "dynamic_weight": np.concatenate([day.dynamic for day in weights]),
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


def _weights(day: BacktestDay, strategy: Strategy) -> Weights:
    """Ask the rule before the open, and again before each later bin, for an order of size 1."""
    order = _unit_order(strategy)
    rule = rule_for(order, day.predictors[0])
    n_paths = strategy.paths or _affordable_paths(rule, len(day.bins))
    traded = np.append(0.0, np.nancumsum(day.bins.volume))

    def planned_at(now: int, left: float) -> Floats:
        simulation = _ReplayedSimulation(
            market=day.market(now),
            horizon=day.to_the_close(now),
            n_paths=n_paths,
            seed=strategy.seed,
            resamples=rule.resamples,
            day=day,
            traded=traded[now],
        )
        return rule(order, simulation).weights(left, None)

    static = planned_at(0, 1.0)
    dynamic = static.copy()
    for now in range(1, len(day.bins) - 1):  # the last bin takes whatever is left
        left = dynamic[now:].sum()
        if left and not day.bins.idle[now]:
            dynamic[now:] = left * planned_at(now, left)
    return Weights(static=static, dynamic=dynamic)


def _unit_order(strategy: Strategy) -> Order:
    """An eager rule has slices but no weights of its own, so the model's default stands in."""
    if strategy.rule and strategy.rule.eager:
        return Order(shares=1)
    return Order(shares=1, **strategy.steering)


def _affordable_paths(rule: type[Rule], bins_per_day: int) -> int:
    if rule.default_paths <= FEW_PATHS:
        return rule.default_paths
    return int(np.clip(PATH_BUDGET // bins_per_day, MIN_PATHS, rule.default_paths))


@dataclass(eq=False, kw_only=True)
class _ReplayedSimulation(Simulation):
    """It takes what a backtest has ready: the day's past errors, and each bin's expected shares.

    The predictor works those shares out for all days at once.
    """

    day: BacktestDay
    traded: float

    @property
    def past_errors(self) -> PastErrors:
        return self.day.past_errors

    @cached_property
    def expected_shares(self) -> Floats:
        model = self.market.forecaster
        future = self.horizon.future
        return require_density(model.shares(future, self.traded, self.n_paths, self.seed))
