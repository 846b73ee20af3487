"""What a model of returns may have besides: leverage, a mean, and regressors in either part."""

from collections.abc import Iterator, Mapping
from math import exp
from typing import Any, Self

from ...arrays import Floats, Named, Tensor
from ...data import Bins
from ..defaults import normal
from ..laws import SIGNED_UNIT
from ..parameter import Parameter
from .component import Component, Now, Scores, Setting
from .returns import SPEEDS


class Leverage(Component):
    """A fall multiplies the gain of a return's size by 1 + leverage, and a rise by 1 - leverage.

    Neither factor can be negative. Left free of the gain, the slow component would add up the
    price's trend, and a long rise could then drive volatility to nothing.
    """

    switch = "return_leverage"
    states = ("leverage_slow", "leverage_fast")

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        for speed in SPEEDS:
            yield normal(f"return_leverage_{speed}", 0.4, domain=SIGNED_UNIT)

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        return {
            f"kappa_leverage_{speed}": v[f"return_leverage_{speed}"] * v[f"return_kappa_{speed}"]
            for speed in SPEEDS
        }

    def log_volatility(self, now: Now) -> Tensor:
        return now.leverage_slow + now.leverage_fast

    def update(self, now: Now, score: Scores) -> Named:
        after = {}
        for speed in SPEEDS:
            name = f"leverage_{speed}"
            kept = now[f"return_phi_{speed}"] * now[name]
            after[name] = kept + now[f"kappa_{name}"] * score.leverage
        return after


class ReturnMean(Component):
    """The same in every bin."""

    switch = "return_mean"

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        yield normal("return_mean", 0.2 * exp(on.return_scales.centre))

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        return {"return_mean": v["return_mean"]}

    def mean_return(self, now: Now) -> Tensor:
        return now.return_mean


class _ReturnRegressors(Component):
    """Its one sum has the name of its parameter."""

    part: str  # as `return_regressors` names it

    @classmethod
    def of(cls, on: Setting) -> Iterator[Self]:
        if on.regressors and cls.part in on.spec.regressed_parts:
            yield cls()

    def effect_of_largest(self, on: Setting) -> float:
        """The prior's sd for the effect of a regressor's largest value."""
        raise NotImplementedError

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        effect = self.effect_of_largest(on)
        sigma = tuple(effect / (size or 1.0) for size in on.regressors.values())
        yield normal(self.sums[0], sigma, dim="regressor", labels=list(on.regressors))

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        return {self.sums[0]: v[self.sums[0]]}

    def series(self, on: Setting, bins: Bins) -> Mapping[str, Floats]:
        return {self.sums[0]: bins.regressors[:, : len(on.regressors)]}


class VolatilityRegressors(_ReturnRegressors):
    part = "volatility"
    sums = ("return_coefficient",)

    def effect_of_largest(self, on: Setting) -> float:
        return 1.0

    def log_volatility(self, now: Now) -> Tensor:
        return now.return_coefficient


class MeanRegressors(_ReturnRegressors):
    part = "mean"
    sums = ("return_mean_coefficient",)

    def effect_of_largest(self, on: Setting) -> float:
        return 10 * exp(on.return_scales.centre)  # the market's own largest return would have that

    def mean_return(self, now: Now) -> Tensor:
        return now.return_mean_coefficient
