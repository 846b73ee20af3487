"""The model's log density and gradient, without PyMC. Tests hold it equal to the PyMC model's.

A `Program` leads from a point to the priors and the coefficients. The kernel reads those from the
program's registers, and leaves their gradients for the program to carry back.
"""

import copy
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby
from typing import Any, Literal, Self

import numpy as np

from ..arrays import Floats, Tensor
from ..compiler.native import in_turn, vector_width
from ..compiler.program import TRACED, Program
from ..data import Bins
from ..recursion.coefficients import coefficients, derive, layout_of, series_of
from ..recursion.layout import Layout, Series
from ..recursion.likelihood import bound_passes
from ..spec.laws import FAMILIES
from ..spec.parameter import Parameter
from .coordinates import Coordinates
from .rounding import Rounded

type Engine = Literal["fused", "scan"]
type Space = Coordinates | Rounded


class Density:
    """The objective of one method on one sample, as a function of the coordinates.

    Any number of threads may call it at once.
    """

    def __init__(
        self, coordinates: Coordinates, bins: Bins, engine: Engine, method: str, cores: int = 1
    ) -> None:
        design = coordinates.design
        self.layout, self.series = layout_of(design), series_of(design, bins)
        self.method, self.cores = method, cores
        self.scan: Any = _compiled_scan(self.layout, self.series) if engine == "scan" else None
        self.width = 1 if self.scan else max(vector_width(), 4)
        self.trace(coordinates)

    def in_terms_of(self, coordinates: Space) -> Self:
        """The same density in other coordinates of the same design."""
        other = copy.copy(self)
        other.trace(coordinates)
        return other

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The log density and its gradient."""
        values, gradients = self._in_one_call(point[None])
        return float(values[0]), gradients[0]

    def many(self, points: Floats) -> tuple[Floats, Floats]:
        """The same for each row, with the same result to the last bit."""
        if len(points) <= self.width:
            return self._in_one_call(points)
        blocks = np.split(points, range(self.width, len(points), self.width))
        if len(blocks) <= 2:  # not worth starting threads for
            answers = list(map(self._in_one_call, blocks))
        else:
            with ThreadPoolExecutor(self.cores) as pool:
                answers = list(pool.map(self._in_one_call, blocks))
        values, gradients = zip(*answers, strict=True)
        return np.concatenate(values), np.concatenate(gradients)

    def trace(self, coordinates: Space) -> None:
        design, program = coordinates.design, Program(coordinates.size)
        free, log_jacobian = coordinates.constrain(program.inputs, TRACED)
        # Shrinkage identifies its parameters, so even ML keeps it.
        kept = [p for p in design.free if self.method != "ml" or p.shrinkage]
        penalty = sum(_log_prior(parameter, free[parameter.free_name]) for parameter in kept)
        self.penalty = program.places(penalty + (log_jacobian if self.method == "nuts" else 0.0))
        values = derive(design, free, TRACED)
        self.coefficients = program.places(coefficients(design, values, TRACED))
        self.program, self.size = program, coordinates.size
        self._idle: dict[int, list[_FusedLanes | _ScanLane]] = defaultdict(list)  # by width

    def _in_one_call(self, points: Floats) -> tuple[Floats, Floats]:
        # Up to four lanes cost little more than one, since each bin waits on the bin before it.
        width = min(self.width, next(n for n in (2, 4, 8) if n >= len(points)))
        try:
            lanes = self._idle[width].pop()
        except IndexError:
            lanes = _ScanLane(self) if self.scan else _FusedLanes(self, width)
        n = len(points)
        lanes.registers[: self.size, :n] = points.T
        lanes.registers[: self.size, n:] = points[:1].T
        values = lanes.run()[:n] + lanes.registers[self.penalty, :n]
        gradients = lanes.bars[: self.size, :n].T.copy()
        self._idle[width].append(lanes)
        return values, gradients


class _FusedLanes:
    """Room for one call, and the call bound to it."""

    def __init__(self, density: Density, width: int) -> None:
        self.registers, self.bars, run, reverse = density.program.bind(width, density.penalty)
        passes, self._total = bound_passes(
            density.layout, density.series, self.registers, self.bars, density.coefficients
        )
        self._call = in_turn(run, *passes, reverse)

    def run(self) -> Floats:
        self._call()
        return self._total[0]


class _ScanLane:
    """The same with the scan in the kernel's place."""

    def __init__(self, density: Density) -> None:
        self._places, self._scan = density.coefficients, density.scan
        bound = density.program.bind(1, density.penalty)
        self.registers, self.bars, self._run, self._reverse = bound

    def run(self) -> Floats:
        self._run()
        total, slopes = self._scan(self.registers[self._places, 0])
        np.add.at(self.bars[:, 0], self._places, slopes)
        self._reverse()
        return np.atleast_1d(total)


def _compiled_scan(layout: Layout, series: Series) -> Any:
    import pytensor
    import pytensor.tensor as pt

    from ..recursion import scan

    c = pt.dvector("coefficients")
    total = scan.log_likelihood(layout, series, c).sum()
    # The bare numba function holds no buffers, so without the GIL chains can share it.
    function = pytensor.function([c], [total, pt.grad(total, c)], mode="NUMBA").vm.jit_fn
    function.targetoptions["nogil"] = True
    return function


def _log_prior(parameter: Parameter, free: Tensor) -> Tensor:
    total, begin = sum(law.log_constant for law in parameter.laws), 0
    for family, run in groupby(parameter.laws, lambda law: law.family):
        numbers = np.array([law.numbers for law in run])
        x, begin = free[begin : begin + len(numbers)], begin + len(numbers)
        total += FAMILIES[family].kernel(TRACED, x, *numbers.T).sum()
    return total
