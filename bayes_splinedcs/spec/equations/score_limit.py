"""A soft bound on the score, for a law under which one extreme bin could throw the filter far."""

from math import sqrt
from typing import Any

from ...arrays import Named, Tensor
from ...distributions.continuous import levelled_off
from .component import Component, Now, Scores, Setting


class ScoreLimit(Component):
    """The limit is stated in the score's usual deviations, which are about 1 / sqrt(variance)."""

    switch = "score_limit"

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        assert on.spec.score_limit
        return {"score_limit": on.spec.score_limit / sqrt(on.scales.variance)}

    def weigh(self, now: Now, surprise: Tensor, score: Scores) -> tuple[Tensor, Scores]:
        u = levelled_off(score.u, now.score_limit, now.xp)
        return 0.0, score._replace(u=u, signed=score.signed + now.fall * (u - score.u))
