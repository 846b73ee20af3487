"""One named parameter: its range, its prior, and which of its values are free."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import Any, Self

import numpy as np
import scipy

from ..arrays import Floats
from ..errors import InputError, unknown
from .laws import REAL, PriorLaw
from .priors import Prior


@dataclass(frozen=True, eq=False)
class Parameter:
    """A scalar, or a vector with `labels` along `dim`.

    A vector under linear constraints is `origin + directions @ raw`. The directions are
    orthonormal, and chosen so that the priors of `raw` are independent: those are its `laws`.
    A fixed parameter is all origin.
    """

    name: str
    prior: Prior
    start: Any
    domain: tuple[float, float] = REAL
    estimated_within: tuple[float, float] = REAL  # a fixed value need only lie in the domain
    unit: Any = 1.0  # a typical size, if the domain is the real line
    dim: str | None = None
    labels: Sequence[str] = ()
    zero_sum: Floats | None = None  # weights whose product with the vector is zero
    shrinkage: bool = False  # the prior identifies it, so even ML keeps the prior
    element_priors: Mapping[str, Prior] = field(default_factory=dict)  # by label
    origin: Floats | None = None
    directions: Floats | None = None

    @property
    def size(self) -> int:
        return len(self.labels) if self.dim else 1

    @property
    def n_free(self) -> int:
        if self.directions is not None:
            return self.directions.shape[1]
        return self.size if self.origin is None else 0

    @property
    def free_name(self) -> str:
        return self.name if self.directions is None else f"{self.name}_raw"

    @property
    def priors(self) -> dict[str, Prior]:
        """As they were stated, under the keys that a model's `priors` takes."""
        elements = {f"{self.name}[{label}]": p for label, p in self.element_priors.items()}
        return {self.name: self.prior, **elements}

    @cached_property
    def laws(self) -> tuple[PriorLaw, ...]:
        """The prior of each free value."""
        stated = self._stated_laws()
        if self.directions is None:
            return tuple(stated[: self.n_free])
        if self.zero_sum is None:
            return tuple(stated[i] for i in self.directions.argmax(axis=0))
        if self._is_gaussian():
            mu, sigma = np.transpose([law.numbers for law in stated])
            scaled = self.directions / sigma[:, None]
            means = np.linalg.lstsq(scaled, (mu - self.origin) / sigma)[0]
            deviations = 1 / np.linalg.norm(scaled, axis=0)
            return tuple(PriorLaw("Normal", (m, s)) for m, s in np.c_[means, deviations].tolist())
        return self._laws_of_coordinates(stated, self.directions)

    @property
    def bounds(self) -> tuple[float, float]:
        """The least interval that holds every free value. `laws` has each one's own."""
        laws = self.laws or self._stated_laws()
        return min(law.lower for law in laws), max(law.upper for law in laws)

    @property
    def free_start(self) -> Floats:
        start = self.free_part(np.broadcast_to(np.asarray(self.start, float), self.size)).copy()
        for i, (law, unit) in enumerate(zip(self.laws, self.free_unit, strict=False)):
            if law.lower < start[i] < law.upper:
                continue
            if law.upper - law.lower < inf:
                start[i] = (law.lower + law.upper) / 2
            else:
                start[i] = law.upper - unit if law.upper < inf else law.lower + unit
        return start

    @property
    def free_unit(self) -> Floats:
        unit = np.broadcast_to(np.asarray(self.unit, float), self.size)
        return unit if self.directions is None else unit @ self.directions**2

    def free_part(self, values: Any) -> Any:
        """The free values behind `values`, whose last axis runs over the elements."""
        return values if self.directions is None else values @ self.directions

    def log_prior(self, free: Floats) -> Floats:
        """The log density of each free value, for draws of shape (draws, n_free)."""
        return np.column_stack([law.log_density(free[:, i]) for i, law in enumerate(self.laws)])

    def draw(self, rng: np.random.Generator, n_draws: int) -> Floats:
        """Free values from the prior, of shape (draws, n_free)."""
        if not all(law.is_proper for law in self.laws):
            raise InputError(f"{self.name} has a flat prior, from which nothing can be drawn.")
        return np.column_stack([law.draw(rng, n_draws) for law in self.laws])

    def with_prior(self, prior: Prior, label: str | None = None) -> Self:
        """With another prior on the whole, or on the element that has this label."""
        key = self.name if label is None else f"{self.name}[{label}]"
        for law in prior.laws():
            cut = self._cut(law)
            if cut.lower >= cut.upper or cut.log_mass == -inf:
                lower, upper = self._cut(PriorLaw("Flat", ())).bounds
                signed = self.estimated_within != REAL
                raise InputError(
                    f"priors.{key}: {prior} lies outside its range, {lower:g} to {upper:g}."
                    + signed * " Set negative_gains to lift the bound at zero."
                )
        if label is None:
            return replace(self, prior=prior)
        if not self.dim or len(prior.laws()) > 1:
            raise InputError(f"priors.{key} must name one element of a vector, and suit one.")
        return replace(self, element_priors={**self.element_priors, label: prior})

    def customised(self, priors: Mapping[str, Prior], fixed: Mapping[str, Any]) -> Self:
        """With those of a model's priors and fixed values that concern it."""
        changed = self
        for key, prior in priors.items():
            name, label = split_key(key)
            if name == self.name:
                changed = changed.with_prior(prior, label)
        changed, known = changed.constrained(fixed), self._known_elements(fixed)
        for label in changed.element_priors:
            if self._place(label) in known:
                raise InputError(f"{self.name}[{label}] is fixed, so it cannot have a prior.")
        _ = changed.n_free and changed.laws  # a mistake shows now, not at the first use
        return changed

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
        if self.zero_sum is None:
            return replace(
                self, origin=targets @ rows, directions=np.delete(np.eye(self.size), list(known), 1)
            )
        rows, targets = np.vstack([rows, self.zero_sum]), np.append(targets, 0.0)
        origin, directions = np.linalg.lstsq(rows, targets)[0], scipy.linalg.null_space(rows)
        origin[list(known)], directions[list(known)] = list(known.values()), 0.0
        if not directions.size:
            return replace(self, origin=origin)
        if self._is_gaussian() and np.ptp(sigma := [law.numbers[1] for law in self._stated_laws()]):
            # Given the constraints, the Gaussian is independent along the axes of its precision.
            axes = np.linalg.svd(directions / np.array(sigma)[:, None], full_matrices=False)[2]
            directions = directions @ axes.T
        return replace(self, origin=origin, directions=directions)

    def _stated_laws(self) -> list[PriorLaw]:
        """The prior of each element, before any constraint."""
        laws = self.prior.laws()
        if len(laws) not in (1, self.size):
            counts = f"1 or {self.size} values" if self.size > 1 else "1 value"
            raise InputError(f"priors.{self.name}: each argument takes {counts}.")
        laws = laws * (self.size // len(laws))
        for label, prior in self.element_priors.items():
            laws[self._place(label)] = prior.laws()[0]
        return [self._cut(law) for law in laws]

    def _is_gaussian(self) -> bool:
        return all(law.family == "Normal" and law.is_whole for law in self._stated_laws())

    def _laws_of_coordinates(
        self, stated: list[PriorLaw], directions: Floats
    ) -> tuple[PriorLaw, ...]:
        """No other family is its own conditional, so one law serves each of the directions."""
        first = stated[0]
        if "mu" in first.arguments and first.bounds == REAL:
            centres = np.array([law.arguments.get("mu", 0.0) for law in stated]) @ directions
            alike = {_centred(law, 0.0) for law in stated}
            laws = [_centred(first, centre) for centre in centres.tolist()]
        else:
            alike, laws = set(stated), [first] * self.n_free
        if len(alike) > 1 or self.element_priors:
            raise InputError(
                f"priors.{self.name}: it sums to zero, and only uncut Normal priors can be "
                "conditioned on that. Use those, or one prior for all of its elements."
            )
        return tuple(laws)

    def _cut(self, law: PriorLaw) -> PriorLaw:
        return law.within(*self.domain).within(*self.estimated_within)

    def _place(self, label: str) -> int:
        if label not in self.labels:
            raise unknown(f"element of {self.name}", label, self.labels)
        return self.labels.index(label)

    def _known_elements(self, fixed: Mapping[str, Any]) -> dict[int, float]:
        known: dict[int, float] = {}
        for key, value in fixed.items():
            name, label = split_key(key)
            if name != self.name:
                continue
            values = np.atleast_1d(value).tolist()
            if label is not None:
                places, allowed = [self._place(label)], [1]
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


def _centred(law: PriorLaw, mu: float) -> PriorLaw:
    numbers = (mu if name == "mu" else value for name, value in law.arguments.items())
    return replace(law, numbers=tuple(numbers))


def split_key(key: str) -> tuple[str, str | None]:
    """ "gamma[11:00]" as a name and a label."""
    match = re.fullmatch(r"(\w+)\[(.*)\]", key)
    return (match[1], match[2]) if match else (key, None)


def check_range(key: str, values: Sequence[float], domain: tuple[float, float]) -> None:
    name, (lower, upper) = split_key(key)[0], domain
    # Zero switches off a gain or a probability. For a shape it means nothing.
    shapes = "nu", "xi", "zeta", "sigma", "tail_index", "overdispersion"
    may_be_zero = lower == 0 and name not in shapes
    for value in values:
        if not (lower < value < upper or (may_be_zero and value == 0)):
            bracket = "[" if may_be_zero else "("
            raise InputError(
                f"{key} = {value:g} is impossible: it lies in {bracket}{lower:g}, {upper:g})."
            )
