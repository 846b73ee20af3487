"""A soft bound on the score, for a law under which one extreme bin could throw the filter far."""

from math import sqrt
from typing import Any

from ...arrays import Named, Tensor
from .component import Component, Now, Scores, Setting


class ScoreLimit(Component):
    """The limit is stated in the score's usual deviations, which are about 1 / sqrt(variance)."""

    switch = "score_limit"

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        assert on.spec.score_limit
        return {"inverse_score_limit": sqrt(on.scales.variance) / on.spec.score_limit}

    def weigh(self, now: Now, surprise: Tensor, score: Scores) -> tuple[Tensor, Scores]:
        xp = now.xp
        u = score.u / xp.sqrt(xp.sqrt(1 + (score.u * now.inverse_score_limit) ** 4))
        return 0.0, score._replace(u=u, signed=score.signed + now.fall * (u - score.u))
