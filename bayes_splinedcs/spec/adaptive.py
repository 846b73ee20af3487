"""The components beyond the papers: their parameters, and the features of the day they act on."""

from collections.abc import Iterator
from math import exp, log

import numpy as np

from ..arrays import Flags, Floats
from ..data import Bins, TradingHours
from .defaults import log_normal, logit_normal, normal
from .parameter import Parameter
from .scales import Scales
from .specification import Specification
from .splines import Basis

EDGES = ["open", "morning", "afternoon", "close"]
MEMORIES = ["own", "near"]
TRACKERS = ["dispersion_slow", "dispersion_fast", "zero_slow", "zero_fast"]
MIN_ZEROS_TO_MOVE = 20
# Each calendar effect, with its prior standard deviation in log volume.
CALENDAR_EFFECTS = {
    "month end level": 0.1,
    "month end close": 0.4,
    "expiry level": 0.1,
    "expiry close": 0.4,
    "half day level": 0.3,
    "half day close": 0.4,
    **{
        f"{day} {part}": 0.08 for day in ("Monday", "Friday") for part in ("level", "close", "tilt")
    },
}
# A weekend lacks the working hours of other markets, so it gets a shape of its own.
WEEKEND_EFFECTS = {
    "weekend level": 0.3,
    "weekend tilt": 0.08,
    **{f"weekend {wave}{k}": 0.15 / k**0.5 for k in (1, 2) for wave in ("cos", "sin")},
}


def calendar_sizes(hours: TradingHours) -> dict[str, float]:
    return CALENDAR_EFFECTS | WEEKEND_EFFECTS if max(hours.weekdays) > 4 else CALENDAR_EFFECTS


def edge_features(hours: TradingHours) -> Floats:
    """A column for each of EDGES: the first bin, the hour or so after it, and their mirrors."""
    time = np.linspace(0, 1, hours.bins_per_day)
    first, morning = time == 0, np.exp(-time / 0.15)
    return np.column_stack([first, morning, morning[::-1], first[::-1]])


def calendar_features(bins: Bins, hours: TradingHours) -> Floats:
    weekday = bins.weekday
    days = {
        "month end": bins.month_end,
        "expiry": bins.expiry,
        "half day": bins.half_day,
        "Monday": weekday == 0,
        "Friday": weekday == 4,
        "weekend": weekday > 4,
    }
    tilt = 2 * bins.position / (hours.bins_per_day - 1) - 1
    parts = {"level": 1.0, "close": bins.last, "tilt": tilt}
    effects = calendar_sizes(hours)
    if "weekend level" in effects:
        angle = np.pi * (tilt + 1)
        parts |= {f"cos{k}": np.cos(k * angle) for k in (1, 2)}
        parts |= {f"sin{k}": np.sin(k * angle) for k in (1, 2)}
    features = np.empty((len(bins), len(effects)))
    for column, effect in enumerate(effects):
        day, part = effect.rsplit(maxsplit=1)
        features[:, column] = days[day] * parts[part]
    return features


def offsets(scales: Scales, daily: Basis, hours: TradingHours) -> Iterator[Parameter]:
    sigma = scales.offset_scales(daily.matrix, _auction_bins(hours), hours.starts % 1800 == 0)
    yield normal("offset", tuple(sigma), dim="bin", labels=hours.labels, shrinkage=True)


def learning_shape(scales: Scales, hours: TradingHours) -> Iterator[Parameter]:
    """Two memories of past days' scores: a bin's own, and its neighbourhood's."""
    # The priors are firm because a sample that looks stable says little of shifts to come.
    per_bin = min(1.0, 39 / hours.bins_per_day)
    yield log_normal("kappa_own", 0.015 * per_bin * scales.variance, 0.35)
    yield logit_normal("decay_own", 0.97, 0.7)
    yield _at_edges("edge_gain_own", 0.5, (0.3, 0.0, 0.0, 0.7))
    yield log_normal("kappa_near", 0.03 * scales.variance, 0.4)
    yield logit_normal("decay_near", 0.93, 0.7)
    yield logit_normal("reach", exp(-12 / hours.bins_per_day), 0.5)


def varying_dispersion(daily: Basis) -> Iterator[Parameter]:
    yield _through_the_day("dispersion", 0.15, daily)
    yield _at_edges("edge_dispersion", 0.25)


def moving_dispersion() -> Iterator[Parameter]:
    """The fast tracker follows a burst. The slow one keeps intervals true long after the sample."""
    yield log_normal("kappa_dispersion_slow", 0.004, 0.4)
    yield logit_normal("decay_dispersion_slow", 0.999, 0.7)
    yield log_normal("kappa_dispersion_fast", 0.03, 0.6)
    yield logit_normal("decay_dispersion_fast", 0.8, 0.8)


def edge_gains(spec: Specification) -> Iterator[Parameter]:
    """The morning says more about the day than other hours do, and the close follows it less."""
    for j in range(1, len(spec.ar) + 1):
        yield _at_edges(f"edge_gain_{j}", 0.4, (0.3, 0.4, -0.3, -0.2) if j == 1 else 0.0)
        yield _at_edges(f"edge_load_{j}", 0.2, (0.0, 0.0, -0.25, -0.2) if j == 1 else 0.0)


def overnight_decay() -> Iterator[Parameter]:
    yield logit_normal("overnight", 0.5, 1.0)


def moving_zeros(scales: Scales, daily: Basis) -> Iterator[Parameter]:
    yield normal("zero_logit", 1.0, log(scales.zero_share / (1 - scales.zero_share)), unit=1.0)
    yield normal("zero_slope", 0.75, -1.5, unit=1.0)
    yield _through_the_day("zero_shape", 0.7, daily)
    yield _at_edges("edge_zeros", 1.0)
    yield log_normal("kappa_zero_slow", 0.015, 0.5)
    yield log_normal("kappa_zero_fast", 0.15, 1.0)
    yield logit_normal("decay_zero_fast", 0.8, 0.8)


def calendar_effects(hours: TradingHours) -> Iterator[Parameter]:
    labels, sigma = zip(*calendar_sizes(hours).items(), strict=True)
    yield normal("calendar", sigma, dim="calendar_effect", labels=labels, shrinkage=True)


def regressors(sizes: dict[str, float]) -> Iterator[Parameter]:
    """A regressor's prior lets its largest value move log volume by about 1."""
    sigma = tuple(1 / (size or 1.0) for size in sizes.values())
    yield normal("coefficient", sigma, dim="regressor", labels=list(sizes))


def _at_edges(name: str, sigma: float, mu: float | tuple[float, ...] = 0.0) -> Parameter:
    return normal(name, sigma, mu, dim="edge", labels=EDGES, shrinkage=True)


def _through_the_day(name: str, sigma: float, daily: Basis) -> Parameter:
    knots = {"dim": "daily_knot", "labels": daily.labels, "zero_sum": daily.zero_sum_weights}
    return normal(name, sigma, shrinkage=True, **knots)


def _auction_bins(hours: TradingHours) -> Flags:
    """The first and last bin of each stretch of trading."""
    return np.isin(hours.starts, hours.sessions) | np.isin(hours.ends, hours.sessions)
