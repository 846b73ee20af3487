"""The chance that a bin has no trades: constant, or moving with the log scale and past zeros."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, log
from typing import Any, NamedTuple, Self

from ...arrays import Named, Tensor
from ..defaults import log_normal, logit_normal, normal
from ..laws import UNIT
from ..parameter import Parameter
from ..priors import Prior
from .component import Component, Now, Scores, Setting, at_edges, through_the_day

# With a handful of zeros there is nothing to learn about how their probability moves.
MIN_ZEROS_TO_MOVE = 20


class OfZeros(NamedTuple):
    log_chance: Tensor  # of a zero or of a trade, whichever happened
    u: Tensor = 0.0  # the score of the log scale
    zero: Tensor = 0.0  # and of the logit


@dataclass(frozen=True)
class ConstantZeros(Component):
    # A zero has the law's lowest score, as in the papers. Where zeros were asked to move and are
    # too few, it has none: a constant probability says nothing about the scale.
    lowest_score: bool

    @classmethod
    def of(cls, on: Setting) -> Iterator[Self]:
        if not on.zeros_move:
            yield cls(lowest_score=on.spec.zeros != "moving")

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        if on.spec.zeros != "none":
            # Half a zero of prior weight keeps the mode positive in a sample that has none. The
            # mean stays near the sample's, as many zeros with the lowest score sink the level.
            mean = min(on.scales.zero_share + 0.005, 0.5)
            prior = Prior("Beta", alpha=1.5, beta=1.5 * (1 - mean) / mean)
            yield Parameter("p_zero", prior, on.scales.zero_share, UNIT)

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        if "p_zero" not in v:
            return {"log_p_zero": -inf, "log_p_trade": 0.0}
        return {"log_p_zero": xp.log(v["p_zero"]), "log_p_trade": xp.log1p(-v["p_zero"])}

    def logit(self, now: Now, log_scale: Tensor) -> Tensor:
        return now.log_p_zero - now.log_p_trade

    def measure(self, now: Now, logit: Tensor, is_zero: Tensor, lowest: Tensor) -> OfZeros:
        where = now.xp.where
        u = where(is_zero, lowest, 0.0) if self.lowest_score else 0.0
        return OfZeros(log_chance=where(is_zero, now.log_p_zero, now.log_p_trade), u=u)

    def measure_extra(self, now: Now, logit: Tensor, extra: Tensor) -> OfZeros:
        """Beside a law of counts. The chance is that of no extra zero.

        `extra` is the probability, given the count, that the bin is one.
        """
        return OfZeros(log_chance=now.log_p_trade)


class MovingZeros(Component):
    """Two trackers shift the logit. The slow one is a random walk, like the level."""

    states = ("zero_slow", "zero_fast")

    @classmethod
    def of(cls, on: Setting) -> Iterator[Self]:
        if on.zeros_move:
            yield cls()

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        share = on.scales.zero_share
        yield normal("zero_logit", 1.0, log(share / (1 - share)), unit=1.0)
        yield normal("zero_slope", 0.75, -1.5, unit=1.0)
        yield through_the_day("zero_shape", 0.7, on.daily)
        yield at_edges("edge_zeros", 1.0)
        yield log_normal("kappa_zero_slow", 0.015, 0.5)
        yield log_normal("kappa_zero_fast", 0.15, 1.0)
        yield logit_normal("decay_zero_fast", 0.8, 0.8)

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        pivot = on.scales.centre - c["mode"] / c["nu"]  # the mode of log volume is then its mean
        logit = v["zero_logit"] + on.curve(v["zero_shape"], v["edge_zeros"])
        kept = "zero_slope", "kappa_zero_slow", "kappa_zero_fast", "decay_zero_fast"
        return {"zero_logit": logit - v["zero_slope"] * pivot} | {name: v[name] for name in kept}

    def logit(self, now: Now, log_scale: Tensor) -> Tensor:
        return now.zero_logit + now.zero_slow + now.zero_fast + now.zero_slope * log_scale

    def measure(self, now: Now, logit: Tensor, is_zero: Tensor, lowest: Tensor) -> OfZeros:
        xp = now.xp
        against = xp.where(is_zero, -logit, logit)  # the logit of what did not happen
        score = xp.where(is_zero, 1.0, -1.0) * xp.sigmoid(against)
        return OfZeros(log_chance=-xp.softplus(against), u=now.zero_slope * score, zero=score)

    def measure_extra(self, now: Now, logit: Tensor, extra: Tensor) -> OfZeros:
        """As in `ConstantZeros`."""
        score = extra - now.xp.sigmoid(logit)
        return OfZeros(log_chance=-now.xp.softplus(logit), u=now.zero_slope * score, zero=score)

    def update(self, now: Now, score: Scores) -> Named:
        return {
            "zero_slow": now.zero_slow + now.kappa_zero_slow * score.zero,
            "zero_fast": now.decay_zero_fast * now.zero_fast + now.kappa_zero_fast * score.zero,
        }
