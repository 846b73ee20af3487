"""A drift in the level: mu' gains b, and b' = b + kappa_beta u, from a first b of beta."""

from collections.abc import Iterator
from typing import Any

from ...arrays import Named, Tensor
from ..defaults import gain, log_normal, normal
from ..parameter import Parameter
from .component import Component, Now, Scores, Setting


class Drift(Component):
    switch = "drift"
    states = ("drift", "slope")
    linear = True

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        days_per_bin = 1 / on.hours.bins_per_day
        yield normal("beta", 0.003 * days_per_bin)
        typical = 0.001 * days_per_bin**2 * on.scales.variance
        yield gain(on.spec, log_normal("kappa_beta", typical, 1.5))

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        return {"beta": v["beta"], "kappa_beta": v["kappa_beta"]}

    def log_scale(self, now: Now) -> Tensor:
        return now.drift

    def update(self, now: Now, score: Scores) -> Named:
        return {
            "drift": now.drift + now.beta + now.slope,
            "slope": now.slope + now.kappa_beta * score.u,
        }
