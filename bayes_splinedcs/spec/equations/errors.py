"""The law of a bin's volume given its log scale, as a component. Each law is in distributions/."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

from ...arrays import Named
from ...distributions.base import ErrorLaw
from ...distributions.own.base import OwnLaw
from ..defaults import log_normal
from ..parameter import Parameter
from .component import Component, Setting


@dataclass(frozen=True)
class Errors(Component):
    parent: ErrorLaw  # the special cases of one law share its compiled code

    @classmethod
    def of(cls, on: Setting) -> Iterator[Self]:
        yield cls(on.law.parent)

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        if isinstance(on.law, OwnLaw):
            yield from on.law.written.shapes
            return
        typical = on.law.typical_shapes(on.scales.variance)
        for name in on.law.shapes:
            if name == "zeta" and "tail_index" in on.spec.priors.keys() | on.spec.fixed.keys():
                yield log_normal("tail_index", typical["nu"].median * typical["zeta"].median, 1.0)
            else:
                yield log_normal(name, *typical[name])

    def derived(self, on: Setting, v: Named, xp: Any) -> Named:
        return on.law.derived(v)

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        one = 0 * v["omega"] + 1  # a bare float would be single precision to PyTensor
        lot = {"lot": one * on.spec.lot} if on.spec.lot else {}
        return {**on.law.coefficients(v, one, xp), **lot}
