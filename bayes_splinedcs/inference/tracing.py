"""A PyTensor graph recorded into a `Program`, which gives it a gradient and lanes uncompiled."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Apply, Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorType
from pytensor.tensor.random.type import RandomType

from ..arrays import Tensor
from ..compiler.program import Program, Traced
from .traced_ops import Untraceable, performed, recorded


class Tracer:
    """Gives each variable as a `Traced` array, as numbers if it is constant, or else as None."""

    def __init__(self, program: Program, inputs: Mapping[Tensor, Any]) -> None:
        self._program = program
        self._known = dict(inputs)

    def __call__(self, outputs: Sequence[Tensor]) -> list[Any]:
        for node in toposort(outputs, blockers=list(self._known)):
            for variable, value in zip(node.outputs, self._through(node), strict=True):
                self._known[variable] = self._unknown(variable) if value is None else value
        return [self._value(output) for output in outputs]

    def _unknown(self, variable: Tensor) -> Traced | None:
        return None

    def _value(self, variable: Tensor) -> Any:
        if variable in self._known:
            return self._known[variable]
        if isinstance(variable, Constant):
            return variable.data
        if isinstance(variable, SharedVariable) and not isinstance(variable.type, RandomType):
            return variable.get_value()
        return None

    def _through(self, node: Apply) -> Sequence[Any]:
        inputs = [self._value(variable) for variable in node.inputs]
        unknown = [None] * len(node.outputs)
        given = zip(node.inputs, inputs, strict=True)
        # None is also a constant, as in an open slice.
        if any(value is None and not isinstance(each, Constant) for each, value in given):
            return unknown
        if isinstance(node.op, OpFromGraph):
            inner = dict(zip(node.op.inner_inputs, inputs, strict=True))
            return Tracer(self._program, inner)(node.op.inner_outputs)
        try:
            with np.errstate(all="ignore"):  # a constant may be the log of 0
                if any(isinstance(value, Traced) for value in inputs):
                    return recorded(self._program, node, inputs)
                return performed(node, inputs)
        except Untraceable:
            return unknown


class TracerWithGaps(Tracer):
    """Past an op that it cannot follow, it takes up the graph again at an array of fixed shape.

    Each such array is a gap: it gets registers, which the caller must fill.
    """

    def __init__(self, program: Program, inputs: Mapping[Tensor, Any]) -> None:
        super().__init__(program, inputs)
        self.gaps: dict[Tensor, Traced] = {}

    def _unknown(self, variable: Tensor) -> Traced | None:
        kind = variable.type
        if not isinstance(kind, TensorType) or kind.dtype != "float64" or None in kind.shape:
            return None
        self.gaps[variable] = Traced(self._program, self._program.places(np.zeros(kind.shape)))
        return self.gaps[variable]
