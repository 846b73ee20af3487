"""A fit's estimates as the groups of its file. What forecasts do not need waits for its use."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..data import VolumeData
from ..forecasting.score_driven import Draws, ScorePredictor
from ..spec.design import Design
from ..spec.fitted_priors import Unknown, priors_group, restored_design
from ..spec.specification import Specification
from ..storage.group import Group, Groups
from .result import Estimation


@dataclass(frozen=True, eq=False)
class Stored:
    """It is the same whether a fit was just made or was loaded, and its updates all share it."""

    design: Design
    groups: Groups
    unknown_priors: Unknown
    model: Specification  # as it was stated. A loaded design's `spec` lists every prior as its own
    is_lone_maximum: bool = False  # known only of a fit that was just made, and spares it a search

    @classmethod
    def of(cls, design: Design, estimation: Estimation, unknown_priors: Unknown) -> Self:
        return cls(
            design=design,
            groups=estimation.groups() | {"priors": priors_group(design, unknown_priors)},
            unknown_priors=unknown_priors,
            model=design.spec,
            is_lone_maximum=estimation.is_lone_maximum,
        )

    @classmethod
    def restored(cls, spec: Specification, sample: VolumeData, groups: Groups) -> Self:
        design, unknown = restored_design(spec, sample, groups.get("priors"))
        priors = groups.get("priors") or priors_group(design, unknown)
        return cls(
            design=design,
            groups={**groups, "estimates": groups["estimates"], "priors": priors},
            unknown_priors=unknown,
            model=spec,
        )

    @property
    def method(self) -> str:
        """Read without the cost of the whole `estimation`."""
        return json.loads(self.groups["estimates"].attrs["facts"])["method"]

    @cached_property
    def estimation(self) -> Estimation:
        return Estimation.from_groups(self.design, self.groups)

    @cached_property
    def draws(self) -> Draws:
        return Draws(self.design, self.estimation.values)

    def after(self, sample: VolumeData) -> ScorePredictor:
        """From the stored states, unless there are none or they have another layout."""
        posterior, states = self.groups["posterior"], self.groups.get("filter")
        n_draws = posterior["omega"].size
        draws = Draws(self.design, {n: x.reshape(n_draws, -1) for n, x in posterior.arrays.items()})
        if states and states["entry"].tolist() == draws.layout.entries:
            return ScorePredictor(draws, np.ascontiguousarray(states["state"]))
        return draws.at_start().observe(sample.bins)


def filter_group(predictor: ScorePredictor) -> Group:
    entries = ("entry",), np.array(predictor.draws.layout.entries)
    return Group(
        {"state": (("sample", "entry"), predictor.states), "entry": entries}, {}, ("entry",)
    )
