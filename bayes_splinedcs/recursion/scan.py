"""The recursion as a `pytensor.scan`: the definition of the model."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt

from ..arrays import Tensor
from ..distributions.families import Parent
from ..distributions.symbolic import log_kernel, unit_score
from . import layout as at
from .layout import Coefficients, Form, Series


def log_likelihood(form: Form, c: Coefficients, series: Series, log_volume: Tensor) -> Tensor:
    """Each bin's log-likelihood given the bins before it; 0 where it is missing."""
    scale = log_scale(form, c, series, log_volume)
    table = c.table[series.slot].T
    is_zero, is_missing = pt.isneginf(log_volume), pt.isnan(log_volume)
    finite = pt.switch(is_zero | is_missing, 0.0, log_volume)
    z = table[at.NU] * pt.switch(is_zero | is_missing, 0.0, finite - scale)
    kernel = log_kernel(Parent(form.parent), z, c.scalars[at.XI], c.scalars[at.ZETA])
    positive = table[at.LOG_NORM] + kernel - finite
    logit = zero_logit(form, table[at.ZERO_LOGIT], c.scalars, scale)
    if form.zeros == at.MOVING:  # a constant 1 - p_zero is already in LOG_NORM
        positive -= pt.softplus(logit)
    return pt.switch(is_missing, 0.0, pt.switch(is_zero, -pt.softplus(-logit), positive))


def log_scale(form: Form, c: Coefficients, series: Series, log_volume: Tensor) -> Tensor:
    """Each bin's log scale given the bins before it."""

    def observed(scale: Tensor, nu: Tensor, logit: Tensor, log_volume: Tensor) -> Tensor:
        return log_volume

    return _run(form, c, series, observed, [log_volume])


def simulate(form: Form, c: Coefficients, series: Series, z: Tensor, uniform: Tensor) -> Tensor:
    """Log volume that runs free, from draws of nu log(error) and uniforms that pick the zeros."""

    def drawn(scale: Tensor, nu: Tensor, logit: Tensor, z: Tensor, uniform: Tensor) -> Tensor:
        return pt.switch(uniform < pt.sigmoid(logit), -np.inf, scale + z / nu)

    scale, table = _run(form, c, series, drawn, [z, uniform]), c.table[series.slot].T
    logit = zero_logit(form, table[at.ZERO_LOGIT], c.scalars, scale)
    return drawn(scale, table[at.NU], logit, z, uniform)


def zero_logit(form: Form, intercept: Tensor, scalars: Tensor, scale: Tensor) -> Tensor:
    return intercept + scalars[at.ZERO_SLOPE] * scale if form.zeros == at.MOVING else intercept


