"""The multiplicative error in NumPy, for users: a mass at zero and a continuous law above it."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self

import numpy as np

from ..arrays import NUMPY, Floats
from ..completion import offers
from ..errors import InputError, unknown
from .classical import ClassicalLaw
from .gb2 import GB2
from .generalised_gamma import GeneralisedGamma
from .log_normal import LogNormal
from .registry import CLASSICAL
from .scaled import Scaled
from .shapes import Shapes


class Parent(IntEnum):
    """The law of z = nu log(error)."""

    GB2 = 0
    GENERALISED_GAMMA = 1
    LOG_NORMAL = 2


_PARENTS: list[ClassicalLaw] = [GB2(), GeneralisedGamma(), LogNormal()]


@offers(
    """parent nu xi zeta p_zero named logpdf cdf quantile moment tail_index score score_mgf draw"""
)
@dataclass(frozen=True, eq=False)
class ErrorDistribution:
    """The distribution of an error of scale 1, in NumPy. Make one with `named`.

    Its parameters may be arrays, which broadcast against every argument.

    Parameters
    ----------
    parent
        The family of which it is a special case.
    nu, xi, zeta
        The shapes.
    p_zero
        The probability of a zero.
    """

    parent: Parent
    nu: Any
    xi: Any
    zeta: Any
    p_zero: Any = 0.0

    @classmethod
    def named(cls, family: str, p_zero: float = 0.0, **shapes: float) -> Self:
        """Make the distribution of one of the model's error families.

        Parameters
        ----------
        family
            The name of one of the nine built-in laws that have a density.
        p_zero
            The probability of a zero.
        **shapes
            Those of `nu`, `xi`, `zeta` and `sigma` that the family has.

        Returns
        -------
        ErrorDistribution
            The distribution.

        Examples
        --------
        >>> float(sd.ErrorDistribution.named("burr", nu=2.0, zeta=1.5).tail_index)
        3.0
        """
        if family not in CLASSICAL:
            raise unknown("error family", family, CLASSICAL)
        chosen = CLASSICAL[family]
        if set(shapes) != set(chosen.shapes) or not all(value > 0 for value in shapes.values()):
            needed = ", ".join(chosen.shapes) or "no shape"
            raise InputError(f"The {family} family takes {needed}, each positive, not {shapes}.")
        if not 0 <= p_zero < 1:
            raise InputError(f"p_zero lies in [0, 1), not {p_zero}.")
        every = {**chosen.pinned, **shapes}
        return cls(
            parent=Parent(_PARENTS.index(chosen.parent)),
            nu=chosen.nu_of(every),
            xi=every["xi"],
            zeta=every["zeta"],
            p_zero=p_zero,
        )

    def logpdf(self, error: Floats | float) -> Floats:
        """Evaluate the log density.

        Parameters
        ----------
        error
            Values of the error, which are zero or positive.

        Returns
        -------
        numpy.ndarray
            The log density above zero, and the log probability at zero.
        """
        return self._scaled.logpdf(np.asarray(error))

    def cdf(self, error: Floats | float) -> Floats:
        """Evaluate the distribution function.

        Parameters
        ----------
        error
            Values of the error, which are zero or positive.

        Returns
        -------
        numpy.ndarray
            The probability of an error no greater than each value.
        """
        return self._scaled.cdf(np.asarray(error))

    def quantile(self, probability: Floats | float) -> Floats:
        """Invert the distribution function.

        Parameters
        ----------
        probability
            Values between 0 and 1.

        Returns
        -------
        numpy.ndarray
            The quantiles, which are zero up to `p_zero`.
        """
        return self._scaled.quantile(probability)

    def moment(self, order: float | Floats) -> Floats:
        """Give a moment about zero.

        Parameters
        ----------
        order
            The power to which the error is raised.

        Returns
        -------
        numpy.ndarray
            The moment, or infinity where it does not exist.
        """
        if np.any(np.less_equal(order, 0)):
            raise InputError(f"The order of a moment is positive, not {order}.")
        return self._scaled.error_moment(order)

    @property
    def tail_index(self) -> Any:
        """Moments exist below this order."""
        return self._law.tail_index(self._shapes)

    def score(self, error: Floats | float) -> Floats:
        """Give the derivative of the log density by the log scale.

        Parameters
        ----------
        error
            Values of the error, which are zero or positive.

        Returns
        -------
        numpy.ndarray
            The scores. A zero gets the lowest one.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            z = self.nu * np.log(error)
            _, unit_score = self._law.kernel_and_score(z, self._shapes, NUMPY)
        return np.where(error == 0, self._law.lowest_score(self._shapes), self.nu * unit_score)[()]

    @property
    def fisher_information(self) -> Any:
        """Variance of the score of a positive error."""
        return self.nu**2 * self._law.unit_information(self._shapes)

    def score_mgf(self, argument: Floats | float) -> Floats:
        """Evaluate the moment generating function of the score, zeros included.

        Parameters
        ----------
        argument
            The number that multiplies the score.

        Returns
        -------
        numpy.ndarray
            The mean of exp(argument times score), or infinity where it does not exist.
        """
        k = argument * self.nu
        above_lowest = self._law.raised_mgf_in_numpy(k, self._shapes)
        return np.exp(-k * self.xi) * (self.p_zero + (1 - self.p_zero) * above_lowest)

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> Floats:
        """Draw errors at random.

        Parameters
        ----------
        rng
            The generator to draw from.
        size
            The shape of the result.

        Returns
        -------
        numpy.ndarray
            The draws.
        """
        positive = np.exp(self._scaled.z.draw(rng, size) / self.nu)
        return np.where(rng.random(size) < self.p_zero, 0.0, positive)

    @property
    def _law(self) -> ClassicalLaw:
        return _PARENTS[self.parent]

    @property
    def _shapes(self) -> Shapes:
        return Shapes(nu=self.nu, xi=self.xi, zeta=self.zeta)

    @property
    def _scaled(self) -> Scaled:
        return Scaled(z=self._law.standardised(self._shapes), nu=self.nu, p_zero=self.p_zero)
