"""How nu, omega and the first knots must move to keep the fit as other parameters do."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Named, Tensor
from ..spec.design import Design
from ..spec.laws import POSITIVE, REAL
from ..spec.parameter import Parameter

ON_A_RIDGE = {"nu": 1, "omega": 2, "gamma": 3}  # each comes after all that it follows


@dataclass(frozen=True, eq=False)
class Ridges:
    design: Design

    def shift_and_stretch(
        self, parameter: Parameter, values: Named, level: Floats, xp: Any
    ) -> tuple[Tensor, Tensor]:
        """These leave about the same of a parameter, whatever the `values` of the others.

        `level` is where the data put omega plus the mean log error.
        """
        parameters, errors = self.design.parameters, self.design.law
        bounds = {law.bounds for law in parameter.laws}
        nu_follows = errors.has_ridge and "tail_index" not in parameters
        if parameter.name == "nu" and bounds == {POSITIVE} and nu_follows:
            return 0.0, errors.rough_variance_of_z({**errors.pinned, **values}) ** 0.5
        if parameter.name == "omega" and bounds == {REAL}:
            shift = level - self.mean_log_error(values, xp)
            return shift, self._bins_that_tell(values) ** -0.5 if self._has_funnel else 1.0
        moves = "kappa_star" in parameters and self._has_funnel
        if parameter.name == "gamma" and bounds == {REAL} and moves:
            drift = values["kappa_star"] * self._mean_score_sum(values, xp)
            return -parameter.free_part(drift), 1.0
        return 0.0, 1.0

    @property
    def _has_funnel(self) -> bool:
        gain = self.design.parameters.get("kappa_mu")
        return gain is not None and gain.n_free > 0 and gain.bounds[0] >= 0

    def mean_log_error(self, values: Named, xp: Any) -> Tensor:
        law = self.design.law
        if not law.has_ridge:
            return 0.0
        shapes = {**law.pinned, **values}
        return law.rough_mean_of_z(shapes, xp) / shapes["nu"]

    def _gain_and_inertia(self, values: Named) -> tuple[Tensor, Tensor]:
        """In a linear filter, the level closes its gap to the data at the ratio of these two."""
        scales = self.design.scales
        inertia = scales.variance
        for j in range(1, len(self.design.spec.ar) + 1):
            rest = 1 - values[f"phi_{j}"].sum(axis=-1)[..., None]
            inertia = inertia + abs(values[f"kappa_eta_{j}"]) / (
                abs(rest) + 1 / scales.counts.sum()
            )
        # A user's own variable, or `pm.do`, may put the gain at zero or below.
        return abs(values["kappa_mu"]) + 1e-12 * scales.variance, inertia

    def _bins_that_tell(self, values: Named) -> Tensor:
        """The first few bins speak of omega directly, and later ones until the level has moved."""
        (gain, inertia), scales = self._gain_and_inertia(values), self.design.scales
        return 4 + scales.variance**2 / (2 * inertia * (gain + 2 * inertia / scales.counts.sum()))

    def _mean_score_sum(self, values: Named, xp: Any) -> Tensor:
        """The first knots lie kappa* times this from their averages, which the data pin down."""
        (gain, inertia), scales = self._gain_and_inertia(values), self.design.scales
        spans = len(scales.levels)
        remaining = scales.counts.sum() * (1 - (np.arange(spans) + 0.5) / spans)
        gaps = scales.levels - values["omega"] - self.mean_log_error(values, xp)
        return (-xp.expm1(-remaining * gain / inertia) * gaps).mean(axis=-1)[..., None] / gain
