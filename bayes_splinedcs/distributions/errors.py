"""The multiplicative error in NumPy: a mass at zero and a continuous law above it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from ..arrays import Floats
from ..completion import offers
from ..errors import InputError, unknown
from .families import FAMILIES, Parent

# Beyond this size of z, a tail is as good as exponential, while the argument of the incomplete beta
# or gamma function rounds off. Fits to thin series can have shapes small enough to put mass there.
FAR = 23.0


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
            A name that `SplineDCS` takes as `errors`.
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
        if family not in FAMILIES:
            raise unknown("error family", family, FAMILIES)
        chosen = FAMILIES[family]
        if set(shapes) != set(chosen.shapes) or not all(value > 0 for value in shapes.values()):
            needed = ", ".join(chosen.shapes) or "no shape"
            raise InputError(f"The {family} family takes {needed}, each positive, not {shapes}.")
        if not 0 <= p_zero < 1:
            raise InputError(f"p_zero lies in [0, 1), not {p_zero}.")
        if "sigma" in shapes:
            shapes = {"nu": 1 / shapes["sigma"]}
        return cls(chosen.parent, **shapes, **chosen.pinned, p_zero=p_zero)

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
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            log_error = np.log(error)
            z = self.nu * log_error
            if self.parent == Parent.GB2:
                kernel = self.xi * z - (self.xi + self.zeta) * np.logaddexp(0, z)
            elif self.parent == Parent.GENERALISED_GAMMA:
                kernel = self.xi * z - np.exp(z)
            else:
                kernel = -(z**2) / 2
            constant = np.log1p(-self.p_zero) + np.log(self.nu) + self._log_constant
            positive = constant + kernel - log_error
            at_zero = np.log(self.p_zero)
        return np.where(error < 0, -np.inf, np.where(error == 0, at_zero, positive))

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
        with np.errstate(divide="ignore", over="ignore"):
            z = self.nu * np.log(np.maximum(error, 0))
            if self.parent == Parent.GB2:
                positive = special.betainc(self.xi, self.zeta, special.expit(z))
                above = np.exp(self._log_constant - self.zeta * z) / self.zeta
                positive = np.where(z > FAR, 1 - above, positive)
            elif self.parent == Parent.GENERALISED_GAMMA:
                positive = special.gammainc(self.xi, np.exp(z))
            else:
                positive = special.ndtr(z)
            if self.parent != Parent.LOG_NORMAL:
                below = np.exp(self._log_constant + self.xi * z) / self.xi
                positive = np.where(z < -FAR, below, positive)
        return np.where(error < 0, 0.0, self.p_zero + (1 - self.p_zero) * positive)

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
        above_zero = np.maximum(probability - self.p_zero, 0) / (1 - self.p_zero)
        return np.exp(self.z_quantile(above_zero) / self.nu)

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
        step = order / np.asarray(self.nu)
        if self.parent == Parent.LOG_NORMAL:
            log_moment = step**2 / 2
        else:
            log_moment = special.gammaln(self.xi + step) - special.gammaln(self.xi)
        if self.parent == Parent.GB2:
            upper = special.gammaln(self.zeta - step) - special.gammaln(self.zeta)
            log_moment = np.where(step < self.zeta, log_moment + upper, np.inf)
        return (1 - self.p_zero) * np.exp(log_moment)

    @property
    def tail_index(self) -> Any:
        """Moments exist below this order."""
        return self.nu * self.zeta if self.parent == Parent.GB2 else np.inf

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
        with np.errstate(divide="ignore"):
            z = self.nu * np.log(error)
        if self.parent == Parent.GB2:
            return self.nu * ((self.xi + self.zeta) * special.expit(z) - self.xi)
        if self.parent == Parent.GENERALISED_GAMMA:
            return self.nu * (np.exp(z) - self.xi)
        return np.where(error == 0, 0.0, self.nu * z)

    @property
    def fisher_information(self) -> Any:
        """Variance of the score of a positive error."""
        if self.parent == Parent.GB2:
            return self.nu**2 * self.xi * self.zeta / (self.xi + self.zeta + 1)
        return self.nu**2 * (self.xi if self.parent == Parent.GENERALISED_GAMMA else 1.0)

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
        if self.parent == Parent.GB2:
            above_lowest = special.hyp1f1(self.xi, self.xi + self.zeta, k * (self.xi + self.zeta))
        elif self.parent == Parent.GENERALISED_GAMMA:
            with np.errstate(divide="ignore"):
                above_lowest = np.maximum(1 - k, 0.0) ** -self.xi
        else:
            above_lowest = np.exp(k**2 / 2)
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
        positive = np.exp(self.draw_z(rng, size) / self.nu)
        return np.where(rng.random(size) < self.p_zero, 0.0, positive)

    def draw_z(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> Floats:
        """Draws of nu log(error) given a positive error. Their law does not involve nu."""
        if self.parent == Parent.LOG_NORMAL:
            return rng.standard_normal(size)
        z = _log_gamma_draws(rng, self.xi, size)
        return z - _log_gamma_draws(rng, self.zeta, size) if self.parent == Parent.GB2 else z

    def z_quantile(self, probability: Any) -> Floats:
        """Quantiles of nu log(error) given a positive error."""
        if self.parent == Parent.LOG_NORMAL:
            return special.ndtri(probability)
        with np.errstate(divide="ignore"):
            if self.parent == Parent.GB2:
                # Each tail is inverted from its own side, where the beta variable is near 0.
                lower = probability < special.betainc(self.xi, self.zeta, 0.5)
                near_zero = special.betaincinv(
                    np.where(lower, self.xi, self.zeta),
                    np.where(lower, self.zeta, self.xi),
                    np.where(lower, probability, 1 - probability),
                )
                high = (self._log_constant - np.log((1 - probability) * self.zeta)) / self.zeta
                z = np.where(high > FAR, high, np.where(lower, 1, -1) * special.logit(near_zero))
            else:
                z = np.log(special.gammaincinv(self.xi, probability))
            low = (np.log(probability * self.xi) - self._log_constant) / self.xi
        return np.where(low < -FAR, low, z)

    @property
    def _log_constant(self) -> Any:
        return log_constant(self.parent, self.xi, self.zeta, special.gammaln)


def log_constant(parent: Parent, xi: Any, zeta: Any, gammaln: Any) -> Any:
    """Log of the constant that normalises the density of z, for NumPy or PyTensor."""
    if parent == Parent.GB2:
        return gammaln(xi + zeta) - gammaln(xi) - gammaln(zeta)
    if parent == Parent.GENERALISED_GAMMA:
        return -gammaln(xi)
    return -0.5 * np.log(2 * np.pi)


def log_kernel(parent: Parent, z: Any, xi: Any, zeta: Any, xp: Any) -> Any:
    """Log density of z = nu log(error), less its constant."""
    if parent == Parent.GB2:
        return xi * z - (xi + zeta) * xp.softplus(z)
    if parent == Parent.GENERALISED_GAMMA:
        return xi * z - xp.exp(z)
    return -(z**2) / 2


def unit_score(parent: Parent, z: Any, xi: Any, zeta: Any, xp: Any) -> Any:
    """The score divided by nu: minus the slope of `log_kernel`."""
    if parent == Parent.GB2:
        return (xi + zeta) * xp.sigmoid(z) - xi
    if parent == Parent.GENERALISED_GAMMA:
        return xp.exp(z) - xi
    return z


def mode_of_z(parent: Parent, xi: Any, zeta: Any, log: Any) -> Any:
    """Where the density of z peaks and the score is zero, for NumPy or PyTensor."""
    if parent == Parent.GB2:
        return log(xi / zeta)
    return log(xi) if parent == Parent.GENERALISED_GAMMA else 0 * xi


def _log_gamma_draws(rng: np.random.Generator, shape: Any, size: int | tuple[int, ...]) -> Floats:
    # Gamma(a) is Gamma(a + 1) U^(1/a), which in logs cannot underflow for small a.
    return np.log(rng.standard_gamma(shape + 1, size)) - rng.standard_exponential(size) / shape
