"""Random numbers in PyTensor, and the zero-augmented GB2 as a PyMC distribution."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from ..arrays import Tensor
from .base import Situation
from .gb2 import GB2
from .shapes import Shapes


class SymbolicRandom:
    """A `Random` of graphs. `rng` is the generator after all the draws so far."""

    xp: Any = pt

    def __init__(self, rng: Tensor, size: Tensor) -> None:
        self.rng = rng
        self.size = size

    def uniform(self) -> Tensor:
        return self._draw(pt.random.uniform)

    def normal(self) -> Tensor:
        return self._draw(pt.random.normal)

    def log_gamma(self, shape: Tensor) -> Tensor:
        boosted = self._draw(pt.random.gamma, shape + 1, scale=1.0)
        return pt.log(boosted) + pt.log1p(-self.uniform()) / shape

    def _draw(self, kind: Any, *arguments: Tensor, **keywords: Tensor) -> Tensor:
        given = {"size": self.size, "rng": self.rng, "return_next_rng": True}
        self.rng, draws = kind(*arguments, **keywords, **given)
        return draws


class _ZeroAugmentedGB2RV(SymbolicRandomVariable):
    name = "zero_augmented_gb2"
    extended_signature = "[rng],[size],(),(),(),(),()->[rng],()"
    _print_name = ("ZeroAugmentedGB2", "\\operatorname{ZeroAugmentedGB2}")

    @classmethod
    def rv_op(cls, *parameters: Tensor, size: Tensor = None, rng: Tensor = None) -> Tensor:
        scale, nu, xi, zeta, p_zero = parameters = tuple(map(pt.as_tensor, parameters))
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*parameters, ndims_params=cls.ndims_params)
        random = SymbolicRandom(rng, size)
        z = GB2().draw_z(random, Shapes(xi=xi, zeta=zeta))
        draws = pt.switch(random.uniform() < p_zero, 0.0, scale * pt.exp(z / nu))
        inputs = [rng, size, *parameters]
        return cls(inputs=inputs, outputs=[random.rng, draws])(*inputs)


class ZeroAugmentedGB2(Continuous):
    """A PyMC distribution that is either zero or generalised beta of the second kind.

    Above zero, with x = y / scale, the density is::

        (1 - p_zero) nu x^(nu xi - 1) / (scale B(xi, zeta) (1 + x^nu)^(xi + zeta))

    It has finite moments only of orders below its tail index, nu times zeta. With xi = 1 it is the
    Burr distribution.

    Parameters
    ----------
    scale
        The scale, which is positive.
    nu, xi, zeta
        The shapes, which are positive.
    p_zero
        The probability of a zero.
    """

    rv_type = _ZeroAugmentedGB2RV
    rv_op = _ZeroAugmentedGB2RV.rv_op

    @classmethod
    def dist(
        cls,
        scale: Tensor,
        nu: Tensor,
        xi: Tensor,
        zeta: Tensor,
        p_zero: Tensor = 0.0,
        **kwargs: Any,
    ) -> Tensor:
        parameters = [pt.as_tensor(p).astype("float64") for p in (scale, nu, xi, zeta, p_zero)]
        return super().dist(parameters, **kwargs)

    # PyMC calls these three with the random variable or its value in the place of `self`.
    def support_point(rv: Tensor, size: Tensor, *parameters: Tensor) -> Tensor:
        scale, nu, xi, zeta, _ = parameters
        return pt.full_like(rv, scale * (xi / zeta) ** (1 / nu))

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        scale, nu, xi, zeta, p_zero = parameters
        log_value = pt.log(pt.switch(value > 0, value, 1.0))
        of_z = GB2().z_logpdf(nu * (log_value - pt.log(scale)), Shapes(xi=xi, zeta=zeta), pt)
        positive = pt.log1p(-p_zero) + pt.log(nu) + of_z - log_value
        at_most_zero = pt.switch(value < 0, -np.inf, pt.log(p_zero))
        return _checked(pt.switch(value > 0, positive, at_most_zero), *parameters)

    def logcdf(value: Tensor, *parameters: Tensor) -> Tensor:
        scale, nu, xi, zeta, p_zero = parameters
        situation = Situation(log_scale=pt.log(scale), widening=None)
        positive = GB2().volume_cdf(value, Shapes(nu=nu, xi=xi, zeta=zeta), situation, pt)
        result = pt.switch(value < 0, -np.inf, pt.log(p_zero + (1 - p_zero) * positive))
        return _checked(result, *parameters)


def _checked(result: Tensor, *parameters: Tensor) -> Tensor:
    *positive, p_zero = parameters
    conditions = [parameter > 0 for parameter in positive] + [p_zero >= 0, p_zero <= 1]
    return check_parameters(result, *conditions, msg="scale, nu, xi, zeta > 0, 0 <= p_zero <= 1")
