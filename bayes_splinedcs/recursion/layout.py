"""What the recursion takes. The scan and the kernel read exactly this."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ..arrays import Flags, Floats, Ints
from ..distributions.base import ErrorLaw
from ..spec.equations import Component, ConstantZeros, Errors, MovingZeros, Returns, ScoreLimit


@dataclass(frozen=True)
class Form:
    """The structure of a recursion: all that compiled code depends on."""

    components: tuple[Component, ...]
    coefficients: tuple[str, ...]  # all but those of the sums

    def __hash__(self) -> int:
        return hash(self.coefficients)  # quick, as every call looks its kernel up by this

    @cached_property
    def errors(self) -> ErrorLaw:
        return next(part.parent for part in self.components if isinstance(part, Errors))

    @cached_property
    def zeros(self) -> ConstantZeros | MovingZeros:
        return next(p for p in self.components if isinstance(p, ConstantZeros | MovingZeros))

    @cached_property
    def returns(self) -> Returns | None:
        return next((part for part in self.components if isinstance(part, Returns)), None)

    @cached_property
    def innovations(self) -> tuple[str, ...]:
        """The inputs that each simulated path draws for itself."""
        of_volume = "z", "uniform", "fall", *self.errors.further_innovations
        return (*of_volume, "shock") if self.returns else of_volume

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(name for part in self.components for name in part.states)

    @cached_property
    def memories(self) -> tuple[str, ...]:
        return tuple(name for part in self.components for name in part.memories)

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.components for name in part.inputs))

    @cached_property
    def sums(self) -> tuple[str, ...]:
        return tuple(name for part in self.components for name in part.sums)

    @cached_property
    def terms(self) -> tuple[Component, ...]:
        """The components that have a term in the log scale."""
        return self._with("log_scale")

    @cached_property
    def wideners(self) -> tuple[Component, ...]:
        return self._with("widening")

    @cached_property
    def volatility_terms(self) -> tuple[Component, ...]:
        return self._with("log_volatility")

    @cached_property
    def mean_terms(self) -> tuple[Component, ...]:
        return self._with("mean_return")

    @cached_property
    def has_symmetric_returns(self) -> bool:
        """Any further term may follow the sign of a return."""
        is_plain = self.volatility_terms == (self.returns,) and not self.mean_terms
        return is_plain and self.returns is not None and self.returns.law.is_symmetric

    @cached_property
    def measurers(self) -> tuple[Component, ...]:
        return self._with("weigh")

    @cached_property
    def nonlinear(self) -> set[Component]:
        """Those through which the mean of volume has no closed form, the widening aside."""
        found = {part for part in self._with("update") if not part.linear}
        found |= {part for part in self.measurers if isinstance(part, ScoreLimit)}
        if not self.errors.has_score_mgf:
            found.add(Errors(self.errors))
        return found - {part for part in self.wideners if part not in self.terms}

    def _with(self, method: str) -> tuple[Component, ...]:
        return tuple(part for part in self.components if part.defines(method))


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each coefficient lies in the one vector that holds them all.

    A step finds its own through `places`, so the same code serves whether one varies or not.
    """

    form: Form
    spans: dict[str, slice]
    places: Ints  # (slots, form.coefficients)
    n_positions: int  # the length of a memory

    @cached_property
    def size(self) -> int:
        return max(span.stop for span in self.spans.values())

    @cached_property
    def entries(self) -> list[str]:
        """Of a state vector: the states, each memory, and what each memory has gained today."""
        return [
            *self.form.states,
            *(
                f"{name}{part}[{position}]"
                for part in ("", " today")
                for name in self.form.memories
                for position in range(self.n_positions)
            ),
        ]


class Series(NamedTuple):
    """What is known of each bin, apart from its coefficients."""

    slot: Ints
    position: Ints
    first: Flags  # it opens a day
    # The components' inputs, `fall` (minus the sign of the return), and either `log_volume` or
    # the `z` and `uniform` to draw it from. One that differs by row has the shape (rows, bins).
    inputs: dict[str, Floats]
    features: dict[str, Floats]  # of each sum, with shape (bins, features)

    def part(self, rows: slice) -> "Series":
        inputs, features = (
            {name: values[rows] for name, values in table.items()}
            for table in (self.inputs, self.features)
        )
        return Series(self.slot[rows], self.position[rows], self.first[rows], inputs, features)

    def given(self, **inputs: Floats) -> "Series":
        return self._replace(inputs=self.inputs | inputs)
