"""What the papers' laws have in common: three parents, the shapes nu, xi and zeta, closed forms."""

from abc import abstractmethod
from typing import Any

from ..arrays import Floats, Named, Tensor
from .continuous import ContinuousLaw
from .shapes import Shapes

# Beyond this size of z, a tail is as good as exponential, while the argument of the incomplete beta
# or gamma function rounds off. Fits to thin series can have shapes small enough to put mass there.
FAR = 23.0
# The spread of log volume is all but known, but xi and zeta run along a long ridge.
KNOWN_SIGMA, RIDGE_SIGMA = 0.5, 1.0
# Near such shapes, rounding error in the log density can pose as a gain and trap a chain. A wall
# that is nothing at any real estimate keeps them out.
_HUGE = 1e11


class ClassicalLaw(ContinuousLaw):
    """A shape that a parent lacks is pinned at 0, so one formula for the lowest score serves all.

    The log-normal's score has no lower bound, and gets 0 in its place.
    """

    z_shapes = ("xi", "zeta")
    has_score_mgf = True

    @property
    def can_widen(self) -> bool:
        return "nu" not in self.pinned

    def nu_of(self, shapes: Named) -> Tensor:
        return shapes["nu"]

    @abstractmethod
    def log_constant(self, shapes: Any, xp: Any) -> Tensor:
        """Of the density of z."""

    @abstractmethod
    def z_mode(self, shapes: Any, xp: Any) -> Tensor:
        """Where the density of z peaks, and the score is zero."""

    @abstractmethod
    def z_log_mgf(self, argument: Floats, shapes: Shapes) -> Floats:
        """It is infinite where there is none."""

    @abstractmethod
    def unit_information(self, shapes: Shapes) -> Floats:
        """The variance of the score over nu."""

    @abstractmethod
    def raised_mgf_in_numpy(self, argument: Floats, shapes: Shapes) -> Floats:
        """As `raised_mgf`."""

    def tail_index(self, shapes: Named) -> Tensor:
        """Moments exist below this order."""
        return float("inf")

    def coefficients(self, v: Named, one: Tensor, xp: Any) -> Named:
        shapes = Shapes({name: one * value for name, value in self.pinned.items()} | dict(v))
        nu = self.nu_of(shapes)
        wall = ((shapes.xi + shapes.zeta) / _HUGE) ** 2
        return {
            "nu": nu,
            "xi": shapes.xi,
            "zeta": shapes.zeta,
            "mode": self.z_mode(shapes, xp),
            "log_norm": xp.log(nu) + self.log_constant(shapes, xp) - wall,
        }

    def lowest_score(self, now: Any) -> Tensor:
        return -now.nu * now.xi

    def z_logpdf(self, z: Tensor, shapes: Shapes, xp: Any) -> Tensor:
        return self.log_constant(shapes, xp) + self.kernel_and_score(z, shapes, xp)[0]
