"""A prior by name, which needs no PyMC until a model is built."""

from collections.abc import Mapping
from math import inf
from typing import Any, Self

from pydantic import model_serializer, model_validator

from ..errors import InputError, unknown
from .base import Description

# Each PyMC distribution on offer: its arguments, and the lowest and highest value it can take.
_DISTRIBUTIONS: dict[str, tuple[tuple[str, ...], float, float]] = {
    "Flat": ((), -inf, inf),
    "Normal": (("mu", "sigma"), -inf, inf),
    "StudentT": (("nu", "mu", "sigma"), -inf, inf),
    "Laplace": (("mu", "b"), -inf, inf),
    "Uniform": (("lower", "upper"), -inf, inf),
    "HalfNormal": (("sigma",), 0, inf),
    "Exponential": (("lam",), 0, inf),
    "LogNormal": (("mu", "sigma"), 0, inf),
    "Gamma": (("alpha", "beta"), 0, inf),
    "InverseGamma": (("alpha", "beta"), 0, inf),
    "Beta": (("alpha", "beta"), 0, 1),
    "LogitNormal": (("mu", "sigma"), 0, 1),
}
_ANY_SIGN = ("mu", "lower", "upper")


class Prior(Description):
    """A PyMC distribution and its arguments, as in `Prior("Normal", mu=0, sigma=0.001)`.

    It is cut down to the values that its parameter can take.
    """

    distribution: str
    arguments: dict[str, float | tuple[float, ...]]

    def __init__(self, /, distribution: str | None = None, **arguments: Any) -> None:
        super().__init__(distribution=distribution, arguments=arguments)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, settings: Any) -> Any:
        """Which keys are known depends on the distribution, so the next validator checks them."""
        return settings

    @model_validator(mode="after")
    def _arguments_fit_the_distribution(self) -> Self:
        if self.distribution not in _DISTRIBUTIONS:
            raise unknown("distribution", self.distribution, _DISTRIBUTIONS)
        needed = _DISTRIBUTIONS[self.distribution][0]
        if set(self.arguments) != set(needed):
            raise InputError(
                f"{self.distribution} takes {', '.join(needed) or 'no argument'}, "
                f"not {', '.join(self.arguments) or 'none'}."
            )
        for name, value in self.arguments.items():
            if isinstance(value, tuple) and (self.distribution == "Uniform" or not value):
                raise InputError(f"{name} of {self.distribution} must be one number.")
            if name not in _ANY_SIGN and min(value if isinstance(value, tuple) else [value]) <= 0:
                raise InputError(f"{name} of {self.distribution} must be positive, not {value}.")
        if self.support[0] >= self.support[1]:
            raise InputError("lower of Uniform must be below upper.")
        return self

    @model_serializer
    def _flatten(self) -> Mapping[str, Any]:
        return {"distribution": self.distribution, **self.arguments}

    @property
    def support(self) -> tuple[float, float]:
        _, lowest, highest = _DISTRIBUTIONS[self.distribution]
        bounds: Mapping[str, Any] = self.arguments
        return bounds.get("lower", lowest), bounds.get("upper", highest)

    def __repr__(self) -> str:
        shown = [
            f"{name}=[...]" if isinstance(value, tuple) else f"{name}={value:.4g}"
            for name, value in self.arguments.items()
        ]
        return f"Prior({', '.join([repr(self.distribution), *shown])})"

    __str__ = __repr__
