"""One symbol under a population's priors: its mode, and what its data alone say around there."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Floats, Tensor
from ..data import VolumeData
from ..errors import InputError
from ..inference.coordinates import Coordinates
from ..inference.density import Density, Engine
from ..inference.estimate import require_possible
from ..inference.optimise import Fenced, Mode, find_mode, nearest_mode
from ..spec.design import Design
from ..spec.scales import Scales
from ..spec.specification import Specification
from .population import LINKS, keys_of, pooled_parameters, stated

_SHAPE = ("gamma", "offset")
_WIDER, _PRIOR_ODDS = 4.0, 0.05  # the spread of a symbol that is unlike the others, and its odds


class Standardised(Coordinates):
    """Coordinates in which the prior of each pooled number is standard normal."""

    softplus = ()

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.parameters = pooled_parameters(design)
        self.pooled = np.zeros(self.size, bool)
        for parameter in self.parameters:
            place, numbers = self.slices[parameter.free_name], [x.numbers for x in parameter.laws]
            self.starts[place], self._units[place] = np.transpose(numbers)
            self.pooled[place] = True
        self.centres, self.scales = self.starts[self.pooled], self._units[self.pooled]
        self.keys = [key for parameter in self.parameters for key in keys_of(parameter)]

    def _straighten_level(self, free: dict[str, Tensor], xp: Any) -> Tensor:
        return 0.0

    _straighten_shapes = _straighten_level

    @cached_property
    def directions(self) -> Floats:
        """From the pooled free numbers to the elements that `keys` names."""
        blocks = [np.eye(p.size) if p.directions is None else p.directions for p in self.parameters]
        return block_diag(*blocks)


@dataclass(frozen=True, eq=False)
class SymbolEvidence:
    """A symbol's log-likelihood in its pooled elements x, as pull @ x - x @ precision @ x / 2."""

    keys: list[str]
    pull: Floats
    precision: Floats
    stated: Floats  # the mean and the sd of each element's prior, with no population
    links: dict[str, str]
    tied: list[str]  # vectors that sum to zero, whose elements share one sd
    scales: Scales
    bins: tuple[str, ...]
    at_a_mode: bool = True


class PooledSymbol:
    """A symbol's density. It includes the Jacobian, so its mode is that under the links."""

    def __init__(
        self,
        spec: Specification,
        data: VolumeData,
        engine: Engine = "fused",
        starts: int = 1,
        cores: int = 1,
    ) -> None:
        self.data, self.design = data, Design(spec, data)
        self.engine, self._starts, self._cores = engine, starts, cores
        self.coordinates = Standardised(self.design)
        require_possible(self.design, data)
        scales = self.design.scales
        if scales.freedom > data.bins_per_day and scales.variance <= scales.LEAST_VARIANCE:
            raise InputError(
                "Volume hardly varies from bin to bin. Is the right column being read?"
            )

    @cached_property
    def density(self) -> Density:
        return Density(self.coordinates, self.data.bins, self.engine, "nuts", self._cores)

    @cached_property
    def mode(self) -> Mode:
        size = self.coordinates.size
        if not self.design.scales.n_traded:
            return Mode(np.zeros(size), 0.0, np.eye(size), converged=True)
        objective = Fenced(self.density, self.coordinates.fence)
        mode = nearest_mode(objective, size) if self._starts == 1 else None
        mode = mode or find_mode(objective, np.full(size, 0.3), self._starts, lambda done: None)
        if not np.isfinite(mode.value):
            raise InputError("The likelihood is not finite. Check the fixed values and the priors.")
        return mode

    def is_unlike_the_others(self) -> bool:
        """Whether its day's shape is likelier under far wider sds, by Laplace's approximation."""
        coordinates, point, curvature = self.coordinates, self.mode.point, self.mode.curvature
        shape = np.zeros(coordinates.size)
        for parameter in coordinates.parameters:
            shape[coordinates.slices[parameter.free_name]] = parameter.name in _SHAPE
        eased = shape * (1 - _WIDER**-2)  # what each prior's precision loses
        sign, log_size = np.linalg.slogdet(wider := curvature - np.diag(eased))
        if sign <= 0:
            return False
        gained = eased @ point**2 + (eased * point) @ np.linalg.solve(wider, eased * point)
        room = log_size - np.linalg.slogdet(curvature)[1] + 2 * shape.sum() * np.log(_WIDER)
        return bool((gained - room) / 2 + np.log(_PRIOR_ODDS) > 0)

    def evidence(self, unpooled: Design) -> SymbolEvidence:
        """Laplace's approximation, with the symbol's own parameters integrated out.

        `unpooled` is its design with no population.
        """
        coordinates, curvature = self.coordinates, self.mode.curvature
        pooled, own = coordinates.pooled, ~coordinates.pooled
        across = curvature[np.ix_(pooled, own)]
        through_own = across @ np.linalg.pinv(curvature[np.ix_(own, own)]) @ across.T
        values, vectors = np.linalg.eigh(curvature[np.ix_(pooled, pooled)] - through_own)
        # Less the prior's 1. Where the likelihood curves upwards, it is taken to be straight.
        root = coordinates.directions / coordinates.scales @ vectors
        precision = root * np.maximum(values - 1, 0) @ root.T
        point = self.mode.point[pooled]
        at = coordinates.directions @ (coordinates.centres + coordinates.scales * point)
        slope = coordinates.directions @ (point / coordinates.scales)  # it balances the prior's
        parameters = pooled_parameters(unpooled)
        return SymbolEvidence(
            coordinates.keys,
            slope + precision @ at,
            precision,
            np.hstack([stated(parameter) for parameter in parameters]),
            {p.name: LINKS[p.laws[0].family] for p in parameters},
            [p.name for p in parameters if p.directions is not None],
            self.design.scales,
            tuple(self.design.hours.labels),
            self.mode.converged,
        )
