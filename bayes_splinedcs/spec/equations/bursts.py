"""A large surprise, of either sign, raises the bins after it: b' = decay b + kappa s.

The score of the log scale levels off, so that one block trade does no harm. That of the widening,
s, goes on rising, and gives back the part of a burst that lasts.
"""

from collections.abc import Iterator
from typing import Any

from ...arrays import Named, Tensor
from ..defaults import logit_normal, normal
from ..parameter import Parameter
from .component import Component, Now, Scores, Setting


class Bursts(Component):
    switch = "bursts"
    states = ("burst",)

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        yield normal("kappa_burst", 0.02, 0.01)
        yield logit_normal("decay_burst", 0.7, 0.7)

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        return {name: v[name] for name in ("kappa_burst", "decay_burst")}

    def log_scale(self, now: Now) -> Tensor:
        return now.burst

    def update(self, now: Now, score: Scores) -> Named:
        return {"burst": now.decay_burst * now.burst + now.kappa_burst * score.width}
