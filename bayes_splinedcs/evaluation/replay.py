"""Trading one day bin by bin, knowing at each moment only the bins before it."""

from dataclasses import replace

import numpy as np

from ..arrays import Flags, Floats
from ..data import Bins
from ..forecasting import vwap
from ..forecasting.predictor import Predictor, Rule

# Re-planning simulates bins-per-day squared steps a path, so long days get fewer paths.
PATH_BUDGET = 78 * vwap.DEFAULT_PATHS
MIN_PATHS = 200


def replay_day(predictor: Predictor, day: Bins, rule: Rule | None, seed: int) -> dict[str, Floats]:
    """One-step predictions and both strategies' weights for each bin of `day`."""
    step = predictor.one_step(day)
    # Seeded by the date, so that a day's draws do not depend on which other days are tested.
    date = day.day[0].item().toordinal()
    rng = np.random.default_rng([seed, date])
    static, dynamic = _weights(predictor, day, rule, rng)
    absent = np.full(len(day), np.nan)
    pit = absent
    if step.cdf is not None and step.cdf_below is not None:
        pit = step.cdf_below + rng.random(len(day)) * (step.cdf - step.cdf_below)
    columns = {
        "volume": day.volume,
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
    return columns | {name: np.where(day.idle, idle[name], columns[name]) for name in idle}


def scored(bins: Bins) -> Flags:
    """The bins that can test a forecast."""
    return bins.observed & ~bins.idle


def unseen(bins: Bins) -> Bins:
    """`bins` as they were known before they began."""
    unknown = np.full(len(bins), np.nan)
    return replace(bins, volume=unknown, price=unknown, return_sign=np.zeros(len(bins)))


def has_density(predictor: Predictor, future: Bins) -> bool:
    return predictor.paths(unseen(future[:1]), 1, 0) is not None


def _weights(
    predictor: Predictor, day: Bins, rule: Rule | None, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The plan made before the open, and the slices traded when it is revised after each bin."""
    n, ahead = len(day), unseen(day)
    # One seed for the day lets a predictor reuse its random numbers in every re-plan.
    seed = int(rng.integers(2**31))
    n_paths = int(np.clip(PATH_BUDGET // n, MIN_PATHS, vwap.DEFAULT_PATHS))
    traded = np.nancumsum(day.volume)

    static = vwap.plan(predictor, ahead, rule, 0.0, vwap.DEFAULT_PATHS, seed)
    dynamic, observed = static.copy(), 0
    # The last bin takes whatever is left, and a missing bin brings no reason to plan again.
    for now in (np.flatnonzero(~np.isnan(day.volume[:-2])) + 1).tolist():
        predictor, observed = predictor.observe(day[observed:now]), now
        plan = vwap.plan(predictor, ahead[now:], rule, traded[now - 1], n_paths, seed)
        dynamic[now:] = dynamic[now:].sum() * plan
    return static, dynamic
