"""The parameters of a specification, with default priors and starting values.

A score has variance near 1 / variance, so a gain of g * variance passes on the fraction g of a
surprise in log volume. Priors on gains are stated as that fraction, which is alike across markets.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import hypot, log, sqrt
from typing import Any

import numpy as np

from ..data import TradingHours
from ..distributions.families import FAMILIES, Parent
from .laws import POSITIVE, REAL, SIGNED_UNIT, UNIT
from .parameter import Parameter
from .priors import Prior
from .scales import Scales
from .specification import Specification
from .splines import Basis


def normal(name: str, sigma: Any, mu: Any = 0.0, **details: Any) -> Parameter:
    settings = {"start": mu, "unit": sigma, **details}
    return Parameter(name, Prior("Normal", mu=mu, sigma=sigma), **settings)


def log_normal(name: str, median: float, sigma: float) -> Parameter:
    return Parameter(name, Prior("LogNormal", mu=log(median), sigma=sigma), median, POSITIVE)


def logit_normal(name: str, median: float, sigma: float) -> Parameter:
    prior = Prior("LogitNormal", mu=log(median / (1 - median)), sigma=sigma)
    return Parameter(name, prior, median, UNIT)


def gain(spec: Specification, positive: Parameter) -> Parameter:
    """A gain can be fixed at any value, and is estimated below zero only with `negative_gains`."""
    if spec.negative_gains:
        return normal(positive.name, positive.start, positive.start, unit=positive.start / 2)
    return replace(positive, domain=REAL, estimated_within=POSITIVE)


def level_and_spline(
    spec: Specification, scales: Scales, basis: Basis, hours: TradingHours
) -> Iterator[Parameter]:
    variance = scales.variance
    opening = scales.opening_level if spec.level else scales.centre
    yield normal("omega", hypot(1, opening - scales.centre), scales.centre, start=opening, unit=1.0)
    knots = {"dim": "knot", "labels": basis.labels, "zero_sum": basis.zero_sum_weights}
    heights = scales.smooth(basis.matrix)  # an auction's can be far above the others
    yield normal("gamma", max(1.0, np.abs(heights).max() / 2), start=heights, **knots)
    if spec.spline.dynamic:
        yield normal("kappa_star", 0.006 * variance, **knots)
    if spec.level:
        # A light right tail keeps the level slow. Otherwise it vies with the first AR component
        # for the same work, and the posterior has two modes.
        prior = Prior("Gamma", alpha=2.5, beta=1 / (0.003 * variance))
        yield gain(spec, Parameter("kappa_mu", prior, 0.007 * variance))
    if spec.drift:
        days_per_bin = 1 / hours.bins_per_day
        yield normal("beta", 0.003 * days_per_bin)
        yield gain(spec, log_normal("kappa_beta", 0.001 * days_per_bin**2 * variance, 1.5))


def ar_components(spec: Specification, scales: Scales) -> Iterator[Parameter]:
    """Each lag-one autocorrelation is a fraction of the one before, which orders them."""
    for j, component in enumerate(spec.ar, start=1):
        slowest = j == 1 and len(spec.ar) > 1
        if f"phi_{j}" not in spec.fixed:
            chained = j > 1 and f"phi_{j - 1}" not in spec.fixed and f"rho_{j}" not in spec.fixed
            name = f"rho_ratio_{j}" if chained else f"rho_{j}"
            alone = len(spec.ar) == 1
            yield logit_normal(
                name, *((0.96, 0.8) if slowest else (0.85, 1.2) if alone else (0.6, 0.6))
            )
            if component.order > 1:
                lags = [str(lag) for lag in range(2, component.order + 1)]
                details = {"domain": SIGNED_UNIT, "dim": f"later_lag_{j}", "labels": lags}
                yield normal(f"pacf_{j}", 0.2, 0.2 if slowest else 0.0, **details)
        typical = (0.12 if slowest else 0.18) * scales.variance
        yield gain(spec, log_normal(f"kappa_eta_{j}", typical, 0.5))
        if component.asymmetry:
            yield normal(f"kappa_asym_{j}", 0.02 * scales.variance)


def error_shapes(spec: Specification, scales: Scales) -> Iterator[Parameter]:
    family, spread = FAMILIES[spec.errors], sqrt(scales.variance)
    typical = {"nu": 1.2 / spread, "xi": 2.0, "zeta": 2.0, "sigma": spread}
    if "nu" in family.pinned and family.parent == Parent.GENERALISED_GAMMA:
        typical["xi"] = 0.5 + 1 / scales.variance
    elif family.parent == Parent.GENERALISED_GAMMA:
        typical["nu"] = 0.8 / spread
    for name in family.shapes:
        if name == "zeta" and "tail_index" in spec.priors.keys() | spec.fixed.keys():
            yield log_normal("tail_index", typical["nu"] * typical["zeta"], 1.0)
        else:
            # The spread of log volume is all but known, while xi and zeta run along a long ridge.
            yield log_normal(name, typical[name], 0.5 if name in ("nu", "sigma") else 1.0)


def constant_zeros(scales: Scales) -> Iterator[Parameter]:
    # Half a zero of prior weight keeps the mode positive in a sample that has none. The mean stays
    # near the sample's, because many zeros, each with the lowest score, drag the level to nothing.
    mean = min(scales.zero_share + 0.005, 0.5)
    prior = Prior("Beta", alpha=1.5, beta=1.5 * (1 - mean) / mean)
    yield Parameter("p_zero", prior, scales.zero_share, UNIT)


def events(names: tuple[str, ...]) -> Iterator[Parameter]:
    yield logit_normal("phi_event", 0.6, 1.0)
    yield normal("kappa_event", 1.5, start=np.full(len(names), 0.2), dim="event", labels=names)
