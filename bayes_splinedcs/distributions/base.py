"""What the model asks of the law of a bin's volume, given its log scale."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from ..arrays import Floats, Named, Tensor
from .predictive import Predictive
from .randomness import Random
from .shapes import Shapes
from .standardised import Standardised


class Typical(NamedTuple):
    """A positive shape's default prior, which is log-normal."""

    median: float
    sigma: float


class Situation(NamedTuple):
    """What the bins before say of a bin."""

    log_scale: Tensor
    widening: Tensor | None  # the log of a factor that stretches log volume about its mode


class Measured(NamedTuple):
    log_density: Tensor  # of the volume, or its log probability
    u: Tensor  # the score of the log scale
    width: Tensor = 0.0  # and of the widening


@dataclass(frozen=True)
class ErrorLaw(ABC):
    """A family of distributions. Equal laws share compiled code.

    A simulation draws a variable z for each bin, whose law depends on the shapes alone. So the
    same z serves at any scale, and for every day of a backtest.
    """

    name: ClassVar[str]  # the value of a model's `errors`
    shapes: ClassVar[tuple[str, ...]] = ()  # the free ones
    pinned: ClassVar[Named] = {}  # those of its parent that it holds
    z_shapes: ClassVar[tuple[str, ...]] = ()  # the coefficients on which the law of z depends
    is_counts: ClassVar[bool] = False  # if so it has zeros of its own, and the model's are extra
    has_ridge: ClassVar[bool] = False  # along which nu and omega trade off against other shapes
    has_score_mgf: ClassVar[bool] = False  # which analytic means need
    further_innovations: ClassVar[tuple[str, ...]] = ()  # what it draws beside z

    @property
    def parent(self) -> Self:
        """The law of which this is a special case, and whose step it runs."""
        return self

    @property
    def can_widen(self) -> bool:
        return False

    def grain(self, lot: float | None) -> float | None:
        """The whole multiples of this have probabilities. It is None for a law with a density."""
        return None

    # The parameters.

    @abstractmethod
    def typical_shapes(self, variance: float) -> dict[str, Typical]:
        """For each of `shapes`, given the variance of log volume."""

    def derived(self, v: Named) -> Named:
        """Parameters that follow from those in `v`, to be reported beside them."""
        return {}

    def rough_mean_of_z(self, shapes: Named, xp: Any) -> Tensor:
        """If it `has_ridge`. This only straightens coordinates, so any function would be valid."""
        raise NotImplementedError

    def rough_variance_of_z(self, shapes: Named) -> Tensor:
        """Likewise."""
        raise NotImplementedError

    @abstractmethod
    def coefficients(self, v: Named, one: Tensor, xp: Any) -> Named:
        """What its step reads. With `nu` and `mode`, the likeliest log error is mode / nu."""

    # The step, in plain arithmetic. `now` holds the coefficients, the innovations and `xp`.

    @abstractmethod
    def z_of(self, now: Any, situation: Situation, log_volume: Tensor) -> Tensor:
        """Of an observed bin. It is finite in a gap too, which keeps NaN out of the gradient."""

    @abstractmethod
    def drawn(self, now: Any, situation: Situation) -> Tensor:
        """Log volume from the bin's innovations. It is NaN where z is."""

    @abstractmethod
    def measure(self, now: Any, situation: Situation, log_volume: Tensor, z: Tensor) -> Measured:
        """The step ignores the result at a gap, and at a zero unless the law is of counts."""

    def lowest_score(self, now: Any) -> Tensor:
        """What the papers give a zero, and from which they measure a signed score."""
        return 0.0

    def raised_mgf(self, now: Any, argument: Tensor) -> Tensor:
        """E[exp(argument (u - lowest score) / nu)] in a kernel, if it `has_score_mgf`."""
        raise NotImplementedError

    # Distributions. Those that take an `xp` or a `Random` serve NumPy and PyTensor alike.

    @abstractmethod
    def draw_z(self, random: Random, shapes: Shapes) -> Tensor: ...

    @abstractmethod
    def z_quantile(self, probability: Floats, shapes: Shapes) -> Floats: ...

    def polished_quantiles(self, rough: Floats, levels: Floats, shapes: Shapes) -> Floats | None:
        """One law's quantiles from `rough` ones, if that is quicker than `z_quantile`."""
        return None

    def standardised(self, shapes: Shapes) -> Standardised:
        """The law of z, for arrays of its shapes."""
        return Standardised(self, shapes)

    def further_from(self, deviate: Tensor, xp: Any) -> list[Tensor]:
        """The `further_innovations`, from standard normal ones."""
        return []

    @abstractmethod
    def predictive(self, c: Shapes, situation: Situation, p_zero: Floats) -> Predictive:
        """Of volume. `c` has the `predictive_coefficients`, and all broadcast to (draws, bins)."""

    @abstractmethod
    def volume_cdf(self, volume: Tensor, c: Shapes, situation: Situation, xp: Any) -> Tensor:
        """Without the model's zeros, for one draw of the coefficients."""

    @property
    def predictive_coefficients(self) -> tuple[str, ...]:
        return "nu", "mode", *self.z_shapes
