"""What the user's data carry: events, whose effect fades, and regressors."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np

from ...arrays import Floats, Named, Tensor
from ...data import Bins
from ..defaults import logit_normal, normal
from ..parameter import Parameter
from .component import Component, Now, Setting


class Events(Component):
    """v = phi_event v_(-1) + kappa_event of each category in the bin."""

    label = "events"
    states = ("event",)
    sums = ("impulse",)

    @classmethod
    def of(cls, on: Setting) -> Iterator[Self]:
        if on.events:
            yield cls()

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        yield logit_normal("phi_event", 0.6, 1.0)
        start = np.full(len(on.events), 0.2)
        yield normal("kappa_event", 1.5, start=start, dim="event", labels=on.events)

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        return {"phi_event": v["phi_event"], "impulse": v["kappa_event"]}

    def series(self, on: Setting, bins: Bins) -> Mapping[str, Floats]:
        return {"impulse": bins.events[:, : len(on.events)]}

    def enter(self, now: Now) -> Named:
        return {"event": now.phi_event * now.event + now.impulse}

    def log_scale(self, now: Now) -> Tensor:
        return now.event


class Regressors(Component):
    """Every model has this sum, if only of nothing, so that a first regressor compiles nothing."""

    label = "regressors"
    sums = ("regression",)

    @classmethod
    def of(cls, on: Setting) -> Iterator[Self]:
        yield cls()

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        """A regressor's prior lets its largest value move log volume by about 1."""
        if on.regressors and on.spec.regressors:
            sigma = tuple(1 / (size or 1.0) for size in on.regressors.values())
            yield normal("coefficient", sigma, dim="regressor", labels=list(on.regressors))

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        return {"regression": v.get("coefficient", np.zeros(0))}

    def series(self, on: Setting, bins: Bins) -> Mapping[str, Floats]:
        n_used = len(on.regressors) if on.spec.regressors else 0
        return {"regression": bins.regressors[:, :n_used]}

    def log_scale(self, now: Now) -> Tensor:
        return now.regression
