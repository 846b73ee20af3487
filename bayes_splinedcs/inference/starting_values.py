"""A user's starting values, as a point from which the optimiser can climb."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError, unknown
from ..spec.parameter import Parameter, split_key
from .coordinates import Coordinates
from .tables import flatten

# The columns of `Fit.modes` that are not parameters. A row of it may be given whole.
ABOUT_A_MODE = ("height", "log_likelihood", "share", "at_the_edge")
_ROUNDING = 0.01  # values may have been copied from a printed table


@dataclass(frozen=True, eq=False)
class StartingValues:
    """Numbers by a parameter's name, such as "gamma", or by an element's, such as "gamma[11:00]".

    A user's own are obeyed or refused. Of another model's estimates, those that suit are used.
    """

    given: Mapping[str, Floats]
    are_binding: bool

    @classmethod
    def from_mapping(cls, start: Any) -> Self:
        if not isinstance(start, Mapping | pd.Series):
            raise InputError(
                "start takes values by their parameters' names, a row of `modes`, or a fit of a "
                f"spline-DCS model, not {type(start).__name__}."
            )
        given = {str(k): _numbers(k, v) for k, v in start.items() if k not in ABOUT_A_MODE}
        if not given:
            raise InputError("start has no values.")
        return cls(given=given, are_binding=True)

    @classmethod
    def from_estimates(cls, estimates: pd.Series) -> Self:
        given = {str(label): np.array([value]) for label, value in estimates.items()}
        return cls(given=given, are_binding=False)

    def located(self, coordinates: Coordinates) -> Floats:
        """The point that has these values. Every other parameter is at its usual start."""
        design = coordinates.design
        usual = coordinates.values(np.zeros((1, coordinates.size)))
        wanted = self._by_label(list(flatten(design, usual).columns))
        values = {p.name: self._moved(p, usual[p.name][0], wanted)[None] for p in design.free}
        point = coordinates.locate(values) if design.free else np.zeros(0)
        if self.are_binding:
            _require_reached(wanted, flatten(design, coordinates.values(point[None])).iloc[0])
        return point

    def _by_label(self, labels: list[str]) -> dict[str, float]:
        wanted: dict[str, float] = {}
        for key, numbers in self.given.items():
            elements = [label for label in labels if key in (label, split_key(label)[0])]
            if not elements and self.are_binding:
                raise unknown("parameter to start from", key, labels)
            if len(numbers) not in (1, len(elements)):
                raise InputError(f"start: {key} takes {len(elements)} values, not {len(numbers)}.")
            wanted |= dict(zip(elements, np.broadcast_to(numbers, len(elements)), strict=True))
        return wanted

    def _moved(self, parameter: Parameter, usual: Floats, wanted: Mapping[str, float]) -> Floats:
        """The least change that gives the wanted elements, within any constraint on the vector."""
        name = parameter.name
        labels = [f"{name}[{label}]" for label in parameter.labels] if parameter.dim else [name]
        places = [place for place, label in enumerate(labels) if label in wanted]
        gaps = np.array([wanted[labels[place]] - usual[place] for place in places])
        directions = (
            np.eye(parameter.size) if parameter.directions is None else parameter.directions
        )
        moved = usual + directions @ np.linalg.lstsq(directions[places], gaps)[0]
        free = parameter.free_part(moved)
        lower, upper = np.transpose([law.bounds for law in parameter.laws])
        margin = 1e-9 * np.abs(usual).max()  # an edge itself is allowed, whatever the rounding
        if ((lower - margin <= free) & (free <= upper + margin)).all():
            return moved
        if self.are_binding:
            raise InputError(f"start: {name} must lie from {lower.min():g} to {upper.max():g}.")
        return usual


def _numbers(key: Any, value: Any) -> Floats:
    try:
        numbers = np.asarray(value, float).ravel()
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise InputError(f"start: {key} takes finite numbers, not {value!r}.")
    return numbers


def _require_reached(wanted: Mapping[str, float], reached: pd.Series) -> None:
    sizes = reached.abs().groupby(lambda label: split_key(label)[0]).transform("max")
    for label, value in wanted.items():
        if abs(reached[label] - value) > _ROUNDING * sizes[label] + 1e-6:
            raise InputError(
                f"start: {label} cannot be {value:g}, since the other values make it "
                f"{reached[label]:g}. It is fixed, or follows from them: phi from rho and pacf, "
                "the tail index from nu and zeta, and a knot from the others' zero sum. "
                "`priors_for` lists the free parameters."
            )
