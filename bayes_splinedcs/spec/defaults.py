"""The shapes that default priors take, each with its starting value.

A score has variance near 1 / variance, so a gain of g * variance passes on the fraction g of a
surprise in log volume. Priors on gains are stated as that fraction, which is alike across markets.
"""

from dataclasses import replace
from math import log
from typing import Any

from ..errors import InputError
from .laws import POSITIVE, REAL, UNIT
from .parameter import Parameter
from .priors import Prior
from .specification import Specification


def normal(name: str, sigma: Any, mu: Any = 0.0, **details: Any) -> Parameter:
    """Declare a parameter with a normal prior.

    Parameters
    ----------
    name
        What summaries call it.
    sigma, mu
        The standard deviation and the mean of the prior.
    **details
        Further fields of the `Parameter`, such as its `start`.

    Returns
    -------
    Parameter
        One for a component to list.
    """
    settings = {"start": mu, "unit": sigma, **details}
    return Parameter(name, Prior("Normal", mu=mu, sigma=sigma), **settings)


def log_normal(name: str, median: float, sigma: float) -> Parameter:
    """Declare a positive parameter with a log-normal prior.

    Parameters
    ----------
    name
        What summaries call it.
    median, sigma
        The median of the prior, and the standard deviation of its log.

    Returns
    -------
    Parameter
        One for a component to list.
    """
    if not median > 0:
        raise InputError(f"The median of {name} must be positive, not {median}.")
    return Parameter(name, Prior("LogNormal", mu=log(median), sigma=sigma), median, POSITIVE)


def logit_normal(name: str, median: float, sigma: float) -> Parameter:
    """Declare a parameter between 0 and 1 with a logit-normal prior.

    Parameters
    ----------
    name
        What summaries call it.
    median, sigma
        The median of the prior, and the standard deviation of its logit.

    Returns
    -------
    Parameter
        One for a component to list.
    """
    if not 0 < median < 1:
        raise InputError(f"The median of {name} must lie between 0 and 1, not {median}.")
    prior = Prior("LogitNormal", mu=log(median / (1 - median)), sigma=sigma)
    return Parameter(name, prior, median, UNIT)


def gain(spec: Specification, positive: Parameter) -> Parameter:
    """A gain can be fixed at any value, and is estimated below zero only with `negative_gains`."""
    if spec.negative_gains:
        return normal(positive.name, positive.start, positive.start, unit=positive.start / 2)
    return replace(positive, domain=REAL, estimated_within=POSITIVE)
