"""The shape of the day beyond the spline: an offset for each bin, and what past days teach."""

from collections.abc import Iterator
from math import exp
from typing import Any

import numpy as np

from ...arrays import Named, Tensor
from ..defaults import log_normal, logit_normal, normal
from ..parameter import Parameter
from .component import Component, Now, Scores, Setting, at_edges


class Offsets(Component):
    switch, label = "offsets", "offset"
    moves_zeros = False  # the steep slope of the zeros would let the offsets fit their noise

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        hours = on.hours
        auctions = np.isin(hours.starts, hours.sessions) | np.isin(hours.ends, hours.sessions)
        sigma = on.scales.offset_scales(on.daily.matrix, auctions, hours.starts % 1800 == 0)
        yield normal("offset", tuple(sigma), dim="bin", labels=hours.labels, shrinkage=True)

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        return {"offset": v["offset"][..., on.position]}

    def log_scale(self, now: Now) -> Tensor:
        return now.offset


class LearningShape(Component):
    """Two memories of past days' scores: a bin's own, and its neighbourhood's."""

    switch, label = "learning_shape", "learned_shape"
    memories = ("own", "near")
    linear = True

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        # The priors are firm because a sample that looks stable says little of shifts to come.
        n_bins, variance = on.hours.bins_per_day, on.scales.variance
        yield log_normal("kappa_own", 0.015 * min(1.0, 39 / n_bins) * variance, 0.35)
        yield logit_normal("decay_own", 0.97, 0.7)
        yield at_edges("edge_gain_own", 0.5, (0.3, 0.0, 0.0, 0.7))
        yield log_normal("kappa_near", 0.03 * variance, 0.4)
        yield logit_normal("decay_near", 0.93, 0.7)
        yield logit_normal("reach", exp(-12 / n_bins), 0.5)

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        return {
            "kappa_own": v["kappa_own"] * xp.exp(v["edge_gain_own"] @ on.edges),
            "decay_own": v["decay_own"],
            # Dividing by the sum of reach ** distance makes this the gain of a neighbourhood.
            "kappa_near": v["kappa_near"] * (1 - v["reach"]) / (1 + v["reach"]),
            "decay_near": v["decay_near"],
            "reach_near": v["reach"],
        }

    def log_scale(self, now: Now) -> Tensor:
        return now.own + now.near

    def update(self, now: Now, score: Scores) -> Named:
        return {"own": now.kappa_own * score.u, "near": now.kappa_near * score.u}
