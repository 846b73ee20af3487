"""The PyTensor Ops that put the kernel and its adjoint into a graph."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import carray, njit
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from ..arrays import Floats, Tensor
from .adjoint import backward
from .jit import KERNEL_HASH, STACK_SIZE, constant_form, stack_room
from .kernel import forward, memory_start, tape_width
from .layout import Coefficients, Form, Series

_N_COEFFICIENTS = len(Coefficients._fields)
_POSITION = _N_COEFFICIENTS + Series._fields.index("position")


def log_likelihood(form: Form, c: Coefficients, series: Series, log_volume: Tensor) -> Tensor:
    """Each bin's log-likelihood given the bins before it; 0 where it is missing."""
    return Filter(form._replace(n_positions=0))(*c, *series, log_volume)[0]


@njit(forceinline=True)
def _unpack(inputs: Any) -> Any:
    # PyTensor promises no memory layout, and the loops are faster on a known one.
    packed = np.ascontiguousarray
    table, ar, memory, effects, scalars, slot, position, first, fall, covariates, y = inputs[:11]
    return (
        Coefficients(packed(table), packed(ar), packed(memory), packed(effects), packed(scalars)),
        Series(packed(slot), packed(position), packed(first), packed(fall), packed(covariates)),
        packed(y),
    )


@njit(forceinline=True)
def _blank_state(form: Form, room: Any) -> Floats:
    size = memory_start(form, 2 * form.n_memories)
    if form.n_memories or size > STACK_SIZE:
        return np.zeros(size)
    state = carray(room, size)
    for i in range(size):
        state[i] = 0.0
    return state


@njit(forceinline=True)
def _filter(form: Form, inputs: Any) -> tuple[Floats, Floats, Floats]:
    c, series, log_volume = _unpack(inputs)
    state = _blank_state(form, stack_room())
    pointwise = np.empty(len(log_volume))
    tape = np.empty((len(log_volume), tape_width(form)))
    evenings = np.empty((series.first.sum() if form.overnight else 0, len(state)))
    forward(form, c, series, log_volume, state, pointwise, tape, evenings)
    return pointwise, tape, evenings


@njit(forceinline=True)
def _adjoint(form: Form, inputs: Any) -> tuple[Floats, ...]:
    c, series, log_volume = _unpack(inputs)
    tape, evenings = np.ascontiguousarray(inputs[11]), np.ascontiguousarray(inputs[12])
    d = Coefficients(
        np.zeros(c.table.shape),
        np.zeros(c.ar.shape),
        np.zeros(c.memory.shape),
        np.zeros(c.effects.shape),
        np.zeros(c.scalars.shape),
    )
    bar = _blank_state(form, stack_room())
    backward(form, c, series, log_volume, tape, evenings, inputs[13], bar, d)
    return d.table, d.ar, d.memory, d.effects, d.scalars


class _KernelOp(Op):
    __props__ = ("form",)
    kernel: Any

    def __init__(self, form: Form) -> None:
        self.form = form

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Sequence[list[Any]]) -> None:
        # Copies give every caller the same array types, so this compiles once.
        form = self.form._replace(n_positions=int(inputs[_POSITION].max()) + 1)
        results = type(self).kernel(form, tuple(np.array(x, order="C") for x in inputs))
        for output, result in zip(outputs, results, strict=True):
            output[0] = result


class Filter(_KernelOp):
    """(coefficients, series, log volume) -> (pointwise log-likelihood, tape, evenings)."""

    kernel = _filter

    def make_node(self, *inputs: Tensor) -> Apply:
        variables = [pt.as_tensor(x) for x in inputs]
        return Apply(self, variables, [variables[-1].type(), pt.dmatrix(), pt.dmatrix()])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        last = len(node.inputs) - 1
        return [[i < _N_COEFFICIENTS or i == last, False, False] for i in range(last + 1)]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        gradients = Adjoint(self.form)(*inputs, *outputs[1:], cotangents[0])
        by_volume = grad_not_implemented(self, len(inputs) - 1, inputs[-1], 'Use engine="scan".')
        return [*gradients, *[DisconnectedType()() for _ in Series._fields], by_volume]


class Adjoint(_KernelOp):
    """(the inputs and records of `Filter`, weights) -> a gradient for each coefficient."""

    kernel = _adjoint

    def make_node(self, *inputs: Tensor) -> Apply:
        variables = [pt.as_tensor(x) for x in inputs]
        return Apply(self, variables, [x.type() for x in variables[:_N_COEFFICIENTS]])


@register_funcify_and_cache_key(_KernelOp)
def _specialise(op: _KernelOp, node: Apply, **kwargs: Any) -> tuple[Callable[..., Any], str]:
    form, stand_in, kernel = op.form, constant_form(op.form), type(op).kernel
    # glibc hands freed memory back unless it has seen a larger block, and the page faults for a
    # new tape would then cost as much as the filter. Freeing one block of 30 MB raises that bar.
    np.empty(30 << 20, np.uint8)
    has_memories = form.n_memories > 0

    @numba_njit(fastmath=False)
    def specialised(*inputs: Any) -> Any:
        return kernel(stand_in(inputs[_POSITION].max() + 1 if has_memories else 0), inputs)

    return specialised, f"{type(op).__name__}{tuple(form)}{KERNEL_HASH}"
