"""The recursion as a `pytensor.scan`: the definition of the model."""

from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt

from ..arrays import Tensor
from ..spec.equations.component import Now
from . import step as model
from .layout import Layout, Series


class Path(NamedTuple):
    """Each bin's law given the bins before it, and what came of it."""

    log_scale: Tensor
    widening: Tensor
    zero_logit: Tensor
    log_volume: Tensor
    log_likelihood: Tensor  # 0 where the bin is missing


def log_likelihood(layout: Layout, series: Series, coefficients: Tensor) -> Tensor:
    return filtered(layout, series, coefficients).log_likelihood


def filtered(layout: Layout, series: Series, coefficients: Tensor) -> Path:
    return _scan(layout, series, coefficients, model.observed)


def simulated(layout: Layout, series: Series, coefficients: Tensor) -> Path:
    """A path that runs free, from the inputs that the form's `innovations` name."""
    return _scan(layout, series, coefficients, model.drawn)


def by_bin(layout: Layout, series: Series, coefficients: Tensor, name: str) -> Tensor:
    return coefficients[layout.places[series.slot, layout.form.coefficients.index(name)]]


def _scan(layout: Layout, series: Series, c: Tensor, source: model.Source) -> Path:
    form, (known, rows) = layout.form, _known(layout, series, c)

    def step(row: Tensor, position: Tensor, state: Tensor, *memories: Tensor) -> list[Tensor]:
        now = Now({name: row[i] for i, name in enumerate(known)}, xp=pt)
        now |= {name: state[i] for i, name in enumerate(form.states)}
        learnt = {name: _at_dawn(now, name, memories[m]) for m, name in enumerate(form.memories)}
        now |= {name: memory[0, position] for name, memory in learnt.items()}

        _, law, log_volume, log_likelihood, _, after = model.step(form, now, source)

        return [
            pt.stack([*law.recorded, log_volume, log_likelihood]),
            pt.stack([after[name] for name in form.states]),
            *(_taught(now, name, learnt[name], position, after[name]) for name in learnt),
        ]

    blank_memory = pt.zeros((2, layout.n_positions))
    outputs = pytensor.scan(
        step,
        sequences=[rows, pt.as_tensor(series.position)],
        outputs_info=[None, pt.zeros(len(form.states)), *[blank_memory] * len(form.memories)],
        strict=True,
        return_updates=False,
    )
    return Path(*(outputs[0][:, i] for i in range(len(Path._fields))))


def _known(layout: Layout, series: Series, c: Tensor) -> tuple[list[str], Tensor]:
    """All that a step reads but its state: the names, and a row for each bin."""
    sums = {name: pt.dot(x, c[layout.spans[name]]) for name, x in series.features.items()}
    others = sums | series.inputs | {"first": series.first.astype(float)}
    columns = [c[layout.places[series.slot]], pt.stack(list(others.values()), axis=1)]
    return [*layout.form.coefficients, *others], pt.concatenate(columns, axis=1)


def _at_dawn(now: Now, name: str, memory: Tensor) -> Tensor:
    """A memory's rows are what it holds, and what it has gained today."""
    merged = now[f"decay_{name}"] * memory[0] + memory[1]
    return pt.where(now.first > 0, pt.stack([merged, pt.zeros_like(merged)]), memory)


def _taught(now: Now, name: str, memory: Tensor, position: Tensor, gain: Tensor) -> Tensor:
    distance = pt.abs(np.arange(memory.type.shape[1]) - position)
    reached = pt.where(distance > 0, now.get(f"reach_{name}", 0.0) ** pt.maximum(distance, 1), 1.0)
    return memory[1].inc(gain * reached)
