"""What the package's side of any user's law has: its name, its shapes and its checks."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...compiler.formula import FUNCTIONS
from ...errors import InputError
from ..base import Typical
from ..derived import DerivedLaw
from ..shapes import Shapes

_OTHER_SHAPES = 4  # sets at which a law is checked, beside its starting values
_CENTRAL = 0.2, 0.8  # the quantiles of the priors between which they lie


@dataclass(frozen=True)
class OwnLaw(DerivedLaw):
    written: Any  # the user's class

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.written.name

    @property
    def shapes(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(parameter.name for parameter in self.written.shapes)

    def typical_shapes(self, variance: float) -> dict[str, Typical]:
        return {}  # the user has stated their priors

    @abstractmethod
    def fault_at(self, shapes: Shapes) -> str | None:
        """What is wrong with the law where its shapes are these numbers, if anything is."""

    def complaint_at(self, values: Mapping[str, Any]) -> str | None:
        shapes = Shapes({name: np.ravel(values[name])[0].item() for name in self.shapes})
        with np.errstate(all="ignore"):
            fault = self.fault_at(shapes)
        if fault is None:
            return None
        place = ", ".join(f"{name} = {value:.4g}" for name, value in shapes.items())
        return f"The law {self.name!r} is wrong{f' at {place}' if place else ''}: {fault}"

    def require_sound(self) -> None:
        if self._first_complaint:
            raise InputError(self._first_complaint)

    @contextmanager
    def reading(self, method: str) -> Iterator[None]:
        """Report a failure of the user's plain arithmetic in their terms."""
        try:
            yield
        except (TypeError, AttributeError, NotImplementedError) as error:
            reason = str(error).replace("'types.SimpleNamespace' object", "xp").rstrip(".")
            raise InputError(
                f"The {method} of the law {self.name!r} cannot be read: {reason}. It may use + - * "
                f"/ **, comparisons, and these functions of xp: {', '.join(vars(FUNCTIONS))}. It "
                "cannot pass its arguments to NumPy, SciPy or math, or branch on them with `if`."
            ) from error

    @cached_property
    def _first_complaint(self) -> str | None:
        """A term that is missing may happen to be zero at the starting values."""
        declared = self.written.shapes
        rng = np.random.default_rng(0)
        trials = [{parameter.name: parameter.free_start for parameter in declared}]
        for _ in range(_OTHER_SHAPES if declared else 0):
            trials.append({each.name: _central_draw(each, rng) for each in declared})
        return next(filter(None, map(self.complaint_at, trials)), None)


def _central_draw(parameter: Any, rng: np.random.Generator) -> float:
    return float(np.quantile(parameter.draw(rng, 200), rng.uniform(*_CENTRAL)))
