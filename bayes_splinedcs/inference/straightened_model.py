"""A PyMC model whose spline-DCS models move in the coordinates that `fit` uses."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pymc as pm

from ..arrays import Floats, Ints, Named, Tensor
from ..compiler.lanes import Lanes, Room
from ..compiler.program import TRACED, Program, Traced
from ..spec.parameter import Parameter
from .coordinates import Coordinates
from .density import Space
from .flat_model import Flattened
from .pymc_starts import Guided, Laplace
from .round_coordinates import Rounded

_MARGIN = 1e-3  # of the way from a bound to the mode


@dataclass(frozen=True, eq=False)
class EmbeddedModel:
    """One call of `to_pymc`, and those of its variables that the user left as they were."""

    prefix: str
    variables: dict[str, Tensor]  # by the names of the free values
    coordinates: Coordinates  # in which the other parameters are held
    modes: list[Floats]  # of its model alone, the highest first

    @classmethod
    def all_in(cls, model: pm.Model) -> list[Self]:
        found: dict[tuple[str, Laplace], dict[str, Tensor]] = defaultdict(dict)
        for variable in model.free_RVs:
            transform = model.rvs_to_transforms[variable]
            if isinstance(transform, Guided) and model.rvs_to_initial_values[variable] is None:
                prefix = variable.name.removesuffix(transform.free_name)
                found[prefix, transform.laplace][transform.free_name] = variable
        return [cls._of(*key, variables) for key, variables in found.items()]

    @classmethod
    def _of(cls, prefix: str, laplace: Laplace, variables: dict[str, Tensor]) -> Self:
        others = [p.free_name for p in laplace.design.free if p.free_name not in variables]
        held = {name: laplace.nearby[name][0] for name in others}
        coordinates = Coordinates(laplace.design, held=held)
        points = [coordinates.locate(values) for values in (laplace.nearby, *laplace.rivals)]
        coordinates, modes = coordinates.centred_on(points)
        return cls(prefix=prefix, variables=variables, coordinates=coordinates, modes=modes)

    @property
    def is_bent(self) -> bool:
        return self.coordinates.design.spec.has_weak_priors


class Straightened:
    """The log density, at points that hold the user's values and then a block for each member.

    A member's coordinates follow the parameters that the user gave it, as far as those depend on
    the user's values alone. So the Jacobian is triangular.
    """

    def __init__(self, flat: Flattened, members: Sequence[EmbeddedModel], rounded: bool) -> None:
        self._flat = flat
        self._spaces: list[Space] = [
            Rounded(each.coordinates) if rounded and each.is_bent else each.coordinates
            for each in members
        ]
        own = {variable for member in members for variable in member.variables.values()}
        users = {rv: places for rv, places in flat.places.items() if rv not in own}
        self._users = np.concatenate([np.zeros(0, np.int64), *map(np.ravel, users.values())])
        edges = np.cumsum([0, len(self._users), *(space.size for space in self._spaces)]).tolist()
        self.blocks = list(map(slice, edges, edges[1:]))
        self._record(members, users)
        self._lanes = Lanes(self._room)
        self.width = self._lanes.width

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        values, gradients = self.many(point[None])
        return float(values[0]), gradients[0]

    def many(self, points: Floats) -> tuple[Floats, Floats]:
        return self._lanes(points)

    @property
    def users_start(self) -> Floats:
        return self._flat.start[self._users]

    def from_plain(self, plain: Floats) -> Floats:
        """The point that `plain` is where no member is rounded."""
        point = plain.copy()
        for space, block in zip(self._spaces, self.blocks[1:], strict=True):
            if isinstance(space, Rounded):
                point[block] = space.from_plain(plain[block])
        return point

    def flattened(self, points: Floats) -> Floats:
        """The same points as `Flattened` takes them."""
        registers, _, run, _ = self._program.bind(self.width, self._log_jacobian)
        rows = points.reshape(-1, self._flat.size)
        values = np.empty(rows.shape)
        for begin in range(0, len(rows), self.width):
            some = rows[begin : begin + self.width]
            registers[: self._flat.size, : len(some)] = some.T
            run()
            values[begin : begin + self.width] = registers[self._values, : len(some)].T
        return values.reshape(points.shape)

    def _record(self, members: Sequence[EmbeddedModel], users: dict[Tensor, Ints]) -> None:
        flat = self._flat
        program = self._program = Program(flat.size, branches=True)
        self._values = np.empty(flat.size, np.int64)  # the register of each of `flat`'s values
        self._values[self._users] = np.arange(len(self._users))
        theirs = {rv: Traced(program, self._values[places]) for rv, places in users.items()}
        total = 0.0
        for member, space, block in zip(members, self._spaces, self.blocks[1:], strict=True):
            given = self._given(member, theirs)
            free, log_jacobian = space.constrain(program.inputs[block], TRACED, given)
            total = total + log_jacobian
            for name, variable in member.variables.items():
                self._values[flat.places[variable].ravel()] = program.places(free[name])
        self._log_jacobian = program.places(total)

    def _given(self, member: EmbeddedModel, theirs: dict[Tensor, Traced]) -> Named:
        """Those of the held parameters that can be told from the user's values."""
        named, held = self._flat.model.named_vars, member.coordinates.held
        free = member.coordinates.design.free
        wanted = [p for p in free if p.free_name in held and member.prefix + p.name in named]
        values = self._flat.traced([named[member.prefix + p.name].ravel() for p in wanted], theirs)
        return {
            p.free_name: _within_bounds(p, p.free_part(value), held[p.free_name])
            for p, value in zip(wanted, values, strict=True)
            if value is not None and value.shape == (p.size,)
        }

    def _room(self, width: int) -> Room:
        registers, bars, run, reverse = self._program.bind(width, self._log_jacobian)
        size = self._flat.size

        def evaluate(points: Floats, n: int) -> tuple[Floats, Floats]:
            registers[:size] = points.T
            run()
            values, slopes = self._flat.many(registers[self._values, :n].T)
            bars[self._values, :n] += slopes.T
            reverse()
            return values + registers[self._log_jacobian, :n], bars[:size, :n].T.copy()

        return evaluate


def _within_bounds(parameter: Parameter, value: Tensor, mode: Floats) -> Tensor:
    """The user's variable may lie on or past a bound, where the coordinates have no meaning."""
    ends = np.transpose([law.bounds for law in parameter.laws])
    lower, upper = (1 - _MARGIN) * ends + _MARGIN * mode
    return TRACED.where(value < lower, lower, TRACED.where(value > upper, upper, value))
