"""One named parameter: its range, its prior, and which of its values are free."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any, Self

import numpy as np
from scipy.linalg import null_space

from ..arrays import Floats
from ..errors import InputError, unknown
from .priors import Prior

REAL, POSITIVE, UNIT, SIGNED_UNIT = (-inf, inf), (0.0, inf), (0.0, 1.0), (-1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Parameter:
    """A scalar, or a vector with `labels` along `dim`.

    A vector under linear constraints is `origin + directions @ raw`. The directions are
    orthonormal, so independent normal priors on `raw` are those on the vector, given the
    constraints. A fixed parameter is all origin.
    """

    name: str
    prior: Prior
    start: Any
    domain: tuple[float, float] = REAL
    unit: Any = 1.0  # a typical size, if the domain is the real line
    dim: str | None = None
    labels: Sequence[str] = ()
    zero_sum: Floats | None = None  # weights whose product with the vector is zero
    shrinkage: bool = False  # the prior identifies it, so even ML keeps the prior
    origin: Floats | None = None
    directions: Floats | None = None

    @property
    def size(self) -> int:
        return len(self.labels) if self.dim else 1

    @property
    def follows_hours(self) -> bool:
        """Whether its size depends on the trading hours and the width of a bin."""
        return self.dim in ("knot", "daily_knot", "bin")

    @property
    def n_free(self) -> int:
        if self.directions is not None:
            return self.directions.shape[1]
        return self.size if self.origin is None else 0

    @property
    def free_name(self) -> str:
        return self.name if self.directions is None else f"{self.name}_raw"

    @property
    def bounds(self) -> tuple[float, float]:
        (lowest, highest), (lower, upper) = self.domain, self.prior.support
        return max(lowest, lower), min(highest, upper)

    @property
    def free_start(self) -> Floats:
        start = np.broadcast_to(np.asarray(self.start, float), self.size)
        if self.directions is not None:
            start = start @ self.directions
        lower, upper = self.bounds
        inside = (lower + upper) / 2 if upper < inf else lower + self.free_unit
        return np.where((lower < start) & (start < upper), start, inside)

    @property
    def free_unit(self) -> Floats:
        unit = np.broadcast_to(np.asarray(self.unit, float), self.size)
        return unit if self.directions is None else unit @ self.directions**2

    def with_prior(self, prior: Prior) -> Self:
        changed = replace(self, prior=prior)
        if changed.bounds[0] >= changed.bounds[1]:
            raise InputError(f"priors.{self.name}: {prior} lies outside {self._range}.")
        return changed

    def with_fitting_prior(self) -> Self:
        """Cut a prior that is stated for each element down to the directions that are free."""
        arguments = dict(self.prior.arguments)
        for name, value in self.prior.arguments.items():
            if not isinstance(value, tuple) or not self.n_free:
                continue
            if len(value) != self.size or not self.dim:
                raise InputError(f"priors.{self.name}: {name} takes 1 or {self.size} values.")
            if self.directions is not None:
                rotated = value @ self.directions if name == "mu" else value @ self.directions**2
                arguments[name] = tuple(rotated)
        return replace(self, prior=Prior(self.prior.distribution, **arguments))

    def constrained(self, fixed: Mapping[str, Any]) -> Self:
        """Apply the zero sum, and the entries of `fixed` that name this or one of its elements."""
        known = self._known_elements(fixed)
        if not known and self.zero_sum is None:
            return self
        rows, targets = np.eye(self.size)[list(known)], np.array(list(known.values()))
        if len(known) == self.size:
            if (
                self.zero_sum is not None
                and abs(self.zero_sum @ targets) > 1e-6 * self.zero_sum.sum()
            ):
                raise InputError(
                    f"{self.name} must make the spline sum to zero. Leave out its last value, "
                    "which follows from the others."
                )
            return replace(self, origin=targets)
        if self.domain != REAL:
            raise InputError(f"{self.name} can be fixed only as a whole.")
        if self.zero_sum is not None:
            rows, targets = np.vstack([rows, self.zero_sum]), np.append(targets, 0.0)
        origin, directions = np.linalg.lstsq(rows, targets)[0], null_space(rows)
        origin[list(known)], directions[list(known)] = list(known.values()), 0.0
        return replace(self, origin=origin, directions=directions if directions.size else None)

    def _known_elements(self, fixed: Mapping[str, Any]) -> dict[int, float]:
        known: dict[int, float] = {}
        for key, value in fixed.items():
            name, label = split_key(key)
            if name != self.name:
                continue
            values = np.atleast_1d(value).tolist()
            if label is not None:
                if label not in self.labels:
                    raise unknown(f"element of {name}", label, self.labels)
                places, allowed = [self.labels.index(label)], [1]
            else:
                values = values * self.size if np.ndim(value) == 0 else values
                places = list(range(len(values)))
                allowed = [self.size] if self.zero_sum is None else [self.size, self.size - 1]
            if len(values) not in allowed:
                labels = f" ({', '.join(self.labels)})" if self.dim and not label else ""
                raise InputError(f"{key} takes {allowed[0]} values{labels}, not {len(values)}.")
            check_range(key, values, self.domain)
            known |= dict(zip(places, values, strict=True))
        return dict(sorted(known.items()))

    @property
    def _range(self) -> str:
        return f"its range, {self.domain[0]:g} to {self.domain[1]:g}"


def split_key(key: str) -> tuple[str, str | None]:
    """ "gamma[11:00]" as a name and a label."""
    match = re.fullmatch(r"(\w+)\[(.*)\]", key)
    return (match[1], match[2]) if match else (key, None)


def check_range(key: str, values: Sequence[float], domain: tuple[float, float]) -> None:
    name, (lower, upper) = split_key(key)[0], domain
    # Zero switches off a gain or a probability. For a shape it means nothing.
    may_be_zero = lower == 0 and name not in ("nu", "xi", "zeta", "sigma", "tail_index")
    for value in values:
        if not (lower < value < upper or (may_be_zero and value == 0)):
            bracket = "[" if may_be_zero else "("
            raise InputError(
                f"{key} = {value:g} is impossible: it lies in {bracket}{lower:g}, {upper:g})."
            )
