"""The model's log density and gradient, without PyMC. Tests hold it equal to the PyMC model's.

A `Program` leads from a point to the priors and the coefficients. The kernel reads those from the
program's registers, and leaves their gradients for the program to carry back.
"""

import copy
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import groupby
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from ..arrays import Floats, Ints, Tensor
from ..compiler.lanes import Lanes, Room
from ..compiler.native import in_turn
from ..compiler.program import TRACED, Program
from ..data import Bins
from ..recursion.coefficients import coefficients, derive, layout_of, series_of
from ..recursion.layout import Layout, Series
from ..recursion.likelihood import bound_passes
from ..spec.laws import FAMILIES
from ..spec.parameter import Parameter
from .coordinates import Coordinates
from .round_coordinates import Rounded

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
        self.trace(coordinates)

    def in_terms_of(self, coordinates: Space) -> Self:
        """The same density in other coordinates of the same design."""
        other = copy.copy(self)
        other.trace(coordinates)
        return other

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The log density and its gradient."""
        values, gradients = self._lanes(point[None])
        return float(values[0]), gradients[0]

    def many(self, points: Floats) -> tuple[Floats, Floats]:
        """The same for each row, with the same result to the last bit."""
        if len(points) <= 2 * self.width:  # not worth starting threads for
            return self._lanes(points)
        blocks = np.split(points, range(self.width, len(points), self.width))
        with ThreadPoolExecutor(self.cores) as pool:
            answers = list(pool.map(self._lanes, blocks))
        values, gradients = zip(*answers, strict=True)
        return np.concatenate(values), np.concatenate(gradients)

    def trace(self, coordinates: Space) -> None:
        design, program = coordinates.design, Program(coordinates.size)
        free, log_jacobian = coordinates.constrain(program.inputs, TRACED)
        # Shrinkage identifies its parameters, so even ML keeps it.
        kept = [p for p in design.free if self.method != "ml" or p.shrinkage]
        penalty = sum(_log_prior(parameter, free[parameter.free_name]) for parameter in kept)
        penalty += log_jacobian if self.method == "nuts" else 0.0
        recorded = _Recorded(
            program=program,
            penalty=program.places(penalty),
            coefficients=program.places(coefficients(design, derive(design, free, TRACED), TRACED)),
        )
        if self.scan:
            self._lanes = Lanes(partial(_room_for_the_scan, recorded, self.scan), width=1)
        else:
            self._lanes = Lanes(partial(_room_for_the_kernel, recorded, self.layout, self.series))
        self.width = self._lanes.width


class _Recorded(NamedTuple):
    """A program, and the registers in which it leaves its results."""

    program: Program
    penalty: Ints
    coefficients: Ints


def _room_for_the_kernel(recorded: _Recorded, layout: Layout, series: Series, width: int) -> Room:
    registers, bars, run, reverse = recorded.program.bind(width, recorded.penalty)
    passes, total = bound_passes(layout, series, registers, bars, recorded.coefficients)
    call = in_turn(run, *passes, reverse)

    def evaluate(points: Floats, n: int) -> tuple[Floats, Floats]:
        size = points.shape[1]
        registers[:size] = points.T
        call()
        return total[0, :n] + registers[recorded.penalty, :n], bars[:size, :n].T.copy()

    return evaluate


def _room_for_the_scan(recorded: _Recorded, scan: Any, width: int) -> Room:
    registers, bars, run, reverse = recorded.program.bind(width, recorded.penalty)

    def evaluate(points: Floats, n: int) -> tuple[Floats, Floats]:
        size = points.shape[1]
        registers[:size] = points.T
        run()
        total, slopes = scan(registers[recorded.coefficients, 0])
        np.add.at(bars[:, 0], recorded.coefficients, slopes)
        reverse()
        return total + registers[recorded.penalty, :n], bars[:size].T.copy()

    return evaluate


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
