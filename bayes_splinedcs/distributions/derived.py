"""Laws whose score is derived from a log density in plain arithmetic."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, Self

from ..arrays import Named
from ..compiler.formula import Formula, Operand, evaluate, hoisted
from .base import ErrorLaw
from .shapes import Shapes


class Formulas(NamedTuple):
    whole: list[Operand]  # the log density and the score, from the shapes
    in_step: list[Operand]  # the same, from the constants
    constants: Mapping[str, Operand]  # all that holds nothing but shapes

    @classmethod
    def of(cls, log_density: Operand, score: Operand, changing: Collection[str]) -> Self:
        whole = [log_density, score]
        in_step, constants = hoisted(whole, changing, prefix="law_")
        return cls(whole=whole, in_step=in_step, constants=constants)


class DerivedLaw(ErrorLaw):
    """A shape's coefficient is called shape_<name>, so that it may have any name."""

    @property
    @abstractmethod
    def formulas(self) -> Formulas: ...

    @property
    def z_shapes(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(f"shape_{name}" for name in self.shapes)

    def as_coefficients(self, v: Named) -> Shapes:
        """Its shapes among the values `v`, under the names of their coefficients."""
        return Shapes(zip(self.z_shapes, (v[name] for name in self.shapes), strict=True))

    def shape_variables(self) -> Shapes:
        """What its log density is given while that is recorded."""
        return Shapes(zip(self.shapes, map(Formula.variable, self.z_shapes), strict=True))

    def constants_at(self, shapes: Shapes, xp: Any) -> dict[str, Any]:
        constants = self.formulas.constants
        return dict(zip(constants, evaluate(list(constants.values()), shapes, xp), strict=True))
