"""The spread of log volume, 1 / nu: by time of day, and from bin to bin."""

from collections.abc import Iterator
from typing import Any

from ...arrays import Named, Tensor
from ..defaults import log_normal, logit_normal
from ..parameter import Parameter
from .component import Component, Now, Scores, Setting, at_edges, through_the_day


class VaryingDispersion(Component):
    """Its term keeps the mode of log volume in place as the spread varies."""

    switch, label = "varying_dispersion", "recentring"
    moves_zeros = False

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        yield through_the_day("dispersion", 0.15, on.daily)
        yield at_edges("edge_dispersion", 0.25)

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        log_factor = on.curve(v["dispersion"], v["edge_dispersion"])
        growth = xp.expm1(log_factor)
        return {
            "nu": c["nu"] * xp.exp(-log_factor),
            "log_norm": c["log_norm"] - log_factor,
            "recentring": -c["mode"] / c["nu"] * growth,
        }

    def log_scale(self, now: Now) -> Tensor:
        return now.recentring


class MovingDispersion(Component):
    """The fast tracker follows a burst. The slow one keeps intervals true long after the sample."""

    switch = "moving_dispersion"
    states = ("dispersion_slow", "dispersion_fast")

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        yield log_normal("kappa_dispersion_slow", 0.004, 0.4)
        yield logit_normal("decay_dispersion_slow", 0.999, 0.7)
        yield log_normal("kappa_dispersion_fast", 0.03, 0.6)
        yield logit_normal("decay_dispersion_fast", 0.8, 0.8)

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        return {f"{a}_{x}": v[f"{a}_{x}"] for x in self.states for a in ("kappa", "decay")}

    def widening(self, now: Now) -> Tensor:
        return now.dispersion_slow + now.dispersion_fast

    def update(self, now: Now, score: Scores) -> Named:
        return {
            x: now[f"decay_{x}"] * now[x] + now[f"kappa_{x}"] * score.width for x in self.states
        }
