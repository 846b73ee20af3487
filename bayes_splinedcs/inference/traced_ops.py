"""What PyTensor's ops do to `Traced` arrays, in which true is 1 and false is 0."""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from math import inf, log
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor import scalar
from pytensor.compile.ops import DeepCopyOp, ViewOp
from pytensor.graph import Apply
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic, subtensor
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.reshape import JoinDims, SplitDims
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from ..arrays import Tensor
from ..compiler.program import TRACED, Program, Traced

_MOST_REGISTERS = 100_000  # for one op. Larger arrays are faster as loops
_HIGHEST_POWER = 16
_COPIES = ViewOp, DeepCopyOp, basic.ScalarFromTensor, basic.TensorFromScalar
# These move the elements of their first input, as their other inputs say.
_MOVES = (
    *(DimShuffle, JoinDims, SplitDims, Reshape, SpecifyShape),
    *(basic.Alloc, basic.Split, subtensor.Subtensor, subtensor.AdvancedSubtensor),
)


class Untraceable(Exception):
    """A program has no instructions for this op with these inputs."""


def performed(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    """The outputs of a node whose inputs are all numbers."""
    cells: Any = [[None] for _ in node.outputs]
    try:
        node.op.perform(node, list(inputs), cells)
    except NotImplementedError:
        raise Untraceable from None
    return [value for (value,) in cells]


def recorded(program: Program, node: Apply, inputs: Sequence[Any]) -> list[Any]:
    """The outputs of a node that has a `Traced` input."""
    op, first = node.op, inputs[0]

    def traced(array: Tensor) -> Traced:
        return Traced(program, program.places(array))

    if isinstance(op, _COPIES):
        return [first]
    if isinstance(op, Shape | Shape_i):
        return performed(node, [first.places])
    if isinstance(op, CheckParameterValue) and op.can_be_replaced_by_ninf:
        holds = reduce(operator.mul, map(traced, inputs[1:]))
        return [TRACED.where(holds, first, -inf)]
    if isinstance(op, CheckAndRaise):
        performed(node, [np.zeros(first.shape), *_numbers(inputs[1:])])
        return [first]
    if isinstance(op, _MOVES):
        moved = performed(node, [program.places(first), *_numbers(inputs[1:])])
        return [Traced(program, np.asarray(places, np.int64)) for places in moved]
    if isinstance(op, basic.MakeVector):
        return [TRACED.stack(inputs)]
    if isinstance(op, basic.Join):
        return [TRACED.concatenate(inputs, axis=op.axis)]
    if isinstance(op, subtensor.IncSubtensor | subtensor.AdvancedIncSubtensor):
        return [_updated(node, traced(first), traced(inputs[1]), _numbers(inputs[2:]))]
    if isinstance(op.core_op if isinstance(op, Blockwise) else op, pt.math.Dot):
        return [_matrix_product(*map(traced, inputs))]
    if isinstance(op, CAReduce):
        return [_reduced(node, first)]
    if isinstance(op, Elemwise):
        return [_elementwise(node, op.scalar_op, inputs, traced)]
    if isinstance(op, scalar.ScalarOp):
        return [_elementwise(node, op, inputs, traced)]
    raise Untraceable


def _numbers(inputs: Sequence[Any]) -> Sequence[Any]:
    if any(isinstance(each, Traced) for each in inputs):
        raise Untraceable
    return inputs


def _require_small(*shapes: tuple[int, ...]) -> None:
    if np.prod(np.broadcast_shapes(*shapes)) > _MOST_REGISTERS:
        raise Untraceable


def _updated(node: Apply, whole: Traced, part: Traced, indices: Sequence[Any]) -> Traced:
    def scattered(values: Tensor) -> Tensor:
        return performed(node, [np.zeros(whole.shape, np.int64), values, *indices])[0]

    hits = scattered(np.ones(part.shape, np.int64))
    if (hits > 1).any():
        raise Untraceable
    touched = hits > 0
    new = Traced(whole.program, scattered(part.places)[touched])
    places = whole.places.copy()
    places[touched] = (new if node.op.set_instead_of_inc else whole[touched] + new).places
    return Traced(whole.program, places)


def _matrix_product(left: Traced, right: Traced) -> Traced:
    if min(left.ndim, right.ndim) < 2 or not left.shape[-1]:
        raise Untraceable
    rows, columns = left[..., None], right[..., None, :, :]
    _require_small(rows.shape, columns.shape)
    return (rows * columns).sum(axis=-2)


def _reduced(node: Apply, array: Traced) -> Traced:
    function = _function_of(node, node.op.scalar_op)
    axes = list(range(array.ndim) if node.op.axis is None else node.op.axis)
    if not array.places.size:
        raise Untraceable
    if isinstance(node.op.scalar_op, scalar.AND | scalar.OR) and node.inputs[0].dtype != "bool":
        raise Untraceable
    places = np.moveaxis(array.places, axes, range(len(axes)))
    return Traced(array.program, places.reshape(-1, *places.shape[len(axes) :])).folded(function)


def _elementwise(
    node: Apply, op: Any, inputs: Sequence[Any], traced: Callable[[Tensor], Traced]
) -> Tensor:
    _require_small(*(np.shape(getattr(each, "places", each)) for each in inputs))
    if isinstance(op, scalar.Second):  # the second input, in the shape of the first
        like, values = map(traced, inputs)
        spread = np.broadcast_shapes(like.shape, values.shape)
        if isinstance(inputs[1], Traced):
            return Traced(values.program, np.broadcast_to(values.places, spread))
        return np.broadcast_to(inputs[1], spread)
    if isinstance(op, scalar.Cast):
        if node.inputs[0].dtype != "bool" and not node.outputs[0].dtype.startswith("float"):
            raise Untraceable
        return inputs[0]
    if isinstance(op, scalar.Pow):
        return _power(traced(inputs[0]), inputs[1])
    arrays = [traced(each) for each in inputs]
    if isinstance(op, scalar.Switch) and node.inputs[0].dtype != "bool":
        arrays[0] = 1 - _equal(arrays[0], 0.0)
    return _function_of(node, op)(*arrays)


def _function_of(node: Apply, op: Any) -> Callable[..., Traced]:
    # Such ops as `and` mean something else for integers, and so does a sum of truths.
    functions = _LOGIC if node.outputs[0].dtype == "bool" else _ARITHMETIC
    if type(op) not in functions:
        raise Untraceable
    return functions[type(op)]


def _power(base: Traced, exponent: Tensor) -> Traced:
    if isinstance(exponent, Traced):
        return TRACED.where(_equal(exponent, 0.0), 1.0, base**exponent)
    if (exponent != np.round(exponent)).all():
        return base**exponent
    # A whole power may be of a negative number, which has no log.
    whole = np.unique(exponent)
    if len(whole) != 1 or not 0 < abs(whole[0]) <= _HIGHEST_POWER:
        raise Untraceable
    product = base ** int(abs(whole[0])) * np.ones(np.shape(exponent))
    return product if whole[0] > 0 else 1 / product


def _equal(a: Traced, b: Tensor) -> Traced:
    return (a <= b) * (a >= b)


def _maximum(a: Traced, b: Traced) -> Traced:
    return TRACED.where(a >= b, a, TRACED.where(a < b, b, np.nan))


def _minimum(a: Traced, b: Traced) -> Traced:
    return -_maximum(-a, -b)


def _log1mexp(x: Traced) -> Traced:
    return TRACED.where(x < -log(2), TRACED.log1p(-TRACED.exp(x)), TRACED.log(-TRACED.expm1(x)))


def _tanh(x: Traced) -> Traced:
    less_one = TRACED.expm1(-2 * abs(x))
    return TRACED.where(x < 0, 1.0, -1.0) * less_one / (less_one + 2)


_LOGIC: dict[type, Callable[..., Traced]] = {
    scalar.LT: operator.lt,
    scalar.GT: operator.gt,
    scalar.LE: operator.le,
    scalar.GE: operator.ge,
    scalar.EQ: _equal,
    scalar.NEQ: lambda a, b: 1 - _equal(a, b),
    scalar.IsNan: lambda x: 1 - _equal(x, x),
    scalar.IsInf: lambda x: abs(x) >= inf,
    scalar.AND: lambda *truths: reduce(operator.mul, truths),
    scalar.Mul: lambda *truths: reduce(operator.mul, truths),
    scalar.OR: lambda *truths: reduce(operator.add, truths) > 0,
    scalar.Invert: lambda truth: 1 - truth,
    scalar.Switch: TRACED.where,
    scalar.Identity: lambda x: x,
}
_ARITHMETIC: dict[type, Callable[..., Traced]] = {
    scalar.Add: lambda *terms: reduce(operator.add, terms),
    scalar.Mul: lambda *factors: reduce(operator.mul, factors),
    scalar.Sub: operator.sub,
    scalar.TrueDiv: operator.truediv,
    scalar.Neg: operator.neg,
    scalar.Abs: abs,
    scalar.Sqr: lambda x: x * x,
    scalar.Reciprocal: lambda x: 1 / x,
    scalar.Sign: lambda x: (x > 0) - (x < 0),
    scalar.Maximum: _maximum,
    scalar.Minimum: _minimum,
    scalar.Clip: lambda x, low, high: TRACED.where(x < low, low, TRACED.where(x > high, high, x)),
    scalar.Switch: TRACED.where,
    scalar.Identity: lambda x: x,
    scalar.Sqrt: TRACED.sqrt,
    scalar.Exp: TRACED.exp,
    scalar.Expm1: TRACED.expm1,
    scalar.Log: TRACED.log,
    scalar.Log1p: TRACED.log1p,
    scalar.Log1mexp: _log1mexp,
    scalar.Sigmoid: TRACED.sigmoid,
    scalar.Softplus: TRACED.softplus,
    scalar.Tanh: _tanh,
    scalar.GammaLn: TRACED.gammaln,
}
