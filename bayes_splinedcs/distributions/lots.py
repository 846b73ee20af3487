"""Whole lots: a Burr variable, rounded to the nearest lot and to no less than one."""

from functools import cache
from math import inf
from typing import Any, Self

from ..arrays import Floats, Tensor
from ..compiler.formula import FUNCTIONS, Formula, Operand, evaluate, slope
from .base import Measured, Situation
from .continuous import standardise, width_score
from .gb2 import Burr
from .predictive import Predictive
from .rounded import Rounded, nearest_lots
from .shapes import Shapes


class WholeLots(Burr):
    """Its coefficients include the `lot`. A zero is the model's, and says nothing of the Burr."""

    name = "lots"
    has_score_mgf = False

    @property
    def parent(self) -> Self:
        return self

    @property
    def predictive_coefficients(self) -> tuple[str, ...]:
        return *super().predictive_coefficients, "lot"

    def grain(self, lot: float | None) -> float | None:
        return lot

    def lowest_score(self, now: Any) -> Tensor:
        return 0.0

    def z_cdf(self, z: Tensor, shapes: Shapes, xp: Any) -> Tensor:
        return -xp.expm1(-shapes.zeta * xp.softplus(z))

    def drawn(self, now: Any, situation: Situation) -> Tensor:
        xp = now.xp
        unrounded = xp.exp(super().drawn(now, situation))
        return xp.log(now.lot * nearest_lots(unrounded / now.lot, xp))

    def measure(self, now: Any, situation: Situation, log_volume: Tensor, z: Tensor) -> Measured:
        xp, widening = now.xp, situation.widening
        volume = xp.where(log_volume > -inf, xp.exp(log_volume), 0.0)
        known = {
            **now,
            "lots": nearest_lots(volume / now.lot, xp),
            "log_scale": situation.log_scale,
            "widening": widening,
        }
        log_mass, by_scale, by_width = evaluate(_mass_and_slopes(widening is not None), known, xp)
        if widening is None:
            return Measured(log_density=log_mass, u=by_scale)
        return Measured(
            log_density=log_mass,
            u=by_scale / xp.exp(-widening) ** 2,  # by its inverse information, as with a density
            width=width_score(by_width + 1, xp),
        )

    def predictive(self, c: Shapes, situation: Situation, p_zero: Floats) -> Predictive:
        return Rounded(self.scaled(c, situation, p_zero), lot=float(c.lot.flat[0]))

    def volume_cdf(self, volume: Tensor, c: Shapes, situation: Situation, xp: Any) -> Tensor:
        lots = xp.floor(volume / c.lot + 1e-9)
        upper = xp.where(lots > 0, (lots + 0.5) * c.lot, 0.0)
        return super().volume_cdf(upper, c, situation, xp)


@cache
def _mass_and_slopes(widens: bool) -> list[Operand]:
    """The Burr's chance of more than z is exp(-zeta softplus(z)), so a lot's is a difference."""
    xp = FUNCTIONS
    c = Shapes({name: Formula.variable(name) for name in ("nu", "mode", "zeta", "lot", "lots")})
    widening = Formula.variable("widening") if widens else None

    log_error = xp.log((c.lots - 0.5) * c.lot) - Formula.variable("log_scale")
    lower = standardise(log_error, c, widening, xp)
    gap = c.nu * xp.log1p(1 / (c.lots - 0.5)) * (1.0 if widening is None else xp.exp(-widening))
    # This is softplus(lower + gap) - softplus(lower), without losing digits to a narrow gap.
    rise = xp.log1p(xp.sigmoid(lower) * xp.expm1(gap))

    is_first = c.lots < 2  # which also takes all that is less
    passed = xp.where(is_first, 0.0, xp.softplus(lower))
    within = xp.where(is_first, xp.softplus(lower + gap), rise)
    log_mass = xp.log(-xp.expm1(-c.zeta * within)) - c.zeta * passed
    return [log_mass, slope(log_mass, "log_scale"), slope(log_mass, "widening")]
