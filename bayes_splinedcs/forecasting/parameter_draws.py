"""Draws of a spline-DCS model's parameters, with the laws and random numbers that they give."""

import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from ..arrays import NUMPY, Floats, Named
from ..data import Bins
from ..distributions.base import Situation
from ..distributions.predictive import Predictive, spread
from ..distributions.shapes import Shapes
from ..distributions.standardised import Standardised
from ..distributions.student import StudentT
from ..errors import InputError
from ..recursion import draws as kernel
from ..recursion.coefficients import laid_out, slots_of
from ..spec.design import Design
from .innovations import (
    Innovations,
    draw_deviates,
    draw_innovations,
    draw_shocks,
    quantiles_at_nodes,
)

CHUNK = 2_000_000  # draws times bins held in memory at once
_AS_VECTORS = np.s_[:, 0]


class ParameterDraws:
    """Values of shape (draws, size) for every parameter, and what follows from them alone."""

    def __init__(self, design: Design, values: Named) -> None:
        self.design, self.values = design, values
        self.layout, self.c = laid_out(design, values)
        self.form = self.layout.form
        # The bins whose errors may lean together, and innovations by that, their paths and seed.
        self.together = design.hours.bins_per_day if design.spec.unusual_days else 0
        self.drawn: dict[tuple[int, int, int], Innovations] = {}

    def __len__(self) -> int:
        return len(self.c)

    def take(self, rows: Any) -> Self:
        taken = copy.copy(self)
        taken.values = {name: value[rows] for name, value in self.values.items()}
        taken.c, taken.drawn = np.ascontiguousarray(self.c[rows]), {}
        return taken

    def thinned(self, at_most: int) -> Self:
        return self if len(self) <= at_most else self.take(spread(at_most, len(self)))

    def coefficient(self, name: str, rows: Any = slice(None), slots: Any = (0,)) -> Floats:
        """For `rows` (first axis) and `slots` (second, of length 1 if it does not vary)."""
        values = self.c[rows, self.layout.spans[name]]
        return values if values.shape[1] == 1 else values[:, slots]

    def require_volume(self) -> None:
        if self.design.spec.returns == "alone":
            raise InputError('This model is of returns alone. For volume too, fit "joint".')

    def coefficients(self, names: tuple[str, ...], *which: Any) -> Shapes:
        return Shapes({name: self.coefficient(name, *which) for name in names})

    def law(self, bins: Bins, recorded: Floats, rows: Any = slice(None)) -> Predictive:
        """That of volume, given the LAW rows of a record of `bins`."""
        self.require_volume()
        log_scale, widening, zero_logit = recorded
        errors = self.form.errors
        c = self.coefficients(errors.predictive_coefficients, rows, slots_of(self.design, bins))
        situation = Situation(log_scale, widening if self.form.wideners else None)
        return errors.predictive(c, situation, special.expit(zero_logit))

    def law_of_z(self, rows: Any) -> Standardised:
        """Its shapes are columns."""
        return self.form.errors.standardised(self.coefficients(self.form.errors.z_shapes, rows))

    def volume(self, log_volume: Floats, out: Floats | None = None) -> Floats:
        """Counts and lots come out whole, which exp alone would just miss."""
        volume = np.exp(log_volume, out=out)
        return volume if self.grain is None else np.round(volume / self.grain) * self.grain

    @property
    def grain(self) -> float | None:
        return self.design.law.grain(self.design.spec.lot)

    @property
    def return_law(self) -> StudentT:
        assert self.form.returns
        return self.form.returns.law

    def return_shapes(self, rows: Any = slice(None)) -> Shapes:
        return self.coefficients(self.return_law.shapes, rows)

    def return_scale(
        self, bins: Bins, record: Floats, log_volume: Floats, rows: Any = slice(None)
    ) -> Floats:
        """That of each return's error, given a record of `bins` and their own volume."""
        log_scale = record[kernel.VOLATILITY]
        if self.design.spec.returns == "joint":
            surprise = log_volume - self.likeliest(bins, record, rows)
            log_scale = log_scale + self.coefficient("return_elasticity", rows) * surprise
        return np.exp(log_scale)

    def likeliest(self, bins: Bins, record: Floats, rows: Any = slice(None)) -> Floats:
        """The mode of log volume, from which its surprise is measured."""
        nu = self.coefficient("nu", rows, slots_of(self.design, bins))
        return record[kernel.LOG_SCALE] + self.coefficient("mode", rows) / nu

    def return_error_variance(self, rows: Any = slice(None)) -> Floats:
        return self.return_law.variance(self.return_shapes(rows))

    def innovations(self, n_paths: int, n_bins: int, seed: int) -> Innovations:
        """Those that the form names, each of shape (paths, bins).

        A bin's draws are stratified, and depend on the seed but not on the horizon. The last
        two sets are kept, because a day of re-planning asks for them again and again.
        """
        by_bin = self.innovations_by_bin(n_paths, n_bins, seed)
        return tuple(each.astype(float, copy=False).T for each in by_bin)

    def innovations_by_bin(self, n_paths: int, n_bins: int, seed: int) -> list[np.ndarray]:
        """The same as they are kept: each of shape (bins, paths), and not all of them floats."""
        kept = self.drawn.get(key := (self.together, n_paths, seed))
        if kept is None or len(kept[0]) < n_bins:
            kept = self._draw_innovations(n_paths, n_bins, seed)
            if n_paths * n_bins <= CHUNK:
                for old in [other for other in list(self.drawn) if other != key][:-1]:
                    self.drawn.pop(old, None)
                self.drawn[key] = kept
        return [each[:n_bins] for each in kept]

    @cached_property
    def quantile_nodes(self) -> Floats:
        """The table from which a point estimate's innovations are interpolated."""
        return quantiles_at_nodes(self.law_of_z([0]).take(_AS_VECTORS))

    def _draw_innovations(self, n_paths: int, n_bins: int, seed: int) -> Innovations:
        rows = spread(n_paths if len(self) > 1 else 1, len(self))
        law = self.law_of_z(rows).take(_AS_VECTORS)
        nodes = self.quantile_nodes if len(self) == 1 else None
        flat_share = self.design.scales.flat_share
        drawn = draw_innovations(law, flat_share, n_paths, n_bins, seed, self.together, nodes)
        if self.form.errors.further_innovations:
            drawn += tuple(
                self.form.errors.further_from(draw_deviates(n_paths, n_bins, seed), NUMPY)
            )
        if self.form.returns:
            shapes = self.return_shapes(rows).take(_AS_VECTORS)
            drawn += (draw_shocks(self.return_law, shapes, n_paths, n_bins, seed),)
        return drawn
