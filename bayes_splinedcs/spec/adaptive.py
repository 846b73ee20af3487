"""The components beyond the papers: their parameters, and the features of the day they act on."""

from collections.abc import Iterator
from math import log

import numpy as np

from ..arrays import Flags, Floats
from ..data import Bins, TradingHours
from .defaults import log_normal, logit_normal, normal
from .parameter import Parameter
from .priors import Prior
from .scales import Scales
from .specification import Specification
from .splines import Basis

EDGES = ["open", "morning", "afternoon", "close"]
MEMORIES = ["own", "near", "day"]
CALENDAR_EFFECTS = [
    f"{day} {part}" for day in ("month end", "expiry", "half day") for part in ("level", "close")
]
MIN_ZEROS_TO_MOVE = 20


def edge_features(hours: TradingHours) -> Floats:
    """One column for each of EDGES."""
    position = np.arange(hours.bins_per_day)
    time = position / (hours.bins_per_day - 1)
    return np.column_stack(
        [position == 0, np.exp(-time / 0.15), np.exp((time - 1) / 0.15), position == position[-1]]
    ).astype(float)


def auction_bins(hours: TradingHours) -> Flags:
    """The first and last bin of each stretch of trading."""
    return np.isin(hours.starts, hours.sessions) | np.isin(hours.ends, hours.sessions)


def calendar_features(bins: Bins) -> Floats:
    days = (bins.month_end, bins.expiry, bins.half_day)
    return np.column_stack([part for day in days for part in (day, day & bins.last)])


def offsets(scales: Scales, daily: Basis, hours: TradingHours) -> Iterator[Parameter]:
    sigma = scales.offset_scales(daily.matrix, auction_bins(hours), hours.starts % 1800 == 0)
    prior = Prior("Normal", mu=0.0, sigma=tuple(sigma))
    yield Parameter("offset", prior, 0.0, unit=0.1, dim="bin", labels=hours.labels, shrinkage=True)


def learning_shape(scales: Scales, hours: TradingHours) -> Iterator[Parameter]:
    n = hours.bins_per_day
    yield log_normal("kappa_own", 0.02 * scales.variance, 0.7)
    yield logit_normal("decay_own", 0.97, 0.7)
    yield log_normal("kappa_near", 0.04 * scales.variance, 0.7)
    yield logit_normal("decay_near", 0.93, 0.7)
    yield logit_normal("reach_near", np.exp(-12 / n), 0.5)
    yield log_normal("kappa_day", 0.1 * scales.variance, 0.7)
    yield logit_normal("decay_day", 0.6, 0.7)
    yield normal("edge_gain_own", 0.7, dim="edge", labels=EDGES)


def varying_dispersion(daily: Basis) -> Iterator[Parameter]:
    knots = {"dim": "daily_knot", "labels": daily.labels, "zero_sum": daily.zero_sum_weights}
    yield normal("dispersion", 0.2, shrinkage=True, **knots)
    yield normal("edge_dispersion", 0.3, dim="edge", labels=EDGES, shrinkage=True)


def edge_gains(spec: Specification) -> Iterator[Parameter]:
    for j in range(1, len(spec.ar) + 1):
        yield normal(f"edge_gain_{j}", 0.5, dim="edge", labels=EDGES)
        yield normal(f"edge_load_{j}", 0.3, dim="edge", labels=EDGES)
    yield normal("edge_load_level", 0.1, dim="edge", labels=EDGES)


def overnight_decay(spec: Specification) -> Iterator[Parameter]:
    for j in range(1, len(spec.ar) + 1):
        yield logit_normal(f"overnight_{j}", 0.5, 1.0)


def moving_zeros(scales: Scales, daily: Basis) -> Iterator[Parameter]:
    yield normal("zero_logit", 2.0, log(scales.zero_share / (1 - scales.zero_share)), unit=1.0)
    yield normal("zero_slope", 1.5, -1.5, unit=1.0)
    knots = {"dim": "daily_knot", "labels": daily.labels, "zero_sum": daily.zero_sum_weights}
    yield normal("zero_shape", 0.7, shrinkage=True, **knots)


def calendar_effects() -> Iterator[Parameter]:
    prior = Prior("Normal", mu=0.0, sigma=(0.1, 0.4, 0.1, 0.4, 0.3, 0.4))
    details = {"dim": "calendar_effect", "labels": CALENDAR_EFFECTS}
    yield Parameter("calendar", prior, 0.0, unit=0.3, shrinkage=True, **details)  # type: ignore[arg-type]


def regressors(sizes: dict[str, float]) -> Iterator[Parameter]:
    """A regressor's prior lets its largest value move log volume by about 1."""
    sigma = tuple(1 / (size or 1.0) for size in sizes.values())
    prior = Prior("Normal", mu=0.0, sigma=sigma)
    yield Parameter("coefficient", prior, 0.0, unit=sigma, dim="regressor", labels=list(sizes))