def _run(
    form: Form,
    c: Coefficients,
    series: Series,
    log_volume_of: Callable[..., Tensor],
    sources: Sequence[Tensor],
) -> Tensor:
    """Scan over the bins, and return their log scales.

    The scalar states travel as one vector, which PyTensor runs much faster than separate ones.
    """
    loads = at.GAIN + form.n_ar + form.n_memories
    events, regressors = slice(form.n_events), slice(form.n_events, None)
    table = c.table[series.slot].T
    known = table[at.BASE]
    if form.n_regressors:
        known += series.covariates[:, regressors] @ c.effects[regressors]
    sequences: dict[str | int, Tensor] = {
        "known": known,
        **{row: table[row] for row in range(at.LEVEL, loads + form.n_ar) if row != at.LOG_NORM},
        **dict(enumerate(sources, start=-len(sources))),
    }
    if form.n_events:
        sequences["impulse"] = series.covariates[:, events] @ c.effects[events]
    if form.overnight:
        sequences |= {"first": series.first, "position": series.position}
    if form.asymmetry:
        sequences["fall"] = series.fall
    if form.zeros != at.MOVING and len(sources) == 1:
        del sequences[at.ZERO_LOGIT]
    names = (
        ["scale", "score_sum"] + ["event"] * bool(form.n_events) + ["drift", "slope"] * form.drift
    )
    n_states = len(names) + form.n_ar * form.order

    def step(*arguments: Tensor) -> list[Tensor]:
        now = dict(zip(sequences, arguments, strict=False))
        previous, *memories, all_scalars, all_ar, memory = arguments[len(sequences) :]
        scalars = [all_scalars[i] for i in range(at.PHI_EVENT + 1)]
        ar = [[all_ar[j, i] for i in range(at.PHI + form.order)] for j in range(form.n_ar)]
        state = {name: previous[i] for i, name in enumerate(names)}
        lags = [previous[i] for i in range(len(names), n_states)]
        etas = [lags[j * form.order : (j + 1) * form.order] for j in range(form.n_ar)]

        if form.overnight:
            kept = [pt.switch(now["first"], row[at.OVERNIGHT], 1.0) for row in ar]
            etas = [[part * lag for lag in eta] for part, eta in zip(kept, etas, strict=True)]
        scale = now["known"] + now[at.LEVEL] * state["score_sum"]
        scale += sum(now[loads + j] * eta[0] for j, eta in enumerate(etas))
        if form.drift:
            scale += state["drift"]
        if form.n_events:
            state["event"] = scalars[at.PHI_EVENT] * state["event"] + now["impulse"]
            scale += state["event"]
        if form.n_memories:
            shape, today = memories
            shape = pt.switch(now["first"], memory[:, at.DECAY, None] * shape + today, shape)
            today = pt.switch(now["first"], 0.0, today)
            scale += shape[:, now["position"]].sum()

        nu = now[at.NU]
        logit = zero_logit(form, now.get(at.ZERO_LOGIT), scalars, scale)
        log_volume = log_volume_of(scale, nu, logit, *[now[i] for i in range(-len(sources), 0)])
        score = _score(form, scalars, nu, logit, log_volume, scale)

        state["scale"] = scale
        state["score_sum"] += score
        if form.drift:
            state["drift"] += state["slope"] + scalars[at.BETA]
            state["slope"] += scalars[at.KAPPA_BETA] * score
        lags = []
        for j, eta in enumerate(etas):
            newest = sum(phi * lag for phi, lag in zip(ar[j][at.PHI :], eta, strict=True))
            newest += now[at.GAIN + j] * score
            if form.asymmetry:
                newest += ar[j][at.ASYMMETRY] * now["fall"] * (score + nu * scalars[at.XI])
            lags += [newest, *eta[:-1]]
        if form.n_memories:
            gains = pt.stack([now[row] for row in range(at.GAIN + form.n_ar, loads)])
            nearby = _neighbourhood(memory, today.shape[1], now["position"])
            memories = [shape, today + gains[:, None] * nearby * score]
        return [pt.stack([*state.values(), *lags]), *memories]

    blank_memories = (
        [pt.zeros((form.n_memories, series.position.max() + 1))] * 2 if form.n_memories else []
    )
    states = pytensor.scan(
        step,
        sequences=list(sequences.values()),
        outputs_info=[pt.zeros(n_states), *blank_memories],
        non_sequences=[c.scalars, c.ar, c.memory],
        strict=True,
        return_updates=False,
    )
    return (states[0] if form.n_memories else states)[:, 0]


def _score(
    form: Form, scalars: list[Tensor], nu: Tensor, logit: Tensor, log_volume: Tensor, scale: Tensor
) -> Tensor:
    is_zero, is_missing = pt.isneginf(log_volume), pt.isnan(log_volume)
    # The inner switch keeps NaN out of the gradient of the branch that is not taken.
    z = nu * pt.switch(is_zero | is_missing, 0.0, log_volume - scale)
    positive = nu * unit_score(Parent(form.parent), z, scalars[at.XI], scalars[at.ZETA])
    score = pt.switch(is_zero, -nu * scalars[at.XI] if form.zeros == at.LOWEST else 0.0, positive)
    if form.zeros == at.MOVING:
        score += scalars[at.ZERO_SLOPE] * (is_zero - pt.sigmoid(logit))
    return pt.switch(is_missing, 0.0, score)


def _neighbourhood(memory: Tensor, n_positions: Tensor, position: Tensor) -> Tensor:
    """How much of a score at `position` reaches each bin of each memory: reach ** distance."""
    distance = pt.abs(pt.arange(n_positions) - position)
    return pt.switch(distance > 0, memory[:, at.REACH, None] ** pt.maximum(distance, 1), 1.0)
