"""The level, mu' = mu + kappa_mu u, and the spline, with heights gamma' = gamma + kappa* u.

Both are their first values plus a gain times the sum of all scores so far. So they share that one
state, and a step costs the same for any number of knots.
"""

from collections.abc import Iterator
from math import hypot
from typing import Any, Self

from ...arrays import Named, Tensor
from ..defaults import gain, normal
from ..parameter import Parameter
from ..priors import Prior
from .component import Component, Now, Scores, Setting


class Level(Component):
    """It also lists the spline's parameters, which the papers put between its own."""

    label = "level"
    states = ("score_sum",)
    linear = True

    @classmethod
    def of(cls, on: Setting) -> Iterator[Self]:
        yield cls()

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        spec, scales, basis = on.spec, on.scales, on.basis
        opening = scales.opening_level if spec.level else scales.centre
        sigma = hypot(1, opening - scales.centre)
        yield normal("omega", sigma, scales.centre, start=opening, unit=1.0)
        if spec.spline:
            knots = {"dim": "knot", "labels": basis.labels, "zero_sum": basis.zero_sum_weights}
            heights = scales.smooth(basis.matrix)  # an auction's can be far above the others
            yield normal("gamma", max(1.0, abs(heights).max() / 2), start=heights, **knots)
            if spec.spline.dynamic:
                yield normal("kappa_star", 0.006 * scales.variance, **knots)
        if spec.level:
            # A light right tail keeps the level slow, so that it does not vie with the first AR
            # component for the same work.
            prior = Prior("Gamma", alpha=2.5, beta=1 / (0.003 * scales.variance))
            yield gain(spec, Parameter("kappa_mu", prior, 0.007 * scales.variance))

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        return {"omega": v["omega"], "kappa_mu": v.get("kappa_mu", 0.0)}

    def log_scale(self, now: Now) -> Tensor:
        return now.omega + now.kappa_mu * now.score_sum

    def update(self, now: Now, score: Scores) -> Named:
        return {"score_sum": now.score_sum + score.u}


class SplineShape(Component):
    label = "spline"

    @classmethod
    def of(cls, on: Setting) -> Iterator[Self]:
        if on.spec.spline:
            yield cls()

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        weights = on.basis.matrix.T
        moving = v["kappa_star"] @ weights if "kappa_star" in v else 0.0
        return {"gamma": v["gamma"] @ weights, "kappa_star": moving}

    def log_scale(self, now: Now) -> Tensor:
        return now.gamma + now.kappa_star * now.score_sum
