"""The generalised beta of the second kind, and its special cases. z is the logit of a beta."""

from math import inf, sqrt
from typing import Any, ClassVar, Self, cast

import numpy as np
from scipy import special

from ..arrays import NUMPY, Floats, Named, Tensor
from ..compiler.code import Code
from ..compiler.elementary import exp
from ..compiler.values import Value, where
from .base import Typical
from .classical import FAR, KNOWN_SIGMA, RIDGE_SIGMA, ClassicalLaw
from .randomness import Random
from .shapes import Shapes

_SMALL_STEP = 1e-4  # of Halley's method, which leaves an error of about its cube


class GB2(ClassicalLaw):
    name = "gb2"
    shapes: ClassVar[tuple[str, ...]] = ("nu", "xi", "zeta")
    has_ridge = True

    @property
    def parent(self) -> Self:
        return cast(Self, GB2())

    def typical_shapes(self, variance: float) -> dict[str, Typical]:
        return {
            "nu": Typical(1.2 / sqrt(variance), KNOWN_SIGMA),
            "xi": Typical(2.0, RIDGE_SIGMA),
            "zeta": Typical(2.0, RIDGE_SIGMA),
        }

    def derived(self, v: Named) -> Named:
        shapes = {**self.pinned, **v}
        if "tail_index" in v:
            return {"zeta": v["tail_index"] / shapes["nu"]}
        return {"tail_index": self.tail_index(shapes)}

    def tail_index(self, shapes: Named) -> Tensor:
        return shapes["nu"] * shapes["zeta"]

    def log_constant(self, shapes: Any, xp: Any) -> Tensor:
        xi, zeta = shapes.xi, shapes.zeta
        return xp.gammaln(xi + zeta) - xp.gammaln(xi) - xp.gammaln(zeta)

    def kernel_and_score(self, z: Tensor, c: Any, xp: Any) -> tuple[Tensor, Tensor]:
        kernel = c.xi * z - (c.xi + c.zeta) * xp.softplus(z)
        return kernel, (c.xi + c.zeta) * xp.sigmoid(z) - c.xi

    def z_mode(self, shapes: Any, xp: Any) -> Tensor:
        return xp.log(shapes.xi / shapes.zeta)

    def z_cdf(self, z: Tensor, shapes: Shapes, xp: Any) -> Tensor:
        xi, zeta = shapes.xi, shapes.zeta
        constant = self.log_constant(shapes, xp)
        below = xp.exp(constant + xi * xp.minimum(z, -FAR)) / xi
        above = xp.exp(constant - zeta * xp.maximum(z, FAR)) / zeta
        between = xp.betainc(xi, zeta, xp.sigmoid(z))
        return xp.where(z < -FAR, below, xp.where(z > FAR, 1 - above, between))

    def z_quantile(self, probability: Floats, shapes: Shapes) -> Floats:
        xi, zeta = shapes.xi, shapes.zeta
        constant = self.log_constant(shapes, NUMPY)
        with np.errstate(divide="ignore"):
            # Each tail is inverted from its own side, where the beta variable is near 0.
            is_low = probability < special.betainc(xi, zeta, 0.5)
            near_zero = special.betaincinv(
                np.where(is_low, xi, zeta),
                np.where(is_low, zeta, xi),
                np.where(is_low, probability, 1 - probability),
            )
            between = np.where(is_low, 1, -1) * special.logit(near_zero)
            high = (constant - np.log((1 - probability) * zeta)) / zeta
            low = (np.log(probability * xi) - constant) / xi
        return np.where(low < -FAR, low, np.where(high > FAR, high, between))

    def polished_quantiles(self, rough: Floats, levels: Floats, shapes: Shapes) -> Floats | None:
        """By one step of Halley's method, since inverting the cdf takes ten times as long."""
        xi, zeta = float(np.squeeze(shapes.xi)), float(np.squeeze(shapes.zeta))
        with np.errstate(all="ignore"):
            is_low = rough < 0
            sided = np.where(is_low, xi, zeta), np.where(is_low, zeta, xi)
            tail = special.betainc(*sided, special.expit(-np.abs(rough)))
            excess = np.where(is_low, tail - levels, (1 - levels) - tail)
            kernel = xi * rough - (xi + zeta) * np.logaddexp(0, rough)
            step = excess / np.exp(kernel - special.betaln(xi, zeta))
            slope = xi - (xi + zeta) * special.expit(rough)  # of the log density
            if not np.abs(step).max() * max(xi, zeta, 1) < _SMALL_STEP:
                return None
        return rough - step / (1 - step * slope / 2)

    def draw_z(self, random: Random, shapes: Shapes) -> Tensor:
        return random.log_gamma(shapes.xi) - random.log_gamma(shapes.zeta)

    def z_log_mgf(self, argument: Floats, shapes: Shapes) -> Floats:
        lower = special.gammaln(shapes.xi + argument) - special.gammaln(shapes.xi)
        upper = special.gammaln(shapes.zeta - argument) - special.gammaln(shapes.zeta)
        return np.where(argument < shapes.zeta, lower + upper, np.inf)

    def rough_mean_of_z(self, shapes: Named, xp: Any) -> Tensor:
        xi, zeta = shapes["xi"], shapes["zeta"]
        return xp.log(xi) - 0.55 / xi - xp.log(zeta) + 0.55 / zeta

    def rough_variance_of_z(self, shapes: Named) -> Tensor:
        xi, zeta = shapes["xi"], shapes["zeta"]
        return 1 / xi + 0.6 / xi**2 + 1 / zeta + 0.6 / zeta**2

    def unit_information(self, shapes: Shapes) -> Floats:
        return shapes.xi * shapes.zeta / (shapes.xi + shapes.zeta + 1)

    def raised_mgf(self, now: Any, argument: Tensor) -> Tensor:
        return _kummer(now.xi, now.xi + now.zeta, argument * (now.xi + now.zeta))

    def raised_mgf_in_numpy(self, argument: Floats, shapes: Shapes) -> Floats:
        both = shapes.xi + shapes.zeta
        return special.hyp1f1(shapes.xi, both, argument * both)


class Burr(GB2):
    name = "burr"
    shapes = ("nu", "zeta")
    pinned: ClassVar[Named] = {"xi": 1.0}


class LogLogistic(GB2):
    name = "log-logistic"
    shapes = ("nu",)
    pinned: ClassVar[Named] = {"xi": 1.0, "zeta": 1.0}


class Lomax(GB2):
    name = "lomax"
    shapes = ("zeta",)
    pinned: ClassVar[Named] = {"nu": 1.0, "xi": 1.0}


def _kummer(a: Value, b: Value, x: Value) -> Value:
    """1F1(a; b; x) for 0 < a < b. Kummer's transformation keeps every term positive."""
    code, finite = cast(Code, x.code), abs(x) < 700
    a, size = where(x < 0, b - a, a), where(finite, abs(x), 0.0)
    term, total, count = code.variable(1.0), code.variable(1.0), code.variable()
    with code.repeat() as again:
        latest = term.get()
        for _ in range(4):  # fewer turns, so fewer guesses at the last one
            n = count.get()
            latest = latest * ((a + n) * size / ((b + n) * (n + 1)))
            total.add(latest)
            count.add(1.0)
        unfinished = latest > 1e-16 * total.get()
        term.set(where(unfinished, latest, 0.0))  # a lane that is done ignores the others' turns
        again(unfinished)
    return where(finite, total.get() * exp(where(x < 0, x, 0.0)), inf)
